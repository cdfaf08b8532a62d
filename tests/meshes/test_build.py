from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.build import build_heart, with_fibrous_tissue
from ectopy.meshes.builtin import BuiltInShape, pose_of
from ectopy.meshes.landmarks import find_landmarks, surface_mm
from ectopy.meshes.laplace import Wall, transmural_field
from ectopy.meshes.sites import find_sites
from ectopy.meshes.solids import unit
from ectopy.origins import LVOT, ORIGINS, OUTFLOW_SITES


@pytest.fixture(scope="module")
def heart():
    return build_heart(BuiltInShape(), "mean", 1.0)


def gap(points, point):
    return np.linalg.norm(points - point, axis=1).min()


def test_the_transmural_field_of_a_spherical_shell_is_the_analytic_one():
    radius = np.linalg.norm(np.indices((50, 50, 50)) - 24.5, axis=0)
    labels = np.select([radius < 12, radius < 22], [Label.LV_BLOOD, Label.MUSCLE]).astype(np.uint8)
    field, _ = transmural_field(Wall(Anatomy(labels, np.zeros(3), 1.0)))
    exact = -2 * (1 / radius[labels == Label.MUSCLE] - 1 / 22) / (1 / 12 - 1 / 22)
    assert np.abs(field - exact).mean() < 0.03


@pytest.mark.parametrize("angle", [45, 70])
def test_lv_fibres_turn_from_a_right_handed_helix_to_a_left_handed_one(angle):
    heart = build_heart(BuiltInShape(), "turned", 1.0, angle)
    axes, centres = heart.landmarks.axes, heart.grid.centres_mm
    offset = centres - heart.landmarks.lv_apex_mm
    outward = unit(offset - np.outer(offset @ axes[2], axes[2]))
    lateral = (outward @ axes[0] < -0.7) & (np.abs(heart.landmarks.height(centres) - 0.6) < 0.1)
    around = np.cross(axes[2], outward)
    helix = np.degrees(np.arctan(heart.fibres @ axes[2] / np.sum(heart.fibres * around, axis=1)))
    depth = heart.depth[heart.grid.elements].mean(axis=1)
    slope, at_endocardium = np.polyfit(depth[lateral], helix[lateral], 1)
    assert at_endocardium == pytest.approx(angle, abs=10)
    assert at_endocardium + slope == pytest.approx(-angle, abs=10)
    assert np.abs(np.sum(heart.fibres * outward, axis=1)[lateral]).mean() < 0.15
    np.testing.assert_allclose(np.linalg.norm(heart.fibres, axis=1), 1, atol=1e-5)


def test_rvot_fibres_run_lengthwise_inside_and_around_outside(heart):
    valve, centres = heart.landmarks.valves["pulmonary"], heart.grid.centres_mm
    sleeve = (np.abs(valve.ring_distance(centres) - 6) < 2) & heart.in_rv
    depth = heart.depth[heart.grid.elements].mean(axis=1)
    # The tract is a funnel, so its length does not follow the valve's normal. Its girth does lie
    # around that.
    girth = unit(np.cross(valve.normal, centres - valve.centre_mm))
    around = np.abs(np.sum(heart.fibres * girth, axis=1))
    assert around[sleeve & (depth < 0.25)].mean() < np.sin(np.radians(30))
    assert around[sleeve & (depth > 0.75)].mean() > np.cos(np.radians(30))


def test_cell_types_lie_in_layers(heart):
    points = heart.grid.nodes_mm[::50]
    inner = surface_mm(heart.anatomy, Label.LV_BLOOD)[::3]
    left = points[:, 0] > heart.landmarks.lv_apex_mm[0] - 15
    distance = np.array([gap(inner, point) for point in points[left]])
    means = [np.median(distance[heart.cell_type[::50][left] == kind]) for kind in range(3)]
    assert means[0] < 1.5 < means[1] < means[2]


def test_sites_lie_by_their_own_valve_and_surface(heart):
    assert list(heart.sites) == list(ORIGINS)
    assert len({tuple(point) for point in heart.sites.values()}) == len(ORIGINS)
    for name in OUTFLOW_SITES:
        point = heart.sites[name]
        left = ORIGINS[name].side == LVOT
        valve = heart.landmarks.valves["aortic" if left else "pulmonary"]
        surface = Label.OUTSIDE if name == "summit" else Label.LV_BLOOD if left else Label.RV_BLOOD
        assert gap(surface_mm(heart.anatomy, surface), point) < 1.5
        assert valve.ring_distance(point[None])[0] < 25


