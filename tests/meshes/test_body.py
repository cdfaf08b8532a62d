import numpy as np
import pytest

from ectopy.errors import InputError
from ectopy.meshes.build import build_heart
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.builtin_torso import Build, torso_around
from ectopy.meshes.torso import MOVES_MM, Organ, chest_landmarks, limb_electrodes, placements


@pytest.fixture(scope="module")
def heart():
    return build_heart(BuiltInShape(), "mean", 1.5)


@pytest.fixture(scope="module")
def man(heart):
    return torso_around(heart, Build(female=0, chest_wall_mm=20, heart_gap_mm=4))


def litres(torso):
    lines = [np.arange(low, high, 4.0) for low, high in torso.bounds_mm.T]
    return np.bincount(torso.organs(*lines)[torso.inside(*lines)]) * 4**3 / 1e6


def test_the_torso_holds_the_heart_and_organs_of_adult_size(heart, man):
    assert man.under_skin_mm(heart.grid.nodes_mm).min() == pytest.approx(24, abs=3)
    volumes = litres(man)
    assert 2.5 < volumes[Organ.LUNG] < 4.5
    assert 1.1 < volumes[Organ.LIVER] < 2.1
    assert 0.6 < volumes[Organ.BLOOD] < 1.2
    assert min(volumes[[Organ.BONE, Organ.FAT, Organ.SKELETAL_MUSCLE]]) > 0.5


def test_a_woman_has_breasts_and_wider_hips(heart, man):
    woman = torso_around(heart, Build(female=1, chest_wall_mm=20, heart_gap_mm=4))
    angles, heights = np.radians([40, 90]), np.array([0, -340])
    his, hers = (torso.skin_mm(angles, heights) - torso.centre_mm for torso in (man, woman))
    assert np.all(np.linalg.norm(hers, axis=1) > np.linalg.norm(his, axis=1) + 5)


def test_the_skin_is_closed_and_encloses_the_body(man):
    points, quads = man.skin_mesh()
    a, b, c, d = points[quads.T] - man.centre_mm
    enclosed = np.sum(a * (np.cross(b, c) + np.cross(c, d))) / 6e6
    assert enclosed == pytest.approx(litres(man).sum(), rel=0.02)
    assert np.abs(man.under_skin_mm(points)).max() < 1.5


def test_electrodes_lie_on_the_skin_in_their_usual_order(man):
    chest = placements(man, chest_landmarks(man))
    np.testing.assert_allclose(man.under_skin_mm(chest), 0, atol=0.1)
    steps = chest - chest[0]
    np.testing.assert_allclose(
        steps[..., 2][:, [0, 1, 3, 4, 5]], MOVES_MM[:, [1, 1, 2, 2, 2]], atol=1e-6
    )
    np.testing.assert_allclose(steps[:, :2, 0].mean(axis=1), MOVES_MM[:, 0], atol=1.5)
    v = chest[0] - man.centre_mm
    assert np.all(np.diff(v[:, 0]) > 0)
    assert v[0, 0] == pytest.approx(-v[1, 0], abs=0.1)
    assert v[0, 2] == v[1, 2] > v[2, 2] > v[3, 2] == v[4, 2] == v[5, 2]
    assert v[5, 1] == pytest.approx(0, abs=0.5)


def test_limb_electrodes_lie_beyond_the_trunk_or_on_it(man):
    limbs, trunk = (limb_electrodes(man, places) - man.centre_mm for places in ("limbs", "trunk"))
    assert limbs[0, 0] < -200 and limbs[1, 0] > 200 and limbs[2, 2] < -400
    assert -170 < trunk[0, 0] < -80 and 80 < trunk[1, 0] < 170 and -300 < trunk[2, 2] < -150
    assert np.all(trunk[:, 1] < 0)


def test_a_heart_too_far_left_moves_inward_and_one_too_large_is_refused(heart):
    narrow = torso_around(heart, Build(width_mm=270, heart_left_mm=60))
    assert narrow.under_skin_mm(heart.grid.nodes_mm).min() > Build().chest_wall_mm
    with pytest.raises(InputError, match="does not fit"):
        torso_around(heart, Build(width_mm=150))
