"""The files of a case on disk, which may be gzipped, and its time folders."""

import codecs
import re
from pathlib import Path

from simcouple.toolkit import decode_text, read_bytes, read_gzip

MAX_FILE_MB = 2048
TIME_NAME = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


def find_file(path: Path) -> Path | None:
    """Return the file or else its gzipped form, if either exists."""
    return next(filter(Path.exists, (path, Path(f"{path}.gz"))), None)


def read_foam(path: Path) -> str:
    """Return the text of a plain or gzipped file. It is read as Latin-1, which keeps every byte."""
    if (found := find_file(path) or path) != path:
        return read_gzip(found, MAX_FILE_MB).decode("latin-1")
    return without_bom(read_bytes(path, MAX_FILE_MB)).decode("latin-1")


def without_bom(data: bytes) -> bytes:
    """Return the data with no byte-order mark, and not in UTF-16. OpenFOAM reads neither."""
    if data.startswith(codecs.BOM_UTF8):
        return data[len(codecs.BOM_UTF8) :]
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = decode_text(data) if is_wide else ""
    return text.encode() if ";" in text else data


def write_foam(path: Path, text: str) -> None:
    """Write text that came from `read_foam`, in place of the file, its gzipped form or a link."""
    path.with_name(f"{path.name}.gz").unlink(missing_ok=True)
    path.unlink(missing_ok=True)  # A link's target is another file.
    path.write_bytes(text.encode("latin-1"))


def time_folders(case: Path) -> list[Path]:
    """Return a case's time folders, the earliest first."""
    named = (path for path in case.iterdir() if TIME_NAME.fullmatch(path.name) and path.is_dir())
    return sorted(named, key=lambda folder: float(folder.name))
