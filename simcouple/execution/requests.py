"""What a supervisor and its worker are asked to do, and how either of them answers."""

import os
import time
from dataclasses import replace
from typing import NamedTuple

from simcouple.execution.logs import Spool
from simcouple.interfaces.outcome import Outcome
from simcouple.problem.space import Params
from simcouple.util.errors import StudyError

_LEAST_FREE_BYTES = 64 * 1024


class Order(NamedTuple):
    """A job without its simulator, which was sent before and is named by its folder."""

    prepared: str
    params: Params
    seed: int | None
    workdir: str
    timeout: float | None
    worker: int
    grace: float
    archive_mb: float = 0
    archive: bytes = b""


def conclude(
    order: Order, outcome: Outcome, started: float, spool: Spool, spool_stays: bool = False
) -> Outcome | StudyError:
    """The answer to an order whose run has failed, printed something or used its folder."""
    # With no room left a run may fail, or leave half a file that reads like a result.
    if (outcome.status != "ok" or os.path.isdir(order.workdir)) and _is_full(spool.folder):
        spool.remove()
        return StudyError(
            f"The disk that holds {spool.folder} is full. Results so far are stored. "
            "Free some space and run the same command to go on."
        )
    duration, tail = max(0.0, time.time() - started), spool.file_as(order.workdir, spool_stays)
    return replace(outcome, log_tail=tail, started=started, duration=duration, worker=order.worker)


def _is_full(folder: str) -> bool:
    try:
        disk = os.statvfs(folder)
    except OSError:
        return False
    return disk.f_blocks > 0 and disk.f_bavail * disk.f_frsize < _LEAST_FREE_BYTES
