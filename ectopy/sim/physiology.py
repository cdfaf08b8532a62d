"""A subject's traits as excitable tissue."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from ectopy.meshes.anatomy import VALVES, Label
from ectopy.meshes.heart import Heart
from ectopy.meshes.purkinje import Branching, Purkinje, grow_purkinje
from ectopy.meshes.solids import ramp
from ectopy.sim.population import from_traits
from ectopy.sim.tissue import Junctions, Tissue

JUNCTION_RADIUS_MM = 2.2  # about the least that captures on a 1.2 mm grid
# In the monodomain equation a thin layer is slowed by the muscle under it (fitted to the
# eikonal solver's ECGs), and by the wall's staircase (for each mm of the grid beyond
# 0.4, measured on a slanted strip). The layer is made faster by as much.
LOAD_LOSS, STAIRCASE_LOSS = 0.09, 0.25
NEVER_MS = 2000.0  # finite, as a beat that starts in the network needs the ways from any junction
SEAM_MM = 2.5  # on either side of where the ventricles meet; assumed
SEPTUM_MM = (7.0, 11.0)  # from there, the RV's septal face gives way to its free wall; assumed
FADE_MM = 10.0  # the layer fades in over twice this


def excitable_tissue(
    heart: Heart, traits: Mapping[str, float], solver: str
) -> tuple[Tissue, np.ndarray]:
    """The tissue, and the (M,) times in ms at which a sinus beat reaches its junctions."""
    from_seam = _from_seam(heart)
    seam = np.clip((SEAM_MM - from_seam) / heart.grid.resolution_mm + 0.5, 0, 1)
    rv_septum = heart.in_rv * (1 - ramp(from_seam, *SEPTUM_MM))
    layer = _fast_layer(heart, traits) * (1 - rv_septum * (1 - traits["rv_septum_layer_share"]))
    share = 1 / (1 + seam * (1 / traits["seam_speed_share"] - 1))
    layer_speed = np.where(heart.in_rv, traits["rv_layer_speed"], traits["lv_layer_speed"])
    if solver == "monodomain":
        layer_speed *= 1 + LOAD_LOSS + STAIRCASE_LOSS * (heart.grid.resolution_mm - 0.4)

    def speed(bulk: float, in_layer: np.ndarray) -> np.ndarray:
        speeds = (1 - layer) * share * bulk + layer * np.maximum(in_layer, bulk)
        if heart.anatomy.border_zone is not None:
            speeds[heart.anatomy.border_zone] = bulk * traits["border_zone_speed_share"]
        return speeds.astype(np.float32)

    points = heart.grid.nodes_mm
    toward_apex = 0.5 - heart.landmarks.height(points).clip(0, 1)
    g_ks = (
        traits["transmural_g_ks"] ** (heart.depth - 0.3) * traits["apicobasal_g_ks"] ** toward_apex
    )

    network = grow_purkinje(heart.outline, heart.landmarks, from_traits(Branching, traits))
    nodes = KDTree(points, balanced_tree=False, compact_nodes=False).query(network.junctions_mm)[1]
    delay_ms = _delays(heart, network, traits)
    tissue = Tissue(
        grid=heart.grid,
        fibres=heart.fibres,
        speed_along=speed(traits["speed_along"], layer_speed),
        speed_across=speed(traits["speed_across"], layer_speed / traits["layer_anisotropy"]),
        cell_type=heart.cell_type,
        g_ks_scale=(traits["g_ks"] * g_ks).astype(np.float32),
        junctions=Junctions(nodes, delay_ms.astype(np.float32), JUNCTION_RADIUS_MM),
    )
    return tissue, (network.from_his_mm - network.from_his_mm.min()) / traits["purkinje_speed"]


def _delays(heart: Heart, network: Purkinje, traits: Mapping[str, float]) -> np.ndarray:
    """(M, M) ms from the muscle at one junction, through the network, to that at another.

    The LV's junctions near the aortic valve lead only out of the network. That stands for its
    late recovery before a premature beat, which the model does not compute.
    """
    to_valve = heart.landmarks.valves["aortic"].ring_distance(network.junctions_mm)
    shut = ~network.in_rv & (to_valve < traits["lv_entry_gap_mm"])
    on_the_way = network.path_mm / traits["purkinje_speed"] + traits["junction_delay_ms"]
    return on_the_way + NEVER_MS * shut[:, None]


def _from_seam(heart: Heart) -> np.ndarray:
    """(E,) mm from where one ventricle's fibres meet the other's; infinite if far."""
    grid, step = heart.grid, heart.grid.resolution_mm
    between = np.abs(grid.to_nodes(heart.in_rv) - 0.5) < 0.45
    reach = np.where(heart.in_rv & (heart.fast_layer > 0), SEPTUM_MM[1], SEAM_MM + 2 * step)
    tree, to_node = KDTree(grid.nodes_mm[between]), np.empty(len(reach))
    for bound in np.unique(reach):  # a short search is far quicker
        own = reach == bound
        to_node[own] = tree.query(grid.centres_mm[own], distance_upper_bound=bound)[0]
    return np.sqrt(to_node**2 - step**2 / 2)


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
