"""The public class with which a Petri net is built, loaded and started."""

from os import PathLike
from pathlib import Path

import simpy

import simcouple as sc
from simcouple.toolkit import in_file, read_toml
from simcouple_adapters.petri.engine.event_loop import Engine
from simcouple_adapters.petri.engine.simpy_process import RunningNet
from simcouple_adapters.petri.language.checked_net import CheckedNet
from simcouple_adapters.petri.language.elements import NetElements
from simcouple_adapters.petri.timenet import read_timenet


class Net(NetElements):
    """A stochastic coloured Petri net. Its methods take the same keys as the TOML form."""

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Net":
        """Read a net from a TOML file, or from TimeNET's XML."""
        with in_file(path):
            if Path(path).suffix.lower() == ".toml":
                return cls(**read_toml(Path(path)))
            net = cls()
            for table, name, entry in read_timenet(Path(path)):
                net._add(table, name, entry)
            return net

    def parameter(self, name: str, values: object) -> None:
        """Add a parameter: a range or choice to search, or a value that a study may replace."""
        self._add("parameters", name, values)

    def define(self, name: str, expression: object) -> None:
        """Give a name to an expression over the parameters and the marking."""
        self._add("definitions", name, expression)

    def record(self, name: str, /, **fields: str) -> None:
        """Add a token type. A field is "int", "real", "bool", "string" or another record."""
        self._add("types", name, fields)

    def place(self, name: str, type: str | None = None, **keys: object) -> None:
        """Add a place, with the keys `tokens`, `capacity` and `order`.

        The tokens of a place without a `type` have no values, and are only counted.
        """
        self._add("places", name, {"type": type, **keys})

    def timed(self, name: str, delay: str | float, **keys: object) -> None:
        """Add a timed transition.

        The keys are `inputs`, `outputs`, `inhibitors`, `guard`, `servers`, `memory` and
        `take_first`.
        """
        self._add("transitions", name, {"delay": delay, **keys})

    def immediate(self, name: str, **keys: object) -> None:
        """Add an immediate transition.

        The keys are `inputs`, `outputs`, `inhibitors`, `guard`, `priority`, `weight` and
        `take_first`.
        """
        self._add("transitions", name, keys)

    def measure(self, name: str, expression: str, kind: str = "average") -> None:
        """Add an output. Its `kind` is "average" over time, "cumulative" or "instantaneous"."""
        self._add("measures", name, {"expression": expression, "kind": kind})

    def start(self, env: simpy.Environment, /, seed: int = 0, **params: object) -> RunningNet:
        """Start the net as a process in your own SimPy environment."""
        values = sc.Space({**self.parameters, **params}).typical()
        return RunningNet(env, Engine(CheckedNet(self, values), values, seed), allow_deadlock=True)
