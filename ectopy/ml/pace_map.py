"""In-silico pace mapping (Doste 2022, section 2.2): a QRS against each site's template."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ml.arrays import Arrays
from ectopy.ml.qrs import aligned, complexes, unit_vectors
from ectopy.ml.sets import is_focus
from ectopy.origins import LVOT, RVOT

SAMPLES = 40  # a lead


@dataclass(frozen=True, eq=False)
class Templates(Arrays):
    """The mean QRS of each site, over beats that are aligned in time and width."""

    site: np.ndarray  # (S,)
    side: np.ndarray  # (S,)
    qrs: np.ndarray  # (S, 12, SAMPLES)

    def __post_init__(self) -> None:
        if self.qrs.shape[:2] != (len(self.site), 12) or self.side.shape != self.site.shape:
            raise ValueError("the templates' arrays do not fit together")
        if set(self.side.tolist()) != {LVOT, RVOT}:
            raise ValueError("the templates are not of both sides")

    @classmethod
    def fit(cls, data: Dataset) -> Self | None:
        """From the rows that have a named site; None unless both sides have some."""
        rows = np.flatnonzero((data.site != "") & ~is_focus(data))
        sites, first, index = np.unique(data.site[rows], return_index=True, return_inverse=True)
        if len(np.unique(data.side[rows[first]])) < 2:
            return None
        beats = aligned(complexes(data, rows), SAMPLES)
        means = [beats[index == k].mean(axis=0) for k in range(len(sites))]
        return cls(sites, data.side[rows[first]], np.array(means, np.float32))

    def correlations(self, qrs: np.ndarray) -> np.ndarray:
        """(N, S) the 12-lead correlation with each site: the mean of the leads' Pearson r."""
        beats = unit_vectors(aligned(qrs, self.qrs.shape[2]))
        return np.einsum("nlt,slt->ns", beats, unit_vectors(self.qrs)) / 12

    def side_means(self, correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of `correlations` (..., S) over the LVOT sites, and over the RVOT sites.

        The first over the second is the paper's LV/RV ratio.
        """
        left = self.side == LVOT
        return correlations[..., left].mean(axis=-1), correlations[..., ~left].mean(axis=-1)
