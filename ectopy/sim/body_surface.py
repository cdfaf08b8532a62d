"""Potentials on the whole skin, by solving the torso for each instant."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ectopy.sim.subject import Subject

BATCH = 64  # instants solved together


@dataclass(frozen=True)
class BodySurface:
    """Body-surface potential maps, against Wilson's central terminal."""

    points_mm: np.ndarray  # (n, 3)
    quads: np.ndarray  # (m, 4) indices into the points, wound outward
    times_ms: np.ndarray  # (T,)
    potentials_mv: np.ndarray  # (T, n)


def forward_solve(subject: Subject, moments: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    """(n, T) mV at points of the body against Wilson's terminal, for dipole moments (3 D, T)."""
    conductor = subject.conductor
    sources = conductor.gradients_at(subject.dipoles.positions_mm).T
    picks = conductor.values_at(np.vstack([subject.electrodes_mm[:3], points_mm]))
    batches = np.array_split(moments, -(-moments.shape[1] // BATCH), axis=1)
    potentials = np.hstack([picks @ conductor.potentials(sources @ batch) for batch in batches])
    return potentials[3:] - potentials[:3].mean(axis=0)


def body_surface(subject: Subject, frames: Mapping[int, np.ndarray]) -> BodySurface:
    """The potentials on the skin at some instants of a beat.

    Args:
        subject: From `build_subject`.
        frames: The (N,) membrane potential by its time in ms, as `on_frame` gets it.
    """
    points, quads = subject.torso.skin_mesh()
    moments = np.stack([subject.dipoles.probe @ (v - v.min()) for v in frames.values()], axis=1)
    return BodySurface(
        points, quads, np.array(list(frames)), forward_solve(subject, moments, points).T
    )
