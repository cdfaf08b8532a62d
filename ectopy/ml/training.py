"""From data sets to a model, and a method's scores on subjects that it has not seen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ectopy import __version__
from ectopy.datasets.file import SIMULATED, Dataset
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.ml.atlas import Atlas
from ectopy.ml.effects import recorded
from ectopy.ml.fitting import fit_regions
from ectopy.ml.methods import DEFAULT_METHOD, Classifier, Training, method_class
from ectopy.ml.model import Model, Provenance, as_model, fingerprints
from ectopy.ml.pace_map import Templates
from ectopy.ml.platt import Calibration
from ectopy.ml.scores import Scores, score, votes
from ectopy.ml.sets import (
    WHOLE_HEART,
    Source,
    check_both_sides,
    labelled,
    listed,
    pooled,
    scorable,
    subject_folds,
    thinned,
)
from ectopy.scalars import plain_scalars

MOST_ROWS = 8000  # for the templates and the sample of training beats
MOST_REGION_ROWS = 12_000


@plain_scalars
def train(
    data: Source | Sequence[Source],
    method: str | None = None,
    *,
    seed: int = 0,
    mixup: bool = True,
    effects: bool = True,
    options: Mapping[str, Any] | None = None,
    start: Model | PathLike | None = None,
    calibration: tuple[float, float] | None = None,
) -> Model:
    """Train a model on the labelled rows of one data set or several.

    `method` is a name in `METHODS`: by default that of `start`, or else svm-raw. `effects` adds
    recording effects to the simulated rows. `start` is a model to go on from, for the methods
    that can; it also lends its templates and its sample of beats. `calibration` is the slope and
    offset that `evaluate` fitted to patients. Rows of the side `other` teach the regions alone, and
    with them the probability of an outflow origin.
    """
    earlier = None if start is None else as_model(start)
    method = method or (earlier.method if earlier else DEFAULT_METHOD)
    _check_start(method, earlier)
    training = Training(seed, mixup, effects, dict(options or {}))
    calibrated = Calibration() if calibration is None else Calibration(*map(float, calibration))
    datasets = [scorable(source, WHOLE_HEART) for source in listed(data)]
    classifier = fit_classifier(datasets, method, training, earlier.classifier if earlier else None)

    parts = _thinned(_outflow(datasets), MOST_ROWS, seed)
    clean = pooled(parts)
    simulated = np.concatenate([np.full(len(part), part.kind == SIMULATED) for part in parts])
    atlas = Atlas.fit(clean, _as_trained_on(parts, training), simulated, seed)
    templates = Templates.fit(clean)
    regions = fit_regions(
        _as_trained_on(_thinned(datasets, MOST_REGION_ROWS, seed), training), training
    )
    if earlier:
        atlas = atlas if simulated.any() else atlas.joined(earlier.atlas)
        templates, regions = templates or earlier.templates, regions or earlier.regions
    provenance = _provenance(datasets, training, earlier)
    return Model(method, classifier, provenance, atlas, templates, regions, calibrated)


def cross_validate(
    data: Source,
    method: str = DEFAULT_METHOD,
    *,
    folds: int = 5,
    seed: int = 0,
    mixup: bool = True,
    effects: bool = True,
    options: Mapping[str, Any] | None = None,
) -> Scores | None:
    """Scores with each subject answered by a model that never saw it; None with too few.

    The arguments other than `folds` are those of `train`.
    """
    method_class(method)
    training, scored = Training(seed, mixup, effects, dict(options or {})), scorable(data)
    splits = subject_folds(scored.subject, scored.side, folds, seed)
    if not splits:
        return None
    p_lvot = np.empty(len(scored))
    for train, test in splits:
        classifier = fit_classifier([scored.take(train)], method, training)
        p_lvot[test] = classifier.p_lvot(scored.take(test))
    return score(votes(scored, p_lvot), seed=seed)


def fit_classifier(
    datasets: Sequence[Dataset], method: str, training: Training, start: Classifier | None = None
) -> Classifier:
    """The classifier of the side alone, without the rest of a model."""
    kind = method_class(method)
    if not datasets:
        raise InputError("there is no data set to train on")
    parts = _outflow(datasets)
    check_both_sides(*parts)
    if most := getattr(kind, "most_rows", None):
        parts = _thinned(parts, most, training.seed)
    return kind.fit(_as_trained_on(parts, training), training, start)


def _outflow(datasets: Sequence[Dataset]) -> list[Dataset]:
    parts = [labelled(data) for data in datasets]
    return [part for part in parts if len(part)] or parts


def _check_start(method: str, earlier: Model | None) -> None:
    continues = method_class(method).continues
    if earlier and earlier.method != method:
        raise InputError(f"the model to start from uses {earlier.method}, not {method}")
    if earlier and not continues:
        raise InputError(
            f"{method} cannot go on from a model; give `train` the old and new data sets together"
        )


def _thinned(datasets: Sequence[Dataset], most: int, seed: int) -> list[Dataset]:
    """At most `most` rows in all. Small sets stay whole, and the large ones share the rest."""
    parts = list(datasets)
    for done, k in enumerate(np.argsort([len(data) for data in datasets], kind="stable")):
        rows = thinned(datasets[k], most // (len(datasets) - done), seed)
        parts[k] = datasets[k] if len(rows) == len(datasets[k]) else datasets[k].take(rows)
        most -= len(rows)
    return parts


def _as_trained_on(datasets: Sequence[Dataset], training: Training) -> Dataset:
    return pooled(
        [
            recorded(data, training.seed + k)
            if training.effects and data.kind == SIMULATED
            else data
            for k, data in enumerate(datasets)
        ]
    )


def _provenance(
    datasets: Sequence[Dataset], training: Training, earlier: Model | None
) -> Provenance:
    sources = [
        {
            "kind": data.kind,
            "rows": len(data),
            "subjects": len(set(data.subject)),
            # A clinical set's configuration may name patients' files.
            "config": data.config if data.kind == SIMULATED else "{}",
        }
        for data in datasets
    ]
    subjects = fingerprints(name for data in datasets for name in data.subject.tolist())
    if earlier:
        sources = earlier.provenance.sources + sources
        subjects = sorted({*subjects, *earlier.provenance.subjects})
    options = {name: str(value) for name, value in training.options.items()}
    return Provenance(
        __version__, training.seed, training.mixup, training.effects, options, sources, subjects
    )
