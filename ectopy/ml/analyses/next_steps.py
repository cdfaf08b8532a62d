"""What to simulate next: what more hearts bring, and what misplaced electrodes cost."""

from collections.abc import Sequence

import numpy as np

from ectopy.ml.analyses.cohort import RAW, Cohort, Results, in_parallel, out_of_fold, svm_margins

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
