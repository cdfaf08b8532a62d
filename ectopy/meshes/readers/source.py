"""What the readers of the three forms of heart share."""

import difflib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Anatomy
from ectopy.meshes.readers.heart_file import MM_PER_UNIT, TORSO_PREFIX, HeartFile

SIZES_MM = (55, 250)  # of human ventricles, along the axis on which they are longest
CHILD_MM = 30  # the least, where the units are stated

Parts = Mapping[str, tuple[int, ...]]
"""The values that stand for each part in a file."""

Voxeliser = Callable[[np.ndarray], Anatomy]
"""A file on the fine grid, after a (3, 3) change of axes."""


@dataclass(frozen=True)
class Source:
    """A file that has been read, in mm along its own axes."""

    kind: str
    units: str
    tally: dict[str, str]  # which labels became what, and which were left out
    voxelise: Voxeliser  # scar and border zone are muscle here
    frame: str = "LPS"  # the one to try first; "" for a label map whose header has none
    largest_gap_mm2: float = 0.0  # holes in the wall up to this area are closed, not refused
    fibres: tuple[np.ndarray, np.ndarray] | None = None  # positions and directions, (n, 3) each
    tissues: Voxeliser | None = None  # with the wall as scarring.TISSUES, if any is diseased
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


def given_parts(file: HeartFile, names: Mapping[int, str], torso: bool = False) -> Parts:
    """The user's labels for the heart or for the `torso`, with names turned into values."""

    def values(label: int | str) -> list[int]:
        if isinstance(label, int):
            return [label]
        if found := [v for v, name in names.items() if name.lower() == label.strip().lower()]:
            return found
        raise InputError(f"has no label named {label!r}; its names: {listed(names.values())}")

    return {
        part: tuple(value for label in labels for value in values(label))
        for part, labels in file.labels.items()
        if part.startswith(TORSO_PREFIX) == torso
    }


def check_parts(parts: Parts, known: Collection[str]) -> None:
    """Refuse a mapping with an unknown part, or with one value for two parts."""
    owners: dict[int, str] = {}
    for part, values in parts.items():
        if part not in known:
            close = difflib.get_close_matches(part, known, 1)
            hint = f"did you mean {close[0]}? " if close else ""
            raise InputError(
                f"this kind of file has no part {part!r}; {hint}parts: {listed(known)}"
            )
        for value in values:
            if owners.setdefault(value, part) != part:
                raise InputError(f"the label {value} is given to both {owners[value]} and {part}")


def require_parts(parts: Parts, needed: Iterable[str], present: Collection[int]) -> None:
    """Name the parts that have none of their values in the file."""
    missing = [
        f"{part} ({listed(parts[part])})" if parts.get(part) else part
        for part in needed
        if not any(value in present for value in parts.get(part, ()))
    ]
    if missing:
        raise InputError(
            f"missing label: {', '.join(missing)}. The file has {listed(sorted(present))}; "
            "if it numbers the parts another way, pass --label PART=VALUE for each"
        )


def listed(items: Iterable[object], most: int = 24) -> str:
    """Items for a message."""
    words = [str(item) for item in items]
    return ", ".join(words[:most] + ["..."] * (len(words) > most)) or "none"
