"""The plugin registry. It finds plugins by entry points or in a study's files, and loads lazily."""

import ast
import importlib
import inspect
from collections.abc import Mapping
from contextlib import chdir
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from simcouple.execution.model.importer import import_file, load_object
from simcouple.interfaces.acquisition import Infill, Searcher
from simcouple.interfaces.executor import Executor
from simcouple.interfaces.optimizer import Optimizer
from simcouple.interfaces.plugin import Plugin
from simcouple.interfaces.simulator import Simulator
from simcouple.interfaces.surrogate import Surrogate
from simcouple.util.errors import InputError, describe_exception, suggest

P = TypeVar("P", bound=Plugin)

hookimpl = pluggy.HookimplMarker("simcouple")
"""Marks a hook. It is optional: a function is a hook by its name."""

_hookspec = pluggy.HookspecMarker("simcouple")

KINDS: dict[str, type[Plugin]] = {
    "simulator": Simulator,
    "optimizer": Optimizer,
    "executor": Executor,
    "surrogate": Surrogate,
    "infill": Infill,
    "searcher": Searcher,
}


class Hooks:
    """The pluggy hooks. All but the last map names to classes or to `"module:Class"` strings."""

    @_hookspec
    def simcouple_simulators(self) -> Any: ...

    @_hookspec
    def simcouple_optimizers(self) -> Any: ...

    @_hookspec
    def simcouple_executors(self) -> Any: ...

    @_hookspec
    def simcouple_surrogates(self) -> Any: ...

    @_hookspec
    def simcouple_infills(self) -> Any: ...

    @_hookspec
    def simcouple_searchers(self) -> Any: ...

    @_hookspec
    def simcouple_templates(self) -> Any:
        """Return names mapped to the folders that `simcouple init` copies."""


@dataclass(frozen=True)
class Entry:
    """A registered plugin, which may not be imported yet. `source` is its distribution or file."""

    kind: str
    name: str
    target: Any
    source: str

    def load(self) -> type[Plugin]:
        found = self.target
        if isinstance(found, str):
            module, _, name = found.partition(":")
            try:
                found = getattr(importlib.import_module(module), name)
            except (Exception, SystemExit) as error:
                raise self._broken(error) from error
        return _checked(found, self.kind, f"{self.name!r} from {self.source}")

    def summary(self) -> str:
        """Return the first line of the plugin's docstring, without importing it."""
        doc = self.target.__doc__
        if isinstance(self.target, str):
            try:
                doc = _docstring_at(self.target)
            except Exception as error:
                raise self._broken(error) from error
        return (doc or "").strip().partition("\n")[0]

    def _broken(self, error: BaseException) -> InputError:
        return InputError(
            f"the {self.kind} {self.name!r} from {self.source} cannot be loaded: "
            f"{describe_exception(error)}"
        )


class _HookManager(pluggy.PluginManager):
    """A pluggy manager that knows a hook by its name, so that `hookimpl` is optional."""

    def parse_hookimpl_opts(self, plugin: Any, name: str) -> Any:
        if name.startswith("simcouple_") and inspect.isroutine(getattr(plugin, name)):
            return super().parse_hookimpl_opts(plugin, name) or {}
        return None


