"""ATen's operations on arrays of recorded scalars. Each takes its arguments by their names."""

import inspect
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_map

from qmppi_compile.problem.capture import arrays, indexing, scalars
from qmppi_compile.problem.capture.arrays import elementwise, matmul, objects, reduced
from qmppi_compile.problem.capture.front_ends import numpy_calls
from qmppi_compile.problem.capture.tape import refuse_operation

# These say where a result is kept, or in what precision.
_INCIDENTAL = {
    *("out", "dtype", "layout", "device", "pin_memory", "non_blocking", "memory_format", "sparse"),
    *("check_errors", "compute_mode", "padding_idx", "scale_grad_by_freq", "sparse_grad"),
}


def _scaled(x: Any, factor: Any) -> Any:
    return x if factor == 1 else elementwise("multiply", factor, x)


def _plus(a: Any, b: Any, factor: Any = 1) -> np.ndarray:
    return elementwise("add", a, _scaled(b, factor))


def _axes(dim: Any) -> Any:
    return dim if dim is None or isinstance(dim, int) else tuple(dim) or None


def _reduction(name: str, self: Any, dim: Any = None, keepdim: bool = False) -> np.ndarray:
    return reduced(name, self, _axes(dim), keepdim)


def _extreme(
    name: str, self: Any, other: Any = None, dim: Any = None, keepdim: bool = False
) -> Any:
    if other is not None:
        return elementwise(f"{name}imum", self, other)
    values = reduced(name, self, dim, keepdim)
    return values if dim is None else (values, reduced(f"arg{name}", self, dim, keepdim))


def _divide(self: Any, other: Any, rounding_mode: str | None = None) -> np.ndarray:
    return elementwise(rounding_mode or "positive", elementwise("divide", self, other))


def _converted(self: Any, dtype: torch.dtype | None = None) -> Any:
    is_whole = dtype is not None and not dtype.is_floating_point and dtype != torch.bool
    return arrays.cast(self, "i") if is_whole else self


def _index(indices: Any) -> tuple[Any, ...]:
    return tuple(slice(None) if each is None else each for each in indices)


def _index_put(self: Any, indices: Any, values: Any, accumulate: bool = False) -> np.ndarray:
    if accumulate:
        refuse_operation("torch's index_put with accumulate")
    indexing.put(result := objects(self).copy(), _index(indices), values)
    return result


def _along(dim: int, index: np.ndarray) -> tuple[Any, ...]:
    grids: list[Any] = [*np.indices(index.shape, sparse=True)]
    grids[dim] = index
    return tuple(grids)


def _repeat(self: Any, repeats: Any) -> np.ndarray:
    return np.tile(self, repeats)


