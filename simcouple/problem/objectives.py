"""Objectives: the outputs to minimize, to maximize or to bring to a target."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from simcouple.problem.parameters import finite_number
from simcouple.util.errors import InputError, refuse_unknown, under_key


@dataclass(frozen=True)
class Objective:
    """An output to minimize, to maximize, or to bring close to a target."""

    name: str
    sense: Literal["minimize", "maximize", "target"]
    target: float = 0.0

    @classmethod
    def parse(cls, name: str, entry: object) -> "Objective":
        if isinstance(entry, Mapping) and entry:
            refuse_unknown(entry, ("target", "sense", "unit"))
            if "target" in entry and "sense" in entry:
                raise InputError("has both a sense and a target. Remove one.")
            if "target" in entry:
                with under_key("target"):
                    return cls(name, "target", finite_number(entry["target"]))
            entry = entry.get("sense", entry)
        if entry == "minimize" or entry == "maximize":
            return cls(name, entry)
        raise InputError(f'must be "minimize", "maximize" or {{ target = ... }}, not {entry!r}.')

    def loss(self, value: float) -> float:
        """Return the output as a loss, which is a number for which lower is better."""
        if self.sense == "target":
            return abs(value - self.target)
        return value if self.sense == "minimize" else -value

    def value_at(self, loss: float) -> float:
        """Return a value of the output that has this loss."""
        return self.target + loss if self.sense == "target" else self.loss(loss)

    def describe(self) -> Any:
        return {"target": self.target} if self.sense == "target" else self.sense
