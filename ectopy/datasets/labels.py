"""A hospital's label sheet: which patient had which origin."""

import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath

from ectopy.ecg.leads import key_of
from ectopy.ecg.readers.spreadsheet import sheets
from ectopy.errors import InputError
from ectopy.files import PathLike, existing_file
from ectopy.origins import LVOT, ORIGINS, REGION_SIDES, RVOT
from ectopy.text import decode, decode_start, delimiter_of, split

LARGEST_BYTES = 100 << 20
HEAD_ROWS = 50  # in which the header must be

# The headers that each column may have, the most telling first.
COLUMNS = {
    "subject": (
        *("hospitalid", "subject", "subjectid", "patientid", "id", "patient", "caseid", "case"),
        *("recordid", "record", "ecgid", "studyid"),
    ),
    "file": ("file", "filename", "recording", "path"),
    "side": ("leftright", "side", "chamber", "origin", "label", "class", "soo", "diagnosis"),
    "region": ("sublocation", "region", "location", "siteoforigin"),
    "site": ("site",),
}


_SIDES = (
    dict.fromkeys(("lvot", "left", "l", "lv", "leftventricularoutflowtract"), LVOT)
    | dict.fromkeys(("rvot", "right", "r", "rv", "rightventricularoutflowtract"), RVOT)
    | dict.fromkeys(("", "unknown", "na", "nan", "none", "null"), "")
    | {"other": "other"}
)
_REGIONS = {key_of(region): region for region in REGION_SIDES} | {
    # DS-334's spellings. LC, AC and RC are cusps of the pulmonary valve.
    "lc": "pulmonary-left",
    "ac": "pulmonary-anterior",
    "rc": "pulmonary-right",
    "anteriorseptal": "anteroseptal",
    "posteriorseptal": "posteroseptal",
    "lccrccommisure": "LCC-RCC",
    "lccrcccommissure": "LCC-RCC",
    "lvsummit": "summit",
    "rvotother": "",
}
_FOOTERS = ("", "total", "totals", "grandtotal", "sum", "summe", "gesamt")
_NEED_A_SIDE = ("lc", "rc", "ac")  # elsewhere they may stand for the aortic valve's cusps
_SITES = {key_of(site): site for site in ORIGINS}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Label:
    """What is known of one patient. Empty means unknown."""

    subject: str
    side: str = ""
    region: str = ""
    site: str = ""


@dataclass(frozen=True)
class LabelSheet:
    """Labels by the name that a patient's recordings go under: a file's, or else the ID."""

    labels: dict[str, Label]
    loose: dict[str, Label | None]  # by the name without case and leading zeros; None if shared
    files: set[str]  # the names that a `file` column gives
    is_ds334: bool  # it has that release's columns
    named_by_file: set[str]  # the subjects that have no ID, and go under their file's name

    def label_of(self, file: PurePosixPath, folders: Iterable[str] = ()) -> Label:
        """By the file's path, its name or the start of its name, or by one of its `folders`."""
        suffixes = (file.suffix, "", *((".dat", ".mat") if file.suffix == ".hea" else ()))
        stems = ["/".join([*file.parts[k:-1], file.stem]) for k in range(len(file.parts))]
        paths = [stem.replace("//", "/") + suffix for stem in stems for suffix in suffixes]
        if listed := self._first(path for path in paths if _loose(path) in self.files):
            return listed
        starts = [file.stem[: cut.start()] for cut in re.finditer(r"[-_ .]", file.stem)]
        by_name, by_folder = self._first(paths + starts[::-1]), self._first(folders)
        if by_name and by_folder and by_name.subject != by_folder.subject:
            raise InputError(
                f"its name fits patient {by_name.subject} and its folder {by_folder.subject};"
                " give the label sheet a column `file`"
            )
        if not (label := by_name or by_folder):
            raise InputError("the label sheet has no row for it")
        return label

    def _first(self, names: Iterable[str]) -> Label | None:
        found = (self.labels.get(name) or self.loose.get(_loose(name)) for name in names)
        return next(filter(None, found), None)


def _loose(name: str) -> str:
    """macOS spells accents in file names another way than spreadsheets do."""
    return re.sub(r"^0+(?=\d+$)", "", unicodedata.normalize("NFC", name).casefold())


def read_labels(path: PathLike) -> LabelSheet:
    """The labels in a CSV, TSV or xlsx file (docs/patients.md). No other column is kept."""
    path = existing_file(path)
    try:
        if path.stat().st_size > LARGEST_BYTES:
            raise InputError(f"is larger than {LARGEST_BYTES >> 20} MiB, the limit for labels")
        with closing(_tables(path)) as tables:
            for table in tables:
                for number, row in enumerate(islice(table, HEAD_ROWS), 1):
                    if columns := _columns(row):
                        is_ds334 = {"hospitalid", "leftright"} <= set(map(key_of, row))
                        return _sheet(enumerate(table, number + 1), columns, is_ds334)
        raise InputError(
            "is not a label sheet: it needs a column `patient`, `id` or `file`, and a column"
            " `side` with LVOT or RVOT"
        )
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def _tables(path: Path) -> Generator[Iterator[list[str]], None, None]:
    """The rows of each of a workbook's sheets, or of a text."""
    data = path.read_bytes()
    if data.startswith(b"PK"):
        yield from sheets(path)
        return
    if decode_start(path) is None:
        raise InputError("is neither text nor an .xlsx workbook; save it as one of those")
    text = decode(data)
    head = [line[:20_000] for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS]]
    if delimiter := delimiter_of(head, lambda rows: any(map(_columns, rows))):
        yield csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    else:
        yield _full_rows(text)


