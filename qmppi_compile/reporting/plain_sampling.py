"""The variance of plain Monte Carlo's estimate of the update, which decides its rollouts."""

import math
from contextlib import suppress

import numpy as np
from scipy.special import logsumexp, softmax

from qmppi_compile.algorithms.first_input import FirstInput
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.classical.sampling.sampler import Sampler
from qmppi_compile.errors import QmppiError

_DRAWS = 2**15  # The draws that are taken from an exact method.
_ENOUGH_DRAWS = 50  # A mean of w under ω stands if it rests on so many.
# An input that is all but constant still needs a rollout or so that has weight.
_LEAST_SPREAD = 1e-3


def log10_variance(method: Exact | Sampler, effort: float | None) -> float:
    """Of E[w²(u − ū)²]/E[w]² for one rollout, in the units of ε, for the worst input.

    The squared weights are those of half the temperature. If draws from ω seldom reach them, that
    problem is solved too, with this `effort`; or, with none, the result may be too low.
    """
    problem, draws = method.problem, _draws(method)
    inputs, temperature = problem.first_inputs(draws.bits), problem.temperature
    mean = draws.shares @ inputs
    with np.errstate(divide="ignore"):
        logs = np.log(draws.shares) - (draws.costs - draws.pivot) / temperature
    log_moment, shares = logsumexp(logs) - draws.log_desirability, softmax(logs)
    if effort and draws.effective / len(shares) / (shares @ shares) < _ENOUGH_DRAWS:
        # The control cost is a multiple of the temperature.
        exact = problem.exact
        half = {"temperature": exact.temperature / 2, "control_cost": 2 * exact.control_cost}
        with suppress(QmppiError):
            rng = np.random.default_rng(0)
            cold = _draws(best_method(problem.replace(**half), rng, effort=effort))
            log_moment = cold.log_desirability - 2 * draws.log_desirability
            log_moment -= 2 * (cold.pivot - draws.pivot) / temperature
            inputs, shares = problem.first_inputs(cold.bits), cold.shares
    spread = FirstInput.of(problem).normalized(np.sqrt(shares @ (inputs - mean) ** 2)) ** 2
    return max(float(log_moment), 0) / math.log(10) + math.log10(max(spread, _LEAST_SPREAD))


def _draws(method: Exact | Sampler) -> Draws:
    if isinstance(method, Exact) and method.summary:
        return Draws.exact(method.problem, method.summary)
    if isinstance(method, Exact):
        return method.draws(_DRAWS, np.random.default_rng(0))
    if method.tally is None:
        raise QmppiError(f"the sampler has not settled: {method.doubt}")
    return method.tally.draws
