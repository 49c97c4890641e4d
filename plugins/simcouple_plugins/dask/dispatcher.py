"""The dispatch of jobs to Dask workers, with retries when a worker is lost."""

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
from simcouple_plugins.dask import worker_session
from simcouple_plugins.dask.file_transfer import Archive, pack, unpack
from simcouple_plugins.dask.options import DaskOptions
from simcouple_plugins.dask.worker_pool import Node, WorkerPool
from simcouple_plugins.dask.worker_session import ModelMissing, TaskResult, WorkerLeaving

_log = logging.getLogger("simcouple")

_MAX_MODEL_MB = 2048
_POLL_SECONDS, _NO_WORKER_SECONDS = 0.5, 5.0
"""How often the scheduler is polled, and how long it is normal to have no usable worker."""
_WORKER_LOSS_ERRORS = (WorkerLeaving, KilledWorker, CancelledError, CommClosedError, TimeoutError)
_SHARED_TRIES = 2
"""After losing this many workers, a job runs alone, so that others do not fail with it."""


class Dispatcher:
    """Sends each job to a Dask worker, and brings back its outcome, log and folder.

    Each task is pinned to one worker, so it is known which workers have the model's files and which
    worker died.
    """

    def __init__(self, client: Any, options: DaskOptions, cores: int) -> None:
        self.pool = WorkerPool(cores)
        self._client, self._options = client, options
        self._id = uuid.uuid4().hex
        self._files: dict[str, Archive | None] = {}
        self._last_exclusion, self._has_left_a_folder = "", False
        self._longest_grace = 0.0

    async def watch(self) -> None:
        """Follow the cluster's workers. This ends only by raising why the study cannot go on."""
        last_usable, has_warned = time.monotonic(), False
        while True:
            await self.poll()
            if self.pool.slots:
                last_usable, has_warned = time.monotonic(), False
            waited = time.monotonic() - last_usable
            if self.pool.nodes and waited > _NO_WORKER_SECONDS:
                raise sc.StudyError(f"No worker can run this study. {self._last_exclusion}")
            if waited > (self._options.patience or float("inf")):
                raise sc.StudyError(f"The cluster has had no worker for {waited:.0f} s.")
            if waited > _NO_WORKER_SECONDS and not has_warned:
                _log.warning("Waiting for workers to join %s.", self._client.scheduler.address)
                has_warned = True
            await asyncio.sleep(_POLL_SECONDS)

    async def poll(self) -> None:
        """Update the pool from the scheduler's list of workers."""
        try:
            # Python 3.11's `wait_for` can swallow a cancellation, and then closing never ends.
            async with asyncio.timeout(self._options.connect_timeout):
                self.pool.update(await self._client.nthreads())
        except Exception:
            raise sc.StudyError(
                "Dask's scheduler was lost. Results so far are stored; "
                "the same command resumes once it is back."
            ) from None

    async def execute(self, job: sc.Job) -> sc.Outcome:
        """Run a job, and try it on another worker each time that its worker is lost."""
        files, losses = self._files_of(job.shipment), 0
        self._longest_grace = max(self._longest_grace, job.grace)
        while losses < self._options.tries:
            is_suspect = losses >= max(1, min(_SHARED_TRIES, self._options.tries - 1))
            async with self.pool.slot(alone=is_suspect) as (node, slot):
                sent = time.time()
                trying = asyncio.ensure_future(self._try(job, files, node))
                try:
                    await asyncio.wait([trying, node.gone], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    trying.cancel()
                if trying.done() and (result := trying.result()):
                    return replace(self._receive(result, job, sent), worker=slot)
                if not node.excluded:
                    losses += 1
                    _log.warning("The worker %s was lost during an evaluation.", node.address)
        failure = f"its Dask worker died or reached its wall time, {losses} times in a row"
        return sc.Outcome("failed", failure=failure, started=time.time())

    async def close(self) -> None:
        """End this study's sessions on the workers."""
        with suppress(Exception):
            installed = [address for address, node in self.pool.nodes.items() if node.installs]
            # Wait for the runs' grace period: a cluster that we started is shut down next.
            async with asyncio.timeout(10 + self._longest_grace):
                await self._client.run(
                    worker_session.clear, self._id, workers=installed, on_error="ignore"
                )

    def _files_of(self, shipment: Shipment) -> Archive | None:
        """Return the model's files, packed once, or None if the workers share our disk."""
        if not self._options.shared and shipment.folder not in self._files:
            if (files := pack(shipment.paths, "/", _MAX_MODEL_MB * 2**20)) is None:
                raise sc.InputError(
                    f"the model's files exceed the limit of {_MAX_MODEL_MB} MB. Put them on a "
                    "disk that the workers see too, and set shared = true.",
                    "run.executor",
                )
            self._files[shipment.folder] = files
        return self._files.get(shipment.folder)

    async def _try(self, job: sc.Job, files: Archive | None, node: Node) -> TaskResult | None:
        """Run the job on one worker. Return None if the worker is lost or has to be excluded."""
        try:
            with suppress(ModelMissing):
                return await self._send(job, files, node)
            node.installs.pop(job.shipment.folder, None)
            return await self._send(job, files, node)
        except _WORKER_LOSS_ERRORS:
            node.installs.clear()
            await asyncio.wait([node.gone], timeout=self._options.connect_timeout)
            if not node.gone.done():
                await self.poll()  # A lost scheduler is neither this worker's fault nor the job's.
        except Exception as error:
            await asyncio.wait([node.gone], timeout=2 * _POLL_SECONDS)
            if not (node.gone.done() or node.excluded):
                self._exclude(node, error)
        return None

    async def _send(self, job: sc.Job, files: Archive | None, node: Node) -> TaskResult:
        """Install the model on the worker if it is not there yet, and run the job."""
        name, there = job.shipment.folder, [node.address]
        if name not in node.installs:
            arguments = (self._id, worker_session.versions(), job.shipment, files)
            sending = self._client.run(worker_session.install, *arguments, workers=there)
            node.installs[name] = asyncio.ensure_future(sending)
        await asyncio.shield(node.installs[name])
        light, most = replace(job, shipment=Shipment(name, b"")), self._options.fetch * 2**20
        call = (worker_session.evaluate, self._id, light, most)
        task = self._client.submit(*call, workers=there, pure=False)
        try:
            return TaskResult(*await task)
        finally:
            task.release()

    def _exclude(self, node: Node, error: Exception) -> None:
        is_ours = isinstance(error, sc.SimcoupleError)
        cause = error if is_ours else f"Is simcouple installed there? {error!r}"
        self._last_exclusion = node.excluded = f"{node.address}: {cause}"
        _log.warning("This worker is left out. %s", node.excluded)

    def _receive(self, result: TaskResult, job: sc.Job, sent: float) -> sc.Outcome:
        """Put the log and folder where a local run leaves them, and fit the start to our clock."""
        outcome, log, folder = result
        if folder is None and not self._has_left_a_folder:
            _log.warning("Folders over `fetch`, %g MB, do not come back.", self._options.fetch)
            self._has_left_a_folder = True
        if not self._options.shared:
            shutil.rmtree(job.workdir, ignore_errors=True)
            try:
                unpack(folder or [], job.workdir)
                Path(log_file(job.workdir)).unlink(missing_ok=True)
                unpack(log, os.path.dirname(job.workdir))
            except OSError as error:
                _log.warning("A run's log and folder are not kept: %s.", error.strerror)
        started = min(max(outcome.started, sent), time.time() - outcome.duration)
        return replace(outcome, started=started)
