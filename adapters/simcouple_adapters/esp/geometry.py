"""The precipitator's shape and its slots. Gas flows along x, and z points up; lengths in metres."""

from itertools import product
from typing import NamedTuple

ACROSS = 12
"""Cells over the width and over the height, in the coarse mesh."""


class Station(NamedTuple):
    """A square cross-section, and the coarse cells from there to the next."""

    x: float
    half_width: float
    centre: float
    cells: int


STATIONS = (
    Station(-4, 2, 1, 3),  # The duct comes in above the axis.
    Station(0, 2, 1, 12),  # The hood, which holds the slots.
    Station(6, 6, 0, 10),  # The chamber.
    Station(18, 6, 0, 4),
    Station(22, 2, 0, 2),
    Station(25, 2, 0, 0),
)
HOOD, CHAMBER = 1, 2
MEASURED_LAYER = 2
"""The chamber's coarse layer of cells around x = 9."""

PLATES = {"plate28": 28.0, "plate44": 44.0, "plate66": 66.4, "plate99": 99.0, "plate146": 146.0}
"""Perforated plates, with their inertial resistance per metre."""
GATE_CHOICES = ("empty", "blocked")
SLOT_CHOICES = ("empty", *PLATES, "blocked", "baffle")


class Slot(NamedTuple):
    """A rectangle across the hood at `x`, in coarse cells counted from the bottom left."""

    x: int
    columns: range
    rows: range
    choices: tuple[str, ...]


def _grid(
    name: str, x: int, lefts: range, bottoms: range, size: tuple[int, int], choices: tuple[str, ...]
) -> dict[str, Slot]:
    """Return a grid of slots, numbered row by row from the top left."""
    width, height = size
    return {
        f"{name}{number}": Slot(x, range(left, left + width), range(low, low + height), choices)
        for number, (low, left) in enumerate(product(reversed(bottoms), lefts), start=1)
    }


# Gaps of a cell at the edges keep any layout from sealing the hood.
SLOTS = {
    **_grid("gate", 1, range(2, 11, 3), range(2, 11, 3), (2, 2), GATE_CHOICES),
    **_grid("front", 3, range(1, 11, 2), range(0, 12, 3), (2, 3), SLOT_CHOICES),
    **_grid("rear", 5, range(0, 12, 3), range(1, 11, 2), (3, 2), SLOT_CHOICES),
}


def corner(x: float, column: int, row: int) -> tuple[float, float]:
    """Return the y and z of a coarse grid point in the hood."""
    start, end = STATIONS[HOOD], STATIONS[CHAMBER]
    share = (x - start.x) / (end.x - start.x)
    half = start.half_width + share * (end.half_width - start.half_width)
    centre = start.centre + share * (end.centre - start.centre)
    return half * (2 * column / ACROSS - 1), centre + half * (2 * row / ACROSS - 1)


def cells(block: int, layers: range, columns: range, rows: range, fineness: int) -> list[int]:
    """Return blockMesh's labels of the cells within these coarse cells, with x varying fastest."""

    def finer(coarse: range) -> range:
        return range(coarse.start * fineness, coarse.stop * fineness)

    across, along = ACROSS * fineness, STATIONS[block].cells * fineness
    first = sum(station.cells for station in STATIONS[:block]) * fineness * across**2
    places = product(finer(rows), finer(columns), finer(layers))
    return [first + layer + along * (column + across * row) for row, column, layer in places]
