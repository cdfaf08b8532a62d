"""The parts that a file's names and numbers stand for, and the account of which became what."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import takewhile

from ectopy.errors import InputError
from ectopy.meshes.anatomy import VALVES, Label
from ectopy.meshes.readers.heart_file import TORSO_PREFIX, HeartFile

Parts = Mapping[str, tuple[int, ...]]
"""The values that stand for each part in a file."""


_SYNONYMS = {
    "left": "l",
    "right": "r",
    "ventricle": "ventricles ventricular vent",
    "atrium": "atria atrial",
    "muscle": "myocardium myocardial myo myoc wall walls muscles",
    "blood": "pool bloodpool bp cavity lumen chamber",
    "endo": "endocardium endocardial",
    "epi": "epicardium epicardial",
    "mid": "midmyocardium midwall",
    "septum": "septal sept sep ivs",
    "freewall": "fw free",
    "scar": "scars scarred scarring infarct infarcts infarction infarcted fibrosis fibrotic lge "
    "core mvo reflow necrosis necrotic dead enhanced enhancing enhancement hyperenhanced "
    "hyperenhancement nonviable",
    "unsure": "ischemia ischaemia ischemic ischaemic edema oedema edematous lesion lesions ablated "
    "ablation diseased damaged injured abnormal hibernating stunned risk thrombus aneurysm "
    "calcified calcification",  # neither healthy nor, for certain, scar
    "border": "borderzone bz grey gray greyzone grayzone peri periinfarct",
    "healthy": "normal remote viable unscarred unenhanced",
    "aorta": "ao aortic asc ascending",
    "pulmonary": "pulmonic pulm",
    "artery": "trunk arteries",
    "valve": "plane ring annulus rim cap",
    "base": "basal lid top",
    "lung": "lungs",
    "bone": "bones rib ribs ribcage vertebra vertebrae spine sternum scapula clavicle clavicula "
    "humerus hip sacrum femur vertebral",
    "skin": "body torso thorax external",
    "fat": "adipose",
}
_WORDS = {word: [key] for key, words in _SYNONYMS.items() for word in words.split()} | {
    **{"lv": ["left", "ventricle"], "rv": ["right", "ventricle"]},
    **{"la": ["left", "atrium"], "ra": ["right", "atrium"]},
    **{"lvm": ["left", "ventricle", "muscle"], "rvm": ["right", "ventricle", "muscle"]},
    **{"pa": ["pulmonary", "artery"], "mpa": ["pulmonary", "artery"]},
    **{"av": ["aorta", "valve"], "pv": ["pulmonary", "valve"]},
    **{"mv": ["mitral"], "tv": ["tricuspid"]},
}
_JOINED = r"(lv|rv|endo|epi)(lv|rv|endo|epi|myo|fw|wall|blood|bp|septum)"
_DISEASE = "|".join(f"scar border {_SYNONYMS['scar']} {_SYNONYMS['border']}".split())
_WITHOUT = "non|no|not|un|without|wo|w o|minus|ex|excl|excluding|except|outside"
_UNSURE = _SYNONYMS["unsure"].replace(" ", "|")
# Phrases, in words that one space parts, and what they stand for.
_PHRASES = {
    r"\b(?:lateral|third|fourth) ventricle": "brain ventricle",
    r"\bcontrast enhanced\b|\blge (?:mri?|cmr|scan|image)\b|\b(?:mri?|cmr) lge\b": "",
    rf"\b(?:{_WITHOUT}) ?(?:{_UNSURE})\b|\b(?:pre|post) ?infarct\w*": "",
    r"\b((?:endo|epi)\w*) border\b(?! zone)": r"\1",  # a contour
    r"\bno ?re ?flow\b|\bnon ?viable\b": "scar",
    rf"\b(?:{_WITHOUT}) ?(?:peri )?(?:{_DISEASE})(?: (?:and|or) (?:{_DISEASE}))?\b": "healthy",
    rf"\b(?:{_DISEASE}) ?(?:free(?! wall)|negative|neg|excluded|removed|subtracted)\b": "healthy",
}
# In a torso, a trunk may be the body's own, and a cavity the chest's or the belly's.
_BLOODLESS = r"(?i)(?<!pulmonary)(?<!pulmonary.)trunk|cavity|lumen|chamber"
_GENERIC = {"segment", "segmentation", "seg", "label", "mask", "model", "surface", "mesh", "part"}
# Words that tell a structure from the parts of the heart with which it shares other words.
_ELSEWHERE = {
    *("lung", "liver", "bone", "skin", "pericardium", "vein", "veins", "cava"),
    *("brain", "iliac", "carotid", "subclavian"),
    *("skeletal", "gluteus", "iliopsoas", "autochthon", "psoas", "pectoral", "diaphragm"),
    *("appendage", "stomach", "spleen", "kidney", "esophagus", "trachea", "colon", "bowel", "bath"),
    *("chest", "abdominal", "intercostal"),
}
_NEARBY = {"fat", "coronary", "descending", "back"}  # likewise, but they may also describe a scar
# The first row whose words a name has.
_SOLIDS = {
    "border": "border_zone",
    "scar": "scar",
    "unsure": None,
    "mitral": "mitral_valve",
    "tricuspid": "tricuspid_valve",
    "aorta valve": "aortic_valve",
    "pulmonary valve": "pulmonary_valve",
    "atrium muscle": None,
    "aorta muscle": None,
    "pulmonary muscle": None,
    "left atrium": "left_atrium",
    "right atrium": "right_atrium",
    "aorta": "aorta",
    "pulmonary artery": "pulmonary_artery",
    **dict.fromkeys(("muscle", "epi", "mid", "papillary", "healthy"), "muscle"),
    "left ventricle": "lv_blood",
    "right ventricle": "rv_blood",
    **dict.fromkeys(("septum", "endo"), "muscle"),
}
_FACES = {
    **{words: part for words, part in _SOLIDS.items() if part and part.endswith("valve")},
    "epi": "epicardium",
    "base": "base",
    "left ventricle": "lv_endocardium",
    **dict.fromkeys(("right ventricle", "septum", "freewall"), "rv_endocardium"),
}
_ORGANS = {
    **{"lung": "lung", "liver": "liver", "bone": "bone", "fat": "fat", "skin": "skin"},
    **dict.fromkeys(("atrium", "aorta", "artery", "vein", "cava"), "blood"),
    **dict.fromkeys(("ventricle", "heart", "epi", "endo"), "heart"),
    "blood": "blood",
    **dict.fromkeys(("muscle", "autochthon", "iliopsoas", "gluteus"), "muscle"),
}

DISEASED = ("scar", "border_zone")
WALL_PARTS = ("muscle", *DISEASED)
# A valve's own tag counts as the first layer of the pool beyond it.
SOLID_PARTS = {
    **{label.name.lower(): label for label in Label if 0 < label < Label.FIBROUS},
    **{f"{name}_valve": pool for name, (_, pool) in VALVES.items()},
    **dict.fromkeys(WALL_PARTS, Label.MUSCLE),
}
_WHOLE_HEART = [
    *("muscle", "left_atrium", "lv_blood", "right_atrium", "rv_blood"),
    *("aorta", "pulmonary_artery"),
]


def _numbered(*values: int) -> dict[str, tuple[int, ...]]:
    return {part: (value,) for part, value in zip(_WHOLE_HEART, values, strict=True)}


ONE_TO_SEVEN: Parts = _numbered(1, 2, 3, 4, 5, 6, 7)  # also TotalSegmentator's heart chambers
# One of the challenge's files has 421 for 420.
MM_WHS: Parts = _numbered(205, 420, 500, 550, 600, 820, 850) | {"left_atrium": (420, 421)}
TOTAL_SEGMENTATOR_1: Parts = _numbered(44, 45, 46, 47, 48, 7, 49)

# The meshes that ectopy writes tag three layers of cells, and the fibrous wall that it placed.
OWN_TAGS: Parts = {"muscle": (1, 2, 3, 4), "scar": (5,), "border_zone": (6,)}


_MOST_LISTED = 12


def words(name: str) -> set[str]:
    """The words of a name, each spelled one way."""
    name = re.sub(rf"(?i)({_DISEASE})-free", r"\1 negative", name)  # unlike "scar, free wall"
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    apart = re.sub(rf"(?i)(?<![a-z]){_JOINED}", r"\1 \2", apart)
    text = " ".join(re.findall("[a-z]+", re.sub(r"(?<=[A-Z])(?=[A-Z][a-z])", " ", apart).lower()))
    for phrase, meaning in _PHRASES.items():
        text = re.sub(phrase, meaning, text)
    return {word for one in text.split() for word in _WORDS.get(one, [one])} - _GENERIC


def _own_name(name: str) -> str:
    """3D Slicer puts the whole segmentation's name before that of each segment."""
    rest = re.sub(r"(?is)^.*segmentation[^_]*_", "", name)
    own = words(rest)
    return rest if _first(_SOLIDS, own) or _first(_ORGANS, own) or "unsure" in own else name


