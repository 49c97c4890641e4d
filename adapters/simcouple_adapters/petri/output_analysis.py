"""Estimates of a net's reward measures: transient up to a horizon, or in the steady state."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
from simpy import Environment, Event

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.petri.engine.event_loop import Engine, FiringLimitReached
from simcouple_adapters.petri.language.measures import ELAPSED

Process = Generator[Event, None, Any]

BATCHES = 32
"""The smallest number of batch means. Fewer are less correlated, but widen the interval."""

_MAX_INTERVALS = 1280
"""The most time intervals to keep. More locate the warm-up better, and cost time in each check."""
_FIRINGS_PER_INTERVAL = 8
"""Early in a run, intervals are merged until they hold about this many firings."""
_FIRST_CHECK = 20_000
"""The firings before the first check of the precision. An earlier one could pass by luck."""
_CHECK_GROWTH = 1.2
"""The run grows by this factor between checks, which trades their cost against overshooting."""
_CONSTANT_FIRINGS = 100_000
"""The firings before a constant measure is accepted. More would notice rarer events."""
_TREND_FIRINGS = 1_000_000
"""The firings before a steady trend fails the run. More would allow a longer warm-up."""


class MeasureReader:
    """Computes the requested measures from the rewards that an engine has accumulated."""

    def __init__(self, engine: Engine, names: list[str]) -> None:
        self.engine = engine
        self.names = names
        self.measures = measures = engine.net.measures.by_name
        needed = set(names).union(*(measures[name].uses for name in names))
        compile = engine.state.compile
        self._formulas = {n: compile(m.formula) for n, m in measures.items() if n in needed}
        self._undefined_rewards: list[int] = []

    def totals(self, time: float) -> list[float]:
        """Return each reward's total up to `time`."""
        return [total(time) for total in self.engine.totals.values()]

    def values(self, earned: Array, elapsed: float) -> dict[str, float]:
        """Return the measures, given the totals that the rewards `earned` in the `elapsed` time."""
        known: dict[Any, float] = dict(zip(self.engine.totals, earned.tolist(), strict=True))
        known[ELAPSED] = elapsed
        for name, formula in self._formulas.items():
            known[name] = float(formula(known))
        return {name: known[name] for name in self.names}

    def defined_values(self, earned: Array, elapsed: float) -> dict[str, float]:
        """Return the measures that are finite, and fail the run if none is."""
        values = {n: v for n, v in self.values(earned, elapsed).items() if math.isfinite(v)}
        if not values:
            raise sc.SimulationError(
                f"the measure {self.names[0]} is undefined: look for a division by 0"
            )
        return values

    def series(self, rates: Array) -> dict[str, Array]:
        """Return each measure for each time interval, from `rates` of shape (intervals, rewards).

        A formula over averages is linearized around them (the delta method), so that batch means
        give its standard error.
        """
        mean = rates.mean(axis=0)
        mean[self._undefined_rewards] = math.nan
        values = self.defined_values(mean, 1.0)
        series = {name: np.full(len(rates), value) for name, value in values.items()}
        for column, spread in enumerate(np.ptp(rates, axis=0)):
            if spread:
                step = np.zeros(len(mean))
                step[column] = 1e-5 * (abs(mean[column]) or spread)
                above, below = (self.values(mean + sign * step, 1.0) for sign in (1, -1))
                deviations = (rates[:, column] - mean[column]) / (2 * step[column])
                for name in series:
                    if slope := above[name] - below[name]:
                        series[name] += slope * deviations
        return {name: values for name, values in series.items() if np.isfinite(values).all()}

    def measure_using(self, column: int) -> str:
        """Return the name of a measure that depends on the reward in this column."""
        reward = list(self.engine.totals)[column]
        return next(name for name in self.names if reward in self.measures[name].rewards)

    def rates(self, totals: list[list[float]], width: float) -> Array:
        """Return the reward rates in each interval, from totals sampled every `width` of time.

        Rounding noise is removed, so that a constant rate is exactly constant.
        """
        with np.errstate(invalid="ignore"):
            rates: Array = np.diff(totals, axis=0) / width
        self.defined_values(np.array(totals[-1]), width * len(rates))
        self._undefined_rewards = np.flatnonzero(~np.isfinite(rates).all(axis=0)).tolist()
        rates[:, self._undefined_rewards] = 0
        digit = 10.0 ** np.floor(np.log10(np.abs(rates).max(axis=0) + 1e-290) - 9)
        rounded = [float(f"{value:.12g}") for value in rates[0]]
        return np.where(np.ptp(rates, axis=0) < digit, rounded, rates)


