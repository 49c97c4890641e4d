"""The one place that finds the encoding of a user's file, and turns its bytes into text."""

import codecs
import os
import sys
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Annotated, TextIO

from pydantic import AfterValidator

from simcouple.util.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (*(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 850, 932, 936)), "macroman")
"""The legacy code pages that are tried, the likeliest first."""


def detect_encoding(data: bytes) -> str | None:
    """Return the Unicode encoding of `data`, or None if it is in a legacy code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def guess_encoding(data: bytes, words: Collection[str]) -> str:
    """Return the Unicode encoding of `data`, or the code page in which most `words` appear."""
    special = [word.casefold() for word in words if not word.isascii()]

    def matches(page: str) -> int:
        return sum(map(data[: 2**20].decode(page, "replace").casefold().__contains__, special))

    return detect_encoding(data) or max(_CODE_PAGES, key=matches)


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """Return the text with plain newlines and no byte-order mark.

    Without an `encoding`, data that are not Unicode are read as Windows-1252.
    """
    text = data.decode(encoding or detect_encoding(data) or _CODE_PAGES[0], errors="replace")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, limit_mb: int) -> bytes:
    """Return a file's content. A missing file, or one over the limit, is an `InputError`."""
    try:
        if path.stat().st_size > limit_mb * 2**20:
            raise InputError(f"is larger than the limit of {limit_mb} MB.", file=str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", file=str(path)) from None


def open_text(path: Path) -> TextIO:
    """Open a text file of any size for reading, in the encoding that `decode_text` would choose."""
    with open(path, "rb") as file:
        encoding = detect_encoding(head := file.read(400)) or "utf-8"
        mark = next((mark for mark, _ in _MARKS if head.startswith(mark)), b"")
        file.seek(0)
        try:
            if encoding == "utf-8" and not mark:
                for _ in codecs.iterdecode(iter(partial(file.read, 2**21), b""), encoding):
                    pass
        except UnicodeDecodeError:
            encoding = _CODE_PAGES[0]
    text = open(path, encoding=encoding, errors="replace")  # noqa: SIM115
    text.read(len(mark[:1]))
    return text


def check_os_text(text: str, key: str = "") -> None:
    """Raise an `InputError` unless the text can be a file's name, an argument or a variable."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError as error:
        raise InputError(
            f"the locale's encoding, {sys.getfilesystemencoding()}, cannot pass "
            f"{text[error.start : error.end]!r} to the operating system. Use a UTF-8 locale, "
            "such as LC_ALL=C.UTF-8, or set PYTHONUTF8=1.",
            key,
        ) from None
    if "\0" in text:
        raise InputError("has a NUL character, which the operating system refuses. Remove it.", key)


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except LookupError:
        raise InputError(f'unknown encoding {name!r}. Try "cp1252".') from None
    return codecs.lookup(name).name


Encoding = Annotated[str, AfterValidator(_known_encoding)]
"""The type of an option that names a code page."""
