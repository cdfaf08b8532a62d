"""Potentials besides the twelve leads: electrograms at any point, more leads, and the whole skin.

By reciprocity, a lead sees the muscle's sources through the potential that a unit current into its
electrodes would cause. The torso's lattice cannot resolve that potential near an electrode, so
there it gives way to that of a small electrode in an unbounded medium.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ectopy.errors import InputError
from ectopy.meshes.grid import CORNERS
from ectopy.meshes.solids import ramp
from ectopy.origins import ORIGINS
from ectopy.sim.ectopic import ectopic_stimulus
from ectopy.sim.settings import Settings
from ectopy.sim.sites import is_focus
from ectopy.sim.subject import Subject, conductivities

Leads = Iterable[str] | Mapping[str, ArrayLike | None]
"""Names, as `V7`, `lcc` or `tip=10,-20,5`; or each name with its point in mm, or with None."""

MOST_LEADS = 256
OFF_SKIN_MM = 6.0  # a point this far outside the body is put on the skin
NEAR = (0.5, 2.0)  # steps of the torso's lattice, between which the one potential becomes the other
TIP = 0.5  # an electrode's radius, in steps of the heart's grid
BEHIND_DEG = {"V7": 115, "V8": 143, "V9": 165}  # from the sternum: axilla, scapula and spine
MIRRORED = {"V3R": 5, "V4R": 6, "V5R": 7, "V6R": 8}  # the electrodes that they face
# Frank 1956. Five electrodes ring the chest level with the ventricles; H is behind the neck.
FRANK_DEG, NECK_MM = {"I": -90, "E": 0, "C": 45, "A": 90, "M": 180, "H": 180}, 190.0
FRANK = {
    "X": {"A": 0.61, "C": 0.171, "I": -0.781},
    "Y": {"F": 0.655, "M": 0.345, "H": -1.0},
    "Z": {"M": 0.736, "A": 0.133, "I": -0.264, "E": -0.374, "C": -0.231},
}
NAMED = (*BEHIND_DEG, *MIRRORED, *FRANK)
BATCH = 64  # instants of the whole skin that are solved together


def read_leads(leads: Leads, settings: Settings) -> dict[str, np.ndarray | None]:
    """Each lead's (3,) point, or None where its name says where it is."""
    if isinstance(leads, Mapping):
        pairs = list(leads.items())
    else:
        parts = (text.partition("=") for text in ([leads] if isinstance(leads, str) else leads))
        pairs = [(name, point.split(",") if sign else None) for name, sign, point in parts]
    if len(pairs) > MOST_LEADS:
        raise InputError(f"a run takes at most {MOST_LEADS} more leads, not {len(pairs)}")
    found: dict[str, np.ndarray | None] = {}
    for name, point in pairs:
        if name in found:
            raise InputError(f"the lead {name!r} is given twice")
        is_site = name in ORIGINS or name in settings.custom_sites or is_focus(name, settings)
        if point is None and not (is_site or name in NAMED):
            raise InputError(
                f"unknown lead {name!r}; give a site, one of {', '.join(NAMED)}, "
                "or a point in mm as NAME=X,Y,Z"
            )
        found[name] = None if point is None else _point(name, point)
    return found


def _point(name: str, given: ArrayLike) -> np.ndarray:
    try:
        point = np.array(given, float)
    except (TypeError, ValueError):
        point = np.zeros(0)
    if not name or point.shape != (3,) or not np.isfinite(point).all():
        raise InputError(f"the lead {name!r} needs a name and three numbers, as tip=10,-20,5")
    return point


def lead_gains(
    subject: Subject, leads: Mapping[str, np.ndarray | None], settings: Settings
) -> np.ndarray:
    """(L, N) float32: each lead's mV for one mV at each of the heart's nodes."""
    conductor, nodes_mm = subject.conductor, subject.heart.grid.nodes_mm
    gains = np.empty((len(leads), len(nodes_mm)), np.float32)
    if not leads:
        return gains
    wirings = [_wiring(subject, name, point, settings) for name, point in leads.items()]
    loads = np.transpose([conductor.values_at(points).T @ weights for points, weights in wirings])
    at_nodes = conductor.values_at(nodes_mm)
    for k, potential in enumerate(conductor.potentials(loads).T):
        gains[k] = _sources_seen(subject, _sharpened(subject, at_nodes @ potential, *wirings[k]))
    return gains


