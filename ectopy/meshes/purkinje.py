"""The Purkinje network under both endocardia, and the bundles that feed it.

Its forks are spread evenly over the mean heart, once, and carried to every other heart by their
ventricular coordinates. Every length then follows the shape and the traits without a jump.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.coordinates import ventricular_coordinates
from ectopy.meshes.heart import Heart
from ectopy.meshes.landmarks import find_landmarks, neighbours
from ectopy.ventricles import LEFT, RIGHT, Coordinates

LAYOUT_MM = 2.0  # of the mean heart's voxels
BLUR_MM = 2.0  # a fork is the mean of the endocardium that has about its coordinates
REACH = 1.8  # spacings; a longer link costs more than the way over the forks between
# From the left bundle's fork to the muscle, and from the bundle of His to that fork: a left bundle
# potential leads the QRS by 20 to 30 ms, and that of His by 35 to 55.
FASCICLE_MS, TRUNK_MS = 25.0, 20.0
BLOCK_MS = 200.0  # a bundle that is so late does not conduct
# Junctions fade out toward the valves: they grow slower within a gap, and then end. Assumed.
FADE_MS_PER_MM, FADE_MM = 3.0, 10.0
# The septal band runs from below the pulmonary valve to where the moderator band leaves it, and on
# toward the apex. Its top, that root and its end, as ventricular coordinates; assumed.
SEPTAL_BAND = np.array(
    [(RIGHT, 0.78, 20, 0, 0.66), (RIGHT, 0.5, 25, 0, 0.52), (RIGHT, 0.08, 90, 0, 0.5)]
)
SEPTAL, ANTERIOR, POSTERIOR, PAPILLARY, TOP, ROOT, APEX = range(7)  # the first forks
BANDS = (TOP, ROOT, ROOT), (ROOT, APEX, PAPILLARY)  # from; to
# The right bundle is sheathed, so the RV's septum has no other junctions above this height and
# within this angle (Myerburg et al. 1972).
BARE_SEPTUM = (0.45, 70.0)
BLOOD = {LEFT: Label.LV_BLOOD, RIGHT: Label.RV_BLOOD}


@dataclass(frozen=True)
class Branching:
    """A network's traits. Its bundles end at the early sites of Durrer et al. (1970)."""

    purkinje_speed: float = 2.0  # m/s, as the crow flies
    purkinje_winding: float = 2.0  # the way across the branches over that along them
    band_speed: float = 3.0  # along the septal and the moderator band
    junction_spacing_mm: float = 10.0
    lvot_gap_mm: float = 30.0  # of endocardium without junctions below the aortic ring
    rvot_gap_mm: float = 30.0
    mitral_gap_mm: float = 20.0  # on the inferior wall; the anterior wall has none
    tricuspid_gap_mm: float = 15.0
    septal_fascicle_height: float = 0.5
    anterior_fascicle_height: float = 0.7
    anterior_fascicle_deg: float = 90.0
    posterior_fascicle_height: float = 0.35
    posterior_fascicle_deg: float = -80.0
    moderator_band_height: float = 0.4  # of its end on the free wall
    moderator_band_deg: float = 170.0
    septal_start_ms: float = 0.0  # when a sinus beat reaches each bundle's end
    anterior_start_ms: float = 0.0
    posterior_start_ms: float = 0.0
    right_start_ms: float = 7.5
    left_bundle_delay_ms: float = 0.0
    right_bundle_delay_ms: float = 0.0

    @property
    def ends(self) -> np.ndarray:
        """(4, 3) the ventricle, height and angle of each bundle's end."""
        return np.array(
            [
                (LEFT, self.septal_fascicle_height, 0),
                (LEFT, self.anterior_fascicle_height, self.anterior_fascicle_deg),
                (LEFT, self.posterior_fascicle_height, self.posterior_fascicle_deg),
                (RIGHT, self.moderator_band_height, self.moderator_band_deg),
            ]
        )


class Purkinje(NamedTuple):
    """M junctions with the muscle, and the quickest ways between them."""

    junctions_mm: np.ndarray  # (M, 3)
    travel_ms: np.ndarray  # (M, M); infinite where a bundle is blocked
    from_his_ms: np.ndarray  # (M,) likewise
    in_rv: np.ndarray  # (M,) bool


def grow_purkinje(heart: Heart, branching: Branching) -> Purkinje:
    """The network of a heart's outline."""
    named = Coordinates(*np.array([(*end, 0, np.nan) for end in branching.ends]).T)
    forks = Coordinates(*np.vstack([SEPTAL_BAND, _layout(branching.junction_spacing_mm).table()]).T)
    points = np.vstack([_on_endocardium(heart, places) for places in (named, forks)])
    places = Coordinates(*np.vstack([named.table(), forks.table()]).T)
    in_rv = places.ventricle == RIGHT
    ways = _quickest_ways(points, in_rv, branching)
    in_gap_mm = _in_gap_mm(heart, points, places, branching)
    kept = np.flatnonzero(in_gap_mm < FADE_MM)
    faded = FADE_MS_PER_MM * in_gap_mm[kept]
    travel_ms = ways[np.ix_(kept, kept)] + faded + faded[:, None]
    return Purkinje(points[kept], travel_ms, ways[-1, kept] + faded, in_rv[kept])


