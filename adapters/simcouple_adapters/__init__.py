"""The built-in simulators. They register through the same hooks as any other package."""

from pathlib import Path


def simcouple_simulators() -> dict[str, str]:
    return {
        "benchmark": "simcouple_adapters.benchmark.simulator:Benchmark",
        "command": "simcouple_adapters.command.simulator:Command",
        "crowdnav": "simcouple_adapters.crowdnav.simulator:CrowdNav",
        "esp": "simcouple_adapters.esp.simulator:Esp",
        "fmu": "simcouple_adapters.fmu.simulator:Fmu",
        "openfoam": "simcouple_adapters.openfoam.simulator:OpenFoam",
        "petri": "simcouple_adapters.petri.simulator:Petri",
        "python": "simcouple_adapters.python:PythonFunction",
        "sumo": "simcouple_adapters.sumo.simulator:Sumo",
    }


def simcouple_templates() -> dict[str, Path]:
    return {
        study.parent.name: study.parent
        for study in Path(__file__).parent.glob("templates/*/study.toml")
    }
