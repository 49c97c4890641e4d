"""A Pareto front from Python: the volume of a tin against the metal that it takes."""

import math

import simcouple as sc


def tin(radius, height):
    return {
        "volume": math.pi * radius**2 * height,
        "metal": 2 * math.pi * radius * (radius + height),
    }


result = sc.optimize(
    tin,
    {"radius": sc.Real(2, 8, step=0.1), "height": sc.Real(2, 20, step=0.1)},
    objectives={"volume": "maximize", "metal": "minimize"},
    constraints={"fits_a_shelf": "height <= 15"},
    evaluations=150,
)
print(f"{len(result.pareto)} tins on the front; the most balanced: {result.best.params}")
