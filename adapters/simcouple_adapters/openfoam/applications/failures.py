"""The signs of failure in a log: divergence while a solver runs, and errors after it has ended."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_POLL_SECONDS = 0.2
_CHUNK = 2**20
_NOT_FINITE = re.compile(r"residual = -?(?:nan|inf)")
_NUMBER = r"(-?(?:\d+\.?\d*(?:e[-+]?\d+)?|nan|inf))"
_GROWING = {
    "the continuity error": re.compile(rf"sum local = {_NUMBER}"),
    "the Courant number": re.compile(rf"Courant Number mean: \S+ max: {_NUMBER}"),
}
_FATAL = re.compile(
    r"--> FOAM FATAL (?:IO )?ERROR\s*:?(?: \(.*\))?\s*((?:.+\n?)+)(?:\s*(file: .*))?"
)
_HINTS = {
    "attempt to run as root": "mpirun refuses to run as root. Run the study as another user",
    "not enough slots": "the machine or the batch job has fewer cores than the run asks for",
    "dummy scotchDecomp": "this OpenFOAM has no scotch. Set `method simple` in decomposeParDict",
    "fileName::stripInvalid": "a path has a space or a quote. Give `--store` a path without",
    "sigFpe::sigHandler": "diverged, with a floating-point exception",
    "sigSegv::sigHandler": "crashed, with a segmentation fault",
}


def _sign_of_divergence(text: str, limit: float) -> str | None:
    if _NOT_FINITE.search(text):
        return "a residual is not a number"
    for name, pattern in _GROWING.items():
        if not all(abs(float(value)) <= limit for value in pattern.findall(text)):
            return f"{name} is above {limit:g}"
    return None


@contextmanager
def watch_for_divergence(
    logs: Callable[[], Iterable[Path]], limit: float, stop: Callable[[], None]
) -> Iterator[list[str]]:
    """Follow the growing logs in a thread, and call `stop` once one shows divergence.

    Yields a list, which then holds a phrase that says what diverged.
    """
    signs: list[str] = []
    ended = threading.Event()
    positions: dict[Path, int] = {}

    def read_new_lines(log: Path) -> None:
        with suppress(OSError), open(log, "rb") as stream:
            position = positions.get(log, 0)
            stream.seek(position if position <= log.stat().st_size else 0)
            while not signs and (chunk := stream.read(_CHUNK)):
                lines = chunk[: chunk.rfind(b"\n") + 1] or chunk * (len(chunk) == _CHUNK)
                positions[log] = stream.seek(len(lines) - len(chunk), 1)
                signs.extend(filter(None, [_sign_of_divergence(lines.decode("latin-1"), limit)]))
                if len(chunk) < _CHUNK:
                    return

    def follow() -> None:
        is_last = False
        while not (signs or is_last):
            is_last = ended.wait(_POLL_SECONDS)
            for log in logs():
                read_new_lines(log)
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
    """Return the error in a log in OpenFOAM's own words, without paths that differ by run."""
    if hint := next((hint for sign, hint in _HINTS.items() if sign in text), None):
        return hint
    if fatal := _FATAL.search(re.sub(r"^\[\d+\] ?", "", text, flags=re.M)):
        words = " ".join(" ".join(filter(None, fatal.groups())).split())
        return re.sub(r"/[^\s\"]*/(?=(?:system|constant|0)/)", "", words).rstrip(".")[:300]
    return None
