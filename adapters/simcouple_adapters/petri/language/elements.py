"""The elements of a net as its author wrote them, with their expressions still as text."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

import simcouple as sc
from simcouple.toolkit import under_key


def _as_text(value: Any) -> Any:
    """Turn a number or a boolean into the text of an expression."""
    value = value.item() if hasattr(value, "item") else value
    return json.dumps(value) if isinstance(value, bool | int | float) else value


def _as_arcs(value: Any) -> Any:
    """Turn a list of place names into arcs that each carry one token."""
    if isinstance(value, str | list | tuple):
        return dict.fromkeys([value] if isinstance(value, str) else value, 1)
    return value


Text = Annotated[str, BeforeValidator(_as_text)]
Arcs = Annotated[dict[str, Text], BeforeValidator(_as_arcs)]
Texts = Annotated[list[Text], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]


class Place(sc.Options):
    """A place, with its token type, initial marking, capacity and queueing order."""

    __key_name__ = "simcouple_adapters.Place"

    type: str | None = None
    tokens: Texts = []  # noqa: RUF012
    capacity: Text | None = None
    order: Literal["fifo", "lifo", "random"] = "fifo"

    @model_validator(mode="before")
    @classmethod
    def _refuse_ambiguous_count(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and table.get("type") and type(table.get("tokens")) is int:
            n = table["tokens"]
            raise sc.InputError(
                f'could be a count or a value. Write "{n}\'new({{}})" or [{n}].', "tokens"
            )
        return table


class Transition(sc.Options):
    """A transition with its arcs. It is timed if it has a delay, and otherwise immediate."""

    __key_name__ = "simcouple_adapters.Transition"

    delay: Text | None = None
    inputs: Arcs = {}  # noqa: RUF012
    outputs: Annotated[dict[str, Texts], BeforeValidator(_as_arcs)] = {}  # noqa: RUF012
    inhibitors: Arcs = {}  # noqa: RUF012
    guard: Text | None = None
    take_first: bool = False
    servers: Text = "1"
    memory: Literal["restart", "resume"] = "restart"
    priority: int = 1
    weight: Text = "1"

    @model_validator(mode="after")
    def _refuse_keys_of_other_kind(self) -> Self:
        timed = self.delay is not None
        others = ("priority", "weight") if timed else ("servers", "memory")
        for key in self.changed().keys() & others:
            kind = "an immediate transition, which has no" if timed else "a transition with a"
            raise sc.InputError(f"is for {kind} delay. Remove it.", key)
        return self


class Measure(sc.Options):
    """A reward measure, which is an output of the simulation."""

    __key_name__ = "simcouple_adapters.Measure"

    expression: Text
    kind: Literal["average", "cumulative", "instantaneous"] = "average"


def _as_measure(entry: Any) -> Any:
    return entry if isinstance(entry, Mapping) else {"expression": entry}


class _Tables(sc.Options):
    """The schema of a net's TOML file."""

    parameters: dict[str, Any] = {}  # noqa: RUF012
    definitions: dict[str, Text] = {}  # noqa: RUF012
    types: dict[str, dict[str, str]] = {}  # noqa: RUF012
    places: dict[str, Place] = {}  # noqa: RUF012
    transitions: dict[str, Transition] = {}  # noqa: RUF012
    measures: dict[str, Annotated[Measure, BeforeValidator(_as_measure)]] = {}  # noqa: RUF012


class NetElements:
    """The tables of a net, each of which holds its elements by name."""

    def __init__(self, **tables: Any) -> None:
        parsed = _Tables.parse(tables)
        self.parameters = dict(parsed.parameters)
        self.definitions = dict(parsed.definitions)
        self.types = dict(parsed.types)
        self.places = dict(parsed.places)
        self.transitions = dict(parsed.transitions)
        self.measures = dict(parsed.measures)

    def _add(self, table: str, name: str, entry: object) -> None:
        """Validate an entry, and add it to a table under a new name."""
        entries = getattr(self, table)
        with under_key(table):
            if name in entries:
                raise sc.InputError("is there twice. Rename one.", name)
        entries.update(getattr(_Tables.parse({table: {name: entry}}), table))
