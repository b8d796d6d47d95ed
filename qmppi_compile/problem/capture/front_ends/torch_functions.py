"""Torch functions of a batch. They run on real tensors, and each storage has a shadow of symbols.

A view shares its storage, so views and writes in place need no rule of their own.
"""

import re
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from typing import Any

import numpy as np
import torch
from torch._decomp import decomposition_table
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from qmppi_compile.problem.capture import arrays, scalars
from qmppi_compile.problem.capture.arrays import is_symbolic, numbers, objects, plain
from qmppi_compile.problem.capture.front_ends import numpy_arrays
from qmppi_compile.problem.capture.front_ends.numpy_arrays import TracedArray
from qmppi_compile.problem.capture.front_ends.torch_operations import rule_for
from qmppi_compile.problem.capture.recording import FrontEnd
from qmppi_compile.problem.capture.surroundings import ModuleStandIn
from qmppi_compile.problem.capture.tape import TAPE, refuse, refuse_operation, refuse_randomness

# What one call of torch costs, as a number of operations.
_CALL_WORK = 40
# The rollouts of the batch, which all hold the same symbols. With one, `squeeze` would lose it.
_BATCH = 2
# These read only the shape of their argument.
_OF_SHAPE = {name for x in ("zeros", "ones", "empty", "full") for name in (f"{x}_like", f"new_{x}")}
# The place of an argument that, if it varies, gets a value that is always in range.
_INDEXING = {"nonzero": 0, "gather": 2, "index_select": 2} | dict.fromkeys(
    ("index", "index_put", "index_put_", "embedding", "take", "masked_select"), 1
)


def _kind(tensor: torch.Tensor) -> str:
    return "b" if tensor.dtype == torch.bool else "f" if tensor.is_floating_point() else "i"


class _Shadows(TorchDispatchMode):
    """The symbols in each storage that has had any."""

    def __init__(self) -> None:
        super().__init__()
        self._cells: dict[int, tuple[Any, np.ndarray]] = {}

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Torch would otherwise import its compiler, which takes longer than the recording."""
        return False

    def _shadow(self, tensor: torch.Tensor) -> np.ndarray | None:
        if (found := self._cells.get(tensor.untyped_storage()._cdata)) is None:
            return None
        cells = found[1][tensor.storage_offset() :]
        strides = [cells.itemsize * each for each in tensor.stride()]
        return np.lib.stride_tricks.as_strided(cells, tuple(tensor.shape), strides)

    def varies(self, value: Any) -> bool:
        return isinstance(value, torch.Tensor) and is_symbolic(self._shadow(value))

    def read(self, value: Any) -> Any:
        if not isinstance(value, torch.Tensor):
            return value
        shadow = self._shadow(value)
        return shadow.copy() if shadow is not None and is_symbolic(shadow) else _numbers(value)

    def write(self, tensor: torch.Tensor, cells: Any) -> None:
        storage = tensor.untyped_storage()
        if storage._cdata not in self._cells:
            size = storage.nbytes() // tensor.element_size()
            TAPE.get().charge(size // 16)
            with torch._C._DisableTorchDispatch(), torch._C.DisableTorchFunction():
                whole = _numbers(tensor.detach().as_strided([size], [1], 0))
            self._cells[storage._cdata] = storage, objects(whole)
        self._shadow(tensor)[...] = cells  # type: ignore[index]

    def tensor_of(self, cells: np.ndarray, dtype: torch.dtype) -> torch.Tensor:
        if not is_symbolic(cells):
            return torch.tensor(plain(cells))
        is_mask = all(map(scalars.is_condition, cells.flat))
        self.write(tensor := torch.ones(cells.shape, dtype=torch.bool if is_mask else dtype), cells)
        return tensor

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, func.overloadpacket.__name__
        TAPE.get().charge(_CALL_WORK)
        if torch.Tag.nondeterministic_seeded in func.tags:
            refuse_randomness(f"torch's {name}")
        # Such as `reshape` and `to`, which are declared as views, and may copy.
        if torch._C._dispatch_has_kernel_for_dispatch_key(func.name(), "CompositeImplicitAutograd"):
            with self:
                return func.decompose(*args, **kwargs)
        is_view = func.is_view or torch.Tag.inplace_view in func.tags or name == "_unsafe_view"
        if (is_view and func is not torch.ops.aten.view.dtype) or name in _OF_SHAPE:
            return func(*args, **kwargs)
        if not any(map(self.varies, tree_leaves((args, kwargs)))):
            result = func(*args, **kwargs)
            for each in tree_leaves(result) if func._schema.is_mutable else ():
                if isinstance(each, torch.Tensor) and self._shadow(each) is not None:
                    self.write(each, _numbers(each))
            return result
        if name == "_linalg_check_errors":
            return None
        if name == "_local_scalar_dense" and _kind(args[0]) == "b":
            return scalars.decided(self.read(args[0]).item())
        if name == "_local_scalar_dense":
            refuse(
                "a value that depends on the state is needed as a plain number. Keep it a tensor."
            )
        if (rule := rule_for(func)) is None:
            return self._decomposed(func, args, kwargs)
        outputs = rule(self.read, args, kwargs)
        if name in _INDEXING:
            args, place = [*args], _INDEXING[name]
            in_range = torch.ones_like if name == "nonzero" else self._in_range
            args[place] = tree_map(in_range, args[place])
        result = func(*args, **kwargs)
        outputs = outputs if isinstance(outputs, tuple) else [outputs]
        for tensor, output in zip(tree_leaves(result), outputs):
            cells = arrays.cast(output, "b" if _kind(tensor) == "b" else "f")
            is_whole = cells.size == tensor.numel()
            self.write(tensor, cells.reshape(tensor.shape) if is_whole else cells)
        return result

    def _in_range(self, index: Any) -> Any:
        return torch.full_like(index, _kind(index) == "b") if self.varies(index) else index

    def _decomposed(self, func: Any, args: Any, kwargs: Any) -> Any:
        """By torch's own definition in terms of other operations."""
        definition = getattr(func, "impl_aten", None) or decomposition_table.get(func)
        if definition and func not in _UNFOLDING.get():
            token = _UNFOLDING.set((*_UNFOLDING.get(), func))
            try:
                with self:
                    if (result := definition(*args, **kwargs)) is not NotImplemented:
                        return result
            finally:
                _UNFOLDING.reset(token)
        refuse_operation(f"torch's {(*_UNFOLDING.get(), func)[0].overloadpacket.__name__}")


