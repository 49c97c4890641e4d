"""The real OpenFOAM, and small cases from its tutorials."""

import os
import shutil
import subprocess
from functools import cache

import pytest

import simcouple as sc
from simcouple_adapters.openfoam.applications.installation import find_installation
from simcouple_adapters.openfoam.simulator import OpenFoam


@cache
def _installation():
    try:
        installation = find_installation(None, None)
        return installation, installation.tutorials()
    except sc.InputError:
        return None


def need_openfoam():
    """The installation and its tutorials. In CI, a missing one is a failure."""
    return _installation() or pytest.skip("needs OpenFOAM with its tutorials")


def copy_tutorial(name, target):
    return shutil.copytree(need_openfoam()[1] / name, target)


def by_hand(case, *command):
    env = os.environ | need_openfoam()[0].env | {"PWD": str(case)}
    return subprocess.check_output(command, cwd=case, env=env, text=True)


def write_dictionaries(case, files):
    """Write each text into its place in the case, below the header that OpenFOAM needs."""
    for place, text in files.items():
        kind = "volScalarField" if place.startswith("0") else "dictionary"
        header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object it; }}"
        (case / place).parent.mkdir(parents=True, exist_ok=True)
        (case / place).write_text(f"{header}\n{text}\n")


def rod(scheme="Euler", region=""):
    """Return the dictionaries of a rod of five cells with a hot and a cold end."""
    return {
        f"0/{region}/T": """dimensions [0 0 0 1 0 0 0]; internalField uniform 300;
            boundaryField { hot { type fixedValue; value uniform 400; }
                            cold { type fixedValue; value uniform 300; }
                            defaultFaces { type empty; } }""",
        "constant/transportProperties": "DT 0.1;",
        f"system/{region}/blockMeshDict": """
            vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));
            blocks (hex (0 1 2 3 4 5 6 7) (5 1 1) simpleGrading (1 1 1));
            boundary (hot { type wall; faces ((0 4 7 3)); } cold { type wall; faces ((1 2 6 5)); });
            """,
        "system/controlDict": """application laplacianFoam; startFrom startTime; startTime 0;
            stopAt endTime; endTime 2; deltaT 1; writeControl timeStep; writeInterval 1;""",
        f"system/{region}/fvSchemes": f"""ddtSchemes {{ default {scheme}; }}
            gradSchemes {{ default Gauss linear; }} divSchemes {{ default none; }}
            laplacianSchemes {{ default Gauss linear corrected; }}
            interpolationSchemes {{ default linear; }} snGradSchemes {{ default corrected; }}""",
        f"system/{region}/fvSolution": """SIMPLE {}
            solvers { "T|h" { solver PCG; preconditioner DIC; tolerance 1e-12; relTol 0; } }""",
    }


def simulate(case, params, **options):
    """Run the adapter once in this process, which is quick. The run's folder is beside the case."""
    need_openfoam()
    simulator = OpenFoam(case=str(case), **options)
    simulator.version()
    simulator.check(sc.Space(params))
    prepared, workdir = case.with_name("prepared"), case.with_name("run")
    for folder in (prepared, workdir):
        shutil.rmtree(folder, ignore_errors=True)
    prepared.mkdir()
    simulator.prepare(prepared)
    return simulator.simulate(sc.Run(params, None, str(workdir), str(prepared), "", ""))


def write_script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
