import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

from ectopy.meshes.grid import VoxelGrid
from ectopy.numerics.simd import aligned_zeros
from ectopy.sim.monodomain.fast import voxel_diffusion
from ectopy.sim.monodomain.plain import hexahedra, mesh_diffusion
from ectopy.sim.monodomain.stencil import BLENDED, EXACT, MIDWAY, diffuse


def ragged(seed):
    """A random set of voxels with random tensors."""
    random = np.random.default_rng(seed)
    mask = random.random(random.integers(1, 8, 3)) < 0.6
    mask.flat[0] = True
    fibres = random.normal(size=(mask.sum(), 3))
    fibres /= np.linalg.norm(fibres, axis=1, keepdims=True)
    grid = VoxelGrid(mask, random.normal(size=3), random.uniform(0.3, 2))
    return grid, (fibres, *random.uniform(0.05, 2, (2, mask.sum())))


class Field:
    """A voltage that only diffuses, on the fast path."""

    def __init__(self, grid, tensors, values, overlap=EXACT, slow=False):
        self.diffusion = voxel_diffusion(grid, *tensors, overlap)
        self.stencil = self.diffusion.slow_stencil if slow else self.diffusion.stencil
        self.tiles = np.arange(len(self.diffusion.largest), dtype=np.int32)
        self.v, self.inflow = (aligned_zeros((len(self.tiles), 16)) for _ in range(2))
        self.v.ravel()[self.diffusion.slots] = values

    def step(self, dt):
        diffuse(self.tiles, self.stencil, self.v, self.inflow, dt)
        self.v += dt * self.inflow
        return self.v.ravel()[self.diffusion.slots]


@given(st.integers(0, 10**6), st.sampled_from([EXACT, MIDWAY, BLENDED]), st.booleans())
def test_the_stencil_equals_the_matrices_of_scikit_fem(seed, overlap, slow):
    grid, tensors = ragged(seed)
    v = np.random.default_rng(seed).normal(size=len(grid.nodes))
    plain = mesh_diffusion(hexahedra(grid), *tensors, overlap=overlap)
    field = Field(grid, tensors, v, overlap, slow)
    expected = -(plain.stiffness @ v) / plain.mass.diagonal()
    field.step(0.0)
    ours = field.inflow.ravel()[field.diffusion.slots]
    share = 0.04 if slow else 1e-3  # 26 weights, each rounded to 8 or 16 bits
    np.testing.assert_allclose(ours, expected, atol=share * np.abs(expected).max())


@given(
    st.integers(0, 10**6),
    st.sampled_from([1.0, 3.0, 30.0]),
    st.sampled_from([EXACT, MIDWAY, BLENDED]),
    st.booleans(),
)
def test_steps_at_and_beyond_the_explicit_limit_are_stable(seed, stretch, overlap, slow):
    grid, tensors = ragged(seed)
    noise = np.random.default_rng(seed).normal(size=len(grid.nodes))
    field = Field(grid, tensors, noise, overlap, slow)
    dt = stretch * float(field.diffusion.stencil.longest_ms.min())
    for _ in range(400):
        v = field.step(dt)
    assert np.ptp(v) <= np.ptp(noise)


# The manufactured solution: V - div(D grad V) = f on the unit cube, for a D that is oblique and
# varies in space. V and its gradient vanish on the boundary, so no flux crosses it.
FIBRE = np.array([2, -1, 2]) / 3


def exact(points):
    return np.prod(np.sin(np.pi * points) ** 2, axis=-1)


def tensors_at(points):
    size = 0.02 * (1 + points[:, 0] * points[:, 1])
    return np.tile(FIBRE, (len(points), 1)), 3 * size, size


def source(points, step=1e-4):
    def slope(function, at, axis):
        return (function(at + step * np.eye(3)[axis]) - function(at - step * np.eye(3)[axis])) / (
            2 * step
        )

    def flux(at):
        gradient = np.column_stack([slope(exact, at, axis) for axis in range(3)])
        _, along, across = tensors_at(at)
        return across[:, None] * gradient + np.outer((along - across) * (gradient @ FIBRE), FIBRE)

    return exact(points) - sum(slope(flux, points, axis)[:, axis] for axis in range(3))


def fast_error(n):
    grid = VoxelGrid(np.ones((n, n, n), bool), np.zeros(3), 1 / n)
    field = Field(grid, tensors_at(grid.centres_mm), 0)
    load = Field(grid, tensors_at(grid.centres_mm), source(grid.nodes_mm)).v
    dt = 0.8 * float(field.diffusion.stencil.longest_ms.min())
    for _ in range(round(14 / dt)):  # to the steady state
        reaction = load - field.v
        field.step(dt)
        field.v += dt * reaction
    return np.abs(field.v.ravel()[field.diffusion.slots] - exact(grid.nodes_mm)).max()


def plain_error(kind, n):
    mesh = kind.init_tensor(*[np.linspace(0, 1, n + 1)] * 3)
    centres, points = mesh.p[:, mesh.t].mean(axis=1).T, mesh.p.T
    plain = mesh_diffusion(mesh, *tensors_at(centres), lumped=kind is skfem.MeshHex)
    v = spsolve((plain.mass + plain.stiffness).tocsc(), plain.mass @ source(points))
    return np.abs(v - exact(points)).max()


def test_fast_diffusion_converges_at_second_order():
    assert np.log2(fast_error(16) / fast_error(32)) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("kind", [skfem.MeshHex, skfem.MeshTet])
def test_plain_diffusion_converges_at_second_order(kind):
    assert np.log2(plain_error(kind, 8) / plain_error(kind, 16)) == pytest.approx(2, abs=0.25)
