"""The executor's contract: jobs in, futures of outcomes out."""

import time
from abc import abstractmethod
from concurrent.futures import Future
from dataclasses import dataclass, field

from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.plugin import Plugin
from simcouple.problem.space import Params

DEFAULT_GRACE = 2.0


@dataclass(frozen=True)
class Shipment:
    """A simulator packed for a worker. `folder` is where it is prepared, once.

    An executor sets `is_remote` for another machine, which must then prove to have the same tools.
    If that lacks the model's `paths`, it copies them to below a `root`, as if that were `/`.
    """

    folder: str
    payload: bytes = field(repr=False)
    fresh_process: bool = False
    failure_spoils_process: bool = False
    setup_timeout: float | None = None
    version: str = ""
    paths: tuple[str, ...] = ()
    is_remote: bool = False
    root: str = ""


@dataclass(frozen=True)
class Job:
    """One evaluation to carry out. It can be pickled, and `toolkit.Sandbox` runs it.

    Only the virtual clock gets jobs that are `recorded`: their outcome is known, and merely due.
    When a job is ended early, its processes have `grace` seconds from SIGTERM to SIGKILL.
    """

    shipment: Shipment
    params: Params
    seed: int | None
    workdir: str
    timeout: float | None = None
    recorded: Outcome | None = None
    grace: float = DEFAULT_GRACE


class Executor(Plugin):
    """Runs jobs somewhere. The scheduler never submits more at once than there are `slots`."""

    slots: int = 0
    """How many jobs can run now. It may change during a study."""

    cores: int = 1
    """How many one job takes. The study sets this before `start`."""

    def start(self, workers: int) -> None:
        """Get ready. `workers` is what the user asked for."""
        self.slots = workers

    @abstractmethod
    def submit(self, job: Job) -> Future[Outcome]:
        """Start a job and return at once.

        A simulator's failure is an outcome. An exception in the future stops the study, and the
        job is run again when the study resumes.
        """

    def close(self) -> None:
        """End all running jobs. No future may be resolved after this returns."""

    def idle(self) -> None:
        """Called before the scheduler waits. An executor with its own clock advances it here."""

    def now(self) -> float:
        """Seconds on the clock that `time_limit` is measured by."""
        return time.monotonic()
