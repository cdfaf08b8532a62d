"""Measure hearts from CT in the terms of the built-in shape: `python benchmarks/ct_hearts.py DIR`.

DIR holds labelled surfaces in point correspondence, as those of Rodero et al. 2021. The solids of
`Form` are laid on the mean surface by least squares, and then the shape's traits on each heart.
It prints what meshes/builtin.py and sim/population.py hold.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyvista
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ectopy import HeartFile
from ectopy.meshes.builtin import BuiltInShape, Form
from ectopy.meshes.importing.importer import read_shape
from ectopy.meshes.landmarks import Landmarks, find_landmarks

SOLID_OF_LABEL = {1: 0, 2: 1, 3: 1, 4: 2, 5: 2}  # as BuiltInShape.ventricles orders them
EVERY = 20  # triangle is used
WALLS = ("lv_wall_mm", "apex_wall_share")
TRAITS = (
    *(
        "size",
        "elongation",
        "lv_wall_mm",
        "rv_size",
        "rvot_width",
        "rvot_length_mm",
        "rvot_shift_mm",
    ),
    *("rvot_forward_mm", "pulmonary_tilt_deg", "aortic_tilt_deg"),
)
VALVE_WEIGHT, PULL = 6.0, 0.15  # of a valve against a point of the wall; toward the starting form


def in_own_frame(mesh: pyvista.PolyData, marks: Landmarks) -> tuple[np.ndarray, np.ndarray]:
    """(3, n) points of the walls, away from the valves' rims, and the solid that each bounds."""
    points, labels = mesh.cell_centers().points[::EVERY], mesh["label"][::EVERY]
    to_rings = np.min([valve.ring_distance(points) for valve in marks.valves.values()], axis=0)
    kept = np.isin(labels, list(SOLID_OF_LABEL)) & (to_rings > 4)
    own = marks.axes @ (points[kept] - marks.valves["mitral"].centre_mm).T
    return own, np.array([SOLID_OF_LABEL[label] for label in labels[kept]])


def misses_mm(shape: BuiltInShape, points: np.ndarray, solids: np.ndarray) -> np.ndarray:
    return shape.size * np.choose(solids, shape.ventricles(points / shape.stretch[:, None]))


def fit_form(points: np.ndarray, solids: np.ndarray) -> BuiltInShape:
    start = np.concatenate([*Form(), [getattr(BuiltInShape(), name) for name in WALLS]])
    ends, scale = np.cumsum([len(part) for part in Form()]), np.where(np.abs(start) < 1, 0.05, 1)

    def shape_at(values: np.ndarray) -> BuiltInShape:
        *parts, walls = np.split(values, ends)
        BuiltInShape.form = Form(*(tuple(part.tolist()) for part in parts))
        return BuiltInShape(**dict(zip(WALLS, walls.tolist(), strict=True)))

    def residuals(values: np.ndarray) -> np.ndarray:
        return np.append(
            misses_mm(shape_at(values), points, solids), PULL * (values - start) / scale
        )

    return shape_at(
        least_squares(
            residuals,
            start,
            bounds=(start - 5 * scale, start + 5 * scale),
            x_scale=scale,
            max_nfev=10,
        ).x
    )


def fit_traits(mean: BuiltInShape, mesh: pyvista.PolyData, marks: Landmarks) -> list[float]:
    """The heart's traits, and how far its walls then lie from the shape's (RMS, mm)."""
    points, solids = in_own_frame(mesh, marks)
    real = [marks.valves[name] for name in ("aortic", "pulmonary")]
    origin = marks.valves["mitral"].centre_mm

    def residuals(values: np.ndarray) -> np.ndarray:
        shape = replace(mean, **dict(zip(TRAITS, values[6:].tolist(), strict=True)))
        turn, shift = Rotation.from_rotvec(values[:3]).as_matrix(), values[3:6]
        parts = [misses_mm(shape, turn @ points + shift[:, None], solids)]
        for ours, valve in zip(shape.valves[1::2], real, strict=True):
            centre = turn @ marks.axes @ (valve.centre_mm - origin) + shift
            tilt = (turn @ marks.axes @ valve.normal - ours.normal) * valve.radius_mm
            wide = [valve.radius_mm - ours.radius * shape.stretch[0]]
            parts.append(VALVE_WEIGHT * np.r_[centre - ours.centre * shape.stretch, tilt, wide])
        return np.concatenate(parts)

    start = np.r_[np.zeros(6), [getattr(mean, name) for name in TRAITS]]
    found = least_squares(residuals, start, x_scale="jac", max_nfev=8)
    return [*found.x[6:], np.sqrt(np.mean(found.fun[: len(solids)] ** 2))]


def rv_wall_mm(mesh: pyvista.PolyData) -> float:
    """The median way from the free wall's endocardium to the epicardium."""
    centres, labels = mesh.cell_centers().points, mesh["label"]
    return float(np.median(KDTree(centres[np.isin(labels, (4, 5))]).query(centres[labels == 2])[0]))


def landmarks_of(path: Path) -> Landmarks:
    return find_landmarks(read_shape(HeartFile(path=path))(1.5))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.vtp"))
    meshes, marks = [pyvista.read(path) for path in paths], list(map(landmarks_of, paths))
    average = meshes[0].copy()
    average.points = np.mean([mesh.points for mesh in meshes], axis=0)
    with TemporaryDirectory() as folder:
        average.save(Path(folder, "mean.vtp"))
        usual = landmarks_of(Path(folder, "mean.vtp"))
    for name, valve in usual.valves.items():
        centre = usual.axes @ (valve.centre_mm - usual.valves["mitral"].centre_mm)
        print(name, centre.round(1), (usual.axes @ valve.normal).round(2), f"{valve.radius_mm:.1f}")
    print("rv_wall_mm", np.round([rv_wall_mm(mesh) for mesh in meshes], 1))
    walls = in_own_frame(average, usual)
    mean = fit_form(*walls)
    for name, part in mean.form._asdict().items():
        print(name, tuple(round(x, 2 if abs(x) < 1 else 1) for x in part))
    print(
        mean, f"\nmisses the mean heart by {np.sqrt(np.mean(misses_mm(mean, *walls) ** 2)):.2f} mm"
    )

    table = np.array([fit_traits(mean, *heart) for heart in zip(meshes, marks, strict=True)])
    names = [*TRAITS, "misses_mm"]
    for name, values, row in zip(names, table.T, np.corrcoef(table.T), strict=True):
        strong = {
            other: round(r, 2)
            for other, r in zip(names, row.tolist(), strict=True)
            if 0.45 < abs(r) < 0.999
        }
        print(f"{name:20}{values.mean():7.2f} ± {values.std(ddof=1):.3f}", strong)


if __name__ == "__main__":
    main()
