"""The `petri` simulator, which estimates the reward measures of a Petri net."""

import math
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

import simpy
from pydantic import Field, model_validator

import simcouple as sc
import simcouple_adapters.petri.output_analysis as analysis
from simcouple.toolkit import Params, in_file, load_object, suggest, under_key
from simcouple_adapters.invocation.vectors import refuse_vectors
from simcouple_adapters.petri.engine.compiler import Compiler
from simcouple_adapters.petri.engine.event_loop import TOKEN_LIMIT, Engine
from simcouple_adapters.petri.engine.simpy_process import RunningNet
from simcouple_adapters.petri.language.checked_net import CheckedNet
from simcouple_adapters.petri.net import Net

_MAX_FIRINGS = 5_000_000
"""The default of `max_firings` in a run without a horizon."""


class Petri(sc.Simulator):
    """A stochastic coloured Petri net, from TOML, Python or TimeNET's XML.

    The net's parameters become the study's, and its measures become the outputs. By default a run
    discards its warm-up, continues until each measure is known to 2%, and reports standard errors.
    """

    __key_name__ = "simcouple_adapters.Petri"

    class Options(sc.Simulator.Options):
        """The options of the `petri` simulator."""

        net: Any
        """A `.toml` or TimeNET `.xml` file, or `"file.py:name"`; in Python, the `Net` itself."""
        measures: list[str] | None = Field(None, min_length=1)
        """The measures to compute. Default: all."""
        precision: float = Field(0.02, gt=0, lt=1)
        """A run ends when each confidence interval's half-width is this share of its measure."""
        tolerance: float = Field(0.0, ge=0)
        """An absolute half-width that is also enough. It shortens runs with a measure near 0."""
        confidence: float = Field(0.95, gt=0, lt=1)
        """The confidence level of those intervals."""
        max_firings: int | None = Field(None, ge=1)
        """The most firings in a run. Default: 5 million, or no limit with a horizon."""
        horizon: float | None = Field(None, gt=0)
        """Simulate for this much model time, instead of estimating the steady state."""
        warm_up: float = Field(0.0, ge=0)
        """With a horizon: the time before which nothing is measured."""
        series: int | None = Field(None, ge=1, le=100_000)
        """With a horizon: give each measure as a series of this many points in time."""
        allow_deadlock: bool = False
        """With a horizon: a deadlock is a normal end of the net, and does not fail the run."""
        token_limit: int = Field(TOKEN_LIMIT, ge=1)
        """A run fails if a place holds more tokens than this."""

        @model_validator(mode="after")
        def _fits_the_kind_of_run(self) -> Self:
            changed = self.changed().keys()
            if self.horizon is None:
                for key in changed & {"warm_up", "series", "allow_deadlock"}:
                    raise sc.InputError("needs a horizon. Set one.", key)
                return self
            for key in changed & {"precision", "tolerance", "confidence"}:
                raise sc.InputError("has no effect with a horizon. Remove one of them.", key)
            if self.warm_up >= self.horizon:
                raise sc.InputError("must be shorter than the horizon.", "warm_up")
            return self

    options: Options
    takes_seed = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.copies_files = not self.options.files  # The net is read here, so a run needs no files.
        self._source = ""
        with under_key("net"):
            self._net = self._load(self.options.net)
        self._checked_net: CheckedNet | None = None

    def simulate(self, run: sc.Run) -> dict[str, Any]:
        options, names = self.options, self.outputs()
        net = self._checked_net = self._checked_net or CheckedNet(self._net, run.params)
        rewards = sorted({r for name in names for r in net.measures.by_name[name].rewards})
        max_firings = options.max_firings or (math.inf if options.horizon else _MAX_FIRINGS)
        engine = Engine(net, run.params, run.seed, rewards, options.token_limit, max_firings)
        env, reader = simpy.Environment(), analysis.MeasureReader(engine, names)
        RunningNet(env, engine, allow_deadlock=options.allow_deadlock)  # It adds itself to `env`.
        undefined = dict.fromkeys(names, math.nan)
        if options.horizon:
            horizon = (options.warm_up, options.horizon, options.series)
            return undefined | analysis.estimate_transient(env, reader, *horizon)
        target = (options.precision, options.tolerance, options.confidence)
        return undefined | analysis.SteadyStateEstimator(reader, *target).estimate(env)

    def parameters(self) -> dict[str, object]:
        return self._net.parameters

    def outputs(self) -> list[str]:
        return self.options.measures or list(self._net.measures)

    def check(self, space: sc.Space) -> None:
        for name in (name for name in space if name not in self._net.parameters):
            hint = suggest(name, self._net.parameters)
            raise sc.InputError(f"the net has no such parameter. {hint}", f"parameters.{name}")
        refuse_vectors(space, "a net's parameter is one value. Give the net one for each element.")
        with in_file(self._source):
            # A choice may mix types, and the net must take each of them.
            for example in _examples(space):
                net = CheckedNet(self._net, example)
                _refuse_fractional_counts(net, example)
            if not self._net.measures:
                raise sc.InputError(
                    "there are none, so the net has no output. Add one.", "measures"
                )
        for name in self.outputs():
            if name not in self._net.measures:
                hint = suggest(name, self._net.measures)
                raise sc.InputError(
                    f"the net has no measure {name!r}. {hint}", "simulator.measures"
                )
            if net.measures.by_name[name].needs_horizon and not self.options.horizon:
                raise sc.InputError(
                    f"the measure {name} is cumulative or instantaneous, so it has no steady "
                    "state. Set a horizon, or choose other `measures`.",
                    "simulator.horizon",
                )

    def fingerprint(self) -> dict[str, Any]:
        """Return the options and the net's logic, without its layout or its parameters' ranges."""
        tables = {name: table for name, table in vars(self._net).items() if name != "parameters"}
        parts = {f"the net's {name}": list(table.items()) for name, table in tables.items()}
        return self.own_options("net") | parts

    def _load(self, net: object) -> Net:
        if isinstance(net, str | PathLike):
            self._source = fspath(net)
            if ".py:" not in self._source:
                return Net.load(Path(self._source).expanduser())
            net = load_object(self._source, self.folder)
            net = net() if callable(net) else net
        if not isinstance(net, Net):
            raise sc.InputError(f"must be a file's name or a Net, not {net!r}.")
        return net


def _examples(space: sc.Space) -> list[Params]:
    """Return designs that together show each parameter's types, and a fraction in each range."""
    typical = space.typical()
    examples = [typical]
    if fractions := {
        name: parameter.level(1) if parameter.count else parameter.from_unit(1 / math.pi)
        for name, parameter in space.free.items()
        if isinstance(parameter, sc.Real)
    }:
        examples.append(typical | fractions)
    for name, parameter in space.free.items():
        if isinstance(parameter, sc.Choice):
            by_type = {type(choice): choice for choice in parameter.choices}
            del by_type[type(typical[name])]
            examples += (typical | {name: choice} for choice in by_type.values())
    return examples


def _refuse_fractional_counts(net: CheckedNet, params: Params) -> None:
    """Raise an `InputError` if a number of tokens or servers is not whole for these parameters."""
    compile = Compiler(params, [])
    for key, count in net.fixed_counts():
        if (number := compile.value(count)) % 1:
            raise sc.InputError(
                f'a count can be {number:g}. Give its parameters type = "int", or use floor().', key
            )
