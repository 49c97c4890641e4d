"""The test of whether a parameter has no effect, from a study's own trials.

Designs that differ in one parameter alone settle the question. Where there are none, a parameter is
called inert if a smooth regression on the others predicts the outputs closely without it.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from simcouple.interfaces.trial import Trial, point_key
from simcouple.problem.parameters import Choice, Ordered, Parameter
from simcouple.problem.problem import Problem
from simcouple.problem.space import Space

Matrix = NDArray[np.float64]

_FEWEST_TRIALS = 12
_MOST_COMPARED, _MOST_PARAMETERS = 2000, 50
_MOST_TRIALS, _MOST_COLUMNS, _MOST_OUTPUTS = 120, 24, 20
"""Limits for the regression. Like those above, they keep its time to a fraction of a second."""
_FEWEST_GROUPS = 3
_LENGTHS = (0.0, 0.25, 0.4, 0.6, 1.0, 1.5)
"""The Gaussian kernel's length scales, as shares of the unit cube's diagonal. 0 means a spline."""
_ERROR, _ROUNDING = 0.01, 1e-7
"""The share of an output's spread that the other parameters may leave unexplained."""
_NOISY_ERROR, _NOISY_EFFECT = 0.5, 0.08
"""That share for a noisy model, and the largest effect that may remain hidden in the noise."""


class Inert(NamedTuple):
    """A parameter that has shown no effect.

    The other parameters predict each needed output within these `errors`, at nine in ten designs.
    `errors` is empty if designs that differ only in this parameter gave equal outputs.
    """

    name: str
    errors: dict[str, float]

    def describe(self) -> str:
        closeness = ", ".join(f"{name} to about {size:.1g}" for name, size in self.errors.items())
        evidence = (
            f"the other parameters alone predict {closeness}"
            if self.errors
            else "designs that differ only in it gave the same outputs"
        )
        return (
            f"The parameter {self.name} has shown no effect so far: {evidence}. "
            "`simcouple check` tests whether it reaches the model."
        )


def inert_parameters(problem: Problem, trials: Sequence[Trial]) -> list[Inert]:
    """Return the parameters that show no effect in the first simulated trial of each design."""
    firsts: dict[Hashable, Trial] = {}
    for trial in trials[:_MOST_COMPARED]:
        if trial.is_comparable and not trial.approximated:
            firsts.setdefault(point_key(trial.params), trial)
    designs = list(firsts.values())
    if not 2 <= problem.space.dimension <= _MOST_PARAMETERS or len(designs) < 2 * _FEWEST_GROUPS:
        return []
    found: dict[str, Inert] = {}
    for names in _by_condition(problem.space).values():
        active = [trial for trial in designs if problem.space.is_active(names[0], trial.params)]
        verdicts = {name: _by_pairs(problem, active, name) for name in names}
        found |= {name: Inert(name, {}) for name, is_inert in verdicts.items() if is_inert}
        if open_names := [name for name, is_inert in verdicts.items() if is_inert is None]:
            with threadpool_limits(1):  # The matrices are small, and the workers need the cores.
                found |= {each.name: each for each in _by_regression(problem, active, open_names)}
    return list(found.values())


def _by_condition(space: Space) -> dict[str | None, list[str]]:
    """Group the parameters by their `when`, since only designs where one is active can judge it.

    Those that may switch others on are left out: the others' values give them away.
    """
    is_conditional = any(parameter.when for parameter in space.values())
    used = {name for formula in space.formulas() for name in formula.names if is_conditional}
    groups: dict[str | None, list[str]] = {}
    for name, parameter in space.free.items():
        if not used & {name, name.partition("[")[0]}:
            groups.setdefault(parameter.when, []).append(name)
    return groups


