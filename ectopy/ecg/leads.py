"""The twelve leads: how they follow from ten electrodes, and how files spell them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
FS_HZ = 1000  # of data set rows, and of a recording once it is cleaned: a sample is a ms
LEAD_IN_MS = 50  # of a row, before its beat
# The columns of DS-334 (Zheng et al. 2020), whose files state neither a rate nor a unit.
DS334_LEADS = ("aVF", "aVL", "aVR", *LEADS[:3], *LEADS[6:])


def limb_leads(i: np.ndarray, ii: np.ndarray) -> np.ndarray:
    """(6, ...) the leads I, II, III, aVR, aVL and aVF, from I and II."""
    return np.stack([i, ii, ii - i, -(i + ii) / 2, i - ii / 2, ii - i / 2])


def twelve_leads(limbs: np.ndarray, chest: np.ndarray) -> np.ndarray:
    """(12, ...) leads from the potentials (3, ...) at RA, LA and LL, and (6, ...) at V1 to V6."""
    right_arm, left_arm, left_leg = limbs
    frontal = limb_leads(left_arm - right_arm, left_leg - right_arm)
    return np.concatenate([frontal, chest - limbs.mean(axis=0)])


_ALIASES = (
    {lead.lower(): lead for lead in LEADS}
    | {f"c{k}": f"V{k}" for k in range(1, 7)}  # the IEC's names
    | {f"{prefix}{lead.lower()}": lead for prefix in ("d", "ml") for lead in LEADS[:3]}
    | {"d1": "I", "d2": "II", "d3": "III", "vr": "aVR", "vl": "aVL", "vf": "aVF"}
)
# Aliases that other channels have too, by the leads they stand for; and names that give those away.
_DOUBTFUL = {r"d[1-3]": LEADS[:3], r"v[rlf]": LEADS[3:6], r"c[1-6]": LEADS[6:]}
_OTHER_SERIES = {
    LEADS[:3]: r"d([4-9]|\d\d)",
    LEADS[6:]: r"eeg.*|(f|c|p|o|fc|cp)z|(fp|f|p|o|t|fc|cp)\d|c\d\d",
}
_FILLERS = {"lead", "ecg", "ekg", "mdc", "ableitung", "derivation", "surface", "ref", "wct", "in"}
_MV_PER_UNIT = {
    spelling: millivolts
    for millivolts, spellings in {
        1e3: "v volt volts",
        1.0: "mv millivolt millivolts",
        1e-3: "uv μv æv mcv microv microvolt microvolts",  # æ is DOS's µ, read as Windows text
        1e-6: "nv nanovolt nanovolts",
    }.items()
    for spelling in spellings.split()
}
_COUNTS = {"adu", "adc", "counts", "count", "lsb", "raw", "au"}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
LONGEST_NAME = 80


def words(text: str) -> list[str]:
    """The runs of letters and digits in `text`, in lower case."""
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).lower())


def key_of(text: str) -> str:
    """`text` without its case, spaces and punctuation."""
    return "".join(words(text))


def millivolts_per(unit: str) -> float | None:
    """The mV in one `unit`, or None if it is not a unit of voltage."""
    return _MV_PER_UNIT.get(key_of(unit))


def unit_in(label: str) -> float | None:
    """The mV per unit that a label such as "II (µV)", "II_mV" or "II [4.88 uV]" gives."""
    if scaled := re.search(r"[(\[]\s*((?:\d{0,9}[.,])?\d{1,12})\s*([^\W\d]+)\s*[)\]]", label):
        factor = float(scaled[1].replace(",", "."))
        return factor * unit if (unit := millivolts_per(scaled[2])) else None
    return _MV_PER_UNIT.get(parts[-1]) if (parts := words(label)) else None


def lead_named(label: str) -> str | None:
    """The standard lead that a channel's label names, or None."""
    return _ALIASES.get(_spelling(label))


def leads_among(labels: Sequence[str]) -> dict[int, str]:
    """The standard leads among a file's channels, by their place.

    C3 is also an EEG channel, and D1 a catheter's. Such an alias counts only beside other kinds of
    lead, and where no lead of its own kind has its usual name.
    """
    spellings = [_spelling(label) for label in labels]
    found = {k: _ALIASES[text] for k, text in enumerate(spellings) if text in _ALIASES}
    usual = {lead for k, lead in found.items() if spellings[k] == lead.lower()}
    leads = {k: x for k, x in found.items() if spellings[k] == x.lower() or x not in usual}
    for pattern, kind in _DOUBTFUL.items():
        aliases = [k for k in leads if re.fullmatch(pattern, spellings[k])]
        foreign = any(re.fullmatch(_OTHER_SERIES.get(kind, "-"), text) for text in spellings)
        as_in_eeg = {spellings[k] for k in aliases} <= {"c3", "c4"}
        if foreign or as_in_eeg or usual & set(kind) or set(found.values()) <= set(kind):
            for k in aliases:
                if not re.search("(?i)e[ck]g|lead", labels[k]):
                    del leads[k]
    return leads


@lru_cache(1024)
def _spelling(label: str) -> str:
    if len(label) > LONGEST_NAME:
        return ""
    parts = [word for word in words(_BRACKETS.sub(" ", label)) if word not in _FILLERS]
    if len(parts) > 1 and (parts[-1] in _MV_PER_UNIT or parts[-1] in _COUNTS):
        parts.pop()
    return re.sub("^(lead|ecg)", "", "".join(parts))


def is_inverted(label: str, labels: Sequence[str]) -> bool:
    """Whether one of the `labels` is Cabrera's -aVR. A dash that the others share is no sign."""

    def dashes(text: str) -> int:
        return len(re.findall("[-−–]", _BRACKETS.sub("", text)))

    if not re.search(r"(^|[-\s'\"_:])[-−–]\s?avr", label.lower()):
        return False
    others = sorted(dashes(other) for other in labels if lead_named(other) not in (None, "aVR"))
    return dashes(label) > (others[(len(others) - 1) // 2] if others else 0)