def _padded(self: Any, pad: Any, value: Any = 0) -> np.ndarray:
    widths = [(0, 0)] * (self.ndim - len(pad) // 2) + [*zip(pad[::2], pad[1::2])][::-1]
    return np.pad(objects(self), widths, constant_values=value)


def _softplus(self: Any, beta: float = 1, threshold: float = 20) -> np.ndarray:
    """Past the threshold torch gives x itself, which at the default differs by 2e-9."""
    smooth = elementwise("divide", elementwise("softplus", _scaled(self, beta)), beta)
    is_linear = elementwise("less", threshold, _scaled(self, beta))
    return smooth if threshold >= 20 else elementwise("where", is_linear, self, smooth)


def _gelu(self: Any, approximate: str = "none") -> np.ndarray:
    if approximate == "none":
        return elementwise("gelu", self)
    inner = _scaled(_plus(self, elementwise("pow", self, 3), 0.044715), math.sqrt(2 / math.pi))
    return elementwise("multiply", _scaled(self, 0.5), _plus(1, elementwise("tanh", inner)))


def _elu(self: Any, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> np.ndarray:
    below = elementwise("expm1", _scaled(elementwise("minimum", self, 0), input_scale))
    return _scaled(_plus(elementwise("relu", self), below, alpha), scale)


def _softmax(self: Any, dim: int, half_to_float: bool) -> np.ndarray:
    powers = elementwise("exp", elementwise("subtract", self, reduced("max", self, dim, True)))
    return elementwise("divide", powers, reduced("sum", powers, dim, True))


def _distances(x1: Any, x2: Any, p: float = 2) -> np.ndarray:
    return arrays.norm(elementwise("subtract", x1[..., :, None, :], x2[..., None, :, :]), p, -1)


def _solve(A: Any, B: Any, left: bool = True) -> tuple[Any, ...]:
    if not left:
        refuse_operation("torch.linalg.solve with left=False")
    return (arrays.solve(A, B, B.ndim == 1 or B.shape == A.shape[:-1]),)


def _variance(self: Any, dim: Any = None, correction: Any = None, keepdim: bool = False) -> Any:
    ddof = 1 if correction is None else correction
    return numpy_calls.CALLS["var"](self, _axes(dim), ddof=ddof, keepdims=keepdim)


def _affine(self: Any, product: Any, beta: Any, alpha: Any) -> Any:
    return _plus(_scaled(product, alpha), self, beta) if beta else _scaled(product, alpha)


def _norm(self: Any, ord: Any = 2, dim: Any = None, keepdim: bool = False) -> np.ndarray:
    return arrays.norm(self, ord, _axes(dim), keepdim)


def _sorted(self: Any, dim: int = -1, descending: bool = False, stable: Any = None) -> Any:
    values = numpy_calls.sort(self, dim)
    place = scalars.made(
        "unknown", [], "the indices of sort or topk have no counterpart: use argmin"
    )
    return np.flip(values, dim) if descending else values, np.full(values.shape, place)


def _top(self: Any, k: int, dim: int = -1, largest: bool = True, sorted: bool = True) -> Any:
    return tuple(each.take(range(k), dim) for each in _sorted(self, dim, largest))


_RULES: dict[str, Callable[..., Any]] = {
    **{name: partial(_reduction, name) for name in scalars.REDUCTIONS},
    **{name: partial(_extreme, name) for name in ("min", "max")},
    **dict.fromkeys(("mm", "bmm"), lambda self, mat2: matmul(self, mat2)),
    "mv": lambda self, vec: matmul(self, vec),
    "dot": lambda self, tensor: matmul(self, tensor),
    "addmm": lambda self, mat1, mat2, beta=1, alpha=1: _affine(
        self, matmul(mat1, mat2), beta, alpha
    ),
    "add": lambda self, other, alpha=1: _plus(self, other, alpha),
    "sub": lambda self, other, alpha=1: _plus(self, other, -alpha),
    "rsub": lambda self, other, alpha=1: _plus(other, self, -alpha),
    "div": _divide,
    "round": lambda self, decimals=0: numpy_calls.CALLS["round"](self, decimals),
    "clamp": lambda self, min=None, max=None: elementwise("clip", self, min, max),
    "clamp_min": lambda self, min: elementwise("maximum", self, min),
    "clamp_max": lambda self, max: elementwise("minimum", self, max),
    "hardtanh": lambda self, min_val=-1, max_val=1: elementwise("clip", self, min_val, max_val),
    "leaky_relu": lambda self, negative_slope=0.01: arrays.each(
        partial(scalars.apply, "leaky_relu"), self, negative_slope
    ),
    "softplus": _softplus,
    "gelu": _gelu,
    "elu": _elu,
    "_softmax": _softmax,
    "nan_to_num": lambda self, nan=0, posinf=0, neginf=0: elementwise("nan_to_num", self),
    "masked_fill": lambda self, mask, value: elementwise("where", mask, value, self),
    "fill": lambda self, value: np.broadcast_to(value, self.shape),
    "zero": lambda self: np.zeros(self.shape),
    "copy": lambda self, src: src,
    "_to_copy": _converted,
    "cat": lambda tensors, dim=0: np.concatenate([objects(x) for x in tensors if x.size], dim),
    "stack": lambda tensors, dim=0: np.stack([*map(objects, tensors)], dim),
    "repeat": _repeat,
    "roll": lambda self, shifts, dims=(): np.roll(self, shifts, _axes(dims)),
    "flip": lambda self, dims: np.flip(self, tuple(dims)),
    "constant_pad_nd": _padded,
    "index": lambda self, indices: indexing.taken(self, _index(indices)),
    "masked_select": lambda self, mask: indexing.taken(self, (np.broadcast_to(mask, self.shape),)),
    "index_put": _index_put,
    "nonzero": lambda self: indexing.nonzero(self),
    "gather": lambda self, dim, index: indexing.taken(self, _along(dim, index)),
    "index_select": lambda self, dim, index: numpy_calls.CALLS["take"](self, index.ravel(), dim),
    "embedding": lambda weight, indices: indexing.taken(weight, (indices,)),
    "take": lambda self, index: indexing.taken(self.ravel(), (index,)),
    "cumsum": lambda self, dim: arrays.accumulated("add", self, dim),
    "cumprod": lambda self, dim: arrays.accumulated("multiply", self, dim),
    "sort": _sorted,
    "topk": _top,
    "var": _variance,
    "std": lambda self, dim=None, correction=None, keepdim=False: elementwise(
        "sqrt", _variance(self, dim, correction, keepdim)
    ),
    "linalg_vector_norm": _norm,
    "norm": lambda self, p=2, dim=None, keepdim=False: _norm(
        self, 2 if p is None else p, dim, keepdim
    ),
    "_cdist_forward": _distances,
    "_euclidean_dist": _distances,
    "linalg_cross": lambda self, other, dim=-1: numpy_calls.cross(self, other, dim),
    "_linalg_solve_ex": _solve,
    "linalg_inv_ex": lambda A: (arrays.inverse(A),),
    "_linalg_det": lambda A: (arrays.determinant(A),),
}


@cache
def rule_for(func: Any) -> Callable[..., Any] | None:
    """A function of (read, args, kwargs), where `read` gives the cells of a tensor.

    An operation in place has the rule of its plain form, whose result is written where it goes.
    """
    name = func.overloadpacket.__name__
    name = (
        f"bitwise_{name.strip('_').removeprefix('i')}"
        if name[:2] == "__"
        else name.removesuffix("_")
    )
    rule, declared = _RULES.get(name), [each.name for each in func._schema.arguments]
    if func.namespace != "aten" or (rule is None and name not in scalars.ELEMENTWISE):
        return None
    known = inspect.signature(rule).parameters if rule else ()

    def applied(read: Callable[[Any], Any], args: Any, kwargs: Any) -> Any:
        given = dict(zip(declared, args)) | kwargs
        given = {key: x for key, x in given.items() if key in known or key not in _INCIDENTAL}
        operands = tree_map(read, given)
        if rule is None:
            is_mask = name.startswith("bitwise") and args[0].dtype == torch.bool
            return elementwise(
                name.replace("bitwise", "logical") if is_mask else name, *operands.values()
            )
        if unknown := operands.keys() - known:
            refuse_operation(f"torch's {name} with {min(unknown)}")
        if name == "copy" and not args[0].is_floating_point():
            return _converted(operands["src"], args[0].dtype)
        return rule(**operands)

    return applied
