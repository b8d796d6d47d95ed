"""What `solve` is asked for, checked, and how its error is shared out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qmppi_compile import arguments
from qmppi_compile.algorithms.backends.sampled import NO_SEARCH
from qmppi_compile.algorithms.backends.select import BackendChoice, checked_backend
from qmppi_compile.algorithms.estimators.theorem1 import largest_eta
from qmppi_compile.algorithms.first_input import Estimate, FirstInput
from qmppi_compile.arguments import SMALLEST_EPSILON
from qmppi_compile.classical.ensemble import checked_effort
from qmppi_compile.classical.limits import MAX_NOISE_BITS, check_enumerable
from qmppi_compile.classical.mppi import MOST_SAMPLES
from qmppi_compile.classical.proposal import FITTED, checked_proposal
from qmppi_compile.classical.sampling.sampler import Plans
from qmppi_compile.compiler.settings import DEFAULT_ACCURACY, Settings
from qmppi_compile.compiler.weights.encodings import TABLE_BITS
from qmppi_compile.errors import QmppiError, TooLargeError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import rollout

QUANTUM_METHODS = ("amplified", "gibbs", "theorem1", "mlae")
METHODS = (
    *QUANTUM_METHODS,
    "adaptive",
    "mppi",
    "recursion",
    "monte-carlo",
    "enumeration",
    "low-temperature",
)
PIPELINES = ("compiled", "raw", "normalized")
DEFAULT_EPSILON = 0.05
#: The rollouts in a round of ordinary MPPI, unless they or a budget are given.
DEFAULT_SAMPLES = 4096
#: The share of ε that arithmetic error is planned to take.
BIAS_SHARE = 0.2
#: If arithmetic error takes more than this share of ε, then ε is missed.
MOST_BIAS = 0.9
#: The share of ε that the `sampled` back end's own sampling may take.
EMULATION_ERROR = 0.4
#: The share of δ that it may take.
EMULATION_RISK = 0.15
#: The `proposal` that is "fitted" for a large ensemble, and None for any other.
AUTOMATIC = "auto"
# The operations of all the rollouts of an ensemble that is run whole by default. Running their
# gates takes about a minute.
_MOST_OPERATIONS = 4e9
# A budget of q queries buys an error of about this over q.
_ERROR_TIMES_QUERIES = 100
# The least error that is compiled for when only a budget is given.
_FINEST_FOR_A_BUDGET = 1e-4


def is_large(problem: Problem) -> bool:
    """Whether running every codeword is impossible, or too slow to be the default."""
    if problem.noise_bits > MAX_NOISE_BITS:
        return True
    return problem.noise.size * rollout.operations(problem) > _MOST_OPERATIONS


def _rounds(samples: int | None, iterations: int | None, budget: int | None) -> dict[str, Any]:
    """Those of ordinary MPPI, checked. With no `samples`, it spends any budget."""
    iterations = arguments.whole("iterations", 1 if iterations is None else iterations, 1, 10_000)
    if samples is None:
        samples = min(max(budget // iterations, 1), MOST_SAMPLES) if budget else DEFAULT_SAMPLES
    samples = arguments.whole("samples", samples, 1, MOST_SAMPLES)
    if budget and samples * iterations > budget:
        raise QmppiError(
            f"{iterations:,} iterations of {samples:,} samples are more than max_queries = "
            f"{budget:,}. Raise it, or leave it out."
        )
    return {"samples": samples, "iterations": iterations}


@dataclass(frozen=True)
class Request:
    """The arguments of `solve`. `epsilon` is None when only `max_queries` ends the run.

    Attributes:
        start: The last control step's plans, for a sampler to start from.
        effort: Scales the work that a classical method may take.
        emulation_radii: How far an emulated computer's update may be from the exact one, its
            arithmetic included. `emulation_error` is the part of ε that is set aside for that.
        samples, iterations: Those of "mppi".
    """

    problem: Problem
    first: FirstInput
    method: str
    epsilon: float | None
    delta: float
    max_queries: int | None
    backend: BackendChoice
    pipeline: str
    tol: float
    kappa: float
    eta: float = 0.0
    start: Plans | None = None
    effort: float = 1.0
    emulation_radii: np.ndarray | float = 0.0
    emulation_error: float = 0.0
    samples: int = DEFAULT_SAMPLES
    iterations: int = 1

    @classmethod
    def checked(
        cls,
        problem: Problem,
        *,
        method: str,
        epsilon: float | None,
        delta: float = 0.05,
        max_queries: float | None = None,
        backend: BackendChoice | None = None,
        pipeline: str = "compiled",
        tol: float = 0.0,
        kappa: float = 5.0,
        effort: float = 1.0,
        samples: int | None = None,
        iterations: int | None = None,
        searches: bool = False,
    ) -> "Request":
        """Raises QmppiError for all that can be refused before anything is compiled.

        Args:
            searches: The request is for minimum finding, and not for an estimator.
        """
        method = arguments.choice("method", "amplified" if method == "default" else method, METHODS)
        pipeline = arguments.choice("pipeline", pipeline, PIPELINES)
        searches |= pipeline == "normalized"
        if backend is None:
            # A search is simulated on every codeword, however long that takes.
            is_sampled = problem.noise_bits > MAX_NOISE_BITS if searches else is_large(problem)
            backend = "sampled" if is_sampled else "model"
        backend = checked_backend(backend)
        if epsilon is not None:
            epsilon = arguments.number("epsilon", epsilon, SMALLEST_EPSILON, 1)
        elif max_queries is None:
            epsilon = DEFAULT_EPSILON
        if method in QUANTUM_METHODS and backend == "sampled":
            if searches:
                raise TooLargeError(NO_SEARCH)
        elif method == "low-temperature" or (
            method in QUANTUM_METHODS and isinstance(backend, str)
        ):
            check_enumerable(problem.noise_bits)
        if (method, backend) == ("theorem1", "cirq"):
            raise TooLargeError(
                "theorem1 runs thousands of circuits that are each thousands of queries deep, too "
                "many to simulate gate by gate. Use the model back end, or another method."
            )
        if method != "mppi" and (samples is not None or iterations is not None):
            raise QmppiError(f'samples and iterations are for the method "mppi", not "{method}"')
        budget = arguments.budget(max_queries)
        return cls(
            problem,
            FirstInput.of(problem),
            method,
            epsilon,
            arguments.failure_probability(delta),
            budget,
            backend,
            pipeline,
            arguments.number("tol", tol, 0),
            arguments.number("kappa", kappa, 5, 1000),
            effort=checked_effort(effort),
            **(_rounds(samples, iterations, budget) if method == "mppi" else {}),
        )

    def compile_keywords(self, **given: Any) -> dict[str, Any]:
        """These keywords of `compile_problem`, checked, with the accuracy and proposal it needs.

        Raises:
            QmppiError: One is no field of `Settings`, or its value is invalid.
        """
        if given.get("accuracy") is None and given.get("width") is None:
            given["accuracy"] = self.accuracy
        proposal = given.get("proposal", AUTOMATIC)
        if isinstance(proposal, str) and proposal == AUTOMATIC:
            proposal = self.proposal if given.get("optimize", True) else None
        given["proposal"] = checked_proposal(self.problem, proposal)
        Settings.named(given)
        return given

    @property
    def estimator(self) -> str:
        """The method, or "gibbs" if an input's coin would take too many rotations."""
        is_mixed = any(len(event.grades or ()) > 2**TABLE_BITS for event in self.first.events)
        return "gibbs" if is_mixed else self.method

    @property
    def accuracy(self) -> float:
        """An `accuracy` to compile with, at which the method can reach ε, to two digits."""
        if self.method == "theorem1":
            left = 1 - EMULATION_ERROR if self.backend == "sampled" else 1
            limit = largest_eta(left * self.paper_epsilon, self.kappa)
        else:
            # With a budget alone, aim at about the least error that it can buy.
            bought = max(_ERROR_TIMES_QUERIES / (self.max_queries or 1), _FINEST_FOR_A_BUDGET)
            limit = (self.epsilon or min(bought, DEFAULT_EPSILON)) * BIAS_SHARE / self.first.span
        step = 10.0 ** (math.floor(math.log10(limit)) - 1)
        return min(DEFAULT_ACCURACY, float(f"{math.floor(limit / step + 1e-9) * step:.2g}"))

    @property
    def proposal(self) -> str | None:
        """The `proposal` to compile with: a fitted one for a large ensemble, if it can be run."""
        is_any_size = self.backend not in ("model", "cirq") and self.pipeline == "compiled"
        return FITTED if is_any_size and is_large(self.problem) else None

    @property
    def most_eta(self) -> float:
        """The largest η at which the method can still reach ε."""
        if self.method == "theorem1":
            return largest_eta(self.paper_epsilon, self.kappa)
        return MOST_BIAS * (self.epsilon or DEFAULT_EPSILON) / self.first.span

    @property
    def bias(self) -> float:
        """The most that arithmetic error can add to the normalised error."""
        return self.first.span * self.eta

    @property
    def tolerance(self) -> float:
        """The normalised error that is left for the statistics."""
        if self.epsilon is None:
            return SMALLEST_EPSILON * (1 - MOST_BIAS)
        bias = self.bias if self.bias <= MOST_BIAS * self.epsilon else 0.0
        return self.epsilon - max(bias, self.emulation_error)

    @property
    def width(self) -> float:
        """The width that each ratio's interval may have."""
        return 2 * self.tolerance / self.first.gain

    @property
    def paper_epsilon(self) -> float:
        """The ε at which the paper's bounds, which are for a gain of 2, give the error asked."""
        return 2 * ((self.epsilon or DEFAULT_EPSILON) - self.emulation_error) / self.first.gain

    def finish(self, estimate: Estimate) -> Estimate:
        """Add the arithmetic error to a statistical box, and keep the update within ε of it."""
        estimate = self.first.allow_for(estimate, self.eta, self.emulation_radii)
        return estimate if self.epsilon is None else self.first.within(estimate, self.epsilon)
