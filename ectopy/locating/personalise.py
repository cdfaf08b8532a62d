"""The shipped model, taught again by beats that are simulated in a patient's own heart."""

import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from ectopy.datasets.file import Dataset
from ectopy.errors import SimulationError
from ectopy.meshes.build import build_heart
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.heart import Heart
from ectopy.ml.model import Model, load_model
from ectopy.ml.patches import AVERAGE_HEART, Patches
from ectopy.ml.posterior import OriginModel
from ectopy.ml.sets import in_turns, pooled
from ectopy.ml.training import train
from ectopy.origins import FASCICLES
from ectopy.sim.beat import simulate_beats
from ectopy.sim.population import Population, from_traits, seeded
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.sites import focus_names
from ectopy.sim.subject import make_heart, open_traits, subject_around

log = logging.getLogger(__name__)

SEED = 8_128_496  # of all draws, and no study's, so that no study's person is among them
SETTINGS = Settings(
    seed=SEED, solver="eikonal", resolution_mm=2.0, torso_resolution_mm=7.0, placements=3
)


@dataclass(frozen=True)
class Effort:
    """How much is simulated."""

    people: int = 32  # of the population, whose bodies and speeds stand in for what is not given
    foci: int = 110  # in each; with the two fascicles, the solver's batches of 16 are full
    steps: int = 4000  # of training


def read_heart(source: HeartSource) -> Heart:
    """The heart on the grid that its beats are simulated on."""
    return make_heart(source, Settings(resolution_mm=SETTINGS.resolution_mm))


def average_heart() -> Heart:
    """The built-in heart with every trait at its mean."""
    traits = Population().subject(SEED, None)
    shape = from_traits(BuiltInShape, traits)
    return build_heart(shape, "the average heart", SETTINGS.resolution_mm, traits["lv_helix_deg"])


def personalised(heart: Heart, source: HeartSource, effort: Effort, threads: int) -> Model:
    """The shipped model with its patches on `heart`, after it has learnt that heart's beats."""
    shipped = load_model()
    assert isinstance(shipped.origins, OriginModel)
    patches = shipped.patches.on_heart(heart.muscle_mm, heart.coordinates)
    origins = replace(shipped.origins, patches=patches)
    # Each patch gets as many foci, so they are densest where the patches are small.
    random = seeded(SEED, "foci")
    points = np.resize(in_turns(patches.patch, random)[0], effort.people * effort.foci)
    foci_mm = patches.points_mm[random.permutation(points)].reshape(effort.people, effort.foci, 3)

    def beats(number: int) -> Dataset:
        return _beats_of(heart, source, number, foci_mm[number].astype(float))

    log.info("Simulating %d beats in this heart; the result is kept for next time", len(points))
    pool = ThreadPoolExecutor(threads)  # the solvers' kernels are free of the GIL
    try:
        with threadpool_limits(1):  # a product's last bits depend on how threads share it
            shown = log.isEnabledFor(logging.INFO) and sys.stderr.isatty()
            people = pool.map(beats, range(effort.people))
            console = Console(stderr=True)
            bar = track(
                people, "", effort.people, console=console, transient=True, disable=not shown
            )
            data = pooled(list(bar))
    finally:
        pool.shutdown(cancel_futures=True)
    start = replace(shipped, classifier=origins, origins=origins)
    return train(data, start=start, options={"steps": effort.steps})


def _beats_of(heart: Heart, source: HeartSource, number: int, foci_mm: np.ndarray) -> Dataset:
    """The beats from (n, 3) foci and from the fascicles, in one person of the population."""
    own = {
        "seed": SEED + number,
        "foci": len(foci_mm),
        "population": open_traits(source, SEED, number),
        "limb_electrodes": "trunk" if number % 4 == 3 else "limbs",
    }
    settings = Settings.model_validate(SETTINGS.model_dump() | own)
    foci = dict(zip(focus_names(settings), foci_mm, strict=True))
    subject = subject_around(replace(heart, sites=heart.sites | foci), source, settings)
    sites = [*foci, *FASCICLES]
    results = dict(zip(sites, simulate_beats(subject, sites, settings), strict=True))
    beats = {site: beat for site, beat in results.items() if not isinstance(beat, SimulationError)}
    if len(beats) < len(sites) / 2:
        raise next(error for error in results.values() if isinstance(error, SimulationError))

    def each(values: list) -> np.ndarray:
        return np.repeat(values, settings.placements)

    ecg, first = np.vstack([beat.ecg for beat in beats.values()]), next(iter(beats.values()))
    return Dataset(
        ecg=ecg,
        length=np.full(len(ecg), ecg.shape[2]),
        qrs=np.vstack([beat.qrs for beat in beats.values()]),
        side=each([beat.side for beat in beats.values()]),
        region=each([beat.region for beat in beats.values()]),
        site=each(list(beats)),
        subject=np.full(len(ecg), f"person {number}"),
        placement=np.tile(np.arange(settings.placements), len(beats)),
        parameters={k: each([b.parameters[k] for b in beats.values()]) for k in first.parameters},
    )


if __name__ == "__main__":  # `make model` draws the patches on the average heart
    average = average_heart()
    arrays = Patches.covering(average.muscle_mm, average.coordinates).arrays()
    np.savez_compressed(AVERAGE_HEART, **arrays)  # type: ignore[arg-type]
