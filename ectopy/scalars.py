"""NumPy's numbers as arguments, which is how a loop over an array gives them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")


def _plain(value: Any) -> Any:
    """A NumPy scalar as Python's own; anything else as it is."""
    return value.item() if isinstance(value, np.generic) else value


def plain_scalars(function: Callable[P, R]) -> Callable[P, R]:
    """For a public function that stores its numbers as JSON, or tells them apart by type."""

    @wraps(function)
    def with_plain(*args: P.args, **kwargs: P.kwargs) -> R:
        call: Callable[..., R] = function
        return call(*map(_plain, args), **{name: _plain(value) for name, value in kwargs.items()})

    return with_plain
