"""The records of a table: its lines, joined where a cell in quotes spans several."""

import re
from collections.abc import Iterator

COMMENT_MARKS = "#%!"

# Quotes count only around a whole cell, so that a stray one in a log swallows no rows.
_COMMENT_OR_QUOTED_CELL = re.compile(
    rf'^[ \t]*+[{COMMENT_MARKS}].*|(?:^|(?<=[,;\t|])) *+("(?:[^"]++|"")*+") *+(?=[,;\t|]|$)', re.M
)


def records(text: str) -> Iterator[tuple[int, str]]:
    """Each record with the number of its first line. A line break in a cell becomes a blank."""

    def joined(match: re.Match[str]) -> str:
        return match[0].replace("\n", "\r")  # Decoded text has no other carriage returns.

    text = text.rstrip("\x1a")  # Old DOS programs end a file so.
    if '"' in text:
        text = _COMMENT_OR_QUOTED_CELL.sub(joined, text)
    number = 1
    for record in text.split("\n"):
        yield number, record.replace("\r", " ")
        number += 1 + record.count("\r")