_UNFOLDING: ContextVar[tuple[Any, ...]] = ContextVar("unfolding", default=())
_RUNNING: ContextVar[tuple[_Shadows, torch.dtype] | None] = ContextVar("running", default=None)


def _numbers(tensor: torch.Tensor) -> np.ndarray:
    with torch._C._DisableTorchDispatch(), torch._C.DisableTorchFunction():
        return numbers(tensor.detach().cpu().numpy().copy())


def _to_numpy(value: Any) -> Any:
    shadows, _ = _RUNNING.get() or (None, None)
    if shadows is None or not isinstance(value, torch.Tensor):
        return value
    return numpy_arrays.traced(shadows.read(value))


def _to_tensor(value: Any) -> Any:
    running = _RUNNING.get()
    if running is None or type(value) is not TracedArray:
        return value
    shadows, dtype = running
    return shadows.tensor_of(value.cells, dtype).as_subclass(_Tensor)


class _Tensor(torch.Tensor):
    """A tensor that NumPy's functions hand back to us."""

    __torch_function__: Any = torch._C._disabled_torch_function_impl

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return _to_tensor(self.__array_function__(function, (), args, keywords))

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        args, keywords = tree_map(_to_numpy, (args, keywords))
        result = numpy_arrays.call(function, *args, **keywords)
        # These call the tensor's own method.
        return (
            _to_tensor(result)
            if function in (np.clip, np.squeeze, np.reshape, np.round)
            else result
        )


