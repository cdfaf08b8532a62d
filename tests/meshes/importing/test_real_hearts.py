import numpy as np
import pytest
import pyvista as pv

from ectopy.meshes.anatomy import VALVES
from ectopy.meshes.landmarks import find_landmarks
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.origins import DEFAULT_SITES
from ectopy.sim.beat import simulate_beat
from ectopy.sim.settings import Settings
from ectopy.sim.subject import build_subject
from tests.meshes.importing.files import assert_sound, read, volumes_ml

SURFACES = ["bivme-a.vtp", pytest.param("strocchi01.vtp", marks=pytest.mark.slow)]
ALL = ["bivme-a.vtp", "strocchi01.vtp", "whole-heart-labels.nii.gz"]


@pytest.mark.parametrize("name", SURFACES)
def test_the_valves_of_a_real_surface_lie_at_their_labels(shared, name):
    anatomy, mesh = read(shared / "anatomy" / name)(1.5), pv.read(shared / "anatomy" / name)
    assert_sound(anatomy)
    centres, areas = mesh.cell_centers().points, mesh.compute_cell_sizes()["Area"]
    for label, valve in enumerate(VALVES, 11):
        labelled = np.average(centres, 0, areas * (mesh["label"] == label))
        assert np.linalg.norm(find_landmarks(anatomy).valves[valve].centre_mm - labelled) < 4


@pytest.mark.slow
def test_a_real_segmentation_keeps_its_cavities(shared):
    nibabel = pytest.importorskip("nibabel")
    image = nibabel.load(shared / "anatomy" / ALL[2])
    counts = [np.sum(np.asarray(image.dataobj) == value) for value in (3, 5)]
    millilitres = np.array(counts) * np.prod(image.header.get_zooms()) / 1000
    found = volumes_ml(read(shared / "anatomy" / ALL[2])(1.0))
    np.testing.assert_allclose(found[1:], millilitres, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL[1:])
def test_a_real_heart_is_the_same_and_closed_at_every_resolution(shared, name):
    shape = read(shared / "anatomy" / name)
    finest = shape(0.4)
    assert_sound(finest)
    valves = find_landmarks(finest).valves
    for resolution_mm in (0.7, 1.2, 1.5, 2.0):
        anatomy = shape(resolution_mm)
        assert_sound(anatomy)
        np.testing.assert_allclose(volumes_ml(anatomy), volumes_ml(finest), rtol=0.04)
        for valve, found in find_landmarks(anatomy).valves.items():
            assert np.linalg.norm(found.centre_mm - valves[valve].centre_mm) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL)
def test_a_real_heart_gives_156_ecgs_with_an_inferior_axis(shared, name):
    settings = Settings(solver="eikonal", resolution_mm=1.5)
    subject = build_subject(HeartFile(path=shared / "anatomy" / name), settings)
    beats = [simulate_beat(subject, site, settings) for site in DEFAULT_SITES]
    areas = np.array(
        [
            ecg[1:3, onset:offset].sum(axis=1)
            for beat in beats
            for ecg, (onset, offset) in zip(beat.ecg, beat.qrs, strict=True)
        ]
    )
    assert len(areas) == 156
    assert (areas > 0).all(axis=1).mean() >= 0.9