class Registry:
    """The installed plugins by kind and name. `problems` says which were left out, and why."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._entries: dict[str, dict[str, list[Entry]]] = {k: {} for k in (*KINDS, "template")}
        for point in metadata.entry_points(group="simcouple"):
            source = point.dist.name if point.dist else point.name
            try:
                for entry in _entries_of(point.load(), source):
                    self._entries[entry.kind].setdefault(entry.name, []).append(entry)
            except (Exception, SystemExit) as error:
                self.problems.append(f"{source} could not be loaded: {describe_exception(error)}")

    def add_file(self, path: Path, folder: Path) -> None:
        """Add the plugins of a study's own file. They replace installed ones of the same name."""
        entries = _entries_of(import_file(path, folder), str(path))
        if not entries:
            raise InputError(
                f"{path} offers no plugin. Define simcouple_simulators(), simcouple_optimizers() "
                "or simcouple_executors() in it, returning {name: class}."
            )
        for entry in entries:
            self._entries[entry.kind][entry.name] = [entry]

    def entries(self, kind: str) -> list[Entry]:
        return [entry for _, entries in sorted(self._entries[kind].items()) for entry in entries]

    def find(self, kind: str, name: object) -> Entry:
        entries = self._entries[kind].get(str(name))
        if not entries:
            hints = [suggest(name, sorted(self._entries[kind])), *self.problems]
            raise InputError(f"unknown {kind} {name!r}. {' '.join(hints)}")
        if len(entries) > 1:
            sources = " and ".join(entry.source for entry in entries)
            raise InputError(
                f'{sources} both offer the {kind} {name!r}. Uninstall one, or write "module:Class".'
            )
        return entries[0]

    def build(self, base: type[P], spec: object, folder: Path, default: str | None = None) -> P:
        """Build a plugin from a name, a table of name and options, a class or an instance."""
        kind = next(kind for kind, contract in KINDS.items() if issubclass(base, contract))
        plugin: Any = spec
        if not isinstance(spec, base):
            options = as_spec(spec)
            cls = self._class_for(kind, options.pop("name", default), folder)
            outer = _building.set(self)
            try:
                with chdir(folder):
                    plugin = cls(**options)
            finally:
                _building.reset(outer)
        if not hasattr(plugin, "options"):
            raise InputError(f"{type(plugin).__name__}.__init__ must call super().__init__().")
        return plugin  # type: ignore[no-any-return]

    def _class_for(self, kind: str, name: object, folder: Path) -> type[Plugin]:
        if name is None:
            raise InputError(f"is missing. {suggest('', sorted(self._entries[kind]))}", key="name")
        if not isinstance(name, str):
            return _checked(name, kind, repr(name))
        if ":" in name:
            return _checked(load_object(name, folder), kind, name)
        return self.find(kind, name).load()


_building: ContextVar[Registry | None] = ContextVar("building", default=None)


def as_spec(spec: object) -> dict[str, Any]:
    """Return a plugin's specification as a new table of its `name` and its options."""
    return dict(spec) if isinstance(spec, Mapping) else {"name": spec}


def build_plugin(base: type[P], spec: object) -> P:
    """Build the plugin that another one wraps, in its `__init__`. It may be a study's own."""
    return (_building.get() or Registry()).build(base, spec, Path.cwd())


def _entries_of(plugin: object, source: str) -> list[Entry]:
    """Call the hooks of one module, and return the plugins that they register."""
    # A manager for each plugin, so that a broken one cannot take the others with it.
    manager = _HookManager("simcouple")
    manager.add_hookspecs(Hooks)
    hooks = [name for name in vars(Hooks) if name.startswith("simcouple_")]
    for name in dir(plugin):
        if name not in hooks and manager.parse_hookimpl_opts(plugin, name) is not None:
            raise InputError(f"{name} in {source} is not a hook. {suggest(name, hooks)}")
    entries = []
    try:
        manager.register(plugin, source)
        for hook in hooks:
            kind = hook.removeprefix("simcouple_").removesuffix("s")
            for offered in getattr(manager.hook, hook)():
                if not isinstance(offered, Mapping):
                    raise TypeError(f"{hook} must return a dict of names and classes")
                entries += [Entry(kind, name, target, source) for name, target in offered.items()]
    except Exception as error:
        raise InputError(f"a hook in {source} failed: {describe_exception(error)}") from error
    return entries


def _checked(found: object, kind: str, label: str) -> type[Plugin]:
    base = KINDS[kind]
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{label} is no {kind}: it must subclass simcouple.{base.__name__}.")
    if missing := ", ".join(sorted(found.__abstractmethods__)):
        raise InputError(f"{label} lacks the method {missing}. Define it.")
    if not issubclass(found.Options, base.Options):
        raise InputError(f"the Options of {label} must subclass simcouple.{base.__name__}.Options.")
    return found


def _docstring_at(target: str) -> str | None:
    """Return the docstring of the class at "module:Class", read from its source."""
    module, _, name = target.partition(":")
    spec = find_spec(module)
    if spec is None:
        raise ModuleNotFoundError(f"No module named {module!r}")
    if spec.origin and spec.origin.endswith(".py"):
        for node in ast.parse(Path(spec.origin).read_bytes(), spec.origin).body:
            if isinstance(node, ast.ClassDef) and node.name == name:
                return ast.get_docstring(node)
    return None
