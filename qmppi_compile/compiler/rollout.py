"""The passes from a problem to the instructions of its rollout, once and in order."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qmppi_compile.compiler.errors import LooseBoundsError, TooManyPiecesError, WideTableError
from qmppi_compile.compiler.ir.lowered import Compiled, Lowered
from qmppi_compile.compiler.ir.trace import Trace
from qmppi_compile.compiler.journal import Journal
from qmppi_compile.compiler.lowering.sharing import SharingLowering
from qmppi_compile.compiler.lowering.within_budget import lower_within
from qmppi_compile.compiler.numbers.rationals import LARGEST
from qmppi_compile.compiler.paper_model.widths import lower_paper_model
from qmppi_compile.compiler.precision.allocation import Allocation
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.selection.cover import check_sizes, cover
from qmppi_compile.compiler.selection.ordering import as_they_stand, order
from qmppi_compile.compiler.tracing.penalties import without_penalties
from qmppi_compile.compiler.tracing.samples import Box, Samples
from qmppi_compile.compiler.tracing.tracer import trace
from qmppi_compile.errors import CompileError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.precision import precise

# Why proved ranges fail, where the error itself does not say it as a clause.
_TOO_LOOSE: dict[type[Exception], str] = {
    TooManyPiecesError: "a function needs too many pieces over its proved range",
    WideTableError: "a table has too many cells within the proved range",
    OverflowError: "a proved bound is past the range of a float",
}


@dataclass(frozen=True, eq=False)
class RolloutPlan:
    """What the passes from trace to lower are given.

    Attributes:
        optimize: If false, the paper's model.
        too_loose: None for proved ranges. Else why they failed: ranges are then taken from the
            samples, and guarded.
        corrections: How often it was changed because the gates were wrong.
        refinements: How often it was changed because they were needlessly accurate.
    """

    box: Box
    samples: Samples
    budget: Budget
    optimize: bool = True
    too_loose: str | None = None
    corrections: int = 0
    refinements: int = 0


def compile_rollout(problem: Problem, plan: RolloutPlan, journal: Journal) -> Compiled:
    """Trace, cover, order, allocate and lower.

    Raises:
        LooseBoundsError: Proved ranges are too loose, and sampled ones may do.
    """
    try:
        with precise(), np.errstate(all="ignore"):
            return _passes(problem, plan, journal)
    except tuple(_TOO_LOOSE) as error:
        if plan.too_loose is None:
            raise LooseBoundsError(_TOO_LOOSE[type(error)]) from error
        if isinstance(error, OverflowError):
            raise CompileError(
                "a value of the rollout, or a bound on its slope, is past the range of a float. "
                "Clip what grows, set [bounds] on the states, or work in other units."
            ) from error
        raise


def _passes(problem: Problem, plan: RolloutPlan, journal: Journal) -> Compiled:
    box, samples, budget, optimize = plan.box, plan.samples, plan.budget, plan.optimize
    sampled, width = plan.too_loose is not None, budget.width

    def unrolled() -> Trace:
        whole = trace(
            problem,
            box,
            samples,
            guarded=sampled,
            optimize=optimize,
            width=width,
            tuning=budget.tuning,
        )
        # Under an accuracy a penalty takes no precision, so every codeword keeps its cost. And
        # from some start in a box, every rollout may have to pay it.
        if width is None or not optimize or not box.is_point:
            return whole
        return without_penalties(whole, problem, samples.bits[samples.best])

    def lower(allocation: Allocation) -> Lowered:
        return SharingLowering(allocation, problem.noise_bits).run()

    traced = journal.run("trace", unrolled)
    span = float(min(traced.total.range.length, LARGEST))
    result_bits = width or math.log2(1 + span / (budget.error or 1))
    graph = journal.run("cover", cover, traced, optimize, result_bits, budget.tuning.table_entries)
    check_sizes(graph, final=sampled)
    is_in_doubt = sampled or graph.guards or graph.jumps
    aim = replace(budget.for_a_graph(bool(is_in_doubt)), sampled=sampled)
    ordering = journal.run("order", order if optimize else as_they_stand, graph)
    if optimize:
        lowered = lower_within(ordering, aim, lower, journal, can_sample=not sampled)
    else:
        lowered, width = lower_paper_model(ordering, aim, problem.noise_bits, journal)
    return Compiled(traced, graph, lowered, plan.too_loose, width)
