"""Data sets as users give them: which rows are learnt from, their weights and folds."""

import json
import logging
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, count
from pathlib import Path
from typing import Any

import numpy as np

from ectopy.datasets.file import CLINICAL, SIMULATED, Dataset, read_columns, read_dataset
from ectopy.datasets.provenance import other_simulator, simulator_version
from ectopy.ecg.beats.group import spread
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.ml.scores import first_rows, vote_index
from ectopy.origins import FOCUS_NAME, LVOT, OTHER, RVOT

log = logging.getLogger(__name__)

Source = Dataset | PathLike
Fold = tuple[np.ndarray, np.ndarray]  # the rows to train on, and those to test on

WHOLE_HEART = (LVOT, RVOT, OTHER)
READ_AFTER_MS = 560  # no method reads further than this after a QRS
BEATS_TO_LEARN_FROM = 50  # of a patient; more add little, and a Holter recording has thousands


def is_labelled(data: Dataset, sides: Sequence[str] = (LVOT, RVOT)) -> np.ndarray:
    """(N,) whether a row's side is one of `sides`.

    A patient's label belongs to their most frequent ectopic shape, the one that `predict` answers
    from, so the rows of their other shapes are left out.
    """
    return np.isin(data.side, sides) & ~(data.parameters.get("shape", np.zeros(1)) > 0)


def labelled(data: Dataset, sides: Sequence[str] = (LVOT, RVOT)) -> Dataset:
    """The rows that are labelled."""
    known = is_labelled(data, sides)
    return data if known.all() else data.take(known)


def is_focus(data: Dataset) -> np.ndarray:
    """(N,) whether a row's site is one of those of `generate --foci`, and so of one heart only."""
    return np.isin(data.site, list(filter(FOCUS_NAME.fullmatch, np.unique(data.site))))


def is_simulated(data: Dataset) -> np.ndarray:
    """(N,) whether each row is simulated. A pooled set may hold both kinds."""
    return data.parameters.get("simulated", np.full(len(data), data.kind == SIMULATED)) > 0


def check_one_simulator(datasets: Iterable[Dataset]) -> None:
    """Refuse to learn from the beats of different simulators together."""
    versions = {simulator_version(data.config) for data in datasets} - {None}
    if len(versions) > 1:
        raise InputError(
            "the data sets were made by different versions of the simulator, whose beats must not"
            " be mixed; generate the older one again (`ectopy info` names each one's version)"
        )


def check_both_sides(*datasets: Dataset) -> None:
    """Refuse a training set that lacks a side."""
    lacking = [side for side in (LVOT, RVOT) if all(side not in d.side for d in datasets)]
    if lacking:
        raise InputError(
            f"no beat is labelled {' or '.join(lacking)}, and training needs both sides;"
            " `generate` labels its beats, and `import` takes --labels"
        )


def pooled(datasets: Sequence[Dataset]) -> Dataset:
    """Several data sets as one, which is clinical if any of them is.

    A parameter is NaN in the rows of a set that lacks it.
    Patients' long rows are cut where no method reads on, lest every simulated row be padded so far.
    """
    if len(datasets) == 1:
        return datasets[0]
    check_one_simulator(datasets)
    samples = min(max(data.ecg.shape[2] for data in datasets), max(map(_samples_read, datasets)))
    with_sinus = any(data.sinus is not None for data in datasets)
    parts = [_columns(data, samples, with_sinus) for data in datasets]
    columns: dict[str, Any] = {k: np.concatenate([part[k] for part in parts]) for k in parts[0]}
    parameters = {
        name: np.concatenate([d.parameters.get(name, np.full(len(d), np.nan)) for d in datasets])
        for name in dict.fromkeys(name for data in datasets for name in data.parameters)
    }
    return Dataset(
        **columns,
        parameters=parameters | {"simulated": np.concatenate(list(map(is_simulated, datasets)))},
        config=json.dumps({"pooled": [data.config for data in datasets]}),
        kind=CLINICAL if any(data.kind == CLINICAL for data in datasets) else SIMULATED,
        missing=[entry for data in datasets for entry in data.missing],
    )


def _samples_read(data: Dataset) -> int:
    bounds = data.qrs if data.sinus_qrs is None else np.r_[data.qrs, data.sinus_qrs]
    return int(bounds.max(initial=0)) + READ_AFTER_MS


def _columns(data: Dataset, samples: int, with_sinus: bool) -> dict[str, np.ndarray]:
    columns = {name: values for name, values in data.columns().items() if "/" not in name}
    if with_sinus and data.sinus is None:
        columns |= {"sinus": np.zeros_like(data.ecg), "sinus_qrs": np.full_like(data.qrs, -1)}
    columns.setdefault("calibrated", np.ones(len(data), bool))
    columns["length"] = np.minimum(data.length, samples)
    time = np.arange(samples)
    return {k: v.take(time, axis=2, mode="clip") if v.ndim == 3 else v for k, v in columns.items()}


def shared_subjects(datasets: Mapping[str, Dataset]) -> Iterator[tuple[str, str, int]]:
    """Each two of the named sets that have subjects of the same name, and how many."""
    subjects = {name: set(data.subject.tolist()) for name, data in datasets.items()}
    for first, second in combinations(subjects, 2):
        if common := subjects[first] & subjects[second]:
            yield first, second, len(common)


def thinned(data: Dataset, most: int, seed: int = 0, beats_a_vote: int = 5) -> np.ndarray:
    """The sorted indices of at most `most` rows, drawn so that every vote has its turn."""
    order, turn = in_turns(vote_index(data), np.random.default_rng(seed))
    return np.sort(order[turn < beats_a_vote][:most])


