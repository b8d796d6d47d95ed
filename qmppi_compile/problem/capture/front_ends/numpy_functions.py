"""NumPy functions of one state and one input, with any loops, branches and early returns."""

import builtins
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np

from qmppi_compile.problem.capture.front_ends.numpy_arrays import (
    TracedArray,
    call,
    lifted,
    on_scalars,
    traced,
)
from qmppi_compile.problem.capture.recording import FrontEnd
from qmppi_compile.problem.capture.surroundings import ModuleStandIn

_CASTS = (float, int, np.float64, np.float32, np.int64, np.int32)


class _NumpyFunction:
    """It sees symbols inside lists too, and the arrays that it makes can be written to."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        # `np.array` and its like also take their dtype by position.
        args = tuple(
            getattr(each, "original", each) if isinstance(each, type) else each for each in args
        )
        return call(self._function, *args, **keywords)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._function, name)
        return _NumpyFunction(value) if callable(value) else value


class _Joining:
    """`np.r_` or `np.c_`."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, index: Any) -> Any:
        items = index if type(index) is tuple else (index,)
        if any(isinstance(each, str | slice) for each in items):
            return traced(self._original[index])
        return call(np.hstack if self._original is np.r_ else np.column_stack, items)


class _CastKind(type):
    """A class such as `float`, which leaves a recorded value recorded."""

    original: Any

    def __call__(cls, *args: Any) -> Any:
        if args and type(args[0]) is TracedArray:
            value = args[0].astype(cls.original)
            return (
                value.item() if issubclass(cls.original, float | int) and value.size == 1 else value
            )
        return cls.original(*args)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.original)


def _extreme(original: Callable[..., Any], pairwise: np.ufunc) -> Callable[..., Any]:
    """Python's `min` or `max`, which would otherwise branch."""

    def extreme(*args: Any, **keywords: Any) -> Any:
        values = [*args[0]] if len(args) == 1 else args
        is_plain = not any(type(each) is TracedArray and not each.ndim for each in values)
        if keywords or is_plain:
            return original(values, **keywords)
        return (
            reduce(pairwise, values)
            if len(values) < 3
            else call(getattr(np, original.__name__), [*values])
        )

    return extreme


class _NumpyFrontEnd(FrontEnd):
    def stand_in(self, value: Any) -> Any:
        module = getattr(value, "__module__", None) if callable(value) else None
        if isinstance(value, ModuleType):
            return ModuleStandIn(value, self.stand_in) if value in (math, np.linalg) else value
        if type(value) is np.ndarray and value.ndim and value.dtype.kind in "biuf":
            return traced(value)
        if value is np.r_ or value is np.c_:
            return _Joining(value)
        if any(value is each for each in _CASTS):
            return _CastKind(value.__name__, (), {"original": value, "dtype": np.dtype(value)})
        if value is builtins.min or value is builtins.max:
            return _extreme(value, np.minimum if value is builtins.min else np.maximum)
        if module == "math":
            return partial(on_scalars, value.__name__, value)
        is_numpy = isinstance(value, np.ufunc) or module in ("numpy", "numpy.linalg")
        if is_numpy and not isinstance(value, type) and hasattr(value, "__name__"):
            return _NumpyFunction(value)
        return value

    def on_symbols(
        self, function: Callable[..., Any], args: Sequence[np.ndarray], start: Sequence[np.ndarray]
    ) -> np.ndarray:
        return lifted(function(*map(TracedArray, args)))

    def on_numbers(self, function: Callable[..., Any], args: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([np.array(function(*map(np.array, row)), float) for row in zip(*args)])


front_end = _NumpyFrontEnd
