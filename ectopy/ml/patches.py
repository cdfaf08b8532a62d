"""The patches of muscle among which a model divides its probability, and the summary of that."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Self

import numpy as np
import scipy

from ectopy.ml.arrays import Arrays
from ectopy.origins import LVOT, OTHER, RVOT
from ectopy.ventricles import REGIONS, Coordinates, aha_segments, region_numbers, side_of

AVERAGE_HEART = Path(__file__).with_name("average-heart.npz")
PATCHES = 480
OUTFLOW_FINENESS = 2.5  # patches there are this many times smaller
MOST_POINTS = 6000
COVERAGE = 0.9  # of the probability lies within the radius
_SAMPLES = 200


@dataclass(frozen=True, eq=False)
class Patches(Arrays):
    """K patches, drawn on V points of a heart's muscle.

    A model that learnt from labels alone has one patch a region and no points. Its patch for a side
    whose regions it was never told has the region "".
    """

    region: np.ndarray  # (K,)
    side: np.ndarray  # (K,)
    centres: np.ndarray  # (K, 5) ventricular coordinates; (0, 5) without points
    points_mm: np.ndarray  # (V, 3)
    coordinates: np.ndarray  # (V, 5)
    patch: np.ndarray  # (V,) to which each point belongs

    def __post_init__(self) -> None:
        k, v = len(self.region), len(self.points_mm)
        shapes = [values.shape for values in self.arrays().values()]
        if shapes != [(k,), (k,), (k * (v > 0), 5), (v, 3), (v, 5), (v,)]:
            raise ValueError("the patches' arrays do not fit together")
        if not {LVOT, RVOT} <= set(self.side.tolist()) <= {LVOT, RVOT, OTHER}:
            raise ValueError("the patches are not of both sides")
        if v and not np.array_equal(np.unique(self.patch), np.arange(k)):
            raise ValueError("a patch has no point")

    def __len__(self) -> int:
        return len(self.region)

    @property
    def placed(self) -> bool:
        """Whether the patches have positions."""
        return bool(len(self.points_mm))

    @classmethod
    def named(cls, regions: list[str], sides: list[str]) -> Self:
        """A patch for each region, with no position."""
        table = np.zeros((0, 5))
        return cls(np.array(regions), np.array(sides), table, table[:, :3], table, np.zeros(0, int))

    @classmethod
    def covering(cls, points_mm: np.ndarray, places: Coordinates) -> Self:
        """Patches of about equal size over a heart's muscle, none of which spans two regions."""
        number, embedded = region_numbers(places), places.embedded()
        fineness = np.where([side_of(name) == OTHER for name in REGIONS], 1, OUTFLOW_FINENESS)
        share = fineness * np.bincount(number, minlength=len(REGIONS))
        chosen: list[int] = []
        for region in np.flatnonzero(share):
            own = np.flatnonzero(number == region)
            count = max(round(PATCHES * share[region] / share.sum()), 2)
            centres = scipy.cluster.vq.kmeans(
                embedded[own], embedded[own][_apart(embedded[own], count)]
            )
            chosen += own[np.unique(scipy.cluster.vq.vq(centres[0], embedded[own])[0])].tolist()
        regions = [REGIONS[k] for k in number[chosen]]
        centres = places[chosen].table()
        patches = cls.named(regions, [side_of(name) for name in regions])
        return patches._drawn(centres, points_mm, places)

    def on_heart(self, points_mm: np.ndarray, places: Coordinates) -> Self:
        """The same patches on the muscle (n, 3) of another heart."""
        return self._drawn(self.centres, points_mm, places)

    def _drawn(self, centres: np.ndarray, points_mm: np.ndarray, places: Coordinates) -> Self:
        """Each patch keeps its centre's point, so that none is empty where a region is small."""
        sample = np.random.default_rng(0).permutation(len(points_mm))[:MOST_POINTS]
        regions = np.array(REGIONS)[region_numbers(places[sample])]
        apart = _distances(places[sample], centres) + 1e4 * (regions[:, None] != self.region)
        points = np.r_[places.nearest(Coordinates(*centres.T)), sample]
        return replace(
            self,
            centres=centres.astype(np.float32),
            points_mm=points_mm[points].astype(np.float32),
            coordinates=places[points].table().astype(np.float32),
            patch=np.r_[np.arange(len(self)), apart.argmin(axis=1)].astype(np.int16),
        )

    def squared_mm(self, places: Coordinates) -> np.ndarray:
        """(n, K) the squared distance of places from each patch's centre, in an average heart."""
        return _distances(places, self.centres)

    @cached_property
    def regions(self) -> list[str]:
        """The named regions, in the order of `by_region`."""
        return [name for name in dict.fromkeys(self.region.tolist()) if name]

    def by_region(self, p: np.ndarray) -> np.ndarray:
        """(..., regions) the sums of the patches' probabilities (..., K)."""
        return p @ (self.region[:, None] == np.array(self.regions, str))

    def of_side(self, p: np.ndarray, side: str) -> np.ndarray:
        """(...) the sum over one side's patches."""
        return p[..., self.side == side].sum(axis=-1)


