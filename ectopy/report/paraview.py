"""Files for ParaView: time series as XDMF, and the probability of an origin as VTU."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ectopy.deferred import deferred, meshio, pv
from ectopy.errors import InputError
from ectopy.files import atomic_output, check_version
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.grid import VoxelGrid

writers = deferred("ectopy.meshes.writers")  # loads the compiler, which `info` does not need

FORMAT_KEY, FORMAT_VERSION = "ectopy_series_format", 1
LOCATION_KEY, LOCATION_VERSION = "ectopy_location_format", 1
_TOPOLOGIES = {4: "Quadrilateral", 8: "Hexahedron"}


@contextmanager
def time_series(
    path: Path, points_mm: np.ndarray, cells: np.ndarray, name: str
) -> Iterator[tuple[Callable[[int, np.ndarray], None], dict[str, np.ndarray]]]:
    """Write the series `name` to `path` (.xdmf) and the .h5 beside it, a frame at a time.

    meshio's writer of series is not used, as it puts the .h5 in the working directory.
    It yields a function that takes a time in ms and the values at the points, and a dictionary
    for arrays that do not change with time.
    """
    heavy = path.with_suffix(".h5")
    with (
        atomic_output(path) as index,
        atomic_output(heavy) as temporary,
        temporary.open("wb+") as stream,
        h5py.File(stream, "w") as file,
    ):
        file.attrs[FORMAT_KEY] = FORMAT_VERSION
        file["points_mm"], file["cells"] = points_mm.astype(np.float32), cells.astype(np.int32)
        frames: dict[int, h5py.Dataset] = {}
        constants: dict[str, np.ndarray] = {}

        def add(time_ms: int, values: np.ndarray) -> None:
            data = values.astype(np.float32)
            frames[time_ms] = file.create_dataset(f"{name}/{time_ms}", data=data)

        yield add, constants
        fixed = {k: file.create_dataset(k, data=v, dtype="f4") for k, v in constants.items()}
        root = Element("Xdmf", Version="3.0")
        kind = {"GridType": "Collection", "CollectionType": "Temporal"}
        series = SubElement(SubElement(root, "Domain"), "Grid", kind, Name=path.stem)
        for time_ms, frame in frames.items():
            _add_frame(series, time_ms, file, {name: frame, **fixed}, heavy.name)
        indent(root)
        ElementTree(root).write(index, "utf-8", xml_declaration=True)


def _add_frame(
    series: Element, time_ms: int, file: h5py.File, arrays: Mapping[str, h5py.Dataset], heavy: str
) -> None:
    def refer(parent: Element, data: h5py.Dataset) -> None:
        kind = "Float" if data.dtype.kind == "f" else "Int"
        layout = {"DataType": kind, "Precision": "4", "Dimensions": " ".join(map(str, data.shape))}
        SubElement(parent, "DataItem", layout, Format="HDF").text = f"{heavy}:{data.name}"

    grid = SubElement(series, "Grid", Name="frame", GridType="Uniform")
    SubElement(grid, "Time", Value=str(time_ms))
    count, corners = file["cells"].shape
    topology = {"TopologyType": _TOPOLOGIES[corners], "NumberOfElements": str(count)}
    refer(SubElement(grid, "Topology", topology), file["cells"])
    refer(SubElement(grid, "Geometry", GeometryType="XYZ"), file["points_mm"])
    for name, data in arrays.items():
        refer(SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node"), data)


def describe_series(path: Path) -> dict[str, str]:
    """Labelled lines on the .h5 file of a series."""
    try:
        with h5py.File(path) as file:
            check_version(path, "series", file.attrs[FORMAT_KEY], FORMAT_VERSION)
            (name,) = (name for name, item in file.items() if isinstance(item, h5py.Group))
            times = sorted(map(int, file[name]))
            return {
                "kind": f"time series; open {path.with_suffix('.xdmf').name} in ParaView",
                "mesh": f"{len(file['cells']):,} cells, {len(file['points_mm']):,} points",
                "frames": f"{len(times)} of {name}, from {times[0]} to {times[-1]} ms",
            }
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the time series is damaged or cut short") from error


def write_belief(
    path: Path, outline: Anatomy, cells: Mapping[str, np.ndarray], origin: Mapping[str, ArrayLike]
) -> None:
    """Write the muscle's voxels with the arrays `cells`, and `origin` as field data."""
    muscle = outline.labels == Label.MUSCLE
    grid = VoxelGrid(muscle, outline.origin_mm, outline.resolution_mm, outline.axes)
    hexahedra = {pv.CellType.HEXAHEDRON: grid.elements[:, writers.VTK_CORNERS]}
    mesh = pv.UnstructuredGrid(hexahedra, np.float32(grid.nodes_mm))
    mesh.cell_data.update({name: np.float32(values) for name, values in cells.items()})
    mesh.field_data.update({LOCATION_KEY: [LOCATION_VERSION], **origin})
    with atomic_output(path) as temporary:
        writers.save_vtu(mesh, temporary)


def describe_location(path: Path) -> dict[str, str]:
    """Labelled lines on a file of `write_belief`."""
    try:
        fields = meshio.vtu.read(path).field_data
        check_version(path, "location", fields[LOCATION_KEY].item(), LOCATION_VERSION)
        point = ", ".join(f"{x:.1f}" for x in fields["position_mm"].ravel())
        return {
            "kind": "probability of an origin; open it in ParaView",
            "origin": f"within {fields['radius_mm'].item():.0f} mm of ({point})",
        }
    except (meshio.ReadError, SyntaxError, LookupError, ValueError, zlib.error) as error:
        raise InputError(f"{path}: the file of `locate` is damaged or cut short") from error
