"""The specification of one output: where it is found after a run, and how it is reduced."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path, PurePath
from typing import Literal, Self
from xml.etree import ElementTree

from pydantic import Field, model_validator

import simcouple as sc
from simcouple.toolkit import check_os_text, detect_decimal_mark, parse_numbers, parse_table
from simcouple_adapters.readers.json_output import json_values, read_json_text
from simcouple_adapters.readers.output_files import (
    natural_sort_key,
    read_last_line,
    read_text,
    unpacked,
)
from simcouple_adapters.readers.reductions import reduce_numbers
from simcouple_adapters.readers.regex_search import find_all
from simcouple_adapters.readers.result_line import parse_result_line
from simcouple_adapters.readers.xmlfile import xml_query, xml_values

_BATCH = 50_000


class Output(sc.Options):
    """One entry of a simulator's `outputs`: the file to read, and how to find the number in it."""

    __key_name__ = "simcouple_adapters.Output"

    file: str | None = None
    """A file in the run's folder; `*` may stand for part of a name. Default: what was printed."""
    regex: str | None = None
    """A pattern whose group, or whole match, is the number."""
    column: str | int | None = None
    """A table's column: its name, or its position from 1. -1 is the last."""
    json_: str | None = Field(None, alias="json")
    """A path into JSON, such as `forces.drag` or `steps[-1].cd`."""
    xml: str | None = None
    """A path to XML elements, such as `tripinfo` or `edge[@id='a']/lane`."""
    attribute: str | None = None
    """The attribute of those elements. Default: their text."""
    reduce: Literal["last", "first", "mean", "median", "min", "max", "sum", "rms", "std"] = "last"
    """How several numbers become one: last, first, mean, median, min, max, sum, rms or std."""
    tail: int | None = Field(None, ge=1)
    """Use only this many numbers from the end."""
    time: str | int | None = None
    """The table's column of times. The output is then a series."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for numbers such as 1,234 that can be read both ways."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        ways = {"regex": self.regex, "column": self.column, "json": self.json_, "xml": self.xml}
        given = [way for way, value in ways.items() if value is not None]
        if len(given) > 1:
            raise sc.InputError(f"has both {given[0]} and {given[1]}. Keep one.")
        for key, needs in (("attribute", "xml"), ("time", "column")):
            if getattr(self, key) is not None and needs not in given:
                raise sc.InputError(f"needs {needs} beside it.", key)
        if self.time is not None and self.reduce != "last":
            raise sc.InputError("makes a series, which cannot be reduced. Keep one.", "time")
        if 0 in (self.column, self.time):
            raise sc.InputError("positions count from 1.", "column")
        if self.file and (PurePath(self.file).is_absolute() or ".." in PurePath(self.file).parts):
            raise sc.InputError("must lie in the run's folder, or runs would share it.", "file")
        check_os_text(self.file or "", "file")
        self._check_patterns()
        return self

    def _check_patterns(self) -> None:
        try:
            if self.regex is not None and re.compile(self.regex).groups > 1:
                raise sc.InputError("has several groups. Write the others as (?:...).", "regex")
            if self.xml is not None:
                ElementTree.Element("probe").findall(xml_query(self._xml_target[0]))
        except re.error as error:
            raise sc.InputError(f"is not a valid pattern: {error}.", "regex") from None
        except (SyntaxError, TypeError, KeyError):
            raise sc.InputError("is not a path such as edge[@id='a']/lane.", "xml") from None

    @property
    def _xml_target(self) -> tuple[str, str | None]:
        path, _, attribute = (self.xml or "").partition("/@")
        return path, attribute or self.attribute

    def read(self, name: str, run: sc.Run) -> float | sc.Series:
        """Return the output of a finished run, or raise a `SimulationError` that says why not."""
        with naming_output(name, self.file or "what was printed"):
            if self.file is None:
                return self.from_file(name, run.stdout, run.stderr)
            with unpacked(self._find_file(self.file, run)) as path:
                return self.from_file(name, path)

    def _find_file(self, file: str, run: sc.Run) -> Path:
        """Return the file that the run has written. Of several matches, return the last."""
        path = run.workdir / file
        matches = [path] if path.exists() else sorted(run.workdir.glob(file), key=natural_sort_key)
        if not matches:
            raise sc.SimulationError("the run did not write this file")
        before = run.prepared / matches[-1].relative_to(run.workdir)
        if before.exists() and before.stat().st_mtime_ns == matches[-1].stat().st_mtime_ns:
            raise sc.SimulationError("the run did not write this file; it is the copied one")
        return matches[-1]

    def from_file(self, name: str, path: Path, *others: Path) -> float | sc.Series:
        """Return the output in a file. A `regex` with no match there is tried on the `others`."""
        if self.regex is not None:
            return self._from_matches(partial(_matches, self.regex, [path, *others]))
        last = slice(-(self.tail or 0), None)
        if self.column is None:
            return self.reduced(parse_numbers(self._find_texts(name, path), self.decimal)[last])
        columns = [self.column] if self.time is None else [self.time, self.column]
        table = parse_table(read_text(path), columns, decimal=self.decimal)
        numbers = [table.numbers(column)[last] for column in columns]
        return self.reduced(numbers[0]) if self.time is None else sc.Series(*numbers)

    def reduced(self, values: Iterable[float]) -> float:
        return reduce_numbers(self.reduce, values)

    def _from_matches(self, search: Callable[[], Iterator[str]]) -> float:
        """Reduce the matches without keeping them, since a log may have too many for memory."""

        def reduced(decimal: str | None) -> float:
            values = _parsed(search(), decimal)
            return self.reduced(deque(values, self.tail) if self.tail else values)

        try:
            return reduced(self.decimal)
        except _CommaFound:  # Any other match may settle what it means.
            return reduced(detect_decimal_mark(search()))

    def _find_texts(self, name: str, path: Path) -> list[str]:
        if self.json_ is not None:
            return json_values(read_json_text(path), self.json_)
        if self.xml is not None:
            return xml_values(read_text(path), *self._xml_target)
        found = parse_result_line(read_last_line(path), self.decimal)
        value = found.get(name, found.get("value") if len(found) == 1 else None)
        if value is None:
            raise sc.SimulationError(f"its last line has only {', '.join(found)}")
        return [str(getattr(value, "value", value)).replace(".", self.decimal or ".")]


class _CommaFound(Exception):
    """The numbers cannot be parsed until their decimal mark is known."""


def _matches(regex: str, paths: list[Path]) -> Iterator[str]:
    """Return the matches in the first file that has any."""
    for path in paths:
        found = (text.rstrip(".,;") for text in find_all(regex, path))
        if (first := next(found, None)) is not None:
            return chain([first], found)
    raise sc.SimulationError(f"nothing matches '{regex}'")


def _parsed(texts: Iterator[str], decimal: str | None) -> Iterator[float]:
    while batch := list(islice(texts, _BATCH)):
        if decimal is None and "," in "".join(batch):
            raise _CommaFound
        yield from parse_numbers(batch, decimal or ".")


@contextmanager
def naming_output(name: str, where: str) -> Iterator[None]:
    """Turn an error raised inside into a `SimulationError` that names the output and its source."""
    try:
        yield
    except (sc.SimulationError, sc.InputError, OSError) as error:
        cause = error.message if isinstance(error, sc.InputError) else error
        cause = f"cannot be read: {error.strerror}." if isinstance(error, OSError) else cause
        hint = '. Say which: decimal = "," or decimal = "."' * str(cause).endswith("or thousands")
        raise sc.SimulationError(f"no output {name!r} in {where}: {cause}{hint}") from None
