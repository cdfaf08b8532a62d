"""What a cardiologist reads from a beat and from a recording, in the clinic's words."""

from dataclasses import dataclass

import numpy as np

from ectopy.ecg.leads import LEADS

_I, _II, _III, _AVF, _V1 = (LEADS.index(lead) for lead in ("I", "II", "III", "aVF", "V1"))


@dataclass(frozen=True)
class Morphology:
    """One QRS as a report describes it. `str` gives the report's line.

    Attributes:
        pattern: "LBBB" if V1 is mainly negative, and else "RBBB".
        axis: "inferior" if II and III are both mainly positive, "superior" if both are mainly
            negative, and else "leftward" (II is positive) or "rightward".
        axis_deg: The frontal axis, as `frontal_axis` gives it.
        transition: The first chest lead whose polarity is not that of V1; None if all agree.
        qrs_ms: The width.
        coupling_ms: From the onset of the beat before; None if there is none.
    """

    pattern: str
    axis: str
    axis_deg: float
    transition: str | None
    qrs_ms: int
    coupling_ms: int | None = None

    def __str__(self) -> str:
        concordance = f"{'negative' if self.pattern == 'LBBB' else 'positive'} concordance"
        parts = [
            f"{self.pattern} pattern",
            f"{self.axis} axis",
            f"transition {self.transition}" if self.transition else concordance,
            f"QRS {self.qrs_ms} ms",
        ]
        return ", ".join(parts + [f"coupling {self.coupling_ms} ms"] * bool(self.coupling_ms))


def frontal_axis(qrs: np.ndarray) -> float:
    """The direction of a (12, T) QRS's area, in degrees from -180 to 180: 0 is left, 90 down."""
    area = qrs.sum(axis=1)
    return float(np.degrees(np.arctan2(2 / np.sqrt(3) * area[_AVF], area[_I])))  # aVF is shorter


def morphology(qrs: np.ndarray, coupling_ms: float = np.nan) -> Morphology:
    """Describe a QRS.

    Args:
        qrs: (12, T) mV at 1 kHz from its onset to its offset, with the baseline at 0. A lead is
            mainly positive if its R is at least as large as its Q and S.
        coupling_ms: The time since the beat before, if known.
    """
    upright = qrs.max(axis=1) >= -qrs.min(axis=1)
    changed = np.flatnonzero(upright[_V1:] != upright[_V1])
    axes = (("superior", "rightward"), ("leftward", "inferior"))
    return Morphology(
        "RBBB" if upright[_V1] else "LBBB",
        axes[int(upright[_II])][int(upright[_III])],
        frontal_axis(qrs),
        LEADS[_V1 + changed[0]] if len(changed) else None,
        qrs.shape[1],
        round(coupling_ms) if np.isfinite(coupling_ms) else None,
    )


def qrs_measures(signals: np.ndarray, bounds: np.ndarray) -> tuple[int, float, float, int]:
    """A QRS's width in ms, frontal axis in degrees, R in lead II in mV, and first upright lead.

    The axis is from -90 to 270, so that outflow beats lie together. The lead is the index of the
    first chest lead with R at least as large as S, or 12.
    """
    qrs = signals[:, bounds[0] : bounds[1]]
    upright = [*(qrs.max(axis=1) >= -qrs.min(axis=1)), True]
    axis = (frontal_axis(qrs) + 90) % 360 - 90
    return qrs.shape[1], axis, qrs[_II].max(), upright.index(True, _V1)
