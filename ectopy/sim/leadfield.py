"""From the membrane potential to the electrodes, through the body as a volume conductor.

There div(sigma grad phi) = -sources, with no flux through the skin.

Trilinear hexahedra on a graded lattice. Every element is a box, so its matrix is a sum of three
reference matrices, which scikit-fem assembles once.

The muscle's sources are -sigma_i grad V. They are summed to one dipole for each element of the
torso, and by reciprocity an electrode sees a dipole through the gradient of the potential that
a unit current into that electrode would cause. So the torso is solved once an electrode.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
import skfem
from scipy import sparse

from ectopy.ecg.leads import twelve_leads
from ectopy.meshes.grid import CORNERS, VoxelGrid
from ectopy.meshes.heart import Heart
from ectopy.meshes.torso import Organ, Torso
from ectopy.numerics.jit import compiled
from ectopy.numerics.multigrid import Loads, solve_many

SAMPLES = 3  # along each edge of an element, to average its tissues
GROWTH, COARSEST_MM = 1.25, 22.0
TOLERANCE = 3e-3  # of the potentials, in the energy norm
_PLACES = CORNERS @ (9, 3, 1)  # of an element's corners in a stencil of 27


def graded_line(low: float, high: float, fine: Sequence[float], spacing: float) -> np.ndarray:
    """Coordinates that cover low to high: `spacing` apart over `fine`, and growing beyond it."""
    core = np.arange(max(fine[0], low), min(fine[1], high) + spacing, spacing)
    steps = np.cumsum(np.minimum(spacing * GROWTH ** np.arange(1, 80), COARSEST_MM))

    def side(room: float) -> np.ndarray:
        kept = steps[: np.searchsorted(steps, room) + 1]
        return kept * room / kept[-1] if room > spacing / 2 else np.array([spacing] * int(room > 0))

    return np.concatenate(
        [core[0] - side(core[0] - low)[::-1], core, core[-1] + side(high - core[-1])]
    )


def sample_line(line: np.ndarray) -> np.ndarray:
    """The SAMPLES coordinates inside each interval of `line`."""
    return (line[:-1, None] + np.diff(line)[:, None] * (np.arange(SAMPLES) + 0.5) / SAMPLES).ravel()


def average_tissues(sigma: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """(nx, ny, nz, 3) each element's conductivity along each axis, from values at its samples.

    Tissues lie in series along the axis and side by side across it. An element that the skin cuts
    conducts in proportion to its share `inside`, which smooths the staircase.
    """

    def mean(values: np.ndarray, *axes: int) -> np.ndarray:
        for axis in axes:
            values = np.moveaxis(values, axis, 0)
            total = reduce(np.add, (values[k::SAMPLES] for k in range(SAMPLES)))
            values = np.moveaxis(total / SAMPLES, 0, axis)
        return values

    share = mean(np.broadcast_to(inside, sigma.shape).astype(np.float32), 0, 1, 2)
    along = [mean(1 / mean(1 / sigma, axis), *({0, 1, 2} - {axis})) for axis in range(3)]
    return np.stack(along, axis=-1) * np.where(share > 0.02, share, 0)[..., None]


@cache
def _reference_matrices() -> np.ndarray:
    """(3, 64) the stiffness of the unit cube along each axis, with nodes as in CORNERS."""
    basis = skfem.Basis(skfem.MeshHex(), skfem.ElementHex1())
    order = np.argsort(basis.doflocs.T @ (4, 2, 1))
    form = skfem.BilinearForm(lambda u, v, w: u.grad[w.axis] * v.grad[w.axis])
    matrices = [form.assemble(basis, axis=axis).toarray() for axis in range(3)]
    return np.array([matrix[np.ix_(order, order)].ravel() for matrix in matrices])


@compiled
def _assemble(
    elements: np.ndarray, entries: np.ndarray, values: np.ndarray, columns: np.ndarray
) -> None:
    """Add up (nodes, 27) stencils. An entry depends on the axes along which its nodes differ."""
    for e in range(len(elements)):
        for a in range(8):
            for b in range(8):
                place = _PLACES[b] - _PLACES[a] + 13
                values[elements[e, a], place] += entries[e, a ^ b]
                columns[elements[e, a], place] = elements[e, b]


@dataclass(frozen=True)
class Conductor:
    """A lattice of boxes with a conductivity each. Currents are in µA, potentials in mV."""

    lines: tuple[np.ndarray, ...]  # the lattice's x, y and z in mm
    sigma: np.ndarray  # (nx, ny, nz, 3) S/m along each axis, zero outside the body

    @cached_property
    def grid(self) -> VoxelGrid:
        """The numbering of elements and nodes, in lattice indices."""
        return VoxelGrid(self.sigma[..., 0] > 0, np.zeros(3), 1.0)

    @cached_property
    def _numbers(self) -> np.ndarray:
        return self.grid.node_numbers()

    def cells(self, points_mm: np.ndarray) -> np.ndarray:
        """(n, 3) the lattice indices of the box that holds each point."""
        pairs = zip(self.lines, points_mm.T, strict=True)
        return np.stack([np.searchsorted(line[1:-1], x) for line, x in pairs], axis=1)

    def values_at(self, points_mm: np.ndarray) -> sparse.csr_matrix:
        """(n, nodes) takes nodal potentials to those at the points."""
        cells, hats, _ = self._locate(points_mm)
        weights = hats.prod(axis=2) * (self._corners(cells) >= 0)  # a point may lie on the skin
        return self._rows(cells, weights / weights.sum(axis=1, keepdims=True))

    def gradients_at(self, points_mm: np.ndarray) -> sparse.csr_matrix:
        """(3 n, nodes) takes nodal potentials to d/dx at all the points, then d/dy, then d/dz.

        An element's slope along an axis is best at its middle. The current, which is continuous
        along that axis where the slope is not, is interpolated toward the next element's.
        """
        cells, hats, size = self._locate(points_mm)
        parts = []
        for axis, line in enumerate(self.lines):
            shape = np.where(np.arange(3) == axis, 2 * CORNERS - 1, hats).prod(axis=2)
            offset = hats[:, -1, axis] - 0.5
            others = cells.copy()
            others[:, axis] = (cells[:, axis] + np.where(offset < 0, -1, 1)).clip(0, len(line) - 2)
            own, other = size[:, axis], self._sizes(others)[:, axis]
            share = np.abs(offset) * 2 * own / (own + other)
            ratio = self.sigma[(*others.T, axis)] / self.sigma[(*cells.T, axis)]
            near = self._rows(cells, shape * ((1 - share) / own)[:, None])
            parts.append(near + self._rows(others, shape * (share * ratio / other)[:, None]))
        return sparse.vstack(parts, "csr")

    def potentials(self, currents: Loads, seen: sparse.spmatrix | None = None) -> np.ndarray:
        """(nodes, k) potentials for nodal `currents` (nodes, k), which each sum to zero.

        With a matrix `seen` (n, nodes), its (n, k) product with them.
        """
        return solve_many(self._stiffness(), currents, self.grid.nodes, self.lines, TOLERANCE, seen)

    def _stiffness(self) -> sparse.csr_matrix:
        """With one node tied to the ground."""
        size = np.stack(np.broadcast_arrays(*np.ix_(*map(np.diff, self.lines))))
        factors = np.moveaxis(self.sigma, -1, 0) * size.prod(axis=0) / size**2
        entries = np.moveaxis(factors, 0, -1)[self.grid.mask] @ _reference_matrices()[:, :8]
        count = len(self.grid.nodes)
        values, columns = np.zeros((count, 27)), np.zeros((count, 27), np.int32)
        _assemble(self.grid.elements, entries, values, columns)
        values[values[:, 13].argmax(), 13] *= 1.1  # no current takes this way
        rows = np.arange(count + 1, dtype=np.int32) * 27
        matrix = sparse.csr_matrix((values.ravel(), columns.ravel(), rows), (count, count))
        matrix.eliminate_zeros()
        return matrix

    def _sizes(self, cells: np.ndarray) -> np.ndarray:
        return np.stack([np.diff(line)[i] for line, i in zip(self.lines, cells.T, strict=True)], 1)

    def _locate(self, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's box, the (n, 8, 3) factors of the box's shape functions, and its size."""
        cells = self.cells(points_mm)
        low = np.stack([line[i] for line, i in zip(self.lines, cells.T, strict=True)], axis=1)
        size = self._sizes(cells)
        within = ((points_mm - low) / size)[:, None]
        return cells, np.where(CORNERS, within, 1 - within), size

    def _corners(self, cells: np.ndarray) -> np.ndarray:
        return self._numbers[tuple(np.moveaxis(cells[:, None] + CORNERS, -1, 0))]

    def _rows(self, cells: np.ndarray, weights: np.ndarray) -> sparse.csr_matrix:
        entries = (
            weights.ravel(),
            self._corners(cells).clip(0).ravel(),
            np.arange(len(cells) + 1) * 8,
        )
        return sparse.csr_matrix(entries, shape=(len(cells), len(self.grid.nodes)))


