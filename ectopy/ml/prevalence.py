"""How common each region of origin is among ablated patients, and the zones that regions form."""

from collections.abc import Mapping, Sequence

import numpy as np

from ectopy.origins import OTHER

OUTFLOW_SHARE = 0.77  # the mean of 0.69 (584 idiopathic PVCs) and 0.86 (Chang 2022, Table 1)

# Per cent of outflow origins: Zheng 2021, 420 patients. The NCC's is assumed.
_OUTFLOW = {
    "pulmonary-left": 21.0,
    "posteroseptal": 17.6,
    "anteroseptal": 14.3,
    "LCC": 10.7,
    "pulmonary-anterior": 10.0,
    "free-wall": 7.9,
    "pulmonary-right": 7.1,
    "AMC": 5.7,
    "LCC-RCC": 2.6,
    "RCC": 1.7,
    "summit": 1.4,
    "NCC": 0.3,
}
# Per cent of all origins: rounded means of those two cohorts and of single-site series, with each
# ring divided as by Tada (2005, 2007). The fascicles' division is assumed, as are the shares of
# the RV apex and of the plain walls.
_ELSEWHERE = {
    "mitral-anterolateral": 3.5,
    "tricuspid-septal": 3.3,
    "fascicle-posterior": 3.0,
    "papillary-posteromedial": 2.5,
    "para-hisian": 2.3,
    "fascicle-anterior": 2.0,
    "mitral-posterior": 1.5,
    "papillary-anterolateral": 1.5,
    "tricuspid-lateral": 1.2,
    "moderator-band": 0.8,
    "crux": 0.7,
    "rv-apex": 0.7,
    **dict.fromkeys(("lv-septum", "lv-anterior", "lv-lateral", "lv-inferior", "lv-apex"), 0.5),
    **dict.fromkeys(("rv-septum", "rv-free-wall"), 0.7),
}
_UNLISTED = 4.0  # a region of the user's own: about the mean

# Neighbouring regions whose beats a 12-lead ECG hardly tells apart.
ZONES = {
    "leftward RVOT": ("anteroseptal", "pulmonary-left", "pulmonary-anterior"),
    "rightward RVOT": ("posteroseptal", "free-wall", "pulmonary-right"),
    "aortic cusps": ("RCC", "LCC-RCC", "LCC", "NCC"),
    "AMC or summit": ("AMC", "summit"),
    "His or tricuspid ring": ("para-hisian", "tricuspid-septal", "tricuspid-lateral"),
    "RV apex or moderator band": ("rv-apex", "moderator-band"),
    "RV free wall": ("rv-free-wall",),
    "septum": ("lv-septum", "rv-septum"),
    "LV apex": ("lv-apex",),
    "anterolateral LV": (
        *("mitral-anterolateral", "papillary-anterolateral", "fascicle-anterior"),
        *("lv-anterior", "lv-lateral"),
    ),
    "inferior LV or crux": (
        *("mitral-posterior", "papillary-posteromedial", "fascicle-posterior"),
        *("lv-inferior", "crux"),
    ),
}
_ZONE_OF = {region: zone for zone, regions in ZONES.items() for region in regions}


def prevalences(regions: Sequence[str], sides: Sequence[str]) -> np.ndarray:
    """The prior of each region: its published share of its side, with the outflow sides even.

    The regions given stand for all of their side.
    """
    side = np.array(sides)
    shares = np.array([_OUTFLOW.get(name) or _ELSEWHERE.get(name, _UNLISTED) for name in regions])
    totals = np.array([shares[side == own].sum() for own in side])
    prior = shares / totals * np.where(side == OTHER, 1 - OUTFLOW_SHARE, OUTFLOW_SHARE / 2)
    return prior / prior.sum()


def zone_of(region: str) -> str:
    """The zone of a region; an unlisted one is its own."""
    return _ZONE_OF.get(region, region)


def by_zone(regions: Mapping[str, float]) -> dict[str, float]:
    """Regions' probabilities summed by zone, the likeliest first."""
    zones: dict[str, float] = {}
    for region, p in regions.items():
        zone = zone_of(region)
        zones[zone] = zones.get(zone, 0) + p
    return dict(sorted(zones.items(), key=lambda entry: -entry[1]))
