"""Carry a simulator to a worker, so that what runs there is what was fingerprinted here."""

import io
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from simcouple.execution.model.child_processes import Code, search_path, take_on
from simcouple.execution.model.files import Content
from simcouple.execution.model.loading import Relocation, is_local, sources
from simcouple.execution.model.pickling import dump
from simcouple.interfaces.executor import Shipment
from simcouple.interfaces.simulator import Simulator
from simcouple.util.errors import InputError, describe_exception


class Payload(NamedTuple):
    simulator: Simulator
    contents: list[Content]
    libraries: list[str]


def pack(payload: Payload, modules: set[str], reimported: set[str]) -> tuple[bytes, bool]:
    """The cargo as bytes, and whether the user's `modules` travel exactly as they are now.

    Files that a study names travel as text and are imported again. Modules that the user's
    script imported travel by value, since the script may have changed them. Those that are
    `reimported` when the model runs must be found there in that state.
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
    """In a worker: take on the main process's imports, then rebuild the simulator."""
    folder, path, texts, named_files, body, size, start_method = pickle.loads(shipment.payload)
    root = shipment.root
    moved = Relocation(root, {Path(os.path.normpath(p)) for p in (folder, *shipment.paths)})
    if shipment.is_remote:  # What is installed comes from that machine.
        own = [entry for entry in path if is_local("", os.path.join(entry, ""))]
        own = [root + entry if os.path.isdir(root + entry) else entry for entry in own]
        path = [*filter(os.path.isdir, own), *search_path()]
    if root:
        os.makedirs(root + folder, exist_ok=True)
    os.chdir(root + folder)
    texts = {moved(file): text for file, text in texts.items()}
    named_files = {name: moved(file) for name, file in named_files.items()}
    take_on(path, texts, named_files, code := Code(body[:size], moved))
    unpickler = pickle.Unpickler(io.BytesIO(body))
    unpickler.load().publish()
    payload = unpickler.load()
    if start_method:
        import multiprocessing

        with suppress(RuntimeError):  # The model's own file has set it.
            multiprocessing.set_start_method(start_method)
    return payload, code


def _texts_of(modules: set[str]) -> dict[str, bytes]:
    """For the parts of them that are needed after all, which a later edit must not reach."""
    texts = {}
    for name in modules:
        if (file := vars(sys.modules[name]).get("__file__") or "").endswith(".py"):
            with suppress(OSError):
                texts[os.path.abspath(file)] = Path(file).read_bytes()
    return texts


def _start_method() -> str | None:
    """The one that the user's script has chosen for multiprocessing, if it is not the default."""
    if (multiprocessing := sys.modules.get("multiprocessing")) is None:
        return None
    chosen: str | None = multiprocessing.get_start_method(allow_none=True)
    return None if chosen == multiprocessing.get_all_start_methods()[0] else chosen
