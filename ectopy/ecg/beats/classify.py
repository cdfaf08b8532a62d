"""The kind of each group of beats, by one weighing of the evidence. Times are in ms.

Each sign gives points: above 0 for a ventricular origin, and below for conduction from the atria.
A group is ventricular if its points sum to over 0. The signs are the clinic's; their points are
assumed, and were tried on the recordings that docs/validation.md names.
"""

import numpy as np

from ectopy.ecg.beats.evidence import WIDE_MS, Group
from ectopy.ecg.beats.group import SAME_SIZE, likeness
from ectopy.ecg.filters import median
from ectopy.errors import Finding

KINDS = SINUS, ECTOPIC, PACED, OTHER = "sinus", "ectopic", "paced", "other"
PREMATURE = 0.9  # of the usual interval
# What is believed before any sign. Most wide rhythms are conducted; a lone beat was cut out.
WIDE_RHYTHM, LONE_BEAT = -2.5, 1.0

# A sign's points at some of its values. They are interpolated, and held beyond the ends.
POINTS: dict[str, dict[float, float]] = {
    # The QRS itself
    "width": {100: -4, 120: -0.5, 135: 0},
    "stroke": {28: -2, 40: 0, 52: 2},
    "start": {22: -1, 35: 0, 55: 2.5},
    "bundle branch block": {0: 0, 1: -4},
    # A rhythm with nothing to compare it with
    "slow, with an inferior axis": {0.3: 0, 0.7: 1.5},
    "fixed P wave": {0: 1, 1: -4.5},
    "hump before a rare beat": {0: 0, 1: -2},
    "irregularity": {0.06: 0, 0.15: -4},
    "slow, at a rate of": {100: 0, 150: 2.5},
    "axis and rate of a pacemaker": {0.2: 0, 0.6: -3},  # whose spikes may not show
    # Beside the basic rhythm
    "correlation": {0.5: 1.5, 0.8: 0.5, 0.88: 0, 0.95: -4},
    "difference over noise": {2: -8, 5: 0},
    "shared slowness": {0: 0, 4.5: -4.5},
    "widening": {0: -1, 20: 0.5, 50: 1.5},
    "neither wider nor unlike": {0: 0, 1: -6},
    "size": {0.25: -10, 0.5: 0, 1: 0, 1.3: 1},
    "same start": {0.5: 0.5, 0.9: -1.5},
    "prematurity": {0.8: 1.5, 0.95: -0.5},
    "sinus P wave": {0: 0, 1: -3},
    "early P wave": {0: 1.5, 1: -3},
    "sinus node reset": {0.06: 1.5, 0.15: 0},
    # A beat, or an artefact
    "T wave follows the QRS": {-0.8: 0.5, -0.4: 0, 0.5: -8},
    "one electrode": {0.7: 0, 0.85: -10},
    "limb or chest leads unchanged": {0: 0, 1: -15},
    "strokes": {2.15: 0, 2.6: -6},
    "unrest": {0.3: 0, 0.8: -8},
    "pause before a basic beat": {250: -6, 350: 0},
}

Signs = dict[str, float]  # NaN where the recording does not tell


def weigh(signs: Signs) -> float:
    """The sum of the signs' points."""
    known = ((POINTS[name], value) for name, value in signs.items() if not np.isnan(value))
    return float(sum(np.interp(x, list(points), list(points.values())) for points, x in known))


def _slowness(group: Group) -> float:
    return weigh({"stroke": group.stroke_ms, "start": group.start_ms})


def _of_qrs(group: Group, conductible: float = 1) -> Signs:
    """The shape of a block speaks for conduction only if the atria may have sent something."""
    return {
        "width": group.width,
        "stroke": group.stroke_ms,
        "start": group.start_ms,
        "bundle branch block": conductible * group.block,
    }


def signs_alone(group: Group) -> Signs:
    """What a group shows without another to compare it with."""
    slow = np.interp(_slowness(group), (-1, 0.5), (0, 1))
    signs: Signs = {"slow, with an inferior axis": slow * group.points_down}
    if len(group.rhythm.onsets) == 1:
        p_wave = float(np.nan_to_num(group.has_p_wave))
        return _of_qrs(group, p_wave) | signs | {"hump before a rare beat": p_wave}
    repeated = group.count > 2  # any hump before one beat is at a fixed distance from it
    rate = 60_000 / group.cycle
    signs |= {
        "fixed P wave" if repeated else "hump before a rare beat": group.has_p_wave,
        "irregularity": group.irregularity,
        "slow, at a rate of": slow * rate,
        "axis and rate of a pacemaker": -group.points_down * np.interp(rate, (90, 110), (1, 0)),
    }
    return _of_qrs(group) | signs


def _of_artefact(group: Group, basic: Group) -> Signs:
    """An artefact has no T wave, leaves the ventricles excitable, and seldom comes twice alike."""
    signs = {
        "T wave follows the QRS": group.t_wave_follows(basic),
        "pause before a basic beat": group.pause_before(basic),
        "limb or chest leads unchanged": group.half_unchanged(basic),
    }
    if group.count < 3:
        signs |= {"strokes": group.strokes, "unrest": group.unrest}
        signs["one electrode"] = group.one_electrode(basic)
    return signs


