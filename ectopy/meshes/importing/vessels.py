"""Outflow valves, simple atria and great vessels, for files that lack them."""

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes import voxels
from ectopy.meshes.anatomy import VALVES, Anatomy, Label
from ectopy.meshes.landmarks import Valve
from ectopy.meshes.readers.labels import listed
from ectopy.meshes.solids import above, blend, cone, distance_to, unit
from ectopy.meshes.voxels import FINE_MM, REACH_MM, any_of, near, touching

RADIUS_MM = 12.0  # of either valve
DEPTH_MM = 9.0  # of the rounded end of an outflow tract


# All assumed.
ATRIUM_RADIUS_MM = 23.0  # 50 ml
VESSEL_MM = 35.0
NECK_MM = 4.0  # so deep a pool covers its whole opening, whatever its outline
GAP_MM = 2.4  # between an added pool and the epicardium or another pool
_HEADING = {Label.AORTA: (-0.3, -0.1, 1.0), Label.PULMONARY_ARTERY: (0.1, 0.8, 0.6)}


def guess_outflows(anatomy: Anatomy) -> list[str]:
    """Paint the first layer of each missing vessel where its ventricle's blood ends, and warn."""
    labels = anatomy.labels
    absent = [pool for pool in voxels.BEYOND if not (labels == pool.value).any()]
    if Label.LEFT_ATRIUM in absent or Label.RIGHT_ATRIUM in absent:
        raise InputError(
            "the heart is cut off at the base: it has no RV wall, and nothing else shows where "
            f"the valves are. Missing label: {listed(pool.name.lower() for pool in absent)}"
        )
    mitral, tricuspid = (
        _valve_mm(anatomy, blood, pools[0]) for blood, pools in voxels.POOLS.items()
    )
    base = unit(mitral - voxels.centre_mm(anatomy, labels == Label.LV_BLOOD.value))
    if Label.AORTA in absent:
        bare = _bare(labels, Label.LV_BLOOD) & ~near(labels == Label.LEFT_ATRIUM.value, 3)
        bare = next(iter(voxels.pieces(bare, 1, voxels.TOUCHING)), bare)
        _paint_end(anatomy, bare, unit(base + unit(tricuspid - mitral) / 2), Label.AORTA)
    if Label.PULMONARY_ARTERY in absent:
        # In an average heart these two add up to the pulmonary valve's normal.
        upward = unit(base + unit(_valve_mm(anatomy, Label.LV_BLOOD, Label.AORTA) - tricuspid))
        _paint_end(anatomy, _bare(labels, Label.RV_BLOOD), upward, Label.PULMONARY_ARTERY)
    return [
        f"it has no {pool.name.lower()}, so that valve is put where the ventricle's blood ends; "
        "check the sites in the picture"
        for pool in absent
    ]


def _bare(labels: np.ndarray, blood: Label) -> np.ndarray:
    return touching(labels == blood.value) & any_of(labels, [Label.OUTSIDE])


def _valve_mm(anatomy: Anatomy, blood: Label, pool: Label) -> np.ndarray:
    beside = near(anatomy.labels == blood.value, 4) & (anatomy.labels == pool.value)
    if not beside.any():
        raise InputError(
            f"{blood.name.lower()} does not meet {pool.name.lower()}; check the labels"
        )
    return voxels.centre_mm(anatomy, beside)


def _paint_end(anatomy: Anatomy, bare: np.ndarray, heading: np.ndarray, pool: Label) -> None:
    """Give `pool` a valve's worth of `bare`, at its end toward `heading`."""
    if not bare.any():
        raise InputError(f"missing label: {pool.name.lower()}, and its ventricle has no opening")
    where = np.argwhere(bare)
    points = anatomy.centres_mm(where)
    end = points @ heading > (points @ heading).max() - DEPTH_MM
    chosen = np.linalg.norm(points - points[end].mean(axis=0), axis=1) < RADIUS_MM
    anatomy.labels[*where[chosen].T] = pool


def with_pools(anatomy: Anatomy, valves: dict[str, Valve]) -> tuple[Anatomy, list[Label]]:
    """`anatomy` (LPS) with four pools, cropped around the ventricles, and the pools it lacked."""
    reach = round(REACH_MM / FINE_MM)
    box = voxels.box_around(any_of(anatomy.labels, voxels.VENTRICLES), reach)
    cropped = voxels.window(anatomy, box)
    ventricles = voxels.box_around(any_of(cropped.labels, voxels.VENTRICLES))
    sizes = zip(ventricles, cropped.labels.shape, strict=True)
    padding = np.array([(reach - s.start, reach - (size - s.stop)) for s, size in sizes])
    origin = cropped.origin_mm - padding[:, 0] * FINE_MM
    whole = Anatomy(np.pad(cropped.labels, padding), origin, FINE_MM)
    added = []
    for name in ("aortic", "pulmonary", "mitral", "tricuspid"):
        valve, pool = valves[name], VALVES[name][1]
        volume_mm3 = np.count_nonzero(whole.labels == pool.value) * FINE_MM**3
        if volume_mm3 < 2 * NECK_MM * np.pi * valve.radius_mm**2:  # a valve's plane at most
            _add_pool(whole, pool, valve)
            added.append(pool)
    return voxels.window(whole, voxels.box_around(whole.labels > 0, 1)), added


def _add_pool(anatomy: Anatomy, pool: Label, valve: Valve) -> None:
    middle = (valve.centre_mm + 18 * valve.normal - anatomy.origin_mm) / FINE_MM
    box = tuple(slice(max(int(m) - 45, 0), int(m) + 45) for m in middle)
    part = voxels.window(anatomy, box)
    labels = part.labels
    others, layer = ~any_of(labels, (Label.OUTSIDE, pool)), any_of(labels, [pool])
    body, neck = ~near(others, GAP_MM), near(layer, NECK_MM)
    # The body fills a sixth of this box, so a coarse lattice first tells where it can be.
    around = np.ones(np.floor_divide(labels.shape, 3) + 1, bool)
    around[around] = _body(_points(part, around, 3), pool, valve) < 4 * FINE_MM
    body &= around.repeat(3, 0).repeat(3, 1).repeat(3, 2)[*map(slice, labels.shape)]
    body[body] = _body(_points(part, body), pool, valve) < 0
    neck[neck] = above(_points(part, neck), valve.centre_mm, valve.normal) > -NECK_MM
    labels[voxels.pieces(layer | (body | neck) & ~others, 1)[0]] = pool


def _points(anatomy: Anatomy, mask: np.ndarray, step: int = 1) -> np.ndarray:
    """(3, n) the centres of the chosen cubes of `step` voxels."""
    indices = np.array(np.unravel_index(np.flatnonzero(mask), mask.shape), np.float32)
    return anatomy.origin_mm[:, None].astype(np.float32) + (indices + 0.5) * (step * FINE_MM)


def _body(points: np.ndarray, pool: Label, valve: Valve) -> np.ndarray:
    start, radius = valve.centre_mm, valve.radius_mm
    bend = start + VESSEL_MM / 3 * valve.normal
    root = cone(points, start, bend, radius, radius)
    if pool in _HEADING:
        heading = unit(valve.normal + unit(_HEADING[pool]))
        width = float(np.clip(radius + 1, 11, 16))
        end = bend + 2 * VESSEL_MM / 3 * heading
        body = np.maximum(cone(points, bend, end, width, width), above(points, end, heading))
    else:
        body = distance_to(points, start + 0.85 * ATRIUM_RADIUS_MM * valve.normal)
        body -= ATRIUM_RADIUS_MM
    return np.maximum(blend(root, body, 3), -above(points, start, valve.normal))
