"""How a model's code reaches the Python processes that the model itself starts.

A forked child has the code already. A child that is spawned, by multiprocessing or by joblib's
loky, would import the model's files from disk, where they have other names and may have been
edited. It would also lack whatever was pickled by value. But such a child first unpickles its
parent's `sys.path`, so a special entry there carries the code. That needs no files, and costs
nothing until a child is started.
"""

import os
import pickle
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from simcouple.execution.model import module_copies
from simcouple.execution.model.importer import Relocation, sources

# The child has yet to get its `sys.path`, without which it may not find this package.
_BOOT = (
    "__import__('sys').path.append(home) or "
    f"__import__('importlib').import_module({__name__!r})._inherit(inherited)"
)


@dataclass
class Code:
    """One model's code in this process: its pickled `Definitions`, and their modules."""

    definitions: bytes
    moved: Relocation
    modules: dict[str, ModuleType] = field(default_factory=dict)

    def activate(self) -> None:
        """Put this model's modules into `sys.modules`, in place of another model's."""
        global _active
        if _active is not self:
            _active, sources.moved = self, self.moved
            module_copies.install(self.modules)

    def install(self, path: list[str], texts: dict[str, bytes], named: dict[str, str]) -> None:
        """Make this process and its children import the same code as the study's main process."""
        sys.path[:] = [*path, _CODE_ENTRY]
        sources.texts |= texts
        sources.named_files |= named
        sources.install()
        self.activate()


_active: Code | None = None


class _CodePathEntry(str):
    """An entry of `sys.path` that installs the active model's code when it is unpickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        assert _active is not None
        loaded = {name: getattr(sys.modules.get(name), "__file__", "") for name in sources.modules}
        files = {name: file for name, file in loaded.items() if file in sources.texts}
        imports = (search_path(), sources.texts, sources.named_files | files)
        inherited = pickle.dumps((*imports, Code(_active.definitions, _active.moved)))
        return eval, (_BOOT, {"home": str(Path(__file__).parents[3]), "inherited": inherited})


_CODE_ENTRY = _CodePathEntry(os.path.join(os.devnull, "simcouple"))
"""The entry of `sys.path`. It names no folder, so nothing is imported through it."""


def search_path() -> list[str]:
    """Return `sys.path` without the entry that carries the code."""
    return [entry for entry in sys.path if entry != _CODE_ENTRY]


def _inherit(pickled: bytes) -> str:
    """Install the parent's code in a spawned child, and return the entry for its `sys.path`."""
    if _active is None:  # Otherwise this is no child: a model has only copied its `sys.path`.
        path, texts, named, code = pickle.loads(pickled)
        code.install(path, texts, named)
        pickle.loads(code.definitions).publish()
    return _CODE_ENTRY
