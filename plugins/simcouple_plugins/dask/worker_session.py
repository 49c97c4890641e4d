"""The code that runs inside a Dask worker."""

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
"""A session that is unused for this long is ended, since its coordinator may have been killed."""
_SHUTDOWN_SECONDS = 1.0
"""How long a failed run waits to see whether its worker is shutting down.

A batch system that ends a job also kills its simulations, which must not count as failures.
"""
_LOG_BYTES = 2**20
"""Only this much of the end of a log is sent back."""


class TaskResult(NamedTuple):
    """What a worker sends back for one run. `folder` is None if it was too large."""

    outcome: sc.Outcome
    log: Archive
    folder: Archive | None


class ModelMissing(Exception):
    """The model is not installed on this worker, or is no longer."""


class WorkerLeaving(Exception):
    """This worker is shutting down, or the study that sent the task has gone."""


class Session:
    """One study's state on one Dask worker: a local executor and copies of the model's files."""

    def __init__(self, worker: Any) -> None:
        self._scratch = tempfile.mkdtemp(prefix="simcouple-", dir=worker.local_directory)
        self._shipments: dict[str, Shipment] = {}
        self._executor = build_plugin(sc.Executor, "local")
        self._executor.start(worker.state.nthreads)
        self.last_used = time.monotonic()

    def install(self, shipment: Shipment, files: Archive | None) -> None:
        """Unpack a model's files. If `files` is None, the coordinator's paths are used."""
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
        """Run a job. Its folder is sent back if it has at most `most_bytes`."""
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
        except (OSError, sc.InputError):  # The outcome is valid without its folder.
            folder = []
        shutil.rmtree(workdir, ignore_errors=True)
        return TaskResult(outcome, _take_tail(Path(log_file(workdir))), folder)

    def close(self) -> None:
        self._executor.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


_sessions: dict[tuple[str, str], Session] = {}
_lock = threading.Lock()


def versions() -> str:
    """Return the versions that coordinator and worker must share, since they exchange pickles."""
    return f"simcouple {version('simcouple')} on Python {sys.version_info[0]}.{sys.version_info[1]}"


async def install(
    session_id: str, theirs: str, shipment: Shipment, files: Archive | None, dask_worker: Any
) -> None:
    """Install a model on this worker. `theirs` is the coordinator's `versions()`."""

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
    """Run a job in its study's session. This is the function of each Dask task."""
    worker = get_worker()
    if (session := _sessions.get((session_id, worker.id))) is None:
        raise ModelMissing
    try:
        return session.run(job, worker, most_bytes)
    except WorkerLeaving:
        _clear((session_id, worker.id))
        raise


async def clear(session_id: str, dask_worker: Any) -> None:
    """End a study's session on this worker, and remove its files."""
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
    """Raise WorkerLeaving if the worker is closing or the task is cancelled.

    Dask marks a task as cancelled when its client has gone, but cannot stop it.
    """
    task = worker.state.tasks.get(worker.get_current_task())
    is_closing = worker.status in (Status.closing, Status.closed, Status.failed)
    if is_closing or task is None or task.state == "cancelled":
        raise WorkerLeaving


def _take_tail(log: Path) -> Archive:
    """Return the end of a log as an archive, and delete the log."""
    with suppress(FileNotFoundError), open(log, "rb") as file:
        file.seek(max(0, log.stat().st_size - _LOG_BYTES))
        log.unlink()
        return [file_transfer.ArchiveEntry(log.name, file.read(), 0o644, time.time_ns())]
    return []
