"""A subject's traits as excitable tissue."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ectopy.errors import InputError
from ectopy.meshes.anatomy import VALVES, Label
from ectopy.meshes.heart import Heart
from ectopy.meshes.purkinje import BLOCK_MS, Branching, grow_purkinje
from ectopy.meshes.solids import ramp
from ectopy.sim.cells.catalogue import Conductances, sodium_speed_share
from ectopy.sim.cells.pacing import LARGEST_G_KS_SCALE
from ectopy.sim.eikonal.potentials import MID_G_KS
from ectopy.sim.population import from_traits
from ectopy.sim.tissue import Junctions, Tissue

JUNCTION_RADIUS_MM = 2.2  # about the least that captures on a 1.2 mm grid
# In the monodomain equation a thin layer is slowed by the muscle under it (fitted to the
# eikonal solver's ECGs), and by the wall's staircase (for each mm of the grid beyond
# 0.4, measured on a slanted strip). The layer is made faster by as much.
LOAD_LOSS, STAIRCASE_LOSS = 0.09, 0.25
# A real front loses time as it turns into the other ventricle's fibres and lining. Shortest
# paths do not, so the eikonal solver's seam is slower (fitted to the monodomain solver's times).
TURNING_SHARE = 0.9
# The disease that blocks a bundle reaches the fine fibres beyond it, for which the layer stands.
# Assumed: with a healthy layer, a right bundle branch block would be under 120 ms wide.
BLOCKED_LAYER_SPEED = 1.0
LONGEST_DELAY_MS = 220.0  # a slower way never leads the muscle, and would only echo a beat
# The published cells end their action potentials so steeply that a T wave is a spike. With these
# shares of their conductances it rises and falls as people's does (docs/hearts.md).
G_CAL, G_KR, G_K1 = 0.65, 0.33, 0.3
SEAM_MM = 2.5  # on either side of where the ventricles meet; assumed
SEPTUM_MM = (7.0, 11.0)  # from there, the RV's septal face gives way to its free wall; assumed
FADE_MM = 10.0  # the layer fades in over twice this
MIDDLE_MS, LATER_MS = 30.0, 50.0  # of the sinus beat; `late_g_ks` is the factor for each 50 ms more


def excitable_tissue(
    heart: Heart, traits: Mapping[str, float], solver: str
) -> tuple[Tissue, np.ndarray]:
    """The tissue, and the (M,) times in ms at which a sinus beat reaches its junctions."""
    branching = from_traits(Branching, traits)
    network = grow_purkinje(heart, branching)
    if np.isinf(network.from_his_ms).all():
        raise InputError("both bundles are blocked, so no sinus beat reaches the ventricles")
    share = sodium_speed_share(traits["g_na"])  # of every speed, the network's too
    sinus_ms = (network.from_his_ms - network.from_his_ms.min()) / share
    delay_ms = (network.travel_ms + traits["junction_delay_ms"]) / share
    junctions = Junctions(
        np.array([heart.grid.nearest_node(point) for point in network.junctions_mm]),
        np.where(delay_ms < LONGEST_DELAY_MS, delay_ms, np.inf).astype(np.float32),
        JUNCTION_RADIUS_MM,
        traits["purkinje_refractory_ms"],
    )
    # The cells have adapted to the usual order of activation, not to a block.
    usual = replace(branching, left_bundle_delay_ms=0, right_bundle_delay_ms=0)
    usual_ms = (network if usual == branching else grow_purkinje(heart, usual)).from_his_ms
    distance, nearest = KDTree(network.junctions_mm).query(heart.muscle_mm)
    arrival_ms = (usual_ms - usual_ms.min())[nearest] + distance / traits["speed_across"]
    along, across = _speeds(heart, traits, solver)
    tissue = Tissue(
        heart.grid,
        heart.fibres,
        share * along,
        share * across,
        heart.cell_type,
        _g_ks_scale(heart, traits, arrival_ms[heart.node_voxels]),
        junctions,
        Conductances(G_CAL * traits["g_cal"], G_KR * traits["g_kr"], G_K1, traits["g_na"]),
    )
    return tissue, sinus_ms


def _speeds(
    heart: Heart, traits: Mapping[str, float], solver: str
) -> tuple[np.ndarray, np.ndarray]:
    """(E,) m/s along the fibres, and across them."""
    seam = np.clip((SEAM_MM - heart.from_seam_mm) / heart.grid.resolution_mm + 0.5, 0, 1)
    rv_septum = heart.in_rv * (1 - ramp(heart.from_seam_mm, *SEPTUM_MM))
    layer = _fast_layer(heart, traits) * (1 - rv_septum * (1 - traits["rv_septum_layer_share"]))
    in_seam = traits["seam_speed_share"] * (TURNING_SHARE if solver == "eikonal" else 1)
    share = 1 / (1 + seam * (1 / in_seam - 1))
    left, right = (
        min(traits[f"{side[0]}v_layer_speed"], BLOCKED_LAYER_SPEED)
        if traits[f"{side}_bundle_delay_ms"] >= BLOCK_MS
        else traits[f"{side[0]}v_layer_speed"]
        for side in ("left", "right")
    )
    layer_speed = np.where(heart.in_rv, right, left)
    if solver == "monodomain":
        layer_speed *= 1 + LOAD_LOSS + STAIRCASE_LOSS * (heart.grid.resolution_mm - 0.4)

    def speed(bulk: float, in_layer: np.ndarray) -> np.ndarray:
        speeds = (1 - layer) * share * bulk + layer * np.maximum(in_layer, bulk)
        if heart.anatomy.border_zone is not None:
            speeds[heart.anatomy.border_zone] = bulk * traits["border_zone_speed_share"]
        return speeds.astype(np.float32)

    across = speed(traits["speed_across"], layer_speed / traits["layer_anisotropy"])
    return speed(traits["speed_along"], layer_speed), across


def _g_ks_scale(heart: Heart, traits: Mapping[str, float], arrival_ms: np.ndarray) -> np.ndarray:
    """(N,) the factor that sets each node's duration: the larger, the shorter."""
    places, forward = heart.coordinates, heart.muscle_mm @ heart.landmarks.axes[1]
    forward -= forward.mean()
    gradients = {
        "g_ks": 1,
        "transmural_g_ks": heart.depth - 0.3,
        "apicobasal_g_ks": 0.5 - places.apicobasal[heart.node_voxels],
        "anterior_g_ks": (forward / np.ptp(forward))[heart.node_voxels],
        "rv_g_ks": places.ventricle[heart.node_voxels],
        "late_g_ks": (arrival_ms - MIDDLE_MS) / LATER_MS,
    }
    logarithm = sum(np.log(traits[name]) * field for name, field in gradients.items())
    # The mid cells get their g_Ks back: a human wall's durations fall steadily outward.
    scale = np.exp(logarithm) / np.where(heart.cell_type == 1, MID_G_KS, 1)
    return np.minimum(scale, LARGEST_G_KS_SCALE).astype(np.float32)


def _fast_layer(heart: Heart, traits: Mapping[str, float]) -> np.ndarray:
    """(E,) the layer without the smooth-walled parts below the valves, which have none."""
    layer, inside = heart.fast_layer.copy(), np.flatnonzero(heart.fast_layer)
    centres = heart.anatomy.centres_mm(heart.grid.voxels[inside])
    for name, valve in heart.landmarks.valves.items():
        own = heart.in_rv[inside] == (VALVES[name][0] == Label.RV_BLOOD)
        reach = traits[f"{name}_smooth_mm"]
        layer[inside[own]] *= ramp(
            valve.ring_distance(centres[own]), reach - FADE_MM, reach + FADE_MM
        )
    return layer
