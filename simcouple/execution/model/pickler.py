"""The pickler that sends the user's code by value, to be unpickled into copies of its modules."""

import functools
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PosixPath
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from simcouple.execution.model.importer import moved_path, sources
from simcouple.execution.model.module_copies import Definitions, ModuleStub, reduce_whole

_CACHED_FUNCTION = type(functools.cache(len))


def dump(value: object, by_value: set[str], imported: set[str]) -> tuple[bytes, int]:
    """Pickle the `Definitions` and then the value. Return the bytes and the first pickle's size.

    Of the script and the modules in `by_value`, only what the value refers to is copied. The
    modules in `imported` are copied whole. One unpickler must load both pickles, or only the first.
    """
    with _registered(by_value):
        stubs = _stubs(by_value | {"__main__"})
        first_pass = _Pickler(io.BytesIO(), stubs)
        first_pass.dump((value, [sys.modules[name] for name in sorted(imported)]))
        stream = io.BytesIO()
        pickler = _Pickler(stream, stubs)
        pickler.dump(first_pass.definitions)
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


def _stubs(names: set[str]) -> dict[str, ModuleStub]:
    """Return a stub for each of these modules that can be copied, linked to its package's stub."""
    compiled = {name for name in names - {"__main__"} if _is_compiled(sys.modules[name])}
    with_packages = {name.rsplit(".", n)[0] for name in names for n in range(name.count(".") + 1)}
    stubs: dict[str, ModuleStub] = {}
    for name in sorted(with_packages - compiled - sources.modules):
        module = sys.modules.get(name)
        if not isinstance(module, ModuleType) or module.__name__ != name:
            continue
        file = vars(module).get("__file__")
        # Its `__init__.py` must run if the model imports from it, or a compiled part is loaded.
        is_imported = file in sources.texts or any(c.startswith(f"{name}.") for c in compiled)
        needs_import = "__path__" in vars(module) and (is_imported or not file)
        stubs[name] = ModuleStub(module, stubs.get(name.rpartition(".")[0]), needs_import)
    return {name: stub for name, stub in stubs.items() if name in names}


def _is_compiled(module: ModuleType) -> bool:
    return not (vars(module).get("__file__") or ".py").endswith(".py")


@dataclass(eq=False)
class _Globals:
    """A placeholder for a module's namespace, which is unpickled as the namespace of its copy."""

    stub: ModuleStub

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self.stub,)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A cloudpickle pickler that collects the `definitions` that it meets.

    It also pickles each `Path` so that it is relocated on a remote worker.
    """

    def __init__(self, stream: io.BytesIO, stubs: dict[str, ModuleStub]) -> None:
        super().__init__(stream)
        self._stubs = stubs
        self.definitions = Definitions([], [], [])
        for stub in self._stubs.values():
            self.globals_ref[id(vars(stub.module))] = _Globals(stub)

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is PosixPath:
            return moved_path, (str(value),)
        if kind is ModuleType and (stub := self._stubs.get(value.__name__)):
            self.definitions.modules.append(value)
            return reduce_whole(stub)
        is_definition = kind in (FunctionType, _CACHED_FUNCTION) or issubclass(kind, type)
        if is_definition and (stub := self._stubs.get(value.__module__)):
            name = getattr(value, "__qualname__", "")
            if vars(stub.module).get(name) is value:
                self.definitions.top_level.append((stub, name, value))
            elif issubclass(kind, type):
                self.definitions.nested_classes.append((value, name))
            if kind is _CACHED_FUNCTION:  # It would otherwise be pickled by name.
                return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
