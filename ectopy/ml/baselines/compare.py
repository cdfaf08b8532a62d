"""Methods and clinical rules, trained on the same splits and scored on the same votes."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm, rankdata

from ectopy import __version__
from ectopy.datasets.file import CLINICAL, SIMULATED, Dataset
from ectopy.errors import EctopyError, InputError
from ectopy.ml.baselines.chang import SUMMIT, cascade
from ectopy.ml.methods import METHODS, Classifier, Training, method_class
from ectopy.ml.rules import apply_rules
from ectopy.ml.scores import Votes, score, vote_index, vote_means
from ectopy.ml.sets import Fold, Source, named_sets, pooled, shared_subjects, subject_folds
from ectopy.ml.training import fit_classifier
from ectopy.origins import LVOT, RVOT


@dataclass(frozen=True)
class DeLong:
    """The first AUC against the second. `z` and the two-sided `p` are None without a variance."""

    first_auc: float
    second_auc: float
    z: float | None
    p: float | None


def delong_test(
    truth: np.ndarray, first: np.ndarray, second: np.ndarray, subject: np.ndarray | None = None
) -> DeLong | None:
    """Compare two (N,) scores of the (N,) boolean `truth`; None if it holds one class only.

    Cases of one `subject` are not independent, so their components are summed before the variance
    is taken (Obuchowski 1997). With one case a subject that is DeLong's own test.
    """
    truth = np.asarray(truth, bool)
    if truth.all() or not truth.any():
        return None
    components = [_components(truth, np.asarray(scores)) for scores in (first, second)]
    aucs = [float(values[truth].mean()) for values in components]
    deviation = components[0] - components[1] - (aucs[0] - aucs[1])
    cluster = np.arange(len(truth)) if subject is None else np.unique(subject, False, True)[1]
    positives, negatives = (np.bincount(cluster, members) for members in (truth, ~truth))
    with_positives, with_negatives = np.count_nonzero(positives), np.count_nonzero(negatives)
    if min(with_positives, with_negatives) < 2:
        return DeLong(aucs[0], aucs[1], None, None)

    left = np.bincount(cluster, deviation * truth) / positives.sum()
    right = np.bincount(cluster, deviation * ~truth) / negatives.sum()
    variance = (
        _bessel(with_positives) * left @ left
        + _bessel(with_negatives) * right @ right
        + 2 * _bessel(len(positives)) * left @ right
    )
    if variance < 1e-20:
        return DeLong(aucs[0], aucs[1], None, None)
    z = float((aucs[0] - aucs[1]) / np.sqrt(variance))
    return DeLong(aucs[0], aucs[1], z, float(2 * norm.sf(abs(z))))


def _components(truth: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each case, the share of the other class that it is rightly ordered against."""
    below = rankdata(scores)
    for members in (truth, ~truth):
        below[members] -= rankdata(scores[members])
    return np.where(truth, below / (~truth).sum(), 1 - below / truth.sum())


def _bessel(count: int | np.integer) -> float:
    return float(count / (count - 1))


log = logging.getLogger(__name__)

SIMULATIONS, PATIENTS, BOTH = "simulations", "patients", "simulations, then patients"


class Entrant(NamedTuple):
    """A method with its options, under the name by which it was asked for."""

    name: str
    method: str
    training: Training


class Cohort(NamedTuple):
    """The rows of one kind, and their folds; there are none with too few subjects."""

    data: Dataset
    folds: list[Fold]


@dataclass
class Run:
    """One entrant's answers for every row of a cohort; NaN where it gave none."""

    name: str
    trained_on: str
    tested_on: str
    p_lvot: np.ndarray
    p_summit: np.ndarray
    shap: Counter[str] = field(default_factory=Counter)  # the mean over the folds
    seconds: float = 0.0  # of training, the mean over the folds
    failure: str = ""


def parse_entrant(text: str, seed: int = 0, effects: bool = True) -> Entrant:
    """From `METHOD` or `METHOD:NAME=VALUE,NAME=VALUE`."""
    method, _, listed = (part.strip() for part in text.partition(":"))
    method_class(method)
    options = {}
    for option in filter(None, listed.split(",")):
        name, equals, value = (part.strip() for part in option.partition("="))
        if not equals:
            raise InputError(f"{text!r} is not METHOD or METHOD:NAME=VALUE,NAME=VALUE")
        options[name] = value
    return Entrant(text.strip(), method, Training(seed, effects=effects, options=options))


def check_entrant(entrant: Entrant, data: Dataset) -> None:
    """Raise now what training on `data` would raise only after others have had their turn."""
    method_class(entrant.method).check(data, entrant.training)


