import numpy as np
import pytest

from ectopy.meshes.anatomy import Label
from ectopy.meshes.importing.chambers import Contacts, find_chambers
from ectopy.meshes.landmarks import find_landmarks
from ectopy.meshes.readers.labels import face_part, organ, short_names, solid_part
from tests.meshes.importing.files import SIZE_MM, known

PARTS = [label.name.lower() for label in Label][1:8]


@pytest.mark.parametrize("seed", range(5))
def test_the_parts_are_found_in_any_numbering_and_pose_however_the_wall_is_split(seed):
    random, labels, marks = (
        np.random.default_rng(seed),
        known().labels.copy(),
        find_landmarks(known()),
    )
    offsets = known().muscle_mm - known().centres_mm(np.argwhere(labels == 2).mean(axis=0))
    lateral = offsets @ -marks.axes[0] / np.linalg.norm(offsets, axis=1)
    edge = random.uniform(0, 0.75)
    labels[*known().muscle[lateral > edge].T] = 8
    labels[*known().muscle[lateral > edge + 0.15].T] = 9
    codes = np.append(0, random.permutation(9) + 1)
    lattice = np.flip(codes[labels].transpose(random.permutation(3)), random.integers(3))
    found = find_chambers(Contacts(lattice, np.full(3, SIZE_MM), range(11, 20)), [])
    true = {part: {codes[k]} for k, part in enumerate(PARTS, 1)} | {"muscle": {*codes[[1, 8, 9]]}}
    assert {part: set(indices) for part, indices in found.items()} == true


@pytest.mark.parametrize(
    ("meaning", "name", "part"),
    [
        (solid_part, "heart_ventricle_left", "lv_blood"),
        (solid_part, "LV_Myo", "muscle"),
        (solid_part, "right ventricle of heart", "rv_blood"),
        (solid_part, "Grey zone", "border_zone"),
        (solid_part, "left lateral ventricle", None),
        (solid_part, "pulmonary_vein", None),
        (solid_part, "atrial_appendage_left", None),
        (solid_part, "left atrial wall", None),
        (face_part, "patient3_LVendo", "lv_endocardium"),
        (face_part, "ENDO_RV", "rv_endocardium"),
        (face_part, "lv_epi", "epicardium"),
        (organ, "lung_upper_lobe_left", "lung"),
        (organ, "rib_left_4", "bone"),
        (organ, "torso_fat", "fat"),
        (organ, "vertebral_body", "bone"),
        (organ, "Segment_1", None),
        (organ, "Trunk", None),
        (organ, "abdominal_cavity", None),
        (organ, "pulmonary_trunk", "blood"),
        (solid_part, "chest wall", None),
        *(
            (solid_part, name, "muscle")
            for name in (
                *("non-scar myocardium", "LGE segmentation_myocardium", "NonInfarcted", "nonscar"),
                *("myocardium without scar", "LV_myo_no_LGE", "scar-free wall", "remote"),
                *("LGE negative myocardium", "wall minus scar and bz", "myocardium w/o scar"),
                *("LV lateral wall", "LGE MRI myocardium", "un-infarcted", "non-enhancing"),
                *("non-ischemic myocardium", "epicardial border", "post-infarct LV wall"),
            )
        ),
        *(
            (solid_part, name, "scar")
            for name in (
                *("non-transmural scar", "no-reflow", "non-viable myocardium", "myocardial LGE"),
                *("scar_segmentation_final", "scar free wall", "LV segmentation_scar"),
                *("lateral scar", "left anterior descending infarct", "necrotic myocardium"),
                *("non-ischemic scar", "hyperenhancement"),
            )
        ),
        (solid_part, "non-scar border zone", "border_zone"),
        (solid_part, "myocardium with scar", None),
        (solid_part, "LV blood pool LGE", "lv_blood"),
        (solid_part, "normal aorta", "aorta"),
        (solid_part, "epicardial border zone", "border_zone"),
        (solid_part, "left atrial fibrosis", None),
        (solid_part, "ischemic myocardium", None),
        (solid_part, "LV thrombus", None),
    ],
)
def test_a_name_stands_for_its_part(meaning, name, part):
    assert meaning(name) == part


@pytest.mark.parametrize("pattern", ["CTChest_{}", "LGE 2024-{}", "{}_lge", "Left case.{} (scar)"])
def test_what_all_names_share_hides_no_part(pattern):
    names = {k: pattern.format(name) for k, name in enumerate(("myo", "LV", "RV", "scar"))}
    parts = [solid_part(name) for name in short_names(names).values()]
    assert parts == ["muscle", "lv_blood", "rv_blood", "scar"]


def test_a_shared_word_that_says_what_the_parts_are_is_kept():
    names = short_names({1: "LV wall", 2: "RV wall", 3: "septal wall"})
    assert {solid_part(name) for name in names.values()} == {"muscle"}
