"""The text that a program has written."""

import math
import re
from pathlib import Path

from simcouple.toolkit import decode_text, read_bytes

MAX_OUTPUT_MB = 512


def read_text(path: Path) -> str:
    return _plain(read_bytes(path, MAX_OUTPUT_MB))


def read_end(path: Path) -> str:
    """The last 4 MB, so that a log may be of any size."""
    with open(path, "rb") as file:
        file.seek(max(0, path.stat().st_size - 2**22) & ~3)
        return _plain(file.read())


def _plain(data: bytes) -> str:
    """A program's output, without the colours that some print even into a file."""
    return re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", decode_text(data))


def naturally(path: Path) -> list[tuple[float, str]]:
    """Sorts time folders as numbers: 9, 10, 100."""
    pieces = re.split(r"(\d+(?:\.\d+)?)", str(path))
    return [(float(p), "") if index % 2 else (math.inf, p) for index, p in enumerate(pieces)]
