"""Bundle branch blocks against the criteria of the AHA, ACCF and HRS (Surawicz et al. 2009)."""

import numpy as np
import pytest

from ectopy.ecg.leads import LEADS
from ectopy.sim.beat import simulate_beat
from ectopy.sim.settings import Settings
from ectopy.sim.subject import make_heart, subject_around

HEARTS = 16
WAVE_MV = 0.05  # less is no wave


def left_criteria(v1, v6):
    return {
        "QS or rS in V1": -v1.min() > 3 * v1.max(),
        "R in V6": v6.max() > -v6.min(),
        "no q in V6": v6[: v6.argmax() + 1].min() > -WAVE_MV,
        "R peak after 60 ms in V6": v6.argmax() > 60,
    }


def right_criteria(v1, v6):
    s_wave = v6[v6.argmax() :] < 0
    return {
        "r' or R' after 50 ms in V1": v1[50:].max() > 2 * WAVE_MV,
        "V1 ends upward": v1[-40:].mean() > 0,
        "S of over 40 ms in V6": s_wave.sum() > 40 and v6[v6.argmax() :].min() < -WAVE_MV,
    }


@pytest.mark.parametrize("solver", ["eikonal", pytest.param("monodomain", marks=pytest.mark.slow)])
def test_both_blocks_meet_the_usual_criteria_in_14_of_16_hearts(solver):
    grid = {"solver": solver, "resolution_mm": 1.5 if solver == "eikonal" else 1.2}
    sides = {"left": left_criteria, "right": right_criteria}
    widths, misses = ({side: [] for side in sides} for _ in range(2))
    for number in range(HEARTS):
        heart = make_heart(number, Settings(**grid))
        for side, criteria in sides.items():
            blocked = Settings(**grid, placements=1, population={f"{side}_bundle_delay_ms": 200})
            beat = simulate_beat(subject_around(heart, number, blocked), "sinus", blocked)
            v1, v6 = (beat.ecg[0, LEADS.index(lead), slice(*beat.qrs[0])] for lead in ("V1", "V6"))
            widths[side].append(len(v1))
            met = criteria(v1, v6) | {"120 ms": len(v1) >= 120}
            if not all(met.values()):
                misses[side].append((number, [name for name in met if not met[name]]))
    for side in sides:
        low, middle, high = np.percentile(widths[side], [0, 50, 100])
        print(f"{solver}, {side}: QRS {middle:g} ms ({low:g} to {high:g}); misses {misses[side]}")
    assert max(map(len, misses.values())) <= HEARTS - 14
