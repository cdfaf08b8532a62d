"""A heart's surface with its great vessels, regions and valves, on which origins are shown.

That of the average heart is kept in a file, so that `predict` needs no mesher. To make it again:

    python -m ectopy.report.chart
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import ndimage
from scipy.spatial import KDTree

from ectopy.deferred import pv
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.landmarks import Valve
from ectopy.meshes.solids import unit
from ectopy.ml.patches import credibility
from ectopy.ml.prediction import Prediction
from ectopy.report.page import INK
from ectopy.report.render import HALO, Surface, View, base_eye, muscle_surface, smooth_surface, view
from ectopy.ventricles import REGIONS, region_numbers

if TYPE_CHECKING:
    from ectopy.meshes.heart import Heart

AVERAGE = Path(__file__).with_name("average-heart.npz")
PARTS = ("Outer wall", "LV lining", "RV lining", "Aortic root", "Pulmonary trunk")
WALL, LV_LINING, RV_LINING, AORTA, TRUNK = 0, 1, 2, 3, 4
TRIANGLES, PIXELS = 24_000, 340
VESSEL_MM = 45.0  # from its valve, as far as a vessel is shown
BENEATH_MM, MOST_BENEATH = 3.0, 30  # a point of the surface shows the likeliest place under it
RAO, LAO = (np.array([np.sin(angle), -np.cos(angle), 0]) for angle in np.radians([-30, 45]))
BEHIND = np.array([0.35, 0.75, -0.55])

# By credibility: the likeliest half of the probability is red, and the rest of nine tenths orange.
SCALE = [(0, "#7f0d24"), (0.5, "#d7301f"), (0.8, "#fdae4b"), (0.9, "#f7dfa0"), (0.93, "#dcd8d4")]
SCALE.append((1, SCALE[-1][1]))
COLOURS = LinearSegmentedColormap.from_list("credibility", SCALE, 1024)
VESSEL_COLOURS = {AORTA: "#e6c9c6", TRUNK: "#c2d3e8"}
CAPTION = "Red holds 50 % of the probability, and with yellow 90 %."
WALL_MM = 9.0  # an origin this far under what is seen is in that wall
_VALVES = {"mitral": "MV", "tricuspid": "TV", "aortic": "AoV", "pulmonary": "PV"}


@dataclass(frozen=True, eq=False)
class Chart:
    """A surface of n points and m triangles."""

    points_mm: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3)
    part: np.ndarray  # (n,) index into PARTS
    right: np.ndarray  # (n,) whether the nearest muscle is the RV's
    region: np.ndarray  # (n,) index into `regions`
    regions: np.ndarray  # (r,) names
    valves: np.ndarray  # (4,) names
    rings_mm: np.ndarray  # (4, points, 3)
    base: np.ndarray  # (3,) from where one looks into the outflow tracts

    @cached_property
    def surface(self) -> Surface:
        """The points and triangles alone."""
        return Surface(self.points_mm.astype(float), self.triangles.astype(int))

    def triangles_of(self, *parts: int) -> np.ndarray:
        """(k, 3) the triangles of some PARTS."""
        return self.surface.triangles[np.isin(np.sort(self.part[self.triangles])[:, 1], parts)]

    @cached_property
    def views(self) -> dict[str, View]:
        """The still pictures by their titles: RAO and LAO, then those that show what they hide."""

        def of(eye: np.ndarray, *parts: int) -> View:
            return view(Surface(self.surface.points_mm, self.triangles_of(*parts)), eye, PIXELS)

        return {
            "RAO 30°": view(self.surface, RAO, PIXELS),
            "LAO 45°": view(self.surface, LAO, PIXELS),
            "From above": of(self.base, WALL, LV_LINING, RV_LINING),
            "From behind and below": view(self.surface, BEHIND, PIXELS),
            "LV cavity, RAO": of(RAO, LV_LINING, AORTA),
            "LV cavity, from behind": of(BEHIND, LV_LINING, AORTA),
            "RV cavity, from its septum": of(-RAO, RV_LINING, TRUNK),
        }

    def credibility(self, points_mm: np.ndarray, p: np.ndarray) -> np.ndarray:
        """(n,) for places (V, 3) with probabilities `p`: how much of it lies in likelier places.

        It is near 0 at the likeliest place, and 1 on the vessels.
        """
        ahead = credibility(p)
        tree = KDTree(points_mm, balanced_tree=False)
        away, nearest = tree.query(self.points_mm, range(1, min(MOST_BENEATH, len(p)) + 1))
        beneath = np.where(away <= away[:, :1] + BENEATH_MM, ahead[nearest], 1).min(axis=1)
        return np.where(self.part < AORTA, self.surface.smoothed(beneath, 2), 1).astype(np.float32)


def chart_of(heart: Heart) -> Chart:
    """The chart of a heart, with about TRIANGLES on its muscle."""
    anatomy, valves = heart.outline, heart.landmarks.valves
    muscle = _thinned(muscle_surface(anatomy), TRIANGLES)
    beside = [
        ndimage.map_coordinates(
            ndimage.gaussian_filter(np.float32(anatomy.labels == label), 0.7),
            anatomy.indices_at(muscle.points_mm).T,
            order=1,
        )
        for label in (Label.OUTSIDE, Label.LV_BLOOD, Label.RV_BLOOD)
    ]
    points, faces = muscle.points_mm, muscle.triangles
    part = np.argmax(np.add(beside, np.array([[0.02], [0], [0]])), axis=0)
    vessels = (AORTA, Label.AORTA, "aortic"), (TRUNK, Label.PULMONARY_ARTERY, "pulmonary")
    for number, label, valve in vessels:
        vessel = _thinned(_vessel(anatomy, label, valves[valve]), TRIANGLES // 10)
        faces = np.vstack([faces, vessel.triangles + len(points)])
        points = np.vstack([points, vessel.points_mm])
        part = np.r_[part, np.full(len(vessel.points_mm), number)]
    places = heart.coordinates[heart.voxels_at(points)]
    return Chart(
        points_mm=points.astype(np.float32),
        triangles=faces.astype(np.int32),
        part=part.astype(np.uint8),
        right=places.ventricle > 0,
        region=region_numbers(places).astype(np.uint8),
        regions=np.array(REGIONS),
        valves=np.array(list(valves)),
        rings_mm=np.array([_ring(valve) for valve in valves.values()], np.float32),
        base=base_eye(heart.landmarks),
    )


def _thinned(surface: Surface, triangles: int) -> Surface:
    if len(surface.triangles) <= triangles:
        return Surface(surface.points_mm.reshape(-1, 3), surface.triangles.reshape(-1, 3))
    mesh = pv.PolyData.from_regular_faces(surface.points_mm, surface.triangles)
    mesh = mesh.decimate(1 - triangles / len(surface.triangles))
    return Surface(np.array(mesh.points), np.array(mesh.regular_faces))


def _vessel(anatomy: Anatomy, label: Label, valve: Valve) -> Surface:
    voxels = np.argwhere(anatomy.labels == label)
    near = np.linalg.norm(anatomy.centres_mm(voxels) - valve.centre_mm, axis=1) < VESSEL_MM
    mask = np.zeros(anatomy.labels.shape, bool)
    mask[*voxels[near].T] = True
    return smooth_surface(anatomy, mask)


def _ring(valve: Valve) -> np.ndarray:
    across = unit(np.cross(valve.normal, np.eye(3)[np.abs(valve.normal).argmin()]))
    axes = valve.radius_mm * np.array([across, np.cross(valve.normal, across)])
    turn = np.linspace(0, 2 * np.pi, 49)
    return valve.centre_mm + np.column_stack([np.cos(turn), np.sin(turn)]) @ axes


@cache
def average_chart() -> Chart:
    """The chart of the population's average heart."""
    with np.load(AVERAGE) as arrays:
        return Chart(**{field.name: arrays[field.name] for field in fields(Chart)})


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


if __name__ == "__main__":
    from ectopy.locating.personalise import average_heart

    np.savez_compressed(AVERAGE, **vars(chart_of(average_heart())))
