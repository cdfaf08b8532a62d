"""The whole chain in one call: generate, train, evaluate and report."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from ectopy.cluster.generate import generate
from ectopy.datasets.export import write_strip
from ectopy.datasets.file import Dataset, read_dataset
from ectopy.datasets.strips import draw_strip
from ectopy.errors import InputError
from ectopy.files import PathLike, check_folder, check_output, staged_results
from ectopy.ml.evaluation import Evaluation, baseline_scores
from ectopy.ml.model import save_model
from ectopy.ml.scores import Scores
from ectopy.ml.sets import scorable
from ectopy.ml.training import cross_validate, train
from ectopy.origins import LVOT, RVOT
from ectopy.report.page import write_page
from ectopy.report.run import run_report
from ectopy.sim.beat import SINUS, check_sites, simulate_beat
from ectopy.sim.settings import Settings
from ectopy.sim.sites import site_origin
from ectopy.sim.subject import build_subject
from ectopy.studies.study import Study
from ectopy.workflows.experiments import evaluate

log = logging.getLogger(__name__)

DATASET, MODEL, REPORT = "dataset.h5", "model.ectopy", "report.html"
RECORDING = ("simulated-pvc.hea", "simulated-pvc.dat", "simulated-pvc.atr")
TRIAL_SITE = "free-wall"


@dataclass(frozen=True)
class Run:
    """What a run wrote, and its scores."""

    dataset: Path
    model: Path
    recording: Path
    report: Path
    unseen: Scores | None  # cross-validated by heart; None with a single heart
    clinical: Evaluation | None
    rule: Scores  # of V2S/V3R on the simulated beats


def run(
    study: Study,
    folder: PathLike,
    clinical: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    force: bool = False,
    dashboard: bool = False,
) -> Run:
    """Simulate a study, train a classifier on it, score that, and write all of it to a folder.

    Calling it again resumes the simulation, and writes the rest anew. Workers are spawned, so a
    script calls this under `if __name__ == "__main__":`.

    Args:
        study: The hearts, sites and settings. It needs sites on both sides.
        folder: For the data set, the model, a simulated recording to try it on, and the report.
        clinical: A data set of patients to score the model on.
        workers: As for `generate`.
        scheduler: As for `generate`.
        force: Whether to replace files that this function did not write, or another study's.
        dashboard: As for `generate`.
    """
    folder = Path(folder)
    check_sites(study.sites, study)
    if not study.foci:  # whose sides are known only once the hearts are built
        _check_sides(site_origin(site, study).side for site in study.sites)
    check_folder(folder, (MODEL, REPORT, *RECORDING), "run", force)
    check_output(folder / DATASET, force=True, inputs=[clinical] if clinical else [])
    patients = None if clinical is None else scorable(clinical)
    data = read_dataset(generate(study, folder / DATASET, workers, scheduler, force, dashboard))
    _check_sides(data.side)
    log.info("Training, and scoring on unseen hearts")
    model = train(data, seed=study.seed)
    unseen, rule = cross_validate(data, seed=study.seed), baseline_scores(data)
    on_patients = None if patients is None else evaluate(model, patients)
    log.info("Writing the report")
    with staged_results(folder, "run", force) as stage:
        save_model(model, stage / MODEL)
        strip = draw_strip(_trial_beat(study), 0, np.random.default_rng(0), pattern="lone")
        write_strip(strip, stage, Path(RECORDING[0]).stem)
        names = {"model": MODEL, "recording": RECORDING[0], "site": TRIAL_SITE}
        write_page(stage / REPORT, run_report(study, data, unseen, rule, on_patients, names))
    dataset, saved, trial, page = (folder / n for n in (DATASET, MODEL, RECORDING[0], REPORT))
    return Run(dataset, saved, trial, page, unseen, on_patients, rule)


def _check_sides(sides: Iterable[str]) -> None:
    if missing := {LVOT, RVOT} - set(sides):
        raise InputError(
            f"a classifier needs sites on both sides, and there is none in the {min(missing)}; "
            "add one, or use `generate` for the ECGs alone"
        )


def _trial_beat(study: Study) -> Dataset:
    """An ectopic and a sinus beat, with T waves, of the first built-in heart not in the study."""
    settings = Settings(
        seed=study.seed, solver="eikonal", resolution_mm=1.5, window_ms=600, placements=1
    )
    subject = build_subject(study.hearts, settings)
    beat, sinus = (simulate_beat(subject, site, settings) for site in (TRIAL_SITE, SINUS))
    labels = {"side": beat.side, "region": beat.region, "site": TRIAL_SITE, "subject": subject.name}
    single = labels | {"length": beat.ecg.shape[2], "placement": 0}
    columns: dict[str, Any] = {name: [value] for name, value in single.items()}
    return Dataset(ecg=beat.ecg, qrs=beat.qrs, sinus=sinus.ecg, sinus_qrs=sinus.qrs, **columns)
