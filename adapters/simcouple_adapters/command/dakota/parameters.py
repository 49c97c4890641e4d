"""The parameters file: the order of its variables, and its two formats."""

from collections.abc import Iterator
from typing import Any

import simcouple as sc
from simcouple.toolkit import Params
from simcouple_adapters.command.dakota.options import DriverOptions

DEFAULT_RESPONSE = "obj_fn_1"
"""Dakota's descriptor for an objective function that was given none."""

_TYPES = ("continuous", "integer range", "integer set", "string set", "real set")
"""Dakota's order within the design variables, and again within the state variables."""
_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


def default_options(space: sc.Space) -> dict[str, Any]:
    """The options that follow from a study's parameters.

    Free parameters are design variables, and fixed ones are state variables.
    """
    types = {name: _type_of(space, name) for name in space}
    names = sorted(space, key=lambda n: (isinstance(space[n], sc.Fixed), _TYPES.index(types[n])))
    mixed = (name for name in names if len(set(map(type, space[name].extremes))) > 1)
    sets = {"string set": "string", "real set": "real"}
    return {
        "variables": names,
        "derivative_variables": [name for name in names if types[name] == "continuous"],
        "variable_types": {name: sets[types[name]] for name in mixed if types[name] in sets},
    }


def parameters_text(options: DriverOptions, params: Params, driver: str, number: int) -> str:
    """The file for evaluation `number`. `driver` is the command that labels the components."""
    write = _aprepro if options.aprepro else _standard
    return "".join(f"{write(*entry)}\n" for entry in _entries(options, params, driver, number))


def _type_of(space: sc.Space, name: str) -> str:
    parameter = space[name]
    kinds = set(map(type, parameter.extremes))
    if str in kinds:
        return "string set"
    if isinstance(parameter, sc.Choice):
        return "real set" if float in kinds else "integer set"
    return "continuous" if type(parameter.typical) is float else "integer range"


def _entries(
    options: DriverOptions, params: Params, driver: str, number: int
) -> Iterator[tuple[str, object, bool]]:
    """Each line's tag and value, and whether it is a count."""
    names, derivative = options.variables, set(options.derivative_variables or ())
    continuous = [index for index, name in enumerate(names) if name in derivative]
    sections: dict[str, list[tuple[str, object]]] = {
        "variables": [(n, _as_type(params[n], options.variable_types.get(n))) for n in names],
        "functions": [
            (f"ASV_{i}:{name}", 1)
            for i, name in enumerate(options.responses or [DEFAULT_RESPONSE], 1)
        ],
        "derivative_variables": [
            (f"DVV_{i}:{names[index]}", index + 1) for i, index in enumerate(continuous, 1)
        ],
        "analysis_components": [
            (f"AC_{i}:{driver}", text) for i, text in enumerate(options.analysis_components, 1)
        ],
    }
    for title, entries in sections.items():
        yield title, len(entries), True
        yield from ((tag, value, False) for tag, value in entries)
    yield "eval_id", number, True
    yield "metadata", 0, True


def _as_type(value: Any, kind: str | None) -> object:
    if kind is None or isinstance(value, str):
        return value
    return float(value) if kind == "real" else str(value)


def _text(value: object) -> str:
    if isinstance(value, float):  # Dakota's 16 digits, unless they would change the value.
        return text if float(text := f"{value:.15e}") == value else f"{value:.16e}"
    return str(int(value) if isinstance(value, bool) else value)


def _padding(text: str, width: int) -> str:
    """The blanks that fill a field. Dakota counts its width in bytes."""
    return " " * (width - len(text.encode()))


def _standard(tag: str, value: object, is_count: bool) -> str:
    text = _text(value)
    return f"{_padding(text, 43)}{text} {tag}"


def _aprepro(tag: str, value: object, is_count: bool) -> str:
    tag = _APREPRO_TAGS[tag] if is_count else tag
    text = f'{"":21}"{value}"' if isinstance(value, str) else f"{_text(value):>22}"
    return f"{'':20}{{ {tag}{_padding(tag, 15)} = {text} }}"
