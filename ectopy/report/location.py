"""The page of `locate`: that of `predict`, and on screen a heart to turn and the best match."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from ectopy.deferred import plotly_offline
from ectopy.ecg.beats.correct import Correction
from ectopy.files import PathLike
from ectopy.locating.locator import Location, Locator
from ectopy.meshes.anatomy import Label
from ectopy.meshes.solids import unit
from ectopy.ml.patches import credibility
from ectopy.report.chart import LAO, PARTS, RAO, WALL, Chart, chart_of
from ectopy.report.located import (
    SCALE,
    VESSEL_COLOURS,
    OriginMap,
    origin_map,
    slices_figure,
    views_figure,
)
from ectopy.report.page import INK, inline, write_page
from ectopy.report.sheet import sheet_of
from ectopy.report.traces import Trace, twelve_lead_figure
from ectopy.ventricles import AHA_SEGMENTS

SIMULATED = "#d7301f"


def write_location_page(
    location: Location, path: PathLike, force: bool = False, correction: Correction | None = None
) -> None:
    """Write one self-contained HTML page for a location that has a position."""
    sheet, answer = sheet_of(location, correction, _own_chart(location.locator)), location.main
    assert sheet.origin and answer.match is not None
    traces = [
        Trace(answer.qrs_mv, INK, "this recording"),
        Trace(answer.match, SIMULATED, "the most alike simulated beat"),
    ]
    slices, scarred = None, False
    if location.given:
        heart = location.heart
        held = credibility(location.posterior.at(heart.muscle_mm))
        figure = slices_figure(heart, held, sheet.origin.position_mm, location.radius_mm)
        slices = inline(figure, "Two cuts through the origin", "png")
        scarred = bool((heart.outline.labels == Label.SCAR).any())
    html = sheet.page(
        "location.html",
        location=location,
        segment=location.segment and AHA_SEGMENTS[location.segment - 1],
        scarred=scarred,
        slices=slices,
        overlay=inline(twelve_lead_figure(traces, size=(10, 4)), "The most alike simulated QRS"),
        scene=_scene(sheet.origin),
        library=_plotly(),
    )
    write_page(path, html, force)


def location_figure(location: Location) -> Figure:
    """The heart from three sides, coloured by the origin's probability."""
    origin = origin_map(location, _own_chart(location.locator))
    assert origin is not None
    return views_figure(origin, (10, 3.5))


@lru_cache(maxsize=1)
def _own_chart(locator: Locator) -> Chart | None:
    return chart_of(locator.heart) if locator.given else None


def _scene(origin: OriginMap) -> dict[str, Any]:
    """What the page's script draws."""

    def columns(points: np.ndarray) -> list[list[float]]:
        return np.round(points.T.astype(float), 1).tolist()

    chart = origin.chart
    return {
        "points": columns(chart.points_mm),
        "parts": [
            (name, chart.triangles_of(k).T.tolist(), VESSEL_COLOURS.get(k))
            for k, name in enumerate(PARTS)
        ],
        "held": origin.credibility.astype(float).round(3).tolist(),
        "deep": bool(origin.credibility[chart.part == WALL].min() > 0.4),  # so the wall is glass
        "scale": SCALE,
        "region": chart.region.tolist(),
        "regions": chart.regions.tolist(),
        "valves": dict(zip(chart.valves.tolist(), map(columns, chart.rings_mm), strict=True)),
        "position": columns(origin.position_mm),
        "eyes": [
            ("Origin", unit(origin.position_mm - chart.points_mm.mean(axis=0)).tolist()),
            ("RAO", RAO.tolist()),
            ("LAO", LAO.tolist()),
            ("Back", [0, 1, 0]),
            ("Base", chart.base.tolist()),
        ],
    }


@cache
def _plotly() -> Markup:
    return Markup(plotly_offline.get_plotlyjs())
