"""Talebzadeh 2025: a beat's leads, end to end and repeated, as one stream for a 1D network."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.signal import resample_poly
from scipy.special import expit

from ectopy.datasets.file import Dataset
from ectopy.deferred import require
from ectopy.ecg.leads import LEAD_IN_MS, LEADS
from ectopy.errors import InputError
from ectopy.ml.baselines import backend
from ectopy.ml.baselines.validation import check_options, fair_weights
from ectopy.ml.methods import State, Training, in_words
from ectopy.ml.rules import baselines
from ectopy.origins import LVOT

OPTIONS = {"network": "cnn", "epochs": 20, "epoch_beats": 512, "batch": 16}
NETWORKS = ("cnn", "gru-1", "gru-2", "lstm", "bilstm-1", "bilstm-2", "stacked-bilstm")

# The paper's
LEAD_ORDER = [LEADS.index(lead) for lead in ("aVF", "aVL", "aVR", "I", "II", "III", *LEADS[6:])]
LONG_STREAM, DECIMATION, CNN_VIEW = 25_000, 16, 99 + 65 - 1
RATE, RATE_FACTOR, RATE_EPOCHS, L2, PATIENCE = 1e-3, 0.7, 5, 1e-4, 5
WINDOW_MS = 544  # assumed: the paper cuts at random between the neighbouring beats
PERIOD = len(LEADS) * WINDOW_MS // (2 * DECIMATION)  # a whole number, so a stream repeats exactly


def stream(beat: np.ndarray) -> np.ndarray:
    """(1563,) the stream of a (12, T) window at 1 kHz, whose baseline is 0."""
    # The paper's range from minimum to maximum moves the baseline, and the CNN learns more slowly.
    scaled = beat / (np.abs(beat).max() or 1)
    at_500_hz = resample_poly(scaled[LEAD_ORDER], 1, 2, axis=1, padtype="edge")
    return resample_poly(np.resize(at_500_hz, LONG_STREAM), 1, DECIMATION, padtype="edge")


def streams(data: Dataset, rng: np.random.Generator | None = None) -> np.ndarray:
    """(N, 1563) the rows' streams. With `rng`, each window starts at random before its QRS."""
    lead_in = LEAD_IN_MS // 2 if rng is None else rng.integers(LEAD_IN_MS + 1, size=len(data))
    beats, starts = data.ecg - baselines(data.ecg, data.qrs[:, 0]), data.qrs[:, 0] - lead_in
    windows = (
        beat[:, (start + np.arange(WINDOW_MS)).clip(0, length - 1)]
        for beat, start, length in zip(beats, starts, data.length, strict=True)
    )
    return np.array([stream(window) for window in windows], np.float32)


def excerpts(data: Dataset, rng: np.random.Generator | None = None) -> np.ndarray:
    """(N, 366) the part of each stream that shows the CNN's global maximum all there is to see."""
    return np.ascontiguousarray(streams(data, rng)[:, PERIOD : 2 * PERIOD + CNN_VIEW - 1])


def _inputs(network: str, view: backend.View) -> backend.Inputs:
    return view.through(excerpts if network == "cnn" else streams)


@dataclass(frozen=True, eq=False)
class Talebzadeh:
    """The 1D CNN, or one of the paper's recurrent baselines."""

    name: str
    network: backend.Network
    view: backend.View
    continues: ClassVar[bool] = True

    @staticmethod
    def check(
        data: Dataset, training: Training, start: "Talebzadeh | None" = None
    ) -> dict[str, Any]:
        """The options in full, or at once the reason why training is impossible."""
        settings = training.settings(OPTIONS | ({"network": start.name} if start else {}))
        check_options(settings, network=NETWORKS)
        backend.check_budget(settings)
        if start and start.name != settings["network"]:
            raise InputError(f"the model to go on from has the network {start.name}")
        require("torch", "deep")
        return settings

    @classmethod
    def fit(cls, data: Dataset, training: Training, start: Self | None = None) -> Self:
        """Train with Adam on rows oversampled to half LVOT and half RVOT."""
        settings = cls.check(data, training, start)
        name, view = settings["network"], backend.View.to_learn(data, start.view if start else None)
        torch = require("torch", "deep")
        recipe = backend.Recipe(
            _inputs(name, view),
            lambda network: torch.optim.Adam(network.parameters(), RATE, weight_decay=L2),
            lambda _, epoch: RATE * RATE_FACTOR ** (epoch // RATE_EPOCHS),
            settings["epochs"],
            settings["epoch_beats"],
            settings["batch"],
            PATIENCE,
        )
        lvot = data.side == LVOT
        weight, origin = fair_weights(data, lvot), start and start.network
        fitted = backend.train(name, recipe, data, lvot, weight, training.seed, origin)
        return cls(name, fitted.network, view)

    def p_lvot(self, data: Dataset) -> np.ndarray:
        """(N,) the network's output; the paper moves no threshold."""
        return expit(backend.logits(self.network, _inputs(self.name, self.view), data))

    def reads(self, data: Dataset) -> set[str]:
        """In words, what is read of these rows."""
        return self.view.reads(data)

    def describe(self) -> dict[str, str]:
        return {"reads": str(self.view)}

    def details(self, data: Dataset, p_lvot: float) -> dict[str, Any]:
        return {"read": in_words(self.reads(data))}

    def state(self) -> State:
        """The network's name and weights."""
        settings = {"network": self.name, "t_waves": self.view.t_waves}
        return State(settings, backend.weights(self.network))

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        name = NETWORKS[NETWORKS.index(state.settings["network"])]
        return cls(
            name, backend.build(name, state.arrays), backend.View(state.settings.get("t_waves"))
        )
