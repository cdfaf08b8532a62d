"""Eikonal beats of a few people, measured as the scorers measure real ones."""

from dataclasses import fields
from functools import cache
from typing import NamedTuple

import numpy as np
import score_waveforms
import score_whole_beats
from scipy.signal import sosfilt

from ectopy.ecg.leads import LEAD_IN_MS, twelve_leads
from ectopy.meshes.builtin import pose_axes
from ectopy.meshes.builtin_torso import Build, torso_around
from ectopy.meshes.heart import Heart
from ectopy.meshes.torso import MOVES_MM
from ectopy.origins import DEFAULT_SITES
from ectopy.sim import eikonal
from ectopy.sim.cells.pacing import CYCLE_MS
from ectopy.sim.ectopic import ball, focus_position
from ectopy.sim.leadfield import heart_dipoles, lead_fields, torso_conductor
from ectopy.sim.physiology import excitable_tissue
from ectopy.sim.population import Population, from_traits, seeded
from ectopy.sim.settings import Settings
from ectopy.sim.subject import (
    MISPLACEMENT_TRAITS,
    POSE_TRAITS,
    conductivities,
    make_heart,
    place_electrodes,
)
from ectopy.sim.tissue import Stimulus

SETTINGS = Settings(seed=1000, solver="eikonal", resolution_mm=1.5, placements=1)  # of no preset
BODIES, TORSO_MM = 2, 7.0  # through which each heart is seen
BINS = 9  # of 20 ms in each lead
BODY_TRAITS = (
    *(*POSE_TRAITS, *MISPLACEMENT_TRAITS, *(field.name for field in fields(Build))),
    *(name for name in Population.model_fields if "sigma" in name or "intracellular" in name),
)
RV_SITES = ("rv-apex", "moderator-band", "tricuspid-lateral", "para-hisian")
TO_THE_APEX = (("anteroseptal-2", "posteroseptal-1", "free-wall"), ("rcc", "lcc", "amc"))

Shifts = dict[str, float]
"""How far traits' means lie from the defaults."""


class Sample(NamedTuple):
    """The measures of one heart; of several, with one more axis in front."""

    ectopic: np.ndarray  # (BODIES, sites, measures)
    sinus: np.ndarray  # (BODIES, measures)
    timing: np.ndarray  # as score_activation.py gives them, and then the recovery gradients
    signatures: np.ndarray  # (BODIES, 6) of the RV_SITES


def ectopic_measures(cut: np.ndarray) -> np.ndarray:
    """The scorer's measures of a cut beat, then its mean in each lead and bin."""
    means = cut.reshape(len(cut), BINS, -1).mean(axis=2).ravel()
    return np.concatenate([list(score_waveforms.measure(cut).values()), means])


@cache
def person(number: int) -> dict[str, float]:
    return SETTINGS.population.subject(SETTINGS.seed, number)


def traits_of(number: int, shifts: Shifts) -> dict[str, float]:
    return {name: value + shifts.get(name, 0) for name, value in person(number).items()}


@cache
def heart_of(number: int) -> tuple[Heart, list[list[Stimulus]]]:
    """A heart, and the stimuli of its ectopic beats."""
    heart, beats = make_heart(number, SETTINGS), []
    for site in (*DEFAULT_SITES, *RV_SITES):
        random = seeded(SETTINGS.seed, number, site)
        shift, depth, radius = SETTINGS.population.focus(random).values()
        centre = focus_position(heart, site, shift, depth, random)
        beats.append([Stimulus(ball(heart.grid, centre, radius)[0])])
    return heart, beats


@cache
def gains_of(number: int, body: int, body_traits: tuple[float, ...]) -> np.ndarray:
    """(N, 8) of the electrodes against RA, in one of the 13 placements."""
    traits = traits_of(number, {}) | dict(zip(BODY_TRAITS, body_traits, strict=True))
    for name, move in zip(
        ("v4_v6_left_mm", "v1_v2_up_mm", "v4_v6_up_mm"), MOVES_MM[body % 13], strict=True
    ):
        traits[name] += move
    was, now = (pose_axes(*map(x.get, POSE_TRAITS)) for x in (traits_of(number, {}), traits))
    heart = heart_of(number)[0].turned(was.T @ now)
    torso, sigma = torso_around(heart, from_traits(Build, traits)), conductivities(traits)
    conductor = torso_conductor(torso, heart, sigma, TORSO_MM)
    dipoles = heart_dipoles(heart, conductor, sigma)
    electrodes = place_electrodes(torso, traits, SETTINGS, body)
    fields = lead_fields(conductor, electrodes, dipoles.positions_mm)
    return eikonal.node_gains(dipoles.probe, fields[1:]).copy()


