"""Fit the population's open traits to people's beats: `make fit`.

Each round simulates sixteen hearts, takes the slopes of their measures against each trait in a few
of them, and moves the means by least squares, within a reach that shrinks. It starts from the
defaults, and prints a `[population]` table.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

sys.path.append(str(Path(__file__).resolve().parents[3] / "shared" / "tools"))

from objective import People
from samples import Sample, Shifts, sample

from ectopy.sim.population import Population

# The bounds of each fitted mean, from the sources in docs/traits.md.
BOUNDS = {
    "heart_left_mm": (18, 42),
    "heart_height_mm": (-25, 12),
    "diaphragm_mm": (20, 55),
    "v4_v6_up_mm": (-26, 0),
    "sigma_intracellular": (0.17, 0.34),
    "intracellular_anisotropy": (2.5, 9),
    "speed_along": (0.6, 0.8),
    "speed_across": (0.32, 0.52),
    "lv_layer_speed": (1, 1.9),
    "rv_layer_speed": (0.7, 1.9),
    "layer_anisotropy": (1.2, 2.8),
    "rv_septum_layer_share": (0.1, 0.89),
    "mitral_smooth_mm": (0, 30),
    "aortic_smooth_mm": (10, 46),
    "purkinje_speed": (1, 2.4),
    "band_speed": (1.5, 3),
    "mitral_gap_mm": (7, 55),
    "septal_fascicle_height": (0.35, 0.7),
    "anterior_fascicle_height": (0.5, 0.85),
    "anterior_fascicle_deg": (40, 130),
    "posterior_fascicle_height": (0.25, 0.55),
    "moderator_band_height": (0.3, 0.62),
    "moderator_band_deg": (110, 200),
    "g_ks": (0.6, 2),
    "apicobasal_g_ks": (1, 5),
    "anterior_g_ks": (1, 4),
    "rv_g_ks": (0.8, 2.6),
    "late_g_ks": (1, 2.5),
}
HEARTS, SLOPE_HEARTS = 16, 8
STEP = 0.12  # of a trait's bounds, for its slope
PULL = 0.12  # toward the middle of the bounds, so that what has little effect stays there
REACHES = (0.2, 0.12, 0.08, 0.06)  # of each round, as a share of the bounds

Means = dict[str, float]


def shifts_to(means: Means) -> Shifts:
    return {name: x - float(np.mean(getattr(Population(), name))) for name, x in means.items()}


def slopes(means: Means, names: list[str], hearts: range) -> dict[str, Sample]:
    """The change of each site's mean measures over the whole bounds of each trait."""
    base, found = sample(hearts, shifts_to(means)), {}
    for name in names:
        low, high = BOUNDS[name]
        step = STEP if means[name] < (low + high) / 2 else -STEP
        moved = sample(hearts, shifts_to(means | {name: means[name] + step * (high - low)}))
        changes = zip(moved, base, ((0, 1), (0, 1), 0, (0, 1)), strict=True)
        found[name] = Sample(*((a - b).mean(axis=axes) / step for a, b, axes in changes))
    return found


def improved(
    people: People, means: Means, base: Sample, slope: dict[str, Sample], reach: float
) -> Means:
    """The best means within `reach`, if the measures of `base` follow the slopes."""
    low, high = np.transpose([BOUNDS[name] for name in slope])
    start = (([means[name] for name in slope] - low) / (high - low)).clip(0, 1)
    stacks = [np.stack(part, axis=-1) for part in zip(*slope.values(), strict=True)]

    def residuals(shares: np.ndarray) -> np.ndarray:
        moved = Sample(*(x + s @ (shares - start) for x, s in zip(base, stacks, strict=True)))
        return np.append(people.residuals(moved), PULL * (shares - 0.5))

    bounds = (start - reach).clip(0), (start + reach).clip(max=1)
    shares = least_squares(residuals, start, bounds=bounds, max_nfev=25).x
    return means | dict(zip(slope, (low + shares * (high - low)).tolist(), strict=True))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    people, means = People.read(), {n: float(np.mean(getattr(Population(), n))) for n in BOUNDS}
    for turn, reach in enumerate(REACHES):
        base, first = sample(range(HEARTS), shifts_to(means)), turn * SLOPE_HEARTS % HEARTS
        print({name: round(np.abs(x).mean().item(), 3) for name, x in people.gaps(base).items()})
        slope = slopes(means, list(BOUNDS), range(first, first + SLOPE_HEARTS))
        means = improved(people, means, base, slope, reach)
    print("[population]")
    for name, shift in shifts_to(means).items():
        print(f"{name} = {np.add(getattr(Population(), name), shift).round(3).tolist()}")


if __name__ == "__main__":
    main()
