"""What a worker sends back for a beat."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ectopy.errors import EctopyError


@dataclass(frozen=True)
class Piece:
    """What a data set keeps of one beat, seen from P placements."""

    ecg: np.ndarray  # (P, 12, T) float32
    qrs: np.ndarray  # (P, 2)
    side: str
    region: str
    parameters: dict[str, Any]  # the subject's and the beat's; a number, or a list of P


Outcome = Piece | EctopyError
