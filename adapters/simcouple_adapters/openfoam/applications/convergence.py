"""Whether a solver has converged, judged by its log and by its case's own criteria."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from simcouple.toolkit import is_number
from simcouple_adapters.openfoam.applications.logs import ApplicationLog
from simcouple_adapters.openfoam.dictionaries.lookup import values_in

_STEADY_SCHEMES = ("steadyState", "localEuler")
_RESIDUAL = re.compile(
    r"Solving for \w+ region (?P<region>\S+)"
    r"|^(?P<prefix>.*)Solving for (?P<field>[^,\s]+), Initial residual = (?P<residual>[^,\s]+)",
    re.M,
)
_OWN_CRITERIA = re.compile(r"\b(?:SIMPLE|PIMPLE): convergence criteria", re.I)
_AVERAGE_SETTLED = re.compile(r"^\s*average: .*condition satisfied", re.M)
_COMPONENT = re.compile(r"[xyz]{1,2}$")


class Convergence(NamedTuple):
    """Whether a run has converged, or None if nothing tells. `reason` says why it is not True."""

    converged: bool | None
    reason: str = ""


def judge_convergence(solver: ApplicationLog | None, case: Path, tolerance: float) -> Convergence:
    """Return whether the solver has converged. A transient run that has ended always has.

    `tolerance` is the limit of the residuals in each region that has no residualControl.
    """
    if solver is None:
        return Convergence(None, "no log has a solver's output")
    last = solver.last_step
    if "solution converged in" in last or (
        "Stopping calculation" in last and _AVERAGE_SETTLED.search(last)
    ):
        return Convergence(True)
    if solver.last_time is None and "Courant Number" not in last:
        return Convergence(None, "its log has no time steps")
    steady = _is_steady(solver, case)
    if steady is None:
        return Convergence(None, "neither its log nor fvSchemes says whether it is steady")
    if not steady:
        return Convergence(True)
    judged = list(_residuals_with_limits(last, case, tolerance))
    field, residual, limit = max(judged, key=lambda j: j[1] / (j[2] or 1e-300), default=("", 0, 0))
    if not residual <= limit:
        return Convergence(False, f"the residual of {field} is {residual:.2g}, against {limit:g}")
    if _OWN_CRITERIA.search(solver.head):
        return Convergence(False, "it ended before its residualControl was met")
    return Convergence(True) if judged else Convergence(None, "its log has no residuals")


def is_steady_scheme(scheme: str) -> bool:
    return any(name in scheme for name in _STEADY_SCHEMES)


def _is_steady(solver: ApplicationLog, case: Path) -> bool | None:
    """Return whether the solver ran in steady state, or None if nothing tells.

    The SIMPLE algorithm alone does not tell, since laplacianFoam steps through time with it.
    """
    if modes := re.findall(r"Operating solver in (steady-state|transient|mixed)", solver.head):
        return set(modes) == {"steady-state"}
    if "simple" in solver.name.lower():
        return True
    # A case with regions has a dummy in system/fvSchemes.
    regions = {region for region, *_ in _residuals(solver.last_step, case) if region}
    files = [f"system/{region}/fvSchemes" for region in regions]
    schemes = [values_in(case, place) for place in files or ["system/fvSchemes"]]
    key = "d2dt2Schemes/default" if "DisplacementFoam" in solver.name else "ddtSchemes/default"
    fields = {field for _, field, _ in _residuals(solver.last_step, case)}
    own = [s.get(f"ddtSchemes/ddt({field})", "") for s in schemes for field in fields]
    if own and all(map(is_steady_scheme, own)):
        return True
    if named := [s[key] for s in schemes if s.get(key, "none") != "none" and "$" not in s[key]]:
        return all(map(is_steady_scheme, named))
    if re.search(r"^SIMPLE:", solver.head, re.M):
        return True
    return False if "Courant Number" in solver.tail else None


def _residuals(step: str, case: Path) -> Iterator[tuple[str, str, float]]:
    """Yield the region, the field and the first residual of each equation of one step."""
    region, seen = "", set()
    for found in _RESIDUAL.finditer(step):
        if found["region"]:
            region = found["region"]
            continue
        first = (found["prefix"].split() or ["-"])[0]  # foamMultiRun puts the region there.
        region = first if (case / "system" / first).is_dir() else region
        # An explicit equation always has a residual of 0, and later ones are of correctors.
        if "diagonal" not in found["prefix"] and (region, found["field"]) not in seen:
            seen.add((region, found["field"]))
            if is_number(found["residual"]):
                yield region, found["field"], float(found["residual"])


def _residuals_with_limits(
    step: str, case: Path, tolerance: float
) -> Iterator[tuple[str, float, float]]:
    """Yield the name, the residual and the limit of each field that has a limit."""
    residuals = list(_residuals(step, case))
    for region in dict.fromkeys(region for region, *_ in residuals):
        criteria = _criteria(case, region) or _criteria(case, "")
        own = {field: residual for name, field, residual in residuals if name == region}
        limits = {field: _limit(field, criteria) for field in own}
        if all(limit is None for limit in limits.values()):
            limits = dict.fromkeys(own, tolerance)
        for field, limit in limits.items():
            if limit is not None:
                yield f"{field} in {region}" if region else field, own[field], limit


def _criteria(case: Path, region: str) -> dict[str, float]:
    """Return residualControl's limits. Those in a dictionary are for a step's inner loop."""
    values = values_in(case, f"system/{region}/fvSolution" if region else "system/fvSolution")
    found = ((re.fullmatch(r"\w+/residualControl/([^/]+)", k), v) for k, v in values.items())
    return {key[1]: float(value) for key, value in found if key and is_number(value)}


def _limit(field: str, criteria: Mapping[str, float]) -> float | None:
    """Return a field's limit in residualControl, whose keys may be regular expressions."""
    names = (field, _COMPONENT.sub("", field))
    for name in (name for name in names if name in criteria):
        return criteria[name]
    for pattern, limit in reversed(list(criteria.items())):
        with suppress(re.error):
            if any(re.fullmatch(pattern, name) for name in names):
                return limit
    return None
