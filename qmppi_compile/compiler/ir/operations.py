"""The few operations of the dataflow graph, on floats, exact numbers, intervals and series.

Every operation of the expression language is written in these (see `tracing.rules`). Each takes its
value on floats from a row of the table of primitives. Ranges here have exact ends, since a proof
rests on them, where the table's are floats that only guide a search.
"""

import math
import operator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np
from flint import arb, arb_series, fmpq

from qmppi_compile.compiler.numbers.intervals import UNIT, Interval
from qmppi_compile.compiler.numbers.rationals import (
    HALF,
    HUGE,
    ONE,
    PI,
    ZERO,
    added,
    as_float,
    blurred,
    ceil,
    common_divisor,
    floor,
    nearest,
    power_of_two,
    rational,
    shown,
    snapped,
)
from qmppi_compile.problem.language import rows
from qmppi_compile.problem.language.primitives import OPERATIONS, SMOOTH
from qmppi_compile.problem.precision import as_written
from qmppi_compile.problem.tables import Table

# An argument this near a pole may stand for one that is nearer still, so it counts as on it.
_BESIDE_POLE = power_of_two(-8192)
# In cells: far more than the rounding that the argument of a jump is allowed.
_PAST_KNOT = fmpq(1, 4)


class Lattice(NamedTuple):
    """The values start + step · n, for whole n. Such a value is held exactly."""

    start: fmpq
    step: fmpq

    def holds(self, value: fmpq) -> bool:
        return bool(((value - self.start) / self.step).q == 1)

    def snap(self, bounds: Interval) -> Interval:
        first, last = bounds.mapped(1 / self.step, -self.start / self.step).whole_numbers()
        return Interval(fmpq(first), fmpq(max(first, last))).mapped(self.step, self.start)


INTEGERS = Lattice(ZERO, ONE)


class Domain(NamedTuple):
    """The arguments of a partial operation: an interval, or with `hole` all but zero."""

    bounds: Interval
    closed: bool = True
    hole: bool = False

    def admits(self, values: Interval) -> bool:
        if self.hole:
            return bool(values.low > _BESIDE_POLE or values.high < -_BESIDE_POLE)
        gaps = []
        if self.bounds.low > -HUGE:
            gaps.append(added(values.low, -self.bounds.low))
        if self.bounds.high < HUGE:
            gaps.append(added(self.bounds.high, -values.high))
        return all(gap >= 0 if self.closed else gap > _BESIDE_POLE for gap in gaps)

    def touches(self, values: Interval) -> bool:
        """Whether the values reach an end, where the slope may be infinite."""
        return not self._replace(closed=False).admits(values)

    def inside(self, value: fmpq) -> fmpq:
        """The nearest argument that has a result."""
        low, high = self.bounds if self.closed else self.bounds.widened(-_BESIDE_POLE)
        return min(max(value, low), high)


class KinkError(ArithmeticError):
    """A ball straddles a kink, so the function has no series there past its slope."""


class Operation:
    """An operation on floats, exact numbers, intervals and power series."""

    #: A rough price in Toffolis, to weigh arithmetic against a table.
    price: ClassVar[int] = 0
    #: Whether the result is discontinuous in the argument.
    jumps: ClassVar[bool] = False

    @property
    def domain(self) -> Domain | None:
        return None

    def text(self, *args: str) -> str:
        return f"{type(self).__name__.lower()}({', '.join(args)})"

    def numeric(self, *args: Any) -> Any:
        raise NotImplementedError

    def value_at(self, *args: Any) -> fmpq:
        return self.bounds(*(Interval(arg, arg) for arg in args)).low

    def bounds(self, *args: Any) -> Interval:
        raise NotImplementedError

    def series(self, *args: Any) -> arb_series:
        raise NotImplementedError

    def lattice(self, *args: Any) -> Lattice | None:
        """The result's lattice, given those of the arguments."""
        return None


@dataclass(frozen=True, eq=False)
class Variable(Operation):
    """A value that is given: a draw's level, a classical parameter, a stored state or a register.

    A parameter is held as a number of `unit`. A level is `bits` of the codeword, from `index` on.
    """

    kind: str
    index: Any = None
    unit: fmpq = field(default_factory=lambda: ONE)
    bits: int = 1

    def __str__(self) -> str:
        parts = self.index if isinstance(self.index, tuple) else (self.index,)
        return self.kind if self.index is None else f"{self.kind}[{', '.join(map(str, parts))}]"


@dataclass(frozen=True)
class Constant(Operation):
    value: fmpq

    def numeric(self) -> Any:
        return np.float64(as_float(self.value))

    def bounds(self) -> Interval:
        return Interval(self.value, self.value)


