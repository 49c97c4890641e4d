"""Seeing a job through, on whichever workers stay alive."""

import asyncio
import logging
import os
import shutil
import time
import uuid
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import KilledWorker
from distributed.comm.core import CommClosedError

import simcouple as sc
from simcouple.toolkit import Shipment, log_file
from simcouple_plugins.dask import parcels, station
from simcouple_plugins.dask.options import DaskOptions
from simcouple_plugins.dask.pool import Node, Pool

_log = logging.getLogger("simcouple")

_MOST_MODEL_MB = 2048
_LOOK_EVERY, _UNFIT_GRACE = 0.5, 5.0
_SIGNS_OF_LOSS = (station.Leaving, KilledWorker, CancelledError, CommClosedError, TimeoutError)
_SHARED_TRIES = 2
"""After so many lost workers a job runs alone, so that its neighbours are not blamed with it."""


class Errands:
    """Each task is pinned to a worker, so that it is known who has the files and who died."""

    def __init__(self, client: Any, options: DaskOptions, cores: int) -> None:
        self.pool = Pool(cores)
        self._client, self._options = client, options
        self._run = uuid.uuid4().hex
        self._files: dict[str, parcels.Parcel | None] = {}
        self._complaint, self._has_left_a_folder = "", False
        self._longest_grace = 0.0

    async def watch(self) -> None:
        """Follow the cluster's size. It ends only by raising why the study cannot go on."""
        last_usable, has_warned = time.monotonic(), False
        while True:
            await self.look()
            if self.pool.slots:
                last_usable, has_warned = time.monotonic(), False
            waited = time.monotonic() - last_usable
            if self.pool.nodes and waited > _UNFIT_GRACE:
                raise sc.StudyError(f"No worker can run this study. {self._complaint}")
            if waited > (self._options.patience or float("inf")):
                raise sc.StudyError(f"The cluster has had no worker for {waited:.0f} s.")
            if waited > _UNFIT_GRACE and not has_warned:
                _log.warning("Waiting for workers to join %s.", self._client.scheduler.address)
                has_warned = True
            await asyncio.sleep(_LOOK_EVERY)

    async def look(self) -> None:
        try:
            # Python 3.11's `wait_for` can swallow a cancellation, and then closing never ends.
            async with asyncio.timeout(self._options.connect_timeout):
                self.pool.update(await self._client.nthreads())
        except Exception:
            raise sc.StudyError(
                "Dask's scheduler was lost. Results so far are stored; "
                "the same command resumes once it is back."
            ) from None

    async def carry_out(self, job: sc.Job) -> sc.Outcome:
        files, losses = self._files_of(job.shipment), 0
        self._longest_grace = max(self._longest_grace, job.grace)
        while losses < self._options.tries:
            is_suspect = losses >= max(1, min(_SHARED_TRIES, self._options.tries - 1))
            async with self.pool.seat(alone=is_suspect) as (node, seat):
                sent = time.time()
                trying = asyncio.ensure_future(self._try(job, files, node))
                try:
                    await asyncio.wait([trying, node.gone], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    trying.cancel()
                if trying.done() and (delivery := trying.result()):
                    return replace(self._receive(delivery, job, sent), worker=seat)
                if not node.unfit:
                    losses += 1
                    _log.warning("The worker %s was lost during an evaluation.", node.address)
        failure = f"its Dask worker died or reached its wall time, {losses} times in a row"
        return sc.Outcome("failed", failure=failure, started=time.time())

    async def close(self) -> None:
        with suppress(Exception):
            stocked = [address for address, node in self.pool.nodes.items() if node.stocked]
            # A cluster that we started ends next, and would take the runs with it.
            async with asyncio.timeout(10 + self._longest_grace):
                await self._client.run(station.clear, self._run, workers=stocked, on_error="ignore")

    def _files_of(self, shipment: Shipment) -> parcels.Parcel | None:
        if not self._options.shared and shipment.folder not in self._files:
            if (files := parcels.pack(shipment.paths, "/", _MOST_MODEL_MB * 2**20)) is None:
                raise sc.InputError(
                    f"the model's files exceed the limit of {_MOST_MODEL_MB} MB. Put them on a "
                    "disk that the workers see too, and set shared = true.",
                    "run.executor",
                )
            self._files[shipment.folder] = files
        return self._files.get(shipment.folder)

    async def _try(
        self, job: sc.Job, files: parcels.Parcel | None, node: Node
    ) -> station.Delivery | None:
        """None if the worker is lost, or turns out to be unfit."""
        try:
            with suppress(station.Unstocked):
                return await self._send(job, files, node)
            node.stocked.pop(job.shipment.folder, None)
            return await self._send(job, files, node)
        except _SIGNS_OF_LOSS:
            node.stocked.clear()
            await asyncio.wait([node.gone], timeout=self._options.connect_timeout)
            if not node.gone.done():
                await self.look()  # A lost scheduler is neither this worker's fault nor the job's.
        except Exception as error:
            await asyncio.wait([node.gone], timeout=2 * _LOOK_EVERY)
            if not (node.gone.done() or node.unfit):
                self._leave_out(node, error)
        return None

    async def _send(
        self, job: sc.Job, files: parcels.Parcel | None, node: Node
    ) -> station.Delivery:
        name, there = job.shipment.folder, [node.address]
        if name not in node.stocked:
            cargo = (self._run, station.edition(), job.shipment, files)
            sending = self._client.run(station.stock, *cargo, workers=there)
            node.stocked[name] = asyncio.ensure_future(sending)
        await asyncio.shield(node.stocked[name])
        light, most = replace(job, shipment=Shipment(name, b"")), self._options.fetch * 2**20
        task = self._client.submit(
            station.evaluate, self._run, light, most, workers=there, pure=False
        )
        try:
            return station.Delivery(*await task)
        finally:
            task.release()

    def _leave_out(self, node: Node, error: Exception) -> None:
        cause = (
            error
            if isinstance(error, sc.SimcoupleError)
            else f"Is simcouple installed there? {error!r}"
        )
        self._complaint = node.unfit = f"{node.address}: {cause}"
        _log.warning("This worker is left out. %s", node.unfit)

    def _receive(self, delivery: station.Delivery, job: sc.Job, sent: float) -> sc.Outcome:
        """Put the log and the folder where a local run leaves them, and its time on our clock."""
        outcome, log, folder = delivery
        if folder is None and not self._has_left_a_folder:
            _log.warning("Folders over `fetch`, %g MB, do not come back.", self._options.fetch)
            self._has_left_a_folder = True
        if not self._options.shared:
            shutil.rmtree(job.workdir, ignore_errors=True)
            try:
                parcels.unpack(folder or [], job.workdir)
                Path(log_file(job.workdir)).unlink(missing_ok=True)
                parcels.unpack(log, os.path.dirname(job.workdir))
            except OSError as error:
                _log.warning("A run's log and folder are not kept: %s.", error.strerror)
        started = min(max(outcome.started, sent), time.time() - outcome.duration)
        return replace(outcome, started=started)
