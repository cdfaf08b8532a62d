"""Many right-hand sides of one Laplace problem on a lattice, sixteen at a time.

Conjugate gradients, preconditioned by a V-cycle with Galerkin coarse operators. Each level merges
only the lattice's shortest intervals, so that long thin boxes do not slow the smoother. Sixteen
loads lie side by side, and share each reading of a matrix. None depends on the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse

from ectopy.errors import SimulationError
from ectopy.numerics.jit import compiled

LOADS = 16
Csr = tuple[np.ndarray, np.ndarray, np.ndarray]
_ROW = ir.VectorType(ir.FloatType(), LOADS)


def vectors(count: int) -> np.ndarray:
    """(count, LOADS) zeros, each row on a cache line."""
    raw = np.zeros((count + 1) * LOADS, np.float32)
    skip = -raw.ctypes.data // raw.itemsize % LOADS
    return raw[skip : skip + count * LOADS].reshape(count, LOADS)


def csr(matrix: sparse.spmatrix) -> Csr:
    """The starts of the rows, the columns and the values."""
    matrix = matrix.tocsr()
    return (
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data.astype(np.float32),
    )


@compiled
def triangle(matrix: Csr, scale: np.ndarray, side: int) -> Csr:
    """The entries on one `side` of the diagonal, -1 or 1, negated and scaled by row and column."""
    start, columns, values = matrix
    ends, count = np.zeros(len(start), np.uint32), 0
    kept, scaled = np.empty(len(values), np.uint32), np.empty(len(values), np.float32)
    for i in range(len(scale)):
        for entry in range(start[i], start[i + 1]):
            if (np.int64(columns[entry]) - i) * side > 0:
                kept[count] = columns[entry]
                scaled[count] = -np.float64(values[entry]) * scale[i] * scale[columns[entry]]
                count += 1
        ends[i + 1] = count
    return ends, kept[:count], scaled[:count]


def _write_row(builder: ir.IRBuilder, i: ir.Value, *arrays: Any) -> None:
    """out[i] = base[i] + matrix[i] @ x. Left to itself, numba keeps the sum in memory."""
    out, base, start, columns, values, x = arrays

    def row(data: ir.Value, index: ir.Value) -> ir.Value:
        return builder.gep(builder.bitcast(data, _ROW.as_pointer()), [index])

    def integer(data: ir.Value, index: ir.Value) -> ir.Value:
        return builder.zext(builder.load(builder.gep(data, [index])), i.type)

    zeros, firsts = _ROW(None), ir.VectorType(ir.IntType(32), LOADS)(None)
    total = cgutils.alloca_once(builder, _ROW)
    builder.store(zeros if base is None else builder.load(row(base, i), align=4), total)
    ends = integer(start, i), integer(start, builder.add(i, i.type(1)))
    with cgutils.for_range_slice(builder, *ends, i.type(1)) as (entry, _):
        value = builder.insert_element(zeros, builder.load(builder.gep(values, [entry])), i.type(0))
        other = builder.load(row(x, integer(columns, entry)), align=4)
        term = builder.fmul(builder.shuffle_vector(value, zeros, firsts), other, flags=["contract"])
        builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    builder.store(builder.load(total), row(out, i), align=4)


@intrinsic
def _row(_context: Any, index: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, _signature: Any, given: Any) -> Any:
        data = (
            None if kind == types.none else context.make_array(kind)(context, builder, value).data
            for kind, value in zip(arrays, cgutils.unpack_tuple(builder, given[1]), strict=True)
        )
        _write_row(builder, given[0], *data)
        return context.get_dummy_value()

    return types.void(index, arrays), generate


@compiled
def sweep(
    out: np.ndarray, base: np.ndarray | None, matrix: Csr, x: np.ndarray, backward: bool
) -> None:
    """out = base + matrix @ x, row by row. With `x` as `out`, that solves a triangular system."""
    arrays = out, base, matrix[0], matrix[1], matrix[2], x
    for step in range(len(out)):
        _row(len(out) - 1 - step if backward else step, arrays)


@compiled
def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(LOADS,) the dot products of the columns."""
    total = np.zeros(a.shape[1])
    for i in range(len(a)):
        for k in range(a.shape[1]):
            total[k] += a[i, k] * b[i, k]
    return total


@compiled
def turn(direction: np.ndarray, factors: np.ndarray, toward: np.ndarray) -> None:
    """direction = toward + factors * direction."""
    for i in range(len(direction)):
        for k in range(direction.shape[1]):
            direction[i, k] = toward[i, k] + factors[k] * direction[i, k]


@compiled
def advance(x: np.ndarray, steps: np.ndarray, direction: np.ndarray) -> None:
    """x += steps * direction."""
    for i in range(len(x)):
        for k in range(x.shape[1]):
            x[i, k] += steps[k] * direction[i, k]


MOST_ITERATIONS = 300
COARSEST = 300  # unknowns, which are solved for directly


def solve_many(
    matrix: sparse.spmatrix,
    loads: np.ndarray,
    nodes: np.ndarray,
    lines: Sequence[np.ndarray],
    tolerance: float,
) -> np.ndarray:
    """(n, k) solutions for the `loads` (n, k), to a relative `tolerance` in the energy norm.

    `matrix` is symmetric and positive definite. Its unknowns lie at the indices `nodes` (n, 3) of
    the lattice whose coordinates are `lines`.
    """
    scale, levels, inverse = _hierarchy(sparse.csr_matrix(matrix), nodes, lines)
    solutions = np.empty(loads.shape, np.float32)
    for first in range(0, loads.shape[1], LOADS):
        part = loads[:, first : first + LOADS]
        residual = vectors(len(loads))
        residual[:, : part.shape[1]] = part
        residual *= scale
        x = _conjugate_gradients(levels, inverse, residual, tolerance)
        solutions[:, first : first + LOADS] = (x * scale)[:, : part.shape[1]]
    return solutions


