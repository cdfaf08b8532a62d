"""CSV, TSV and other tables of text, as people save them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ectopy.ecg.leads import key_of, lead_named, millivolts_per, unit_in, words
from ectopy.ecg.quality import computed_leads
from ectopy.ecg.recording import RATES_HZ, SIMULATED_MARK, Channels, check_length, lead_channels
from ectopy.errors import Finding, InputError
from ectopy.text import DELIMITERS, delimiter_of, read_lines, split

_RATE_WORDS = "fs sfreq srate samplerate samplingrate samplefrequency samplingfrequency"
RATE_NAMES = [name + unit for name in _RATE_WORDS.split() for unit in ("", "hz")]
UNSTATED = 0.0
_DAY_S = 86_400
_TIME_WORDS = {"t", "time", "times", "timestamp", "datetime", "elapsed"}
_TIME_WORDS |= {"zeit", "tiempo", "temps", "tempo"}
_SECONDS_PER = {
    spelling: seconds
    for seconds, spellings in {
        60.0: "mins minute minutes",
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1e-6: "us μs usec microseconds",
        1e-9: "ns nanoseconds",
    }.items()
    for spelling in spellings.split()
}
_RATE = r"(?P<rate>\d{1,2}[,. ]\d{3}(?![\d.,]| ?khz)|\d+(?:[.,]\d+)?)"
_RATE_REMARKS = (
    r"\b(?:fs|sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|abtastrate)(?:_hz)?[^\w\n]{0,20}"
    rf"(?:(?P<before>k?hz)[^\w\n]{{1,20}})?{_RATE}[ \t]*(?P<unit>k?hz)?",
    rf"\b(?:sampled|recorded) at {_RATE} ?(?P<unit>k?hz)",  # without the unit, a date or a time
)

BLOCK_LINES = 20_000
GAP_ROWS = 10  # this many rows of empty cells, with numbers on both sides, are lost samples
MOST_FOOTER_ROWS = 20
_ABSENT = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "."}
_ABSENT |= {"#num!", "#value!", "#div/0!", "#ref!", "#name?"}
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
# A mark that cannot be grouping thousands: after a lone 0, or before other than three digits.
_DECIMAL = {
    mark: re.compile(rf"\{mark}(?:(?<=(?<![\d.,])0\{mark})\d|\d{{1,2}}(?!\d)|\d{{4}})")
    for mark in ".,"
}
_TIDY = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("'’\"\u00a0\u202f\u2009 ", ""))
_DATE = r"\d{1,2}[./-]\d{1,2}[./-]\d{2,4}"  # in any order; only the time of day beside it is used
_CLOCK = re.compile(
    rf"\[?(?:{_DATE} +|\d+ days )?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)(?: +{_DATE})?\]?"
)
HEAD_LINES = 200  # in which the header must be
MOST_COLUMNS = 512  # a wider table has its leads in rows
SIMULATED_COLUMN = "simulated"
NO_TABLE = "is not a recording: it has no row or column of lead names with numbers beside it"


def stated_rate(text: str) -> float | None:
    """The rate in a remark such as "Sampling rate: 500 Hz" or "fs=1 kHz"."""
    remarks = (re.search(pattern, text, re.IGNORECASE) for pattern in _RATE_REMARKS)
    if not (remark := next(filter(None, remarks), None)):
        return None
    rate = float(re.sub("[, ]", ".", remark["rate"]))
    unit = remark.groupdict().get("before") or remark["unit"] or ""
    in_thousands = re.fullmatch(r"\d{1,2}[,. ]\d{3}", remark["rate"])
    return round(rate * 1000, 6) if in_thousands or unit.lower() == "khz" else rate


def time_unit(label: str) -> float | None:
    """The seconds per unit of a column of times, UNSTATED, or None for another kind of column."""
    parts = words(re.sub(r"(?i)^\W*time(?=ofday|m?s(ec)?\b)", "time ", label))
    units = [_SECONDS_PER[word] for word in parts if word in _SECONDS_PER]
    if _TIME_WORDS.intersection(parts[:2]) or (units and len(parts) == 1):
        return units[0] if units else 60.0 if parts[1:] == ["min"] else UNSTATED
    return None


def _rate_in_first_row(samples: np.ndarray) -> float | None:
    """The rate that some programs write above each of the (C, T) columns, far from its samples."""
    if min(samples.shape) < 2 or not RATES_HZ[0] <= (rate := samples[0, 0]) <= RATES_HZ[1]:
        return None
    steps = np.abs(np.diff(np.nan_to_num(samples[:, :2000])))
    apart = steps[:, 0] > np.maximum(10 * np.median(steps, axis=1), 0.3 * rate)
    return float(rate) if (samples[:, 0] == rate).all() and apart.mean() > 0.5 else None


def only_rises(values: np.ndarray) -> bool:
    """Whether a column without a name must be the time, or the samples' numbers."""
    steps = np.diff(values.astype(float))
    return bool(len(steps) and (steps >= 0).all() and (steps > 0).mean() > 0.2)


