"""The mesh formats whose tags VTK and meshio lose: Gmsh, Abaqus, XDMF and OBJ.

Each reader gives a meshio mesh, whose field data map the name of a tag to (tag, dimension).
"""

from __future__ import annotations

import itertools
import re
import struct
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import ElementTree

from ectopy.deferred import h5py, meshio
from ectopy.errors import InputError
from ectopy.meshes.readers.labels import DISEASED, solid_part
from ectopy.text import read_lines

PHYSICAL = "gmsh:physical"
FACE_TAGS = "face_tags"
_SOLID_NODES = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
_SOLID_NODES |= {10: "tetra10", 20: "hexahedron20"}
_FACE_NODES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}
_ABAQUS_TYPE = r"(?:[A-Z]*(C3D)|S|STRI|CPS|CPE|DS|[MRF]3D|SFM3D)(\d+)\w*"
_XDMF_CELLS = {
    **{"triangle": ("triangle", 3), "quadrilateral": ("quad", 4), "triangle_6": ("triangle6", 6)},
    **{"tetrahedron": ("tetra", 4), "hexahedron": ("hexahedron", 8), "wedge": ("wedge", 6)},
    **{"pyramid": ("pyramid", 5), "hexahedron_20": ("hexahedron20", 20)},
    **dict.fromkeys(("tetrahedron_10", "tet_10"), ("tetra10", 10)),
    "hexahedron_27": ("hexahedron27", 27),
}

Marked = Collection[int | str]
"""The tags, and the names in lower case, that the user has given as scar or border zone."""

_Take = Callable[[str, int], list]  # the next numbers of a kind, by struct's letter for it


def _precedence(tag: int, name: str, size: int, marked: Marked) -> tuple[bool, int, bool]:
    """A cell in several groups gets the first in this order: scar, and then the smallest."""
    part = solid_part(name)
    return not (part in DISEASED or tag in marked or name.lower() in marked), size, part is None


def read_gmsh(path: Path, marked: Marked) -> meshio.Mesh:
    """The mesh, with each cell once: in one of its physical groups, or in group 0."""
    data = path.read_bytes()
    version = re.search(rb"\$MeshFormat\s+4\.1 +([01])", data[:10_000])
    sections = [*re.finditer(rb"(?s)\$((?:Partitioned)?Entities)\r?\n(.*?)\$End\1\s+", data)]
    if version and sections:
        groups: dict[tuple[int, int], list[int]] = {}
        for section in reversed(sections):
            take = (_binary if version[1] == b"1" else _text)(section[2])
            groups |= _entity_groups(take, partitioned=section[1] != b"Entities")
            data = data[: section.start()] + data[section.end() :]
        # meshio fails unless all entities have a group, so it is not shown them.
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "mesh.msh").write_bytes(data)
            mesh = meshio.read(Path(scratch, "mesh.msh"), "gmsh")
        _tag_entities(mesh, groups, marked)
    else:
        mesh = meshio.read(path, "gmsh")
        _drop_repeats(mesh, marked)
    if not any(np.any(tags) for tags in mesh.cell_data.get(PHYSICAL, [])):
        for name in (name for name in mesh.field_data if solid_part(name) in DISEASED):
            raise InputError(
                f"names the group {name!r}, but no cell is in any group; save it in Gmsh's "
                "format 4.1, or without Mesh.SaveAll"
            )
    return mesh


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


