"""The graph of registers: each node is a sum of terms, or one term that cannot be summed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from flint import fmpq

from qmppi_compile.compiler.ir import enclosures
from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.enclosures import Enclosure
from qmppi_compile.compiler.ir.expressions import Expr, Formula
from qmppi_compile.compiler.ir.trace import Stored
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import ONE, ZERO, as_float, shown

#: What a temporary's Toffolis cost beside a stored value's. It is also undone, and seldom has room
#: to keep all its Ands.
TEMPORARY_PRICE = 1.7


@dataclass(eq=False, repr=False)
class Node:
    """A value that gets a register: `constant` plus its terms.

    Attributes:
        exact: The register holds a lattice value with no rounding.
        stored: The register lasts until the whole circuit is uncomputed. Others are temporary.
        accumulator: It totals something over the steps, and no state depends on it.
        on_grid: Whole numbers must fall on a bit boundary, so that a floor is a slice.
        holds: The state or the cost that it stands for, if any.
    """

    number: int
    expr: Expr
    terms: list["Term"]
    constant: fmpq
    stage: int
    exact: bool
    stored: bool = False
    accumulator: bool = False
    on_grid: bool = False
    holds: Stored | None = None

    @property
    def operands(self) -> list["Node"]:
        return list({operand: None for term in self.terms for operand in term.operands})

    @cached_property
    def span(self) -> float:
        """The length of its range, which is settled once the graph is made."""
        return as_float(self.expr.range.length)

    @property
    def sole_term(self) -> "Term | None":
        """The node's one term, if it is no sum."""
        return self.terms[0] if self.terms and not isinstance(self.terms[0], Summand) else None

    @property
    def name(self) -> str:
        """What a user would call it: a state, the cost, or the expression of its largest term."""
        if self.holds:
            return self.holds.name
        terms = [term for term in self.terms if self.on_grid or not isinstance(term, Linear)]
        return max(terms, key=lambda term: term.bit_price, default=self.expr).label

    @property
    def user_range(self) -> Interval:
        """Its range, as that of the state if it holds one."""
        if self.holds is None:
            return self.expr.range
        return self.expr.range.mapped(self.holds.scale, self.holds.shift)

    def __str__(self) -> str:
        return f"r{self.number}"

    def __repr__(self) -> str:
        parts = [*map(repr, self.terms)]
        if self.constant or not parts:
            parts.append(shown(self.constant))
        return f"{self} = {' + '.join(parts)}".replace("+ -", "- ")


@dataclass(eq=False, repr=False)
class Term:
    """Part of a node's value. `label` names the user's expression that it comes from."""

    operands: tuple[Node, ...]
    label: str

    #: Roughly the Toffolis that one more bit of accuracy costs. It only tunes the term's share.
    bit_price: ClassVar[float] = 0
    #: Roughly the standard deviation of its rounding error over the bound. That only tunes too.
    scatter: ClassVar[float] = 0.5

    def __repr__(self) -> str:
        name = type(self).__name__.removesuffix("Term").lower()
        return f"{name}({', '.join(map(str, self.operands))})"


class Summand(Term):
    """A term that can be added to others in one register."""


@dataclass(eq=False, repr=False)
class Monomial(Summand):
    """`coefficient` times each operand."""

    coefficient: fmpq

    @cached_property
    def factor(self) -> Enclosure:
        """Holds the coefficient, which is settled once the graph is made."""
        return enclosures.of(self.coefficient, self.coefficient)

    def __repr__(self) -> str:
        factor = [] if self.coefficient == ONE else [shown(self.coefficient)]
        return " * ".join([*factor, *self._factors()])

    def _factors(self) -> list[str]:
        return list(map(str, self.operands))


class Linear(Monomial):
    bit_price = 3
    scatter = 0.3


@dataclass(eq=False, repr=False)
class Product(Monomial):
    """coefficient · (x − its origin) · (y − its origin), or a square if x and y are one node."""

    origins: tuple[fmpq, fmpq] = (ZERO, ZERO)

    @cached_property
    def factor_ranges(self) -> list[Enclosure]:
        """The range of each operand about its origin."""
        pairs = zip(self.operands, self.origins)
        return [enclosures.of(*x.expr.range.mapped(ONE, -origin)) for x, origin in pairs]

    def _factors(self) -> list[str]:
        pairs = zip(self.operands, self.origins)
        return [f"({x} + {shown(-origin)})" if origin else str(x) for x, origin in pairs]

    @property
    def is_short(self) -> bool:
        """Whether a factor has so few values that this is only a few additions."""
        return min(operand.expr.count for operand in self.operands) <= 4

    @property
    def scatter(self) -> float:  # type: ignore[override]
        return Linear.scatter if self.is_short else 0.16

    @property
    def bit_price(self) -> float:  # type: ignore[override]
        if self.is_short:
            return Linear.bit_price
        return 12 if self.operands[0] is self.operands[1] else 22


