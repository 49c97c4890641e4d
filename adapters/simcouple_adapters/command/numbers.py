"""Numbers as programs print them."""

import re

import simcouple as sc

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d++[.,]?\d*+|[.,]\d++)(?:[eEdD][-+]?\d++)?|nan(?:\(\w*\))?|inf(?:inity)?)",
    re.IGNORECASE | re.ASCII,
)
_FORTRAN_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


def is_number(text: str) -> bool:
    text = _cleaned(text)
    return any(pattern.fullmatch(text) for pattern in (_NUMBER, *_GROUPED.values()))


def parse_numbers(texts: list[str], decimal: str | None = None) -> list[float]:
    """Numbers that one program wrote, so that one of them can settle what another's comma means."""
    cleaned = [_cleaned(text) for text in texts]
    decimal = decimal or _decimal_mark(cleaned)
    return [_parse(text, decimal) for text in cleaned]


def _cleaned(text: str) -> str:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if fortran := _FORTRAN_EXPONENT.fullmatch(text):  # Fortran drops the E to fit three digits.
        return f"{fortran[1]}e{fortran[2]}"
    return re.sub(r"(?<=\d)['\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}](?=\d{3})", "", text)


def _decimal_mark(texts: list[str]) -> str:
    with_comma = [text for text in texts if "," in text and is_number(text)]
    for text in with_comma:
        if not _MAY_BE_THOUSANDS.fullmatch(text):
            return "." if _GROUPED["."].fullmatch(text) else ","
    if with_comma and not any("." in text and not _GROUPED[","].fullmatch(text) for text in texts):
        raise sc.SimulationError(
            f"the comma in {with_comma[0]} may mark decimals or thousands. "
            'Add decimal = "," or decimal = "." to the output'
        )
    return "."


def _parse(text: str, decimal: str) -> float:
    other = "," if decimal == "." else "."
    plain = text.replace(other, "") if _GROUPED[decimal].fullmatch(text) else text
    if other in plain or not _NUMBER.fullmatch(plain):
        raise sc.SimulationError(f"{text[:80]!r} is not a number")
    return float(re.sub(r"\(.*", "", plain.lower()).replace(",", ".").replace("d", "e"))
