"""Libraries that are optional, or slow to load. Each loads when it is first used.

    from ectopy.deferred import h5py

A module that names their classes in annotations needs `from __future__ import annotations`.
"""

import importlib
from types import ModuleType
from typing import Any

from ectopy.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say in one line which extra installs it."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        if isinstance(error, ModuleNotFoundError):
            advice = f"in ectopy's checkout, run: pip install '.[{extra}]'"
            raise MissingExtraError(f"{error.name or module} is not installed; {advice}") from error
        cause = " ".join(str(error).split())
        raise MissingExtraError(f"{module} is installed, but does not load: {cause}") from error


class _Deferred:
    """Unlike importlib's LazyLoader, it is safe among threads and leaves sys.modules alone."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # copy, inspect and doctest ask for such names
            raise AttributeError(name)
        return getattr(importlib.import_module(self._module), name)


def deferred(module: str) -> Any:
    """A stand-in for a module, which imports it when one of its names is first used."""
    return _Deferred(module)


h5py = deferred("h5py")
meshio = deferred("meshio")
openpyxl = deferred("openpyxl")
plotly_offline = deferred("plotly.offline")
pv = deferred("pyvista")
vtk_geometry = deferred("vtkmodules.vtkFiltersGeometry")
wfdb = deferred("wfdb")
