"""Newton-like steps to the minimum of a quadratic that is fitted within a trust region."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from simcouple.toolkit import Array
from simcouple_plugins.bayesian.trust_region import TrustRegion

_TRUSTED_ERROR = 0.1
"""The largest relative leave-one-out error at which a step is worth an evaluation."""


class Quadratics(NamedTuple):
    """Several quadratics, stacked along the last axis, with relative leave-one-out `errors`."""

    constant: Array
    slope: Array
    curvature: Array
    errors: Array

    def at(self, x: Array) -> Array:
        return np.asarray(self.constant + x @ (self.slope + x @ self.curvature / 2))

    def gradients(self, x: Array) -> Array:
        return np.asarray(self.slope + x @ self.curvature).T


def fit_quadratics(
    x: Array, y: Array, weights: Array, separable: bool, further: Array | None = None
) -> Quadratics:
    """Fit a quadratic to each column of `y` by weighted least squares.

    A `separable` one has no mixed terms. It may still curve along each `further` direction. If the
    points do not determine it, the solution with little curvature is taken.
    """
    dimension = x.shape[1]
    rows, columns = (np.arange(dimension),) * 2 if separable else np.triu_indices(dimension)
    features = np.hstack([np.ones((len(x), 1)), x, x[:, rows] * x[:, columns]])
    freedom = np.concatenate([np.full(dimension + 1, 100.0), np.where(rows == columns, 1, 0.7)])
    directions = np.empty((0, dimension)) if further is None else further
    features = np.hstack([features, (x @ directions.T) ** 2])
    freedom = np.concatenate([freedom, np.ones(len(directions))])
    weighted = features * freedom * weights[:, None]
    left, singular, right = np.linalg.svd(weighted, full_matrices=False)
    kept = singular**2 / (singular**2 + (1e-9 * singular[0]) ** 2)
    targets = y * weights[:, None]
    projected = (left.T @ targets) * kept[:, None]
    terms = freedom[:, None] * (right.T @ (projected / (singular[:, None] + 1e-300)))
    missed = (targets - left @ projected) / np.maximum(1 - left**2 @ kept, 1e-12)[:, None]
    curvature = np.zeros((dimension, dimension, y.shape[1]))
    own, along = np.split(terms[dimension + 1 :], [len(rows)])
    curvature[rows, columns] = own
    curvature += np.einsum("ki,kj,kn->ijn", directions, directions, along)
    curvature += curvature.transpose(1, 0, 2)
    errors = np.sqrt(np.square(missed).sum(axis=0) / np.square(targets).sum(axis=0).clip(1e-300))
    return Quadratics(terms[0], terms[1 : dimension + 1], curvature, errors)


class Step(NamedTuple):
    """The minimum of a quadratic, with the predicted `gain` and the fit's relative `error`."""

    position: Array
    gain: float
    error: float


class _Fit(NamedTuple):
    """Quadratics for the loss, in units of `scale`, and for each constraint.

    A point x lies at the offset `frame @ x` from the region's centre. The data reach as far as |x|
    = `reach`.
    """

    quadratics: Quadratics
    frame: Array
    scale: float
    reach: float


def quadratic_step(region: TrustRegion) -> Step | None:
    """Return the step of the quadratic with the lowest leave-one-out error, if any fits."""
    count, dimension = int(region.nearby.ok.sum()), len(region.ranges)
    if count < 2 * dimension + 3:
        return None
    terms = (dimension + 1) * (dimension + 2) // 2
    fits = [_fit(region, size, separable=True) for size in {min(count, 3 * dimension + 3), count}]
    if count >= terms + 2:
        sizes = {min(count, size) for size in (int(1.2 * terms) + 2, 2 * terms, count)}
        fits += (_fit(region, size, separable=False) for size in sizes)
    fit = min(fits, key=lambda fit: fit.quadratics.errors[0])
    if not fit.quadratics.errors[0] < _TRUSTED_ERROR:
        return None
    x = _constrained_minimum(fit, region)
    position = region.centre.copy()
    position[region.ranges] += fit.frame @ x
    gain = fit.scale * (fit.quadratics.constant[0] - fit.quadratics.at(x)[0])
    return Step(position, float(gain), float(fit.quadratics.errors[0]))


def _fit(region: TrustRegion, size: int, separable: bool) -> _Fit:
    """Fit quadratics to the `size` nearest successful trials, weighted by their closeness."""
    data = region.nearby[np.flatnonzero(region.nearby.ok)[:size]]
    x, frame, further = data.x, region.matrix, None
    if separable:  # A function is separable along the parameters' own axes, not the region's.
        offsets = x @ frame.T
        widths = np.abs(offsets).mean(axis=0) + 1e-30
        x, frame = offsets / widths, np.diag(widths)
        # A parameter that is solved from an equality has no axis, but has a term of its own too.
        further = region.solved_slopes * widths
        further /= np.linalg.norm(further, axis=1, keepdims=True) + 1e-300
    distances = np.linalg.norm(x, axis=1)
    unit = np.median(distances) or 1.0
    y = np.column_stack([data.y - region.loss, data.excess])
    scales = np.abs(y).mean(axis=0) + 1e-300
    weights = 1 / (1 + (distances / unit) ** 2)
    quadratics = fit_quadratics(x / unit, y / scales, weights, separable, further)
    return _Fit(quadratics, frame * unit, scales[0], distances.max() / unit)


def _constrained_minimum(fit: _Fit, region: TrustRegion) -> Array:
    """Minimize the quadratic within the bounds, the constraints and a trusted radius.

    The margin to each constraint grows with the error of its fit, and the radius shrinks with that
    of the loss.
    """
    quadratics, centre = fit.quadratics, region.centre[region.ranges]
    radius = min(10 * fit.reach, 0.5 / max(quadratics.errors[0], 1e-6) ** 0.5)
    margins = np.minimum(0.3 * quadratics.errors[1:], 0.1) + 1e-9
    widths = np.linalg.norm(fit.frame, axis=1) + 1e-150
    bounds = fit.frame / widths[:, None]
    faces, slack = region.faces()
    lengths = np.linalg.norm(faces @ fit.frame, axis=1) + 1e-150
    faces, slack = faces @ fit.frame / lengths[:, None], slack / lengths

    def room(x: Array) -> Array:
        inside = [centre / widths + bounds @ x, (1 - centre) / widths - bounds @ x]
        inside.append(slack - faces @ x)
        return np.concatenate([[radius**2 - x @ x], *inside, -quadratics.at(x)[1:] - margins])

    def room_gradients(x: Array) -> Array:
        return np.vstack([-2 * x, bounds, -bounds, -faces, -quadratics.gradients(x)[1:]])

    found = minimize(  # type: ignore[call-overload]
        lambda x: (1e3 * quadratics.at(x)[0], 1e3 * quadratics.gradients(x)[0]),
        np.zeros(len(centre)),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": room, "jac": room_gradients},
        options={"maxiter": 80, "ftol": 1e-12},
    )
    return np.asarray(np.nan_to_num(found.x))