def _in_gap_mm(
    heart: Heart, points: np.ndarray, places: Coordinates, branching: Branching
) -> np.ndarray:
    """(n,) how far each fork lies within a part that has no junctions."""
    rings = {name: valve.ring_distance(points) for name, valve in heart.landmarks.valves.items()}
    inferior = (1 - np.sin(np.radians(places.rotation_deg))) / 2
    left = (
        branching.lvot_gap_mm - rings["aortic"],
        inferior * branching.mitral_gap_mm - rings["mitral"],
    )
    height, angle_deg = BARE_SEPTUM  # 90 and 0.5 turn those into about mm
    septum = np.minimum(
        90 * (places.apicobasal - height), 0.5 * (angle_deg - np.abs(places.rotation_deg))
    )
    right = (
        branching.rvot_gap_mm - rings["pulmonary"],
        branching.tricuspid_gap_mm - rings["tricuspid"],
        septum,
    )
    depth = np.where(places.ventricle == LEFT, np.max(left, axis=0), np.max(right, axis=0))
    depth[: APEX + 1] = 0
    return depth.clip(0)


def _quickest_ways(points: np.ndarray, in_rv: np.ndarray, branching: Branching) -> np.ndarray:
    """(n + 2, n + 2) ms between the forks, the left bundle's fork, and the bundle of His."""
    count, distance = len(points), cdist(points, points)
    straight = distance / branching.purkinje_speed
    strain = np.maximum(distance / (REACH * branching.junction_spacing_mm), 1) ** 2
    links = np.full((count + 2, count + 2), np.inf)
    links[:count, :count] = np.where(in_rv == in_rv[:, None], straight * strain, np.inf)
    starts = branching.septal_start_ms, branching.anterior_start_ms, branching.posterior_start_ms
    links[-2, [SEPTAL, ANTERIOR, POSTERIOR]] = FASCICLE_MS + np.array(starts)
    links[-1, [-2, PAPILLARY]] = TRUNK_MS, TRUNK_MS + FASCICLE_MS + branching.right_start_ms
    links[BANDS] = bands = distance[BANDS] / branching.band_speed

    # Branches run the way of a sinus beat. Across them there are only winding cross-links.
    sinus = shortest_path(links, "D", directed=False, indices=count + 1)[:count]
    along = (np.subtract.outer(sinus, sinus) / np.maximum(straight, 1e-9)).clip(-1, 1) ** 2
    links[:count, :count] *= np.sqrt(along + branching.purkinje_winding**2 * (1 - along))
    links[BANDS] = bands
    for end, delay_ms in (
        (-2, branching.left_bundle_delay_ms),
        (PAPILLARY, branching.right_bundle_delay_ms),
    ):
        links[-1, end] += delay_ms if delay_ms < BLOCK_MS else np.inf
    return shortest_path(links, "FW", directed=False)


def _endocardium(anatomy: Anatomy, places: Coordinates, ventricle: int) -> np.ndarray:
    """The indices of the muscle's voxels that line a ventricle."""
    lining = (neighbours(anatomy.labels, anatomy.muscle) == BLOOD[ventricle]).any(axis=0)
    return np.flatnonzero(lining & (places.ventricle == ventricle))


@cache
def _layout(spacing_mm: float) -> Coordinates:
    """Places on the mean heart's endocardia, each the farthest from those before it."""
    anatomy = BuiltInShape()(LAYOUT_MM)
    places, chosen = ventricular_coordinates(anatomy, find_landmarks(anatomy)), []
    for ventricle in BLOOD:
        lining = _endocardium(anatomy, places, ventricle)
        voxels, squares = anatomy.muscle[lining], np.full(len(lining), np.inf)
        farthest = int(voxels[:, 2].argmin())
        while squares[farthest] > (0.8 * spacing_mm / LAYOUT_MM) ** 2:
            chosen.append(lining[farthest])
            squares = np.minimum(squares, ((voxels - voxels[farthest]) ** 2).sum(axis=1))
            farthest = int(squares.argmax())
    return places[chosen]


def _on_endocardium(heart: Heart, places: Coordinates) -> np.ndarray:
    """(n, 3) mm of places on the endocardium. Where `outflow` is NaN, the others decide."""
    columns = [0, 1, 3] if np.isnan(places.outflow).any() else [0, 1, 3, 5]
    points = np.zeros((len(places.ventricle), 3))
    for ventricle in BLOOD:
        own = places.ventricle == ventricle
        lining = _endocardium(heart.outline, heart.coordinates, ventricle)
        spaces = (x.embedded()[:, columns] for x in (places[own], heart.coordinates[lining]))
        squares = cdist(*spaces, "sqeuclidean")
        weights = np.exp(
            (squares.min(axis=1, keepdims=True) - squares).clip(-400) / (2 * BLUR_MM**2)
        )
        points[own] = weights @ heart.muscle_mm[lining] / weights.sum(axis=1, keepdims=True)
    return points
