"""Print the study's result beside the exact optimum, which is known for this small net."""

from pathlib import Path

import numpy as np

import simcouple as sc


def outside(ratio):
    """Return the exact value of the measure `outside`.

    In the steady state P holds n = 30, ..., 70 tokens, with probability proportional to ratio ** n.
    """
    tokens = np.arange(30, 71)
    weights = ratio ** (tokens - 50.0)
    return weights[(tokens < 40) | (tokens > 50)].sum() / weights.sum()


if __name__ == "__main__":
    best = sc.run(Path(__file__).with_name("study.toml")).best
    found = best.params["Tsource"] / best.params["Tdrain"]
    optimum = min(np.linspace(0.5, 1.5, 10_001), key=outside)
    print("                 Tsource/Tdrain  outside")
    print(f"found, simulated {found:14.4f}   {best.outputs['outside']:.4f}")
    print(f"found, exact     {found:14.4f}   {outside(found):.4f}")
    print(f"exact optimum    {optimum:14.4f}   {outside(optimum):.4f}")
