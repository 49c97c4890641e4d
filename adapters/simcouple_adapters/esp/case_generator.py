"""The generator of the precipitator's OpenFOAM case."""

import math
from collections.abc import Mapping
from pathlib import Path

from simcouple_adapters.esp.geometry import ACROSS, HOOD, PLATES, SLOTS, STATIONS, cells, corner

INLET_SPEED = 15
BAFFLE_ANGLE = math.radians(30)

_SCHEMES = """
ddtSchemes { default steadyState; }
gradSchemes { default Gauss linear; }
divSchemes
{
    default none;
    div(phi,U) bounded Gauss upwind;
    div(phi,k) bounded Gauss upwind;
    div(phi,epsilon) bounded Gauss upwind;
    div((nuEff*dev2(T(grad(U))))) Gauss linear;
}
laplacianSchemes { default Gauss linear limited 0.33; }
interpolationSchemes { default linear; }
snGradSchemes { default limited 0.33; }
"""
# SIMPLEC diverges on this case, and less relaxation can stall.
_SOLUTION = """
solvers
{
    p { solver GAMG; smoother GaussSeidel; tolerance 1e-8; relTol 0.1; }
    "(U|k|epsilon)" { solver smoothSolver; smoother symGaussSeidel; tolerance 1e-8; relTol 0.1; }
}
SIMPLE { nNonOrthogonalCorrectors 0; residualControl { p 1e-3; U 3e-4; } }
relaxationFactors { fields { p 0.2; } equations { U 0.6; k 0.7; epsilon 0.7; } }
"""
_FIXED, _FREE = "fixedValue; value $internalField", "zeroGradient"
_FIELDS = {  # dimensions, first guess, and the type at the inlet, the outlet and the walls
    "U": (
        "0 1 -1",
        "(0 0 0)",
        f"fixedValue; value uniform ({INLET_SPEED} 0 0)",
        "inletOutlet; inletValue $internalField; value $internalField",
        "noSlip",
    ),
    "p": ("0 2 -2", "0", _FREE, _FIXED, _FREE),
    "k": ("0 2 -2", "0.84", _FIXED, _FREE, "kqRWallFunction; value $internalField"),
    "epsilon": ("0 2 -3", "0.45", _FIXED, _FREE, "epsilonWallFunction; value $internalField"),
    "nut": (
        "0 2 -1",
        "0",
        "calculated; value $internalField",
        "calculated; value $internalField",
        "nutkWallFunction; value $internalField",
    ),
}


def shared_files(fineness: int) -> dict[str, str]:
    """Return the files that are the same for every layout, by their path in the case."""
    iterations = 150 * fineness**2
    return {
        "system/blockMeshDict": _mesh(fineness),
        "system/topoSetDict": _zones(fineness),
        "system/controlDict": (
            "application simpleFoam;\nstartFrom startTime;\nstartTime 0;\nstopAt endTime;\n"
            f"endTime {iterations};\ndeltaT 1;\nwriteControl timeStep;\n"
            f"writeInterval {iterations};\nwriteFormat binary;\nrunTimeModifiable false;\n"
        ),
        "system/fvSchemes": _SCHEMES,
        "system/fvSolution": _SOLUTION,
        "constant/transportProperties": "transportModel Newtonian;\nnu 1.5e-5;\n",
        "constant/turbulenceProperties": (
            "simulationType RAS;\nRAS { RASModel kEpsilon; turbulence on; }\n"
        ),
        **{f"0/{name}": _field(name) for name in _FIELDS},
    }


def layout_files(layout: Mapping[str, str], for_foundation: bool = False) -> dict[str, str]:
    """Return the files that put plates and baffles into the slots.

    A plate is a set of faces, since a porous zone one cell thick leaks. A baffle is a porous zone
    two cells thick. `for_foundation` writes the files for OpenFOAM.org.
    """
    plates = (_plate(slot, kind) for slot, kind in layout.items() if kind in (*PLATES, "blocked"))
    baffles = (_baffle(slot, for_foundation) for slot, kind in layout.items() if kind == "baffle")
    return {
        "system/createBafflesDict": (
            f"internalFacesOnly true;\nnoFields true;\nbaffles\n{{\n{''.join(plates)}}}\n"
        ),
        "constant/fvOptions": "".join(baffles),
    }


def write_files(case: Path, files: Mapping[str, str]) -> None:
    for place, body in files.items():
        path = case / place
        is_field = place.startswith("0/")
        kind = ("volVectorField" if place == "0/U" else "volScalarField") if is_field else None
        header = f"version 2.0; format ascii; class {kind or 'dictionary'}; object {path.name};"
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"FoamFile {{ {header} }}\n{body}")


