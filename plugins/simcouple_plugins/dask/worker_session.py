"""What runs inside a Dask worker."""

import asyncio
import os
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Status, get_worker

import simcouple as sc
from simcouple.toolkit import Shipment, build_plugin, log_file
from simcouple_plugins.dask import file_transfer
from simcouple_plugins.dask.file_transfer import Archive

_POLL_SECONDS = 0.5
_IDLE_SECONDS = 600.0
"""Seconds after which an unused station is cleared, as its coordinator may have been killed."""
_SHUTDOWN_SECONDS = 1.0
"""A batch system that ends a job also kills its simulations, which must not count as failures."""
_LOG_BYTES = 2**20


class TaskResult(NamedTuple):
    """A `folder` that was too large is None."""

    outcome: sc.Outcome
    log: Archive
    folder: Archive | None


class ModelMissing(Exception):
    """This worker does not have the model, or no longer."""


class WorkerLeaving(Exception):
    """This worker is shutting down, or the study has gone."""


class Session:
    """One run of a study on one worker."""

    def __init__(self, worker: Any) -> None:
        self._scratch = tempfile.mkdtemp(prefix="simcouple-", dir=worker.local_directory)
        self._shipments: dict[str, Shipment] = {}
        self._executor = build_plugin(sc.Executor, "local")
        self._executor.start(worker.state.nthreads)
        self.last_used = time.monotonic()

    def install(self, shipment: Shipment, files: Archive | None) -> None:
        """With no `files`, the coordinator's paths hold here too."""
        here = replace(shipment, is_remote=True)
        if files is None:
            for path in (path for path in shipment.paths if not os.path.exists(path)):
                raise sc.StudyError(f"It does not see {path}, so remove shared = true.")
        else:
            place = tempfile.mkdtemp(dir=self._scratch)
            file_transfer.unpack(files, f"{place}/model")
            here = replace(here, folder=f"{place}/setup", root=f"{place}/model")
        self._shipments[shipment.folder] = here

    def run(self, job: sc.Job, worker: Any, most_bytes: float) -> TaskResult:
        if (shipment := self._shipments.get(job.shipment.folder)) is None:
            raise ModelMissing
        name = os.path.basename(job.workdir)
        workdir = f"{self._scratch}/runs/{name}" if shipment.root else job.workdir
        running = self._executor.submit(replace(job, shipment=shipment, workdir=workdir))
        while not wait([running], _POLL_SECONDS).done:
            self.last_used = time.monotonic()
            _check_wanted(worker)
        if (outcome := running.result()).status == "failed":
            time.sleep(_SHUTDOWN_SECONDS)
            _check_wanted(worker)
        self.last_used = time.monotonic()
        if not shipment.root:
            return TaskResult(outcome, [], [])
        try:
            folder = file_transfer.pack([workdir], workdir, most_bytes)
        except (OSError, sc.InputError):  # The result is good even so.
            folder = []
        shutil.rmtree(workdir, ignore_errors=True)
        return TaskResult(outcome, _take_tail(Path(log_file(workdir))), folder)

    def close(self) -> None:
        self._executor.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


_sessions: dict[tuple[str, str], Session] = {}
_lock = threading.Lock()


def versions() -> str:
    """What must be the same on both sides, since objects travel between them."""
    return f"simcouple {version('simcouple')} on Python {sys.version_info[0]}.{sys.version_info[1]}"


async def install(
    session_id: str, theirs: str, shipment: Shipment, files: Archive | None, dask_worker: Any
) -> None:
    def unpack() -> None:
        with _lock:
            if (key := (session_id, dask_worker.id)) not in _sessions:
                _sessions[key] = Session(dask_worker)
                threading.Thread(target=_clear_when_idle, args=[key], daemon=True).start()
            session = _sessions[key]
        session.install(shipment, files)

    if theirs != versions():
        raise sc.StudyError(f"It has {versions()}, but the study has {theirs}.")
    await asyncio.to_thread(unpack)


def evaluate(session_id: str, job: sc.Job, most_bytes: float) -> TaskResult:
    worker = get_worker()
    if (session := _sessions.get((session_id, worker.id))) is None:
        raise ModelMissing
    try:
        return session.run(job, worker, most_bytes)
    except WorkerLeaving:
        _clear((session_id, worker.id))
        raise


async def clear(session_id: str, dask_worker: Any) -> None:
    await asyncio.to_thread(_clear, (session_id, dask_worker.id))


def _clear(key: tuple[str, str]) -> None:
    with _lock:
        if session := _sessions.pop(key, None):
            session.close()


def _clear_when_idle(key: tuple[str, str]) -> None:
    while (session := _sessions.get(key)) and time.monotonic() < session.last_used + _IDLE_SECONDS:
        time.sleep(10 * _POLL_SECONDS)
    _clear(key)


def _check_wanted(worker: Any) -> None:
    """Dask marks a task as cancelled when its client is gone, but cannot stop it."""
    task = worker.state.tasks.get(worker.get_current_task())
    is_closing = worker.status in (Status.closing, Status.closed, Status.failed)
    if is_closing or task is None or task.state == "cancelled":
        raise WorkerLeaving


def _take_tail(log: Path) -> Archive:
    with suppress(FileNotFoundError), open(log, "rb") as file:
        file.seek(max(0, log.stat().st_size - _LOG_BYTES))
        log.unlink()
        return [file_transfer.ArchiveEntry(log.name, file.read(), 0o644, time.time_ns())]
    return []
