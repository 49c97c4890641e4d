"""Carry a simulator to a worker, so that what runs there is what was fingerprinted here."""

import functools
import io
import os
import pickle
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle

from simcouple.contracts.simulator import Simulator
from simcouple.errors import InputError, describe_exception
from simcouple.model.files import Content
from simcouple.model.loading import sources

_CACHED_FUNCTION = type(functools.cache(len))


def pack(
    simulator: Simulator, contents: list[Content], modules: set[str], reimported: set[str]
) -> tuple[bytes, bool]:
    """The simulator as bytes, and whether the user's `modules` travel exactly as they are now.

    Files that a study names travel as text and are imported again. Modules that the user's
    script imported travel by value, since the script may have changed them. Those that are
    `reimported` when the model runs must be found there in that state.
    """
    by_value = modules - sources.modules - {"__main__"}
    imported = {name: sys.modules[name] for name in by_value & reimported}
    try:
        body, exact = _dump((simulator, contents, imported), by_value), True
    except Exception:
        try:
            body, exact = _dump((simulator, contents, {}), set()), False
        except Exception as error:
            raise InputError(
                f"cannot be sent to a worker process ({describe_exception(error)}). Create "
                "connections, locks and open files inside the function that simulates."
            ) from error
    path = [os.path.abspath(entry) for entry in sys.path]
    return pickle.dumps(
        (path, str(simulator.folder), sources.texts, sources.named_files, body)
    ), exact


def unpack(payload: bytes) -> tuple[Simulator, list[Content]]:
    """In a worker: take on the main process's imports, then rebuild the simulator."""
    sys.path[:], folder, texts, named_files, body = pickle.loads(payload)
    os.chdir(folder)
    sources.texts |= texts
    sources.named_files |= named_files
    sources.install()
    simulator, contents, imported = pickle.loads(body)
    sys.modules |= imported
    return simulator, contents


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
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
