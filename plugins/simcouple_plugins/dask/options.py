"""The options of the Dask executor."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

import simcouple as sc
from simcouple.toolkit import suggest

BATCH_SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}


class DaskOptions(sc.Executor.Options):
    """The options of `dask`: which cluster to use, and how."""

    address: str | None = None
    """The address of a running scheduler, such as `tcp://head:8786`."""
    scheduler_file: Path | None = None
    """The file that a running scheduler has written, instead of `address`."""
    cluster: dict[str, Any] | None = None
    """A cluster to start: the `name` of the batch system, the number of `jobs` to keep, and the
    arguments of its class in dask-jobqueue.
    """
    host: str | None = None
    """Where a started cluster's scheduler listens. Default: its `interface`, or else loopback."""
    security: dict[str, Any] | bool = False
    """The arguments of Dask's `Security`, or true to give a started cluster new certificates."""
    shared: bool = False
    """Whether the workers see the study's folder under the same path, so nothing is copied."""
    fetch: float = Field(5, ge=0)
    """A run's folder is copied back if it has at most this many MB."""
    tries: int = Field(4, ge=1)
    """An evaluation fails once it has lost this many workers."""
    patience: float | None = Field(None, gt=0)
    """Stop after this many seconds without any worker. Default: keep waiting."""
    connect_timeout: float = Field(30, gt=0)
    """The seconds that the scheduler may take to answer."""

    @field_validator("cluster", mode="before")
    @classmethod
    def _check_cluster(cls, cluster: Any) -> Any:
        table = {"name": cluster} if isinstance(cluster, str) else cluster
        if isinstance(table, dict):
            if (name := str(table.get("name", "")).lower()) not in BATCH_SYSTEMS:
                raise sc.InputError(
                    f"must name a batch system. {suggest(name, BATCH_SYSTEMS)}", "name"
                )
            if type(jobs := table.get("jobs", 1)) is not int or jobs < 1:
                raise sc.InputError(f"must be a whole number from 1 up, not {jobs!r}.", "jobs")
        return table

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        given = [key for key in ("address", "scheduler_file", "cluster") if getattr(self, key)]
        if given[1:]:
            raise sc.InputError(f"has both {given[0]} and {given[1]}. Keep one.")
        if not self.cluster and (self.host or self.security is True):
            key = "host" if self.host else "security"
            raise sc.InputError("this is for a `cluster` that is started here. Remove it.", key)
        return self