def short_names(names: Mapping[int, str]) -> dict[int, str]:
    """The names without a start or an end that all share, as of a patient or a scan."""
    split = {value: re.split(r"(?<=[\W_])|(?=[\W_])", name) for value, name in names.items()}
    for _ in ("start", "end"):
        columns = zip(*split.values(), strict=False) if len(split) > 2 else ()
        shared = [same[0] for same in takewhile(lambda column: len(set(column)) == 1, columns)]
        own = words(" ".join(shared))
        telling = own <= {"muscle", "blood", "endo", "epi", "lung"}  # as in "LV wall"
        skipped = 0 if telling or len(shared) in map(len, split.values()) else len(shared)
        split = {value: tokens[skipped:][::-1] for value, tokens in split.items()}
    return {value: _own_name("".join(tokens)) for value, tokens in split.items()}


def is_foreign(name: str) -> bool:
    """Whether a name is of something that is no single part of the heart."""
    own = words(name)
    diseased = own & {"scar", "border"}
    beyond = own & {"atrium", "aorta", "pulmonary"} and ("muscle" in own or diseased)
    return own == {"heart"} or bool(beyond or own & _ELSEWHERE or (own & _NEARBY and not diseased))


def solid_part(name: str) -> str | None:
    """The part that a volume of this name is."""
    name = _own_name(name)
    own = words(name)
    if "blood" in own and not own & {"muscle", "endo", "epi"}:  # "LGE" then names the scan
        own -= {"scar", "healthy"}
    # "Wall with scar" may be all of the wall, or only its scar.
    both = (
        "muscle" in own and own & {"scar", "border"} and own & {"with", "and", "incl", "including"}
    )
    return None if both or is_foreign(name) else _first(_SOLIDS, own)


