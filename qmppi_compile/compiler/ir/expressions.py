"""Nodes of the traced expression graph, and ways to evaluate them as functions of others."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
import sympy
from flint import arb, arb_series, fmpq, fmpq_mat, fmpz

from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.operations import (
    Add,
    Constant,
    Grid,
    Guard,
    Lattice,
    Operation,
    Variable,
)
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    ONE,
    ZERO,
    added,
    as_float,
    floor,
    key_of,
    shortened,
    shown,
)
from qmppi_compile.problem.language.printer import to_text
from qmppi_compile.problem.model import Origin

T = TypeVar("T")


class Operand(NamedTuple):
    """scale · base + shift. Scales and shifts are free, so no node is spent on them."""

    base: "Expr"
    scale: fmpq
    shift: fmpq

    @property
    def range(self) -> Interval:
        return self.base.range.mapped(self.scale, self.shift)

    def numeric(self, base: np.ndarray) -> np.ndarray:
        """The operand's values, given those of its base."""
        scaled = base if self.scale == ONE else base * as_float(self.scale)
        return scaled + as_float(self.shift) if self.shift else scaled

    def value_at(self, base: fmpq) -> fmpq:
        return added(base * self.scale, self.shift)

    def series(self, base: arb_series) -> arb_series:
        scaled = base if self.scale == ONE else base * arb(self.scale)
        return scaled + arb(self.shift) if self.shift else scaled

    def values_at(self, bases: Sequence[fmpq]) -> list[fmpq]:
        scaled = (fmpq_mat(1, len(bases), list(bases)) * self.scale).entries()
        return [added(each, self.shift) for each in scaled] if self.shift else scaled

    def __str__(self) -> str:
        if self.base.value is not None:
            return shown(self.value_at(self.base.value))
        text = str(self.base) if self.scale == 1 else f"{shown(self.scale)} * {self.base}"
        return f"{text} + {shown(self.shift)}" if self.shift else text


@dataclass(eq=False, repr=False, slots=True)
class Expr:
    """A real value of the rollout. Equal expressions are one object.

    Attributes:
        range: Holds the exact value for every codeword, whichever way rounding flips a jump.
        lattice: Set if the value can be held exactly in a short integer.
        definition: For a stored state, what is stored.
        fault: Why this value cannot be compiled. It matters only if the cost depends on it.
        only_at: Set if the value exists only on the lattice points of these expressions.
        value: The value, if it is constant.
        parts: Its terms as a sum, which may be just itself. The first one's shift is the constant.
    """

    number: int
    operation: Operation
    operands: tuple[Operand, ...]
    range: Interval
    lattice: Lattice | None
    _samples: Any
    origin: Origin
    definition: "Expr | None" = None
    fault: str | None = None
    only_at: "tuple[Expr, ...]" = ()
    value: fmpq | None = field(init=False)
    parts: tuple[Operand, ...] = field(init=False)

    def __post_init__(self) -> None:
        kind = type(self.operation)
        self.value = self.range.low if kind is Constant else None
        self.parts = self.operands if kind is Add else (Operand(self, ONE, ZERO),)

    def __str__(self) -> str:
        return f"e{self.number}" if self.value is None else shown(self.value)

    def __repr__(self) -> str:
        if self.definition is not None:
            return f"{self} = stored({self.definition})"
        if not self.operands:
            return f"{self} = {self.operation}" if self.value is None else str(self)
        return f"{self} = {self.operation.text(*map(str, self.operands))}".replace("+ -", "- ")

    @property
    def sources(self) -> list["Expr"]:
        """The values that it is made from, which for a stored one lie in an earlier step."""
        return [self.definition] if self.definition else [x.base for x in self.operands]

    @property
    def samples(self) -> np.ndarray:
        """The float64 value on the sample codewords. Most values are never asked for theirs."""
        if self._samples is None:
            with np.errstate(all="ignore"):
                for node in history([self], lambda node: node._samples is not None):
                    node._samples = node._evaluated()
        return self._samples

    def _evaluated(self) -> np.ndarray:
        if self.definition:
            return self.definition.samples
        return self.operation.numeric(*[x.numeric(x.base.samples) for x in self.operands])

    @property
    def count(self) -> float:
        """How many values it can take."""
        return floor(self.range.length / self.lattice.step) + 1 if self.lattice else math.inf

    def points(self) -> list[fmpq]:
        """The values of a lattice."""
        assert self.lattice is not None
        return [self.range.low + self.lattice.step * i for i in range(int(self.count))]

    @property
    def label(self) -> str:
        return label_of(self.origin.key, self.origin.expression)


