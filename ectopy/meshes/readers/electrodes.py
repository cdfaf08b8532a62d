"""Electrodes' positions, as people, spreadsheets and 3D Slicer save them."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.readers.heart_file import MM_PER_UNIT
from ectopy.meshes.readers.labels import listed
from ectopy.text import decode, delimiter_of, split

NAMES = ("RA", "LA", "LL", "V1", "V2", "V3", "V4", "V5", "V6")
MOST_BYTES = 1_000_000
_SPELLINGS = {
    **{name.lower(): name for name in NAMES},
    **{f"c{k}": f"V{k}" for k in range(1, 7)},  # IEC 60601-2-25 has R, L, F and C1 to C6
    **{"r": "RA", "l": "LA", "f": "LL", "rightarm": "RA", "leftarm": "LA", "leftleg": "LL"},
}
_AXIS = r"(?:pos(?:ition)?|coord(?:inate)?)?([{}])(?:pos(?:ition)?|coord(?:inate)?)?({})"
# The letters of a header's three columns, what may follow them, and the frame that they name.
_HEADERS = (("xyz", "[a-z]{0,12}", ""), ("lps", "[mcu]?m|", "LPS"), ("ras", "[mcu]?m|", "RAS"))
_UNITS = {"millimetres": "mm", "millimeters": "mm"}
_FRAMES = {"LPS": "LPS", "RAS": "RAS", "0": "RAS", "1": "LPS"}  # old files of Slicer have numbers
_EXPECTED = "a table of name,x_mm,y_mm,z_mm"

_Row = tuple[int, list[str]]  # a line's number and its cells
_Point = tuple[str, str, list[float]]  # its place in the file, its label and its position


@dataclass(frozen=True)
class ElectrodeTable:
    """Positions as a file has them."""

    points: np.ndarray  # (9, 3) in the order of NAMES
    units: str  # "" where the file does not say
    frame: str  # likewise
    unused: list[str]  # the names of its other points


@dataclass(frozen=True)
class _Header:
    names: list[str]  # of all columns
    axes: list[int]  # the columns of the three coordinates
    units: str = ""
    frame: str = ""

    def cell(self, cells: list[str], *names: str) -> str | None:
        """A row's cell in the first of these columns that the table has."""
        columns = [self.names.index(name) for name in names if name in self.names]
        return [*cells, *[""] * len(self.names)][columns[0]] if columns else None


_NO_HEADER = _Header([], [])


def read_electrode_table(path: Path) -> ElectrodeTable:
    """The nine electrodes in a table, or in Slicer's .mrk.json or .fcsv."""
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"has over {MOST_BYTES:,} bytes; give {_EXPECTED}")
    data = path.read_bytes()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"is a spreadsheet or an archive; save it as CSV, {_EXPECTED}")
    text = decode(data)
    read = _markups if text.lstrip().startswith("{") else _table
    points, units, frame = read(text)
    found: dict[str, list[float]] = {}
    for where, label, position in points:
        if (name := _name(label)) in found:
            raise InputError(f"{where}: {name} occurs twice")
        if name:
            found[name] = position
    unused = [label[:20] for _, label, _ in points if label and not _name(label)]
    if missing := [name for name in NAMES if name not in found]:
        others = f", but has {listed(map(repr, unused), 4)}" if unused else ""
        raise InputError(
            f"has no position for {listed(missing)}{others}; give {_EXPECTED} with {listed(NAMES)}"
        )
    return ElectrodeTable(np.array([found[name] for name in NAMES]), units, frame, unused)


def _markups(text: str) -> tuple[list[_Point], str, str]:
    """The points of a .mrk.json file, their units and their frame."""
    points: list[_Point] = []
    try:
        for markup in json.loads(text)["markups"]:
            units = str(np.ravel(markup.get("coordinateUnits", "mm"))[0])  # or a coded triple
            ras = _frame(markup.get("coordinateSystem", "LPS")) == "RAS"
            scale = MM_PER_UNIT[_units(units)] * np.array([-1, -1, 1] if ras else [1, 1, 1])
            for point in markup.get("controlPoints", []):
                if point.get("positionStatus", "defined") == "defined":
                    where, label = f"point {len(points) + 1}", str(point.get("label") or "")
                    position = _position(where, [str(x) for x in point["position"]], _NO_HEADER)
                    points.append((where, label, list(position * scale)))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            "is not a markups file of 3D Slicer, or is damaged or cut short"
        ) from error
    return points, "mm", "LPS"


