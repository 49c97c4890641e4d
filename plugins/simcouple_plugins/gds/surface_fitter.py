"""The fit of a surface for each parameter and output, from trials on the axes through a centre."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

import simcouple as sc
from simcouple.toolkit import Array, Params, point_key
from simcouple_plugins.gds.density_clusters import Clustering, largest_cluster
from simcouple_plugins.gds.splines import Surface
from simcouple_plugins.noise.replication_table import Design
from simcouple_plugins.unit_cube import is_categorical

_MAX_TIMES = 40
"""A longer series is resampled to this many times. Each needs a clustering for each design."""


class Knot(NamedTuple):
    """The largest cluster of one design's replications, at each time."""

    centres: Array
    variances: Array
    sizes: Array


class SurfaceFitter:
    """Fits surfaces. It caches the clusters, so that fitting again costs only the new designs."""

    def __init__(
        self, space: sc.Space, centre: Params, clustering: Clustering, smooth: bool
    ) -> None:
        self._space, self._centre = space, centre
        self._clustering, self._smooth = clustering, smooth
        self._knots: dict[Hashable, Knot] = {}

    def moved(self, params: Params) -> list[str]:
        """Return the parameters in which a design differs from the centre."""
        return [name for name in self._space.free if params[name] != self._centre[name]]

    def surfaces(self, designs: Iterable[Design], parameter: str) -> dict[str, Surface]:
        """Return a surface for each output, from those designs that lie on one parameter's axis."""
        own = self._space[parameter]
        on_axis = [p for p in designs if p.trials and self.moved(p.params) in ([], [parameter])]
        on_axis.sort(key=lambda design: own.to_unit(design.params[parameter]))
        trials = [trial for design in on_axis for trial in design.trials.values()]
        positions = np.array([own.to_unit(design.params[parameter]) for design in on_axis])
        surfaces = {}
        outputs = trials[0].outputs if trials else ()
        for name in (name for name in outputs if all(name in trial.outputs for trial in trials)):
            times = _common_times(trials, name)
            knots = map(np.array, zip(*(self.knot(p, name, times) for p in on_axis), strict=True))
            flags = {"is_ordered": not is_categorical(own), "is_smoothed": self._smooth}
            surfaces[name] = Surface(positions, times, *knots, **flags)  # type: ignore[arg-type]
        return surfaces

    def knot(self, design: Design, name: str, times: Array) -> Knot:
        key = (point_key(design.params), len(design.trials), name, times.tobytes())
        if key not in self._knots:
            values = np.array([_values(trial, name, times) for trial in design.trials.values()])
            clusters = [largest_cluster(column, self._clustering) for column in values.T]
            stated = design.candidate.errors.get(name, 0.0) ** 2  # Used for a single trial.
            rows = [(c.mean(), c.var(ddof=1) if len(c) > 1 else stated, len(c)) for c in clusters]
            self._knots[key] = Knot(*np.array(rows, dtype=float).T)
        return self._knots[key]


def _values(trial: sc.Trial, name: str, times: Array) -> Array:
    """Return a trial's output at `times`. A series that ended early keeps its last value."""
    if (series := trial.series.get(name)) is None:
        return np.full(len(times), trial.outputs[name])
    return np.asarray(np.interp(times, series.times, series.values))


def _common_times(trials: Sequence[sc.Trial], name: str) -> Array:
    """Return the times at which an output of all these trials is compared."""
    grids = {trial.series[name].times for trial in trials if name in trial.series}
    if not grids:
        return np.zeros(1)
    if len(grids) == 1 and len(times := np.unique(next(iter(grids)))) <= _MAX_TIMES:
        return times
    return np.unique(np.linspace(min(map(min, grids)), max(map(max, grids)), _MAX_TIMES))
