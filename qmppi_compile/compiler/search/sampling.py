"""Choosing the codewords that the gates are run on."""

import math

import numpy as np

from qmppi_compile.classical.ranking import distinct_rows, row_keys
from qmppi_compile.classical.weighted_draws import weighted_draws
from qmppi_compile.compiler.ir.sample import REFERENCE_SHARE, Sample
from qmppi_compile.compiler.settings import Settings
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.problem.noise import ENUMERATION_BITS

# How many codewords are uniform, extreme and low-cost. A proof needs only a spot check.
_SPOT_CHECK, _MEASUREMENT = (96, 96, 64), (3072, 384, 256)
# Draws by weight are enough for this many to fall in a share η of it.
_DRAWS_IN_ACCURACY = 12
# They are never fewer or more than this.
_LEAST_DRAWS, _MOST_DRAWS = 1536, 2**15
# Past the fewest, their rollouts take at most this many operations.
_MOST_OPERATIONS = 2e7


def spot_check(problem: Problem, low_cost: np.ndarray, settings: Settings) -> Sample:
    """Enough to catch a fault in a proof. It does not find the weight."""
    uniform, extreme, cheap = _SPOT_CHECK
    if problem.noise.size <= sum(_SPOT_CHECK):
        return Sample.whole(problem)
    return drawn(problem, (uniform, 0, extreme), low_cost[:cheap], settings)


def measurement(problem: Problem, low_cost: np.ndarray, settings: Settings) -> Sample:
    """Enough to measure an error of about the accuracy, as a share of the weight."""
    if problem.noise_bits <= ENUMERATION_BITS:
        return Sample.whole(problem)
    uniform, extreme, cheap = _MEASUREMENT
    most = min(_MOST_DRAWS, _MOST_OPERATIONS / rollout.operations(problem))
    by_weight = int(max(_LEAST_DRAWS, min(_DRAWS_IN_ACCURACY / (settings.accuracy or 1), most)))
    return drawn(problem, (uniform, by_weight, extreme), low_cost[:cheap], settings)


def drawn(
    problem: Problem, counts: tuple[int, int, int], low_cost: np.ndarray, settings: Settings
) -> Sample:
    """So many uniform draws, draws by weight and extreme codewords, with these low-cost ones.

    Uniform draws miss where the weight is, and draws by weight miss a rollout that the gates
    wrongly give weight to. So each counts against the sum of both densities, which is the
    balance heuristic of multiple importance sampling. A chosen codeword counts for itself.
    """
    (uniform, by_weight, extreme), noise, seed = counts, problem.noise, settings.seed
    # These draws are apart from the samples that chose the ranges.
    rng = np.random.default_rng([seed, 1])
    draws = noise.random(uniform, rng)
    chosen = np.concatenate([noise.extreme(max(extreme, 2), rng), low_cost])
    chosen = chosen[np.sort(distinct_rows(chosen))]
    log_masses, costs, effective, doubt = np.full(uniform, -math.log(uniform)), None, 0.0, None
    tolerance = problem.temperature * REFERENCE_SHARE * (settings.accuracy or 0)
    tolerance = max(tolerance, problem.temperature * rollout.TOLERANCE)
    if by_weight:
        found = weighted_draws(problem, by_weight, seed, settings.tuning.search_rollouts)
        effective, doubt = min(found.effective, by_weight), found.doubt
        # Copies may come from resampling, so a standard error must take them as one draw.
        _, rows, copies = np.unique(row_keys(found.bits), True, True)
        bits, shares = found.bits[rows], np.bincount(copies, found.shares)
        costs = rollout.costs(problem, np.concatenate([draws, chosen]), tolerance)
        costs, draws = np.insert(costs, uniform, found.costs[rows]), np.concatenate([draws, bits])
        with np.errstate(all="ignore"):
            exponents = (found.pivot - costs[: len(draws)]) / problem.temperature
            log_densities = np.nan_to_num(exponents, nan=-np.inf, neginf=-np.inf)
            log_counts = np.concatenate([np.zeros(uniform), np.log(effective * shares)])
        log_by_weight = math.log(effective) + log_densities - found.log_desirability
        log_masses = log_counts - np.logaddexp(math.log(uniform), log_by_weight)
    known = set(map(bytes, np.packbits(chosen, axis=1)))
    log_masses[[bytes(row) in known for row in np.packbits(draws, axis=1)]] = -np.inf
    return Sample(
        bits=np.concatenate([draws, chosen]),
        log_masses=np.concatenate([log_masses, Sample.of(problem, chosen).log_masses]),
        uniform=uniform,
        drawn=len(draws),
        effective=effective,
        doubt=doubt,
        costs=costs,
        tolerance=tolerance,
    )
