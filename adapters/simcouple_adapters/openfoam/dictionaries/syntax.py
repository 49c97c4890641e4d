"""A parser for OpenFOAM dictionaries, which finds where each entry lies in the text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import simcouple as sc

MAX_DEPTH = 100
COMPONENTS = {"scalar": 1, "vector": 3, "sphericalTensor": 1, "symmTensor": 6, "tensor": 9}

LONG_LIST = re.compile(r"List<(\w+)>\s*(\d+)\s*\(")
_ARGUMENTS = re.compile(r"\s*\(")
_BRACKET = re.compile(r'[()]|"[^"\n]*"|//[^\n]*')
_TOKEN = re.compile(
    rf"""(?P<skip>\s+|//[^\n]*|/\*.*?(?:\*/|\Z))
    |(?P<list>{LONG_LIST.pattern})
    |(?P<directive>\#(?:s?include\w*|remove|inputMode)\b\s*(?:"[^"\n]*"|[^\s(){{}};"]*)
        |\#(?:if\w*|elif)\b[^\n]*|\#(?:else|endif|default|merge|overwrite|warn|error)\b)
    |(?P<code>\#\{{.*?\#\}}|\#eval\s*\d*\s*\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}}|\$\{{[^}}]*\}}+)
    |(?P<mark>[(){{}}\[\];])
    |(?P<word>"(?:\\.|[^"\\])*"|(?:(?!//|/\*)[^\s(){{}}\[\];"])+|")""",
    re.S | re.X,
)


@dataclass
class Token:
    """A word, mark, directive, piece of code or field's list of values, with its position."""

    kind: str
    start: int
    end: int
    text: str


@dataclass
class Span:
    """The position of an entry's value: a dictionary with its braces, or all up to the semicolon.

    `children` are a dictionary's entries, or a list's items by their position from 0. In a list
    with dictionaries only those count, and each has the word before it as its `name`. An entry
    `is_conditional` if it is one of several with its key that an #if chooses from.
    """

    start: int
    end: int
    is_dictionary: bool
    children: dict[str, "Span"] = field(default_factory=dict)
    name: str = ""
    is_conditional: bool = False


def number_format(text: str) -> str | None:
    """Return NumPy's type for the numbers in a binary file's lists, or None for an ASCII file."""
    header = text[:3000]
    if not re.search(r"\bformat\s+binary\s*;", header):
        return None
    return (">" if "MSB" in header else "<") + ("f4" if "scalar=32" in header else "f8")


def tokens(text: str) -> Iterator[Token]:
    """Yield the tokens without comments. A field's list of values is one token, and so is code.

    A macro that stands for whole entries needs no semicolon, and is given one here.
    """
    brackets: list[str] = []
    starts_entry, follows_macro = True, False
    for token in _plain_tokens(text):
        if follows_macro and token.text not in (";", "{", "}"):
            yield Token("mark", token.start, token.start, ";")
            starts_entry = True
        follows_macro = starts_entry and token.text.startswith("$")
        if token.text in ("(", "{"):
            brackets.append(token.text)
        elif token.text in (")", "}") and brackets:
            brackets.pop()
        is_border = token.text in (";", "{", "}") or (token.kind == "directive" and starts_entry)
        starts_entry = is_border and brackets[-1:] != ["("]
        yield token


def _plain_tokens(text: str) -> Iterator[Token]:
    position, binary = 0, number_format(text)
    while match := _TOKEN.match(text, position):
        kind, position = match.lastgroup or "", match.end()
        if kind == "list":
            position = _end_of_list(text, match.start(), binary)
        elif kind == "directive" and (opening := _ARGUMENTS.match(text, position)):
            if match[0].startswith(("#includeFunc", "#includeModel", "#includeCon", "#remove")):
                position = _end_of_arguments(text, opening.end() - 1)
        elif kind == "word" and text.startswith("(", position) and match[0][0].isalpha():
            position = _end_of_call(text, position)
        if kind != "skip":
            word = "" if kind == "list" else text[match.start() : position]
            yield Token(kind, match.start(), position, word)


def outline(text: str) -> Span:
    """Return the tree of a file's entries.

    Where a key stands twice the last counts, as in OpenFOAM.
    """
    top = Span(0, len(text), True)
    _read_entries(tokens(text), top, text, 0)
    return top


