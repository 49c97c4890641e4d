"""The fingerprint of Python objects, which enters the cache key.

It follows the user's own code, and stops at installed packages. Any change to what is hashed here
makes users lose their caches.
"""

import ast
import copyreg
import dataclasses
import enum
import hashlib
import os
import sys
import types
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from importlib.util import resolve_name
from pathlib import PurePath
from typing import Any

from pydantic import BaseModel

from simcouple.execution.model import generated_members, syntax
from simcouple.execution.model.importer import OWN_PACKAGES, is_local, sources
from simcouple.interfaces.plugin import Plugin
from simcouple.interfaces.simulator import Simulator

_DYNAMIC = frozenset(
    {"eval", "exec", "globals", "__import__", "import_module", "run_path", "__subclasses__"}
)
_RANDOM_GENERATORS = frozenset({"Generator", "RandomState", "Random", "SystemRandom"})
_GENERATED = frozenset({"_abc_impl", "model_config"})
_DESCRIPTORS = (types.MemberDescriptorType, types.GetSetDescriptorType)


class Fingerprint:
    """The `digest` of a value, and what the value was found to depend on.

    - `modules` are the user's modules that the value reaches, and `libraries` the installed
      packages.
    - `reimported` are those of the `modules` that its functions import again when they run.
    - `untraced` names whatever may affect the outputs but could not be hashed.
    - `landmarks` has a digest for each function and constant, to tell the user which one changed.

    An installed class is identified by its package and name, or by its `__key_name__` if it has
    one. With `portable=False` the digest is that of release 0.1.0, by which older stores are
    recognized. For some values, that digest depends on the version of Python or on private names.
    """

    def __init__(self, value: object, portable: bool = True) -> None:
        self._is_portable = portable
        self.modules: set[str] = set()
        self.reimported: set[str] = set()
        self.libraries: set[str] = set()
        self.untraced: list[str] = []
        self.landmarks: dict[str, str] = {}
        self._seen: dict[int, tuple[object, bytes]] = {}
        self._files: set[str] = set()
        self._model_folder: str | None = None
        self.digest = self._of(value).hex()

    def _of(self, value: Any) -> bytes:
        """Return the digest of any value. A value that cannot be hashed is added to `untraced`."""
        kind = type(value)
        if value is None or kind in (bool, float, complex):
            return repr(value).encode()
        if kind is int:
            return hex(value).encode()
        if kind is str or isinstance(value, PurePath):
            return _hash("text", [self._portable(str(value)).encode(errors="surrogatepass")])
        if id(value) not in self._seen:
            # Holding the value keeps its id from being reused. The placeholder ends a cycle.
            self._seen[id(value)] = value, b"cycle"
            try:
                digest = _hash(kind.__name__ if kind in (list, tuple) else "", self._parts(value))
            except Exception:
                self.untraced.append(f"a {kind.__name__} object")
                digest = _hash("unknown", [kind.__name__.encode()])
            self._seen[id(value)] = value, digest
        return self._seen[id(value)][1]

    def _portable(self, text: str) -> str:
        """Return the text without the model's own folder, so that the folder can be moved."""
        if text in sources.named_files:  # A module's `__name__`, which is made from its path.
            return PurePath(sources.named_files[text]).stem
        if self._model_folder and (text + os.sep).startswith(self._model_folder + os.sep):
            return "<home>" + text[len(self._model_folder) :]
        return text

    def _parts(self, value: Any) -> Iterable[bytes]:
        kind = type(value)
        if kind in (bytes, bytearray):
            return [b"bytes", value]
        if kind in (list, tuple):
            return map(self._of, value)
        if kind in (set, frozenset):
            return [b"set", *sorted(map(self._of, value))]
        if kind in (dict, types.MappingProxyType):
            return [b"dict", *(self._of(k) + b":" + self._of(v) for k, v in value.items())]
        if isinstance(value, types.FunctionType):
            return map(self._of, self._function(value))
        if isinstance(value, type):
            return map(self._of, self._class(value))
        if isinstance(value, types.ModuleType):
            return map(self._of, self._module(value))
        return map(self._of, self._instance(value))

    def _is_own(self, module_name: str | None) -> bool:
        """Return whether a module is the user's own, and add it to `modules` or `libraries`."""
        module = sys.modules.get(module_name or "")
        if module_name is None or module is None:
            return True
        folders = vars(module).get("__path__", [])
        origin = getattr(module, "__file__", None) or next(iter(folders), "")
        made_at_run_time = not origin and module.__spec__ is None and "." not in module_name
        if made_at_run_time or is_local(module_name, origin):
            self.modules.add(module_name)
            if self._model_folder is None and origin:
                self._model_folder = os.path.dirname(os.path.abspath(origin))
            return True
        self.libraries.add(module_name.partition(".")[0])
        return False

    def _function(self, function: types.FunctionType) -> list[Any]:
        """Return a function's code, and the defaults, closure, globals and imports that it uses."""
        code, scope = function.__code__, function.__globals__
        own = self._is_own(scope.get("__name__"))
        captured = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                captured.append(cell.cell_contents)
        if not own:
            name = [scope["__name__"].partition(".")[0], code.co_qualname]
            needs_closure = self._is_own(function.__module__) or _nested(function)
            return name + captured if needs_closure else name
        untraced = len(self.untraced)
        uses = sorted(syntax.global_uses(code))
        self.untraced += (f"{name}()" for use in uses for name in _DYNAMIC.intersection(use))
        self.untraced += ("sys.modules" for use in uses if use[:2] == ("sys", "modules"))
        itself = [
            syntax.normal_form(code, self._is_portable),
            function.__defaults__,
            function.__kwdefaults__,
        ]
        values = [(".".join(use), self._follow(use, scope)) for use in uses if use[0] in scope]
        parts: list[Any] = [self._of([itself, captured, vars(function), values])]
        parts.append(self._imported(code, scope.get("__package__")))
        modules = {use[0] for use in uses if isinstance(scope.get(use[0]), types.ModuleType)}
        libraries = {name for name in modules if not self._is_own(scope[name].__name__)}
        parts += syntax.assignments_into(libraries, code, self._is_portable)
        for label, value in [(f"{code.co_name}()", itself), *values]:
            if not callable(value) and not isinstance(value, types.ModuleType):
                self.landmarks[label] = _hash("", [self._of(value)]).hex()[:8]
        if len(self.untraced) > untraced and scope.get("__name__") != "__main__":
            # Something could not be traced, so hash the function's whole file in its place.
            parts.append(self._file(scope.get("__file__"), scope.get("__package__")))
        return parts

    def _follow(self, use: tuple[str, ...], scope: dict[str, Any]) -> Any:
        """Return the value that `a.b.c` reads, resolving attributes only in the user's modules."""
        value = scope[use[0]]
        for attribute in use[1:]:
            own_module = isinstance(value, types.ModuleType) and self._is_own(value.__name__)
            if not own_module or attribute not in vars(value):
                break
            value = vars(value)[attribute]
        return None if use[0] == "__name__" else value

    def _imported(self, code: types.CodeType, package: str | None) -> list[Any]:
        """Return the contents of the user's files that the code imports when it runs."""
        parts = []
        for relative, names in sorted(syntax.imports(code)):
            module = resolve_name(relative, package)
            top = module.partition(".")[0]
            specs = [s for name in ("", *names) for s in syntax.locate(f"{module}.{name}")]
            own = {s.origin: s.name for s in specs if is_local(s.name, s.origin)}
            for origin, name in own.items():
                in_package = origin and origin.endswith("__init__.py")
                parts.append(self._file(origin, name if in_package else name.rpartition(".")[0]))
                if origin and name in sys.modules and not in_package:  # It may have been changed.
                    self.reimported.add(name)
                    parts.append(sys.modules[name])
            if not own:
                self.libraries.add(top)
            if not (specs or top in sys.modules or top in sys.stdlib_module_names | OWN_PACKAGES):
                self.untraced.append(f"the module {top!r}, which is not on the path")
        return parts

    def _file(self, path: str | None, package: str | None) -> Any:
        if not path or path in self._files or not os.path.isfile(path):
            return None
        self._files.add(path)
        if not path.endswith(".py"):
            with open(path, "rb") as binary:
                return hashlib.file_digest(binary, "sha256").digest()
        tree = ast.parse(sources.read(path))
        code = compile(tree, path, "exec", dont_inherit=True)
        return [repr(syntax.normal_tree(tree, self._is_portable)), self._imported(code, package)]

    def _module(self, module: types.ModuleType) -> list[Any]:
        if not self._is_own(module.__name__):
            return [module.__name__]
        file = getattr(module, "__file__", None)
        if file and not file.endswith(".py"):
            return [self._file(file, None)]
        return [{name: value for name, value in vars(module).items() if not _is_special(name)}]

    def _class(self, cls: type) -> list[Any]:
        if not self._is_own(cls.__module__):
            name = f"{cls.__module__.partition('.')[0]}.{cls.__qualname__}"
            return list(vars(cls).get("__key_name__", name).split(".", 1))
        members = {
            name: member
            for name, member in vars(cls).items()
            if name not in _GENERATED
            and not isinstance(member, _DESCRIPTORS)
            and (not _is_special(name) or isinstance(member, types.FunctionType))
        }
        if self._is_portable:
            members = generated_members.declared_members(cls, members)
        if issubclass(cls, BaseModel):
            fields = cls.model_fields.items()
            members |= {name: (f.default, f.default_factory) for name, f in fields}
            members |= {name: a.default for name, a in cls.__private_attributes__.items()}
        compiled = not getattr(sys.modules.get(cls.__module__), "__file__", ".py").endswith(".py")
        return [cls.__name__, cls.__bases__, members, compiled and sys.modules[cls.__module__]]

    def _instance(self, value: Any) -> list[Any]:
        kind = type(value)
        if any(value is ambient for ambient in (os.environ, sys.stdout, sys.stderr)):
            return ["ambient"]
        if kind.__name__ in _RANDOM_GENERATORS and "random" in kind.__module__:
            raise TypeError("what it draws depends on the runs before")
        if isinstance(value, BaseModel):
            fields = value.changed() if hasattr(value, "changed") else dict(value)
            return [kind, fields, value.__pydantic_private__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if not self._is_own(kind.__module__) and hasattr(value, "__wrapped__"):
            return [kind, value.__wrapped__]
        return (self._is_portable and self._public_state(value)) or self._reduced(value)

    def _public_state(self, value: Any) -> list[Any] | None:
        """Return the public state of an enumeration member or of one of simcouple's objects.

        Their pickled form contains private names, which may change. Other objects give None.
        """
        kind = type(value)
        if isinstance(value, enum.Enum) and self._is_own(kind.__module__):
            return [kind, *generated_members.declared_state(value)]
        if kind.__module__.partition(".")[0] not in OWN_PACKAGES:
            return None
        if isinstance(value, Plugin) and "__key_name__" in vars(kind):
            model = isinstance(value, Simulator) and value.fingerprint()
            return [kind, value.options.changed(), model]
        if dataclasses.is_dataclass(value):
            return [kind, *(getattr(value, field.name) for field in dataclasses.fields(value))]
        return [kind, dict(value)] if isinstance(value, Mapping) else None

    def _reduced(self, value: Any) -> list[Any]:
        """Return the recipe by which `copy` and `pickle` would rebuild an object."""
        kind = type(value)
        owner = getattr(value, "__self__", None) if kind is types.BuiltinMethodType else None
        if owner is not None and type(owner).__name__ in _RANDOM_GENERATORS:
            return ["random", value.__name__]  # As in `from random import random`.
        reducer = copyreg.dispatch_table.get(kind)
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(recipe, str):
            module = getattr(value, "__module__", None) or kind.__module__
            return [recipe, self._is_own(module) and sys.modules.get(module)]
        return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _nested(function: types.FunctionType) -> bool:
    """Return whether a function was made inside another, so that its closure identifies it."""
    return "<locals>" in function.__qualname__


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _hash(label: str, parts: Iterable[bytes]) -> bytes:
    digest = hashlib.blake2b(label.encode(), digest_size=16)
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.digest()