def _entity_groups(take: _Take, partitioned: bool) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and number."""
    if partitioned:
        take("i", 2 * take("Q", 2)[1])  # the ghost entities
    groups = {}
    for dim, count in enumerate(take("Q", 4)):
        for _ in range(count):
            (entity,), parent_dim = take("i", 1), dim
            if partitioned:
                parent_dim, _ = take("i", 2)
                take("i", *take("Q", 1))  # its partitions
            take("d", 6 if dim else 3)  # its bounds
            own = take("i", *take("Q", 1))
            # A face between two partitions repeats the groups of the volume that it cuts.
            groups[dim, entity] = [abs(group) for group in own if parent_dim == dim]
            if dim:
                take("i", *take("Q", 1))  # the entities around it
    return groups


def _group_names(mesh: meshio.Mesh) -> dict[tuple[int, int], str]:
    return defaultdict(str, {(dim, tag): name for name, (tag, dim) in mesh.field_data.items()})


def _tag_entities(
    mesh: meshio.Mesh, groups: dict[tuple[int, int], list[int]], marked: Marked
) -> None:
    names, sizes, blocks = _group_names(mesh), Counter[tuple[int, int]](), []
    for block, entities in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True):
        own = groups.get((block.dim, entities[0]), []) if len(block) else []
        blocks.append([(block.dim, group) for group in own])
        sizes.update(dict.fromkeys(blocks[-1], len(block)))
    order = {key: _precedence(key[1], names[key], size, marked) for key, size in sizes.items()}
    mesh.cell_data[PHYSICAL] = [
        np.full(len(block), min(own, key=order.__getitem__, default=(0, 0))[1])
        for block, own in zip(mesh.cells, blocks, strict=True)
    ]


def _drop_repeats(mesh: meshio.Mesh, marked: Marked) -> None:
    """The old format writes a cell once for each of its groups."""
    names = _group_names(mesh)
    for index, tags in enumerate(mesh.cell_data.get(PHYSICAL, [])):
        block, sizes = mesh.cells[index], Counter(tags.tolist())
        if len(sizes) > 1:
            ranked = sorted(
                sizes, key=lambda t: _precedence(t, names[block.dim, t], sizes[t], marked)
            )
            order = np.concatenate([np.flatnonzero(tags == tag) for tag in ranked])
            kept = order[np.unique(_as_keys(block.data[order]), return_index=True)[1]]
            block.data = block.data[kept]
            for blocks in mesh.cell_data.values():
                blocks[index] = blocks[index][kept]


def _as_keys(cells: np.ndarray) -> np.ndarray:
    """(n,) one value for each cell (n, k), whatever the order of its nodes."""
    rows = np.ascontiguousarray(np.sort(cells, axis=1))
    return rows.view(f"V{rows[0].nbytes}").ravel()


def read_abaqus(path: Path, marked: Marked) -> meshio.Mesh:
    """The mesh, with its element sets numbered from 0 as tags. A cell in no set has -1."""
    text = "\n".join(line for line in read_lines(path) if not line.startswith("**"))
    nodes, ended = [], False
    cells: list[tuple[str, np.ndarray]] = []
    sets: dict[str, np.ndarray] = {}
    names: dict[str, str] = {}  # of the sets that are tags; Abaqus ignores case
    for line, body in re.findall(r"(?m)^\*((?:.*, *\n(?=[A-Za-z]+ *=))*.*)((?:\n(?!\*).*)*)", text):
        keyword, *options = (word.strip() for word in line.split(","))
        keys = {k.strip().upper(): v.strip(' "') for k, _, v in (o.partition("=") for o in options)}
        keyword, words, members = keyword.upper(), body.replace(",", " ").split(), None
        name = keys.get("ELSET", "")
        if keyword == "INCLUDE" or (keyword in ("NODE", "ELEMENT") and "INPUT" in keys):
            raise InputError("includes other files; save the mesh as one file")
        if (keyword == "PART" and cells) or (keyword == "INSTANCE" and any(map(float, words))):
            raise InputError(
                "has several parts, or moves one; save it without parts and assemblies"
            )
        if keyword in ("END PART", "END INSTANCE") and cells:
            ended = True  # what follows numbers its own nodes and elements, as reference points
        elif keyword == "NODE" and not ended:
            nodes.append(np.array(words, float).reshape(len(re.findall(r"(?m)^.*\d", body)), -1))
        elif keyword == "ELEMENT" and not ended and (kind := _abaqus_cell(keys["TYPE"])):
            cells.append((kind[0], np.array(words, np.int64).reshape(-1, kind[1] + 1)))
            members = cells[-1][1][:, 0]
        elif keyword == "ELSET":
            members = _abaqus_set(body, "GENERATE" in keys, sets, sum(len(c) for _, c in cells))
        elif keyword == "SOLID SECTION" and solid_part(keys.get("MATERIAL", "")):
            name, members = keys["MATERIAL"], sets.get(name.upper())
        if name and members is not None:
            sets[name.upper()] = np.union1d(sets.get(name.upper(), members), members)
            if "INTERNAL" not in keys:
                names.setdefault(name.upper(), name)
    table = np.vstack([part[:, :4] for part in nodes])
    table = table[np.argsort(table[:, 0], kind="stable")]
    blocks = [(kind, np.searchsorted(table[:, 0], rows[:, 1:])) for kind, rows in cells]
    if any((table[b[1], 0] != c[1][:, 1:]).any() for b, c in zip(blocks, cells, strict=True)):
        raise ValueError("an element uses a node that is missing")
    tags = [np.full(len(rows), -1) for _, rows in cells]
    ranked = [(_precedence(t, names[k], len(sets[k]), marked), t, k) for t, k in enumerate(names)]
    for _, tag, key in sorted(ranked, reverse=True):
        for own, (_, rows) in zip(tags, cells, strict=True):
            own[np.isin(rows[:, 0], sets[key])] = tag
    fields = {name: (tag, None) for tag, name in enumerate(names.values())}
    return meshio.Mesh(table[:, 1:], blocks, {}, {"tag": tags}, fields)


def _abaqus_cell(name: str) -> tuple[str, int] | None:
    """meshio's name and the number of nodes, or None for beams, springs and the like."""
    if not (match := re.fullmatch(_ABAQUS_TYPE, name.upper())):
        return None
    kind = (_SOLID_NODES if match[1] else _FACE_NODES).get(count := int(match[2]))
    if not kind and match[1]:
        raise InputError(f"has elements of the type {name}, which are not read")
    return (kind, count) if kind else None


