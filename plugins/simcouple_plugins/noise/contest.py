"""Which point is the best, how likely that is, and whose runs would settle it."""

from dataclasses import replace

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array
from simcouple_plugins.noise import ocba
from simcouple_plugins.noise.belief import draw_means
from simcouple_plugins.noise.field import at_most, hopeful_points
from simcouple_plugins.noise.sample import Sample, grain_of, losses_of
from simcouple_plugins.noise.tally import Point, Tally
from simcouple_plugins.surrogates.kriging import Kriging
from simcouple_plugins.threads import one_thread

USUAL_CONFIDENCE = 0.95

_FINAL_DRAWS = 10_000
_MOST_POINTS, _MOST_RIVALS = 250, 8
_LIKELY_FEASIBLE = 0.9
_LEAST_FREEDOM = 3


def final_verdict(
    tally: Tally, winner: Point | None, indifference: float, confidence: float | None = None
) -> sc.Verdict:
    """On the given winner, or on the likeliest. The same runs always get the same verdict."""
    judge = Judge(tally.problem)
    points = tally.usable() + ([winner] if winner and not winner.is_usable else [])
    contest = judge.contest(points, _FINAL_DRAWS, keep=winner)
    verdict = contest.verdict(
        winner or contest.leader, indifference, confidence or USUAL_CONFIDENCE
    )
    return replace(verdict, is_goal=confidence is not None)


class Judge:
    """Keeps the models that give each output's length scales, which are then quick to fit again."""

    def __init__(self, problem: sc.Problem) -> None:
        self.problem = problem
        self._rng = np.random.default_rng(0)
        self._models: dict[str, Kriging] = {}

    def contest(self, points: list[Point], draws: int, keep: Point | None = None) -> "Contest":
        name = points[0].objective
        with one_thread():
            hopeful = hopeful_points(points)
            field = at_most(hopeful, _MOST_POINTS)
            field += [keep] if keep and keep not in field else []
            sample, means = self.draw(field, name, draws, points)
            feasible = np.ones(means.shape, dtype=bool)
            for limit in self.problem.limits:
                values = (
                    means if limit.name == name else self.draw(field, limit.name, draws, points)[1]
                )
                low, high = limit.bounds
                feasible &= (low <= values) & (values <= high)
        among = len(points) - len(set(hopeful) - set(field))
        return Contest(field, sample, losses_of(self.problem, means), feasible, among)

    def draw(
        self, field: list[Point], name: str, draws: int, everyone: list[Point]
    ) -> tuple[Sample, Array]:
        """An output's sample, and draws of its true means."""
        sample, space = Sample(field, name, grain=grain_of(everyone, name)), self.problem.space
        if (sample.freedom and not sample.covariance.any()) or not space.dimension:
            return sample, draw_means(sample, np.zeros((len(field), 1)), draws, self._rng)
        if name not in self._models:
            self._models[name] = Kriging().attach(space, self._rng)
        model, x = self._models[name], np.array([space.to_unit(point.params) for point in field])
        is_known = sample.freedom >= _LEAST_FREEDOM
        model.fit(x, sample.means, sample.covariance.diagonal() if is_known else None)
        if not sample.freedom:
            sample = Sample(field, name, guess=model.noise() ** 2)
        return sample, draw_means(sample, model.scaled(x), draws, self._rng)


class Contest:
    """`losses` and `feasible` have a row for each draw of the truth and a column for each point."""

    def __init__(
        self, points: list[Point], sample: Sample, losses: Array, feasible: Array, among: int
    ) -> None:
        self._points, self._sample, self._among = points, sample, among
        self._losses, self._feasible = losses, feasible.astype(bool)
        self._expected, self._chances = losses.mean(axis=0), feasible.mean(axis=0)
        eligible = self._chances >= _LIKELY_FEASIBLE * self._chances.max()
        self._leader = int(np.argmin(np.where(eligible, self._expected, np.inf)))
        if not self._chances.any():
            self._leader = min(range(len(points)), key=lambda index: points[index].badness)
        self.leader = points[self._leader]

    def chance_of(self, point: Point) -> float:
        """That it meets the constraints."""
        return float(self._chances[self._points.index(point)]) if point in self._points else 0.0

    def verdict(self, winner: Point, indifference: float, confidence: float) -> sc.Verdict:
        if self._sample.freedom < _LEAST_FREEDOM or self._among < 2:
            return sc.Verdict(winner.params, None, self._among, indifference, confidence)
        at = self._points.index(winner)
        best = np.where(self._feasible, self._losses, np.inf).min(axis=1)
        behind = np.where(self._feasible[:, at], self._losses[:, at] - best, np.inf)
        margin = float(np.quantile(behind, confidence, method="higher"))
        pcs = float(np.mean(behind <= indifference))
        stated = margin if np.isfinite(margin) else None
        claims = (pcs, self._among, indifference, confidence, stated, self.chance_of(winner))
        return sc.Verdict(winner.params, *claims)

    def allocate(self, runs: int, indifference: float) -> list[Point]:
        """Among the leader and those likeliest to beat it."""
        lead = self._losses[:, [self._leader]] - self._losses
        threat = ((lead - indifference).clip(0) * self._feasible).mean(axis=0)
        threat[self._leader] = np.inf
        field = np.lexsort((self._expected, -threat))[:_MOST_RIVALS]
        field = field[: max(2, np.count_nonzero(threat[field]))]
        gaps = np.abs(self._expected[field] - self._expected[self._leader]) + indifference
        variances = self._sample.variances[field]
        # A rival that looks better may not be feasible, which only its own runs can show.
        is_doubtful = (self._chances[field] > 0.02) & (self._chances[field] < 0.98)
        wanted = ocba.shares(gaps, variances, 0) + is_doubtful / max(1, is_doubtful.sum())
        counts = np.array([self._points[index].count for index in field])
        return [self._points[field[n]] for n in ocba.allocate(wanted / wanted.sum(), counts, runs)]
