"""Reading a TOML file as people save it, with advice for the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from simcouple.util.errors import InputError, in_file
from simcouple.util.text_files import decode_text, detect_encoding, read_bytes

MAX_MB = 4
MAX_NESTING = 50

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
    data = read_bytes(path, MAX_MB)
    with in_file(path):
        return _parse(data)


def _parse(data: bytes) -> dict[str, Any]:
    text = decode_text(data)
    # tomllib needs quadratic time for a long dotted key.
    if re.search(
        rf"""(?:\.[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}""", text
    ):
        raise InputError(f"nests deeper than {MAX_NESTING} levels.")
    try:
        tables = tomllib.loads(text)
        too_deep = _depth(tables) > MAX_NESTING
    except RecursionError:
        too_deep = True
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}.{_point_at(str(error), text)}") from None
    if too_deep:
        raise InputError(f"nests deeper than {MAX_NESTING} levels.")
    if detect_encoding(data) is None and not repr(tables).isascii():
        # In a comment a wrong guess of the code page would do no harm; in a value it would.
        word = re.findall(r"\w*[^\x00-\x7f]+\w*", repr(tables))[0]
        raise InputError(f"is not UTF-8, so {word!r} may be misread. Save the file as UTF-8.")
    return tables


def _depth(value: object) -> int:
    items = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    )
    return 0 if items is None else 1 + max(map(_depth, items), default=0)


def _point_at(message: str, text: str) -> str:
    number = re.search(r"line (\d+)", message)
    lines = text.rstrip().split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1 if number else -1][:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f"\n    {line}\n{hint}".rstrip()