def runs_of(entrant: Entrant, simulated: Cohort | None, clinical: Cohort | None) -> Iterator[Run]:
    """The entrant in every scenario that the cohorts allow."""

    def fit(*datasets: Dataset, start: Classifier | None = None) -> Classifier:
        return fit_classifier(datasets, entrant.method, entrant.training, start)

    if simulated and simulated.folds:
        yield _run(entrant.name, SIMULATIONS, SIMULATIONS, simulated, fit)
    if clinical and clinical.folds:
        yield _run(entrant.name, PATIENTS, PATIENTS, clinical, fit)
    if not simulated or not clinical:
        return

    pretrained: list[Classifier] = []

    def transfer(_: Dataset) -> Classifier:
        pretrained.append(fit(simulated.data))
        return pretrained[0]

    def hybrid(patients: Dataset) -> Classifier:
        if method_class(entrant.method).continues:
            return fit(patients, start=pretrained[0])
        return fit(simulated.data, patients)

    everyone = [(np.zeros(0, int), np.arange(len(clinical.data)))]
    yield _run(entrant.name, SIMULATIONS, PATIENTS, Cohort(clinical.data, everyone), transfer)
    if clinical.folds and pretrained:
        yield _run(entrant.name, BOTH, PATIENTS, clinical, hybrid)


def _run(
    name: str, trained_on: str, tested_on: str, cohort: Cohort, fit: Callable[[Dataset], Classifier]
) -> Run:
    data, folds = cohort
    run = Run(name, trained_on, tested_on, *np.full((2, len(data)), np.nan))
    for number, (training, test) in enumerate(folds, 1):
        log.info("%s, trained on %s: split %d of %d", name, trained_on, number, len(folds))
        began = time.perf_counter()
        try:
            classifier = fit(data.take(training))
        except InputError as error:
            run.failure = str(error)
            return run
        run.seconds += (time.perf_counter() - began) / len(folds)
        _answer(run, classifier, data.take(test), test)
        ranking: Sequence[tuple[str, float]] = getattr(classifier, "ranking", list)()
        run.shap.update({feature: value / len(folds) for feature, value in ranking})
    if not np.isnan(run.p_lvot).all():
        run.failure = ""
    return run


def _answer(run: Run, classifier: Classifier, data: Dataset, rows: np.ndarray) -> None:
    try:
        run.p_lvot[rows] = classifier.p_lvot(data)
    except InputError as error:  # as when no patient of this fold has a sinus beat
        run.failure = str(error)
        return
    if hasattr(classifier, "p_summit") and (p_summit := classifier.p_summit(data)) is not None:
        run.p_summit[rows] = p_summit


FORMAT, FORMAT_VERSION = "ectopy-comparison", 1
DEFAULT_FOLDS = 3
RANKED_FEATURES = 20
Json = dict[str, Any]


def compare_methods(
    data: Source | Sequence[Source],
    methods: Sequence[str] | None = None,
    *,
    folds: int = DEFAULT_FOLDS,
    seed: int = 0,
    effects: bool = True,
) -> Json:
    """Train `methods` in every scenario that the data sets allow, and score them and the rules.

    A method is `NAME` or `NAME:OPTION=VALUE,...`. Without `methods`, all that can run do.
    The keys of the result are listed in docs/rivals.md.
    """
    names = [methods] if isinstance(methods, str) else methods or METHODS
    entrants = [parse_entrant(name, seed, effects) for name in dict.fromkeys(map(str.strip, names))]
    cohorts, notes = _cohorts(data, folds, seed)
    skipped = [
        f"Cross-validation on {name} needs more subjects: at least two with each side."
        for name, cohort in cohorts.items()
        if not cohort.folds
    ]
    runs: list[Run] = []
    for entrant in _able(entrants, next(iter(cohorts.values())).data, bool(methods), skipped):
        own = list(runs_of(entrant, cohorts.get(SIMULATIONS), cohorts.get(PATIENTS)))
        if methods and own and all(run.failure for run in own):
            raise InputError(f"{entrant.name}: {own[0].failure}")
        runs += [run for run in own if not run.failure]
        skipped += [
            f"{run.name}, trained on {run.trained_on} and tested on {run.tested_on}: {run.failure}"
            for run in own
            if run.failure
        ]
    for reason in skipped:
        log.warning("not run: %s", reason)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "ectopy_version": __version__,
        "seed": seed,
        "effects": effects,
        "notes": notes,
        "skipped": skipped,
        "tested_on": {
            name: _scored(cohort, [run for run in runs if run.tested_on == name], seed)
            for name, cohort in cohorts.items()
        },
    }


