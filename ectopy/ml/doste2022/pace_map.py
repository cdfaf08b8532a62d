"""In-silico pace mapping (Doste 2022, section 2.2): a QRS against each site's template."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ml.qrs import aligned, complexes, unit_vectors
from ectopy.ml.sets import is_focus
from ectopy.origins import LVOT

SAMPLES = 40  # a lead


def lead_correlations(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(..., 12) each lead's Pearson r between beats (..., 12, T).

    Their mean is the paper's 12-lead correlation.
    """
    return np.einsum("...t,...t->...", unit_vectors(one), unit_vectors(other))


@dataclass(frozen=True, eq=False)
class Templates:
    """The mean QRS of each site, over beats that are aligned in time and width."""

    site: np.ndarray  # (S,)
    side: np.ndarray  # (S,)
    qrs: np.ndarray  # (S, 12, SAMPLES)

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
        """(N, S) the 12-lead correlation of complexes with each site."""
        return lead_correlations(aligned(qrs, SAMPLES)[:, None], self.qrs).mean(axis=-1)

    def margins(self, qrs: np.ndarray) -> np.ndarray:
        """(N,) the mean correlation with the LVOT's sites, less that with the RVOT's.

        It is positive where the paper's LV/RV ratio is above 1, and holds for negative means too.
        """
        correlations, left = self.correlations(qrs), self.side == LVOT
        return correlations[:, left].mean(axis=1) - correlations[:, ~left].mean(axis=1)
