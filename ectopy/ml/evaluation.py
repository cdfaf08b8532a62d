"""How well what `predict` says holds on a data set, beside the simplest clinical rule."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ectopy.datasets.file import BATCH_ROWS, CLINICAL, Dataset
from ectopy.datasets.select import MOST_ROWS
from ectopy.errors import InputError
from ectopy.ml.fitting import fitted_calibration
from ectopy.ml.methods import in_words
from ectopy.ml.model import Calibration, Model, fingerprints, log_odds_of
from ectopy.ml.prevalence import zone_of
from ectopy.ml.rules import BASELINE_RULE, apply_rules
from ectopy.ml.scores import (
    NO_SIDE,
    OutflowScores,
    RankScores,
    Scores,
    Votes,
    first_rows,
    log_loss,
    outflow_scores,
    rank_scores,
    score,
    vote_index,
    votes,
)
from ectopy.ml.sets import WHOLE_HEART, Source, is_labelled, rows_by_vote, rows_of
from ectopy.ml.verdicts import judge
from ectopy.origins import LVOT, RVOT

log = logging.getLogger(__name__)

FEW_SUBJECTS = 10  # of a side; with fewer, a percentile interval is too narrow

# The patients of DS-334 (Zheng et al. 2020) whose data has guided ectopy, by their HospitalID. The
# simulator was fitted with their beats in view, so a score on them is too good.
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


@dataclass(frozen=True, eq=False)
class Answers:
    """The labels of V votes, and what `predict` says of each. Every field has one entry a vote."""

    subject: np.ndarray
    region: np.ndarray
    site: np.ndarray
    placement: np.ndarray
    side: np.ndarray
    clinical: np.ndarray  # whether it is a patient's
    answer: np.ndarray  # LVOT, RVOT, other or NO_SIDE
    p_lvot: np.ndarray  # NaN for a refusal
    p_outflow: np.ndarray  # NaN for a refusal, and from a model that learnt no other origin
    refusal: np.ndarray  # the code of the finding that stopped the answer, or empty
    p_regions: np.ndarray  # (V, R) for the model's regions
    rule: np.ndarray  # V2S/V3R as `RuleResult.as_probability` gives it

    @classmethod
    def of(cls, model: Model, data: Dataset) -> Self:
        """For the votes of `data`, in the order of `vote_index`."""
        index = vote_index(data)
        first, verdicts = first_rows(index), judge(model, data, index)
        labels = (data.subject, data.region, data.site, data.placement, data.side)
        return cls(
            *(column[first] for column in labels),  # type: ignore[misc]
            clinical=np.full(len(first), data.kind == CLINICAL),
            answer=np.where(verdicts.side == "", NO_SIDE, verdicts.side),
            p_lvot=verdicts.p_lvot,
            p_outflow=verdicts.p_outflow,
            refusal=np.array([finding.code if finding else "" for finding in verdicts.refusals]),
            p_regions=verdicts.regions,
            rule=_baseline(data, index),
        )

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([vars(p)[f.name] for p in parts]) for f in fields(cls)))

    def take(self, chosen: np.ndarray) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    @property
    def votes(self) -> Votes:
        """The outflow votes. One that is refused or called `other` is a miss."""
        return Votes.of(self.subject, self.side, self.p_lvot, self.answer)

    @property
    def rule_votes(self) -> Votes:
        """The outflow votes for which the rule can be measured."""
        return Votes.of(self.subject, self.side, self.rule)


@dataclass(frozen=True)
class Evaluation(Scores):
    """A model's scores, with what they should be read beside.

    A vote that `predict` refuses, or calls `other`, is a miss for its true side.

    Attributes:
        log_loss: With the sides counting equally, so that guessing gives 0.69.
        refused: The number of votes without an answer.
        refusals: That number for each finding's code.
        given_outflow: The scores of `p_lvot` alone, on the votes that have one.
        rule: The scores of V2S/V3R, on the votes for which it can be measured.
        outflow: None from a model that learnt no other origin.
        regions: None unless both the model and the data have regions.
        zones: The same for zones.
        calibration: For `train`: the slope and offset that fit these patients best.
        guided_subjects: How many are among the patients of DS-334 whose data has guided ectopy.
        unguided: The scores without those; None unless there are both kinds.
    """

    log_loss: float | None
    refused: int
    refusals: dict[str, int]
    given_outflow: Scores
    rule: Scores
    outflow: OutflowScores | None
    regions: RankScores | None
    zones: RankScores | None
    calibration: Calibration | None
    guided_subjects: int
    unguided: "Evaluation | None"


def answer_votes(model: Model, data: Source) -> Answers:
    """The model's answers for the labelled votes. A file is read in parts, so it may be large."""
    sides = WHOLE_HEART if model.whole_heart else (LVOT, RVOT)
    reads = getattr(model.classifier, "reads", None)  # only those methods see more than the QRS
    parts, read = [], set[str]()
    for rows in _batches(rows_by_vote(data, sides, MOST_ROWS)):
        batch = rows_of(data, rows, whole_beats=bool(reads))
        parts.append(Answers.of(model, batch))
        read |= reads(batch) if reads else set()
    if read:
        log.info("%s read %s", model.method, in_words(read))
    answers = Answers.joined(parts)
    for limit in limits(model, answers):
        log.warning("%s", limit)
    outflow = (set(answers.subject[answers.side == side]) for side in (LVOT, RVOT))
    if min(counts := tuple(map(len, outflow))) < FEW_SUBJECTS and any(counts):
        log.warning(
            "with so few subjects (%d LVOT, %d RVOT), the intervals are too narrow", *counts
        )
    return answers