@dataclass(frozen=True)
class _Level:
    """A matrix that is scaled to I - lower - upper, and the ways to and from the next level."""

    lower: Csr
    upper: Csr
    restrict: Csr
    prolong: Csr
    x: np.ndarray  # these three are room to work in
    scratch: np.ndarray
    coarse: np.ndarray


def _hierarchy(
    matrix: sparse.csr_matrix, nodes: np.ndarray, lines: Sequence[np.ndarray]
) -> tuple[np.ndarray, list[_Level], np.ndarray]:
    """The (n, 1) factors that give `matrix` a unit diagonal, the levels, and the last's inverse."""
    first = scale = (matrix.diagonal() ** -0.5).astype(np.float32)
    levels: list[_Level] = []
    spacing = min(np.median(np.diff(line)) for line in lines)
    while not levels or len(nodes) > COARSEST:
        spacing *= 2
        prolong, nodes, lines = _coarsen(nodes, lines, spacing)
        coarse = prolong.T.tocsr() @ (matrix @ prolong)
        coarse_scale = (coarse.diagonal() ** -0.5).astype(np.float32)
        prolong = sparse.diags(1 / scale) @ prolong @ sparse.diags(coarse_scale)
        entries = matrix.indptr, matrix.indices, matrix.data
        lower, upper = (triangle(entries, scale, side) for side in (-1, 1))
        buffers = map(vectors, (len(scale), len(scale), len(nodes)))
        levels.append(_Level(lower, upper, csr(prolong.T), csr(prolong), *buffers))
        matrix, scale = coarse, coarse_scale
    inverse = np.linalg.pinv(matrix.toarray() * np.outer(scale, scale), 1e-9, hermitian=True)
    return first[:, None], levels, inverse


def _coarsen(
    nodes: np.ndarray, lines: Sequence[np.ndarray], spacing: float
) -> tuple[sparse.csr_matrix, np.ndarray, list[np.ndarray]]:
    """Trilinear interpolation from a lattice about `spacing` apart, with its nodes and lines."""
    coarse = [_thinned(line, spacing) for line in lines]
    rows, places, weights = np.arange(len(nodes)), np.zeros(len(nodes), int), np.ones(len(nodes))
    for index, line, kept in zip(nodes.T, lines, coarse, strict=True):
        share, below = np.modf(np.interp(line, kept, np.arange(len(kept)))[index[rows]])
        places, between = places * len(kept) + below.astype(int), share > 0
        rows = np.concatenate([rows, rows[between]])
        places = np.concatenate([places, places[between] + 1])
        weights = np.concatenate([weights * (1 - share), (weights * share)[between]])
    used = np.zeros([len(kept) for kept in coarse], bool)
    used.flat[places] = True
    prolong = sparse.csr_matrix((weights, (rows, np.cumsum(used)[places] - 1)))
    return prolong, np.argwhere(used), coarse


def _thinned(line: np.ndarray, spacing: float) -> np.ndarray:
    kept = [line[0]]
    for point, following in pairwise(line[1:]):
        if following - kept[-1] > 1.3 * spacing:
            kept.append(point)
    return np.array([*kept, line[-1]])


def _conjugate_gradients(
    levels: list[_Level], inverse: np.ndarray, residual: np.ndarray, tolerance: float
) -> np.ndarray:
    top = levels[0]
    x, direction, image = (vectors(len(residual)) for _ in range(3))
    smoothed = _cycle(levels, inverse, residual)
    first = previous = error = dots(residual, smoothed)
    for _ in range(MOST_ITERATIONS):
        going = ~(error <= tolerance**2 * first)
        if not going.any():
            return x + smoothed  # the cycle that showed this is a step too
        turn(direction, np.float32(going * error / np.maximum(previous, 1e-300)), smoothed)
        sweep(image, None, top.lower, direction, False)
        sweep(image, image, top.upper, direction, False)
        np.subtract(direction, image, out=image)
        step = np.float32(going * error / np.maximum(dots(direction, image), 1e-300))
        advance(x, step, direction)
        advance(residual, -step, image)
        smoothed = _cycle(levels, inverse, residual)
        previous, error = error, dots(residual, smoothed)
    raise SimulationError(f"a Laplace problem did not converge in {MOST_ITERATIONS} iterations")


def _cycle(levels: list[_Level], inverse: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Gauss-Seidel forward, a correction from the next level, and Gauss-Seidel backward."""
    if not levels:
        return (inverse @ b).astype(np.float32)
    level, x, scratch = levels[0], levels[0].x, levels[0].scratch
    sweep(x, b, level.lower, x, False)
    sweep(scratch, None, level.upper, x, False)  # the residual
    sweep(level.coarse, None, level.restrict, scratch, False)
    sweep(x, x, level.prolong, _cycle(levels[1:], inverse, level.coarse), False)
    sweep(scratch, b, level.lower, x, False)
    sweep(x, scratch, level.upper, x, True)
    return x