@lru_cache(maxsize=4096)
def label_of(key: str, expression: sympy.Basic | None) -> str:
    """A short name for a subexpression, for breakdowns and messages."""
    if expression is None:
        return key
    text = to_text(expression)
    return f"{key}: {text if len(text) <= 80 else text[:77] + '...'}"


def ordered(expressions: Iterable[Expr]) -> list[Expr]:
    return sorted(expressions, key=attrgetter("number"))


def is_given(expr: Expr) -> bool:
    """Whether a value counts as free. A jump of an inexact value does: rounding may flip it."""
    if expr.operation.jumps:
        return expr.operands[0].base.lattice is None
    return is_free(expr)


def is_free(expr: Expr) -> bool:
    """Whether an analysis stops at a value. A shared lattice is looked through, to be tabulated."""
    is_shared = isinstance(expr.operation, ops.Shared) and expr.lattice is None
    return is_shared or isinstance(expr.operation, Variable | Guard)


def combinations(variables: Iterable[Expr]) -> float:
    """The entries of a table that these values address."""
    return math.prod(min(variable.count, 2.0**40) for variable in variables)


def history(roots: Iterable[Expr], is_known: Callable[[Expr], bool]) -> list[Expr]:
    """These values and all that they come from, back to known ones. Each follows its sources."""
    found, pending = set(), list(roots)
    while pending:
        if (node := pending.pop()) not in found and not is_known(node):
            found.add(node)
            pending += node.sources
    return ordered(found)


def between(expr: Expr, is_leaf: Callable[[Expr], bool]) -> tuple[list[Expr], list[Expr]]:
    """The leaves under an expression, and the nodes above them, operands before their users."""
    leaves, inner, pending = set(), set(), [expr]
    while pending:
        node = pending.pop()
        if node not in inner and is_leaf(node):
            leaves.add(node)
        elif node not in inner:
            inner.add(node)
            pending += [operand.base for operand in node.operands]
    return ordered(leaves), ordered(inner)


