"""XDMF files of several grids, as dolfinx writes them: a mesh, then grids of tags or fields."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import ElementTree

from ectopy.deferred import h5py, meshio
from ectopy.errors import InputError

_CELLS = {
    **{"triangle": "triangle", "quadrilateral": "quad", "triangle_6": "triangle6"},
    **{"tetrahedron": "tetra", "hexahedron": "hexahedron", "wedge": "wedge"},
    **{"tetrahedron_10": "tetra10", "hexahedron_27": "hexahedron27"},
}


def read_xdmf(path: Path) -> meshio.Mesh:
    """The mesh with the attributes of all grids. Tagged faces become cells of their own."""
    grids = list(ElementTree.parse(path).iter("Grid"))
    if len(grids) < 2:
        return meshio.read(path)
    first = next(grid for grid in grids if grid.find("Geometry/DataItem") is not None)
    kind, points = _kind(first), _data(first.find("Geometry"), path)
    if not kind:
        raise InputError("has several grids, and its first has cells of a kind that is not read")
    cells = _data(first.find("Topology"), path).astype(np.int64)
    on_points, on_cells, faces = {}, {}, []
    for grid in grids:
        topology = None if grid is first else grid.find("Topology")
        for attribute in grid.findall("Attribute"):
            name, values = attribute.get("Name", ""), _data(attribute, path)
            if attribute.get("Center", "Node") == "Node":
                on_points[name] = values
            elif topology is None:
                on_cells[name] = values
            elif _kind(grid) == kind:
                on_cells[name] = _in_order(values, _data(topology, path), cells)
            elif _kind(grid) and values.size == len(values):
                faces = [(_kind(grid), _data(topology, path).astype(np.int64), values.ravel())]
    data = {name: [np.squeeze(v)] for name, v in on_cells.items() if len(v) == len(cells)}
    for _, _, tags in faces:
        for blocks in data.values():
            blocks.append(np.zeros((len(tags), *blocks[0].shape[1:]), blocks[0].dtype))
        data["face_tags"] = [np.zeros(len(cells), int), tags]
    on_points = {name: np.squeeze(v) for name, v in on_points.items() if len(v) == len(points)}
    return meshio.Mesh(points, [(kind, cells), *(face[:2] for face in faces)], on_points, data)


def _kind(grid: Element) -> str | None:
    topology = next(grid.iter("Topology"))
    return _CELLS.get(topology.get("TopologyType", topology.get("Type", "")).lower())


def _data(parent: Element | None, path: Path) -> np.ndarray:
    item = None if parent is None else parent.find("DataItem")
    if item is None or not item.text:
        raise ValueError("an element has no data")
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if item.get("Format", "XML") == "XML":
        return np.array(item.text.split(), float).reshape(shape)
    name, _, key = item.text.strip().rpartition(":")
    with h5py.File(path.parent / name) as file:
        return np.reshape(file[key], shape)


def _in_order(values: np.ndarray, tagged: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Tags name their cells by the nodes, in any order, and may leave cells out: those get 0."""
    if np.array_equal(tagged, cells):
        return values
    rows = np.ascontiguousarray(np.sort(np.vstack([cells, tagged.astype(np.int64)]), axis=1))
    same = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)[1]
    found = np.zeros((len(rows), *values.shape[1:]), values.dtype)
    found[same[len(cells) :]] = values
    return found[same[: len(cells)]]
