"""A schematic of the outflow tracts from above, with each site's pace-map correlation."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ectopy.origins import LVOT, RVOT
from ectopy.report.page import INK, MUTED, SIDE_COLOURS, new_figure

# Points are complex numbers, in aortic radii: real to the patient's left, imaginary to the back.
_AORTA, _RVOT, _RVOT_RADIUS = 0j, 0.75 - 3.15j, 1.25


def _at(centre: complex, radius: float, degrees: float) -> complex:
    return centre + radius * np.exp(1j * np.radians(degrees))


# Site -> where it lies, and where its name stands relative to that.
_SITES = {
    "ncc": (_at(_AORTA, 1, 115), 0.42j),
    "rcc": (_at(_AORTA, 1, 205), -0.35),
    "rcc-commissure": (_at(_AORTA, 1, 243), -0.35 - 0.05j),
    "commissure": (_at(_AORTA, 1, 281), -0.05 - 0.42j),
    "lcc-commissure": (_at(_AORTA, 1, 319), 0.35 - 0.12j),
    "lcc": (_at(_AORTA, 1, 357), 0.35),
    "amc": (_at(_AORTA, 1.25, 42), 0.35 + 0.1j),
    "summit": (2.75 - 0.3j, 0.35),
    "posteroseptal-2": (_at(_RVOT, _RVOT_RADIUS, 145), -0.35),
    "posteroseptal-1": (_at(_RVOT, _RVOT_RADIUS, 112), -0.35 + 0.1j),
    "anteroseptal-2": (_at(_RVOT, _RVOT_RADIUS, 55), 0.35),
    "anteroseptal-1": (_at(_RVOT, _RVOT_RADIUS, 20), 0.35),
    "free-wall": (_at(_RVOT, _RVOT_RADIUS, 235), -0.35),
    "pulmonary-left": (_at(_RVOT, 0.6, 80), 0),
    "pulmonary-right": (_at(_RVOT, 0.6, 200), 0),
    "pulmonary-anterior": (_at(_RVOT, 0.6, 320), 0),
}


def pace_map_figure(correlations: Mapping[str, float]) -> Figure:
    """Sites with no fixed place, such as a user's own, are left out."""
    figure = new_figure(6.4, 5.2)
    axes = figure.subplots()
    axes.set(xlim=(-3.6, 4.4), ylim=(-5.1, 2.9), aspect="equal")
    axes.axis("off")
    _valves(axes)
    drawn = {site: r for site, r in correlations.items() if site in _SITES}
    best = max(drawn.values(), default=1)
    scale = Normalize(min([best - 0.2, *drawn.values()]), best)
    for site, r in drawn.items():
        _site(axes, site, r, float(scale(r)), r == best)
    colours = ScalarMappable(scale, "viridis")
    figure.colorbar(colours, ax=axes, shrink=0.55, label="12-lead correlation")
    return figure


def _valves(axes: Axes) -> None:
    rings = (
        (-2.3 + 1.3j, 1.15, "#98a2b3", "tricuspid", 0),
        (2.0 + 1.55j, 1.2, "#98a2b3", "mitral", 0.2j),
        (_AORTA, 1, SIDE_COLOURS[LVOT], "aortic root", 0.2j),
        (_RVOT, _RVOT_RADIUS, SIDE_COLOURS[RVOT], "RVOT, with the pulmonary cusps inside", -1.55j),
    )
    for centre, radius, colour, name, shift in rings:
        axes.add_patch(Circle(_xy(centre), radius, facecolor=colour + "14", edgecolor=colour, lw=2))
        axes.text(*_xy(centre + shift), name, color=colour, ha="center", va="center", size=9)
    axes.text(-3.6, -5.1, "From above. Front: down.\nPatient's left: right.", size=8, color=MUTED)


def _site(axes: Axes, site: str, r: float, level: float, best: bool) -> None:
    place, shift = _SITES[site]
    face, edge = colormaps["viridis"](level), INK if best else "white"
    axes.add_patch(Circle(_xy(place), 0.29, facecolor=face, edgecolor=edge, lw=1.6, zorder=3))
    ink = INK if level > 0.6 else "white"
    axes.text(*_xy(place), f"{r:.2f}", color=ink, ha="center", va="center", size=7, zorder=4)
    name = site if shift else site.removeprefix("pulmonary-")
    shift = complex(shift or -0.42j)
    align = "center" if abs(shift.real) < 0.1 else "left" if shift.real > 0 else "right"
    weight = "bold" if best else "normal"
    axes.text(*_xy(place + shift), name, ha=align, va="center", size=8, weight=weight)


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag
