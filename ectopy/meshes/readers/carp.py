"""openCARP's meshes, as text or binary: points, elements and fibres."""

from __future__ import annotations

import io
import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from ectopy.deferred import pv
from ectopy.errors import InputError
from ectopy.meshes.readers.heart_file import BINARY_CARP_SUFFIXES, FORMAT_KEY, HeartFile, files_of
from ectopy.text import read_lines

HEADER_BYTES = 1024
# The number that stands for an element -> its name in the text format, and its number of nodes.
_TYPES = {0: ("Tt", 4), 1: ("Hx", 8), 3: ("Py", 5), 4: ("Pr", 6)}
_TYPES |= {5: ("Qd", 4), 6: ("Tr", 3), 7: ("Ln", 2)}

Elements = dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]
"""For each type of element: their places in the file (n,), nodes (n, k) and tags (n,)."""


# Name -> VTK's number, and the number of nodes.
ELEMENTS = {
    **{"Tt": (10, 4), "Py": (14, 5), "Pr": (13, 6), "Hx": (12, 8)},
    **{"Tr": (5, 3), "Qd": (9, 4), "Ln": (3, 2)},
}


def binary_points(path: Path) -> np.ndarray:
    """(n, 3) from a .bpts file."""
    count, numbers = _read(path, "f4", 1)
    if len(numbers) != 3 * count:
        raise InputError(f"{path.name} promises {count} points and has {len(numbers) // 3}")
    return numbers.reshape(-1, 3).astype(float)


def binary_fibres(path: Path, elements: int) -> np.ndarray:
    """(E, 3) from a .blon file."""
    vectors, numbers = _read(path, "f4", 2)
    if vectors not in (1, 2) or len(numbers) != 3 * vectors * elements:
        raise InputError(f"{path.name} does not hold one or two vectors for {elements} elements")
    return numbers.reshape(elements, -1)[:, :3].astype(float)


def binary_elements(path: Path) -> Elements:
    """From a .belem file, where each is its type, its nodes and its tag."""
    count, numbers = _read(path, "i4", 1)
    starts = _starts(numbers, path)
    if len(starts) != count:
        raise InputError(f"{path.name} promises {count} elements and has {len(starts)}")
    elements = {}
    for number, (kind, size) in _TYPES.items():
        if len(rows := np.flatnonzero(numbers[starts] == number)):
            table = numbers[starts[rows, None] + np.arange(1, size + 2)].astype(np.int64)
            elements[kind] = rows, table[:, :size], table[:, size]
    return elements


def _starts(numbers: np.ndarray, path: Path) -> np.ndarray:
    """Where the elements begin, found a run of one type at a time."""
    runs, at = [np.empty(0, int)], 0
    while at < len(numbers):
        if (number := int(numbers[at])) not in _TYPES:
            raise InputError(f"{path.name} has the unknown element type {number}")
        step = _TYPES[number][1] + 2
        ahead = np.append(numbers[at : at + 4096 * step : step], -1)
        length = int(np.argmax(ahead != number))
        runs.append(at + step * np.arange(length))
        at += step * length
    if at > len(numbers):
        raise InputError(f"{path.name} is cut short")
    return np.concatenate(runs)


def _read(path: Path, kind: str, order_at: int) -> tuple[int, np.ndarray]:
    """The header's first number, and the data. Another of its numbers is 1 for big-endian."""
    data = path.read_bytes()
    words = data[:HEADER_BYTES].partition(b"\0")[0].split()
    if len(data) <= HEADER_BYTES or not words or not words[0].isdigit() or len(words[0]) > 12:
        raise InputError(f"{path.name} is not one of openCARP's binary files, or is cut short")
    order = ">" if words[order_at : order_at + 1] == [b"1"] else "<"
    count = (len(data) - HEADER_BYTES) // 4
    return int(words[0]), np.frombuffer(data, order + kind, count, HEADER_BYTES)


