"""The paper's Table I for any model: the Toffolis of one query, billed to what the user wrote.

Each instruction has shares: the terms that it works for, in proportion to their bits. A register's
role is that of the states and costs which read it. Work that only one expression reads is billed to
that expression, and work that several read has a row of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from bloqs.arithmetic.comparison import AtLeast, Clamp
from bloqs.arithmetic.fixed_point import FixedAdd
from bloqs.arithmetic.products import FixedConstantMultiply
from estimates.counts import Breakdown
from qmppi_compile.compiler.ir.expressions import Formula, label_of
from qmppi_compile.compiler.ir.graph import (
    FunctionTerm,
    Graph,
    Linear,
    Node,
    Product,
    TableTerm,
    Term,
    View,
)
from qmppi_compile.compiler.scheduling.forward import Forward
from qmppi_compile.problem import Problem

_ROLES = ("dynamics", "running_cost", "terminal_cost", "shared", "weight")
_OPERATIONS = ("additions", "products", "functions", "tables", "comparisons")
# The operation of a term, the costliest first. Any other term compares.
_BY_TERM = {
    FunctionTerm: "functions",
    Product: "products",
    TableTerm: "tables",
    Linear: "additions",
}
# These bloqs are one operation, whatever term they serve.
_BY_BLOQ: dict[type, str] = {FixedAdd: "additions", FixedConstantMultiply: "products"}
_BY_BLOQ |= dict.fromkeys((AtLeast, Clamp), "comparisons")
_ROLE_OF_KEY = {"q": "running_cost", "phi": "terminal_cost", "control_cost": "control_cost"}
_ROLE_OF_KEY |= dict.fromkeys(("f", "G", "next"), "dynamics")
# How the keys of the compiler's own values start, before the name of a state.
_OF_STATE = ("update of ", "guard on ")


class _Row(NamedTuple):
    """`key` is that of a problem file, "shared" or "guards". `text` may be empty."""

    role: str
    key: str
    text: str = ""

    def __str__(self) -> str:
        return f"{self.key}: {self.text}" if self.text else self.key


def breakdown_of(problem: Problem, graph: Graph, forward: Forward, total: int) -> Breakdown:
    """`total` is the Toffolis of the query. What the rollout does not take is the weight's."""
    by_step: Counter[str] = Counter()
    by_share: dict[tuple[int, str, str | None], float] = defaultdict(float)
    for step, instruction, toffolis in forward.toffolis():
        by_step[step] += toffolis
        whole = sum(share.bits for share in instruction.shares)
        operation = _BY_BLOQ.get(type(instruction.bloq))
        for node, label, bits in instruction.shares if toffolis else ():
            by_share[node, label, operation] += toffolis * bits / whole

    billing, nodes = _Billing(problem, graph), {node.number: node for node in graph.nodes}
    cells: dict[tuple[_Row, str], float] = defaultdict(float)
    for (number, label, operation), amount in by_share.items():
        term = _term(nodes[number], label)
        operation = operation or _BY_TERM.get(type(term), "comparisons" if term else "additions")
        for row, share in billing.rows(nodes[number], term, label):
            cells[row, operation] += amount * share
    weight = total - by_step.total()
    # The weight is the function exp(−S/λ).
    counts = _rounded(cells, by_step.total()) | {(_Row("weight", "weight"), "functions"): weight}

    by_expression: Counter[str] = Counter()
    by_role, by_operation = (Counter(dict.fromkeys(keys, 0)) for keys in (_ROLES, _OPERATIONS))
    for (row, operation), count in counts.items():
        by_expression[str(row)] += count
        by_role[row.role] += count
        by_operation[operation] += count
    undone = forward.recording.backward.toffoli
    return Breakdown(
        {name: count for name, count in by_expression.most_common() if count or name == "weight"},
        dict(by_step) | {"weight": weight},
        dict(by_role),
        dict(by_operation),
        {"forward": total - undone, "uncompute": undone},
    )


def _term(node: Node, label: str) -> Term | None:
    """The node's costliest term of this label."""
    ranks = {kind: rank for rank, kind in enumerate(_BY_TERM)}
    own = [term for term in node.terms if term.label == label]
    return min(own, key=lambda term: ranks.get(type(term), -1), default=None)


def _rounded(cells: dict[tuple[_Row, str], float], total: int) -> dict[tuple[_Row, str], int]:
    """Whole numbers that add up to the total, by the largest remainders."""
    counts = {cell: int(amount) for cell, amount in cells.items()}
    missing = total - sum(counts.values())
    for cell in sorted(cells, key=lambda cell: counts[cell] - cells[cell])[:missing]:
        counts[cell] += 1
    return counts


