"""What a model says of groups of beats: the answer of `predict`, `locate` and `evaluate`."""

from dataclasses import dataclass

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.datasets.select import alternatives, in_doubt
from ectopy.ecg.leads import LEADS
from ectopy.errors import Finding, InputError
from ectopy.ml.model import Model, load_model
from ectopy.ml.patches import Patches
from ectopy.ml.qrs import in_batches
from ectopy.ml.reference import SAMPLES, ReferenceBeats, outlines
from ectopy.origins import LVOT, OTHER, RVOT

# With a simulated beat, for an answer. It lies between the worst match of real ectopic beats, and
# the usual one of those beats with every other chest lead upside down.
LEAST_CORRELATION = 0.6
_II, _AVF = LEADS.index("II"), LEADS.index("aVF")


@dataclass(frozen=True, eq=False)
class Verdicts:
    """For G groups of beats, each one shape of one patient. Numbers are NaN where there is none."""

    patches: Patches
    p: np.ndarray  # (G, K) over the patches; all else is a sum of it
    refusals: list[Finding | None]  # why a group has no answer
    correlation: np.ndarray  # (G,) with the simulated beat that is most like the group's mean
    match: np.ndarray  # (G,) which of the reference beats that is

    @property
    def p_lvot(self) -> np.ndarray:
        """(G,) the probability of LVOT, given an outflow origin."""
        left, right = (self.patches.of_side(self.p, side) for side in (LVOT, RVOT))
        return left / (left + right)

    @property
    def p_outflow(self) -> np.ndarray:
        """(G,) the probability of an outflow origin; NaN from a model that learnt no other."""
        known = OTHER in self.patches.side
        return 1 - self.patches.of_side(self.p, OTHER) if known else np.full(len(self.p), np.nan)

    @property
    def side(self) -> np.ndarray:
        """(G,) LVOT, RVOT or other; "" where there is no answer."""
        p_lvot = self.p_lvot
        cases = [np.isnan(p_lvot), self.p_outflow < 0.5, p_lvot >= 0.5]
        return np.select(cases, ["", OTHER, LVOT], RVOT)

    @property
    def regions(self) -> np.ndarray:
        """(G, R) the probability of each of `patches.regions`."""
        return self.patches.by_region(self.p)


def reference_of(model: Model) -> ReferenceBeats:
    """The simulated beats that patients are compared with: the model's, or the shipped one's."""
    reference = model.reference or load_model().reference
    assert reference is not None
    return reference


def check_left_share(left_share: float) -> None:
    """Refuse what cannot be the share of LVOT origins among a clinic's outflow origins."""
    if not 0 < left_share < 1:
        raise InputError(f"the left share is {left_share:g}; give a number between 0 and 1")


def judge(
    model: Model, data: Dataset, groups: np.ndarray | None = None, left_share: float = 0.5
) -> Verdicts:
    """The verdict on each group of rows, from the mean over its beats.

    `groups` (N,) numbers the rows from 0; by default they are all one. `left_share` is the share of
    LVOT origins among outflow origins that holds beforehand. A group gets no answer if its side
    hangs on an estimated lead, or on an order of the electrodes that is in doubt.
    """
    check_left_share(left_share)
    groups = np.zeros(len(data), int) if groups is None else groups
    verdicts = _as_recorded(model, data, groups, left_share)
    sides = verdicts.side
    for group in np.unique(groups[in_doubt(data) & (sides[groups] != "")]):
        for other, refusal in alternatives(data.take(groups == group)):
            (side,) = _as_recorded(model, other, np.zeros(len(other), int), left_share).side
            if side not in ("", sides[group]):
                verdicts.p[group], verdicts.refusals[group] = np.nan, refusal
                break
    return verdicts


def _as_recorded(model: Model, data: Dataset, groups: np.ndarray, left_share: float) -> Verdicts:
    patches, counts = model.patches, np.bincount(groups)
    p, beats = np.zeros((len(counts), len(patches))), np.zeros((len(counts), 12, SAMPLES), "f4")
    for rows, qrs in in_batches(data):
        np.add.at(p, groups[rows], model.origins.probabilities(qrs) if model.origins else 1.0)
        np.add.at(beats, groups[rows], outlines(qrs))
    match, correlation = reference_of(model).best(beats)

    p_lvot, lack = _p_lvot(model, data, groups, p)
    p = _with_sides(patches, p, p_lvot, left_share)
    superior = (beats[:, [_II, _AVF]].sum(axis=2) < 0).all(axis=1) & (not model.whole_heart)
    refusals = [
        _refusal(*facts, lack)
        for facts in zip(correlation, superior, np.isnan(p_lvot), strict=True)
    ]
    p[[refusal is not None for refusal in refusals]] = np.nan
    return Verdicts(patches, p, refusals, correlation, match)


def _p_lvot(
    model: Model, data: Dataset, groups: np.ndarray, p: np.ndarray
) -> tuple[np.ndarray, str]:
    """(G,) with even sides, and the words for a NaN among them."""
    lack = "the model gives no probability for this beat"
    if model.classifier is model.origins:
        left, right = (model.patches.of_side(p, side) for side in (LVOT, RVOT))
        return model.calibration(left / (left + right)), lack
    try:
        return np.bincount(groups, model.p_lvot(data)) / np.bincount(groups), lack
    except InputError as error:  # the method needs what the beats lack, such as a sinus beat
        return np.full(len(p), np.nan), str(error)


def _with_sides(
    patches: Patches, p: np.ndarray, p_lvot: np.ndarray, left_share: float
) -> np.ndarray:
    """`p` with its outflow tracts' part divided by `p_lvot`, and then under another prior."""
    outflow = (patches.of_side(p, LVOT) + patches.of_side(p, RVOT))[:, None]
    for side, share in (
        (LVOT, 2 * left_share * p_lvot),
        (RVOT, 2 * (1 - left_share) * (1 - p_lvot)),
    ):
        own = patches.side == side
        p[:, own] = p[:, own] / p[:, own].sum(axis=1, keepdims=True) * outflow * share[:, None]
    return p / p.sum(axis=1, keepdims=True)


def _refusal(correlation: float, superior: bool, silent: bool, lack: str) -> Finding | None:
    if superior:
        text = (
            "the beat is net negative in both II and aVF, and this model knows only outflow tracts"
        )
        return Finding("not-outflow", text, True)
    if not correlation >= LEAST_CORRELATION:
        best = np.floor(100 * correlation) / 100  # never rounded up to what is needed
        text = (
            f"the beat is unlike anything simulated: its best correlation is {best:.2f},"
            f" and an answer needs {LEAST_CORRELATION}; check the leads and the QRS bounds"
        )
        return Finding("unlike-simulated", text, True)
    return Finding("method-lacks", lack, True) if silent else None
