"""Partial operations that are safe only in their place: under a `where`, or as a barrier.

A value with a fault is traced again from the top, so that each operation beneath it knows its
`Context`. The argument of such an operation is then held inside its domain, which changes nothing
on the rollouts that take its branch. Where a pole makes the cost infinite, it forbids the rollout.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from flint import fmpq

from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.builder import Builder
from qmppi_compile.compiler.ir.expressions import Expr
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import HUGE, ONE, ZERO, as_float, rational
from qmppi_compile.compiler.tracing import conditions, steep
from qmppi_compile.compiler.tracing.domains import checked
from qmppi_compile.problem.model import Origin

# A floor that is taken from samples is this share of the least of them.
FLOOR_SHARE = 1 / 16
# A sample this near a pole, as a share of the largest, is taken to be on it.
_ON_POLE = 1e-12
# The same for a barrier. Its argument may be a distance, which is the root of a rounded zero.
_ON_BARRIER = 1e-7
# Nothing is protected under more operations than this, which bounds the recursion.
_DEEPEST = 150
_UP, _DOWN, _NEITHER = frozenset([1]), frozenset([-1]), frozenset[int]()


class Context(NamedTuple):
    """Where a value stands.

    Attributes:
        tests: It matters only on rollouts where all of these are 1.
        barriers: The signs of the infinities at which it makes the cost +∞.
    """

    tests: tuple[Expr, ...] = ()
    barriers: frozenset[int] = _NEITHER


class Recipe(NamedTuple):
    """How a value was made: `make` on `args`, for the operation of this name."""

    name: str
    make: Callable[..., Expr]
    args: Sequence[Expr]
    origin: Origin


class Rules(Protocol):
    """What a protection needs of the language that it serves."""

    builder: Builder

    def product(self, *factors: Expr) -> Expr: ...

    def absolute(self, x: Expr) -> Expr: ...

    def where(self, test: Expr, yes: Expr, no: Expr) -> Expr: ...

    def forbid(self, test: Expr) -> None: ...


class Protection:
    """Keeps the recipe of each value that has a fault, and traces it again in its context.

    Args:
        heavy: Gives a mask of the samples that carry weight.

    Attributes:
        context: That of the operation which is being traced again.
    """

    def __init__(self, language: Rules, heavy: Callable[[], np.ndarray | bool]) -> None:
        self._language, self._builder, self._heavy = language, language.builder, heavy
        self.context = Context()
        self._recipes: dict[Expr, Recipe] = {}
        self._protected: dict[tuple[Expr, Context], Expr] = {}

    def made(self, recipe: Recipe) -> Expr:
        self._builder.origin = recipe.origin
        result = recipe.make(*recipe.args)
        if result.fault and not any(result is arg for arg in recipe.args):
            self._recipes.setdefault(result, recipe)
        return result

    def protected(self, value: Expr, is_cost: bool = False, tests: tuple[Expr, ...] = ()) -> Expr:
        """The same value wherever the tests hold, without its fault if that can be done."""
        origin = self._builder.origin
        result = self._traced_again(value, Context(tests, _UP if is_cost else _NEITHER), 0)
        self._builder.origin, self.context = origin, Context()
        return result

    def _traced_again(self, value: Expr, context: Context, depth: int) -> Expr:
        if not value.fault or value not in self._recipes or depth > _DEEPEST:
            return value
        if (value, context) not in self._protected:
            name, make, old, origin = self._recipes[value]
            args = list(old)
            for place, arg in enumerate(old):
                inner = self._context_of(name, args, place, context)
                args[place] = self._traced_again(arg, inner, depth + 1)
            self._builder.origin, self.context = origin, context
            self._protected[value, context] = make(*args)
        return self._protected[value, context]

    def _context_of(self, name: str, args: Sequence[Expr], place: int, outer: Context) -> Context:
        """The context of one argument of an operation that stands in `outer`.

        A branch of a `where` gains that test, and a later operand of `and` or `or` matters only if
        the earlier ones leave the result open. An infinity passes through sums and through factors
        of known sign, and +∞ through rising functions. Any other operation stops it. The arguments
        before this one have been traced again already.
        """
        tests, signs = outer
        b, others = self._builder, [*args[:place], *args[place + 1 :]]
        if name in ("where", "forbid") and place:
            is_taken = name == "where" and place == 1
            return Context((*tests, args[0] if is_taken else b.shifted(args[0], -1, 1)), signs)
        if name in ("and", "or"):
            earlier = (x if name == "and" else b.shifted(x, -1, 1) for x in args[:place])
            return Context((*tests, *earlier))
        if name == "add":
            return outer
        if name == "mul" and all(x.range.low > 0 or x.range.high < 0 for x in others):
            is_negative = sum(x.range.high < 0 for x in others) % 2
            return Context(tests, frozenset(-sign if is_negative else sign for sign in signs))
        exponent = args[1].value if name == "pow" and not place else None
        if 1 in signs and (name in ("abs", "max", "exp", "sqrt") or (exponent or ZERO) > 0):
            is_even = name == "abs" or (exponent is not None and (exponent / 2).q == 1)
            return Context(tests, _UP | _DOWN if is_even else _UP)
        return Context(tests)

    def applied(self, operation: ops.Operation, arg: Expr) -> Expr:
        """`domains.checked`, with what the context allows."""
        result, (tests, barriers) = checked(self._builder, operation, arg), self.context
        is_stuck = arg.fault or any(test.fault for test in tests) or operation.domain is None
        if not result.fault or is_stuck or not (tests or barriers):
            return result
        test = conditions.all_of(self._builder, tests)
        self._builder.rely_on([test, arg])
        assert operation.domain is not None
        if operation.domain.closed and not operation.domain.hole:
            return self._in_domain(operation, arg, test)
        return self._off_pole(operation, arg, test) or result

    def _known_range(self, value: Expr) -> Interval:
        """Its range where the context's tests hold, from what each of them compares."""
        bounds = value.range
        for test in self.context.tests:
            inside = conditions.held(self._builder, test, value, self._language.product)
            bounds = bounds if inside.fault else inside.range.within(bounds)
        return bounds

    def _in_domain(self, operation: ops.Operation, arg: Expr, test: Expr) -> Expr:
        b, domain = self._builder, operation.domain
        assert domain is not None
        safe, points = domain.inside(ONE / 2), conditions.points_given(test, arg)
        known = self._known_range(arg) if points is None else Interval.around(points or [safe])
        if domain.admits(known) or conditions.range_given(b, test, arg, domain.admits, safe):
            return checked(b, operation, b.clip(arg, *domain.bounds))
        return checked(b, operation, self._language.where(test, arg, b.constant(safe)))

    def _off_pole(self, operation: ops.Operation, arg: Expr, test: Expr) -> Expr | None:
        """The operation on an argument whose size is held above a floor."""
        b, language, domain = self._builder, self._language, operation.domain
        assert domain is not None
        points = conditions.points_given(test, arg)
        known = self._known_range(arg) if points is None else Interval.around(points or [ONE])
        is_signed = domain.hole and known.low < 0
        size = language.absolute(arg) if is_signed else arg
        is_odd = is_signed and (operation.exponent / 2).q != 1  # type: ignore[attr-defined]
        is_barrier = (-1 if operation == steep.LOG else 1) in self.context.barriers and not is_odd
        if points is not None:
            sizes = [abs(x) if is_signed else x for x in points]
            held = self._above_points(size, test, sizes, is_barrier)
        else:
            held = self._above_floor(arg, size, test, is_barrier)
        if held is None:
            return None
        result = checked(b, operation, held)
        return b.product([b.shifted(b.step(arg), 2, -1), result]) if is_odd else result

    def _above_points(
        self, size: Expr, test: Expr, sizes: Sequence[fmpq], is_barrier: bool
    ) -> Expr | None:
        """A size that takes only these values. At zero, a barrier forbids the rollout."""
        b, least = self._builder, min((x for x in sizes if x > 0), default=ONE)
        if all(x > 0 for x in sizes):
            return b.clip(size, low=least)
        if not is_barrier or min(sizes) != 0:
            return None
        return self._forbidden_below(size, test, least / 2)

    def _above_floor(self, arg: Expr, size: Expr, test: Expr, is_barrier: bool) -> Expr | None:
        """A size held above a floor that is proved, or else guarded above one from the samples."""
        b, known = self._builder, self._known_range(size)
        if known.low > 0:
            return b.clip(size, low=known.low)
        if self.context.tests:
            safe = min(known.high, HUGE) if known.high > 0 else ONE
            proved = conditions.range_given(
                self._builder, test, size, lambda x: x.low > x.length, safe
            )
            if proved:
                return b.clip(size, low=proved.low)
        seen, taken = np.broadcast_arrays(np.atleast_1d(size.samples), test.samples > 0.5)
        rounding = _ON_POLE * np.abs(seen).max()
        if is_barrier and known.low == 0:
            seen, taken = np.broadcast_arrays(seen, taken & self._heavy())
            rounding = _ON_BARRIER * np.abs(seen).max()
        elif (
            not self.context.tests
            or (seen[taken] < -rounding).any()
            or (seen[taken] <= rounding).any()
            and not self._excludes_zero(arg)
        ):
            return None
        largest = as_float(min(known.high, ONE)) or 1.0
        least = float(seen[taken & (seen > rounding)].min(initial=abs(largest))) * FLOOR_SHARE
        floor = rational(least)
        taken_size = self._language.where(test, size, b.constant(2 * floor))
        guarded = b.clip(taken_size, low=floor, tight=True)
        if not (is_barrier and known.low == 0):
            return guarded
        # The guard stands aside, so that a distance and its steep barrier can be fitted as one.
        b.rely_on([guarded])
        return self._forbidden_below(size, test, floor)

    def _forbidden_below(self, size: Expr, test: Expr, floor: fmpq) -> Expr:
        b = self._builder
        # Rollouts land on the pole, and not on the floor, so a tie must count as below it.
        is_below = b.step(b.shifted(size, -1, floor))
        self._language.forbid(conditions.all_of(b, [test, is_below]))
        return b.clip(size, low=floor)

    def _excludes_zero(self, arg: Expr) -> bool:
        """Whether some test fails wherever the value is zero. Floats cannot tell that at a tie."""
        base, scale, shift = self._builder.operand(arg)
        at_pole = Interval(-shift / scale, -shift / scale)
        return any(conditions.fails_at(test, base, at_pole) for test in self.context.tests)
