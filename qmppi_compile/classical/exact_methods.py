"""Choosing among the exact methods by their forecast work."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from qmppi_compile.classical import recursion
from qmppi_compile.classical.beam import beam_codewords
from qmppi_compile.classical.compiled.steps import Stepper
from qmppi_compile.classical.enumeration import UnresolvedCostError
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.limits import MAX_NOISE_BITS, WorkLimit
from qmppi_compile.classical.prefixes import Enumeration, MachineError
from qmppi_compile.errors import TooLargeError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.problem.noise import ENUMERATION_BITS

_BEAM = 1024  # The rollouts of the beam search that gives pruning its first bound.
_KNOWN = 16  # The codewords that are kept from it.


@lru_cache(maxsize=2)
def solve_exactly(problem: Problem, budget: WorkLimit) -> Exact | None:
    """By the method of least forecast work, or the next if it fails. None if none is in budget.

    Raises:
        QmppiError: A rollout has no cost.
    """
    size, methods = problem.noise.size, list[tuple[float, Callable[[], Exact]]]()
    if problem.noise_bits <= MAX_NOISE_BITS and size * problem.steps <= budget.steps:
        if problem.noise_bits <= ENUMERATION_BITS:
            return Exact.listed(problem)
        work: float = size * rollout.operations(problem) * recursion.OPERATION_WORK
        methods.append((work, partial(Exact.listed, problem)))
    if stepper := Stepper.of(problem):
        walk = _enumeration(stepper)
        methods.append((work := walk.forecast(budget), partial(walk.exact, budget)))
        with suppress(TooLargeError):
            least = recursion.forecast(stepper, budget._replace(work=min(work, budget.work)))
            methods.append((least, partial(recursion.recurse, problem, budget)))
    if not stepper or math.isfinite(work):
        # Exact arithmetic may still be in budget where floats fail.
        methods.append((budget.work, partial(by_recursion, problem, budget)))
    for work, method in sorted(methods, key=lambda each: each[0]):
        if work <= budget.work:
            with suppress(TooLargeError, MachineError, UnresolvedCostError):
                return method()
    return None


def by_recursion(problem: Problem, budget: WorkLimit) -> Exact:
    """Raises TooLargeError if the states are too many."""
    if stepper := Stepper.of(problem):
        recursion.forecast(stepper, budget)
    return recursion.recurse(problem, budget)


def by_enumeration(problem: Problem, budget: WorkLimit) -> Exact:
    """Every codeword in turn up to `MAX_NOISE_BITS`, and with shared prefixes past that.

    Raises:
        TooLargeError: That is not in budget, or floats are not good enough.
    """
    if problem.noise_bits <= MAX_NOISE_BITS:
        return Exact.listed(problem)
    stepper = Stepper.of(problem)
    if stepper and (walk := _enumeration(stepper)).forecast(budget) < math.inf:
        with suppress(TooLargeError, MachineError):
            return walk.exact(budget)
    raise TooLargeError(
        f"this ensemble has 2^{problem.noise_bits} codewords, too many to enumerate. The method "
        '"adaptive" and `qmppi estimate` (estimate_resources) take any size. Or shorten the '
        "horizon with --steps."
    )


def cheapest_by_bound(problem: Problem, known: np.ndarray, budget: WorkLimit) -> np.ndarray | None:
    """Rows of bits of which the first costs S*, if branch and bound from these is in budget.

    Raises:
        UndefinedCostError: A rollout has no cost.
    """
    stepper = Stepper.of(problem)
    if stepper and (walk := Enumeration(stepper, known, False)).forecast(budget) < math.inf:
        with suppress(TooLargeError, MachineError):
            return walk.cheapest(budget)
    return None


def _enumeration(stepper: Stepper) -> Enumeration:
    known = beam_codewords(stepper.problem, _BEAM, np.random.default_rng(0), with_law=True)
    return Enumeration(stepper, known[:_KNOWN])