def _abaqus_set(body: str, ranges: bool, sets: dict[str, np.ndarray], cells: int) -> np.ndarray:
    """The elements of a set, which lists their numbers, ranges of those, or other sets."""
    rows = [[w.strip(' \t"') for w in row.split(",") if w.strip()] for row in body.splitlines()]
    found = [np.empty(0, np.int64)]
    for row in filter(None, rows):
        if ranges:
            first, last, step = map(int, [*row, "1"][:3])
            if (last - first) // step > 100 * cells + 10**6:
                raise ValueError("a range is far longer than the mesh")
            found.append(np.arange(first, last + 1, step))
            continue
        own = [word.rpartition(".")[2] for word in row]  # after the name of the instance
        found.append(np.array([word for word in own if word.isdecimal()], np.int64))
        found += [sets[word.upper()] for word in own if word.upper() in sets]
    return np.concatenate(found)


def read_obj(path: Path, marked: Marked) -> meshio.Mesh:
    """Triangles tagged by object and group, or else by material, numbered from 1 in order."""
    points, triangles, owners = [], [], []
    now = {"o": "", "g": "", "usemtl": ""}
    for line in "\n".join(read_lines(path)).replace("\\\n", " ").splitlines():
        key, *words = line.partition("#")[0].split() or [""]
        if key == "v":
            points.append(words[:3])
        elif key in now:
            now[key] = " ".join(words)
        elif key == "f":
            indices = [int(word.partition("/")[0]) for word in words]
            first, *rest = (k - 1 if k >= 0 else len(points) + k for k in indices)
            triangles += [(first, *pair) for pair in itertools.pairwise(rest)]
            owners += [(f"{now['o']} {now['g']}".strip(), now["usemtl"])] * (len(rest) - 1)
    groups, materials = zip(*owners, strict=True)
    chosen = groups if len(set(groups)) > 1 else materials
    tags = {name: tag for tag, name in enumerate(dict.fromkeys(chosen), 1)}
    data = {"tag": [np.array([tags[name] for name in chosen])]}
    fields = {name: (tag, 2) for name, tag in tags.items() if len(tags) > 1}
    return meshio.Mesh(np.array(points, float), [("triangle", triangles)], {}, data, fields)


