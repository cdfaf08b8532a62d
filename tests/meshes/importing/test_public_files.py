"""Ordinary files that were once misread or refused, each with its right result."""

import re

import pytest

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Label
from ectopy.meshes.voxels import volume_ml
from tests.meshes.importing.files import read

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "options", "muscle_ml", "warning"),
    [
        ("long-axis-along-y.vtu", {"frame": "align"}, 212, ""),
        ("six-tags.vtu", {"labels": {"muscle": range(1, 7)}}, 212, ""),
        ("stale-sform.nii.gz", {}, 212, "sform and qform disagree"),
        ("tenth-size.nii.gz", {}, 119, "header says mm.*read in cm"),
        ("placeholder-fibres.vtu", {"keep_fibres": True}, 212, "placeholders"),
        ("dolfinx_tags.xdmf", {}, 212, ""),
        ("rescaled.nii.gz", {}, 212, "rounded"),
        ("no-vessels.nii.gz", {}, 212, ""),
        ("no-orientation.nii.gz", {}, 212, ""),
        ("other-order.nii.gz", {}, 212, ""),
        ("whole-body.nrrd", {}, 222, ""),
    ],
)
def test_a_file_is_read_with_its_warning(shared, caplog, name, options, muscle_ml, warning):
    shape = read(shared / "faults" / "hearts" / name, **options)
    assert volume_ml(shape.fine, Label.MUSCLE) == pytest.approx(muscle_ml, rel=0.02)
    assert re.search(warning, caplog.text) if warning else not caplog.text


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no-frame-fits.vtu", r"pose; pass --frame align, [^-]*$"),
        ("long-axis-along-y.vtu", "from a usual pose.*--frame align"),
        ("six-tags.vtu", "are healthy muscle.*--label muscle=1,2,3,4,5,6"),
        ("scar.vtu", r"labels 3 .*, 4 .* are healthy muscle"),
        ("mask-folder", "only a slab of a heart"),
        ("point-labels.vtp", "cut off at the base"),
        ("ventricles-only.nii.gz", "cut off at the base"),
    ],
)
def test_a_file_is_refused_for_its_true_fault(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        read(shared / "faults" / "hearts" / name)


def test_tags_that_are_named_become_scar_and_border_zone(shared):
    labels = {"border_zone": 3, "scar": 4}
    anatomy = read(shared / "faults" / "hearts" / "scar.vtu", labels=labels)(1.0)
    assert volume_ml(anatomy, Label.SCAR) == pytest.approx(6.0, rel=0.1)
    assert anatomy.border_zone.sum() / 1000 == pytest.approx(9.6, rel=0.1)


@pytest.mark.parametrize(
    ("name", "options", "muscle_ml"),
    [("slicer-export", {}, 208), ("stray-triangle.vtp", {"frame": "align"}, 119)],
)
def test_flawed_chambers_stay_apart(shared, caplog, name, options, muscle_ml):
    shape = read(shared / "faults" / "open" / "hearts" / name, **options)
    assert volume_ml(shape.fine, Label.MUSCLE) == pytest.approx(muscle_ml, rel=0.02)
    assert not caplog.text