@dataclass(frozen=True)
class Add(Operation):
    price = 12
    numeric = series = staticmethod(OPERATIONS["add"].numeric)

    def text(self, *args: str) -> str:
        return " + ".join(args)

    def value_at(self, *args: fmpq) -> fmpq:
        return reduce(added, args)

    def bounds(self, *args: Interval) -> Interval:
        return reduce(Interval.plus, args)

    def lattice(self, *args: Lattice | None) -> Lattice | None:
        parts = [arg for arg in args if arg is not None]
        if len(parts) < len(args):
            return None
        return Lattice(sum((p.start for p in parts), ZERO), common_divisor(p.step for p in parts))


@dataclass(frozen=True)
class Multiply(Operation):
    price = 45
    numeric = value_at = series = staticmethod(OPERATIONS["mul"].numeric)

    def text(self, *args: str) -> str:
        return " * ".join(f"({arg})" for arg in args)

    def bounds(self, *args: Interval) -> Interval:
        return reduce(lambda x, y: x.tidy().times(y), args)


_NOT_NEGATIVE = Interval(ZERO, HUGE)


@dataclass(frozen=True)
class ConstantPower(Operation):
    """A constant power, other than 0 and 1."""

    exponent: fmpq

    @property
    def price(self) -> int:  # type: ignore[override]
        return 30 if self.exponent == 2 else Smooth.price

    def text(self, *args: str) -> str:
        return f"({args[0]}) ** {shown(self.exponent)}"

    @property
    def domain(self) -> Domain | None:
        if self.exponent.q != 1:
            return Domain(_NOT_NEGATIVE, closed=self.exponent > 0)
        return Domain(Interval(-HUGE, HUGE), hole=True) if self.exponent < 0 else None

    def numeric(self, x: Any) -> Any:
        base = x if self.exponent.q == 1 else np.maximum(x, 0)
        return OPERATIONS["pow"].numeric(base, float(self.exponent))

    def value_at(self, x: fmpq) -> fmpq:
        if x == 0 or (x < 0 and self.exponent.q != 1):
            return ZERO if self.exponent > 0 else HUGE
        if self.exponent.q == 1 and abs(self.exponent) <= 16:
            return x ** int(self.exponent.p)
        return snapped(blurred(x) ** arb(self.exponent))

    def bounds(self, x: Interval) -> Interval:
        if self.exponent < 0 and x.low <= 0 <= x.high:
            return Interval(-HUGE, HUGE)
        points = [*x, ZERO] if x.low < 0 < x.high else list(x)
        return Interval.around(map(self.value_at, points))

    def series(self, x: arb_series) -> arb_series:
        if self.exponent == HALF:
            return x.sqrt()
        if self.exponent.q != 1:
            return (x.log() * self.exponent).exp()
        base = x if self.exponent > 0 else 1 / x
        return reduce(operator.mul, [base] * abs(int(self.exponent.p)))


@dataclass(frozen=True)
class Smooth(Operation):
    """A smooth function, all of whose meanings come from its row in the table of primitives."""

    name: str
    price = 220

    @property
    def function(self) -> rows.Analytic:
        return SMOOTH[self.name]

    def text(self, *args: str) -> str:
        return f"{self.name}({args[0]})"

    @cached_property
    def domain(self) -> Domain | None:
        if not any(map(math.isfinite, self.function.domain)):
            return None
        low, high = self.function.domain
        bounds = Interval(
            rational(low) if math.isfinite(low) else -HUGE,
            rational(high) if math.isfinite(high) else HUGE,
        )
        return Domain(bounds, self.function.closed)

    def numeric(self, x: Any) -> Any:
        return self.function.numeric(np.clip(x, *self.function.domain))

    def value_at(self, x: fmpq) -> fmpq:
        if self.domain:
            x = self.domain.inside(x)
            for end in self.domain.bounds:
                if abs(end) < HUGE and added(x, -end) == 0:
                    return snapped(self.function.series(arb(end)))
        return snapped(self.function.series(blurred(x)))

    def bounds(self, x: Interval) -> Interval:
        turns = [rational(turn) for turn in self.function.turning_points]
        if self.function.periodic:
            turns = [PI * (turn + 2 * ceil((x.low / PI - turn) / 2)) for turn in turns]
        inner = [turn for turn in turns if x.low <= turn <= x.high]
        return Interval.around(map(self.value_at, [*x, *inner]))

    def series(self, x: arb_series) -> arb_series:
        return self.function.series(x)


@dataclass(frozen=True)
class Shared(Operation):
    """Its argument, in a register of its own, for many sums to read.

    Attributes:
        variant: Tells apart copies of one value that are held on different lattices.
    """

    variant: Any = None

    def numeric(self, x: Any) -> Any:
        return x

    value_at = bounds = series = lattice = numeric


