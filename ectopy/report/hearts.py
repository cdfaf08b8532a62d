"""Pictures of a heart and of its torso."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.heart import Heart
from ectopy.meshes.landmarks import Landmarks
from ectopy.meshes.readers.electrodes import NAMES
from ectopy.meshes.torso import Organ, Torso
from ectopy.meshes.voxels import WALL, any_of
from ectopy.origins import DEFAULT_SITES, ORIGINS
from ectopy.report.page import INK, SIDE_COLOURS
from ectopy.report.render import HALO, Surface, View, base_eye, smooth_surface, view

_EYES = {"front": (0, -1, 0.08), "left": (1, -0.35, 0.08)}
_NAMED = {"front": "RA LA LL V1 V2 V3 V4", "left": "LA LL V4 V5 V6"}
_COLOURS = {
    Organ.CHEST: "#f3e9e0",
    Organ.MYOCARDIUM: "#b98a78",
    Organ.BLOOD: "#e58f86",
    Organ.LUNG: "#c3daf0",
    Organ.LIVER: "#a9b58c",
    Organ.BONE: "#b5b5b5",
    Organ.FAT: "#f7e3b5",
    Organ.SKELETAL_MUSCLE: "#e6cdc2",
    Organ.SCAR: "#6d6a75",
}


def triangles_of(quads: np.ndarray) -> np.ndarray:
    """(2 m, 3) the halves of quadrilaterals (m, 4)."""
    return np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])


def draw_body(figure: SubFigure, torso: Torso, electrodes_mm: np.ndarray, walls: Surface) -> None:
    """The torso from the front and the left, and a slice through the heart."""
    *views, across = figure.subplots(1, 3)
    draw_torso(views, torso, electrodes_mm, walls)
    _draw_slice(across, torso, electrodes_mm, walls.points_mm[:, 2].mean())


def draw_torso(
    axs: Sequence[Axes], torso: Torso, electrodes_mm: np.ndarray, walls: Surface
) -> None:
    """The heart's `walls` within the skin, from the front and the left."""
    points, quads = torso.skin_mesh()
    skin = Surface(points, triangles_of(quads))
    for ax, (name, eye) in zip(axs, _EYES.items(), strict=True):
        outer, inner = view(skin, eye, 500), view(walls, eye, 300)
        outer.draw(ax, np.array(to_rgb(_COLOURS[Organ.CHEST])), relief=0.45)
        inner.draw(ax, np.array(to_rgb("#d98c7c")))
        left, low, _ = (inner.corner_mm - outer.corner_mm) / outer.pixel_mm
        size = len(inner.seen) * inner.pixel_mm / outer.pixel_mm
        ax.images[-1].set_extent((left, left + size, low, low + size))
        ax.set(xlim=(0, len(outer.seen)), ylim=(0, len(outer.seen)))
        _draw_electrodes(ax, outer, electrodes_mm, _NAMED[name])
        ax.set_title(f"From the {name}", fontsize=10)


def _draw_electrodes(ax: Axes, seen: View, electrodes_mm: np.ndarray, named: str) -> None:
    pixels, in_sight = seen.project(electrodes_mm)[:, :2], seen.in_sight(electrodes_mm, 45)
    x, y = pixels[in_sight].T
    ax.scatter(x, y, s=3, c="#555555", linewidths=0)
    for name, (x, y), shown in zip(NAMES, pixels, in_sight, strict=False):
        if shown or name in named:
            _mark(ax, x, y, name if name in named else "")


def _mark(ax: Axes, x: float, y: float, name: str) -> None:
    ax.plot(x, y, "o", ms=5, mfc="#111111", mec="white")
    label = ax.annotate(name, (x, y), (0, 6), textcoords="offset points")
    label.set(ha="center", size=8, path_effects=HALO)


