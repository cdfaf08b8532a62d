"""Training, running and storing a network. Torch is imported only when one is built."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ectopy.datasets.file import SIMULATED, Dataset
from ectopy.errors import EctopyError, InputError
from ectopy.extras import require
from ectopy.ml.baselines.validation import check_options, gmean_threshold, hold_out
from ectopy.ml.sets import balanced

log = logging.getLogger(__name__)

Network = Any  # a torch.nn.Module that gives a (B,) logit
Inputs = Callable[[Dataset, np.random.Generator | None], np.ndarray]  # augments given a generator

WHOLE_BEAT_MS = 500  # a row's least length: the lead-in, the QRS and the T wave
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


def check_whole_beats(data: Dataset, method: str) -> None:
    """Refuse simulated rows that stop before the T wave. A patient's may stop at the next beat."""
    simulated = (data.kind == SIMULATED) | (data.placement > 0)  # the latter, in a pooled set
    if (short := simulated & (data.length < WHOLE_BEAT_MS)).any():
        raise InputError(
            f"{method} reads the QRS and the T wave, and these rows hold only"
            f" {data.length[short].min()} ms with their lead-in; make the data set with"
            " `ectopy generate --window 600`"
        )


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