def read_carp(file: HeartFile) -> pv.UnstructuredGrid:
    """The mesh, with the cell array `tag` and, if they are to be kept, `fibre`."""
    points_path, elements_path, *fibres_path = files_of(file.path, file.keep_fibres)
    points = (binary_points if _is_binary(points_path) else _points)(points_path)
    if not np.isfinite(points).all():
        raise InputError(f"{points_path.name} holds a coordinate that is not a number")
    elements = (binary_elements if _is_binary(elements_path) else _elements)(elements_path)
    cells, types = [], []
    for kind, (_, nodes, _) in elements.items():
        number, size = ELEMENTS[kind]
        if nodes.min() < 0 or nodes.max() >= len(points):
            raise InputError(f"{elements_path.name} uses nodes that {points_path.name} lacks")
        cells.append(np.insert(_in_vtk_order(kind, nodes, points), 0, size, axis=1).ravel())
        types.append(np.full(len(nodes), number, np.uint8))
    mesh = pv.UnstructuredGrid(np.concatenate(cells), np.concatenate(types), points)
    rows, _, tags = zip(*elements.values(), strict=True)
    mesh.cell_data["tag"] = np.concatenate(tags)
    for path in fibres_path:
        fibres = (binary_fibres if _is_binary(path) else _fibres)(path, mesh.n_cells)
        mesh.cell_data["fibre"] = fibres[np.concatenate(rows)]
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):  # not ectopy's own
        about = json.loads(file.path.with_suffix(".json").read_bytes())
        mesh.field_data[FORMAT_KEY] = [float(about[FORMAT_KEY])]
    return mesh


def _is_binary(path: Path) -> bool:
    return path.suffix.lower() in BINARY_CARP_SUFFIXES


def _points(path: Path) -> np.ndarray:
    return _table(path, _counted_lines(path), (3,), float)


def _elements(path: Path) -> Elements:
    lines = _counted_lines(path)
    kinds = np.array([line[:2] for line in lines])
    if len(unknown := np.setdiff1d(kinds, list(ELEMENTS))):
        raise InputError(f"{path.name} has the unknown element type {str(unknown[0])!r}")
    elements = {}
    for kind in np.unique(kinds).tolist():
        size, rows = ELEMENTS[kind][1], np.flatnonzero(kinds == kind)
        table = _table(path, [lines[row][2:] for row in rows], (size, size + 1), int)
        tags = table[:, -1] if table.shape[1] > size else np.zeros(len(rows), int)
        elements[kind] = rows, table[:, :size], tags
    return elements


def _in_vtk_order(kind: str, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Converters differ in how a hexahedron's or prism's two faces pair up, so measure it."""
    if kind not in ("Hx", "Pr"):
        return nodes
    half = nodes.shape[1] // 2
    bottom, top = np.arange(half), np.arange(half, 2 * half)
    pairings = [np.roll(ring, shift) for ring in (top, top[::-1]) for shift in range(half)]
    sample = points[nodes[:: len(nodes) // 500 + 1]]
    best = min(pairings, key=lambda ring: np.square(sample[:, bottom] - sample[:, ring]).sum())
    return nodes[:, [*bottom, *best]]


def _lines(path: Path) -> list[str]:
    return [line for raw in read_lines(path) if (line := raw.strip()) and line[0] != "#"]


def _counted_lines(path: Path) -> list[str]:
    """The lines after the first, which says how many they are."""
    count, *lines = _lines(path) or [""]
    if not count.isdecimal() or len(count) > 12:
        raise InputError(f"{path.name} must begin with its number of lines, as openCARP's do")
    if int(count) != len(lines) or not lines:
        raise InputError(f"{path.name} promises {count} lines and has {len(lines)}")
    return lines


def _table(path: Path, lines: list[str], widths: tuple[int, ...], kind: type) -> np.ndarray:
    expected = f"{path.name}: each line must hold {' or '.join(map(str, widths))} numbers"
    if not all(lines):
        raise InputError(expected)
    try:
        table: np.ndarray = np.loadtxt(io.StringIO("\n".join(lines)), kind, ndmin=2, comments=None)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{expected}; {str(error).partition(';')[0]}") from error
    if table.shape[1] not in widths:
        raise InputError(expected)
    return table


def _fibres(path: Path, elements: int) -> np.ndarray:
    """(E, 3) fibres. Older files lack the first line, which counts the vectors in a line."""
    lines = _lines(path)
    if lines[:1] in (["1"], ["2"]):
        lines = lines[1:]
    if len(lines) != elements:
        raise InputError(f"{path.name} has {len(lines)} fibres for {elements} elements")
    return _table(path, lines, (3, 6), float)[:, :3]
