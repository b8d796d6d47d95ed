"""Iterative estimation of one rotation angle, with an exact confidence interval.

The idea is that of iterative amplitude estimation (Grinko, Gacon, Zoufal and Woerner, 2021): take
the largest odd K for which sin²(Kθ) is monotone on the current interval, measure it, and invert.
Here each stage fixes its shots beforehand and uses only its own, so no interval is peeked at.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import xlog1py, xlogy

from qmppi_compile.algorithms.estimators.intervals import Risk, clopper_pearson, normal_quantile

QUARTER_TURN = math.pi / 2
# A stage narrows the interval by at most this factor.
_MOST_SHRINK = 2.6
# A stage aims to narrow it by at least this factor.
_LEAST_SHRINK = 1.2
# The quadrants that are tried in the search for the largest K.
_CANDIDATES = 2048


def log_likelihood(angles: np.ndarray, data: list[tuple[int, int, int]]) -> np.ndarray:
    """The log-likelihood of each angle, given rows of (K, shots, hits)."""
    multipliers, shots, hits = np.array(data, dtype=float).reshape(-1, 3).T
    chance = np.sin(np.outer(angles, multipliers)) ** 2
    return (xlogy(hits, chance) + xlog1py(shots - hits, -chance)).sum(axis=1)


def angle_of(probability: float) -> float:
    return math.asin(math.sqrt(min(max(probability, 0.0), 1.0)))


def _preimage(chance: tuple[float, float], multiplier: int, quadrant: int) -> tuple[float, float]:
    """The angles θ, with Kθ in this quadrant, at which sin²(Kθ) is within `chance`."""
    low, high = angle_of(chance[0]), angle_of(chance[1])
    if quadrant % 2:
        low, high = QUARTER_TURN - high, QUARTER_TURN - low
    start = quadrant * QUARTER_TURN
    return (start + low) / multiplier, (start + high) / multiplier


class Bracket(ABC):
    """An interval for an angle in [0, π/2], which runs of `unit` queries a preparation narrow."""

    def __init__(self, unit: int, low: float, high: float) -> None:
        self.unit, self.low, self.high = unit, low, high

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    @abstractmethod
    def measured(self) -> bool:
        """Whether any run has been made."""

    @abstractmethod
    def score(self, angles: np.ndarray) -> np.ndarray:
        """The log-likelihood of each angle. No interval rests on it."""

    @abstractmethod
    def forecast(self, target: float, delta: float) -> float:
        """Roughly the queries that narrowing the interval to `target` will take."""

    def likeliest(self) -> float:
        """The maximum-likelihood angle within the interval."""
        if not self.measured:
            return self.middle
        grid = np.linspace(self.low, self.high, 257)
        return float(grid[np.argmax(self.score(grid))])

    def _intersect(self, low: float, high: float) -> None:
        if low < self.high and high > self.low:
            low, high = max(low, self.low), min(high, self.high)
        else:
            # One of the two intervals has missed, and only further runs can tell which.
            low, high = min(low, self.low), max(high, self.high)
        self.low, self.high = max(low, 0.0), min(high, QUARTER_TURN)


class Angle(Bracket):
    """What is known of an angle θ in [0, π/2], from runs that succeed with chance sin²(Kθ).

    Args:
        run: Takes a number of iterates j (K = 2j + 1) and of shots. Returns the shots that the
            budget allowed, and how many of them were good.
        unit: The queries in one preparation.
    """

    def __init__(
        self,
        run: Callable[[int, int], tuple[int, int]],
        unit: int = 1,
        low: float = 0.0,
        high: float = QUARTER_TURN,
    ) -> None:
        super().__init__(unit, low, high)
        self._run = run
        self.data: list[tuple[int, int, int]] = []

    @property
    def measured(self) -> bool:
        return bool(self.data)

    def score(self, angles: np.ndarray) -> np.ndarray:
        return log_likelihood(angles, self.data)

    def forecast(self, target: float, delta: float) -> float:
        if target >= self.width:
            return 0.0
        return self.unit * narrowing_cost(delta) * (1 / target - 0.75 / self.width)

    def narrow(self, target: float, risk: Risk, outlook: float) -> bool:
        """Run one stage on the way to the width `target`. False if the budget allowed no shot.

        `outlook` is the queries that the whole estimate has yet to spend. The stage takes a share
        of the risk in proportion to its own, which is the split that costs least in all.
        """
        multiplier, quadrant = self._deepest()
        ratio = max(self.width / target, _LEAST_SHRINK)
        stages = math.ceil(math.log(ratio) / math.log(_MOST_SHRINK))
        goal = multiplier * self.width / ratio ** (1 / stages)
        price = self.unit * multiplier * _shots_for(goal, risk.left / 4)
        delta = risk.spend(price / max(outlook, price))
        shots, hits = self._run(multiplier // 2, _shots_for(goal, delta))
        if not shots:
            return False
        self.data.append((multiplier, shots, hits))
        self._intersect(*_preimage(clopper_pearson(hits, shots, delta), multiplier, quadrant))
        return True

    def _deepest(self) -> tuple[int, int]:
        """The largest odd K found that keeps K times the interval in one quadrant, and which."""
        last = int(self.low / self.width * (1 + 1e-12))
        quadrants = np.unique(np.linspace(0, last, min(last + 1, _CANDIDATES)).round())
        largest = (quadrants + 1) * QUARTER_TURN / self.high * (1 + 1e-14)
        multipliers = 2 * np.floor((largest - 1) / 2) + 1
        best = np.flatnonzero(multipliers * self.low >= quadrants * QUARTER_TURN)[-1]
        return int(multipliers[best]) | 1, int(quadrants[best])


def narrowing_cost(delta: float) -> float:
    """Preparations spent in all, times the width reached, when `delta` covers one angle."""
    return 3.6 * normal_quantile(delta / 4) ** 2


def _shots_for(width: float, delta: float) -> int:
    """The shots at which a Clopper-Pearson interval spans this angle: about z/√n + 1/n."""
    z = normal_quantile(delta)
    return math.ceil(((z + math.sqrt(z * z + 4 * width)) / (2 * width)) ** 2)
