"""Reading measures off a running net: up to a horizon, or until they are known well enough."""

import math
from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
import simpy

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_adapters.petri.engine.game import Game, OutOfFirings
from simcouple_adapters.petri.language.measures import ELAPSED

Process = Generator[simpy.Event, None, Any]

BATCHES = 32

_CELLS = 1280
_FIRINGS_FOR_A_CELL = 8
_FIRST_LOOK = 20_000
_LOOK_AGAIN_AFTER = 1.2
_TRUST_A_CONSTANT = 100_000
_TRUST_A_TREND = 1_000_000


class Gauges:
    """The wanted measures, as functions of what the rewards have earned."""

    def __init__(self, game: Game, names: list[str]) -> None:
        self.game = game
        self.names = names
        self.measures = measures = game.structure.measures.by_name
        needed = set(names).union(*(measures[name].uses for name in names))
        compile = game.state.compile
        self._formulas = {n: compile(m.formula) for n, m in measures.items() if n in needed}
        self._undefined_rewards: list[int] = []

    def totals(self, time: float) -> list[float]:
        return [total(time) for total in self.game.totals.values()]

    def values(self, earned: Array, elapsed: float) -> dict[str, float]:
        known: dict[Any, float] = dict(zip(self.game.totals, earned.tolist(), strict=True))
        known[ELAPSED] = elapsed
        for name, formula in self._formulas.items():
            known[name] = float(formula(known))
        return {name: known[name] for name in self.names}

    def checked(self, earned: Array, elapsed: float) -> dict[str, float]:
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
        values = self.checked(mean, 1.0)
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
        return {name: cells for name, cells in series.items() if np.isfinite(cells).all()}

    def resting_on(self, column: int) -> str:
        reward = list(self.game.totals)[column]
        return next(name for name in self.names if reward in self.measures[name].rewards)

    def rates(self, totals: list[list[float]], width: float) -> Array:
        """From totals at equal distances; without rounding noise, so that a constant is one."""
        with np.errstate(invalid="ignore"):
            rates: Array = np.diff(totals, axis=0) / width
        self.checked(np.array(totals[-1]), width * len(rates))
        self._undefined_rewards = np.flatnonzero(~np.isfinite(rates).all(axis=0)).tolist()
        rates[:, self._undefined_rewards] = 0
        digit = 10.0 ** np.floor(np.log10(np.abs(rates).max(axis=0) + 1e-290) - 9)
        return np.where(np.ptp(rates, axis=0) < digit, _rounded(rates[0]), rates)


def _rounded(row: Array) -> Array:
    return np.array([float(f"{value:.12g}") for value in row])


