"""Training, running and storing a network. Torch is imported only when one is built."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.deferred import require
from ectopy.errors import EctopyError, InputError
from ectopy.ml.baselines.validation import (
    QRS_ALONE,
    check_options,
    gmean_threshold,
    hold_out,
    qrs_alone,
)
from ectopy.ml.sets import balanced, is_simulated

log = logging.getLogger(__name__)

Network = Any  # a torch.nn.Module that gives a (B,) logit
Inputs = Callable[[Dataset, np.random.Generator | None], np.ndarray]  # augments given a generator

WHOLE_BEAT_MS = 500  # a row's least length: the lead-in, the QRS and the T wave
WHOLE_BEAT = "the QRS and the T wave"
SHOWN_ALONE = 0.25  # the share of whole training beats that lose their T wave; assumed
MOST_VALIDATED = 128  # beats, after each epoch
_ROWS_AT_ONCE = 16
_HALF_PRECISION_FROM = 100_000  # values in a matrix; halves Chang's 67 MB


@dataclass(frozen=True)
class Recipe:
    """How a network is trained."""

    inputs: Inputs
    optimiser: Callable[[Network], Any]
    rate: Callable[[int, int], float]  # of the step and the epoch, each from 0
    epochs: int
    epoch_beats: int
    batch: int
    patience: int  # epochs without a lower validation loss


@dataclass(frozen=True)
class Fitted:
    """A trained network, and the logit with the best g-mean on its validation subjects."""

    network: Network
    threshold: float


def check_budget(settings: Mapping[str, Any]) -> None:
    """Refuse impossible values of the options that both networks have."""
    check_options(
        settings, epochs=range(1, 10_001), epoch_beats=range(2, 1_000_001), batch=range(2, 257)
    )


@dataclass(frozen=True)
class View:
    """How much of a beat a network reads.

    One that has learnt `t_waves` reads them where a row holds one, and else the QRS alone, which it
    has also learnt. None stands for a network of ectopy 1, which knows only whole beats.
    """

    t_waves: bool | None

    @classmethod
    def to_learn(cls, data: Dataset, start: "View | None") -> Self:
        """Whole beats, if most rows hold one, and the network to go on from has learnt them."""
        mostly_whole = np.mean(data.length >= WHOLE_BEAT_MS) > 0.5
        view = cls(bool(mostly_whole) and (start is None or start.t_waves is not False))
        log.info("the network reads %s", view)
        return view

    def __str__(self) -> str:
        texts = {True: f"{WHOLE_BEAT}, or else {QRS_ALONE}", False: QRS_ALONE, None: WHOLE_BEAT}
        return texts[self.t_waves]

    def reads(self, data: Dataset) -> set[str]:
        """In words, what is read of these rows."""
        return {WHOLE_BEAT if whole else QRS_ALONE for whole in self._whole(data)}

    def _whole(self, data: Dataset) -> np.ndarray:
        if self.t_waves is None:
            return np.ones(len(data), bool)
        return (data.length >= WHOLE_BEAT_MS) & self.t_waves

    def through(self, inputs: Inputs) -> Inputs:
        """`inputs`, given only what the network reads of each row."""

        def viewed(data: Dataset, rng: np.random.Generator | None) -> np.ndarray:
            whole = self._whole(data)
            if (whole & is_simulated(data) & (data.length < WHOLE_BEAT_MS)).any():
                raise InputError("this model of ectopy 1 needs the T wave; train it again")
            if rng is not None:
                whole &= rng.random(len(data)) >= SHOWN_ALONE
            parts = [inputs(data.take(whole), rng)] if whole.any() else []
            parts += [] if whole.all() else [inputs(qrs_alone(data.take(~whole)), rng)]
            return np.concatenate(parts)[np.argsort(np.argsort(~whole, kind="stable"))]

        return viewed


@contextmanager
def _memory_errors() -> Iterator[None]:
    """Torch reports a lack of memory as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        if "alloc" not in str(error):
            raise
        raise EctopyError("the network ran out of memory; in training, lower `batch`") from error


