"""The page of `locate`: a heart to turn, coloured by belief, and the best simulated QRS."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from ectopy.deferred import plotly_offline
from ectopy.files import PathLike
from ectopy.locating.belief import credibility
from ectopy.locating.location import Evidence, Location
from ectopy.meshes.anatomy import Label
from ectopy.meshes.solids import unit
from ectopy.report.chart import PARTS, Chart, chart_of
from ectopy.report.hearts import FRONT
from ectopy.report.located import BELIEF, SCALE, slices_figure, views_figure, worth_naming
from ectopy.report.page import INK, inline, render, write_page
from ectopy.report.traces import Trace, twelve_lead_figure

BENEATH = 30  # voxels under a point of the surface, of which it shows the likeliest
SIMULATED = "#d7301f"


def write_location_page(location: Location, path: PathLike, force: bool = False) -> None:
    """Write one self-contained HTML page for a location that has a position."""
    evidence = location.evidence
    assert evidence is not None and location.radius_mm is not None
    heart, position = evidence.heart, np.array(location.position_mm)
    views = location_figure(location)
    slices = slices_figure(heart, credibility(evidence.belief), position, location.radius_mm)
    html = render(
        "locate.html",
        f"Origin of the ectopic beat: {Path(location.file).name}",
        answer=location.as_dict(),
        beats=evidence.beats,
        scarred=bool((heart.outline.labels == Label.SCAR).any()),
        match_mm=np.linalg.norm(heart.muscle_mm[evidence.match.voxel] - position),
        views=inline(views, "The heart from three sides, coloured by belief", "png"),
        slices=inline(slices, "Two cuts through the origin", "png"),
        overlay=_overlay(evidence),
        scene=_scene(*_charted(evidence), location),
        library=_plotly(),
    )
    write_page(path, html, force)


def location_figure(location: Location) -> Figure:
    """The heart from three sides, coloured by belief."""
    assert location.evidence is not None
    chart, held = _charted(location.evidence)
    return views_figure(
        chart, BELIEF(held)[:, :3], location.regions, np.array(location.position_mm)
    )


def _charted(evidence: Evidence) -> tuple[Chart, np.ndarray]:
    """The heart's chart, and the (n,) credibility at its points."""
    if "chart" not in evidence.shared:
        chart, voxels = chart_of(evidence.heart), KDTree(evidence.heart.muscle_mm)
        evidence.shared["chart"] = chart, voxels.query(chart.points_mm, BENEATH)[1]
    chart, beneath = evidence.shared["chart"]
    return chart, chart.surface.smoothed(credibility(evidence.belief)[beneath].min(axis=1), 1)


def _overlay(evidence: Evidence) -> Markup:
    traces = [
        Trace(evidence.qrs, INK, "this recording"),
        Trace(evidence.match.qrs, SIMULATED, "the best simulated beat"),
    ]
    return inline(twelve_lead_figure(traces, size=(10, 4)), "The best simulated QRS")


def _scene(chart: Chart, held: np.ndarray, location: Location) -> dict[str, Any]:
    """What the page's script draws."""

    def columns(points: np.ndarray) -> list[list[float]]:
        return np.round(points.T.astype(float), 1).tolist()

    part = np.median(chart.part[chart.triangles], axis=1)
    position, likely = np.array(location.position_mm), worth_naming(chart, location.regions)
    return {
        "points": columns(chart.points_mm),
        "parts": [(name, chart.triangles[part == k].T.tolist()) for k, name in enumerate(PARTS)],
        "held": held.round(3).tolist(),
        "scale": SCALE,
        "region": chart.region.tolist(),
        "regions": [
            {"name": name, "at": columns(site), "likely": name in likely}
            for name, site in zip(chart.regions.tolist(), chart.sites_mm, strict=True)
        ],
        "valves": dict(zip(chart.valves.tolist(), map(columns, chart.rings_mm), strict=True)),
        "position": columns(position),
        "eyes": [
            ("Origin", unit(position - chart.points_mm.mean(axis=0)).tolist()),
            ("Front", unit(FRONT).tolist()),
            ("Left", [1, 0, 0]),
            ("Back", [0, 1, 0]),
            ("Base", chart.base.tolist()),
        ],
    }


@cache
def _plotly() -> Markup:
    return Markup(plotly_offline.get_plotlyjs())
