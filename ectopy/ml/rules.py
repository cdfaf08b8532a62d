"""The clinical rules of Zheng 2021, Table 3, and the Q, R and S waves that they measure."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ecg.leads import LEADS
from ectopy.origins import LVOT, RVOT

SMALLEST_WAVE_MV = 0.02  # assumed: a fifth of a small square
SMALLEST_RETURN = 0.25  # of its height; a deflection that stays is a shifted ST segment, no wave
BASELINE_MS = 10  # before the onset: an ectopic beat often rides on the previous T wave
LEAD_I, AVF, V1, V2, V3 = (LEADS.index(lead) for lead in ("I", "aVF", "V1", "V2", "V3"))
NO_TRANSITION = 7  # R stays below S up to V6
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Waves:
    """Measurements of N beats, each (N, 12). Heights and depths are positive, and 0 without a wave.

    R is the highest wave above the baseline. Q and S are the deepest before and after it, and a QS
    complex counts as S. Times run from the QRS onset that all leads share.
    """

    q_mv: np.ndarray
    r_mv: np.ndarray
    s_mv: np.ndarray
    q_ms: np.ndarray  # how long each wave stays on its side of the baseline
    r_ms: np.ndarray
    s_ms: np.ndarray
    q_peak_ms: np.ndarray
    r_peak_ms: np.ndarray
    s_peak_ms: np.ndarray
    r_end_ms: np.ndarray  # where R meets the baseline again
    j_mv: np.ndarray  # the signed level at the QRS offset
    qrs_ms: np.ndarray  # the same in all leads

    @property
    def depth_mv(self) -> np.ndarray:
        """The nadir of the complex: what the clinical rules call S."""
        return np.maximum(self.q_mv, self.s_mv)


def baselines(beats: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """(N, 12, 1) the level of (N, 12, T) beats just before their (N,) QRS onsets."""
    before = (onsets[:, None, None] - np.arange(BASELINE_MS + 1)).clip(0)
    return np.median(np.take_along_axis(beats, before, axis=2), axis=2, keepdims=True)


def measure_waves(beats: np.ndarray, bounds: np.ndarray) -> Waves:
    """The waves of (N, 12, T) beats in mV at 1 kHz, between their (N, 2) QRS bounds.

    A beat whose bounds are -1 is absent, and all its measurements are NaN.
    """
    table = np.full((len(fields(Waves)), *beats.shape[:2]), np.nan)
    present = np.flatnonzero(bounds[:, 0] >= 0)
    for start in range(0, len(present), _ROWS_AT_ONCE):
        rows = present[start : start + _ROWS_AT_ONCE]
        table[:, rows] = _measure(beats[rows], bounds[rows])
    return Waves(*table)


def _measure(beats: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    onset, offset = bounds.T
    width = (offset - onset)[:, None]
    time = np.arange(width.max() + 1)
    last = np.minimum(offset, beats.shape[2] - 1)[:, None]
    samples = np.minimum(onset[:, None] + time, last)[:, None]
    qrs = np.take_along_axis(beats, samples, axis=2) - baselines(beats, onset)

    r, r_peak, r_start, r_end = _highest_wave(qrs, np.True_, width)
    before_r = time < r_peak[..., None]
    q, q_peak, q_start, q_end = _highest_wave(-qrs, before_r, width)
    s, s_peak, s_start, s_end = _highest_wave(-qrs, ~before_r, width)
    durations = (q_end - q_start, r_end - r_start, s_end - s_start)
    whole = (qrs[..., -1], np.broadcast_to(width, r.shape))
    return np.stack([q, r, s, *durations, q_peak, r_peak, s_peak, r_end, *whole])


def _highest_wave(
    qrs: np.ndarray, allowed: np.ndarray | np.bool_, width: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The height, peak time, start and end of the highest wave; zeros where there is none."""
    time = np.arange(qrs.shape[-1])
    lowest_later = np.minimum.accumulate(qrs[..., ::-1], axis=-1)[..., ::-1]
    is_wave = (qrs >= SMALLEST_WAVE_MV) & (lowest_later <= (1 - SMALLEST_RETURN) * qrs)
    heights = np.where(is_wave & allowed, qrs, 0)
    height, peak = heights.max(axis=-1), heights.argmax(axis=-1)
    level = qrs <= 0
    start = np.where(level & (time < peak[..., None]), time, 0).max(axis=-1)
    end = np.where(level & (time > peak[..., None]), time, time[-1]).min(axis=-1)
    return tuple(x * (height > 0) for x in (height, peak, start, np.minimum(end, width)))


