"""Any executable as a simulator."""

import codecs
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

import simcouple as sc
from simcouple.toolkit import Files, Outputs, Params, copy_files, place_of, under_key
from simcouple_adapters.command.documents import last_line, parse_result_line
from simcouple_adapters.command.outputs import Output, read_end
from simcouple_adapters.command.placeholders import Template, mentions
from simcouple_adapters.command.programs import Programs
from simcouple_adapters.command.recipe import Recipe
from simcouple_adapters.command.steps import Lines, Step, end_groups, environment, split


class Command(sc.Simulator):
    """Any executable, run in a folder of its own with the parameters filled in.

    Write {{ name }} in the command, the environment or a template. {{ seed }} makes the simulator
    stochastic. With no `outputs`, the result is the last line that it prints: a JSON object,
    name=value pairs, or one number.
    """

    class Options(sc.Simulator.Options):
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
        encoding: str | None = None
        """The code page of templates that are not Unicode. Only non-ASCII values need it."""

        @field_validator("encoding")
        @classmethod
        def _known_encoding(cls, name: str) -> str:
            try:
                return codecs.lookup(name).name
            except LookupError:
                raise sc.InputError(f'unknown encoding {name!r}. Try "cp1252".') from None

    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for key in ("command", "setup"):
            with under_key(key):
                for line in getattr(self.options, key):
                    split(line)
        self._env = {name: str(value) for name, value in self.options.env.items()}
        self._templates = dict(self._read_templates())
        self._programs = Programs([*self.options.setup, *self.options.command], self.folder)
        self._recipe: Recipe | None = None
        sources = (template.source for template in self._templates.values())
        texts = [*self.options.command, *self._env.values(), *sources]
        self.takes_seed = any(mentions(text, "seed") for text in texts)
        self.copies_files = self._programs.all_copied

    def prepare(self, folder: Path) -> None:
        for path in (*self.options.files, *self._programs.copied):
            copy_files(path, folder / place_of(path, self.folder))
        steps = [Step(self._programs.located(line), ()) for line in self.options.setup]
        self._run(steps, {}, folder, self._fixed_env())

    def simulate(self, run: sc.Run) -> Outputs:
        recipe = self._recipe = self._recipe or self._read_recipe(run.params)
        values = run.params | {"workdir": str(run.workdir), "seed": self.takes_seed and run.seed}
        copy_files(run.prepared, run.workdir)
        recipe.write_templates(values, run.workdir)
        env = {name: text.fill(values) for name, text in recipe.env.items()}
        try:
            self._run(recipe.steps, values, run.workdir, env)
        except sc.SimulationError as error:
            raise sc.SimulationError(f"{error}{self._forgotten_file(run)}") from None
        if not self.options.outputs:
            return parse_result_line(last_line(read_end(run.stdout)))
        return {name: output.read(name, run) for name, output in self.options.outputs.items()}

    def outputs(self) -> list[str] | None:
        return list(self.options.outputs) or None

    def check(self, space: sc.Space) -> None:
        with under_key("simulator"):
            recipe = self._read_recipe(space)
        with under_key("simulator.setup"):
            if any(Step(line, [*space, "seed"]).placeholders for line in self.options.setup):
                raise sc.InputError("runs once for all points, so it takes no {{ ... }}.")
        recipe.check(space)

    def fingerprint(self) -> dict[str, Any]:
        options = self.options.changed()
        declared: dict[str, Any]
        declared = {key: options[key] for key in ("env", "outputs", "encoding") if key in options}
        for key in ("command", "setup"):
            declared[key] = [self._programs.unlocated(line) for line in getattr(self.options, key)]
        templates = {str(place): template.source for place, template in self._templates.items()}
        scripts: dict[str, list[Path]] = {}
        for path in self._programs.scripts.values():
            scripts.setdefault(f"the script {path.name}", []).append(path)
        return declared | {"templates": templates} | scripts

    def version(self) -> str:
        return self._programs.version(self.options.version, environment(self._fixed_env()))

    def _read_templates(self) -> Iterator[tuple[Path, Template]]:
        for top in self.options.templates:
            for path in filter(Path.is_file, sorted(top.rglob("*")) if top.is_dir() else [top]):
                place = place_of(top, self.folder) / path.relative_to(top)
                yield place, Template(path, self.options.encoding)

    def _read_recipe(self, parameters: Collection[str]) -> Recipe:
        lines = [self._programs.located(line) for line in self.options.command]
        return Recipe(lines, self._templates, self._env, parameters)

    def _fixed_env(self) -> dict[str, str]:
        return {name: value for name, value in self._env.items() if "{{" not in value}

    def _run(self, steps: list[Step], values: Params, folder: Path, env: dict[str, str]) -> None:
        groups = []
        try:
            for step in steps:
                groups.append(step.run(values, folder, environment(env) | {"PWD": str(folder)}))
        finally:
            end_groups(groups)

    def _forgotten_file(self, run: sc.Run) -> str:
        """A hint, if the error names a file that lies beside the study but was not copied."""
        words = set(re.findall(r"[\w.-]*\w", read_end(run.stderr)[-2000:]))
        for path in sorted(self.folder.iterdir()):
            is_named = path.name in words or (path.suffix == ".py" and path.stem in words)
            if (
                is_named
                and not (run.workdir / path.name).exists()
                and path not in run.workdir.parents
            ):
                return f". If it needs {path.name}, list that under `files`"
        return ""
