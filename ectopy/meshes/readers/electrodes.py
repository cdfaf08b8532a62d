"""Tables of electrodes' positions, as people and spreadsheets save them."""

import csv
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.readers.files import text_lines
from ectopy.meshes.readers.heart_file import MM_PER_UNIT
from ectopy.meshes.readers.source import listed

NAMES = ("RA", "LA", "LL", "V1", "V2", "V3", "V4", "V5", "V6")
MOST_BYTES = 1_000_000
_SPELLINGS = {
    **{name.lower(): name for name in NAMES},
    **{f"c{k}": f"V{k}" for k in range(1, 7)},  # IEC 60601-2-25 has R, L, F and C1 to C6
    **{"r": "RA", "l": "LA", "f": "LL", "rightarm": "RA", "leftarm": "LA", "leftleg": "LL"},
}
_AXIS = r"(?:pos(?:ition)?|coord(?:inate)?)?([xyz])(?:pos(?:ition)?|coord(?:inate)?)?([a-z]{0,12})"
_UNITS = {"lps": "", "ras": "", "millimetres": "mm", "millimeters": "mm"}
_EXPECTED = "a table of name,x_mm,y_mm,z_mm"

_Row = tuple[int, list[str]]  # a line's number and its cells


def read_electrode_table(path: Path) -> tuple[np.ndarray, str, list[str]]:
    """(9, 3) positions in the order of NAMES, the header's units or "", and the unused names."""
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"has over {MOST_BYTES:,} bytes; give {_EXPECTED}")
    if path.read_bytes().startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"is a spreadsheet or an archive; save it as CSV, {_EXPECTED}")
    lines = text_lines(path)
    rows = max((_rows(lines, mark) for mark in ";\t|, "), key=_score)
    columns, width, units, rows = _header(rows)
    found: dict[str, list[float]] = {}
    unused = []
    for number, cells in rows:
        if not (name := _name(cells)):
            unused += [cells[0][:20]] * (len(cells) > 3)
        elif name in found:
            raise InputError(f"line {number}: {name} occurs twice")
        else:
            found[name] = _position(number, cells, columns, width)
    if missing := [name for name in NAMES if name not in found]:
        raise InputError(f"has no row for {listed(missing)}; give {_EXPECTED} with {listed(NAMES)}")
    return np.array([found[name] for name in NAMES]), units, unused


def _rows(lines: list[str], mark: str) -> list[_Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        with suppress(csv.Error):
            text = " ".join(line.split()) if mark == " " else line
            cells = [
                c.strip()
                for c in next(csv.reader([text], delimiter=mark, skipinitialspace=True), [])
            ]
            while cells and not cells[-1]:
                cells.pop()
            rows += [(number, cells)] * bool(cells)
    return rows


def _score(rows: list[_Row]) -> tuple[int, int]:
    named = [cells for _, cells in rows if _name(cells)]
    return sum(len(cells) > 3 for cells in named), len(named)


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower()).replace("µ", "u").replace("μ", "u")


def _name(cells: list[str]) -> str | None:
    """A cell with RA or V1 comes before one with a single letter, as for a side."""
    keys = [key for key in map(_key, cells) if key in _SPELLINGS]
    return _SPELLINGS[max(keys, key=len)] if keys and not cells[0].startswith("#") else None


def _header(rows: list[_Row]) -> tuple[list[int] | None, int, str, list[_Row]]:
    """The columns of x, y and z, the number of all columns, the units, and the rows below."""
    for index, (number, cells) in enumerate(rows):
        matches = [(k, m) for k, cell in enumerate(cells) if (m := re.fullmatch(_AXIS, _key(cell)))]
        if {match[1] for _, match in matches} == set("xyz"):
            units, *others = {_UNITS.get(match[2], match[2]) for _, match in matches}
            if len(matches) > 3 or others:
                raise InputError(f"line {number}: x, y and z must each occur once, in one unit")
            if units and units not in MM_PER_UNIT:
                raise InputError(f"line {number}: the units {units!r} are not read; use mm")
            columns = [k for k, _ in sorted(matches, key=lambda pair: pair[1][1])]
            return columns, len(cells), units, rows[index + 1 :]
    return None, 0, "", rows


def _position(number: int, cells: list[str], columns: list[int] | None, width: int) -> list[float]:
    if columns is None:
        texts = [cell for cell in cells if cell and not _name([cell])]
    else:  # a number beyond the header's columns is half of one with a decimal comma
        split = any(re.fullmatch(r"[-−+.\d]+", cell) for cell in cells[width:])
        texts = [] if split else [cells[k] for k in columns if k < len(cells)]
    with suppress(ValueError):
        values = [float(text.replace("−", "-").replace(",", ".")) for text in texts]
        if len(values) == 3 and (np.abs(values) < 1e9).all():
            return values
    raise InputError(f"line {number}: {' '.join(cells)[:80]!r} is not a name and three numbers")
