"""Compiling inner loops with numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from numba.core.caching import FunctionCache

#: An unsigned index needs no check for wrapping around, which lets loops vectorise.
unsigned: Any = numba.uint64


class _OptionalCache(FunctionCache):
    """numba's cache on disk, whose faults only cost a compilation.

    numba reads and writes it at a function's first call, which may come from compiled code.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # Saving reads the index first, which is still damaged if it could not be flushed.
        with suppress(Exception):
            super().save_overload(sig, data)


def jitted(function: Callable[..., Any], signature: Any = None, **options: Any) -> Any:
    """Compile with numba, and cache the result on disk if that is possible.

    Division by zero gives an infinity or NaN, as in NumPy.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT is set.
        return function
    with suppress(RuntimeError):  # No folder can be written to, so compile in every process.
        compiled._cache = _OptionalCache(function)
    if signature:
        compiled.compile(signature)
        compiled.disable_compile()
    return compiled


def typed(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """As `jitted`, for these types alone. Otherwise each constant argument is compiled apart."""
    return partial(jitted, signature=signature)
