"""The region of origin: within a side, which Doste 2022 left open, and in the whole heart."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ectopy.ml.arrays import KernelSum
from ectopy.ml.methods import State
from ectopy.ml.qrs import AREA, levelled, raw_samples
from ectopy.origins import LVOT, OTHER, RVOT


@dataclass(frozen=True, eq=False)
class Regions:
    """A classifier of the regions that its training set held."""

    names: list[str]
    sides: list[str]
    log_odds: KernelSum  # were all regions equally common
    prevalences: list[float]
    levelled: bool  # whether it reads the limb and the chest leads each at their own scale
    trust: float  # the factor on the log odds between the regions of one side

    @property
    def outside(self) -> np.ndarray:
        """(regions,) whether each lies outside the outflow tracts."""
        return np.array(self.sides) == OTHER

    def probabilities(self, qrs: np.ndarray, p_lvot: np.ndarray | None = None) -> np.ndarray:
        """(N, regions), were all equally common; or, with `p_lvot` (N,), given an outflow origin.

        Each side's regions then share that side's probability, by their prevalences and by the
        evidence, as far as that is trusted.
        """
        if p_lvot is None:
            return _softmax(self._evidence(qrs))
        log_odds = self.trust * self._evidence(qrs) + np.log(self.prevalences)
        shares = np.zeros_like(log_odds)
        for side, share in ((LVOT, p_lvot), (RVOT, 1 - p_lvot)):
            if (own := np.array(self.sides) == side).any():
                shares[:, own] = _softmax(log_odds[:, own]) * share[:, None]
        return shares

    def p_outflow(self, qrs: np.ndarray) -> np.ndarray:
        """(N,) the probability of an outflow origin, with the prevalences as the prior."""
        return _softmax(self._evidence(qrs) + np.log(self.prevalences))[:, ~self.outside].sum(1)

    def origins(self, qrs: np.ndarray, p_lvot: np.ndarray) -> np.ndarray:
        """(N, regions) over the whole heart, for a classifier that knows regions `outside`."""
        p_outflow = self.p_outflow(qrs)[:, None]
        shares = p_outflow * self.probabilities(qrs, p_lvot)
        log_odds = self.trust * self._evidence(qrs) + np.log(self.prevalences)
        shares[:, self.outside] = (1 - p_outflow).clip(0) * _softmax(log_odds[:, self.outside])
        return shares

    def _evidence(self, qrs: np.ndarray) -> np.ndarray:
        return self.log_odds(raw_samples(levelled(qrs) if self.levelled else qrs, AREA))

    def state(self) -> State:
        keys = ("names", "sides", "prevalences", "levelled", "trust")
        return State({key: getattr(self, key) for key in keys}, self.log_odds.arrays())

    @classmethod
    def from_state(cls, state: State) -> Self:
        names, sides = state.settings["names"], state.settings["sides"]
        regions = cls(
            names,
            sides,
            KernelSum.from_arrays(state.arrays),
            state.settings.get("prevalences", [1.0] * len(names)),  # format 1 has none of these
            bool(state.settings.get("levelled", False)),
            float(state.settings.get("trust", 1.0)),
        )
        trial = regions.probabilities(np.zeros((1, 12, 100)), np.ones(1))
        if trial.shape != (1, len(names)) or not np.isclose(trial.sum(), 1):
            raise ValueError("the regions' arrays do not fit together")
        return regions


def _softmax(log_odds: np.ndarray) -> np.ndarray:
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