class _Billing:
    """The row of every term, found from the stored registers back to their operands."""

    def __init__(self, problem: Problem, graph: Graph) -> None:
        self._problem, listings = problem, problem.listings
        parts = listings.dynamics, listings.running_cost, listings.terminal_cost
        # For each role, the key under which the user wrote each subexpression.
        self._written = {
            role: {
                label_of(line.key, line.expression).partition(": ")[2]: line.key
                for line in reversed(listing.lines)
                if line.expression is not None
            }
            for role, listing in zip(_ROLES, parts)
        }
        # The rows that read each register. A stored one has the row of its state or its cost.
        self._readers: dict[Node, dict[_Row, None]] = defaultdict(dict)
        for node in graph.nodes:
            if node.holds and not node.accumulator:
                self._readers[_storage(node)] = {self._state_row(node): None}
        for node in reversed(graph.nodes):
            for term in node.terms:
                if temporaries := [x for x in term.operands if not x.stored]:
                    rows = dict.fromkeys(row for row, _ in self.rows(node, term, term.label))
                    for operand in temporaries:
                        is_view = isinstance(term, View)
                        self._readers[operand] |= self._readers[node] if is_view else rows

    def _state_row(self, node: Node) -> _Row:
        assert node.holds is not None
        place = self._problem.state_names.index(node.holds.name.removeprefix("the state "))
        return _Row("dynamics", f"{'f' if self._problem.next is None else 'next'}[{place}]")

    def rows(self, node: Node, term: Term | None, label: str) -> Iterator[tuple[_Row, float]]:
        """A table or a function of several expressions is divided by their operations."""
        sizes = {label: 1}
        if isinstance(term, FunctionTerm | TableTerm):
            atoms, variables = [x.base for x in term.formula.expr.parts], term.formula.variables
            working = [atom for atom in atoms if atom not in variables] or atoms
            sizes = {atom.label: max(Formula(atom, variables).operations, 1) for atom in working}
        for each, size in sizes.items():
            yield self._row(node, each), size / sum(sizes.values())

    def _row(self, node: Node, label: str) -> _Row:
        key, _, text = label.partition(": ")
        if key in ("guards", "infinite cost"):
            return _Row("guards", key)
        if key.startswith(_OF_STATE) or key == "input":
            key, text = "", text or key.split(" ", 2)[-1]
        readers = [*self._readers[node]]
        if node.accumulator or not readers:
            readers = [self._cost_row(node, key, text)]
        # A guard reads what is worked out in any case.
        readers = [row for row in readers if row.role != "guards"] or [
            self._cost_row(node, key, text)
        ]
        first, is_let = readers[0], key.startswith("let.")
        if len({row.role for row in readers}) > 1 or first.role == "shared":
            is_inner = len(readers) == 1 and bool(first.text)
            return first if is_inner else _Row("shared", "shared", text or key)
        if is_let:
            is_inner = len(readers) == 1 and first.key == key
            return first if is_inner else _Row(first.role, key, text)
        if len(readers) == 1 and first.text:
            return first
        if not self._is_own(key, first):
            # An equal expression under another key was made first.
            key = self._written.get(first.role, {}).get(text, first.key)
            key = key if key.startswith("let.") or self._is_own(key, first) else first.key
        if first.role == "dynamics" and text in ("input", *self._problem.state_names):
            is_gain = text == "input" and self._problem.G is not None
            key, text = key.replace("f[", "G[") if is_gain else key, ""
        return _Row(first.role, key, text)

    def _is_own(self, key: str, reader: _Row) -> bool:
        """Whether the key is one of those from which the reader's row is made."""
        if _ROLE_OF_KEY.get(key.partition("[")[0]) != reader.role:
            return False
        state, other = (each.partition("[")[2].partition("]")[0] for each in (key, reader.key))
        return state == other or not state or self._problem.scheme != "euler"

    def _cost_row(self, node: Node, key: str, text: str) -> _Row:
        """The row of a term that goes straight into the cost."""
        if key == "control_cost":
            return _Row(key, key)
        if node.stage < self._problem.steps:
            return _Row("running_cost", "q")
        if self._problem.cost_at == "next" and key != "phi":
            # The last running cost is added with the terminal cost.
            is_running, is_terminal = (text in self._written[role] for role in _ROLES[1:3])
            if is_running and is_terminal:
                return _Row("shared", "shared")
            if not is_terminal:
                return _Row("running_cost", "q")
        return _Row("terminal_cost", "phi")


def _storage(node: Node) -> Node:
    """The stored register that a state is, or is some bits of."""
    while not node.stored and node.operands:
        node = node.operands[0]
    return node
