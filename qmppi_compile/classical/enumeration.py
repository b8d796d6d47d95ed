"""The exact update by enumeration, and its limit at zero temperature."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from qmppi_compile.classical.limits import over_all_codewords
from qmppi_compile.errors import QmppiError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import rollout

_CHUNK = 2**15  # The codewords whose inputs are summed together.
_TIE = 1e-11  # Costs this close, relative to their size, differ only by float64 rounding.
_LARGE_COST = 1e7  # Past so many temperatures, exact arithmetic must take differences of costs.
_LARGEST_COST = 2.0**150  # Past so many, its 256 bits would blur them too.
_NO_WEIGHT = 800  # So many temperatures above the least cost, a weight is 0 as a float.
_COARSEST_FLOATS = 1e-4  # Sampling needs floats that are closer than this share of the temperature.


class UndefinedCostError(QmppiError):
    """A cost is NaN or −∞, or every cost is +∞. `bits` has such codewords, if any are known."""

    def __init__(self, bits: np.ndarray | None = None) -> None:
        super().__init__(bits)
        self.bits = bits

    def __str__(self) -> str:
        return (
            "some rollouts have no finite cost: a function is outside its domain, or a state "
            "overflows. compile_problem names the expression."
        )


class UnresolvedCostError(QmppiError):
    """The costs are too large for floats to hold their differences."""


def all_costs(problem: Problem) -> np.ndarray:
    """S for every codeword, in order."""
    return checked(over_all_codewords(problem.costs, problem.noise_bits))


def excess_costs(problem: Problem) -> tuple[float, np.ndarray]:
    """S*, and S − S* for every codeword in order, which a large constant in S does not blur."""
    costs, temperature = all_costs(problem), problem.temperature
    least = float(costs.min())
    if abs(least) > _LARGEST_COST * temperature:
        raise UnresolvedCostError(
            f"the least cost, {least:.3g}, is too large beside the temperature {temperature:g} for "
            "the weights to be worked out. Subtract the constant part from the cost."
        )
    offset = sympy.Integer(0)
    while abs(step := float(costs.min())) > _LARGE_COST * temperature:
        offset += sympy.Rational(step)
        with np.errstate(over="ignore"):
            costs -= step
        near = np.flatnonzero(costs <= _NO_WEIGHT * temperature + _TIE * abs(step))
        costs[near] = rollout.exact_costs(problem, problem.noise.rows(near), offset)
    with np.errstate(over="ignore"):
        return least, costs - step


def checked(
    costs: np.ndarray, bits: np.ndarray | None = None, may_be_infinite: bool = False
) -> np.ndarray:
    """The costs, unless one is undefined or none is finite. `bits` has their codewords."""
    if not (least := costs.min()) > -math.inf or (least == math.inf and not may_be_infinite):
        raise UndefinedCostError(
            None if bits is None or least == math.inf else bits[~(costs > -math.inf)]
        )
    return costs


def check_resolved(problem: Problem, least: float) -> None:
    """Refuse to sample costs whose differences are lost in their floats."""
    if math.ulp(least) > _COARSEST_FLOATS * problem.temperature:
        raise UnresolvedCostError(
            f"costs near {least:.3g} are too large beside the temperature {problem.temperature:g} "
            "to be told apart. Subtract the constant part from the cost."
        )


def normalized_weights(costs: np.ndarray, temperature: float) -> np.ndarray:
    """The paper's g' = exp(-(S - S*)/λ)."""
    with np.errstate(over="ignore"):
        return np.exp((costs.min() - costs) / temperature)


def weighted_inputs(problem: Problem, codewords: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ weight · v over these codewords, of shape (N, m)."""
    total = np.zeros((problem.steps, problem.input_count))
    for start in range(0, len(codewords), _CHUNK):
        part = slice(start, start + _CHUNK)
        total += np.tensordot(weights[part], problem.applied_inputs(codewords[part]), 1)
    return total


@dataclass(frozen=True, eq=False)
class Summary:
    """A whole ensemble, from a cost and a weight for every codeword in order.

    Attributes:
        excess: S − S*.
        weights: Times each codeword's chance over 1/D, so that their mean is the desirability.
        tie: Codewords within this of S* count as minimisers.
    """

    problem: Problem
    min_cost: float
    excess: np.ndarray
    weights: np.ndarray
    tie: float

    @classmethod
    def exact(cls, problem: Problem) -> "Summary":
        """From the problem's own rollouts, with the paper's normalised weights g'."""
        least, excess = excess_costs(problem)
        size = min(max(abs(least), problem.temperature), _LARGE_COST * problem.temperature)
        weights = normalized_weights(excess, problem.temperature) * problem.noise.factors()
        return cls(problem, least, excess, weights, _TIE * size)

    @classmethod
    def compiled(
        cls, problem: Problem, costs: np.ndarray, weights: np.ndarray, cost_error: float
    ) -> "Summary":
        """From what the gates give. Costs that their error cannot tell apart count as equal."""
        return cls(problem, float(costs.min()), costs - costs.min(), weights, 2 * cost_error)

    @cached_property
    def minimizers(self) -> np.ndarray:
        return np.flatnonzero(self.excess <= self.tie)

    @property
    def gap(self) -> float:
        """The paper's Δ, which is infinite if every codeword is a minimiser."""
        return float(self.excess[self.excess > self.tie].min(initial=math.inf))

    @property
    def ratios(self) -> np.ndarray:
        """The paper's b_i/a: the mean level of each first draw, as a share of the highest."""
        noise = self.problem.noise
        firsts, sums = noise.by_first_step(self.weights)
        return sums @ noise.by_step(firsts)[:, 0] / sums.sum() / (noise.levels - 1)

    @property
    def update(self) -> np.ndarray:
        firsts, sums = self.problem.noise.by_first_step(self.weights)
        return sums @ self.problem.applied_inputs(firsts)[:, 0] / sums.sum()

    @property
    def sequence(self) -> np.ndarray:
        """The updated input sequence Σ ω v. Its first row is the update."""
        shares = self.weights / self.weights.sum()
        return weighted_inputs(self.problem, np.arange(len(shares)), shares)

    @property
    def limit(self) -> np.ndarray:
        """The sequence as λ falls to 0, where ω is the noise's own law on the minimisers."""
        factors = self.problem.noise.factors()[self.minimizers]
        return weighted_inputs(self.problem, self.minimizers, factors / factors.sum())

    @property
    def distance(self) -> float:
        """The total-variation distance from ω to its limit: the weight off the minimisers."""
        return float(self.weights[self.excess > self.tie].sum() / self.weights.sum())

    def distance_bound(self, temperature: float) -> float:
        """Lemma 2: the total-variation distance from ω to its limit is at most this.

        Times an input's range, 2σ/√dt in the paper, it bounds that input's distance from its limit.
        """
        others = max(len(self.excess) / self.problem.noise.factors()[self.minimizers].sum() - 1, 0)
        spread = float(self.excess[self.minimizers].max())
        return others * math.exp(-self.gap / temperature) + spread / temperature
