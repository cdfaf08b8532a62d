"""How traits become tissue."""

import numpy as np
from scipy.spatial import KDTree

from ectopy.meshes.anatomy import Label
from ectopy.meshes.landmarks import surface_mm
from ectopy.sim.physiology import excitable_tissue
from ectopy.sim.settings import Settings
from ectopy.sim.subject import make_heart, subject_traits


def test_the_septal_share_slows_the_rvs_septal_face_and_nothing_else():
    settings = Settings(solver="eikonal", resolution_mm=2)
    heart, traits = make_heart(0, settings), subject_traits(0, settings)
    bare, whole = (
        excitable_tissue(heart, traits | {"rv_septum_layer_share": share}, "eikonal")[0].speed_along
        for share in (0, 1)
    )
    slowed, lining = bare < whole, heart.in_rv & (heart.fast_layer > 0)
    to_lv = KDTree(surface_mm(heart.anatomy, Label.LV_BLOOD)).query(heart.grid.centres_mm)[0]
    assert np.all(bare <= whole)
    assert not slowed[~lining | (to_lv > 30)].any()
    assert slowed[lining & (to_lv < 9)].mean() > 0.9