@dataclass(frozen=True)
class Rule:
    """A published criterion. `margin` takes the indices that it `uses`; above 0 means LVOT."""

    name: str
    title: str
    source: str
    criterion: str
    uses: tuple[str, ...]
    margin: Callable[..., np.ndarray]
    at_threshold: str = RVOT  # the verdict at a margin of exactly 0
    above_threshold: str = LVOT  # empty for a rule that only ever names the RVOT
    note: str = ""
    derived_for: str = ""  # the index that is 1 for the kind of beat on which it was derived


BASELINE_RULE = "v2s-v3r"  # shown beside models: it needs no sinus beat, and is the best known
RULES: tuple[Rule, ...] = (
    Rule(
        "transition-v3", "Precordial transition", "Kamakura 1998, Zhang 2009",
        "V3 or earlier: LVOT", ("transition",), lambda lead: 3.5 - lead,
    ),
    Rule(
        "transition-v2", "Early precordial transition", "Cheng 2013",
        "V1 or V2: LVOT", ("transition",), lambda lead: 2.5 - lead,
    ),
    Rule(
        "r-duration-index", "R-wave duration index", "Ouyang 2002, Zhang 2009",
        "above 0.5 in V1 or V2: LVOT", ("r_duration_index",), lambda index: index - 0.5,
    ),
    Rule(
        "rs-amplitude-index", "R/S amplitude index", "Ouyang 2002, Nakano 2014",
        "above 0.3 in V1 or V2: LVOT", ("rs_amplitude_index",), lambda index: index - 0.3,
    ),
    Rule(
        "both-indices", "Duration and amplitude indices", "Zhang 2009",
        "at most 0.5 and at most 0.3: RVOT", ("r_duration_index", "rs_amplitude_index"),
        lambda duration, amplitude: np.maximum(duration / 0.5, amplitude / 0.3) - 1,
    ),
    Rule(
        "v2-transition-ratio", "V2 transition ratio", "Betensky 2011",
        "0.6 or more: LVOT", ("v2_transition_ratio",), lambda ratio: ratio - 0.6, LVOT,
        note="Derived for a transition in V3.", derived_for="transition_in_v3",
    ),
    Rule(
        "later-than-sinus", "Transition against sinus rhythm", "Betensky 2011",
        "later than in sinus rhythm: RVOT; otherwise no verdict",
        ("transition", "sinus_transition"), lambda ectopic, sinus: sinus - ectopic, "", "",
    ),
    Rule(
        "v2s-v3r", "V2S/V3R index", "Yoshida 2014",
        "1.5 or less: LVOT", ("v2s_v3r",), lambda index: 1.5 - index, LVOT,
    ),
    Rule(
        "tz-index", "Transition zone index", "Yoshida 2011",
        "below 0: LVOT", ("tz_index",), lambda index: -index,
    ),
    Rule(
        "v3-deflection", "R deflection in V3, and R/S in V1", "Cheng 2013",
        "above 80 ms and above 0.3: LVOT", ("v3_deflection_ms", "v1_rs_index"),
        lambda interval, index: np.minimum(interval / 80, index / 0.3) - 1,
        note="Derived for a transition in V3. The 0.3 and the side are unconfirmed.",
        derived_for="transition_in_v3",
    ),
    Rule(
        "combined-score", "Combined score", "He 2018",
        "-0.76 or more: LVOT", ("combined_score",), lambda score: score + 0.76, LVOT,
        note="The cut-off comes from a review, and is unconfirmed in the paper itself.",
    ),
    Rule(
        "lead-i-r", "R wave in lead I", "Xie 2018",
        "0.1 mV or more: LVOT", ("lead_i_r_mv",), lambda height: height - 0.1, LVOT,
        note="Derived for a left bundle branch block pattern with a right inferior axis.",
        derived_for="lbbb_right_inferior",
    ),
    Rule(
        "v1-v3-index", "V1-V3 transition index", "Di 2019",
        "above -1.60: RVOT", ("v1_v3_index",), lambda index: -1.6 - index, LVOT,
        note="Derived for a transition in V3.", derived_for="transition_in_v3",
    ),
)  # fmt: skip

