"""Codewords drawn by their weight, for any problem, in the work that a compilation can spare."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from qmppi_compile.classical.cells import Cells
from qmppi_compile.classical.compiled.cores import one_blas_thread
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts
from qmppi_compile.classical.enumeration import checked
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.ranking import Ranked, by_rank, row_keys
from qmppi_compile.classical.sampling.base import BaseLaw
from qmppi_compile.classical.sampling.cross_check import cell_share, importance_draws
from qmppi_compile.classical.sampling.draws import Draws, resampled
from qmppi_compile.classical.sampling.mixture import fitted_mixture
from qmppi_compile.classical.sampling.needle_check import NEEDLE_DOUBT
from qmppi_compile.classical.sampling.tally import RunTally
from qmppi_compile.classical.sampling.tempering import (
    Annealing,
    Tempering,
    draw_operations,
    log_weights_of,
)
from qmppi_compile.classical.search import SEARCH_ROLLOUTS, Searched, searched
from qmppi_compile.problem import Problem

_GOOD_EFFICIENCY = 0.25  # Draws will do if they are worth this share of their number.
_MOST_MISSED = 0.02  # Those of the cells' law must also give the cells' own sum, within this share.
_RUNS = 16  # Otherwise so many runs are annealed from a fitted mixture.
_PARTICLES = 128  # In each run.
_SCHEDULE = Annealing(stages=2, sweeps=2, adaptive_stages=4)
_SEEDS = 512  # The codewords that the first mixture is fitted to.
_BURN_IN = 12  # The sweeps that spread them over their modes.
_COMPONENTS = 6  # Of each mixture.
_OPERATIONS = 3e8  # It is fitted again to the runs while they have taken fewer operations.
_DEFENSIVE_SHARE = 0.2  # The share of each later mixture that is kept for the first.
_MOST_CELL_SHARE = 0.5  # The most of the base law that the cells' law takes.


@one_blas_thread
def weighted_draws(
    problem: Problem, count: int, seed: int = 0, rollouts: int = SEARCH_ROLLOUTS
) -> Draws:
    """`count` codewords, which may repeat, whose weighted means estimate means under ω.

    They come from an exact method where one is quick. Elsewhere they come from the law that summing
    by cells gives, after some tempering if that law is far from ω. `effective` says what they are
    worth, and `doubt` why they may miss much of the weight. A rollout that has no
    cost gets no weight. `rollouts` is the budget of the search that they start from.

    Raises:
        QmppiError: No rollout that was tried has a finite cost.
    """
    found, rng = searched(problem, seed, rollouts / SEARCH_ROLLOUTS), np.random.default_rng(seed)
    if found.exact or found.low_cost.exact:
        draws = (found.exact or Exact.listed(problem)).draws(count, rng)
    else:
        draws = _estimated(problem, found, count, rng)
    _, rows, places = np.unique(row_keys(draws.bits), True, True)
    costs = problem.costs(draws.bits[rows])[places]
    if draws.has_exact_law:
        return replace(draws, costs=costs)
    # The weights were worked out from the machine's costs.
    logs = log_weights_of(costs - draws.costs, 0.0, problem.temperature)
    shares = softmax(logs)
    return replace(
        draws,
        costs=costs,
        shares=shares,
        log_desirability=draws.log_desirability + float(logsumexp(logs, b=draws.shares)),
        effective=max(draws.effective / count / float(shares @ shares), 1.0),
    )


def _estimated(problem: Problem, found: Searched, count: int, rng: np.random.Generator) -> Draws:
    rollouts, cells = CompiledRollouts(problem, with_law=True), found.cells
    bits = found.low_cost.notable[0]
    cheapest = Ranked.of(bits, rollouts(bits))
    checked(cheapest.costs[:1])
    tally, share = None, 0.0
    if cells:
        size = -(-count // _RUNS)
        particles = importance_draws(rollouts, cells.law, cheapest.least, _RUNS, size, rng)
        tally, share = RunTally(problem, cheapest), cell_share(particles)
        tally.add(particles, rng)
        gap = abs(cells.log_total - tally.total.relative_to(0.0, problem.temperature))
        if share < _GOOD_EFFICIENCY or not gap < _MOST_MISSED:
            tally = None
    tally = tally or _tempered(rollouts, cheapest, cells, min(share, _MOST_CELL_SHARE), rng)
    draws, doubt = tally.draws, found.low_cost.doubt
    if not doubt and found.needles and found.needles.missed(draws):
        doubt = NEEDLE_DOUBT
    rows = rng.permutation(resampled(draws.shares, count, rng))
    draws = draws.taken(rows, np.full(count, 1 / count), min(draws.effective, count))
    return replace(draws, doubt=doubt)


def _tempered(
    rollouts: CompiledRollouts,
    cheapest: Ranked,
    cells: Cells | None,
    share: float,
    rng: np.random.Generator,
) -> RunTally:
    """Runs from a law that is fitted about the cheapest codewords and the cells' own paths."""
    problem, tempering = rollouts.problem, Tempering(rollouts.problem, rollouts, cheapest, rng)
    seeds = [by_rank(cheapest.bits, _SEEDS // 2, rng)]
    seeds += [cells.paths[:: 2 * len(cells.paths) // _SEEDS]] if cells else []
    spread = tempering.burned_in(np.concatenate(seeds), _BURN_IN)
    mixture = first = fitted_mixture(problem.noise, spread, _COMPONENTS, rng)
    while True:
        base = BaseLaw(mixture, None, cells.law if cells else None, share)
        tally = RunTally(problem, cheapest)
        tally.add(particles := tempering.annealed(base, _RUNS, _PARTICLES, _SCHEDULE), rng)
        is_late = rollouts.count * draw_operations(problem) > _OPERATIONS
        if is_late or tally.effective > _GOOD_EFFICIENCY * _RUNS * _PARTICLES:
            return tally
        mixture = fitted_mixture(problem.noise, particles.each_run_alike(rng), _COMPONENTS, rng)
        mixture = mixture.blended(first, _DEFENSIVE_SHARE)
