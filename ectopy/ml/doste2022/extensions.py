"""What the paper left open: pace mapping, regions, more hearts and misplaced electrodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ml.doste2022.cohort import RAW, Cohort, Results, in_parallel
from ectopy.ml.estimators import QrsClassifier, region_classifier
from ectopy.ml.qrs import aligned, complexes, lead_correlations
from ectopy.ml.scores import rank_scores, vote_means
from ectopy.ml.sets import is_focus, out_of_fold
from ectopy.origins import LVOT, REGION_SIDES

SAMPLES = 40  # of each lead in a template
REGION_CENTRES, LEAST_REGIONS = 300, 3
HEARTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
DRAWS = 2  # of the hearts, in each fold
SHIFTS = {key: f"electrodes_{key}" for key in ("left_mm", "up_mm", "tilt_mm")}


@dataclass(frozen=True, eq=False)
class Templates:
    """In-silico pace mapping (section 2.2): each site's mean QRS, aligned in time and width."""

    site: np.ndarray  # (S,)
    side: np.ndarray  # (S,)
    qrs: np.ndarray  # (S, 12, SAMPLES)

    @classmethod
    def fit(cls, data: Dataset) -> Self | None:
        """From the rows that have a named site; None unless both sides have some."""
        rows = np.flatnonzero((data.site != "") & ~is_focus(data))
        sites, first, index = np.unique(data.site[rows], return_index=True, return_inverse=True)
        if len(np.unique(data.side[rows[first]])) < 2:
            return None
        beats = aligned(complexes(data, rows), SAMPLES)
        means = [beats[index == k].mean(axis=0) for k in range(len(sites))]
        return cls(sites, data.side[rows[first]], np.array(means, np.float32))

    def correlations(self, qrs: np.ndarray) -> np.ndarray:
        """(N, S) the 12-lead correlation of complexes with each site."""
        return lead_correlations(aligned(qrs, SAMPLES)[:, None], self.qrs).mean(axis=-1)

    def margins(self, qrs: np.ndarray) -> np.ndarray:
        """(N,) the mean correlation with the LVOT's sites, less that with the RVOT's.

        It is positive where the paper's LV/RV ratio is above 1, and holds for negative means too.
        """
        correlations, left = self.correlations(qrs), self.side == LVOT
        return correlations[:, left].mean(axis=1) - correlations[:, ~left].mean(axis=1)


def pace_mapping(simulated: Cohort, outside: Sequence[Cohort]) -> Results | None:
    """The side by the LV/RV ratio, on held-out hearts and each outside set; None without sites."""
    whole, folds = Templates.fit(simulated.taught().data), simulated.folds()
    if whole is None:
        return None
    answers = [
        templates.margins(simulated.qrs[test])
        for train, test in folds
        if (templates := Templates.fit(simulated.taught(train).data))
    ]
    held_out = out_of_fold(folds, answers) if len(answers) == len(folds) > 0 else None
    return {
        "by_subject": simulated.scores(held_out),
        "tests": {test.name: test.scores(whole.margins(test.qrs)) for test in outside},
        "best_correlation": {
            test.name: np.median(whole.correlations(test.qrs).max(axis=1)) for test in outside
        },
    }


def region_ranking(simulated: Cohort, outside: Sequence[Cohort]) -> Results | None:
    """Top-1 and top-2 accuracy of the regions; None if the set holds too few."""
    held = set(simulated.data.region.tolist()) - {""}
    names = [*(name for name in REGION_SIDES if name in held), *sorted(held - set(REGION_SIDES))]
    folds = simulated.folds()

    def fit(rows: np.ndarray | None) -> QrsClassifier | None:
        train = simulated.taught(rows)
        train = train.take(np.flatnonzero(train.data.region != ""))
        if len(set(train.data.region)) < LEAST_REGIONS:
            return None
        classifier = region_classifier(min(REGION_CENTRES, len(train)), train.seed)
        return classifier.fit(train.qrs, train.data.region, train.weight)

    whole, *by_fold = in_parallel(fit, [None, *(train for train, _ in folds)])
    if whole is None:
        return None
    answers = [
        _probabilities(classifier, simulated.qrs[test], names)
        for classifier, (_, test) in zip(by_fold, folds, strict=True)
        if classifier
    ]
    held_out = out_of_fold(folds, answers) if len(answers) == len(folds) > 0 else None
    return {
        "names": names,
        "by_subject": None if held_out is None else _top_scores(simulated, held_out, names),
        "tests": {
            test.name: _top_scores(test, _probabilities(whole, test.qrs, names), names)
            for test in outside
        },
    }


def _probabilities(classifier: QrsClassifier, qrs: np.ndarray, names: list[str]) -> np.ndarray:
    return classifier.predict_proba(qrs) @ (classifier.classes_[:, None] == np.array(names))


def _top_scores(cohort: Cohort, probabilities: np.ndarray, names: list[str]) -> Results | None:
    region = cohort.data.region[cohort.first]
    known = np.isin(region, names)
    means = np.column_stack([vote_means(cohort.vote, column) for column in probabilities.T])[known]
    if not (ranks := rank_scores(region[known], np.array(names), means)):
        return None
    return {
        "votes": ranks.votes,
        "left_out": (~known).sum(),
        "top_1": ranks.top_1,
        "top_2": ranks.top_2,
        "commonest_region": ranks.commonest,
        "confusion": [
            np.bincount(means[region[known] == name].argmax(axis=1), minlength=len(names))
            for name in names
        ],
    }


def _margins(train: Cohort, tests: Sequence[Cohort]) -> list[np.ndarray]:
    return train.svm_margins(train.tables[RAW], [test.tables[RAW] for test in tests])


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
    one_sided = any(len(set(simulated.lvot[rows])) < 2 for rows, _ in standard)
    if not folds or one_sided or len(set(placement)) < 2:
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
        scores = {n: part.accuracy(m[rows]) for n, m in margins.items()}
        entries.append({"placement": k, **shift, **scores})
    return entries
