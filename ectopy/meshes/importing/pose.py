"""A file's geometry: its units, its axes, and whether a torso or electrodes share the heart's."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import orthogonal_procrustes

from ectopy.errors import InputError
from ectopy.meshes.anatomy import VALVES, Anatomy
from ectopy.meshes.heart import Heart
from ectopy.meshes.landmarks import Landmarks
from ectopy.meshes.readers.heart_file import MM_PER_UNIT, HeartFile

SIZES_MM = (55, 250)  # of human ventricles, along the axis on which they are longest
CHILD_MM = 30  # the least, where the units are stated

# The mitral, aortic, tricuspid and pulmonary valves and the LV apex: means of real hearts, LPS mm.
AVERAGE_MM = np.array([(0, 0, 0), (-12, -22, 11), (-37, -32, -22), (-6, -38, 38), (52, -61, -46)])
USUAL_TURN_DEG = 30.0  # from that pose: the long axis varies by about 9 degrees each way
FURTHEST_TURN_DEG = 50.0  # of a heart whose file states its frame; assumed
LARGEST_MISFIT = 0.33  # of the five points, as a share of their spread; real hearts gave under 0.15
_DIRECTIONS = dict(zip("LPSRAI", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
HALF_TURN = np.diag([-1.0, -1.0, 1.0])  # between LPS and RAS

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


def axes_of(frame: str) -> np.ndarray:
    """(3, 3) the map to LPS from axes that point as `frame` says, such as "RAS"."""
    return np.array([_DIRECTIONS[letter] for letter in frame]).T


def turn_to_average(landmarks: Landmarks) -> np.ndarray:
    """(3, 3) the rotation, or reflection, that lays a heart most nearly on the average one."""
    points = np.array([*(landmarks.valves[v].centre_mm for v in VALVES), landmarks.lv_apex_mm])
    own, average = points - points.mean(axis=0), AVERAGE_MM - AVERAGE_MM.mean(axis=0)
    turn, overlap = orthogonal_procrustes(own, average)
    likeness = overlap / np.linalg.norm(own) / np.linalg.norm(average)
    if likeness**2 < 1 - LARGEST_MISFIT**2:
        raise InputError(
            "its valves and apex do not lie as in a human heart; check that the labels are not "
            "mixed up, and that the wall has no hole"
        )
    return turn.T


def angle_deg(turn: np.ndarray) -> float:
    """The angle of a rotation; infinite for a reflection."""
    if np.linalg.det(turn) < 0:
        return np.inf
    return float(np.degrees(np.arccos(np.clip((np.trace(turn) - 1) / 2, -1, 1))))


def settle_frame(turn: np.ndarray, asked: str, stated: str) -> tuple[str, list[str]]:
    """The frame to read a file in, given the `turn` from its axes to the average pose; warnings.

    `stated` is the frame that the file names, or "". Then only a usual pose can tell the frame.
    """

    def off_deg(frame: str) -> float:
        return angle_deg(turn if frame == "align" else turn @ axes_of(frame).T)

    frame = min((stated or "LPS", "LPS", "RAS"), key=off_deg) if asked == "auto" else asked
    orders = itertools.permutations(("LR", "PA", "SI"))
    likeliest = min(("".join(c) for o in orders for c in itertools.product(*o)), key=off_deg)
    advice = _advice(likeliest if off_deg(likeliest) <= USUAL_TURN_DEG else "", turn)
    if off_deg(frame) == np.inf:
        unsaid = "" if stated or asked != "auto" else "its header has no orientation, and in LPS "
        raise InputError(
            f"{unsaid}the heart is mirrored: its right ventricle is on the wrong side of its left. "
            f"Check that no labels are swapped. If an axis of the file is flipped, {advice}"
        )
    if frame != "align" and off_deg(frame) > USUAL_TURN_DEG:
        fault = f"in {frame} the heart lies {off_deg(frame):.0f} degrees from a usual pose"
        if asked == "auto" and off_deg(frame) > FURTHEST_TURN_DEG:
            raise InputError(f"the frame is neither LPS nor RAS: {fault}; {advice}")
        fault += ", and the ECG depends on it"
        if asked == "auto" and frame != stated:
            raise InputError(
                f"{fault}. If the patient's heart lies so, pass --frame {frame}; if not, {advice}"
            )
        return frame, [f"{fault}. If that is not the patient's, {advice}"]
    if asked == "auto" and stated and frame != stated:
        return frame, [f"the heart's pose shows that the axes are {frame}, not {stated}"]
    return frame, []


def _advice(fitting: str, turn: np.ndarray) -> str:
    """Only the options that give a usual pose. No turn undoes a mirror."""
    offers = [f"--frame {fitting}, which says where +x, +y and +z point"] if fitting else []
    if np.linalg.det(turn) > 0:
        offers.append("--frame align, which turns the heart to the average pose")
    if not offers:
        return "flip one axis in the file, and then align the heart"
    return f"pass {', or '.join(offers)}"


def heart_units(heart: Heart) -> str:
    """Those of the heart's file."""
    scale = np.linalg.norm(heart.from_file[0])
    return min(MM_PER_UNIT, key=lambda units: abs(np.log(MM_PER_UNIT[units] / scale)))


def body_axes(heart: Heart, file: HeartFile) -> np.ndarray:
    """(3, 3) the map to the heart's LPS from the axes of the torso and the electrodes."""
    if file.body_frame == "auto":
        return heart.from_file / MM_PER_UNIT[heart_units(heart)]
    return axes_of(file.body_frame)


def fitting_units(size: float, sizes_mm: tuple[float, float]) -> str | None:
    """The units in which something that measures `size` is human."""
    return next((u for u, mm in MM_PER_UNIT.items() if sizes_mm[0] < size * mm < sizes_mm[1]), None)


def half_turn_advice(axes: np.ndarray, file: HeartFile) -> str:
    """For a file that would fit the heart after a half turn from `axes`."""
    if file.frame == "align":
        return "it would fit after a half turn, as between LPS and RAS; save it as the heart is"
    frames = [
        "".join("LPSRAI"[np.argmax([*a, *-a])] for a in m.T) for m in (HALF_TURN @ axes, axes)
    ]
    return "its axes seem to be {0}, not {1}; pass --body-frame {0}".format(*frames)
