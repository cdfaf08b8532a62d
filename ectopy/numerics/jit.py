"""Compiling with numba, in an install that may be read-only, and with a cache that may fail."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache

from ectopy.numerics import compiling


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