def _cohorts(
    data: Source | Sequence[Source], folds: int, seed: int
) -> tuple[dict[str, Cohort], list[str]]:
    """The simulations and the patients, each pooled, and what to bear in mind about that."""
    datasets = dict(named_sets(data))
    if not datasets:
        raise InputError("there is no data set to compare on")
    notes = [
        f"{first} and {second} share {count} subjects' names, and each name counts as one subject."
        " If they are different people, give them different IDs."
        for first, second, count in shared_subjects(datasets)
    ]
    for note in notes:
        log.warning("%s", note)
    cohorts = {}
    for name, kind in ((SIMULATIONS, SIMULATED), (PATIENTS, CLINICAL)):
        if parts := [part for part in datasets.values() if part.kind == kind]:
            rows = pooled(parts)
            cohorts[name] = Cohort(rows, subject_folds(rows.subject, rows.side, folds, seed))
    return cohorts, notes


def _able(entrants: list[Entrant], data: Dataset, named: bool, skipped: list[str]) -> list[Entrant]:
    able = []
    for entrant in entrants:
        try:
            check_entrant(entrant, data)
            able.append(entrant)
        except EctopyError as error:
            if named:
                raise
            skipped.append(f"{entrant.name}: {error}")
    return able


def _scored(cohort: Cohort, runs: list[Run], seed: int) -> Json:
    data, index = cohort.data, vote_index(cohort.data)
    first = np.unique(index, return_index=True)[1]
    subject, side, region = data.subject[first], data.side[first], data.region[first]
    fold = np.full(len(data), -1)
    for number, (_, test) in enumerate(cohort.folds):
        fold[test] = number

    entries, answers = [], []
    for run in runs:
        answers.append(vote_means(index, run.p_lvot))
        entry = {"name": run.name, "trained_on": run.trained_on, "seconds": round(run.seconds, 1)}
        if run.shap:
            entry["shap"] = dict(run.shap.most_common(RANKED_FEATURES))
        if not np.isnan(run.p_summit).all():
            p_summit = vote_means(index, run.p_summit)
            entry |= _summit(subject, side, region, answers[-1], p_summit, seed)
        entries.append(entry)
    for result in apply_rules(data, index):
        answers.append(result.as_probability())
        entries.append({"name": result.rule.name, "trained_on": None})
    for entry, p_lvot in zip(entries, answers, strict=True):
        entry["scores"] = _scores(subject, side == LVOT, p_lvot, seed)
        entry["p_lvot"] = [None if np.isnan(p) else p for p in p_lvot.tolist()]

    votes = {"subject": subject, "side": side, "region": region, "fold": fold[first]}
    return {
        "subjects": len(set(subject)),
        "beats": len(data),
        "folds": len(cohort.folds),
        "votes": {name: values.tolist() for name, values in votes.items()},
        "entries": entries,
        "delong": _delong(subject, side == LVOT, answers, len(runs)),
    }


def _scores(subject: np.ndarray, truth: np.ndarray, p: np.ndarray, seed: int) -> Json | None:
    answered = ~np.isnan(p)
    if not answered.any():
        return None
    return asdict(score(Votes(subject[answered], truth[answered], p[answered]), seed=seed))


def _summit(
    subject: np.ndarray,
    side: np.ndarray,
    region: np.ndarray,
    p_lvot: np.ndarray,
    p_summit: np.ndarray,
    seed: int,
) -> Json:
    """The second network's scores, and the cascade's counts as [truth][answer]."""
    known = ((side == RVOT) | (region != "")) & ~np.isnan(p_summit)
    scores = _scores(subject[known], region[known] == SUMMIT, p_summit[known], seed)
    if scores is None:
        return {}
    del scores["confusion"]  # its keys name sides
    truth, answer = np.where(region == SUMMIT, SUMMIT, side), cascade(p_lvot, p_summit)
    classes = (RVOT, LVOT, SUMMIT)
    counts = {
        true: {said: int((known & (truth == true) & (answer == said)).sum()) for said in classes}
        for true in classes
    }
    return {"summit": scores, "cascade": counts}


def _delong(
    subject: np.ndarray, lvot: np.ndarray, answers: list[np.ndarray], models: int
) -> list[Json]:
    """Each of the first `models` answers against every later one, on the votes that both gave."""
    tests = []
    for first, second in combinations(range(len(answers)), 2):
        both = ~np.isnan(answers[first] + answers[second])
        pair = answers[first][both], answers[second][both]
        if first < models and (test := delong_test(lvot[both], *pair, subject[both])):
            tests.append({"first": first, "second": second, **asdict(test)})
    return tests
