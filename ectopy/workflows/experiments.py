"""What `ectopy study` and `ectopy compare` do: run the experiments, then write their report."""

from collections.abc import Sequence
from typing import Any

from ectopy.files import PathLike
from ectopy.ml.baselines.compare import DEFAULT_FOLDS, Json, compare_methods
from ectopy.ml.doste2022.suite import analyse
from ectopy.ml.sets import Source
from ectopy.report.comparison import comparison_page
from ectopy.report.page import check_results, write_results
from ectopy.report.study import analyses_page
from ectopy.scalars import plain_scalars


@plain_scalars
def study(
    simulated: Source,
    output: PathLike,
    clinical: Source | Sequence[Source] = (),
    *,
    seed: int = 0,
    shuffle_labels: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Run Doste's analyses, write report.html and results.json into `output`; return the results.

    `clinical` holds the outside sets: patients, or other simulations. `shuffle_labels` is a
    control, under which every score should fall to chance.
    """
    check_results(output, force)
    results = analyse(simulated, clinical, seed, shuffle_labels)
    write_results(output, results, analyses_page(results), force)
    return results


@plain_scalars
def compare(
    data: Source | Sequence[Source],
    output: PathLike,
    methods: Sequence[str] | None = None,
    *,
    folds: int = DEFAULT_FOLDS,
    seed: int = 0,
    effects: bool = True,
    force: bool = False,
) -> Json:
    """Compare methods and clinical rules on the same splits; write a report and results.json.

    A method is `NAME` or `NAME:OPTION=VALUE,...`. Without `methods`, all that can run do.
    Returns what results.json holds.
    """
    check_results(output, force)
    results = compare_methods(data, methods, folds=folds, seed=seed, effects=effects)
    write_results(output, results, comparison_page(results), force)
    return results