def build(name: str, arrays: Mapping[str, np.ndarray] | None = None, seed: int = 0) -> Network:
    """The network of that name in NETWORKS, with the weights in `arrays` or else random ones."""
    torch = require("torch", "deep")
    from ectopy.ml.baselines.networks import NETWORKS  # noqa: PLC0415 (PyTorch)

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = NETWORKS[name]()
    if arrays is not None:
        if not all(np.isfinite(values).all() for values in arrays.values()):
            raise ValueError("a weight is not finite")
        try:
            network.load_state_dict({key: torch.tensor(values) for key, values in arrays.items()})
        except RuntimeError as error:
            raise ValueError(f"the weights are not those of the network {name}") from error
    return network.eval()


def weights(network: Network) -> dict[str, np.ndarray]:
    """A copy of the network's weights, as they are stored."""
    return {
        key: (values.half() if values.numel() >= _HALF_PRECISION_FROM else values.clone()).numpy()
        for key, values in network.state_dict().items()
    }


def logits(network: Network, inputs: Inputs, data: Dataset) -> np.ndarray:
    """(N,) the network's output for each row."""
    torch = require("torch", "deep")
    result = np.empty(len(data))
    network.eval()
    with torch.no_grad(), _memory_errors():
        for start in range(0, len(data), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            result[rows] = network(torch.from_numpy(inputs(data.take(rows), None))).numpy()
    return result


def train(
    name: str,
    recipe: Recipe,
    data: Dataset,
    truth: np.ndarray,
    weight: np.ndarray,
    seed: int,
    start: Network | None = None,
) -> Fitted:
    """Train on rows drawn by `weight`, and keep the epoch with the lowest validation loss."""
    torch = require("torch", "deep")
    rng = np.random.default_rng(seed)
    rows, held = hold_out(data.subject, truth, seed)
    chance = balanced(truth[rows], weight[rows])
    held = _both_classes(rng, held, truth)
    held_data, held_weight = data.take(held), balanced(truth[held], weight[held])
    network = build(name, None if start is None else weights(start), seed)
    optimiser = recipe.optimiser(network)
    steps = -(-min(recipe.epoch_beats, max(len(rows), 8 * recipe.batch)) // recipe.batch)

    lowest, best_epoch, best = np.inf, 0, None
    with torch.random.fork_rng(devices=[]), _memory_errors():
        torch.manual_seed(seed)
        for epoch in range(recipe.epochs):
            batches = rng.choice(rows, (steps, recipe.batch), p=chance / chance.sum())
            for step, batch in enumerate(batches, epoch * steps):
                optimiser.param_groups[0]["lr"] = recipe.rate(step, epoch)
                _step(network, optimiser, recipe.inputs(data.take(batch), rng), truth[batch])
            logit = logits(network, recipe.inputs, held_data)
            loss = np.average(np.logaddexp(0, logit) - logit * truth[held], weights=held_weight)
            log.info("epoch %d of at most %d: validation loss %.3f", epoch + 1, recipe.epochs, loss)
            if loss < lowest:
                lowest, best_epoch, best = loss, epoch, (weights(network), logit)
            elif epoch - best_epoch >= recipe.patience:
                break
    if best is None:
        raise EctopyError("the network diverged; check that the beats are in mV")
    return Fitted(build(name, best[0]), gmean_threshold(best[1], truth[held], held_weight))


def _both_classes(rng: np.random.Generator, rows: np.ndarray, truth: np.ndarray) -> np.ndarray:
    shuffled = rng.permutation(rows)
    half = MOST_VALIDATED // 2
    return np.r_[shuffled[truth[shuffled]][:half], shuffled[~truth[shuffled]][:half]]


def _step(network: Network, optimiser: Any, inputs: np.ndarray, truth: np.ndarray) -> None:
    torch = require("torch", "deep")
    network.train()
    optimiser.zero_grad()
    logit, target = network(torch.from_numpy(inputs)), torch.from_numpy(truth).float()
    torch.nn.functional.binary_cross_entropy_with_logits(logit, target).backward()
    optimiser.step()
