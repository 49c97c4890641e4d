"""The matches of a regular expression in a file of any size.

Most patterns match a few lines, and are searched for in a sliding window. One that can span any
amount of text, such as `(?s)Summary.*drag`, must see the file whole, and gets a memory map.
"""

import mmap
import re
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from simcouple_adapters.readers.output_files import fits_whole, read_chunks, read_text

OVERLAP = 2**18
"""The overlap of the windows in characters, and so the longest match that is sure to be found."""
WHOLE_BYTES = 2**24
"""Up to this size a file is simply read whole."""

_ATOM = re.compile(
    r"(\[\^?\]?(?:\\.|[^\]\\])*\]|\\.|.)([*+]|\{\d*,\}|\{[\d,]*\d{4}[\d,]*\})?", re.S
)
_DOT_MATCHES_NEWLINE = re.compile(r"\(\?[a-zA-Z]*s")


def find_all(regex: str, path: Path) -> Iterator[str]:
    """Yield what `re.findall` finds in the file's text, with `^` and `$` matching at each line."""
    pattern = re.compile(regex, re.MULTILINE)
    if not (path.is_file() and path.stat().st_size > WHOLE_BYTES):
        return _in_text(pattern, path)
    if _can_repeat(regex, "\n") or (_can_repeat(regex, " ") and _has_long_line(path)):
        return _in_memory_map(pattern, path)
    return _in_windows(pattern, path)


def _in_text(pattern: re.Pattern[str], path: Path) -> Iterator[str]:
    return (match[pattern.groups] or "" for match in pattern.finditer(read_text(path)))


def _in_windows(pattern: re.Pattern[str], path: Path) -> Iterator[str]:
    window, position = "", 0
    for chunk in read_chunks(path):
        window += chunk
        settled = len(window) - OVERLAP  # A match that starts later may go on in the next chunk.
        for match in pattern.finditer(window, position):
            if match.start() >= settled:
                break
            position = match.end()
            yield match[pattern.groups] or ""
        position = max(position, settled)
        dropped = max(0, position - OVERLAP)  # `^` and lookbehinds need what came before.
        window, position = window[dropped:], position - dropped
    yield from (match[pattern.groups] or "" for match in pattern.finditer(window, position))


def _in_memory_map(pattern: re.Pattern[str], path: Path) -> Iterator[str]:
    """Yield the matches in a memory map of a decoded copy of the file.

    The copy lies beside the file, since the temporary folder may itself be in memory.
    """
    for_bytes = None
    with suppress(UnicodeError, re.error):
        for_bytes = re.compile(pattern.pattern.encode("ascii"), re.MULTILINE)
    # Only on ASCII do `\w` and `.` mean the same for bytes, so other text is read whole if it fits.
    if not for_bytes or (fits_whole(path) and not all(map(str.isascii, read_chunks(path)))):
        yield from _in_text(pattern, path)
        return
    with tempfile.TemporaryFile(dir=path.parent) as copy:
        copy.writelines(chunk.encode() for chunk in read_chunks(path))
        copy.flush()
        if copy.tell():
            # The map is closed with its last reference, which a match holds too.
            mapped = mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
            for match in for_bytes.finditer(mapped):
                yield (match[pattern.groups] or b"").decode(errors="replace")


def _can_repeat(regex: str, separator: str) -> bool:
    """Return whether a part that repeats without bound can match both words and this separator."""
    flags = re.DOTALL if _DOT_MATCHES_NEWLINE.search(regex) else re.NOFLAG
    groups: list[list[str]] = [[]]
    for atom, repeat in _ATOM.findall(regex):
        if atom == "(":
            groups.append([])
            continue
        atoms = groups.pop() if atom == ")" and len(groups) > 1 else [atom]
        groups[-1] += atoms
        if repeat and _matches(atoms, separator, flags) and _matches(atoms, "ex01", flags):
            return True
    return False


def _matches(atoms: list[str], characters: str, flags: re.RegexFlag) -> bool:
    """Return whether any of these parts of a pattern matches any of the characters."""
    for atom in atoms:
        with suppress(re.error):  # Syntax such as `?` is no pattern by itself.
            if any(re.fullmatch(atom, character, flags) for character in characters):
                return True
    return False


def _has_long_line(path: Path) -> bool:
    with open(path, "rb") as file:
        size = OVERLAP // 4
        while len(block := file.read(size)) == size:
            if b"\n" not in block and b"\r" not in block:
                return True
    return False