def _table(text: str) -> tuple[list[_Point], str, str]:
    """The same. An .fcsv file has its header in comments, and more cells than that names."""
    text, fcsv = re.subn(r'(?im)^"?# *columns *=', "", text)
    lines = text.split("\n")
    delimiter = delimiter_of(lines, _score)
    rows = [(number, split(line, delimiter)) for number, line in enumerate(lines, 1)]
    header, rows = _header([(number, cells) for number, cells in rows if any(cells)])
    points = []
    for number, cells in rows:
        while not cells[-1]:
            cells.pop()
        if cells[0].startswith("#") or header.cell(cells, "defined") == "0":
            continue
        # A cell with RA or V1 comes before one with a single letter, as for a side.
        label = max(filter(_name, cells), key=len, default=cells[0])
        if fcsv or "defined" in header.names:  # Slicer's descriptions may hold other names
            label = header.cell(cells, "label") or ""
            cells = cells[: len(header.names)]
        if _name(label):
            points.append((f"line {number}", label, _position(f"line {number}", cells, header)))
        elif len(cells) > 3:
            points.append((f"line {number}", label, []))
    stated = re.search(r"(?im)^\W*CoordinateSystem *[=:] *(\w+)", text)
    frame = _frame(stated[1]) if stated else "RAS" if fcsv else header.frame
    return points, "mm" if fcsv else header.units, frame


def _score(rows: list[list[str]]) -> float:
    return sum(len(cells) > 3 and any(map(_name, cells)) for cells in rows)


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower()).replace("µ", "u").replace("μ", "u")


def _name(label: str) -> str | None:
    """Slicer calls the first point of a list "V1" V1-1, and that of its default list F-1."""
    key = _key(re.sub(r"(?<=\w\w)-1$", "", label))
    return _SPELLINGS.get(re.sub("^(ecg|lead|electrode)+", "", key))


def _frame(text: str) -> str:
    if text.upper() not in _FRAMES:
        raise InputError(f"has its points in the system {text[:20]!r}; save them in LPS or RAS")
    return _FRAMES[text.upper()]


def _units(text: str) -> str:
    if (units := _UNITS.get(text, text)) and units not in MM_PER_UNIT:
        raise InputError(f"the units {units[:20]!r} are not read; use mm")
    return units


def _header(rows: list[_Row]) -> tuple[_Header, list[_Row]]:
    """The first row that names three axes, and the rows below it."""
    for index, (number, cells) in enumerate(rows):
        keys = [_key(cell) for cell in cells]
        while keys and not keys[-1]:
            keys.pop()
        for letters, suffix, frame in _HEADERS:
            pattern = _AXIS.format(letters, suffix)
            found = [(k, m) for k, key in enumerate(keys) if (m := re.fullmatch(pattern, key))]
            if {match[1] for _, match in found} != set(letters):
                continue
            rest, *others = {match[2] for _, match in found}
            if len(found) > 3 or others:
                raise InputError(f"line {number}: each axis must occur once, and in one unit")
            axes = [k for k, _ in sorted(found, key=lambda pair: letters.index(pair[1][1]))]
            stated = re.search("lps|ras", rest)
            units = _units(re.sub("lps|ras", "", rest))
            header = _Header(keys, axes, units, stated[0].upper() if stated else frame)
            return header, rows[index + 1 :]
    return _NO_HEADER, rows


def _position(where: str, cells: list[str], header: _Header) -> list[float]:
    if not header.axes:
        texts = [cell for cell in cells if cell and not _name(cell)]
    else:  # a number beyond the header's columns is half of one with a decimal comma
        parted = any(re.fullmatch(r"[-−+.\d]+", cell) for cell in cells[len(header.names) :])
        texts = [] if parted else [cells[k] for k in header.axes if k < len(cells)]
    with suppress(ValueError):
        values = [float(text.replace("−", "-").replace(",", ".")) for text in texts]
        if len(values) == 3 and (np.abs(values) < 1e9).all():
            return values
    raise InputError(f"{where}: {' '.join(cells)[:80]!r} is not a name and three numbers")