def _draw_slice(ax: Axes, torso: Torso, electrodes_mm: np.ndarray, z_mm: float) -> None:
    low, high = torso.bounds_mm[:, :2] + np.array([[-10], [10]])
    lines = np.arange(low[0], high[0]), np.arange(low[1], high[1]), np.array([z_mm])
    organs, inside = torso.organs(*lines)[..., 0].T, torso.inside(*lines)[..., 0].T
    palette = np.array([to_rgb(_COLOURS[organ]) for organ in Organ])
    ax.imshow(np.dstack([palette[organs], inside]), extent=(low[0], high[0], high[1], low[1]))
    for name, (x, y, _) in zip(NAMES[3:], electrodes_mm[3:], strict=False):
        _mark(ax, x, y, name)
    present = [Organ(k) for k in np.unique(organs[inside])]
    keys = [Patch(color=_COLOURS[k], label=k.name.lower().replace("_", " ")) for k in present]
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        frameon=False,
        fontsize=8,
    )
    ax.set_title("Axial, through the heart", fontsize=10, pad=12)
    ax.set_axis_off()


FRONT = np.array([0.1, -1.0, 0.15])
LEFT = np.array([1.0, 0.1, 0.3])
_PARTS = {
    Label.MUSCLE: ("muscle", "#b98a78"),
    Label.LV_BLOOD: ("LV blood", "#f6c9c0"),
    Label.RV_BLOOD: ("RV blood", "#c3daf0"),
    Label.LEFT_ATRIUM: ("left atrium", "#f7e3b5"),
    Label.RIGHT_ATRIUM: ("right atrium", "#cfe8d5"),
    Label.AORTA: ("aorta", "#e58f86"),
    Label.PULMONARY_ARTERY: ("pulmonary artery", "#86add6"),
    Label.FIBROUS: ("fibrous", "#d9d4c3"),
    Label.SCAR: ("scar", "#6d6a75"),
}
_BORDER_ZONE = ("border zone", "#d9b44a")
_EPICARDIUM, _LV_LINING, _RV_LINING = "#e3b7a3", "#fbdcd2", "#d3e3f5"


def draw_walls(ax: Axes, anatomy: Anatomy, surface: Surface, eye: ArrayLike) -> View:
    """The walls from the direction `eye`, with each ventricle's lining tinted."""
    colours = np.tile(to_rgb(_EPICARDIUM), (len(surface.points_mm), 1))
    voxels = anatomy.indices_at(surface.points_mm)
    for blood, tint in ((Label.LV_BLOOD, _LV_LINING), (Label.RV_BLOOD, _RV_LINING)):
        share = ndimage.gaussian_filter((anatomy.labels == blood).astype(np.float32), 0.7)
        lining = np.interp(ndimage.map_coordinates(share, voxels.T, order=1), (0.18, 0.4), (0, 1))
        colours += lining[:, None] * (to_rgb(tint) - colours)
    if anatomy.border_zone is not None or Label.SCAR in anatomy.labels:
        labels = _with_border_zone(anatomy)
        for label, (_, tint) in ((len(Label), _BORDER_ZONE), (Label.SCAR, _PARTS[Label.SCAR])):
            share = ndimage.gaussian_filter(np.float32(labels == label), 0.7)
            tinted = np.interp(
                ndimage.map_coordinates(share, voxels.T, order=1), (0.1, 0.3), (0, 1)
            )
            colours += tinted[:, None] * (to_rgb(tint) - colours)
    seen = view(surface, eye)
    seen.draw(ax, seen.image(colours))
    return seen


def draw_sites(ax: Axes, seen: View, sites: Mapping[str, np.ndarray], named: bool = True) -> None:
    """Mark the sites; those behind a wall are hollow. Names stand in a column on either side."""
    names, positions = list(sites), np.array(list(sites.values()))
    pixels, side = seen.project(positions)[:, :2], len(seen.seen)
    colours = [SIDE_COLOURS.get(ORIGINS[n].side, INK) if n in ORIGINS else INK for n in names]
    fills = np.where(seen.in_sight(positions, 6), colours, "white")
    ax.scatter(
        pixels[:, 0], pixels[:, 1], s=34, c=fills, edgecolors=colours, linewidths=1.3, zorder=3
    )
    if not named:
        return
    for column, x in zip(np.array_split(np.argsort(pixels[:, 0]), 2), (0, side), strict=True):
        if not len(column):
            continue
        steps = np.arange(len(column)) - (len(column) - 1) / 2
        rows = pixels[column, 1].mean() + steps * side * min(0.075, 0.9 / len(column))
        rows -= max(rows.max() - 0.97 * side, 0)
        anchors = np.column_stack([np.full(len(rows), x), rows])
        # The shortest set of leader lines has no two that cross.
        _, chosen = linear_sum_assignment(cdist(pixels[column], anchors))
        for index, anchor in zip(column, anchors[chosen], strict=True):
            line = {"arrowstyle": "-", "color": colours[index], "lw": 0.6, "relpos": (x == 0, 0.5)}
            label = ax.annotate(names[index], pixels[index], anchor, arrowprops=line, va="center")
            label.set(ha="left" if x else "right", color=colours[index], size=9, parse_math=False)
    ax.set_xlim(-0.3 * side, 1.3 * side)


