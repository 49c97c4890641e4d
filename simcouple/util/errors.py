"""The errors that users see, and helpers that make them say where and how to fix."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike


class SimcoupleError(Exception):
    """An error whose message is complete: it is shown without a traceback."""


class InputError(SimcoupleError, ValueError):
    """A study, an option or a store is wrong. `file` and `key` say where the mistake is."""

    def __init__(self, message: str, key: str = "", file: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.key = key
        self.file = file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.message) if part)


class StudyError(SimcoupleError):
    """The study cannot go on. Whatever finished before is in the store."""


class OutageError(StudyError):
    """The simulator fails whatever the design. The failures have not been charged to the budget."""


class SimulationError(SimcoupleError):
    """A simulator raises this when one run has failed. The message gives the reason."""


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Put `key` in front of the key of an `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if not error.file:
            error.key = f"{key}.{error.key}" if error.key else key
        raise


@contextmanager
def in_file(path: str | PathLike[str]) -> Iterator[None]:
    """Name `path` in an `InputError` raised inside, unless it names a file already."""
    try:
        yield
    except InputError as error:
        error.file = error.file or str(path)
        raise


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word closest to `word`, or else lists them."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(str(word).casefold()[:100], folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


def refuse_unknown(given: Iterable[object], known: Collection[str], what: str = "key") -> None:
    """Raise an `InputError` for the first of `given` that is not in `known`."""
    for name in given:
        if name not in known:
            raise InputError(f"unknown {what}. {suggest(name, known)}", key=str(name))


def describe_exception(error: BaseException) -> str:
    """Return an exception as one phrase. Only exceptions that are not ours show their type."""
    if isinstance(error, SimcoupleError):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")
