"""Planning a sum as unsigned integers: where each part is cut, the register's format, the error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from flint import fmpq

from bloqs.arithmetic.rows import BitRow
from qmppi_compile.compiler.ir.graph import Term
from qmppi_compile.compiler.ir.lowered import OUTWARD
from qmppi_compile.compiler.lowering import signed_rows
from qmppi_compile.compiler.lowering.layout import (
    Alignment,
    aligned_layout,
    free_layout,
    lattice_layout,
)
from qmppi_compile.compiler.lowering.sum_parts import Entries, Multiple, Target
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    ONE,
    ZERO,
    dyadic,
    exponent_of,
    nearest,
    power_of_two,
    rational,
    shortened,
)

# The share of the terms' tolerance that is kept for rounding an aligned register's constant.
_CONSTANT_SHARE = 1 / 12


def old_column(target: Target, scale: fmpq) -> int:
    """The column of the lowest bit of the register that is updated in place."""
    assert target.into is not None
    return exponent_of(dyadic(target.into[0].unit * target.into[1] / scale))


@dataclass
class SumPlan:
    """A sum as unsigned integers: about constant + scale · (rows + entries + old contents).

    A bit in column c is worth `scale` · 2^c. `add` fills in the fields that have defaults.

    Attributes:
        bounds: Holds the sum that the terms stand for.
        finest: No column below this is kept, whatever the tolerances.
        column, old_column: The lowest column of the result, and of a register updated in place.
        integer: A constant to add, so that the result fits in `bits`.
    """

    scale: fmpq
    bounds: Interval
    target: Target
    finest: int | None
    constant: fmpq
    error: float = 0.0
    rows: list[tuple[Term, list[BitRow]]] = field(default_factory=list)
    tables: list[tuple[Entries, int, list[int]]] = field(default_factory=list)
    column: int = 0
    old_column: int = 0
    bits: int = 0
    integer: int = 0
    offset: fmpq = field(default_factory=lambda: ZERO)

    def add(self, terms: Sequence[Multiple], tables: Sequence[Entries]) -> None:
        """Round each table and cut each term to its tolerance, and then lay out the register.

        The register starts at the lowest column that any part keeps. A free register's offset
        absorbs the constant exactly. An aligned one's is fixed, so its constant must be rounded:
        along with the entries of the finest table if there is one, and else on a share of the
        terms' tolerance.
        """
        target = self.target
        aligned = target.alignment != Alignment.FREE
        tables = sorted(tables, key=lambda entries: entries.tolerance)
        with_constant = tables.pop(0) if aligned and tables else None
        kept_back = _CONSTANT_SHARE if aligned and not with_constant else 0.0

        # Parts are cut at whole bits, so most leave some tolerance, and later ones may use half.
        unspent = sum(entries.tolerance - self._round_entries(entries) for entries in tables)
        for term in terms:
            allowed = term.tolerance * (1 - kept_back) + max(unspent, 0) / 2
            unspent += term.tolerance - self._cut(term, allowed)

        columns = [row.column for _, rows in self.rows for row in rows]
        columns += [column for _, column, _ in self.tables]
        if target.into:
            self.constant += target.into[0].offset * target.into[1]
            self.old_column = old_column(target, self.scale)
            columns.append(self.old_column)
        if aligned:
            reserve = max(kept_back * sum(term.tolerance for term in terms), unspent)
            columns.append(self._column(with_constant.tolerance if with_constant else reserve))
        if target.alignment == Alignment.GRID:
            columns.append(-1)
        if target.unit is not None and self.finest is not None:
            columns.append(self.finest)
        self.column = min(columns, default=0)

        least_bits = self.old_column + len(target.into[0].bits) - self.column if target.into else 1
        if aligned:
            self._lay_out_aligned(least_bits, with_constant)
        else:
            self._lay_out_free(least_bits)
        self.error *= OUTWARD

    @property
    def unit(self) -> fmpq:
        return self._unit(self.column)

    def _unit(self, column: int) -> fmpq:
        return self.scale * power_of_two(column)

    def _column(self, tolerance: float, bounds: Interval | None = None) -> int:
        """The coarsest column to which rounding stays within the tolerance."""
        length = (bounds or self.bounds).length or ONE
        column = exponent_of((2 * rational(tolerance) or length * power_of_two(-60)) / self.scale)
        return column if self.finest is None else max(column, self.finest)

    def _cut(self, term: Multiple, allowed: float) -> float:
        """Add the rows of a multiple or a product to the plan, and return their error."""
        scale, factor = float(self.scale), dyadic(term.factor / self.scale)
        error, constant = 0.0, ZERO
        if term.is_linear and (len(term.words) == 1 or term.words[0].bits != term.words[1].bits):
            # Digits of the factor that fall below the finest column would be cut anyway.
            least = math.ldexp(1, self.finest - 1) if self.finest is not None and allowed else 0.0
            tolerance = max(allowed / scale, least)
            *sign, bits = sorted((word.bits for word in term.words), key=len)
            parts, error = signed_rows.multiple(bits, factor, tolerance, *(bit for (bit,) in sign))
        else:
            parts, constant = signed_rows.product(term.words[0].bits, term.words[1].bits, factor)
        rows, offset, loss = signed_rows.cut(parts, max(allowed / scale - error, 0.0), self.finest)
        self.rows.append((term.source, rows))
        self.constant += (constant + offset) * self.scale
        self.error += (error + loss) * scale
        return (error + loss) * scale

    def _round_entries(self, entries: Entries) -> float:
        """Add a table to the plan as integers above its least entry, and return their error."""
        bounds = entries.bounds
        column = self._column(entries.tolerance, bounds) if entries.tolerance else 0
        integers, misses = entries.rounded(self._unit(column), -bounds.low)
        self.constant += bounds.low + (misses.low + misses.high) / 2
        self.error += float(misses.length / 2)
        if divisor := math.gcd(*integers):
            zeros = (divisor & -divisor).bit_length() - 1
            self.tables.append((entries, column + zeros, [n >> zeros for n in integers]))
        return float(misses.length / 2)

    def _lay_out_free(self, least_bits: int) -> None:
        unit, values = self.unit, self.bounds.widened(self.error * OUTWARD)
        first, last = values.mapped(1 / unit, -self.constant / unit).whole_numbers()
        integers = max(first, 0), max(first, last, 0)
        if self.target.origin is None:
            self.bits, self.integer = free_layout(*integers, least_bits, self.target.most_bits)
        else:
            origin = (self.target.origin - self.constant) / unit
            self.bits, self.integer = lattice_layout(*integers, least_bits, origin)
        # A square doubles the length of an offset, and the next step may square it again.
        self.offset = shortened(self.constant - unit * self.integer)

    def _lay_out_aligned(self, least_bits: int, table: Entries | None) -> None:
        """Fix the offset, and round what that leaves of the constant, in `table` if given."""
        column = self._column(table.tolerance) if table else self.column
        step = self._unit(column)
        if self.target.alignment == Alignment.MODULAR:
            self.bits, self.offset = least_bits, ZERO
        else:
            # The rounding below moves the sum by at most half a step.
            values = self.bounds.widened(self.error * OUTWARD).widened(step * fmpq(513, 1024))
            self.bits, self.offset = aligned_layout(
                values, self.unit, self.target.alignment, least_bits, self.target.origin
            )
        left = self.constant - self.offset
        if table is None:
            self.integer = nearest(left / step)
            self.error += float(abs(left - step * self.integer))
            return
        integers, misses = table.rounded(step, left)
        self.error += float(misses.magnitude)
        if (room := self.bits + self.column - column) > 0:
            # The entries' common high part is cheaper as a constant than as bits of the table.
            spread = (max(integers) - min(integers)).bit_length()
            base = (min(integers) >> spread) << spread if room > spread + 2 else 0
            self.integer = (base << (column - self.column)) % (1 << self.bits)
            self.tables.append((table, column, [(n - base) % (1 << room) for n in integers]))
