"""A small study on each built-in simulator."""

import shutil
import sys
import tomllib
from pathlib import Path

from foam import copy_tutorial, need_openfoam
from simcouple.config.registry import Registry
from support import ROOT, need

SIMULATORS = [entry.name for entry in Registry().entries("simulator")]
SMALL = {
    "crowdnav": """
        [simulator]
        name = "crowdnav"
        network = "road.net.xml"
        cars = 20
        smart_share = 0.5
        trips = 50
        warm_cities = 0
        mesoscopic = true
    """,
    "openfoam": """
        [simulator]
        name = "openfoam"
        case = "cavity"
        entries.nu = { file = "constant/transportProperties", key = "nu" }
        outputs.speed = { field = "U", component = "y", reduce = "max" }
        [parameters]
        nu = { low = 0.01, high = 0.02 }
    """,
}


def tables_of(name, folder):
    if name in ("sumo", "crowdnav"):
        grid = ["--grid", "--grid.number", "3", "-o", folder / "road.net.xml"]
        need([Path(sys.executable).with_name("netgenerate"), *grid], "SUMO")
    if name in ("openfoam", "esp"):
        need_openfoam()
        copy_tutorial("incompressible/icoFoam/cavity/cavity", folder / "cavity")
    if name in SMALL:
        return tomllib.loads(SMALL[name])
    if name == "sumo":
        for example in ("signal_timing", "signal_timing_sumo"):
            shutil.copytree(ROOT / "examples" / example, folder, dirs_exist_ok=True)
        (folder / "road.net.xml").unlink()
        config = folder / "road.sumocfg"
        config.write_text(config.read_text().replace("../signal_timing/", ""))
    else:
        shutil.copytree(Registry().find("template", name).target, folder, dirs_exist_ok=True)
    if name == "fmu":
        need(
            [sys.executable, "-m", "pythonfmu", "build", "-f", folder / "motor.py", "-d", folder],
            "PythonFMU",
        )
    return tomllib.loads((folder / "study.toml").read_text())
