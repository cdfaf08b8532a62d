"""From data sets to a model, and a method's scores on subjects that it has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ectopy import __version__
from ectopy.datasets.file import SIMULATED, Dataset
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.ml.augmentation import recorded
from ectopy.ml.legacy import KernelRegions
from ectopy.ml.methods import DEFAULT_METHOD, Classifier, Training, method_class
from ectopy.ml.model import Calibration, Model, Provenance, as_model, fingerprints, plain_config
from ectopy.ml.posterior import LEAST_FOCI, OriginModel
from ectopy.ml.qrs import complexes, joined
from ectopy.ml.reference import MOST_BEATS, ReferenceBeats
from ectopy.ml.scores import Scores, score, votes
from ectopy.ml.sets import (
    WHOLE_HEART,
    Source,
    balanced,
    check_both_sides,
    is_focus,
    labelled,
    listed,
    pooled,
    scorable,
    subject_folds,
    thinned,
)
from ectopy.origins import OTHER
from ectopy.scalars import plain_scalars

MOST_ROWS = 200_000  # that a model of origin learns from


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
    """Train a model on labelled beats. The defaults are those of the shipped model.

    Args:
        data: A data set or its file, or a list of them. Each row teaches what it tells: a side, a
            region, or the place of a simulated focus.
        method: By default that of `start`, or else "posterior". Any other method decides only
            between the LVOT and the RVOT.
        seed: Of all that is random.
        mixup: Whether Doste's three methods also learn from mixtures of beats.
        effects: Whether simulated beats get a recorder's effects and the simulator's misfit.
        options: The method's own, by name.
        start: A model, its file or "shipped", to go on from.
        calibration: The slope and offset that `evaluate` fitted to patients.
    """
    earlier = None if start is None else as_model(start)
    method = method or (earlier.method if earlier else DEFAULT_METHOD)
    _check_start(method, earlier)
    training = Training(seed, mixup, effects, dict(options or {}))
    calibrated = Calibration() if calibration is None else Calibration(*map(float, calibration))
    datasets = [scorable(source, WHOLE_HEART) for source in listed(data)]
    classifier = fit_classifier(datasets, method, training, earlier.classifier if earlier else None)
    origins = _origins(classifier, datasets, training, earlier)
    reference = _reference(datasets, seed) if origins and origins.patches.placed else None
    reference = reference or (earlier.reference if earlier else None)
    provenance = _provenance(datasets, training, earlier)
    return Model(method, classifier, provenance, origins, reference, calibrated)


def _origins(
    classifier: Classifier, datasets: Sequence[Dataset], training: Training, earlier: Model | None
) -> OriginModel | KernelRegions | None:
    """Beside a classifier of the side, a model of origin divides each side among its regions."""
    if isinstance(classifier, OriginModel):
        return classifier
    if earlier and earlier.origins:
        return earlier.origins
    if not any((data.region != "").any() or OTHER in data.side for data in datasets):
        return None
    return fit_classifier(datasets, DEFAULT_METHOD, replace(training, options={}))  # type: ignore[return-value]


def _reference(datasets: Sequence[Dataset], seed: int) -> ReferenceBeats | None:
    """Simulated beats with as many from each region, if they start all over the ventricles."""
    parts = [data for data in datasets if data.kind == SIMULATED]
    if sum(is_focus(data).sum() for data in parts) < LEAST_FOCI:
        return None
    region = np.concatenate([data.region for data in parts])
    chance = balanced(region, np.ones(len(region))) / len(region)
    count = min(MOST_BEATS, len(region))
    rows = np.random.default_rng(seed).choice(len(region), count, replace=False, p=chance)
    kept = np.split(np.isin(np.arange(len(region)), rows), np.cumsum([len(d) for d in parts])[:-1])
    each = [complexes(d, np.flatnonzero(own)) for d, own in zip(parts, kept, strict=True)]
    return ReferenceBeats.of(joined(*each))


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

    Args:
        data: A data set or its file.
        method: As for `train`.
        folds: How many models are trained, each without its share of the subjects.
        seed: Of all that is random.
        mixup: As for `train`.
        effects: As for `train`.
        options: The method's own, by name.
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
    if getattr(kind, "whole_heart", False):
        parts = [replace(data, sinus=None, sinus_qrs=None) for data in datasets]
        return kind.fit(pooled(_thinned(parts, MOST_ROWS, training.seed)), training, start)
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
            "config": plain_config(data.config),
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
