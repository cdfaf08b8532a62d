"""Methods, stored models and clinical rules, scored on the same votes."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ectopy import __version__
from ectopy.datasets.file import CLINICAL, SIMULATED, Dataset
from ectopy.errors import EctopyError, InputError
from ectopy.ml.archive import is_model_file
from ectopy.ml.baselines.chang import SUMMIT, cascade
from ectopy.ml.evaluation import GUIDES, Answers, limits
from ectopy.ml.methods import METHODS, Classifier, Training, in_words, method_class
from ectopy.ml.model import Model, load_model
from ectopy.ml.rules import apply_rules
from ectopy.ml.scores import Votes, delong_test, first_rows, log_loss, score, vote_index, vote_means
from ectopy.ml.sets import (
    Fold,
    Source,
    listed,
    named_sets,
    out_of_fold,
    pooled,
    scorable,
    shared_subjects,
    subject_folds,
)
from ectopy.ml.training import fit_classifier
from ectopy.origins import LVOT, RVOT

log = logging.getLogger(__name__)

Json = dict[str, Any]

FORMAT, FORMAT_VERSION = "ectopy-comparison", 1
SIMULATIONS = "simulations"
PATIENTS = "patients"
BOTH = "simulations, then patients"
STORED = "its own data"  # what a stored model was trained on
DEFAULT_FOLDS = 3
RANKED_FEATURES = 20


class Recipe(NamedTuple):
    """A method with its options, under the name by which it was asked for."""

    name: str
    method: str
    training: Training

    def fit(self, *datasets: Dataset, start: Classifier | None = None) -> Classifier:
        return fit_classifier(datasets, self.method, self.training, start)


@dataclass
class Entry:
    """The answers of a method, a stored model or a rule for V votes; NaN where it gave none."""

    name: str
    trained_on: str | None  # None for a rule
    p_lvot: np.ndarray
    answer: np.ndarray | None = None  # of a stored model: the side that `predict` gives
    p_summit: np.ndarray | None = None
    extras: Json = field(default_factory=dict)  # further keys of results.json


def parse_recipe(text: str, seed: int = 0, effects: bool = True) -> Recipe:
    """From `METHOD` or `METHOD:NAME=VALUE,NAME=VALUE`."""
    method, _, given = (part.strip() for part in text.partition(":"))
    if method not in METHODS:
        raise InputError(
            f"there is no method {method!r}, and no model file of that name; the methods:"
            f" {', '.join(METHODS)}, and the model `shipped`"
        )
    options = {}
    for option in filter(None, given.split(",")):
        name, equals, value = (part.strip() for part in option.partition("="))
        if not equals:
            raise InputError(f"{text!r} is not METHOD or METHOD:NAME=VALUE,NAME=VALUE")
        options[name] = value
    return Recipe(text, method, Training(seed, effects=effects, options=options))


def compare_methods(
    data: Source | Sequence[Source],
    methods: Sequence[str | Path] | None = None,
    *,
    folds: int = DEFAULT_FOLDS,
    seed: int = 0,
    effects: bool = True,
    ids: bool = False,
) -> Json:
    """The content of results.json (docs/baselines.md). The arguments are those of `compare`."""
    sources, names = _sorted_out(data, methods)
    models = _stored_models([name for name in names if _is_model(name)])
    asked = [name for name in names or METHODS if not _is_model(name)]
    recipes = [parse_recipe(name, seed, effects) for name in asked]
    sets, notes = _pooled_by_kind(sources)
    splits = {k: subject_folds(rows.subject, rows.side, folds, seed) for k, rows in sets.items()}
    skipped = [
        f"Cross-validation on {name} needs more subjects: at least two with each side."
        for name in sets
        if recipes and not splits[name]
    ]
    entries: dict[str, list[Entry]] = {name: [] for name in sets}
    for recipe in _able(recipes, next(iter(sets.values())), bool(names), skipped):
        failures = []
        for trained_on, tested_on, own_folds, fit in _scenarios(recipe, sets, splits):
            try:
                entry = _trained(recipe.name, trained_on, sets[tested_on], own_folds, fit)
                entries[tested_on].append(entry)
            except InputError as error:
                failures.append(f"{recipe.name}, trained on {trained_on}: {error}")
        ran = any(entry.name == recipe.name for own in entries.values() for entry in own)
        if names and failures and not ran:
            raise InputError(failures[0])
        skipped += failures
    for name, model in models.items():
        for tested_on, rows in sets.items():
            answers = Answers.of(model, rows)
            entries[tested_on].append(Entry(name, STORED, answers.p_lvot, answers.answer))
            notes += [f"{name}, on {tested_on}: {limit}." for limit in limits(model, answers)]
    for line in (*notes, *(f"not run: {reason}" for reason in skipped)):
        log.warning("%s", line)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "ectopy_version": __version__,
        "seed": seed,
        "effects": effects,
        "notes": notes,
        "skipped": skipped,
        "tested_on": {k: _scored(sets[k], splits[k], entries[k], seed, ids) for k in sets},
    }


def _is_model(name: str) -> bool:
    return name == "shipped" or (name not in METHODS and Path(name).is_file())


def _sorted_out(
    data: Source | Sequence[Source], methods: Sequence[str | Path] | None
) -> tuple[list[Source], list[str]]:
    """The data sets, and the names of the methods and models. A model may stand among the sets."""
    sources, names = [], [str(name).strip() for name in listed(methods or [])]
    for source in listed(data):
        if not isinstance(source, Dataset) and (str(source) == "shipped" or is_model_file(source)):
            names.append(str(source))
        else:
            sources.append(source)
    if not sources:
        raise InputError("there is no data set to compare on")
    return sources, list(dict.fromkeys(names))


def _stored_models(paths: Sequence[str]) -> dict[str, Model]:
    return {name: load_model(str(path)) for name, path in named_sets(paths, METHODS).items()}


def _pooled_by_kind(sources: Sequence[Source]) -> tuple[dict[str, Dataset], list[str]]:
    """The simulations and the patients, each pooled, and what to bear in mind about them."""
    datasets = {name: scorable(source) for name, source in named_sets(sources).items()}
    notes = [
        f"{first} and {second} share {count} subjects' names, and each name counts as one subject."
        " If they are different people, give them different IDs."
        for first, second, count in shared_subjects(datasets)
    ]
    sets = {
        name: pooled(parts)
        for name, kind in ((SIMULATIONS, SIMULATED), (PATIENTS, CLINICAL))
        if (parts := [part for part in datasets.values() if part.kind == kind])
    }
    if PATIENTS in sets and (guided := set(sets[PATIENTS].subject) & set(GUIDES)):
        notes.append(f"{len(guided)} of these patients of DS-334 guided ectopy, which flatters it.")
    return sets, notes


def _able(recipes: list[Recipe], data: Dataset, named: bool, skipped: list[str]) -> list[Recipe]:
    """Those that can be trained. One that was named and cannot is refused before any training."""
    able = []
    for recipe in recipes:
        try:
            method_class(recipe.method).check(data, recipe.training)
            able.append(recipe)
        except EctopyError as error:
            if named:
                raise
            skipped.append(f"{recipe.name}: {error}")
    return able


def _scenarios(
    recipe: Recipe, sets: dict[str, Dataset], splits: dict[str, list[Fold]]
) -> Iterator[tuple[str, str, list[Fold], Callable[[Dataset], Classifier]]]:
    """What to train and to test on, the folds of the latter, and how to fit one fold's rows."""
    for name, folds in splits.items():
        if folds:
            yield name, name, folds, recipe.fit
    if len(sets) < 2:
        return
    pretrained: list[Classifier] = []

    def transfer(_: Dataset) -> Classifier:
        pretrained.append(recipe.fit(sets[SIMULATIONS]))
        return pretrained[0]

    def hybrid(patients: Dataset) -> Classifier:
        if method_class(recipe.method).continues:
            return recipe.fit(patients, start=pretrained[0])
        return recipe.fit(sets[SIMULATIONS], patients)

    yield SIMULATIONS, PATIENTS, [(np.zeros(0, int), np.arange(len(sets[PATIENTS])))], transfer
    if splits[PATIENTS] and pretrained:
        yield BOTH, PATIENTS, splits[PATIENTS], hybrid


