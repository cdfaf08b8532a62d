"""A data set's simulated beats as patients' would come, for training."""

from dataclasses import replace

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ecg.recorder import INDEPENDENT, Recorders, jittered, misfit

_BATCH = 128


def recorded(data: Dataset, seed: int = 0, with_misfit: bool = True) -> Dataset:
    """A copy of `data`, each row with its own misfit, noise, filters, gains and bounds."""
    rng = np.random.default_rng(seed)
    signals = {k: column.copy() for k, column in data.columns().items() if column.ndim == 3}
    for start in range(0, len(data), _BATCH):
        recorders = Recorders.drawn(min(_BATCH, len(data) - start), rng)
        for column in signals.values():
            beats = column[start : start + _BATCH]
            if with_misfit:
                beats[:, INDEPENDENT] += misfit(beats[:, INDEPENDENT], rng)
            beats[:] = recorders.record(beats, rng)
    return replace(data, qrs=jittered(data.qrs, data.length, rng), **signals)  # type: ignore[arg-type]
