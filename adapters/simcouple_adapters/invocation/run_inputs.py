"""Everything into which a run's parameters are filled: command lines, templates and variables."""

import logging
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import simcouple as sc
from simcouple.toolkit import check_os_text, in_file, under_key
from simcouple_adapters.invocation.command_line import PLAIN, Step
from simcouple_adapters.invocation.placeholders import (
    Placeholder,
    Template,
    Text,
    placeholder_names,
)
from simcouple_adapters.invocation.vectors import flattened

_log = logging.getLogger("simcouple")

_SHELL_SYNTAX = re.compile(r"""[$`;&|<>()"'\\\n]""")


class RunInputs:
    """A simulator's command lines, templates and environment variables, with their placeholders.

    Creating it checks every placeholder against the `parameters`. `key` is the option that holds
    the command lines, for messages.
    """

    def __init__(
        self,
        lines: list[str],
        templates: Mapping[Path, Template],
        env: Mapping[str, str],
        parameters: Mapping[str, Any],
        key: str = "command",
    ) -> None:
        known = placeholder_names(parameters)
        self._templates = templates
        with under_key(key):
            for line in lines:
                check_os_text(line)
            self.steps = [Step(line, known) for line in lines]
        self.env: dict[str, Text] = {}
        for name, text in env.items():
            with under_key(f"env.{name}"):
                check_os_text(name + text)
                if "=" in name or not name:
                    raise sc.InputError("cannot name an environment variable. Rename it.")
                self.env[name] = Text(text, known)
        self._texts: dict[Path, Text] = {}
        for place, template in templates.items():
            with in_file(place):
                self._texts[place] = Text(template.source, known)

    def write_templates(self, values: Mapping[str, object], folder: Path) -> None:
        for place, text in self._texts.items():
            self._templates[place].write(text.fill(values), folder / place)

    @property
    def names(self) -> set[str]:
        """The names that the placeholders use."""
        return names_in([*self.steps, *self.env.values(), *self._texts.values()])

    def check(self, space: sc.Space, others: Collection[str] = (), all_used: bool = False) -> None:
        """Refuse values that would not reach the program unchanged, and warn of unused parameters.

        `others` are the names that are used elsewhere. `all_used` turns the warning off.
        """
        used = self.names.union(others)
        hint = "" if self._texts else " Files to fill in are listed under `templates`."
        for name, parameter in () if all_used else space.free.items():
            own = flattened({name: parameter})
            unused = [n for n, element in own.items() if n not in used and element.count != 1]
            if unused:
                shown = name if len(unused) == len(own) else unused[0]
                _log.warning(
                    "The parameter %s has no effect: nothing says {{ %s }}.%s", shown, shown, hint
                )
        for place, text in self._texts.items():
            template = self._templates[place]
            for name, value in text_values(text.placeholders, space):
                if template.is_shell_script and _SHELL_SYNTAX.search(value):
                    raise _unsafe(name, value, f"the script {place}")
                if template.encoding == "ascii" and not value.isascii():
                    raise sc.InputError(
                        f"{place} is not Unicode, so it is unclear how to write {value!r} into it. "
                        'Name its code page, such as "cp1252".',
                        "simulator.encoding",
                    )
        passed: list[Step | Text] = [*self.steps, *self.env.values()]
        for name, value in text_values([p for user in passed for p in user.placeholders], space):
            check_os_text(value, f"parameters.{name}")
        for step in self.steps:
            for name, value in text_values(step.reinterpreted, space):
                if _SHELL_SYNTAX.search(value):
                    raise _unsafe(name, value, "a shell within a shell")
            for name, value in text_values(step.unquotable, space):
                if not PLAIN.fullmatch(value):
                    raise _unsafe(name, value, "a here-document or $(...)")


def names_in(users: Iterable[Step | Text]) -> set[str]:
    """Return the names that the placeholders of these steps and texts use."""
    return {name for user in users for holder in user.placeholders for name in holder.names}


def text_values(placeholders: list[Placeholder], space: sc.Space) -> Iterator[tuple[str, str]]:
    """Yield the name and each text value of the parameters that these placeholders use."""
    names = {name for placeholder in placeholders for name in placeholder.names}
    for name, parameter in flattened(space).items():
        if name in names:
            yield from ((name, value) for value in parameter.extremes if isinstance(value, str))


def _unsafe(name: str, value: str, where: str) -> sc.InputError:
    return sc.InputError(
        f"{value!r} would be read as shell syntax in {where}. Pass it as an argument, or set "
        f'env.{name} = "{{{{ {name} }}}}" and write "${name}" there.',
        f"parameters.{name}",
    )