UNAVAILABLE = {
    "R > S in V3R, V4R and V5R (Nakano 2014)": "needs a vendor's synthesised right-sided leads",
    "QRS-RVA interval (Efimova 2015)": "needs a catheter at the right ventricular apex",
    "V3R/V7 index (Cheng 2018)": "needs the leads V3R and V7",
}


@dataclass(frozen=True)
class RuleResult:
    """A rule applied to G groups of beats."""

    rule: Rule
    values: np.ndarray  # (G, len(rule.uses)); NaN where an index cannot be measured
    margins: np.ndarray  # (G,) the higher, the more like LVOT; NaN likewise
    sides: np.ndarray  # (G,) LVOT, RVOT, or empty for no verdict
    applies: np.ndarray  # (G,) False where the rule was derived for another kind of beat

    def as_probability(self) -> np.ndarray:
        """(G,) the margins squeezed into 0 to 1 in their order; below 0.5 where it says RVOT."""
        tied_for_rvot = (self.margins == 0) & (self.sides == RVOT)
        return 0.5 + np.arctan(self.margins - 1e-7 * tied_for_rvot) / np.pi

    def text(self, group: int = 0) -> str:
        """A group's values for people to read, as in `V3`, `0.42, 0.18` or `0.25 mV`."""
        pairs = zip(self.rule.uses, self.values[group], strict=True)
        return ", ".join(_written(name, value) for name, value in pairs)


def apply_rules(
    data: Dataset, groups: np.ndarray | None = None, calibrated: bool = True
) -> list[RuleResult]:
    """Every rule's value and verdict, from the median of each index over a group's beats.

    Args:
        data: The beats, with their sinus beats if the rules that need those are to answer.
        groups: (N,) the number of each row's group, from 0. By default the rows are one patient's.
        calibrated: False if the amplitudes are not true mV, which `data` may also say row by row.
            The rule on an absolute height then gives no verdict.
    """
    groups = np.zeros(len(data), int) if groups is None else np.asarray(groups)
    indices = clinical_indices(data)
    in_mv = calibrated & (np.True_ if data.calibrated is None else data.calibrated)
    indices["lead_i_r_mv"] = np.where(in_mv, indices["lead_i_r_mv"], np.nan)
    medians = _group_medians(np.column_stack(list(indices.values())), groups)
    return [_apply(rule, dict(zip(indices, medians.T, strict=True))) for rule in RULES]


