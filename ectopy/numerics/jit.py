"""Kernels: compiling them with numba, with a cache that may fail, and running them on threads."""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache

from ectopy.numerics import compiling

_SMALLEST_SHARE = 1500  # items; fewer are done before another thread has woken


class _Cache(FunctionCache):
    """A cache that is damaged or cannot be written only costs the time to compile."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a cut file may raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            compiling.report(self._name)
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


@cache
def _processor() -> str:
    """A short name for the kind of processor that numba compiles for."""
    traits = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot tell on every platform
        traits.append(binding.get_host_cpu_features().flatten())
    traits += [getattr(numba.config, key) for key in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return hashlib.sha256(repr(traits).encode()).hexdigest()[:8]


def compiled(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """Compile `function` on first use, free of the GIL, and keep it on disk where possible."""
    # numba numbers a function's files in the order that they are written, without a lock. Two kinds
    # of node on one disk could both write the first, and one would run the other's instructions.
    function.__qualname__ += f"_{_processor()}"
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    dispatcher = numba.njit(function, no_cfunc_wrapper=True, **options)  # compiles sooner
    with suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        dispatcher._cache = _Cache(function)
    return dispatcher


def vectorisable(function: Callable[..., Any]) -> Any:
    """As `compiled`, and free to reorder floating-point sums. It must meet no NaN or infinity."""
    return compiled(function, fastmath=True)


class Crew:
    """Threads that share a kernel's items. Items are independent, so the split changes no bit.

    They are Python's threads, not numba's: those hang or oversubscribe inside other pools.
    """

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
