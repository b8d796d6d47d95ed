"""Each operation of the expression language, written in those of the dataflow graph."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial, reduce

import numpy as np
import sympy
from flint import fmpq

from qmppi_compile.compiler.errors import WideTableError
from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.builder import Builder
from qmppi_compile.compiler.ir.expressions import Expr
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    HALF,
    HUGE,
    LARGEST,
    ONE,
    PI,
    ZERO,
    as_float,
    common_divisor,
    floor,
    is_extreme,
    rational,
)
from qmppi_compile.compiler.tracing import conditions, extremes, quadratics, steep
from qmppi_compile.compiler.tracing.domains import (
    kept_from_zero,
    sampled_range,
    spans_many_scales,
    tabulated,
)
from qmppi_compile.compiler.tracing.protection import FLOOR_SHARE, Protection, Recipe
from qmppi_compile.problem.language.primitives import OPERATIONS, SMOOTH
from qmppi_compile.problem.language.rows import require
from qmppi_compile.problem.matrices import Points, RationalMatrix
from qmppi_compile.problem.model import Origin
from qmppi_compile.problem.precision import precise
from qmppi_compile.problem.tables import Table

# Past this many periods, reducing the angle costs less than the extra polynomial pieces.
_PERIODS = 2
# Up to this slope, atan(y / x) costs less than a form that holds for any angle.
_STEEPEST = 64
# A minimum of more values than this is a tournament.
_SHORT_CHAIN = 4
# A divisor whose range spans no more than this factor needs no floor.
_SIZE_RATIO = 1024
# A sample under this share of the largest is a rounded zero.
_ON_ZERO = 1e-12
# A table of at most this many cells is read whole. Of a larger one only a window is.
_WHOLE_TABLE = 2**16
# The edges of a window are multiples of this, so that steps can share it.
_WINDOW_STEP = 32
# The most cells of a window.
_MOST_WINDOW = 2**20


@lru_cache(maxsize=4096)
def exact_value(value: sympy.Expr) -> fmpq:
    """A sympy constant as a rational. Sums and products of constants stay in exact proportion."""
    if value.is_Rational:
        return fmpq(int(value.p), int(value.q))
    if value in (sympy.oo, -sympy.oo):
        return HUGE if value > 0 else -HUGE
    if value is sympy.pi:
        return PI
    if value.is_Add or value.is_Mul:
        return (ops.Add() if value.is_Add else ops.Multiply()).value_at(
            *map(exact_value, value.args)
        )
    if value.is_Pow and value.exp.is_Integer and abs(value.exp) <= 16:
        return exact_value(value.base) ** int(value.exp)
    with precise():
        return exact_value(sympy.Rational(value.evalf(76)))


class Language:
    """The algebra in which a model is traced.

    Attributes:
        forbidden: Values that are 1 if the cost is infinite, and else 0.
    """

    def __init__(
        self,
        builder: Builder,
        heavy: Callable[[], np.ndarray | bool] = lambda: True,
        optimize: bool = True,
    ) -> None:
        self.builder, self._optimize = builder, optimize
        self.forbidden: list[Expr] = []
        #: How many matrix entries have multiplied an activation, as in a network.
        self.hidden_weights = 0
        self.protection = Protection(self, heavy)
        self._grids: dict[ops.Grid, ops.Grid] = {}
        self._floored: dict[Expr, Expr] = {}
        self._constant = cache(lambda value: builder.constant(exact_value(value)))

    def constant(self, value: sympy.Expr) -> Expr:
        return self._constant(value)

    def apply(self, name: str, args: Sequence[Expr], origin: Origin) -> Expr:
        make = partial(self.smooth, name) if name in SMOOTH else partial(_RULES[name], self)
        return self.protection.made(Recipe(name, make, args, origin))

    def lookup(self, table: Table, args: Sequence[Expr], origin: Origin) -> Expr:
        return self.protection.made(Recipe("lookup", partial(self._lookup, table), args, origin))

    def matmul(self, matrix: RationalMatrix, args: Sequence[Expr], origin: Origin) -> list[Expr]:
        b = self.builder
        b.origin = origin
        readers = (matrix.floats != 0).sum(axis=0)
        for x, count in zip(args, readers):
            if not x.lattice and isinstance(x.parts[0].base.operation, ops.Smooth | ops.Clip):
                self.hidden_weights += int(count)
        args = [b.shared(x) if count > 1 and not x.fault else x for x, count in zip(args, readers)]

        def row_times(row: Sequence[fmpq], *vector: Expr) -> Expr:
            return b.sum((weight, x) for weight, x in zip(row, vector) if weight)

        recipes = (Recipe("matmul", partial(row_times, row), args, origin) for row in matrix.rows)
        return list(map(self.protection.made, recipes))

    def nearest(self, points: Points, args: Sequence[Expr], as_place: bool, origin: Origin) -> Expr:
        def make(*position: Expr) -> Expr:
            faulty = next((x for x in position if x.fault), None)
            return faulty or extremes.nearest(self.builder, points, position, as_place)

        return self.protection.made(Recipe("nearest", make, args, origin))

    def _lookup(self, table: Table, *args: Expr) -> Expr:
        b, cells, window = self.builder, [], []
        for x, start, spacing, size in zip(
            args, table.exact_origin, table.exact_spacing, table.values.shape
        ):
            scale = 1 / exact_value(spacing)
            position = b.shifted(x, scale, HALF - exact_value(start) * scale)
            ends = -ONE, fmpq(size)
            cell = b.clip(b.refined(self.floor(position), ends), *ends)
            # A table's address must be exact, also where the ends are off its lattice.
            is_exact = cell.value is not None or b.operand(cell).base.lattice
            cells.append(cell if is_exact else self.floor(b.shifted(cell, 1, HALF)))
            first, last = cells[-1].range.whole_numbers()
            if table.values.size <= _WHOLE_TABLE:
                first, last = -1, size
            window.append(
                (max(first - first % _WINDOW_STEP, -1), min(last + -last % _WINDOW_STEP, size))
            )
        if faulty := next((cell for cell in cells if cell.fault), None):
            return b.shifted(faulty, 2)
        if (count := math.prod(last - first + 1 for first, last in window)) > _MOST_WINDOW:
            key, _, step = b.origin
            raise WideTableError(
                f"{key}: at step {step} rollouts can reach {count:,} cells of {table.name}, and "
                f"one lookup takes at most {_MOST_WINDOW:,}. Use a coarser table, or set [bounds]."
            )
        grid = ops.Grid(table, tuple(window))
        return b.apply(self._grids.setdefault(grid, grid), *cells)

    def _minus(self, x: Expr, y: Expr) -> Expr:
        return self.builder.sum([(1, x), (-1, y)])

    def below(self, x: Expr, y: Expr, strict: bool = True) -> Expr:
        return self.builder.step(self._minus(y, x), strict=strict)

    def equal(self, x: Expr, y: Expr) -> Expr:
        b, gap = self.builder, self._minus(x, y)
        return b.step(b.sum([(1, b.step(gap)), (-1, b.step(gap, strict=True))], -HALF))

    def sign(self, x: Expr) -> Expr:
        b = self.builder
        return b.sum([(1, b.step(x)), (1, b.step(x, strict=True))], -1)

    def any_of(self, *tests: Expr) -> Expr:
        return self.builder.step(self.builder.sum(((1, test) for test in tests), -HALF))

    def smooth(self, name: str, x: Expr) -> Expr:
        b = self.builder
        if name == "sqrt":
            return self.power(x, b.constant(HALF))
        if SMOOTH[name].periodic and x.range.length > 2 * PI * _PERIODS:
            turns = b.apply(ops.Fraction(periodic=True), b.shifted(x, 1 / (2 * PI)))
            x = b.shifted(turns, 2 * PI)
        if name == "log" and (rewritten := steep.logarithm(b, x)):
            return rewritten
        return self._partial(ops.Smooth(name), x)

    def product(self, *factors: Expr) -> Expr:
        result = steep.product(self.builder, factors)
        atom = result.parts[0].base
        if isinstance(atom.operation, ops.Multiply) and any(
            is_extreme(factor.range.magnitude) for factor in atom.operands
        ):
            return tabulated(self.builder, result)
        return result

    def power(self, base: Expr, exponent: Expr) -> Expr:
        b, value = self.builder, exponent.value
        if value is None:
            return self.smooth("exp", b.product([exponent, self.smooth("log", base)]))
        if value.q == 1 and value >= 0:
            return b.power(base, value) if value else b.constant(1)
        if logarithm := steep.logarithm(b, base):
            return self.smooth("exp", b.shifted(logarithm, value))
        result = self._partial(ops.ConstantPower(value), base)
        if value.q == 1 or result.only_at:
            return result
        if found := steep.norm_terms(b, base, self.absolute):
            sizes, order = found
            norm = reduce(lambda x, y: self._norm(x, y, order), sizes)
            return self.power(norm, b.constant(order * value))
        return result

    def completed(self, x: Expr) -> Expr:
        """With its squares completed, unless every operation is to stand as it was written."""
        return quadratics.completed(self.builder, x) if self._optimize else x

    def _partial(self, operation: ops.Operation, x: Expr) -> Expr:
        """Apply an operation that may magnify the smallest values of its argument."""
        result = self.protection.applied(operation, self.completed(x))
        if operation.domain and spans_many_scales(x):
            return tabulated(self.builder, result)
        return result

    def _norm(self, x: Expr, y: Expr, order: fmpq) -> Expr:
        larger = self.greatest(x, y)
        held = self._off_zero(larger)
        return steep.norm(self.builder, larger, self.divide(self.least(x, y), held), order)

    def divide(self, x: Expr, y: Expr) -> Expr:
        return self.builder.product([x, self.protection.applied(ops.ConstantPower(-ONE), y)])

    def greatest(self, x: Expr, y: Expr) -> Expr:
        b = self.builder
        for one, other in ((x, y), (y, x)):
            if other.value is not None:
                return b.clip(b.refined(one, [other.value]), low=other.value)
        result = b.sum([(1, x), (1, b.clip(self._minus(y, x), low=ZERO))])
        return b.narrow(result, Interval(*map(max, x.range, y.range)))

    def least(self, x: Expr, y: Expr) -> Expr:
        b = self.builder
        for one, other in ((x, y), (y, x)):
            if other.value is not None:
                return steep.capped(b, b.refined(one, [other.value]), other.value)
        return b.shifted(self.greatest(b.shifted(x, -1), b.shifted(y, -1)), -1)

    def clip(self, x: Expr, low: Expr, high: Expr) -> Expr:
        if low.value is not None and high.value is not None and low.value <= high.value:
            if x.fault or is_extreme(x.range.high):
                x = steep.capped(self.builder, x, high.value)
            limits = low.value, high.value
            return self.builder.clip(self.builder.refined(x, limits), *limits)
        b, width = self.builder, self._minus(high, low).value
        if width is None or width < 0:
            return self.least(self.greatest(x, low), high)
        # A rate limit: one clip of the change, which keeps a state on its lattice.
        change = b.clip(b.refined(self._minus(x, low), [ZERO, width]), ZERO, width)
        ends = map(min, map(max, x.range, low.range), high.range)
        return b.narrow(b.sum([(1, low), (1, change)]), Interval(*ends))

    def _extreme(self, values: Sequence[Expr], sign: int) -> Expr:
        """The least value, or with the sign −1 the greatest."""
        if len(values) <= _SHORT_CHAIN:
            return reduce(self.least if sign > 0 else self.greatest, dict.fromkeys(values))
        b = self.builder
        return b.shifted(extremes.least(b, [b.shifted(x, sign) for x in values], False), sign)

    def absolute(self, x: Expr) -> Expr:
        b = self.builder
        return b.narrow(self.greatest(b.shifted(x, -1), x), Interval(ZERO, x.range.magnitude))

    def where(self, test: Expr, yes: Expr, no: Expr) -> Expr:
        b = self.builder
        if test.value is not None:
            return yes if test.value else no
        yes, no = self._given(test, yes), self._given(b.shifted(test, -1, 1), no)
        chosen = b.sum([(1, no), (1, b.product([test, self._minus(yes, no)]))])
        return b.narrow(chosen, yes.range.hull(no.range))

    def _given(self, test: Expr, branch: Expr) -> Expr:
        """A faulty branch, made safe if that takes no more than holding what the test compares."""
        if not branch.fault:
            return branch
        inside = conditions.held(self.builder, test, branch, self.product)
        return branch if inside.fault else inside

    def forbid(self, test: Expr) -> None:
        """Make the cost infinite where the test is 1."""
        if test.value != 0:
            self.forbidden.append(self.builder.step(self.builder.shifted(test, 1, -HALF)))

    def _forbidding(self, test: Expr, cost: Expr) -> Expr:
        test = self.protection.protected(test)
        self.forbid(test)
        allowed = self.builder.shifted(test, -1, 1)
        return self.protection.protected(self._given(allowed, cost), is_cost=True, tests=(allowed,))

    def add(self, *terms: Expr) -> Expr:
        b = self.builder
        whole = self._floored.get(terms[0]) if len(terms) == 2 else None
        if whole is not None and b.shifted(terms[1], -1) is whole:
            if whole.operation == ops.Floor(continuous=True):
                return b.apply(ops.Fraction(continuous=True), terms[0])
            return self._fraction(terms[0])
        return b.sum((1, term) for term in terms)

    def floor(self, x: Expr) -> Expr:
        if x.lattice and x.lattice.step.q == 1:
            result = self.builder.shifted(x, 1, floor(x.lattice.start) - x.lattice.start)
        else:
            result = self.builder.apply(ops.Floor(), self._off_ties(x)[0])
        self._floored[x] = result
        return result

    def cell(self, x: Expr) -> Expr:
        if x.lattice or ops.Floor().bounds(x.range).length == 0:
            return self.floor(x)
        self._floored[x] = self.builder.apply(ops.Floor(continuous=True), x)
        return self._floored[x]

    def round(self, x: Expr) -> Expr:
        """A half goes to the even side."""
        b = self.builder
        up, down = (self.floor(b.shifted(x, side * HALF, HALF / 2)) for side in (1, -1))
        return self._minus(up, down)

    def _off_ties(self, x: Expr) -> tuple[Expr, fmpq]:
        """Move a lattice half a gap up: its floor is the same, and rounding cannot flip it."""
        gap = common_divisor([ONE, *x.lattice]) if x.lattice else ZERO
        bias = gap / 2 if gap * 2**20 > 1 else ZERO
        return self.builder.shifted(x, 1, bias), bias

    def _fraction(self, x: Expr) -> Expr:
        b = self.builder
        whole = ops.Floor().bounds(x.range)
        if whole.length == 0:
            return b.shifted(x, 1, -whole.low)
        moved, bias = self._off_ties(x)
        return b.shifted(b.apply(ops.Fraction(), moved), 1, -bias)

    def modulo(self, x: Expr, period: Expr) -> Expr:
        return self.builder.product([period, self._fraction(self.divide(x, period))])

    def wrap(self, angle: Expr) -> Expr:
        b = self.builder
        return b.shifted(self._fraction(b.shifted(angle, 1 / (2 * PI), HALF)), 2 * PI, -PI)

    def atan2(self, y: Expr, x: Expr) -> Expr:
        b = self.builder
        if sampled_range(x).low * _STEEPEST / 8 > sampled_range(y).magnitude:
            x = kept_from_zero(b, x, 4)
        least = x.range.low
        if least > x.range.high / 8 or least * _STEEPEST > max(x.range.high, y.range.magnitude):
            return self.smooth("atan", self.divide(y, x))
        # With r = y / (|x| + |y|), atan(y / |x|) is atan(2r₊ − 1) − atan(2r₋ − 1).
        size = b.sum([(1, self.absolute(x)), (1, self.absolute(y))])
        ratio = self.divide(y, self._off_zero(size))
        up, down = (
            self.smooth("atan", b.shifted(b.clip(b.shifted(ratio, side), ZERO, ONE), 2, -1))
            for side in (1, -1)
        )
        angle = b.narrow(self._minus(up, down), Interval(-PI / 2, PI / 2))
        mirrored = b.sum([(2 * PI, b.step(y)), (-1, angle)], -PI)
        return b.narrow(self.where(b.step(x), angle, mirrored), Interval(-PI, PI))

    def _off_zero(self, size: Expr) -> Expr:
        """The size of a function's arguments, made fit to divide by. It changes only where it is 0.

        No fixed-point quotient is right at every size, so under the least that is allowed for, a
        guard vetoes the rollout. A wrong value there could give weight to one that has none.
        """
        b = self.builder
        if size.range.low > size.range.high / _SIZE_RATIO:
            return size
        if size.lattice:
            return b.clip(size, low=common_divisor(size.lattice))
        seen = np.nan_to_num(np.atleast_1d(size.samples))
        largest = as_float(min(size.range.high, LARGEST)) or 1.0
        is_nonzero = seen > _ON_ZERO * min(largest, _SIZE_RATIO * seen.max())
        least = rational(float(seen[is_nonzero].min(initial=largest)) * FLOOR_SHARE)
        if size.range.low >= least:
            return size
        is_zero = b.shifted(b.step(size, strict=True), -1, 1)
        return b.clip(b.sum([(1, size), (2 * least, is_zero)]), low=least, tight=True)


# The cheapest circuit for each operation that is not smooth. Each takes the language first.
_RULES: dict[str, Callable[..., Expr]] = {
    "add": Language.add,
    "mul": Language.product,
    "pow": Language.power,
    "tan": lambda self, x: self.divide(self.smooth("sin", x), self.smooth("cos", x)),
    "abs": Language.absolute,
    "min": lambda self, *values: self._extreme(values, 1),
    "max": lambda self, *values: self._extreme(values, -1),
    "clip": Language.clip,
    "lt": Language.below,
    "le": partial(Language.below, strict=False),
    "eq": Language.equal,
    "and": lambda self, *tests: conditions.all_of(self.builder, tests),
    "or": Language.any_of,
    "not": lambda self, test: self.builder.shifted(test, -1, 1),
    "where": Language.where,
    "forbid": Language._forbidding,
    "sign": Language.sign,
    "floor": Language.floor,
    "cell": Language.cell,
    "round": Language.round,
    "atan2": Language.atan2,
    "mod": Language.modulo,
    "wrap": Language.wrap,
    "argmin": lambda self, *values: extremes.least(self.builder, values, as_place=True),
}
require(OPERATIONS, [*SMOOTH, *_RULES], __name__)