def _batches(rows_of_votes: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The rising rows of whole votes, about BATCH_ROWS at a time."""
    batch = np.cumsum([len(rows) for rows in rows_of_votes]) // BATCH_ROWS
    for members in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1):
        yield np.sort(np.concatenate([rows_of_votes[k] for k in members]))


def limits(model: Model, answers: Answers) -> Iterator[str]:
    """Why the model's scores on these votes may be too good."""
    names, origin = set(answers.subject.tolist()), model.provenance
    if seen := len(set(fingerprints(names)) & set(origin.subjects)):
        yield (
            f"{seen} of the {len(names)} subjects have the name of one that the model was trained"
            " on; if they are the same, its scores are too good"
        )
    if answers.clinical.any() and any(source["kind"] == CLINICAL for source in origin.sources):
        yield (
            "the model learnt from patients, and keeps none of their IDs; if these are among them,"
            " its scores are too good"
        )


def evaluation_of(model: Model, answers: Answers) -> Evaluation:
    """Every score of the answers that `model` gave."""
    cast, answered = answers.votes, Votes.of(answers.subject, answers.side, answers.p_lvot)
    refusals = Counter(filter(None, answers.refusal.tolist()))
    names, zoned = np.array(model.patches.regions, str), np.vectorize(zone_of, otypes=[str])
    guided = np.isin(answers.subject, GUIDES) & answers.clinical
    mixed = guided.any() and not guided.all()
    return Evaluation(
        **vars(score(cast)),
        log_loss=log_loss(cast),
        refused=refusals.total(),
        refusals=dict(refusals),
        given_outflow=score(answered),
        rule=score(answers.rule_votes),
        outflow=outflow_scores(answers.side, answers.answer) if model.whole_heart else None,
        regions=rank_scores(answers.region, names, answers.p_regions),
        zones=rank_scores(zoned(answers.region), zoned(names), answers.p_regions),
        calibration=_calibration(model.calibration, answered) if answers.clinical.all() else None,
        guided_subjects=len(set(answers.subject[guided])),
        unguided=evaluation_of(model, answers.take(~guided)) if mixed else None,
    )


def _calibration(own: Calibration, cast: Votes) -> Calibration | None:
    """The one that should stand in place of the model's `own`."""
    if min(cast.lvot.sum(), (~cast.lvot).sum()) < FEW_SUBJECTS:
        return None
    return fitted_calibration(expit((log_odds_of(cast.p_lvot) - own.offset) / own.slope), cast.lvot)


def _baseline(data: Dataset, index: np.ndarray) -> np.ndarray:
    (result,) = (one for one in apply_rules(data, index) if one.rule.name == BASELINE_RULE)
    return result.as_probability()


def baseline_scores(data: Dataset) -> Scores:
    """Those of the rule V2S/V3R, on the votes for which it can be measured."""
    index = vote_index(data)
    return score(votes(data, _baseline(data, index)[index]))


def score_answers(data: Dataset, p_lvot: ArrayLike) -> Scores:
    """Score any classifier by vote and with intervals, as `evaluate` does.

    Rows without a side, and a patient's rarer shapes, are left out.

    Args:
        data: The labelled beats.
        p_lvot: (N,) the probability of LVOT for each row. A row with NaN is left out.
    """
    p_lvot = np.asarray(p_lvot, float)
    if p_lvot.shape != (len(data),) or ((p_lvot < 0) | (p_lvot > 1)).any():
        raise InputError(f"p_lvot must hold a value from 0 to 1 for each of the {len(data)} rows")
    return score(votes(data, np.where(is_labelled(data), p_lvot, np.nan)))
