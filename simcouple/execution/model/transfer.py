"""The transfer of a simulator to a worker, which must run exactly what was fingerprinted."""

import io
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from simcouple.execution.model.child_processes import Code, search_path
from simcouple.execution.model.files import Content
from simcouple.execution.model.importer import Relocation, is_local, sources
from simcouple.execution.model.pickler import dump
from simcouple.interfaces.executor import Shipment
from simcouple.interfaces.simulator import Simulator
from simcouple.util.errors import InputError, describe_exception


class Payload(NamedTuple):
    """What a worker receives: the simulator, its files' digests, and the packages that it uses."""

    simulator: Simulator
    contents: list[Content]
    libraries: list[str]


def pack(payload: Payload, modules: set[str], reimported: set[str]) -> tuple[bytes, bool]:
    """Return the payload as bytes, and whether the user's `modules` could be copied exactly.

    Files that a study names are sent as text and imported again. Modules that the user's script
    imported are pickled by value, since the script may have changed them. Those that are
    `reimported` when the model runs are copied whole, so that the model finds them in that state.
    """
    by_value = modules - sources.modules - {"__main__"}
    try:
        body, exact = dump(payload, by_value, by_value & reimported), True
    except Exception:
        try:
            body, exact = dump(payload, set(), set()), False
        except Exception as error:
            raise InputError(
                f"cannot be sent to a worker process ({describe_exception(error)}). Create "
                "connections, locks and open files inside the function that simulates."
            ) from error
    path = [os.path.abspath(entry) for entry in search_path()]
    imports = (path, _texts_of(by_value) | sources.texts, sources.named_files)
    return pickle.dumps((str(payload.simulator.folder), *imports, *body, _start_method())), exact


def unpack(shipment: Shipment) -> tuple[Payload, Code]:
    """Rebuild the simulator in a worker, after setting up the main process's imports."""
    folder, path, texts, named_files, body, size, start_method = pickle.loads(shipment.payload)
    root = shipment.root
    moved = Relocation(root, {Path(os.path.normpath(p)) for p in (folder, *shipment.paths)})
    if shipment.is_remote:  # Installed packages come from the worker's own machine.
        own = [entry for entry in path if is_local("", os.path.join(entry, ""))]
        own = [root + entry if os.path.isdir(root + entry) else entry for entry in own]
        path = [*filter(os.path.isdir, own), *search_path()]
    if root:
        os.makedirs(root + folder, exist_ok=True)
    os.chdir(root + folder)
    texts = {moved(file): text for file, text in texts.items()}
    named_files = {name: moved(file) for name, file in named_files.items()}
    code = Code(body[:size], moved)
    code.install(path, texts, named_files)
    unpickler = pickle.Unpickler(io.BytesIO(body))
    unpickler.load().publish()
    payload = unpickler.load()
    if start_method:
        import multiprocessing

        with suppress(RuntimeError):  # The model's own file has set it.
            multiprocessing.set_start_method(start_method)
    return payload, code


def _texts_of(modules: set[str]) -> dict[str, bytes]:
    """Return these modules' source, in case the worker needs a name that was not pickled."""
    texts = {}
    for name in modules:
        if (file := vars(sys.modules[name]).get("__file__") or "").endswith(".py"):
            with suppress(OSError):
                texts[os.path.abspath(file)] = Path(file).read_bytes()
    return texts


def _start_method() -> str | None:
    """Return the multiprocessing start method that the user's script chose, unless the default."""
    if (multiprocessing := sys.modules.get("multiprocessing")) is None:
        return None
    chosen: str | None = multiprocessing.get_start_method(allow_none=True)
    return None if chosen == multiprocessing.get_all_start_methods()[0] else chosen
