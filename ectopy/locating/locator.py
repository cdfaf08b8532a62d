"""From a patient's recording to a place in the heart."""

import os
from functools import cached_property, partial
from typing import Any

import numpy as np
from joblib import cpu_count

from ectopy.datasets.shapes import EctopicShape
from ectopy.ecg.beats.classify import ECTOPIC
from ectopy.ecg.beats.find import NO_BEAT, ONLY_NOISE, Beats, find_beats
from ectopy.ecg.filters import smooth
from ectopy.ecg.leads import LEAD_IN_MS
from ectopy.ecg.quality import named
from ectopy.ecg.readers.read import with_all_leads
from ectopy.ecg.recording import Recording
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.locating.belief import ball_of, on_muscle
from ectopy.locating.choosing import shapes_to_locate
from ectopy.locating.descriptors import INDEPENDENT, between, features
from ectopy.locating.library import (
    OWN_HEART,
    POPULATION,
    Effort,
    Library,
    own_library,
    population_library,
)
from ectopy.locating.location import Evidence, Location
from ectopy.locating.matching import best_match
from ectopy.locating.mixture import Mixture, fit_mixture
from ectopy.locating.sightings import sightings
from ectopy.locating.stages import run_stage
from ectopy.locating.surroundings import Known
from ectopy.meshes.heart import REGIONS, region_numbers
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.origins import OUTFLOW_REGIONS
from ectopy.scalars import plain_scalars
from ectopy.sim.settings import HeartSource

NO_ECTOPIC_BEAT = "no ectopic beat was found; choose a beat with --beat or --bounds"
WIDEST_SINUS_MS = 135  # by this delineator; beyond it a bundle is blocked, which is not simulated
OUTFLOW_ODDS = 8.0  # beforehand; the outflow tracts are a ninth of the muscle, so they get half
# Set so that the radius holds nine in ten monodomain foci of a real heart. Its shape is unlike the
# built-in ones, which only counts where those stand in for it.
OWN_DOUBT, POPULATION_DOUBT = 1.1, 2.5
POOR_MATCH = 0.9
MOST_THREADS = 8  # each holds a tissue's graph, and more gain little
# Neighbours count as this much farther apart in the other ventricle, across the whole wall, and
# between the muscle and the Purkinje network: their beats differ more than their places.
APART_MM = (8.0, 6.0, 1000.0)


