"""The connection to SUMO: in this process through libsumo, or to a subprocess over TraCI."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import psutil

import simcouple as sc
from simcouple.toolkit import install_command
from simcouple_adapters.invocation.command_line import environment
from simcouple_adapters.readers.output_files import read_end
from simcouple_adapters.readers.regex_search import find_all

Backend = Literal["auto", "libsumo", "traci"]

_ATTEMPTS = 10
_ERROR = r"^Error: (.*(?:\n .*){0,100})"
_ERROR_WAIT = 5
"""The seconds to wait for a failing SUMO, which writes its error after closing the connection."""
_LIBRARIES = "On Debian or Ubuntu: sudo apt-get install libatomic1 libgl1 libxext6 libxrender1"


def uses_libsumo(backend: Backend) -> bool:
    return backend == "libsumo" or (backend == "auto" and find_spec("libsumo") is not None)


def sumo_version(backend: Backend) -> str:
    """Return SUMO's version. It does not name the back end, since both give the same results."""
    module = "libsumo" if uses_libsumo(backend) else "traci"
    if find_spec(module) is None:
        raise _not_found(f"SUMO's Python package {module}")
    if module == "libsumo":
        try:
            printed = str(import_module("libsumo").getVersion())
        except ImportError as error:
            printed = str(error)
    else:
        done = subprocess.run([program("sumo"), "--version"], capture_output=True, text=True)
        printed = done.stdout or done.stderr
    if (number := re.search(r"(?<![\w.])v?(\d+\.\d+\.\d+\S*?)(?=['\s]|$)", printed)) is None:
        raise sc.InputError(f"SUMO does not start: {printed[-300:].strip()}. {_LIBRARIES}")
    return f"SUMO {number[1]}"


def run_sumo(arguments: list[str], folder: Path) -> None:
    """Run SUMO to its end in a subprocess, through libsumo if the program is not installed."""
    try:
        command = [program("sumo")]
    except sc.InputError:
        command = [sys.executable, "-c", "import libsumo, sys; libsumo.start(sys.argv)"]
    done = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise sc.SimulationError(f"SUMO does not start: {done.stderr[-300:].strip()}. {_LIBRARIES}")


@contextmanager
def open_sumo(options: Mapping[str, str], folder: Path, backend: Backend) -> Iterator[Any]:
    """Start SUMO, and yield a connection with TraCI's interface.

    SUMO's errors become a `SimulationError`. Its output files are complete after the `with` block.
    """
    log = folder / "sumo-errors.log"
    every = {**options, "error-log": str(log)}
    arguments = [word for name, value in every.items() for word in (f"--{name}", value)]
    connect = _in_process if uses_libsumo(backend) else _over_a_socket
    try:
        with connect(arguments, folder) as connection:
            yield connection
    except Exception as error:
        if log.exists() and (found := next(find_all(_ERROR, log), None)):
            words = " ".join(found.split()).replace(f"{folder}/", "")
            raise sc.SimulationError(f"SUMO: {words.rstrip('.')}") from None
        if str(error).startswith("Could not parse commandline"):
            raise sc.SimulationError("SUMO: one of `arguments` is wrong; see the log") from None
        if type(error).__name__ in ("FatalTraCIError", "TraCIException"):
            raise sc.SimulationError(f"SUMO: {' '.join(str(error).split())}") from None
        raise


@contextmanager
def _in_process(arguments: list[str], folder: Path) -> Iterator[Any]:
    libsumo = import_module("libsumo")
    os.chdir(folder)
    try:
        libsumo.start(["sumo", *arguments])
        yield libsumo
    finally:
        libsumo.close()


@contextmanager
def _over_a_socket(arguments: list[str], folder: Path) -> Iterator[Any]:
    """Start SUMO on a free port, and connect over TraCI.

    Another run may take the port first, so we connect only once our own SUMO listens on it.
    """
    errors = folder / "sumo-stderr.log"
    for _ in range(_ATTEMPTS):
        port = free_port()
        with open(errors, "wb") as stream:
            command = [program("sumo"), *arguments, "--remote-port", str(port)]
            process = subprocess.Popen(command, cwd=folder, stderr=stream, env=_environment())
        try:
            if _listens(process, port):
                connection = import_module("traci").connect(port, 0, "127.0.0.1")
                try:
                    yield connection
                except Exception:
                    with suppress(Exception):
                        connection.close(wait=False)
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(_ERROR_WAIT)
                    raise
                connection.close()
                process.wait()
                return
        finally:
            process.kill()
            process.wait()
        if "already in use" not in (printed := read_end(errors)[-2000:]):
            raise sc.SimulationError(f"SUMO: {' '.join(printed.split()).removeprefix('Error: ')}")
    raise sc.SimulationError("SUMO found no free port")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _listens(process: "subprocess.Popen[bytes]", port: int) -> bool:
    """Wait until the process listens on the port. Return False if it exits first."""
    while process.poll() is None:
        with suppress(psutil.Error):
            sockets = psutil.Process(process.pid).net_connections("tcp")
            if any(s.laddr and s.laddr[1] == port and s.status == "LISTEN" for s in sockets):
                return True
        time.sleep(0.01)
    return False


def program(name: str) -> str:
    """Return the path of one of SUMO's programs.

    The wheel's binary is preferred to its launcher script, whose child we could not watch or end.
    """
    wheel = find_spec("sumo")
    homes = [
        os.path.dirname(wheel.origin) if wheel and wheel.origin else "",
        os.environ.get("SUMO_HOME"),
    ]
    folders = [*(f"{home}/bin" for home in homes if home), environment({})["PATH"]]
    if (found := shutil.which(name, path=os.pathsep.join(folders))) is None:
        raise _not_found(f"the program {name}")
    return found


def _environment() -> dict[str, str]:
    """Return the environment with the variables by which SUMO finds its data files."""
    home = Path(program("sumo")).parents[1]
    data = {"SUMO_HOME": str(home)} if (home / "data").is_dir() else {}
    if (home / "data/proj").is_dir() and not {"PROJ_LIB", "PROJ_DATA"} & os.environ.keys():
        data |= dict.fromkeys(("PROJ_LIB", "PROJ_DATA"), str(home / "data/proj"))
    return data | dict(os.environ)


def _not_found(what: str) -> sc.InputError:
    return sc.InputError(f"{what} was not found. Install it with: {install_command('sumo')}")
