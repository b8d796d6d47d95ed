"""One function added into a running total, with every work qubit returned to zero."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import attrs
from flint import fmpq
from qualtran import QInt, Register

from bloqs import Circuit, CircuitBloq, Wires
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
from qmppi_compile.compiler.lowering.optimizing import OptimizingLowering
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

    The argument is all the bits of x, or if it is mirrored, all but the sign. `plans` is
    `Tuning.function_plans`.
    """

    argument: Word
    function: Callable[[Language, Expr], Expr]
    error: float
    x_bits: int
    total_bits: int
    plans: int


def designs(task: FunctionTask, limit: int | None) -> Iterator[tuple[Stage | AddQuadratic, float]]:
    """Stages for an `AddFunction`, each with its proved error. Call it under `precise`.

    They aim at `limit` qubits, and the smallest that were found are among them. With no limit,
    those of the general passes may take a third more than their smallest.
    """
    yield from _quadratic(task, limit)
    found = [(Scheduler(each.program, clean=True), each.error) for each in _lowerings(task)]
    least = min(scheduler.least_limit for scheduler, _ in found)
    for scheduler, error in found:
        for qubits in (limit, 1) if limit else (int(_DEFAULT_ROOM * least),):
            (block,) = scheduler.within(qubits).blocks
            yield Stage(block), error


def _quadratic(task: FunctionTask, limit: int | None) -> Iterator[tuple[AddQuadratic, float]]:
    """A piecewise quadratic, if the function is one formula that has one."""
    argument, bits, unit = task.argument, len(task.argument.bits), float(task.argument.unit)
    _, result = standalone(argument, task.function, "f")
    if curve := sole_curve(result):
        whole = Stretch(curve, argument, result.constant, 0, bits)
        held = task.x_bits + task.total_bits
        search = FormatSearch(whole, task.error / unit, task.total_bits, held, limit)
        # Improving a layout takes several times the work of lowering a plan.
        if design := search.best(task.plans // 3):
            form, (tree, entries, error), work, _ = design
            yield AddQuadratic(bits, task.total_bits, form, tree, entries, work), error * unit


def _lowerings(task: FunctionTask) -> Iterator[Lowered]:
    """Ways to add the function to a total that follows the bits of x."""
    argument, function, error, x_bits, total_bits, plans = task
    graph, result = standalone(argument, function, "f")
    if error < _COARSE * float(argument.unit):
        graph = _rounded_once(graph, result, argument.unit)
    total = Word(tuple(range(x_bits, x_bits + total_bits)), argument.unit, ZERO, 0, 0)

    ordering, terms = order(graph), (t for node in graph.nodes for t in node.terms)
    plans = max(plans, 1) if any(isinstance(term, FunctionTerm) for term in terms) else 1
    for choice, few_qubits in product(range(plans), (False, True)):
        lower = partial(_lowered, argument, total, Style(choice), few_qubits)
        yield lower_within(ordering, Budget(error, flips=error), lower, Journal())


def _lowered(x: Word, total: Word, style: Style, few_qubits: bool, shares: Allocation) -> Lowered:
    """The result is added onto `total`, whose bits follow those of x."""
    lowering = OptimizingLowering(shares, total.bits[-1] + 1, x)
    lowering.onto, lowering.style, lowering.emitter.few_qubits = total, style, few_qubits
    return lowering.run()


def _rounded_once(graph: Graph, fine: Node, unit: fmpq) -> Graph:
    """Compute the result, `fine`, in a register of its own, and round that to the nearest unit."""
    fine.stored, fine.on_grid, fine.constant = False, True, fine.constant + unit / 2
    exact, fine.expr = fine.expr, replace(fine.expr, range=fine.expr.range.mapped(ONE, unit / 2))
    terms: list[Term] = [Linear((fine,), "f", ONE)]
    result = Node(fine.number + 1, exact, terms, -unit / 2, 0, exact=False, stored=True)
    return replace(graph, nodes=[*graph.nodes, result], result=result)
