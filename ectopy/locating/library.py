"""Beats from everywhere in a heart, at many speeds and through many bodies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ectopy.ecg.beats.delineate import qrs_bounds
from ectopy.ecg.leads import LEAD_IN_MS
from ectopy.locating.surroundings import (
    PLACED,
    RESOLUTION_MM,
    SEED,
    Body,
    Known,
    draw_body,
    draw_traits,
)
from ectopy.meshes.build import build_heart
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.heart import Heart, spread_evenly
from ectopy.sim import eikonal
from ectopy.sim.ectopic import ball, network_stimuli
from ectopy.sim.monodomain.options import MonodomainSettings
from ectopy.sim.physiology import excitable_tissue
from ectopy.sim.population import Population, from_traits, seeded
from ectopy.sim.tissue import Stimulus

WINDOW_MS, STEP_MS = 340, 2
CHANNELS = 32  # from which the leads of all of one heart's bodies follow
PILOT_BEATS = 32  # that choose those channels
WIDER = 1.6  # a patient's speeds may lie this much farther from the mean than the population's
SPEEDS = ("speed_along", "speed_across", "lv_layer_speed", "rv_layer_speed", "purkinje_speed")
NETWORK_SHARE = 1 / 12  # of the beats start in the Purkinje network
SINUS_BEATS = 8
SINUS_TILT_MS_PER_MM, SINUS_SCATTER_MS = 0.1, 3.0  # how sinus beats differ in one network; assumed
_BATCH = 16

Mapper = Callable[[Callable[[int], Any], Sequence[int], str], list[Any]]
"""Runs a function for each number, under a title that says what is being done."""


@dataclass(frozen=True)
class Effort:
    """How much is simulated."""

    tissues: int  # each with its own speeds and network; in the population, whole hearts
    beats: int  # of each
    bodies: int = 1  # around each; in the population, always one


OWN_HEART, POPULATION = Effort(16, 256, 16), Effort(32, 144)


@dataclass(frozen=True)
class Block:
    """B ectopic beats of one tissue, and then its sinus beats, in R channels and T samples."""

    sources: np.ndarray  # (B + SINUS_BEATS, R, T) every STEP_MS from the stimulus
    bounds_ms: np.ndarray  # (B + SINUS_BEATS, 2) of the QRS
    voxels: np.ndarray  # (B,) where each starts, among those of the library's heart
    in_network: np.ndarray  # (B,) bool
    leads: np.ndarray  # (bodies, placements, 8, R) from the channels to I, II and V1 to V6
    vectors: np.ndarray  # (8, 3) the mean lead vectors


@dataclass(frozen=True)
class Library:
    """Simulated beats, whose origins are all given on one heart."""

    heart: Heart
    blocks: list[Block]


@dataclass(frozen=True)
class _Sight:
    gains: np.ndarray  # (N, R)
    leads: np.ndarray
    vectors: np.ndarray


def own_library(known: Known, effort: Effort, run: Mapper) -> Library:
    """The beats of a patient's heart."""
    heart = known.heart
    bodies = run(partial(draw_body, known), range(effort.bodies), "Solving the torso")
    foci = _foci(heart, effort)
    graph = eikonal.build_graph(excitable_tissue(heart, draw_traits(0), "eikonal")[0])
    sight = _shared_sight(bodies, graph, heart.muscle_mm[foci.ravel()[:PILOT_BEATS]])
    del bodies

    def block(number: int) -> Block:
        return _simulate(heart, number, foci[:, number], sight, graph)

    return Library(heart, run(block, range(effort.tissues), "Simulating beats"))


def population_library(effort: Effort, run: Mapper) -> Library:
    """The beats of built-in hearts, each in its own body, carried to the average heart."""
    average = average_heart()
    places = average.coordinates[_foci(average, effort)]

    def block(number: int) -> Block:
        heart = _built_in(draw_traits(number), f"heart {number}")
        body = draw_body(Known(heart), number)
        leads = np.eye(body.gains.shape[1], dtype=np.float32)[None, PLACED]
        sight = _Sight(body.gains, leads, body.vectors[PLACED].mean(axis=0))
        own = _simulate(heart, number, heart.coordinates.nearest(places[:, number]), sight, None)
        return replace(own, voxels=average.coordinates.nearest(heart.coordinates[own.voxels]))

    blocks = run(block, range(effort.tissues), "Simulating the population")
    return Library(average, blocks)


def average_heart() -> Heart:
    """The built-in heart with every trait in the middle of its range."""
    return _built_in(Population().subject(SEED, None), "the average heart")


def _built_in(traits: dict[str, float], name: str) -> Heart:
    return build_heart(
        from_traits(BuiltInShape, traits), name, RESOLUTION_MM, traits["lv_helix_deg"]
    )


