"""The text of a file that a program has written: all of it, in chunks, or only its end."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import simcouple as sc
from simcouple.toolkit import (
    decode_text,
    detect_encoding,
    is_compressed,
    open_text,
    read_bytes,
    read_decompressed,
)

MAX_OUTPUT_MB = 512
CHUNK = 2**21
"""The number of characters that are read at a time."""
_END_BYTES, _LONGEST_LINE_BYTES = 2**22, 2**25
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_CUT_COLOUR = re.compile(r"\x1b(?:\[[0-9;]{0,100})?\Z")


def fits_whole(path: Path) -> bool:
    return path.stat().st_size <= MAX_OUTPUT_MB * 2**20


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield the file itself, or a temporary copy of its content if it is compressed."""
    if not is_compressed(path):
        yield path
        return
    with TemporaryDirectory(prefix="simcouple-") as folder:
        copy = Path(folder, "unpacked")
        copy.write_bytes(read_decompressed(path, MAX_OUTPUT_MB))
        if is_compressed(copy):
            raise sc.InputError("it is a workbook. Have the program write a CSV file")
        yield copy


def read_text(path: Path) -> str:
    if path.is_file() and not fits_whole(path):
        raise sc.InputError(
            f"it is larger than {MAX_OUTPUT_MB} MB, the limit for what is read whole, such as a "
            "table, JSON or XML. Find the number with `regex`, or write it to a file of its own"
        )
    return _without_colours(decode_text(read_bytes(path, MAX_OUTPUT_MB)))


def read_chunks(path: Path) -> Iterator[str]:
    """Yield the same text as `read_text` in chunks, so that the file may be of any size."""
    with open_text(path) as text:
        held = ""
        while chunk := text.read(CHUNK):
            chunk = held + chunk
            cut = _CUT_COLOUR.search(chunk, max(0, len(chunk) - 102))
            held = cut[0] if cut else ""
            yield _without_colours(chunk[: len(chunk) - len(held)])
        yield held


def read_end(path: Path, size: int = _END_BYTES) -> str:
    """Return the text of the file's last `size` bytes, so that a log may be of any size."""
    with open(path, "rb") as file:
        encoding = detect_encoding(file.read(400))
        encoding = None if encoding == "utf-8" else encoding  # Only UTF-16 and -32 show so early.
        start = file.seek(max(0, path.stat().st_size - size) & ~3)
        data = file.read()
    if start and not encoding:  # Half a UTF-8 character would make it all look like a code page.
        data = re.sub(rb"\A[\x80-\xbf]{1,3}", b"", data)
    return _without_colours(decode_text(data, encoding))


def read_last_line(path: Path) -> str:
    """Return the last line that is not blank. Of a line of more than 32 MB, return the end."""
    for size in (CHUNK, _LONGEST_LINE_BYTES):
        _, newline, line = read_end(path, size).rstrip().rpartition("\n")
        if newline or path.stat().st_size <= size:
            return line.strip()
    return f"...{line}"  # What is left of a name or a number must not pass for one.


def _without_colours(text: str) -> str:
    """Return the text without the ANSI colour codes that some programs print even into a file."""
    return _COLOUR.sub("", text) if "\x1b" in text else text


def natural_sort_key(path: Path) -> list[tuple[float, str]]:
    """Return a key that sorts the numbers in paths by their value: 5e-05, 9, 10, 100."""
    pieces = re.split(r"((?:(?<=/)-)?\d+(?:\.\d+)?(?:e[-+]\d+)?)", str(path))
    return [(float(p), "") if index % 2 else (math.inf, p) for index, p in enumerate(pieces)]