@dataclass(frozen=True)
class Conductivities:
    """In S/m."""

    chest: float
    myocardium: float
    blood: float
    lung: float
    liver: float
    bone: float
    fat: float
    skeletal_muscle: float
    scar: float
    intracellular_along: float
    intracellular_across: float
    border_zone_share: float = 1.0  # of both of those


@dataclass(frozen=True)
class Dipoles:
    """D dipoles that stand for the muscle's sources."""

    positions_mm: np.ndarray  # (D, 3)
    probe: sparse.csr_matrix  # (3 D, N) from V in mV to moments in µA mm: all x, then y, then z


def torso_conductor(
    torso: Torso, heart: Heart, sigma: Conductivities, spacing_mm: float
) -> Conductor:
    """The torso on a lattice that is `spacing_mm` fine from the heart to the skin before it."""
    muscle = heart.outline.muscle_mm
    fine = np.array([muscle.min(axis=0) - spacing_mm, muscle.max(axis=0)])
    low, high = torso.bounds_mm
    fine[0, 1] = low[1]
    lines = tuple(graded_line(low[k], high[k], fine[:, k].tolist(), spacing_mm) for k in range(3))
    x, y, z = map(sample_line, lines)
    table = np.array([getattr(sigma, organ.name.lower()) for organ in Organ], np.float32)
    return Conductor(lines, average_tissues(table[torso.organs(x, y, z)], torso.inside(x, y, z)))


