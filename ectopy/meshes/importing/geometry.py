"""What a label map, a surface and a volume mesh all become, and their units."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Anatomy
from ectopy.meshes.readers.heart_file import MM_PER_UNIT

SIZES_MM = (55, 250)  # of human ventricles, along the axis on which they are longest
CHILD_MM = 30  # the least, where the units are stated

Voxeliser = Callable[[np.ndarray], Anatomy]
"""A file on the fine grid, after a (3, 3) change of axes."""


@dataclass(frozen=True)
class Geometry:
    """A file that has been read, in mm along its own axes."""

    kind: str
    units: str
    summary: dict[str, str]  # which labels became what, and which were left out
    voxelise: Voxeliser  # scar and border zone are muscle here
    frame: str = ""  # if the file states one
    largest_gap_mm2: float = 0.0  # holes in the wall up to this area are closed, not refused
    fibres: tuple[np.ndarray, np.ndarray] | None = None  # positions and directions, (n, 3) each
    tissues: Voxeliser | None = None  # with the wall as walls.TISSUES, if any is diseased
    warnings: list[str] = field(default_factory=list)


def detect_units(size: float, units: str, stated: str = "") -> str:
    """The units in which ventricles that are `size` long are human. A header has `stated` some."""
    fitting = [u for u, mm in MM_PER_UNIT.items() if SIZES_MM[0] <= size * mm <= SIZES_MM[1]]
    possible = [u for u, mm in MM_PER_UNIT.items() if CHILD_MM <= size * mm <= SIZES_MM[1]]
    if units in possible or (units == "auto" and (fitting or stated in possible)):
        return possible[0]
    advice = "check that the labels are those of the ventricles"
    if possible:
        advice = f"{'' if fitting else 'for a child, '}pass --units {possible[0]}"
    raise InputError(
        f"the ventricles are {size:.4g} {(stated or 'units') if units == 'auto' else units} long, "
        f"but human ones measure {SIZES_MM[0]} to {SIZES_MM[1]} mm; {advice}"
    )
