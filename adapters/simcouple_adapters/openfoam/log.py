"""What an application's log says: whether it diverges, converged, or why it stopped."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from simcouple_adapters.readers.files import read_end

_LOOK_EVERY = 0.2
_RESIDUAL = re.compile(r"Solving for ([^,\s]+), Initial residual = ([^,\s]+)")
_NOT_FINITE = re.compile(r"residual = -?(?:nan|inf)")
_GROWING = {
    "the continuity error": re.compile(r"sum local = ([-+.\w]+)"),
    "the Courant number": re.compile(r"Courant Number mean: \S+ max: ([-+.\w]+)"),
}
_FATAL = re.compile(
    r"--> FOAM FATAL (?:IO )?ERROR\s*:?(?: \(.*\))?\s*((?:.+\n?)+)(?:\s*(file: .*))?"
)
_HINTS = {
    "attempt to run as root": "mpirun refuses to run as root. Run the study as another user",
    "not enough slots": "the machine has fewer cores than `cores` asks for",
    "dummy scotchDecomp": "this OpenFOAM has no scotch. Set `method simple` in decomposeParDict",
    "sigFpe::sigHandler": "diverged, with a floating-point exception",
}


def divergence(text: str, limit: float) -> str | None:
    if _NOT_FINITE.search(text):
        return "a residual is not a number"
    for name, pattern in _GROWING.items():
        if not all(abs(float(value)) <= limit for value in pattern.findall(text)):
            return f"{name} is above {limit:g}"
    return None


@contextmanager
def watching(log: Path, limit: float, stop: Callable[[], None]) -> Iterator[list[str]]:
    """Calls `stop` once the growing log shows divergence. The list then has the sign of it."""
    signs: list[str] = []
    ended = threading.Event()

    def follow() -> None:
        with open(log, encoding="latin-1") as stream:
            unfinished, is_last = "", False
            while not (signs or is_last):
                is_last = ended.wait(_LOOK_EVERY)
                while not signs and (chunk := stream.read(2**20)):
                    lines, _, unfinished = (unfinished[-1000:] + chunk).rpartition("\n")
                    signs.extend(filter(None, [divergence(lines, limit)]))
        if not ended.is_set():
            stop()

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield signs
    finally:
        ended.set()
        thread.join()


def cause_of_failure(text: str) -> str | None:
    """In OpenFOAM's own words, without the paths that differ from run to run."""
    if hint := next((hint for sign, hint in _HINTS.items() if sign in text), None):
        return hint
    if fatal := _FATAL.search(re.sub(r"^\[\d+\] ?", "", text, flags=re.M)):
        words = " ".join(" ".join(filter(None, fatal.groups())).split())
        return re.sub(r"/[^\s\"]*/(?=(?:system|constant|0)/)", "", words).rstrip(".")[:300]
    return None


def has_converged(log: Path, tolerance: float) -> bool:
    """By the case's own criteria if it has any. Only a steady run can fail to converge."""
    with open(log, encoding="latin-1") as stream:
        start, end = stream.read(2**20), read_end(log)
    if "solution converged in" in end:
        return True
    if re.search(r"^SIMPLE: convergence criteria", start, re.M | re.I):
        return False
    last: dict[str, str] = {}
    for field, residual in _RESIDUAL.findall(end.rpartition("\nTime = ")[2]):
        last.setdefault(field, residual)  # Later ones are those of correctors.
    is_steady = re.search(r"^SIMPLE:", start, re.M)
    return not is_steady or all(float(residual) <= tolerance for residual in last.values())
