"""Pictures of a beat: activation maps, the torso with its electrodes, and body-surface maps."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from ectopy.ecg.leads import LEAD_IN_MS
from ectopy.meshes.heart import Heart
from ectopy.report.hearts import FRONT, LEFT, draw_torso, triangles_of
from ectopy.report.page import INK
from ectopy.report.render import Surface, View, base_eye, muscle_surface, view
from ectopy.sim.electrograms import BodySurface
from ectopy.sim.subject import Subject

ISOCHRONE_MS, MOST_ISOCHRONES = 10, 40


def activation_figure(
    heart: Heart, maps: Mapping[str, np.ndarray], label: str = "activation"
) -> Figure:
    """Maps of times, one a row, from three sides. Red is early, and grey is muscle without a time.

    Args:
        heart: The subject's.
        maps: (N,) ms at its nodes, by title. A site that is a title gets a star.
        label: What the times are, such as "repolarisation".
    """
    surface = muscle_surface(heart.outline)
    distance, nodes = KDTree(heart.grid.nodes_mm).query(surface.points_mm, k=6)
    weights = 1 / (distance + 0.3) ** 2
    eyes = {"front": FRONT, "left": LEFT, "base": base_eye(heart.landmarks)}
    views = {name: view(surface, eye, 560) for name, eye in eyes.items()}
    known = [times[np.isfinite(times)] for times in maps.values() if np.isfinite(times).any()]
    first = min((times.min() for times in known), default=0) // ISOCHRONE_MS * ISOCHRONE_MS
    last = max((np.percentile(times, 99.9) for times in known), default=0)
    step = ISOCHRONE_MS * max(np.ceil((last - first) / ISOCHRONE_MS / MOST_ISOCHRONES), 1)
    levels = np.arange(first, last + step + 1e-3, step)
    colours = colormaps["Spectral"].with_extremes(under="lightgrey")
    scale = ScalarMappable(BoundaryNorm(levels, 256), colours)
    figure = Figure((11, 3.3 * len(maps)), layout="constrained")
    rows = figure.subplots(len(maps), 3, squeeze=False)
    for axs, (site, times) in zip(rows, maps.items(), strict=True):
        total, share = (
            surface.smoothed(np.average(values[nodes], 1, weights))
            for values in (np.nan_to_num(times), np.isfinite(times))
        )
        at_points = (total / share.clip(1e-6)).clip(levels[0] + 1e-2, levels[-1] - 1e-2)
        at_points[share < 0.5] = -1e6
        for ax, (name, seen) in zip(axs, views.items(), strict=True):
            _draw_map(ax, seen, at_points, scale, levels)
            ax.set_title(f"{site}, from the {name}", fontsize=10, parse_math=False)
            if site in heart.sites and seen.in_sight(heart.sites[site][None], 8)[0]:
                ax.plot(*seen.project(heart.sites[site])[:2], "*", ms=13, mfc="white", mec="black")
    shrink = 0.9 / len(maps) ** 0.5
    figure.colorbar(scale, ax=rows, shrink=shrink, label=f"{label}, ms", ticks=levels[::2])
    return figure


def leads_figure(leads: Mapping[str, np.ndarray]) -> Figure:
    """Signals one above the other, each on its own scale.

    Args:
        leads: (50 + window,) mV at 1 kHz, by name, as in `Response.leads`.
    """
    figure = Figure((10, 0.6 + 1.1 * len(leads)), layout="constrained")
    panels = figure.subplots(len(leads), sharex=True, squeeze=False)[:, 0]
    for ax, (name, signal) in zip(panels, leads.items(), strict=True):
        ax.axhline(0, color="lightgrey", linewidth=0.8)
        ax.plot(np.arange(len(signal)) - LEAD_IN_MS, signal, color=INK, linewidth=1.2)
        ax.set_title(name, fontsize=10, weight="bold", loc="left", pad=2, parse_math=False)
        ax.set(ylabel="mV", xmargin=0)
        ax.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("ms")
    return figure


def _draw_map(
    ax: Axes, seen: View, values: np.ndarray, scale: ScalarMappable, levels: np.ndarray
) -> None:
    """Values at the surface's points in colour, with thin lines at the `levels`."""
    image = np.nan_to_num(seen.image(values))
    band = np.digitize(image, levels)
    lines = (band != np.roll(band, 1, axis=0)) | (band != np.roll(band, 1, axis=1))
    colours = np.asarray(scale.to_rgba(image))[..., :3]
    seen.draw(ax, colours * np.where(lines, 0.55, 1)[..., None], relief=0.7)


def torso_figure(subject: Subject) -> Figure:
    """The heart in its torso, with the standard electrodes; the small dots are other placements.

    Args:
        subject: From `build_subject`.
    """
    figure, walls = Figure((9, 4.6), layout="constrained"), muscle_surface(subject.heart.outline)
    draw_torso(figure.subplots(1, 2), subject.torso, subject.electrodes_mm, walls)
    return figure


def body_surface_figure(subject: Subject, maps: BodySurface, times_ms: list[int]) -> Figure:
    """The potentials on the front and the back, at the instants of `maps` nearest to `times_ms`."""
    skin = Surface(maps.points_mm, triangles_of(maps.quads))
    chosen = np.abs(maps.times_ms[:, None] - times_ms).argmin(axis=0)
    peak = np.abs(maps.potentials_mv[chosen]).max()
    scale = ScalarMappable(Normalize(-peak, peak), colormaps["RdBu_r"])
    levels = np.linspace(-peak, peak, 21)
    figure = Figure((1.9 * len(chosen) + 1.2, 5), layout="constrained")
    rows = figure.subplots(2, len(chosen), squeeze=False)
    standard = subject.electrodes_mm[3:9]
    eyes = {"front": (0.25, -1, 0), "back": (0, 1, 0)}
    for axs, (name, eye) in zip(rows, eyes.items(), strict=True):
        seen = view(skin, eye, 400)
        chest = seen.project(standard[seen.in_sight(standard, 20)])[:, :2]
        for ax, instant in zip(axs, chosen, strict=True):
            _draw_map(ax, seen, maps.potentials_mv[instant], scale, levels)
            ax.plot(*chest.T, "k.", ms=4)
            ax.set(xlim=(50, 350))
            ax.set_title(f"{name}, {maps.times_ms[instant]} ms", fontsize=10)
    figure.colorbar(scale, ax=rows, shrink=0.7, label="mV against Wilson's terminal")
    return figure
