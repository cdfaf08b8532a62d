"""A small renderer for smooth surfaces, which needs no display and no OpenGL."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage

from ectopy.deferred import pv
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.landmarks import Landmarks
from ectopy.meshes.solids import unit
from ectopy.numerics.raster import covered_points

HALO = [patheffects.withStroke(linewidth=2, foreground="white")]
_LIGHT = unit([-0.35, 0.5, 0.8])  # from the viewer's upper left


@dataclass(frozen=True)
class Surface:
    """A mesh of triangles."""

    points_mm: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3)

    @property
    def normals(self) -> np.ndarray:
        """(n, 3) unit normals at the points, on the side from which the triangles wind."""
        a, b, c = self.points_mm[self.triangles.T]
        areas = np.repeat(np.cross(b - a, c - a), 3, axis=0)
        sums = [np.bincount(self.triangles.ravel(), x, len(self.points_mm)) for x in areas.T]
        return unit(np.stack(sums, axis=1))

    def smoothed(self, values: np.ndarray, passes: int = 4) -> np.ndarray:
        """Values (n,) at the points, averaged over the triangles around each a few times."""
        corners = self.triangles.ravel()
        count = np.bincount(corners, minlength=len(values)).clip(1)
        for _ in range(passes):
            means = np.repeat(values[self.triangles].mean(axis=1), 3)
            values = np.bincount(corners, means, len(values)) / count
        return values


def smooth_surface(anatomy: Anatomy, mask: np.ndarray) -> Surface:
    """The surface of some of an anatomy's voxels, without their steps."""
    share = ndimage.gaussian_filter(np.pad(mask, 2).astype(np.float32), 0.7)
    image = pv.ImageData(dimensions=share.shape, origin=(-2, -2, -2))
    # Below one half, so that a wall of a single voxel stays closed.
    mesh = image.contour([0.42], share.ravel(order="F"), method="flying_edges")
    mesh = mesh.smooth_taubin(n_iter=40, pass_band=0.02, normalize_coordinates=True)
    return Surface(anatomy.centres_mm(np.array(mesh.points, float)), np.array(mesh.regular_faces))


@dataclass(frozen=True)
class View:
    """A surface as a square picture shows it, in parallel projection with the head upward."""

    surface: Surface
    axes: np.ndarray  # (3, 3) rows: to the right, upward, toward the viewer
    corner_mm: np.ndarray  # (3,) of the lower left pixel, along those axes
    pixel_mm: float
    seen: np.ndarray  # (side, side) bool, the lowest row first
    corners: np.ndarray  # (seen, 3) the points of the triangle at each pixel
    weights: np.ndarray  # (seen, 3) and their shares in it

    def image(self, values: np.ndarray) -> np.ndarray:
        """(side, side, ...) values (n, ...) of the surface's points; NaN on the background."""
        image = np.full(self.seen.shape + values.shape[1:], np.nan, np.float32)
        image[self.seen] = np.einsum("pc,pc...->p...", self.weights, values[self.corners])
        return image

    def project(self, points_mm: np.ndarray) -> np.ndarray:
        """(n, 3) the column, the row and the height toward the viewer, all in pixels."""
        return (points_mm @ self.axes.T - self.corner_mm) / self.pixel_mm

    def heights(self) -> np.ndarray:
        """(side, side) the surface's height toward the viewer in pixels."""
        return self._heights.copy()

    @cached_property
    def _heights(self) -> np.ndarray:
        return self.image(self.project(self.surface.points_mm)[:, 2])

    def in_sight(self, points_mm: np.ndarray, depth_mm: float) -> np.ndarray:
        """(n,) which points lie at most `depth_mm` behind what is seen."""
        column, row, height = self.project(points_mm).T
        pixels = np.rint([row, column]).astype(int).clip(0, len(self.seen) - 1)
        return ~(self._heights[*pixels] - height > depth_mm / self.pixel_mm)

    def draw(self, ax: Axes, colours: np.ndarray, relief: float = 1.0) -> None:
        """Show an RGB image (side, side, 3), lit, with hollows and edges darkened by `relief`."""
        light, gloss = self._lighting
        lit = np.nan_to_num(colours) * (1 - relief * (1 - light))[..., None] + gloss[..., None]
        ax.imshow(np.dstack([lit.clip(0, 1), self.seen]), origin="lower", interpolation="hanning")
        ax.set_axis_off()

    @cached_property
    def _lighting(self) -> tuple[np.ndarray, np.ndarray]:
        normals = unit(np.nan_to_num(self.image(self.surface.normals @ self.axes.T)))
        normals *= np.sign(normals[..., 2:])
        heights = self.heights() * self.pixel_mm
        heights[~self.seen] = np.nanmin(heights)
        sunken = ndimage.gaussian_filter(heights, len(heights) / 40) - heights
        light = 0.4 + 0.46 * (normals @ _LIGHT).clip(0) + 0.2 * normals[..., 2]
        light *= 1 - 0.33 * np.tanh(sunken.clip(0) / 14)
        gloss = 0.16 * (normals @ unit(_LIGHT + np.array([0, 0, 1]))).clip(0) ** 28
        return light, gloss


def muscle_surface(anatomy: Anatomy) -> Surface:
    """The smooth surface of the ventricles' walls."""
    return smooth_surface(anatomy, anatomy.labels == Label.MUSCLE)


def base_eye(landmarks: Landmarks) -> np.ndarray:
    """The direction from which one looks into both outflow tracts."""
    return unit(landmarks.valves["aortic"].normal + landmarks.valves["pulmonary"].normal)


def view(surface: Surface, eye: ArrayLike, side: int = 640) -> View:
    """`surface` seen from the direction `eye` (LPS), on a picture of `side` pixels square."""
    toward = unit(np.asarray(eye, float))
    right = unit(np.cross([0, 0, 1], toward))
    axes = np.array([right, np.cross(toward, right), toward])
    points = surface.points_mm @ axes.T
    pixel_mm = 1.04 * np.ptp(points[:, :2], axis=0).max() / side
    corner = (points.min(axis=0) + points.max(axis=0) - side * pixel_mm) / 2
    corner += 1e-3 * pixel_mm * np.array([np.pi, np.e, 0])  # no pixel on a line of symmetry
    corners = ((points - corner) / pixel_mm)[surface.triangles]
    owner, pixels, weights = covered_points(corners[:, :, :2], (side, side))
    flat = pixels[:, 1] * side + pixels[:, 0]
    order = np.lexsort((-(weights * corners[owner, :, 2]).sum(axis=1), flat))
    front = order[np.diff(flat[order], prepend=-1) > 0]
    seen = np.zeros((side, side), bool)
    seen.flat[flat[front]] = True
    triangles = surface.triangles[owner[front]]
    return View(surface, axes, corner, pixel_mm, seen, triangles, weights[front])