def on_even_clock(
    samples: np.ndarray, times: np.ndarray, unit_s: float
) -> tuple[np.ndarray, float | None]:
    """(C, T) samples with NaN where `times` skip, and their rate: None if the times leave doubt."""
    if unit_s in (UNSTATED, 1.0):  # a clock may pass midnight
        times = times + _DAY_S * np.cumsum(np.abs(np.diff(times, prepend=np.nan) + _DAY_S) <= 1)
    rows = _ticks(times)
    if len(rows) < 3:
        return samples, None
    spans, counts = np.diff(times[rows]), np.diff(rows)
    steps = spans / counts
    usual = np.median(steps)
    # Times rounded in print step unevenly, by up to their last digit; that is not a gap.
    uneven = (counts > 1) | (np.mean(np.abs(steps - usual) > 0.25 * usual) > 0.01)
    skips = steps > np.where(uneven, 2.5, 1.5) * usual
    timed = counts[~skips].sum()
    step = spans[~skips].sum() / timed
    if (fs := _rate(step, unit_s)) is None:
        return samples, None
    if abs(fs - round(fs)) <= fs / timed * (1.5 * counts.max() if uneven.any() else 0.1):
        fs = round(fs)
    if skips.any():
        lost = np.zeros(samples.shape[1])
        lost[rows[1:]] = np.where(skips, np.rint(spans / step) - counts, 0)
        samples = _spread(samples, lost)
    return samples, float(fs)


def _ticks(times: np.ndarray) -> np.ndarray:
    """The rows at which the time moves on: a clock may be coarser than the samples."""
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    if (steps < 0).any():
        raise InputError(f"time runs backwards at sample {rows[(steps < 0).argmax() + 1] + 1}")
    # If times repeat, the first may have begun before the recording did.
    return rows if steps.all() else rows[1:][steps > 0]


def _rate(step: float, unit_s: float) -> float | None:
    """Without a unit, the one that gives a possible rate: they are a thousand apart."""
    if unit_s != UNSTATED:
        return 1 / (step * unit_s)
    if abs(step - 1) < 1e-6:  # milliseconds, or sample numbers
        return None
    rates = (1 / (step * unit) for unit in (1.0, 1e-3, 1e-6, 1e-9))
    return next((fs for fs in rates if 0.999 * RATES_HZ[0] <= fs <= RATES_HZ[1]), None)


