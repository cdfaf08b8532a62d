"""Libraries that are slow to load and often not needed. Each loads when it is first used.

    from ectopy.deferred import h5py

A module that names their classes in annotations needs `from __future__ import annotations`.
"""

import importlib
from typing import Any


class _Deferred:
    """Unlike importlib's LazyLoader, it is safe among threads and leaves sys.modules alone."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # copy, inspect and doctest ask for such names
            raise AttributeError(name)
        return getattr(importlib.import_module(self._module), name)


h5py: Any = _Deferred("h5py")
meshio: Any = _Deferred("meshio")
openpyxl: Any = _Deferred("openpyxl")
plotly_offline: Any = _Deferred("plotly.offline")
pv: Any = _Deferred("pyvista")
scipy_io: Any = _Deferred("scipy.io")
scipy_signal: Any = _Deferred("scipy.signal")
vtk_geometry: Any = _Deferred("vtkmodules.vtkFiltersGeometry")
wfdb: Any = _Deferred("wfdb")
