"""An array of recorded scalars that NumPy code can use as one of its own."""

import inspect
import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from qmppi_compile.problem.capture import arrays, indexing, scalars
from qmppi_compile.problem.capture.arrays import is_symbolic, numbers, objects, plain
from qmppi_compile.problem.capture.front_ends.numpy_calls import CALLS, MOVES, folded
from qmppi_compile.problem.capture.tape import Scalar, refuse, refuse_operation

# A constant array up to this size has dtype object, so that symbols can be written into it.
_WRITABLE = 4096
_NO_NUMBER = (
    "a value that depends on the state or the input is needed as a plain {}. Keep it in an array, "
    "and import numpy and math at the top of the file."
)


class TracedArray(NDArrayOperatorsMixin):
    """It has no axis only if it holds a `Scalar`, and then acts as a number."""

    __hash__: Any = None

    def __init__(self, cells: np.ndarray) -> None:
        self.cells = cells

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return np.ndarray if self.cells.ndim else np.float64

    shape = property(lambda self: self.cells.shape)
    ndim = property(lambda self: self.cells.ndim)
    size = property(lambda self: self.cells.size)
    T = property(lambda self: TracedArray(self.cells.T))
    real = property(lambda self: self)

    @property
    def dtype(self) -> np.dtype:
        if not is_symbolic(self.cells):
            return plain(self.cells).dtype
        return np.dtype(bool if all(map(scalars.is_condition, self.cells.flat)) else float)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        return (self[place] for place in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        index = _index(index)
        if not indexing.is_fixed(index):
            return traced(indexing.taken(self.cells, index))
        return traced(self.cells[index])

    def __setitem__(self, index: Any, values: Any) -> None:
        if self.cells.dtype != object:
            refuse(f"an array of over {_WRITABLE:,} numbers can only be read")
        index, values = _index(index), objects(lifted(values))
        if not indexing.is_fixed(index):
            indexing.put(self.cells, index, values)
        else:
            self.cells[index] = values.item() if values.size == 1 else values

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        if any(hasattr(type(each), "__torch_function__") for each in args):
            return NotImplemented
        return call(ufunc if method == "__call__" else getattr(ufunc, method), *args, **keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return call(function, *args, **keywords)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if is_symbolic(self.cells):
            refuse(_NO_NUMBER.format("array, as by a library that is not NumPy"))
        return np.array(plain(self.cells), dtype)

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of an array is ambiguous. Use any() or all().")
        return scalars.decided(self.cells.item())

    def _number(self, kind: type) -> Any:
        if is_symbolic(self.cells):
            refuse(_NO_NUMBER.format(kind.__name__))
        return kind(self.cells.item())

    def __float__(self) -> float:
        return float(self._number(float))

    def __int__(self) -> int:
        return int(self._number(int))

    __index__ = __int__

    def __round__(self, digits: int | None = None) -> Any:
        return call(np.round, self, digits or 0)

    def __format__(self, style: str = "") -> str:
        return "<recorded>"

    __repr__ = __format__

    def __copy__(self, *_: Any) -> Any:
        return traced(self.cells.copy())

    __deepcopy__ = copy = __copy__

    def astype(self, dtype: Any, **_: Any) -> Any:
        return call(np.array, self, dtype=dtype)

    def item(self, *place: Any) -> Any:
        return traced(self.cells.item(*place))

    def tolist(self) -> Any:
        return (
            [each.tolist() if hasattr(each, "tolist") else each for each in self]
            if self.ndim
            else self
        )

    def fill(self, value: Any) -> None:
        self[...] = value

    def flatten(self, *order: Any) -> Any:
        return traced(self.cells.flatten(*order))

    def reshape(self, *shape: Any, **keywords: Any) -> Any:
        return traced(self.cells.reshape(*shape, **keywords))

    def transpose(self, *axes: Any) -> Any:
        return traced(self.cells.transpose(*axes))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not callable(getattr(np.ndarray, name, None)):
            raise AttributeError(f"a recorded array has no attribute {name!r}")
        if name in ("sort", "partition", "resize", "put") or not hasattr(np, name):
            refuse_operation(f"ndarray.{name}")
        return partial(call, getattr(np, name), self)


def traced(value: Any) -> Any:
    """A result as the user's code gets it. A plain number stays one."""
    if type(value) in (list, tuple):
        return type(value)(map(traced, value))
    if type(value) is Scalar:
        return TracedArray(objects(value))
    if type(value) is not np.ndarray or value.dtype.kind not in "biufO":
        return np.bool_(value) if type(value) is bool else value
    if not value.ndim:
        return traced(value.item())
    return TracedArray(objects(numbers(value)) if value.size <= _WRITABLE else numbers(value))


def _holds_traced(value: Any) -> bool:
    if type(value) in (list, tuple):
        return any(map(_holds_traced, value))
    return type(value) is TracedArray


def _varies(value: Any) -> bool:
    if type(value) in (list, tuple):
        return any(map(_varies, value))
    return type(value) is TracedArray and is_symbolic(value.cells)


def lifted(value: Any) -> np.ndarray:
    """The cells of an array, a number or nested lists."""
    if type(value) is TracedArray:
        return value.cells
    if _holds_traced(value):
        return np.stack([objects(lifted(each)) for each in value])
    return numbers(value)


def _constant(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_constant, value))
    return plain(value.cells) if type(value) is TracedArray else value


def _operand(value: Any) -> Any:
    """Arrays become their cells, also in a list of them. An axis or a shape stays as it is."""
    if type(value) in (list, tuple) and _holds_traced(value):
        return type(value)(lifted(each)[()] for each in value)
    return lifted(value) if type(value) in (TracedArray, np.ndarray, np.float32) else value


def _index(index: Any) -> tuple[Any, ...]:
    items = index if type(index) is tuple else (index,)
    return tuple(plain(lifted(each)) if _holds_traced(each) else each for each in items)


@cache
def _numpy_name(function: Any) -> str:
    name = function.__name__
    return f"linalg.{name}" if getattr(np.linalg, name, None) is function else str(name)


def call(function: Any, /, *args: Any, out: Any = None, **keywords: Any) -> Any:
    """A function of NumPy's, on arguments that may be traced."""
    given = [*args, *keywords.values()]
    if (
        function.__name__ in ("asarray", "asanyarray")
        and type(args[0]) is TracedArray
        and len(given) == 1
    ):
        return args[0]
    if function.__name__ in ("copyto", "fill_diagonal", "put", "putmask", "place", "at"):
        refuse_operation(f"numpy.{function.__name__}")
    if _varies(given) or (function.__name__ in MOVES and _holds_traced(args[:1])):
        operands = {key: _operand(value) for key, value in keywords.items()}
        result = _recorded(function)(*map(_operand, args), **operands)
    else:
        result = function(*_constant(args), **{key: _constant(x) for key, x in keywords.items()})
    (target,) = out if type(out) is tuple else (out,)
    if type(target) is TracedArray and target.ndim:
        target[...] = traced(result)
        return target
    return traced(result)


def _recorded(function: Any) -> Callable[..., Any]:
    """What stands for it on cells."""
    ufunc = getattr(function, "__self__", None)
    if isinstance(ufunc, np.ufunc) and function.__name__ == "reduce":
        return partial(folded, ufunc.__name__)
    name = _numpy_name(function)
    if name in CALLS:
        return partial(_checked, name)
    if name in MOVES:
        return function
    if isinstance(function, np.ufunc) and name in scalars.ELEMENTWISE:
        return partial(_elementwise, name)
    refuse_operation(f"numpy.{name}")


def _checked(name: str, /, *args: Any, **keywords: Any) -> Any:
    """An argument that is not understood is never dropped."""
    try:
        inspect.signature(CALLS[name]).bind(*args, **keywords)
    except TypeError:
        refuse_operation(f"numpy.{name} with the arguments {', '.join(keywords) or 'given'}")
    return CALLS[name](*args, **keywords)


def _elementwise(name: str, *args: Any, **keywords: Any) -> np.ndarray:
    if keywords:
        refuse_operation(f"numpy.{name} with {', '.join(keywords)}")
    operands = [np.asarray(each) for each in args]
    if name in ("add", "multiply") and all(
        all(map(scalars.is_condition, objects(x).flat)) for x in operands
    ):
        name = "logical_or" if name == "add" else "logical_and"
    return arrays.elementwise(name, *operands)


def on_scalars(name: str, original: Callable[..., Any], *args: Any) -> Any:
    """A function of `math`."""
    if not _varies(args):
        return original(*args)
    values = [lifted(each) for each in args]
    if name == "hypot":
        return traced(arrays.norm(np.stack(values)))
    if name == "log" and len(args) == 2:
        return on_scalars(name, math.log, args[0]) / on_scalars(name, math.log, args[1])
    if name in ("fsum", "prod"):
        return traced(arrays.reduced(name.removeprefix("f"), values[0]))
    if name == "dist":
        return traced(arrays.norm(arrays.elementwise("subtract", *values)))
    if name == "remainder" or name not in scalars.ELEMENTWISE:
        refuse_operation(f"math.{name}")
    return traced(arrays.elementwise(name, *(each.reshape(()) for each in values)))
