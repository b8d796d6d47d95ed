"""The one interface between estimators and circuits."""

import math
from abc import ABC, abstractmethod
from collections import Counter

import numpy as np

from qmppi_compile.algorithms.experiments import (
    Amplify,
    EstimatePhase,
    Evaluate,
    Experiment,
    ReadAngle,
    Search,
)
from qmppi_compile.errors import QmppiError
from qmppi_compile.problem.noise import Noise


class BudgetError(QmppiError):
    """A run would take more queries than `max_queries` allows."""


class Backend(ABC):
    """Runs circuits, returns their measurements and counts the queries.

    No public member gives a probability, a weight or an amplitude.

    Attributes:
        noise: The law and the layout of the codewords.
        queries: The queries spent so far.
        runs: How many times each circuit has run.
        affords_phase_register: Whether a few more qubits in superposition cost it little, so
            that an estimator with a choice should use `ReadAngle`.
    """

    affords_phase_register = True

    def __init__(
        self, noise: Noise, rng: np.random.Generator, max_queries: int | None = None
    ) -> None:
        self.noise, self._rng = noise, rng
        self.max_queries = max_queries
        self.queries = 0
        self.runs: Counter[Experiment] = Counter()

    @property
    def remaining(self) -> float:
        """The queries left to spend, which is infinite without a budget."""
        return math.inf if self.max_queries is None else self.max_queries - self.queries

    def affordable(self, experiment: Experiment, shots: int) -> int:
        """As many of these shots as the budget allows."""
        if self.max_queries is None or experiment.queries == 0:
            return shots
        return min(shots, (self.max_queries - self.queries) // experiment.queries)

    def count(self, experiment: Amplify, shots: int) -> int:
        """How many of `shots` runs give a good outcome."""
        self._charge(experiment, shots)
        return self._count(experiment, shots)

    def sample(self, iterations: int, shots: int) -> Counter[int]:
        """Run A and `iterations` iterates, and return the codewords of the runs that succeed.

        Iterates never change the state within the successful subspace, so each codeword is an
        independent draw from the Gibbs weights ω.
        """
        self._charge(Amplify(iterations), shots)
        return self._sample(iterations, shots)

    def phases(self, experiment: EstimatePhase | ReadAngle, shots: int) -> list[int]:
        """The phase register after each run. Outcome y estimates sin²(π y / 2^bits)."""
        self._charge(experiment, shots)
        return self._phases(experiment, shots)

    def dither(self) -> float:
        """A number drawn uniformly from [0, 1), for no query."""
        return float(self._rng.random())

    def search(self, experiment: Search) -> int:
        """The codeword measured after one search."""
        self._charge(experiment, 1)
        return self._search(experiment)

    def cost(self, codeword: int) -> float:
        """The cost that O_S writes for this codeword."""
        self._charge(Evaluate(), 1)
        return self._cost(codeword)

    def _charge(self, experiment: Experiment, shots: int) -> None:
        if self.affordable(experiment, shots) < shots:
            raise BudgetError(f"the next run would pass max_queries = {self.max_queries}")
        self.queries += experiment.queries * shots
        self.runs[experiment] += shots

    @abstractmethod
    def _count(self, experiment: Amplify, shots: int) -> int: ...

    @abstractmethod
    def _sample(self, iterations: int, shots: int) -> Counter[int]: ...

    @abstractmethod
    def _phases(self, experiment: EstimatePhase | ReadAngle, shots: int) -> list[int]: ...

    @abstractmethod
    def _search(self, experiment: Search) -> int: ...

    @abstractmethod
    def _cost(self, codeword: int) -> float: ...
