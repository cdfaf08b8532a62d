"""Simulated subjects around a population, measured as the scorers measure patients."""

from pathlib import Path

import numpy as np
import score_sinus
import score_waveforms
from scipy.signal import sosfilt
from space import MEANS, TRAITS, Point

from ectopy.datasets.file import read_dataset
from ectopy.ecg.leads import LEAD_IN_MS
from ectopy.errors import EctopyError
from ectopy.meshes.torso import MOVES_MM
from ectopy.origins import DEFAULT_SITES
from ectopy.sim.ectopic import ectopic_stimulus
from ectopy.sim.eikonal import activation_times, eikonal_signals, node_gains, templates
from ectopy.sim.leadfield import electrodes_to_leads
from ectopy.sim.population import Population, seeded
from ectopy.sim.settings import Settings
from ectopy.sim.subject import SHAPE_TRAITS, make_heart, misplacement_mm, subject_around

FIT_SEED = 1000  # of no preset
PER_HEART = 3  # bodies, and as many tissues, since a heart takes long to build
HEART_TRAITS = [*SHAPE_TRAITS, "lv_helix_deg"]
TISSUE_TRAITS = TRAITS[TRAITS.index("speed_along") :]
SCORED = 14  # the scorer's measures, which the waveform follows
BINS = 18  # of 10 ms in each lead
WINDOW_MS = 300

Sample = dict[str, np.ndarray]


def ectopic_measures(cut: np.ndarray) -> np.ndarray:
    """The scorer's measures of a cut beat, then its mean in each lead and bin."""
    means = cut.reshape(len(cut), BINS, -1).mean(axis=2).ravel()
    return np.concatenate([list(score_waveforms.measure(cut).values()), means])


def draw(point: Point, reach: float, number: int) -> dict[str, float]:
    """Subject `number` of a population whose means stray up to `reach` of their bounds."""
    shares, means = point.shares.copy(), point.shares[: len(MEANS)]
    low, high = np.clip([means - reach, means + reach], 0, 1)
    shares[: len(MEANS)] = seeded(FIT_SEED, "stray", number).uniform(low, high)
    population = Population.model_construct(**Point(shares).spans())
    return placed(population.subject(FIT_SEED, number), number)


def placed(traits: dict[str, float], number: int) -> dict[str, float]:
    """The traits with one of the 13 placements added to the subject's own error."""
    left, medial, lateral = MOVES_MM[number % len(MOVES_MM)]
    shifts = {"v1_v2_up_mm": medial, "v4_v6_up_mm": lateral, "v4_v6_left_mm": left}
    return traits | {name: traits[name] + shift for name, shift in shifts.items()}


def settings_for(traits: dict[str, float], seed: int) -> Settings:
    population = Population.model_construct(**{name: (x, x) for name, x in traits.items()})
    keys = {"solver": "eikonal", "resolution_mm": 1.5, "torso_resolution_mm": 7, "placements": 1}
    return Settings(seed=seed, **keys).model_copy(update={"population": population})


def simulate_heart(point: Point, reach: float, number: int) -> list[Sample]:
    """Heart `number` with each of its tissues, seen through two of its bodies; none if it fails."""
    first = PER_HEART * number
    drawn = [draw(point, reach, first + k) for k in range(PER_HEART)]
    drawn = [traits | {name: drawn[0][name] for name in HEART_TRAITS} for traits in drawn]
    studies = [settings_for(traits, FIT_SEED + first + k) for k, traits in enumerate(drawn)]
    try:
        heart = make_heart(number, studies[0])
        subjects = [subject_around(heart, number, settings) for settings in studies]
    except EctopyError:
        return []
    gains = [node_gains(s.dipoles.probe, s.lead_fields[1:] - s.lead_fields[0]) for s in subjects]
    apex = np.linalg.norm(heart.grid.nodes_mm - heart.landmarks.rv_apex_mm, axis=1).argmin()
    cells, samples = studies[0].monodomain, []
    traces = templates(cells.cell_model, WINDOW_MS, cells.coupling_ms)
    for k, (subject, settings) in enumerate(zip(subjects, studies, strict=True)):
        stimuli = [ectopic_stimulus(subject, site, settings)[0] for site in DEFAULT_SITES]
        times = activation_times(subject.graph, [*stimuli, subject.sinus_stimuli])
        if not np.isfinite(times[:, apex]).all():
            continue
        for body in (k, (k + 1) % PER_HEART):
            signals = eikonal_signals(subject.graph, times, gains[body], traces)
            signals = np.pad(signals, ((0, 0), (1, 0), (LEAD_IN_MS, 0)))
            ecgs = np.array([electrodes_to_leads(beat)[0] for beat in signals], float)
            traits = drawn[body] | {name: drawn[k][name] for name in TISSUE_TRAITS}
            random = seeded(studies[body].seed, "electrodes", number)
            scatter = misplacement_mm(traits, random) - misplacement_mm(traits, None)
            sample = measured(ecgs, np.nanpercentile(times[-1], 99.5))
            sample["inputs"] = np.append([traits[name] for name in TRAITS], scatter)
            samples.append(sample | {"apex": times[:-1, apex], "heart": np.array(number)})
    return samples


def measured(ecgs: np.ndarray, sinus_ms: float) -> Sample:
    """The measures of twelve ectopic beats and a sinus beat, whose activation takes `sinus_ms`."""
    cuts = [score_waveforms.window(sosfilt(score_waveforms.RECORDER, ecg)) for ecg in ecgs[:-1]]
    return {
        "ectopic": np.array([ectopic_measures(cut) for cut in cuts]),
        "sinus": np.array([*score_sinus.measure(ecgs[-1]).values(), sinus_ms, *late_r(ecgs[-1])]),
    }


def solver_offsets(eikonal: Path, monodomain: Path) -> list[np.ndarray]:
    """How far the measures lie apart in two data sets of one study, ectopic and then sinus."""
    means = []
    for data in map(read_dataset, (eikonal, monodomain)):
        by_site = [np.flatnonzero(data.site == site)[::4] for site in DEFAULT_SITES]
        sets = [np.vstack([data.ecg[rows], data.sinus[rows[:1]]]) for rows in np.transpose(by_site)]
        rows = [measured(ecgs.astype(float), 0) for ecgs in sets]
        means.append([np.mean([row[key] for row in rows], axis=0) for key in ("ectopic", "sinus")])
    return [b - a for a, b in zip(*means, strict=True)]


def late_r(sinus: np.ndarray) -> list[float]:
    """The share of V1 and of V2 that is an R' after the S wave, which the scorer takes for R."""
    leads = sinus[6:8, : LEAD_IN_MS + 120]
    return [max(x[x.argmin() :].max(), 0) / np.ptp(x) for x in leads]
