"""A user's OpenFOAM case as a simulator."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import (
    ArchivingSimulator,
    Outputs,
    Params,
    copy_files,
    missing_packages,
    under_key,
)
from simcouple_adapters.invocation.command_line import Lines, Step, needs_shell, split
from simcouple_adapters.invocation.placeholders import mentions, placeholder_values
from simcouple_adapters.invocation.post import (
    POST_KEYS,
    PostFiles,
    PostOptions,
    check_post,
    remove_stale_results,
    warn_of_seed,
    warn_of_shared_files,
)
from simcouple_adapters.invocation.run_inputs import RunInputs, names_in
from simcouple_adapters.openfoam.applications.convergence import is_steady_scheme, judge_convergence
from simcouple_adapters.openfoam.applications.runner import ApplicationRunner
from simcouple_adapters.openfoam.base_simulator import FoamSimulator
from simcouple_adapters.openfoam.case import step_plan
from simcouple_adapters.openfoam.case.allrun import without_comments
from simcouple_adapters.openfoam.case.case_copy import copy_case
from simcouple_adapters.openfoam.case.case_edits import CaseEdits
from simcouple_adapters.openfoam.case.decomposition import decompose_into, has_regions
from simcouple_adapters.openfoam.case.source_case import Case, is_script_file, without_orig_folder
from simcouple_adapters.openfoam.dictionaries.entry_edits import Entry
from simcouple_adapters.openfoam.foam_files import time_folders
from simcouple_adapters.openfoam.postprocessing.foam_output import FoamOutput
from simcouple_adapters.openfoam.postprocessing.solved_case import (
    STATE_FILE,
    SolvedCase,
    save_state,
)
from simcouple_adapters.readers.result_line import read_result

_log = logging.getLogger("simcouple")

_READING = ("outputs", "tolerance", "unconverged", *POST_KEYS)
"""The options on which the solver does not depend."""
_OWN_LOG = re.compile(r"run(?:Application|Parallel)|Foam\b[^\n|]*>")
_TOOL = re.compile(r"WM_PROJECT_DIR[^/\s]*/bin/tools/(\w+)")
_TUTORIALS = re.compile(r"\$\{?FOAM_TUTORIALS\}?")


class OpenFoam(FoamSimulator, ArchivingSimulator):
    """An OpenFOAM case. Each run works on a copy, in which the parameters are set.

    Besides its own outputs, a run gives `converged`: 1, or 0 for a steady run that did not.
    It is absent where the logs do not tell.
    """

    __key_name__ = "simcouple_adapters.OpenFoam"

    class Options(FoamSimulator.Options, PostOptions):
        """The options of the `openfoam` simulator."""

        case: str | Path
        """The case's folder. It may begin with $FOAM_TUTORIALS."""
        entries: dict[str, Entry] = {}  # noqa: RUF012
        """Dictionary entries to set, each named after its parameter or else given a `value`."""
        templates: Lines = []  # noqa: RUF012
        """Files of the case in which {{ name }} is filled in."""
        steps: Lines = []  # noqa: RUF012
        """The applications with their arguments. Default: blockMesh if needed, and the solver."""
        setup: Lines = []  # noqa: RUF012
        """Steps that come first and run once. Meshing that no parameter affects does so anyway."""
        outputs: dict[str, FoamOutput] = {}  # noqa: RUF012
        """Where to find each output. Default: the last line that `post` prints."""
        cores: int = Field(1, ge=1, le=1_000_000)
        """The processes of one run, under MPI."""
        mpi: str = "mpirun -np {{ cores }}"
        """The command before a parallel step."""
        unconverged: Literal["mark", "fail"] = "mark"
        """Whether a run that has not converged only has `converged` = 0, or fails."""
        tolerance: float = Field(1e-3, gt=0)
        """The residuals of a converged run, if fvSolution has no residualControl."""

    options: Options
    always_archived = (STATE_FILE, "log.*")

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        chosen = self.options
        check_post(chosen)
        if not (chosen.outputs or chosen.post):
            raise sc.InputError("is missing. Add it.", "outputs")
        if "converged" in chosen.outputs:
            raise sc.InputError("is a name that is taken. Choose another.", "outputs.converged")
        with under_key("mpi"):
            self._mpi = Step(chosen.mpi, ["cores"]).fill({"cores": chosen.cores})[0]
        for key in ("setup", "steps"):
            with under_key(key):
                for line in getattr(chosen, key):
                    split(line)
        self._case, self._post_files, self._shared = self._divide_files()
        case = self._case
        self._edits = CaseEdits(case, chosen.entries, chosen.templates, self.folder)
        self._steps = step_plan.plan_steps(
            case, chosen.steps, self._edits.varied, chosen.cores, bool(chosen.setup)
        )
        self._lines = [*self._steps.once, *self._steps.each_run]
        self._env = {name: str(value) for name, value in chosen.env.items()}
        if any("{{" in value for value in self._env.values()):  # Any dictionary may read it.
            self._steps = self._steps._replace(once=[], each_run=self._lines)
        self.copies_files = not case.elsewhere and self._post_files.is_small
        self.cores = chosen.cores
        texts = (*chosen.steps, *self._env.values(), *self._edits.sources)
        self._seeds_solver = any(mentions(text, "seed") for text in texts)
        self.takes_seed = self._seeds_solver or any(mentions(line, "seed") for line in chosen.post)

    def _divide_files(self) -> tuple[Case, PostFiles, list[Path]]:
        """Return the solver's case, the files that only `post` needs, and those it has to share."""
        chosen, folder = self.options, self._folder_of_case()
        steps = [*chosen.setup, *chosen.steps]
        produced = {output.file for output in chosen.outputs.values() if output.file}
        words = {word for line in chosen.post for word in split(line)}
        named = {Path(os.path.abspath(base / w)) for base in (folder, self.folder) for w in words}
        own = {*filter(is_script_file, named), *chosen.post_files}
        case = Case(folder, self.folder, [p for p in chosen.files if p not in own], steps, produced)
        if not chosen.post:
            return case, PostFiles({}), []
        # Taken with the steps of `post`, the case also has what their scripts name in turn.
        added = [*chosen.files, *chosen.post_files]
        whole = Case(folder, self.folder, added, [*steps, *chosen.post], produced)
        parts = case.parts.values()
        further = {k: p for k, p in whole.parts.items() if not any(map(p.is_relative_to, parts))}
        case.inputs = [path for path in case.inputs if path not in further.values()]
        shared = [path for path in sorted(own) if not set(parts).isdisjoint(path.parents)]
        return case, PostFiles(further), shared

    def outputs(self) -> list[str] | None:
        return [*self.options.outputs, "converged"] if self.options.outputs else None

    def objectives(self) -> dict[str, object]:
        names = list(self.options.outputs)
        return {names[0]: "minimize"} if len(names) == 1 else {}

    def fingerprint(self) -> dict[str, Any]:
        reading = {key: value for key, value in self.own_options().items() if key in _READING}
        reading.pop("post_files", None)
        words = (word for line in self.options.post for word in split(line))
        outside = (Path(w) for w in words if os.path.isabs(w) and is_script_file(Path(w)))
        reading |= {f"post's script {path.name}": path for path in outside}
        return self.solver_fingerprint() | reading | self._post_files.fingerprint()

    def reading_files(self) -> list[Path]:
        return [path for path in self.options.files if path in self._post_files.sources.values()]

    def solver_fingerprint(self) -> dict[str, Any]:
        declared = {k: v for k, v in super().fingerprint().items() if k not in ("case", *_READING)}
        parts, templates = self._case.parts, self._edits.templates
        declared["templates"] = {
            without_orig_folder(str(place)).removesuffix(".orig"): template.source
            for place, template in templates.items()
        }
        declared["included files"] = self._case.elsewhere
        for place, path in parts.items():
            declared[f"the case's {place if '0' in parts else without_orig_folder(place)}"] = path
        return declared | {name: value for name, value in self._corrections().items() if value}

    def _corrections(self) -> dict[str, object]:
        """Return the features of this model that release 0.1.0 simulated wrongly.

        They enter the fingerprint, so that the cache does not serve that release's results.
        """
        case, edits = self._case, self._edits
        was_unjudged = has_regions(case) or any(map(_OWN_LOG.search, case.scripts.values()))
        files = (place for place in case.files() if was_unjudged and place.endswith("/fvSchemes"))
        schemes = (case.values(place).get("ddtSchemes/default", "") for place in files)
        return {
            "linked files": sorted(k for k, v in edits.links.items() if v in edits.changed),
            "restored files": sorted(p for p in edits.changed if p.endswith(".orig")),
            "entries with units": edits.with_units,
            "convergence from the solver's log": any(map(is_steady_scheme, schemes)),
        }

    @classmethod
    def missing(cls) -> list[str]:
        return super().missing() + missing_packages("PyFoam", extra="openfoam")

    def version(self) -> str:
        """Return OpenFOAM's version, after checking that it has all that the steps need."""
        installation = self.installation()
        for key, lines in (
            ("setup", self.options.setup),
            ("steps", self._lines),
            ("post", self.options.post),
        ):
            for program in (split(line)[0] for line in lines if not needs_shell(line)):
                if program.startswith("./") and not (
                    self.options.setup or key == "post" or self._case.find(program[2:])
                ):
                    raise sc.InputError(f"the case has no script {program!r}.", key)
                if not ("/" in program or "{{" in program or installation.has(program)):
                    raise sc.InputError(f"this OpenFOAM has no application {program!r}.", key)
        for place, text in self._case.scripts.items():
            for tool in filter(installation.lacks_tool, _TOOL.findall(text)):
                if os.path.basename(place).startswith("Allrun"):
                    raise sc.InputError(
                        f"{place} needs bin/tools/{tool}, which this OpenFOAM lacks. "
                        "List the applications themselves, or name another `bashrc`.",
                        "steps",
                    )
        return installation.version()

    def check(self, space: sc.Space) -> None:
        with under_key("simulator"):
            if any("{{" in line for line in self.options.setup):
                raise sc.InputError("runs once for all designs, so it takes no {{ ... }}.", "setup")
            for line in self.options.setup:
                if step_plan.reads_varied_file(line, self._case, self._edits.varied):
                    raise sc.InputError(f"{line} reads a parameter. Move it to `steps`.", "setup")
            inputs = RunInputs(
                self._steps.each_run, self._edits.templates, self._env, space, "steps"
            )
            post = RunInputs(self.options.post, {}, {}, space, "post")
            self._edits.check(space)
            self._require_solver_as_step()
            self._refuse_distributed_fields()
        post.check(space, all_used=True)
        inputs.check(space, post.names | names_in(self._edits.values(space).values()))
        if self.takes_seed and not (self._seeds_solver or self.options.stochastic):
            warn_of_seed()
        warn_of_shared_files(self._shared)
        self._warn_of_omissions()

    def _require_solver_as_step(self) -> None:
        """Refuse an entry that changes the solver, since the default steps would ignore it."""
        solver = self._case.values("system/controlDict").get("application")
        for name, entry in self.options.entries.items():
            is_solver = (entry.file, entry.key) == ("system/controlDict", "application")
            if is_solver and entry.value != solver and not self.options.steps:
                raise sc.InputError(
                    f"would have no effect, since {solver} runs. Name the solver under `steps`.",
                    f"entries.{name}",
                )

    def _refuse_distributed_fields(self) -> None:
        """Refuse a field that `-roots` spreads over folders beyond reconstructPar's reach."""
        texts = map(without_comments, [*self._lines, *self._case.scripts.values()])
        if any(re.search(r"\s-(?:roots|hostRoots)\s", text) for text in texts):
            for name in (name for name, output in self.options.outputs.items() if output.field):
                raise sc.InputError(
                    "reads a field, but the case runs with -roots, which spreads its fields over "
                    "several folders. Compute the number with a function object, or remove -roots.",
                    f"outputs.{name}",
                )

    def _warn_of_omissions(self) -> None:
        """Warn where the steps seem to leave out something that the user counts on."""
        case, chosen = self._case, self.options
        step_plan.warn_of_unused_files(case, self._edits.varied, [*chosen.setup, *self._lines])
        if chosen.cores == 1 and "runParallel" in case.scripts.get("Allrun", ""):
            _log.warning("Allrun runs in parallel. Set `cores`, so that runs do not share cores.")
        if not chosen.steps and not chosen.setup:
            step_plan.warn_of_omitted_utilities(case)
        if not chosen.steps and case.find("system/blockMeshDict") and len(self._lines) == 1:
            _log.info("The case's mesh is used as it is. To mesh anew, list the `steps`.")
        later = [t.name for t in time_folders(case.folder) if t not in case.parts.values()]
        if later and case.values("system/controlDict").get("startFrom") == "latestTime":
            _log.warning(
                "Runs do not continue from the case's time %s. To start there, list that folder "
                "under `files`.",
                later[-1],
            )

    def prepare(self, folder: Path) -> None:
        copy_case(self._case, folder)
        self._edits.write_fixed(folder)
        self._edits.write_links(folder)
        decompose_into(self.cores, self._case, folder)
        lines = [*self.options.setup, *self._steps.once]
        with self.installation().script_variables() as env:
            steps = [Step(line, ()) for line in lines]
            self._run(self.runner(folder, env | self._env), lines, steps, {})

    def stage(self, run: sc.Run) -> None:
        values = placeholder_values(run, self.takes_seed)
        copy_files(run.prepared, run.workdir)
        RunInputs([], self._edits.templates, {}, run.params).write_templates(values, run.workdir)
        self._edits.write_entries(run.workdir, run.params, values)
        self._edits.write_links(run.workdir, like=run.prepared)

    def solve(self, run: sc.Run) -> None:
        with self._runner_of(run) as runner:
            self._fill_and_run(runner, self._steps.each_run, run)
        save_state(runner, run.workdir)

    def read(self, run: sc.Run) -> Outputs:
        post, outputs = self.options.post, self.options.outputs
        with self._runner_of(run) as runner:
            solved = SolvedCase(runner, run.workdir, self._steps.solver)
            converged = self._converged(solved)
            copies = self._post_files.copy_to(run)
            self._fill_and_run(runner, post, run)
            remove_stale_results(run, copies, [how.file for how in outputs.values() if how.file])
            if not outputs:
                return read_result(runner.logs[step_plan.program_name(post[-1])], 0, converged)
            found = {name: how.read_case(name, run, solved) for name, how in outputs.items()}
            return found | converged

    @contextmanager
    def _runner_of(self, run: sc.Run) -> Iterator[ApplicationRunner]:
        values = placeholder_values(run, self.takes_seed)
        texts = RunInputs([], {}, self._env, run.params).env
        with self.installation().script_variables() as env:
            yield self.runner(
                run.workdir, env | {n: text.fill(values) for n, text in texts.items()}
            )

    def _fill_and_run(self, runner: ApplicationRunner, lines: list[str], run: sc.Run) -> None:
        steps = RunInputs(lines, {}, {}, run.params).steps
        self._run(runner, lines, steps, placeholder_values(run, self.takes_seed))

    def _converged(self, solved: SolvedCase) -> dict[str, float]:
        """Return the output `converged`, or nothing where the logs do not tell."""
        converged, reason = judge_convergence(solved.solver, solved.case, self.options.tolerance)
        name = (solved.solver and solved.solver.name) or self._steps.solver
        verdict = "did not converge" if converged is False else "is not known to have converged"
        if not converged:
            if self.options.unconverged == "fail":
                raise sc.SimulationError(f"{name} {verdict}: {reason}")
            print(f"{name} {verdict}: {reason}.", flush=True)
        return {} if converged is None else {"converged": converged}

    def _folder_of_case(self) -> Path:
        name = str(self.options.case)
        if tutorials := _TUTORIALS.match(name):
            with under_key("case"):
                name = str(self.installation().tutorial(name[tutorials.end() :].lstrip("/")))
        return Path(os.path.abspath(self.folder / os.path.expanduser(name)))

    def _run(
        self, runner: ApplicationRunner, lines: list[str], steps: list[Step], values: Params
    ) -> None:
        for line, step in zip(lines, steps, strict=True):
            command, variables = step.fill(values)
            runner.run(
                step_plan.program_name(line),
                command,
                variables,
                self._mpi * step_plan.is_parallel(line),
            )
