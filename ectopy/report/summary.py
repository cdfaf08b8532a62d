"""An answer in the clinic's words, and as a row of a table. Nothing here draws."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ectopy.ecg.corrections import Correction
from ectopy.errors import Finding
from ectopy.ml.prediction import Answer, Prediction, probability_text
from ectopy.ml.rules import RULES, RuleResult, apply_rules
from ectopy.origins import LVOT, OTHER, RVOT

COLUMNS = (
    *("file", "side", "p_side", "p_lvot", "p_outflow", "zone", "p_zone", "reason"),
    *("beats", "ectopic_beats", "burden", "coupling_ms", "qrs_ms", "axis_deg", "transition"),
    *("pattern", "axis", "reviewed", "excluded", "corrected", "note", "findings", "warnings"),
    *(rule.name + ending for rule in RULES for ending in ("", "_side")),
)
MOST_ZONES, LEAST_ZONE = 3, 0.02  # that a page names
CLOSE_CALL, CORRECTED = "close-call", "corrected"
_NAMES = {LVOT: LVOT, RVOT: RVOT, OTHER: "Not outflow"}
_PLACES = {
    LVOT: "the left ventricular outflow tract",
    RVOT: "the right ventricular outflow tract",
    OTHER: "outside the outflow tracts",
}


@dataclass(frozen=True)
class Summary:
    """The words of a recording's page."""

    side: str | None
    headline: str
    sentence: str
    counts: str
    doubts: list[str]
    notes: list[str]
    morphology: str = ""
    zones: list[tuple[str, float, str]] = field(default_factory=list)  # name, p and p as text
    others: list[str] = field(default_factory=list)  # the answers for the other shapes
    rules: list[tuple[str, ...]] = field(default_factory=list)  # title, value, side and criterion
    tally: str = ""  # of those rules
    close: bool = False  # whether it is a close call


def summarise(found: Prediction) -> Summary:
    """What a page says of a prediction or a location."""
    changes = [finding.text for finding in found.findings if finding.code == CORRECTED]
    unsaid = [f.text for f in doubts(found) if f.code != CLOSE_CALL or not found.side]
    remarks = _counts(found), [*map(sentence, unsaid)], [*map(sentence, changes + found.notes)]
    if found.side is None:
        return Summary(None, "No answer", sentence(found.reason or ""), *remarks)
    main, *others = found.answers
    zones = [(name, p, probability_text(p)) for name, p in found.zones.items() if p >= LEAST_ZONE]
    rules: list[tuple[str, ...]] = [
        (one.rule.title, one.text(), side, f"{sentence(one.rule.criterion)} {one.rule.source}")
        for one in _rules(found)
        if (side := _verdict(found, one))
    ]
    return Summary(
        found.side,
        headline(main),
        _sentence(found),
        *remarks,
        str(main.shape.morphology),
        zones[:MOST_ZONES],
        list(map(_other_shape, others)),
        rules,
        _tally([side for _, _, side, _ in rules]),
        _is_close(found),
    )


def doubts(found: Prediction) -> list[Finding]:
    """The findings, but for the reason why there is no answer and for the user's own changes."""
    return [f for f in found.findings if f.text != found.reason and f.code != CORRECTED]


def headline(answer: Answer) -> str:
    """A side with its own probability, as in "RVOT, 0.97"."""
    return f"{_NAMES[str(answer.side)]}, {probability_text(answer.p_side)}"


