"""Figures 5 to 8: principal components, subsets of the leads, and the features that matter."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.stats import wasserstein_distance
from sklearn import config_context

from ectopy.ecg.leads import LEADS
from ectopy.ml.doste2022.cohort import (
    FEATURES,
    HELD_OUT,
    RAW,
    Cohort,
    Results,
    in_parallel,
    standardised,
)
from ectopy.ml.estimators import forest
from ectopy.ml.features import feature_names
from ectopy.ml.qrs import RAW_SAMPLES
from ectopy.ml.sets import out_of_fold, thinned

POINTS, DIFFERENCES = 600, 10  # of each set: the beats that are drawn, and the features listed
SUBSETS = [leads for size in range(1, len(LEADS) + 1) for leads in combinations(LEADS, size)]
BEST_SUBSETS = 24
# That each subset's SVM learns from. Its cost grows with their square, and a beat's rows at
# different placements of the electrodes are much alike.
SUBSET_ROWS = 1250
FEATURE_COUNTS = (1, 2, 3, 5, 10, 15, 20, 30, 50, 100, 200, 381)
TRACES = 120


def _components(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each principal component's share of the variance, largest first, and their axes (D, D)."""
    variances, axes = np.linalg.eigh(np.cov(table.T))
    variances = variances[::-1].clip(0)
    return variances / (variances.sum() or 1), axes[:, ::-1]


def explained_variance(simulated: Cohort) -> Results:
    """The cumulative share by component, for each representation."""
    raw, table = simulated.tables[RAW], simulated.tables[FEATURES]
    results = {}
    for name, inputs in {RAW: raw, FEATURES: standardised(table)[0], "unscaled": table}.items():
        cumulative = _components(inputs)[0].cumsum()
        results[name] = {
            "cumulative": cumulative,
            "first_ten": cumulative[9],
            "components_for_95": 1 + np.searchsorted(cumulative, 0.95),
            "components_for_99": 1 + np.searchsorted(cumulative, 0.99),
        }
    return results


def shared_space(simulated: Cohort, outside: Sequence[Cohort]) -> Results:
    """Every set on the simulated features' first two components, and how the sets differ."""
    cohorts = [simulated, *outside]
    tables = standardised(simulated.tables[FEATURES], [c.tables[FEATURES] for c in outside])
    shares, axes = _components(tables[0])
    points = {}
    for cohort, table in zip(cohorts, tables, strict=True):
        rows = np.random.default_rng(cohort.seed).permutation(cohort.first)[:POINTS]
        points[cohort.name] = {
            "xy": (table[rows] @ axes[:, :2]).round(2),
            "sides": cohort.data.side[rows],
        }
    differences = {cohort.name: _differences(simulated, cohort) for cohort in outside}
    return {"shares": shares[:2], "points": points, "differences": differences}


def _differences(simulated: Cohort, other: Cohort) -> list[Results]:
    """The features that differ most, side for side, so that the mix of sides does not count."""
    rows = other.first
    ours, theirs = simulated.tables[FEATURES], other.tables[FEATURES][rows]
    spread = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / 2)
    pairs = [
        (ours[simulated.lvot == side], theirs[other.lvot[rows] == side])
        for side in np.unique(other.lvot)
    ]
    distance = np.mean([list(map(wasserstein_distance, a.T, b.T)) for a, b in pairs], axis=0)
    distance /= np.maximum(spread, 1e-9)
    return [
        {
            "name": feature_names()[k],
            "distance_sd": distance[k],
            "simulated_median": np.median(ours[:, k]),
            "outside_median": np.median(theirs[:, k]),
        }
        for k in np.argsort(-distance)[:DIFFERENCES]
    ]


def lead_subsets(simulated: Cohort, outside: Sequence[Cohort]) -> list[Results]:
    """One entry a subset, with its balanced accuracy on each outside set or on held-out hearts."""
    train, tests = simulated.taught(), {c.name: c for c in outside if c.has_both_sides}
    if not tests and (folds := simulated.folds(count=3)):
        train, tests = simulated.taught(folds[0][0]), {HELD_OUT: simulated.take(folds[0][1])}
    train = train.take(thinned(train.data, SUBSET_ROWS, train.seed))

    def accuracies(number: int) -> dict[str, float | None]:
        columns = np.isin(LEADS, SUBSETS[number]).repeat(RAW_SAMPLES)
        own, *tested = (one.tables[RAW][:, columns] for one in (train, *tests.values()))
        if train.shuffled:  # each subset has its own shuffle, or all would share one's luck
            own = np.random.default_rng([train.seed, number]).permutation(own)
        with config_context(assume_finite=True, skip_parameter_validation=True):
            margins = train.svm_margins(own, tested)
        return {name: tests[name].accuracy(m) for name, m in zip(tests, margins, strict=True)}

    found = in_parallel(accuracies, range(len(SUBSETS))) if tests else [{}] * len(SUBSETS)
    return [
        {"leads": leads, "balanced_accuracy": scores}
        for leads, scores in zip(SUBSETS, found, strict=True)
    ]