def heart_dipoles(heart: Heart, conductor: Conductor, sigma: Conductivities) -> Dipoles:
    """One dipole for each box of the conductor that holds muscle, at that muscle's centroid."""
    grid, centres = heart.grid, heart.grid.centres_mm
    boxes = np.ravel_multi_index(tuple(conductor.cells(centres).T), conductor.sigma.shape[:3])
    count = np.bincount(boxes)
    dipole, count = (np.cumsum(count > 0) - 1)[boxes], count[count > 0]
    positions = np.stack([np.bincount(dipole, x) for x in centres.T], axis=1) / count[:, None]

    # The integral of a shape function's gradient over its element.
    gradients = ((2 * CORNERS - 1) @ grid.axes * grid.resolution_mm**2 / 4).astype(np.float32)
    zone = heart.anatomy.border_zone
    strength = np.ones(len(dipole)) if zone is None else sigma.border_zone_share**zone
    rows, nodes, weights = _moments(
        np.argsort(dipole.astype(np.min_scalar_type(len(count))), kind="stable"),
        count,
        grid.elements,
        np.ascontiguousarray(heart.fibres, np.float32),
        strength * (sigma.intracellular_along - sigma.intracellular_across),
        strength * sigma.intracellular_across,
        gradients,
    )
    parts = [sparse.csr_matrix((w, nodes, rows), (len(count), len(grid.nodes))) for w in weights.T]
    return Dipoles(positions, sparse.vstack(parts, "csr"))


@compiled
def _moments(
    order: np.ndarray,
    count: np.ndarray,
    elements: np.ndarray,
    fibres: np.ndarray,
    excess: np.ndarray,
    across: np.ndarray,
    gradients: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compressed rows of -sigma_i grad, with 3 values an entry: each sums `count` elements."""
    rows, nodes = np.zeros(len(count) + 1, np.int32), np.empty(elements.size, np.int32)
    weights = np.empty((elements.size, 3), np.float32)  # most of its pages are never touched
    entry_of, first, used = np.full(elements[-1, -1] + 1, -1, np.int32), 0, 0
    for row in range(len(count)):
        for e in order[first : first + count[row]]:
            for corner in range(8):
                node, along = elements[e, corner], 0.0
                if entry_of[node] < rows[row]:
                    entry_of[node], nodes[used] = used, node
                    weights[used, 0] = weights[used, 1] = weights[used, 2] = 0
                    used += 1
                for k in range(3):
                    along += excess[e] * fibres[e, k] * gradients[corner, k]
                for k in range(3):
                    flux = along * fibres[e, k] + across[e] * gradients[corner, k]
                    weights[entry_of[node], k] -= flux
        first, rows[row + 1] = first + count[row], used
    return rows, nodes[:used], weights[:used]


def lead_fields(
    conductor: Conductor, electrodes_mm: np.ndarray, dipoles_mm: np.ndarray
) -> np.ndarray:
    """(K, 3 D) mV at each of K electrodes, against the first, for unit moments of the dipoles."""
    picks = conductor.values_at(electrodes_mm)
    currents = picks[1:] - picks[np.zeros(len(electrodes_mm) - 1, int)]
    fields = conductor.potentials(currents.T, conductor.gradients_at(dipoles_mm))
    return np.pad(fields.T, ((1, 0), (0, 0))).astype(np.float32, order="C")


def electrodes_to_leads(potentials: np.ndarray) -> np.ndarray:
    """(P, 12, T) from (3 + 6 P, T): RA, LA and LL, then V1 to V6 of each placement."""
    chests = potentials[3:].reshape(-1, 6, potentials.shape[1])
    return np.stack([twelve_leads(potentials[:3], chest) for chest in chests])
