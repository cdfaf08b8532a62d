"""The text exports of catheter labs: Bard LabSystem, CARTO 3 and GE Prucka CardioLab."""

import re
from contextlib import suppress
from itertools import chain, islice, takewhile
from pathlib import Path

from ectopy.ecg.leads import millivolts_per, unit_in
from ectopy.ecg.readers.tables import Layout, is_number, read_numbers, stated_rate
from ectopy.ecg.recording import Channels, lead_channels
from ectopy.errors import InputError
from ectopy.text import decode_start, read_lines, split

BARD_FULL_SCALE = 32768  # steps in a channel's range
MOST_HEADER_LINES = 20_000  # eight a channel

CARTO_RATE_HZ = 1000  # fixed by the format, so the files do not state it
_CARTO_CHANNEL = re.compile(r"([^\s(][^(]{0,40})\(\d+\)")  # as "V1(22)"
MOST_INF_LINES = 2000
_PRUCKA_CHANNELS = re.compile(r"(?im)^\W*Channel\s+Number\W+Channel\s+Label.*$")


def read_bard(path: Path) -> Channels:
    """The surface leads among the exported channels."""
    lines = read_lines(path)
    above = takewhile(lambda line: "[Data]" not in line, islice(lines, MOST_HEADER_LINES))
    header = [line.rstrip(", ") for line in above]
    general, *channels = re.split(r"(?im)^\s{0,9}Channel #.*$", "\n".join(header))
    labels = [_field(channel, "Label") for channel in channels]
    picked = lead_channels(labels)
    rates = {stated_rate(channels[k]) or stated_rate(general) for k in picked}
    if len(rates) > 1:
        raise InputError("the leads have different sampling rates")
    numbers, findings = read_numbers(lines, Layout(",", len(labels), picked, len(header) + 2))
    stated = _field(general, "Samples per channel")
    promised = int(stated) if stated.isdecimal() else 0  # some versions run a time into it
    if numbers.shape[1] < promised:
        raise InputError(f"is cut short: it holds {numbers.shape[1]} of {promised} samples")
    ranges = [unit_in(f"({_field(channels[k], 'Range')})") for k in picked]
    if any(ranges) and not all(ranges):
        raise InputError("some of its leads have no range, such as `Range: 5mv`")
    gains = [span and span / BARD_FULL_SCALE for span in ranges]
    return Channels(numbers, [labels[k] for k in picked], rates.pop(), gains, findings)


def _field(section: str, name: str) -> str:
    found = re.search(rf"(?im)^[ \t]*{name}:(.*)$", section)
    return found[1].strip() if found else ""


def read_carto(path: Path) -> Channels:
    """The surface leads among the exported channels."""
    lines = read_lines(path)
    gain = None
    for number, line in enumerate(islice(lines, 20), 1):
        if stated := re.search(r"\(gain\)\s*=\s*(\S+)", line):
            gain = float(stated[1].replace(",", "."))
        elif "=" not in line and (labels := _CARTO_CHANNEL.findall(line)):
            picked = lead_channels(labels)
            numbers, findings = read_numbers(lines, Layout(None, len(labels), picked, number + 1))
            names = [labels[k] for k in picked]
            return Channels(numbers, names, CARTO_RATE_HZ, [gain] * len(picked), findings)
    raise InputError("is a CARTO export without its line of channel names")


def prucka_pair(path: Path) -> tuple[Path, Path] | None:
    """The .inf and the .txt of the export that `path` is one of. The .txt may be missing."""
    with suppress(OSError):  # it is reported when the file is read
        header, table = _beside(path, ".inf"), _beside(path, ".txt")
        if (
            path in (header, table)
            and header.is_file()
            and _PRUCKA_CHANNELS.search(decode_start(header) or "")
        ):
            return header, table
    return None


def _beside(path: Path, suffix: str) -> Path:
    if path.suffix.lower() == suffix:
        return path
    capitals = path.with_suffix(suffix.upper())
    return capitals if capitals.is_file() else path.with_suffix(suffix)


def read_prucka(path: Path) -> Channels:
    """The surface leads among the exported channels."""
    header, table = prucka_pair(path) or (path, path)
    if not table.is_file():
        raise InputError(f"describes a Prucka export, whose samples, {table.name}, are missing")
    general, listing = _PRUCKA_CHANNELS.split(
        "\n".join(islice(read_lines(header), MOST_INF_LINES)), 1
    )
    labels = [x.strip(' \t,;"') for x in re.findall(r'(?m)^[ \t"]*\d+\b(.*)$', listing)]
    if _number(general, "Number of Channels?") not in (0, len(labels)):
        raise InputError(f"{header.name} lists {len(labels)} channels, and promises another number")
    picked = lead_channels(labels)
    lines = read_lines(table)
    head = list(islice(lines, 20))
    start, delimiter = _first_row(head, len(labels), header)
    layout = Layout(delimiter, len(labels), picked, start + 1)
    numbers, findings = read_numbers(chain(head[start:], lines), layout)
    if numbers.shape[1] < (promised := _number(general, "Points for Each Channel")):
        raise InputError(f"is cut short: it holds {numbers.shape[1]} of {promised} samples")
    unit = re.search(r"\b(\w+)\s+for\s+all\s+others", general)
    gains = [millivolts_per(unit[1]) if unit else None] * len(picked)
    return Channels(numbers, [labels[k] for k in picked], stated_rate(general), gains, findings)


def _first_row(head: list[str], width: int, header: Path) -> tuple[int, str | None]:
    """The first line with a number for each channel, and its delimiter."""
    for start, line in enumerate(head):
        for delimiter in (None, ";", ","):
            cells = split(line[:20_000].rstrip(",; "), delimiter)
            if len(cells) == width and all(map(is_number, cells)) and cells[0][-1] != ",":
                return start, delimiter
    raise InputError(f"its rows do not have the {width} numbers that {header.name} names")


def _number(text: str, name: str) -> int:
    found = re.search(rf"(?i){name} ?= ?(\d{{1,12}})", " ".join(text.split()))
    return int(found[1]) if found else 0
