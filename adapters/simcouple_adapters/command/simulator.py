"""Any executable as a simulator."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import (
    ArchivingSimulator,
    Encoding,
    Files,
    Outputs,
    check_os_text,
    copy_files,
    place_of,
    suggest,
    under_key,
    walk_files,
)
from simcouple_adapters.command.dakota.driver import Driver
from simcouple_adapters.command.dakota.options import DriverOptions
from simcouple_adapters.command.dakota.parameters_file import default_options
from simcouple_adapters.invocation.command_line import Lines, Step, environment, run_steps, split
from simcouple_adapters.invocation.placeholders import (
    Template,
    mentions,
    placeholder_names,
    placeholder_values,
)
from simcouple_adapters.invocation.post import Post, PostOptions, warn_of_seed
from simcouple_adapters.invocation.programs import Programs
from simcouple_adapters.invocation.run_inputs import RunInputs
from simcouple_adapters.readers.output_files import read_end
from simcouple_adapters.readers.output_spec import Output
from simcouple_adapters.readers.result_line import read_result

_EXITS_FILE = "simcouple.exits.json"


class Command(ArchivingSimulator):
    """Any executable, run in a folder of its own with the parameters filled in.

    Write {{ name }} in the command, the environment or a template. {{ seed }} makes the simulator
    stochastic. With no `outputs`, the result is the last line that it prints: a JSON object,
    name=value pairs, or one number. With protocol = "dakota", it is a Dakota analysis driver.
    """

    __key_name__ = "simcouple_adapters.Command"

    class Options(DriverOptions, PostOptions):
        """The options of the `command` simulator."""

        command: Lines = Field(min_length=1)
        """The command, or a list of commands that run in turn. Scripts that it names are copied."""
        templates: Files = []  # noqa: RUF012
        """Files that are copied to the run's folder with {{ name }} filled in."""
        files: Files = []  # noqa: RUF012
        """Files and folders that are copied as they are."""
        setup: Lines = []  # noqa: RUF012
        """Commands that run once, on a copy of `files`. Every run starts from what they leave."""
        env: dict[str, str | int | float] = {}  # noqa: RUF012
        """Environment variables to add."""
        outputs: dict[str, Output] = {}  # noqa: RUF012
        """Where to find each output."""
        version: str | None = None
        """A command that prints the tool's version. Default: a checksum of the programs."""
        encoding: Encoding | None = None
        """The code page of templates that are not Unicode. Only non-ASCII values need it."""

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for key in ("command", "setup"):
            with under_key(key):
                for line in getattr(self.options, key):
                    check_os_text(line)
                    split(line)
        check_os_text(self.options.version or "", "version")
        self._env = {name: str(value) for name, value in self.options.env.items()}
        given = options.get("files")
        listed = [given] if isinstance(given, str | os.PathLike) else given
        self._patterns = list(map(str, listed if isinstance(listed, list) else self.options.files))
        chosen = self.options
        self._driver = self._find_driver() if chosen.protocol else None
        self._lines = self._driver.lines if self._driver else chosen.command
        self._programs = Programs([*chosen.setup, *self._lines], self.folder)
        needed = [*self._programs.scripts.values(), *chosen.copy_files, *chosen.link_files]
        self._post = Post(chosen, self.folder, needed, chosen.templates, chosen.encoding)
        self._templates = dict(self._read_templates())
        self._files = [path for path in chosen.files if not self._post.claims(path)]
        self._inputs: dict[tuple[str, ...], RunInputs] = {}
        sources = (template.source for template in self._templates.values())
        texts = [*chosen.command, *self._env.values(), *sources]
        self._seeds_solver = any(mentions(text, "seed") for text in texts)
        self.takes_seed = self._seeds_solver or self._post.takes_seed
        self.copies_files = self._programs.all_copied and self._post.copies_files
        if self._driver:
            self.always_archived = (chosen.parameters_file, chosen.results_file, _EXITS_FILE)

    def with_options(self, **overrides: Any) -> Self:
        """Return a copy with other options, but the same `declarations` and file patterns."""
        declarations = overrides.pop("declarations", self._driver and self._driver.declarations)
        other = super().with_options(**{"files": self._patterns} | overrides)
        if other._driver and declarations:
            other._driver.declarations = declarations
        return other

    def prepare(self, folder: Path) -> None:
        for path in (*self._files, *self._programs.copied):
            copy_files(path, folder / place_of(path, self.folder))
        if self._driver:
            self._driver.prepare(folder, self._files)
        steps = [Step(self._programs.with_absolute_paths(line), ()) for line in self.options.setup]
        run_steps(steps, {}, folder, self._fixed_env())

    def stage(self, run: sc.Run) -> None:
        copy_files(run.prepared, run.workdir)
        values = placeholder_values(run, self.takes_seed)
        self._inputs_of(run).write_templates(values, run.workdir)

    def solve(self, run: sc.Run) -> None:
        steps, values = self._inputs_of(run).steps, placeholder_values(run, self.takes_seed)
        # As in Dakota, a driver's results count after any exit status but 255.
        tolerated = range(1, 255) if self._driver else range(0)
        try:
            if self._driver:
                self._driver.write_parameters(run)
            exits = run_steps(steps, values, run.workdir, self._env_of(run), tolerated)
        except sc.SimulationError as error:
            raise sc.SimulationError(f"{error}{self._missing_file_hint(run)}") from None
        if exits:
            (run.workdir / _EXITS_FILE).write_text(json.dumps(exits))

    def read(self, run: sc.Run) -> Outputs:
        chosen = self.options
        files = [how.file for how in chosen.outputs.values() if how.file]
        files += [chosen.results_file] * bool(self._driver)
        try:
            start = self._post.run(run, self.takes_seed, self._env_of(run), files)
        except sc.SimulationError as error:
            raise sc.SimulationError(f"{error}{self._missing_file_hint(run, 'post')}") from None
        if not (chosen.outputs or self._driver):
            return read_result(run.stdout, start)
        results = self._driver_results(run, self._driver) if self._driver else {}
        return results | {name: how.read(name, run) for name, how in chosen.outputs.items()}

    def reading_files(self) -> list[Path]:
        return list(filter(self._post.claims, self.options.files))

    def outputs(self) -> list[str] | None:
        if self._driver and not self.options.responses:
            return None
        return [*self.options.responses, *self.options.outputs] or None

    def options_for(self, space: sc.Space) -> dict[str, Any]:
        """Return a Dakota driver's order of variables, which so becomes part of the cache key."""
        return default_options(space, self.options) if self._driver else {}

    def check(self, space: sc.Space) -> None:
        with under_key("simulator"):
            inputs = self._parse_inputs(space)
        known = {name: size for name, size in placeholder_names(space).items() if name != "workdir"}
        with under_key("simulator.setup"):
            if any(Step(line, known).placeholders for line in self.options.setup):
                raise sc.InputError("runs once for all designs, so it takes no {{ ... }}.")
        inputs.check(space, self._post.check(space), all_used=bool(self._driver))
        if self.takes_seed and not (self._seeds_solver or self.options.stochastic):
            warn_of_seed()
        if self._driver:
            self._driver.check(space)

    def fingerprint(self) -> dict[str, Any]:
        options = self.options.changed()
        reading = {key: options[key] for key in ("outputs", "labeled") if key in options}
        # A study with a `version` command has chosen that over checksums of programs.
        post = self._post.fingerprint(None if self.options.version else self._fixed_env())
        return self.solver_fingerprint() | reading | post

    def solver_fingerprint(self) -> dict[str, Any]:
        options = self.options.changed()
        as_given = ("env", "encoding", *(DriverOptions.model_fields.keys() - {"labeled"}))
        declared: dict[str, Any] = {key: options[key] for key in as_given if key in options}
        for key in declared.keys() & {"copy_files", "link_files"}:
            declared[key] = {path.name: path for path in declared[key]}
        for key in ("command", "setup"):
            declared[key] = [self._programs.portable(line) for line in getattr(self.options, key)]
        templates = {str(place): template.source for place, template in self._templates.items()}
        scripts: dict[str, list[Path]] = {}
        for path in self._programs.scripts.values():
            scripts.setdefault(f"the script {path.name}", []).append(path)
        return declared | {"templates": templates} | scripts

    def version(self) -> str:
        self._post.require_programs(self._fixed_env())
        return self._programs.version(self.options.version, environment(self._fixed_env()))

    def _find_driver(self) -> Driver:
        named = {Path(os.path.abspath(os.path.expanduser(path))) for path in self._patterns}
        matched = [path for path in self.options.files if path not in named]
        return Driver(self.options, self.options.command, self.folder, matched)

    def _read_templates(self) -> Iterator[tuple[Path, Template]]:
        for top in self.options.templates:
            if place_of(top, self.folder) in self._post.templates:
                continue
            for path in map(Path, walk_files(str(top))):
                place = place_of(top, self.folder) / path.relative_to(top)
                yield place, Template(path, self.options.encoding)

    def _inputs_of(self, run: sc.Run) -> RunInputs:
        """Return the parsed inputs. Cases may differ in their names and in the sizes of lists."""
        names = tuple(placeholder_names(run.params))
        if names not in self._inputs:
            self._inputs[names] = self._parse_inputs(run.params)
        return self._inputs[names]

    def _env_of(self, run: sc.Run) -> dict[str, str]:
        values = placeholder_values(run, self.takes_seed)
        env = {name: text.fill(values) for name, text in self._inputs_of(run).env.items()}
        return env | self._driver.env(run, environment(env)["PATH"]) if self._driver else env

    def _driver_results(self, run: sc.Run, driver: Driver) -> dict[str, float]:
        path = run.workdir / _EXITS_FILE
        exits = json.loads(path.read_text()) if path.exists() else []
        scripts = [*self._programs.scripts.values(), *self._post.programs.scripts.values()]
        try:
            return driver.results(run, scripts, exits)
        except sc.SimulationError as error:
            raise sc.SimulationError(f"{error}{self._missing_file_hint(run)}") from None

    def _parse_inputs(self, parameters: Mapping[str, Any]) -> RunInputs:
        lines = [self._programs.with_absolute_paths(line) for line in self._lines]
        return RunInputs(lines, self._templates, self._env, parameters)

    def _fixed_env(self) -> dict[str, str]:
        """Return the added environment variables that are the same for every run."""
        return {name: value for name, value in self._env.items() if "{{" not in value}

    def _missing_file_hint(self, run: sc.Run, key: str = "command") -> str:
        """Return a hint if a run's error names a file that was not copied to it, or else ""."""
        words = set(re.findall(r"[\w.-]*\w", read_end(run.stderr)[-2000:]))
        for path in sorted(self.folder.iterdir()):
            is_named = path.name in words or (path.suffix == ".py" and path.stem in words)
            is_copied = (run.workdir / path.name).exists()
            if is_named and not is_copied and path not in run.workdir.parents:
                if key == "post":
                    return f". If it needs {path.name}, list that under `post_files`"
                if self._post.claims(path):
                    return (
                        f". Only `post` is given {path.name}. To share it, move it into a folder "
                        "that `files` lists"
                    )
                is_small = path.is_file() and path.stat().st_size < 2**20
                is_template = is_small and any(mentions(read_end(path), n) for n in run.params)
                listing = "templates" if is_template else "files"
                return f". If it needs {path.name}, list that under `{listing}`"
        for path in self.options.files if self._driver else ():
            inside = [path, *(path.iterdir() if path.is_dir() else ())]
            for name in (p.name for p in inside if p.name in words):
                if not (run.workdir / name).exists():
                    return f". If it needs {name} at the top of its folder, use `copy_files`"
        programs = self._post.programs if key == "post" else self._programs
        for word in programs.absent_scripts(run.workdir):
            alike = (p.name for p in self.folder.iterdir() if p.suffix == Path(word).suffix)
            hint = suggest(word, alike).rstrip(".")
            return f". `{key}` names {word}, which does not exist. {hint}"
        return ""
