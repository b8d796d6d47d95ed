"""Floats that carry a bound on their own rounding, and ask exact arithmetic at a doubtful jump."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import sympy

from qmppi_compile.problem.evaluation.exact import Deferred, ExactAlgebra, Work
from qmppi_compile.problem.evaluation.floats import times
from qmppi_compile.problem.evaluation.neighbours import nearest_few, place_of_nearest
from qmppi_compile.problem.language.constants import to_float
from qmppi_compile.problem.language.primitives import OPERATIONS, SMOOTH, lead_of_least, to_whole
from qmppi_compile.problem.matrices import Points, RationalMatrix
from qmppi_compile.problem.model import Origin
from qmppi_compile.problem.tables import Table

T = TypeVar("T")

#: The relative error of a function: a few units in the last place of a float64.
ROUNDING = 2.0**-51
# Their results are whole numbers, which floats hold exactly.
_WHOLE = ("lt", "le", "eq", "and", "or", "not", "sign", "floor", "cell", "round", "argmin")
_PARTIAL = ("pow", *(n for n, f in SMOOTH.items() if np.isfinite(f.domain).any()))
# A rollout has drifted once the bound on a state passes this share of its largest state so far.
_MOST_DRIFT = 2.0**-24
# This share of two errors that cancel is taken off a bound, so that its own rounding is covered.
_CANCELLED = 1 - 2.0**-32


class Checked(NamedTuple):
    """A value on a batch of codewords: `floats` is within `error` of `exact`, to first order.

    Attributes:
        copies: Those of `PerturbedAlgebra`, on a new first axis.
        multiples: The constant multiple of each state that it includes. Without these, the bound on
            a damped state, x − 0.1 x, would grow by 1.1 at each step.
    """

    floats: Any
    error: Any
    exact: Deferred
    copies: Any = None
    multiples: Mapping[Hashable, float] = {}


class BoundingAlgebra(Generic[T]):
    """An algebra on `count` codewords that bounds its rounding, and asks exact arithmetic at ties.

    A rollout whose bounds have grown wide is in doubt at every jump, and not only at a tie. Exact
    arithmetic is far more expensive than more bits, so such a rollout is given up.

    Attributes:
        drifted: The rollouts whose bounds have grown so wide.
        lost: Those of them that then met a doubt. Their values and bounds mean nothing.
        sizes: Each rollout's largest state so far.
    """

    def __init__(self, count: int) -> None:
        self._count, self._exact = count, ExactAlgebra()
        self.drifted, self.lost = np.zeros((2, count), bool)
        self.sizes = np.zeros(count)

    def estimate(self, value: T) -> tuple[Any, Any]:
        """The value as floats, and their errors."""
        raise NotImplementedError

    def watched(self, state: list[T], k: int) -> list[T]:
        """The state after step k. It notes which rollouts have drifted by then."""
        floats, errors = zip(*map(self.estimate, state))
        self.sizes = reduce(np.fmax, map(np.abs, floats), self.sizes)
        self.drifted |= self.lost | (reduce(np.fmax, errors) > _MOST_DRIFT * self.sizes)
        return state

    def _worth_settling(self, doubtful: np.ndarray) -> np.ndarray:
        """The rows of a mask that exact arithmetic is to decide. The others are lost."""
        self.lost |= doubtful & self.drifted
        return np.flatnonzero(doubtful & ~self.drifted)


class CheckedAlgebra(BoundingAlgebra[Checked]):
    """Values are `Checked`, in floats of the type `kind`. Ties may take up to `work`."""

    def __init__(self, count: int, kind: type = np.float64, work: Work | None = None) -> None:
        super().__init__(count)
        self._kind, self._work = kind, work
        # A sum, a product or a quotient is rounded to the nearest float.
        self._half_unit, self._underflow = np.finfo(kind).eps / 2, np.finfo(kind).tiny
        self._state_errors: dict[Hashable, Any] = {}
        self._has_forbidden = False
        self._constants: dict[sympy.Expr, Checked] = {}

    def estimate(self, value: Checked) -> tuple[Any, Any]:
        return value.floats, value.error

    def watched(self, state: list[Checked], k: int) -> list[Checked]:
        self._state_errors = {(k, i): x.error for i, x in enumerate(super().watched(state, k))}
        return [x._replace(multiples={key: 1.0}) for key, x in zip(self._state_errors, state)]

    def constant(self, value: sympy.Expr) -> Checked:
        if value not in self._constants:
            if value.is_Rational and max(abs(value.p), value.q) < 2**53:
                number = self._kind(value.p) / self._kind(value.q)
                error = 0.0 if value.q.bit_count() == 1 else self._half_unit * abs(number)
            else:
                number = self._kind(to_float(value))
                error = ROUNDING * abs(number)
            self._constants[value] = Checked(number, error, self._exact.constant(value))
        return self._constants[value]

    def draws(self, values: np.ndarray, levels: np.ndarray) -> Checked:
        floats: np.ndarray = values.astype(self._kind)[levels]
        error = ROUNDING * np.abs(floats) if (values % 1).any() else 0.0
        return Checked(floats, error, self._exact.draws(values, levels))

    def apply(self, name: str, args: Sequence[Checked], origin: Origin) -> Checked:
        exact = self._exact.apply(name, [arg.exact for arg in args], origin)
        if name in ("add", "mul"):
            value = reduce(self._sum if name == "add" else self._product, args)
            if not self._has_forbidden:
                return Checked(value.floats, value.error, exact, None, value.multiples)
            # A cost that is infinite by its own terms, and not by overflow, is exact.
            is_sure = reduce(np.logical_or, (np.isinf(x.floats) & (x.error == 0) for x in args))
            return Checked(value.floats, np.where(is_sure, 0.0, value.error), exact)
        floats = [arg.floats for arg in args]
        result = OPERATIONS[name].numeric(*floats).astype(self._kind, copy=False)
        value = Checked(result, self._error(name, args, result), exact)
        self._has_forbidden |= name == "forbid"
        if name in _PARTIAL and np.count_nonzero(np.isnan(value.error)):
            # The end of a domain is a jump too, as in the distance from a point to itself.
            inside = OPERATIONS[name].numeric(_toward_zero(args[0]), *floats[1:])
            is_at_end = np.isnan(value.error) & ~(np.isnan(result) & np.isnan(inside))
            return self._settled(value, np.float64(0), is_at_end & np.isfinite(args[0].error))
        if (distance := OPERATIONS[name].jump_distance) is None:
            return value
        blur = value.error + sum(arg.error for arg in args)
        return self._settled(value, distance(*floats), blur)

    def lookup(self, table: Table, args: Sequence[Checked], origin: Origin) -> Checked:
        floats = [arg.floats for arg in args]
        result = table(*floats).astype(self._kind)
        exact = self._exact.lookup(table, [arg.exact for arg in args], origin)
        value = Checked(result, ROUNDING * np.abs(result), exact)
        axes = zip(args, table.positions(floats), table.origin, table.spacing)
        for arg, position, start, spacing in axes:
            blur = (
                arg.error + 4 * ROUNDING * (np.abs(arg.floats) + abs(start) + spacing)
            ) / spacing
            value = self._settled(value, to_whole(position), blur)
        return value

    def matmul(
        self, matrix: RationalMatrix, args: Sequence[Checked], origin: Origin
    ) -> list[Checked]:
        floats = times(matrix.floats.astype(self._kind), [arg.floats for arg in args])
        blurs = [arg.error + len(args) * ROUNDING * np.abs(arg.floats) for arg in args]
        errors = times(np.abs(matrix.floats), blurs)
        exact = self._exact.matmul(matrix, [arg.exact for arg in args], origin)
        return list(map(Checked, floats, errors, exact))

    def nearest(
        self, points: Points, args: Sequence[Checked], as_place: bool, origin: Origin
    ) -> Checked:
        places, distances = nearest_few(points, [arg.floats for arg in args])
        least, sizes = distances.min(axis=-1), np.abs(points.coordinates.floats).max(axis=0)
        # No distance is off by more than `drift`, so no squared one near the least by `error`.
        drift = sum(
            math.sqrt(weight) * (arg.error + ROUNDING * (np.abs(arg.floats) + size))
            for arg, weight, size in zip(args, map(float, points.weights), sizes)
        )
        error = drift * (2 * np.sqrt(least) + 3 * drift) + (len(args) + 1) * ROUNDING * least
        exact = self._exact.nearest(points, [arg.exact for arg in args], as_place, origin)
        if not as_place:
            return Checked(least, error, exact)
        value = Checked(place_of_nearest(places, distances).astype(self._kind), 0.0, exact)
        return self._settled(value, lead_of_least(*np.moveaxis(distances, -1, 0)), error)

    def _settled(self, value: Checked, distance: Any, blur: Any) -> Checked:
        """The value, worked out exactly wherever the blur of its argument reaches a jump."""
        doubtful = ~(distance > 2 * blur) & (blur != 0)
        if not np.count_nonzero(doubtful) or not len(rows := self._worth_settling(doubtful)):
            return value
        floats: np.ndarray = np.full(self._count, value.floats, self._kind)
        floats[rows] = value.exact.floats(rows, self._count, self._work)
        if not np.any(value.error):
            return value._replace(floats=floats)
        error = np.where(doubtful, ROUNDING * np.abs(floats), value.error)
        return Checked(floats, error, value.exact)

    def _error(self, name: str, args: Sequence[Checked], result: Any) -> Any:
        if name in _WHOLE:
            return 0.0
        if name == "pow" and _is_two(args[1]):
            return self._product(args[0], args[0]).error
        if name == "where":
            return np.where(args[0].floats, args[1].error, args[2].error)
        if name == "forbid":
            return np.where(args[0].floats, 0.0, args[1].error)
        if name == "abs":
            return args[0].error
        if name in ("min", "max", "clip"):
            return _chosen_error(args, result)
        if name == "wrap":
            return args[0].error + ROUNDING * (np.abs(args[0].floats) + 2 * np.pi)
        if name == "mod":
            x, period = args
            turns = np.abs(x.floats / period.floats) + 1
            return x.error + turns * (period.error + ROUNDING * np.abs(period.floats))
        return _moved(OPERATIONS[name].numeric, args, result) + self._underflow

    def _sum(self, x: Checked, y: Checked) -> Checked:
        result = x.floats + y.floats
        error, multiples = x.error + y.error + self._half_unit * abs(result), {}
        for state in {**x.multiples, **y.multiples}:
            if state in self._state_errors:
                a, b = x.multiples.get(state, 0.0), y.multiples.get(state, 0.0)
                multiples[state] = a + b
                if a * b < 0:
                    error = error - 2 * _CANCELLED * min(abs(a), abs(b)) * self._state_errors[state]
        return Checked(result, error, x.exact, None, multiples)

    def _product(self, x: Checked, y: Checked) -> Checked:
        if not x.floats.ndim:
            x, y = y, x
        size = abs(result := x.floats * y.floats)
        error = abs(x.floats) * y.error + (abs(y.floats) + y.error) * x.error
        error = error + self._half_unit * size
        if np.count_nonzero(size < self._underflow):
            error = error + self._underflow * ((x.floats != 0) & (y.floats != 0))
        multiples = {} if y.floats.ndim else {s: a * y.floats for s, a in x.multiples.items()}
        return Checked(result, error, x.exact, None, multiples)


def _is_two(x: Checked) -> bool:
    return not x.floats.ndim and x.floats == 2 and not np.count_nonzero(x.error)


def _chosen_error(args: Sequence[Checked], result: Any) -> Any:
    """The error of a minimum or a maximum. A value that is clearly passed over adds none."""
    total = sum(arg.error for arg in args)
    errors = (np.where(np.abs(arg.floats - result) > total, 0.0, arg.error) for arg in args)
    return reduce(np.maximum, errors)


def _toward_zero(x: Checked) -> Any:
    """x moved by its error. That is inside every domain that x is in by more than its error."""
    # An error under the spacing of floats must move it too.
    step = x.error + ROUNDING * abs(x.floats) * (x.error != 0)
    return x.floats - np.copysign(step, x.floats)


def _moved(function: Callable[..., Any], args: Sequence[Checked], result: Any) -> Any:
    """How far a smooth function moves when each argument in turn is off by its error."""
    error = ROUNDING * np.abs(result)
    for place, arg in enumerate(args):
        if np.count_nonzero(arg.error):
            floats = [each.floats for each in args]
            floats[place] = _toward_zero(arg)
            error = error + np.abs(function(*floats) - result)
    return error
