"""Published signatures of the outflow sites, in the median over six hearts."""

import numpy as np
import pytest

from ectopy.ecg.leads import LEADS
from ectopy.origins import DEFAULT_SITES, LVOT, ORIGINS, RVOT
from ectopy.sim.beat import simulate_beats
from ectopy.sim.settings import Settings
from ectopy.sim.subject import build_subject

SETTINGS = Settings(solver="eikonal", resolution_mm=1.5, torso_resolution_mm=8, placements=1)
SEPTAL = [site for site in DEFAULT_SITES if "septal" in site]


def read(beat, apex):
    onset, offset = beat.qrs[0]
    qrs = dict(zip(LEADS, beat.ecg[0, :, onset:offset], strict=True))
    chest = np.array([qrs[f"V{k}"] for k in range(1, 7)])
    r, s = chest.max(axis=1).clip(0), -chest.min(axis=1).clip(max=0)
    return {
        "area in I": qrs["I"].sum(),
        "R in I": qrs["I"].max(),
        "inferior R": (qrs["II"].max() + qrs["III"].max()) / 2,
        "width": offset - onset,
        "R share in V3": r[2] / (r[2] + s[2]),
        "to the RV apex": beat.activation_ms[apex],
    }


@pytest.fixture(scope="module")
def median():
    rows = {site: [] for site in DEFAULT_SITES}
    for number in range(6):
        subject = build_subject(number, SETTINGS)
        heart = subject.heart
        apex = np.linalg.norm(heart.grid.nodes_mm - heart.landmarks.rv_apex_mm, axis=1).argmin()
        for site, beat in zip(rows, simulate_beats(subject, DEFAULT_SITES, SETTINGS), strict=True):
            rows[site].append(read(beat, apex))
    return lambda name, *sites: np.median([row[name] for site in sites for row in rows[site]])


def test_lead_i_turns_negative_from_posterior_to_anterior_rvot_sites(median):
    # Dixit et al. 2003
    assert median("area in I", "posteroseptal-2") > 0
    assert median("area in I", "anteroseptal-1", "anteroseptal-2") < 0


def test_the_free_wall_is_lower_wider_and_later_in_transition_than_the_septum(median):
    # Dixit et al. 2003: 1.1 against 1.7 mV, and 168 against 158 ms
    assert median("inferior R", "free-wall") < 0.85 * median("inferior R", *SEPTAL)
    assert median("width", "free-wall") > median("width", *SEPTAL)
    assert median("R share in V3", "free-wall") < median("R share in V3", *SEPTAL)


def test_the_rcc_has_more_r_in_lead_i_than_the_lcc(median):
    # Yamada et al. 2008
    assert median("R in I", "rcc") > 1.5 * median("R in I", "lcc")


def test_an_rvot_beat_reaches_the_rv_apex_well_before_an_lvot_beat(median):
    # 30 ms sooner in a series of 90 patients. Both sides' origins fire equally long before the
    # QRS (Zheng et al. 2021), so the times are taken from the origin.
    right, left = (
        median("to the RV apex", *(site for site in DEFAULT_SITES if ORIGINS[site].side == side))
        for side in (RVOT, LVOT)
    )
    assert right < left - 10
