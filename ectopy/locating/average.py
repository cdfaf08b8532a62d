"""Draws the patches on the population's average heart: `python -m ectopy.locating.average`."""

import numpy as np

from ectopy.locating.personalise import average_heart
from ectopy.ml.patches import AVERAGE_HEART, Patches

if __name__ == "__main__":
    heart = average_heart()
    patches = Patches.covering(heart.muscle_mm, heart.coordinates)
    np.savez_compressed(AVERAGE_HEART, **patches.arrays())  # type: ignore[arg-type]