def sentence(text: str) -> str:
    """A message with a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def _is_close(found: Prediction) -> bool:
    return any(finding.code == CLOSE_CALL for finding in found.findings)


def _sentence(found: Prediction) -> str:
    subject = "the chosen beat" if found.chosen else "the ectopy"
    if not _is_close(found):
        return sentence(f"{subject} most likely comes from {_PLACES[str(found.side)]}")
    outflow, left = 1.0 if found.p_outflow is None else found.p_outflow, found.p_lvot or 0.0
    shares = {"the LVOT": outflow * left, "the RVOT": outflow * (1 - left)}
    ranked = Counter(shares | {"elsewhere": 1 - outflow}).most_common(2)
    first, second = (f"{name} ({probability_text(p)})" for name, p in ranked)
    return f"This is a close call between {first} and {second}."


def _counts(found: Prediction) -> str:
    beats = found.beats
    text = f"{_several(found.ectopic_beats, 'ectopic beat')} among {len(beats)}"
    text += f" ({100 * beats.burden:.{int(beats.burden < 0.01)}f} %)" if beats.burden else ""
    text += f" in {duration_text(beats.signals.shape[1] / 1000)}"
    if found.side and not found.chosen and len(found.answers) > 1:
        text += f", {len(found.answers[0].shape.beats)} of this shape"
    return text + "."


def duration_text(seconds: float) -> str:
    """In seconds, minutes or hours."""
    unit, size = ("s", 1) if seconds < 600 else ("min", 60) if seconds < 7200 else ("h", 3600)
    return f"{seconds / size:.1f} {unit}"


def totals(sides: Iterable[str | None]) -> str:
    """How many recordings have each side, no answer (None), or another word such as unreadable."""
    words = {OTHER: "not outflow", None: "without an answer"}
    return ", ".join(f"{n} {words.get(side, side)}" for side, n in Counter(sides).most_common())


def _several(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _other_shape(answer: Answer) -> str:
    verdict = headline(answer) if answer.side else f"no answer, as {answer.reason}"
    beats = _several(len(answer.shape.beats), "beat")
    return f"Another shape ({beats}): {verdict}. {answer.shape.morphology}."


def _rules(found: Prediction) -> list[RuleResult]:
    return apply_rules(found.answers[0].shape.rows, calibrated=found.beats.recording.calibrated)


def _verdict(found: Prediction, result: RuleResult) -> str | None:
    """A rule's side, if the rule was made for such a beat. All of them presume an outflow beat."""
    return (found.side != OTHER and result.applies[0] and str(result.sides[0])) or None


def _tally(sides: list[str]) -> str:
    counts = ", ".join(f"{count} {side}" for side, count in Counter(sides).most_common())
    return f"Clinical rules that apply: {counts}" if sides else ""


def measures(found: Prediction, correction: Correction | None) -> dict[str, Any]:
    """What the table and the JSON give beside the answer, as plain JSON."""
    decided = correction or Correction()
    zone, p_zone = next(iter(found.zones.items()), (None, None))
    values: dict[str, Any] = {
        "zone": zone,
        "p_zone": p_zone and round(p_zone, 4),
        "beats": len(found.beats),
        "burden": found.beats.burden and round(found.beats.burden, 4),
        **dict.fromkeys(("coupling_ms", "qrs_ms", "axis_deg", "transition", "pattern", "axis")),
        "reviewed": decided.reviewed,
        "excluded": decided.excluded,
        "corrected": bool(decided.chooses or decided.kinds or decided.bounds),
        "note": decided.note,
        "rules": {},
    }
    if found.side:
        shape = found.answers[0].shape.morphology
        rules = {
            result.rule.name: {"value": _value(result.values[0]), "side": _verdict(found, result)}
            for result in _rules(found)
        }
        values |= vars(shape) | {"axis_deg": round(shape.axis_deg), "rules": rules}
    return values


def _value(values: np.ndarray) -> Any:
    """One number, or a list of several. JSON has no infinity, so that is the text "inf"."""
    plain = [
        None if math.isnan(x) else str(x) if math.isinf(x) else round(x, 4) + 0.0
        for x in values.tolist()
    ]
    return plain if len(plain) > 1 else plain[0]


def cells(values: dict[str, Any]) -> dict[str, Any]:
    """A recording's JSON, flat, under the names in `COLUMNS`."""
    flat = values | {
        "reason": values.get("error") or values.get("reason"),
        "findings": " ".join(finding["code"] for finding in values.get("findings", [])),
        "warnings": "; ".join(values.get("warnings", [])),
    }
    for name, rule in values.get("rules", {}).items():
        value = rule["value"]
        if isinstance(value, list):
            value = None if None in value else " and ".join(map(str, value))
        flat |= {name: value, f"{name}_side": rule["side"]}
    return {name: flat.get(name) for name in COLUMNS}