def _by_pairs(problem: Problem, designs: list[Trial], name: str) -> bool | None:
    """Return whether designs that differ only in this parameter show it to be inert.

    Return None if there are too few such designs to tell.
    """
    parameter, others = problem.space[name], [n for n in problem.space.free if n != name]
    if problem.stochastic:
        return None
    by_others: dict[Hashable, list[Trial]] = {}
    for trial in designs:
        by_others.setdefault(tuple(trial.params[other] for other in others), []).append(trial)
    groups = [group for group in by_others.values() if len(group) > 1]
    if any(trial.outputs != group[0].outputs for group in groups for trial in group):
        return False
    paired = [trial for group in groups for trial in group]
    # A grid begins in one corner, and a parameter may matter only with one choice of another.
    is_covered = all(_covers(problem.space[n], [t.params[n] for t in paired]) for n in others)
    is_varied = _covers(parameter, [trial.params[name] for trial in paired])
    has_moved = any(trial.outputs != paired[0].outputs for trial in paired)
    return (len(groups) >= _FEWEST_GROUPS and is_covered and is_varied and has_moved) or None


def _covers(parameter: Parameter, values: list[object]) -> bool:
    """Return whether the values include all choices, or span half of the range."""
    if isinstance(parameter, Choice):
        return len(set(values)) == parameter.count
    positions = [parameter.to_unit(value) for value in values]
    return bool(positions) and max(positions) - min(positions) >= 0.5


def _by_regression(problem: Problem, designs: list[Trial], names: list[str]) -> Iterator[Inert]:
    """Yield the inert parameters among `names`, by backward elimination.

    The parameters that only worsen the prediction are left out. Then each one whose trend is
    significant is taken back.
    """
    free = problem.space.free
    width = sum((p.count or 0) - 1 if _is_unordered(p) else 1 for p in free.values())
    if width > _MOST_COLUMNS or len(designs) < max(_FEWEST_TRIALS, 5 * width):
        return
    # Half from the beginning, which fills the space, and half from where the search has gone.
    half = _MOST_TRIALS // 2
    data = _Data(problem, designs[:half] + designs[half:][-half:])
    if not data.needed:
        return
    limit = max(data.best_fit([]).error, _ROUNDING)
    suspects = [name for name in names if data.best_fit([name]).error < limit]
    while 0 < len(suspects) < len(free):
        fit = data.best_fit(suspects)
        significance = {name: data.significance(fit, name) for name in suspects}
        if significance[strongest := max(suspects, key=significance.__getitem__)] <= 1:
            if fit.error <= (_NOISY_ERROR if problem.stochastic else _ERROR):
                errors = data.errors(fit)
                yield from (Inert(name, errors) for name in suspects if data.rules_out(fit, name))
            return
        suspects.remove(strongest)


class _Fit(NamedTuple):
    """A Gaussian process regression with a polynomial trend, on some of the parameters.

    `precision` has shape (designs, designs), and `freedom` counts the degrees of freedom. `error`
    is the largest leave-one-out error of a needed output, divided by that output's spread.
    """

    precision: Matrix
    freedom: int
    error: float


