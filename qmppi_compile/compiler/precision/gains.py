"""How far an error in each register can move the result, or take a rollout across a jump.

By the mean value theorem, the error of the result is at most Σ gain · local error, where a node's
gain encloses the derivative of the result by that node over all values that rounding can reach.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from flint import fmpq

from qmppi_compile.compiler.ir import enclosures
from qmppi_compile.compiler.ir.enclosures import Enclosure
from qmppi_compile.compiler.ir.graph import Beyond, Graph, Jump, Linear, Node
from qmppi_compile.compiler.numbers.rationals import ZERO, as_float
from qmppi_compile.compiler.precision.slopes import Curves, sampled_slopes

# Any error at all, times this gain, is past every budget.
_MOST_GAIN = 1e300
# A smaller gain is rounded up to this, so that it can be divided by.
_LEAST_GAIN = 1e-290
# The slopes of several jumps may cancel down to this share of what random signs give.
_MOST_CANCELLED = 1 / 4
# A sample may pass a limit that it only touches by this share of its size.
_FLOAT_NOISE = fmpq(1, 10**12)


def proved_gains(
    graph: Graph, slopes: Callable[[Node, float], Mapping[Node, Enclosure]]
) -> dict[Node, float]:
    """Gains from interval derivatives, in one backward pass. `slopes` gets a node and its gain."""
    adjoints = {graph.result: (1.0, 1.0)}
    gains = {}
    for node in reversed(graph.nodes):
        adjoint = adjoints.pop(node, None)
        gain = min(max(enclosures.magnitude(adjoint), _LEAST_GAIN), _MOST_GAIN) if adjoint else 0.0
        gains[node], by_operand = gain, slopes(node, gain)
        if adjoint is None:
            continue
        for x, slope in by_operand.items():
            share = enclosures.times(adjoint, slope)
            adjoints[x] = enclosures.plus(adjoints[x], share) if x in adjoints else share
    return gains


def sampled_gains(
    graph: Graph,
    curves: Curves,
    summary: Callable[[Node, np.ndarray], Any] = lambda node, sizes: sizes.max(),
    seeds: Mapping[Node, Any] | None = None,
    width: int | None = None,
) -> dict[Node, float]:
    """The size of the derivative of the result, or of Σ seed · node, as a summary of the samples.

    A node's curves are read after its `summary`, which may still trim them.
    """
    adjoints: dict[Node | None, Any] = dict(seeds.items()) if seeds else {graph.result: 1.0}
    gains = {}
    for node in reversed(graph.nodes):
        adjoint = adjoints.pop(node, 0.0)
        sizes = np.abs(adjoint)
        sizes = sizes if math.isfinite(sizes.max()) else np.nan_to_num(sizes)
        gains[node] = float(summary(node, sizes))
        for term in node.terms if gains[node] else ():
            for operand, slope in zip(term.operands, sampled_slopes(term, curves, width)):
                if not operand.exact:
                    share = adjoint * slope
                    adjoints[operand] = adjoints[operand] + share if operand in adjoints else share
    return gains


def unvetoed_samples(graph: Graph) -> np.ndarray:
    """A mask of the samples that pass every guard, and set no flag of an infinite cost."""
    kept = np.array(True)
    for guard in graph.guards:
        x = guard.operands[0].expr
        low, high = map(as_float, guard.limits.widened(x.range.magnitude * _FLOAT_NOISE))
        kept = kept & (x.samples >= low) & (x.samples <= high)
    counters = graph.veto.operands if graph.veto else []
    while counters:
        for term in counters.pop().terms:
            assert isinstance(term, Linear)
            (flag,) = term.operands
            if flag.accumulator:
                counters.append(flag)
            elif not isinstance(flag.sole_term, Beyond):
                is_high = flag.expr.samples > as_float(sum(flag.expr.range, ZERO) / 2)
                kept = kept & (is_high != (term.coefficient > 0))
    return kept


def flip_gains(graph: Graph, densities: Mapping[Node, float], curves: Curves) -> dict[Node, float]:
    """The share of rollouts that a unit of error in each register takes across a jump.

    One backward pass adds up the slopes of all the jumps' arguments. Opposite slopes cancel there,
    as those of x + y and x − y do, though their flips do not. So each seed has a second row, with
    a random sign on each sample, and the larger row counts.
    """
    if not densities:
        return {}
    rng, seeds = np.random.default_rng(0), defaultdict[Node, Any](float)
    for node, density in densities.items():
        signs = rng.choice((-1, 1), np.size(node.operands[0].expr.samples))
        seeds[node.operands[0]] += density * np.array([abs(signs), _MOST_CANCELLED * signs])
    return sampled_gains(graph, curves, lambda node, rows: np.atleast_2d(rows).mean(1).max(), seeds)


def jump_density(term: Jump) -> float:
    """The share of rollouts within a distance d of the jump, over d, for small d."""
    operand = term.operands[0].expr
    distances = np.sort(np.atleast_1d(term.distances(operand.samples)))
    # Exact ties are no evidence of a density, and no precision would settle them.
    apart = distances[distances > 1e-11 * float(operand.range.magnitude)]
    least = 0.25 / float(operand.range.length or 1)
    if not len(apart):
        return 2**16 * least
    rank = min(len(apart) - 1, len(distances) // 64)
    return max((rank + 1) / len(distances) / apart[rank], least)


def is_tied(term: Jump) -> bool:
    """Whether some sample lands exactly on the jump, as far as float64 can tell."""
    operand = term.operands[0].expr
    return bool(np.any(term.distances(operand.samples) <= 1e-13 * float(operand.range.magnitude)))
