"""JAX's primitives on arrays of recorded scalars."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import numpy as np

from qmppi_compile.problem.capture import arrays, indexing, scalars
from qmppi_compile.problem.capture.arrays import each, elementwise, is_symbolic, objects
from qmppi_compile.problem.capture.front_ends import numpy_calls
from qmppi_compile.problem.capture.tape import TAPE, refuse

#: Functions of `jax.numpy` whose own code would hide what they are.
LIBRARY_CALLS: dict[str, Callable[..., Any]] = {
    **{name: partial(elementwise, name) for name in ("remainder", "floor_divide", "trunc", "sinc")},
    **{name: partial(elementwise, name) for name in ("softplus", "logaddexp", "hypot", "silu")},
    "solve": lambda a, b: arrays.solve(a, b, b.ndim == 1),
    "inv": arrays.inverse,
    "det": arrays.determinant,
    "_det": arrays.determinant,
    "_interp": arrays.interpolated,
}
# These only move the entries of so many of their first operands; None for all.
_MOVES: dict[str, int | None] = {"stack": None, "pad": 2, "dynamic_update_slice": 2}
_MOVES |= dict.fromkeys(("rev", "tile", "split", "unstack"), 1)
_REDUCTIONS = {"and": "all", "or": "any"}


def native(equation: Any, args: Sequence[np.ndarray]) -> list[Any]:
    """The primitive's own results, on numbers."""
    typed = [np.asarray(x).astype(atom.aval.dtype) for x, atom in zip(args, equation.invars)]
    results = equation.primitive.bind(*typed, **equation.params)
    return list(results) if equation.primitive.multiple_results else [results]


def rule_for(equation: Any) -> Callable[..., Any] | None:
    """What stands for the equation's primitive, if anything does."""
    name, given = equation.primitive.name, equation.params
    kind = equation.outvars[0].aval.dtype.kind if equation.outvars else ""
    if name in _RULES:
        return partial(_RULES[name], given)
    if name in _MOVES:
        return partial(_moved, equation)
    if name.startswith("scatter"):
        return partial(_scattered, equation)
    if name == "convert_element_type":
        return lambda x: arrays.cast(x, kind)
    if name == "div" and kind != "f":
        return lambda a, b: arrays.cast(elementwise("divide", a, b), kind)
    if name in ("and", "or", "xor", "not"):
        return partial(elementwise, f"logical_{name}") if kind == "b" else None
    fold = _REDUCTIONS.get(name.removeprefix("reduce_"), name.removeprefix("reduce_"))
    if "axes" in given and fold in scalars.REDUCTIONS:
        return lambda x: arrays.reduced(fold, x, tuple(given["axes"]))
    if name in ("cumsum", "cumprod", "cummax", "cummin"):
        return partial(
            _running, {"sum": "add", "prod": "mul"}.get(name[3:], f"{name[3:]}imum"), given
        )
    name = {"min": "minimum", "max": "maximum", "rem": "fmod"}.get(name, name)
    return partial(elementwise, name) if name in scalars.ELEMENTWISE else None


def _fixed(*indices: np.ndarray) -> None:
    if any(map(is_symbolic, indices)):
        refuse("a write at an index that varies has no counterpart. Use `jnp.where`.")


def _moved(equation: Any, *args: np.ndarray) -> Any:
    """By running the primitive on the numbers of the entries."""
    data = args[: _MOVES[equation.primitive.name]]
    _fixed(*args[len(data) :])
    pool = np.concatenate([objects(x).ravel() for x in data])
    ends = np.cumsum([0, *(x.size for x in data)])
    places = [np.arange(*pair).reshape(x.shape) for x, pair in zip(data, zip(ends, ends[1:]))]
    found = equation.primitive.bind(*places, *args[len(data) :], **equation.params)
    if equation.primitive.multiple_results:
        return [pool[np.asarray(each)] for each in found]
    return pool[np.asarray(found)]


def _scattered(equation: Any, operand: Any, indices: np.ndarray, updates: Any) -> np.ndarray:
    """The transpose of adding the updates tells where each of them goes."""
    _fixed(indices)
    given, name = equation.params, equation.primitive.name.replace("_", "-").partition("-")[2]
    blank = np.zeros(operand.shape, np.float32)
    add = partial(
        jax.lax.scatter_add,
        blank,
        indices,
        dimension_numbers=given["dimension_numbers"],
        mode=given["mode"],
    )
    counted = np.arange(1, operand.size + 1, dtype=np.float32).reshape(operand.shape)
    (targets,) = jax.vjp(add, np.zeros(updates.shape, np.float32))[1](counted)
    combine = scalars.ELEMENTWISE.get({"min": "minimum", "max": "maximum"}.get(name, name))
    if given.get("update_jaxpr") and not name and given["update_jaxpr"].eqns:
        refuse("`.at[].apply` has no counterpart. Use `.at[].set`.")
    result = objects(operand).flatten()
    for target, update in zip(np.asarray(targets, int).ravel() - 1, objects(updates).flat):
        if target >= 0:
            result[target] = combine(result[target], update) if combine else update
    return result.reshape(operand.shape)


def _running(name: str, given: Any, x: np.ndarray) -> np.ndarray:
    turned = partial(np.flip, axis=given["axis"]) if given["reverse"] else np.asarray
    return turned(arrays.accumulated(name, turned(x), given["axis"]))