def test_sites_lie_as_an_anatomist_names_them(heart):
    x, y, _ = ({name: point[k] for name, point in heart.sites.items()} for k in range(3))
    assert x["summit"] > x["lcc"] > x["rcc"]
    assert y["rcc"] < y["lcc"] < y["amc"]
    assert x["anteroseptal-1"] > x["posteroseptal-1"] > x["posteroseptal-2"]
    assert y["free-wall"] == min(y[name] for name in OUTFLOW_SITES)


def test_sites_follow_a_heart_that_is_moved_and_turned(heart):
    outline = heart.outline
    turned = Anatomy(outline.labels.transpose(1, 2, 0).copy(), np.array([500.0, -70, 9]), 1.5)
    for name, point in find_sites(turned, find_landmarks(turned)).items():
        expected = turned.centres_mm(outline.indices_at(heart.sites[name])[[1, 2, 0]])
        assert np.linalg.norm(point - expected) < 0.01


def test_a_heart_without_an_aorta_is_refused(heart):
    labels = np.where(heart.outline.labels == Label.AORTA, 0, heart.outline.labels)
    with pytest.raises(InputError, match="no aortic valve"):
        find_landmarks(replace(heart.outline, labels=labels))


def test_a_heart_has_no_muscle_between_its_aortic_and_mitral_valves(heart):
    aortic, mitral = (heart.landmarks.valves[name] for name in ("aortic", "mitral"))
    way = unit(
        np.cross(aortic.normal, np.cross(mitral.centre_mm - aortic.centre_mm, aortic.normal))
    )
    facing = aortic.centre_mm + aortic.radius_mm * way  # on the ring
    assert gap(heart.anatomy.muscle_mm, facing) > 6
    angles = np.radians(np.arange(0, 360, 5))
    around = np.c_[np.cos(angles), np.sin(angles)] @ heart.landmarks.outflow_axes("aortic")
    ring = aortic.centre_mm + (aortic.radius_mm + 1) * around - 2 * aortic.normal
    muscular = np.mean([gap(heart.anatomy.muscle_mm, point) < 2 for point in ring])
    assert muscular == pytest.approx(0.43, abs=0.08)  # Toh et al. 2020: 43 ± 4 %


def test_the_top_of_the_rvot_is_parted_from_an_lv_that_is_fused_to_it():
    whole = BuiltInShape(rvot_length_mm=-9, lv_wall_mm=12)(1.0)
    landmarks = find_landmarks(whole)
    valve = landmarks.valves["pulmonary"]

    def joined(anatomy):
        points = anatomy.muscle_mm
        top = ((points - valve.centre_mm) @ valve.normal > -13) & (valve.ring_distance(points) < 16)
        mask = np.zeros(anatomy.labels.shape, bool)
        mask[tuple(anatomy.muscle[top].T)] = True
        pieces = ndimage.label(mask)[0]
        return np.bincount(pieces[mask])[1:].max() / mask.sum()

    assert joined(whole) > 0.99
    assert joined(with_fibrous_tissue(whole, landmarks)) < 0.9


def test_a_pose_turns_the_same_elements_fibres_and_sites():
    usual, other = BuiltInShape(), BuiltInShape(azimuth_deg=61.3, elevation_deg=12, roll_deg=-17)
    first, second = (build_heart(shape, "posed", 2.0) for shape in (usual, other))
    turn = usual.axes.T @ other.axes
    assert pose_of(other.axes) == pytest.approx(
        {"azimuth_deg": 61.3, "elevation_deg": 12, "roll_deg": -17}
    )
    assert np.array_equal(first.grid.elements, second.grid.elements)
    np.testing.assert_allclose(first.grid.nodes_mm @ turn, second.grid.nodes_mm, atol=1e-6)
    for heart in (first.turned(turn), second):
        np.testing.assert_allclose(heart.fibres, first.fibres @ turn, atol=1e-3)
        for name, site in heart.sites.items():
            np.testing.assert_allclose(site, first.sites[name] @ turn, atol=1e-6)
