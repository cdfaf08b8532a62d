"""How well a model does on a data set, beside the simplest clinical rule.

The patients of DS-334 (Zheng et al. 2020) whose data has guided ectopy, by their HospitalID.

The simulator was fitted with their beats in view, and the shipped model's two calibration numbers
to 68 of them, so a score on them is too good.
"""

import csv
import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ectopy.datasets.file import CLINICAL, Dataset
from ectopy.errors import InputError
from ectopy.files import PathLike, atomic_output, check_output, inert
from ectopy.ml.model import Model, as_model, fingerprints
from ectopy.ml.platt import Calibration, fitted_calibration
from ectopy.ml.prevalence import zone_of
from ectopy.ml.rules import BASELINE_RULE, apply_rules
from ectopy.ml.scores import (
    OutflowScores,
    RankScores,
    Scores,
    Votes,
    outflow_scores,
    rank_scores,
    score,
    vote_index,
    vote_means,
    votes,
)
from ectopy.ml.sets import WHOLE_HEART, Source, balanced, is_labelled, labelled, scorable
from ectopy.ml.verdicts import judge
from ectopy.origins import LVOT, RVOT

_IDS = """
707971 708534 740908 741310 743463 744169 744192 744657 760212 762585 763863 766688 767643 778240
778448 778725 779381 781708 781873 782266 786873 787045 789853 792062 808536 810553 812967 813395
827868 831663 832701 833884 833965 834075 837563 838811 839738 840221 841624 843936 846421 847596
848545 851385 852061 855066 855185 855203 855840 856319 858661 859568 860162 861583 861759 862892
864704 865441 865580 865891 866996 869487 869763 869956 871373 873791 875326 875993 880806 881401
885118 886784 887779 888019 888241 891363 893197 896260 898142 899822 901632 902131 902441 904933
905245 906279 906321 909086 911001 914333 914921 915065 916739 917348 919232 922658 923938 926419
928596 930882 931371 933908 935802 936021 937352 938165 939853 940412 941599 944739 949589 949989
950311 951465 953509 954933 954965 956618 958132 962438 962668 964638 966571 966796 969272 970087
970213 974495 976359 976401 978916 981890 982506 986604 988362 990964 991591 997591 998419 999741
1003838 1009731 1010096 1011746 1012874 1014397 1014570 1015313 1016888 1018517 1018576 1024809
1025769 1027733 1029683 1030919 1032830 1033211 1034625 1038743 1064886 1067472 1067551 1067684
1073489
"""
GUIDES = tuple(_IDS.split())


log = logging.getLogger(__name__)

FEW_SUBJECTS = 10  # of a side; with fewer, a percentile interval is too narrow
LEAST_P = 0.001  # of the true side, in the log loss


@dataclass(frozen=True)
class Evaluation(Scores):
    """A model's scores, with what they should be read beside."""

    log_loss: float | None  # the sides count equally, so guessing gives 0.69
    rule: Scores  # of V2S/V3R, on the votes for which it can be measured
    outflow: OutflowScores | None  # None from a model that learnt no other origin
    regions: RankScores | None  # None unless both the model and the data have regions
    zones: RankScores | None
    calibration: Calibration | None  # for `train`: what fits these patients best
    guided_subjects: int  # the patients of DS-334 whose data has guided ectopy
    unguided: "Evaluation | None"  # without those; None unless there are both kinds


def evaluate(
    model: Model | PathLike | None,
    data: Source,
    *,
    answers: PathLike | None = None,
    force: bool = False,
) -> Evaluation:
    """The scores of a model (None: the shipped one) on the rows labelled LVOT or RVOT.

    A patient has one vote, however many beats they have. `answers` names a CSV file to write,
    with a line for each vote. Rows of the side `other` count in `outflow` and the rankings.
    """
    if answers is not None:
        files = [given for given in (model, data) if not isinstance(given, Model | Dataset | None)]
        check_output(answers, force, files)
    model = as_model(model)
    whole = scorable(data, WHOLE_HEART if model.whole_heart else (LVOT, RVOT))
    outflow, scored = is_labelled(whole), labelled(whole)
    uncalibrated = model.classifier.p_lvot(whole)
    p_lvot = model.calibration(uncalibrated[outflow])
    _warn_of_limits(model, scored, p_lvot)
    if answers is not None:
        _write_answers(scored, p_lvot, answers, force)
    return _evaluation(model, whole, uncalibrated)


