"""The `{{ name }}` placeholders in commands and templates. All else is kept byte for byte."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import simcouple as sc
from simcouple.toolkit import Expression, detect_encoding, read_bytes, suggest
from simcouple_adapters.invocation.vectors import elements_of, flattened

MAX_TEMPLATE_MB = 256

_PLACEHOLDER = re.compile(r"""\{\{([ \t]*(?:"[{}]+"|'[{}]+')[ \t]*|[^{}\n]{1,1000})\}\}""")
_FORMAT = re.compile(r"(.+?):([<>^]?[-+ ]?0?\d{0,3}(?:\.\d{1,2})?[defgEGs]?)[ \t]*", re.DOTALL)
_WORD = re.compile(r"[^\W\d]\w*")


@dataclass(frozen=True)
class Placeholder:
    """One placeholder, such as `{{ name }}`, `{{ 60 - name }}` or `{{ name:10.4f }}`.

    One that names a whole vector has its `size`, and gives the values with spaces between them.
    """

    source: str
    expression: Expression | None
    format: str = ""
    size: int = 0

    @property
    def elements(self) -> list["Placeholder"]:
        return [Placeholder(f"{self.source}[{i}]", None, self.format) for i in range(self.size)]

    @property
    def names(self) -> set[str]:
        """The names that it uses, with a vector's elements in place of the vector."""
        if self.expression:
            return self.expression.names
        return {element.source for element in self.elements} or {self.source}

    def fill(self, values: Mapping[str, Any]) -> str:
        if self.size:
            return " ".join(element.fill(values) for element in self.elements)
        try:
            value = self.expression(values) if self.expression else values[self.source]
            if self.format:
                return format(value, self.format)
        except (ArithmeticError, ValueError, TypeError) as error:
            raise sc.SimulationError(f"cannot fill in {{{{ {self.source} }}}}: {error}") from None
        # A float's `str` is the shortest text that reads back as the very same float.
        return str(value).lower() if isinstance(value, bool) else str(value)


class Text:
    """A text with placeholders, which may use the `known` names.

    Double braces that hold no formula and mention no parameter, as in C's `{{1, 2}}`, are plain
    text.
    """

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.parts: list[str | Placeholder] = []
        position = 0
        for match in _PLACEHOLDER.finditer(text):
            try:
                placeholder = _parse(match[1].strip(), known)
            except sc.InputError as error:
                line = f"line {text.count(chr(10), 0, match.start()) + 1}: " * ("\n" in text)
                raise sc.InputError(f"{line}{match[0]}: {error.message}") from None
            if placeholder:
                self.parts += [text[position : match.start()], placeholder]
                position = match.end()
        self.parts.append(text[position:])

    @property
    def placeholders(self) -> list[Placeholder]:
        return [part for part in self.parts if isinstance(part, Placeholder)]

    def fill(self, values: Mapping[str, Any]) -> str:
        return self.join(lambda placeholder: placeholder.fill(values))

    def join(self, write: Callable[[Placeholder], str]) -> str:
        """Return the text with each placeholder replaced by what `write` returns for it."""
        return "".join(part if isinstance(part, str) else write(part) for part in self.parts)


class Template:
    """A file with placeholders. Its encoding, byte-order mark, line ends and mode are kept."""

    def __init__(self, path: Path, legacy_encoding: str | None) -> None:
        data = read_bytes(path, MAX_TEMPLATE_MB)
        found = detect_encoding(data)
        # A file in an unknown code page passes through as bytes, and takes only ASCII values.
        self.encoding = found or legacy_encoding or "ascii"
        if legacy_encoding and data.isascii() and found == "utf-8":
            self.encoding = legacy_encoding
        self._errors = "surrogatepass" if self.encoding.startswith("utf") else "surrogateescape"
        try:
            self.source = data.decode(self.encoding, self._errors)
        except UnicodeDecodeError as error:
            raise sc.InputError(f"{path.name} is not text: {error}.") from None
        self.mode = path.stat().st_mode & 0o777 | 0o200
        self.is_shell_script = path.suffix in (".sh", ".bash") or bool(
            re.match(r"#![^\n]*\b(?:ba|da|k|z)?sh\b", self.source)
        )

    def write(self, text: str, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        target.write_bytes(text.encode(self.encoding, self._errors))
        target.chmod(self.mode)


def placeholder_names(parameters: Mapping[str, Any]) -> dict[str, int]:
    """Return all the names that a placeholder may use, each with its size if it is a vector's."""
    sizes = {name: len(elements_of(entry)) for name, entry in parameters.items()}
    return dict.fromkeys([*flattened(parameters), "seed", "workdir"], 0) | sizes


def placeholder_values(run: sc.Run, takes_seed: bool) -> dict[str, Any]:
    """Return the value of each name that a placeholder may use, for one run."""
    return flattened(run.params) | {"seed": takes_seed and run.seed, "workdir": str(run.workdir)}


def mentions(text: str, name: str) -> bool:
    """Return whether some placeholder uses `name`. This works before the parameters are known."""
    return any(name in _WORD.findall(inner) for inner in _PLACEHOLDER.findall(text))


def _parse(inner: str, known: Collection[str]) -> Placeholder | None:
    """Return the placeholder for what stands between double braces, or None if it is plain text."""
    sizes = known if isinstance(known, Mapping) else {}
    if inner in known:
        return Placeholder(inner, None, size=sizes.get(inner, 0))
    formatted = _FORMAT.fullmatch(inner)
    formula, spec = (formatted[1].strip(), formatted[2]) if formatted else (inner, "")
    if formula in known:
        return Placeholder(formula, None, spec, sizes.get(formula, 0))
    words = [word for word in _WORD.findall(inner) if word in known]
    try:
        # Stored runs were given these very numbers, and the cache key does not hold them.
        expression = Expression(formula, dotted_names=any(map(sizes.get, words)), exact=False)
    except sc.InputError as error:
        if words:
            raise sc.InputError(
                f"{error.message} A format is written {{{{ name:.3f }}}}."
            ) from None
        return None
    for name in sorted(expression.names):
        if size := sizes.get(vector := name.partition("[")[0] if name not in known else name):
            raise sc.InputError(
                f"{vector} is a vector. Use its elements, {vector}[0] to {vector}[{size - 1}]."
            )
        if name not in known:
            raise sc.InputError(
                f"{name!r} is not a parameter. {suggest(name, known)} "
                'Braces that are meant as text are written {{ "{{" }}.'
            )
    is_escape = set(formula) <= set("\"'{}")
    return Placeholder(formula, expression, spec) if expression.names or is_escape else None
