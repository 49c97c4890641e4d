"""Any executable as a simulator."""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Self

from pydantic import Field

import simcouple as sc
from simcouple.toolkit import (
    Encoding,
    Files,
    Outputs,
    Params,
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
from simcouple_adapters.command.programs import Programs
from simcouple_adapters.invocation.command_line import (
    ExitError,
    Lines,
    Step,
    environment,
    kill_process_groups,
    split,
)
from simcouple_adapters.invocation.placeholders import Template, mentions, placeholder_values
from simcouple_adapters.invocation.run_inputs import RunInputs
from simcouple_adapters.readers.output_files import read_end, read_last_line
from simcouple_adapters.readers.output_spec import Output
from simcouple_adapters.readers.result_line import parse_result_line


class Command(sc.Simulator):
    """Any executable, run in a folder of its own with the parameters filled in.

    Write {{ name }} in the command, the environment or a template. {{ seed }} makes the simulator
    stochastic. With no `outputs`, the result is the last line that it prints: a JSON object,
    name=value pairs, or one number. With protocol = "dakota", it is a Dakota analysis driver.
    """

    __key_name__ = "simcouple_adapters.Command"

    class Options(DriverOptions, sc.Simulator.Options):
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
        self._templates = dict(self._read_templates())
        given = options.get("files")
        listed = [given] if isinstance(given, str | os.PathLike) else given
        self._patterns = list(map(str, listed if isinstance(listed, list) else self.options.files))
        self._driver = self._find_driver() if self.options.protocol else None
        self._lines = self._driver.lines if self._driver else self.options.command
        self._programs = Programs([*self.options.setup, *self._lines], self.folder)
        self._inputs: RunInputs | None = None
        sources = (template.source for template in self._templates.values())
        texts = [*self.options.command, *self._env.values(), *sources]
        self.takes_seed = any(mentions(text, "seed") for text in texts)
        self.copies_files = self._programs.all_copied

    def with_options(self, **overrides: Any) -> Self:
        """Return a copy with other options, but the same `declarations` and file patterns."""
        declarations = overrides.pop("declarations", self._driver and self._driver.declarations)
        other = super().with_options(**{"files": self._patterns} | overrides)
        if other._driver and declarations:
            other._driver.declarations = declarations
        return other

    def prepare(self, folder: Path) -> None:
        for path in (*self.options.files, *self._programs.copied):
            copy_files(path, folder / place_of(path, self.folder))
        if self._driver:
            self._driver.prepare(folder)
        steps = [Step(self._programs.with_absolute_paths(line), ()) for line in self.options.setup]
        _run_steps(steps, {}, folder, self._fixed_env())

    def simulate(self, run: sc.Run) -> Outputs:
        inputs = self._inputs = self._inputs or self._parse_inputs(run.params)
        values = placeholder_values(run, self.takes_seed)
        copy_files(run.prepared, run.workdir)
        inputs.write_templates(values, run.workdir)
        env = {name: text.fill(values) for name, text in inputs.env.items()}
        results: dict[str, float] = {}
        try:
            if self._driver:
                env |= self._driver.begin(run, environment(env)["PATH"])
                # As in Dakota, a driver's results count after any exit status but 255.
                exits = _run_steps(inputs.steps, values, run.workdir, env, range(1, 255))
                results = self._driver.results(run, self._programs.scripts.values(), exits)
            else:
                _run_steps(inputs.steps, values, run.workdir, env)
        except sc.SimulationError as error:
            raise sc.SimulationError(f"{error}{self._missing_file_hint(run)}") from None
        if not (self.options.outputs or results):
            return parse_result_line(read_last_line(run.stdout))
        return results | {name: how.read(name, run) for name, how in self.options.outputs.items()}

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
        with under_key("simulator.setup"):
            if any(Step(line, [*space, "seed"]).placeholders for line in self.options.setup):
                raise sc.InputError("runs once for all designs, so it takes no {{ ... }}.")
        inputs.check(space, all_used=bool(self._driver))
        if self._driver:
            self._driver.check(space)

    def fingerprint(self) -> dict[str, Any]:
        options = self.options.changed()
        as_given = ("env", "outputs", "encoding", *DriverOptions.model_fields)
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
        return self._programs.version(self.options.version, environment(self._fixed_env()))

    def _find_driver(self) -> Driver:
        named = {Path(os.path.abspath(os.path.expanduser(path))) for path in self._patterns}
        matched = [path for path in self.options.files if path not in named]
        return Driver(self.options, self.options.command, self.folder, matched)

    def _read_templates(self) -> Iterator[tuple[Path, Template]]:
        for top in self.options.templates:
            for path in map(Path, walk_files(str(top))):
                place = place_of(top, self.folder) / path.relative_to(top)
                yield place, Template(path, self.options.encoding)

    def _parse_inputs(self, parameters: Collection[str]) -> RunInputs:
        lines = [self._programs.with_absolute_paths(line) for line in self._lines]
        return RunInputs(lines, self._templates, self._env, parameters)

    def _fixed_env(self) -> dict[str, str]:
        """Return the added environment variables that are the same for every run."""
        return {name: value for name, value in self._env.items() if "{{" not in value}

    def _missing_file_hint(self, run: sc.Run) -> str:
        """Return a hint if a run's error names a file that was not copied to it, or else ""."""
        words = set(re.findall(r"[\w.-]*\w", read_end(run.stderr)[-2000:]))
        for path in sorted(self.folder.iterdir()):
            is_named = path.name in words or (path.suffix == ".py" and path.stem in words)
            is_copied = (run.workdir / path.name).exists()
            if is_named and not is_copied and path not in run.workdir.parents:
                is_small = path.is_file() and path.stat().st_size < 2**20
                is_template = is_small and any(mentions(read_end(path), n) for n in run.params)
                key = "templates" if is_template else "files"
                return f". If it needs {path.name}, list that under `{key}`"
        for path in self.options.files if self._driver else ():
            inside = [path, *(path.iterdir() if path.is_dir() else ())]
            for name in (p.name for p in inside if p.name in words):
                if not (run.workdir / name).exists():
                    return f". If it needs {name} at the top of its folder, use `copy_files`"
        for word in self._programs.absent_scripts(run.workdir):
            alike = (p.name for p in self.folder.iterdir() if p.suffix == Path(word).suffix)
            hint = suggest(word, alike).rstrip(".")
            return f". `command` names {word}, which does not exist. {hint}"
        return ""


def _run_steps(
    steps: list[Step],
    values: Params,
    folder: Path,
    env: dict[str, str],
    tolerated: range = range(0),
) -> list[str]:
    """Run the steps in turn. Return the messages of those that end with a `tolerated` status."""
    groups, exits = [], []
    try:
        for step in steps:
            try:
                groups.append(step.run(values, folder, environment(env) | {"PWD": str(folder)}))
            except ExitError as error:
                if error.code not in tolerated:
                    raise
                exits.append(str(error))
    finally:
        kill_process_groups(groups)
    return exits
