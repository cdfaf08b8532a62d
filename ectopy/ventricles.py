"""Places in the ventricles of any heart: their coordinates, their regions and the LV's segments."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import scipy

from ectopy.origins import OTHER, REGION_SIDES

LEFT, RIGHT = 0, 1


@dataclass(frozen=True)
class Coordinates:
    """Ventricular coordinates of n points; each field is (n,)."""

    ventricle: np.ndarray  # 0 left, 1 right
    apicobasal: np.ndarray  # 0 at the ventricle's apex, 1 at the ring of either of its valves
    rotation_deg: np.ndarray  # 0 in the middle of the septum, 90 anterior, -90 inferior
    transmural: np.ndarray  # 0 at the endocardium, 1 at the epicardium or the other ventricle
    outflow: np.ndarray  # 0 at the inflow valve's ring, 1 at the outflow valve's

    def __getitem__(self, rows: Any) -> "Coordinates":
        return Coordinates(**{name: values[rows] for name, values in self.columns().items()})

    def columns(self) -> dict[str, np.ndarray]:
        """The five by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def table(self) -> np.ndarray:
        """(n, 5) the five side by side; `Coordinates(*table.T)` gives them back."""
        return np.column_stack(list(self.columns().values()))

    def nearest(self, places: "Coordinates") -> np.ndarray:
        """(m,) which of these points has the coordinates most like each of m `places`.

        Where a place's `outflow` is NaN, the other four decide.
        """
        kept = slice(None, -1) if np.isnan(places.outflow).any() else slice(None)
        tree = scipy.spatial.KDTree(self.embedded()[:, kept], balanced_tree=False)
        return tree.query(places.embedded()[:, kept])[1]

    def embedded(self) -> np.ndarray:
        """(n, 6) the points in a space whose distances are roughly mm of an average heart."""
        angle = np.radians(self.rotation_deg)
        opening = np.clip((self.apicobasal + 0.05) / 0.45, 0, 1)
        radius = 28 * opening**2 * (3 - 2 * opening)
        around = radius * np.cos(angle), radius * np.sin(angle)
        along = 1000 * self.ventricle, 90 * self.apicobasal, 8 * self.transmural
        return np.column_stack([*around, *along, 25 * self.outflow])


COORDINATES = tuple(field.name for field in fields(Coordinates))


class _Area(NamedTuple):
    """A box in ventricular coordinates. The rotation runs from its first angle up to its second."""

    region: str
    ventricle: int
    apicobasal: tuple[float, float] = (0, 1)
    rotation_deg: tuple[float, float] = (0, 360)
    transmural: tuple[float, float] = (0, 1)
    outflow: tuple[float, float] = (0, 1)

    def holds(self, places: Coordinates) -> np.ndarray:
        start, end = self.rotation_deg
        inside = (places.ventricle == self.ventricle) & (
            (places.rotation_deg - start) % 360 <= end - start
        )
        for name in ("apicobasal", "transmural", "outflow"):
            low, high = getattr(self, name)
            inside &= (low <= getattr(places, name)) & (getattr(places, name) <= high)
        return inside


