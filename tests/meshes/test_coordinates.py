from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.build import build_heart
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.coordinates import ventricular_coordinates
from ectopy.meshes.heart import spread_evenly
from ectopy.meshes.landmarks import find_landmarks, surface_mm
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.writers import write_heart
from ectopy.origins import DEFAULT_SITES, ORIGINS, OTHER, RVOT
from ectopy.sim.settings import Settings
from ectopy.sim.subject import make_heart
from ectopy.ventricles import REGIONS, region_numbers, side_of

OUTFLOW = ("aortic", "pulmonary")


@cache
def heart(**traits):
    return build_heart(BuiltInShape(**traits), "heart", 1.5)


def at(points):
    return heart().coordinates[heart().voxels_at(np.array(points))]


def misses_mm(other, names):
    """How far from its own sites those of the average heart land in another."""
    carried = other.coordinates.nearest(at([heart().sites[name] for name in names]))
    return np.linalg.norm(other.muscle_mm[carried] - [other.sites[n] for n in names], axis=1)


def test_coordinates_take_their_end_values_at_the_landmarks():
    landmarks, place = heart().landmarks, heart().coordinates
    apices = at([landmarks.lv_apex_mm, landmarks.rv_apex_mm])
    assert apices.ventricle.tolist() == [0, 1]
    assert apices.apicobasal.max() < 0.04
    for name, valve in landmarks.valves.items():
        ring = place[valve.ring_distance(heart().muscle_mm) < 2]
        assert np.median(ring.apicobasal) > 0.97
        assert np.median(ring.outflow) == pytest.approx(float(name in OUTFLOW), abs=0.15)
    assert np.median(at(surface_mm(heart().outline, Label.LV_BLOOD)).transmural) < 0.15
    assert np.median(at(surface_mm(heart().outline, Label.OUTSIDE)).transmural) > 0.8


@pytest.mark.parametrize("ventricle", [0, 1])
def test_the_rotation_starts_in_the_septum_and_turns_toward_the_anterior_wall(ventricle):
    place = heart().coordinates
    middle = (place.ventricle == ventricle) & (np.abs(place.apicobasal - 0.5) < 0.1)
    septal, anterior, lateral, inferior = (
        heart().muscle_mm[middle & (np.cos(np.radians(place.rotation_deg - angle)) > 0.98)]
        for angle in (0, 90, 180, -90)
    )
    other = KDTree(surface_mm(heart().outline, (Label.RV_BLOOD, Label.LV_BLOOD)[ventricle]))
    assert np.median(other.query(septal)[0]) < 10 < 25 < np.median(other.query(lateral)[0])
    assert (anterior.mean(axis=0) - inferior.mean(axis=0)) @ heart().landmarks.axes[1] > 40


def test_the_rotation_runs_all_round_the_rvot():
    near = heart().landmarks.valves["pulmonary"].ring_distance(heart().muscle_mm) < 8
    angles = heart().coordinates.rotation_deg[near]
    assert np.histogram(angles, 12, (-180, 180))[0].min() > len(angles) / 40


def test_a_place_is_the_same_in_a_heart_of_another_shape_and_pose():
    other = heart(size=0.9, elongation=1.1, rv_size=1.1, rvot_length_mm=6, azimuth_deg=60)
    assert misses_mm(other, DEFAULT_SITES).max() < 6
    some = np.arange(0, len(heart().muscle_mm), 50)
    there = other.coordinates.nearest(heart().coordinates[some])
    back = heart().coordinates.nearest(other.coordinates[there])
    miss = np.linalg.norm(heart().muscle_mm[back] - heart().muscle_mm[some], axis=1)
    assert np.quantile(miss, 0.9) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bivme-a.vtp", "strocchi01.vtp", "whole-heart-labels.nii.gz"])
def test_a_place_is_the_same_in_a_real_heart(shared, name):
    real = make_heart(HeartFile(path=shared / "anatomy" / name), Settings(resolution_mm=1.5))
    assert np.median(misses_mm(real, list(ORIGINS))) < 6


def test_coordinates_do_not_depend_on_the_frame():
    outline = heart().outline
    labels = outline.labels.transpose(1, 2, 0).copy()  # a turn by 120 degrees
    turned = Anatomy(labels, np.full(3, 300.0), outline.resolution_mm)
    place = ventricular_coordinates(turned, find_landmarks(turned))
    same = at(outline.centres_mm(turned.muscle[:, [2, 0, 1]]))
    assert np.abs(place.apicobasal - same.apicobasal).mean() < 0.002
    assert np.cos(np.radians(place.rotation_deg - same.rotation_deg)).mean() > 0.995


def test_a_mesh_is_written_with_its_coordinates(tmp_path):
    import meshio

    mesh = meshio.read(write_heart(heart(), tmp_path / "heart.vtu")[0])
    node = np.linalg.norm(mesh.points - heart().sites["free-wall"], axis=1).argmin()
    found = {name: mesh.point_data[name][node] for name in heart().coordinates.columns()}
    assert found["ventricle"] == 1
    assert min(found["apicobasal"], found["outflow"]) > 0.7
    assert abs(found["rotation_deg"]) > 120


def test_the_regions_hold_their_sites_and_lie_where_their_names_say():
    regions = np.array(REGIONS)[region_numbers(heart().coordinates)]
    for site, origin in ORIGINS.items():
        own = heart().muscle_mm[regions == origin.region]
        assert np.linalg.norm(own - heart().sites[site], axis=1).min() < 4, site
    sides, valves = np.vectorize(side_of)(regions), heart().landmarks.valves
    assert 0.85 < (sides == OTHER).mean() < 0.95
    for side, valve in ((RVOT, "pulmonary"), ("LVOT", "aortic")):
        assert valves[valve].ring_distance(heart().muscle_mm[sides == side]).max() < 40
    lv_lining = KDTree(surface_mm(heart().outline, Label.LV_BLOOD))
    assert lv_lining.query(heart().muscle_mm[regions == "moderator-band"])[0].min() > 12


@pytest.mark.parametrize(
    "site", ["papillary-anterolateral", "papillary-posteromedial", "moderator-band"]
)
def test_the_sites_on_muscles_in_the_cavity_stand_clear_of_the_wall(site):
    epicardium = KDTree(surface_mm(heart().outline, Label.OUTSIDE))
    shape = BuiltInShape()
    wall_mm = shape.rv_wall_mm if site == "moderator-band" else shape.lv_wall_mm
    assert epicardium.query(heart().sites[site])[0] > wall_mm + 3


def test_spread_points_keep_apart_and_the_first_do_not_depend_on_how_many_follow():
    points = np.random.default_rng(0).uniform(0, 100, (20_000, 3))
    few, many = (spread_evenly(points, n, np.random.default_rng(1)) for n in (50, 300))
    assert few.tolist() == many[:50].tolist()
    gaps = KDTree(points[many]).query(points[many], 2)[0][:, 1]
    assert gaps.min() > 0.55 * (100**3 / 300) ** (1 / 3)  # random points: 0.55 on average
