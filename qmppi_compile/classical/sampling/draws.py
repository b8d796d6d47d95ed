"""Weighted codewords that stand for ω."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qmppi_compile.classical.enumeration import Summary
from qmppi_compile.classical.ranking import row_keys
from qmppi_compile.problem import Problem
from qmppi_compile.problem.noise import Noise


def resampled(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rising places that stand for the weights, by systematic resampling."""
    cumulative = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return np.searchsorted(cumulative, marks, side="right").clip(max=len(weights) - 1)


@dataclass(frozen=True, eq=False)
class Draws:
    """Rows of bits, with their costs and their shares of ω, which sum to 1.

    Attributes:
        log_desirability: log E[exp(−(S − pivot)/λ)].
        effective: As many independent draws from ω would be as good; infinite if these are exact.
        has_exact_law: An exact method drew the rows from ω itself, and gave `log_desirability`.
        doubt: Why they may miss much of the weight, if a cause is known.
    """

    bits: np.ndarray
    costs: np.ndarray
    shares: np.ndarray
    pivot: float
    log_desirability: float
    effective: float
    has_exact_law: bool = False
    doubt: str | None = None

    @classmethod
    def exact(cls, problem: Problem, summary: Summary | None = None) -> "Draws":
        """Every codeword whose weight a float can tell from 0."""
        summary = summary or Summary.exact(problem)
        least, excess, weights = summary.min_cost, summary.excess, summary.weights
        kept = np.flatnonzero(weights)
        shares, log_mean = weights[kept] / weights.sum(), math.log(weights.mean())
        bits = problem.noise.rows(kept)
        return cls(bits, least + excess[kept], shares, least, log_mean, math.inf, True)

    @property
    def is_exact(self) -> bool:
        return self.effective == math.inf

    def even(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows that stand for ω with equal weights, in their order."""
        return self.bits[resampled(self.shares, count, rng)]

    def taken(self, rows: np.ndarray, shares: np.ndarray, effective: float) -> "Draws":
        """These rows alone, with other shares, and worth so many independent draws."""
        bits, costs = self.bits[rows], self.costs[rows]
        return replace(self, bits=bits, costs=costs, shares=shares, effective=effective)

    def halves(self) -> Iterator["Draws"]:
        """The earlier rows and the later ones, which come from other runs."""
        for rows in np.array_split(np.arange(len(self.shares)), 2):
            yield self.taken(rows, self.shares[rows] / self.shares[rows].sum(), self.effective / 2)

    def thinned(self, count: int, noise: Noise, rng: np.random.Generator) -> "Draws":
        """At most `count` rows, in their order. Each first step that is left keeps its share."""
        if len(self.shares) <= count:
            return self
        groups = np.unique(row_keys(self.bits[:, : noise.one_step.bits]), return_inverse=True)[1]
        order = np.argsort(groups, kind="stable")
        rows, copies = np.unique(
            order[resampled(self.shares[order], count, rng)], return_counts=True
        )
        wanted, found = np.bincount(groups, self.shares), np.bincount(groups[rows], copies)
        shares = copies * wanted[groups[rows]] / found[groups[rows]]
        return self.taken(rows, shares / shares.sum(), min(self.effective, count))