def _trained(
    name: str, trained_on: str, data: Dataset, folds: list[Fold], fit: Callable[[Dataset], Any]
) -> Entry:
    seconds, answers, read, shap = 0.0, [], set(), Counter[str]()
    for number, (training, test) in enumerate(folds, 1):
        log.info("%s, trained on %s: split %d of %d", name, trained_on, number, len(folds))
        began = time.perf_counter()
        classifier, unseen = fit(data.take(training)), data.take(test)
        seconds += time.perf_counter() - began
        p_summit = classifier.p_summit(unseen) if hasattr(classifier, "p_summit") else None
        p_summit = np.full(len(test), np.nan) if p_summit is None else p_summit
        answers.append(np.c_[classifier.p_lvot(unseen), p_summit])
        if hasattr(classifier, "reads"):
            read |= classifier.reads(unseen)
        if hasattr(classifier, "ranking"):
            shap.update({feature: v / len(folds) for feature, v in classifier.ranking(unseen)})
    extras: Json = {"seconds": round(seconds / len(folds), 1)}
    extras |= {"read": in_words(read)} if read else {}
    extras |= {"shap": dict(shap.most_common(RANKED_FEATURES))} if shap else {}
    index = vote_index(data)
    p_lvot, p_summit = (vote_means(index, column) for column in out_of_fold(folds, answers).T)
    return Entry(name, trained_on, p_lvot, None, p_summit, extras)


