"""The `benchmark` simulator: a test function, with an optional shift and noise."""

import re
import zlib
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

import simcouple as sc
from simcouple.toolkit import Array, Params, suggest
from simcouple_adapters.benchmark.catalogue import FUNCTIONS, Coordinates
from simcouple_adapters.benchmark.functions import rosenbrock, sphere

_SAMPLES = 20_000
"""The random points from which a function's standard deviation is estimated."""
_MIN_VARIANCE = 0.2
"""The smallest variance of shaped noise, as a share of the largest."""


class Benchmark(sc.Simulator):
    """Test functions with known optima, for trying optimizers out.

    The parameters are x1, x2, ... The output is `value`, or `f1` and `f2` for binh-korn and zdt.
    """

    __key_name__ = "simcouple_adapters.Benchmark"

    class Options(sc.Simulator.Options):
        """The options of the `benchmark` simulator."""

        function: str
        """sphere, rosenbrock, rastrigin, ackley, alpine1, schwefel, matyas, branin, eggholder,
        colville, hartmann6, binh-korn, zdt1, zdt2 or zdt3."""
        dimension: int | None = Field(None, ge=1, le=1000)
        """The number of parameters, for sphere to schwefel (default 2) and zdt (default 5)."""
        shift: float | list[float] = 0.0
        """Moves the optimum by this much along every axis, or by one amount for each."""
        noise: float = Field(0.0, ge=0)
        """The standard deviation of added normal noise, as a share of the function's own over its
        domain. With a `noise_shape`, this is the largest standard deviation."""
        noise_shape: Literal["constant", "sphere", "rosenbrock"] = "constant"
        """Lets the noise's variance follow this function, from a fifth of the largest up to it."""
        standardize: bool = False
        """Divide the function by its standard deviation over the domain."""

        @field_validator("function")
        @classmethod
        def _known(cls, name: str) -> str:
            spellings = {_normalized(known): known for known in FUNCTIONS}
            spellings |= {"hartmann": "hartmann6", "alpine": "alpine1"}
            if _normalized(name) not in spellings:
                raise sc.InputError(f"unknown function {name!r}. {suggest(name, FUNCTIONS)}")
            return spellings[_normalized(name)]

    options: Options
    unbounded = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._function = FUNCTIONS[self.options.function]
        self._dimension = self._checked_dimension()
        self._names = [f"x{index}" for index in range(1, self._dimension + 1)]
        self._low, self._high = self._vector(self._function.low), self._vector(self._function.high)
        self._shift = self._checked_shift()
        self.takes_seed = self.options.noise > 0

    def simulate(self, run: sc.Run) -> dict[str, float]:
        outputs = self.true_outputs(run.params)
        if self.takes_seed:
            x = self._point(run.params)
            # The design seeds the noise too. Otherwise common random numbers would cancel it.
            rng = np.random.default_rng([run.seed, zlib.crc32(x.tobytes())])
            for name in self.objectives():
                deviation = 1.0 if self.options.standardize else self._deviations[name]
                outputs[name] += deviation * self._noise_level(x) * rng.standard_normal()
        return outputs

    def true_outputs(self, params: Params) -> dict[str, float]:
        """Return the outputs without noise."""
        outputs = self._evaluate(self._point(params) - self._shift)
        for name in self.objectives() if self.options.standardize else ():
            outputs[name] = outputs[name] / self._deviations[name]
        return {name: float(value) for name, value in outputs.items()}

    def optimum(self) -> list[tuple[Params, dict[str, float]]]:
        """Return the optimal designs and their outputs. With two objectives, sample the front."""
        points = np.vstack([self._minimizers(), *self._function.other_minimizers]) + self._shift
        designs = [dict(zip(self._names, point, strict=True)) for point in points.tolist()]
        return [(params, self.true_outputs(params)) for params in designs]

    def parameters(self) -> dict[str, sc.Real]:
        return dict(zip(self._names, map(sc.Real, self._low, self._high), strict=True))

    def objectives(self) -> dict[str, str]:
        return dict.fromkeys(("f1", "f2") if self._function.pareto_set else ("value",), "minimize")

    def constraints(self) -> dict[str, object]:
        return dict(self._function.constraints)

    def outputs(self) -> list[str]:
        return [*self.objectives(), *self.constraints()]

    def check(self, space: sc.Space) -> None:
        for name, parameter in space.items():
            key = f"parameters.{name}"
            if name not in self._names:
                raise sc.InputError(f"unknown parameter. {suggest(name, self._names)}", key)
            if not all(isinstance(value, int | float) for value in parameter.extremes):
                raise sc.InputError("must be a number or a range of numbers.", key)

    def fingerprint(self) -> dict[str, Any]:
        return self.own_options() | {"dimension": self._dimension, "shift": self._shift.tolist()}

    def _point(self, params: Params) -> Array:
        return np.array([params[name] for name in self._names], dtype=float)

    def _evaluate(self, x: Array) -> dict[str, Array]:
        """Return the outputs at points `x`, without shift, scaling or noise."""
        inside = x.clip(self._low, self._high) if self._function.bounded else x
        outputs = self._function.formula(inside)
        if isinstance(outputs, dict):
            return outputs
        if self._function.bounded:  # A penalty outside the domain keeps the optimum unique.
            outputs = outputs + np.abs(x - inside).sum(axis=-1)
        return {"value": outputs}

    @cached_property
    def _deviations(self) -> dict[str, float]:
        """The standard deviation of each unshifted output, so a shift does not change the noise."""
        rng = np.random.default_rng(0)
        outputs = self._evaluate(rng.uniform(self._low, self._high, (_SAMPLES, self._dimension)))
        return {name: float(values.std()) for name, values in outputs.items()}

    def _noise_level(self, x: Array) -> float:
        """Return the noise's standard deviation at `x`, relative to the function's own."""
        if self.options.noise_shape == "constant":
            return self.options.noise
        # The shape's own range is mapped onto the domain. It is largest at the low corner.
        shape, reach = (sphere, 5.1) if self.options.noise_shape == "sphere" else (rosenbrock, 30)
        centred = (2 * (x - self._low) / (self._high - self._low) - 1).clip(-1, 1)
        height = shape(reach * centred) / shape(np.full(self._dimension, -reach))
        return self.options.noise * float(np.sqrt(_MIN_VARIANCE + (1 - _MIN_VARIANCE) * height))

    def _minimizers(self) -> Array:
        """Return the unshifted minimizer, or a sample of the Pareto set, as rows."""
        if self._function.pareto_set is None:
            return self._vector(self._function.minimizer)[None]
        points = self._function.pareto_set(np.linspace(0, 1, 1001), self._dimension)
        f2 = self._evaluate(points)["f2"]
        return points[f2 <= np.minimum.accumulate(f2)]  # f1 rises along the set; zdt3 has gaps.

    def _vector(self, coordinates: Coordinates | list[float]) -> Array:
        return np.broadcast_to(np.array(coordinates, dtype=float), self._dimension)

    def _checked_dimension(self) -> int:
        function, name = self._function, self.options.function
        dimension = self.options.dimension or function.dimension
        if function.smallest_dimension is None and dimension != function.dimension:
            raise sc.InputError(f"{name} has {function.dimension}. Remove this key.", "dimension")
        smallest = 2 if self.options.noise_shape == "rosenbrock" else function.smallest_dimension
        if dimension < (smallest or 1):
            raise sc.InputError(f"must be at least {smallest} here.", "dimension")
        return dimension

    def _checked_shift(self) -> Array:
        given = self.options.shift
        if isinstance(given, list) and len(given) != self._dimension:
            raise sc.InputError(f"needs {self._dimension} numbers, or just one.", "shift")
        shift = self._vector(given).copy()
        if self._function.pareto_set and not isinstance(given, list):
            shift[0] = 0  # The front spans the whole first axis.
        moved = self._minimizers() + shift
        if (moved < self._low).any() or (moved > self._high).any():
            raise sc.InputError(
                "moves the optimum out of the domain. Make it smaller, or change its sign.", "shift"
            )
        return shift


def _normalized(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())
