"""Which expressions are worth one table, and which are one function of a single variable."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.expressions import Expr, between, combinations

#: A function's table may be repeated for this many cases of other, discrete, variables.
_CASES = 4
# The most entries of a table, and those that it may have however many steps share the budget.
_MOST_ENTRIES, _LEAST_ENTRIES = 1024, 128
# The operations' prices are for results of this many bits.
_PRICED_BITS = 16
#: Typical Toffolis to add a looked-up value to a total.
ADDITION = 20


class Shape(NamedTuple):
    """How an expression can be computed.

    Attributes:
        support: Exact values that determine it, if it has few enough.
        tabulated: A table over `support` is cheaper than arithmetic.
        variables: It is a formula of these, each in a register; itself, if it cannot be fused.
        degree: Its degree as a polynomial in `variables`.
    """

    support: frozenset[Expr] | None
    tabulated: bool
    toffolis: float
    variables: frozenset[Expr]
    degree: float


def table_toffolis(support: Iterable[Expr]) -> float:
    entries = combinations(support)
    if entries > _MOST_ENTRIES:
        return math.inf
    return min(entries, 11 * math.sqrt(entries)) + math.sqrt(entries) - 2


def main_first(variables: Iterable[Expr]) -> list[Expr] | None:
    """One variable, then others that only select among a few cases; None if they are not so."""
    listed = sorted(variables, key=lambda variable: (-variable.count, variable.number))
    return listed if combinations(listed[1:]) <= _CASES else None


class Shapes:
    """The shape of each expression.

    Args:
        optimize: If false, each operation stands alone.
        bits: About how many bits a function's result will need.
        entries: How many entries a table may have within the budget of work.
    """

    def __init__(self, optimize: bool, bits: float, entries: float) -> None:
        self._optimize, self._function_price = optimize, max(1, bits / _PRICED_BITS) ** 2
        self._most_entries = max(entries, _LEAST_ENTRIES)
        self._known: dict[Expr, Shape] = {}

    def __getitem__(self, expr: Expr) -> Shape:
        if expr not in self._known:
            for node in between(expr, self._known.__contains__)[1]:
                self._known[node] = self._shape(node)
        return self._known[expr]

    def _shape(self, expr: Expr) -> Shape:
        """An expression's shape, from those of its operands.

        It is tabulated if one table over all the exact values beneath it costs no more Toffolis
        than its arithmetic. If it is exact itself and is not tabulated, it gets a register, and
        tables above it use that register as their address.
        """
        operation, itself = expr.operation, frozenset([expr])
        if isinstance(operation, ops.Variable | ops.Guard | ops.Constant | ops.Shared):
            return Shape(itself if expr.lattice else None, False, 0, itself, 1)
        parts = [self._known[operand.base] for operand in expr.operands]
        supports = [part.support for part in parts if part.support is not None]
        support = frozenset().union(*supports) if len(supports) == len(parts) else None
        own = operation.price * (self._function_price if operation.price >= ops.Smooth.price else 1)
        toffolis = own * max(1, len(parts) - 1) + sum(part.toffolis for part in parts)
        variables, degree = self._formula(expr, parts)
        if degree > 2 and not isinstance(operation, ops.Add):
            # It would be fitted as one function, at that price, however cheap its parts are.
            toffolis = max(toffolis, ops.Smooth.price * self._function_price)
        tabulated = bool(expr.only_at)
        if tabulated:
            support = frozenset(expr.only_at)
        elif support is not None and not isinstance(operation, ops.Add):
            small = self._optimize and combinations(support) <= self._most_entries
            tabulated = small and table_toffolis(support) <= toffolis
        if tabulated and support is not None:
            toffolis = min(toffolis, table_toffolis(support))
        elif expr.lattice and not isinstance(operation, ops.Add):
            support, toffolis = itself, 0
        return Shape(support, tabulated, toffolis, variables, degree)

    def _formula(self, expr: Expr, parts: list[Shape]) -> tuple[frozenset[Expr], float]:
        operation, opaque = expr.operation, (frozenset([expr]), 1)
        variables = frozenset().union(*(part.variables for part in parts))
        if isinstance(operation, ops.Add):
            return variables, max(part.degree for part in parts)
        if expr.only_at or expr.lattice or operation.jumps or isinstance(operation, ops.Grid):
            return opaque
        fusable = self._optimize and main_first(variables) is not None
        exact = all(each.lattice for each in variables)
        if isinstance(operation, ops.Multiply):
            return (variables, sum(part.degree for part in parts)) if fusable else opaque
        if isinstance(operation, ops.Clip):
            # A kink costs a comparison by itself, but many pieces inside a function.
            return (variables, math.inf) if fusable and (exact or parts[0].degree > 2) else opaque
        operand, degree = expr.operands[0], parts[0].degree
        # An inexact variable must have an infinite slope at an end, where it can be avoided.
        steep = operation.domain and operation.domain.touches(operand.range)
        if not fusable or (steep and not exact):
            variables, degree = frozenset([operand.base]), 1
        whole = isinstance(operation, ops.ConstantPower) and operation.domain is None
        return variables, degree * float(operation.exponent) if whole else math.inf  # type: ignore[attr-defined]
