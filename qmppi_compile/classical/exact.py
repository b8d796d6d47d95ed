"""What an exact method says of the whole ensemble."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qmppi_compile.classical.enumeration import Summary
from qmppi_compile.classical.graph import PathGraph
from qmppi_compile.classical.sampling.draws import Draws, resampled
from qmppi_compile.problem import Problem


@dataclass(frozen=True, eq=False)
class Exact:
    """The result of "enumeration" or "recursion".

    Attributes:
        log_desirability: log a'.
        flows: The share of ω that takes each branch at each step, of shape (N, 2^(bits a step)).
        cheapest: Rows of bits, of which the first costs S*.
        paths: Gives up to so many independent draws from ω, and their costs.
        rollouts: The work done, as a number of rollouts with as many steps.
        error: The total-variation distance by which rounding may have moved ω, if it is measurable.
        lost: The chance that floats hid any one heavy codeword, as they can if the dynamics are
            chaotic. `heaviest` then has the shares of those that were found, in falling order.
        summary: Every codeword's cost and weight, if they were listed.
        graph: Every path, if the recursion merged them.
    """

    problem: Problem
    method: str
    min_cost: float
    log_desirability: float
    flows: np.ndarray
    cheapest: np.ndarray
    paths: Callable[[int, np.random.Generator], tuple[np.ndarray, np.ndarray]]
    rollouts: int
    error: float = 0.0
    lost: float = 0.0
    heaviest: tuple[float, ...] = ()
    summary: Summary | None = None
    graph: PathGraph | None = None

    @classmethod
    def listed(cls, problem: Problem) -> "Exact":
        """From the problem's own rollout of every codeword."""
        summary, noise = Summary.exact(problem), problem.noise
        shares, branches = summary.weights / summary.weights.sum(), noise.one_step.size
        flows = [shares.reshape(branches**k, branches, -1).sum((0, 2)) for k in range(noise.steps)]

        def paths(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            places = rng.permutation(resampled(shares, count, rng))
            return noise.rows(places), summary.min_cost + summary.excess[places]

        return cls(
            problem,
            "enumeration",
            summary.min_cost,
            math.log(summary.weights.mean()),
            np.array(flows),
            noise.rows([int(summary.excess.argmin())]),
            paths,
            noise.size,
            summary=summary,
        )

    @cached_property
    def sequence(self) -> np.ndarray:
        """The updated input sequence Σ ω v, of shape (N, m). Its first row is the update."""
        rows = np.tile(self.problem.noise.one_step.all(), self.problem.steps)
        return np.einsum("kb,bki->ki", self.flows, self.problem.applied_inputs(rows))

    def distance(self, delta: float) -> float:
        """A bound on the total-variation distance from `flows` to ω's, with a risk of `delta`.

        A lost codeword is like a found one, so it is unlikely to be among the heaviest δ/`lost`.
        """
        if not self.lost:
            return self.error
        rank = int(delta / self.lost)
        return self.error + 2 * self.lost + sum(self.heaviest[rank : rank + 1])

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """`count` draws from ω, weighted so that each first step among them has its exact share."""
        bits, costs = self.paths(count, rng)
        rows, noise = np.arange(count) % len(bits), self.problem.noise.one_step
        firsts = noise.places(bits[rows, : noise.bits])
        shares = self.flows[0, firsts] / np.bincount(firsts)[firsts]
        shares /= shares.sum()
        effective, log_mean = min(1 / float(shares @ shares), len(bits)), self.log_desirability
        return Draws(bits[rows], costs[rows], shares, self.min_cost, log_mean, effective, True)
