"""Rule-based fibres with the outflow tract rule, after Doste et al. (2019)."""

import numpy as np

from ectopy.meshes.anatomy import Label
from ectopy.meshes.landmarks import Landmarks
from ectopy.meshes.laplace import WALL_VALUES, Wall, valve_fields
from ectopy.meshes.solids import ramp, unit

# Helix angles at the endocardium and the epicardium, degrees. The LV's is + and then - its own.
LV_HELIX_DEG = 60.0
RV_HELIX = (90.0, -25.0)
OUTFLOW_HELIX = (90.0, 0.0)


def wall_depth(transmural: np.ndarray) -> np.ndarray:
    """0 at either endocardium, 1 at the epicardium and where the ventricles meet in the septum."""
    left, right = WALL_VALUES[Label.LV_BLOOD], WALL_VALUES[Label.RV_BLOOD]
    return np.clip(1 - np.maximum(transmural / left, transmural / right), 0, 1)


def wall_frames(wall: Wall, landmarks: Landmarks) -> np.ndarray:
    """(E, 7) smooth fields: the transmural direction, the way to the base, the outflow weight."""
    transmural, gradient = wall.transmural
    fields = valve_fields(wall, landmarks)

    def ventricle(inflow: str, outflow: str) -> np.ndarray:
        excess = fields[outflow] - fields[inflow]
        weight = ramp(excess / excess.max(), 0.0, 0.7)[:, None]
        toward = [unit(wall.gradient(fields[valve])) for valve in (inflow, outflow)]
        return np.hstack([(1 - weight) * toward[0] + weight * toward[1], weight])

    left, right = ventricle("mitral", "aortic"), ventricle("tricuspid", "pulmonary")
    along = np.where(transmural[:, None] < 0, left, right)
    return wall.smooth(np.hstack([unit(gradient), along]), passes=3)


def rule_based_fibres(frames: np.ndarray, transmural: np.ndarray, lv_deg: float) -> np.ndarray:
    """(E, 3) unit fibres from `wall_frames` and the transmural field at the same points."""
    left, depth = transmural < 0, wall_depth(transmural)
    outward = unit(frames[:, :3]) * np.where(left, 1, -1).astype(np.float32)[:, None]
    around = unit(np.cross(frames[:, 3:6], outward))
    upward = np.cross(outward, around)
    body = np.where(left, lv_deg * (1 - 2 * depth), np.interp(depth, (0, 1), RV_HELIX))
    helix = body + frames[:, 6] * (np.interp(depth, (0, 1), OUTFLOW_HELIX) - body)
    helix = np.radians(helix, dtype=np.float32)[:, None]
    fibres = np.cos(helix) * around + np.sin(helix) * upward
    fibres[np.linalg.norm(fibres, axis=1) < 0.5] = (0, 0, 1)  # where the frame has no direction
    return unit(fibres).astype(np.float32)
