"""An FMU as a simulator."""

import csv
import logging
import math
import time
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

import simcouple as sc
from simcouple.toolkit import (
    ArchivingSimulator,
    NotArchived,
    Outputs,
    Params,
    missing_packages,
    under_key,
)
from simcouple_adapters.fmu.instance import run_fmu
from simcouple_adapters.fmu.model_description import ModelDescription
from simcouple_adapters.fmu.recording import (
    RECORDING_FILE,
    Recording,
    recording_extras,
    room_for_extras,
    save_recording,
)
from simcouple_adapters.fmu.signals import Signal
from simcouple_adapters.fmu.workspace import (
    lay_out,
    mentioned_paths,
    relative_paths,
    unpack,
    workspace,
)
from simcouple_adapters.invocation.post import POST_KEYS, Post, PostOptions, warn_of_seed
from simcouple_adapters.readers.result_line import read_result

_log = logging.getLogger("simcouple")

_TABLE_FILE = "simcouple.outputs.csv"
_DEFAULT_STEPS, _MAX_STEPS = 1000, 10_000_000
_MAX_ARRAY_READINGS = 100_000_000
"""The most values recorded of one array. It is read whole at every step, and kept in memory."""
_MAX_DEFAULT_ELEMENTS = 1000
"""A larger array is an output only if the study names it."""


