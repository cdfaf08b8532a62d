"""Where an ectopic beat starts, and how: in a ball of muscle, or in the Purkinje network."""

import numpy as np
from scipy import ndimage

from ectopy.errors import InputError
from ectopy.meshes.grid import CORNERS, VoxelGrid
from ectopy.meshes.heart import Heart, spread_evenly
from ectopy.meshes.sites import nearest
from ectopy.meshes.solids import length, unit
from ectopy.origins import FASCICLES, Origin
from ectopy.sim.eikonal import junction_stimuli
from ectopy.sim.population import seeded
from ectopy.sim.settings import Place, Settings
from ectopy.sim.sites import focus_names, is_focus, site_origin
from ectopy.sim.tissue import Stimulus, Tissue
from ectopy.ventricles import REGIONS, RIGHT, Coordinates, region_numbers, side_of

LEAST_RADIUS = 1.85  # of a focus, in voxels; a smaller one may not capture on a coarse grid
FARTHEST_MM = 10.0  # that a user's site may lie from the muscle


def place_sites(heart: Heart, settings: Settings) -> dict[str, np.ndarray]:
    """The heart's sites, with custom ones moved or added at the nearest muscle, and its foci."""
    sites = dict(heart.sites)
    for name, site in settings.custom_sites.items():
        start = place_mm(heart, site.coordinates) if site.coordinates else site.position_mm
        wanted = np.add(heart.sites[site.near or name] if start is None else start, site.offset_mm)
        sites[name] = nearest(heart.muscle_mm, wanted)
        if (gap := np.linalg.norm(sites[name] - wanted)) > FARTHEST_MM:
            raise InputError(
                f"site {name!r} lies {gap:.0f} mm from the muscle of {heart.name}; "
                "positions are in mm, LPS, as `ectopy mesh` writes them"
            )
    if settings.foci:
        random = seeded(settings.seed, heart.name, "foci")
        foci = heart.muscle_mm[spread_evenly(heart.outline.muscle, settings.foci, random)]
        sites |= zip(focus_names(settings), foci, strict=True)
    return sites


def place_mm(heart: Heart, place: Place) -> np.ndarray:
    """(3,) the muscle that has about these coordinates."""
    values = place.model_dump() | {"ventricle": place.ventricle in ("right", 1)}
    wanted = Coordinates(**{name: np.array([value], float) for name, value in values.items()})
    return heart.muscle_mm[heart.coordinates.nearest(wanted)[0]]


def focus_position(
    heart: Heart, site: str, shift_mm: float, depth_mm: float, random: np.random.Generator
) -> np.ndarray:
    """(3,) the muscle `shift_mm` along the wall from a site, any way, and `depth_mm` into it."""
    muscle, start = heart.muscle_mm, heart.sites[site]
    muscle = muscle[np.abs(muscle[:, 0] - start[0]) < (reach_mm := shift_mm + depth_mm + 10)]
    distance = length((muscle - start).T)
    muscle, distance = (x[distance < reach_mm] for x in (muscle, distance))
    inward = unit(np.average(muscle, 0, np.exp(-((distance / 4) ** 2))) - start)
    way = random.normal(size=3) @ heart.landmarks.axes
    return nearest(muscle, start + shift_mm * unit(way - way @ inward * inward) + depth_mm * inward)


def ectopic_stimulus(
    heart: Heart, tissue: Tissue, site: str, settings: Settings
) -> tuple[list[Stimulus], dict[str, float]]:
    """The stimuli of the focus at or near `site`, and that focus's traits."""
    random = seeded(settings.seed, heart.name, site)
    focus = settings.population.focus(random)
    if is_focus(site, settings):
        centre = heart.sites[site]
        focus |= {"focus_shift_mm": 0.0, "focus_depth_mm": 0.0}
    else:
        centre = focus_position(
            heart, site, focus["focus_shift_mm"], focus["focus_depth_mm"], random
        )
    junctions = tissue.junctions
    if junctions and site_origin(site, settings).region in FASCICLES:
        junctions_mm = heart.grid.nodes_mm[junctions.nodes]
        in_rv = heart.coordinates.ventricle[heart.voxels_at(junctions_mm)] == RIGHT
        first = int(np.where(in_rv, np.inf, np.linalg.norm(junctions_mm - centre, axis=1)).argmin())
        # The network is reached without crossing a junction, so all pass the wave on equally late.
        delay_ms = np.where(np.arange(len(in_rv)) == first, 0, np.inf)
        if np.isfinite(least_ms := junctions.delay_ms[first].min()):
            delay_ms = junctions.delay_ms[first] - least_ms
        stimuli = junction_stimuli(tissue, delay_ms)
        centre, focus["focus_radius_mm"] = junctions_mm[first], junctions.radius_mm
    else:
        nodes, focus["focus_radius_mm"] = ball(heart.grid, centre, focus["focus_radius_mm"])
        stimuli = [Stimulus(nodes)]
    focus |= {f"focus_{axis}_mm": float(x) for axis, x in zip("xyz", centre, strict=True)}
    place = heart.coordinates[heart.voxels_at(centre[None])].columns()
    return stimuli, focus | {f"focus_{name}": float(values[0]) for name, values in place.items()}


def ball(grid: VoxelGrid, centre_mm: np.ndarray, radius_mm: float) -> tuple[np.ndarray, float]:
    """The nodes about a point, but not across a gap. The radius is widened so that they capture."""
    radius_mm = max(radius_mm, LEAST_RADIUS * grid.resolution_mm)
    while not len((found := grid.ball(centre_mm, radius_mm))[0]):
        radius_mm += grid.resolution_mm
    nodes, distance = found
    corners = grid.nodes[nodes]
    low, high = corners.min(axis=0) - 1, corners.max(axis=0) + 1
    pieces = ndimage.label(grid.mask[tuple(map(slice, low, high))], np.ones((3, 3, 3)))[0]
    piece = pieces[tuple((corners[:, None] - low - CORNERS).T)].max(axis=0)
    return nodes[piece == piece[distance.argmin()]], radius_mm


def beat_origin(heart: Heart, site: str, settings: Settings) -> Origin:
    """A site's side and region; for one of the evenly spread foci, those of where it lies."""
    if not is_focus(site, settings):
        return site_origin(site, settings)
    place = heart.coordinates[heart.voxels_at(heart.sites[site][None])]
    region = REGIONS[region_numbers(place)[0]]
    return Origin(side_of(region), region)
