"""The page of `locate`: that of `predict`, and on screen a heart to turn and the best match."""

from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import ndimage

from ectopy.deferred import plotly_offline
from ectopy.ecg.corrections import Correction
from ectopy.files import PathLike
from ectopy.locating.locator import Location, Locator
from ectopy.meshes.anatomy import Label
from ectopy.meshes.heart import Heart
from ectopy.meshes.solids import unit
from ectopy.ml.patches import credibility
from ectopy.report.chart import (
    COLOURS,
    LAO,
    PARTS,
    RAO,
    SCALE,
    VESSEL_COLOURS,
    WALL,
    Chart,
    OriginMap,
    chart_of,
    origin_map,
    views_figure,
)
from ectopy.report.page import INK, MUTED, inline, write_page
from ectopy.report.render import Surface, view
from ectopy.report.sheet import sheet_of
from ectopy.report.traces import Trace, twelve_lead_figure
from ectopy.ventricles import AHA_SEGMENTS

SIMULATED = "#d7301f"
_EYES = unit([eye for eye in product((-1.0, 0.0, 1.0), repeat=3) if any(eye[:2])])
_POOLS = {Label.LV_BLOOD: ("LV", (0.99, 0.93, 0.92)), Label.RV_BLOOD: ("RV", (0.9, 0.94, 0.99))}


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
        figure = _slices_figure(heart, held, sheet.origin.position_mm, location.radius_mm)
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
    deep = bool(origin.credibility[chart.part == WALL].min() > 0.4)  # so the wall is glass
    return {
        "points": columns(chart.points_mm),
        "parts": [
            (name, chart.triangles_of(k).T.tolist(), VESSEL_COLOURS.get(k))
            for k, name in enumerate(PARTS)
        ],
        "held": origin.credibility.astype(float).round(3).tolist(),
        "deep": deep,
        "scale": SCALE,
        "region": chart.region.tolist(),
        "regions": chart.regions.tolist(),
        "valves": dict(zip(chart.valves.tolist(), map(columns, chart.rings_mm), strict=True)),
        "position": columns(origin.position_mm),
        "eyes": [
            ("Origin", _best_eye(origin, deep).tolist()),
            ("RAO", RAO.tolist()),
            ("LAO", LAO.tolist()),
            ("Back", [0, 1, 0]),
            ("Base", chart.base.tolist()),
        ],
    }


def _best_eye(origin: OriginMap, through_wall: bool) -> np.ndarray:
    """The direction from which most red shows. Straight above an origin there may be a vessel."""
    chart = origin.chart
    parts = [k for k in range(len(PARTS)) if k != WALL or not through_wall]
    surface = Surface(chart.surface.points_mm, chart.triangles_of(*parts))

    def red_mm2(eye: np.ndarray) -> float:
        seen = view(surface, eye, 60)
        return (origin.credibility[seen.corners[:, 0]] < 0.5).sum() * seen.pixel_mm**2

    return max(_EYES, key=red_mm2)


@cache
def _plotly() -> Markup:
    return Markup(plotly_offline.get_plotlyjs())


def _slices_figure(
    heart: Heart, held: np.ndarray, position_mm: np.ndarray, radius_mm: float
) -> Figure:
    """Two cuts through the position, with the muscle's voxels coloured by credibility `held`."""
    anatomy, centre = heart.outline, heart.landmarks.centre_mm
    volume = np.zeros(anatomy.labels.shape, np.float32)
    volume[*anatomy.muscle.T] = held
    rightward, anterior, base = heart.landmarks.axes
    outward = np.cross(base, np.cross(position_mm - centre, base)) + 1e-3 * rightward
    outward *= -np.sign(outward @ rightward) / np.linalg.norm(outward)
    planes = {"Short axis, from the apex": (-rightward, anterior), "Long axis": (outward, base)}
    half = 0.5 * np.ptp(heart.muscle_mm @ heart.landmarks.axes.T, axis=0).max() + 12
    line, figure = np.linspace(-half, half, 300), Figure((8, 3.5))
    figure.subplots_adjust(0.01, 0.01, 0.84, 0.92, 0.05)
    for ax, (title, axes) in zip(figure.subplots(1, 2), planes.items(), strict=True):
        here = np.array(axes) @ (position_mm - centre)
        points = position_mm + (np.dstack(np.meshgrid(line, line)) - here) @ np.array(axes)
        at = np.moveaxis(anatomy.indices_at(points), -1, 0)
        _draw_cut(ax, anatomy.labels, volume, at, line)
        ax.plot(*here, "o", color=INK, markersize=5, markeredgecolor="white")
        ax.add_artist(Circle(tuple(here), radius_mm, fill=False, color=INK, linestyle="--"))
        ax.set_title(title, fontsize=10)
    bar = figure.colorbar(
        ScalarMappable(Normalize(0, 100), COLOURS), figure.add_axes((0.88, 0.15, 0.015, 0.65))
    )
    bar.set_ticks([0, 50, 90], labels=["likeliest", "50 %", "90 %"])
    bar.ax.invert_yaxis()
    return figure


def _draw_cut(
    ax: Axes, labels: np.ndarray, held: np.ndarray, at: np.ndarray, line: np.ndarray
) -> None:
    def cut(volume: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(ndimage.map_coordinates(volume, at, np.float32, 1), 1.5)

    picture = np.ones((*at.shape[1:], 3))
    for label, (name, tint) in _POOLS.items():
        pool = cut(labels == label) > 0.3
        picture[pool] = tint
        if pool.mean() > 0.01:
            row, column = np.unravel_index(
                ndimage.distance_transform_cdt(pool).argmax(), pool.shape
            )
            ax.text(line[column], line[row], name, ha="center", va="center", color=MUTED)
    muscle = cut(labels == Label.MUSCLE)
    wall = muscle > 0.42
    picture[wall] = COLOURS(cut(held)[wall] / muscle[wall])[:, :3]
    ax.imshow(picture, origin="lower", extent=(line[0], line[-1]) * 2, interpolation="hanning")
    ax.set_axis_off()
