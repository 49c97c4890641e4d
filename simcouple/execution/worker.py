"""The worker: the process that runs the user's code."""

import atexit
import faulthandler
import os
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import TracebackType

from simcouple.execution.channel import Channel
from simcouple.execution.logs import Spool
from simcouple.execution.model.child_processes import Code
from simcouple.execution.model.files import Content, make_once
from simcouple.execution.model.importer import OWN_PACKAGES
from simcouple.execution.model.transfer import Payload, unpack
from simcouple.execution.model.versions import tool_version
from simcouple.execution.processes import has_children
from simcouple.execution.run_request import RunRequest, finish_run
from simcouple.interfaces.archiving_simulator import ArchivingSimulator, NotArchived
from simcouple.interfaces.executor import Shipment
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.simulator import Run, Simulator
from simcouple.util.errors import SimcoupleError, StudyError, describe_exception


class Worker:
    """Runs the simulator for each request, and replies with an `Outcome` or a `StudyError`.

    A request that comes with a shipment asks it to load that simulator instead.
    """

    def __init__(self, supervisor: Channel) -> None:
        self._supervisor = supervisor
        self._loaded: dict[str, tuple[Payload, Code]] = {}
        self._setup_folders: dict[str, str] = {}
        self._spool: Spool | None = None

    def serve(self) -> None:
        os.setpgid(0, 0)  # A model that signals its own group must not hit the supervisor.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        faulthandler.enable()
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        if "numpy.random" in sys.modules:
            sys.modules["numpy.random"].seed()  # Otherwise all forks would draw the same numbers.
        with suppress(ConnectionError):
            while True:
                request, shipment = self._supervisor.receive()
                try:
                    self._supervisor.send(self._answer(request, shipment))
                except StudyError as error:
                    self._supervisor.send(error)
        _run_exit_handlers()

    def _answer(self, request: RunRequest, shipment: Shipment | None) -> Outcome | StudyError:
        spool = self._spool_in(os.path.dirname(request.workdir))
        started = time.time()
        if request.archive_mb:
            Path(spool.archive).unlink(missing_ok=True)  # Of a run that ended in a `StudyError`.
        ran = _guarded(lambda: self._load(shipment) if shipment else self._run(request, spool))
        if spool.is_empty() and ran.status == "ok" and not os.access(request.workdir, os.F_OK):
            return request.timed(ran, started)
        if self._supervisor.has_hung_up():
            # The model has handled a SIGTERM. The supervisor saves the log of this run.
            raise ConnectionError("the supervisor hung up")
        # A pool that outlives the run would go on printing to the files that it has open.
        stays = has_children()
        self._spool = spool if stays else None
        return finish_run(request, ran, started, spool, stays)

    def _spool_in(self, folder: str) -> Spool:
        if self._spool and self._spool.folder == folder:
            return self._spool
        if self._spool:
            self._spool.clear()
        spool = Spool(folder, os.getpid())
        try:
            spool.attach()
        except OSError as error:
            raise StudyError(f"Cannot write to {folder}: {error.strerror}.") from None
        self._spool = spool
        return spool

    def _load(self, shipment: Shipment) -> Outcome:
        (simulator, contents, libraries), _ = self._loaded[shipment.folder] = unpack(shipment)
        if shipment.is_remote and (own := tool_version(simulator, libraries)) != shipment.version:
            raise _StudyFault(
                f"It has {own or 'no tool'}, but the study has {shipment.version or 'none'}, "
                "and results of different versions are not mixed."
            )
        folder = Path(shipment.folder)
        folder = folder.with_name(shipment.setup_name or folder.name)
        self._setup_folders[shipment.folder] = str(folder)
        if type(simulator).prepare is not Simulator.prepare:
            make_once(folder, partial(_prepare, simulator, contents))
        return Outcome("ok")

    def _run(self, request: RunRequest, spool: Spool) -> Outcome:
        (simulator, contents, _), code = self._loaded[request.prepared]
        code.activate()
        os.chdir(simulator.folder)
        if os.access(request.workdir, os.F_OK):
            shutil.rmtree(request.workdir)
        places = (
            request.workdir,
            self._setup_folders[request.prepared],
            spool.stdout,
            spool.stderr,
        )
        run = Run(request.params, request.seed, *places)
        try:
            if isinstance(simulator, ArchivingSimulator) and (
                request.archive or request.archive_mb
            ):
                return self._solve_or_restore(simulator, run, request, spool)
            return Outcome.of(simulator.simulate(run), allow_undefined=True)
        finally:
            if not simulator.copies_files:
                _require_unchanged(contents)

    def _solve_or_restore(
        self, simulator: ArchivingSimulator, run: Run, request: RunRequest, spool: Spool
    ) -> Outcome:
        from simcouple.execution.run_archive import RunFolder  # Other workers need no zipfile.

        simulator.stage(run)
        folder = RunFolder(run, spool)
        if not request.archive:
            simulator.solve(run)
            with suppress(OSError):  # A file that cannot be packed must not cost the run.
                patterns = simulator.options.archive, simulator.always_archived
                packed = folder.pack(*patterns, request.archive_mb)
                if not simulator.copies_files:
                    _require_unchanged(self._loaded[request.prepared][0].contents)
                Path(spool.archive).write_bytes(packed)
            return Outcome.of(simulator.read(run), allow_undefined=True)
        try:
            with folder.restored(request.archive):
                return Outcome.of(simulator.read(run), allow_undefined=True)
        except NotArchived as error:
            return Outcome("failed", failure=str(error), needs_solver=True)


def _run_exit_handlers() -> None:
    """Run the exit handlers, which shut process pools down, without waiting for threads."""
    for handler in reversed(getattr(threading, "_threading_atexits", [])):
        with suppress(Exception):
            handler()
    atexit._run_exitfuncs()


def _guarded(action: Callable[[], Outcome]) -> Outcome:
    """Call `action`, and turn any exception from the model into a failed outcome."""
    try:
        return action()
    except _StudyFault as trouble:
        raise StudyError(str(trouble)) from None
    except BaseException as error:
        if not isinstance(error, SimcoupleError):
            _print_traceback(error)
        return Outcome("failed", failure=describe_exception(error))


class _StudyFault(Exception):
    """An error that stops the study, whereas an exception from the model only fails its run."""


def _prepare(simulator: Simulator, contents: list[Content], folder: Path) -> None:
    simulator.prepare(folder)
    _require_unchanged(contents)


def _require_unchanged(contents: list[Content]) -> None:
    for content in contents:
        if content.changed():
            raise _StudyFault(
                f"{content.path} changed during the study, so the runs in progress were not "
                "stored. Run the study again to use the model as it is now."
            )


def _print_traceback(error: BaseException) -> None:
    """Print the traceback, starting at the user's first frame."""
    frames = error.__traceback__
    while frames and frames.tb_next and _package_of(frames) in OWN_PACKAGES:
        frames = frames.tb_next
    with suppress(OSError):
        traceback.print_exception(type(error), error, frames)


def _package_of(frames: TracebackType) -> str:
    return str(frames.tb_frame.f_globals.get("__name__", "")).partition(".")[0]
