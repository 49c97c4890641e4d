"""Numbers as programs print them and people type them."""

import re
from collections.abc import Iterable
from contextlib import suppress

from simcouple.util.errors import SimulationError

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d++[.,]?\d*+|[.,]\d++)(?:[eEdD][-+]?\d++)?|nan(?:\(\w*\))?|inf(?:inity)?)",
    re.IGNORECASE | re.ASCII,
)
_PLAIN_CHARACTERS = re.compile(r"[-+0-9.eE]*")
_FORTRAN_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


def is_number(text: str) -> bool:
    """Return whether the text is a number, with a decimal point or a decimal comma."""
    text = _cleaned(text)
    return any(pattern.fullmatch(text) for pattern in (_NUMBER, *_GROUPED.values()))


def parse_numbers(texts: list[str], decimal: str | None = None) -> list[float]:
    """Return the values of numbers that one program wrote, and that so share a decimal mark."""
    if decimal != "," and _PLAIN_CHARACTERS.fullmatch("".join(texts)):
        with suppress(ValueError):  # Much quicker, for a log with millions of them.
            return list(map(float, texts))
    cleaned = [_cleaned(text) for text in texts]
    decimal = decimal or detect_decimal_mark(cleaned)
    numbers = [parse_number(text, decimal) for text in cleaned]
    if None in numbers:
        raise SimulationError(f"{cleaned[numbers.index(None)][:80]!r} is not a number")
    return [number for number in numbers if number is not None]


def parse_number(text: str, decimal: str) -> float | None:
    """Return the value of a number with this decimal mark, or None if it is no such number."""
    text, other = _cleaned(text), "," if decimal == "." else "."
    plain = text.replace(other, "") if _GROUPED[decimal].fullmatch(text) else text
    if other in plain or not _NUMBER.fullmatch(plain):
        return None
    return float(plain.lower().partition("(")[0].replace(",", ".").replace("d", "e"))


def _cleaned(text: str) -> str:
    """Return the text with an ordinary minus sign and exponent, and no blanks between thousands."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if fortran := _FORTRAN_EXPONENT.fullmatch(text):  # Fortran drops the E to fit three digits.
        return f"{fortran[1]}e{fortran[2]}"
    return re.sub(r"(?<=\d)['\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}](?=\d{3})", "", text)


def detect_decimal_mark(texts: Iterable[str]) -> str:
    """Return "." or ",", the decimal mark of numbers that one program wrote.

    Raise a `SimulationError` if they can be read both ways, as 1,234 alone can.
    """
    ambiguous, has_point = None, False
    for text in map(_cleaned, texts):
        if "," in text and is_number(text):
            if not _MAY_BE_THOUSANDS.fullmatch(text):
                return "." if _GROUPED["."].fullmatch(text) else ","
            ambiguous = ambiguous or text
        has_point = has_point or ("." in text and not _GROUPED[","].fullmatch(text))
    if ambiguous and not has_point:
        raise SimulationError(f"the comma in {ambiguous} may mark decimals or thousands")
    return "."
