"""Still pictures of where a beat starts."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import ndimage

from ectopy.meshes.anatomy import Label
from ectopy.meshes.heart import Heart
from ectopy.ml.prediction import Prediction
from ectopy.report.chart import AORTA, TRUNK, Chart, average_chart
from ectopy.report.page import INK, MUTED
from ectopy.report.render import HALO, View

# By credibility: the likeliest half of the probability is red, and the rest of nine tenths orange.
SCALE = [(0, "#7f0d24"), (0.5, "#d7301f"), (0.8, "#fdae4b"), (0.9, "#f7dfa0"), (0.93, "#dcd8d4")]
SCALE.append((1, SCALE[-1][1]))
COLOURS = LinearSegmentedColormap.from_list("credibility", SCALE, 1024)
VESSEL_COLOURS = {AORTA: "#e6c9c6", TRUNK: "#c2d3e8"}
CAPTION = "Red holds 50 % of the probability, and with yellow 90 %."
WALL_MM = 9.0  # an origin this far under what is seen is in that wall
_VALVES = {"mitral": "MV", "tricuspid": "TV", "aortic": "AoV", "pulmonary": "PV"}
_POOLS = {Label.LV_BLOOD: ("LV", (0.99, 0.93, 0.92)), Label.RV_BLOOD: ("RV", (0.9, 0.94, 0.99))}


@dataclass(frozen=True, eq=False)
class OriginMap:
    """An origin's probability on a heart's surface."""

    credibility: np.ndarray  # (n,) at the chart's points
    position_mm: np.ndarray  # (3,)
    own: Chart | None = None  # of the patient's heart

    @property
    def chart(self) -> Chart:
        """The patient's chart, or else the average heart's."""
        return self.own or average_chart()


def origin_map(found: Prediction, own: Chart | None = None) -> OriginMap | None:
    """The map of an answer, on the patient's `own` heart if given; None if it has no position."""
    if (posterior := found.posterior) is None:
        return None
    credibility = (own or average_chart()).credibility(posterior.points_mm, posterior.p)
    return OriginMap(credibility, np.array(found.position_mm), own)


def views_figure(origin: OriginMap, size: tuple[float, float] = (7.5, 2.6)) -> Figure:
    """The three views of `draw_views` in a figure of their own, of a `size` in inches."""
    figure = Figure(size)
    draw_views(figure, (0, 0, 1, 0.9), origin)
    return figure


def draw_views(
    figure: Figure, box: tuple[float, float, float, float], origin: OriginMap, points: float = 9
) -> None:
    """The heart in RAO, in LAO, and from where the origin shows best, with text of such `points`.

    The `box` is left, bottom, width and height, as shares of the figure; titles stand above it.
    """
    chart, (left, bottom, width, height) = origin.chart, box
    colours = COLOURS(origin.credibility)[:, :3]
    for part, colour in VESSEL_COLOURS.items():
        colours[chart.part == part] = to_rgb(colour)

    def red_shown(title: str) -> float:
        seen = chart.views[title]
        area = (origin.credibility[seen.corners[:, 0]] < 0.5).sum() * seen.pixel_mm**2
        return area * (0.6 if "cavity" in title else 1)  # a whole heart is easier to read

    rao, lao, *others = chart.views
    for k, title in enumerate((rao, lao, max(others, key=red_shown))):
        ax, seen = (
            figure.add_axes((left + k * width / 3, bottom, width / 3, height)),
            chart.views[title],
        )
        seen.draw(ax, seen.image(colours), relief=0.8)
        ax.set_title(title, fontsize=points, pad=2, y=1)
        ax.autoscale(False)
        _name_parts(ax, chart, seen, origin, points - 1, whole="cavity" not in title)
        style = "-" if seen.in_sight(origin.position_mm[None], WALL_MM)[0] else (0, (2, 1.2))
        ring = Circle(tuple(seen.project(origin.position_mm)[:2]), 4.5 / seen.pixel_mm, fill=False)
        ax.add_artist(ring).set(color=INK, linewidth=1.1, linestyle=style, path_effects=HALO)


def _name_parts(
    ax: Axes, chart: Chart, seen: View, origin: OriginMap, points: float, whole: bool
) -> None:
    """Name only what is in sight: each part in the middle of what shows of it, and the valves."""

    def name(text: str, x: float, y: float) -> None:
        ax.text(x, y, text, ha="center", va="center", size=points, color=INK, path_effects=HALO)

    front = seen.corners[:, 0]
    part, right = chart.part[front], chart.right[front]
    outer = (part == 0) & (origin.credibility[front] > 0.5)
    areas = {"Ao": part == AORTA, "PA": part == TRUNK, "RV": outer & right, "LV": outer & ~right}
    for text, pixels in areas.items():
        area = np.zeros_like(seen.seen)
        area[seen.seen] = pixels
        depth = ndimage.distance_transform_edt(np.pad(area[::4, ::4], 1))
        if 4 * depth.max() * seen.pixel_mm > 6:
            row, column = 4 * (np.array(np.unravel_index(depth.argmax(), depth.shape)) - 1)
            name(text, column, row)
    with_vessels = (part >= AORTA).any()
    for valve, ring in zip(chart.valves.tolist(), chart.rings_mm, strict=True):
        covered = with_vessels and valve in ("aortic", "pulmonary")
        if whole and not covered and seen.in_sight(ring, 6).mean() > 0.7:
            name(_VALVES[valve], *seen.project(ring.mean(axis=0))[:2])


def slices_figure(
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