def _spread(samples: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The samples, each with `lost` NaN before it."""
    check_length(len(lost) + lost.sum())
    places = np.arange(len(lost)) + np.cumsum(lost).astype(int)
    spread = np.full((len(samples), places[-1] + 1), np.nan, np.float32)
    spread[:, places] = samples
    return spread


@dataclass(frozen=True)
class Layout:
    """Where a table's numbers are."""

    delimiter: str | None  # None for runs of spaces
    width: int  # cells a row
    columns: Sequence[int]  # those wanted
    first_line: int  # the number of the body's first line, for messages


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, in any spelling."""
    return _NUMBER.fullmatch(cell.translate(_TIDY)) is not None


def _is_clock(cell: str) -> bool:
    """Whether a cell holds a time of day, with its seconds."""
    return cell.count(":") >= 2 and _seconds(cell) is not None


def _to_number(cell: str, grouping: str = "") -> float | None:
    """The value of a cell: NaN if it marks a lost sample, seconds for a time, None for text."""
    tidy = cell.translate(_TIDY)
    if tidy.lower() in _ABSENT:
        return np.nan
    for mark in grouping:
        if _GROUPED[mark].fullmatch(tidy):
            tidy = tidy.replace(mark, "")
            break
    try:
        return float(tidy.replace(",", ".").replace("_", "x"))
    except ValueError:
        return _seconds(cell)


def _seconds(cell: str) -> float | None:
    if (duration := re.fullmatch(r"(\S+) (sec|s)", cell)) and is_number(duration[1]):  # MATLAB's
        return _to_number(duration[1])
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
        return 3600 * hours + 60 * minutes + seconds
    try:
        moment = datetime.fromisoformat(cell).replace(tzinfo=None)
    except ValueError:
        return None
    return (moment - datetime(2000, 1, 1)).total_seconds() if ":" in cell else None


def _grouping_marks(cells: Sequence[str]) -> str:
    """Which of "." and "," set off thousands in these cells, as in 1,234."""
    text = " ".join(cells)
    proven = [mark for mark in ".," if _DECIMAL[mark].search(text)]
    if proven:
        return "".join(mark for mark in ".," if mark not in proven)
    # Beside 987, 1.234 is a thousand and more: no signal jumps between the two.
    return ".," if re.search(r"(?<![\d.,])\d{3}(?![\d.,])", text) else ""


def read_numbers(lines: Iterable[str], layout: Layout) -> tuple[np.ndarray, list[Finding]]:
    """(columns, rows) float64 values of the wanted columns, and findings."""
    body = _Body(layout)
    blocks, rows = [], 0
    for number, block in _blocks(iter(lines), layout.first_line):
        values = None if body.footer or body.empty_rows else _plain_numbers(block, layout)
        blocks.append(body.parse(block, number) if values is None else values)
        body.started |= len(blocks[-1]) > 0
        check_length(rows := rows + len(blocks[-1]))
    if not rows:
        raise InputError(body.footer[0] if body.footer else "has no rows of numbers")
    ends = [Finding("recording", f"the end is left out: {fault}") for fault in body.footer[:1]]
    return np.concatenate(blocks).T, ends


def _blocks(lines: Iterator[str], number: int) -> Iterator[tuple[int, list[str]]]:
    while block := list(islice(lines, BLOCK_LINES)):
        yield number, block
        number += len(block)


def _plain_numbers(block: list[str], layout: Layout) -> np.ndarray | None:
    """The quick way, for full rows of unambiguous numbers. None if the block needs more care."""
    delimiter = layout.delimiter
    text = "\n".join(block)
    if '"' in text or not text.strip():
        return None
    marks = [mark for mark in ".," if mark != delimiter and mark in text]
    if len(marks) > 1 or (marks and not _DECIMAL[marks[0]].search(text)):
        return None
    if marks == [","]:
        block = text.replace(",", ".").split("\n")
    widths = {
        line.count(delimiter) + 1 if delimiter else len(line.split()) for line in block if line
    }
    if widths != {layout.width}:
        return None
    try:
        return np.loadtxt(
            block, delimiter=delimiter, usecols=layout.columns, comments=None, ndmin=2
        )
    except ValueError:
        return None


class _Body:
    """The careful way, row by row. A faulty row is an error unless only such rows follow it."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.started = False
        self.empty_rows = 0
        self.footer: list[str] = []

    def parse(self, block: list[str], first_line: int) -> np.ndarray:
        columns = self.layout.columns
        rows = [split(line, self.layout.delimiter) for line in block]
        grouping = _grouping_marks([row[k] for row in rows for k in columns if k < len(row)])
        values: list[list[float]] = []
        for number, row in enumerate(rows, first_line):
            if not any(row):
                self.empty_rows += len(row) > 1
            elif row[0].startswith("#") and row[0].lower() not in _ABSENT:
                continue
            elif isinstance(parsed := self._row(row, grouping), str):
                self.footer.append(f"line {number} {parsed}")
                if len(self.footer) > MOST_FOOTER_ROWS:
                    raise InputError(self.footer[0])
            elif self.footer:
                raise InputError(self.footer[0])
            else:
                if self.started and self.empty_rows >= GAP_ROWS:
                    values += [[np.nan] * len(columns)] * self.empty_rows
                values.append(parsed)
                self.started, self.empty_rows = True, 0
        return np.array(values).reshape(-1, len(columns))

    def _row(self, row: list[str], grouping: str) -> list[float] | str:
        """The wanted values, or what is wrong with the row."""
        layout = self.layout
        if any(row[layout.width :]) or len(row) <= max(layout.columns):
            return f"has {len(row)} cells where {layout.width} are expected"
        values = []
        for k in layout.columns:
            if (value := _to_number(row[k], grouping)) is None:
                return f"has {row[k][:30]!r} in column {k + 1}, which is not a number"
            values.append(value)
        return values


@dataclass(frozen=True)
class _Table:
    labels: list[str] | None
    numbers: np.ndarray  # (columns, rows)
    remarks: str  # the text above the table
    findings: list[Finding]


def read_text_table(path: Path) -> Channels:
    """The channels in a text table."""
    return read_table(read_lines(path))


def read_table(lines: Iterator[str]) -> Channels:
    """The channels in the lines of a table, with a lead in each column or in each row."""
    head = list(islice(lines, HEAD_LINES))
    delimiter = _delimiter(head)
    rows = [split(line[:20_000], delimiter) for line in head]
    if (header := _header_row(head, delimiter)) is not None:
        table = _named_columns(head, lines, delimiter, header)
    elif any(len(row) > 30 and _row_label(row) for row in rows):
        table = _leads_in_rows(head, delimiter, named=True)
    elif len(head) < HEAD_LINES and max(map(len, rows), default=0) > max(30, len(head)):
        table = _leads_in_rows(head, delimiter, named=False)
    else:
        table = _unnamed_columns(head, lines, delimiter)
    return _channels(table)


def _delimiter(head: list[str]) -> str | None:
    """What cuts the last lines into numbers, or else, as in one column, a line into leads."""
    lines = [line[:2000] for line in head if re.search(r"\d", line)][-40:]
    delimiter = delimiter_of(lines, _share_of_numbers)
    if _share_of_numbers([split(line, delimiter) for line in lines]):
        return delimiter
    return next((d for d in DELIMITERS[:-1] if _header_row(head, d) is not None), "\t")


def _share_of_numbers(rows: list[list[str]]) -> float:
    filled = [cells for row in rows if len(cells := [cell for cell in row if cell]) > 1]
    # Spaces inside a number set off thousands only before three digits.
    whole = [is_number(c) and not re.search(r" (?!\d{3}\b)|,.*,.*,", c) for c in chain(*filled)]
    return sum(whole) / len(whole) if 2 * len(filled) > len(rows) else 0


def _labels(line: str, delimiter: str | None) -> list[str]:
    line = line[:20_000].lstrip("#% " if delimiter else "#% \t")
    if delimiter is None:  # keep "Lead II (mV)" together
        line = re.sub(r"(?i)(?<=\blead) (?=\S)|(?<=\becg) (?=\S)|(?<=\S) (?=[(\[])", "_", line)
    return split(line, delimiter)


def _header_row(head: list[str], delimiter: str | None) -> int | None:
    """Of the lines that name the most leads, the last: a title may list them too."""
    counts = []
    for line in head:
        labels = _labels(line, delimiter)
        is_data = sum(map(is_number, labels)) > max(1, len(labels) / 2)
        counts.append(0 if is_data else len({lead_named(label) for label in labels} - {None}))
    if not any(counts):
        return None
    best = [k for k, count in enumerate(counts) if count == max(counts)]
    below = (
        k for k in range(best[0] + 1, len(head)) if _is_data(split(head[k][:20_000], delimiter))
    )
    first_data = next(below, len(head))
    return max(k for k in best if k < first_data)


def _is_data(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return 2 * sum(_to_number(cell) is not None for cell in cells) > len(cells)


def _named_columns(
    head: list[str], rest: Iterator[str], delimiter: str | None, header: int
) -> _Table:
    labels = _labels(head[header], delimiter)
    start = header + 1
    while start < len(head) and not any(map(_is_value, row := split(head[start], delimiter))):
        if len(row) == len(labels):  # a row of units
            labels = [
                f"{a} ({b.strip('()[]')})" if b else a for a, b in zip(labels, row, strict=True)
            ]
        start += 1
    if _has_row_names([split(line, delimiter) for line in head[start : start + 5]], len(labels)):
        labels = ["", *labels]
    leads = lead_channels(labels)
    if start < len(head) and all(time_unit(label) is None for label in labels):
        cells = split(head[start][:20_000], delimiter)[: len(labels)]
        if clocks := [k for k, cell in enumerate(cells) if _is_clock(cell)]:
            labels[clocks[0]] = "time"  # whatever its header says
    columns = [k for k, x in enumerate(labels) if (k in leads if lead_named(x) else _is_wanted(x))]
    layout = Layout(delimiter, len(labels), columns, start + 1)
    numbers, findings = read_numbers(chain(head[start:], rest), layout)
    return _Table([labels[k] for k in columns], numbers, "\n".join(head[:header]), findings)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in ("nan", "na")


def _is_wanted(label: str) -> bool:
    named = lead_named(label) or time_unit(label) is not None
    return bool(named) or key_of(label) in (SIMULATED_COLUMN, *RATE_NAMES)


def _has_row_names(rows: list[list[str]], width: int) -> bool:
    """Whether the rows are numbered in a column that has no header, as R writes them."""
    numbered = [row[0] for row in rows if len(row) == width + 1 and row[-1]]
    return numbered in (list("01234"), list("12345"))


def _unnamed_columns(head: list[str], rest: Iterator[str], delimiter: str | None) -> _Table:
    rows = [split(line[:20_000], delimiter) for line in head]
    data = [k for k, row in enumerate(rows) if sum(map(_is_value, row)) >= 8 and _is_data(row)]
    if not data or len(rows[data[0]]) > MOST_COLUMNS:
        raise InputError(NO_TABLE)
    start = data[0]
    width = max(k for k, cell in enumerate(rows[start]) if cell) + 1
    counting = [str(k) for k in range(width + 1)]
    if [cell for cell in rows[start] if cell] in (counting[:-2], counting[:-1], counting[1:]):
        start += 1  # the columns are numbered, as pandas and spreadsheets do
    layout = Layout(delimiter, width, range(width), start + 1)
    numbers, findings = read_numbers(chain(head[start:], rest), layout)
    above = next((row for row in reversed(rows[:start]) if any(row)), [])
    labels = above if len(above) == width else [""]
    return _without_names(_Table(None, numbers, "\n".join(head[:start]), findings), labels[0])


def _without_names(table: _Table, first_label: str = "") -> _Table:
    """Mark a first column that only rises as the time."""
    if only_rises(table.numbers[0]):
        label = first_label if time_unit(first_label) else "time"
        return replace(table, labels=[label] + [""] * (len(table.numbers) - 1))
    return table


def _row_label(row: list[str]) -> str | None:
    return next((cell for cell in row[:3] if lead_named(cell)), None)


def _leads_in_rows(head: list[str], delimiter: str | None, named: bool) -> _Table:
    labels, rows, remarks = [], [], []
    for number, line in enumerate(head, 1):
        check_length(line.count(delimiter) if delimiter else 0)
        cells = split(line, delimiter)
        first = 0
        if named:
            first = next((k + 1 for k, cell in enumerate(cells[:3]) if _is_wanted(cell)), 0)
        if sum(map(bool, cells)) < 30:
            remarks.append(line)
        elif first or not named:
            label = cells[first - 1] if named else ""
            if named and (millivolts_per(cells[first]) or time_unit(cells[first])):
                label, first = f"{label} ({cells[first]})", first + 1
            labels.append(label)
            rows.append(_row_numbers(cells[first:], number))
    if not rows:
        raise InputError(NO_TABLE)
    if len({len(row) for row in rows}) > 1:
        raise InputError("has its leads in rows, and they differ in length; it may be cut short")
    numbers = np.array(rows)
    filled = np.flatnonzero(~np.isnan(numbers).all(axis=0))
    numbers = numbers[:, filled[0] : filled[-1] + 1]
    table = _Table(labels if named else None, numbers, "\n".join(remarks), [])
    return table if named else _without_names(table)


def _row_numbers(cells: list[str], line: int) -> np.ndarray:
    grouping = _grouping_marks(cells)
    values = [_to_number(cell, grouping) for cell in cells]
    if None in values:
        raise InputError(f"line {line} has {cells[values.index(None)][:30]!r}, not a number")
    return np.array(values)


def _channels(table: _Table) -> Channels:
    """Tell the leads from the columns that give the time, the rate and the simulated mark."""
    labels = table.labels or [""] * len(table.numbers)
    named = any(map(lead_named, labels))
    leads = [k for k, label in enumerate(labels) if lead_named(label) or not label]
    others = {label: table.numbers[k] for k, label in enumerate(labels) if k not in leads}
    samples = np.empty((len(leads), table.numbers.shape[1]), np.float32)
    for row, k in zip(samples, leads, strict=True):
        row[:] = np.clip(table.numbers[k], -1e30, 1e30)
    fs, timed = stated_rate(table.remarks), None
    simulated, findings = SIMULATED_MARK in table.remarks, table.findings
    if in_first_row := _rate_in_first_row(samples):
        fs, samples = in_first_row, samples[:, 1:]
        others = {label: values[1:] for label, values in others.items()}
    for label, values in others.items():
        if (unit := time_unit(label)) is not None:
            if timed is None:
                samples, timed = on_even_clock(samples, values, unit)
        elif key_of(label) == SIMULATED_COLUMN:
            simulated = bool(values[0] == 1)
        elif np.isfinite(values[0]):
            fs = float(values[0])
    if fs and timed and abs(fs - timed) > 0.01 * fs:
        raise InputError(f"states a rate of {fs:g} Hz, but its times step at {timed:g} Hz")
    common = _remarked_unit(table.remarks)
    gains = [unit_in(labels[k]) or common for k in leads]
    names = [labels[k] for k in leads] if named else None
    findings = findings + computed_leads(table.remarks)
    return Channels(samples, names, fs or timed, gains, findings, simulated)


def _remarked_unit(remarks: str) -> float | None:
    """The unit in a remark such as "Units: µV" or "amplitudes in mV"."""
    found = re.findall(r"(?i)\b(?:units?|in|einheit)\W{1,4}([^\W\d]+)(?![\w/])", remarks)
    return next(filter(None, map(millivolts_per, found)), None)