# A point belongs to the first area that holds it. The bounds are assumed, from the anatomy: the
# areas by a valve reach 10 to 20 mm from its ring, and the RVOT some 25 mm.
_AREAS = (
    _Area("summit", LEFT, (0.78, 0.95), (75, 125), transmural=(0.6, 1), outflow=(0.32, 1)),
    _Area("RCC", LEFT, (0.86, 1), (5, 90), outflow=(0.62, 1)),
    _Area("LCC-RCC", LEFT, (0.86, 1), (90, 120), outflow=(0.62, 1)),
    _Area("LCC", LEFT, (0.86, 1), (120, 230), outflow=(0.66, 1)),
    _Area("NCC", LEFT, (0.86, 1), (-130, 5), outflow=(0.45, 1)),
    _Area("AMC", LEFT, (0.88, 1), (40, 230), outflow=(0.28, 1)),
    _Area("crux", LEFT, (0.66, 1), (-95, -45), transmural=(0.7, 1), outflow=(0, 0.45)),
    _Area("mitral-anterolateral", LEFT, (0.82, 1), (40, 200), outflow=(0, 0.5)),
    _Area("mitral-posterior", LEFT, (0.82, 1), (-160, 40), outflow=(0, 0.45)),
    _Area("papillary-anterolateral", LEFT, (0.38, 0.66), (100, 150), transmural=(0, 0.5)),
    _Area("papillary-posteromedial", LEFT, (0.38, 0.66), (-145, -95), transmural=(0, 0.5)),
    _Area("fascicle-anterior", LEFT, (0.58, 0.8), (50, 100), transmural=(0, 0.35)),
    _Area("fascicle-posterior", LEFT, (0.32, 0.58), (-95, -45), transmural=(0, 0.35)),
    _Area("lv-apex", LEFT, (0, 0.25)),
    _Area("lv-septum", LEFT, rotation_deg=(-60, 60)),
    _Area("lv-anterior", LEFT, rotation_deg=(60, 120)),
    _Area("lv-inferior", LEFT, rotation_deg=(-140, -60)),
    _Area("lv-lateral", LEFT),
    _Area("pulmonary-left", RIGHT, rotation_deg=(-25, 95), outflow=(0.93, 1)),
    _Area("pulmonary-anterior", RIGHT, rotation_deg=(95, 215), outflow=(0.93, 1)),
    _Area("pulmonary-right", RIGHT, outflow=(0.93, 1)),
    _Area("anteroseptal", RIGHT, (0.72, 1), (25, 135), outflow=(0.64, 1)),
    _Area("posteroseptal", RIGHT, (0.72, 1), (-85, 25), outflow=(0.64, 1)),
    _Area("free-wall", RIGHT, (0.72, 1), outflow=(0.64, 1)),
    _Area("crux", RIGHT, (0.64, 1), (-80, -35), transmural=(0.7, 1), outflow=(0, 0.45)),
    _Area("para-hisian", RIGHT, (0.84, 1), (15, 80), outflow=(0, 0.45)),
    _Area("tricuspid-septal", RIGHT, (0.8, 1), (-65, 15), outflow=(0, 0.4)),
    _Area("tricuspid-lateral", RIGHT, (0.8, 1), (80, 295), outflow=(0, 0.4)),
    _Area("rv-apex", RIGHT, (0, 0.27)),
    _Area("moderator-band", RIGHT, (0.27, 0.62), (140, 205)),
    _Area("rv-septum", RIGHT, rotation_deg=(-70, 70)),
    _Area("rv-free-wall", RIGHT),
)
REGIONS = tuple(dict.fromkeys([*REGION_SIDES, *(area.region for area in _AREAS)]))


def side_of(region: str) -> str:
    """LVOT, RVOT or other."""
    return REGION_SIDES.get(region, OTHER)


def region_numbers(places: Coordinates) -> np.ndarray:
    """(n,) the region of each place, as an index in REGIONS."""
    numbers = [REGIONS.index(area.region) for area in _AREAS]
    return np.select([area.holds(places) for area in _AREAS], numbers)


AHA_SEGMENTS = (
    *(f"basal {wall}" for wall in ("anterior", "anteroseptal", "inferoseptal")),
    *(f"basal {wall}" for wall in ("inferior", "inferolateral", "anterolateral")),
    *(f"mid {wall}" for wall in ("anterior", "anteroseptal", "inferoseptal")),
    *(f"mid {wall}" for wall in ("inferior", "inferolateral", "anterolateral")),
    *(f"apical {wall}" for wall in ("anterior", "septal", "inferior", "lateral")),
    "apex",
)
_APEX, _APICAL, _MID = 0.13, 0.42, 0.71  # the cap, and three equal lengths above it
_AORTIC_ROOT = [REGIONS.index(name) for name in ("RCC", "LCC-RCC", "LCC", "NCC")]


def aha_segments(places: Coordinates) -> np.ndarray:
    """(n,) the LV's segments 1 to 17 (Cerqueira et al. 2002); 0 in the RV and the aortic root."""
    level = places.apicobasal
    sixth = (120 - places.rotation_deg) % 360 // 60
    quarter = (135 - places.rotation_deg) % 360 // 90
    levels = [level < _APEX, level < _APICAL, level < _MID]
    segment = np.select(levels, [17, 13 + quarter, 7 + sixth], 1 + sixth).astype(int)
    return segment * ((places.ventricle == LEFT) & ~np.isin(region_numbers(places), _AORTIC_ROOT))
