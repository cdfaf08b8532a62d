"""From a shape to a heart that is ready to simulate."""

import numpy as np
from scipy.spatial import KDTree

from ectopy.meshes.anatomy import Label, Shape
from ectopy.meshes.fibres import LV_HELIX_DEG, rule_based_fibres, wall_depth, wall_frames
from ectopy.meshes.fibrous import with_fibrous_tissue
from ectopy.meshes.grid import CORNERS, VoxelGrid
from ectopy.meshes.heart import Heart
from ectopy.meshes.landmarks import FACES, find_landmarks
from ectopy.meshes.laplace import Wall, transmural_field
from ectopy.meshes.other_sites import find_other_sites
from ectopy.meshes.sites import find_sites
from ectopy.meshes.solids import unit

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
    grid = VoxelGrid(anatomy.labels == Label.MUSCLE, anatomy.origin_mm, resolution_mm)
    transmural, gradient = transmural_field(wall)
    if anatomy.fibres is None:
        frames = wall_frames(outline, landmarks).astype(np.float32)
        if wall is not outline:
            frames = outline.interpolate(frames, grid.centres_mm)
        fibres = rule_based_fibres(frames, transmural, lv_helix_deg)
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
    face, voxel = np.nonzero(np.isin(wall.beside, (Label.LV_BLOOD, Label.RV_BLOOD)))
    faces = wall.voxels[voxel] + FACES[face] / 2
    thickness = FAST_LAYER_MM / wall.anatomy.resolution_mm
    tree = KDTree(faces, balanced_tree=False, compact_nodes=False)
    distance, _ = tree.query(wall.voxels, distance_upper_bound=thickness + 1)
    return np.clip(thickness - distance + 0.5, 0, 1).astype(np.float32)
