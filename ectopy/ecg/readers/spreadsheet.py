"""Excel workbooks."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from ectopy.deferred import openpyxl
from ectopy.ecg.readers.archives import Allowance, open_archive
from ectopy.ecg.readers.tables import NO_TABLE, read_table
from ectopy.ecg.recording import Channels
from ectopy.errors import Finding, InputError

MOST_ROWS = 1 << 20  # Excel's own limit
MOST_CELLS = 20_000_000  # of a sheet, with the empty ones before the last in each row
MOST_UNPACKED_BYTES = 1 << 30


def read_spreadsheet(path: Path) -> Channels:
    """The channels on the first sheet that holds a recording."""
    found: list[Channels] = []
    errors = []
    with closing(sheets(path)) as each:
        for rows in each:
            try:
                found.append(read_table("\t".join(row) for row in rows))
            except InputError as error:
                errors.append(error)
            if len(found) > 1:
                text = "only the first of the sheets that hold recordings is read"
                return replace(found[0], findings=[*found[0].findings, Finding("recording", text)])
    if found:
        return found[0]
    raise next((error for error in errors if str(error) != NO_TABLE), InputError(NO_TABLE))


def sheets(path: Path) -> Generator[Iterator[list[str]], None, None]:
    """The rows of each sheet, as text. Formulas give their last computed values."""
    with open_archive(path, Allowance.of(path, MOST_UNPACKED_BYTES)) as archive:
        names = archive.namelist()
    if "mimetype" in names:
        raise InputError("is an OpenDocument file; save it as .xlsx or CSV")
    if not any(name.startswith("xl/") for name in names):
        raise InputError("is an archive, not one file; the commands take archives of recordings")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        except Exception as error:  # openpyxl fails in many ways on a damaged file
            raise InputError(f"is not a whole Excel workbook ({str(error)[:200]})") from error
        for sheet in book.worksheets:
            yield _rows(sheet)


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Up to the last row with a value: a sheet may be formatted a million rows further."""
    width = cells = last = 0
    for number, row in enumerate(_values(sheet), 1):
        width = max(width, len(row))
        if (cells := cells + width) > MOST_CELLS or number > MOST_ROWS:
            raise InputError(
                f"has a sheet of over {MOST_ROWS:,} rows or {MOST_CELLS:,} cells, the limit;"
                " save it as CSV"
            )
        if row.count(None) < len(row):
            yield from ([""] * width for _ in range(number - last - 1))
            yield [_text(value) for value in row] + [""] * (width - len(row))
            last = number


def _values(sheet: Any) -> Iterator[tuple[object, ...]]:
    sheet.reset_dimensions()  # programs other than Excel state them wrongly
    try:
        yield from sheet.iter_rows(values_only=True)
    except Exception as error:
        raise InputError(f"has a damaged sheet ({str(error)[:200]})") from error


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    return "" if value is None else " ".join(str(value).split())
