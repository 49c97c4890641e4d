"""Pickling the user's code by value, so that it is unpickled into copies of its modules."""

import functools
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PosixPath
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from simcouple.execution.model.loading import moved_path, sources
from simcouple.execution.model.module_copies import Definitions, Outline, reduce_whole

_CACHED_FUNCTION = type(functools.cache(len))


def dump(value: object, by_value: set[str], imported: set[str]) -> tuple[bytes, int]:
    """Two pickles for one unpickler, `Definitions` and then the value, and the first one's size.

    The script and the modules in `by_value` are copied as far as the value refers to them, and
    those that are `imported` whole. The first pickle can be loaded alone.
    """
    with _registered(by_value):
        outlines = _outlines(by_value | {"__main__"})
        rehearsal = _Pickler(io.BytesIO(), outlines)
        rehearsal.dump((value, [sys.modules[name] for name in sorted(imported)]))
        stream = io.BytesIO()
        pickler = _Pickler(stream, outlines)
        pickler.dump(rehearsal.definitions)
        size = stream.tell()
        pickler.dump(value)
    return stream.getvalue(), size


@contextmanager
def _registered(by_value: set[str]) -> Iterator[None]:
    added = [sys.modules[name] for name in by_value - cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _outlines(names: set[str]) -> dict[str, Outline]:
    """Of the modules that can be copied. Each leads to that of its package."""
    compiled = {name for name in names - {"__main__"} if _is_compiled(sys.modules[name])}
    with_packages = {name.rsplit(".", n)[0] for name in names for n in range(name.count(".") + 1)}
    outlines: dict[str, Outline] = {}
    for name in sorted(with_packages - compiled - sources.modules):
        module = sys.modules.get(name)
        if not isinstance(module, ModuleType) or module.__name__ != name:
            continue
        file = vars(module).get("__file__")
        # Its `__init__.py` must run if the model imports from it, or a compiled part is loaded.
        is_imported = file in sources.texts or any(c.startswith(f"{name}.") for c in compiled)
        needs_import = "__path__" in vars(module) and (is_imported or not file)
        outlines[name] = Outline(module, outlines.get(name.rpartition(".")[0]), needs_import)
    return {name: outline for name, outline in outlines.items() if name in names}


def _is_compiled(module: ModuleType) -> bool:
    return not (vars(module).get("__file__") or ".py").endswith(".py")


class _Globals:
    """Stands for a module's namespace, and is unpickled as that of its copy."""

    def __init__(self, outline: Outline) -> None:
        self._outline = outline

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self._outline,)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the `definitions` that it meets, and lets each `Path` be moved as it is unpickled."""

    def __init__(self, stream: io.BytesIO, outlines: dict[str, Outline]) -> None:
        super().__init__(stream)
        self._outlines = outlines
        self.definitions = Definitions([], [], [])
        for outline in self._outlines.values():
            self.globals_ref[id(vars(outline.module))] = _Globals(outline)

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is PosixPath:
            return moved_path, (str(value),)
        if kind is ModuleType and (outline := self._outlines.get(value.__name__)):
            self.definitions.modules.append(value)
            return reduce_whole(outline)
        is_definition = kind in (FunctionType, _CACHED_FUNCTION) or issubclass(kind, type)
        if is_definition and (outline := self._outlines.get(value.__module__)):
            name = getattr(value, "__qualname__", "")
            if vars(outline.module).get(name) is value:
                self.definitions.top_level.append((outline, name, value))
            elif issubclass(kind, type):
                self.definitions.nested_classes.append((value, name))
            if kind is _CACHED_FUNCTION:  # It would travel by name.
                return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