def _evaluation(model: Model, data: Dataset, uncalibrated: np.ndarray) -> Evaluation:
    p_lvot = model.calibration(uncalibrated)
    cast = votes(data, p_lvot)
    regions, zones = _rankings(model, data, p_lvot)
    guided = np.isin(data.subject, GUIDES) & (data.kind == CLINICAL)
    mixed = guided.any() and not guided.all()
    return Evaluation(
        **vars(score(cast)),
        log_loss=_log_loss(cast),
        rule=baseline_scores(data),
        outflow=outflow_scores(data, model.p_outflow(data)) if model.whole_heart else None,
        regions=regions,
        zones=zones,
        calibration=_calibration(votes(data, uncalibrated)) if data.kind == CLINICAL else None,
        guided_subjects=len(set(data.subject[guided])),
        unguided=_evaluation(model, data.take(~guided), uncalibrated[~guided]) if mixed else None,
    )


def baseline_scores(data: Dataset) -> Scores:
    """Those of the rule V2S/V3R, on the votes for which it can be measured."""
    index = vote_index(data)
    (rule,) = (one for one in apply_rules(data, index) if one.rule.name == BASELINE_RULE)
    return score(votes(data, rule.as_probability()[index]))


def _log_loss(cast: Votes) -> float | None:
    if cast.lvot.all() or not cast.lvot.any():
        return None
    p_true = np.where(cast.lvot, cast.p_lvot, 1 - cast.p_lvot).clip(LEAST_P)
    return float(np.average(-np.log(p_true), weights=balanced(cast.lvot, np.ones(len(p_true)))))


def _calibration(cast: Votes) -> Calibration | None:
    enough = min(cast.lvot.sum(), (~cast.lvot).sum()) >= FEW_SUBJECTS
    return fitted_calibration(cast.p_lvot, cast.lvot) if enough else None


def _rankings(
    model: Model, data: Dataset, p_lvot: np.ndarray
) -> tuple[RankScores | None, RankScores | None]:
    """The scores of the regions and of the zones, as `predict` ranks them."""
    if not model.patches.regions:
        return None, None
    shares = np.nan_to_num(judge(model, data, np.arange(len(data))).regions)
    names, zoned = np.array(model.patches.regions), np.vectorize(zone_of, otypes=[str])
    return (
        rank_scores(data, data.region, names, shares),
        rank_scores(data, zoned(data.region), zoned(names), shares),
    )


def _warn_of_limits(model: Model, data: Dataset, p_lvot: np.ndarray) -> None:
    names, answered = fingerprints(data.subject.tolist()), ~np.isnan(p_lvot)
    if seen := len(set(names) & set(model.provenance.subjects)):
        log.warning(
            "%d of the %d subjects have the name of one that the model was trained on;"
            " if they are the same, these scores are too good",
            seen,
            len(names),
        )
    if silent := len(names) - len(set(data.subject[answered])):
        log.warning("%d subjects are left out, since the model cannot answer for them", silent)
    left, right = (len(set(data.subject[answered & (data.side == s)])) for s in (LVOT, RVOT))
    if len(data) and min(left, right) < FEW_SUBJECTS:
        log.warning(
            "with so few subjects (%d LVOT, %d RVOT), the intervals are too narrow", left, right
        )


def _write_answers(data: Dataset, p_lvot: np.ndarray, path: PathLike, force: bool) -> None:
    index = vote_index(data)
    first = np.unique(index, return_index=True)[1]
    with (
        atomic_output(path, force) as temporary,
        temporary.open("w", encoding="utf-8-sig", newline="") as file,  # the mark is for Excel
    ):
        table = csv.writer(file)
        table.writerow(["subject", "region", "site", "placement", "side", "answer", "p_lvot"])
        for row, p in zip(first, vote_means(index, p_lvot), strict=True):
            names = [inert(column[row]) for column in (data.subject, data.region, data.site)]
            answer = ("", "") if np.isnan(p) else (LVOT if p >= 0.5 else RVOT, f"{p:.6f}")
            table.writerow([*names, data.placement[row], data.side[row], *answer])


def score_answers(data: Dataset, p_lvot: ArrayLike) -> Scores:
    """Score any classifier as `evaluate` does, from its probability (N,) for each row of `data`.

    NaN is no answer. Rows without a side, and a patient's rarer shapes, are left out.
    """
    p_lvot = np.asarray(p_lvot, float)
    if p_lvot.shape != (len(data),) or ((p_lvot < 0) | (p_lvot > 1)).any():
        raise InputError(f"p_lvot must hold a value from 0 to 1 for each of the {len(data)} rows")
    return score(votes(data, np.where(is_labelled(data), p_lvot, np.nan)))
