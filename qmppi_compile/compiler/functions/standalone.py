"""One expression of one register, lowered by the same passes as a rollout."""

from collections.abc import Callable

import numpy as np

from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.builder import Builder
from qmppi_compile.compiler.ir.expressions import Expr
from qmppi_compile.compiler.ir.graph import Graph, Node
from qmppi_compile.compiler.ir.lowered import Lowered
from qmppi_compile.compiler.ir.program import Word
from qmppi_compile.compiler.ir.trace import Stored, Trace
from qmppi_compile.compiler.journal import Journal
from qmppi_compile.compiler.lowering.optimizing import OptimizingLowering
from qmppi_compile.compiler.lowering.within_budget import lower_within
from qmppi_compile.compiler.numbers.rationals import ONE, ZERO
from qmppi_compile.compiler.precision.allocation import Allocation
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.scheduling.forward import Forward
from qmppi_compile.compiler.scheduling.scheduler import Scheduler
from qmppi_compile.compiler.selection.cover import check_sizes, cover
from qmppi_compile.compiler.selection.ordering import order
from qmppi_compile.compiler.tracing.rules import Language
from qmppi_compile.errors import CompileError
from qmppi_compile.problem.model import Origin
from qmppi_compile.problem.precision import PRECISION, precise

# The function is traced with this many evenly spaced arguments, both ends among them.
_SAMPLES = 1025


def standalone(
    argument: Word, function: Callable[[Language, Expr], Expr], label: str, on_grid: bool = False
) -> tuple[Graph, Node]:
    """Trace and cover `function(language, x)`. Call it under `precise`.

    Args:
        on_grid: Whole numbers fall on a bit boundary of the result.

    Returns:
        The graph and its result.

    Raises:
        CompileError: The function leaves its domain.
    """
    builder = Builder(lattice_bits=PRECISION)
    builder.origin = Origin(label, None, 0)
    places = np.rint(np.linspace(float(argument.low), float(argument.high), _SAMPLES))
    samples = places * float(argument.unit) + float(argument.offset)
    lattice = ops.Lattice(argument.offset, argument.unit)
    x = builder.variable(ops.Variable("word", "x"), argument.range, lattice, samples)
    value = function(Language(builder), x)
    if value.fault:
        raise CompileError(value.fault)
    result = builder.variable(ops.Variable("state"), value.range, None, value.samples)
    result.definition = value
    traced = Trace(builder, [[Stored(result, label, ONE, ZERO, accumulator=True)]], result)
    graph = cover(traced, optimize=True)
    check_sizes(graph)
    assert graph.result is not None
    graph.result.on_grid = on_grid
    return graph, graph.result


def compiled_function(
    argument: Word,
    function: Callable[[Language, Expr], Expr],
    label: str,
    tolerance: float,
    on_grid: bool,
) -> tuple[Forward, float]:
    """The gates that compute the function and keep their garbage, and a bound on its error."""
    with precise(), np.errstate(all="ignore"):
        graph, _ = standalone(argument, function, label, on_grid)

        def lower(allocation: Allocation) -> Lowered:
            return OptimizingLowering(allocation, len(argument.bits), argument).run()

        lowered = lower_within(order(graph), Budget(tolerance), lower, Journal())
    scheduler = Scheduler(lowered.program)
    return Forward.of(lowered.program, scheduler.within(scheduler.default_limit), {}), lowered.error