def _distances(places: Coordinates, centres: np.ndarray) -> np.ndarray:
    others = Coordinates(*centres.astype(float).T).embedded()
    return scipy.spatial.distance.cdist(places.embedded(), others, "sqeuclidean")


def _apart(points: np.ndarray, count: int) -> list[int]:
    """Up to `count` of the points, each the farthest from those before it."""
    chosen, squares = [0], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        squares = np.minimum(squares, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(squares.argmax()))
    return chosen


@cache
def average_patches() -> Patches:
    """The patches on the population's average heart, which `make model` draws."""
    with np.load(AVERAGE_HEART) as arrays:
        return Patches.from_arrays(arrays)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The probability of an origin at each of V points of a heart's muscle."""

    points_mm: np.ndarray  # (V, 3) in LPS
    p: np.ndarray  # (V,) sums to 1
    places: Coordinates

    @classmethod
    def of(cls, patches: Patches, p: np.ndarray) -> Self:
        """The probabilities (K,) of patches, each spread evenly over its points."""
        each = (p / np.bincount(patches.patch))[patches.patch]
        return cls(patches.points_mm, each / each.sum(), Coordinates(*patches.coordinates.T))

    def at(self, points_mm: np.ndarray) -> np.ndarray:
        """(n,) the same on other points of that muscle, such as all its voxels; it sums to 1."""
        nearest = scipy.spatial.KDTree(self.points_mm).query(points_mm, 4)[1]
        density = self.p[nearest].mean(axis=1)
        return density / density.sum()

    def best_point(self, among: np.ndarray) -> int:
        """Of the points `among` (V,) bool, the likely one that lies nearest to all the others."""
        running = (self.p * among).cumsum()
        drawn = np.searchsorted(running, running[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
        points = self.points_mm[drawn].astype(float)
        return int(drawn[np.linalg.norm(points[:, None] - points, axis=2).sum(axis=1).argmin()])

    def radius_mm(self, point: int) -> float:
        """Of the ball about a point that holds nine tenths of the probability."""
        distance = np.linalg.norm(self.points_mm - self.points_mm[point], axis=1)
        return float(np.quantile(distance, COVERAGE, weights=self.p, method="inverted_cdf"))

    def segment(self, point: int) -> int | None:
        """The AHA segment of a point; None outside the LV's segments."""
        return int(aha_segments(self.places[[point]])[0]) or None


def credibility(p: np.ndarray) -> np.ndarray:
    """(V,) the probability in points at least as likely: under 0.9 is the 90 % region."""
    order = np.argsort(-p, kind="stable")
    held = np.empty(len(p))
    held[order] = p[order].cumsum()
    return held
