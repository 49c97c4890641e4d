"""The Dask executor, which runs an event loop on its own thread behind a blocking interface."""

import asyncio
import logging
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import simcouple as sc
from simcouple.toolkit import missing_packages, under_key
from simcouple_plugins.dask.options import DaskOptions

if TYPE_CHECKING:
    from simcouple_plugins.dask.dispatcher import Dispatcher

_DASK_LOGGERS = ("distributed", "dask_jobqueue", "tornado.application")


class DaskExecutor(sc.Executor):
    """Runs simulations on a Dask cluster: a running one, one on a batch system, or a local one.

    Each thread of a Dask worker runs one simulation at a time. The workers need no shared disk.
    """

    Options = DaskOptions
    options: DaskOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for lack in self.missing():
            raise sc.InputError(lack)

    @classmethod
    def missing(cls) -> list[str]:
        return missing_packages("distributed", "dask_jobqueue", extra="dask")

    @property
    def slots(self) -> int:  # type: ignore[override]
        return self._dispatcher.pool.slots if hasattr(self, "_dispatcher") else 0

    def start(self, workers: int) -> None:
        ready: Future[Dispatcher] = Future()
        self._ended: Future[None] = Future()
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(_report_unless_a_connection_broke)
        self._serving = self._loop.create_task(self._serve(workers, ready))
        self._thread = threading.Thread(target=self._run_loop, name="simcouple-dask", daemon=True)
        self._thread.start()
        try:
            with under_key("run.executor"):
                self._dispatcher = ready.result()
        except BaseException:
            self.close()
            raise

    def submit(self, job: sc.Job) -> Future[sc.Outcome]:
        outcome: Future[sc.Outcome] = Future()
        self._loop.call_soon_threadsafe(self._begin, job, outcome)
        return outcome

    def idle(self) -> None:
        if self._ended.done():
            self._ended.result()

    def close(self) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._serving.cancel)
        self._thread.join()

    def _run_loop(self) -> None:
        # `_serve` silences Dask's long tracebacks. Restore its log levels afterwards.
        loggers = {log: log.level for log in map(logging.getLogger, _DASK_LOGGERS)}
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(asyncio.wait([self._serving]))
        finally:
            for log, level in loggers.items():
                log.setLevel(level)

    async def _serve(self, workers: int, ready: "Future[Dispatcher]") -> None:
        """Connect, hand the dispatcher to `ready`, and watch the cluster until cancelled."""
        self._under_way: dict[asyncio.Task[None], Future[sc.Outcome]] = {}
        try:
            from simcouple_plugins.dask.clusters import connected
            from simcouple_plugins.dask.dispatcher import Dispatcher

            for name in _DASK_LOGGERS:
                logging.getLogger(name).setLevel(logging.CRITICAL + 1)
            async with connected(self.options, self.folder, workers, self.cores) as client:
                dispatcher = Dispatcher(client, self.options, self.cores)
                await dispatcher.poll()
                ready.set_result(dispatcher)
                try:
                    await dispatcher.watch()
                except sc.StudyError as error:
                    self._fail(error)
                    await asyncio.Future()  # Wait until `close` cancels this task.
                finally:
                    for task in list(self._under_way):
                        task.cancel()
                    await dispatcher.close()
        except Exception as error:
            if not ready.done():
                ready.set_exception(error)

    def _begin(self, job: sc.Job, outcome: Future[sc.Outcome]) -> None:
        async def execute() -> None:
            try:
                outcome.set_result(await self._dispatcher.execute(job))
            except Exception as error:
                outcome.set_exception(error)

        task = self._loop.create_task(execute())
        self._under_way[task] = outcome
        task.add_done_callback(self._under_way.pop)

    def _fail(self, error: sc.StudyError) -> None:
        """End all jobs under way with this error, and make `idle` raise it."""
        for task, outcome in self._under_way.items():
            if task.cancel():
                outcome.set_exception(error)
        self._ended.set_exception(error)


def _report_unless_a_connection_broke(
    loop: asyncio.AbstractEventLoop, context: dict[str, Any]
) -> None:
    """Handle the loop's errors, ignoring those of abandoned calls to a cluster that has gone."""
    if not isinstance(context.get("exception"), OSError):
        loop.default_exception_handler(context)
