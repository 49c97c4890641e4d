"""A user's OpenFOAM case as a simulator."""

import logging
import os
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import Outputs, Params, copy_files, missing_packages, under_key
from simcouple_adapters.launching.placeholders import mentions, values_of
from simcouple_adapters.launching.recipe import Recipe
from simcouple_adapters.launching.steps import Lines, Step, needs_shell, split
from simcouple_adapters.openfoam.applications import Applications
from simcouple_adapters.openfoam.case import Case
from simcouple_adapters.openfoam.changes import Changes
from simcouple_adapters.openfoam.entries import Entry
from simcouple_adapters.openfoam.foam import Foam
from simcouple_adapters.openfoam.log import has_converged
from simcouple_adapters.openfoam.outputs import FoamOutput
from simcouple_adapters.openfoam.steps import is_parallel, name_of, plan_steps, reads, unread

_log = logging.getLogger("simcouple")

_TUTORIALS = re.compile(r"\$\{?FOAM_TUTORIALS\}?")


class OpenFoam(Foam):
    """An OpenFOAM case. Each run works on a copy, in which the parameters are set.

    Besides its own outputs, each run gives `converged`: 1, or 0 for a steady run that did not.
    """

    __key_name__ = "simcouple_adapters.OpenFoam"

    class Options(Foam.Options):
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
        outputs: dict[str, FoamOutput] = Field(min_length=1)
        """Where to find each output."""
        cores: int = Field(1, ge=1, le=1_000_000)
        """The processes of one run, under MPI."""
        mpi: str = "mpirun -np {{ cores }}"
        """The command before a parallel step."""
        unconverged: Literal["mark", "fail"] = "mark"
        """Whether a run that has not converged only has `converged` = 0, or fails."""
        tolerance: float = Field(1e-3, gt=0)
        """The residuals of a converged run, if fvSolution has no residualControl."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        chosen = self.options
        if "converged" in chosen.outputs:
            raise sc.InputError("is a name that is taken. Choose another.", "outputs.converged")
        with under_key("mpi"):
            self._mpi = Step(chosen.mpi, ["cores"]).fill({"cores": chosen.cores})[0]
        self._case = case = Case(self._folder_of_case(), self.folder, chosen.files)
        for key in ("setup", "steps"):
            with under_key(key):
                case.add_named(word for line in getattr(chosen, key) for word in split(line))
        self._changes = Changes(case, chosen.entries, chosen.templates, self.folder)
        self._steps = plan_steps(case, chosen.steps, self._changes.varied, chosen.cores)
        self._lines = [*self._steps.once, *self._steps.each_run]
        self._env = {name: str(value) for name, value in chosen.env.items()}
        if any("{{" in value for value in self._env.values()):  # Any dictionary may read it.
            self._steps = self._steps._replace(once=[], each_run=self._lines)
        self.copies_files = not case.elsewhere
        self._decomposition = case.decomposition(chosen.cores)
        self.cores = chosen.cores
        self.takes_seed = any(
            mentions(t, "seed")
            for t in (*chosen.steps, *self._env.values(), *self._changes.sources)
        )

    def outputs(self) -> list[str]:
        return [*self.options.outputs, "converged"]

    def objectives(self) -> dict[str, object]:
        names = list(self.options.outputs)
        return {names[0]: "minimize"} if len(names) == 1 else {}

    def fingerprint(self) -> dict[str, Any]:
        declared = {key: value for key, value in super().fingerprint().items() if key != "case"}
        declared["templates"] = {str(p): t.source for p, t in self._changes.templates.items()}
        declared["included files"] = self._case.elsewhere
        return declared | {f"the case's {p}": path for p, path in self._case.parts.items()}

    @classmethod
    def missing(cls) -> list[str]:
        return super().missing() + missing_packages("PyFoam", extra="openfoam")

    def version(self) -> str:
        installation = self.installation()
        for key, lines in (("setup", self.options.setup), ("steps", self._lines)):
            for program in (split(line)[0] for line in lines if not needs_shell(line)):
                if program.startswith("./") and not (
                    self.options.setup or self._case.find(program[2:])
                ):
                    raise sc.InputError(f"the case has no script {program!r}.", key)
                if not ("/" in program or "{{" in program or installation.has(program)):
                    raise sc.InputError(f"this OpenFOAM has no application {program!r}.", key)
        return installation.version()

    def check(self, space: sc.Space) -> None:
        with under_key("simulator"):
            if any("{{" in line for line in self.options.setup):
                raise sc.InputError("runs once for all points, so it takes no {{ ... }}.", "setup")
            for line in (
                s for s in self.options.setup if reads(s, self._case, self._changes.varied)
            ):
                raise sc.InputError(f"{line} reads a parameter. Move it to `steps`.", "setup")
            recipe = Recipe(
                self._steps.each_run, self._changes.templates, self._env, space, "steps"
            )
            self._changes.check(space)
        recipe.check(space, self._changes.values(space).values())
        for place in unread(self._changes.varied, [*self.options.setup, *self._lines]):
            _log.warning("%s has no effect: its application is not among the steps.", place)
        if (
            not self.options.steps
            and self._case.find("system/blockMeshDict")
            and len(self._lines) == 1
        ):
            _log.info("The case's mesh is used as it is. To mesh anew, list the `steps`.")

    def prepare(self, folder: Path) -> None:
        self._case.copy_to(folder)
        self._changes.write_fixed(folder)
        if self._decomposition:
            (folder / "system/decomposeParDict").write_text(self._decomposition, "latin-1")
        lines = [*self.options.setup, *self._steps.once]
        self._run(self.applications(folder), lines, [Step(line, ()) for line in lines], {})

    def simulate(self, run: sc.Run) -> Outputs:
        lines, solver = self._steps.each_run, self._steps.solver
        recipe = Recipe(lines, self._changes.templates, self._env, run.params)
        values = values_of(run, self.takes_seed)
        copy_files(run.prepared, run.workdir)
        recipe.write_templates(values, run.workdir)
        self._changes.write_entries(run.workdir, values)
        env = {name: text.fill(values) for name, text in recipe.env.items()}
        applications = self.applications(run.workdir, env)
        self._run(applications, lines, recipe.steps, values)
        converged = has_converged(applications.logs[solver], self.options.tolerance)
        if not converged and self.options.unconverged == "fail":
            raise sc.SimulationError(f"{solver} did not converge")
        outputs = self.options.outputs.items()
        found = {name: out.read_case(name, run, applications.logs, solver) for name, out in outputs}
        return found | {"converged": converged}

    def _folder_of_case(self) -> Path:
        name = str(self.options.case)
        if tutorials := _TUTORIALS.match(name):
            with under_key("case"):
                name = f"{self.installation().tutorials()}{name[tutorials.end() :]}"
        return Path(os.path.abspath(self.folder / os.path.expanduser(name)))

    def _run(
        self, applications: Applications, lines: list[str], steps: list[Step], values: Params
    ) -> None:
        for line, step in zip(lines, steps, strict=True):
            command, variables = step.fill(values)
            applications.run(name_of(line), command, variables, self._mpi * is_parallel(line))
