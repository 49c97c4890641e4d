"""Files that are compressed, or that are the only member of an archive."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from simcouple.util.errors import InputError, in_file
from simcouple.util.text_files import read_bytes

_HEAD = 512
_MAX_LAYERS = 3
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "lzma": rb"\x5d\x00\x00.[\x00-\x7f].{6}(?:\x00\x00|\xff\xff)\x00",
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar(?:\x00|  \x00)",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7-Zip": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "LZ4": rb"\x04\x22\x4d\x18",
    "lzip": rb"LZIP\x01",
    "lzop": rb"\x89LZO\x00",
    "compress": rb"\x1f\x9d",
}
_STREAMS: dict[str, Callable[[IO[bytes]], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "lzma": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# zipfile raises RuntimeError for a password, and for a method of compression that it lacks.
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


def is_compressed(path: Path) -> bool:
    """Return whether the file's content, not its name, shows it to be compressed or an archive."""
    try:
        with open(path, "rb") as file:
            return compression_format(file.read(_HEAD)) is not None
    except OSError:
        return False


def compression_format(data: bytes) -> str | None:
    """Return the name of the compression or archive format that the data begin with, if any."""
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, data, re.S)), None)


def read_decompressed(path: Path, limit_mb: int) -> bytes:
    """Return a file's content, decompressed or taken out of its archive where needed.

    The limit holds for the file and for what it unpacks to. A workbook is returned as it is.
    """
    data = read_bytes(path, limit_mb)
    with in_file(path):
        for _ in range(_MAX_LAYERS + 1):
            if (packing := compression_format(data)) is None:
                return data
            try:
                if (stream := _open(data, packing)) is None:
                    return data
                data = stream.read(limit_mb * 2**20 + 1)
            except InputError:
                raise
            except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
                why = "it needs a password" if "password" in str(error) else error
                if "not a zip file" in str(error):
                    why = "it is not an .xlsx workbook or a complete ZIP file"
                raise InputError(f"cannot be unpacked as {packing}: {why}.") from None
            if len(data) > limit_mb * 2**20:
                raise InputError(f"unpacks to more than the limit of {limit_mb} MB.")
        raise InputError(f"is packed more than {_MAX_LAYERS} times over. Unpack it first.")


def read_gzip(path: Path, limit_mb: int) -> bytes:
    """Return what a gzip file unpacks to, which must not be larger than the limit."""
    try:
        with gzip.open(path) as stream:
            data = stream.read(limit_mb * 2**20 + 1)
    except _DAMAGE as error:
        raise InputError(f"cannot be unpacked: {error}.", file=str(path)) from None
    if len(data) > limit_mb * 2**20:
        raise InputError(f"is larger than the limit of {limit_mb} MB.", file=str(path))
    return data


def _open(data: bytes, packing: str) -> Any:
    """Return a stream of what the data hold, or None for a workbook."""
    if packing in _STREAMS:
        return _STREAMS[packing](io.BytesIO(data))
    if packing == "zip":
        archive = zipfile.ZipFile(io.BytesIO(data))
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return None
        return archive.open(_only([m.filename for m in archive.infolist() if not m.is_dir()]))
    if packing == "tar":
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        return tar.extractfile(_only([member.name for member in tar if member.isfile()]))
    raise InputError(f"is packed with {packing}, which is not read. Unpack it first.")


def _only(names: list[str]) -> str:
    """Return the one file of an archive, not counting the hidden ones that macOS adds."""
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if not names:
        raise InputError("is an archive with no file in it.")
    if len(names) > 1:
        some = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
        raise InputError(f"is an archive of {len(names)} files: {some}. Unpack it, and name one.")
    return names[0]
