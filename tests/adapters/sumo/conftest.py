import subprocess
import sys
from pathlib import Path

import pytest

from support import need

BIN = Path(sys.executable).parent


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """A crossing with the signal A0, whose static program has phases of 42, 3, 42 and 3 s."""
    need([BIN / "sumo", "--version"], "SUMO and the graphics libraries that it links against")
    path = tmp_path_factory.mktemp("net") / "x.net.xml"
    grid = ["--grid", "--grid.number", "1", "--grid.attach-length", "200", "--tls.set", "A0"]
    subprocess.run([BIN / "netgenerate", *grid, "--no-turnarounds", "-o", path], check=True)
    return path
