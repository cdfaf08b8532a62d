"""What `evaluate`, `compare` and `study` do: score classifiers, and write the results."""

import json
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ectopy.files import PathLike, atomic_output, check_output, staged_folder
from ectopy.ml.baselines.compare import DEFAULT_FOLDS, compare_methods
from ectopy.ml.doste2022.suite import analyse
from ectopy.ml.evaluation import Evaluation, answer_votes, evaluation_of
from ectopy.ml.model import Model, as_model
from ectopy.ml.sets import Source
from ectopy.report.comparison import (
    COMPARISON_FILES,
    EVALUATION_FILES,
    comparison_page,
    write_answers,
    write_comparison,
    write_evaluation,
)
from ectopy.report.page import REPORT, write_page
from ectopy.report.study import analyses_page
from ectopy.scalars import plain_scalars

RESULTS = "results.json"


def evaluate(
    model: Model | PathLike | None,
    data: Source,
    *,
    output: PathLike | None = None,
    answers: PathLike | None = None,
    force: bool = False,
) -> Evaluation:
    """Score what `predict` says of a data set's labelled beats.

    A patient has one vote, however many beats they have. Rows of the side `other` count in
    `outflow` and in the rankings.

    Args:
        model: A model or its file; None or "shipped" for ectopy's own.
        data: A data set or its file.
        output: A folder for the tables as CSV, and the figures as PNG and SVG.
        answers: A CSV file to write, with a line for each vote. It holds the subjects' IDs.
        force: Whether to replace files that are there.
    """
    if answers is not None:
        check_output(
            answers, force, [one for one in (model, data) if isinstance(one, str | os.PathLike)]
        )
    if output is not None:
        _check_folder(output, EVALUATION_FILES, force)
    name = model.method if isinstance(model, Model) else Path(model or "shipped").stem
    model = as_model(model)
    given = answer_votes(model, data)
    scores = evaluation_of(model, given)
    with ExitStack() as outputs:
        if answers is not None:
            write_answers(outputs.enter_context(atomic_output(answers, force)), given)
        if output is not None:
            write_evaluation(
                outputs.enter_context(staged_folder(output, force)), name, given, scores
            )
    return scores


@plain_scalars
def compare(
    data: Source | Sequence[Source],
    output: PathLike,
    methods: Sequence[str | Path] | None = None,
    *,
    folds: int = DEFAULT_FOLDS,
    seed: int = 0,
    effects: bool = True,
    ids: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Score methods, stored models and the clinical rules on the same votes.

    Args:
        data: A data set or its file, or a list of them: simulated, of patients, or both.
        output: The folder for report.html, results.json, and the tables and figures.
        methods: Each is `NAME`, `NAME:OPTION=VALUE,...`, a model's file or "shipped". By default,
            every method that can run.
        folds: Of the cross-validation by subject.
        seed: Of all that is random.
        effects: Whether simulated training beats get a recorder's effects.
        ids: Whether the outputs name the subjects. By default they are only numbered.
        force: Whether to replace files that are there.

    Returns:
        What results.json holds.
    """
    _check_folder(output, [REPORT, RESULTS, *COMPARISON_FILES], force)
    results = compare_methods(data, methods, folds=folds, seed=seed, effects=effects, ids=ids)
    with staged_folder(output, force) as stage:
        _write_results(stage, results, comparison_page(results))
        write_comparison(stage, results)
    return results


@plain_scalars
def study(
    simulated: Source,
    output: PathLike,
    clinical: Source | Sequence[Source] = (),
    *,
    seed: int = 0,
    shuffle_labels: bool = False,
    effects: bool = True,
    force: bool = False,
) -> dict[str, Any]:
    """Repeat every analysis of Doste et al. 2022.

    Args:
        simulated: The data set to train on, or its file.
        output: The folder for report.html and results.json.
        clinical: The outside sets to test on: patients, or other simulations.
        seed: Of all that is random.
        shuffle_labels: A control, under which every score should fall to chance.
        effects: Whether simulated training beats get a recorder's effects. The paper's had none.
        force: Whether to replace files that are there.

    Returns:
        What results.json holds.
    """
    _check_folder(output, [REPORT, RESULTS], force)
    results = analyse(simulated, clinical, seed, shuffle_labels, effects)
    with staged_folder(output, force) as stage:
        _write_results(stage, results, analyses_page(results))
    return results


def _check_folder(folder: PathLike, names: Sequence[str], force: bool) -> None:
    for name in names:
        check_output(Path(folder, name), force)


def _write_results(folder: Path, results: dict[str, Any], page: str) -> None:
    (folder / RESULTS).write_text(json.dumps(results, allow_nan=False) + "\n", encoding="utf-8")
    write_page(folder / REPORT, page)
