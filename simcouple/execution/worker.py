"""The process that runs the user's code."""

import atexit
import faulthandler
import fcntl
import os
import shutil
import signal
import sys
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from simcouple.contracts.executor import Shipment
from simcouple.contracts.outcome import Outcome
from simcouple.contracts.simulator import Run, Simulator
from simcouple.errors import SimcoupleError, StudyError, describe_exception
from simcouple.execution.logs import flush_output, redirect_output
from simcouple.model.files import Content
from simcouple.model.shipping import unpack
from simcouple.problem.space import Params


class Order(NamedTuple):
    """A job without its simulator, which was sent before and is named by its folder."""

    prepared: str
    params: Params
    seed: int | None
    workdir: str
    timeout: float | None


class Worker:
    """Answers a `Shipment` or an `Order` with an `Outcome`, or with a `StudyError`."""

    def __init__(self, keeper: Connection) -> None:
        self._keeper = keeper
        self._loaded: dict[str, tuple[Simulator, list[Content]]] = {}

    def serve(self) -> None:
        os.setpgid(0, 0)  # A model that signals its own group must not hit the keeper.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        faulthandler.enable()
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        if "numpy.random" in sys.modules:
            sys.modules["numpy.random"].seed()  # Else all forks would draw the same numbers.
        with suppress(EOFError, ConnectionError):
            while True:
                self._keeper.send(self._answer(*self._keeper.recv()))
        atexit._run_exitfuncs()

    def _answer(self, request: Shipment | Order, workdir: str) -> Outcome | StudyError:
        try:
            os.makedirs(os.path.dirname(workdir), exist_ok=True)
            redirect_output(workdir)
        except OSError as error:
            return StudyError(f"Cannot write to {os.path.dirname(workdir)}: {error.strerror}.")
        try:
            return self._load(request) if isinstance(request, Shipment) else self._run(request)
        except StudyError as error:
            return error
        except BaseException as error:
            if not isinstance(error, SimcoupleError):
                _print_traceback(error)
            return Outcome("failed", failure=describe_exception(error))
        finally:
            flush_output()

    def _load(self, shipment: Shipment) -> Outcome:
        simulator, contents = self._loaded[shipment.folder] = unpack(shipment.payload)
        if type(simulator).prepare is not Simulator.prepare:
            _prepare_once(simulator, contents, Path(shipment.folder))
        return Outcome("ok")

    def _run(self, order: Order) -> Outcome:
        simulator, contents = self._loaded[order.prepared]
        os.chdir(simulator.folder)
        if os.path.lexists(order.workdir):
            shutil.rmtree(order.workdir)
        try:
            run = Run(order.params, order.seed, order.workdir, order.prepared)
            return Outcome.of(simulator.simulate(run))
        finally:
            if not simulator.copies_files:
                _refuse_edits(contents)


def _prepare_once(simulator: Simulator, contents: list[Content], folder: Path) -> None:
    """The first worker prepares while the others wait; a later run finds the folder ready."""
    with open(f"{folder}.state", "a+") as state:
        with suppress(OSError):
            fcntl.flock(state, fcntl.LOCK_EX)
        state.seek(0)
        if state.read() == "ready" and folder.is_dir():
            return
        state.truncate(0)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        simulator.prepare(folder)
        _refuse_edits(contents)
        state.write("ready")


def _refuse_edits(contents: list[Content]) -> None:
    for content in contents:
        if content.changed():
            raise StudyError(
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
