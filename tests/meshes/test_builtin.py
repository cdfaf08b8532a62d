from dataclasses import fields

import numpy as np
import pytest
from scipy import ndimage

from ectopy.meshes.anatomy import VALVES, Label
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.landmarks import find_landmarks, neighbours
from ectopy.sim.population import Population

# Means over the 19 CT hearts of Rodero et al. 2021, along each one's own axes: mm from the mitral
# centre, and the normal out of the ventricle.
REAL_VALVES = {
    "aortic": ((16.9, 20.3, 2.2), (0.5, 0.64, 0.56)),
    "tricuspid": ((46.8, 0, -7.5), (0.02, -0.14, 0.98)),
    "pulmonary": ((18, 50.9, -8.1), (-0.3, 0.45, 0.82)),
}
LOWEST_PULMONARY_MM = 3.9  # above the aortic valve, among them; their mean is 15


def member(number):
    traits = Population().subject(7, number)
    return BuiltInShape(**{field.name: traits[field.name] for field in fields(BuiltInShape)})


def volumes_ml(anatomy):
    return np.bincount(anatomy.labels.ravel()) * anatomy.resolution_mm**3 / 1000


def test_the_mean_heart_has_its_valves_where_real_hearts_do():
    marks = find_landmarks(BuiltInShape()(1.5))
    for name, (centre, normal) in REAL_VALVES.items():
        offset = marks.valves[name].centre_mm - marks.valves["mitral"].centre_mm
        assert np.linalg.norm(marks.axes @ offset - centre) < 5
        assert marks.axes @ marks.valves[name].normal @ normal > 0.95


@pytest.mark.parametrize("number", range(4))
def test_hearts_are_whole_and_of_adult_size(number):
    anatomy = member(number)(1.2)
    labels, volumes = anatomy.labels, volumes_ml(anatomy)
    assert ndimage.label(labels == Label.MUSCLE)[1] == 1
    assert 80 < volumes[Label.LV_BLOOD] < 200
    assert 80 < volumes[Label.RV_BLOOD] < 230
    # Normal hearts weigh 148 to 383 g (Molina and DiMaio 2012, 2015), four fifths of it ventricle.
    assert 148 < 1.05 * volumes[Label.MUSCLE] / 0.8 < 383
    for ventricle in (Label.LV_BLOOD, Label.RV_BLOOD):
        beside = neighbours(labels, np.argwhere(labels == ventricle))
        own = [pool for chamber, pool in VALVES.values() if chamber == ventricle]
        assert set(np.unique(beside)) <= {Label.OUTSIDE, Label.MUSCLE, ventricle, *own}
        assert np.sum(beside == Label.OUTSIDE) < 0.01 * np.sum(beside == Label.MUSCLE)


@pytest.mark.parametrize("number", range(4))
def test_muscle_parts_the_four_openings(number):
    labels = member(number)(1.2).labels
    openings = np.zeros(labels.shape, bool)
    for ventricle, pool in VALVES.values():
        openings |= (labels == ventricle) & (
            ndimage.binary_dilation((labels == pool) | (labels == Label.OUTSIDE))
        )
    sizes = np.bincount(ndimage.label(openings, np.ones((3, 3, 3)))[0].ravel())[1:]
    assert np.sum(sizes > 50) == 4


@pytest.mark.parametrize("number", range(4))
def test_the_rvot_passes_in_front_of_the_aortic_root_and_ends_above_it(number):
    anatomy = member(number)(1.5)
    valves = find_landmarks(anatomy).valves
    aortic = valves["aortic"].centre_mm
    blood = anatomy.centres_mm(np.argwhere(anatomy.labels == Label.RV_BLOOD))
    level = blood[np.abs(blood[:, 2] - aortic[2]) < 2]
    assert level[:, 1].mean() < aortic[1] - 15
    assert valves["pulmonary"].centre_mm[2] > aortic[2] + LOWEST_PULMONARY_MM


def test_a_heart_is_the_same_at_every_resolution():
    shape = member(0)
    coarse, fine = shape(1.6), shape(0.8)
    np.testing.assert_allclose(volumes_ml(coarse)[1:], volumes_ml(fine)[1:], rtol=0.02)
    for name, valve in find_landmarks(coarse).valves.items():
        assert np.linalg.norm(valve.centre_mm - find_landmarks(fine).valves[name].centre_mm) < 1


def test_the_long_axis_points_where_it_is_asked_to():
    base = find_landmarks(BuiltInShape(azimuth_deg=55, elevation_deg=15)(2.0)).axes[2]
    assert np.degrees(np.arctan2(-base[0], base[1])) == pytest.approx(55, abs=4)
    assert np.degrees(np.arcsin(base[2])) == pytest.approx(15, abs=4)
