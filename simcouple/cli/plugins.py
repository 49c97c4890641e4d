"""The command `plugins`."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from textwrap import fill
from typing import Any

from simcouple.cli.terminal import note, stdout_reserved
from simcouple.config.registry import KINDS, Entry, Registry
from simcouple.interfaces.plugin import Plugin
from simcouple.interfaces.simulator import Simulator
from simcouple.problem.space import Space
from simcouple.reporting.text.formats import columns, listing
from simcouple.reporting.text.options import as_key, as_toml, option_rows
from simcouple.util.errors import InputError, in_file, suggest, under_key


def plugins_command(name: str | None) -> None:
    if name and name.lower().endswith(".toml"):
        with stdout_reserved():
            lines = _of_a_study(Path(name))
        print(*lines, sep="\n")
        return
    registry = Registry()
    if name is None:
        for kind in KINDS:
            rows = [[entry.name, _summary(entry)] for entry in registry.entries(kind)]
            print(f"{kind.title()}s", *columns(rows), sep="\n")
        print("`simcouple plugins NAME` explains one.")
        for problem in registry.problems:
            note(f"Warning: {problem}")
        return
    entries = [entry for kind in KINDS for entry in registry.entries(kind)]
    named = [entry for entry in entries if entry.name == name]
    if not named:
        hints = [suggest(name, [entry.name for entry in entries]), *registry.problems]
        raise InputError(f"unknown plugin {name!r}. {' '.join(hints)}")
    for entry in named:
        plugin = entry.load()
        print(f"{entry.name}: {entry.kind} from {entry.source}\n")
        print(*_explanation(plugin), *_with_defaults(plugin), *_needs(plugin), sep="\n")


def _of_a_study(path: Path) -> list[str]:
    """Return the description of a study file's simulator, built with that file's options."""
    from simcouple.config.study_file import load_registry, read_tables

    tables, folder = read_tables(path), path.absolute().parent
    with in_file(path):
        registry = load_registry(tables, folder)
        with under_key("simulator"):
            simulator = registry.build(Simulator, tables.get("simulator", {}), folder)
            plugin = type(simulator)
            return [*_explanation(plugin), *_offered(simulator), *_needs(plugin)]


def _explanation(plugin: type[Plugin]) -> list[str]:
    options = []
    for name, default, meaning in option_rows(plugin.Options):
        options += [f"  {name}{' (required)' if default is None else default and f' = {default}'}"]
        options += [_wrapped(meaning, "      ")] * bool(meaning)
    description = inspect.cleandoc(plugin.__doc__ or "It has no description.")
    return [description, *_block("Options", options)]


def _with_defaults(plugin: type[Plugin]) -> list[str]:
    """Return what a simulator declares with its default options, if it can be built with them."""
    if not issubclass(plugin, Simulator):
        return []
    try:
        return _offered(plugin())
    except InputError:
        return ["", "For its parameters and outputs: simcouple plugins YOUR_STUDY.toml"]


def _offered(simulator: Simulator) -> list[str]:
    """Return lines on the parameters, outputs, objectives and constraints that it declares."""
    parameters = Space(simulator.parameters()).describe(defaults=True)
    outputs = simulator.outputs()
    names = "`simcouple eval` shows them after a run." if outputs is None else ", ".join(outputs)
    return [
        *_block("Parameters", _entries(parameters) or ["  those that the study names"]),
        *_block("Outputs", [_wrapped(names, "  ")]),
        *_block("Objectives", _entries(simulator.objectives())),
        *_block("Constraints", _entries(simulator.constraints())),
    ]


def _needs(plugin: type[Plugin]) -> list[str]:
    return _block("Missing on this machine", [f"  {lack}" for lack in plugin.missing()])


def _block(title: str, lines: list[str]) -> list[str]:
    return ["", title, *lines] if lines else []


def _entries(table: Mapping[str, Any]) -> list[str]:
    return listing({as_key(name): as_toml(entry) for name, entry in table.items()})


def _wrapped(text: str, margin: str) -> str:
    return fill(text, 100, initial_indent=margin, subsequent_indent=margin)


def _summary(entry: Entry) -> str:
    try:
        return entry.summary()
    except InputError as error:
        return f"BROKEN: {error}"
