"""From the saved beats to the data set file, one heart in memory at a time."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ectopy.cluster.running.piece import Piece
from ectopy.cluster.running.store import GATHERED, Store
from ectopy.ecg.datasets.dataset import Dataset, DatasetWriter
from ectopy.errors import OutputError
from ectopy.files import check_output
from ectopy.sim.names import SINUS

Failures = Mapping[tuple[int, str], str]
"""(heart, site) -> why that beat is missing."""


def gather(
    store: Store, failures: Failures, output: Path, force: bool, config: str | None = None
) -> None:
    """Write the rows in the order heart, site, placement. `config` stands in for the plan's."""
    plan, config = store.plan, config or store.plan.config
    draft = store.folder / GATHERED  # so that a killed run leaves nothing beside the output
    with DatasetWriter(draft, force=True) as writer:
        for heart, name in enumerate(plan.names):
            pieces = {}
            for site in plan.sites:
                if (heart, site) in failures:
                    writer.missing.append(f"{name}, site {site}: {failures[heart, site]}")
                elif piece := store.load_beat(heart, site):
                    pieces[site] = piece
                else:
                    raise OutputError(f"{store.folder}: a saved beat is gone; run this again")
            sinus = pieces.pop(SINUS, None)
            if pieces:
                writer.append(_rows(store, name, pieces, sinus, config))
    draft.replace(check_output(output, force))


def _rows(
    store: Store, subject: str, pieces: dict[str, Piece], sinus: Piece | None, config: str
) -> Dataset:
    beats, placements = list(pieces.values()), store.plan.study.placements
    ecg = np.concatenate([beat.ecg for beat in beats])
    sinus_ecg = sinus_qrs = None
    if sinus:
        sinus_ecg = np.concatenate([sinus.ecg] * len(beats))
        sinus_qrs = np.concatenate([sinus.qrs] * len(beats))
    elif store.plan.study.sinus:
        sinus_ecg, sinus_qrs = np.zeros_like(ecg), np.full((len(ecg), 2), -1)
    return Dataset(
        ecg=ecg,
        length=np.full(len(ecg), ecg.shape[2]),
        qrs=np.concatenate([beat.qrs for beat in beats]),
        side=np.repeat([beat.side for beat in beats], placements),
        region=np.repeat([beat.region for beat in beats], placements),
        site=np.repeat(list(pieces), placements),
        subject=np.repeat(subject, len(ecg)),
        placement=np.tile(np.arange(placements), len(beats)),
        sinus=sinus_ecg,
        sinus_qrs=sinus_qrs,
        parameters={name: _column(name, beats, placements) for name in sorted(store.parameters)},
        config=config,
    )


def _column(name: str, beats: list[Piece], placements: int) -> np.ndarray:
    values = np.empty((len(beats), placements))
    for rows, beat in zip(values, beats, strict=True):
        rows[:] = beat.parameters.get(name, np.nan)
    return values.ravel()
