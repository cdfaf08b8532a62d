from types import SimpleNamespace

import numpy as np
import pytest

from ectopy.meshes.grid import VoxelGrid
from ectopy.sim.leadfield import (
    Conductivities,
    Conductor,
    average_tissues,
    graded_line,
    heart_dipoles,
    sample_line,
)
from ectopy.sim.verify import sphere_lead_field, verify_torso


def test_lead_fields_match_a_dipole_in_a_sphere():
    assert verify_torso() < 0.03


def test_the_sphere_formula_gives_three_times_the_free_field_for_a_central_dipole():
    potential = sphere_lead_field(np.array([[0.0, 0, 50]]), np.zeros(3), 0.2)[0]
    np.testing.assert_allclose(potential, [0, 0, 3 / (4 * np.pi * 0.2 * 50**2)])


def test_tissues_in_series_obey_ohms_law_on_a_graded_lattice():
    lines = graded_line(0, 100, (40, 61), 3.0), np.arange(0, 11.0, 2), np.arange(0, 11.0, 2)
    x, y, z = np.ix_(*map(sample_line, lines))
    sigma = np.where(x + 0 * y + 0 * z < 50, 0.5, 0.05)  # the border cuts an element
    conductor = Conductor(lines, average_tissues(sigma, np.True_))
    face = np.array([(0, a, b) for a in range(1, 10, 2) for b in range(1, 10, 2)], float)
    drive = (conductor.values_at(face) - conductor.values_at(face + np.array([100, 0, 0]))).mean(
        axis=0
    )
    resistance = (drive @ conductor.potentials(np.asarray(drive).T)).item()
    assert resistance == pytest.approx((50 / 0.5 + 50 / 0.05) / 100, rel=2e-3)


@pytest.mark.parametrize(("axis", "sigma"), [(0, 0.3), (1, 0.05)])
def test_a_plane_front_has_the_moment_of_its_double_layer(axis, sigma):
    grid = VoxelGrid(np.ones((20, 20, 20), bool), np.zeros(3), 0.5)
    heart = SimpleNamespace(
        grid=grid,
        fibres=np.tile(np.float32([1, 0, 0]), (8000, 1)),
        anatomy=SimpleNamespace(border_zone=None),
    )
    conductor = Conductor((np.arange(-5, 20.0, 4),) * 3, np.ones((6, 6, 6, 3)))
    dipoles = heart_dipoles(heart, conductor, Conductivities(*[1.0] * 9, 0.3, 0.05))
    v = np.where(grid.nodes_mm[:, axis] < 4, 20.0, -80.0)
    moment = (dipoles.probe @ v).reshape(3, -1).sum(axis=1)  # points the way that the wave runs
    np.testing.assert_allclose(moment, np.eye(3)[axis] * sigma * 100 * 10**2, atol=0.05)