def draw_valves(ax: Axes, seen: View, landmarks: Landmarks) -> None:
    """Name the four openings."""
    for name, valve in landmarks.valves.items():
        x, y, _ = seen.project(valve.centre_mm)
        ax.text(
            x, y, f"{name[0].upper()}V", ha="center", va="center", fontsize=8, path_effects=HALO
        )


def draw_slice(ax: Axes, anatomy: Anatomy, centre_mm: np.ndarray, axes: ArrayLike) -> None:
    """A slice 170 mm across through `centre_mm`, whose `axes` (2, 3) run rightward and upward."""
    line = np.linspace(-85, 85, 510)
    points = centre_mm + np.dstack(np.meshgrid(line, line)) @ np.asarray(axes, float)
    voxels = np.moveaxis(anatomy.indices_at(points), -1, 0)
    labels = ndimage.map_coordinates(_with_border_zone(anatomy), voxels, order=0)
    colours = ["white", *(colour for _, colour in (*_PARTS.values(), _BORDER_ZONE))]
    blur = 1.5 * anatomy.resolution_mm  # half a voxel, in pixels
    shares = [ndimage.gaussian_filter(np.float32(labels == k), blur) for k in range(len(colours))]
    palette = np.array([to_rgb(colour) for colour in colours])
    ax.imshow(palette[np.argmax(shares, axis=0)], origin="lower", interpolation="hanning")
    ax.set_axis_off()


def _with_border_zone(anatomy: Anatomy) -> np.ndarray:
    """The labels, and one after the last for the border zone."""
    labels = anatomy.labels.copy()
    if anatomy.border_zone is not None:
        labels[*anatomy.muscle[anatomy.border_zone].T] = len(Label)
    return labels


def draw_slices(axs: Sequence[Axes], anatomy: Anatomy, landmarks: Landmarks) -> None:
    """Three slices: across the aortic valve, along the long axis, and across the ventricles."""
    rightward, anterior, base = landmarks.axes
    centre, aortic = landmarks.centre_mm, landmarks.valves["aortic"].centre_mm
    mitral = landmarks.valves["mitral"].centre_mm
    planes = {
        "Axial, at the aortic valve": ([*centre[:2], aortic[2]], [(1, 0, 0), (0, -1, 0)]),
        "Four chambers": (centre + (mitral - centre) @ anterior * anterior, [-rightward, base]),
        "Short axis": (centre - 10 * base, [-rightward, anterior]),
    }
    for ax, (title, (middle, axes)) in zip(axs, planes.items(), strict=True):
        draw_slice(ax, anatomy, np.array(middle), axes)
        ax.set_title(title, fontsize=10)


