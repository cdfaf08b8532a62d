import numpy as np
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import KDTree

from ectopy.meshes import voxels


@given(st.integers(0, 1000))
def test_a_sphere_encloses_the_centres_within_its_radius_however_it_is_wound(seed):
    random = np.random.default_rng(seed)
    centre, sphere = random.normal(size=3), pv.Icosphere(radius=8, nsub=3)
    triangles = centre + sphere.points[random.permuted(sphere.regular_faces, axis=1)]
    grid = voxels.empty_around(triangles.reshape(-1, 3), 2)
    centres = grid.centres_mm(np.moveaxis(np.indices(grid.labels.shape), 0, -1))
    radius = np.linalg.norm(centres - centre, axis=-1)
    clear = np.abs(radius - 8) > 0.05  # of the facets
    assert np.array_equal(voxels.inside(triangles, grid)[clear], radius[clear] < 8)


@given(st.integers(0, 1000), st.floats(0.5, 100), st.tuples(*[st.sampled_from([-0.5, 0, 0.5])] * 3))
def test_steps_from_a_shifted_mask_are_those_to_its_nearest_point(seed, reach, shift):
    mask = np.random.default_rng(seed).random((9, 14, 11)) < 0.01
    mask[seed % 9, 0, 10] = True
    every = np.argwhere(np.ones_like(mask))
    exact = KDTree(np.argwhere(mask) + shift).query(every)[0]
    found = voxels.steps_from(mask, every, reach, shift)
    np.testing.assert_allclose(found[exact <= reach], exact[exact <= reach])
    assert (found[exact > reach] > reach).all()


@given(st.integers(0, 1000), st.sampled_from([0.8, 1.6, 2.4, 3.3, 8.0]))
def test_near_agrees_with_the_exact_distance_transform(seed, reach_mm):
    mask = np.random.default_rng(seed).random((24, 20, 22)) < 0.002
    exact = ndimage.distance_transform_edt(~mask, voxels.FINE_MM)
    assert np.array_equal(voxels.near(mask, reach_mm), exact <= reach_mm + 1e-6)
