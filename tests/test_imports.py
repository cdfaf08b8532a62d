"""What imports what, and what a command loads."""

import ast
import graphlib
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import ectopy

PACKAGE = Path(ectopy.__file__).parent
HEAVY = {
    *("distributed", "ecgdatakit", "h5py", "matplotlib", "meshio", "numba", "openpyxl", "pandas"),
    *("plotly", "scipy", "sklearn", "torch", "vtkmodules", "wfdb"),
}


@cache
def modules() -> dict[str, ast.Module]:
    names = {
        ".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")
    }
    return {name: ast.parse(path.read_bytes()) for name, path in names.items()}


def imported(tree: ast.AST) -> set[str]:
    """Every module that is imported anywhere below `tree`; ectopy's own without that word."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name.removeprefix("ectopy.") for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}".removeprefix("ectopy.")
                found.add(whole if whole in modules() else whole.rpartition(".")[0])
    return found


def test_no_circle_of_imports_exists_even_through_functions():
    graph = {name: imported(tree) for name, tree in modules().items()}
    assert "errors" in graph["files"]
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    ("code", "needed"),
    [
        ("import ectopy.cli.app as app; app.build_app()", set()),
        ("ectopy.load_model; ectopy.predict", {"scipy"}),
        ("import ectopy.workflows.describe", {"h5py", "scipy"}),
        ("ectopy.generate", {"distributed"}),
        ("ectopy.build_subject", {"numba", "scipy"}),
    ],
)
def test_only_the_heavy_libraries_that_are_needed_are_loaded(code, needed):
    command = [sys.executable, "-c", f"import sys, ectopy; {code}; print(*sys.modules)"]
    assert HEAVY & set(subprocess.check_output(command, text=True).split()) <= needed
