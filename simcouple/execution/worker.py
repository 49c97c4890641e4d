"""The process that runs the user's code."""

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
from dataclasses import replace
from functools import partial
from pathlib import Path

from simcouple.execution.channel import Channel
from simcouple.execution.logs import Spool
from simcouple.execution.model.child_processes import Code
from simcouple.execution.model.files import Content, make_once
from simcouple.execution.model.transfer import Payload, unpack
from simcouple.execution.model.versions import tool_version
from simcouple.execution.processes import has_children
from simcouple.execution.requests import Order, conclude
from simcouple.interfaces.archiving_simulator import ArchivingSimulator, NotArchived
from simcouple.interfaces.executor import Shipment
from simcouple.interfaces.outcome import Outcome
from simcouple.interfaces.simulator import Run, Simulator
from simcouple.util.errors import SimcoupleError, StudyError, describe_exception


class Worker:
    """Answers with an `Outcome` or a `StudyError`. An order with a shipment means: load that."""

    def __init__(self, supervisor: Channel) -> None:
        self._supervisor = supervisor
        self._loaded: dict[str, tuple[Payload, Code]] = {}
        self._setup_folders: dict[str, str] = {}
        self._packed = b""
        self._spool: Spool | None = None

    def serve(self) -> None:
        os.setpgid(0, 0)  # A model that signals its own group must not hit the supervisor.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        faulthandler.enable()
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        if "numpy.random" in sys.modules:
            sys.modules["numpy.random"].seed()  # Else all forks would draw the same numbers.
        with suppress(ConnectionError):
            while True:
                order, shipment = self._supervisor.receive()
                try:
                    self._supervisor.send(self._answer(order, shipment))
                except StudyError as error:
                    self._supervisor.send(error)
        _run_exit_handlers()

    def _answer(self, order: Order, shipment: Shipment | None) -> Outcome | StudyError:
        spool = self._spool_in(os.path.dirname(order.workdir))
        started = time.time()
        ran = _guarded(lambda: self._load(shipment) if shipment else self._run(order, spool))
        if self._packed:  # Also after a failure, which may be the fault of the reading alone.
            ran, self._packed = replace(ran, archive=self._packed), b""
        if spool.is_empty() and ran.status == "ok" and not os.access(order.workdir, os.F_OK):
            return replace(
                ran, started=started, duration=time.time() - started, worker=order.worker
            )
        if (
            self._supervisor.has_hung_up()
        ):  # The model has handled SIGTERM. The supervisor files its log.
            raise ConnectionError("the supervisor hung up")
        # A pool that outlives the run would go on printing to the files that it has open.
        stays = has_children()
        self._spool = spool if stays else None
        return conclude(order, ran, started, spool, stays)

    def _spool_in(self, folder: str) -> Spool:
        if self._spool and self._spool.folder != folder:
            self._spool.remove()
        elif self._spool:
            return self._spool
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
            raise _NoPointsFault(
                f"It has {own or 'no tool'}, but the study has {shipment.version or 'none'}, "
                "and results of different versions are not mixed."
            )
        folder = Path(shipment.folder)
        folder = folder.with_name(shipment.setup_name or folder.name)
        self._setup_folders[shipment.folder] = str(folder)
        if type(simulator).prepare is not Simulator.prepare:
            make_once(folder, partial(_prepare, simulator, contents))
        return Outcome("ok")

    def _run(self, order: Order, spool: Spool) -> Outcome:
        (simulator, contents, _), code = self._loaded[order.prepared]
        code.activate()
        os.chdir(simulator.folder)
        if os.access(order.workdir, os.F_OK):
            shutil.rmtree(order.workdir)
        places = (order.workdir, self._setup_folders[order.prepared], spool.stdout, spool.stderr)
        run = Run(order.params, order.seed, *places)
        try:
            if isinstance(simulator, ArchivingSimulator) and (order.archive or order.archive_mb):
                return self._solve_or_restore(simulator, run, order, spool)
            return Outcome.of(simulator.simulate(run), allow_undefined=True)
        finally:
            if not simulator.copies_files:
                packed, self._packed = self._packed, b""
                _refuse_edits(contents)
                self._packed = packed

    def _solve_or_restore(
        self, simulator: ArchivingSimulator, run: Run, order: Order, spool: Spool
    ) -> Outcome:
        from simcouple.execution.run_archive import RunFolder  # Other workers need no zipfile.

        simulator.stage(run)
        folder = RunFolder(run.workdir, spool)
        if not order.archive:
            simulator.solve(run)
            with suppress(OSError):  # A file that cannot be packed must not cost the run.
                self._packed = folder.pack(simulator.options.archive, order.archive_mb)
            return Outcome.of(simulator.read(run), allow_undefined=True)
        try:
            folder.restore(order.archive)
            try:
                return Outcome.of(simulator.read(run), allow_undefined=True)
            finally:
                folder.refuse_stand_ins()
        except NotArchived as error:
            return Outcome("failed", failure=str(error), needs_solver=True)


def _run_exit_handlers() -> None:
    """As the interpreter does, but without awaiting threads. Process pools shut down this way."""
    for handler in reversed(getattr(threading, "_threading_atexits", [])):
        with suppress(Exception):
            handler()
    atexit._run_exitfuncs()


def _guarded(action: Callable[[], Outcome]) -> Outcome:
    try:
        return action()
    except _NoPointsFault as trouble:
        raise StudyError(str(trouble)) from None
    except BaseException as error:
        if not isinstance(error, SimcoupleError):
            _print_traceback(error)
        return Outcome("failed", failure=describe_exception(error))


class _NoPointsFault(Exception):
    """Unlike anything that the model raises, this is not one point's failure."""


def _prepare(simulator: Simulator, contents: list[Content], folder: Path) -> None:
    simulator.prepare(folder)
    _refuse_edits(contents)


def _refuse_edits(contents: list[Content]) -> None:
    for content in contents:
        if content.changed():
            raise _NoPointsFault(
                f"{content.path} changed during the run, so the evaluations in flight were not "
                "stored. Run again to study the model as it is now."
            )


def _print_traceback(error: BaseException) -> None:
    """Print it from the user's first frame on."""
    frames = error.__traceback__
    while frames and frames.tb_next and _is_ours(frames.tb_frame.f_globals.get("__name__", "")):
        frames = frames.tb_next
    with suppress(OSError):
        traceback.print_exception(type(error), error, frames)


def _is_ours(module: str) -> bool:
    return module.startswith(("simcouple.", "simcouple_adapters."))