def _scored(data: Dataset, folds: list[Fold], models: list[Entry], seed: int, ids: bool) -> Json:
    index = vote_index(data)
    first = first_rows(index)
    subject, side, region = data.subject[first], data.side[first], data.region[first]
    numbers = (np.full(len(test), k) for k, (_, test) in enumerate(folds))
    fold = out_of_fold(folds, numbers)[first] if folds else np.full(len(first), -1)
    rules = [Entry(one.rule.name, None, one.as_probability()) for one in apply_rules(data, index)]
    entries = models + rules

    order = np.arange(len(first))
    if not ids:  # the votes lie in the order of their IDs, which would give those away too
        order = np.lexsort([*(entry.p_lvot for entry in entries), region, side])
    number = {name: str(k) for k, name in enumerate(dict.fromkeys(subject[order]), 1)}
    shown = subject if ids else np.array([number[name] for name in subject])
    votes = {"subject": shown, "side": side, "region": region, "fold": fold}

    def described(entry: Entry) -> Json:
        found = {"name": entry.name, "trained_on": entry.trained_on, **entry.extras}
        if entry.p_summit is not None:
            found |= _summit(subject, side, region, entry.p_lvot, entry.p_summit, seed)
        if entry.answer is not None:
            found["answer"] = entry.answer[order].tolist()
        cast = Votes.of(subject, side, entry.p_lvot, entry.answer)
        return found | {
            "scores": asdict(score(cast, seed=seed)) if len(cast.lvot) else None,
            "log_loss": log_loss(cast) if entry.trained_on else None,
            "p_lvot": [None if np.isnan(p) else p for p in entry.p_lvot[order].tolist()],
        }

    return {
        "subjects": len(number),
        "beats": len(data),
        "folds": len(folds),
        "votes": {name: values[order].tolist() for name, values in votes.items()},
        "entries": list(map(described, entries)),
        "delong": _delong(subject, side == LVOT, [entry.p_lvot for entry in entries], len(models)),
    }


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
    if not known.any():
        return {}
    cast = Votes(subject[known], region[known] == SUMMIT, p_summit[known])
    scores = asdict(score(cast, seed=seed))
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