def in_turns(group: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The indices of `group` (N,) at random, one of each group a round; and each one's round."""
    draw = rng.random(len(group))
    by_group = np.lexsort((draw, group))
    turn = np.empty(len(group), int)
    turn[by_group] = np.arange(len(group)) - np.searchsorted(group[by_group], group[by_group])
    order = np.lexsort((draw, turn))
    return order, turn[order]


def vote_weights(vote: np.ndarray) -> np.ndarray:
    """(N,) weights under which each vote counts once, however many beats it has."""
    return 1 / np.bincount(vote)[vote]


def balanced(label: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`weight`, scaled so that each label has the same total, and the sum is unchanged."""
    code = np.unique(label, return_inverse=True)[1]
    totals = np.bincount(code, weight)
    return weight * (totals.mean() / totals)[code]


def labels_of(source: Source) -> Dataset:
    """A data set, or all of its file but the signals, for which one flat sample stands."""
    if isinstance(source, Dataset):
        return source
    columns: dict[str, Any] = read_columns(source)
    parameters = {name.partition("/")[2]: columns.pop(name) for name in [*columns] if "/" in name}
    rows = len(columns["side"])
    flat = {"ecg": np.zeros((rows, 12, 1)), "length": np.ones(rows), "sinus_qrs": None}
    columns.update(flat, qrs=np.tile([0, 1], (rows, 1)))
    return replace(read_dataset(source, slice(0), sinus=False), **columns, parameters=parameters)


def rows_of(source: Source, rows: np.ndarray, whole_beats: bool = True) -> Dataset:
    """The rising `rows` of a data set or its file: what any method reads of them, or their QRS."""
    if isinstance(source, Dataset):
        return source if len(rows) == len(source) else source.take(rows)
    after_qrs_ms = READ_AFTER_MS if whole_beats else 1
    return read_dataset(source, rows, after_qrs_ms=after_qrs_ms, sinus=whole_beats)


def rows_by_vote(
    source: Source, sides: Sequence[str], beats_a_vote: int = sys.maxsize
) -> list[np.ndarray]:
    """An even sample of the rows of each vote that has one of `sides`, in the order of the set.

    It warns of what the set lacks.
    """
    data, where = labels_of(source), "the data set" if isinstance(source, Dataset) else source
    known = np.flatnonzero(is_labelled(data, sides))
    if not len(known):
        raise InputError(f"{where}: no beat is labelled LVOT or RVOT; `import` takes --labels")
    if data.missing and data.kind == SIMULATED:
        log.warning("%s: is incomplete; %d beats failed", where, len(data.missing))
    if other := other_simulator(data.config):
        log.warning("%s: was made by %s", where, other)
    if left_out := len(set(data.subject) - set(data.subject[known])):
        who = "1 subject is" if left_out == 1 else f"{left_out} subjects are"
        log.warning("%s: %s left out, being neither LVOT nor RVOT", where, who)
    vote = np.unique(vote_index(data)[known], return_inverse=True)[1]
    each = np.split(known[np.argsort(vote, kind="stable")], np.bincount(vote).cumsum()[:-1])
    in_order = (each[k] for k in np.argsort(first_rows(vote)))
    return [spread(rows, beats_a_vote) if len(rows) > beats_a_vote else rows for rows in in_order]


def scorable(source: Source, sides: Sequence[str] = (LVOT, RVOT)) -> Dataset:
    """The rows of a data set or its file that have one of `sides`. No others are read."""
    rows = np.concatenate(rows_by_vote(source, sides, BEATS_TO_LEARN_FROM))
    return rows_of(source, np.sort(rows))


def listed(data: Source | Sequence[Source]) -> list[Source]:
    """One data set or several, as a list."""
    return [data] if isinstance(data, Dataset | str | os.PathLike) else list(data)


def named_sets(data: Source | Sequence[Source], taken: Collection[str] = ()) -> dict[str, Source]:
    """Each set under its file's name, made unique and none of `taken`."""
    named: dict[str, Source] = {}
    for source in listed(data):
        stem = source.kind if isinstance(source, Dataset) else Path(source).stem
        name = stem = os.fsencode(stem).decode(errors="replace")
        numbers = count(2)
        while name in named or name in taken:
            name = f"{stem} ({next(numbers)})"
        named[name] = source
    return named


def subject_folds(
    subject: np.ndarray, label: np.ndarray, folds: int = 5, seed: int = 0
) -> list[Fold]:
    """Folds that keep each subject whole, and spread the subjects of each label evenly.

    There are fewer than `folds` with fewer subjects. The list is empty when some fold's
    training rows would hold one label only, as with one subject.
    """
    if folds < 2:
        raise InputError(f"folds is {folds}; give 2 or more")
    names, first, index = np.unique(subject, return_index=True, return_inverse=True)
    code = np.unique(label, return_inverse=True)[1]
    mixed = np.bincount(index, code != code[first][index]) > 0
    stratum = np.where(mixed, -1, code[first])
    order = np.lexsort((np.random.default_rng(seed).random(len(names)), stratum))
    fold = (np.argsort(order) % min(folds, len(names)))[index]
    pairs = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]
    return pairs if all(len(np.unique(code[train])) > 1 for train, _ in pairs) else []


def row_folds(label: np.ndarray, folds: int = 5, seed: int = 0) -> list[Fold]:
    """Stratified folds that ignore subjects. They leak, and serve to compare with papers."""
    return subject_folds(np.arange(len(label)), label, folds, seed)


def out_of_fold(folds: Sequence[Fold], answers: Iterable[np.ndarray]) -> np.ndarray:
    """Each fold's answers for its test rows, put back in the rows' order."""
    return np.concatenate(list(answers))[np.argsort(np.concatenate([test for _, test in folds]))]
