"""Files as other programs write them, each after its format's description."""

import gzip
import struct
import zlib

import h5py
import numpy as np
import pytest
import pyvista as pv

TO_RAS = np.diag([-1, -1, 1, 1])
TOTAL_SEGMENTATOR = [
    *("heart_myocardium", "heart_atrium_left", "heart_ventricle_left", "heart_atrium_right"),
    *("heart_ventricle_right", "aorta", "pulmonary_artery"),
]


def nifti(path, values, affine):
    """`affine` (4, 4) leads to LPS, here and below."""
    pytest.importorskip("nibabel").Nifti1Image(values, TO_RAS @ affine).to_filename(path)
    return path


def masks(folder, named, affine):
    folder.mkdir()
    for name, mask in named.items():
        nifti(folder / f"{name}.nii.gz", mask.astype(np.uint8), affine)
    return folder


def nrrd(path, values, affine, segments=(), space="left-posterior-superior"):
    """`values` may have layers along its first axis; `segments` are (name, layer, value)."""
    pytest.importorskip("nrrd")
    affine = TO_RAS @ affine if space.startswith("right") else affine
    vectors = ["({},{},{})".format(*column) for column in affine[:3].T]
    lines = ["NRRD0004", "type: unsigned char", f"dimension: {values.ndim}", f"space: {space}"]
    lines += [f"sizes: {' '.join(map(str, values.shape))}", "encoding: gzip"]
    lines += [f"space directions: {'none ' * (values.ndim - 3)}{' '.join(vectors[:3])}"]
    lines += [f"space origin: {vectors[3]}"]
    for k, (name, layer, value) in enumerate(segments):
        lines += [f"Segment{k}_LabelValue:={value}", f"Segment{k}_Layer:={layer}"]
        lines += [f"Segment{k}_Name:={name}"]
    data = gzip.compress(values.astype(np.uint8).tobytes("F"), 1)
    path.write_bytes("\n".join([*lines, "", ""]).encode() + data)
    return path


def metaimage(path, values, affine, dtype="<i2", before=b"", **changed):
    """A .mha file is compressed, and a .mhd file has a .raw beside it. None leaves a field out."""
    spacing, data = np.linalg.norm(affine[:3, :3], axis=0), values.astype(dtype).tobytes("F")
    fields = {"ObjectType": ["Image"], "NDims": [3], "BinaryData": [True]}
    fields |= {"TransformMatrix": (affine[:3, :3] / spacing).T.ravel(), "Offset": affine[:3, 3]}
    fields |= {"ElementSpacing": spacing, "DimSize": values.shape, "ElementType": ["MET_SHORT"]}
    fields = {key: value for key, value in (fields | changed).items() if value is not None}
    if path.suffix == ".mha":
        data = zlib.compress(data, 1)
        fields |= {"CompressedData": [True], "CompressedDataSize": [len(data)]}
        fields["ElementDataFile"] = ["LOCAL"]
    else:
        path.with_suffix(".raw").write_bytes(before + data)
        fields["ElementDataFile"], data = [path.with_suffix(".raw").name], b""
    header = "".join(f"{key} = {' '.join(map(str, value))}\n" for key, value in fields.items())
    path.write_bytes(header.encode() + data)
    return path


def triangles(path, points, faces):
    """An .stl, .ply, .obj or .vtp file without labels."""
    if path.suffix == ".obj":
        lines = ["v {} {} {}".format(*point) for point in points] + ["vn 0 0 1"]
        path.write_text("\n".join(lines + ["f {}//1 {}//1 {}//1".format(*f + 1) for f in faces]))
    else:
        pv.PolyData.from_regular_faces(points, faces).remove_unused_points().save(path)
    return path


def stl(path, corners, header=""):
    """A binary file of triangles (n, 3, 3)."""
    rows = np.zeros(len(corners), "(3,)<f4, (3,3)<f4, <u2")
    rows["f1"] = corners
    path.write_bytes(header.encode().ljust(80) + struct.pack("<I", len(rows)) + rows.tobytes())
    return path


