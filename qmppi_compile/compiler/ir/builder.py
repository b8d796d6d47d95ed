"""Making expressions: constants fold, sums flatten, equal parts are shared and ranges follow."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from flint import fmpq

from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.expressions import Expr, Operand, ordered
from qmppi_compile.compiler.numbers.bisection import Bisection, Effort
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    HUGE,
    LARGEST,
    ONE,
    ZERO,
    added,
    common_divisor,
    exponent_of,
    is_extreme,
    key_of,
    nearest,
    power_of_two,
    shortened,
)
from qmppi_compile.problem.model import Origin

#: A wider lattice would cost more than rounding does.
LATTICE_BITS = 16
#: The end of the fault of a value that passes `HUGE`.
OVERFLOW = "can pass 1e4932, which is more than can be held"
_ADD = ops.Add()


class Builder:
    """The expressions of one compilation.

    Attributes:
        trusts_samples: Ranges rest on samples already, so one more guard gives up no proof.
        origin: Where the expressions now being made come from.
        relied_on: Guards whose range made some value a constant. The result may no longer read
            them, so the caller must have them checked.
    """

    def __init__(self, lattice_bits: int = LATTICE_BITS, trusts_samples: bool = False) -> None:
        self.trusts_samples = trusts_samples
        self.origin = Origin("x0", None, 0)
        self._most_points = 2**lattice_bits
        self._known: dict[Any, Expr] = {}
        self.relied_on: list[Expr] = []
        self._searched_for_guards: set[Expr] = set()
        self._effort = Effort()

    def _new(self, key: Any, *fields: Any) -> Expr:
        expr = self._known[key] = Expr(len(self._known), *fields, self.origin)  # type: ignore[call-arg, misc]
        return expr

    def variable(
        self, variable: ops.Variable, bounds: Interval, lattice: ops.Lattice | None, samples: Any
    ) -> Expr:
        return self._new(variable, variable, (), bounds, lattice, samples)

    def constant(self, value: Any) -> Expr:
        operation = ops.Constant(shortened(fmpq(value)))
        return self._known.get(operation) or self._new(
            operation, operation, (), operation.bounds(), None, operation.numeric()
        )

    def make(
        self,
        operation: ops.Operation,
        operands: Sequence[Operand],
        fold: bool = True,
        bounds: Interval | None = None,
    ) -> Expr:
        """Apply an operation to operands that are already in normal form.

        Args:
            bounds: The result's range, if that is known already.
        """
        fault = None
        parts: list[Any] = [operation]
        for x, scale, shift in operands:
            # Most scales are 1 and most shifts 0, and a key is slow to make.
            parts += x.number, scale == ONE or key_of(scale), bool(shift) and key_of(shift)
            fault = fault or x.fault
        if known := self._known.get(key := tuple(parts)):
            return known
        bounds = (bounds or operation.bounds(*[operand.range for operand in operands])).tidy()
        is_bounded = not fault and bounds.bounded
        if fold and is_bounded and (simpler := self._folded(operation, operands, bounds)):
            if simpler.value is not None:
                self.rely_on(operand.base for operand in operands)
            return simpler
        lattice = operation.lattice(*[x.base.lattice and _lattice(x) for x in operands])
        if lattice and not operation.jumps and not self._is_short(lattice, bounds):
            lattice = None
        snapped = lattice.snap(bounds) if lattice else bounds
        expr = self._new(key, operation, tuple(operands), snapped, lattice, None)
        expr.fault = fault
        if not fault and not is_bounded and not operation.domain:
            self.overflowed(expr)
        return expr

    def overflowed(self, expr: Expr) -> None:
        expr.fault = f"{expr.label} at step {self.origin.step} {OVERFLOW}"

    def _is_short(self, lattice: ops.Lattice, bounds: Interval) -> bool:
        return lattice.step > 1 / LARGEST and bounds.length < lattice.step * self._most_points

    def rely_on(self, expressions: Iterable[Expr]) -> None:
        """Have the guards under these checked, since their ranges have decided something."""
        pending = list(expressions)
        while pending:
            expr = pending.pop()
            if expr in self._searched_for_guards:
                continue
            self._searched_for_guards.add(expr)
            if isinstance(expr.operation, ops.Guard):
                self.relied_on.append(expr)
            else:
                pending += expr.sources

    def _folded(
        self, operation: ops.Operation, operands: Sequence[Operand], bounds: Interval
    ) -> Expr | None:
        """A constant, or for a function of one two-valued quantity a choice between two."""
        varying = [operand.base for operand in operands if operand.base.value is None]
        if not varying or bounds.low == bounds.high:
            return self.constant(bounds.low)
        base = varying[0]
        if isinstance(operation, (ops.Add, ops.Guard)) or base.count != 2 or len(set(varying)) > 1:
            return None
        low, high = (
            operation.value_at(
                *(x.value_at(end if x.base is base else x.base.range.low) for x in operands)
            )
            for end in base.range
        )
        if is_extreme(low) or is_extreme(high):
            # Written as a slope and a constant, the smaller value could be rounded away.
            return None
        slope = added(high, -low) / base.range.length
        return self.sum([(slope, base)], low - slope * base.range.low)

    def apply(self, operation: ops.Operation, *args: Expr) -> Expr:
        return self.make(operation, [self.operand(arg) for arg in args])

    def sum(self, terms: Iterable[tuple[Any, Expr]], constant: Any = 0) -> Expr:
        """constant + Σ coefficient · expression."""
        total = fmpq(constant)
        bounds = Interval(total, total)
        atoms: dict[Expr, fmpq] = {}
        has_merged = False
        for coefficient, expr in terms:
            scale = fmpq(coefficient)
            bounds = bounds.plus(expr.range.mapped(scale))
            for atom, inner, shift in expr.parts:
                if shift:
                    total = added(total, scale * shift)
                if atom.value is not None:
                    total = added(total, scale * inner * atom.value)
                elif atom in atoms:
                    atoms[atom], has_merged = added(atoms[atom], scale * inner), True
                else:
                    atoms[atom] = scale * inner
        operands = [Operand(x, shortened(atoms[x]), ZERO) for x in ordered(atoms) if atoms[x]]
        if not operands:
            return self.constant(total)
        first, scale, _ = operands[0]
        if len(operands) == 1 and scale == ONE and not total:
            return self.narrow(first, bounds)
        operands[0] = Operand(first, scale, shortened(total))
        # Only where parts have merged can their ranges say more than those of the terms do.
        is_plain = not has_merged and bounds.bounded and bounds.low != bounds.high
        return self.narrow(self.make(_ADD, operands, bounds=bounds if is_plain else None), bounds)

    def shifted(self, expr: Expr, scale: Any, shift: Any = 0) -> Expr:
        return expr if scale == 1 and shift == 0 else self.sum([(scale, expr)], shift)

    def whole(self, operand: Operand) -> Expr:
        return self.shifted(*operand)

    def narrow(self, expr: Expr, bounds: Interval) -> Expr:
        """Record a tighter range that is known to hold."""
        if expr.value is None and (bounds.low > expr.range.low or bounds.high < expr.range.high):
            tighter = bounds.tidy().within(expr.range)
            expr.range = expr.lattice.snap(tighter) if expr.lattice else tighter
        return expr

    def subdivide(
        self,
        cells: Bisection,
        operations: int,
        most: int,
        is_done: Callable[[], bool],
        has_gained: Callable[[], bool] = lambda: False,
    ) -> bool:
        """Halve the worst cell until done, or until there are `most` or the work runs out.

        Args:
            operations: How many the enclosure on one cell takes.
            has_gained: Whether the work was of use, though it is not done.
        """
        place = self.origin[:2]
        most = min(most, self._effort.affordable(place, operations, len(self._known)))
        while not is_done() and len(cells) < most:
            cells.halve_worst()
        self._effort.record(place, operations, len(cells), is_done() or has_gained())
        return is_done()

    def operand(self, expr: Expr) -> Operand:
        """The expression as a multiple of a base that its other multiples share."""
        parts = expr.parts
        _, scale, shift = parts[0]
        if len(parts) == 1:
            return parts[0]
        return Operand(self.shifted(expr, 1 / scale, -shift / scale), scale, shift)

    def product(self, factors: Iterable[Expr]) -> Expr:
        scale = ONE
        counts: Counter[Expr] = Counter()
        pending = list(factors)
        varying = [factor for factor in pending if factor.value is None]
        if len(varying) == 1:
            constants = (factor.value for factor in pending if factor.value is not None)
            return self.shifted(varying[0], math.prod(constants, start=ONE))
        while pending:
            base, inner, shift = self.operand(pending.pop())
            scale *= inner if base.value is None else base.value
            if isinstance(base.operation, ops.Multiply) and shift == 0:
                pending += map(self.whole, base.operands)
            elif base.value is None:
                counts[self.shifted(base, ONE, shift / inner) if shift else base] += 1
        powers = [self.power(factor, fmpq(counts[factor])) for factor in ordered(counts)]
        # A power can be constant, as the square of ±1 is.
        scale *= math.prod((x.value for x in powers if x.value is not None), start=ONE)
        powers = [x for x in powers if x.value is None]
        if len(powers) > 1:
            operands = [self.operand(power) for power in powers]
            for operand in operands:
                scale *= operand.scale
            powers = [self.make(ops.Multiply(), [Operand(x, ONE, b / a) for x, a, b in operands])]
        return self.shifted(powers[0], scale) if powers else self.constant(scale)

    def power(self, expr: Expr, exponent: fmpq) -> Expr:
        """A whole positive power."""
        if exponent == 1:
            return expr
        base, scale, shift = self.operand(expr)
        if base.value is not None:
            return self.apply(ops.ConstantPower(exponent), expr)
        # The scale comes out of the power, but for as much as keeps what is left near 1.
        size = base.range.mapped(ONE, shift / scale).magnitude
        kept = ONE
        if size and not base.fault and is_extreme(ops.ConstantPower(exponent).value_at(size)):
            unit = power_of_two(exponent_of(size) - 16)
            kept = 1 / (unit * nearest(size / unit))
        raised = self.make(ops.ConstantPower(exponent), [Operand(base, kept, kept * shift / scale)])
        factor = ops.ConstantPower(exponent).value_at(scale / kept)
        if abs(factor) >= HUGE:
            return self.apply(ops.ConstantPower(exponent), expr)
        return self.shifted(raised, factor)

    def clip(
        self, expr: Expr, low: fmpq = -HUGE, high: fmpq = HUGE, tight: bool | None = None
    ) -> Expr:
        """The expression held between constants. With `tight` given, it is a guard instead."""
        base, scale, shift = self.operand(expr)
        ends = [
            added(end, -shift) / scale if abs(end) < HUGE else end * scale / abs(scale)
            for end in (low, high)
        ]
        limits = Interval.around(ends)
        limits = Interval(
            limits.low if limits.low > base.range.low else -HUGE,
            limits.high if limits.high < base.range.high else HUGE,
        )
        if limits.length == 2 * HUGE:
            return expr
        operation = ops.Clip(limits) if tight is None else ops.Guard(limits, tight)
        held = self.make(operation, [Operand(base, ONE, ZERO)], fold=tight is None)
        if tight is not None and held.range.length == 0:
            self.rely_on([held])
        return self.shifted(held, scale, shift)

    def refined(self, expr: Expr, points: Sequence[fmpq]) -> Expr:
        """The same value, on a lattice that also holds those of these points that it spans."""
        base, scale, shift = self.operand(expr)
        points = [x for x in points if expr.range.low < x < expr.range.high]
        if base.lattice is None or base.count == 2:
            return expr
        start, step = base.lattice
        finer = ops.Lattice(
            start, common_divisor([step, *((x - shift) / scale - start for x in points)])
        )
        if finer.step == step or not self._is_short(finer, base.range):
            return expr
        held = self.make(ops.Shared(key_of(finer.step)), [Operand(base, ONE, ZERO)], fold=False)
        held.lattice = finer
        return self.shifted(held, scale, shift)

    def shared(self, expr: Expr) -> Expr:
        """The value, worked out once for all the sums that read it."""
        base, scale, shift = self.operand(expr)
        if not base.operands or isinstance(base.operation, ops.Shared | ops.Guard):
            return expr
        held = self.make(ops.Shared(), [Operand(base, ONE, ZERO)])
        return self.narrow(self.shifted(held, scale, shift), expr.range)

    def step(self, expr: Expr, strict: bool = False) -> Expr:
        """1 if the expression is at least zero (above zero, if `strict`), else 0."""
        base, scale, shift = self.operand(expr)
        operand = Operand(base, ONE, shift / scale)
        if scale > 0:
            return self.make(ops.Heaviside(strict), [operand])
        return self.shifted(self.make(ops.Heaviside(not strict), [operand]), -1, 1)


def _lattice(operand: Operand) -> ops.Lattice:
    base, scale, shift = operand
    assert base.lattice is not None
    return ops.Lattice(base.lattice.start * scale + shift, base.lattice.step * abs(scale))