def _mesh(fineness: int) -> str:
    vertices = "".join(
        f"    ({x} {side * half} {centre + up * half})\n"
        for x, half, centre, _ in STATIONS
        for side, up in ((-1, -1), (1, -1), (1, 1), (-1, 1))
    )
    across, last = ACROSS * fineness, 4 * len(STATIONS) - 4
    blocks = "".join(
        f"    hex ({' '.join(str(4 * block + n) for n in (0, 4, 5, 1, 3, 7, 6, 2))}) "
        f"({station.cells * fineness} {across} {across}) simpleGrading (1 1 1)\n"
        for block, station in enumerate(STATIONS[:-1])
    )
    return (
        f"vertices\n(\n{vertices});\nblocks\n(\n{blocks});\n"
        "defaultPatch { name walls; type wall; }\nboundary\n(\n"
        "    inlet { type patch; faces ((0 3 2 1)); }\n"
        f"    outlet {{ type patch; faces (({last} {last + 1} {last + 2} {last + 3})); }}\n);\n"
    )


def _zones(fineness: int) -> str:
    """Return the topoSetDict, which gives each slot a face zone and a cell zone."""
    actions = []
    for name, (x, columns, rows, _) in SLOTS.items():
        low, high = corner(x, columns.start, rows.start), corner(x, columns.stop, rows.stop)
        box = f"({x - 0.01} {low[0]:.4f} {low[1]:.4f}) ({x + 0.01} {high[0]:.4f} {high[1]:.4f})"
        labels = cells(HOOD, range(2 * x - 1, 2 * x + 1), columns, rows, fineness)
        actions += [
            f"name {name}Faces; type faceSet; source boxToFace; box {box};",
            f"name {name}; type faceZoneSet; source setAndNormalToFaceZone; "
            f"faceSet {name}Faces; normal (1 0 0);",
            f"name {name}Cells; type cellSet; source labelToCell; "
            f"value ({' '.join(map(str, labels))});",
            f"name {name}Zone; type cellZoneSet; source setToCellZone; set {name}Cells;",
        ]
    lines = "".join(f"    {{ action new; {action} }}\n" for action in actions)
    return f"actions\n(\n{lines});\n"


def _field(name: str) -> str:
    dimensions, guess, inlet, outlet, walls = _FIELDS[name]
    patches = {"inlet": inlet, "outlet": outlet, '"(walls|blocked)"': walls}
    for plate, resistance in PLATES.items():
        jump = (
            f"porousBafflePressure; patchType cyclic; D 0; I {resistance}; length 0.03; "
            "uniformJump false; jump uniform 0; value uniform 0"
        )
        patches[f'"{plate}(Up|Down)"'] = jump if name == "p" else "cyclic"
    lines = "".join(f"    {patch} {{ type {kind}; }}\n" for patch, kind in patches.items())
    return (
        f"dimensions [{dimensions} 0 0 0 0];\ninternalField uniform {guess};\n"
        f"boundaryField\n{{\n{lines}}}\n"
    )


def _plate(slot: str, kind: str) -> str:
    """Return a plate's entry. Plates of one kind share their patches, for speed."""
    sides = [
        "name blocked; type wall;"
        if kind == "blocked"
        else f"name {kind}{side}; type cyclic; neighbourPatch {kind}{other};"
        for side, other in (("Up", "Down"), ("Down", "Up"))
    ]
    patches = f"master {{ {sides[0]} }} slave {{ {sides[1]} }}"
    return f"    {slot} {{ type faceZone; zoneName {slot}; patches {{ {patches} }} }}\n"


def _baffle(slot: str, for_foundation: bool) -> str:
    """Return a baffle's entry. It resists only the flow across its vanes, which point downwards."""
    along = f"({math.cos(BAFFLE_ANGLE):.6f} 0 {-math.sin(BAFFLE_ANGLE):.6f})"
    axes = f"e1 {along}; e2 (0 1 0);"
    if for_foundation:
        axes = f"type cartesian; coordinateRotation {{ type axesRotation; {axes} }}"
    return (
        f"{slot}\n{{\n    type explicitPorositySource;\n    explicitPorositySourceCoeffs\n    {{\n"
        f"        selectionMode cellZone; cellZone {slot}Zone;\n"
        "        type DarcyForchheimer; d (0 0 0); f (0 0 20);\n"
        f"        coordinateSystem {{ origin (0 0 0); {axes} }}\n    }}\n}}\n"
    )
