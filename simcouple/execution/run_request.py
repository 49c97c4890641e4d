"""The request that is sent to a supervisor and its worker, and their reply."""

import os
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from simcouple.execution.logs import Spool
from simcouple.interfaces.outcome import Outcome
from simcouple.problem.space import Params
from simcouple.util.errors import StudyError

_LEAST_FREE_BYTES = 64 * 1024


class RunRequest(NamedTuple):
    """A job without its simulator, which was sent earlier and is named by its `prepared` folder."""

    prepared: str
    params: Params
    seed: int | None
    workdir: str
    timeout: float | None
    worker: int
    grace: float
    archive_mb: float = 0
    archive: bytes = b""

    def timed(self, outcome: Outcome, started: float) -> Outcome:
        """Return the outcome of a run that ends now, with its times and its worker filled in."""
        duration = max(0.0, time.time() - started)
        return replace(outcome, started=started, duration=duration, worker=self.worker)


def finish_run(
    request: RunRequest, outcome: Outcome, started: float, spool: Spool, spool_stays: bool = False
) -> Outcome | StudyError:
    """Save a run's log and return its outcome, or return an error if the disk is full.

    A successful run that printed nothing and did not use its folder does not need this.
    """
    # On a full disk a run may fail, or leave half a file that reads like a result.
    if (outcome.status != "ok" or os.path.isdir(request.workdir)) and _is_full(spool.folder):
        spool.clear()
        return StudyError(
            f"The disk that holds {spool.folder} is full. The finished trials are stored. "
            "Free some space and run the same command to resume."
        )
    outcome = request.timed(outcome, started)
    if request.archive_mb:
        with suppress(OSError):
            outcome = replace(outcome, archive=Path(spool.archive).read_bytes())
            os.unlink(spool.archive)
    if outcome.archive and outcome.status == "timeout":
        outcome = replace(outcome, failure=f"{outcome.failure}, after the solver had ended")
    return replace(outcome, log_tail=spool.save_log(request.workdir, spool_stays))


def _is_full(folder: str) -> bool:
    try:
        disk = os.statvfs(folder)
    except OSError:
        return False
    return disk.f_blocks > 0 and disk.f_bavail * disk.f_frsize < _LEAST_FREE_BYTES