class _Data:
    """The regression's data: the designs in the unit cube, and their standardized outputs.

    The `needed` outputs, which are the objectives and the constrained ones, come first.
    """

    def __init__(self, problem: Problem, designs: list[Trial]) -> None:
        self._problem, self._designs = problem, designs
        self._inputs = {
            name: _columns(parameter, [trial.params[name] for trial in designs])
            for name, parameter in problem.space.free.items()
        }
        goals = [*(goal.name for goal in problem.objectives), *(c.name for c in problem.limits)]
        shared = [name for name in designs[0].outputs if all(name in t.outputs for t in designs)]
        names = [*dict.fromkeys([*goals, *shared])][: len(goals) + _MOST_OUTPUTS]
        values = np.array([[t.outputs[name] for name in names] for t in designs])
        values = values.clip(-1e150, 1e150)
        varies = np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0) + 1e-150
        values = values[:, varies]
        # A few huge values must not make a poor prediction look close.
        low, high = np.quantile(values[:_FEWEST_TRIALS], [0.25, 0.75], axis=0)
        self._spreads = (high - low).clip(1e-6 * values.std(axis=0), values.std(axis=0))
        self._outputs = (values - values.mean(axis=0)) / self._spreads
        moving = [name for name, moves in zip(names, varies, strict=True) if moves]
        self.needed = [name for name in moving if name in goals or not problem.objectives]

    def best_fit(self, without: list[str]) -> _Fit:
        """Return the fit `without` these parameters whose kernel gives the smallest error."""
        x = np.hstack([columns for name, columns in self._inputs.items() if name not in without])
        distances, contrasts = np.square(x[:, None] - x[None]).mean(axis=2), _contrasts(x)
        nugget = (0.03 if self._problem.stochastic else 1e-9) * np.eye(len(x))
        fits = []
        for length in _LENGTHS:
            kernel = nugget + (np.exp(-distances / length**2) if length else distances**1.5)
            precision = contrasts @ np.linalg.solve(contrasts.T @ kernel @ contrasts, contrasts.T)
            error = _leave_one_out(precision, self._outputs[:, : len(self.needed)]).max()
            fits.append(_Fit(precision, contrasts.shape[1], float(error)))
        return min(fits, key=lambda fit: fit.error)

    def errors(self, fit: _Fit) -> dict[str, float]:
        errors = _leave_one_out(fit.precision, self._outputs) * self._spreads
        return dict(zip(self.needed, errors.tolist(), strict=False))

    def significance(self, fit: _Fit, name: str) -> float:
        """Return a ratio that is above 1 if an F-test at about 1% finds a trend in some output."""
        explained, variance, terms = self._trend(fit, name)
        critical = (np.sqrt(terms) + 1.8) ** 2
        return float((explained / (critical * np.maximum(variance, 1e-16))).max())

    def rules_out(self, fit: _Fit, name: str) -> bool:
        """Return whether the designs could have shown an effect of this parameter.

        For that it must have been varied widely, and independently of the others.
        """
        parameter, columns = self._problem.space[name], self._inputs[name]
        if not _covers(parameter, [trial.params[name] for trial in self._designs]):
            return False
        if _leave_one_out(fit.precision, columns).min() < 0.15:
            return False
        _, variance, _ = self._trend(fit, name)
        information = np.einsum("ij,ij->j", columns, fit.precision @ columns).min()
        return bool(2 * np.sqrt(variance[: len(self.needed)].max() / information) < _NOISY_EFFECT)

    def _trend(self, fit: _Fit, name: str) -> tuple[Matrix, Matrix, int]:
        """Fit a quadratic in one parameter to what the regression leaves unexplained.

        Return each output's explained sum of squares and residual variance, and the number of
        terms.
        """
        columns = self._inputs[name]
        terms = np.hstack([columns, columns**2]) if columns.shape[1] == 1 else columns
        weighted = fit.precision @ terms
        moments = weighted.T @ self._outputs
        slopes, _, rank, _ = np.linalg.lstsq(terms.T @ weighted, moments, rcond=1e-10)
        explained = np.einsum("ij,ij->j", slopes, moments)
        total = np.einsum("ij,ij->j", self._outputs, fit.precision @ self._outputs)
        return explained, np.abs(total - explained) / max(1, fit.freedom - rank), max(1, int(rank))


def _columns(parameter: Parameter, values: list[object]) -> Matrix:
    """Return a parameter's centred columns: its position, or indicators of all choices but one."""
    if isinstance(parameter, Choice) and _is_unordered(parameter):
        return np.array([[(v == c) - 0.5 for c in parameter.choices[1:]] for v in values])
    return np.array([[parameter.to_unit(value) - 0.5] for value in values])


def _is_unordered(parameter: Parameter) -> bool:
    return isinstance(parameter, Choice) and not isinstance(parameter, Ordered)


def _contrasts(x: Matrix) -> Matrix:
    """Return an orthonormal basis of the residuals of a polynomial trend.

    The trend gets squares and then products, as long as it has at most one term for two designs.
    """
    one, other = np.triu_indices(x.shape[1], 1)
    terms = np.hstack([np.ones((len(x), 1)), x])
    for more in (x**2, x[:, one] * x[:, other]):
        if 2 * (terms.shape[1] + more.shape[1]) <= len(x):
            terms = np.hstack([terms, more])
    basis, sizes, _ = np.linalg.svd(terms)
    return np.asarray(basis[:, np.count_nonzero(sizes > 1e-9 * sizes[0]) :])


def _leave_one_out(precision: Matrix, values: Matrix) -> Matrix:
    """Return the 90% quantile of the leave-one-out errors for each column of `values`.

    The largest errors are ignored because they are mostly at corners, which must be extrapolated.
    """
    residuals = precision @ values / np.maximum(precision.diagonal(), 1e-12)[:, None]
    return np.asarray(np.quantile(np.abs(residuals), 0.9, axis=0))
