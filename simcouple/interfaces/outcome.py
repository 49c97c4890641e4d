"""The outcome of a run or a trial: its outputs, or the reason why it has none."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, Literal, SupportsFloat

from simcouple.problem.series import Series
from simcouple.stats.estimate import Estimate
from simcouple.util.errors import SimulationError

Output = SupportsFloat | Estimate | Series
Outputs = Mapping[str, Output] | Output
"""What a simulator returns: named outputs, or a single one, which is called `value`."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """How a run or a trial ended. `started` is a Unix time and `duration` is in seconds.

    `undefined` has the reason for each output that was NaN or infinite, and so is not among the
    `outputs`. In an offline study, `replayed` says where the outcome came from: a stored run that
    is `exact`, one `redrawn` from the design's other seeds, the `nearest` design's run, or values
    that are `interpolated`. The last two are approximations, at a `distance` from the nearest
    stored design.
    """

    status: Literal["ok", "failed", "timeout"]
    outputs: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)
    failure: str = ""
    log_tail: str = ""
    started: float = 0.0
    duration: float = 0.0
    worker: int | None = None
    replayed: Literal["", "exact", "redrawn", "nearest", "interpolated"] = ""
    distance: float = 0.0
    undefined: dict[str, str] = field(default_factory=dict)
    archive: bytes = field(default=b"", repr=False)
    """The run's packed files, on their way from the worker to the archive."""
    needs_solver: bool = field(default=False, repr=False)
    """Whether a job that was to read archived files has failed for lack of some."""

    @property
    def approximated(self) -> bool:
        return self.replayed in ("nearest", "interpolated")

    def as_failure(self, failure: str) -> "Outcome":
        """Return this outcome as a failure, without its outputs."""
        nothing: dict[str, Any] = {key: {} for key in ("outputs", "errors", "series", "undefined")}
        return replace(self, status="failed", failure=failure, **nothing)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # One crosses two sockets for every run, and the default way is slow.
        return Outcome, attrgetter(*self.__slots__)(self)

    @classmethod
    def of(cls, returned: object, *, allow_undefined: bool = False) -> "Outcome":
        """Return the outcome of a run that returned this. NaN, infinity or no number is a failure.

        With `allow_undefined`, one finite output is enough, and the study decides if it suffices.
        """
        named = returned if isinstance(returned, Mapping) else {"value": returned}
        outcome = cls("ok")
        for name, output in named.items():
            try:
                outcome._add(str(name), output)
            except SimulationError as error:
                outcome.undefined[str(name)] = str(error)
        if outcome.undefined and not (allow_undefined and outcome.outputs):
            return cls("failed", failure=next(iter(outcome.undefined.values())))
        if not outcome.outputs:
            failure = f"expected a number or a dict of numbers, but got {returned!r:.200}"
            return cls("failed", failure=failure)
        return outcome

    def _add(self, name: str, output: Any) -> None:
        if isinstance(output, Series):
            for number in (*output.times, *output.values):
                _finite(name, number)
            self.series[name] = output
            self.outputs[name] = output.values[-1]
        elif isinstance(output, Estimate):
            value = _finite(name, output.value)
            self.errors[name] = abs(_finite(f"{name} (its standard error)", output.error))
            self.outputs[name] = value
        elif _is_scalar(output):  # A remark or an array beside the numbers is no output.
            self.outputs[name] = _finite(name, output.item() if hasattr(output, "item") else output)


def _is_scalar(output: object) -> bool:
    is_numeric = hasattr(output, "__float__") and not isinstance(output, str)
    return is_numeric and math.prod(getattr(output, "shape", ())) == 1


def _finite(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise SimulationError(f"the output {name!r} is not a real number") from None
    if not math.isfinite(number):
        raise SimulationError(f"the output {name!r} is {number}")
    return number
