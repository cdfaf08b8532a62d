"""Gmsh's meshes, whose cells may lie in no physical group, or in several."""

from __future__ import annotations

import re
import struct
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ectopy.deferred import meshio

PHYSICAL = "gmsh:physical"


def read_gmsh(path: Path) -> meshio.Mesh:
    """The mesh, with each cell once: in its smallest physical group, or in group 0."""
    data = path.read_bytes()
    version = re.search(rb"\$MeshFormat\s+4\.1 +([01])", data[:10_000])
    section = version and re.search(rb"(?s)\$Entities\r?\n(.*?)\$EndEntities\s+", data)
    if not version or not section:
        return _without_repeats(meshio.read(path, "gmsh"))
    # meshio fails unless all entities have a group, so it is not shown them.
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "mesh.msh")
        copy.write_bytes(data[: section.start()] + data[section.end() :])
        mesh = meshio.read(copy, "gmsh")
    groups = _groups(_binary(section[1]) if version[1] == b"1" else _text(section[1]))
    sizes = Counter((dim, group) for (dim, _), own in groups.items() for group in own)
    mesh.cell_data[PHYSICAL] = []
    for block, entities in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True):
        own = groups.get((block.dim, entities[0]), []) if len(block) else []
        group = min(((sizes[block.dim, group], abs(group)) for group in own), default=(0, 0))[1]
        mesh.cell_data[PHYSICAL].append(np.full(len(block), group))
    return mesh


_Take = Callable[[str, int], list]  # the next numbers of a kind, by struct's letter for it


def _text(section: bytes) -> _Take:
    words = iter(section.split())
    return lambda kind, count: [(float if kind == "d" else int)(next(words)) for _ in range(count)]


def _binary(section: bytes) -> _Take:
    at = 0

    def take(kind: str, count: int) -> list:
        nonlocal at
        numbers = struct.unpack_from(f"={count}{kind}", section, at)
        at += count * struct.calcsize(kind)
        return list(numbers)

    return take


def _groups(take: _Take) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and number."""
    groups = {}
    for dim, count in enumerate(take("Q", 4)):
        for _ in range(count):
            (entity,) = take("i", 1)
            take("d", 6 if dim else 3)  # its bounds
            groups[dim, entity] = take("i", *take("Q", 1))
            if dim:
                take("i", *take("Q", 1))  # the entities around it
    return groups


def _without_repeats(mesh: meshio.Mesh) -> meshio.Mesh:
    """The old format writes a cell once for each of its groups."""
    for index, tags in enumerate(mesh.cell_data.get(PHYSICAL, [])):
        _, group, size = np.unique(tags, return_inverse=True, return_counts=True)
        if len(size) > 1:
            order = np.argsort(size[group], kind="stable")
            rows = np.ascontiguousarray(mesh.cells[index].data[order])
            kept = order[np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True)[1]]
            mesh.cells[index].data = mesh.cells[index].data[kept]
            for blocks in mesh.cell_data.values():
                blocks[index] = blocks[index][kept]
    return mesh
