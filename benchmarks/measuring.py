"""What the benchmarks share."""

import argparse
import json
import logging
import os
import platform
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits


def arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.child:
        print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    return options


def contest_arguments(
    description: str, tools: list[str], report: dict, development: dict, seeds: int
) -> argparse.Namespace:
    """For a benchmark against peers: which `names` of problems, `tools` and `seeds` to run."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--development", action="store_true", help="the other set of problems")
    parser.add_argument("--tools", default=",".join(tools))
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    options.names = list(development if options.development else report)
    options.tools, options.seeds = options.tools.split(","), range(1, options.seeds + 1)
    if options.quick:
        options.names, options.tools, options.seeds = options.names[:2], ["auto", "optuna tpe"], [1]
    return options


def cpu_seconds() -> float:
    """User and system time of this process and of all its descendants that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def in_child(*words: object) -> dict[str, float]:
    """Run this script again with `--child`, so that no measurement warms up another."""
    command = [sys.executable, sys.argv[0], "--child", *map(str, words)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


@contextmanager
def quietly() -> Iterator[None]:
    """On one thread, and without the peers' chatter."""
    logging.disable(logging.WARNING)
    try:
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)


def run_all(
    job: Callable[[str], Any],
    keys: list[str],
    workers: int | None = None,
    keep: Path | None = None,
    is_reusable: Callable[[str], bool] = lambda key: True,
) -> dict[str, Any]:
    """Each key's result, from several processes. The file `keep` saves them as they arrive."""
    kept = json.loads(keep.read_text()) if keep and keep.exists() else {}
    runs = {key: run for key, run in kept.items() if is_reusable(key)}
    missing = [key for key in keys if key not in runs]
    with ProcessPoolExecutor(workers) as pool:
        for key, run in zip(missing, pool.map(job, missing), strict=True):
            runs[key] = run
            if keep:
                keep.write_text(json.dumps(runs))
    return runs


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
