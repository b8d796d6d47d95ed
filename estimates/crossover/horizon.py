"""A problem at other horizons, and the first at which an inequality holds."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from estimates.crossover.inequality import ProblemScale
from estimates.magnitudes import LOG10_E

#: The search for a first horizon goes this far, with C_S/c_S held fixed.
LONGEST_HORIZON = 10_000
# Bisection follows this grid. An inequality that holds only between two of its points is missed.
_HORIZONS_TRIED = 100


def at_horizon(measured: Sequence[ProblemScale], steps: int) -> ProblemScale:
    """The problem at `steps`, from instances measured at other horizons, shortest first.

    S* and log a' are taken to be linear in N between the measured horizons. Beyond the last they
    keep their slope over its second half, except that a' never rises and stays above the
    least chance of a codeword. At a fixed final time both level off instead: log a is linear in dt,
    and S* in √dt, since the noise reaches as far as 1/√dt. The variance goes as 1/a does.
    """
    inputs = measured[0].inputs
    points = [ProblemScale(0, inputs, 0.0, 0.0), *measured]
    after = bisect.bisect_left([point.steps for point in points], steps)
    beyond = after == len(points)
    if beyond:
        right = points[-1]
        left = [point for point in points if 2 * point.steps <= right.steps][-1]
    else:
        left, right = points[after - 1], points[after]
    share = (steps - right.steps) / (right.steps - left.steps)
    cost = right.scaled_min_cost + share * (right.scaled_min_cost - left.scaled_min_cost)
    change = share * (right.log10_normalized - left.log10_normalized)
    normalized = right.log10_normalized + (min(change, 0.0) if beyond else change)
    levels_off = beyond and right.holds_time and left.steps > 0
    if levels_off:
        cost = right.scaled_min_cost
        cost += _onward(left, right, steps, 0.5) * (cost - left.scaled_min_cost)
    if beyond and right.scaled_min_cost >= 0:
        cost = max(cost, 0.0)
    if levels_off:
        raws = [each.log10_normalized - each.scaled_min_cost * LOG10_E for each in (left, right)]
        raw = raws[1] + _onward(left, right, steps, 1) * (raws[1] - raws[0])
        normalized = min(raw + cost * LOG10_E, 0.0)
    normalized = max(normalized, steps * inputs * right.log10_rarest)
    rise = (_onward(left, right, steps, 1) if levels_off else share) * (
        right.log10_spread - left.log10_spread
    )
    spread = right.log10_spread + (max(rise, 0.0) if beyond else rise)
    return replace(
        right,
        steps=steps,
        scaled_min_cost=cost,
        log10_normalized=normalized,
        log10_variance=None if right.log10_variance is None else spread,
    )


def _onward(left: ProblemScale, right: ProblemScale, steps: int, order: float) -> float:
    """How much further a term in dt^order moves by `steps`, beside its move from left to right."""
    before, last, then = (n**-order for n in (left.steps, right.steps, steps))
    return float((then - last) / (last - before))


def horizon_grid(measured: Sequence[ProblemScale], longest: int, count: int) -> list[int]:
    """About `count` horizons from 1 to `longest`, evenly spaced in log N, and the measured ones."""
    grid = {round(steps) for steps in np.geomspace(1, longest, count)}
    return sorted(grid | {point.steps for point in measured if point.steps <= longest})


def first_horizon(
    measured: Sequence[ProblemScale], holds: Callable[[ProblemScale], bool]
) -> int | None:
    """The least N at which `holds`, or None if there is none up to LONGEST_HORIZON."""

    def test(steps: int) -> bool:
        return holds(at_horizon(measured, steps))

    start = 1
    for steps in horizon_grid(measured, LONGEST_HORIZON, _HORIZONS_TRIED):
        if test(steps):
            return start + bisect.bisect_left(range(start, steps), True, key=test)
        start = steps + 1
    return None