def _full_rows(text: str) -> Iterator[list[str]]:
    """Between spaces, an empty cell or one of two words would move the others to wrong columns."""
    width = 0
    for number, line in enumerate(text.split("\n"), 1):
        row = split(line, None)
        if width and row and len(row) != width:
            raise InputError(
                f"row {number} has {len(row)} cells between spaces, and the header {width}; save"
                " the sheet with commas or tabs"
            )
        width = width or len(row) * bool(_columns(row))
        yield row


def _columns(row: list[str]) -> dict[str, int] | None:
    """Where each column is, if `row` is the header."""
    keys = [key_of(cell) for cell in row]
    columns = {}
    for column, headers in COLUMNS.items():
        if header := next((header for header in headers if header in keys), None):
            if keys.count(header) > 1:
                raise InputError(f"has two columns called {row[keys.index(header)]!r}")
            columns[column] = keys.index(header)
    named = columns.keys() & {"subject", "file"}
    return columns if named and len(columns) > len(named) else None


def _sheet(
    rows: Iterator[tuple[int, list[str]]], columns: dict[str, int], is_ds334: bool
) -> LabelSheet:
    labels: dict[str, Label] = {}
    unknown: set[str] = set()
    named_by_file = set()
    records = {
        number: {name: _tidy(row[k]) for name, k in columns.items() if k < len(row)}
        for number, row in rows
        if any(row)
    }
    files = [c.get("file", "").replace("\\", "/").removeprefix("./") for c in records.values()]
    for (number, cells), file, name in zip(records.items(), files, _names(files), strict=True):
        if not (subject := cells.get("subject") or name):
            continue
        label = _label(subject, cells, number, unknown)
        if not label.side and (key_of(subject) in _FOOTERS or key_of(file) in _FOOTERS[1:]):
            continue
        if not cells.get("subject"):
            named_by_file.add(subject)
        if labels.setdefault(file or subject, label) != label:
            raise InputError(f"row {number} gives {file or subject} another label than before")
    if not labels:
        raise InputError("has a header and no patients")
    if unknown:
        log.warning("regions not known, and left empty: %s", ", ".join(sorted(unknown)))
    loose: dict[str, Label | None] = {}
    for name, label in labels.items():
        loose[_loose(name)] = None if _loose(name) in loose else label
    return LabelSheet(labels, loose, set(map(_loose, files)), is_ds334, named_by_file)


def _tidy(cell: str) -> str:
    """Less what spreadsheets add: the decimals of 123.0, and the guards of '007 and ="007"."""
    cell = re.sub(r"[\0-\x1f\u200b\ufeff]", " ", unicodedata.normalize("NFC", cell)).strip()
    return re.sub(r"""^(\d+)[.,]0{1,2}$|^="(.*)"$|^'""", r"\1\2", cell)


def _names(files: list[str]) -> list[str]:
    """A patient's name for each file, with its folders if need be: `P1/ecg` is not `P2/ecg`."""
    paths = [re.sub(r"\.[A-Za-z]\w{0,3}$", "", file) for file in files]
    uses = Counter(PurePosixPath(path).name for path in set(paths))
    return [name if uses[name := PurePosixPath(path).name] == 1 else path for path in paths]


def _label(subject: str, cells: dict[str, str], number: int, unknown: set[str]) -> Label:
    side_text, place = cells.get("side", ""), cells.get("region") or cells.get("site", "")
    side = _SIDES.get(key_of(side_text))
    if side is None:
        if not _REGIONS.get(key_of(side_text)) or key_of(side_text) in _NEED_A_SIDE:
            raise InputError(
                f"row {number} has the side {side_text[:30]!r}; write LVOT, RVOT or other, or"
                " leave it empty"
            )
        side, place = "", place or side_text
    side = side or _SIDES.get(key_of(place), "")
    site = _SITES.get(key_of(cells.get("site", "")), "")
    region = ORIGINS[site].region if site else _REGIONS.get(key_of(place), "")
    if not side and not site and key_of(place) in _NEED_A_SIDE:
        unknown.add(f"{place} (without a side)")
        region = ""
    elif region and (side or REGION_SIDES[region]) != REGION_SIDES[region]:
        unknown.add(f"{place} (as {side})")
        region = site = ""
    elif not region and key_of(place) not in (*_REGIONS, *_SIDES):
        unknown.add(place[:30])
    sites = [name for name, origin in ORIGINS.items() if origin.region == region]
    site = site or (sites[0] if len(sites) == 1 else "")
    return Label(subject, side or REGION_SIDES.get(region, ""), region, site)
