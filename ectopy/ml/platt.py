"""From a classifier's margin to a probability (Platt 1999), on the training set and on patients."""

from dataclasses import dataclass

import numpy as np

from ectopy.errors import InputError
from ectopy.ml.sets import balanced

UNCALIBRATED_SLOPE = 2.0  # assumed: 0.88 on an SVM's margin
SLOPES, OFFSETS = np.geomspace(0.01, 20, 400), np.linspace(-6, 6, 121)


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """1 / (1 + exp(-x)), without overflow."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def log_odds_of(p: np.ndarray) -> np.ndarray:
    """The inverse of `logistic`, finite at 0 and 1."""
    return 2 * np.arctanh((2 * p - 1).clip(-1 + 1e-12, 1 - 1e-12))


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
        return logistic(self.slope * log_odds_of(p_lvot) + self.offset)


def fitted_slope(margin: np.ndarray, positive: np.ndarray, weight: np.ndarray) -> float:
    """The slope under which `logistic(slope * margin)` fits held-out truths best.

    The classes count equally, and there is no offset, so 0.5 stays the classifier's own boundary.
    Platt's softened targets keep the slope finite when no held-out beat is wrong.
    """
    return float(SLOPES[_loss(SLOPES[:, None] * margin, positive, weight).argmin()])


def fitted_calibration(p_lvot: np.ndarray, lvot: np.ndarray) -> Calibration:
    """The slope and offset under which patients' probabilities fit their sides best."""
    scaled, weight = SLOPES[:, None] * log_odds_of(p_lvot), np.ones(len(lvot))
    loss = np.array([_loss(scaled + offset, lvot, weight) for offset in OFFSETS])
    offset, slope = np.unravel_index(loss.argmin(), loss.shape)
    return Calibration(round(float(SLOPES[slope]), 2), round(float(OFFSETS[offset]), 2))


def _loss(log_odds: np.ndarray, positive: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(K,) the cross-entropy of each row of `log_odds` (K, N) with Platt's targets."""
    count = np.where(positive, weight[positive].sum(), weight[~positive].sum())
    trust = (count + 1) / (count + 2)
    target = np.where(positive, trust, 1 - trust)
    return (np.logaddexp(0, log_odds) - target * log_odds) @ balanced(positive, weight)
