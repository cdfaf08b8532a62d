"""Model files of versions 1 and 2, whose regions come from a kernel logistic regression.

Such a file also holds training beats and sites' templates. No answer rests on those, and they may
be patients', so they are not loaded.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from ectopy.ml.arrays import KernelSum
from ectopy.ml.methods import State
from ectopy.ml.patches import Patches
from ectopy.ml.qrs import AREA, levelled, raw_samples


@dataclass(frozen=True, eq=False)
class KernelRegions:
    """A patch a region, with the probabilities that releases 1.0 and 1.1 gave."""

    patches: Patches
    log_odds: KernelSum  # were all regions equally common
    settings: dict[str, Any]

    def probabilities(self, qrs: np.ndarray) -> np.ndarray:
        """(N, regions). Between the regions of one side, the evidence counts `trust` times."""
        settings, side = self.settings, self.patches.side
        evidence = self.log_odds(raw_samples(levelled(qrs) if settings["levelled"] else qrs, AREA))
        log_prior = np.log(settings["prevalences"])
        p = scipy.special.softmax(evidence + log_prior, axis=1)
        for own in side == np.unique(side)[:, None]:
            within = scipy.special.softmax(
                (settings["trust"] * evidence + log_prior)[:, own], axis=1
            )
            p[:, own] = within * p[:, own].sum(axis=1, keepdims=True).clip(1e-300)
        return p

    def state(self) -> State:
        return State(self.settings, self.log_odds.arrays())

    @classmethod
    def from_state(cls, state: State) -> Self:
        names, sides = state.settings["names"], state.settings["sides"]
        version_1 = {"prevalences": [1.0] * len(names), "levelled": False, "trust": 1.0}
        patches, log_odds = Patches.named(names, sides), KernelSum.from_arrays(state.arrays)
        regions = cls(patches, log_odds, version_1 | state.settings)
        trial = regions.probabilities(np.zeros((1, 12, 100)))
        if trial.shape != (1, len(names)) or not np.isclose(trial.sum(), 1):
            raise ValueError("the regions' arrays do not fit together")
        return regions
