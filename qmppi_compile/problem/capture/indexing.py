"""Reading and writing arrays at indices and under masks that depend on the state."""

from typing import Any

import numpy as np

from qmppi_compile.problem import limits
from qmppi_compile.problem.capture import scalars
from qmppi_compile.problem.capture.arrays import each, is_symbolic, plain
from qmppi_compile.problem.capture.scalars import made
from qmppi_compile.problem.capture.tape import TAPE, Scalar, Value, refuse


def is_fixed(index: tuple[Any, ...]) -> bool:
    return not any(map(is_symbolic, index))


def taken(array: np.ndarray, index: tuple[Any, ...]) -> np.ndarray:
    """`array[index]`. A mask that varies picks every entry, and marks each with its condition."""
    places, held = _resolved(array.shape, index)
    values = each(lambda *place: cell(array, place), *places)
    return values if held is None else each(lambda *pair: made("masked", pair), values, held)


def nonzero(array: np.ndarray) -> np.ndarray:
    """As `np.argwhere`. It has every place, and marks each with its condition."""
    places, tests = np.argwhere(np.ones(array.shape)), each(scalars.truth, array).reshape(-1, 1)
    return each(lambda *pair: made("masked", pair), places, tests)


def put(array: np.ndarray, index: tuple[Any, ...], values: np.ndarray) -> None:
    """`array[index] = values`."""
    places, held = _resolved(array.shape, index)
    if any(map(is_symbolic, places)):
        refuse("a write at an index that varies has no counterpart. Use a mask, or `where`.")
    fixed = tuple(plain(each).astype(int) for each in places)
    array[fixed] = each(_written, True if held is None else held, values, array[fixed])


def _written(test: Value, new: Value, old: Value) -> Value:
    value, own_test = scalars.parts(new, "masked") or (new, test)
    if not scalars.is_same(own_test, test):
        refuse(scalars.MASK_ADVICE)
    return scalars.where(test, value, old)


def cell(array: np.ndarray, place: tuple[Any, ...]) -> Value:
    """The entry at a place whose coordinates may vary. A negative one counts from the end."""
    moving = [each for each in place if type(each) is Scalar]
    part = array[(*(slice(None) if type(x) is Scalar else int(x) for x in place), ...)]
    if not moving:
        return part.item()
    if not is_symbolic(part) and part.ndim <= limits.AXES:
        return made("lookup", moving, TAPE.get().number_of(plain(part)))
    TAPE.get().charge(len(part))
    return made("pick", [*(cell(row, (*moving[1:],)) for row in _rows(part)), moving[0]])


def _rows(array: np.ndarray) -> list[np.ndarray]:
    return [array[place, ...] for place in range(len(array))]


def _is_mask(item: Any) -> bool:
    if not isinstance(item, np.ndarray):
        return False
    return item.dtype == bool or (
        item.dtype == object and all(map(scalars.is_condition, item.flat))
    )


def _resolved(shape: tuple[int, ...], index: tuple[Any, ...]) -> tuple[list[np.ndarray], Any]:
    """For each entry of the result, its coordinate on each axis, and its condition if it has one.

    NumPy does the indexing, on grids of coordinates. An index that varies stands in as the numbers
    of its own entries.
    """
    widths = [0 if x is None or x is ... else x.ndim if _is_mask(x) else 1 for x in index]
    sizes, fixed, moving, masks, axis = list(shape), [], {}, [], 0
    for item, width in zip(index, widths):
        if is_symbolic(item) and _is_mask(item):
            masks.append((item, axis))
            item = np.ones(item.shape, bool)
        elif is_symbolic(item):
            moving[axis], sizes[axis] = item.ravel(), item.size
            item = np.arange(item.size).reshape(item.shape)
        fixed.append(item)
        axis += len(shape) - sum(widths) if item is ... else width
    if len(masks) > 1:
        refuse("an index may have only one mask that depends on the state")
    grids = np.indices(sizes, sparse=True)
    places = [np.asarray(np.broadcast_to(grid, sizes)[tuple(fixed)]) for grid in grids]
    held = next((mask[(*places[at : at + mask.ndim], ...)] for mask, at in masks), None)
    for axis, entries in moving.items():
        places[axis] = found = np.asarray(entries[places[axis]])
        # An index from `nonzero` has every place, each under its condition.
        if all(scalars.is_a(entry, "masked") for entry in found.flat):
            places[axis] = plain(each(lambda entry: entry.args[0], found))
            own = each(lambda entry: entry.args[1], found)
            if held is not None and not all(map(scalars.is_same, held.flat, own.flat)):
                refuse(scalars.MASK_ADVICE)
            held = own
    return places, held