def read_xdmf(path: Path, marked: Marked) -> meshio.Mesh:
    """The mesh with the attributes of all grids. Tagged faces become cells of their own."""
    root = ElementTree.parse(path)
    grids = list(root.iter("Grid"))
    first = next(grid for grid in grids if grid.find("Geometry/DataItem") is not None)
    kind, _ = _XDMF_CELLS.get(name := _topology_type(first), ("", 0))
    if len(grids) == 1 and (name == "mixed" or root.find(".//*[@Reference]") is not None):
        return meshio.read(path)
    if not kind:
        raise InputError(f"has cells of the kind {name!r}, which are not read from XDMF")
    points = np.column_stack([_data(i, path) for i in first.iterfind("Geometry/DataItem")])
    points, cells = points.reshape(-1, 3), _cells(first, path)
    on_points, on_cells, faces = {}, {}, []
    for grid in grids:
        has_cells = grid is not first and grid.find("Topology") is not None
        own_kind, _ = _XDMF_CELLS.get(_topology_type(grid), ("", 0)) if has_cells else (kind, 0)
        for attribute in grid.findall("Attribute"):
            name, values = attribute.get("Name", ""), _data(attribute.find("DataItem"), path)
            if attribute.get("Center", "Node").lower() == "node":
                on_points[name] = values
            elif not has_cells:
                on_cells[name] = values
            elif own_kind == kind:
                on_cells[name] = _in_order(values, _cells(grid, path), cells)
            elif own_kind and values.size == len(values):
                faces = [(own_kind, _cells(grid, path), values.ravel())]
    data = {name: [_by_row(v)] for name, v in on_cells.items() if len(v) == len(cells)}
    for _, _, tags in faces:
        for blocks in data.values():
            blocks.append(np.zeros((len(tags), *blocks[0].shape[1:]), blocks[0].dtype))
        data[FACE_TAGS] = [np.zeros(len(cells), int), tags]
    on_points = {name: _by_row(v) for name, v in on_points.items() if len(v) == len(points)}
    return meshio.Mesh(points, [(kind, cells), *(face[:2] for face in faces)], on_points, data)


def _by_row(values: np.ndarray) -> np.ndarray:
    return values.ravel() if values.size == len(values) else values.reshape(len(values), -1)


def _topology_type(grid: Element) -> str:
    topology = next(grid.iter("Topology"))
    return topology.get("TopologyType", topology.get("Type", "")).lower()


def _cells(grid: Element, path: Path) -> np.ndarray:
    topology, (_, nodes) = next(grid.iter("Topology")), _XDMF_CELLS[_topology_type(grid)]
    cells = _data(topology.find("DataItem"), path).astype(np.int64).reshape(-1, nodes)
    return cells - int(topology.get("BaseOffset", 0))


def _data(item: Element | None, path: Path) -> np.ndarray:
    if item is None or not item.text:
        raise ValueError("an element has no data")
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if item.get("Format", "XML").upper() == "XML":
        return np.array(item.text.split(), float).reshape(shape)
    name, _, key = item.text.strip().rpartition(":")
    with h5py.File(path.parent / name) as file:
        return np.reshape(file[key], shape)


def _in_order(values: np.ndarray, tagged: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Tags name their cells by the nodes, in any order, and may leave cells out: those get 0."""
    if np.array_equal(tagged, cells):
        return values
    same = np.unique(_as_keys(np.vstack([cells, tagged])), return_inverse=True)[1]
    found = np.zeros((len(same), *values.shape[1:]), values.dtype)
    found[same[len(cells) :]] = values
    return found[same[: len(cells)]]


READERS = {".msh": read_gmsh, ".inp": read_abaqus, ".obj": read_obj}
READERS |= dict.fromkeys((".xdmf", ".xmf"), read_xdmf)