def signs_beside(group: Group, basic: Group) -> Signs:
    """What a group shows beside the basic rhythm."""
    correlation, size = likeness(group.beat, basic.beat)
    if size > SAME_SIZE:  # much larger is unlike, though a few leads may correlate well
        correlation = min(correlation, 0.7)
    cycle = basic.interval if np.isnan(basic.cycle) else basic.cycle
    signs = _of_artefact(group, basic) | {
        "correlation": correlation,
        "difference over noise": (1 - correlation) / max(basic.scatter, 1e-3),
        "size": size,
        "prematurity": group.interval / cycle,
        "irregularity": group.irregularity if group.count > basic.count else np.nan,
    }
    # A conducted beat is as slow as the basic one, so slowness that the two share shows nothing.
    signs["shared slowness"] = _slowness(basic) * np.interp(correlation, (0.5, 0.8), (0, 1))
    if basic.paced:  # beside which any beat of the heart's own is narrow and different
        return _of_qrs(group) | signs | {"correlation": max(correlation, 0.88)}
    conductible = 1.0
    if basic.is_sinus_rhythm:
        if signs["prematurity"] < PREMATURE:
            signs["early P wave"] = group.early_p_wave(basic)
            signs["sinus node reset"] = group.off_the_beat(basic)
            conductible = float(np.nan_to_num(signs["early P wave"], nan=1))
        else:
            signs["sinus P wave"] = group.shows_p_wave_of(basic)
    signs["widening"] = group.width - basic.width
    alike = np.interp(correlation, (0.7, 0.82), (0, 1))
    signs["neither wider nor unlike"] = alike * np.interp(signs["widening"], (5, 20), (1, 0))
    signs["same start"] = conductible * group.starts_like(basic)
    return _of_qrs(group, conductible) | signs


def is_only_noise(groups: list[Group]) -> bool:
    """Whether no shape comes twice and most are buried, as when the leads are not on a patient."""
    clear = [group.count for group in groups if not group.is_noisy]
    return 2 * len(clear) <= len(groups) and all(group.count < 3 for group in groups)


def group_kinds(groups: list[Group]) -> tuple[list[str], list[Finding]]:
    """The kind of each group, and what is in doubt. Groups come largest first."""
    kinds = {group: PACED for group in groups if group.paced}
    usable, findings = [group for group in groups if not group.is_noisy], []
    if usable:
        basic = min(usable[:8], key=_against_being_basic)
        lone = len(basic.rhythm.onsets) == 1
        if not basic.paced and weigh(signs_alone(basic)) + (LONE_BEAT if lone else WIDE_RHYTHM) > 0:
            own = {group: ECTOPIC if weigh(_of_qrs(group, 0)) > 0 else OTHER for group in usable}
            kinds = own | {basic: ECTOPIC} | kinds
            text = "there is no conducted beat to compare with; the shape of the wide beats"
            findings.append(
                Finding("wide-rhythm", f"{text} and the lack of a P wave make them ventricular")
            )
        else:
            kinds.setdefault(basic, SINUS)
            signs = {group: signs_beside(group, basic) for group in usable if group not in kinds}
            kinds |= {group: _kind(group, basic, own) for group, own in signs.items()}
            findings += _doubts(basic, {g: own for g, own in signs.items() if kinds[g] == OTHER})
    return [kinds.get(group, OTHER) for group in groups], findings


def _against_being_basic(group: Group) -> float:
    """The basic rhythm is common, on time, and conducted or paced."""
    rhythm = group.rhythm
    others = np.delete(rhythm.intervals[:-1], group.members)
    others = others[np.isfinite(others)]
    early = {"prematurity": group.interval / median(others) if len(others) else np.nan}
    points = -4 if group.paced else weigh(signs_alone(group) | early)
    return max(points, -6) - 2 * np.log(group.count)


def _kind(group: Group, basic: Group, signs: Signs) -> str:
    on_time = abs(signs["prematurity"] - 1) < 0.05
    if basic.paced and likeness(group.beat, basic.beat)[0] > (0.8 if on_time else 0.88):
        return PACED  # its spike went unseen
    if weigh(signs) > 0:
        return ECTOPIC
    if basic.paced:
        return SINUS if weigh(signs_alone(group)) < -3 else OTHER
    alike = signs["correlation"] > 0.8 and signs["widening"] < 25 and 1 / 1.5 < signs["size"] < 1.5
    return SINUS if alike or signs.get("sinus P wave", 0) > 0.5 else OTHER


def _is_aberrant(signs: Signs) -> bool:
    wide = signs["width"] >= WIDE_MS - 10 and signs.get("widening", 0) >= 20
    return wide and signs["prematurity"] < PREMATURE and signs["difference over noise"] > 5


def _doubts(basic: Group, odd: dict[Group, Signs]) -> list[Finding]:
    """Why the `odd` shapes, and a wide basic rhythm, are not taken as ventricular."""
    findings, against = [], {group: weigh(_of_artefact(group, basic)) for group in odd}
    if any(weigh(signs) > against[group] for group, signs in odd.items()):
        text = "a wide complex wavers like noise, lacks a T wave, or is new in only some leads"
        findings.append(Finding("artefact", f"{text}, and is not taken as a ventricular beat"))
    if any(_is_aberrant(signs) and against[group] > -2 for group, signs in odd.items()):
        text = "early wide beats look conducted from the atria, with aberrancy"
        findings.append(Finding("aberrancy", f"{text}, and are not taken as ventricular"))
    if not basic.paced and basic.width >= WIDE_MS and weigh(signs_alone(basic)) > 0:
        text = "the basic rhythm is wide, but too little shows it to be ventricular"
        findings.append(Finding("wide-rhythm", f"{text}, so it is taken as conducted"))
    return findings
