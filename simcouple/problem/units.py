"""The unit labels of a problem's parameters and outputs."""

from simcouple.problem.problem import Problem


def unit_of(problem: Problem, name: str) -> str:
    """Return the unit of a parameter or an output, or "". `stress.lift` has that of `stress`."""
    units = problem.units
    return units.get(name) or units.get(problem.derived.split(name)[0], "")


def heading(problem: Problem, name: str) -> str:
    """Return a name as it heads a column or an axis, such as "web [mm]"."""
    return f"{name} [{unit}]" if (unit := unit_of(problem, name)) else name
