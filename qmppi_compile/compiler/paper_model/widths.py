"""`optimize=False`: lower to the paper's model, at a given width or the least one that will do."""

import math
from dataclasses import replace

from bloqs.arithmetic.fixed_point import LEAST_WIDTH
from qmppi_compile.compiler.errors import LooseBoundsError, NarrowWidthError
from qmppi_compile.compiler.ir.graph import Ordering
from qmppi_compile.compiler.journal import Journal
from qmppi_compile.compiler.paper_model.lowering import PaperLowered, PaperLowering, allocate_words
from qmppi_compile.compiler.precision.allocation import whole_curves
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.settings import MAX_WIDTH
from qmppi_compile.errors import CompileError

# The search for the least width starts at the paper's own.
_FIRST_WIDTH = 24


def lower_paper_model(
    ordering: Ordering, budget: Budget, input_bits: int, journal: Journal
) -> tuple[PaperLowered, int]:
    """The program and its width. Given an error to meet, one bit fewer does not meet it.

    Raises:
        CompileError: The width is too small, or no width up to `MAX_WIDTH` meets the error.
        LooseBoundsError: Proved bounds on the error are too loose to use.
    """
    curves, allocations = whole_curves(ordering.graph, {}), {}

    def at(width: int) -> PaperLowered:
        if width < LEAST_WIDTH:
            raise NarrowWidthError(
                f"width {width} is too small: optimize=False needs {LEAST_WIDTH} bits."
            )
        fixed = budget if budget.width else replace(budget, error=None, width=width)
        allocations[width] = journal.run("allocate", allocate_words, ordering, fixed, curves)
        return journal.run("lower", PaperLowering(allocations[width], input_bits).run)

    if budget.width is not None:
        return at(budget.width), budget.width
    assert budget.error is not None
    # The least width is above `failed`, and at most that of `best`.
    failed, best, width = LEAST_WIDTH - 1, None, _FIRST_WIDTH
    while best is None or best[1] > failed + 1:
        try:
            lowered = at(width)
        except (NarrowWidthError, LooseBoundsError):
            if width == MAX_WIDTH:
                raise
            excess = 2.0 ** (width // 2 if best is None else (best[1] - width) // 2)
            failed = width
        else:
            excess = lowered.error / budget.error
            if width < MAX_WIDTH and budget.flips:
                excess = max(excess, lowered.flips / budget.flips)
            if excess <= 1:
                best = lowered, width
            elif width == MAX_WIDTH:
                reason = f"no width up to {width} brings the error {lowered.missing(budget.error)}"
                if not budget.sampled:
                    raise LooseBoundsError(reason)
                raise CompileError(f"{reason}. Let it optimize, or {budget.coarser}.")
            else:
                failed = width
        # Each further bit about halves the error.
        width += math.ceil(math.log2(min(max(excess, 2.0**-MAX_WIDTH), 2.0**MAX_WIDTH)))
        width = min(max(width, failed + 1), MAX_WIDTH if best is None else best[1] - 1)
    journal.kept(allocate=allocations[best[1]], lower=best[0])
    return best
