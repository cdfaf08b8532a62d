"""The nine electrodes by anatomical landmarks, and the 13 placements of the six on the chest."""

from typing import Literal

import numpy as np

from ectopy.meshes.body.torso import Torso

# The 13 placements, in mm along the skin: of all six to the left, of V1 and V2 upward, and of V4 to
# V6 upward. After the subject's own come the corners of an icosahedron whose radius is about one
# intercostal space, 25 mm, as the two groups are found by different landmarks and err apart.
MOVES_MM = np.array(
    [
        (0, 0, 0),
        *((0, 21, 13), (0, -21, -13), (21, -13, 0), (-21, 13, 0)),
        *((13, 0, -21), (-13, 0, 21), (0, 21, -13), (0, -21, 13)),
        *((21, 13, 0), (-21, -13, 0), (13, 0, 21), (-13, 0, -21)),
    ],
    float,
)
LATERAL = np.array([0, 0, 0.5, 1, 1, 1])  # how far each goes with V4; V3 lies between V2 and V4
PARASTERNAL_MM = 25.0  # V1 and V2 from the midline
MIDCLAVICULAR = 0.66  # V4 from the midline, over half the width; 0.75 in ECGSIM's torso
FIFTH_SPACE_MM = 42.0  # V4 to V6 below V1 and V2, as in two real torsos
_ANGLES = np.radians(np.arange(-90, 151, 2))

LimbPlaces = Literal["limbs", "trunk"]


def limb_electrodes(torso: Torso, places: LimbPlaces = "limbs") -> np.ndarray:
    """(3, 3) RA, LA and LL in mm.

    A limb carries no current, so an electrode anywhere on it sees its root. On the trunk they lie
    below the outer ends of the clavicles and above the left hip (Mason and Likar 1966).
    """
    if places == "trunk":
        lowest = torso.bounds_mm[0, 2] - torso.centre_mm[2] + 20
        return torso.skin_mm(np.radians([-58, 58, 55]), np.array([90, 90, max(-220, lowest)]))
    points = torso.skin_mesh()[0]
    offset = points - torso.centre_mm
    upper = offset[:, 2] > min(60, offset[:, 2].max() - 30)
    reaches = [np.where(upper, offset @ (side, 0, 0.2), -np.inf) for side in (-1, 1)]
    reaches.append(offset @ (0.1, 0, -1))
    return torso.onto_skin(np.array([points[r > r.max() - 6].mean(axis=0) for r in reaches]))


def chest_landmarks(torso: Torso) -> np.ndarray:
    """(6, 3) V1 to V6 where the textbook has them."""
    ring, arc = _ring(torso)
    front = np.pi / 2 + 1e-6 >= _ANGLES
    across = [-PARASTERNAL_MM, PARASTERNAL_MM, MIDCLAVICULAR * ring[front, 0].max()]
    v1, v2, v4 = np.interp(across, np.maximum.accumulate(ring[front, 0]), arc[front])
    v6 = arc[front][-1]  # the midaxillary line
    along = np.array([v1, v2, (v2 + v4) / 2, v4, (v4 + v6) / 2, v6])
    height = -FIFTH_SPACE_MM * LATERAL
    return torso.skin_mm(np.interp(along, arc, _ANGLES), height)


def moved(torso: Torso, chest_mm: np.ndarray, shifts_mm: np.ndarray) -> np.ndarray:
    """(..., 6, 3) the electrodes (6, 3) moved along the skin by (..., 6, 2), leftward and up."""
    _, arc = _ring(torso)
    x, y, z = (chest_mm - torso.centre_mm).T
    along = np.interp(np.arctan2(x, -y), _ANGLES, arc) + shifts_mm[..., 0]
    return torso.skin_mm(np.interp(along, arc, _ANGLES), z + shifts_mm[..., 1])


def placements(torso: Torso, chest_mm: np.ndarray, count: int = len(MOVES_MM)) -> np.ndarray:
    """(count, 6, 3) the electrodes (6, 3) as they are, and then with each of the MOVES_MM."""
    left, medial, lateral = MOVES_MM[1:count].T[..., None]
    shifts = np.stack(np.broadcast_arrays(left, medial + LATERAL * (lateral - medial)), axis=-1)
    return np.vstack([chest_mm[None], moved(torso, chest_mm, shifts)])


def _ring(torso: Torso) -> tuple[np.ndarray, np.ndarray]:
    """The skin at _ANGLES, level with V3 and from the body's axis, and the lengths along it."""
    ring = torso.skin_mm(_ANGLES, np.array(-FIFTH_SPACE_MM / 2)) - torso.centre_mm
    return ring, np.cumsum(np.linalg.norm(np.diff(ring, axis=0, prepend=ring[:1]), axis=1))
