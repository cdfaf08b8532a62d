"""Chang 2022: a 2D CNN on the whole beat for the side, and a second one for the LV summit."""

import logging
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from ectopy.datasets.file import Dataset
from ectopy.deferred import require
from ectopy.ecg.leads import LEAD_IN_MS
from ectopy.ml.baselines import backend
from ectopy.ml.baselines.validation import fair_weights
from ectopy.ml.methods import State, Training, arrays_under, in_words
from ectopy.ml.rules import baselines
from ectopy.origins import LVOT, RVOT

log = logging.getLogger(__name__)

# An epoch is one cycle of the learning rate, so the network is validated where it has settled.
OPTIONS = {"epochs": 6, "epoch_beats": 512, "batch": 8, "summit": True}
SUMMIT = "summit"
NETWORK = "lead-image"

# Sections 2.3 and 2.6.3 of the paper
COLUMNS, STEP_MS = 1024, 0.5
MOST_STRETCH, MOST_TRIM_MS = 1.2, 50
MOST_DRIFT_MV = 0.2  # the paper's "200 mV" is taken for µV
BASE_RATE, TOP_RATE, HALF_CYCLE, PATIENCE = 1e-4, 1e-2, 32, 4
MOMENTUM, LAST_CYCLE_HEIGHT = 0.9, 0.25  # assumed


def lead_images(data: Dataset, rng: np.random.Generator | None = None) -> np.ndarray:
    """(N, 12, 1024) each beat at 2 kHz, extended with its last value.

    With `rng` it is stretched, trimmed at both ends, and each lead drifts.
    """
    n, onset = len(data), data.qrs[:, 0]
    stretch, head, tail, drift = np.ones(n), np.full(n, MOST_TRIM_MS / 2), np.zeros(n), 0.0
    if rng is not None:
        stretch = rng.uniform(1, MOST_STRETCH, n)
        head, tail = rng.uniform(0, MOST_TRIM_MS, (2, n))
        drift = rng.uniform(-MOST_DRIFT_MV, MOST_DRIFT_MV, (n, 12, 1))  # type: ignore[assignment]
    start = onset - LEAD_IN_MS + head
    end = np.minimum(data.length - 1, start + COLUMNS * STEP_MS) - tail
    times = start[:, None] + np.arange(COLUMNS) * STEP_MS / stretch[:, None]
    times = np.minimum(times, end[:, None]).clip(0)[:, None]
    before, after = (
        np.take_along_axis(data.ecg, side(times).astype(int), axis=2)
        for side in (np.floor, np.ceil)
    )
    images = before + (after - before) * (times % 1) - baselines(data.ecg, onset) + drift
    return images.astype(np.float32)


def cyclic_rate(step: int, steps: int) -> float:
    """Smith's triangular learning rate, whose height decays exponentially over `steps`."""
    height = 1 - abs(step / HALF_CYCLE % 2 - 1)
    return BASE_RATE + (TOP_RATE - BASE_RATE) * height * LAST_CYCLE_HEIGHT ** (step / steps)


def _recipe(settings: dict[str, Any], view: backend.View) -> backend.Recipe:
    torch = require("torch", "deep")
    epochs, epoch_beats, batch = (settings[key] for key in ("epochs", "epoch_beats", "batch"))
    return backend.Recipe(
        view.through(lead_images),
        lambda network: torch.optim.SGD(network.parameters(), BASE_RATE, MOMENTUM, fused=True),
        lambda step, _: cyclic_rate(step, -(-epochs * epoch_beats // batch)),
        epochs,
        epoch_beats,
        batch,
        PATIENCE,
    )


@dataclass(frozen=True, eq=False)
class Chang:
    """The two networks. Their outputs are shifted so that each g-mean threshold lies at 0.5."""

    side: backend.Fitted
    summit: backend.Fitted | None  # none where the training rows name no summit
    view: backend.View
    continues: ClassVar[bool] = True

    @staticmethod
    def check(data: Dataset, training: Training) -> dict[str, Any]:
        """The options in full, or at once the reason why training is impossible."""
        settings = training.settings(OPTIONS)
        backend.check_budget(settings)
        require("torch", "deep")
        return settings

    @classmethod
    def fit(cls, data: Dataset, training: Training, start: Self | None = None) -> Self:
        """Train the side's network, then the summit's from a copy of it."""
        settings = cls.check(data, training)
        view = backend.View.to_learn(data, start.view if start else None)
        recipe, lvot, seed = _recipe(settings, view), data.side == LVOT, training.seed
        weight = fair_weights(data, np.char.add(data.side, data.region), lvot)
        side = backend.train(
            NETWORK, recipe, data, lvot, weight, seed, start and start.side.network
        )

        summit = start.summit if start and settings["summit"] else None
        if settings["summit"] and SUMMIT in data.region:
            log.info("training the second network, for the LV summit")
            known = data.take(~lvot | (data.region != ""))
            truth = known.region == SUMMIT
            shorter = replace(recipe, epochs=-(-recipe.epochs // 3))
            weight = fair_weights(known, known.region, truth)
            origin = (summit or side).network
            summit = backend.train(NETWORK, shorter, known, truth, weight, seed, origin)
        return cls(side, summit, view)

    def p_lvot(self, data: Dataset) -> np.ndarray:
        """(N,) the first network's output."""
        return self._output(self.side, data)

    def p_summit(self, data: Dataset) -> np.ndarray | None:
        """(N,) the second network's output, for the summit against every other origin."""
        return None if self.summit is None else self._output(self.summit, data)

    def _output(self, fitted: backend.Fitted, data: Dataset) -> np.ndarray:
        inputs = self.view.through(lead_images)
        return expit(backend.logits(fitted.network, inputs, data) - fitted.threshold)

    def reads(self, data: Dataset) -> set[str]:
        """In words, what is read of these rows."""
        return self.view.reads(data)

    def describe(self) -> dict[str, str]:
        return {"reads": str(self.view)}

    def details(self, data: Dataset, p_lvot: float) -> dict[str, Any]:
        """What was read of one patient's beats, and the cascade's answer for their `p_lvot`."""
        details: dict[str, Any] = {"read": in_words(self.reads(data))}
        if (by_beat := self.p_summit(data)) is not None:
            p_summit = by_beat.mean()
            answer = cascade(np.array(p_lvot), p_summit)
            details |= {"p_summit": float(p_summit), "cascade": str(answer)}
        return details

    def state(self) -> State:
        """The weights under `side.` and `summit.`, and the thresholds as logits."""
        fitted = {"side": self.side} | ({SUMMIT: self.summit} if self.summit else {})
        arrays = {
            f"{name}.{key}": values
            for name, part in fitted.items()
            for key, values in backend.weights(part.network).items()
        }
        thresholds = {name: part.threshold for name, part in fitted.items()}
        return State({"thresholds": thresholds, "t_waves": self.view.t_waves}, arrays)

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        fitted = {}
        for name, threshold in state.settings["thresholds"].items():
            network = backend.build(NETWORK, arrays_under(f"{name}.", state))
            fitted[name] = backend.Fitted(network, float(threshold))
        return cls(fitted["side"], fitted.get(SUMMIT), backend.View(state.settings.get("t_waves")))


def cascade(p_lvot: np.ndarray, p_summit: np.ndarray) -> np.ndarray:
    """RVOT, LVOT or summit: only what the first network calls left goes on to the second."""
    return np.where(p_lvot < 0.5, RVOT, np.where(p_summit < 0.5, LVOT, SUMMIT))
