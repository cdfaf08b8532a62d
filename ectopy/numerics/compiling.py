"""Says that the first run compiles. It is apart from `jit`, so that listening loads no numba."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

FIRST_RUN = "Compiling the solvers for this processor, which only the first run has to do"
LINE_EVERY_S = 5


class _Lines:
    """Logs the first function, and then the count every few seconds."""

    count, told = 0, 0.0

    def __call__(self, function: str) -> None:
        self.count += 1
        if self.count == 1 or time.monotonic() - self.told > LINE_EVERY_S:
            self.told = time.monotonic()
            log.info(FIRST_RUN if self.count == 1 else f"Compiling function {self.count}")


_listeners: list[Callable[[str], None]] = [_Lines()]


def report(function: str) -> None:
    """Tell that a function is not in the cache, and is about to be compiled."""
    _listeners[-1](function)


@contextmanager
def reported_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Within the block, hand each function's name to `listener` and log nothing."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()