class Locator:
    """Finds where ectopic beats start in one heart, or across the population without one.

    The heart is simulated once, for the first recording that has an ectopic beat.
    """

    @plain_scalars
    def __init__(
        self,
        heart: HeartSource | PathLike | None = None,
        *,
        threads: int | None = None,
        effort: Effort | None = None,
    ) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads must be 1 or more, not {threads}")
        source = HeartFile(path=heart) if isinstance(heart, str | os.PathLike) else heart  # type: ignore[arg-type]
        self._known = None if source is None else Known.read(source)
        self._shared: dict[str, Any] = {}
        self._effort = effort or (POPULATION if source is None else OWN_HEART)
        self._run = partial(run_stage, threads=min(threads or cpu_count(), MOST_THREADS))

    @cached_property
    def library(self) -> Library:
        """The simulated beats."""
        if self._known is None:
            return population_library(self._effort, self._run)
        return own_library(self._known, self._effort, self._run)

    @cached_property
    def _mixture(self) -> Mixture:
        heart, blocks = self.library.heart, self.library.blocks
        seen = self._run(lambda k: sightings(blocks[k], k), range(len(blocks)), "Learning the map")
        voxels = np.concatenate([block.voxels for block in blocks])
        in_network = np.concatenate([block.in_network for block in blocks])
        place = heart.coordinates[voxels]
        apart = np.column_stack([place.ventricle, place.transmural, in_network]) * APART_MM
        ectopic, sinus = map(np.concatenate, zip(*seen, strict=True))
        outflow = np.isin(REGIONS, OUTFLOW_REGIONS)[self._regions[voxels]]
        places = np.hstack([heart.muscle_mm[voxels], apart])
        return fit_mixture(ectopic, sinus, places, np.where(outflow, OUTFLOW_ODDS, 1))

    @cached_property
    def _regions(self) -> np.ndarray:
        return region_numbers(self.library.heart)

    def locate(
        self,
        recording: Recording | PathLike,
        fs: float | None = None,
        *,
        beat_ms: float | None = None,
        bounds_ms: tuple[float, float] | None = None,
    ) -> Location:
        """The origin of the most frequent ectopic beat. The arguments are those of `predict`."""
        file, recording = with_all_leads(recording, fs, "locating")
        beats = find_beats(recording)
        try:
            shapes = shapes_to_locate(beats, beat_ms, bounds_ms)
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
        if not shapes:
            return Location(file, beats.warnings, NO_ECTOPIC_BEAT)
        warnings = [w for w in beats.warnings if w not in (NO_BEAT, ONLY_NOISE)]
        warnings += _doubts(shapes, beats)
        if shapes[0].fault:
            return Location(file, warnings, shapes[0].fault)
        if not np.ptp(_median_qrs(shapes[0]), axis=1).any():
            return Location(file, warnings, "the chosen stretch of the recording is flat")
        return self._location(file, shapes[0], warnings)

    def _location(self, file: str, shape: EctopicShape, warnings: list[str]) -> Location:
        heart, qrs = self.library.heart, _median_qrs(shape)
        sinus, unused = self._sinus(shape)
        doubt = OWN_DOUBT if self._known else POPULATION_DOUBT
        belief = on_muscle(self._mixture.given(_features(qrs), sinus, doubt), heart.muscle_mm)
        voxel, radius_mm = ball_of(belief, heart.muscle_mm)
        match = best_match(self.library.blocks, qrs)
        if match.correlation < POOR_MATCH:
            unused.append("no simulated beat is much like this one, so doubt the place and radius")
        shares = np.bincount(self._regions, belief, len(REGIONS))
        regions = {REGIONS[k]: float(shares[k]) for k in np.argsort(-shares, kind="stable")}
        given = (self._known.names if self._known else ()) + ("sinus beat",) * (sinus is not None)
        return Location(
            file,
            warnings + unused,
            position_mm=tuple(heart.muscle_mm[voxel].tolist()),
            radius_mm=radius_mm,
            region=next(iter(regions)),
            correlation=match.correlation,
            regions=regions,
            coordinates={k: float(x) for k, x in heart.coordinates[voxel].columns().items()},
            evidence=Evidence(
                heart, given, belief, qrs, len(shape.rows), _bounds(shape), match, self._shared
            ),
        )

    def _sinus(self, shape: EctopicShape) -> tuple[np.ndarray | None, list[str]]:
        """The sinus beat's features, if it has one that is like those simulated; and warnings."""
        rows = shape.rows
        if rows.sinus is None or rows.sinus_qrs is None or rows.sinus_qrs[0, 0] < 0:
            return None, []
        qrs = rows.sinus[0, :, slice(*rows.sinus_qrs[0])]
        sinus = _features(qrs)
        if qrs.shape[1] <= WIDEST_SINUS_MS and self._mixture.is_usual(sinus):
            return sinus, []
        return None, ["the sinus beat is unlike the simulated ones, and was left out"]


def locate(
    recording: Recording | PathLike,
    heart: HeartSource | PathLike | None = None,
    fs: float | None = None,
    *,
    beat_ms: float | None = None,
    bounds_ms: tuple[float, float] | None = None,
) -> Location:
    """Where a recording's ectopic beat starts. For several recordings, keep one `Locator`."""
    return Locator(heart).locate(recording, fs, beat_ms=beat_ms, bounds_ms=bounds_ms)


def _doubts(shapes: list[EctopicShape], beats: Beats) -> list[str]:
    main, *others = shapes
    doubts = []
    if main.noisy and not main.fault:
        noisy = named(main.noisy, "is", "are")
        doubts.append(f"{noisy} noise in every beat of this shape, and estimated from the others")
    if kinds := set(beats.kind[main.beats].tolist()) - {ECTOPIC}:
        doubts.append(f"this beat was classed as {kinds.pop()}, not as ectopic")
    if others:
        times = ", ".join(f"{np.mean(_bounds(shape)):.0f}" for shape in others[:5])
        doubts.append(f"ectopic beats of other shapes lie at {times} ms; choose one with --beat")
    return doubts


def _bounds(shape: EctopicShape) -> tuple[int, int]:
    onset = int(shape.rows.parameters["onset_ms"][shape.typical])
    return onset, onset + int(np.ptp(shape.rows.qrs[shape.typical]))


def _median_qrs(shape: EctopicShape) -> np.ndarray:
    return np.median(shape.rows.ecg[:, :, LEAD_IN_MS : shape.rows.qrs[shape.typical, 1]], axis=0)


def _features(qrs: np.ndarray) -> np.ndarray:
    width = np.array([qrs.shape[1]])
    bounds = np.column_stack([[0], width - 1])
    return features(between(smooth(qrs[INDEPENDENT], 1.0)[None], bounds), width)[0]