class _Crossings(TorchFunctionMode):
    """Where values pass between torch and NumPy or Python, unseen by `_Shadows`."""

    def __init__(self, shadows: _Shadows) -> None:
        super().__init__()
        self._shadows = shadows

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name, leaves = kwargs or {}, getattr(func, "__name__", ""), tree_leaves(args)
        if name in ("numpy", "tolist", "item", "__array__") and self._shadows.varies(args[0]):
            cells = _to_numpy(args[0])
            return cells if name == "numpy" else getattr(cells, name)()
        has_traced = any(type(each) is TracedArray for each in (*leaves, *kwargs.values()))
        if name in ("tensor", "as_tensor") and (
            has_traced or any(map(self._shadows.varies, leaves))
        ):
            tensor = _to_tensor(TracedArray(numpy_arrays.lifted(tree_map(_to_numpy, args[0]))))
            like = args[0] if isinstance(args[0], torch.Tensor) else tensor
            return tensor.to(kwargs.get("dtype") or like.dtype)
        if has_traced:
            args, kwargs = tree_map(_to_tensor, (args, kwargs))

        def ours(value: Any) -> Any:
            is_new = type(value) is torch.Tensor and not any(value is each for each in leaves)
            is_bare = is_new and not torch._C._functorch.is_functorch_wrapped_tensor(value)
            return value.as_subclass(_Tensor) if is_bare else value

        result = func(*args, **kwargs)
        return (
            type(result)([*map(ours, result)]) if isinstance(result, tuple | list) else ours(result)
        )


def unknown(tensor: torch.Tensor, cause: str) -> torch.Tensor:
    """The tensor. While a function is recorded, a result that depends on it is refused."""
    if running := _RUNNING.get():
        running[0].write(tensor, objects(scalars.made("unknown", [], cause)))
    return tensor


def _from_numpy(value: Any) -> Any:
    value = _to_tensor(value)
    return value if isinstance(value, torch.Tensor) else torch.from_numpy(value)


def _eagerly() -> Any:
    """A context in which a function under `torch.compile` runs as it is written."""
    is_used = "torch._dynamo" in sys.modules
    return torch.compiler.set_stance("force_eager") if is_used else nullcontext()


class _TorchFrontEnd(FrontEnd):
    def __init__(self) -> None:
        # One for all runs, so that a tensor that is kept from an earlier one shows as such.
        self._shadows, self._dtype = _Shadows(), torch.float64

    def stand_in(self, value: Any) -> Any:
        if value is torch:
            return ModuleStandIn(torch, self.stand_in)
        return _from_numpy if value is torch.from_numpy else value

    def on_symbols(
        self, function: Callable[..., Any], args: Sequence[np.ndarray], start: Sequence[np.ndarray]
    ) -> np.ndarray:
        """In float64, unless the function holds float32 matrices."""
        try:
            return self._traced(function, args, start)
        except RuntimeError as error:
            if self._dtype == torch.float32 or not re.search("(?i)double|dtype", str(error)):
                raise
        self._dtype = torch.float32
        return self._traced(function, args, start)

    def _traced(
        self, function: Callable[..., Any], args: Sequence[np.ndarray], start: Sequence[np.ndarray]
    ) -> np.ndarray:
        shadows = self._shadows
        tensors = [torch.tensor(np.tile(each, (_BATCH, 1)), dtype=self._dtype) for each in start]
        for tensor, cells in zip(tensors, args):
            shadows.write(tensor, cells)
        TAPE.get().has_float32 |= self._dtype != torch.float64
        token = _RUNNING.set((shadows, self._dtype))
        try:
            with _eagerly(), torch.no_grad(), _Crossings(shadows), shadows:
                result = _to_numpy(function(*(each.as_subclass(_Tensor) for each in tensors)))
        finally:
            _RUNNING.reset(token)
        cells = numpy_arrays.lifted(result)
        if cells.size % _BATCH and cells.size > 1 or (cells.size == 1 and is_symbolic(cells)):
            refuse(
                f"it gives the shape {cells.shape} for a batch of {_BATCH}, and not a row for each"
            )
        rows = np.resize(cells, (_BATCH, max(cells.size // _BATCH, 1)))
        if not all(map(scalars.is_same, *rows)):
            refuse("its result for a rollout depends on that rollout's place in the batch")
        return rows[0]

    def on_numbers(self, function: Callable[..., Any], args: Sequence[np.ndarray]) -> np.ndarray:
        with _eagerly():
            result = function(*(torch.tensor(each, dtype=self._dtype) for each in args))
        values = np.array(
            result.detach().cpu().numpy() if torch.is_tensor(result) else result, float
        )
        return np.broadcast_to(values, len(args[0])) if not values.ndim else values


front_end = _TorchFrontEnd
