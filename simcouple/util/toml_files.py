"""TOML files as people save them, with advice for the usual mistakes."""

import re
import tomllib
from pathlib import Path
from typing import Any

from simcouple.util.compressed_files import compression_format
from simcouple.util.errors import InputError, in_file
from simcouple.util.text_files import decode_text, detect_encoding, read_bytes

MAX_MB = 4
MAX_NESTING = 50

_TEXT_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\])*+"|' r"'''.*?'{3,5}|'[^']*+'|#[^\n]*+", re.S
)
_LONG_DOTTED_KEY = re.compile(
    rf"""(?:\.[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}"""
)
_HINTS = (
    ("\N{NO-BREAK SPACE}", "This line has a non-breaking space. Type its spaces again."),
    (r"[“”‘’]", "Use straight quotes."),  # noqa: RUF001
    (r"=\s*-?\d+,\d", "Write decimals with a point, not a comma."),
    (r'"[^"]*\\', "Text with backslashes goes in single quotes."),
    (r"\b(True|False)\b", "Write true and false in lower case."),
    (r"=\s*-?\.\d|=\s*-?\d+\.(?!\d)", "A decimal point needs a digit on both sides."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z./]", "Text goes in quotes."),
    (r"^[^=]*:|\{[^=]*:", "Write key = value, not key: value."),
    (r"\{[^}]*$", "A { ... } table must stay on one line."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Return a TOML file's content. Any mistake in it is an `InputError` that names the file."""
    data = read_bytes(path, MAX_MB)
    with in_file(path):
        return _parse(data)


def _parse(data: bytes) -> dict[str, Any]:
    if packing := compression_format(data):
        raise InputError(f"is packed with {packing}. Unpack it first.")
    text = decode_text(data)
    # tomllib needs quadratic time for a long dotted key.
    if _LONG_DOTTED_KEY.search(text):
        raise InputError(f"nests deeper than {MAX_NESTING} levels.")
    try:
        tables = tomllib.loads(text)
        too_deep = _depth(tables) > MAX_NESTING
    except RecursionError:
        too_deep = True
    except ValueError as error:
        raise InputError(_explain(str(error), text, _guessed_characters(data))) from None
    if too_deep:
        raise InputError(f"nests deeper than {MAX_NESTING} levels.")
    # In a comment a wrong guess of the code page would do no harm; in a value it would.
    if (guessed := _guessed_characters(data)) and (word := _word_outside_comments(text, guessed)):
        raise InputError(f"is not UTF-8, so {word!r} may be misread. Save the file as UTF-8.")
    return tables


def _guessed_characters(data: bytes) -> str:
    """Return a pattern for the characters that may be misread, or "" if the file is Unicode."""
    encoding = detect_encoding(data)
    if encoding is None:
        return r"[^\x00-\x7f]"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        return "\N{REPLACEMENT CHARACTER}"
    return r"\x1b[$(]" if re.search(r"\x1b\$[@B()]", text) else ""  # ISO 2022 is all ASCII.


def _word_outside_comments(text: str, pattern: str) -> str | None:
    """Return the first word in a key or a value that has a match of the pattern."""
    for token in _TEXT_OR_COMMENT.finditer(text):
        if token[0][0] != "#" and re.search(pattern, token[0]):
            return next(w for w in token[0].strip("\"'").split(" ") if re.search(pattern, w))[:80]
    return None


def _depth(value: object) -> int:
    items = list(value.values()) if isinstance(value, dict) else value
    return 1 + max(map(_depth, items), default=0) if isinstance(items, list) else 0


def _explain(message: str, text: str, guessed: str) -> str:
    """Return the parser's message together with the line at fault, and advice."""
    number = re.search(r"line (\d+)", message)
    lines = text.rstrip().split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1 if number else -1][:200]
    shown = f"\n    {line}\n".replace("\x1b", "?")
    if guessed and "\x1b" not in line:  # What a comment seems to hold means nothing.
        line = line.partition(" #")[0]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    if guessed and re.search(guessed, line):
        # Only quotes around a whole value are likely to be Windows-1252's curly ones.
        hint = hint if re.search(r"=\s*[“‘][ -~]*[”’]", line) else ""  # noqa: RUF001
        fix = f"Save the file as UTF-8. {hint}".rstrip()
        return f"is not UTF-8, so this line is misread:{shown}{fix}"
    return f"is not valid TOML: {message}.{shown}{hint}".rstrip()
