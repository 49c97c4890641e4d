"""The logs of a run, which show which applications ran, also inside scripts."""

import mmap
import os
import re
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

SOLVER_NAME = re.compile(r"(?<!To)Foam$|^foam(Multi)?Run$")

# The most reliable comes first. foamMultiRun indents its lines; stress solvers count iterations.
_TIME_STEPS = [
    re.compile(rf"^{start} ([\d.e+-]*\d)", re.M)
    for start in ("Time =", " +Time =", "Iteration(?::| =)")
]
_HEADER = b"Exec   : "
_HEAD_BYTES, _TAIL_BYTES = 2**20, 2**22
_LOG_NAME = re.compile(r"log|log[._-].*|.*\.log")
_HOLDS_NO_LOGS = re.compile(r"[-\d].*|processor.*|constant|system|postProcessing|VTK|dynamicCode")


@dataclass(frozen=True)
class ApplicationLog:
    """What one application printed: the part of a log file from its header to the next header.

    Only the `head` and the `tail` are read, so that the file may be of any size.
    """

    path: Path
    head: str
    tail: str

    @property
    def command(self) -> list[str]:
        """The application and its arguments. A log without OpenFOAM's header has none."""
        return self._from_header("Exec").split()

    @property
    def name(self) -> str:
        return os.path.basename(self.command[0]) if self.command else ""

    @property
    def last_time(self) -> str | None:
        return self._last_step[1] if self._last_step else None

    @property
    def last_step(self) -> str:
        """All that was printed since the last time step began."""
        return self.tail[self._last_step.start() if self._last_step else 0 :]

    @cached_property
    def _last_step(self) -> re.Match[str] | None:
        found = (deque(pattern.finditer(self.tail), 1) for pattern in _TIME_STEPS)
        return next((last[0] for last in found if last), None)

    def case(self, run: Path) -> Path:
        """Return the case in which it ran, which is the run's folder or one inside that."""
        parts = Path(self._from_header("Case")).parts
        inner = (run.joinpath(*parts[start:]) for start in range(1, len(parts)))
        found = (path for path in (*inner, self.path.parent) if (path / "system").is_dir())
        return run if (run / "system").is_dir() and parts[-1:] == (run.name,) else next(found, run)

    def _from_header(self, key: str) -> str:
        found = re.search(rf"^{key} +: (.*)", self.head[:5000], re.M)
        return found[1].strip() if found else ""


def possible_logs(folder: Path, depth: int = 2) -> dict[Path, int]:
    """Return the files in the places where logs lie, with their times. None is opened."""
    found: dict[Path, int] = {}
    with suppress(OSError):
        for entry in list(os.scandir(folder)):
            with suppress(OSError):  # A script may remove it at any moment.
                if entry.is_dir(follow_symlinks=False):
                    if depth and not _HOLDS_NO_LOGS.fullmatch(entry.name):
                        found |= possible_logs(Path(entry.path), depth - 1)
                elif entry.is_file():
                    found[Path(entry.path)] = entry.stat().st_mtime_ns
    return found


def is_log(path: Path) -> bool:
    """Return whether a file is named like a log, or begins with an application's header."""
    return bool(_LOG_NAME.fullmatch(path.name)) or _has_header(path)


def _has_header(path: Path) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return b"\n" + _HEADER in file.read(3000)
    return False


def split_log(log: Path) -> list[ApplicationLog]:
    """Return one part for each application that printed into this log file."""
    if not (log.is_file() and log.stat().st_size):
        return []
    with open(log, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        starts = [0]
        while (start := data.find(b"\n" + _HEADER, starts[-1]) + 1) > 0:
            starts.append(start)
        return [
            ApplicationLog(
                log,
                data[start : min(end, start + _HEAD_BYTES)].decode("latin-1"),
                data[max(start, end - _TAIL_BYTES) : end].decode("latin-1"),
            )
            for start, end in pairwise([*starts, len(data)])
        ]


def last_solver(logs: Iterable[ApplicationLog]) -> ApplicationLog | None:
    """Return the last application that solved in a time loop, or else the last solver."""
    solver, has_loop = None, False
    for one in (t for t in logs if "-postProcess" not in t.command):
        if SOLVER_NAME.search(one.name) or "Solving for" in one.tail or _states_algorithm(one):
            loops = one.last_time is not None
            if loops or not has_loop:
                solver, has_loop = one, loops
    return solver


def _states_algorithm(log: ApplicationLog) -> bool:
    stated = re.search(r"^(?:SIMPLE|PIMPLE|PISO)\b", log.head, re.M)
    return bool(stated) and not log.command
