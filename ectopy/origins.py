"""The names of the sites of origin, with their sides and regions.

The outflow tracts' follow Doste 2022, Figure 4. Each of the others is a region of its own.
"""

import re
from typing import NamedTuple

LVOT, RVOT, OTHER = "LVOT", "RVOT", "other"


class Origin(NamedTuple):
    """The labels that a site gives to its beats."""

    side: str
    region: str


OUTFLOW_SITES = {
    "rcc": Origin(LVOT, "RCC"),
    "rcc-commissure": Origin(LVOT, "RCC"),
    "commissure": Origin(LVOT, "LCC-RCC"),
    "lcc-commissure": Origin(LVOT, "LCC"),
    "lcc": Origin(LVOT, "LCC"),
    "amc": Origin(LVOT, "AMC"),
    "summit": Origin(LVOT, "summit"),
    "anteroseptal-1": Origin(RVOT, "anteroseptal"),
    "anteroseptal-2": Origin(RVOT, "anteroseptal"),
    "posteroseptal-1": Origin(RVOT, "posteroseptal"),
    "posteroseptal-2": Origin(RVOT, "posteroseptal"),
    "free-wall": Origin(RVOT, "free-wall"),
    "ncc": Origin(LVOT, "NCC"),
    "pulmonary-left": Origin(RVOT, "pulmonary-left"),
    "pulmonary-anterior": Origin(RVOT, "pulmonary-anterior"),
    "pulmonary-right": Origin(RVOT, "pulmonary-right"),
}
FASCICLES = ("fascicle-anterior", "fascicle-posterior")  # whose beats start in the Purkinje network
OTHER_SITES = (
    *("para-hisian", "tricuspid-septal", "tricuspid-lateral"),
    *("mitral-anterolateral", "mitral-posterior"),
    *("papillary-anterolateral", "papillary-posteromedial"),
    *FASCICLES,
    *("moderator-band", "rv-apex", "crux"),
)
ORIGINS = OUTFLOW_SITES | {name: Origin(OTHER, name) for name in OTHER_SITES}
DEFAULT_SITES = tuple(ORIGINS)[:12]
REGION_SIDES = {origin.region: origin.side for origin in ORIGINS.values()}
FOCUS_NAME = re.compile(r"focus-([0-9]{4})")  # of the foci that are spread through a heart
