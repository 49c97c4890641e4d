"""Dakota's parameters file: the order of its variables, and its standard and APREPRO formats."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import simcouple as sc
from simcouple.toolkit import Params
from simcouple_adapters.command.dakota.options import DriverOptions
from simcouple_adapters.invocation.vectors import flattened

DEFAULT_RESPONSE = "obj_fn_1"
"""Dakota's descriptor for an objective function that was given none."""

_ELEMENT = "{}_{}"
"""The descriptor of a vector's element. It has no brackets, which dprepro could not take."""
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


class Declarations(NamedTuple):
    """What a Dakota input file would declare about the parameters, beyond their values.

    `types` has each parameter's Dakota type. The `inactive` ones are state variables, which the
    file does not list among the derivative variables.
    """

    types: dict[str, str]
    inactive: frozenset[str]


def as_variables(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters or values with one variable for each element of a vector."""
    flat: dict[str, Any] = {}
    for name, entry in entries.items():
        own = flattened({name: entry}, _ELEMENT)
        for clash in sorted(own.keys() & flat.keys()):
            raise sc.InputError(
                f"a vector's element and a parameter would both be {clash} in the parameters file. "
                "Rename one."
            )
        flat |= own
    return flat


def ordered_variables(names: Iterable[str], entries: Mapping[str, Any]) -> list[str]:
    """Return the names with each vector's name replaced by those of its elements."""
    return [own for name in names for own in flattened({name: entries.get(name)}, _ELEMENT)]


def default_options(space: sc.Space, options: DriverOptions) -> dict[str, Any]:
    """Return the options that follow from a study's parameters, and their `declarations`.

    Free parameters are Dakota's design variables, and fixed ones are its state variables.
    """
    flat = as_variables(space)
    types = {name: _type_of(parameter) for name, parameter in flat.items()}
    state = frozenset(name for name in flat if isinstance(flat[name], sc.Fixed))
    names = sorted(flat, key=lambda name: (name in state, _TYPES.index(types[name])))
    found: dict[str, Any] = {} if options.variables else {"variables": names}
    if options.derivative_variables is not None:
        return found | {"declarations": Declarations(types, frozenset())}
    # Cache keys have the state variables in this list, although the file leaves them out.
    found["derivative_variables"] = [name for name in names if types[name] == "continuous"]
    return found | {"declarations": Declarations(types, state)}


def parameters_text(
    options: DriverOptions, declared: Declarations, params: Params, driver: str, number: int
) -> str:
    """Return the file for evaluation `number`. `driver` labels the analysis components."""
    entries = _entries(options, declared, params, driver, number)
    return "".join(f"{_line(*entry, options.aprepro)}\n" for entry in entries)


def _type_of(parameter: Any) -> str:
    kinds = set(map(type, parameter.extremes))
    if str in kinds:
        return "string set"
    if isinstance(parameter, sc.Choice):
        return "real set" if float in kinds else "integer set"
    return "continuous" if type(parameter.typical) is float else "integer range"


def _entries(
    options: DriverOptions, declared: Declarations, params: Params, driver: str, number: int
) -> Iterator[tuple[str, object, bool]]:
    """Yield each line's tag and value, and whether the value is a count."""
    names, values = ordered_variables(options.variables, params), as_variables(params)
    for name in sorted(values.keys() ^ set(names)):  # A case's list may be longer than the others.
        raise sc.SimulationError(f"the cases differ in {name}, but a driver's variables are fixed")
    derivative = {*ordered_variables(options.derivative_variables or (), params)}
    derivative -= declared.inactive
    continuous = [index for index, name in enumerate(names) if name in derivative]
    sections: dict[str, list[tuple[str, object]]] = {
        "variables": [(n, _as_type(values[n], declared.types.get(n))) for n in names],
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
    """Return a value in the one type of its Dakota set, so that 2 in [0.5, 2] is a real."""
    return float(value) if kind == "real set" else str(value) if kind == "string set" else value


def _text(value: object) -> str:
    if isinstance(value, float):  # Dakota's 16 digits, unless they would change the value.
        return text if float(text := f"{value:.15e}") == value else f"{value:.16e}"
    return str(int(value) if isinstance(value, bool) else value)


def _padding(text: str, width: int) -> str:
    """Return the blanks that fill a field. Dakota counts a field's width in bytes."""
    return " " * (width - len(text.encode()))


def _line(tag: str, value: object, is_count: bool, aprepro: bool) -> str:
    if not aprepro:
        return f"{_padding(_text(value), 43)}{_text(value)} {tag}"
    tag = _APREPRO_TAGS[tag] if is_count else tag
    text = f'{"":21}"{value}"' if isinstance(value, str) else f"{_text(value):>22}"
    return f"{'':20}{{ {tag}{_padding(tag, 15)} = {text} }}"
