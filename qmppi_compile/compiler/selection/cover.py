"""Covering the expression graph with registers, tables, products and functions."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence, Set
from graphlib import TopologicalSorter

from flint import fmpq

from qmppi_compile import progress
from qmppi_compile.compiler.errors import LooseBoundsError
from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.builder import Builder
from qmppi_compile.compiler.ir.expressions import Expr, Formula, Operand, ordered
from qmppi_compile.compiler.ir.graph import (
    Beyond,
    ClipTerm,
    ComparisonTerm,
    FloorTerm,
    FractionTerm,
    FunctionTerm,
    Given,
    Graph,
    GuardTerm,
    Linear,
    Monomial,
    Node,
    Summand,
    TableTerm,
    Term,
    View,
)
from qmppi_compile.compiler.ir.trace import Stored, Trace, needed_by
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import LARGEST, ONE, ZERO, shown
from qmppi_compile.compiler.selection import products
from qmppi_compile.compiler.selection.grouping import Grouping, PartGroup
from qmppi_compile.compiler.selection.ordering import storage_of
from qmppi_compile.compiler.selection.shapes import Shapes, main_first
from qmppi_compile.errors import CompileError
from qmppi_compile.problem.model import Origin

# Bounds on the error of a register with a shorter range than this would underflow.
_NARROWEST = 1 / LARGEST


def cover(trace: Trace, optimize: bool, bits: float = 0, entries: float = math.inf) -> Graph:
    """The registers that the result depends on.

    Args:
        optimize: Merge work into tables and functions. If false, each operation stands alone.
        bits: About how many bits the result needs. More make tables cheaper than arithmetic.
        entries: The budget of table entries, over all stages.
    """
    needed = set(needed_by(trace))
    shapes = Shapes(optimize, bits, entries / len(trace.stages))
    readers = Counter(() if optimize else (x for expr in needed for x in set(expr.sources)))
    common = {x for x, count in readers.items() if count > 1 and _is_kernel(x, shapes)}
    covering = _Covering(trace.builder, shapes, optimize, common)
    for stage, values in enumerate(progress.counted("choosing registers", trace.stages)):
        covering.begin(stage)
        for value in values:
            if value.variable in needed:
                covering.store(value)
        covering.finish(trace.checks.get(stage, ()), trace.forbidden.get(stage, ()))
    total, _, offset = trace.total.parts[0]
    result = covering.nodes.get(total)
    veto = covering.veto()
    pending = [node for node in (result, veto) if node is not None]
    seen, sorter = set(pending), TopologicalSorter[Node]()
    while pending:
        node = pending.pop()
        sorter.add(node, *(operands := node.operands))
        pending += [operand for operand in operands if operand not in seen]
        seen.update(operands)
    offset = offset if total.value is None else total.value
    return Graph(list(sorter.static_order()), len(trace.stages), result, offset, veto)


def _is_kernel(expr: Expr, shapes: Shapes) -> bool:
    return (
        expr.value is None and not isinstance(expr.operation, ops.Add) and shapes[expr].degree > 2
    )


class _Covering:
    """Makes the nodes, stage by stage. `nodes` has the one for each expression so far.

    Args:
        common: Functions that get one register, which all their readers add a multiple of.
    """

    def __init__(self, builder: Builder, shapes: Shapes, optimize: bool, common: Set[Expr]) -> None:
        self.builder, self.shapes, self.optimize, self._common = builder, shapes, optimize, common
        self.grouping = Grouping(self.builder, self.shapes, optimize)
        self.nodes: dict[Expr, Node] = {}
        self._gridded: dict[Expr, Node] = {}
        self._violations: Node | None = None
        self._numbers = itertools.count()
        self.begin(0)

    def begin(self, stage: int) -> None:
        self._stage = stage
        self._made: list[Node] = []

    def finish(self, checks: Iterable[Expr], forbidden: Iterable[Expr]) -> None:
        for guard in checks:
            self.node(guard)
        flags = [
            (self.node(base), scale, shift)
            for base, scale, shift in map(self.builder.operand, forbidden)
        ]
        products.gather(self._made, self.optimize)
        if self.optimize:
            products.share(self._made, self.builder, self._new)
            products.rescale(self._made, self._new)
        self._count_violations(flags)

    def _new(self, expr: Expr, terms: Sequence[Term], constant: fmpq = ZERO) -> Node:
        exact = expr.lattice is not None and (
            all(operand.exact for term in terms for operand in term.operands)
            or not all(isinstance(term, Summand | ClipTerm | GuardTerm) for term in terms)
        )
        if not exact and expr.value is None and ZERO < expr.range.length < _NARROWEST:
            expr.range, expr.lattice = expr.range.widened(_NARROWEST), None
        self._made.append(
            Node(next(self._numbers), expr, list(terms), constant, self._stage, exact)
        )
        return self._made[-1]

    def store(self, value: Stored) -> None:
        definition = value.variable.definition
        assert definition is not None
        if value.accumulator or not definition.operands or not self.optimize:
            node = self._new(value.variable, *self._terms(definition))
        else:
            node = self.node(definition)
        self.nodes[value.variable] = node
        node.holds, node.accumulator = value, value.accumulator
        while isinstance(node.sole_term, View | FloorTerm):
            node = node.operands[0]
        node.stored = not isinstance(node.sole_term, Given)

    def node(self, expr: Expr) -> Node:
        if expr not in self.nodes:
            if isinstance(expr.operation, ops.Shared):
                self.nodes[expr] = self._new(expr, *self._terms(expr.operands[0].base))
            elif term := self._sole_term(expr):
                self.nodes[expr] = self._new(expr, [term])
            else:
                self.nodes[expr] = self._new(expr, *self._terms(expr))
        return self.nodes[expr]

    def _stands_alone(self, expr: Expr) -> bool:
        """Whether the expression has a register of its own, and is not a term of a sum."""
        shape, operation = self.shapes[expr], expr.operation
        summand = isinstance(operation, ops.Multiply | ops.Grid) or shape.tabulated
        return shape.variables == {expr} and not summand

    def _sole_term(self, expr: Expr) -> Term | None:
        operation, label = expr.operation, expr.label
        if isinstance(operation, ops.Variable):
            return Given((), label, operation)
        if expr.value is not None or not self._stands_alone(expr):
            return None
        base, scale, shift = expr.operands[0]
        if isinstance(operation, ops.Floor):
            operands = (self._on_grid(self.builder.whole(expr.operands[0]), label),)
            if isinstance(operation, ops.Fraction):
                return FractionTerm(operands, label, operation.continuous, operation.periodic)
            return FloorTerm(operands, label, operation.continuous)
        operands = (self.node(base),)
        if isinstance(operation, ops.Heaviside):
            return ComparisonTerm(operands, label, -shift / scale, operation.strict)
        if isinstance(operation, ops.Guard):
            return GuardTerm(operands, label, operation.limits, operation.tight)
        assert isinstance(operation, ops.Clip)
        return ClipTerm(operands, label, operation.limits)

    def _on_grid(self, expr: Expr, label: str) -> Node:
        if expr not in self._gridded:
            node = self._gridded[expr] = self._new(expr, *self._terms(expr, label))
            node.on_grid, node.exact = True, False
        return self._gridded[expr]

    def _terms(self, expr: Expr, label: str | None = None) -> tuple[list[Term], fmpq]:
        """An expression as the terms of one register, and a constant.

        Its parts are claimed in turn: by functions of one variable, then by tables on exact
        values. Each part that is left is a register of its own, a user's table, or a product.

        Args:
            label: Given for a value on the grid, which is never held exactly.
        """
        if expr.value is not None:
            return [], expr.value
        if self.optimize:
            expr = self.grouping.distributed(expr)
        parts = [part._replace(shift=ZERO) for part in expr.parts]
        kept = [x for x in parts if x.base in self._common and x.base is not expr]
        functions, parts = self.grouping.functions([x for x in parts if x not in kept])
        is_exact = expr.lattice is not None and label is None
        tables, parts = self.grouping.tables(parts, is_exact)
        terms: list[Term] = [*map(self._function, functions), *map(self._table, tables)]
        multiples: dict[Node, fmpq] = defaultdict(fmpq)
        constant = expr.parts[0].shift
        for atom, scale, _ in kept:
            multiples[self.node(atom)] += scale
        for atom, scale, _ in parts:
            if self._stands_alone(atom):
                multiples[self.node(atom)] += scale
            elif isinstance(atom.operation, ops.Grid):
                cells = frozenset(x.base for x in atom.operands if x.base.value is None)
                terms.append(self._table(PartGroup(cells, [Operand(atom, scale, ZERO)])))
            else:
                x, y = self.grouping.factors(atom)
                if x.base.value is None and y.base.value is None:
                    nodes = self.node(x.base), self.node(y.base)
                    terms.append(products.product_of(nodes, x, y, scale, atom.label))
                    continue
                # Some factors came to a constant together, as sign(x) and 1 / sign(x) do.
                fixed, other = (x, y) if x.base.value is not None else (y, x)
                scale *= fixed.value_at(fixed.base.range.low)
                constant += scale * other.value_at(other.base.value or ZERO)
                if other.base.value is None:
                    multiples[self.node(other.base)] += scale * other.scale
        label = label or (None if expr.origin.expression is None else expr.label)
        labels = dict.fromkeys(multiples, label) if label else self._sources(multiples)
        terms += [Linear((x,), labels[x], size) for x, size in multiples.items() if size]
        return terms, constant

    def _sources(self, addends: Collection[Node]) -> dict[Node, str]:
        """The label of each term in a sum that the model makes, of slopes or of costs.

        abs, min and max are a clip and a multiple of its argument, which is named for the clip.
        """
        labels = {}
        for node in addends:
            held = storage_of(node).holds
            name = held.name.replace("the state", "update of") if held else node.expr.label
            labels[node] = name
        for node in addends:
            if isinstance(node.sole_term, ClipTerm) and not node.holds:
                arguments = (self.nodes.get(x.base) for x in node.expr.operands[0].base.parts)
                labels |= {x: node.expr.label for x in arguments if x in labels}
        return labels

    def _formula(
        self, group: PartGroup, variables: Sequence[Expr]
    ) -> tuple[tuple[Node, ...], str, Formula]:
        chief = max(
            (part.base for part in group.parts), key=lambda atom: self.shapes[atom].toffolis
        )
        expr = self.builder.make(ops.Add(), group.parts, fold=False)
        # Other terms ride along in the same lookup, and the label says so.
        label = f"{chief.label} and more" if len(group.parts) > 1 else chief.label
        return tuple(map(self.node, variables)), label, Formula(expr, variables)

    def _function(self, group: PartGroup) -> Term:
        return FunctionTerm(*self._formula(group, main_first(group.variables) or ()))

    def _table(self, group: PartGroup) -> Term:
        return TableTerm(*self._formula(group, ordered(group.variables)))

    def _integer(self, most: int, terms: Sequence[Term], constant: fmpq = ZERO) -> Node:
        self.builder.origin = Origin("guards", None, self._stage)
        bounds = Interval(ZERO, fmpq(most))
        expr = self.builder.variable(ops.Variable("state"), bounds, ops.INTEGERS, 0.0)
        return self._new(expr, terms, constant)

    def _count_violations(self, flags: Sequence[tuple[Node, fmpq, fmpq]]) -> None:
        """Count the guards that are left, and the flags of an infinite cost that are set."""
        guards = [node for node in self._made if isinstance(node.sole_term, GuardTerm)]
        if not guards and not flags:
            return
        # Each guard adds 1 + too high − high enough, which is 1 if it is left and otherwise 0.
        terms: list[Term] = []
        for guard, (upper, sign) in itertools.product(guards, ((True, ONE), (False, -ONE))):
            test = self._integer(1, [Beyond((guard,), "guards", upper)])
            terms.append(Linear((test,), "guards", sign))
        terms += [Linear((node,), "infinite cost", scale) for node, scale, _ in flags]
        most, constant = (
            len(guards) + len(flags),
            sum((shift for *_, shift in flags), fmpq(len(guards))),
        )
        if self._violations:
            terms.append(Linear((self._violations,), "guards", ONE))
            most += int(self._violations.expr.count) - 1
        self._violations = self._integer(most, terms, constant)
        self._violations.stored = self._violations.accumulator = True

    def veto(self) -> Node | None:
        if self._violations is None:
            return None
        node = self._integer(1, [ComparisonTerm((self._violations,), "guards", ONE, False)])
        node.stored = node.accumulator = True
        return node


def check_sizes(graph: Graph, final: bool = True) -> None:
    """Refuse a register, or a factor on one, that is past `LARGEST`.

    Raises:
        CompileError: If `final`; else LooseBoundsError, as sampled ranges may be smaller.
    """
    for node in graph.nodes:
        factors = [abs(t.coefficient) for t in node.terms if isinstance(t, Monomial)]
        size = max([node.expr.range.magnitude, *factors])
        if size > LARGEST:
            if not final:
                raise LooseBoundsError(f"the proved range of {node.name} is past any register")
            raise CompileError(
                f"{node.name} at step {node.stage} needs a number as large as "
                f"{shown(size)}, and a register holds at most {shown(LARGEST)}. Clip what grows, "
                "set [bounds] on the states, or work in larger units."
            )