_graphs: dict[int, eikonal.Graph] = {}  # each heart's latest, whose links serve the next


def simulate(number: int, shifts: Shifts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(BODIES, sites, 12, T) ectopic beats, (BODIES, 12, T) sinus beats, and the timing."""
    (heart, beats), gains = heart_of(number), []
    tissue, sinus_ms = excitable_tissue(heart, traits_of(number, shifts), "eikonal")
    graph = _graphs[number] = eikonal.build_graph(tissue, _graphs.get(number))
    times = eikonal.activation_times(graph, [*beats, eikonal.junction_stimuli(tissue, sinus_ms)])
    for body in range(number, number + 16 * BODIES, 16):
        traits = traits_of(body, shifts) | {"female": traits_of(number, {})["female"]}
        gains.append(gains_of(number, body, tuple(traits[name] for name in BODY_TRAITS)))
    ecgs = []
    for rows, window_ms, coupling_ms in ((np.s_[:-1], 240, 450), (np.s_[-1:], 520, CYCLE_MS)):
        cells = eikonal.templates("tt2004", window_ms, coupling_ms, tissue.conductances)
        signals = eikonal.eikonal_signals(graph, times[rows], np.hstack(gains), cells)
        signals = np.pad(signals.reshape(-1, 8, window_ms), ((0, 0), (1, 0), (LEAD_IN_MS, 0)))
        leads = np.array([twelve_leads(x[:3], x[3:]) for x in signals], float)
        ecgs.append(leads.reshape(-1, BODIES, *leads.shape[1:]).swapaxes(0, 1))
    durations = np.interp(graph.levels, np.arange(len(cells.durations_ms)), cells.durations_ms)
    return (
        ecgs[0],
        ecgs[1][:, 0],
        timing(heart, times - times.min(axis=1, keepdims=True), durations),
    )


def timing(heart: Heart, times: np.ndarray, durations_ms: np.ndarray) -> np.ndarray:
    places, sinus = heart.coordinates[heart.node_voxels], times[-1]
    left, outside = places.ventricle == 0, (heart.depth > 0.95) & (np.abs(places.rotation_deg) > 75)
    base, apex = left & (places.apicobasal > 0.75), left & (places.apicobasal < 0.25)
    at_apex = times[:, heart.grid.nearest_node(heart.sites["rv-apex"])]
    return np.array(
        [
            *(np.quantile(sinus[outside & own], 0.005) for own in (~left, left)),
            sinus[base].mean() - sinus[apex].mean(),
            np.quantile(sinus, 0.999),
            *(np.mean([at_apex[DEFAULT_SITES.index(s)] for s in sites]) for sites in TO_THE_APEX),
            durations_ms[base].mean() - durations_ms[apex].mean(),
            durations_ms[left & outside].mean() - durations_ms[~left & outside].mean(),
            durations_ms[left & (heart.depth < 0.1)].mean() - durations_ms[left & outside].mean(),
        ]
    )


def signatures(beats: np.ndarray) -> list[float]:
    """Of the RV_SITES' (4, 12, T) beats: three frontal axes, and three R shares in chest leads."""
    cuts = [score_waveforms.window(beat)[:, :-15] for beat in beats]
    areas = np.sum(cuts, axis=2)
    axes = np.degrees(np.arctan2((areas[:, 1] + areas[:, 2]) / 3**0.5, areas[:, 0]))
    shares = np.max(cuts, axis=2) / np.ptp(cuts, axis=2)
    return [*axes[[0, 1, 3]], *shares[:2, 6], shares[2, 5]]


def measured(ectopic: np.ndarray, sinus: np.ndarray, times: np.ndarray) -> Sample:
    recorded = sosfilt(score_waveforms.RECORDER, ectopic[:, : len(DEFAULT_SITES)])
    return Sample(
        np.array([[ectopic_measures(score_waveforms.window(x)) for x in row] for row in recorded]),
        np.array(
            [
                list(score_whole_beats.measure(score_whole_beats.window(x), 800).values())
                for x in sinus
            ]
        ),
        times,
        np.array([signatures(row[len(DEFAULT_SITES) :]) for row in ectopic]),
    )


def sample(numbers: range, shifts: Shifts) -> Sample:
    rows = [measured(*simulate(number, shifts)) for number in numbers]
    return Sample(*map(np.array, zip(*rows, strict=True)))
