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
from simcouple_plugins.dask import parcels

_LOOK_EVERY = 0.5
_IDLE_LIFE = 600.0
"""Seconds after which an unused station is cleared, as its coordinator may have been killed."""
_LAST_WORDS = 1.0
"""A batch system that ends a job also kills its simulations, which must not count as failures."""
_LOG_BYTES = 2**20


class Delivery(NamedTuple):
    """A `folder` that was too large is None."""

    outcome: sc.Outcome
    log: parcels.Parcel
    folder: parcels.Parcel | None


class Unstocked(Exception):
    """This worker does not have the model, or no longer."""


class Leaving(Exception):
    """This worker is shutting down, or the study has gone."""


class Station:
    """One run of a study on one worker."""

    def __init__(self, worker: Any) -> None:
        self._scratch = tempfile.mkdtemp(prefix="simcouple-", dir=worker.local_directory)
        self._shipments: dict[str, Shipment] = {}
        self._executor = build_plugin(sc.Executor, "local")
        self._executor.start(worker.state.nthreads)
        self.last_used = time.monotonic()

    def stock(self, shipment: Shipment, files: parcels.Parcel | None) -> None:
        """With no `files`, the coordinator's paths hold here too."""
        here = replace(shipment, is_remote=True)
        if files is None:
            for path in (path for path in shipment.paths if not os.path.exists(path)):
                raise sc.StudyError(f"It does not see {path}, so remove shared = true.")
        else:
            place = tempfile.mkdtemp(dir=self._scratch)
            parcels.unpack(files, f"{place}/model")
            here = replace(here, folder=f"{place}/setup", root=f"{place}/model")
        self._shipments[shipment.folder] = here

    def run(self, job: sc.Job, worker: Any, most_bytes: float) -> Delivery:
        if (shipment := self._shipments.get(job.shipment.folder)) is None:
            raise Unstocked
        name = os.path.basename(job.workdir)
        workdir = f"{self._scratch}/runs/{name}" if shipment.root else job.workdir
        running = self._executor.submit(replace(job, shipment=shipment, workdir=workdir))
        while not wait([running], _LOOK_EVERY).done:
            self.last_used = time.monotonic()
            _check_wanted(worker)
        if (outcome := running.result()).status == "failed":
            time.sleep(_LAST_WORDS)
            _check_wanted(worker)
        self.last_used = time.monotonic()
        if not shipment.root:
            return Delivery(outcome, [], [])
        try:
            folder = parcels.pack([workdir], workdir, most_bytes)
        except (OSError, sc.InputError):  # The result is good even so.
            folder = []
        shutil.rmtree(workdir, ignore_errors=True)
        return Delivery(outcome, _take_end(Path(log_file(workdir))), folder)

    def close(self) -> None:
        self._executor.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


_stations: dict[tuple[str, str], Station] = {}
_lock = threading.Lock()


def edition() -> str:
    """What must be the same on both sides, since objects travel between them."""
    return f"simcouple {version('simcouple')} on Python {sys.version_info[0]}.{sys.version_info[1]}"


async def stock(
    run: str, theirs: str, shipment: Shipment, files: parcels.Parcel | None, dask_worker: Any
) -> None:
    def unload() -> None:
        with _lock:
            if (key := (run, dask_worker.id)) not in _stations:
                _stations[key] = Station(dask_worker)
                threading.Thread(target=_clear_when_idle, args=[key], daemon=True).start()
            station = _stations[key]
        station.stock(shipment, files)

    if theirs != edition():
        raise sc.StudyError(f"It has {edition()}, but the study has {theirs}.")
    await asyncio.to_thread(unload)


def evaluate(run: str, job: sc.Job, most_bytes: float) -> Delivery:
    worker = get_worker()
    if (station := _stations.get((run, worker.id))) is None:
        raise Unstocked
    try:
        return station.run(job, worker, most_bytes)
    except Leaving:
        _clear((run, worker.id))
        raise


async def clear(run: str, dask_worker: Any) -> None:
    await asyncio.to_thread(_clear, (run, dask_worker.id))


def _clear(key: tuple[str, str]) -> None:
    with _lock:
        if station := _stations.pop(key, None):
            station.close()


def _clear_when_idle(key: tuple[str, str]) -> None:
    while (station := _stations.get(key)) and time.monotonic() < station.last_used + _IDLE_LIFE:
        time.sleep(10 * _LOOK_EVERY)
    _clear(key)


def _check_wanted(worker: Any) -> None:
    """Dask marks a task as cancelled when its client is gone, but cannot stop it."""
    task = worker.state.tasks.get(worker.get_current_task())
    is_closing = worker.status in (Status.closing, Status.closed, Status.failed)
    if is_closing or task is None or task.state == "cancelled":
        raise Leaving


def _take_end(log: Path) -> parcels.Parcel:
    with suppress(FileNotFoundError), open(log, "rb") as file:
        file.seek(max(0, log.stat().st_size - _LOG_BYTES))
        log.unlink()
        return [parcels.Item(log.name, file.read(), 0o644, time.time_ns())]
    return []
