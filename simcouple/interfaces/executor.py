"""The interface of an executor, which takes jobs and returns futures of their outcomes."""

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
    """A serialized simulator, ready to be sent to a worker. It is prepared once, in `folder`.

    An executor sets `is_remote` for another machine, which must then prove to have the same tools.
    If that machine lacks the model's `paths`, the executor copies them below a `root`, as if that
    were `/`.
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
    setup_name: str = ""
    """A folder beside `folder` to prepare instead, shared by models that differ in reading only."""


@dataclass(frozen=True)
class Job:
    """One run for an executor to make. It can be pickled, and `toolkit.Sandbox` runs it.

    Only the virtual clock gets jobs that are `recorded`, whose outcome is known already. When a job
    is ended early, its processes have `grace` seconds from SIGTERM to SIGKILL.
    """

    shipment: Shipment
    params: Params
    seed: int | None
    workdir: str
    timeout: float | None = None
    recorded: Outcome | None = None
    grace: float = DEFAULT_GRACE
    archive_mb: float = 0
    """The most of the run's files, in MB, that its outcome is to bring back for the archive."""
    archive: bytes = field(default=b"", repr=False)
    """The run's archived files. If there are any, they are read and the solver is not called."""


class Executor(Plugin):
    """A plugin that runs jobs, here or on a cluster. Write `submit`.

    The scheduler never submits more jobs at once than there are `slots`.
    """

    slots: int = 0
    """How many jobs can run now. It may change during a study."""

    cores: int = 1
    """How many cores one job takes. The study sets this before `start`."""

    def start(self, workers: int) -> None:
        """Start the workers. `workers` is the number that the user asked for."""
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
        """Return the time in seconds, on the clock that measures `time_limit`."""
        return time.monotonic()
