"""The public class `Surfaces`, with which a study's surfaces are fitted, saved and plotted."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from statistics import mode
from typing import TYPE_CHECKING, Any, Self

import numpy as np

import simcouple as sc
from simcouple.toolkit import Params, decode_text, in_file, read_bytes
from simcouple_plugins.gds.density_clusters import Clustering
from simcouple_plugins.gds.splines import Surface
from simcouple_plugins.gds.strategies import Strategy, feasible_space
from simcouple_plugins.gds.surface_fitter import SurfaceFitter
from simcouple_plugins.gds.surface_sum import SurfaceSum
from simcouple_plugins.noise.replication_table import Design, ReplicationTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT, _LARGEST_MB = "simcouple surfaces 1", 256
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError, StopIteration)
"""What a file of another kind can raise while it is parsed."""


class Surfaces(SurfaceSum):
    """The spline surfaces of a `gds` study, to query, plot and save.

    Each output is its value at `centre` plus each parameter's effect, over time. The queries
    `value`, `variance`, `certainty` and `pareto_gradient` are those of `SurfaceSum`.
    """

    @classmethod
    def fit(cls, result: sc.Result, clustering: Clustering = "dbscan", smooth: bool = True) -> Self:
        """Fit the surfaces to the result of a study with the optimizer `gds`."""
        return cls.of(result.problem, result.flattened().trials, clustering, smooth)

    @classmethod
    def of(
        cls, problem: sc.Problem, trials: Sequence[sc.Trial], clustering: Clustering, smooth: bool
    ) -> Self:
        """Fit the surfaces to trials. The centre is each parameter's most frequent value."""
        points = ReplicationTable(problem, trials).usable()
        centre = {name: mode(p.params[name] for p in points) for name in problem.space if points}
        centre = centre and problem.space.complete(centre)
        fitter = SurfaceFitter(problem.space, centre, clustering, smooth)
        is_cross = any(p.params == centre for p in points)
        is_cross &= 2 * sum(len(fitter.moved(p.params)) < 2 for p in points) > len(points)
        if not is_cross or (surfaces := cls.through(problem, centre, fitter, points)) is None:
            raise sc.InputError('the study has too few trials along the axes. Run it with "gds".')
        return surfaces

    @classmethod
    def through(
        cls, problem: sc.Problem, centre: Params, fitter: SurfaceFitter, points: list[Design]
    ) -> Self | None:
        """Fit the surfaces through a given centre. Return None if there are too few samples."""
        axes = {name: fitter.surfaces(points, name) for name in problem.space.free}
        sizes = [len(next(iter(axis.values())).knots) if axis else 0 for axis in axes.values()]
        return cls(problem, centre, axes) if all(sizes) and max(sizes, default=0) > 1 else None

    def feasible(
        self,
        strategy: Strategy = "compliance",
        thresholds: Mapping[str, float] | None = None,
        params: Params | None = None,
    ) -> dict[str, list[Any]]:
        """Return each parameter's feasible intervals or choices, with the others at `params`."""
        return feasible_space(self, strategy, thresholds or {}, self._point(params))

    def plot(self, output: str) -> "Figure":
        """Return a Matplotlib figure of one output, with a panel for each parameter."""
        from simcouple_plugins.gds.plots import draw  # It imports Matplotlib.

        self._times(output, None)
        return draw(self, output)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the surfaces as JSON, which `load` reads without the study."""
        axes = {p: {n: asdict(s) for n, s in axis.items()} for p, axis in self.axes.items()}
        document = {"format": _FORMAT, **self.problem.describe()}
        document |= {"centre": self.centre, "axes": axes}
        Path(path).write_text(json.dumps(document, default=np.ndarray.tolist))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read surfaces that `save` wrote."""
        text = decode_text(read_bytes(Path(path), _LARGEST_MB))
        with in_file(path):
            try:
                saved = json.loads(text)
                if saved["format"] != _FORMAT:
                    raise ValueError(f"its format is {saved['format']!r}")
                tables = map(saved.get, ("parameters", "objectives", "constraints"))
                problem = sc.Problem.parse(
                    *tables, cases=saved.get("cases"), formulas=saved.get("formulas")
                )
                axes = {p: _surfaces(axis) for p, axis in saved["axes"].items()}
                return cls(problem, saved["centre"], axes)
            except _MALFORMED as error:
                raise sc.InputError(f"is not a file that Surfaces.save wrote ({error}).") from None


def _surfaces(axis: Mapping[str, Mapping[str, Any]]) -> dict[str, Surface]:
    """Rebuild one parameter's surfaces, by output, from their JSON form."""

    def field(value: Any) -> Any:
        return value if isinstance(value, bool) else np.array(value, dtype=float)

    return {name: Surface(**{k: field(v) for k, v in own.items()}) for name, own in axis.items()}
