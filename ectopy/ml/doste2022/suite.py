"""Runs every analysis, and gathers the results as plain JSON beside the paper's own figures."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ectopy import __version__
from ectopy.datasets.file import CLINICAL, Dataset
from ectopy.errors import InputError
from ectopy.ml.doste2022 import extensions, importance, scenarios
from ectopy.ml.doste2022.cohort import (
    BY_ROW,
    BY_SUBJECT,
    HELD_OUT,
    Cohort,
    Results,
)
from ectopy.ml.features import feature_names
from ectopy.ml.methods import Training
from ectopy.ml.sets import (
    Source,
    check_both_sides,
    check_one_simulator,
    labels_of,
    listed,
    named_sets,
    rows_by_vote,
    rows_of,
    shared_subjects,
    thinned,
)
from ectopy.origins import LVOT, RVOT

log = logging.getLogger(__name__)

FORMAT, FORMAT_VERSION = "ectopy-study", 1
MOST_ROWS = 3000  # of each set; DS-2496 stays whole
BEATS_A_PATIENT = 5

# Table 2: scenario, training set, variant, then cross-validation, DS-334 and DS-31.
_TABLE_2 = (
    (1, "DS-2496", "raw", 0.96, 0.86, 0.71),
    (1, "DS-7488", "raw_augmented", 0.98, 0.86, 0.71),
    (1, "DS-2496", "features", 0.97, 0.85, 0.84),
    (1, "DS-7488", "features_augmented", 0.98, 0.86, 0.84),
    (1, "DS-2496", "ten_best", 0.82, 0.88, 0.77),
    (1, "DS-7488", "ten_best_augmented", 0.87, 0.86, 0.77),
    (2, "DS-334", "raw", 0.88, None, 0.57),
    (2, "DS-334", "features", 0.92, None, 0.76),
    (2, "DS-31", "raw", 0.62, 0.84, None),
    (2, "DS-31", "features", 0.60, 0.74, None),
    (3, "DS-2496 + DS-334", "raw", 0.90, None, 0.71),
    (3, "DS-2496 + DS-334", "features", 0.96, None, 0.81),
    (3, "DS-2496 + DS-31", "raw", 0.95, 0.86, None),
    (3, "DS-2496 + DS-31", "features", 0.97, 0.85, None),
)
_COLUMNS = ("scenario", "training", "variant", "cross_validation", "ds334", "ds31")

PAPER = {
    "table_2": [dict(zip(_COLUMNS, row, strict=True)) for row in _TABLE_2],
    "best_leads": ["V2", "V3"],  # section 3.2
    "v2_samples": [7, 2, 6, 1, 8, 3, 5, 10, 4, 9],  # Figure 7A
    "ten_best": [  # Figure 8, under our names
        "V1 and V3: signed maximum of the difference",
        "V2: polarity",
        "V2: area",
        "V3: absolute maximum",
        "V2: signed maximum",
        "V3: maximum",
        "V3: signed maximum",
        "V2: log R/S ratio",
        "V2 and V3: area of the difference",
        "V4: maximum",
    ],
}


def analyse(
    simulated: Source,
    outside: Source | Sequence[Source] = (),
    seed: int = 0,
    shuffle_labels: bool = False,
    effects: bool = True,
) -> Results:
    """The content of results.json (docs/study.md)."""
    seed = Training(seed).seed
    cohorts: list[Cohort] = []
    sets = []
    for name, source in named_sets([simulated, *listed(outside)], taken=[HELD_OUT]).items():
        data, rows = _sample(source, seed)
        if not cohorts:
            _check_training_set(name, data)
        check_one_simulator([data, *(cohort.data for cohort in cohorts)])
        noisy = effects and data.kind != CLINICAL
        cohorts.append(Cohort.of(name, data, seed, shuffle_labels, noisy))
        sets.append(_described(cohorts[-1], rows))
    sim, *others = cohorts
    notes = _notes(sim, others, sets)
    for note in notes:
        log.warning("%s", note)

    found = _run(sim, others)
    first_scenario = [row for row in found["table_2"] if row["scenario"] == 1]
    return _plain(
        {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "ectopy_version": __version__,
            "seed": seed,
            "shuffled_labels": shuffle_labels,
            "effects": effects,
            "simulated_set": sets[0],
            "outside_sets": sets[1:],
            "notes": notes,
            "features": len(feature_names()),
            "cross_validation": {
                row["variant"]: {
                    split: row[split] and row[split]["balanced_accuracy"]
                    for split in (BY_ROW, BY_SUBJECT)
                }
                for row in first_scenario
            },
            "paper": PAPER,
            "lead_summary": importance.lead_summary(found["lead_subsets"]),
            **found,
        }
    )


def _sample(source: Source, seed: int) -> tuple[Dataset, int]:
    """The rows that the analyses use, and the number of those that are labelled."""
    known = np.sort(np.concatenate(rows_by_vote(source, (LVOT, RVOT))))
    rows = known[thinned(labels_of(source).take(known), MOST_ROWS, seed, BEATS_A_PATIENT)]
    return rows_of(source, rows), len(known)


def _run(sim: Cohort, outside: Sequence[Cohort]) -> Results:
    steps: dict[str, tuple[str, Callable[[], Any]]] = {
        "variance": ("principal components", lambda: importance.explained_variance(sim)),
        "shared_space": ("the sets in one space", lambda: importance.shared_space(sim, outside)),
        "v2_samples": ("ranking V2's samples", lambda: importance.v2_ranking(sim)),
        "feature_ranking": ("ranking the features", lambda: importance.feature_ranking(sim)),
        "feature_counts": ("how many features", lambda: importance.feature_counts(sim, outside)),
        "pace_mapping": ("pace mapping", lambda: extensions.pace_mapping(sim, outside)),
        "regions": ("regions", lambda: extensions.region_ranking(sim, outside)),
        "hearts": ("how many hearts", lambda: extensions.learning_curve(sim, outside)),
        "displacement": ("electrode displacement", lambda: extensions.displacement(sim)),
        "table_2": ("the three scenarios (long)", lambda: scenarios.table_2(sim, outside)),
        "lead_subsets": (
            "4,095 lead subsets (long)",
            lambda: importance.lead_subsets(sim, outside),
        ),
    }
    found = {}
    with threadpool_limits(1):  # the analyses bring their own threads
        for number, (key, (title, work)) in enumerate(steps.items(), 1):
            log.info("%d/%d %s", number, len(steps), title)
            found[key] = work()
    return found


def _check_training_set(name: str, data: Dataset) -> None:
    if data.kind == CLINICAL:
        raise InputError(
            f"{name}: holds patients' beats; the analyses start from a simulated set,"
            " and take patients with --clinical"
        )
    check_both_sides(data)


def _described(cohort: Cohort, rows: int) -> Results:
    return {
        "name": cohort.name,
        "kind": cohort.data.kind,
        "rows": rows,
        "rows_used": len(cohort),
        "subjects": len(set(cohort.data.subject)),
        "votes": cohort.vote.max() + 1,
        "lvot_votes": len(set(cohort.vote[cohort.lvot])),
    }


def _notes(sim: Cohort, outside: Sequence[Cohort], sets: Sequence[Results]) -> list[str]:
    """What is missing from these analyses, and what limits them."""
    notes = []
    if sim.shuffled:
        notes.append(
            "The training labels were shuffled as a control. Scores should scatter around chance,"
            " widely so for a single fit, since a random boundary may part the sides by luck."
        )
    if not outside:
        notes.append(
            "No outside set was given, so scenario 1's tests, scenarios 2 and 3 and the comparison"
            " of features are missing. Make one with `ectopy import`, and give it with --clinical."
        )
    elif all(cohort.data.kind != CLINICAL for cohort in outside):
        notes.append("Every outside set is simulated, so no score here is a score on patients.")
    if len(outside) == 1:
        notes.append("With one outside set, scenarios 2 and 3 have no other set to be tested on.")
    if not sim.folds():
        notes.append("Too few hearts to hold any out, so every figure by subject is missing.")
    for cohort in outside:
        if not cohort.has_both_sides:
            notes.append(f"{cohort.name} holds one side only, so it has no balanced accuracy.")
    notes += [
        f"{first} and {second} share {count} subjects' names. If they are the same subjects,"
        " scores from training on one and testing on the other are too good."
        for first, second, count in shared_subjects({c.name: c.data for c in (sim, *outside)})
    ]
    notes += [
        f"{entry['rows_used']:,} of the {entry['rows']:,} beats of {entry['name']} are used,"
        f" drawn at random: at most {BEATS_A_PATIENT} a patient and {MOST_ROWS:,} in all."
        for entry in sets
        if entry["rows_used"] < entry["rows"]
    ]
    return notes


def _plain(value: Any) -> Any:
    """`value` without NumPy's types, NaN or needless digits."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value
