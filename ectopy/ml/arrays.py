"""Fitted SVMs and forests in plain NumPy, so that they outlive scikit-learn's versions."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import scipy  # which loads its parts when they are first used


@dataclass(frozen=True, eq=False)
class Arrays:
    """A dataclass whose fields are all arrays, and which is stored as just those."""

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        own = {field.name: arrays[field.name] for field in fields(cls)}
        for name, values in own.items():
            if values.dtype.kind == "f" and not np.isfinite(values).all():
                raise ValueError(f"{name} is not finite")
        return cls(**own)


@dataclass(frozen=True, eq=False)
class KernelSum(Arrays):
    """x -> bias + Σ weights exp(-gamma |(x - shift) / scale - centres|²)."""

    shift: np.ndarray  # (D,)
    scale: np.ndarray  # (D,)
    centres: np.ndarray  # (M, D)
    gamma: np.ndarray  # ()
    weights: np.ndarray  # (M,) or (M, K)
    bias: np.ndarray  # () or (K,)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        distances = scipy.spatial.distance.cdist(
            (inputs - self.shift) / self.scale, self.centres, "sqeuclidean"
        )
        return np.exp(-self.gamma * distances) @ self.weights + self.bias


@dataclass(frozen=True, eq=False)
class Forest(Arrays):
    """The nodes of all trees in one table. Children come after their parent."""

    roots: np.ndarray  # (trees,)
    children: np.ndarray  # (nodes, 2) for at most the threshold, and above it; -1 at a leaf
    column: np.ndarray  # (nodes,) of the inputs
    threshold: np.ndarray  # (nodes,)
    share: np.ndarray  # (nodes,) of the second class

    def __post_init__(self) -> None:
        nodes, places = len(self.share), (self.roots, self.children, self.column)
        shapes = [array.shape for array in (self.children, self.column, self.threshold, self.share)]
        if shapes != [(nodes, 2), (nodes,), (nodes,), (nodes,)] or self.roots.ndim != 1:
            raise ValueError("the trees' arrays do not fit together")
        whole = all(array.dtype.kind == "i" and array.size for array in places)
        if not whole or self.children.max() >= nodes:
            raise ValueError("a tree points to no node")
        inner = np.flatnonzero(self.children[:, 0] >= 0)
        if (self.children[inner] <= inner[:, None]).any():
            raise ValueError("a tree has a loop")

    @classmethod
    def of(cls, fitted: Any) -> Self:
        """From a fitted forest of scikit-learn's."""
        trees = [estimator.tree_ for estimator in fitted.estimators_]
        counts = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *counts[:-1]])
        children = np.hstack([[tree.children_left, tree.children_right] for tree in trees]).T
        values = np.concatenate([tree.value[:, 0] for tree in trees])
        return cls(
            roots,
            np.where(children < 0, -1, children + np.repeat(roots, counts)[:, None]),
            np.concatenate([tree.feature for tree in trees]),
            np.concatenate([tree.threshold for tree in trees]),
            values[:, 1] / values.sum(axis=1),
        )

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """(N,) the second class's lead in votes, from -1 to 1."""
        if np.abs(self.column[self.children[:, 0] >= 0]).max(initial=0) >= inputs.shape[1]:
            raise ValueError("a tree reads a feature that does not exist")
        inputs = inputs.astype(np.float32)  # as the trees were grown
        node = np.tile(self.roots, (len(inputs), 1))
        while (inner := self.children[node, 0] >= 0).any():
            at = node[inner]
            above = inputs[inner.nonzero()[0], self.column[at]] > self.threshold[at]
            node[inner] = self.children[at, above.astype(int)]
        return 2 * self.share[node].mean(axis=1) - 1
