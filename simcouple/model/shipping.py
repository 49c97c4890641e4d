"""Carry a simulator to a worker, so that what runs there is what was fingerprinted here."""

import functools
import io
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path, PosixPath
from typing import Any, NamedTuple

import cloudpickle

from simcouple.contracts.executor import Shipment
from simcouple.contracts.simulator import Simulator
from simcouple.errors import InputError, describe_exception
from simcouple.model.files import Content
from simcouple.model.loading import is_local, sources

_CACHED_FUNCTION = type(functools.cache(len))


class Cargo(NamedTuple):
    simulator: Simulator
    contents: list[Content]
    libraries: list[str]


def pack(cargo: Cargo, modules: set[str], reimported: set[str]) -> tuple[bytes, bool]:
    """The cargo as bytes, and whether the user's `modules` travel exactly as they are now.

    Files that a study names travel as text and are imported again. Modules that the user's
    script imported travel by value, since the script may have changed them. Those that are
    `reimported` when the model runs must be found there in that state.
    """
    by_value = modules - sources.modules - {"__main__"}
    imported = {name: sys.modules[name] for name in by_value & reimported}
    try:
        body, exact = _dump((cargo, imported), by_value), True
    except Exception:
        try:
            body, exact = _dump((cargo, {}), set()), False
        except Exception as error:
            raise InputError(
                f"cannot be sent to a worker process ({describe_exception(error)}). Create "
                "connections, locks and open files inside the function that simulates."
            ) from error
    path = [os.path.abspath(entry) for entry in sys.path]
    imports = (path, sources.texts, sources.named_files)
    return pickle.dumps((str(cargo.simulator.folder), *imports, body)), exact


def unpack(shipment: Shipment) -> Cargo:
    """In a worker: take on the main process's imports, then rebuild the simulator."""
    folder, search_path, texts, named_files, body = pickle.loads(shipment.payload)
    root, copied = shipment.root, {Path(os.path.normpath(p)) for p in (folder, *shipment.paths)}

    def moved(path: str) -> str:
        place = Path(os.path.normpath(path))
        is_model = root and not copied.isdisjoint([place, *place.parents])
        return root + path if is_model and not place.is_relative_to(root) else path

    if shipment.is_remote:  # What is installed comes from that machine.
        own = [entry for entry in search_path if is_local("", os.path.join(entry, ""))]
        own = [root + entry if os.path.isdir(root + entry) else entry for entry in own]
        search_path = [*filter(os.path.isdir, own), *sys.path]
    if root:
        os.makedirs(root + folder, exist_ok=True)
    sys.path[:] = search_path
    os.chdir(root + folder)
    sources.texts |= {moved(path): text for path, text in texts.items()}
    sources.named_files |= {name: moved(path) for name, path in named_files.items()}
    sources.moved = moved
    sources.install()
    cargo, imported = _Unpickler(body, moved).load()
    sys.modules |= imported
    return Cargo(*cargo)


def _dump(value: object, by_value: set[str]) -> bytes:
    added = [sys.modules[name] for name in by_value - cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        stream = io.BytesIO()
        _Pickler(stream, by_value | {"__main__"}).dump(value)
        return stream.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also copies functions under `functools.cache`, which would otherwise travel by name."""

    def __init__(self, stream: io.BytesIO, by_value: set[str]) -> None:
        super().__init__(stream)
        self._by_value = by_value

    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED_FUNCTION and value.__module__ in self._by_value:
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is PosixPath:
            return _path, (str(value),)
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    """Moves every `Path` that it meets."""

    def __init__(self, body: bytes, moved: Callable[[str], str]) -> None:
        super().__init__(io.BytesIO(body))
        self._moved = moved

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return (lambda path: Path(self._moved(path))) if found is _path else found


def _path(path: str) -> Path:
    return Path(path)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