class Fmu(ArchivingSimulator):
    """A Modelica, Simulink or other model that was exported as an FMU, in FMI 2 or 3.

    Its parameters with both bounds are varied, and its outputs are read at the end. `post` finds
    their values over time in simcouple.outputs.csv, and its last line adds to the outputs.
    """

    __key_name__ = "simcouple_adapters.Fmu"

    class Options(PostOptions):
        """The options of the `fmu` simulator."""

        model: Path
        """The .fmu file."""
        vary: list[str] | None = None
        """Which parameters take their range from the FMU. Default: the scalars with both bounds."""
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
    always_archived = (RECORDING_FILE,)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for lack in self.missing():
            raise sc.InputError(lack)
        with under_key("model"):
            self._fmu = fmu = ModelDescription(self.options.model)
        self._start, self._stop, self._step = self._times()
        self._signals = self._find_signals()
        self._seed = self._find_seed()
        sources = {name: fmu.find(s.variable or name) for name, s in self._signals.items()}
        self._sources = {name: found for name, found in sources.items() if found}
        for name in self.options.inputs.keys() - {"time"}:
            with under_key(f"inputs.{name}"):
                self._check_input(name)
        with under_key("vary"):
            self._ranges = self._find_ranges()
        self._mentioned: list[str] | None = None
        self._duration = math.inf  # Of this worker's last run.
        self._post = Post(self.options, self.folder)
        self._files = [path for path in self.options.files if not self._post.claims(path)]
        self.takes_seed = self._seed is not None or self._post.takes_seed
        self.needs_fresh_process = fmu.is_single_use
        # Each run copies `files` from where they lie.
        self.copies_files = not self._files and self._post.copies_files

    @classmethod
    def missing(cls) -> list[str]:
        return missing_packages("fmpy", extra="fmu")

    def version(self) -> str:
        if not self._fmu.runs_here:
            has = ", ".join(self._fmu.platforms) or "no platform"
            fix = "Run `fmpy compile` on it" if "c-code" in has else "Export it again on this one"
            raise sc.InputError(f"is built for {has}, and not for this platform. {fix}.", "model")
        self._post.require_programs({})
        return f"FMPy {version('fmpy')}"

    def fingerprint(self) -> dict[str, Any]:
        return self.own_options("vary", "debug", *POST_KEYS) | self._post.fingerprint({})

    def solver_fingerprint(self) -> dict[str, Any]:
        return self.own_options("vary", "debug", "outputs", "may_end_early", *POST_KEYS)

    def reading_files(self) -> list[Path]:
        return list(filter(self._post.claims, self.options.files))

    def defaults(self) -> dict[str, object]:
        given = filter(None, map(self._fmu.find, [*self.options.inputs, self._seed or ""]))
        return self._fmu.exact_starts({found.owner for found in given})

    def parameters(self) -> dict[str, object]:
        return self._ranges

    def outputs(self) -> list[str] | None:
        return None if self.options.post else list(self._signals)

    def objectives(self) -> dict[str, object]:
        """Minimize the only output, not counting the elements of arrays that the study omits."""
        named = self.options.outputs
        if self.options.post or len(self._sources) == 1 or named.keys() - self._sources.keys():
            return {}
        lone = [n for n, found in self._sources.items() if found.position is None or n in named]
        return {lone[0]: "minimize"} if len(lone) == 1 else {}

    def check(self, space: sc.Space) -> None:
        self._post.check(space)
        if self._post.takes_seed and not (self._seed or self.options.stochastic):
            warn_of_seed()
        elements = self._fmu.by_element(space)
        for name, parameter in elements.items():
            with under_key(f"parameters.{name}"):
                if name == self._seed or name in self.options.inputs:
                    raise sc.InputError("is set by the seed or by `inputs`. Remove it here.")
                variable = self._fmu.settable(name)
                for refusal in filter(None, map(variable.refusal, parameter.extremes)):
                    raise sc.InputError(refusal)
                if variable.causality == "structuralParameter":
                    self._refuse_resizing(name, elements)
                if variable.is_guess and parameter.count != 1:
                    _log.warning("The FMU takes %s only as the first guess of an iteration.", name)

    def prepare(self, folder: Path) -> None:
        unpack(self.options.model, folder)

    def simulate(self, run: sc.Run) -> Outputs:
        """Make a run that is not archived, and so records no more than it needs."""
        self.stage(run)
        self._record(run, 0)
        return self.read(run)

    def stage(self, run: sc.Run) -> None:
        lay_out(run, self.folder, self._files, self._mentioned_in(run))

    def solve(self, run: sc.Run) -> None:
        started = time.monotonic()
        self._record(run, 0 if self.options.archive == [] else room_for_extras(self._duration))
        self._duration = time.monotonic() - started

    def read(self, run: sc.Run) -> Outputs:
        recording = Recording(run.workdir / RECORDING_FILE)
        self._refuse_early_end(recording.times[-1])
        for owner in sorted({found.owner for found in self._sources.values()} - recording.names):
            raise NotArchived(f"the FMU's variable {owner} was not recorded")
        columns = {name: recording.column(*found[1:]) for name, found in self._sources.items()}
        outputs = {n: self._signals[n].read(recording.times, c) for n, c in columns.items()}
        if not self.options.post:
            return outputs
        with open(run.workdir / _TABLE_FILE, "w", newline="", encoding="utf-8") as file:
            rows = zip(*(c.tolist() for c in (recording.times, *columns.values())), strict=True)
            csv.writer(file, lineterminator="\n").writerows([["time", *columns], *rows])
        return read_result(run.stdout, self._post.run(run, self.takes_seed, {}), outputs)

    def _record(self, run: sc.Run, room: float) -> None:
        """Run the FMU, and save the outputs over time with up to `room` other values."""
        values = self._fmu.by_element(run.params)
        for name in values.keys() - run.params.keys():  # Of the cases' lists, `check` sees one.
            if refusal := self._fmu.settable(name).refusal(values[name]):
                raise sc.SimulationError(f"{name}: {refusal}")
        values |= self._seed_value(run)
        needed = {found.owner for found in self._sources.values()}
        steps = (self._stop - self._start) / self._step
        with (
            workspace(run, self.folder, self._files, self._mentioned_in(run)) as fmu,
            recording_extras({*needed, "time"}, steps, room) as extras,
        ):
            table = run_fmu(
                fmu,
                self.options.debug,
                self._fmu.start_values(values),
                self._inputs(values),
                start_time=self._start,
                stop_time=self._stop,
                output_interval=self._step,
                relative_tolerance=self.options.tolerance,
                output=needed,
            )
        columns = {name: table[name] for name in ("time", *sorted(needed))}
        save_recording(run.workdir / RECORDING_FILE, extras | columns)

    def _mentioned_in(self, run: sc.Run) -> list[Path]:
        """Return the study's files that the FMU or a run's parameters name."""
        if self._mentioned is None:
            self._mentioned = mentioned_paths(run.prepared, self.folder)
        texts = [*self._mentioned, *self._fmu.by_element(run.params).values()]
        return relative_paths(texts, self.folder)

    def _refuse_early_end(self, end: float) -> None:
        # FMPy's own test allows for rounding, and some FMUs count time in single precision.
        is_complete = math.isclose(end, self._stop, abs_tol=1e-3 * self._step)
        if end < self._stop and not is_complete and not self.options.may_end_early:
            raise sc.SimulationError(
                f"the FMU ended at the time {end:g} of {self._stop:g}. "
                "If it is meant to, set may_end_early = true"
            )

    def _times(self) -> tuple[float, float, float]:
        """Return the start time, the stop time and the step."""
        own, options = self._fmu.experiment, self.options
        start = own.get("startTime", 0.0) if options.start_time is None else options.start_time
        stop = own.get("stopTime") if options.stop_time is None else options.stop_time
        if stop is None or stop <= start:
            raise sc.InputError(f"the FMU gives none after {start:g}. Set one.", "stop_time")
        # FMPy's default would lengthen the FMU's step, which changes some models' results.
        step = options.step or own.get("stepSize") or (stop - start) / _DEFAULT_STEPS
        if (steps := (stop - start) / step) > _MAX_STEPS:
            raise sc.InputError(f"{step:g} makes over {_MAX_STEPS:,} steps. Raise it.", "step")
        if self._fmu.has_fixed_step and not math.isclose(steps, round(steps)):
            raise sc.InputError(f"must divide {stop - start:g}, as the FMU cannot vary it.", "step")
        return start, stop, min(step, stop - start)

    def _find_signals(self) -> dict[str, Signal]:
        """Return all outputs: the FMU's own, and those that the study adds."""
        fmu = self._fmu
        signals: dict[str, Signal] = {}
        for name in fmu.named("output"):
            variable = fmu.variables[name]
            is_small = 0 < variable.size <= _MAX_DEFAULT_ELEMENTS and self._can_record(name)
            if variable.kind is not str and is_small:
                signals |= dict.fromkeys(fmu.elements(name) or [name], Signal())
        for name, signal in self.options.outputs.items():
            with under_key(f"outputs.{name}"):
                signals |= self._each_element(name, signal)
                if signal.after is not None and signal.after >= self._stop:
                    raise sc.InputError(f"must be before the stop time, {self._stop:g}.", "after")
        if not signals:
            hints = (fmu.hint(n, []) for n in fmu.named("output") if fmu.variables[n].shape)
            raise sc.InputError(
                f"the FMU has none that is read by default. {next(hints, '')} "
                "Name a variable: outputs.NAME = {}.".replace("  ", " "),
                "outputs",
            )
        return signals

    def _each_element(self, name: str, signal: Signal) -> dict[str, Signal]:
        """Return the output itself, or one output for each element if it reads an array."""
        source = signal.variable or name
        elements = self._fmu.elements(source) or [source]
        for owner in {self._fmu.readable(element).owner for element in elements}:
            if not self._can_record(owner):
                limit = f"the limit of {_MAX_ARRAY_READINGS:,} values"
                raise sc.InputError(f"reading {owner} at every step passes {limit}. Raise `step`.")
        return {
            name + element.removeprefix(source): signal.model_copy(update={"variable": element})
            for element in elements
        }

    def _can_record(self, name: str) -> bool:
        steps = (self._stop - self._start) / self._step
        return self._fmu.variables[name].size * steps <= _MAX_ARRAY_READINGS

    def _check_input(self, name: str) -> None:
        found = self._fmu.find(name)
        if not found or found.variable.causality != "input":
            hint = self._fmu.hint(name, self._fmu.named("input"))
            raise sc.InputError(f"the FMU has no such input. {hint}")
        if found.variable.kind is str:
            raise sc.InputError("is text. Give it one value under [parameters].")
        others = set(self._fmu.elements(found.owner)).difference(self.options.inputs)
        if others and found.variable.start is None:
            raise sc.InputError(f"its array has no start values. Give {min(others)} too.")

    def _refuse_resizing(self, name: str, space: Mapping[str, Any]) -> None:
        """Refuse a change in the size of a used array, since FMPy keeps its initial shape."""
        fmu = self._fmu
        if space[name].extremes == (fmu.settable(name).start,):
            return
        used = [*map(fmu.find, [*space, *self.options.inputs]), *self._sources.values()]
        for found in used:
            if found and name in found.variable.sized_by:
                raise sc.InputError(
                    f"sets the size of the array {found.owner}, which cannot change here. "
                    "Export the FMU with the size that you need."
                )

    def _find_seed(self) -> str | None:
        """Return the name of the parameter that takes the seed, if there is one."""
        has_own = "seed" in self._fmu.named("parameter") and self._fmu.find("seed")
        named = self.options.seed_parameter
        name = "seed" if has_own and named is None else named or None
        with under_key("seed_parameter"):
            if name and self._fmu.settable(name).kind not in (int, float):
                raise sc.InputError(f"{name!r} is no number, so it cannot hold a seed.")
        return name

    def _seed_value(self, run: sc.Run) -> dict[str, int]:
        """Return the seed's parameter with the run's seed, wrapped into the variable's bounds."""
        if self._seed is None:
            return {}
        variable = self._fmu.settable(self._seed)
        low, high = max(1, math.ceil(variable.low or 1)), int(variable.high or 2**31 - 1)
        return {self._seed: low + (run.seed - 1) % max(1, high - low + 1)}

    def _find_ranges(self) -> dict[str, object]:
        """Return the parameters that take their range from the FMU."""
        fmu = self._fmu
        if self.options.vary is None:
            own = ((n, v) for n in fmu.named("parameter") if not (v := fmu.variables[n]).shape)
            numbers = {n: v for n, v in own if v.is_settable and not v.choices and n != self._seed}
            return {name: found for name, v in numbers.items() if (found := v.parameter())}
        names = (name for listed in self.options.vary for name in fmu.elements(listed) or [listed])
        ranges = {name: fmu.settable(name).parameter() for name in names}
        for name in (name for name, found in ranges.items() if found is None):
            raise sc.InputError(f"{name!r} lacks a bound. Give its range under [parameters].")
        return ranges

    def _inputs(self, values: Params) -> dict[str, list[float]]:
        """Return the study's inputs, with the other elements of their arrays held constant."""
        inputs, fmu = dict(self.options.inputs), self._fmu
        for owner in {found.owner for found in map(fmu.find, inputs.keys() - {"time"}) if found}:
            for name in (name for name in fmu.elements(owner) if name not in inputs):
                value = values[name] if name in values else fmu.settable(name).start
                inputs[name] = [value] * len(inputs["time"])
        return inputs
