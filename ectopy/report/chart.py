"""A heart's surface with its regions and valves, on which origins are shown.

That of the average heart is kept in a file, so that `predict` needs no mesher. To make it again:

    python -m ectopy.report.chart
"""

from dataclasses import dataclass, fields
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from ectopy.deferred import pv
from ectopy.meshes.anatomy import Label
from ectopy.meshes.heart import REGIONS, Heart, region_numbers
from ectopy.meshes.solids import unit
from ectopy.origins import ORIGINS
from ectopy.report.hearts import FRONT, base_eye, muscle_surface
from ectopy.report.render import Surface, View, view

AVERAGE = Path(__file__).with_name("average-heart.npz")
FORMAT_VERSION = 1
PARTS = ("Outer wall", "LV lining", "RV lining")
TRIANGLES, PIXELS = 24_000, 380
BEHIND = np.array([0.55, 0.65, -0.5])


@dataclass(frozen=True, eq=False)
class Chart:
    """A surface of n points and m triangles."""

    points_mm: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3)
    part: np.ndarray  # (n,) index into PARTS
    region: np.ndarray  # (n,) index into `regions`
    regions: np.ndarray  # (r,) names
    sites_mm: np.ndarray  # (r, 3) a site in each
    valves: np.ndarray  # (4,) names
    rings_mm: np.ndarray  # (4, points, 3)
    base: np.ndarray  # (3,) from where one looks into the outflow tracts

    @cached_property
    def surface(self) -> Surface:
        """The points and triangles alone."""
        return Surface(self.points_mm.astype(float), self.triangles.astype(int))

    @cached_property
    def views(self) -> dict[str, View]:
        """The still pictures by their titles."""
        eyes = {"the front": FRONT, "the base": self.base, "behind and below": BEHIND}
        return {f"From {name}": view(self.surface, eye, PIXELS) for name, eye in eyes.items()}


def chart_of(heart: Heart, triangles: int = TRIANGLES) -> Chart:
    """The chart of a heart's muscle."""
    anatomy, fine = heart.outline, muscle_surface(heart.outline)
    mesh = pv.PolyData.from_regular_faces(fine.points_mm, fine.triangles)
    mesh = mesh.decimate(max(1 - triangles / len(fine.triangles), 0))
    points = np.array(mesh.points, np.float32)
    at = anatomy.indices_at(points).T
    beside = [
        ndimage.map_coordinates(
            ndimage.gaussian_filter(np.float32(anatomy.labels == label), 0.7), at, order=1
        )
        for label in (Label.OUTSIDE, Label.LV_BLOOD, Label.RV_BLOOD)
    ]
    sites = {origin.region: heart.sites[name] for name, origin in ORIGINS.items()}
    turn = np.linspace(0, 2 * np.pi, 49)
    rings = []
    for valve in heart.landmarks.valves.values():
        across = unit(np.cross(valve.normal, np.eye(3)[np.abs(valve.normal).argmin()]))
        axes = valve.radius_mm * np.array([across, np.cross(valve.normal, across)])
        rings.append(valve.centre_mm + np.column_stack([np.cos(turn), np.sin(turn)]) @ axes)
    return Chart(
        points_mm=points,
        triangles=np.array(mesh.regular_faces, np.int32),
        part=np.argmax(np.add(beside, np.array([[0.02], [0], [0]])), axis=0).astype(np.uint8),
        region=region_numbers(heart, heart.voxels_at(points)).astype(np.uint8),
        regions=np.array(REGIONS),
        sites_mm=np.array([sites[name] for name in REGIONS], np.float32),
        valves=np.array(list(heart.landmarks.valves)),
        rings_mm=np.array(rings, np.float32),
        base=base_eye(heart.landmarks),
    )


@cache
def average_chart() -> Chart:
    """The chart of the population's average heart."""
    with np.load(AVERAGE) as arrays:
        return Chart(**{field.name: arrays[field.name] for field in fields(Chart)})


if __name__ == "__main__":
    from ectopy.locating.library import average_heart

    np.savez_compressed(
        AVERAGE, format_version=FORMAT_VERSION, **vars(chart_of(average_heart(), TRIANGLES // 2))
    )