def lead_summary(subsets: list[Results]) -> Results:
    """For each test set: the best subsets, and each lead's distribution, the best lead first."""
    member = np.array([[lead in subset["leads"] for lead in LEADS] for subset in subsets])
    summary = {}
    for name in subsets[0]["balanced_accuracy"]:
        accuracy = np.array([subset["balanced_accuracy"][name] for subset in subsets], float)
        if np.isnan(accuracy).any():
            continue
        best = np.lexsort((member.sum(axis=1), -accuracy))[:BEST_SUBSETS]
        leads = [
            {
                "lead": lead,
                "mean": accuracy[holds].mean(),
                "alone": accuracy[holds & (member.sum(axis=1) == 1)][0],
                "percentiles": np.percentile(accuracy[holds], [0, 25, 50, 75, 100]),
            }
            for lead, holds in zip(LEADS, member.T, strict=True)
        ]
        summary[name] = {
            "best": [
                {"leads": subsets[k]["leads"], "balanced_accuracy": accuracy[k]} for k in best
            ],
            "all_leads": accuracy[member.all(axis=1)][0],
            "leads": sorted(leads, key=lambda entry: -entry["mean"]),
        }
    return summary


def _importances(table: np.ndarray, train: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean decrease in entropy, and its SD over the trees."""
    trees = forest(seed=train.seed).fit(table, train.lvot)
    each = np.array([tree.feature_importances_ for tree in trees.estimators_])
    return trees.feature_importances_, each.std(axis=0)


def v2_ranking(simulated: Cohort) -> Results:
    """V2's ten samples, numbered from 1, the most important first; and some beats to draw."""
    train = simulated.taught()
    v2 = train.tables[RAW].reshape(len(train), -1, RAW_SAMPLES)[:, LEADS.index("V2")]
    mean, spread = _importances(v2, train)
    drawn = np.random.default_rng(train.seed).permutation(len(train))[:TRACES]
    return {
        "ranking": [
            {"sample": k + 1, "importance": mean[k], "sd": spread[k]} for k in np.argsort(-mean)
        ],
        "traces": v2[drawn].round(3),
        "sides": train.data.side[drawn],
    }


def feature_ranking(simulated: Cohort) -> list[Results]:
    """All features, the most important first."""
    train = simulated.taught()
    mean, spread = _importances(train.tables[FEATURES], train)
    names = feature_names()
    return [{"name": names[k], "importance": mean[k], "sd": spread[k]} for k in np.argsort(-mean)]


def feature_counts(simulated: Cohort, outside: Sequence[Cohort]) -> list[Results]:
    """Balanced accuracy with the best few features. Each fold ranks them anew."""
    folds = simulated.folds()

    def run(fold: int) -> list[list[np.ndarray]]:
        if fold == len(folds):
            return _margins_by_count(simulated.taught(), outside) if outside else []
        train, test = folds[fold]
        return _margins_by_count(simulated.taught(train), [simulated.take(test)])

    *by_fold, whole = in_parallel(run, range(len(folds) + 1))
    return [
        {
            "features": count,
            "by_subject": simulated.accuracy(out_of_fold(folds, [fit[k][0] for fit in by_fold]))
            if folds
            else None,
            "tests": {test.name: test.accuracy(whole[k][j]) for j, test in enumerate(outside)},
        }
        for k, count in enumerate(FEATURE_COUNTS)
    ]


def _margins_by_count(train: Cohort, tests: Sequence[Cohort]) -> list[list[np.ndarray]]:
    order = np.argsort(-_importances(train.tables[FEATURES], train)[0])
    own, *tested = standardised(train.tables[FEATURES], [test.tables[FEATURES] for test in tests])
    return [
        train.svm_margins(own[:, best], [table[:, best] for table in tested])
        for best in (order[:count] for count in FEATURE_COUNTS)
    ]
