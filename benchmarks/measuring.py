"""What the benchmarks share."""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys


def arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.child:
        print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    return options


def cpu_seconds() -> float:
    """User and system time of this process and of all its descendants that have ended."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def in_child(*words: object) -> dict[str, float]:
    """Run this script again with `--child`, so that no measurement warms up another."""
    command = [sys.executable, sys.argv[0], "--child", *map(str, words)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
