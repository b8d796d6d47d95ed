"""What is decided before a rollout is lowered to a given word width."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qmppi_compile.compiler.errors import LooseBoundsError, NarrowWidthError
from qmppi_compile.compiler.ir.graph import Graph, Node, Ordering
from qmppi_compile.compiler.precision.allocation import Allocation, Allocator
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.precision.slopes import Curves

# With costs in steps of more temperatures than this, the weights tell nothing.
_COARSEST_STEP = 8
# A proof is of use if at each of these widths its bound is under that many temperatures,
_USEFUL_BOUNDS = {24: 1.0, 48: 1 / 64}
# or else is no more than this many times the estimate from samples.
_LOOSE_BOUND = 64


def check_width(graph: Graph, budget: Budget) -> None:
    """Raises NarrowWidthError if the cost's register is too coarse to give weights."""
    assert budget.width is not None
    span = float(graph.result.expr.range.length) / budget.temperature if graph.result else 0.0
    if span > _COARSEST_STEP * 2**budget.width:
        needed = math.ceil(math.log2(span))
        raise NarrowWidthError(
            f"width {budget.width} is too small for the cost: its range is {span:.4g} times the "
            f"temperature, and steps of one temperature take {needed} bits. Use a width well above "
            "that, or give an accuracy instead."
        )


def check_proof(ordering: Ordering, budget: Budget, curves: Curves) -> None:
    """Raises LooseBoundsError if proved bounds would say next to nothing of the error.

    The answer is the same at every width. If a narrow word's error were estimated and a wider one's
    loosely proved, η would rise with the width.
    """
    for width, useful in _USEFUL_BOUNDS.items():
        proved = Allocator(ordering, replace(budget, width=width), curves, {}).allocate(None)
        trims = sum(
            proved.gains[node] * proved.curves[term].trim_error
            for node in ordering.graph.nodes
            for term in node.terms
            if term in proved.curves
        )
        bound = trims + sum(error for _, error in _rounding_errors(proved))
        if bound > useful * budget.temperature:
            sampled = replace(budget, width=width, sampled=True)
            seen = Allocator(ordering, sampled, curves, {}).allocate(None)
            # Under guards, each register would span about what its samples do.
            estimate = sum(
                error * float(np.fmin(np.ptp(node.expr.samples) / seen.spans[node], 1))
                for node, error in _rounding_errors(seen)
            )
            if bound > _LOOSE_BOUND * estimate:
                raise LooseBoundsError(
                    f"the proved error at {width} bits is {bound / budget.temperature:.2g} times "
                    "the temperature"
                )
        if not trims:
            # Only at a singular point does the bound fail to halve with each bit.
            return


def _rounding_errors(allocation: Allocation) -> Iterator[tuple[Node, float]]:
    """How far each register's tolerances can move the result."""
    for node in allocation.ordering.graph.nodes:
        if not node.exact:
            tolerance = sum(allocation.tolerances[term] for term in node.terms)
            yield node, allocation.gains[node] * tolerance