def draw_fibres(ax: Axes, heart: Heart, seen: View) -> None:
    """Strokes along the fibres at the surface, coloured by their angle to the short axis."""
    nearest = KDTree(heart.grid.centres_mm).query(seen.surface.points_mm)[1]
    fibres = heart.fibres[nearest][seen.corners[:, 0]]
    flow = np.zeros((*seen.seen.shape, 2))
    flow[seen.seen] = fibres @ seen.axes[:2].T
    random = np.random.default_rng(0)
    seeds = random.choice(len(fibres), min(2200, len(fibres)), replace=False)
    strokes = _strokes(np.argwhere(seen.seen)[seeds, ::-1], flow, seen.heights())
    steepness = np.arcsin(np.abs(fibres[seeds] @ heart.landmarks.axes[2]).clip(0, 1))
    lines = LineCollection(
        list(strokes), array=np.degrees(steepness), cmap=colormaps["viridis"], linewidths=0.6
    )
    lines.set_clim(0, 90)
    ax.add_collection(lines, autolim=False)
    bar = ax.figure.colorbar(lines, ax=ax, shrink=0.6, ticks=[0, 45, 90])
    bar.set_label("degrees from the short-axis plane", fontsize=9)


def _strokes(starts: np.ndarray, flow: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """(n, steps, 2) short paths along a field of lines, which stop at the surface's edges."""

    def at(image: np.ndarray, points: np.ndarray) -> np.ndarray:
        return image[*np.rint(points[:, ::-1].T).astype(int).clip(0, len(image) - 1)]

    path = [starts.astype(float)]
    heading = at(flow, starts)
    for _ in range(10):
        step = at(flow, path[-1])
        heading = step * np.sign((step * heading).sum(axis=1, keepdims=True))
        ahead = path[-1] + 3 * heading
        smooth = np.abs(at(heights, ahead) - at(heights, path[-1])) < 10
        path.append(np.where(smooth[:, None], ahead, path[-1]))
    return np.stack(path, axis=1)


def shown_sites(heart: Heart) -> dict[str, np.ndarray]:
    """The twelve usual sites, and any that a study adds."""
    return {n: p for n, p in heart.sites.items() if n in DEFAULT_SITES or n not in ORIGINS}


def sites_figure(heart: Heart, sites: Mapping[str, np.ndarray] | None = None) -> Figure:
    """A heart from the front and from its base, with its sites of origin."""
    figure = Figure((11, 4.7), layout="constrained")
    _draw_sited(figure.subplots(1, 2, width_ratios=(1, 1.6)), heart, sites or shown_sites(heart))
    return figure


def _draw_sited(axs: Sequence[Axes], heart: Heart, sites: Mapping[str, np.ndarray]) -> Surface:
    surface = smooth_surface(heart.outline, any_of(heart.outline.labels, WALL))
    draw_sites(axs[0], draw_walls(axs[0], heart.outline, surface, FRONT), sites, named=False)
    from_base = draw_walls(axs[1], heart.outline, surface, base_eye(heart.landmarks))
    draw_valves(axs[1], from_base, heart.landmarks)
    draw_sites(axs[1], from_base, sites)
    axs[0].set_title("From the front", fontsize=10)
    axs[1].set_title("From the base (hollow sites lie behind a wall)", fontsize=10)
    return surface


def heart_figure(heart: Heart, body: tuple[Torso, np.ndarray] | None = None) -> Figure:
    """All there is to check by eye: the walls with the sites, three slices, and the fibres.

    Args:
        heart: What `make_heart` gives.
        body: A torso with its electrodes, (K, 3) in mm. It gets a row of its own.
    """
    heights = (4.6, 3.4, 4.0)[: 3 if body else 2]
    figure = Figure((12, sum(heights)), layout="constrained")
    top, bottom, *rest = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    figure.suptitle(heart.name, parse_math=False)
    surface = _draw_sited(top.subplots(1, 2, width_ratios=(1, 1.6)), heart, shown_sites(heart))
    if body:
        draw_body(rest[0], *body, surface)
    *slices, fibres = bottom.subplots(1, 4)
    draw_slices(slices, heart.anatomy, heart.landmarks)
    draw_fibres(fibres, heart, draw_walls(fibres, heart.outline, surface, (0.6, -0.8, 0.2)))
    fibres.set_title("Fibres", fontsize=10)
    present = [part for label, part in _PARTS.items() if label in heart.outline.labels]
    present += [_BORDER_ZONE] * (heart.anatomy.border_zone is not None)
    parts = [Patch(color=colour, label=name) for name, colour in present]
    bottom.legend(handles=parts, loc="outside lower center", ncols=10, frameon=False, fontsize=9)
    return figure
