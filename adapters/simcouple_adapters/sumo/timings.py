"""The options with which a study sets the timings of traffic light programs."""

from collections.abc import Iterator
from typing import Any

from pydantic import field_validator

import simcouple as sc

Value = str | int | float | bool
PHASE_ATTRIBUTES = {"durations": "duration", "min_durations": "minDur", "max_durations": "maxDur"}


class Timing(sc.Options):
    """The timing of one traffic light program."""

    __key_name__ = "simcouple_adapters.Timing"

    durations: dict[int, Value] = {}  # noqa: RUF012
    """The durations in seconds: a list from the first phase on, or a table by phase index."""
    offset: Value | None = None
    """The program's offset, in seconds."""
    min_durations: dict[int, Value] = {}  # noqa: RUF012
    """The `minDur` of an actuated program's phases, written like `durations`."""
    max_durations: dict[int, Value] = {}  # noqa: RUF012
    """The `maxDur` of an actuated program's phases, written like `durations`."""

    @field_validator(*PHASE_ATTRIBUTES, mode="before")
    @classmethod
    def _number_a_list(cls, durations: Any) -> Any:
        return dict(enumerate(durations)) if isinstance(durations, list) else durations

    def entries(self) -> Iterator[tuple[str, int | None, Value]]:
        """Yield the key, phase and value of each entry that is set. The offset's phase is None."""
        for key in PHASE_ATTRIBUTES:
            yield from ((key, phase, value) for phase, value in getattr(self, key).items())
        if self.offset is not None:
            yield "offset", None, self.offset


class Signal(Timing):
    """The timing of the program that a traffic light runs, or of several programs by their ids."""

    __key_name__ = "simcouple_adapters.Signal"

    programs: dict[str, Timing] = {}  # noqa: RUF012
    """Timings by `programID`, for a signal that switches between programs."""