def _wiring(
    subject: Subject, name: str, point: np.ndarray | None, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """A lead's (K, 3) electrodes and their (K,) weights, which sum to zero."""
    torso, electrodes = subject.torso, subject.electrodes_mm
    offsets = electrodes - torso.centre_mm
    if point is not None:
        depth = torso.under_skin_mm(point[None])[0]
        beyond = np.abs(point - point.clip(*torso.bounds_mm)).max()
        if max(-depth, beyond) > OFF_SKIN_MM:
            raise InputError(
                f"the lead {name!r} lies outside the body of {subject.name}; "
                "positions are in mm, LPS, as `ectopy mesh` writes them"
            )
        point = point if depth > 0 else torso.onto_skin(point[None])[0]
    elif name in FRANK:
        top = min(NECK_MM, torso.bounds_mm[1, 2] - torso.centre_mm[2] - 20)
        ring = torso.skin_mm(np.radians([*FRANK_DEG.values()]), np.array([0, 0, 0, 0, 0, top]))
        places = dict(zip(FRANK_DEG, ring, strict=True)) | {"F": electrodes[2]}
        return np.array([places[one] for one in FRANK[name]]), np.array([*FRANK[name].values()])
    elif name in BEHIND_DEG:
        point = torso.skin_mm(np.radians(BEHIND_DEG[name]), offsets[8, 2])
    elif name in MIRRORED:
        x, y, z = offsets[MIRRORED[name]]
        point = torso.skin_mm(np.arctan2(-x, -y), z)
    else:
        focus = ectopic_stimulus(subject.heart, subject.tissue, name, settings)[1]
        point = np.array([focus[f"focus_{axis}_mm"] for axis in "xyz"])
    return np.vstack([point, electrodes[:3]]), np.array([1, -1 / 3, -1 / 3, -1 / 3])


def _sharpened(
    subject: Subject, potential: np.ndarray, points: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The (N,) `potential` of a unit current, with its peak at the first electrode restored."""
    grid, conductor = subject.heart.grid, subject.conductor
    step_mm = subject.settings.torso_resolution_mm
    near, distance = grid.ball(points[0], NEAR[1] * step_mm)
    share = ramp(distance / step_mm, *NEAR)
    if not (overlap := share * (1 - share)).any():
        return potential
    around = conductor.cells(points[0] + (CORNERS - 0.5) * step_mm)
    sigma = conductor.sigma[*around.T].mean()
    peak = weights[0] / (4 * np.pi * sigma * np.hypot(distance, TIP * grid.resolution_mm))
    peak += np.average(potential[near] - peak, weights=overlap)
    potential[near] = share * potential[near] + (1 - share) * peak
    return potential


def _sources_seen(subject: Subject, potential: np.ndarray) -> np.ndarray:
    """(N,) gains: the integral of -grad `potential` · sigma_i grad V, for each node's V."""
    heart, sigma = subject.heart, conductivities(subject.parameters)
    grid, fibres = heart.grid, heart.fibres
    gradients = (2 * CORNERS - 1) @ grid.axes / (4 * grid.resolution_mm)
    slope = potential[grid.elements] @ gradients
    along = (sigma.intracellular_along - sigma.intracellular_across) * np.vecdot(fibres, slope)
    flux = along[:, None] * fibres + sigma.intracellular_across * slope
    if heart.anatomy.border_zone is not None:
        flux[heart.anatomy.border_zone] *= sigma.border_zone_share
    return -np.bincount(grid.elements.ravel(), (flux @ gradients.T).ravel()) * grid.resolution_mm**3


@dataclass(frozen=True)
class BodySurface:
    """Body-surface potential maps, against Wilson's central terminal."""

    points_mm: np.ndarray  # (n, 3)
    quads: np.ndarray  # (m, 4) indices into the points, wound outward
    times_ms: np.ndarray  # (T,)
    potentials_mv: np.ndarray  # (T, n)


def forward_solve(subject: Subject, moments: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    """(n, T) mV at points of the body against Wilson's terminal, for dipole moments (3 D, T)."""
    conductor = subject.conductor
    sources = conductor.gradients_at(subject.dipoles.positions_mm).T
    picks = conductor.values_at(np.vstack([subject.electrodes_mm[:3], points_mm]))
    batches = np.array_split(moments, -(-moments.shape[1] // BATCH), axis=1)
    potentials = np.hstack([picks @ conductor.potentials(sources @ batch) for batch in batches])
    return potentials[3:] - potentials[:3].mean(axis=0)


def body_surface(subject: Subject, frames: Mapping[int, np.ndarray]) -> BodySurface:
    """The potentials on the skin at some instants of a beat.

    Args:
        subject: From `build_subject`.
        frames: The (N,) membrane potential by its time in ms, as `on_frame` gets it.
    """
    points, quads = subject.torso.skin_mesh()
    moments = np.stack([subject.dipoles.probe @ (v - v.min()) for v in frames.values()], axis=1)
    return BodySurface(
        points, quads, np.array(list(frames)), forward_solve(subject, moments, points).T
    )
