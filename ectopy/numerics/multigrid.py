"""Many right-hand sides of one Laplace problem on a lattice, sixteen at a time.

Conjugate gradients, preconditioned by a V-cycle with Galerkin coarse operators. Each level merges
only the lattice's shortest intervals, so that long thin boxes do not slow the smoother. Sixteen
loads lie side by side, and share each reading of a matrix. None depends on the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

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
Loads: TypeAlias = np.ndarray | sparse.spmatrix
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
        for k in range(start[i + 1] - start[i]):
            # The nearest come last, so that a sweep can begin a row before the last one is done.
            entry = start[i] + k if side < 0 else start[i + 1] - 1 - k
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
    loads: Loads,
    nodes: np.ndarray,
    lines: Sequence[np.ndarray],
    tolerance: float,
    seen: sparse.spmatrix | None = None,
) -> np.ndarray:
    """(n, k) solutions for the `loads` (n, k), to a relative `tolerance` in the energy norm.

    `matrix` is symmetric and positive definite. Its unknowns lie at the indices `nodes` (n, 3) of
    the lattice whose coordinates are `lines`. With `seen` (m, n), returns its product with them.
    """
    scale, levels, inverse = _hierarchy(sparse.csr_matrix(matrix), nodes, lines)
    scaling = sparse.diags(scale)
    columns = sparse.csc_matrix(scaling @ loads)
    rows = csr(scaling if seen is None else seen @ scaling)
    solutions, room = [], [vectors(len(scale)) for _ in range(4)]
    for first in range(0, loads.shape[1], LOADS):
        part = columns[:, first : first + LOADS].tocoo()
        for vector in room:
            vector.fill(0)
        room[0][part.row, part.col] = part.data
        solved = vectors(len(rows[0]) - 1)
        sweep(solved, None, rows, _conjugate_gradients(levels, inverse, tolerance, *room), False)
        solutions.append(solved[:, : part.shape[1]])
    return np.hstack(solutions)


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
    """The (n,) factors that give `matrix` a unit diagonal, the levels, and the last's inverse."""
    first = scale = (matrix.diagonal() ** -0.5).astype(np.float32)
    levels: list[_Level] = []
    spacing = min(np.median(np.diff(line)) for line in lines)
    while not levels or len(nodes) > COARSEST:
        spacing *= 2
        prolong, nodes, lines = _coarsen(nodes, lines, spacing)
        restrict = prolong.T.tocsr()
        coarse = (restrict @ matrix) @ prolong
        coarse_scale = (coarse.diagonal() ** -0.5).astype(np.float32)
        restrict.data *= np.repeat(coarse_scale, np.diff(restrict.indptr)) / scale[restrict.indices]
        entries = matrix.indptr, matrix.indices, matrix.data
        lower, upper = (triangle(entries, scale, side) for side in (-1, 1))
        buffers = map(vectors, (len(scale), len(scale), len(nodes)))
        levels.append(_Level(lower, upper, csr(restrict), csr(restrict.T), *buffers))
        matrix, scale = coarse, coarse_scale
    inverse = np.linalg.pinv(matrix.toarray() * np.outer(scale, scale), 1e-9, hermitian=True)
    return first, levels, inverse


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
    levels: list[_Level], inverse: np.ndarray, tolerance: float, *room: np.ndarray
) -> np.ndarray:
    """The solution for the first of four vectors; the others are zero. All are overwritten."""
    top, (residual, x, direction, image) = levels[0], room
    smoothed = _cycle(levels, inverse, residual)
    first = previous = error = dots(residual, smoothed)
    for _ in range(MOST_ITERATIONS):
        going = ~(error <= tolerance**2 * first)
        if not going.any():
            return np.add(x, smoothed, out=x)  # the cycle that showed this is a step too
        # The cycle left (I - upper) @ smoothed in the scratch, which is half of the product.
        np.negative(top.scratch, out=top.scratch)
        sweep(top.scratch, top.scratch, top.lower, smoothed, False)
        kept = np.float32(going * error / np.maximum(previous, 1e-300))
        turn(direction, kept, smoothed)
        turn(image, kept, top.scratch)  # minus the matrix times the direction
        step = np.float32(going * error / np.maximum(-dots(direction, image), 1e-300))
        advance(x, step, direction)
        advance(residual, step, image)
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
