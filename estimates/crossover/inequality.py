"""The paper's crossover inequality, evaluated and solved for the accuracy ε.

    (C_S/c_S) · min{ m/(ε√a), √D + m/(ε√a') }  ≤  min{ D, 1/(ε²a') }

Both sides are in classical rollouts. Every quantity is a base-10 logarithm, because D = 2^600 and
a = exp(−6000) occur.

References:
    Das and Tanaka, "Model Predictive Path Integral Control as a Quantum Query Problem".
"""

import math
from dataclasses import dataclass

from estimates.magnitudes import LOG10_2, LOG10_E, log_sum, magnitude


@dataclass(frozen=True)
class Window:
    """The accuracies ε, from smallest to largest, at which an inequality holds."""

    log10_smallest: float
    log10_largest: float

    def __str__(self) -> str:
        return f"{magnitude(self.log10_smallest)} ≤ ε ≤ {magnitude(self.log10_largest)}"


@dataclass(frozen=True)
class ProblemScale:
    """What the inequality needs to know of a problem at one horizon.

    Attributes:
        steps: The horizon N.
        inputs: The number of inputs m.
        scaled_min_cost: S*/λ.
        log10_normalized: The logarithm of a'.
        draw_bits: The bits of one draw of the noise.
        log10_rarest: The logarithm of the chance of its least likely value.
        holds_time: Another horizon has the same final time, and not the same dt.
        log10_variance: Of plain Monte Carlo's estimate from one rollout, if it is known.
    """

    steps: int
    inputs: int
    scaled_min_cost: float
    log10_normalized: float
    draw_bits: int = 1
    log10_rarest: float = -LOG10_2
    holds_time: bool = False
    log10_variance: float | None = None

    @property
    def log10_spread(self) -> float:
        """`log10_variance`, or else the paper's bound on it, 1/a'."""
        return -self.log10_normalized if self.log10_variance is None else self.log10_variance

    @property
    def log10_size(self) -> float:
        """The logarithm of D."""
        return self.steps * self.inputs * self.draw_bits * LOG10_2

    @property
    def log10_raw(self) -> float | None:
        """The logarithm of a, or None where S* < 0: a weight above 1 is no probability."""
        if self.scaled_min_cost < 0:
            return None
        return self.log10_normalized - self.scaled_min_cost * LOG10_E


def paper_queries(instance: ProblemScale, log_epsilon: float) -> tuple[float, str]:
    """The minimum on the left, and which pipeline attains it: "raw" or "normalized"."""
    scale = math.log10(instance.inputs) - log_epsilon
    normalized = log_sum(instance.log10_size / 2, scale - instance.log10_normalized / 2)
    if instance.log10_raw is not None and scale - instance.log10_raw / 2 <= normalized:
        return scale - instance.log10_raw / 2, "raw"
    return normalized, "normalized"


def paper_rollouts(instance: ProblemScale, log_epsilon: float) -> float:
    """The right side of the inequality."""
    return min(instance.log10_size, -2 * log_epsilon - instance.log10_normalized)


def holds(instance: ProblemScale, log_ratio: float, log_epsilon: float) -> bool:
    """Whether the full inequality holds."""
    left = log_ratio + paper_queries(instance, log_epsilon)[0]
    return left <= paper_rollouts(instance, log_epsilon)


def reduced_threshold(instance: ProblemScale, log_ratio: float) -> float:
    """The ε below which the reduced form, 1/(ε√a') ≥ m·C_S/c_S, holds."""
    return -instance.log10_normalized / 2 - math.log10(instance.inputs) - log_ratio


def windows(instance: ProblemScale, log_ratio: float) -> tuple[Window, ...]:
    """Every ε in (0, 1] at which the full inequality holds, in closed form, largest first.

    Each pipeline must beat sampling, which bounds ε above, and enumeration, which bounds it below.
    """
    size, normalized = instance.log10_size, instance.log10_normalized
    weight = log_ratio + math.log10(instance.inputs)
    bounds = []
    if (raw := instance.log10_raw) is not None:
        bounds.append((weight - raw / 2 - size, raw / 2 - normalized - weight))
    search = log_ratio + size / 2
    if search < size:
        # What is left of enumeration's D rollouts once the search for S* is paid: D − r·√D.
        spare = size + math.log10(-math.expm1((search - size) / LOG10_E))
        # With y = 1/(ε√a') and r = C_S/c_S, sampling is beaten where y² − r·m·y − r·√D ≥ 0.
        root = log_sum(weight, log_sum(2 * weight, search + 2 * LOG10_2) / 2) - LOG10_2
        bounds.append((weight - normalized / 2 - spare, -root - normalized / 2))
    found = sorted((low, min(high, 0.0)) for low, high in bounds if low <= min(high, 0.0))
    if len(found) == 2 and found[1][0] <= found[0][1]:
        found = [(found[0][0], max(found[0][1], found[1][1]))]
    return tuple(Window(low, high) for low, high in reversed(found))
