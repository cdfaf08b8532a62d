"""A quick stand-in for the simulator, with gradients: from a subject's traits to its measures."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

WIDTH, NOISE = 1.5, 0.3  # of the kernel; the best of a few on left-out hearts
MODES = 160  # of the measures, which are emulated in their place


def tensor(values: object) -> Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32)


@dataclass(frozen=True)
class Emulator:
    """Kernel ridge regression, linear plus Gaussian, with each trait weighted by its effect."""

    centre: Tensor
    scale: Tensor
    known: Tensor  # (n, traits) scaled
    weights: Tensor  # (n, modes)
    modes: Tensor  # (modes, measures)
    mean: Tensor
    misses: Tensor  # (n, measures) each subject's error when its heart is left out

    def __call__(self, traits: Tensor) -> Tensor:
        kernel = _kernel((traits - self.centre) * self.scale, self.known)
        return self.mean + kernel @ self.weights @ self.modes


def _kernel(a: Tensor, b: Tensor) -> Tensor:
    products = a @ b.T
    squares = (a**2).sum(1)[:, None] + (b**2).sum(1) - 2 * products
    return products + 2 * torch.exp(-squares / WIDTH)


def emulate(
    traits: np.ndarray, measures: np.ndarray, size: np.ndarray, hearts: np.ndarray
) -> Emulator:
    """Fit (n, measures), each in units of its `size`, to (n, traits)."""
    centre, spread, mean = traits.mean(axis=0), traits.std(axis=0) + 1e-6, measures.mean(axis=0)
    x, y = (traits - centre) / spread, (measures - mean) / size
    modes = np.linalg.eigh(y.T @ y)[1][:, -MODES:].T
    shares = y @ modes.T
    slopes = np.linalg.solve(x.T @ x + 30 * np.eye(x.shape[1]), x.T @ shares)
    effect = (slopes**2).sum(axis=1)
    effect = np.sqrt(np.maximum(effect - 0.7 * np.percentile(effect, 20), 0))  # less the noise
    scale = effect / np.linalg.norm(effect) / spread
    known = torch.tensor((traits - centre) * scale)
    matrix = _kernel(known, known) + NOISE * torch.eye(len(known))
    inverse = torch.cholesky_inverse(torch.linalg.cholesky(matrix)).numpy()
    weights, left_out = inverse @ shares, shares.copy()
    for rows in (np.flatnonzero(hearts == heart) for heart in np.unique(hearts)):
        left_out[rows] -= np.linalg.solve(inverse[np.ix_(rows, rows)], weights[rows])
    misses = (y - left_out @ modes) * size
    return Emulator(*map(tensor, (centre, scale, known, weights, modes * size, mean, misses)))
