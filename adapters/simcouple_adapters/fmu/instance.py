"""One run of an unpacked FMU."""

import copy
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import simcouple as sc
from simcouple_adapters.fmu.variables import element_names

_PROBLEM_LOG_CATEGORIES = (
    "logStatusWarning",
    "logStatusDiscard",
    "logStatusError",
    "logStatusFatal",
)
_DISCARD = 2


def run_fmu(
    folder: Path,
    debug: bool,
    start_values: Mapping[str, Any],
    inputs: Mapping[str, list[float]],
    **arguments: Any,
) -> Any:
    """Simulate the FMU, and return FMPy's table of the recorded variables over time.

    An array's start value is a list. `inputs` has `time`, and either all elements of an array or
    none. Other `arguments` go to FMPy's `simulate_fmu`.
    """
    import fmpy

    description = fmpy.read_model_description(folder, validate=False)
    try:
        instance = fmpy.instantiate_fmu(str(folder), description, debug_logging=debug)
        # Some FMUs say why they fail only when they log.
        wanted = [
            kind.name for kind in description.logCategories if kind.name in _PROBLEM_LOG_CATEGORIES
        ]
        if wanted and not debug:
            instance.setDebugLogging(True, wanted)
        arguments["start_values"] = _configure(instance, description, start_values)
        _feed_arrays_by_element(instance, description, inputs)
        if description.coSimulation:
            _refuse_partial_steps(instance, description.fmiVersion.startswith("3"))
        arguments |= {"model_description": description, "fmu_instance": instance}
        with _raising_solver_errors() as goes_on:
            arguments |= {"step_finished": goes_on, "early_return_allowed": True}
            recording = fmpy.simulate_fmu(str(folder), input=_input_table(inputs), **arguments)
    except Exception as error:
        hint = "" if debug else ". With debug = true its log may say more"
        raise sc.SimulationError(f"the FMU failed: {str(error).rstrip('.')}{hint}") from None
    instance.freeInstance()  # It also unloads the library, with any state in it.
    return recording


def _configure(instance: Any, description: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Set the structural parameters in FMI 3's configuration mode, and return the other values."""
    from fmpy.simulation import apply_start_values

    structural = [v for v in description.modelVariables if v.causality == "structuralParameter"]
    if not any(variable.name in values for variable in structural):
        return dict(values)
    instance.enterConfigurationMode()
    rest = apply_start_values(instance, description, dict(values), structural.__contains__)
    instance.exitConfigurationMode()
    return dict(rest)


def _input_table(inputs: Mapping[str, list[float]]) -> Any:
    names = sorted(inputs, key=lambda name: name != "time")
    rows = list(zip(*(inputs[name] for name in names), strict=True))
    if len(rows) == 1:  # FMPy cannot set a discrete input from a single row.
        rows.append((rows[0][0] + 1, *rows[0][1:]))
    return np.array(rows, [(name, float) for name in names]) if inputs else None


def _feed_arrays_by_element(instance: Any, description: Any, inputs: Mapping[str, object]) -> None:
    """Show FMPy an array input as scalars, since it cannot mix inputs of different shapes.

    The elements share the array's value reference, which is then passed to the FMU only once.
    """
    arrays = [v for v in description.modelVariables if v.shape and v.causality == "input"]
    fed = [v for v in arrays if element_names(v.name, (1,) * len(v.shape))[0] in inputs]
    for array in fed:
        for name in element_names(array.name, array.shape):
            element = copy.copy(array)
            element.name, element.shape = name, ()
            description.modelVariables.append(element)
        array.causality = "local"

    def once_each(setter: Callable[..., Any]) -> Callable[..., Any]:
        def set_values(component: Any, references: Any, _: int, *values: Any) -> Any:
            distinct = list(dict.fromkeys(references))
            return setter(component, type(references)(*distinct), len(distinct), *values)

        return set_values

    for name in {f"fmi3Set{array.type.replace('Enumeration', 'Int64')}" for array in fed}:
        setattr(instance, name, once_each(getattr(instance, name)))


def _refuse_partial_steps(instance: Any, is_fmi3: bool) -> None:
    """Make the instance raise an error when the FMU does not complete a step.

    FMPy would repeat a discarded step for ever, and count a terminated one as complete.
    """
    from fmpy.fmi1 import FMICallException
    from fmpy.fmi2 import fmi2Terminated

    do_step = instance.doStep

    def has_terminated() -> bool:
        try:
            return not is_fmi3 and bool(instance.getBooleanStatus(fmi2Terminated))
        except (FMICallException, AttributeError):
            return False

    def checked_step(**step: float) -> Any:
        time = step["currentCommunicationPoint"]
        try:
            answer = do_step(**step)
        except FMICallException as error:
            if error.status == _DISCARD and not has_terminated():
                raise sc.SimulationError(
                    f"{error.function} discarded the step from the time {time:g}. "
                    "A smaller `step` may help"
                ) from None
            raise
        if not is_fmi3:
            return answer
        event, terminates, returned_early, reached = answer
        if returned_early and not terminates:
            raise sc.SimulationError(f"it left the step from the time {time:g} unfinished")
        return event, terminates, terminates and reached >= time, reached

    instance.doStep = checked_step


@contextmanager
def _raising_solver_errors() -> Iterator[Callable[..., bool]]:
    """Raise the errors that the FMU reports while CVODE calls it, which FMPy only prints.

    Yields a function that returns whether there has been no such error so far.
    """
    from fmpy.fmi1 import FMICallException

    errors: list[BaseException] = []
    previous = sys.unraisablehook

    def note(unraisable: Any) -> None:
        if not isinstance(unraisable.exc_value, FMICallException):
            previous(unraisable)
        elif not errors:
            errors.append(unraisable.exc_value)

    sys.unraisablehook = note
    try:
        yield lambda *_: not errors
    finally:
        sys.unraisablehook = previous
        if errors:
            raise errors[0]
