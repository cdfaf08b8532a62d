"""Still pictures of where a beat starts."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import ndimage

from ectopy.meshes.anatomy import Label
from ectopy.meshes.heart import Heart
from ectopy.report.chart import Chart, average_chart
from ectopy.report.hearts import HALO
from ectopy.report.page import INK, MUTED
from ectopy.report.render import View

WALL = "#dcd8d4"
# By credibility: the likeliest half of the belief is red, and the rest of its nine tenths orange.
SCALE = [(0, "#7f0d24"), (0.5, "#d7301f"), (0.9, "#fdae4b"), (0.98, "#f7e8b0"), (1, WALL)]
BELIEF = LinearSegmentedColormap.from_list("belief", SCALE, 1024)
NAMED, LEAST_NAMED = 3, 0.05  # of the likeliest regions
_POOLS = {Label.LV_BLOOD: ("LV", (0.99, 0.93, 0.92)), Label.RV_BLOOD: ("RV", (0.9, 0.94, 0.99))}


def worth_naming(chart: Chart, regions: Mapping[str, float]) -> list[str]:
    """The first few of ranked regions, as far as they are likely and on the chart."""
    likely = [name for name, p in regions.items() if p >= LEAST_NAMED and name in chart.regions]
    return likely[:NAMED]


def views_figure(
    chart: Chart,
    colours: np.ndarray,
    regions: Mapping[str, float],
    position_mm: np.ndarray | None = None,
) -> Figure:
    """The chart from three sides in `colours` (n, 3), with its likeliest regions named."""
    figure = Figure((10, 3.5))
    figure.subplots_adjust(0.01, 0.01, 0.99, 0.92, 0.12)
    for ax, (title, seen) in zip(figure.subplots(1, 3), chart.views.items(), strict=True):
        seen.draw(ax, seen.image(colours), relief=0.8)
        ax.set_title(title, fontsize=10)
        ax.autoscale(False)
        _draw_valves(ax, chart, seen)
        _name_regions(ax, chart, seen, worth_naming(chart, regions))
        if position_mm is not None:
            fill = INK if seen.in_sight(position_mm[None], 10)[0] else "white"
            ax.plot(*seen.project(position_mm)[:2], "o", color=INK, markerfacecolor=fill, ms=6)
    return figure


def _draw_valves(ax: Axes, chart: Chart, seen: View) -> None:
    for name, ring in zip(chart.valves, chart.rings_mm, strict=True):
        visible = seen.in_sight(ring, 8)
        ax.plot(*np.where(visible, seen.project(ring).T[:2], np.nan), color=MUTED, linewidth=0.8)
        if visible.mean() > 0.5:
            x, y, _ = seen.project(ring.mean(axis=0))
            ax.text(x, y, name, ha="center", va="center", size=7, color=MUTED, path_effects=HALO)


def _name_regions(ax: Axes, chart: Chart, seen: View, names: list[str]) -> None:
    sites = chart.sites_mm[[chart.regions.tolist().index(name) for name in names]]
    pixels, side = seen.project(sites)[:, :2], len(seen.seen)
    shown = [k for k in np.argsort(-pixels[:, 1]) if seen.in_sight(sites[[k]], 14)[0]]
    row = 1.04 * side
    for k in shown:
        row, right = min(row - 0.07 * side, pixels[k, 1] + 0.15 * side), pixels[k, 0] > side / 2
        line = {"arrowstyle": "-", "color": INK, "lw": 0.6, "shrinkB": 0}
        label = ax.annotate(names[k], pixels[k], (side * right, row), arrowprops=line)
        label.set(ha="right" if right else "left", va="center", size=8, path_effects=HALO)


def origins_figure(origins: Mapping[str, float]) -> Figure:
    """The average heart, with each region coloured by its probability."""
    chart = average_chart()
    colours = LinearSegmentedColormap.from_list("p", [colour for _, colour in SCALE[::-1]])
    scale = ScalarMappable(PowerNorm(0.6, 0, max(0.5, *origins.values())), colours)
    p = np.array([origins.get(name, 0.0) for name in chart.regions])[chart.region]
    figure = views_figure(chart, scale.to_rgba(chart.surface.smoothed(p, 1))[:, :3], origins)
    figure.subplots_adjust(right=0.9)
    figure.colorbar(scale, figure.add_axes((0.925, 0.15, 0.012, 0.65)), label="Probability")
    return figure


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
        ScalarMappable(Normalize(0, 100), BELIEF), figure.add_axes((0.88, 0.15, 0.015, 0.65))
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
    picture[wall] = BELIEF(cut(held)[wall] / muscle[wall])[:, :3]
    ax.imshow(picture, origin="lower", extent=(line[0], line[-1]) * 2, interpolation="hanning")
    ax.set_axis_off()
