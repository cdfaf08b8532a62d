"""A study's scars, cut out of a finished heart. All else stays as it was, for paired trials."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.heart import Heart
from ectopy.meshes.sites import nearest
from ectopy.meshes.voxels import pieces
from ectopy.sim.ectopic import place_mm
from ectopy.sim.settings import Scar


def with_scars(heart: Heart, scars: Sequence[Scar]) -> Heart:
    """`heart` without the muscle of the `scars`, or that which they cut off."""
    if not scars:
        return heart
    anatomy, kept = _scarred(heart, heart.anatomy, scars)
    outline = _scarred(heart, heart.outline, scars)[0]
    grid = replace(heart.grid, mask=anatomy.labels == Label.MUSCLE)
    nodes = heart.grid.node_numbers()[*grid.nodes.T]
    muscle_mm, sites = outline.muscle_mm, dict(heart.sites)
    for name, site in heart.sites.items():
        if outline.labels[*heart.outline.muscle[heart.voxels_at(site)]] == Label.SCAR:
            sites[name] = nearest(muscle_mm, site)
    return replace(
        heart,
        anatomy=anatomy,
        outline=outline,
        grid=grid,
        sites=sites,
        **{name: getattr(heart, name)[kept] for name in ("fibres", "fast_layer", "in_rv")},
        **{name: getattr(heart, name)[nodes] for name in ("cell_type", "depth")},
    )


def _scarred(heart: Heart, anatomy: Anatomy, scars: Sequence[Scar]) -> tuple[Anatomy, np.ndarray]:
    """One of the heart's two anatomies with the scars, and (E,) which of its muscle is left."""
    voxels, points = anatomy.muscle, anatomy.muscle_mm
    depth = heart.coordinates.transmural[heart.voxels_at(points)]
    dead = np.zeros(len(points), bool)
    slow = dead.copy() if anatomy.border_zone is None else anatomy.border_zone.copy()
    for number, scar in enumerate(scars, 1):
        distance = np.linalg.norm(points - place_mm(heart, scar.coordinates), axis=1)
        distance[(depth < scar.depth[0]) | (depth > scar.depth[1])] = np.inf
        if not (within := distance < scar.radius_mm + scar.border_mm).any():
            raise InputError(
                f"scar {number} holds no muscle of {heart.name}; widen it or its depth"
            )
        dead |= distance < scar.radius_mm
        slow |= within
    conducting = np.zeros(anatomy.labels.shape, bool)
    conducting[*voxels.T] = ~dead
    largest = pieces(conducting, 1)
    if not largest or largest[0].sum() < len(voxels) / 3:
        raise InputError(f"the scars leave less than a third of the muscle of {heart.name}")
    kept, labels = largest[0][*voxels.T], anatomy.labels.copy()
    labels[*voxels[~kept].T] = Label.SCAR
    fibres = None if anatomy.fibres is None else anatomy.fibres[kept]
    zone = slow[kept] if slow[kept].any() else None
    return replace(anatomy, labels=labels, fibres=fibres, border_zone=zone), kept
