"""From a shape to a heart that is ready to simulate."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ectopy.meshes.anatomy import Anatomy, Label, Shape
from ectopy.meshes.fibres import LV_HELIX_DEG, rule_based_fibres, wall_depth, wall_frames
from ectopy.meshes.grid import CORNERS, VoxelGrid
from ectopy.meshes.heart import Heart
from ectopy.meshes.landmarks import Landmarks, find_landmarks
from ectopy.meshes.laplace import Wall
from ectopy.meshes.sites import find_other_sites, find_sites
from ectopy.meshes.solids import unit
from ectopy.meshes.voxels import any_of, steps_from

# 43 % of the aortic ring rests on muscle (Toh et al. 2020): these angles from the side that faces
# the pulmonary valve. The rest is the aortomitral continuity and the membranous septum.
MUSCULAR_DEG = (-65.0, 90.0)
CURTAIN_MM = 8.0  # from the ring; assumed
# The top 14 mm of the RVOT's back wall is no septum, but a sleeve that lies against the aortic
# root and the LV (Jakiel et al. 2025).
SLEEVE_HEIGHT_MM, SLEEVE_WALL_MM, CLEFT_MM = 14.0, 4.5, 2.7


def with_fibrous_tissue(anatomy: Anatomy, landmarks: Landmarks) -> Anatomy:
    """`anatomy` with those parts relabelled, and any crumbs of muscle that they cut off."""
    voxels, points = anatomy.muscle, anatomy.muscle_mm
    labels = anatomy.labels.copy()
    cut = _curtain(points, landmarks) | _cleft(anatomy, points, landmarks)
    labels[tuple(voxels[cut].T)] = Label.FIBROUS
    pieces = ndimage.label(labels == Label.MUSCLE)[0][tuple(voxels.T)]
    kept = pieces == np.bincount(pieces[~cut]).argmax()
    labels[tuple(voxels[~kept].T)] = Label.FIBROUS
    own = {name: getattr(anatomy, name) for name in ("fibres", "border_zone")}
    return replace(anatomy, labels=labels, **{k: v[kept] for k, v in own.items() if v is not None})


def _curtain(points: np.ndarray, landmarks: Landmarks) -> np.ndarray:
    aortic, mitral = landmarks.valves["aortic"], landmarks.valves["mitral"]
    ahead, sideways = landmarks.outflow_axes("aortic")
    offset = points - aortic.centre_mm
    angle = np.degrees(np.arctan2(offset @ sideways, offset @ ahead))
    behind = (angle < MUSCULAR_DEG[0]) | (angle > MUSCULAR_DEG[1])
    to_ring = aortic.ring_distance(points)
    # However far apart the two rings lie, what is between them is fibrous.
    both = to_ring + mitral.ring_distance(points)
    return behind & ((to_ring < CURTAIN_MM) | (both < both.min() + CURTAIN_MM))


def _cleft(anatomy: Anatomy, points: np.ndarray, landmarks: Landmarks) -> np.ndarray:
    valve = landmarks.valves["pulmonary"]
    below = (valve.centre_mm - points) @ valve.normal
    near = np.flatnonzero((below < SLEEVE_HEIGHT_MM) & (valve.ring_distance(points) < 22))
    if not len(near):
        return np.zeros(len(points), bool)
    voxels, reach = anatomy.muscle[near], int(22 / anatomy.resolution_mm)
    low = (voxels.min(axis=0) - reach).clip(0)
    box = anatomy.labels[tuple(map(slice, low, voxels.max(axis=0) + reach + 1))]
    right, left = (
        (steps_from(box == blood, voxels - low, reach) - 0.5) * anatomy.resolution_mm
        for blood in (Label.RV_BLOOD, Label.LV_BLOOD)
    )
    width = max(CLEFT_MM, 3**0.5 * anatomy.resolution_mm)  # so that no voxels meet across it
    wall = np.minimum(SLEEVE_WALL_MM, (right + left - width) / 2)  # a thin septum is shared
    cleft = np.zeros(len(points), bool)
    cleft[near] = (right > wall) & (right < wall + width) & (left < 20)
    return cleft


OUTLINE_MM = 1.5
FAST_LAYER_MM = 1.6  # assumed
CELL_BORDERS = (0.17, 0.58)  # depths; 17, 41 and 42 % of the wall, assumed


def build_heart(
    shape: Shape, name: str, resolution_mm: float, lv_helix_deg: float = LV_HELIX_DEG
) -> Heart:
    """Voxelise `shape`, and give it fibres, cell types, a fast layer and sites of origin."""
    coarse = shape(OUTLINE_MM)
    landmarks = find_landmarks(coarse)
    wall = outline = Wall(with_fibrous_tissue(coarse, landmarks))
    if resolution_mm != OUTLINE_MM:
        wall = Wall(with_fibrous_tissue(shape(resolution_mm), landmarks))
    anatomy = wall.anatomy
    grid = VoxelGrid(anatomy.labels == Label.MUSCLE, anatomy.origin_mm, resolution_mm, anatomy.axes)
    transmural, gradient = wall.transmural
    if anatomy.fibres is None:
        frames = wall_frames(outline, landmarks).astype(np.float32)
        if wall is not outline:
            frames = outline.interpolate(frames, grid.centres_mm)
        fibres = rule_based_fibres(frames, transmural, lv_helix_deg) @ np.float32(anatomy.axes)
    else:
        fibres = unit(anatomy.fibres).astype(np.float32)
    at_corners = transmural[:, None] + gradient @ np.float32(CORNERS.T - 0.5)
    depth = wall_depth(grid.to_nodes(at_corners)).astype(np.float32)
    return Heart(
        name=name,
        anatomy=anatomy,
        grid=grid,
        fibres=fibres,
        fast_layer=_fast_layer(wall),
        cell_type=np.digitize(depth, CELL_BORDERS).astype(np.uint8),
        sites=find_sites(outline.anatomy, landmarks) | find_other_sites(outline.anatomy, landmarks),
        depth=depth,
        in_rv=transmural > 0,
        outline=outline.anatomy,
        landmarks=landmarks,
    )


def _fast_layer(wall: Wall) -> np.ndarray:
    """(E,) each element's share of the layer."""
    labels, thickness = wall.anatomy.labels, FAST_LAYER_MM / wall.anatomy.resolution_mm
    distance = np.full(len(wall.voxels), np.inf)
    wet = any_of(wall.beside, (Label.LV_BLOOD, Label.RV_BLOOD))
    for axis, step in enumerate(np.eye(3, dtype=int)):
        before_face = np.zeros(labels.shape, bool)
        before_face[tuple(wall.voxels[wet[2 * axis]].T)] = True
        before_face[tuple((wall.voxels[wet[2 * axis + 1]] - step).T)] = True
        to_face = steps_from(before_face, wall.voxels, thickness + 0.5, step / 2)
        distance = np.minimum(distance, to_face)
    return np.clip(thickness - distance + 0.5, 0, 1).astype(np.float32)