def until_horizon(
    env: simpy.Environment, gauges: Gauges, warm_up: float, horizon: float, points: int | None
) -> dict[str, Any]:
    """Each measure at the horizon, or as a series of what it would be at earlier ones."""
    times = np.linspace(warm_up, horizon, (points or _CELLS // 2) + 1).tolist()
    totals: list[list[float]] = []
    readings: list[dict[str, float]] = []

    def sample() -> Process:
        for time in times:
            yield env.timeout(max(0.0, time - env.now))
            # At time 0, what the first immediate firings earn is part of the run.
            totals.append(gauges.totals(time) if time else [0.0] * len(gauges.game.totals))
            if time > warm_up and (points or time == horizon):
                readings.append(gauges.checked(np.subtract(totals[-1], totals[0]), time - warm_up))

    try:
        env.run(env.process(sample()))
    except OutOfFirings:
        raise sc.SimulationError(
            f"max_firings was reached at time {gauges.game.state.now:g}, before the horizon"
        ) from None
    if points:
        defined = (n for n in gauges.names if all(n in reading for reading in readings))
        return {n: sc.Series(times[1:], [reading[n] for reading in readings]) for n in defined}
    return _with_errors(readings[-1], gauges, gauges.rates(totals, times[1] - times[0]))


def _with_errors(values: Mapping[str, float], gauges: Gauges, rates: Array) -> dict[str, Any]:
    """One run says how sure an average is only if its batches are independent."""
    outputs: dict[str, Any] = dict(values)
    for name, series in gauges.series(rates).items():
        if name in values and not gauges.measures[name].needs_horizon and _is_decorrelated(series):
            outputs[name] = sc.Estimate(values[name], _estimate(series).error)
    return outputs


def _estimate(series: Array) -> sc.Estimate:
    """With the largest error of three batch sizes, or a run would end when one is low by luck."""
    counts = (n for n in (BATCHES, 2 * BATCHES, 4 * BATCHES) if n <= len(series))
    return max((sc.batch_means(series, n) for n in counts), key=lambda estimate: estimate.error)


def _is_decorrelated(series: Array) -> bool:
    """Judged on batches of a quarter the length, where it can be measured more exactly."""
    return len(series) >= 4 * BATCHES and sc.batch_correlation(series, 4 * BATCHES) < 0.4


class Precision:
    """How far an interval may reach: a share of the value, or an amount."""

    def __init__(self, share: float, amount: float, confidence: float) -> None:
        from scipy.special import stdtrit

        self.share = share
        self._amount = amount
        self._t = float(stdtrit(BATCHES - 1, (1 + confidence) / 2))

    def is_met_by(self, estimate: sc.Estimate) -> bool:
        return self._t * estimate.error <= max(self.share * abs(estimate.value), self._amount)


class SteadyState:
    """Runs until every measure's interval is narrow enough, or the firings run out.

    It keeps a bounded number of equal cells of time, and doubles their width when they are full.
    """

    def __init__(self, gauges: Gauges, precision: Precision) -> None:
        self._gauges = gauges
        self._game = gauges.game
        self._precision = precision
        self._totals = [[0.0] * len(self._game.totals)]
        self._width = 0.0
        self._cut = 0

    def estimate(self, env: simpy.Environment) -> dict[str, sc.Estimate]:
        try:
            estimates: dict[str, sc.Estimate] = env.run(env.process(self._observe(env)))  # type: ignore[assignment]
        except OutOfFirings:
            estimates = self._at_the_cap()
        print(
            f"{self._game.firings:,} firings up to time {self._game.state.now:g}; "
            f"the warm-up ended at {self._cut * self._width:g}."
        )
        return estimates

    def _observe(self, env: simpy.Environment) -> Process:
        self._width = min(self._game.advance(0.0), 1e300) / 64
        next_look = _FIRST_LOOK
        while True:
            time = len(self._totals) * self._width
            yield env.timeout(max(0.0, time - env.now))
            self._totals.append(self._gauges.totals(time))
            cells, firings = len(self._totals) - 1, self._game.firings
            if cells % 2 == 0 and cells >= min(_CELLS, 8 + firings / _FIRINGS_FOR_A_CELL):
                self._totals, self._width = self._totals[::2], 2 * self._width
            if firings >= next_look and len(self._totals) > _CELLS // 4:
                next_look = int(firings * _LOOK_AGAIN_AFTER)
                if estimates := self._look():
                    return estimates

    def _look(self) -> dict[str, sc.Estimate] | None:
        rates = self._gauges.rates(self._totals, self._width)
        cuts = [sc.find_warm_up(column) for column in rates.T]
        if None in cuts:
            if self._game.firings >= _TRUST_A_TREND:
                self._refuse_trends(rates)
            return None
        self._cut = max(filter(None, cuts), default=0)
        estimates = {}
        for name, series in self._gauges.series(rates[self._cut :]).items():
            estimate = estimates[name] = _estimate(series)
            # A constant may only mean that a rare event has not come yet, or was cut off.
            is_early = self._game.firings < _TRUST_A_CONSTANT or self._cut > len(rates) / 10
            if (is_early and not np.ptp(series)) or not self._precision.is_met_by(estimate):
                return None
            if not _is_decorrelated(series):
                return None
        # So may a ratio of 0 to 0.
        is_whole = len(estimates) == len(self._gauges.names)
        return estimates if is_whole or self._game.firings >= _TRUST_A_CONSTANT else None

    def _at_the_cap(self) -> dict[str, sc.Estimate]:
        if len(self._totals) <= 4 * BATCHES:
            raise sc.SimulationError("max_firings is too few for an estimate. Raise it")
        rates = self._gauges.rates(self._totals, self._width)
        cuts = (sc.find_warm_up(column) for column in rates.T)
        self._cut = max((len(rates) // 2 if cut is None else cut for cut in cuts), default=0)
        estimates = {}
        for name, series in self._gauges.series(rates[self._cut :]).items():
            if sc.batch_correlation(series, BATCHES) > 0.5:
                raise self._no_steady_state(name, "is still wandering")
            estimates[name] = _estimate(series)
            if not self._precision.is_met_by(estimates[name]):
                print(f"max_firings came before {name} was known to {self._precision.share:.2%}.")
        return estimates

    def _refuse_trends(self, rates: Array) -> None:
        steps = np.diff([part.mean(axis=0) for part in np.array_split(rates, 12)], axis=0)
        for column in np.flatnonzero((steps > 0).all(axis=0) | (steps < 0).all(axis=0)):
            how = "keeps rising" if steps[0, column] > 0 else "keeps falling"
            raise self._no_steady_state(self._gauges.resting_on(int(column)), how)

    def _no_steady_state(self, name: str, how: str) -> sc.SimulationError:
        return sc.SimulationError(
            f"the measure {name} {how}, so it seems to have no steady state. Set a horizon"
        )
