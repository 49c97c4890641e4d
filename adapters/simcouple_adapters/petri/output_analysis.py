"""Reading measures off a running net: up to a horizon, or until they are known well enough."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.petri.engine.event_loop import Engine, FiringLimitReached
from simcouple_adapters.petri.language.measures import ELAPSED

Process = Generator[simpy.Event, None, Any]

BATCHES = 32

_MAX_INTERVALS = 1280
_FIRINGS_PER_INTERVAL = 8
_FIRST_CHECK = 20_000
_CHECK_GROWTH = 1.2
_CONSTANT_FIRINGS = 100_000
_TREND_FIRINGS = 1_000_000


class MeasureReader:
    """The wanted measures, as functions of what the rewards have earned."""

    def __init__(self, engine: Engine, names: list[str]) -> None:
        self.engine = engine
        self.names = names
        self.measures = measures = engine.net.measures.by_name
        needed = set(names).union(*(measures[name].uses for name in names))
        compile = engine.state.compile
        self._formulas = {n: compile(m.formula) for n, m in measures.items() if n in needed}
        self._undefined_rewards: list[int] = []

    def totals(self, time: float) -> list[float]:
        return [total(time) for total in self.engine.totals.values()]

    def values(self, earned: Array, elapsed: float) -> dict[str, float]:
        known: dict[Any, float] = dict(zip(self.engine.totals, earned.tolist(), strict=True))
        known[ELAPSED] = elapsed
        for name, formula in self._formulas.items():
            known[name] = float(formula(known))
        return {name: known[name] for name in self.names}

    def defined_values(self, earned: Array, elapsed: float) -> dict[str, float]:
        """The measures that are defined. The study decides whether it needs the others."""
        values = {n: v for n, v in self.values(earned, elapsed).items() if math.isfinite(v)}
        if not values:
            raise sc.SimulationError(
                f"the measure {self.names[0]} is undefined: look for a division by 0"
            )
        return values

    def series(self, rates: Array) -> dict[str, Array]:
        """Each measure, cell by cell, from the rewards' rates of shape (cells, rewards).

        A formula over averages is linearized around them, which gives its standard error.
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
        return {
            name: intervals for name, intervals in series.items() if np.isfinite(intervals).all()
        }

    def measure_using(self, column: int) -> str:
        reward = list(self.engine.totals)[column]
        return next(name for name in self.names if reward in self.measures[name].rewards)

    def rates(self, totals: list[list[float]], width: float) -> Array:
        """From totals at equal distances; without rounding noise, so that a constant is one."""
        with np.errstate(invalid="ignore"):
            rates: Array = np.diff(totals, axis=0) / width
        self.defined_values(np.array(totals[-1]), width * len(rates))
        self._undefined_rewards = np.flatnonzero(~np.isfinite(rates).all(axis=0)).tolist()
        rates[:, self._undefined_rewards] = 0
        digit = 10.0 ** np.floor(np.log10(np.abs(rates).max(axis=0) + 1e-290) - 9)
        rounded = [float(f"{value:.12g}") for value in rates[0]]
        return np.where(np.ptp(rates, axis=0) < digit, rounded, rates)


def estimate_transient(
    env: simpy.Environment,
    reader: MeasureReader,
    warm_up: float,
    horizon: float,
    points: int | None,
) -> dict[str, Any]:
    """Each measure at the horizon, or as a series of what it would be at earlier ones."""
    times = np.linspace(warm_up, horizon, (points or _MAX_INTERVALS // 2) + 1).tolist()
    totals: list[list[float]] = []
    readings: list[dict[str, float]] = []

    def sample() -> Process:
        for time in times:
            yield env.timeout(max(0.0, time - env.now))
            # At time 0, what the first immediate firings earn is part of the run.
            totals.append(reader.totals(time) if time else [0.0] * len(reader.engine.totals))
            if time > warm_up and (points or time == horizon):
                readings.append(
                    reader.defined_values(np.subtract(totals[-1], totals[0]), time - warm_up)
                )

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
    """With the largest error of three batch sizes, or a run would end when one is low by luck."""
    counts = (n for n in (BATCHES, 2 * BATCHES, 4 * BATCHES) if n <= len(series))
    return max((sc.batch_means(series, n) for n in counts), key=lambda estimate: estimate.error)


def _is_decorrelated(series: Array) -> bool:
    """Judged on batches of a quarter the length, where it can be measured more exactly."""
    return len(series) >= 4 * BATCHES and sc.batch_correlation(series, 4 * BATCHES) < 0.4


class SteadyStateEstimator:
    """Runs until every measure's interval is narrow enough, or the firings run out.

    It keeps a bounded number of equal cells of time, and doubles their width when they are full.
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

    def estimate(self, env: simpy.Environment) -> dict[str, sc.Estimate]:
        try:
            estimates: dict[str, sc.Estimate] = env.run(env.process(self._sample(env)))  # type: ignore[assignment]
        except FiringLimitReached:
            estimates = self._estimate_at_limit()
        print(
            f"{self._engine.firings:,} firings up to time {self._engine.state.now:g}; "
            f"the warm-up ended at {self._warm_up * self._width:g}."
        )
        return estimates

    def _sample(self, env: simpy.Environment) -> Process:
        self._width = min(self._engine.advance(0.0), 1e300) / 64
        next_check = _FIRST_CHECK
        while True:
            time = len(self._totals) * self._width
            yield env.timeout(max(0.0, time - env.now))
            self._totals.append(self._reader.totals(time))
            intervals, firings = len(self._totals) - 1, self._engine.firings
            if intervals % 2 == 0 and intervals >= min(
                _MAX_INTERVALS, 8 + firings / _FIRINGS_PER_INTERVAL
            ):
                self._totals, self._width = self._totals[::2], 2 * self._width
            if firings >= next_check and len(self._totals) > _MAX_INTERVALS // 4:
                next_check = int(firings * _CHECK_GROWTH)
                if estimates := self._estimate_if_precise():
                    return estimates

    def _estimate_if_precise(self) -> dict[str, sc.Estimate] | None:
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
            # A constant may only mean that a rare event has not come yet, or was cut off.
            is_early = self._engine.firings < _CONSTANT_FIRINGS or self._warm_up > len(rates) / 10
            is_suspect = is_early and not np.ptp(series)
            if is_suspect or not (self._is_precise(estimate) and _is_decorrelated(series)):
                return None
        # For the same reason, a measure may still be undefined.
        is_complete = len(estimates) == len(self._reader.names)
        return estimates if is_complete or self._engine.firings >= _CONSTANT_FIRINGS else None

    def _estimate_at_limit(self) -> dict[str, sc.Estimate]:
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
        steps = np.diff([part.mean(axis=0) for part in np.array_split(rates, 12)], axis=0)
        for column in np.flatnonzero((steps > 0).all(axis=0) | (steps < 0).all(axis=0)):
            how = "keeps rising" if steps[0, column] > 0 else "keeps falling"
            raise self._no_steady_state(self._reader.measure_using(int(column)), how)

    def _no_steady_state(self, name: str, how: str) -> sc.SimulationError:
        return sc.SimulationError(
            f"the measure {name} {how}, so it seems to have no steady state. Set a horizon"
        )
