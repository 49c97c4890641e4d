"""Static analysis for the fingerprint: code in a normal form, and the names that it uses."""

import ast
import dis
import linecache
import re
import warnings
from collections.abc import Iterator
from functools import lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from types import CodeType
from typing import Any

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Module)
_WITHOUT_EFFECT = ("ctx", "kind", "type_comment")


def normal_form(code: CodeType, portable: bool = True) -> str:
    """Return a function's code as text that does not depend on layout, comments or Python version.

    If the source is not available, the bytecode is used, which does depend on the version. With
    `portable=False` the text is that of release 0.1.0, which for some code depends on it too.
    """
    linecache.checkcache(code.co_filename)
    compiled, nodes = _parse("".join(linecache.getlines(code.co_filename)))
    found = nodes.get((code.co_name, code.co_firstlineno), [])
    if code not in compiled:  # The file has been edited since it was imported.
        return _bytecode(code)
    if not portable:
        found = [node for node in found if not isinstance(node, ast.AsyncFunctionDef)]
    elif len(found) > 1:
        found = _innermost_lambda(found, compiled[code])
    if len(found) != 1:
        return _bytecode(code)
    return repr([normal_tree(part, portable) for part in (found[0].args, _body(found[0]))])


def assignments_into(modules: set[str], code: CodeType, portable: bool = True) -> list[str]:
    """Return the file's top-level assignments into these modules, like `os.environ["A"] = "1"`."""
    lines = _assignments("".join(linecache.getlines(code.co_filename))) if modules else []
    return [repr(normal_tree(line, portable)) for root, line in lines if root in modules]


def normal_tree(node: Any, portable: bool = True) -> Any:
    """Return a syntax tree as nested lists, without positions, docstrings and empty fields."""
    if isinstance(node, list):
        return [normal_tree(item, portable) for item in node]
    if not isinstance(node, ast.AST):
        return node
    fields = dict(ast.iter_fields(node))
    if isinstance(node, _DEFINITIONS):
        fields["body"] = _body(node)
    if portable and isinstance(node, ast.JoinedStr):  # Python 3.12.1 pads a format with "".
        fields["values"] = [part for part in node.values if getattr(part, "value", None) != ""]
    kept = sorted(k for k, v in fields.items() if k not in _WITHOUT_EFFECT and v not in (None, []))
    return [type(node).__name__, *([key, normal_tree(fields[key], portable)] for key in kept)]


def global_uses(code: CodeType) -> set[tuple[str, ...]]:
    """Return the global names that the code reads, each with its attributes, as in `a.b.c`."""
    uses: set[tuple[str, ...]] = set()
    for block in _blocks(code):
        chain: tuple[str, ...] = ()
        for step in _instructions(block):
            if chain and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                chain += (step.argval,)
                continue
            uses.add(chain)
            chain = (step.argval,) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") else ()
    return uses - {()}


def imports(code: CodeType) -> set[tuple[str, tuple[str, ...]]]:
    """Return the modules that the code imports, each with the names that it takes from them.

    A relative import keeps its leading dots.
    """
    found = set()
    for block in _blocks(code):
        steps = _instructions(block)
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                found.add(("." * level.argval + step.argval, names.argval or ()))
    return found


def locate(module: str) -> list[ModuleSpec]:
    """Return the specs of a module and its packages, as far as they exist. Nothing is imported."""
    specs: list[ModuleSpec] = []
    search_path = None
    parts = module.split(".")
    for depth, part in enumerate(parts, 1):
        spec = PathFinder.find_spec(part, search_path)
        if spec is None:
            break
        search_path = list(spec.submodule_search_locations or [])
        specs.append(ModuleSpec(".".join(parts[:depth]), None, origin=spec.origin))
    return specs


def _body(node: Any) -> Any:
    has_docstring = isinstance(node, _DEFINITIONS) and ast.get_docstring(node) is not None
    return node.body[1:] if has_docstring else node.body


def _innermost_lambda(nodes: list[Any], code: CodeType) -> list[Any]:
    """Return which of the lambdas on one line compiles to `code`, or none if that is unclear."""
    spans = {
        ((line, column), (last_line, last_column))
        for line, last_line, column, last_column in code.co_positions()
        if last_column
    }

    def span(node: Any) -> tuple[Any, Any]:
        return (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)

    around = [
        node
        for node in nodes
        if isinstance(node, ast.Lambda)
        and all(span(node.body)[0] <= start and end <= span(node.body)[1] for start, end in spans)
    ]
    return sorted(around, key=span)[-1:] if spans else []


def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


@lru_cache(maxsize=32)
def _parse(source: str) -> tuple[dict[CodeType, CodeType], dict[tuple[str, int], list[Any]]]:
    """Return a file's code objects, and its functions' syntax nodes by name and first line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            compiled = {c: c for c in _blocks(compile(source, "", "exec", dont_inherit=True))}
    except (SyntaxError, ValueError):
        return {}, {}
    nodes: dict[tuple[str, int], list[Any]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda):
            nodes.setdefault(("<lambda>", node.lineno), []).append(node)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            first_line = min([node.lineno, *(part.lineno for part in node.decorator_list)])
            nodes.setdefault((node.name, first_line), []).append(node)
    return compiled, nodes


@lru_cache(maxsize=32)
def _assignments(source: str) -> list[tuple[str, ast.Assign]]:
    """Return the top-level assignments to attributes and items, each with its root name."""
    try:
        with warnings.catch_warnings(action="ignore"):
            statements = ast.parse(source).body
    except (SyntaxError, ValueError):
        return []
    return [
        (re.split(r"\W", ast.unparse(target))[0], statement)
        for statement in statements
        if isinstance(statement, ast.Assign)
        for target in statement.targets
        if not isinstance(target, ast.Name)
    ]


def _bytecode(code: CodeType) -> str:
    def constant(value: object) -> str:
        if isinstance(value, CodeType):
            return _bytecode(value)
        return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)

    signature = (code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_freevars)
    body = (code.co_code, code.co_exceptiontable, code.co_names, [*map(constant, code.co_consts)])
    return repr((signature, body))
