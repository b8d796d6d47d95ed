"""The readable text of each form."""

import math
from collections.abc import Iterable, Sequence
from functools import singledispatch

from qmppi_compile.classical.search import LowCost
from qmppi_compile.compiler.building.fitting import Fitted
from qmppi_compile.compiler.instance import Instance
from qmppi_compile.compiler.ir.expressions import Expr, history
from qmppi_compile.compiler.ir.graph import Graph, Node, Ordering
from qmppi_compile.compiler.ir.lowered import Lowered
from qmppi_compile.compiler.ir.program import bits_text
from qmppi_compile.compiler.ir.trace import Trace
from qmppi_compile.compiler.numbers.rationals import shown
from qmppi_compile.compiler.precision.allocation import Allocation
from qmppi_compile.compiler.weights.weighing import Weighing

_LISTED_CODEWORDS = 8


def aligned(rows: Iterable[Sequence[str] | str], right: Sequence[int] = ()) -> str:
    """Rows of cells in indented columns. A row that is one string is a heading.

    Args:
        right: The columns to align on the right.
    """
    listed = list(rows)
    cells = [row for row in listed if not isinstance(row, str)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    lines = []
    for row in listed:
        if not isinstance(row, str):
            padded = (
                cell.rjust(width) if column in right else cell.ljust(width)
                for column, (cell, width) in enumerate(zip(row, widths))
            )
            row = "  " + "  ".join(padded)
        lines.append(row.rstrip())
    return "\n".join(lines)


@singledispatch
def text_of(form: object) -> str:
    """The result of a pass, as `qmppi explain --after` prints it."""
    raise TypeError(f"no pass makes a {type(form).__name__}")


@text_of.register
def _low_cost(form: LowCost) -> str:
    heading = "the cheapest codewords" if form.exact else "the cheapest codewords found"
    pairs = list(zip(form.bits.astype(int), form.costs))[:_LISTED_CODEWORDS]
    return aligned([heading, *(["".join(map(str, bits)), f"{cost:.6g}"] for bits, cost in pairs)])


@text_of.register
def _trace(form: Trace) -> str:
    rows: list[Sequence[str] | str] = []
    seen: set[Expr] = set()
    for stage, stored in enumerate(form.stages):
        names = {value.variable: value.name for value in stored}
        new = history([*names, *form.checks.get(stage, ())], seen.__contains__)
        seen.update(new)
        rows.append(f"step {stage}")
        for expr in (each for each in new if each.value is None):
            values = f"{expr.count} values" if expr.lattice else ""
            rows.append([repr(expr), str(expr.range), values, names.get(expr, "")])
    return aligned([*rows, f"S = {form.total}"])


def _by_stage(nodes: Iterable[tuple[Node, Sequence[str]]]) -> list[Sequence[str] | str]:
    rows: list[Sequence[str] | str] = []
    stage = None
    for node, cells in sorted(nodes, key=lambda pair: (pair[0].stage, pair[0].number)):
        if node.stage != stage:
            rows.append(f"step {(stage := node.stage)}")
        rows.append(cells)
    return rows


@text_of.register
def _graph(form: Graph) -> str:
    def cells(node: Node) -> list[str]:
        traits = {"exact": node.exact, "stored": node.stored, "on grid": node.on_grid}
        listed = ", ".join(trait for trait, holds in traits.items() if holds)
        return [repr(node), str(node.expr.range), listed, node.name]

    total = [str(form.result)] if form.result else []
    total += [shown(form.offset)] if form.offset or not total else []
    ends = [f"S = {' + '.join(total)}", *([f"veto = {form.veto}"] if form.veto else [])]
    return aligned([*_by_stage((node, cells(node)) for node in form.nodes), *ends])


@text_of.register
def _ordering(form: Ordering) -> str:
    def described(node: Node) -> str:
        term = form.in_place.get(node)
        return f"{node} in place of {term.operands[0]}" if term else str(node)

    stages = (", ".join(map(described, nodes)) or "nothing" for nodes in form.stages)
    return "\n".join(f"step {stage}: {text}" for stage, text in enumerate(stages))


@text_of.register
def _allocation(form: Allocation) -> str:
    rows = [
        (node, [str(node), f"gain {form.gains[node]:.3g}", repr(term), f"± {tolerance:.2g}"])
        for node in form.ordering.graph.nodes
        for term in node.terms
        if (tolerance := form.tolerances[term])
    ]
    return aligned(_by_stage(rows)) or "every register is exact"


@text_of.register
def _lowered(form: Lowered) -> str:
    lines = []
    for node, word, error, *_, gain, _, instructions in form.ledger:
        value = f"{shown(word.offset)} + {shown(word.unit)} * {bits_text(word.bits)}"
        lines.append(
            f"{node} = {value}" + (f", error {error:.2g}, gain {gain:.3g}" if error else "")
        )
        lines += [f"  {instruction!r}" for instruction in instructions]
    return "\n".join([*lines, f"the error of S is at most {form.error:.3g}"])


@text_of.register
def _weighing(form: Weighing) -> str:
    encoding = form.encoding
    parts = (encoding.function, encoding.accept, encoding.rotation)
    return aligned(
        [
            f"the {encoding.name} encoding",
            ["shift", f"{form.shift.value:.6g} ({form.shift.source})"],
            ["a is at least", f"10^{form.shift.log_known / math.log(10):.2f}"],
            ["bloqs", ", ".join(type(part).__name__ for part in parts if part is not None)],
            ["coins", str(len(encoding.coins.rates))],
            ["error in S/λ", f"{encoding.exponent_error:.2g}"],
            ["other error, over a", f"{encoding.relative_error:.2g}"],
        ]
    )


@text_of.register
def _schedule(form: Fitted) -> str:
    rows: list[Sequence[str] | str] = [form.description]
    for stage in form.forward.stages:
        rows.append(stage.block.label)
        for use, undo in stage.block.events:
            choices = {
                f"keeps {use.keep}": use.keep,
                f"borrows {use.spare}": use.spare,
                "few qubits": use.few_qubits,
            }
            chosen = "" if undo else ", ".join(text for text, made in choices.items() if made)
            rows.append(["undo" if undo else "do", repr(use.instruction), chosen])
    return aligned(rows)


@text_of.register
def _instance(form: Instance) -> str:
    parts = ([source, f"{part:.2g}"] for source, part in form.certificate.breakdown.items())
    return aligned([str(form.certificate), "eta is made of", *parts])