def clinical_indices(data: Dataset) -> dict[str, np.ndarray]:
    """The (N,) indices that the rules use; NaN where a lead, a wave or the sinus beat is absent."""
    beat = measure_waves(data.ecg, data.qrs)
    if data.sinus is None or data.sinus_qrs is None:
        sinus = measure_waves(data.ecg, np.full_like(data.qrs, -1))
    else:
        sinus = measure_waves(data.sinus, data.sinus_qrs)
    r, s = _heights(beat)
    sinus_r, sinus_s = _heights(sinus)
    with np.errstate(divide="ignore", invalid="ignore"):
        rs, sinus_rs = r / s, sinus_r / sinus_s
        v2s_v3r = s[:, V2] / r[:, V3]
    tz_index = _zone_score(rs) - _zone_score(sinus_rs)
    # An r that follows a deeper Q is not the initial R wave that Ouyang times from the onset.
    r_ms = np.where(beat.q_mv > beat.r_mv, beat.r_ms, beat.r_end_ms)
    r_ms, r_peak_ms = np.where(np.isnan(r), np.nan, [r_ms, beat.r_peak_ms])
    transition = _first_lead(rs, rs > 1)
    return {
        "transition": transition,
        "transition_in_v3": transition == 3,
        "lbbb_right_inferior": (rs[:, V1] < 1) & (rs[:, LEAD_I] < 1) & (rs[:, AVF] > 1),
        "sinus_transition": _first_lead(sinus_rs, sinus_rs > 1),
        "r_duration_index": (r_ms / beat.qrs_ms)[:, V1:V3].max(axis=1),
        "rs_amplitude_index": rs[:, V1:V3].max(axis=1),
        "v2_transition_ratio": _relative(r / (r + s), sinus_r / (sinus_r + sinus_s))[:, V2],
        "v2s_v3r": v2s_v3r,
        "tz_index": tz_index,
        "v3_deflection_ms": r_peak_ms[:, V3],
        "v1_rs_index": rs[:, V1],
        "combined_score": -1.15 * tz_index - 0.494 * v2s_v3r,
        "lead_i_r_mv": r[:, LEAD_I],
        "v1_v3_index": _relative(s, sinus_s)[:, V1:V3].sum(axis=1)
        - _relative(r, sinus_r)[:, V1 : V3 + 1].sum(axis=1),
    }


def _heights(waves: Waves) -> tuple[np.ndarray, np.ndarray]:
    """R and S; NaN in a lead without any wave, which is flat or was not recorded."""
    r, s = waves.r_mv, waves.depth_mv
    return np.where(r + s > 0, r, np.nan), np.where(r + s > 0, s, np.nan)


def _relative(ectopic: np.ndarray, sinus: np.ndarray) -> np.ndarray:
    return ectopic / np.where(sinus > 0, sinus, np.nan)


def _first_lead(rs: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """The number of the first chest lead that has `reached`; NaN if a flat lead comes before."""
    flat = np.isnan(rs[:, V1:])
    stops = reached[:, V1:] | flat
    first = stops.argmax(axis=1)
    number = np.where(stops.any(axis=1), first + 1, NO_TRANSITION)
    return np.where(flat[np.arange(len(rs)), first], np.nan, number)


def _zone_score(rs: np.ndarray) -> np.ndarray:
    """Yoshida's score: the lead whose R/S is 0.9 to 1.1, or else half-way between two leads."""
    reaches, passes = _first_lead(rs, rs >= 0.9), _first_lead(rs, rs > 1.1)
    return reaches - 0.5 * (reaches == passes)


def _group_medians(table: np.ndarray, groups: np.ndarray) -> np.ndarray:
    counts = np.bincount(groups)
    ordered = table[np.argsort(groups, kind="stable")]
    if (counts == 1).all():
        return ordered
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an index that no beat has stays NaN
        # A value that a beat really has: no transition in "V2.5", and no sum of infinities.
        parts = np.split(ordered, np.cumsum(counts)[:-1])
        return np.array([np.nanquantile(part, 0.5, axis=0, method="lower") for part in parts])


def _apply(rule: Rule, indices: dict[str, np.ndarray]) -> RuleResult:
    values = np.array([indices[name] for name in rule.uses])
    margins = rule.margin(*values).round(6)  # float32 samples must not tip a value at its threshold
    verdicts = [rule.above_threshold, rule.at_threshold, RVOT]
    sides = np.select([margins > 0, margins == 0, margins < 0], verdicts, "")
    applies = indices[rule.derived_for] > 0 if rule.derived_for else np.ones(len(sides), bool)
    return RuleResult(rule, values.T, margins, sides, applies)


def _written(name: str, value: float) -> str:
    if np.isnan(value):
        return "not measurable"
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    if name.endswith("transition"):
        return "after V6" if value == NO_TRANSITION else f"V{value:.0f}"
    if name.endswith("_ms"):
        return f"{value:.0f} ms"
    return f"{value:.2f} mV" if name.endswith("_mv") else f"{value:.2f}"
