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
# ring divided as by Tada (2005, 2007). The fascicles' division and the RV apex's share are assumed.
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
    OTHER: 100 * (1 - OUTFLOW_SHARE),  # for a training set that names no region there
}
_UNLISTED_OUTFLOW, _UNLISTED_ELSEWHERE = 8.0, 2.0  # a region of the user's own: about the mean

# Neighbouring regions whose beats a 12-lead ECG hardly tells apart.
ZONES = {
    "leftward RVOT": ("anteroseptal", "pulmonary-left", "pulmonary-anterior"),
    "rightward RVOT": ("posteroseptal", "free-wall", "pulmonary-right"),
    "aortic cusps": ("RCC", "LCC-RCC", "LCC", "NCC"),
    "AMC or summit": ("AMC", "summit"),
    "His or tricuspid ring": ("para-hisian", "tricuspid-septal", "tricuspid-lateral"),
    "RV apex or moderator band": ("rv-apex", "moderator-band"),
    "anterolateral LV": ("mitral-anterolateral", "papillary-anterolateral", "fascicle-anterior"),
    "inferior LV or crux": (
        *("mitral-posterior", "papillary-posteromedial", "fascicle-posterior", "crux"),
    ),
}
_ZONE_OF = {region: zone for zone, regions in ZONES.items() for region in regions}


def prevalences(regions: Sequence[str], sides: Sequence[str]) -> list[float]:
    """Each region's share of all patients. The outflow regions given stand for all of them."""
    outflow = np.array(sides) != OTHER
    inside = np.array([_OUTFLOW.get(name, _UNLISTED_OUTFLOW) for name in regions])
    outside = np.array([_ELSEWHERE.get(name, _UNLISTED_ELSEWHERE) for name in regions])
    return np.where(outflow, OUTFLOW_SHARE * inside / inside[outflow].sum(), outside / 100).tolist()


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
