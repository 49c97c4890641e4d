"""The settings in a study file's `[run]` table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, StrictInt, field_validator

from simcouple.interfaces.executor import DEFAULT_GRACE
from simcouple.interfaces.plugin import Options
from simcouple.util.errors import InputError

OnMiss = Literal["interpolate", "nearest", "error"]


class RunSettings(Options):
    """The budget, the workers, the store and the other keys of `[run]`."""

    evaluations: StrictInt = Field(100, ge=1, le=10**12)
    """The study's budget, in trials. Cache hits, failures and time-outs count."""
    workers: StrictInt | None = Field(None, ge=1, le=100_000)
    """The number of runs at once. Default: the number of cores, divided by those of one run."""
    mode: Literal["async", "sync"] = "async"
    """`sync` runs in rounds, and repeats exactly from the seed."""
    batch: StrictInt | None = Field(None, ge=1, le=100_000)
    """The size of a round. Default: `workers`."""
    seed: StrictInt = Field(0, ge=0)
    """Every random choice and every simulator's seed derives from it."""
    timeout: float | None = Field(None, gt=0)
    """The seconds that one run may take."""
    setup_timeout: float | None = Field(None, gt=0)
    """The seconds that importing the model and its setup step may take."""
    time_limit: float | None = Field(None, gt=0)
    """The seconds until the study stops. Unfinished runs are ended, and repeated on resuming."""
    grace: float = Field(DEFAULT_GRACE, ge=0)
    """The seconds from SIGTERM to SIGKILL when a run is ended."""
    retries: StrictInt = Field(0, ge=0)
    """The number of further attempts at a run that fails or times out."""
    give_up_after: StrictInt = Field(8, ge=1)
    """Stop if this many trials fail before any has succeeded."""
    outage_wait: float = Field(0, ge=0)
    """Seconds to keep trying during an outage of a licence or a server, before the study stops."""
    stop_when: str | None = None
    """Stop once the best design's outputs meet this condition, such as "drag < 0.3"."""
    store: Path | None = None
    """The SQLite file. Default: beside the study file, with its stem."""
    executor: Any = "local"
    """Where the runs are made: a name, or a table of name and options."""
    keep: Literal["best", "all", "none"] = "best"
    """Which runs keep their folder, besides the last ten that failed. Logs are always kept."""
    archive_mb: float = Field(2000, ge=0)
    """The size of the archive of runs, compressed, in MB. 0 turns archiving off."""
    archive_run_mb: float = Field(100, ge=0, le=2000)
    """The most that is archived of one run, uncompressed, in MB. The largest files are left out."""
    warm_start: bool = True
    """Let a new study start from the stored results that lie in its space."""
    reuse_versions: bool = False
    """Accept results that another version of the tool computed."""
    offline: bool = False
    """Answer from the store, and never start the simulator."""
    on_miss: OnMiss = "interpolate"
    """Offline: what to do with a design that has no stored run."""

    @field_validator(
        "timeout", "setup_timeout", "time_limit", "grace", "outage_wait", mode="before"
    )
    @classmethod
    def _refuse_units(cls, seconds: Any) -> Any:
        if isinstance(seconds, str):
            raise InputError(f"must be a number of seconds, such as 600, not {seconds!r}.")
        return seconds


def parse_settings(table: Mapping[str, Any]) -> RunSettings:
    """Parse settings from Python, where None means the default and NumPy's numbers count."""

    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    return RunSettings.parse({key: plain(v) for key, v in table.items() if v is not None})
