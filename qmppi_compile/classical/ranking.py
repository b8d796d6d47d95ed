"""Distinct codewords in order of cost."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from qmppi_compile.problem import Problem


class Ranked(NamedTuple):
    """Distinct codewords as rows of bits, with their costs, lowest first. NaN sorts last."""

    bits: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, bits: np.ndarray, costs: np.ndarray, count: int | None = None) -> "Ranked":
        """The `count` cheapest of these."""
        rows = lowest_rows(bits, costs)[:count]
        return cls(bits[rows], costs[rows])

    @property
    def least(self) -> float:
        return float(self.costs[0])

    def merged(self, bits: np.ndarray, costs: np.ndarray) -> "Ranked":
        """The cheapest of both sets, as many as this one has."""
        both = np.concatenate([self.bits, bits]), np.concatenate([self.costs, costs])
        return Ranked.of(*both, len(self.costs))


def log_weight(problem: Problem, energies: np.ndarray) -> float:
    """The logarithm of the part in E[exp(−S/λ)] of distinct codewords with these energies."""
    with np.errstate(all="ignore"):
        logs = np.fmax(-energies / problem.temperature, -np.inf)
        return float(logsumexp(logs)) + problem.noise.log_even_chance


def row_keys(bits: np.ndarray) -> np.ndarray:
    """One value for each row, equal for equal rows, and in the order of the codewords."""
    packed = np.packbits(bits, axis=1)
    return packed.view(f"V{packed.shape[1]}").ravel()


def distinct_rows(bits: np.ndarray) -> np.ndarray:
    """The first place of each distinct row."""
    return np.unique(row_keys(bits), return_index=True)[1]


def is_among(bits: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each row is one of the others."""
    known = set(row_keys(others).tolist())
    return np.array([key in known for key in row_keys(bits).tolist()], bool)


def lowest_rows(bits: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The first place of each distinct codeword, cheapest first."""
    distinct = distinct_rows(bits)
    return distinct[np.argsort(costs[distinct], kind="stable")]


def by_rank(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows whose ranks are even in the logarithm, which favours the first and tries the rest."""
    return rows[(len(rows) ** rng.random(count)).astype(int) - 1]
