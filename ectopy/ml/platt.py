"""The calibration of a model's probabilities on patients (Platt 1999)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ectopy.errors import InputError

NEAREST_TO_CERTAIN = 5e-13  # keeps the log odds finite


def log_odds_of(p: np.ndarray) -> np.ndarray:
    """The logit, finite at 0 and 1."""
    return logit(np.asarray(p, float).clip(NEAREST_TO_CERTAIN, 1 - NEAREST_TO_CERTAIN))


@dataclass(frozen=True)
class Calibration:
    """What takes a model's log odds to those that patients bear out: slope × them + offset."""

    slope: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not (0 < self.slope <= 100 and abs(self.offset) <= 100):
            raise InputError(
                f"the calibration is {self.slope:g} {self.offset:g}; give a slope above 0 and up"
                " to 100, and an offset from -100 to 100"
            )

    def __call__(self, p_lvot: np.ndarray) -> np.ndarray:
        if self == Calibration():
            return p_lvot
        return expit(self.slope * log_odds_of(p_lvot) + self.offset)
