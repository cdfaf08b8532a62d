"""Data sets as users give them, as files or objects: their labelled rows, and their names."""

import logging
import os
from collections.abc import Collection, Iterator, Sequence
from itertools import count
from pathlib import Path

from ectopy.ecg.datasets.dataset import SIMULATED, Dataset, read_dataset
from ectopy.ecg.datasets.made_by import other_simulator
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.ml.cohorts.rows import labelled
from ectopy.origins import LVOT, OTHER, RVOT

log = logging.getLogger(__name__)

Source = Dataset | PathLike
WHOLE_HEART = (LVOT, RVOT, OTHER)


def scorable(source: Source, sides: Sequence[str] = (LVOT, RVOT)) -> Dataset:
    """The rows of a data set or its file that have one of `sides`, with warnings of what lacks."""
    data = source if isinstance(source, Dataset) else read_dataset(source)
    where = "the data set" if isinstance(source, Dataset) else source
    known = labelled(data, sides)
    if not len(known):
        raise InputError(f"{where}: no beat is labelled LVOT or RVOT; `import` takes --labels")
    if data.missing and data.kind == SIMULATED:
        log.warning("%s: is incomplete; %d beats failed", where, len(data.missing))
    if other := other_simulator(data.config):
        log.warning("%s: was made by %s; do not mix it with today's beats", where, other)
    if left_out := len(set(data.subject) - set(known.subject)):
        who = "1 subject is" if left_out == 1 else f"{left_out} subjects are"
        log.warning("%s: %s left out, being neither LVOT nor RVOT", where, who)
    return known


def listed(data: Source | Sequence[Source]) -> list[Source]:
    """One data set or several, as a list."""
    return [data] if isinstance(data, Dataset | str | os.PathLike) else list(data)


def named_sets(
    data: Source | Sequence[Source], taken: Collection[str] = ()
) -> Iterator[tuple[str, Dataset]]:
    """The labelled rows of each set, under its file's name, made unique and none of `taken`."""
    used = set(taken)
    for source in listed(data):
        stem = source.kind if isinstance(source, Dataset) else Path(source).stem
        name = stem = os.fsencode(stem).decode(errors="replace")
        numbers = count(2)
        while name in used:
            name = f"{stem} ({next(numbers)})"
        used.add(name)
        yield name, scorable(source)
