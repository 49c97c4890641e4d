"""Drawing a transition's delays."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.closures import Closure
from simcouple_adapters.petri.engine.state import State
from simcouple_adapters.petri.engine.streams import exponentials, uniforms
from simcouple_adapters.petri.language.distributions import (
    DETERMINISTIC,
    EXPONENTIAL,
    Delay,
    Distribution,
)


def fixed_delays(name: str, delay: Delay, state: State) -> Callable[[], float]:
    """For a delay that depends on parameters alone."""
    distribution, args = delay.distribution, [state.compile.value(arg) for arg in delay.args]
    if not distribution.allows(*args):
        raise _refusal(name, distribution, *args)
    if distribution is EXPONENTIAL and args[0] < math.inf:
        return exponentials(state.seed, name, args[0])
    if distribution is DETERMINISTIC:
        return partial(float, args[0])
    quantile, random = distribution.quantile, uniforms(state.seed, name)
    return lambda: quantile(random(), *args)


def varying_delays(name: str, delay: Delay, state: State) -> Closure:
    """For one that depends on the marking or on the bound tokens."""
    distribution, arguments = delay.distribution, [state.compile(arg) for arg in delay.args]
    allows, quantile, first = distribution.allows, distribution.quantile, arguments[0]
    random, unit, last = (
        uniforms(state.seed, name),
        exponentials(state.seed, name, 1),
        arguments[-1],
    )

    def exponential(values: Any) -> float:
        if (mean := first(values)) >= 0:
            return mean * unit()  # type: ignore[no-any-return]
        raise _refusal(name, distribution, mean)

    def with_two_arguments(values: Any) -> float:
        if allows(a := first(values), b := last(values)):
            return quantile(random(), a, b)
        raise _refusal(name, distribution, a, b)

    def general(values: Any) -> float:
        if allows(*(args := [argument(values) for argument in arguments])):
            return quantile(random(), *args)
        raise _refusal(name, distribution, *args)

    if distribution is EXPONENTIAL:
        return exponential
    return with_two_arguments if len(arguments) == 2 else general


def _refusal(name: str, distribution: Distribution, *args: float) -> sc.SimulationError:
    shown = ", ".join(f"{arg:g}" for arg in args)
    return sc.SimulationError(
        f"{name}: its delay is {distribution.name}({shown}), but needs {distribution.requirement}"
    )