def face_part(name: str) -> str | None:
    """The part of the wall's surface that faces of this name are."""
    own = words(name)
    solid = own & {"muscle", "blood"} and not own & {"freewall", "endo", "epi"}
    return None if solid else _first(_FACES, own)


def organ(name: str) -> str | None:
    """The organ of a torso that has this name."""
    plain = re.sub(_BLOODLESS, " ", name)
    return "heart" if "myo" in name.lower() else _first(_ORGANS, words(plain))


def _first(table: dict, own: set[str]) -> str | None:
    return next((part for needed, part in table.items() if own >= set(needed.split())), None)


def given_parts(file: HeartFile, names: Mapping[int, str], torso: bool = False) -> Parts:
    """The user's labels for the heart or for the `torso`, with names turned into values."""

    def values(label: int | str) -> list[int]:
        if isinstance(label, int):
            return [label]
        for known in (names, short_names(names)):
            if found := [v for v in known if known[v].lower() == label.strip().lower()]:
                return found
        raise InputError(f"has no label named {label!r}; its names: {listed(names.values())}")

    return {
        part: tuple(value for label in labels for value in values(label))
        for part, labels in file.labels.items()
        if part.startswith(TORSO_PREFIX) == torso
    }


def check_parts(parts: Parts, known: Collection[str]) -> None:
    """Refuse a mapping with an unknown part, or with one value for two parts."""
    owners: dict[int, str] = {}
    for part, values in parts.items():
        if part not in known:
            close = difflib.get_close_matches(part, known, 1)
            hint = f"did you mean {close[0]}? " if close else ""
            raise InputError(
                f"this kind of file has no part {part!r}; {hint}parts: {listed(known)}"
            )
        for value in values:
            if owners.setdefault(value, part) != part:
                raise InputError(f"the label {value} is given to both {owners[value]} and {part}")


def require_parts(parts: Parts, needed: Iterable[str], present: Collection[int]) -> None:
    """Name the parts that have none of their values in the file."""
    missing = [
        f"{part} ({listed(parts[part])})" if parts.get(part) else part
        for part in needed
        if not any(value in present for value in parts.get(part, ()))
    ]
    if missing:
        raise InputError(
            f"missing label: {', '.join(missing)}. The file has {listed(sorted(present))}; "
            "if it numbers the parts another way, pass --label PART=VALUE for each"
        )


def listed(items: Iterable[object], most: int = 24) -> str:
    """Items for a message."""
    words = [str(item) for item in items]
    return ", ".join(words[:most] + ["..."] * (len(words) > most)) or "none"


@dataclass(frozen=True)
class LabelSummary:
    """Of all the values in a file."""

    parts: Parts
    sizes: Mapping[int, float]
    names: Mapping[int, str]
    unit: str = "ml"

    @property
    def left_out(self) -> list[int]:
        """The values of no part, the largest first."""
        unused = set(self.sizes).difference(*self.parts.values())
        return sorted(unused, key=lambda value: -self.sizes[value])

    def lines(self) -> dict[str, str]:
        """Labelled lines."""
        used = (
            f"{part} {self._each(here)}" + f", {self._size(here)} in all" * (len(here) > 1)
            for part, values in self.parts.items()
            if (here := [value for value in values if value in self.sizes])
        )
        return {"labels": "; ".join(used), "left out": self._each(self.left_out)}

    def warnings(self) -> list[str]:
        """For what is left out, unless its name shows that it is no part of the heart."""
        unsure = [value for value in self.left_out if not is_foreign(self.names.get(value, ""))]
        if not unsure or len(self.names) > 2 * _MOST_LISTED:
            return []
        return [f"left out the labels {self._each(unsure)}; to use one, pass --label PART=VALUE"]

    def _each(self, values: list[int]) -> str:
        shown, rest = values[:_MOST_LISTED], values[_MOST_LISTED:]
        more = f" and {len(rest)} more ({self._size(rest)})" if rest else ""
        return listed(f"{v}{self._name(v)} ({self._size([v])})" for v in shown) + more

    def _name(self, value: int) -> str:
        return f" {self.names[value][:60]!r}" if self.names.get(value) else ""

    def _size(self, values: list[int]) -> str:
        size = sum(self.sizes[value] for value in values)
        return f"{size:.{int(size < 20)}f} {self.unit}"