def _foci(heart: Heart, effort: Effort) -> np.ndarray:
    """(beats in the muscle, tissues) voxels, dealt out so that each tissue's lie everywhere."""
    each = effort.beats - SINUS_BEATS - round(NETWORK_SHARE * effort.beats)
    voxels = spread_evenly(heart.muscle_mm, each * effort.tissues, seeded(SEED, "foci"))
    # Neighbours in this order are neighbours in the heart, and go to different tissues.
    cubes = heart.muscle_mm[voxels] // 16
    return voxels[np.lexsort(cubes.T)].reshape(each, effort.tissues)


def _shared_sight(bodies: Sequence[Body], graph: eikonal.Graph, pilots_mm: np.ndarray) -> _Sight:
    """The bodies' hundreds of leads as mixtures of their principal components in a few beats."""
    gains = np.hstack([body.gains for body in bodies])
    beats = [[Stimulus(ball(graph.tissue.grid, centre, 3)[0])] for centre in pilots_mm]
    signals = _signals(graph, beats, gains).swapaxes(0, 1).reshape(gains.shape[1], -1)
    basis = np.linalg.eigh(signals @ signals.T)[1][:, -CHANNELS:]
    leads = basis.reshape(len(bodies), -1, basis.shape[1])[:, PLACED]
    vectors = np.mean([body.vectors[PLACED] for body in bodies], axis=(0, 1))
    return _Sight(gains @ basis, leads, vectors)


def _simulate(
    heart: Heart, number: int, foci: np.ndarray, sight: _Sight, like: eikonal.Graph | None
) -> Block:
    tissue, sinus_ms = excitable_tissue(heart, _wider(draw_traits(number)), "eikonal")
    assert tissue.junctions is not None
    graph, random = eikonal.build_graph(tissue, like), seeded(SEED, "beats", number)
    balls, junctions = graph.junction_balls, tissue.junctions.nodes
    count = round(len(foci) * NETWORK_SHARE / (1 - NETWORK_SHARE))
    firsts = random.permutation(len(junctions))[:count]
    beats = [[Stimulus(ball(heart.grid, centre, 3.3)[0])] for centre in heart.muscle_mm[foci]]
    beats += [network_stimuli(tissue, balls, first) for first in firsts]
    beats += [_sinus(graph, sinus_ms, random) for _ in range(SINUS_BEATS)]

    sources = _signals(graph, beats, sight.gains)
    voxels = np.concatenate([foci, heart.voxels_at(heart.grid.nodes_mm[junctions[firsts]])])
    bounds = np.array([_bounds_ms(beat) for beat in sight.leads.mean(axis=(0, 1)) @ sources])
    in_network = np.arange(len(voxels)) >= len(foci)
    return Block(sources, bounds, voxels, in_network, sight.leads, sight.vectors)


def _sinus(
    graph: eikonal.Graph, sinus_ms: np.ndarray, random: np.random.Generator
) -> list[Stimulus]:
    """A sinus beat whose junctions fire a little out of the model's order, as a patient's will."""
    tissue, balls = graph.tissue, graph.junction_balls
    assert tissue.junctions is not None
    tilt = tissue.grid.nodes_mm[tissue.junctions.nodes] @ random.normal(0, SINUS_TILT_MS_PER_MM, 3)
    times = sinus_ms + tilt + random.normal(0, SINUS_SCATTER_MS, len(tilt))
    starts = zip(np.split(balls.indices, balls.indptr[1:-1]), times - times.min(), strict=True)
    return [Stimulus(nodes, float(t)) for nodes, t in starts if np.isfinite(t)]


def _wider(traits: dict[str, float]) -> dict[str, float]:
    means = {name: np.mean(span) for name, span in Population() if name in SPEEDS}
    return traits | {name: mean * (traits[name] / mean) ** WIDER for name, mean in means.items()}


def _signals(graph: eikonal.Graph, beats: list[list[Stimulus]], gains: np.ndarray) -> np.ndarray:
    cells = MonodomainSettings()
    traces = eikonal.templates(cells.cell_model, WINDOW_MS, cells.coupling_ms)
    batches = (beats[first : first + _BATCH] for first in range(0, len(beats), _BATCH))
    times = (eikonal.activation_times(graph, batch) for batch in batches)
    return np.vstack(
        [eikonal.eikonal_signals(graph, t, gains, traces)[..., ::STEP_MS] for t in times]
    )


def _bounds_ms(beat: np.ndarray) -> np.ndarray:
    times = np.arange(-LEAD_IN_MS, WINDOW_MS)
    fine = np.array([np.interp(times, STEP_MS * np.arange(len(lead)), lead) for lead in beat])
    return np.subtract(qrs_bounds(fine), LEAD_IN_MS)
