"""The real OpenFOAM, and small cases from its tutorials."""

import os
import shutil
import subprocess
from functools import cache

import pytest

import simcouple as sc
from simcouple_adapters.openfoam.installation import find_installation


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
