"""Own torsos and electrodes. The made-up torso is an elliptic cylinder with ellipsoidal lungs."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import pyvista as pv

from ectopy.errors import InputError
from ectopy.meshes.build import build_heart
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.builtin_torso import Build
from ectopy.meshes.importing.electrodes import own_body, read_electrodes
from ectopy.meshes.readers.electrodes import NAMES
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.meshes.torso import Organ
from ectopy.sim.leadfield import electrodes_to_leads
from ectopy.sim.settings import Settings
from ectopy.sim.subject import build_subject, make_heart, subject_around
from ectopy.studies.study import load_study, read_content
from tests.meshes.importing import tools
from tests.meshes.importing.files import RAS

AXIS, RADII, HALF_HEIGHT = np.array([-25, 5, -20]), np.array([165, 115]), 160
LUNGS, LUNG_RADII = AXIS + np.array([(-95, 15, 45), (105, 35, 55)]), np.array([40, 45, 80])
LUNG_LITRES = 2 * 4 / 3 * np.pi * LUNG_RADII.prod() / 1e6
_ANGLES = np.radians([-85, 85, 60, -9, 9, 24, 40, 62, 88])
ELECTRODES = AXIS + np.column_stack(
    [
        RADII[0] * np.sin(_ANGLES),
        -RADII[1] * np.cos(_ANGLES),
        [140, 140, -150, 15, 15, -5, -25, -25, -25],
    ]
)


@cache
def heart():
    return build_heart(BuiltInShape(size=0.85), "small", 1.5)


def body(from_file=None, **keys):
    own = heart() if from_file is None else replace(heart(), from_file=from_file)
    return own_body(own, HeartFile(path="heart.vtp", **keys), Build())


def surfaces(capping=True):
    skin = pv.Cylinder(direction=(0, 0, 1), radius=1, height=1, resolution=60, capping=capping)
    parts = [skin.triangulate().scale([*RADII, 2 * HALF_HEIGHT]).translate(AXIS)]
    return parts + [pv.Sphere(radius=1).scale(LUNG_RADII).translate(centre) for centre in LUNGS]


def saved(path, scale=1, shift=0, labels=(1, 2, 2), capping=True):
    parts = surfaces(capping)
    for part, label in zip(parts, labels, strict=True):
        part.clear_data()
        part.cell_data["label"] = np.full(part.n_cells, label)
    whole = parts[0].append_polydata(*parts[1:])
    whole.points = whole.points * scale + shift
    whole.save(path)
    return path


def label_map(skin, lung):
    affine = np.diag([5, 5, 5, 1.0])
    affine[:3, 3] = AXIS - (182.5, 132.5, 177.5)
    points = np.moveaxis(np.indices((74, 54, 72)), 0, -1) * 5 + affine[:3, 3]
    inside = (((points - AXIS)[..., :2] / RADII) ** 2).sum(axis=-1) < 1
    values = np.uint8(inside & (np.abs(points - AXIS)[..., 2] < HALF_HEIGHT)) * skin
    for centre in LUNGS:
        values[(((points - centre) / LUNG_RADII) ** 2).sum(axis=-1) < 1] = lung
    return values, affine


def table(folder, points=ELECTRODES, names=NAMES, units="mm"):
    lines = [f"{name},{x},{y},{z}" for name, (x, y, z) in zip(names, points, strict=True)]
    path = folder / "electrodes.csv"
    path.write_text("\n".join([f"name,x_{units},y_{units},z_{units}", *lines]))
    return path


def assert_is_the_cylinder(torso, within_mm=1.5):
    assert np.abs(torso.under_skin_mm(ELECTRODES)).max() < within_mm
    assert np.sum(torso.tissues == Organ.LUNG) * 64e-6 == pytest.approx(LUNG_LITRES, rel=0.05)
    litres = np.pi * RADII.prod() * 2 * HALF_HEIGHT / 1e6
    assert np.sum(torso.depth_mm > 0) * 64e-6 == pytest.approx(litres, rel=0.02)
    np.testing.assert_allclose(torso.centre_mm[:2], AXIS[:2], atol=3)


def test_a_torso_and_its_electrodes_take_the_hearts_units_and_frame(tmp_path):
    path, measured = saved(tmp_path / "torso.vtp", RAS / 10), table(tmp_path, ELECTRODES * RAS)
    torso, electrodes = body(np.diag(RAS * 10.0), torso=path, electrodes=measured)
    assert_is_the_cylinder(torso)
    np.testing.assert_allclose(electrodes, ELECTRODES, atol=1.5)


def test_a_label_maps_lungs_are_found_by_their_place_and_its_header_has_its_own_frame(tmp_path):
    torso, electrodes = body(torso=tools.nifti(tmp_path / "torso.nii", *label_map(7, 3)))
    assert_is_the_cylinder(torso, within_mm=3)
    assert electrodes is None


@pytest.mark.slow
@pytest.mark.parametrize("form", ["stl", "open", "folder", "masks", "seg.nrrd", "volume", "lps"])
def test_other_forms_give_the_same_torso(tmp_path, caplog, form):
    path, (values, affine) = tmp_path / f"torso.{form}", label_map(1, 2)
    if form == "stl":
        saved(path)
    elif form == "open":
        path = saved(tmp_path / "torso.ply", capping=False)
    elif form == "folder":
        path.mkdir()
        for name, part in zip(("Body", "RightLung", "lung_left"), surfaces(), strict=True):
            part.save(path / f"{name}.stl")
    elif form == "masks":
        tools.masks(path, {"body_trunc": values > 0, "lungs": values == 2}, affine)
    elif form == "seg.nrrd":
        tools.nrrd(path, values, affine, [("skin", 0, 1), ("lung", 0, 2)])
    elif form == "lps":  # its header calls the heart's coordinates RAS
        path = tools.nifti(tmp_path / "torso.nii", values, tools.TO_RAS @ affine)
    else:
        grid = pv.ImageData(dimensions=np.add(values.shape, 1), spacing=[5] * 3)
        grid.origin, grid.cell_data["tag"] = affine[:3, 3] - 2.5, values.ravel("F")
        grid.threshold(0.5).save(path := tmp_path / "torso.vtu")
    assert_is_the_cylinder(body(torso=path)[0], within_mm=3)
    assert len(caplog.records) == (form in ("open", "lps"))


@pytest.mark.slow
def test_an_organ_is_what_the_user_says_and_a_lone_skin_gets_a_warning(tmp_path, caplog):
    torso, _ = body(torso=saved(tmp_path / "torso.vtp"), labels={"torso_fat": 2})
    assert np.sum(torso.tissues == Organ.FAT) * 64e-6 == pytest.approx(LUNG_LITRES, rel=0.05)
    assert "no lungs" in caplog.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scale": 0.001}, "seems to be in m"),
        ({"shift": (0, 0, 600)}, "lies outside this torso"),
        pytest.param({"shift": (0, 60, 0)}, "% of the heart.* outside", marks=pytest.mark.slow),
        pytest.param({"scale": RAS}, "pass --body-frame RAS", marks=pytest.mark.slow),
    ],
)
def test_a_torso_that_does_not_fit_the_heart_is_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=rf"torso\.vtp: .*{cause}"):
        body(torso=saved(tmp_path / "torso.vtp", **change))


def test_a_torso_whose_lungs_lie_where_the_heart_is_is_refused(tmp_path):
    skin, lung, _ = surfaces()
    lung = lung.scale(1.3).translate(heart().landmarks.centre_mm - lung.scale(1.3).center)
    for name, part in (("skin", skin), ("lung", lung)):
        tools.stl(tmp_path / f"{name}.stl", part.points[part.regular_faces])
    with pytest.raises(InputError, match="of the heart's muscle lies in its lungs"):
        body(torso=tmp_path, body_frame="LPS")


@pytest.mark.slow
def test_a_torso_that_holds_the_heart_back_to_front_is_told_by_its_organs(shared):
    moved = replace(
        heart(),
        from_file=np.diag(RAS * 1.0),
        outline=replace(heart().outline, origin_mm=np.add(heart().outline.origin_mm, (30, -8, 5))),
    )
    file = HeartFile(path="heart.nii", torso=shared / "anatomy" / "torsos" / "ecgsim-a.vtp")
    with pytest.raises(InputError, match=r"back to front.*--body-frame LPS"):
        own_body(moved, file, Build())


def test_electrodes_alone_get_a_skin_through_them_and_are_obeyed_when_swapped(tmp_path, caplog):
    names = ("LA", "RA", *NAMES[2:])
    torso, electrodes = body(electrodes=table(tmp_path, ELECTRODES / 10, names, "cm"))
    np.testing.assert_allclose(electrodes[3:], ELECTRODES[3:], atol=2)
    assert np.abs(torso.under_skin_mm(electrodes)).max() < 0.5
    assert electrodes[0, 0] > AXIS[0] + 100 and electrodes[1, 0] < AXIS[0] - 100
    assert "turns lead I over" in caplog.text


@pytest.mark.parametrize(("axes", "frame"), [(1, "auto"), (RAS, "auto"), (RAS, "align")])
def test_electrodes_that_name_their_frame_need_not_share_the_hearts(tmp_path, axes, frame):
    path = table(tmp_path)
    path.write_text(path.read_text().replace("name,x_mm,y_mm,z_mm", "label,l,p,s"))
    file = HeartFile(path="heart.nii", electrodes=path, frame=frame)
    own = replace(heart(), from_file=np.eye(3) * axes)
    np.testing.assert_allclose(read_electrodes(own, file), ELECTRODES)


@pytest.mark.slow
def test_electrodes_on_wrists_beside_the_hips_go_to_the_shoulders(tmp_path):
    limbs = AXIS + np.array([(-230, 0, -380), (230, 0, -380), (110, 0, -1150)])
    torso, electrodes = body(electrodes=table(tmp_path, np.vstack([limbs, ELECTRODES[3:]])))
    right, left, leg = electrodes[:3] - torso.centre_mm
    assert right[0] < -200 and left[0] > 200 and min(right[2], left[2]) > 50 and leg[2] < -400


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (ELECTRODES / 1000, "seem to be in m; name the columns x_m"),
        (ELECTRODES + 400, "far from the skin"),
        (ELECTRODES * RAS, "pass --body-frame RAS"),
    ],
)
def test_electrodes_in_other_units_or_another_frame_are_refused(tmp_path, points, cause):
    with pytest.raises(InputError, match=rf"electrodes\.csv: .*{cause}"):
        body(electrodes=table(tmp_path, points))


@pytest.mark.slow
@pytest.mark.parametrize("own_torso", [True, False])
def test_an_electrode_far_from_the_skin_is_named(tmp_path, own_torso):
    points = ELECTRODES.copy()
    points[5, 1] -= 60
    torso = saved(tmp_path / "torso.vtp") if own_torso else None
    with pytest.raises(InputError, match=r"far from .*skin.*V3|V3 lies far from the skin"):
        body(torso=torso, electrodes=table(tmp_path, points))


@pytest.mark.slow
def test_the_frame_that_is_offered_works(tmp_path):
    files = {
        "torso": saved(tmp_path / "t.vtp", RAS),
        "electrodes": table(tmp_path, ELECTRODES * RAS),
    }
    np.testing.assert_allclose(body(**files, body_frame="ras")[1], ELECTRODES, atol=1.5)


def test_a_studys_files_travel_whole_even_where_their_names_clash(tmp_path):
    for name in ("heart/lv.stl", "heart/rv.stl", "body/lv.stl", "table.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    keys = 'path = "heart"\ntorso = "body/lv.stl"\nelectrodes = "table.csv"'
    (tmp_path / "study.toml").write_text(f"[[heart_files]]\n{keys}")
    [file] = load_study(tmp_path / "study.toml").heart_files
    content, digest = read_content(file)
    for name, data in content.items():
        (tmp_path / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "copy" / name).write_bytes(data)
    copy = file.unpacked_in(tmp_path / "copy")
    assert (copy.torso.read_text(), read_content(copy)[1]) == ("body/lv.stl", digest)
    (tmp_path / "table.csv").write_text("moved")
    assert read_content(file)[1] != digest


# Of ECGSIM's boundary-element model, as left, down and back, in units of lead II's length.
PUBLISHED = {
    0: (0.82, -0.21, -0.06),
    1: (0.49, 0.87, -0.09),
    7: (0, -0.24, -2.31),
    11: (0.76, 0.37, 0.03),
}
QUICK = Settings(solver="eikonal", resolution_mm=1.5, placements=1)


def in_ecgsims_torso(shared, name, folder):
    torsos = shared / "anatomy" / "torsos"
    whole, mesh = pv.read(torsos / "ecgsim-a.vtp"), pv.read(shared / "anatomy" / name)
    mesh.points += np.subtract(whole.extract_cells(whole["label"] == 4).center, mesh.center)
    mesh.save(folder / name)
    files = {"torso": torsos / "ecgsim-a.vtp", "electrodes": torsos / "ecgsim-a-electrodes.csv"}
    return HeartFile(path=folder / name, **files)


def lead_vectors(subject):
    """(12, 3) the mean over the muscle."""
    cells = subject.conductor.cells(subject.heart.grid.centres_mm)
    volumes = np.unique(cells, axis=0, return_counts=True)[1]
    leads = electrodes_to_leads(subject.lead_fields)[0].reshape(12, 3, -1)
    vectors = (leads @ volumes)[:, [0, 2, 1]] * (1, -1, 1)
    return vectors / np.linalg.norm(vectors[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bivme-a.vtp", "strocchi01.vtp"])
def test_lead_vectors_in_a_real_torso_are_the_published_ones(shared, tmp_path, name):
    vectors = lead_vectors(build_subject(in_ecgsims_torso(shared, name, tmp_path), QUICK))
    own, published = vectors[list(PUBLISHED)], np.array(list(PUBLISHED.values()))
    lengths = np.linalg.norm([own, published], axis=2)
    angles = np.degrees(np.arccos((own * published).sum(axis=1) / lengths.prod(axis=0)))
    print(f"{name}: I, II, V2, V6 off by {angles.round()}°, {(lengths[0] / lengths[1]).round(2)}")
    assert angles.max() < 25
    np.testing.assert_allclose(*lengths, rtol=0.35)


@pytest.mark.slow
def test_swapping_the_arms_in_the_table_turns_lead_i_over(shared, tmp_path):
    file = in_ecgsims_torso(shared, "bivme-a.vtp", tmp_path)
    text = file.electrodes.read_text().replace("RA", "?").replace("LA", "RA").replace("?", "LA")
    (tmp_path / "swapped.csv").write_text(text)
    files = file, file.model_copy(update={"electrodes": tmp_path / "swapped.csv"})
    own = make_heart(file, QUICK)
    usual, swapped = (subject_around(own, one, QUICK).lead_fields[1] for one in files)
    assert np.linalg.norm(usual + swapped) < 0.01 * np.linalg.norm(usual)