@dataclass(frozen=True)
class Clip(Operation):
    """The argument held between two constants. A side with no limit has ±`HUGE`."""

    limits: Interval
    price = 40

    def text(self, *args: str) -> str:
        return super().text(args[0], str(self.limits))

    def numeric(self, x: Any) -> Any:
        return OPERATIONS["clip"].numeric(x, *map(as_float, self.limits))

    def bounds(self, x: Interval) -> Interval:
        return x.within(self.limits)

    def series(self, x: arb_series) -> arb_series:
        values = Interval.of_ball(x[0])
        held = values.within(self.limits)
        if held == values:
            return x
        if held.length == 0:
            return arb_series([held.low], prec=x.prec)
        if x.prec > 2:
            raise KinkError
        return arb_series([held.ball(), x[1].union(arb(0))], prec=x.prec)

    def lattice(self, x: Lattice | None) -> Lattice | None:
        limits = [limit for limit in self.limits if abs(limit) < HUGE]
        return x if x is not None and all(map(x.holds, limits)) else None


@dataclass(frozen=True)
class Guard(Clip):
    """A range that is not proved. The circuit checks it, and vetoes a rollout that leaves it.

    If `tight`, rollouts may touch the limits, so the check must allow for their rounding.
    """

    tight: bool = False

    def lattice(self, x: Lattice | None) -> Lattice | None:
        return x


@dataclass(frozen=True)
class Heaviside(Operation):
    """1 where the argument is at least zero (above zero, if `strict`), else 0."""

    strict: bool
    price = 10
    jumps = True

    def text(self, *args: str) -> str:
        return f"{args[0]} {'>' if self.strict else '>='} 0"

    def numeric(self, x: Any) -> Any:
        return OPERATIONS["lt" if self.strict else "le"].numeric(np.float64(0), x)

    def bounds(self, x: Interval) -> Interval:
        row: Any = OPERATIONS["lt" if self.strict else "le"]
        return Interval(*map(rational, row.interval((ZERO, ZERO), x)))

    def lattice(self, x: Lattice | None) -> Lattice:
        return INTEGERS


def _whole_part(x: fmpq) -> fmpq:
    closest = fmpq(nearest(x))
    return closest if added(x, -closest) >= 0 else closest - 1


@dataclass(frozen=True)
class Floor(Operation):
    """With `continuous`, it picks a cell to interpolate in, so ties need not keep their side."""

    continuous: bool = False
    price = 40
    jumps = True

    def numeric(self, x: Any) -> Any:
        return OPERATIONS["floor"].numeric(x)

    def bounds(self, x: Interval) -> Interval:
        # At a knot that ends the range, rounding may pick the cell beyond it.
        x = x.widened(_PAST_KNOT) if self.continuous and x.length else x
        return Interval(_whole_part(x.low), _whole_part(x.high))

    def lattice(self, x: Lattice | None) -> Lattice | None:
        return INTEGERS


@dataclass(frozen=True)
class Fraction(Floor):
    """x − floor(x). If `periodic`, only periodic functions read it, and its jump is harmless."""

    periodic: bool = False

    def numeric(self, x: Any) -> Any:
        return x - super().numeric(x)

    def bounds(self, x: Interval) -> Interval:
        whole = super().bounds(x)
        return x.mapped(ONE, -whole.low).within(UNIT) if whole.length == 0 else UNIT

    def lattice(self, x: Lattice | None) -> None:
        return None


@dataclass(frozen=True)
class Grid(Operation):
    """A user's table at whole-number indices. One cell past each edge holds its outside value.

    Attributes:
        window: The first and the last index that it is read at, on each axis.
    """

    table: Table
    window: tuple[tuple[int, int], ...]
    price = 1000

    @cached_property
    def _coded(self) -> tuple[np.ndarray, list[fmpq]]:
        cells = np.ix_(*(np.arange(first, last + 1) for first, last in self.window))
        values = self.table.at_cells(cells)
        distinct, codes = np.unique(values, return_inverse=True)
        return codes.reshape(values.shape), [as_written(value) for value in distinct]

    def coded(self, *cells: np.ndarray) -> tuple[np.ndarray, list[fmpq]]:
        """The entries at these cells, as places in a list of the window's distinct values."""
        codes, values = self._coded
        places = (np.clip(cell, *ends) - ends[0] for cell, ends in zip(cells, self.window))
        return codes[tuple(places)], values

    def numeric(self, *cells: Any) -> Any:
        return self.table.at_cells([np.rint(cell) for cell in cells])

    def bounds(self, *cells: Interval) -> Interval:
        window = np.ix_(*(np.arange(floor(cell.low), ceil(cell.high) + 1) for cell in cells))
        codes, values = self.coded(*window)
        return Interval(values[codes.min()], values[codes.max()])

    @cached_property
    def _lattice(self) -> Lattice:
        values = self._coded[1]
        return Lattice(values[0], common_divisor(v - values[0] for v in values) or ONE)

    def lattice(self, *cells: Lattice | None) -> Lattice:
        return self._lattice
