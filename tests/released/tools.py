"""The tools that the released studies run on, and their versions on this machine."""

import hashlib
import platform
import shutil
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import pytest

from foam import by_hand
from support import ROOT, need

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@cache
def installed_version(tool):
    """Text that differs whenever the tool does, found without simcouple. Skips if it is missing."""
    if tool == "echo":
        return hashlib.sha256(Path(shutil.which("echo")).read_bytes()).hexdigest()[:16]
    if tool == "FMPy":
        if (sys.platform, platform.machine()) != ("linux", "x86_64"):
            pytest.skip("the FMU is built for Linux on x86-64")
        need([sys.executable, "-c", "import fmpy"], "FMPy")
        return version("FMPy")
    if tool == "SUMO":
        need([Path(sys.executable).with_name("sumo"), "--version"], "SUMO")
        return f"{version('eclipse-sumo')}, libsumo {version('libsumo')}"
    assert tool == "OpenFOAM"
    lines = by_hand(ROOT, "blockMesh", "-help").splitlines()
    return " ".join(line for line in lines if line.startswith(("Using:", "Build:")))
