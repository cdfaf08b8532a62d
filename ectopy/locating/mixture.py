"""From a beat's features to a density of its origin, by locally linear maps.

The heart is covered with small patches. In each, the features and the position of the simulated
beats are jointly normal (Deleforge, Forbes and Horaud 2015). How well a beat fits a patch gives
the patch's weight, and how it differs from the patch's mean gives its place there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from ectopy.locating.surroundings import SEED
from ectopy.meshes.heart import spread_evenly
from ectopy.sim.population import seeded

ECTOPIC_MODES, SINUS_MODES = 80, 12
BEATS_A_PATCH, OVERLAP = 40, 4
POOLED = 0.15  # of a patch's covariance is that of all patches
# What the simulator gets wrong, as noise on each number of a shape of length 1.
ECTOPIC_NOISE, SINUS_NOISE = 0.006, 0.05
FREEDOM = 12.0  # of Student's distribution, whose tails forgive a beat that fits nowhere well
TEMPER = 2.0  # divides the log likelihood, since the modes' errors are not truly independent
STRANGE_SINUS = 3.0  # the mean square of its modes, in SDs


@dataclass(frozen=True)
class Modes:
    """Principal components of shapes. The length is kept as it is."""

    mean: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, count: int) -> "Modes":
        """The first `count` of features (..., F)."""
        rows = features.reshape(-1, features.shape[-1])[::5]
        axes = np.zeros((rows.shape[1], count + 1), np.float32)
        axes[:-1, :-1] = np.linalg.eigh(np.cov(rows[:, :-1].T))[1][:, -count:]
        axes[-1, -1] = 1
        return cls(rows.mean(axis=0), axes)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return (features - self.mean) @ self.axes


@dataclass(frozen=True)
class Blobs:
    """A density in space, as K normal ones."""

    weights: np.ndarray  # (K,)
    centres_mm: np.ndarray  # (K, 3)
    covariances: np.ndarray  # (K, 3, 3)


@dataclass(frozen=True)
class Mixture:
    """K patches, each a normal distribution of the sinus modes, ectopic modes and position."""

    sinus_modes: Modes
    ectopic_modes: Modes
    prior: np.ndarray  # (K,) in any unit
    means: np.ndarray  # (K, D)
    covariances: np.ndarray  # (K, D, D)

    def is_usual(self, sinus: np.ndarray) -> bool:
        """Whether a sinus beat with these features is like the simulated ones."""
        modes = self.sinus_modes(sinus)
        spread = self.covariances[:, : len(modes), : len(modes)].mean(axis=0)
        return bool(modes @ np.linalg.solve(spread, modes) < STRANGE_SINUS * len(modes))

    def given(self, ectopic: np.ndarray, sinus: np.ndarray | None, doubt: float = 1.0) -> Blobs:
        """The density of the origin of a beat with these features.

        `doubt` multiplies each variance, and divides the weight of the evidence.
        """
        first = self.sinus_modes.axes.shape[1]
        seen, used = self.ectopic_modes(ectopic), np.s_[first:]
        if sinus is not None:
            seen, used = np.concatenate([self.sinus_modes(sinus), seen]), np.s_[:]
        means, roots = self.means[:, used], np.linalg.cholesky(self.covariances[:, used, used])
        # Each of these scores is a mode's surprise, given all the modes before it.
        scores = np.linalg.solve(roots[:, :-3, :-3], (seen - means[:, :-3])[..., None])
        count = self.ectopic_modes.axes.shape[1]
        misfit = FREEDOM + (scores[:, -count:, 0] ** 2).sum(axis=1)
        volume = np.log(np.diagonal(roots, axis1=1, axis2=2)[:, -count - 3 : -3]).sum(axis=1)
        evidence = -volume - (FREEDOM + count) / 2 * np.log(misfit)
        rest = roots[:, -3:, -3:]
        wider = doubt * np.maximum(misfit / (FREEDOM + count), 1)
        return Blobs(
            softmax(evidence / (TEMPER * doubt) + np.log(self.prior)),
            means[:, -3:] + (roots[:, -3:, :-3] @ scores)[..., 0],
            wider[:, None, None] * rest @ rest.swapaxes(1, 2),
        )


def fit_mixture(
    ectopic: np.ndarray, sinus: np.ndarray, places: np.ndarray, prior: np.ndarray
) -> Mixture:
    """From the features (B, views, F) of B beats and of sinus beats recorded with them.

    `places` (B, 3 or more) is each origin in mm, and whatever else sets neighbours apart.
    `prior` (B,) is how likely each is beforehand.
    """
    modes = Modes.of(sinus, SINUS_MODES), Modes.of(ectopic, ECTOPIC_MODES)
    positions = np.broadcast_to(places[:, None, :3], (*ectopic.shape[:2], 3))
    joint = np.concatenate([modes[0](sinus), modes[1](ectopic), positions], 2, dtype=np.float32)
    count = max(OVERLAP * len(places) // BEATS_A_PATCH, 1)
    seeds = spread_evenly(places, count, seeded(SEED, "patches"))
    members = KDTree(places).query(places[seeds], min(BEATS_A_PATCH, len(places)))[1]
    means, covariances = [], []
    for beats in members:
        rows = joint[beats].reshape(-1, joint.shape[2])
        means.append(rows.mean(axis=0))
        covariances.append((rows - means[-1]).T @ (rows - means[-1]) / len(rows))
    # Patches slope in different ways, so the pool tells nothing of how features go with position.
    pool = np.mean(covariances, axis=0, dtype=float)
    pool[:-3, -3:] = pool[-3:, :-3] = 0
    noise = np.repeat([SINUS_NOISE, ECTOPIC_NOISE, 0.5], [SINUS_MODES + 1, ECTOPIC_MODES + 1, 3])
    blended = (1 - POOLED) * np.array(covariances) + POOLED * pool + np.diag(noise**2)
    return Mixture(*modes, prior[members].mean(axis=1), np.array(means), blended)
