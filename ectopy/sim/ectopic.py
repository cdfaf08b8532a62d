"""How an ectopic beat starts: in a ball of muscle, or in the Purkinje network."""

import numpy as np
from scipy import sparse

from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.heart import Heart, nearest_sites
from ectopy.origins import FASCICLES, ORIGINS, Origin
from ectopy.sim.eikonal import junction_balls
from ectopy.sim.population import seeded
from ectopy.sim.settings import Settings
from ectopy.sim.sites import focus_position, is_focus, site_origin
from ectopy.sim.subject import Subject
from ectopy.sim.tissue import Stimulus, Tissue

LEAST_RADIUS = 1.85  # of a focus, in voxels; a smaller one may not capture on a coarse grid


def ectopic_stimulus(
    subject: Subject, site: str, settings: Settings
) -> tuple[list[Stimulus], dict[str, float]]:
    """The stimuli of the focus at or near `site`, and that focus's traits."""
    heart, tissue = subject.heart, subject.tissue
    random = seeded(settings.seed, subject.name, site)
    focus = settings.population.focus(random)
    if is_focus(site, settings):
        centre = heart.sites[site]
        focus |= {"focus_shift_mm": 0.0, "focus_depth_mm": 0.0}
    else:
        centre = focus_position(
            heart, site, focus["focus_shift_mm"], focus["focus_depth_mm"], random
        )
    if site_origin(site, settings).region in FASCICLES and tissue.junctions:
        junctions_mm = heart.grid.nodes_mm[tissue.junctions.nodes]
        in_rv = heart.grid.to_nodes(heart.in_rv)[tissue.junctions.nodes] > 0.5
        first = int(np.where(in_rv, np.inf, np.linalg.norm(junctions_mm - centre, axis=1)).argmin())
        stimuli = network_stimuli(tissue, junction_balls(tissue), first)
        centre, focus["focus_radius_mm"] = junctions_mm[first], tissue.junctions.radius_mm
    else:
        nodes, focus["focus_radius_mm"] = ball(heart.grid, centre, focus["focus_radius_mm"])
        stimuli = [Stimulus(nodes)]
    focus |= {f"focus_{axis}_mm": float(x) for axis, x in zip("xyz", centre, strict=True)}
    if settings.foci:
        place = heart.coordinates[heart.voxels_at(centre[None])].columns()
        focus |= {f"focus_{name}": float(values[0]) for name, values in place.items()}
    return stimuli, focus


def ball(grid: VoxelGrid, centre_mm: np.ndarray, radius_mm: float) -> tuple[np.ndarray, float]:
    """The nodes about a point, and their radius, which is widened so that they capture."""
    radius_mm = max(radius_mm, LEAST_RADIUS * grid.resolution_mm)
    while not len(nodes := grid.ball(centre_mm, radius_mm)[0]):
        radius_mm += grid.resolution_mm
    return nodes, radius_mm


def network_stimuli(tissue: Tissue, balls: sparse.csr_matrix, first: int) -> list[Stimulus]:
    """A beat that starts in the network beside junction `first`, and leaves it at every one.

    The network is reached without crossing a junction, so all of them pass it on equally late.
    """
    assert tissue.junctions is not None
    delay_ms = tissue.junctions.delay_ms[first]
    nodes = np.split(balls.indices, balls.indptr[1:-1])
    starts = zip(nodes, delay_ms - delay_ms[first], strict=True)
    return [Stimulus(own, float(t)) for own, t in starts if len(own) and np.isfinite(t)]


def beat_origin(heart: Heart, site: str, settings: Settings) -> Origin:
    """A site's side and region; for one of the evenly spread foci, those of where it lies."""
    if not is_focus(site, settings):
        return site_origin(site, settings)
    voxel = heart.voxels_at(heart.sites[site][None])
    return list(ORIGINS.values())[nearest_sites(heart, voxel)[0]]
