"""Runs of steps that share their formats, tolerances and fits, so that they are lowered just once.

Sharing costs each register some of a bit, so runs are only as long as the budget of work demands.
They are shortest at the start, where ranges grow fastest, and at the end, where gains fall fastest.
"""

import bisect
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import TypeAlias

from qmppi_compile.compiler.ir.graph import (
    FunctionTerm,
    Graph,
    Monomial,
    Node,
    Ordering,
    Product,
    TableTerm,
    Term,
)
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import as_float, key_of
from qmppi_compile.compiler.tuning import Tuning

#: A sum of this many terms, or a value with so many readers, is part of a dense matrix product.
DENSE = 24
# Fitting a function takes about as long as lowering this many other terms.
_TERMS_IN_A_FUNCTION = 20
# A run may be this share of the steps after it, however short it is beside those before it:
# gains that differ within a run cost less than ranges that do.
_LEAST_SHARE_OF_FUTURE = 1 / 3
# The lengths of runs that are tried, as shares of the steps before them.
_SHARES_OF_PAST = [2 ** (eighths / 8) for eighths in range(-96, 97)]
# A group's range allows for rounding by at least this share of its length, times a power of four.
_LEAST_MARGIN = 2.0**-13


@dataclass(eq=False)
class Group:
    """The inexact nodes that play one role in the steps of a run. They have like terms.

    Attributes:
        variants: A number for each node. Nodes with one number are the same function of their
            operands. Others differ in a constant, as they do if the model depends on the step.
    """

    variants: dict[Node, int] = field(default_factory=dict)

    @cached_property
    def range(self) -> Interval:
        return reduce(Interval.hull, (node.expr.range for node in self.variants)).coarse()

    @cached_property
    def _least_margin(self) -> float:
        return _LEAST_MARGIN * as_float(self.range.length) or math.ulp(0)

    def margin(self, deviation: float) -> float:
        """At least the deviation. Like deviations give the very same margin."""
        level = 0
        if deviation > self._least_margin:
            level = (math.frexp(deviation)[1] - math.frexp(self._least_margin)[1]) // 2 + 1
        return math.ldexp(self._least_margin, 2 * level)


Groups: TypeAlias = Mapping[Node, Group]


def roles(nodes: Iterable[Node]) -> dict[Hashable, Hashable]:
    """A name for each node that it shares with its like in other steps."""
    seen: Counter[tuple[int, str]] = Counter()
    found: dict[Hashable, Hashable] = {}
    for node in sorted(nodes, key=lambda node: node.number):
        name = node.name
        seen[node.stage, name] += 1
        found[node] = name, seen[node.stage, name]
    return found


def group_nodes(ordering: Ordering, tuning: Tuning) -> Groups:
    """The group of each node that has a like in its run. Empty if every step can be afforded."""
    graph = ordering.graph
    most_runs = tuning.lowered_terms * graph.stages // max(lowering_work(graph), 1)
    if most_runs >= graph.stages:
        return {}
    runs = first_stages(graph.stages, most_runs)
    nodes = [node for node in graph.nodes if not node.exact]
    names, groups, variants = roles(nodes), dict[Hashable, Group](), dict[Hashable, int]()
    for node in nodes:
        # A state belongs with the step that reads it.
        run = runs[min(node.stage + (node.holds is not None or node.stored), graph.stages - 1)]
        updated = ordering.in_place.get(node)
        kinds = [(type(term), term.label, term is updated) for term in node.terms]
        key = run, names[node], node.stored, node.accumulator, node.on_grid, *kinds
        constants = key_of(node.constant), *map(_constants, node.terms)
        group = groups.get(key) or groups.setdefault(key, Group())
        group.variants[node] = variants.setdefault(constants, len(variants))
    shared = (group for group in groups.values() if len(group.variants) > 1)
    return {node: group for group in shared for node in group.variants}


def lowering_work(graph: Graph) -> int:
    """The work of lowering every step by itself, in terms."""
    terms = (term for node in graph.nodes for term in node.terms)
    return sum(_TERMS_IN_A_FUNCTION if isinstance(term, FunctionTerm) else 1 for term in terms)


def first_stages(stages: int, most_runs: int) -> list[int]:
    """For each stage the first of its run, with runs as short as their number allows."""

    def firsts(of_past: float) -> list[int]:
        found: list[int] = []
        of_future = max(of_past, _LEAST_SHARE_OF_FUTURE)
        while (first := len(found)) < stages:
            found += [first] * max(int(min(first * of_past, (stages - first) * of_future)), 1)
        return found[:stages]

    place = bisect.bisect(_SHARES_OF_PAST, False, key=lambda x: len(set(firsts(x))) <= most_runs)
    return firsts(_SHARES_OF_PAST[place]) if place < len(_SHARES_OF_PAST) else [0] * stages


def _constants(term: Term) -> Hashable:
    """Equal for summands of one kind that are the same function of their operands."""
    if isinstance(term, Product):
        return key_of(term.coefficient), key_of(term.origins[0]), key_of(term.origins[1])
    if isinstance(term, Monomial):
        return key_of(term.coefficient)
    if isinstance(term, TableTerm) and term.formula.is_partial:
        # Its entries for combinations that cannot occur depend on the step.
        return term
    return term.formula.key if isinstance(term, TableTerm | FunctionTerm) else None