class Formula:
    """An expression as a function of some of the values beneath it.

    Args:
        anywhere: Its `bounds` are to hold for variables outside their own ranges too.
    """

    def __init__(self, expr: Expr, variables: Sequence[Expr], anywhere: bool = False) -> None:
        self.expr, self.variables, self._anywhere = expr, tuple(variables), anywhere
        self._inner = between(expr, set(variables).__contains__)[1]

    @cached_property
    def key(self) -> Hashable:
        """Equal for formulas that are the same function of their variables, whatever the ranges."""
        places = {expr: place for place, expr in enumerate((*self.variables, *self._inner))}
        steps = (
            (node.operation, *((places[x], key_of(a), key_of(b)) for x, a, b in node.operands))
            for node in self._inner
        )
        return len(self.variables), *steps

    @property
    def operations(self) -> int:
        """About how many operations on two numbers it takes."""
        return sum(max(len(node.operands) - 1, 1) for node in self._inner)

    @property
    def is_partial(self) -> bool:
        return any(node.operation.domain for node in self._inner)

    def _run(self, values: Sequence[T], step: Callable[[Expr, Mapping[Expr, T]], T]) -> T:
        known = dict(zip(self.variables, values))
        for node in self._inner:
            known[node] = step(node, known)
        return known[self.expr]

    def numeric(self, *values: np.ndarray) -> np.ndarray:
        def step(node: Expr, known: Mapping[Expr, np.ndarray]) -> np.ndarray:
            return node.operation.numeric(*(x.numeric(known[x.base]) for x in node.operands))

        return self._run(values, step)

    def bounds(self, *values: Interval) -> Interval:
        def step(node: Expr, known: Mapping[Expr, Interval]) -> Interval:
            args = [known[x].mapped(scale, shift) for x, scale, shift in node.operands]
            bounds = node.operation.bounds(*args).tidy()
            return bounds if self._anywhere else bounds.within(node.range)

        return self._run(values, step)

    def series(self, x: arb_series, *cases: arb_series) -> arb_series:
        """The power series in the first variable, with the others held at one value each."""

        def step(node: Expr, known: Mapping[Expr, arb_series]) -> arb_series:
            return node.operation.series(*(x.series(known[x.base]) for x in node.operands))

        if not (self._has_kinks and x[0].rad() > 0 and abs(x[1]) > 0):
            return self._run((x, *cases), step)
        # Balls cannot tell which of two close curves is the lower, and so see kinks everywhere.
        # The mean value theorem about the middle can.
        middles = dict(zip(self.variables, (arb_series([x[0].mid()], prec=1), *cases)))
        radius = arb(0, x[0].rad()) / x[1]

        def centred(node: Expr, known: Mapping[Expr, arb_series]) -> arb_series:
            middles[node], series = step(node, middles), step(node, known)
            value = middles[node][0] + series[1] * radius
            if not value.rad() < series[0].rad():
                return series
            return arb_series([value, *series.coeffs()[1:]], prec=series.prec)

        return self._run((x, *cases), centred)

    @cached_property
    def _has_kinks(self) -> bool:
        return any(isinstance(node.operation, ops.Clip) for node in self._inner)

    def tabulate(self, *axes: Sequence[fmpq]) -> "Coded":
        """The exact value at every combination of the variables' values."""
        grids = np.ix_(*(np.arange(len(axis)) for axis in axes))
        codes, values = self._run([Coded(*each) for each in zip(grids, axes)], _tabulate)
        used, codes = np.unique(np.broadcast_to(codes, list(map(len, axes))), return_inverse=True)
        return Coded(codes.reshape(list(map(len, axes))), [values[code] for code in used])


class Coded(NamedTuple):
    """An array of exact values, as places in a list. Each distinct value is worked on once."""

    codes: np.ndarray
    values: Sequence[fmpq]


def _tabulate(node: Expr, known: Mapping[Expr, Coded]) -> Coded:
    operation = node.operation
    if node.value is not None:
        return Coded(np.array(0), [node.value])
    args = [
        Coded(known[x.base].codes, x.values_at(known[x.base].values))
        if x.scale != 1 or x.shift != 0
        else known[x.base]
        for x in node.operands
    ]
    if isinstance(operation, Grid):
        cells = [np.array([floor(value) for value in arg.values])[arg.codes] for arg in args]
        return Coded(*operation.coded(*cells))
    if len(args) == 1:
        codes, values = args[0]
        if operation.domain:
            # A combination that no rollout reaches may be outside the domain.
            low, high = node.operands[0].range
            values = [min(max(value, low), high) for value in values]
        if not isinstance(operation, Add):
            remembered = _remembering(operation)
            values = [remembered(value.p, value.q) for value in values]
    else:
        grids = np.broadcast_arrays(*(arg.codes for arg in args))
        rank = np.zeros(grids[0].size, np.int64)
        for grid, arg in zip(grids, args):
            mixed = rank * len(arg.values) + grid.ravel()
            _, first, rank = np.unique(mixed, return_index=True, return_inverse=True)
        columns = ([a.values[i] for i in g.ravel()[first].tolist()] for g, a in zip(grids, args))
        codes, values = rank.reshape(grids[0].shape), list(map(operation.value_at, *columns))
        values = list(map(shortened, values))
    if node.count >= len(values):
        return Coded(codes, values)
    points = {key_of(value): value for value in values}
    places = {key: place for place, key in enumerate(points)}
    return Coded(np.array([places[key_of(v)] for v in values])[codes], list(points.values()))


@lru_cache(maxsize=64)
def _remembering(operation: Operation) -> Callable[[fmpz, fmpz], fmpq]:
    """The operation on a fraction. A lattice comes back to the same points step after step."""
    return lru_cache(maxsize=1 << 12)(lambda p, q: shortened(operation.value_at(fmpq(p, q))))
