"""What must hold of each form. The checks share no code with the passes that make the forms."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import singledispatch

import numpy as np

from qmppi_compile.classical.search import LowCost
from qmppi_compile.compiler.building.fitting import Fitted
from qmppi_compile.compiler.instance import Instance
from qmppi_compile.compiler.ir.graph import Graph, Node, Ordering, TableTerm, View
from qmppi_compile.compiler.ir.lowered import Lowered
from qmppi_compile.compiler.ir.trace import Trace, needed_by
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import ONE, ZERO, as_float, nearest, rational
from qmppi_compile.compiler.precision.allocation import Allocation
from qmppi_compile.compiler.weights.weighing import Weighing

# What adding up in floats, in another order, may change.
_SLACK = 1 + 1e-6


@singledispatch
def faults_of(form: object) -> Iterator[str]:
    """Each way in which the result of a pass is invalid, in words. There should be none."""
    raise TypeError(f"no pass makes a {type(form).__name__}")


@faults_of.register
def _low_cost(form: LowCost) -> Iterator[str]:
    if (form.costs[1:] < form.costs[:-1]).any():
        yield "the costs are not in rising order"
    if len(np.unique(form.bits, axis=0)) < len(form.bits):
        yield "a codeword is listed twice"


@faults_of.register
def _trace(form: Trace) -> Iterator[str]:
    for expr in needed_by(form):
        if any(each.number >= expr.number for each in expr.sources):
            yield f"{expr} reads a later value"
        if expr.range.low > expr.range.high:
            yield f"{expr} has the empty range {expr.range}"
        if expr.fault:
            yield f"{expr} is needed, but {expr.fault}"
        if expr.lattice:
            places = ((end - expr.lattice.start) / expr.lattice.step for end in expr.range)
            if any(abs(as_float(place - nearest(place))) > 1e-12 for place in places):
                yield f"the range of {expr} does not end on its lattice"


@faults_of.register
def _graph(form: Graph) -> Iterator[str]:
    done: set[Node] = set()
    for node in form.nodes:
        if not done.issuperset(node.operands):
            yield f"{node} comes before an operand"
        if node.sole_term and len(node.terms) > 1:
            yield f"{node} sums a term that cannot be summed"
        if node.exact and not node.expr.lattice:
            yield f"{node} is exact, but on no lattice"
        for term in node.terms:
            if isinstance(term, TableTerm) and not all(each.exact for each in term.operands):
                yield f"{node} looks a table up at an inexact address"
        done.add(node)
    if not done.issuperset(end for end in (form.result, form.veto) if end):
        yield "the result or the veto is not among the nodes"


@faults_of.register
def _ordering(form: Ordering) -> Iterator[str]:
    listed = [node for stage in form.stages for node in stage]
    if sorted(map(str, listed)) != sorted(str(node) for node in form.graph.nodes if node.stored):
        yield "the stored nodes are not each listed once"
    held: set[Node] = set()
    for node in listed:
        pending, visited = list(node.operands), set()
        while pending:
            if (operand := pending.pop()) not in visited:
                visited.add(operand)
                if not operand.stored:
                    pending += operand.operands
                elif operand not in held:
                    yield f"{node} reads {operand}, which is not yet made or is overwritten"
        if node in form.in_place:
            (old,) = form.in_place[node].operands
            while isinstance(old.sole_term, View):
                (old,) = old.operands
            held.discard(old)
        held.add(node)


@faults_of.register
def _allocation(form: Allocation) -> Iterator[str]:
    spent = variance = 0.0
    for node in form.ordering.graph.nodes:
        for term in node.terms:
            tolerance = form.tolerances.get(term, math.nan)
            if not 0 <= tolerance < math.inf or (not tolerance and not node.exact):
                yield f"{term!r} of {node} has the tolerance {tolerance}"
            elif term.bit_price and not node.exact and term is not form.ordering.in_place.get(node):
                spent += form.gains[node] * tolerance
                variance += min(form.gains[node] * tolerance * term.scatter, 1e100) ** 2
    if form.budget.scatter:
        spent = math.sqrt(variance) / form.budget.scatter
    if form.budget.error is not None and spent > _SLACK * form.budget.error:
        yield f"the tolerances add up to {spent:.3g}, past the budget {form.budget.error:.3g}"


@faults_of.register
def _lowered(form: Lowered) -> Iterator[str]:
    made = {bit for line in form.ledger for each in line.instructions for bit in each.made_bits}
    made.update(form.program.inputs)
    for line in form.ledger:
        node, word = line.node, line.word
        if not 0 <= word.low <= word.high < 1 << len(word.bits):
            yield f"{node} takes values that its {len(word.bits)} bits do not hold"
        if not made.issuperset(word.bits):
            yield f"no instruction makes the bits of {node}"
        if node.exact and line.error > 1e-30 * as_float(word.unit):
            yield f"{node} is taken to be exact, but has an error of {line.error:.3g}"
        if not 0 <= line.approximation <= _SLACK * line.error:
            yield f"the error of {node} is less than its part from approximation"
        for instruction in line.instructions:
            read = [bit for bits in instruction.reads.values() for bit in bits]
            if len(set(read)) < len(read) or not made.issuperset(read):
                yield f"{instruction!r} reads a bit twice, or one that is never made"
    if form.proved_for and (total := _added_up(form)) > _SLACK * form.error:
        yield f"the ledger adds up to {total:.3g}, but the error is given as {form.error:.3g}"


def _added_up(form: Lowered) -> float:
    """Σ gain · error, with the gains worked out again from the slopes in the ledger."""
    nothing = Interval(ZERO, ZERO)
    derivatives = defaultdict(lambda: nothing, {form.proved_for: Interval(ONE, ONE)})
    total = ZERO
    for line in reversed(form.ledger):
        derivative = derivatives[line.node].tidy()
        total += derivative.magnitude * rational(line.error)
        for operand, slope in line.slopes.items():
            exact = Interval(*(rational(min(max(end, -1e308), 1e308)) for end in slope))
            derivatives[operand] = derivatives[operand].plus(derivative.times(exact))
    return as_float(total)


@faults_of.register
def _weighing(form: Weighing) -> Iterator[str]:
    encoding = form.encoding
    if (encoding.accept is None) == (encoding.rotation is None):
        yield "an encoding must either accept or rotate"
    if not (encoding.exponent_error >= 0 and 0 <= encoding.relative_error < math.inf):
        yield "the encoding's errors are no bounds"
    if not form.shift.log_known <= form.log_resolved <= 0:
        yield "the bounds on the desirability are out of order"


@faults_of.register
def _schedule(form: Fitted) -> Iterator[str]:
    program = form.forward.program
    live = set(program.inputs)
    for stage in form.forward.stages:
        # A temporary that its stage keeps is garbage after it. A later stage makes its own.
        temporaries = (use.instruction for use, _ in stage.block.events)
        left_over = {bit for each in temporaries if each.register is None for bit in each.made_bits}
        for use, undo in stage.block.events:
            instruction = use.instruction
            own = set(instruction.made_bits)
            if not live.issuperset(bit for bits in instruction.reads.values() for bit in bits):
                yield f"{instruction!r} in {stage.block.label} reads bits that are not there"
            if not (own <= live if undo else own.isdisjoint(live)):
                yield f"{instruction!r} in {stage.block.label} is done or undone twice"
            live ^= own
        live -= left_over
        live.update(original for original, _ in stage.block.swaps)
    if not live.issuperset((*program.result.bits, *program.veto)):
        yield "the result is gone at the end"


@faults_of.register
def _instance(form: Instance) -> Iterator[str]:
    certificate = form.certificate
    if not math.isclose(sum(certificate.breakdown.values()), certificate.eta):
        yield "the parts of eta do not add up to it"
    if (form.evidence.errors > certificate.cost_error).any():
        yield "a cost that was run is off by more than the certificate allows"
