"""A small softmax network in NumPy, and its training by Adam (Kingma and Ba 2015)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from threadpoolctl import threadpool_limits

WARM_UP = 0.05  # of the steps


class Batch(NamedTuple):
    """n examples of D inputs and K classes."""

    inputs: np.ndarray  # (n, D)
    targets: np.ndarray  # (n, K) each class's weight
    unplaced: np.ndarray  # (n,) bool: its weights only mark the classes, one of which is true


@dataclass(frozen=True, eq=False)
class Network:
    """Layers with ReLUs between them, whose outputs are log probabilities less a constant."""

    weights: tuple[np.ndarray, ...]  # each (inputs, outputs)
    biases: tuple[np.ndarray, ...]

    @classmethod
    def untrained(cls, sizes: Sequence[int], prior: np.ndarray, rng: np.random.Generator) -> Self:
        """From inputs and hidden layers of `sizes` to classes. It gives `prior` for any input."""
        weights = [rng.normal(0, np.sqrt(2 / n), (n, m)) for n, m in pairwise(sizes)]
        weights.append(np.zeros((sizes[-1], len(prior))))
        biases = [*map(np.zeros, sizes[1:]), np.log(prior)]
        return cls(*(tuple(np.float32(a) for a in arrays) for arrays in (weights, biases)))  # type: ignore[arg-type]

    def layers(self, inputs: np.ndarray) -> list[np.ndarray]:
        """The inputs, and each layer's outputs."""
        values = [inputs]
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True), 1):
            out = values[-1] @ weight
            out += bias
            values.append(np.maximum(out, 0, out=out) if depth < len(self.weights) else out)
        return values

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        """(n, K) for inputs (n, D)."""
        return _softmax(self.layers(inputs)[-1].astype(float), 500)

    def gradients(self, batch: Batch, offset: np.ndarray) -> list[np.ndarray]:
        """Of the mean negative log likelihood, by the weights and then by the biases."""
        *values, logits = self.layers(batch.inputs)
        error, targets = _softmax(logits + offset, 30), batch.targets
        if batch.unplaced.any():
            targets = np.where(batch.unplaced[:, None], targets * error, targets)
        error -= targets / targets.sum(axis=1, keepdims=True)
        error /= len(error)
        by_weights, by_biases = [], []
        for depth in reversed(range(len(values))):
            by_weights.append(values[depth].T @ error)
            by_biases.append(error.sum(axis=0))
            if depth:
                error = (error @ self.weights[depth].T) * (values[depth] > 0)
        return by_weights[::-1] + by_biases[::-1]

    def trained(
        self, batches: Iterable[Batch], steps: int, offset: np.ndarray, rate: float, pull: float
    ) -> Self:
        """A copy after a step for each batch.

        `offset` (K,) is the log of how much commoner each class is in the batches than in the
        world. `pull` is the weight decay toward the present values.
        """
        before = [*self.weights, *self.biases]
        now = [array.copy() for array in before]
        network = type(self)(tuple(now[: len(self.weights)]), tuple(now[len(self.weights) :]))
        means, squares = ([np.zeros_like(array) for array in now] for _ in range(2))
        with threadpool_limits(1):  # a product's last bits depend on how threads share it
            for step, batch in enumerate(batches, 1):
                size = rate * min(step / (WARM_UP * steps), 1) * (1 - (step - 1) / steps)
                unbiased = size * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
                gradients = network.gradients(batch, offset)
                for x, x0, g, m, v in zip(now, before, gradients, means, squares, strict=True):
                    m += 0.1 * (g + 1e-12 - m)  # the small terms keep numbers from going subnormal
                    v += 0.01 * (g * g + 1e-16 - v)
                    x -= unbiased * m / (np.sqrt(v) + 1e-6) + size * pull * (x - x0)
        return network

    def arrays(self) -> dict[str, np.ndarray]:
        """The weights and biases by name."""
        named = {f"weight{k}": weight for k, weight in enumerate(self.weights)}
        return named | {f"bias{k}": bias for k, bias in enumerate(self.biases)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> Self:
        """The inverse of `arrays`; others among them are ignored."""
        depth = range(sum(name.startswith("weight") for name in arrays))
        return cls(*(tuple(arrays[f"{kind}{k}"] for k in depth) for kind in ("weight", "bias")))


def _softmax(logits: np.ndarray, deepest: float) -> np.ndarray:
    """In place. No class falls more than `deepest` below the first, lest it underflow."""
    logits -= logits.max(axis=1, keepdims=True)
    np.exp(np.maximum(logits, -deepest, out=logits), out=logits)
    logits /= logits.sum(axis=1, keepdims=True)
    return logits
