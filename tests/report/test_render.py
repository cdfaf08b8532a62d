import numpy as np
import pytest
import pyvista as pv

from ectopy.report.render import Surface, view


@pytest.mark.parametrize("eye", [(0, -1, 0), (1, 0.3, 0.5)])
def test_a_sphere_is_seen_as_the_disc_of_its_near_half(eye):
    sphere = pv.Icosphere(50, nsub=4)
    seen = view(Surface(np.array(sphere.points, float), sphere.regular_faces), eye, 200)
    assert seen.seen.sum() * seen.pixel_mm**2 == pytest.approx(np.pi * 50**2, rel=0.01)
    toward = np.divide(eye, np.linalg.norm(eye))
    assert np.nanmean(seen.image(sphere.points @ toward)) == pytest.approx(50 * 2 / 3, rel=0.01)
    assert list(seen.in_sight(np.array([48 * toward, -48 * toward]), 5)) == [True, False]


def test_from_the_front_the_patients_left_is_on_the_right_and_the_head_is_up():
    sphere = pv.Icosphere(50, nsub=1)
    seen = view(Surface(np.array(sphere.points), sphere.regular_faces), (0, -1, 0), 100)
    middle, left, head = seen.project(np.array([(0, 0, 0), (10, 0, 0), (0, 0, 10)]))
    assert left[0] > middle[0]
    assert head[1] > middle[1]