def _read_entries(stream: Iterator[Token], parent: Span, text: str, depth: int) -> None:
    """Add the entries up to the closing brace, or to the end of the file, to `parent`."""
    open_conditions = 0
    for key in stream:
        open_conditions += key.text.startswith("#if") - (key.text == "#endif")
        if key.text == "}" and depth:
            parent.end = key.end
            return
        if key.kind == "directive" or key.text == ";":
            continue
        if key.kind == "mark":
            raise _syntax_error(text, key.start)
        entry = _read_value(stream, key, text, depth)
        name = key.text.strip('"')
        if (earlier := parent.children.get(name)) and earlier.is_dictionary and entry.is_dictionary:
            entry.children = earlier.children | entry.children
        entry.is_conditional = bool(earlier and open_conditions)
        parent.children[name] = entry
        if text[entry.end : entry.end + 1] == "}" and entry.start == entry.end:
            parent.end = entry.end + 1  # As in `{ $other }`, which needs no semicolon.
            return
    if depth:
        raise _syntax_error(text, parent.start)


def _read_value(stream: Iterator[Token], key: Token, text: str, depth: int) -> Span:
    """Return the value that follows a key, and consume the semicolon after it."""
    value, before = Span(key.end, key.end, False), key
    opened: list[str] = []
    items: list[Span] = []
    is_one_list = True  # Unlike `box (0 0 0) (1 1 1)`.
    for token in stream:
        if not opened and token.text in (";", "}"):
            if token.text == "}" and before is not key:
                raise _syntax_error(text, token.start)
            value.children = _by_position(items, is_one_list)
            return Span(token.start, token.start, False) if before is key else value
        if before is key:
            value.start = token.start
        if token.text == "{":
            inner = _read_braces(stream, before, token, text, depth + 1)
            if before is key:
                return inner
            inner.name, token.end = before.text.strip('"') * (before.kind == "word"), inner.end
            items.append(inner)
        elif len(opened) == 1 and token.text != ")" and text[value.start] == "(":
            items.append(Span(token.start, token.end, False))
        if token.text in ("(", "["):
            is_one_list = is_one_list and (before is key or bool(opened))
            opened.append(")" if token.text == "(" else "]")
        elif token.text in (")", "]", "}") and (not opened or opened.pop() != token.text):
            raise _syntax_error(text, token.start)
        if opened and items:
            items[-1].end = token.end
        value.end, before = token.end, token
    if opened:
        raise _syntax_error(text, key.start)
    return value


def _by_position(items: list[Span], is_one_list: bool) -> dict[str, Span]:
    dictionaries = [item for item in items if item.is_dictionary]
    return {str(n): item for n, item in enumerate(dictionaries or items * is_one_list)}


def _read_braces(
    stream: Iterator[Token], before: Token, brace: Token, text: str, depth: int
) -> Span:
    if depth > MAX_DEPTH:
        raise sc.InputError(f"is nested more than {MAX_DEPTH} deep.")
    inner = Span(brace.start, brace.end, True)
    if before.text.isdecimal() and before.end == brace.start:  # Equal values, as in 100{0}.
        inner.end = next((token.end for token in stream if token.text == "}"), brace.end)
    else:
        _read_entries(stream, inner, text, depth)
    return inner


def _end_of_list(text: str, start: int, binary: str | None) -> int:
    match = LONG_LIST.match(text, start)
    assert match
    if binary and match[1] in COMPONENTS:
        return match.end() + int(match[2]) * COMPONENTS[match[1]] * int(binary[-1]) + 1
    end = re.compile(r"\)\s*;").search(text, match.end())
    return end.start() + 1 if end else len(text)


def _end_of_arguments(text: str, start: int) -> int:
    """Return where the arguments of an #includeFunc end. They may span several lines."""
    depth = 0
    for found in _BRACKET.finditer(text, start):
        depth += (found[0] == "(") - (found[0] == ")")
        if not depth:
            return found.end()
    raise _syntax_error(text, start)


def _end_of_call(text: str, position: int) -> int:
    """Return where a word such as div(phi,U) ends. Brackets with a space are not part of it."""
    depth = 0
    for end in range(position, min(len(text), position + 500)):
        if text[end].isspace() or text[end] in '{};"' or (text[end] == ")" and not depth):
            return position if depth else end
        depth += (text[end] == "(") - (text[end] == ")")
    return position


def _syntax_error(text: str, position: int) -> sc.InputError:
    line = text.count("\n", 0, position) + 1
    return sc.InputError(f"line {line}: a bracket or a semicolon is missing or out of place.")
