"""The parser for expressions and arc inscriptions: C's operators, with TimeNET's additions."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import simcouple as sc
from simcouple_adapters.petri.language.syntax_tree import Node, constant, operation

T = TypeVar("T")

MAX_LENGTH = 20_000
MAX_BRACKETS = 40

# A quote right after an operand marks a multiplicity, as in 3'x. Elsewhere it opens a string.
_LEXEME = re.compile(
    r"""\s*+(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"""
    r"""|(?P<string>"[^"]*"|(?<![\w)])'[^']*'(?![\w{]))"""
    r"""|(?P<name>[#$]?[^\W\d]\w*)|(?P<mark>&&|\|\||\*\*|[<>=!/]=|\S))"""
)
_SPELLINGS = {
    **dict.fromkeys(("&", "and", "AND"), "&&"),
    **dict.fromkeys(("|", "or", "OR"), "||"),
    "not": "!",
    "NOT": "!",
    "/=": "!=",
    "**": "^",
    "IF": "IF",
    "ELSE": "ELSE",
}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_PRECEDENCE = {"||": 1, "&&": 2, "=": 3, "==": 3, "!=": 3, "<": 4, "<=": 4, ">": 4, ">=": 4}
_PRECEDENCE |= {"+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "^": 8}
_UNARY_PRECEDENCE = 7


class Arc(NamedTuple):
    """An arc inscription such as `3'x`, with its multiplicity and its body.

    Without a multiplicity, the place's type decides whether the body is a count or a token.
    """

    number: Node | None
    body: Node


def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    return parser.parse_all(parser.expression)


def parse_arcs(text: str) -> list[Arc]:
    """Parse one or more arc inscriptions, separated by commas."""
    parser = _Parser(text)
    return parser.parse_all(lambda: parser.comma_list(parser.arc))


class _Lexeme(NamedTuple):
    """A number, string, name or mark in the text. It is no "token", since nets have those."""

    kind: str
    text: str
    position: int


class _Parser:
    """A recursive descent parser, which handles operators by precedence climbing."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise sc.InputError(f"is longer than {MAX_LENGTH} characters. Use definitions.")
        self._text = text
        self._lexemes = [_Lexeme("end", "", len(text))]
        for match in reversed(list(_LEXEME.finditer(text.rstrip()))):
            kind = match.lastgroup or ""
            spelling = _SPELLINGS.get(match[kind])
            kind_and_text = ("mark", spelling) if spelling else (kind, match[kind])
            self._lexemes.append(_Lexeme(*kind_and_text, match.start(kind)))
        self._depth = 0

    def parse_all(self, rule: Callable[[], T]) -> T:
        """Apply a rule that must consume the whole text."""
        result = rule()
        self._accept(";")
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return result

    def comma_list(self, rule: Callable[[], T]) -> list[T]:
        items = [rule()]
        while self._accept(","):
            items.append(rule())
        return items

    def arc(self) -> Arc:
        first = self._token()
        return Arc(first, self._token()) if self._accept("'") else Arc(None, first)

    def expression(self) -> Node:
        return self._nested(self._conditional)

    @property
    def _next(self) -> _Lexeme:
        return self._lexemes[-1]

    def _accept(self, mark: str) -> bool:
        found = self._next.text == mark and self._next.kind == "mark"
        if found:
            self._lexemes.pop()
        return found

    def _expect(self, mark: str) -> None:
        if not self._accept(mark):
            raise self._unexpected(repr(mark))

    def _unexpected(self, wanted: str) -> sc.InputError:
        position = self._next.position
        where = repr(self._text[position : position + 20]) if self._next.text else "the end"
        return sc.InputError(f"expected {wanted} at {where} of {self._text[:80]!r}.")

    def _token(self) -> Node:
        if self._next.text == "copy" and self._lexemes[-2].kind == "name":
            self._lexemes.pop()  # Tokens are values, so every use is a copy.
        return self.expression()

    def _conditional(self) -> Node:
        node = self._cases() if self._accept("IF") else self._binary(0)
        if not self._accept("?"):
            return node
        then = self.expression()
        self._expect(":")
        return operation("if", node, then, self.expression())

    def _cases(self) -> Node:
        """Parse an eDSPN's `IF a : 1 IF b : 2 ELSE 3`, after the first `IF`."""
        condition = self._binary(0)
        self._expect(":")
        then = self._binary(0)
        self._accept(";")
        if self._next.text != "IF":
            self._expect("ELSE")
        return operation("if", condition, then, self.expression())

    def _binary(self, weakest: int) -> Node:
        """Parse the operators whose precedence is higher than `weakest`."""
        left, last = self._unary(), 0
        while (level := _PRECEDENCE.get(self._next.text, 0)) > weakest:
            op = self._lexemes.pop().text
            if level == last and level in (_PRECEDENCE["<"], _PRECEDENCE["=="]):
                raise sc.InputError("comparisons do not chain. Write a < b && b < c.")
            if op in ("+", "-", "&&", "||"):
                left = self._chain(left, op, level)
            elif op == "^":
                left = operation(op, left, self._nested(lambda: self._binary(_UNARY_PRECEDENCE)))
            else:
                left = operation("==" if op == "=" else op, left, self._binary(level))
            last = level
        return left

    def _chain(self, first: Node, op: str, level: int) -> Node:
        """Parse a sum or logical chain as one flat node, so that a long one stays shallow."""
        terms, mark = [first], op
        while True:
            term = self._binary(level)
            terms.append(operation("negative", term) if mark == "-" else term)
            if _PRECEDENCE.get(self._next.text) != level:
                return operation("+" if op == "-" else op, *terms)
            mark = self._lexemes.pop().text

    def _nested(self, rule: Callable[[], Node]) -> Node:
        """Apply a rule one level deeper, and enforce the limit on nesting."""
        self._depth += 1
        if self._depth > MAX_BRACKETS:
            raise sc.InputError(f"nests deeper than {MAX_BRACKETS} brackets. Simplify it.")
        node = rule()
        self._depth -= 1
        return node

    def _unary(self) -> Node:
        is_word = self._text.startswith(("not", "NOT"), self._next.position)
        for mark, op in (("-", "negative"), ("+", "+"), ("!", "!")):
            if self._accept(mark):
                # As in C, !a == b negates a; as in Python, `not a == b` negates the comparison.
                reach = _PRECEDENCE["&&"] if is_word else _UNARY_PRECEDENCE
                return operation(op, self._nested(lambda: self._binary(reach)))  # noqa: B023
        node = self._primary()
        while self._accept("."):
            node = Node("field", (node,), self._name())
        return node

    def _primary(self) -> Node:
        if self._accept("("):
            node = self.expression()
            self._expect(")")
            return node
        if self._accept("{"):
            return self._record("}", ())
        kind, text, _ = self._next
        if kind in ("mark", "end"):
            raise self._unexpected("a value")
        self._lexemes.pop()
        if kind == "number":
            if not math.isfinite(float(text)):
                raise sc.InputError(f"the number {text[:20]} is too large.")
            return constant(int(float(text)) if text.isdigit() else float(text))
        return constant(text[1:-1]) if kind == "string" else self._named(text)

    def _named(self, name: str) -> Node:
        """Parse what begins with a name: a boolean, count, average, variable, update or call."""
        if name in ("true", "false", "True", "False"):
            return constant(name.lower() == "true")
        if name[0] in "#$":
            return Node(name[0], value=name[1:])
        if name in ("E", "P") and self._accept("{"):
            inner = self.expression()
            self._expect("}")
            return Node("call", (inner if name == "E" else operation("&&", inner),), "mean")
        if not self._accept("("):
            return Node("name", value=name)
        if self._is_assignment():
            return self._record(")", (Node("name", value=name),))
        args = [] if self._next.text == ")" else self.comma_list(self.expression)
        self._expect(")")
        return Node("call", tuple(args), name)

    def _is_assignment(self) -> bool:
        """Return whether `field =` or `field.inner =` comes next."""
        at = len(self._lexemes) - 1
        while self._lexemes[at].text.isidentifier() and self._lexemes[at - 1].text == ".":
            at -= 2
        return self._lexemes[at].text.isidentifier() and self._lexemes[at - 1].text == "="

    def _record(self, closing: str, base: tuple[Node, ...]) -> Node:
        """Parse `{a = 1}`, or `x(a = 1)` with the `base` x. The node's value lists the fields."""
        pairs = [] if self._next.text == closing else self.comma_list(self._assignment)
        self._expect(closing)
        args = (*base, *(value for _, value in pairs))
        return Node("update" if base else "record", args, tuple(path for path, _ in pairs))

    def _assignment(self) -> tuple[tuple[str, ...], Node]:
        path = [self._name()]
        while self._accept("."):
            path.append(self._name())
        self._expect("=")
        return tuple(path), self.expression()

    def _name(self) -> str:
        if not self._next.text.isidentifier():
            raise self._unexpected("a field's name")
        return self._lexemes.pop().text
