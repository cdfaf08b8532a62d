"""Threads that share a kernel's items. Items are independent, so the split changes no bit."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_SMALLEST_SHARE = 1500  # items; fewer are done before another thread has woken


class Crew:
    """Python's threads, not numba's: those hang or oversubscribe inside other pools."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(max(threads - 1, 1))  # starts no thread until needed

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def shares(self, items: int) -> int:
        """How many threads are worth waking for so many items."""
        return max(min(self._threads, items // _SMALLEST_SHARE), 1)

    def run(self, function: Callable[..., None], items: int, *arguments: Any) -> None:
        """Call `function(share, shares, *arguments)` for each share of the items, and wait."""
        shares = self.shares(items)
        others = [self._pool.submit(function, k, shares, *arguments) for k in range(1, shares)]
        function(0, shares, *arguments)
        for other in others:
            other.result()
