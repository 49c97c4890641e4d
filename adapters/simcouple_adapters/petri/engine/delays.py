"""Samplers for the firing delays of timed transitions."""

import math
from functools import partial
from typing import Any

import simcouple as sc
from simcouple_adapters.petri.engine.compiler import Evaluator
from simcouple_adapters.petri.engine.net_state import NetState
from simcouple_adapters.petri.engine.random_streams import RandomStream, exponentials, uniforms
from simcouple_adapters.petri.language.distributions import DETERMINISTIC, EXPONENTIAL, Delay


def fixed_delays(name: str, delay: Delay, state: NetState) -> RandomStream:
    """Return a sampler for a delay whose distribution depends only on parameters."""
    distribution, args = delay.distribution, [state.compile.value(arg) for arg in delay.args]
    if not distribution.allows(*args):
        raise _invalid_delay(name, delay, *args)
    if distribution is EXPONENTIAL and args[0] < math.inf:
        return exponentials(state.seed, name, args[0])
    if distribution is DETERMINISTIC:
        return partial(float, args[0])
    quantile, random = distribution.quantile, uniforms(state.seed, name)
    return lambda: quantile(random(), *args)


def varying_delays(name: str, delay: Delay, state: NetState) -> Evaluator:
    """Return a sampler for a delay that depends on the marking, the tokens or the time."""
    distribution, arguments = delay.distribution, [state.compile(arg) for arg in delay.args]
    allows, quantile = distribution.allows, distribution.quantile
    first, last = arguments[0], arguments[-1]
    random, unit = uniforms(state.seed, name), exponentials(state.seed, name, 1)

    def exponential(values: Any) -> float:
        if (mean := first(values)) >= 0:
            return mean * unit()  # type: ignore[no-any-return]
        raise _invalid_delay(name, delay, mean)

    def with_two_arguments(values: Any) -> float:
        if allows(a := first(values), b := last(values)):
            return quantile(random(), a, b)
        raise _invalid_delay(name, delay, a, b)

    def general(values: Any) -> float:
        if allows(*(args := [argument(values) for argument in arguments])):
            return quantile(random(), *args)
        raise _invalid_delay(name, delay, *args)

    if distribution is EXPONENTIAL:
        return exponential
    return with_two_arguments if len(arguments) == 2 else general


def _invalid_delay(name: str, delay: Delay, *args: float) -> sc.SimulationError:
    distribution, shown = delay.distribution, ", ".join(f"{arg:g}" for arg in args)
    return sc.SimulationError(
        f"{name}: its delay is {distribution.name}({shown}), but needs {distribution.requirement}"
    )
