"""The OpenFOAM installation, whichever fork it is and however it was installed."""

import glob
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import simcouple as sc
from simcouple.toolkit import decode_text
from simcouple_adapters.invocation.command_line import split
from simcouple_adapters.readers.output_files import natural_sort_key

_PROBE = "blockMesh"
_TIMEOUT_SECONDS = 300
_RUN_FUNCTIONS = "bin/tools/RunFunctions"
_DEBIAN, _DEBIAN_TUTORIALS = "/usr/share/openfoam", "/usr/share/doc/openfoam-examples/examples"
_USUAL_BASHRCS = (
    "/usr/lib/openfoam/openfoam*/etc/bashrc",
    "/opt/openfoam*/etc/bashrc",
    "/opt/OpenFOAM/OpenFOAM-*/etc/bashrc",
    "~/OpenFOAM/OpenFOAM-*/etc/bashrc",
)
# A bashrc reads its arguments as settings, so it must not see the command.
_SOURCE = 'command=("$@"); set --; source "$0" >/dev/null 2>&1; exec "${command[@]}"'
_HOW_TO_INSTALL = (
    "OpenFOAM was not found. On Debian or Ubuntu: sudo apt-get install openfoam "
    "openfoam-examples. For another installation, source its etc/bashrc first, name that file "
    "as `bashrc`, or give a `launcher` such as a container's command."
)


@dataclass(frozen=True)
class Installation:
    """An OpenFOAM installation. Its commands run behind `prefix`, with the variables in `env`."""

    prefix: tuple[str, ...]
    env: Mapping[str, str]

    def version(self) -> str:
        printed = self._ask(_PROBE, "-help")
        found = re.findall(r"^(?:Using|Build):\s*(.*?)\s*(?:- visit|\(see|$)", printed, re.M)
        if not found:
            raise sc.InputError(f"`{_PROBE} -help` names no OpenFOAM version: {printed[-300:]}")
        return " ".join(found)

    def tutorials(self) -> Path:
        for folder in (self._ask("printenv", "FOAM_TUTORIALS").strip(), _DEBIAN_TUTORIALS):
            if os.path.isdir(folder):
                return Path(folder)
        raise sc.InputError(
            "OpenFOAM's tutorials were not found. On Debian or Ubuntu: "
            "sudo apt-get install openfoam-examples."
        )

    def tutorial(self, name: str) -> Path:
        """Return a tutorial's folder. Versions keep one in different places, so suggest those."""
        top = self.tutorials()
        if not (top / name).exists():
            alike = (path.parent for path in top.rglob(f"{glob.escape(Path(name).name)}*/system"))
            if places := [str(path.relative_to(top)) for path in sorted(alike)][:12]:
                raise sc.InputError(
                    f"this OpenFOAM has no tutorial {name}, but it has {', '.join(places)}."
                )
        return top / name

    @cached_property
    def is_foundation(self) -> bool:
        """Whether this is the OpenFOAM Foundation's fork (OpenFOAM.org), and not OpenFOAM.com's."""
        return "openfoam.org" in self._ask(_PROBE, "-help").lower()

    @contextmanager
    def script_variables(self) -> Iterator[dict[str, str]]:
        """Yield the variables that an Allrun needs and that Debian's package does not provide.

        Its RunFunctions are missing, so scripts get a copy of the installation with ours.
        """
        env = {**os.environ, **self.env}
        home = Path(env.get("WM_PROJECT_DIR", ""))
        added = {"FOAM_TUTORIALS": env.get("FOAM_TUTORIALS", _DEBIAN_TUTORIALS)}
        if self.prefix or not (home / "etc").is_dir() or (home / _RUN_FUNCTIONS).exists():
            yield added if self.env.get("WM_PROJECT_DIR") == _DEBIAN else {}
            return
        with tempfile.TemporaryDirectory(prefix="simcouple-") as folder:
            for path in (path for path in home.iterdir() if path.name != "bin"):
                Path(folder, path.name).symlink_to(path)
            Path(folder, _RUN_FUNCTIONS).parent.mkdir(parents=True)
            shutil.copy(Path(__file__).with_name("RunFunctions"), Path(folder, _RUN_FUNCTIONS))
            yield added | {"WM_PROJECT_DIR": folder}

    def lacks_tool(self, name: str) -> bool:
        """Return whether a script would find no such file in $WM_PROJECT_DIR/bin/tools."""
        home = {**os.environ, **self.env}.get("WM_PROJECT_DIR", "")
        return not (self.prefix or name == "RunFunctions" or Path(home, "bin/tools", name).exists())

    def has(self, program: str) -> bool:
        """Return whether a program is installed. Behind a launcher, it is assumed to be."""
        return bool(self.prefix or shutil.which(program, path=self.env.get("PATH")))

    def _ask(self, *command: str) -> str:
        return decode_text(_output([*self.prefix, *command], self.env))


@cache
def find_installation(bashrc: str | None, launcher: str | None) -> Installation:
    """Return the named installation, or a sourced one, Debian's, or one in a usual place."""
    sourcing = ("bash", "-c", _SOURCE, bashrc) if bashrc else ()
    if launcher:  # The bashrc is then a path inside the container.
        return Installation((*split(launcher), *sourcing), _debian() or {})
    if bashrc:
        if not os.path.isfile(bashrc):
            raise sc.InputError(f"{bashrc!r} does not exist. Name OpenFOAM's etc/bashrc.", "bashrc")
        listed = os.fsdecode(_output([*sourcing, "env", "-0"], {})).split("\0")
        sourced = Installation((), dict(line.split("=", 1) for line in listed if "=" in line))
        if "WM_PROJECT_DIR" not in sourced.env or not sourced.has(_PROBE):
            raise sc.InputError(f"does not set up OpenFOAM. {_HOW_TO_INSTALL}", "bashrc")
        return sourced
    if "WM_PROJECT_DIR" in os.environ and shutil.which(_PROBE):
        return Installation((), {})
    if env := _debian():
        return Installation((), env)
    for pattern in _USUAL_BASHRCS:
        if found := [Path(path) for path in glob.glob(os.path.expanduser(pattern))]:
            return find_installation(str(max(found, key=natural_sort_key)), None)
    raise sc.InputError(_HOW_TO_INSTALL)


def _debian() -> dict[str, str] | None:
    """Return the variables that Debian's package needs to find its settings, if it is in use."""
    is_installed = os.path.isfile(f"{_DEBIAN}/etc/controlDict") and shutil.which(_PROBE)
    is_unset = "WM_PROJECT_DIR" not in os.environ
    return {"WM_PROJECT_DIR": _DEBIAN} if is_installed and is_unset else None


def _output(command: Sequence[str], env: Mapping[str, str]) -> bytes:
    try:
        done = subprocess.run(
            command,
            env={**os.environ, **env},
            cwd="/",
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except OSError as error:
        raise sc.InputError(f"{command[0]} cannot be started: {error.strerror}.") from None
    except subprocess.TimeoutExpired:
        raise sc.InputError(f"{command[0]} did not answer in {_TIMEOUT_SECONDS} s.") from None
    return done.stdout or done.stderr