def _broadcast(given: Any, x: np.ndarray) -> np.ndarray:
    sizes = dict(zip(given["broadcast_dimensions"], x.shape))
    return x.reshape([sizes.get(axis, 1) for axis in range(len(given["shape"]))])


def _slice(given: Any, x: Any) -> np.ndarray:
    strides = given["strides"] or [1] * x.ndim
    return x[(*map(slice, given["start_indices"], given["limit_indices"], strides), ...)]


def _dot(given: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    (a_summed, b_summed), (a_batch, b_batch) = given["dimension_numbers"]
    a_free = [i for i in range(a.ndim) if i not in (*a_summed, *a_batch)]
    b_free = [i for i in range(b.ndim) if i not in (*b_summed, *b_batch)]
    batch, size = [a.shape[i] for i in a_batch], math.prod(a.shape[i] for i in a_summed)
    left = a.transpose([*a_batch, *a_free, *a_summed]).reshape(*batch, -1, size)
    right = b.transpose([*b_batch, *b_summed, *b_free]).reshape(*batch, size, -1)
    shape = [*batch, *(a.shape[i] for i in a_free), *(b.shape[i] for i in b_free)]
    return arrays.matmul(left, right).reshape(shape)


def _select(given: Any, which: np.ndarray, *cases: np.ndarray) -> np.ndarray:
    if len(cases) == 2:
        return elementwise("where", which, cases[1], cases[0])
    tests = (elementwise("less", place - 0.5, which) for place in range(1, len(cases)))
    return reduce(
        lambda rest, pair: elementwise("where", *pair, rest), zip(tests, cases[1:]), cases[0]
    )


def _window(
    operand: np.ndarray, sizes: Sequence[int], starts: Sequence[Any], offsets: Sequence[Any]
) -> Any:
    """The entry at this offset in a window that is held inside the operand."""
    held = (scalars.clip(x, 0, size - own) for x, size, own in zip(starts, operand.shape, sizes))
    return indexing.cell(
        operand, tuple(scalars.add(x, i) if i else x for x, i in zip(held, offsets))
    )


def _dynamic_slice(given: Any, operand: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    sizes, firsts = given["slice_sizes"], [each.item() for each in starts]
    return each(lambda *offsets: _window(operand, sizes, firsts, offsets), *np.indices(sizes))


def _gather(given: Any, operand: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """As XLA defines it where an index is clamped. The replay finds one that is filled instead."""
    axes, sizes = given["dimension_numbers"], given["slice_sizes"]
    dropped = (*axes.collapsed_slice_dims, *axes.operand_batching_dims)
    kept = [axis for axis in range(operand.ndim) if axis not in dropped]
    batch, shape = list(indices.shape[:-1]), []
    for axis in range(len(batch) + len(kept)):
        is_offset = axis in axes.offset_dims
        shape.append(sizes[kept[axes.offset_dims.index(axis)]] if is_offset else batch.pop(0))
    result, rows = np.empty(shape, object), objects(indices)
    TAPE.get().charge(result.size)
    for place in np.ndindex(result.shape):
        row = tuple(x for axis, x in enumerate(place) if axis not in axes.offset_dims)
        starts = dict(zip(axes.start_index_map, rows[row]))
        starts |= {
            a: row[b] for a, b in zip(axes.operand_batching_dims, axes.start_indices_batching_dims)
        }
        offsets = dict(zip(kept, (place[axis] for axis in axes.offset_dims)))
        firsts, moves = (
            [own.get(axis, 0) for axis in range(operand.ndim)] for own in (starts, offsets)
        )
        result[place] = _window(operand, sizes, firsts, moves)
    return result


def _round(given: Any, x: np.ndarray) -> np.ndarray:
    if given["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN:
        return elementwise("rint", x)
    return elementwise(
        "copysign", elementwise("floor", elementwise("add", elementwise("abs", x), 0.5)), x
    )


def _sort(given: Any, *operands: np.ndarray) -> list[np.ndarray]:
    if len(operands) > 1:
        refuse("argsort has no counterpart in a circuit. Write it with argmin.")
    return [numpy_calls.sort(operands[0], given["dimension"])]


def _triangular_solve(given: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a = np.tril(a) if given["lower"] else np.triu(a)
    a = np.where(np.eye(a.shape[-1]), 1, a) if given["unit_diagonal"] else a
    a = a.mT if given["transpose_a"] else a
    return arrays.solve(a, b, False) if given["left_side"] else arrays.solve(a.mT, b.mT, False).mT


_RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda given, x: np.squeeze(x, tuple(given["dimensions"])),
    "reshape": lambda given, x: x.transpose(given["dimensions"] or range(x.ndim)).reshape(
        given["new_sizes"]
    ),
    "transpose": lambda given, x: x.transpose(given["permutation"]),
    "concatenate": lambda given, *parts: np.concatenate([*map(objects, parts)], given["dimension"]),
    "iota": lambda given: np.indices(given["shape"])[given["dimension"]],
    "integer_pow": lambda given, x: elementwise("pow", x, given["y"]),
    "clamp": lambda given, low, x, high: elementwise("clip", x, low, high),
    "dot_general": _dot,
    "select_n": _select,
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "round": _round,
    "sort": _sort,
    "triangular_solve": _triangular_solve,
}
