"""A library's beats as they might be recorded: each through many bodies, poses and recorders."""

import numpy as np
from scipy.spatial.transform import Rotation

from ectopy.locating.descriptors import POINTS, between, features
from ectopy.locating.library import STEP_MS, Block
from ectopy.locating.surroundings import SEED
from ectopy.sim.population import seeded

VIEWS = 24  # of each beat
# SDs of what the simulated bodies leave out, all assumed.
TURN_DEG = 5.0  # of the heart in its body, about each axis
LEAD_GAIN = 0.1  # of the logarithm of a lead's size
LIMB_GAIN = 0.2  # of that of the limb leads' together
CROSS_TALK = 0.025  # of each lead in each other
BOUND_MS = 7.0
PACE = 0.07  # of the logarithm of all speeds together
HIGH_PASS_HZ = 0.6  # at most


def sightings(block: Block, number: int) -> tuple[np.ndarray, np.ndarray]:
    """(B, VIEWS, F) the features of the ectopic beats, and of a sinus beat recorded with each."""
    random, count = seeded(SEED, "views", number), len(block.voxels)
    views = []
    for _ in range(VIEWS):
        leads = _leads(block, count, random)
        recorder = np.exp(random.normal(0, PACE, count)), random.uniform(0, HIGH_PASS_HZ, count)
        beats = np.arange(count), random.integers(count, len(block.sources), size=count)
        views.append([_recorded(block, rows, leads, *recorder, random) for rows in beats])
    ectopic, sinus = np.moveaxis(np.array(views), 0, 2)
    return ectopic, sinus


def _leads(block: Block, count: int, random: np.random.Generator) -> np.ndarray:
    """(count, 8, R) from the block's channels to the leads of random bodies."""
    bodies, placements = (random.integers(n, size=count) for n in block.leads.shape[:2])
    turns = Rotation.from_rotvec(random.normal(0, TURN_DEG, (count, 3)), degrees=True).as_matrix()
    # Of the leads, the part that a dipole explains is turned.
    mixing = np.eye(8) + block.vectors @ (turns - np.eye(3)) @ np.linalg.pinv(block.vectors)
    lengths = np.linalg.norm(block.vectors, axis=1)
    mixing += random.normal(0, CROSS_TALK, mixing.shape) * lengths[:, None] / lengths
    gains = random.normal(0, LEAD_GAIN, (count, 8, 1))
    gains[:, :2] = gains[:, :2] / 2 + LIMB_GAIN * random.standard_t(5, (count, 1, 1))
    return np.float32(np.exp(gains) * mixing) @ block.leads[bodies, placements]


def _recorded(
    block: Block,
    rows: np.ndarray,
    leads: np.ndarray,
    pace: np.ndarray,
    high_pass_hz: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    bounds_ms = block.bounds_ms[rows] + BOUND_MS * random.normal(size=(len(rows), 2)).clip(-2, 2)
    qrs = between(leads @ block.sources[rows], bounds_ms / STEP_MS)
    widths_ms = np.diff(bounds_ms)[:, 0].clip(20) * pace
    droop = (2e-3 * np.pi * high_pass_hz * widths_ms / POINTS).astype(np.float32)
    return features(qrs - droop[:, None, None] * qrs.cumsum(axis=2), widths_ms)
