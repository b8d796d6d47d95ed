"""One function added into a running total, with every work qubit returned to zero."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import attrs
from flint import fmpq
from qualtran import QInt, Register

from bloqs import Circuit, CircuitBloq, Wires, census
from bloqs.arithmetic.quadratic import AddQuadratic
from bloqs.core.recording import Ports
from qmppi_compile.compiler.functions.controlling import add_if
from qmppi_compile.compiler.functions.formats import FormatSearch
from qmppi_compile.compiler.functions.standalone import standalone
from qmppi_compile.compiler.functions.stretches import Stretch, sole_curve
from qmppi_compile.compiler.ir.expressions import Expr
from qmppi_compile.compiler.ir.graph import FunctionTerm, Graph, Linear, Node, Term
from qmppi_compile.compiler.ir.lowered import Lowered
from qmppi_compile.compiler.ir.program import Word
from qmppi_compile.compiler.journal import Journal
from qmppi_compile.compiler.lowering.layout import Alignment
from qmppi_compile.compiler.lowering.optimizing import OptimizingLowering
from qmppi_compile.compiler.lowering.sum_parts import Target
from qmppi_compile.compiler.lowering.tables import Style
from qmppi_compile.compiler.lowering.within_budget import lower_within
from qmppi_compile.compiler.numbers.rationals import ONE, ZERO
from qmppi_compile.compiler.precision.allocation import Allocation
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.scheduling.forward import Stage
from qmppi_compile.compiler.scheduling.scheduler import Scheduler
from qmppi_compile.compiler.selection.ordering import order
from qmppi_compile.compiler.tracing.rules import Language

# Rows cut at the total's last bit can be off by this many units together.
_COARSE = 128
# With no limit, a circuit may take this many times the qubits of the smallest.
_DEFAULT_ROOM = 4 / 3
# The six cheapest plans by estimate, each as usual and on few qubits.
_STYLES = list(product([Style(choice, 0.55) for choice in range(6)], (False, True)))


@attrs.frozen(eq=False)
class AddFunction(CircuitBloq):
    """Add f(`x`) to `total` modulo 2^total_bits. Both are two's complement.

    If `mirrored`, f is even, and the stage sees the size of x: its low bits, complemented if it is
    negative. Otherwise the stage sees x with its sign bit complemented.
    """

    x_bits: int
    total_bits: int
    mirrored: bool
    stage: Stage | AddQuadratic = attrs.field(repr=False)

    def registers(self) -> Sequence[Register]:
        return [Register("x", QInt(self.x_bits)), Register("total", QInt(self.total_bits))]

    def build(self, circuit: Circuit, x: Wires, total: Wires) -> None:
        with circuit.undoable() as unsigned:
            if self.mirrored:
                circuit.xor_constant(x[:-1], -1, x[-1])
            else:
                circuit.x(x[-1])
        if isinstance(self.stage, AddQuadratic):
            circuit.call(self.stage, x=x[: self.stage.x_bits], total=total)
        else:
            wires = x + total
            circuit.call(self.stage, held=[wires[bit] for bit in self.stage.bits["held"]])
        circuit.undo(unsigned)

    def build_controlled(self, circuit: Circuit, control: int, wires: Ports) -> None:
        add_if(circuit, control, self, wires["x"], wires["total"])


class FunctionTask(NamedTuple):
    """A function to add, within `error`, to a total that has its argument's unit.

    The argument is all the bits of x, or if it is mirrored, all but the sign.
    """

    argument: Word
    function: Callable[[Language, Expr], Expr]
    error: float
    x_bits: int
    total_bits: int

    def candidate(self, stage: Stage | AddQuadratic, error: float) -> "Candidate":
        mirrored = len(self.argument.bits) < self.x_bits
        bloq = AddFunction(self.x_bits, self.total_bits, mirrored, stage)
        counts = census(bloq)
        return Candidate(bloq, error, counts.toffoli, counts.qubits)


class Candidate(NamedTuple):
    """One circuit for a task, its proved error, and the counts of its gates."""

    bloq: AddFunction
    error: float
    toffoli: int
    qubits: int


def by_quadratic(task: FunctionTask, limit: int | None) -> tuple[Candidate, int] | None:
    """A piecewise quadratic and its number of pieces, if the function is one formula that has one.

    It is the smallest found if none fits in `limit`. Call it under `precise`.
    """
    argument, bits, unit = task.argument, len(task.argument.bits), float(task.argument.unit)
    _, result = standalone(argument, task.function, "f")
    if (curve := sole_curve(result)) is None:
        return None
    whole = Stretch(curve, argument, result.constant, 0, bits)
    held = task.x_bits + task.total_bits
    design = FormatSearch(whole, task.error / unit, task.total_bits, held, limit).best()
    if design is None:
        return None
    tree, entries, error = design.table
    bloq = AddQuadratic(bits, task.total_bits, design.form, tree, entries, design.work)
    return task.candidate(bloq, error * unit), len(entries)


def by_lowering(task: FunctionTask, limit: int | None) -> Candidate:
    """The cheapest circuit of the general passes in `limit` qubits, or else the smallest.

    With no limit, it may take a third more than the smallest. Call it under `precise`.
    """
    designs = [(each.error, Scheduler(each.program, clean=True)) for each in _lowerings(task)]

    def within(qubits: int) -> Iterator[Candidate]:
        for error, scheduler in designs:
            (block,) = scheduler.within(qubits).blocks
            yield task.candidate(Stage(block), error)

    limit = limit or int(_DEFAULT_ROOM * min(each.least_limit for _, each in designs))
    fitting = [each for each in within(limit) if each.qubits <= limit]
    if not fitting:
        return min(within(1), key=lambda each: each.qubits)
    return min(fitting, key=lambda each: (each.toffoli, each.qubits))


def _lowerings(task: FunctionTask) -> Iterator[Lowered]:
    """Ways to add the function to a total that follows the bits of x."""
    argument, function, error, x_bits, total_bits = task
    graph, result = standalone(argument, function, "f")
    if error < _COARSE * float(argument.unit):
        graph = _rounded_once(graph, result, argument.unit)
    total = Word(tuple(range(x_bits, x_bits + total_bits)), argument.unit, ZERO, 0, 0)

    ordering, terms = order(graph), (t for node in graph.nodes for t in node.terms)
    for style, few_qubits in (
        _STYLES if any(isinstance(t, FunctionTerm) for t in terms) else _STYLES[:1]
    ):

        def lower(allocation: Allocation, style: Style = style, few: bool = few_qubits) -> Lowered:
            lowering = _Accumulating(allocation, argument, total, style)
            lowering.emitter.few_qubits = few
            return lowering.run()

        yield lower_within(ordering, Budget(error, flips=error), lower, Journal())


class _Accumulating(OptimizingLowering):
    """Adds the result onto `total`, whose bits follow all other inputs."""

    def __init__(self, allocation: Allocation, argument: Word, total: Word, style: Style) -> None:
        super().__init__(allocation, total.bits[-1] + 1, argument)
        self._total, self.style = total, style

    def target(self, node: Node) -> Target:
        if node is not self.graph.result:
            return super().target(node)
        return Target(Alignment.MODULAR, (self._total, ONE), stored=True)


def _rounded_once(graph: Graph, fine: Node, unit: fmpq) -> Graph:
    """Compute the result, `fine`, in a register of its own, and round that to the nearest unit."""
    fine.stored, fine.on_grid, fine.constant = False, True, fine.constant + unit / 2
    exact, fine.expr = fine.expr, replace(fine.expr, range=fine.expr.range.mapped(ONE, unit / 2))
    terms: list[Term] = [Linear((fine,), "f", ONE)]
    result = Node(fine.number + 1, exact, terms, -unit / 2, 0, exact=False, stored=True)
    return replace(graph, nodes=[*graph.nodes, result], result=result)
