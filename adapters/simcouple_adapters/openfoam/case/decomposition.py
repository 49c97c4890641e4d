"""Domain decomposition, which gives a case as many subdomains as a run has cores."""

import re
from pathlib import Path

from simcouple_adapters.openfoam.case.source_case import Case
from simcouple_adapters.openfoam.dictionaries.lookup import values_in
from simcouple_adapters.openfoam.foam_files import read_foam, write_foam

_DICTIONARY = "system/decomposeParDict"
_HEADER = "FoamFile { version 2.0; format ascii; class dictionary; object decomposeParDict; }"


def has_regions(case: Case) -> bool:
    control = case.values("system/controlDict")
    return bool(case.find("constant/regionProperties")) or any(
        key.startswith("regionSolvers/") for key in control
    )


def parallel_steps(case: Case, solver: str) -> list[str]:
    """Return the steps that run a solver's command line on several cores."""
    regions = " -allRegions" * has_regions(case)
    return [
        f"decomposePar -force{regions}",
        f"{solver} -parallel",
        f"reconstructPar -latestTime{regions}",
    ]


def decompose_into(cores: int, case: Case, folder: Path) -> None:
    """Make each region of a copy decompose into slices along x, unless its own count fits."""
    schemes = (p for p in case.files() if re.fullmatch(r"system/[^/]+/fvSchemes", p))
    regions = (place.replace("fvSchemes", "decomposeParDict") for place in schemes)
    for place in (_DICTIONARY, *regions) if cores > 1 else ():
        if values_in(folder, place).get("numberOfSubdomains") == str(cores):
            continue
        own = read_foam(folder / place) if case.find(place, [""]) else _HEADER
        # Later entries override earlier ones, and the case's constraints stay. OpenFOAM.org
        # reads `decomposer` before `method`.
        write_foam(
            folder / place,
            f"{own}\nnumberOfSubdomains {cores};\nmethod simple;\ndecomposer simple;\n"
            f"simpleCoeffs {{ n ({cores} 1 1); delta 0.001; }}\n",
        )
