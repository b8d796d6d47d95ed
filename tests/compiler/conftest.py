from functools import cached_property

import numpy as np
import pytest

from qmppi_compile import Problem
from qmppi_compile.classical.search import LowCost
from qmppi_compile.compiler.inspection.validity import faults_of
from qmppi_compile.compiler.lowering.sharing import SharingLowering
from qmppi_compile.compiler.precision.allocation import Allocator, whole_curves
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.precision.runs import group_nodes
from qmppi_compile.compiler.selection.cover import cover
from qmppi_compile.compiler.selection.ordering import order
from qmppi_compile.compiler.tracing.samples import Box, Samples
from qmppi_compile.compiler.tracing.tracer import trace
from qmppi_compile.problem.precision import precise

WALK = {
    "state": ["x"],
    "inputs": ["u"],
    "x0": [0],
    "steps": 2,
    "temperature": 1,
    "input_std": 1,
    "next": ["x + u"],
    "q": "0",
}


class Forms:
    """The result of each pass on a small problem, made when it is asked for and checked."""

    def __init__(self, budget=None, **changes):
        self.problem, self.budget = Problem(**WALK | changes), budget or Budget(1e-3, flips=1e-3)
        self.box = Box.of(self.problem, None)

    def _made(self, function, *args, **keywords):
        with precise(), np.errstate(all="ignore"):
            form = function(*args, **keywords)
            assert list(faults_of(form)) == []
        return form

    @cached_property
    def samples(self):
        return Samples.of(self.problem, self.box, LowCost.of(self.problem).bits, 0)

    @cached_property
    def trace(self):
        options = {"guarded": self.budget.sampled, "width": self.budget.width}
        return self._made(trace, self.problem, self.box, self.samples, **options)

    @cached_property
    def graph(self):
        return self._made(cover, self.trace, True)

    @cached_property
    def ordering(self):
        return self._made(order, self.graph)

    @cached_property
    def allocation(self):
        groups = group_nodes(self.ordering, self.budget.tuning)

        def allocate():
            curves = whole_curves(self.graph, groups)
            return Allocator(self.ordering, self.budget, curves, groups).allocate(self.budget.error)

        return self._made(allocate)

    @cached_property
    def lowered(self):
        return self._made(SharingLowering(self.allocation, self.problem.noise_bits).run)

    def terms(self, kind):
        return [term for node in self.graph.nodes for term in node.terms if isinstance(term, kind)]


@pytest.fixture
def forms():
    """Makes the `Forms` of a walk on a line, with any keywords of the problem replaced."""
    return Forms
