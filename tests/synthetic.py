"""A made-up data set of bell curves: quick, learnable, and no model of a heart."""

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ecg.leads import LEAD_IN_MS, limb_leads
from ectopy.origins import DEFAULT_SITES, LVOT, ORIGINS

# Site -> (the chest lead, from 1 to 6, at which R passes S; the height of lead I).
SHAPES = {
    "rcc": (2.4, 0.5),
    "rcc-commissure": (2.3, 0.3),
    "commissure": (2.1, 0.1),
    "lcc-commissure": (1.7, -0.1),
    "lcc": (1.4, -0.3),
    "amc": (0.2, -0.2),
    "summit": (1.0, -0.7),
    "anteroseptal-1": (3.6, -0.4),
    "anteroseptal-2": (3.8, -0.3),
    "posteroseptal-1": (3.5, 0.3),
    "posteroseptal-2": (3.7, 0.4),
    "free-wall": (4.8, 0.6),
    "ncc": (2.5, 0.8),
    "pulmonary-left": (3.3, -0.6),
    "pulmonary-anterior": (4.2, -0.1),
    "pulmonary-right": (4.3, 0.4),
}


def made_up_beat(transition, lead_i, width_ms, samples, height=1.8, t_wave=-0.25):
    """(12, samples) mV: an R and an S wave from 50 ms on, and a T wave."""
    t = (np.arange(samples) - LEAD_IN_MS) / width_ms

    def bell(centre, spread):
        return np.exp(-0.5 * ((t - centre) / spread) ** 2)

    r_share = 1 / (1 + np.exp(transition - np.arange(1, 7)))[:, None]
    r, s = np.r_[lead_i, height][:, None], np.zeros((2, 1))
    r, s = np.vstack([r, 1.8 * r_share]), np.vstack([s, 1.8 * (1 - r_share)])
    leads = r * bell(0.42, 0.14) - s * bell(0.6, 0.13)
    leads += t_wave * (r - s) * bell(1 + 150 / width_ms, 45 / width_ms)
    return np.vstack([limb_leads(leads[0], leads[1]), leads[2:]])


def synthetic_dataset(
    subjects=4, placements=3, window=300, seed=0, sinus=False, sites=DEFAULT_SITES, spread=0.25
):
    """Like a simulated set: each subject has every site at every placement."""
    rng = np.random.default_rng(seed)
    rows = []
    for k in range(subjects):
        turn, axis, width = rng.normal(0, spread), rng.normal(0, 0.08), rng.uniform(125, 155)
        for site in sites:
            for placement in range(placements):
                shift = turn + 0.15 * np.sin(2.4 * placement)
                name = f"made-up-{seed}-{k}"
                rows.append(_row(rng, name, site, placement, shift, axis, width, window, sinus))
    return Dataset(**{name: [row[name] for row in rows] for name in rows[0]})


def synthetic_patients(patients=20, beats=3, window=500, seed=1, sinus=True, spread=0.25):
    """Like an imported set: each subject has one origin, with a region and no site."""
    rng = np.random.default_rng(seed)
    left = [site for site in DEFAULT_SITES if ORIGINS[site].side == LVOT]
    right = [site for site in DEFAULT_SITES if site not in left]
    rows = []
    for k in range(patients):
        site = rng.choice(right if k % 3 else left)
        shape = rng.normal(0, spread), rng.normal(0, 0.08), rng.uniform(125, 155)
        for _ in range(beats):
            rows.append(_row(rng, f"p{seed}-{k}", site, 0, *shape, window, sinus) | {"site": ""})
    return Dataset(**{name: [row[name] for row in rows] for name in rows[0]}, kind="clinical")


def _row(rng, subject, site, placement, turn, axis, width, window, sinus):
    samples = LEAD_IN_MS + window
    transition, lead_i = SHAPES[site]
    width = round(width + rng.normal(0, 3))
    beat = made_up_beat(transition + turn, lead_i + axis, width, samples, rng.normal(1.8, 0.1))
    row = {
        "ecg": beat,
        "length": samples,
        "qrs": (LEAD_IN_MS, LEAD_IN_MS + width),
        "side": ORIGINS[site].side,
        "region": ORIGINS[site].region,
        "site": site,
        "subject": subject,
        "placement": placement,
    }
    if sinus:
        row["sinus"] = 0.6 * made_up_beat(3.3 + turn, 1.2 + axis, 90, samples, t_wave=0.25)
        row["sinus_qrs"] = (LEAD_IN_MS, LEAD_IN_MS + 90)
    return row
