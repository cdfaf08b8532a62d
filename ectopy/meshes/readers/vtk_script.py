"""Reads a mesh with VTK in a process of its own, since a damaged file can crash VTK.

Its arguments are IN OUT CPU_S. It imports nothing of ectopy, to start quickly.
"""

import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow, vtkVersion
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader
from vtkmodules.vtkIOGeometry import vtkSTLReader
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOPLY import vtkPLYReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

if sys.platform != "win32":
    import resource


def _reader(path: str) -> Any:
    suffix = Path(path).suffix.lower()
    if suffix == ".case":
        reader: Any = vtkGenericEnSightReader()
        reader.SetCaseFileName(path)
        return reader
    if suffix in (".stl", ".ply"):
        reader = {".stl": vtkSTLReader, ".ply": vtkPLYReader}[suffix]()
    elif suffix == ".vtk":
        reader = vtkDataSetReader()
        for kind in ("Scalars", "Vectors", "Normals", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    else:
        reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(path)
    return reader


def _grid(path: str) -> Any:
    """The file's parts as one unstructured grid, or None."""
    vtkOutputWindow.SetInstance(messages := vtkStringOutputWindow())
    reader, joined = _reader(path), vtkAppendFilter()
    reader.Update()
    said = messages.GetOutput()  # the old .vtk reader only warns of a file that is cut short
    data = reader.GetOutputDataObject(0)
    if not data or re.search("(?i)error|eof", str(said).replace(path, "")):
        return None
    parts = [data]
    if data.IsA("vtkMultiBlockDataSet"):
        parts = [data.GetBlock(k) for k in range(data.GetNumberOfBlocks())]
    for part in filter(None, parts):
        joined.AddInputData(part)
    joined.Update()
    joined.GetOutput().SetFieldData(data.GetFieldData())
    return joined.GetOutput() if joined.GetOutput().GetNumberOfCells() else None


def _save(grid: Any, output: str) -> None:
    cells, version = grid.GetCells(), vtkVersion()
    renamed = (version.GetVTKMajorVersion(), version.GetVTKMinorVersion()) >= (9, 6)
    arrays = {
        "points": grid.GetPoints().GetData(),
        "connectivity": cells.GetConnectivityArray(),
        "offsets": cells.GetOffsetsArray(),
        "types": grid.GetCellTypes() if renamed else grid.GetCellTypesArray(),
    }
    for place in ("Cell", "Point", "Field"):
        data = getattr(grid, f"Get{place}Data")()
        numeric = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
        arrays |= {f"{place.lower()}/{a.GetName()}": a for a in numeric if not a.IsA("vtkBitArray")}
    np.savez(output, *map(vtk_to_numpy, arrays.values()), names=list(arrays))


def _main(path: str, output: str, cpu_s: str) -> int:
    """An exception gets out only if the file is not at fault."""
    if sys.platform != "win32":
        with suppress(ValueError):  # a lower limit may be set
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (int(cpu_s), int(cpu_s)))
    try:
        if not (grid := _grid(path)):
            return 2
        _save(grid, output)
    except (OSError, MemoryError):
        raise
    except Exception:
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
