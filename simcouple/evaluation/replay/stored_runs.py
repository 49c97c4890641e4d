"""The stored runs of a model that bear on one problem, grouped by design."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.trial import point_key
from simcouple.problem.cases import NO_CASE
from simcouple.problem.parameters import Choice, Parameter
from simcouple.problem.problem import Problem
from simcouple.problem.space import Params
from simcouple.problem.structured_parameters import Derived
from simcouple.stats.replications import average
from simcouple.storage.records import StoredRun

if TYPE_CHECKING:
    from simcouple.evaluation.replay.interpolation import Interpolator


class StoredRuns:
    """Stored runs by design: `runs[i]` are the replications of `points[i]`."""

    def __init__(self, results: Iterable[StoredRun], problem: Problem, case: str = NO_CASE) -> None:
        self._space = problem.space
        by_point: dict[Hashable, list[StoredRun]] = {}
        for result in results:
            if self._can_place(result.params):
                by_point.setdefault(point_key(result.params), []).append(result)
        self.runs = [
            runs for same in by_point.values() if (runs := replications(same, problem, case))
        ]
        self.points = [runs[0].params for runs in self.runs]
        outcomes = [run.outcome for runs in self.runs for run in runs]
        self._outputs = _in_all([outcome.outputs for outcome in outcomes])
        self._errors = _in_all([outcome.errors for outcome in outcomes])
        self.has_durations = any(outcome.duration for outcome in outcomes)

    @cached_property
    def surface(self) -> "Interpolator":
        from simcouple.evaluation.replay.interpolation import Interpolator

        return Interpolator(self._space, self.points, self._means)

    def means(self, index: int) -> dict[str, float]:
        return dict(zip(self._outputs, self._means[index].tolist(), strict=False))

    def interpolated(self, params: Params, noisy: tuple[int, Outcome] | None = None) -> Outcome:
        """Return the interpolated mean outcome at a design.

        `noisy` is another design's index and run. Its deviation from its mean is added as noise.
        """
        values = self.surface.interpolate(params)
        count = len(self._outputs)
        if noisy:
            values[:count] += np.subtract(self._row(noisy[1]), self._means[noisy[0]])[:count]
        *numbers, duration = values.tolist()
        outputs = dict(zip(self._outputs, numbers[:count], strict=True))
        errors = dict(zip(self._errors, numbers[count:], strict=True))
        return Outcome("ok", outputs, errors, duration=duration)

    @cached_property
    def _means(self) -> NDArray[np.float64]:
        rows = np.array([self._row(run.outcome) for runs in self.runs for run in runs])
        counts = np.array([len(runs) for runs in self.runs])
        means = np.add.reduceat(rows, counts.cumsum() - counts) / counts[:, None]
        for index in np.flatnonzero(counts > 1):  # Only stated errors make the weights unequal.
            outcomes = [run.outcome for run in self.runs[index]]
            for name in self._errors:
                values, errors = zip(
                    *((o.outputs[name], o.errors[name]) for o in outcomes), strict=True
                )
                means[index, self._outputs.index(name)] = average(values, errors).mean
        return np.asarray(means)

    def _row(self, outcome: Outcome) -> list[float]:
        outputs = [outcome.outputs[name] for name in self._outputs]
        return [*outputs, *(outcome.errors[name] for name in self._errors), outcome.duration]

    def _can_place(self, params: Params) -> bool:
        return params.keys() == self._space.keys() and all(
            _is_on_axis(params[name], parameter) for name, parameter in self._space.items()
        )


def replications(results: list[StoredRun], problem: Problem, case: str) -> list[StoredRun]:
    """Return one design's distinct runs that have the problem's outputs.

    Of two runs with the same seed, the later one counts.
    """
    usable = [result for result in results if not problem.run_lacks(case, result.outcome.outputs)]
    if not problem.stochastic or len(usable) == 1:
        return usable[-1:]
    distinct = {-run.id if run.seed is None else run.seed: run for run in usable}
    return [distinct[key] for key in sorted(distinct)]


def _is_on_axis(value: object, parameter: Parameter) -> bool:
    if isinstance(parameter, Derived):
        return True
    if parameter.count == 1:
        return value == parameter.typical
    if isinstance(parameter, Choice):
        return value in parameter.choices
    return isinstance(value, int | float) and (value > 0 or not getattr(parameter, "log", False))


def _in_all(tables: list[dict[str, float]]) -> list[str]:
    return [name for name in next(iter(tables), ()) if all(name in table for table in tables)]
