"""Passing a model's code on to the Python processes that the model starts.

A forked child has it already. One that is spawned, by multiprocessing or by joblib's loky, would
import the model's files from disk, where they have other names and may have been edited, and it
would not find what came by value. Such a child first unpickles its parent's `sys.path`, so an
entry there carries the code. That needs no files, and costs nothing until a child is started.
"""

import os
import pickle
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from simcouple.execution.model import module_copies
from simcouple.execution.model.loading import Relocation, sources

# The child has yet to get its `sys.path`, without which it may not find this package.
_BOOT = (
    "__import__('sys').path.append(home) or "
    f"__import__('importlib').import_module({__name__!r})._inherit(*inherited)"
)


@dataclass
class Code:
    """One model's code in this process: its pickled `Definitions`, and their modules."""

    definitions: bytes
    moved: Relocation
    modules: dict[str, ModuleType] = field(default_factory=dict)

    def activate(self) -> None:
        """A worker may hold several models, whose modules have the same names."""
        global _active
        if _active is not self:
            _active, sources.moved = self, self.moved
            module_copies.install(self.modules)


_active: Code | None = None


class _Carrier(str):
    def __reduce__(self) -> tuple[Any, ...]:
        assert _active is not None
        loaded = {name: getattr(sys.modules.get(name), "__file__", "") for name in sources.modules}
        files = {name: file for name, file in loaded.items() if file in sources.texts}
        imports = (search_path(), sources.texts, sources.named_files | files)
        inherited = (*imports, _active.definitions, _active.moved)
        return eval, (_BOOT, {"home": str(Path(__file__).parents[3]), "inherited": inherited})


_CARRIER = _Carrier(os.path.join(os.devnull, "simcouple"))
"""The entry of `sys.path`. It names no folder, so nothing is imported through it."""


def search_path() -> list[str]:
    """`sys.path` without the entry that carries the code."""
    return [entry for entry in sys.path if entry != _CARRIER]


def take_on(path: list[str], texts: dict[str, bytes], named: dict[str, str], code: Code) -> None:
    """From now on import as the study does, in this process and in its children."""
    sys.path[:] = [*path, _CARRIER]
    sources.texts |= texts
    sources.named_files |= named
    sources.install()
    code.activate()


def _inherit(
    path: list[str],
    texts: dict[str, bytes],
    named: dict[str, str],
    definitions: bytes,
    moved: Relocation,
) -> str:
    if _active is None:  # Else a model has merely copied its own `sys.path`.
        take_on(path, texts, named, Code(definitions, moved))
        pickle.loads(definitions).publish()
    return _CARRIER
