"""Moved to `ectopy.meshes.voxels`."""

from ectopy.meshes.voxels import WALL, any_of, covered_points, volume_ml

__all__ = ["WALL", "any_of", "covered_points", "volume_ml"]
