"""The distributions of firing delays.

Each is sampled by inversion from one uniform number, which keeps common random numbers in step.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import simcouple as sc
from simcouple_adapters.petri.language.operators import FUNCTIONS
from simcouple_adapters.petri.language.parser import parse_expression
from simcouple_adapters.petri.language.syntax_tree import Node, constant, operation
from simcouple_adapters.petri.language.type_checker import TypeChecker

_STANDARD = NormalDist()


class Distribution(NamedTuple):
    """A family of distributions.

    `allows(*arguments)` tests the `requirement`. If it holds, `quantile(u, *arguments)` is defined
    for u strictly between 0 and 1.
    """

    name: str
    arguments: str
    requirement: str
    allows: Callable[..., bool]
    quantile: Callable[..., float]


def _triangular(u: float, low: float, mode: float, high: float) -> float:
    if u * (high - low) < mode - low:
        return low + math.sqrt(u * (high - low) * (mode - low))
    return high - math.sqrt((1 - u) * (high - low) * (high - mode))


def _normal(u: float, mean: float, deviation: float) -> float:
    """Return the quantile of a normal distribution that is truncated at zero."""
    if not deviation:
        return mean
    return max(0.0, mean - deviation * _STANDARD.inv_cdf((1 - u) * _STANDARD.cdf(mean / deviation)))


EXPONENTIAL = Distribution(
    "exponential", "mean", "mean >= 0", lambda mean: mean >= 0, lambda u, m: -m * math.log1p(-u)
)
DETERMINISTIC = Distribution("deterministic", "time", "time >= 0", lambda t: t >= 0, lambda u, t: t)
_DISTRIBUTIONS = {
    "exp": EXPONENTIAL,
    "det": DETERMINISTIC,
    "uni": Distribution(
        "uniform",
        "low, high",
        "0 <= low <= high",
        lambda low, high: 0 <= low <= high < math.inf,
        lambda u, low, high: low + u * (high - low),
    ),
    "duni": Distribution(
        "discrete_uniform",
        "low, high",
        "whole numbers 0 <= low <= high",
        lambda low, high: 0 <= low <= high and low % 1 == high % 1 == 0,
        lambda u, low, high: low + math.floor(u * (high - low + 1)),
    ),
    "triang": Distribution(
        "triangular",
        "low, mode, high",
        "0 <= low <= mode <= high",
        lambda low, mode, high: 0 <= low <= mode <= high < math.inf,
        _triangular,
    ),
    "norm": Distribution(
        "normal",
        "mean, deviation",
        "mean >= 0 and deviation >= 0",
        lambda mean, deviation: mean >= 0 and 0 <= deviation < math.inf,
        _normal,
    ),
    "lognorm": Distribution(
        "lognormal",
        "mu, sigma",
        "mu < 100 and 0 <= sigma < 50",
        lambda mu, sigma: mu < 100 and 0 <= sigma < 50,
        lambda u, mu, sigma: math.exp(mu + sigma * _STANDARD.inv_cdf(u)),
    ),
    "wei": Distribution(
        "weibull",
        "scale, shape",
        "scale > 0 and shape >= 0.01",
        lambda scale, shape: scale > 0 and shape >= 0.01,
        lambda u, scale, shape: scale * (-math.log1p(-u)) ** (1 / shape),
    ),
}
"""The distributions by TimeNET's names. The next line adds their full names."""
_DISTRIBUTIONS |= {distribution.name: distribution for distribution in _DISTRIBUTIONS.values()}


class Delay(NamedTuple):
    """A transition's delay: a distribution, and the expressions for its arguments."""

    distribution: Distribution
    args: tuple[Node, ...]

    @classmethod
    def parse(cls, text: str, checker: TypeChecker) -> "Delay":
        """Parse and check a delay. An expression that names no distribution is deterministic."""
        node = parse_expression(text)
        name = node.value.lower() if node.op == "call" else ""
        if name in _DISTRIBUTIONS:
            distribution, args = _DISTRIBUTIONS[name], node.args
        elif name and node.value not in FUNCTIONS:
            names = ", ".join(dict.fromkeys(d.name for d in _DISTRIBUTIONS.values()))
            raise sc.InputError(f"the distribution {node.value!r} is not supported. Use: {names}.")
        elif any(part.op == "call" and part.value == "exp" for part in node.walk()):
            raise sc.InputError(
                "exp() could be the distribution or the function. Write exponential(...) or "
                "deterministic(...) around the whole delay."
            )
        else:
            distribution, args = DETERMINISTIC, (node,)
        if distribution.name == "triangular" and len(args) == 2:
            args = (args[0], operation("/", operation("+", *args), constant(2)), args[1])
        if len(args) != distribution.arguments.count(",") + 1:
            raise sc.InputError(f"write {distribution.name}({distribution.arguments}).")
        return cls(distribution, tuple(checker.number(arg, "count token now") for arg in args))

    def read(self, op: str) -> set[int]:
        """Return the values of the leaves of kind `op` in the arguments, as `Node.read` does."""
        return {value for arg in self.args for value in arg.read(op)}
