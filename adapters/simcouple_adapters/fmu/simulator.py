"""An FMU as a simulator."""

import math
import zipfile
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

import simcouple as sc
from simcouple.toolkit import Outputs, missing_packages, suggest, under_key
from simcouple_adapters.fmu.description import Description
from simcouple_adapters.fmu.instance import run_fmu
from simcouple_adapters.fmu.signals import Signal

_USUAL_STEPS, _MOST_STEPS = 1000, 10_000_000


class Fmu(sc.Simulator):
    """A Modelica, Simulink or other model that was exported as an FMU, in FMI 2 or 3.

    Its parameters with both bounds are varied, and its outputs are read at the end.
    """

    __key_name__ = "simcouple_adapters.Fmu"

    class Options(sc.Simulator.Options):
        model: Path
        """The .fmu file."""
        vary: list[str] | None = None
        """Which parameters take their range from the FMU. Default: the numbers with both bounds."""
        outputs: dict[str, Signal] = {}  # noqa: RUF012
        """Outputs to add to the FMU's own, or to read in another way."""
        inputs: dict[str, list[float]] = {}  # noqa: RUF012
        """The inputs' values at a list of times, which is called `time`."""
        start_time: float | None = None
        """Default: the FMU's, or 0."""
        stop_time: float | None = None
        """Default: the FMU's."""
        step: float | None = Field(None, gt=0)
        """The time between readings. Default: the FMU's, or a thousandth of the whole."""
        tolerance: float | None = Field(None, gt=0)
        """The solver's relative tolerance. Default: the FMU's."""
        seed_parameter: str | Literal[False] | None = None
        """The parameter that takes the run's seed, or false. Default: any that is called `seed`."""
        may_end_early: bool = False
        """Accept a run that the FMU ends before the stop time."""
        debug: bool = False
        """Turn on all of the FMU's logging."""

        @field_validator("inputs")
        @classmethod
        def _check_inputs(cls, inputs: dict[str, list[float]]) -> dict[str, list[float]]:
            times = inputs.get("time", [])
            if inputs and not (times and times == sorted(times)):
                raise sc.InputError("needs the times in rising order, as in time = [0, 1, 1, 5].")
            for name in (name for name, values in inputs.items() if len(values) != len(times)):
                raise sc.InputError(f"needs {len(times)} values, one for each time.", name)
            return inputs

    options: Options
    failure_spoils_process = True  # After a fatal error, FMI allows no further call.

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for lack in self.missing():
            raise sc.InputError(lack)
        with under_key("model"):
            self._fmu = fmu = Description(self.options.model)
        self._start, self._stop, self._step = self._times()
        self._signals = self._find_signals()
        self._seed = self._find_seed()
        for name in self.options.inputs.keys() - {"time", *fmu.named("input")}:
            hint = suggest(name, fmu.named("input"))
            raise sc.InputError(f"the FMU has no such input. {hint}", f"inputs.{name}")
        with under_key("vary"):
            self._ranges = self._find_ranges()
        self.takes_seed = self._seed is not None
        self.needs_fresh_process = fmu.is_single_use
        self.copies_files = not self.options.files  # The FMU would read those where they lie.

    @classmethod
    def missing(cls) -> list[str]:
        return missing_packages("fmpy", extra="fmu")

    def version(self) -> str:
        if not self._fmu.runs_here:
            has = ", ".join(self._fmu.platforms) or "no platform"
            fix = "Run `fmpy compile` on it" if "c-code" in has else "Export it again on this one"
            raise sc.InputError(f"is built for {has}, and not for this platform. {fix}.", "model")
        return f"FMPy {version('fmpy')}"

    def fingerprint(self) -> dict[str, Any]:
        return self.own_options("vary", "debug")

    def parameters(self) -> dict[str, object]:
        return self._ranges

    def outputs(self) -> list[str]:
        return list(self._signals)

    def check(self, space: sc.Space) -> None:
        for name, parameter in space.items():
            with under_key(f"parameters.{name}"):
                if name == self._seed or name in self.options.inputs:
                    raise sc.InputError("is set by the seed or by `inputs`. Remove it here.")
                variable = self._fmu.settable(name)
                for refusal in filter(None, map(variable.refusal, parameter.extremes)):
                    raise sc.InputError(refusal)

    def prepare(self, folder: Path) -> None:
        with zipfile.ZipFile(self.options.model) as archive:
            for member in archive.infolist():
                member.filename = member.filename.replace("\\", "/")  # As some Windows tools write.
                Path(archive.extract(member, folder)).chmod(0o755)

    def simulate(self, run: sc.Run) -> Outputs:
        variables = {name: signal.variable or name for name, signal in self._signals.items()}
        course = run_fmu(
            run.prepared,
            self.options.debug,
            start_time=self._start,
            stop_time=self._stop,
            output_interval=self._step,
            relative_tolerance=self.options.tolerance,
            start_values=run.params | self._seeding(run),
            input=self._input_table(),
            output=set(variables.values()),
        )
        times = np.asarray(course["time"])
        if times[-1] <= self._stop - 0.999 * self._step and not self.options.may_end_early:
            raise sc.SimulationError(
                f"the FMU ended at the time {times[-1]:g} of {self._stop:g}. "
                "If it is meant to, set may_end_early = true"
            )
        found = {name: np.asarray(course[variable], float) for name, variable in variables.items()}
        return {name: self._signals[name].read(times, found[name]) for name in found}

    def _times(self) -> tuple[float, float, float]:
        own, options = self._fmu.experiment, self.options
        start = own.get("startTime", 0.0) if options.start_time is None else options.start_time
        stop = own.get("stopTime") if options.stop_time is None else options.stop_time
        if stop is None or stop <= start:
            raise sc.InputError(f"the FMU gives none after {start:g}. Set one.", "stop_time")
        # FMPy's default would lengthen the FMU's step, which changes some models' results.
        step = options.step or own.get("stepSize") or (stop - start) / _USUAL_STEPS
        if (stop - start) / step > _MOST_STEPS:
            raise sc.InputError(f"{step:g} makes over {_MOST_STEPS:,} steps. Raise it.", "step")
        steps = (stop - start) / step
        if self._fmu.has_fixed_step and not math.isclose(steps, round(steps)):
            raise sc.InputError(f"must divide {stop - start:g}, as the FMU cannot vary it.", "step")
        return start, stop, min(step, stop - start)

    def _find_signals(self) -> dict[str, Signal]:
        own = (n for n in self._fmu.named("output") if self._fmu.variables[n].kind is not str)
        signals = dict.fromkeys(own, Signal()) | self.options.outputs
        if not signals:
            raise sc.InputError("the FMU has none. Name a variable: outputs.NAME = {}.", "outputs")
        for name, signal in self.options.outputs.items():
            with under_key(f"outputs.{name}"):
                self._fmu.check_readable(signal.variable or name)
                if signal.after is not None and signal.after >= self._stop:
                    raise sc.InputError(f"must be before the stop time, {self._stop:g}.", "after")
        return signals

    def _find_seed(self) -> str | None:
        has_own = "seed" in self._fmu.named("parameter")
        named = self.options.seed_parameter
        name = "seed" if has_own and named is None else named or None
        with under_key("seed_parameter"):
            if name and self._fmu.settable(name).kind not in (int, float):
                raise sc.InputError(f"{name!r} is no number, so it cannot hold a seed.")
        return name

    def _seeding(self, run: sc.Run) -> dict[str, int]:
        """Folded into the variable's bounds."""
        if self._seed is None:
            return {}
        variable = self._fmu.variables[self._seed]
        low, high = max(1, math.ceil(variable.low or 1)), int(variable.high or 2**31 - 1)
        return {self._seed: low + (run.seed - 1) % max(1, high - low + 1)}

    def _find_ranges(self) -> dict[str, object]:
        if self.options.vary is None:
            own = ((name, self._fmu.variables[name]) for name in self._fmu.named("parameter"))
            numbers = {n: v for n, v in own if v.is_settable and not v.choices and n != self._seed}
            return {name: found for name, v in numbers.items() if (found := v.parameter())}
        ranges = {name: self._fmu.settable(name).parameter() for name in self.options.vary}
        for name in (name for name, found in ranges.items() if found is None):
            raise sc.InputError(f"{name!r} lacks a bound. Give its range under [parameters].")
        return ranges

    def _input_table(self) -> Any:
        inputs = self.options.inputs
        names = sorted(inputs, key=lambda name: name != "time")
        rows = zip(*(inputs[name] for name in names), strict=True)
        return np.array(list(rows), [(name, float) for name in names]) if inputs else None