def binary_carp(path, points, elements, tags, fibres=None, order="<"):
    """`elements` (n, 4) are tetrahedra."""
    big, rows = int(order == ">"), np.column_stack([np.zeros(len(tags)), elements, tags])
    parts = {
        ".bpts": (f"{len(points)} {big} 666", np.asarray(points, order + "f4")),
        ".belem": (f"{len(rows)} {big} 666", rows.astype(order + "i4")),
    }
    if fibres is not None:
        parts[".blon"] = f"1 {len(rows)} {big} 666", np.asarray(fibres, order + "f4")
    for suffix, (header, data) in parts.items():
        path.with_suffix(suffix).write_bytes(header.encode().ljust(1024, b"\0") + data.tobytes())
    return path


def dolfinx(path, points, cells, tagged):
    """`tagged` has, for each name, some tetrahedra or triangles and their values."""
    with h5py.File(path.with_suffix(".h5"), "w") as file:

        def item(key, data):
            file[key], size = data, " ".join(map(str, data.shape))
            return f'<DataItem Dimensions="{size}" Format="HDF">{path.stem}.h5:/{key}</DataItem>'

        def topology(name, rows):
            kind = {3: "Triangle", 4: "Tetrahedron"}[rows.shape[1]]
            return f'<Topology TopologyType="{kind}">{item(f"{name}/topology", rows)}</Topology>'

        grids = [topology("mesh", cells) + f"<Geometry>{item('mesh/geometry', points)}</Geometry>"]
        for name, (rows, values) in tagged.items():
            grids.append(
                '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
                f"{topology(name, rows)}"
                f'<Attribute Name="{name}" Center="Cell">{item(f"{name}/Values", values[:, None])}'
                "</Attribute>"
            )
    body = "".join(f'<Grid GridType="Uniform">{grid}</Grid>' for grid in grids)
    namespace = 'xmlns:xi="https://www.w3.org/2001/XInclude"'
    path.write_text(f'<Xdmf Version="3.0" {namespace}><Domain>{body}</Domain></Xdmf>')
    return path


def gmsh(path, points, blocks, names=(), binary=False, partitioned=False):
    """Format 4.1. Each block of triangles or tetrahedra is an entity, with its physical groups."""

    def numbers(kind, *values):
        if binary:
            return struct.pack(f"={len(values)}{kind}", *values)
        return " ".join(map(str, values)).encode() + b"\n"

    blocks = sorted(blocks, key=lambda block: block[0].shape[1])
    dims = [rows.shape[1] - 1 for rows, _ in blocks]
    total = sum(len(rows) for rows, _ in blocks)
    entities = numbers("Q", 0, 0, dims.count(2), dims.count(3))
    parts = numbers("Q", 2, 1) + numbers("i", 99, 1) + entities
    elements = numbers("Q", len(blocks), total, 1, total)
    for k, (dim, (rows, groups)) in enumerate(zip(dims, blocks, strict=True), 1):
        entities += numbers("i", k) + numbers("d", *[0] * 6) + numbers("Q", len(groups))
        entities += numbers("i", *groups) + numbers("Q", 0)
        parts += numbers("i", k + 50, dim, k) + numbers("Q", 1) + numbers("i", 1 + k % 2)
        parts += numbers("d", *[0] * 6) + numbers("Q", len(groups))
        parts += numbers("i", *groups) + numbers("Q", 0)
        elements += numbers("i", dim, k + 50 * partitioned, {2: 2, 3: 4}[dim]) + numbers(
            "Q", len(rows)
        )
        elements += numbers("Q", *np.column_stack([np.arange(len(rows)), rows]).ravel() + 1)
    count = len(points)
    nodes = numbers("Q", 1, count, 1, count) + numbers("i", 3, len(blocks), 0) + numbers("Q", count)
    nodes += numbers("Q", *range(1, count + 1)) + numbers("d", *np.ravel(points))
    sections = {
        "MeshFormat": f"4.1 {int(binary)} 8\n".encode() + numbers("i", 1) * binary,
        "PhysicalNames": "\n".join([str(len(names)), *names]).encode(),
        "Entities": entities,
        **({"PartitionedEntities": parts} if partitioned else {}),
        **{"Nodes": nodes, "Elements": elements},
    }
    parts = (
        b"$%s\n%s\n$End%s\n" % (k.encode(), v.rstrip(b"\n") if not binary else v, k.encode())
        for k, v in sections.items()
    )
    path.write_bytes(b"".join(parts))
    return path
