"""The importer of the user's files.

Each file is read once and imported from that text, so neither stale bytecode nor a later edit can
change what a study runs.
"""

import hashlib
import importlib
import os
import sys
import sysconfig
import traceback
from collections.abc import Sequence
from contextlib import chdir
from dataclasses import dataclass, field
from functools import reduce
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.metadata import distributions
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from simcouple.util.errors import InputError, describe_exception, suggest

_OWN_ENTRY_POINTS = (point for own in distributions(name="simcouple") for point in own.entry_points)
OWN_PACKAGES = frozenset({"simcouple", *(p.module.partition(".")[0] for p in _OWN_ENTRY_POINTS)})
"""The import packages of the simcouple distribution: the core and the built-in plugins."""
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep


@dataclass
class Relocation:
    """Maps a path on the study's machine to its copy on a remote worker.

    The files and folders in `copied` lie below `root` on the worker. Other paths stay as they are.
    """

    root: str = ""
    copied: set[Path] = field(default_factory=set)

    def __call__(self, path: str) -> str:
        place = Path(os.path.normpath(path))
        is_model = self.root and not self.copied.isdisjoint([place, *place.parents])
        return self.root + path if is_model and not place.is_relative_to(self.root) else path


@dataclass
class Sources:
    """An import finder for the user's modules, which holds their source text.

    `texts` maps paths to source, and `named_files` maps module names to paths. While `folder` is
    set, any module imported from that folder is added too. `modules` names all that it has found.
    """

    texts: dict[str, bytes] = field(default_factory=dict)
    named_files: dict[str, str] = field(default_factory=dict)
    modules: set[str] = field(default_factory=set)
    folder: str | None = None
    moved: Relocation = field(default_factory=Relocation)

    def read(self, path: str) -> bytes:
        if path not in self.texts:
            self.texts[path] = Path(path).read_bytes()
        return self.texts[path]

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        origin = self.named_files.get(name)
        if origin is None:
            spec = PathFinder.find_spec(name, path)
            origin = (spec and spec.origin) or ""
            if spec and not origin and self.folder:  # A package with no `__init__.py`.
                places = spec.submodule_search_locations or ()
                if any(p.startswith(self.folder) and is_local(name, p) for p in places):
                    self.modules.add(name)
            beside = self.folder and origin.startswith(self.folder) and is_local(name, origin)
            if not (origin in self.texts or (beside and origin.endswith(".py"))):
                return None
        self.modules.add(name)
        return spec_from_file_location(name, origin, loader=TextLoader(name, origin))

    def install(self) -> None:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)


class TextLoader(SourceFileLoader):
    """Loads a module from the text that `sources` holds."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(sources.read(self.path), self.path, "exec", dont_inherit=True)


sources = Sources()
"""The user's source files that this process has imported for the current study."""


def moved_path(path: str) -> Path:
    return Path(sources.moved(path))


def is_local(name: str, origin: str | None) -> bool:
    """Return whether a module is the user's own code, as opposed to an installed package."""
    if name == "__main__":
        return True
    if not origin or not os.path.isabs(origin) or name.partition(".")[0] in OWN_PACKAGES:
        return False
    installed = {"site-packages", "dist-packages"} & set(origin.split(os.sep))
    return not installed and not origin.startswith(_STANDARD_LIBRARY)


def forget_files() -> None:
    """Forget the user's modules, so that the next study reads them from disk again."""
    if sources.folder is not None:
        raise InputError(
            "it starts a study when it is imported. Put that call under "
            '`if __name__ == "__main__":`.'
        )
    for name in sources.modules:
        sys.modules.pop(name, None)
    sources.modules.clear()
    sources.texts.clear()
    sources.named_files.clear()


def import_file(path: Path, cwd: Path) -> ModuleType:
    """Import a Python file, which can in turn import the files beside it."""
    file = sources.moved(os.path.abspath(cwd / path))
    if file not in sources.texts and not os.path.isfile(file):
        beside = sorted(other.name for other in Path(file).parent.glob("*.py"))
        raise InputError(f"{str(path)!r} does not exist. {suggest(path.name, beside)}")
    # A name of its own keeps a file called queue.py from replacing the library.
    name = f"{Path(file).stem.replace('.', '_')}_{hashlib.sha256(file.encode()).hexdigest()[:8]}"
    sources.named_files[name] = file
    return _import(name, os.path.dirname(file), cwd, shown=str(path))


def load_object(reference: str, cwd: Path) -> Any:
    """Import and return the object that `file.py:name` or `package.module:name` refers to."""
    where, _, name = reference.rpartition(":")
    if not where or not name:
        raise InputError(f'{reference!r} must name a file and a name in it: "model.py:simulate".')
    if where.endswith(".py"):
        module = import_file(Path(where).expanduser(), cwd)
    else:
        module = _import(where, str(cwd), cwd, shown=where)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        names = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{where} has no {name!r}. {suggest(name, names)}") from None


def _import(name: str, folder: str, cwd: Path, shown: str) -> ModuleType:
    sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
    importlib.invalidate_caches()
    outer, sources.folder = sources.folder, os.path.join(folder, "")
    sources.install()
    try:
        with chdir(cwd):
            return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename in sources.texts]
        line = f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""
        raise InputError(
            f"{shown} cannot be imported{line}: {describe_exception(error)}"
        ) from error
    finally:
        sys.meta_path.remove(sources)
        sources.folder = outer
