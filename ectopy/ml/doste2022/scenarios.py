"""Table 2: training on simulations, on an outside set, and on both."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ectopy.ml.augmentation import MIXTURES_A_ROW, Examples, with_mixtures
from ectopy.ml.doste2022.cohort import (
    BY_ROW,
    BY_SUBJECT,
    FEATURES,
    RAW,
    Cohort,
    Results,
    in_parallel,
    represented,
    standardised,
    svm_margins,
)
from ectopy.ml.estimators import GAMMA, best_features
from ectopy.ml.scores import Votes, balanced_accuracy, score
from ectopy.ml.sets import out_of_fold

TEN_BEST = "ten_best"
# From the smoothest on.
GRID = [{"C": c, "gamma": gamma} for gamma, c in product((GAMMA, 4 * GAMMA), (1.0, 10.0, 100.0))]
TUNING_FOLDS, TUNING_ROWS, TUNING_RESAMPLES = 3, 1500, 200


class Variant(NamedTuple):
    """One row of the table, for a given training set."""

    representation: str
    augmented: bool = False

    @property
    def key(self) -> str:
        return self.representation + "_augmented" * self.augmented


class Fit(NamedTuple):
    """What a variant did, once trained."""

    margins: list[np.ndarray]  # one for each test set
    hyperparameters: dict[str, float]


PLAIN = [Variant(RAW), Variant(FEATURES)]
ALL = [Variant(*pair) for pair in product((RAW, FEATURES, TEN_BEST), (False, True))]


def table_2(simulated: Cohort, outside: Sequence[Cohort]) -> list[Results]:
    """Every row. A training set is tested on the outside sets that are no part of it."""
    rows = table_rows(1, simulated, outside, ALL)
    others = {cohort: [other for other in outside if other is not cohort] for cohort in outside}
    for cohort in outside:
        rows += table_rows(2, cohort, others[cohort], PLAIN) if cohort.has_both_sides else []
    for cohort in outside:
        rows += table_rows(3, simulated.plus(cohort), others[cohort], PLAIN)
    return rows


def table_rows(
    scenario: int, cohort: Cohort, tests: Sequence[Cohort], variants: list[Variant]
) -> list[Results]:
    """A row for each variant, cross-validated on `cohort` and then tested on `tests`."""
    folds = {split: cohort.folds(split) for split in (BY_ROW, BY_SUBJECT)}

    def run(job: tuple[str, int | None]) -> dict[Variant, Fit]:
        split, fold = job
        if fold is None:
            return (
                _fits(cohort.taught(), tests, variants, split, tune=scenario != 1) if tests else {}
            )
        train, test = folds[split][fold]
        return _fits(cohort.taught(train), [cohort.take(test)], variants, split)

    jobs: list[tuple[str, int | None]] = [(BY_SUBJECT, None)]
    jobs += [(split, k) for split in folds for k in range(len(folds[split]))]
    done = dict(zip(jobs, in_parallel(run, jobs), strict=True))

    def held_out(split: str, variant: Variant) -> np.ndarray | None:
        answers = [done[split, k][variant].margins[0] for k in range(len(folds[split]))]
        return out_of_fold(folds[split], answers) if answers else None

    whole = done[BY_SUBJECT, None]
    return [
        {
            "scenario": scenario,
            "training": cohort.name,
            "variant": variant.key,
            "examples": len(cohort) * (1 + MIXTURES_A_ROW * variant.augmented),
            "hyperparameters": whole[variant].hyperparameters if tests else None,
            **{split: cohort.scores(held_out(split, variant)) for split in folds},
            "tests": {t.name: t.scores(whole[variant].margins[k]) for k, t in enumerate(tests)},
        }
        for variant in variants
    ]


def _fits(
    train: Cohort, tests: Sequence[Cohort], variants: list[Variant], split: str, tune: bool = True
) -> dict[Variant, Fit]:
    """Scaling, selection, tuning and mixup all see `train` alone.

    Folds of simulations cannot see the simulator's error, so they do not `tune` for other sets.
    """
    count = MIXTURES_A_ROW * len(train) * any(variant.augmented for variant in variants)
    rng = np.random.default_rng(train.seed)
    qrs, lvot, weight = with_mixtures(Examples(train.qrs, train.lvot, train.weight), count, rng)
    tables = [train.tables, represented(qrs[len(train) :]), *(test.tables for test in tests)]

    fits = {}
    for representation in dict.fromkeys(variant.representation for variant in variants):
        own, mixtures, *tested = _inputs(representation, tables, train)
        chosen = _tuned(own, train, split) if tune else GRID[0] | {"C": train.default_c}
        for variant in variants:
            if variant.representation == representation:
                inputs = np.vstack([own, mixtures]) if variant.augmented else own
                n = len(inputs)
                margins = svm_margins(inputs, lvot[:n], weight[:n], tested, **chosen)
                fits[variant] = Fit(margins, chosen)
    return fits


def _inputs(
    representation: str, tables: list[dict[str, np.ndarray]], train: Cohort
) -> list[np.ndarray]:
    if representation == RAW:
        return [table[RAW] for table in tables]
    scaled = standardised(tables[0][FEATURES], [table[FEATURES] for table in tables[1:]])
    if representation == TEN_BEST:
        best = best_features(10, train.seed).fit(train.tables[FEATURES], train.lvot).get_support()
        return [table[:, best] for table in scaled]
    return scaled


def _tuned(inputs: np.ndarray, train: Cohort, split: str) -> dict[str, float]:
    """The smoothest of GRID within a standard error of the best, in an inner cross-validation.

    That is Breiman's rule. What a closer fit gains by less seldom carries over to another set.
    """
    rows = np.sort(np.random.default_rng(train.seed).permutation(len(train))[:TUNING_ROWS])
    sample, inputs = train.take(rows), inputs[rows]
    folds, lvot, weight = sample.folds(split, TUNING_FOLDS), sample.lvot, sample.weight

    def votes(point: dict[str, float]) -> Votes:
        margins = (
            svm_margins(inputs[fit], lvot[fit], weight[fit], [inputs[test]], **point)[0]
            for fit, test in folds
        )
        return sample.votes(out_of_fold(folds, margins))

    if not folds:
        return GRID[0]
    casts = [votes(point) for point in GRID]
    accuracy = np.array([balanced_accuracy(cast) for cast in casts], float)
    interval = score(casts[accuracy.argmax()], TUNING_RESAMPLES).intervals["balanced_accuracy"]
    error = np.ptp(interval or [0]) / 3.92  # the width of a 95 % interval, in SDs
    return GRID[int((accuracy >= accuracy.max() - error).argmax())]