def estimate_transient(
    env: Environment, reader: MeasureReader, warm_up: float, horizon: float, points: int | None
) -> dict[str, Any]:
    """Simulate to the horizon, and return each measure's value there.

    With `points`, return a series instead: the values that this many earlier horizons would give.
    """
    times = np.linspace(warm_up, horizon, (points or _MAX_INTERVALS // 2) + 1).tolist()
    totals: list[list[float]] = []
    readings: list[dict[str, float]] = []

    def sample() -> Process:
        for time in times:
            yield env.timeout(max(0.0, time - env.now))
            # The rewards of immediate firings at time 0 count, so the totals start from zero.
            totals.append(reader.totals(time) if time else [0.0] * len(reader.engine.totals))
            if time > warm_up and (points or time == horizon):
                earned = np.subtract(totals[-1], totals[0])
                readings.append(reader.defined_values(earned, time - warm_up))

    try:
        env.run(env.process(sample()))
    except FiringLimitReached:
        raise sc.SimulationError(
            f"max_firings was reached at time {reader.engine.state.now:g}, before the horizon"
        ) from None
    if points:
        defined = (n for n in reader.names if all(n in reading for reading in readings))
        return {n: sc.Series(times[1:], [reading[n] for reading in readings]) for n in defined}
    outputs: dict[str, Any] = dict(readings[-1])
    for name, series in reader.series(reader.rates(totals, times[1] - times[0])).items():
        # One run gives a valid standard error only if its batch means are uncorrelated.
        if name in outputs and not reader.measures[name].needs_horizon and _is_decorrelated(series):
            outputs[name] = sc.Estimate(outputs[name], _estimate(series).error)
    return outputs


def _estimate(series: Array) -> sc.Estimate:
    """Return the batch means estimate with the largest standard error of three batch sizes.

    With a single size, a run would tend to stop just when its error is low by luck.
    """
    counts = (n for n in (BATCHES, 2 * BATCHES, 4 * BATCHES) if n <= len(series))
    return max((sc.batch_means(series, n) for n in counts), key=lambda estimate: estimate.error)


def _is_decorrelated(series: Array) -> bool:
    """Return whether the batch means are nearly uncorrelated.

    The test uses four times as many batches, whose correlation can be estimated more precisely.
    """
    return len(series) >= 4 * BATCHES and sc.batch_correlation(series, 4 * BATCHES) < 0.4


class SteadyStateEstimator:
    """Runs a net until each confidence interval is narrow enough, or `max_firings` is reached.

    The initial transient is truncated by MSER-5 (White, 1997), and the errors come from batch
    means. The rewards are kept for a bounded number of equal time intervals, which are merged in
    pairs when there are too many.
    """

    def __init__(
        self, reader: MeasureReader, precision: float, tolerance: float, confidence: float
    ) -> None:
        from scipy.special import stdtrit  # A run with a horizon need not import SciPy.

        self._reader = reader
        self._engine = reader.engine
        self._precision, self._tolerance = precision, tolerance
        self._t_quantile = float(stdtrit(BATCHES - 1, (1 + confidence) / 2))
        self._totals = [[0.0] * len(self._engine.totals)]
        self._width = 0.0
        self._warm_up = 0

    def estimate(self, env: Environment) -> dict[str, sc.Estimate]:
        """Run the simulation, and return the steady-state estimate of each measure."""
        try:
            estimates: dict[str, sc.Estimate] = env.run(env.process(self._sample(env)))  # type: ignore[assignment]
        except FiringLimitReached:
            estimates = self._estimate_at_limit()
        print(
            f"{self._engine.firings:,} firings up to time {self._engine.state.now:g}; "
            f"the warm-up ended at {self._warm_up * self._width:g}."
        )
        return estimates

    def _sample(self, env: Environment) -> Process:
        """Record the totals at the end of each interval, until the estimates are precise enough."""
        self._width = min(self._engine.advance(0.0), 1e300) / 64
        next_check = _FIRST_CHECK
        while True:
            time = len(self._totals) * self._width
            yield env.timeout(max(0.0, time - env.now))
            self._totals.append(self._reader.totals(time))
            intervals, firings = len(self._totals) - 1, self._engine.firings
            limit = min(_MAX_INTERVALS, 8 + firings / _FIRINGS_PER_INTERVAL)
            if intervals % 2 == 0 and intervals >= limit:
                self._totals, self._width = self._totals[::2], 2 * self._width
            if firings >= next_check and len(self._totals) > _MAX_INTERVALS // 4:
                next_check = int(firings * _CHECK_GROWTH)
                if estimates := self._estimate_if_precise():
                    return estimates

    def _estimate_if_precise(self) -> dict[str, sc.Estimate] | None:
        """Return the estimates if the run may stop now, and otherwise None."""
        rates = self._reader.rates(self._totals, self._width)
        cuts = [sc.find_warm_up(column) for column in rates.T]
        if None in cuts:
            if self._engine.firings >= _TREND_FIRINGS:
                self._refuse_trends(rates)
            return None
        self._warm_up = max(filter(None, cuts), default=0)
        estimates = {}
        for name, series in self._reader.series(rates[self._warm_up :]).items():
            estimate = estimates[name] = _estimate(series)
            # A measure may be constant only because a rare event is to come, or was truncated.
            is_early = self._engine.firings < _CONSTANT_FIRINGS or self._warm_up > len(rates) / 10
            is_suspect = is_early and not np.ptp(series)
            if is_suspect or not (self._is_precise(estimate) and _is_decorrelated(series)):
                return None
        # For the same reason, a measure may still be undefined.
        is_complete = len(estimates) == len(self._reader.names)
        return estimates if is_complete or self._engine.firings >= _CONSTANT_FIRINGS else None

    def _estimate_at_limit(self) -> dict[str, sc.Estimate]:
        """Return the estimates at `max_firings`, however precise. Fail if a measure drifts."""
        if len(self._totals) <= 4 * BATCHES:
            raise sc.SimulationError("max_firings is too few for an estimate. Raise it")
        rates = self._reader.rates(self._totals, self._width)
        cuts = (sc.find_warm_up(column) for column in rates.T)
        self._warm_up = max((len(rates) // 2 if cut is None else cut for cut in cuts), default=0)
        estimates = {}
        for name, series in self._reader.series(rates[self._warm_up :]).items():
            if sc.batch_correlation(series, BATCHES) > 0.5:
                raise self._no_steady_state(name, "has not settled")
            estimates[name] = _estimate(series)
            if not self._is_precise(estimates[name]):
                print(f"max_firings came before {name} was known to {self._precision:.2%}.")
        return estimates

    def _is_precise(self, estimate: sc.Estimate) -> bool:
        half_width = self._t_quantile * estimate.error
        return half_width <= max(self._precision * abs(estimate.value), self._tolerance)

    def _refuse_trends(self, rates: Array) -> None:
        """Fail the run if a reward rate rises throughout the run, or falls throughout."""
        steps = np.diff([part.mean(axis=0) for part in np.array_split(rates, 12)], axis=0)
        for column in np.flatnonzero((steps > 0).all(axis=0) | (steps < 0).all(axis=0)):
            how = "keeps rising" if steps[0, column] > 0 else "keeps falling"
            raise self._no_steady_state(self._reader.measure_using(int(column)), how)

    def _no_steady_state(self, name: str, how: str) -> sc.SimulationError:
        return sc.SimulationError(
            f"the measure {name} {how}, so it seems to have no steady state. Set a horizon"
        )
