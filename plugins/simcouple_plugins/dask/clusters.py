"""The connection to a Dask cluster, which is either joined or started."""

import asyncio
import inspect
import logging
import math
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import distributed

import simcouple as sc
from simcouple.toolkit import suggest
from simcouple_plugins.dask.options import BATCH_SYSTEMS, DaskOptions

_log = logging.getLogger("simcouple")

_LOOPBACK = "127.0.0.1"
_DASHBOARD = f"{_LOOPBACK}:0"
_MAX_ABSENCE = 10.0
"""The seconds that a batch job's worker may be away before the job counts as ended."""


@asynccontextmanager
async def connected(
    options: DaskOptions, folder: Path, workers: int, cores: int
) -> AsyncIterator[Any]:
    """Yield a client of the cluster. A cluster that is started for it ends with it."""
    security = _security(options.security, folder)
    async with AsyncExitStack() as stack:
        where: dict[str, Any] = {"address": options.address, "security": security}
        if options.scheduler_file:
            where["scheduler_file"] = str(options.scheduler_file)
        elif options.cluster:
            cluster = await stack.enter_async_context(job_cluster(options, security))
            await _submit(cluster, count := _job_count(options.cluster, cluster, workers, cores))
            stack.callback(asyncio.ensure_future(_replace_ended_jobs(cluster, count)).cancel)
            where = {"address": cluster}
        elif not options.address:
            where = {"address": await stack.enter_async_context(_in_this_process(workers * cores))}
        yield await _join(stack, where, options)


def job_cluster(options: DaskOptions, security: Any) -> Any:
    """Return a dask-jobqueue cluster that has not been started yet.

    By default each batch job has one Dask worker, since simulations run in processes of their own.
    """
    with patch("signal.signal"):  # The import would take over Ctrl-C, or fail in this thread.
        import dask_jobqueue

    given = {key.replace("-", "_"): value for key, value in (options.cluster or {}).items()}
    name, _ = given.pop("name").lower(), given.pop("jobs", None)
    kind = getattr(dask_jobqueue, BATCH_SYSTEMS[name])
    takers = (kind, kind.job_cls, dask_jobqueue.core.Job)
    known = sorted({key for taker in takers for key in inspect.signature(taker).parameters})
    for key in (key for key in given if key not in known):
        raise sc.InputError(f"unknown key. {suggest(key, ['jobs', *known])}", f"cluster.{key}")
    settings = dask.config.get(f"jobqueue.{name}")
    for key, example in ("cores", "16"), ("memory", '"32GB"'):
        if not (given.get(key) or settings.get(key)):
            raise sc.InputError(f"needs each job's {key}, as in {key} = {example}.", "cluster")
    scheduler = {**settings.get("scheduler-options", {}), **given.pop("scheduler_options", {})}
    scheduler |= {"host": options.host} if options.host else {}
    interface = given.get("interface") or settings.get("interface")
    if not (interface or scheduler.keys() & {"host", "interface"}):
        _log.warning("Only jobs on this machine can reach the scheduler. For others, set `host`.")
        scheduler["host"] = _LOOPBACK
    if scheduler.get("host") in (_LOOPBACK, "localhost") and not interface:
        own = given.get("worker_extra_args", settings.get("worker-extra-args", []))
        flags = ["--host", _LOOPBACK, "--dashboard-address", _DASHBOARD]
        given["worker_extra_args"] = [*own, *flags]
    dashboard = {"dashboard": "dashboard_address" in scheduler, "dashboard_address": _DASHBOARD}
    scheduler = dashboard | scheduler
    given = {"processes": settings.get("processes") or 1, "security": security} | given
    try:
        return kind(**given, scheduler_options=scheduler, asynchronous=True)
    except (ValueError, TypeError) as error:
        raise sc.InputError(str(error), "cluster") from None


def _job_count(table: dict[str, Any], cluster: Any, workers: int, cores: int) -> int:
    """Return the number of batch jobs: as given, or enough for `workers` simulations at once."""
    each = max(1, cluster._dummy_job.worker_cores // cores)
    return int(table.get("jobs") or math.ceil(workers / each))


async def _submit(cluster: Any, jobs: int) -> None:
    cluster.scale(jobs=jobs)
    try:
        await cluster
        for job in cluster.workers.values():
            await job
    except (OSError, RuntimeError, ValueError) as error:
        raise sc.StudyError(f"The batch system did not take the job: {error}") from None


async def _replace_ended_jobs(cluster: Any, jobs: int) -> None:
    """Submit a new batch job for each that has ended, which dask-jobqueue does not do."""
    last_seen: dict[str, float] = {}
    while True:
        await asyncio.sleep(1)
        for worker in cluster.scheduler.workers.values():
            name = str(worker.name)
            job_name = name if name in cluster.worker_spec else name.rpartition("-")[0]
            last_seen[job_name] = time.time()
        if ended := [name for name, seen in last_seen.items() if time.time() > seen + _MAX_ABSENCE]:
            last_seen = {name: seen for name, seen in last_seen.items() if name not in ended}
            try:
                await cluster.scale_down(ended)
                await _submit(cluster, jobs)
            except (OSError, RuntimeError, sc.StudyError) as error:
                _log.warning("A job that has ended is not replaced. %s", error)


def _in_this_process(threads: int) -> Any:
    """Return a local cluster of threads.

    Worker processes would run the user's script again if it has no `__main__` guard.
    """
    return distributed.LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=1,
        threads_per_worker=threads,
        processes=False,
        protocol="inproc://",
        memory_limit=0,
        dashboard_address=_DASHBOARD,
        worker_dashboard_address=_DASHBOARD,
        scheduler_kwargs={"dashboard": False},
        silence_logs=False,
        asynchronous=True,
    )


async def _join(stack: AsyncExitStack, where: dict[str, Any], options: DaskOptions) -> Any:
    """Connect a client, and turn a failure into a message that says what to check."""
    place = options.address or options.scheduler_file or "the new cluster"
    try:
        client = distributed.Client(  # type: ignore[no-untyped-call]
            **where, timeout=options.connect_timeout, asynchronous=True, set_as_default=False
        )
        stack.push_async_callback(client.close, timeout=2)
        async with asyncio.timeout(options.connect_timeout + 1):
            return await client
    except (OSError, RuntimeError) as error:
        cause = f" ({error.__cause__ or error})" if str(error) else ""
        raise sc.StudyError(
            f"No Dask scheduler answers at {place}{cause}. Start one with `dask scheduler`, "
            "and check the address and `security`."
        ) from None
    except (ValueError, TypeError) as error:
        if "TLS" in str(error):
            raise sc.InputError(
                "is needed for tls://. Name your certificates.", "security"
            ) from None
        raise sc.InputError(f"{error}. Write it as tcp://HOST:PORT.", "address") from None


def _security(table: dict[str, Any] | bool, folder: Path) -> Any:
    """Return Dask's `security` argument for the option, with paths relative to `folder`."""
    if isinstance(table, bool):
        return table or None
    known = [name for name in distributed.Security.__slots__ if name != "extra_conn_args"]
    given = {"require_encryption": True} | table
    for key, value in table.items():
        if key not in known:
            raise sc.InputError(f"unknown key. {suggest(key, known)}", f"security.{key}")
        if key.endswith(("_file", "_key", "_cert")):
            if not (path := folder / Path(str(value)).expanduser()).is_file():
                raise sc.InputError(f"{value!r} does not exist.", f"security.{key}")
            given[key] = str(path)
    return distributed.Security(**given)  # type: ignore[no-untyped-call]
