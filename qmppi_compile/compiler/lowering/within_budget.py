"""Allocating and lowering, again if need be, until the proved error is just within the budget."""

import math
from collections.abc import Callable

from qmppi_compile.compiler.errors import LooseBoundsError, TooManyPiecesError
from qmppi_compile.compiler.ir.graph import Ordering
from qmppi_compile.compiler.ir.lowered import Lowered
from qmppi_compile.compiler.journal import Journal, logger
from qmppi_compile.compiler.precision.allocation import Allocation, Allocator, whole_curves
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.precision.runs import group_nodes, lowering_work
from qmppi_compile.compiler.precision.widths import check_proof, check_width
from qmppi_compile.errors import CompileError

# None of these carries the proof.
# How often a bound that is past the budget may be tightened.
_ATTEMPTS = 8
# A new attempt aims at this share of the budget.
_MARGIN = 0.97
# A lowering that uses less than this share of the budget is worth doing again,
_WELL_USED = 0.88
# at most this often.
_MOST_COARSENINGS = 3
# Terms are cut at whole bits and use at most about 96% of their tolerance, so more is handed out,
_OVERBOOKING = 1.02
# unless the second lowering that this risks cannot be afforded.
_CAUTIOUS_BOOKING = 0.98


def lower_within(
    ordering: Ordering,
    budget: Budget,
    lower: Callable[[Allocation], Lowered],
    journal: Journal,
    can_sample: bool = False,
) -> Lowered:
    """Lower a graph, with tighter tolerances until its bound meets the budget.

    Raises:
        LooseBoundsError: If `can_sample`, the proved gains are too loose.
        CompileError: Otherwise, the budget cannot be met, or its width is too small.
    """
    with journal.timing("allocate"):
        groups = group_nodes(ordering, budget.tuning)
        curves = whole_curves(ordering.graph, groups)
        if budget.width is not None:
            if can_sample:
                check_proof(ordering, budget, curves)
            check_width(ordering.graph, budget)
        allocator = Allocator(ordering, budget, curves, groups)

    def attempt(error: float | None) -> tuple[Allocation, Lowered]:
        allocation = journal.run("allocate", allocator.allocate, error, can_sample)
        try:
            return allocation, journal.run("lower", lower, allocation)
        except TooManyPiecesError as refusal:
            advice = f"Narrow its range with {budget.narrower}, or {budget.coarser}."
            raise TooManyPiecesError(f"{refusal} {advice}") from None

    if budget.error is None or budget.scatter:
        return attempt(budget.error and _OVERBOOKING * budget.error)[1]
    spare_lowerings = budget.tuning.lowered_terms // max(lowering_work(ordering.graph), 1) - 1
    aim = (_OVERBOOKING if spare_lowerings > 0 else _CAUTIOUS_BOOKING) * budget.error
    for _ in range(_ATTEMPTS):
        allocation, lowered = attempt(aim)
        if lowered.error <= budget.error:
            break
        logger.debug("the error bound %.3g is past %.3g", lowered.error, budget.error)
        aim *= max(_MARGIN * budget.error / lowered.error, 1e-3)
    else:
        reason = f"the error cannot be brought {lowered.missing(budget.error)}"
        if can_sample:
            raise LooseBoundsError(reason)
        raise CompileError(f"{reason}. Shorten the horizon, or {budget.coarser}.")

    # Hand out more, as long as the error stays within the budget. After too much, go halfway back.
    too_much = math.inf
    for _ in range(min(spare_lowerings, _MOST_COARSENINGS)):
        if not budget.error / 4 < lowered.error < _WELL_USED * budget.error:
            break
        more = min(aim * _MARGIN * budget.error / lowered.error, math.sqrt(aim * too_much))
        if (coarser := attempt(more))[1].error <= budget.error:
            (allocation, lowered), aim = coarser, more
        else:
            too_much = more
    journal.kept(allocate=allocation, lower=lowered)
    return lowered
