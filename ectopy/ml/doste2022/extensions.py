"""What the paper left open: pace mapping, regions, more hearts and misplaced electrodes."""

from collections.abc import Sequence

import numpy as np

from ectopy.ml.doste2022.cohort import RAW, Cohort, Results, in_parallel, out_of_fold, svm_margins
from ectopy.ml.methods import Training
from ectopy.ml.pace_map import Templates
from ectopy.ml.posterior import OriginModel
from ectopy.ml.scores import vote_means
from ectopy.origins import REGION_SIDES


def pace_mapping(simulated: Cohort, outside: Sequence[Cohort]) -> Results | None:
    """The side by the LV/RV ratio, on held-out hearts and each outside set; None without sites."""
    whole, folds = Templates.fit(simulated.taught().data), simulated.folds()
    if whole is None:
        return None
    fitted = [Templates.fit(simulated.taught(train).data) for train, _ in folds]
    answers = [
        _lead_of_lvot(templates, simulated.qrs[test])
        for templates, (_, test) in zip(fitted, folds, strict=True)
        if templates
    ]
    held_out = out_of_fold(folds, answers) if len(answers) == len(folds) else None
    return {
        "by_subject": simulated.scores(held_out),
        "tests": {test.name: test.scores(_lead_of_lvot(whole, test.qrs)) for test in outside},
        "best_correlation": {
            test.name: np.median(whole.correlations(test.qrs).max(axis=1)) for test in outside
        },
    }


def _lead_of_lvot(templates: Templates, qrs: np.ndarray) -> np.ndarray:
    """Positive where the ratio is above 1. Unlike the ratio, it holds for negative means too."""
    left, right = templates.side_means(templates.correlations(qrs))
    return left - right


def region_ranking(simulated: Cohort, outside: Sequence[Cohort]) -> Results | None:
    """Top-1 and top-2 accuracy of the regions; None if the set holds too few."""
    held = set(simulated.data.region.tolist()) - {""}
    names = [*(name for name in REGION_SIDES if name in held), *sorted(held - set(REGION_SIDES))]
    folds = simulated.folds()

    def fit(rows: np.ndarray | None) -> OriginModel | None:
        return OriginModel.fit(simulated.taught(rows).data, Training(simulated.seed))

    whole, *by_fold = in_parallel(fit, [None, *(train for train, _ in folds)])
    if whole is None:
        return None
    answers = [
        _probabilities(regions, simulated.qrs[test], names)
        for regions, (_, test) in zip(by_fold, folds, strict=True)
        if regions
    ]
    held_out = out_of_fold(folds, answers) if len(answers) == len(folds) else None
    return {
        "names": names,
        "by_subject": None if held_out is None else _top_scores(simulated, held_out, names),
        "tests": {
            test.name: _top_scores(test, _probabilities(whole, test.qrs, names), names)
            for test in outside
        },
    }


def _probabilities(regions: OriginModel, qrs: np.ndarray, names: list[str]) -> np.ndarray:
    table = np.zeros((len(qrs), len(names)))
    table[:, [names.index(name) for name in regions.patches.regions]] = regions.patches.by_region(
        regions.probabilities(qrs)
    )
    return table


def _top_scores(cohort: Cohort, probabilities: np.ndarray, names: list[str]) -> Results | None:
    means = np.column_stack([vote_means(cohort.vote, column) for column in probabilities.T])
    region = cohort.data.region[cohort.first]
    known = np.isin(region, names)
    if not known.any():
        return None
    truth = np.array([names.index(name) for name in region[known]])
    ranked = np.argsort(-means[known], axis=1)
    confusion = np.zeros((len(names), len(names)), int)
    np.add.at(confusion, (truth, ranked[:, 0]), 1)
    return {
        "votes": known.sum(),
        "left_out": (~known).sum(),
        "top_1": (ranked[:, 0] == truth).mean(),
        "top_2": (ranked[:, :2] == truth[:, None]).any(axis=1).mean(),
        "commonest_region": np.bincount(truth).max() / len(truth),
        "confusion": confusion,
    }


HEARTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
DRAWS = 2  # of the hearts, in each fold
SHIFTS = {key: f"electrodes_{key}" for key in ("left_mm", "up_mm", "tilt_mm")}


def _margins(train: Cohort, tests: Sequence[Cohort]) -> list[np.ndarray]:
    tables = [test.tables[RAW] for test in tests]
    return svm_margins(train.tables[RAW], train.lvot, train.weight, tables)


def learning_curve(simulated: Cohort, outside: Sequence[Cohort]) -> list[Results]:
    """Balanced accuracy against the number of training hearts: the mean and range over draws."""
    folds, subject = simulated.folds(), simulated.data.subject
    most = min((len(set(subject[train])) for train, _ in folds), default=0)
    held_out = [simulated.take(test) for _, test in folds]

    def point(hearts: int) -> Results:
        rng, draws = np.random.default_rng([simulated.seed, hearts]), []
        for (train, _), unseen in DRAWS * list(zip(folds, held_out, strict=True)):
            chosen = rng.choice(np.unique(subject[train]), hearts, replace=False)
            part, tests = simulated.taught(np.flatnonzero(np.isin(subject, chosen))), [unseen]
            if part.has_both_sides:
                tests += outside
                draws.append(list(map(Cohort.accuracy, tests, _margins(part, tests))))
        by_subject, *others = map(_spread, np.array(draws, float).reshape(-1, 1 + len(outside)).T)
        names = [cohort.name for cohort in outside]
        tested = dict(zip(names, others, strict=True))
        return {"hearts": hearts, "by_subject": by_subject, "tests": tested}

    return in_parallel(point, [*(n for n in HEARTS if n < most), most] if most else [])


def _spread(accuracies: np.ndarray) -> Results | None:
    known = accuracies[~np.isnan(accuracies)]
    return {"mean": known.mean(), "low": known.min(), "high": known.max()} if len(known) else None


def displacement(simulated: Cohort) -> list[Results]:
    """Balanced accuracy on unseen hearts at each placement, trained on the standard one or all."""
    folds, placement = simulated.folds(), simulated.data.placement
    standard = [(train[placement[train] == 0], test) for train, test in folds]
    if len(set(placement)) < 2 or any(len(set(simulated.lvot[rows])) < 2 for rows, _ in standard):
        return []
    margins = {
        name: out_of_fold(
            splits,
            in_parallel(
                lambda f: _margins(simulated.taught(f[0]), [simulated.take(f[1])])[0], splits
            ),
        )
        for name, splits in {"trained_on_standard": standard, "trained_on_all": folds}.items()
    }
    entries = []
    for k in np.unique(placement):
        rows = np.flatnonzero(placement == k)
        part = simulated.take(rows)
        shift = {
            key: part.data.parameters[name][0] if name in part.data.parameters else None
            for key, name in SHIFTS.items()
        }
        scores = {n: None if m is None else part.accuracy(m[rows]) for n, m in margins.items()}
        entries.append({"placement": k, **shift, **scores})
    return entries if folds else []
