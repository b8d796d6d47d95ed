"""One result from those of a function's two branches, or from those of all its steps.

Each run records the whole function, so the results mostly agree. What they share is kept once.
"""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from qmppi_compile.problem.capture import scalars
from qmppi_compile.problem.capture.scalars import is_same, made, parts
from qmppi_compile.problem.capture.tape import TAPE, Scalar, Value

# Results are compared to this depth, which Python's stack can hold.
_DEPTH = 100
# These have no meaning, or no cheap circuit, if what was a constant argument varies.
_RIGID = ("pow", "mod", "item", "masked")


def _shape(value: Value) -> object:
    if type(value) is Scalar:
        return value.operation, value.operand, len(value.args)
    return None


def _are_parallel(a: Scalar, b: Scalar) -> bool:
    """Whether a choice between them can be made between their arguments instead."""
    if _shape(a) != _shape(b):
        return False
    return a.operation not in _RIGID or (len(a.args) > 1 and is_same(a.args[1], b.args[1]))


def _added_to(base: Value, value: Value) -> Value | None:
    """The other term, if the value is the sum of `base` and one."""
    terms = parts(value, "add")
    return next((other for own, other in zip(terms, terms[::-1]) if is_same(own, base)), None)


def either(test: Scalar, first: Sequence[Value], second: Sequence[Value]) -> list[Value]:
    """Each of `first` where the test holds, and else each of `second`."""

    @cache
    def merged(a: Value, b: Value, depth: int) -> Value:
        TAPE.get().charge(1)
        if is_same(a, b):
            return a
        choice = scalars.where(test, a, b)
        if not scalars.is_a(choice, "where") or depth == _DEPTH:
            return choice
        if (extra := _added_to(b, a)) is not None:
            return made("add", [b, scalars.where(test, extra, 0)])
        if (extra := _added_to(a, b)) is not None:
            return made("add", [a, scalars.where(test, 0, extra)])
        if type(a) is Scalar and type(b) is Scalar and _are_parallel(a, b):
            args = [merged(*pair, depth + 1) for pair in zip(a.args, b.args)]
            return made(a.operation, args, a.operand)
        if type(a) is not Scalar and type(b) is not Scalar and b and np.isfinite(a - b):
            # As a sum, so that it matches where an earlier branch has added to both.
            return made("add", [b, scalars.where(test, float(f"{a - b:.15g}"), 0)])
        return choice

    return [merged(a, b, 0) for a, b in zip(first, second)]


def by_step(results: Sequence[Sequence[Value]]) -> list[Value]:
    """From a result for each step, one in terms of k. Constants that differ become an array."""
    k, tape = made("variable", [], "k"), TAPE.get()

    @cache
    def merged(column: tuple[Value, ...], depth: int) -> Value:
        first = column[0]
        if all(is_same(first, each) for each in column):
            return first
        tape.charge(len(column))
        runs = [[*run] for _, run in itertools.groupby(column, _shape)]
        if len(runs) == 1 and type(first) is not Scalar:
            return made("lookup", [k], tape.number_of(np.array(column)))
        if len(runs) == 1 and type(first) is Scalar and depth < _DEPTH:
            args = zip(*(each.args for each in column))  # type: ignore[union-attr]
            return made(first.operation, [merged(each, depth + 1) for each in args], first.operand)
        runs = runs if len(runs) > 1 else [[*run] for _, run in itertools.groupby(column)]
        # Each half stands for all the steps, with its edge repeated.
        count = sum(map(len, runs[: len(runs) // 2]))
        early = column[:count] + column[count - 1 : count] * (len(column) - count)
        late = column[count : count + 1] * count + column[count:]
        return scalars.where(
            made("lt", [k, count - 0.5]), merged(early, depth), merged(late, depth)
        )

    return [merged(column, 0) for column in zip(*results)]
