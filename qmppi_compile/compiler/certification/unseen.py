"""The weight that jumps and guards take from rollouts too rare for a sample to hold.

A sample with no flip in it shows only that flips have under 3/n of the weight. But many of its
rollouts pass near a jump, or near a guard, and how their number falls as they come nearer tells
how many more go over.
"""

import math
from collections.abc import Hashable, Mapping

import numpy as np
from flint import fmpq

from qmppi_compile.compiler.certification.jumps import TIE, Passages
from qmppi_compile.compiler.certification.replay import traced_values
from qmppi_compile.compiler.ir.lowered import Compiled
from qmppi_compile.compiler.ir.sample import Sample
from qmppi_compile.compiler.numbers.rationals import as_float

# With 95% confidence, what none of n draws has met has a chance under this many in n.
_UNMET = 3
# The nearest rollouts are those with the weight of this many draws.
_NEAREST = 32


def weight_at_jumps(
    compiled: Compiled, passed: Passages, sample: Sample, shares: np.ndarray
) -> float:
    """An estimate of the share of the weight that flips move, in either direction.

    The weight within M rounding errors of a jump is in proportion to M, and at M = 1 it is at
    least what flips move. Rollouts may cluster, so the densest of the nearest bands decides.

    Args:
        shares: Each row's share of the weight; 0 if it was vetoed.
    """
    # After a flip, later arguments are off by more than rounding.
    errors = np.where(passed.crossed.cumsum(axis=0) > passed.crossed, 0, passed.errors)
    with np.errstate(all="ignore"):
        ratios = np.where(passed.distances > 0, passed.distances / errors, np.inf)
    # A value that uniform draws meet again and again has neighbours that they meet too.
    ratios[_is_common(passed.arguments, sample.uniform)] = np.inf
    widths, weights = _nearest(ratios, shares, _NEAREST / sample.effective)
    widths = np.maximum(widths, 1)
    densest = float((weights.cumsum() / widths).max(initial=0))
    # No band is wider than its argument's range.
    spans = [float(jump.operands[0].expr.range.length) or 1 for jump, _ in compiled.lowered.jumps]
    narrowest = max((errors @ shares / spans).max(), 1 / widths[-1] if len(widths) else 0)
    return densest + _UNMET / sample.effective * min(float(narrowest), 1)


def weight_past_guards(
    compiled: Compiled, parameters: Mapping[Hashable, fmpq], sample: Sample, shares: np.ndarray
) -> float:
    """An estimate of the weight that guards veto unseen, from an exponential tail of margins."""
    guards = compiled.graph.guards
    arguments = [guard.operands[0].expr for guard in guards]
    values = traced_values(arguments, sample.bits, parameters)
    margins = np.full(values.shape, np.inf)
    for guard, argument, x, margin in zip(guards, arguments, values, margins):
        (low, high), own = guard.limits, argument.range
        span = as_float(own.within(guard.limits).length) or 1.0
        for can_pass, room in (
            (own.low < low, x - as_float(low)),
            (own.high > high, as_float(high) - x),
        ):
            if can_pass:
                np.minimum(margin, np.where(room > TIE * span, room / span, np.inf), out=margin)
    margins[_is_common(values, sample.drawn)] = np.inf
    nearest, weights = _nearest(margins, shares, _NEAREST / (sample.drawn - sample.uniform))
    scale = float(weights @ (nearest[-1] - nearest) / weights.sum()) if len(nearest) else 0.0
    if not scale:
        return 0.0
    return min(float(weights.sum()) * math.exp(-nearest[-1] / scale), _UNMET / sample.effective)


def _is_common(values: np.ndarray, draws: int) -> np.ndarray:
    """Whether each value is met twice among the first `draws` of its row, as in the first steps.

    The sample shows what becomes of such a value, and it says nothing of those that were not met.
    """
    counted = (np.unique(row[:draws], return_counts=True) for row in values)
    return np.array([np.isin(row, met[times > 1]) for row, (met, times) in zip(values, counted)])


def _nearest(
    distances: np.ndarray, shares: np.ndarray, band: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least distance and the share of each rollout, nearest first, until they fill the band."""
    least = np.fmin.reduce(distances, axis=0)
    rows = np.flatnonzero(np.isfinite(least) & (shares > 0))
    rows = rows[np.argsort(least[rows])]
    rows = rows[: np.searchsorted(shares[rows].cumsum(), band) + 1]
    return least[rows], shares[rows]
