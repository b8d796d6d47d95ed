"""The limit of a sequence as its step falls to zero, by Richardson's extrapolation.

It rests on the finest step and on those nearest to two and four times as long. The interval is an
estimate: the noise, and a multiple of how far the extrapolations of other orders lie apart.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

# The range in which an order is sought. A sequence at its lower end is not taken to converge.
_SLOWEST, _FASTEST = 0.25, 8.0
#: An observed order this near to 1 is first order, with higher terms that have not yet died out.
NEAR_FIRST = 0.25
# The interval is so many times the distance between extrapolations.
_SAFETY = 2


class Limit(NamedTuple):
    """A limit, and how far it may be off.

    Attributes:
        order: None if the noise hides the differences.
        slope: The derivative by the step, at zero, if the order is 1 or more.
    """

    value: float
    radius: float
    order: float | None
    slope: float


class NoLimitError(Exception):
    """The text says what the sequence does instead."""


def three_finest(steps: np.ndarray) -> np.ndarray:
    """The places of the steps that an extrapolation rests on. `steps` are falling."""
    last = len(steps) - 1
    middle = 1 + int(np.abs(np.log(steps[1:last] / steps[last] / 2)).argmin())
    return np.array([np.abs(np.log(steps[:middle] / steps[middle] / 2)).argmin(), middle, last])


def extrapolated(steps: np.ndarray, values: np.ndarray, margins: np.ndarray) -> Limit:
    """`steps` are three or more, and falling. Each value is within its margin, independently.

    Raises:
        NoLimitError: The differences change sign, or do not shrink.
    """
    places = three_finest(steps)
    h, y, margin = steps[places], values[places], margins[places]
    (first, last), noise = np.diff(y), np.hypot(margin[:-1], margin[1:])
    is_seen = np.abs([first, last]) > noise
    if is_seen.all() and first * last < 0:
        raise NoLimitError("it rises at one refinement and falls at another")
    slowest = _order(h, max(abs(first) - noise[0], 0) / (abs(last) + noise[1]))
    fastest = (
        _order(h, (abs(first) + noise[0]) / (abs(last) - noise[1])) if is_seen[1] else math.inf
    )
    order = _order(h, first / last) if is_seen.all() else None
    could_be_first = slowest <= 1 <= fastest
    if is_seen[1] and not could_be_first and (order or 0) <= _SLOWEST:
        raise NoLimitError("its changes do not shrink as the step does")

    def by_order(order: float) -> float:
        return float(y[2] + last / ((h[1] / h[2]) ** order - 1))

    constants, slopes, _ = np.linalg.inv(np.vander(h, increasing=True))
    value = quadratic = float(constants @ y)
    others = [quadratic, by_order(1)]
    if order and not could_be_first:
        others.append(by_order(order))
        value = by_order(order) if abs(order - 1) > NEAR_FIRST else quadratic
    radius = _SAFETY * max(abs(other - value) for other in others)
    if places[1] > 1:
        # The same extrapolation without the finest steps shows a sequence that only seems regular.
        coarser = three_finest(steps[: places[1] + 1])
        radius += abs(np.polyfit(steps[coarser], values[coarser], 2)[-1] - quadratic)
    radius += np.linalg.norm(constants * margin)
    return Limit(value, float(radius), order, float(slopes @ y))


def _order(h: np.ndarray, ratio: float) -> float:
    """The power of h whose two differences are in this ratio, within the orders that count."""

    def excess(order: float) -> float:
        return float(np.divide(*np.diff(h**order)) - ratio)

    if excess(_SLOWEST) >= 0 or excess(_FASTEST) <= 0:
        return _SLOWEST if excess(_SLOWEST) >= 0 else _FASTEST
    return float(brentq(excess, _SLOWEST, _FASTEST))