@dataclass(eq=False, repr=False)
class TableTerm(Summand):
    """Any function of exact operands, looked up."""

    formula: Formula
    bit_price = 1.5


@dataclass(eq=False, repr=False)
class FunctionTerm(Summand):
    """A function of the first operand, in polynomial pieces. The others select among a few."""

    formula: Formula
    bit_price = 40
    scatter = 0.25


@dataclass(eq=False, repr=False)
class Given(Term):
    """A noise bit, a classical parameter or an input register."""

    variable: ops.Variable
    bit_price = 1

    def __repr__(self) -> str:
        return str(self.variable)


@dataclass(eq=False, repr=False)
class ClipTerm(Term):
    limits: Interval
    bit_price = 3

    def __repr__(self) -> str:
        return f"clip({self.operands[0]}, {self.limits})"


class View(Term):
    """A term that reads its operand's own bits, and moves with it."""


@dataclass(eq=False, repr=False)
class GuardTerm(View):
    """The operand, taken to lie within limits. `Beyond` terms check that it does."""

    limits: Interval
    tight: bool

    def __repr__(self) -> str:
        return f"guard({self.operands[0]}, {self.limits})"


@dataclass(eq=False, repr=False)
class Beyond(Term):
    """For a guard node: with `upper`, 1 if it is too high; without, 1 unless it is too low."""

    upper: bool

    def __repr__(self) -> str:
        return f"{'too_high' if self.upper else 'high_enough'}({self.operands[0]})"


class Jump(Term):
    """A term that rounding can flip, if its operand is inexact."""

    @property
    def keeps_ties(self) -> bool:
        """Whether an operand that is exactly on the jump must stay on its side."""
        return True

    @property
    def can_flip(self) -> bool:
        return not self.operands[0].exact

    def distances(self, x: np.ndarray) -> np.ndarray:
        """How far values of the operand are from the jump."""
        return np.abs(x - np.rint(x))


@dataclass(eq=False, repr=False)
class ComparisonTerm(Jump):
    """1 if the operand is at least `threshold` (above it, if `strict`)."""

    threshold: fmpq
    strict: bool
    bit_price = 1

    def distances(self, x: np.ndarray) -> np.ndarray:
        return np.abs(x - float(self.threshold))

    def __repr__(self) -> str:
        return f"({self.operands[0]} {'>' if self.strict else '>='} {shown(self.threshold)})"


@dataclass(eq=False, repr=False)
class _Split(Jump):
    """With `continuous`, it serves an interpolation. To give way at a tie would extrapolate."""

    continuous: bool

    @property
    def keeps_ties(self) -> bool:
        return not self.continuous


class FloorTerm(_Split):
    """The high bits of an operand that is on the grid."""


@dataclass(eq=False, repr=False)
class FractionTerm(View, _Split):
    """The low bits of an operand that is on the grid."""

    periodic: bool

    @property
    def can_flip(self) -> bool:
        return not self.periodic


@dataclass(frozen=True)
class Graph:
    """The registers of a rollout.

    Attributes:
        nodes: Each after its operands.
        result: The node that holds the result less `offset`; None if the result is constant.
        veto: A bit that is set if a guard tripped or the cost is infinite, if either can be.
    """

    nodes: Sequence[Node]
    stages: int
    result: Node | None
    offset: fmpq = field(default_factory=lambda: ZERO)
    veto: Node | None = None

    @cached_property
    def users(self) -> dict[Node, list[Node]]:
        """The nodes that read each node."""
        users: dict[Node, list[Node]] = {node: [] for node in self.nodes}
        for node in self.nodes:
            for operand in node.operands:
                users[operand].append(node)
        return users

    @cached_property
    def guards(self) -> list[GuardTerm]:
        return [term for node in self.nodes for term in node.terms if isinstance(term, GuardTerm)]

    @cached_property
    def jumps(self) -> list[tuple[Node, Jump]]:
        return [
            (node, term)
            for node in self.nodes
            for term in node.terms
            if isinstance(term, Jump) and term.can_flip
        ]


@dataclass(frozen=True)
class Ordering:
    """The order in which a graph's registers are computed.

    Attributes:
        stages: The stored nodes of each stage. A temporary is computed when it is first needed.
        in_place: For some nodes, a term whose operand's register is updated to become the node's.
    """

    graph: Graph
    stages: Sequence[Sequence[Node]]
    in_place: Mapping[Node, Linear]
