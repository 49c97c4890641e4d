"""A worker's copies of the user's script and modules, which hold what was pickled by value.

A copy is registered in `sys.modules` and is the global namespace of its functions. So `pickle`
finds them by name, and they share their globals as they did in the main process.
"""

import importlib
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any, NamedTuple

from simcouple.execution.model.importer import TextLoader, sources

_IMPORT_ATTRIBUTES = frozenset({"__builtins__", "__loader__", "__path__", "__spec__"})
_REAL_MAIN = sys.modules["__main__"]

_installed: dict[str, ModuleType] = {}


@dataclass(eq=False)
class ModuleStub:
    """A module without its contents, which is unpickled as an empty copy of that module.

    A package that `needs_import` is imported normally instead, if that is possible.
    """

    module: ModuleType
    parent: "ModuleStub | None"
    needs_import: bool

    def __reduce__(self) -> tuple[Any, ...]:
        name, namespace = self.module.__name__, vars(self.module)
        attributes = {k: namespace[k] for k in ("__file__", "__package__") if k in namespace}
        path = list(namespace["__path__"]) if "__path__" in namespace else None
        # A package's attribute may be a function that is named like its module.
        is_attribute = self.parent and vars(self.parent.module).get(_last(name)) is self.module
        how = (self.parent, bool(is_attribute), self.needs_import)
        return _new_copy, (name, attributes, path, frozenset(namespace), *how)


class Definitions(NamedTuple):
    """The named functions, classes and modules that were pickled by value.

    Unpickling turns each `ModuleStub` in here into a module.
    """

    modules: list[ModuleType]
    top_level: list[tuple[Any, str, object]]
    nested_classes: list[tuple[type, str]]

    def publish(self) -> None:
        """Put each definition into its module, so that it can be found by name."""
        for module, name, value in self.top_level:
            setattr(module, name, value)
        for cls, qualified_name in self.nested_classes:  # cloudpickle keeps only the last part.
            cls.__qualname__ = qualified_name


def reduce_whole(stub: ModuleStub) -> tuple[Any, ...]:
    """Return the pickle recipe for a module with all its contents. The main script stays empty."""
    contents = {
        name: value
        for name, value in vars(stub.module).items()
        if name not in _IMPORT_ATTRIBUTES and not _is_fallback(value)
    }
    is_script = stub.module.__name__ == "__main__"
    return _same, (stub,), None if is_script else contents, None, None, _fill


def install(copies: dict[str, ModuleType]) -> None:
    """Replace another model's copies in `sys.modules`. Later copies are added to `copies`."""
    global _installed
    for name in _installed:
        sys.modules.pop(name, None)
    sys.modules.update({"__main__": _REAL_MAIN} | copies)
    _installed = copies


def _new_copy(
    name: str,
    attributes: dict[str, Any],
    path: list[str] | None,
    names: frozenset[str],
    parent: ModuleType | None,
    is_attribute: bool,
    needs_import: bool,
) -> ModuleType:
    """Create and register the empty module that a `ModuleStub` is unpickled as."""
    if needs_import:
        with suppress(ImportError):
            return _installed.setdefault(name, importlib.import_module(name))
    module = module_from_spec(_spec(name, attributes, path))
    vars(module).update(attributes, __name__=name)
    if isinstance(module.__loader__, TextLoader):
        vars(module)["__getattr__"] = partial(_fall_back, module, names)
    if is_attribute:
        setattr(parent, _last(name), module)
    sys.modules[name] = _installed[name] = module
    return module


def _spec(name: str, attributes: dict[str, Any], path: list[str] | None) -> ModuleSpec:
    if name == "__main__":
        # With a spec of such a name, multiprocessing does not run the script in its children.
        return ModuleSpec(f"{attributes.get('__package__') or ''}.__main__".lstrip("."), None)
    file = attributes.get("__file__") and sources.moved(os.path.abspath(attributes["__file__"]))
    spec = ModuleSpec(name, TextLoader(name, file) if file else None, origin=file)
    spec.submodule_search_locations = None if path is None else list(map(sources.moved, path))
    return spec


def _fall_back(module: ModuleType, names: frozenset[str], name: str) -> Any:
    """Serve as a copy's `__getattr__`: run the module's source to get a name that is missing."""
    is_computed = "__getattr__" in names and not name.startswith("__")
    if not (name in names or name == "__all__" or is_computed):
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    namespace = vars(module)
    del namespace["__getattr__"]
    shipped = dict(namespace)
    try:
        namespace["__loader__"].exec_module(module)
    finally:
        namespace.update(shipped)
    return getattr(module, name)


def _is_fallback(value: object) -> bool:
    return type(value) is partial and value.func is _fall_back


def _fill(module: ModuleType, contents: dict[str, Any]) -> None:
    if _is_fallback(vars(module).get("__getattr__")):
        del vars(module)["__getattr__"]
    vars(module).update(contents)


def _same(module: ModuleType) -> ModuleType:
    return module


def _last(name: str) -> str:
    return name.rpartition(".")[2]
