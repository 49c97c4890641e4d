"""Python models that use nothing but plain functions and constants."""

import os
import random
import time
from pathlib import Path

import simcouple as sc

STIFFNESS = {"steel": 210, "alu": 70}


def stiffness(material):
    return STIFFNESS.get(material, 10)


def beam(width, load, ribs, material, hollow, length, seed):
    density = float(Path(__file__).with_name("density.txt").read_text())
    stress = load * length / (width * ribs * stiffness(material))
    return {
        "mass": density * width * length / (1 + hollow),
        "stress": sc.Estimate(stress + random.Random(seed).random(), 0.25),
        "sag": sc.Series([0, 1, 2], [0, stress / 2, stress]),
    }


def square(x):
    return x**2


def cube(x):
    return x**3


def hanging(x):
    if x == 3 and "TOUCH_AND_HANG" in os.environ:
        Path(os.environ["TOUCH_AND_HANG"]).touch()
        time.sleep(600)
    return -x
