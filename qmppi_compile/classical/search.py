"""The search for the cheapest codewords, from which a compilation takes its shift.

Uniform samples almost never meet the codewords that carry the weight. A beam search finds the right
route, and evolution improves on it. An exact method has the last word where one is quick. Elsewhere
evolution goes on from any cheaper codeword that a sum by cells meets, or that lies in a needle.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from qmppi_compile.classical.beam import beam_codewords
from qmppi_compile.classical.cells import Cells, cells_of
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts
from qmppi_compile.classical.compiled.steps import Stepper
from qmppi_compile.classical.enumeration import UndefinedCostError
from qmppi_compile.classical.evolution import BATCH, ROUNDS, evolved
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.exact_methods import cheapest_by_bound, solve_exactly
from qmppi_compile.classical.limits import COMPILING, WorkLimit
from qmppi_compile.classical.prefixes import Enumeration
from qmppi_compile.classical.ranking import Ranked, log_weight, lowest_rows
from qmppi_compile.classical.sampling.needle_check import NeedleCheck
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.problem.noise import ENUMERATION_BITS
from qmppi_compile.problem.problem import Problem

_BEAM = 8192  # The rollouts of the beam search.
#: The usual budget of a search, which the beam and the evolution share.
SEARCH_ROLLOUTS = _BEAM + ROUNDS * BATCH
_MOST_OPERATIONS = 1.4e9  # On a large model the search shrinks, to take no more than this.
_LEAST_SCALE = 0.2  # It shrinks for that reason to no less than this share.
_BEARABLE_SLOWDOWN = 8  # It also shrinks if exact rollouts take over and are slower than this.
_SAME_COST = 1e-9  # Costs that differ by this share of their size differ by rounding.
_KEPT = 256  # The codewords that a search gives.
_CELL_WORK = 2.5e8  # The work of the sum by cells, as `Stepper` counts it.
# A short search stands only if its codewords hold under exp(−this) of the weight. Cheaper ones then
# matter only in vast numbers. Otherwise the usual search follows.
_FAR_BELOW = 50

# The best codeword was met by chance if all of the next three hold.
_FEW = 16  # The known codewords together weigh less than this many times the best.
_RARE_GAP = 5  # A good random codeword costs this many temperatures more.
_LEADING_SHARE = 0.15  # Less than this share of the best one's neighbours beat that codeword.
_GOOD_RANK = 4  # A random codeword is good if it has this rank in a batch.
_BRUTE_FORCE = WorkLimit(2e9)  # What is then spent on trying more codewords.
_BY_CHANCE = "the cost does not lead to the cheapest codewords, which were met by chance"


@dataclass(frozen=True, eq=False)
class LowCost:
    """The cheapest codewords known, as rows of bits with their costs, lowest first.

    Attributes:
        exact: Every codeword was rolled out, so these are the cheapest of all.
        heaviest: Under Gaussian noise the cheapest are rare, and these others have most weight.
        proof: "enumeration" or "recursion", if that showed that the first costs S*.
        undefined: Some codewords whose cost is NaN or −∞, if any were met.
        doubt: Why cheaper codewords are likely, if they are.
        has_needles: The model rewards some tiny region, whose cheapest codewords may be unknown.
    """

    bits: np.ndarray
    costs: np.ndarray
    exact: bool
    heaviest: tuple[np.ndarray, np.ndarray] | None = None
    proof: str | None = None
    undefined: np.ndarray | None = None
    doubt: str | None = None
    has_needles: bool = False

    @classmethod
    def of(cls, problem: Problem, seed: int = 0, rollouts: int = SEARCH_ROLLOUTS) -> "LowCost":
        """From a search of about so many rollouts. A short one tries no exact method."""
        return searched(problem, seed, rollouts / SEARCH_ROLLOUTS).low_cost

    @classmethod
    def among(cls, problem: Problem, bits: np.ndarray) -> "LowCost":
        """The cheapest of these, by the problem's own rollout."""
        return cls(*Ranked.of(bits, problem.costs(bits), _KEPT), False)

    @property
    def is_least(self) -> bool:
        """Whether no codeword costs less than the first."""
        return self.exact or self.proof is not None

    @property
    def notable(self) -> tuple[np.ndarray, np.ndarray]:
        """Distinct codewords with their costs: the cheapest and the heaviest in turn."""
        if self.heaviest is None:
            return self.bits, self.costs
        bits, costs = map(np.concatenate, zip((self.bits, self.costs), self.heaviest))
        ranks = np.concatenate([np.arange(len(self.costs)), np.arange(len(self.heaviest[1])) + 0.5])
        rows = lowest_rows(bits, ranks)
        return bits[rows], costs[rows]

    @property
    def least(self) -> float:
        return float(self.costs[0])

    def log_weight(self, problem: Problem) -> float:
        bits, costs = self.notable
        return log_weight(problem, costs - problem.temperature * problem.noise.log_factors(bits))

    def merged(self, bits: np.ndarray, costs: np.ndarray) -> "LowCost":
        cheapest = np.argsort(costs)[: len(self.costs)]
        found = Ranked(self.bits, self.costs).merged(bits[cheapest], costs[cheapest])
        return replace(self, bits=found.bits, costs=found.costs)

    def improved(self, problem: Problem, bits: np.ndarray) -> "LowCost":
        """With these among them, if one of these is cheaper than all."""
        costs = problem.costs(bits)
        return self.merged(bits, costs) if (costs < self.least).any() else self

    def shown_by(self, exact: Exact) -> "LowCost":
        proof = None if exact.lost else exact.method
        return replace(self.improved(exact.problem, exact.cheapest), proof=proof)


class Searched(NamedTuple):
    """All that a compilation's search learns.

    Attributes:
        exact: None if no exact method was quick, or if `low_cost` has listed every codeword.
        cells, needles: What stands in for it. There are no cells if a step has too many branches.
    """

    low_cost: LowCost
    exact: Exact | None = None
    cells: Cells | None = None
    needles: NeedleCheck | None = None


@lru_cache(maxsize=2)
def searched(problem: Problem, seed: int, effort: float) -> Searched:
    """The search with `effort` times its usual budget, and a proof of S* wherever that is quick."""
    is_listed = problem.noise_bits <= ENUMERATION_BITS
    find = partial(low_cost_codewords, problem, seed, effort=effort)
    found = LowCost(*find(), is_listed, None if problem.noise.is_even else find(with_law=True))
    if is_listed:
        return Searched(found)
    budget = COMPILING._replace(work=effort * COMPILING.work)
    rollouts, rng, cells = CompiledRollouts(problem), np.random.default_rng(seed), None
    try:
        if effort >= 1 and (exact := solve_exactly(problem, budget)):
            return Searched(found.shown_by(exact), exact)
        cells = cells_of(rollouts, _CELL_WORK, found.log_weight(problem), rng)
        if cells and (better := cheaper_along(cells, rollouts, found.least, rng)):
            found = found.improved(problem, better.bits[:_KEPT])
        if effort < 1 and not (cells and found.log_weight(problem) < cells.log_total - _FAR_BELOW):
            return searched(problem, seed, 1.0)
        needles = NeedleCheck(rollouts, rng)
        for start in needles.starts(found.bits):
            better = evolved(problem.noise, start, rollouts, _KEPT, rng)
            found = found.improved(problem, better.bits)
        if rollouts.undefined is not None:
            raise UndefinedCostError(rollouts.undefined)
        cheapest = cheapest_by_bound(problem, found.bits[:1], budget) if effort >= 1 else None
        if cheapest is not None:
            found = replace(found.improved(problem, cheapest), proof="enumeration")
        elif _is_by_chance(rollouts, found, rng):
            # Only more codewords can help, and those that share prefixes take the least work.
            if stepper := Stepper.of(problem):
                walk = Enumeration(stepper, found.bits[:1], with_weights=False)
                found = found.improved(problem, walk.cheapest_met(_BRUTE_FORCE))
            found = replace(found, doubt=_BY_CHANCE)
    except UndefinedCostError as error:
        return Searched(replace(found, undefined=error.bits), None, cells)
    return Searched(replace(found, has_needles=bool(needles.needles)), None, cells, needles)


def cheaper_along(
    cells: Cells, rollouts: CompiledRollouts, least: float, rng: np.random.Generator
) -> Ranked | None:
    """What evolution makes of the cells' paths, if one of them costs less than `least`."""
    if not (rollouts(cells.notable) < least).any():
        return None
    start = np.concatenate([cells.notable, cells.paths[:: len(cells.paths) // _KEPT]])
    rounds = round(_scale(rollouts) * ROUNDS)
    return evolved(rollouts.problem.noise, start, rollouts, BATCH, rng, rounds)


def low_cost_codewords(
    problem: Problem, seed: int = 0, count: int = _KEPT, with_law: bool = False, effort: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` distinct codewords as rows of bits, with their costs, lowest first.

    They are the true lowest if the problem has at most `ENUMERATION_BITS` noise bits. A cost of
    NaN sorts last. `with_law` ranks them by their energy, as in `CompiledRollouts`.
    """
    if problem.noise_bits <= ENUMERATION_BITS:
        costs = problem.costs(bits := problem.noise.all())
    else:
        rollouts, rng = CompiledRollouts(problem, with_law=with_law), np.random.default_rng(seed)
        bits = search(rollouts, rng, count, effort=effort)[0].bits
        if effort >= 1 and not rollouts.confirm(bits):
            bits = search(rollouts, rng, count, bits)[0].bits
        costs = problem.costs(bits)
        # A short search holds the machine only to the costs that it needs anyway.
        if effort < 1 and not np.allclose(CompiledRollouts(problem)(bits), costs, _SAME_COST, 0):
            return low_cost_codewords(problem, seed, count, with_law)
    energies = costs - with_law * problem.temperature * problem.noise.log_factors(bits)
    rows = lowest_rows(bits, energies)[:count]
    return bits[rows], costs[rows]


def search(
    rollouts: CompiledRollouts,
    rng: np.random.Generator,
    count: int = _KEPT,
    known: np.ndarray | None = None,
    effort: float = 1.0,
) -> tuple[Ranked, np.ndarray]:
    """The cheapest codewords found, and the beam's, which take all routes, cheapest first.

    Args:
        known: More codewords to start from.
    """
    noise, scale = rollouts.problem.noise, _scale(rollouts, effort)
    rollouts.charge(paths := round(scale * _BEAM))
    routes = beam_codewords(rollouts.problem, paths, rng, rollouts.with_law)
    extreme, random = (math.ceil(_affordable(rollouts) * each) for each in (BATCH, count))
    starts = [routes, noise.extreme(extreme, rng), noise.random(random, rng)]
    start = np.concatenate(starts if known is None else [*starts, known])
    bits, costs = evolved(noise, start, rollouts, max(count, BATCH), rng, round(scale * ROUNDS))
    return Ranked(bits[:count], costs[:count]), routes


def _scale(rollouts: CompiledRollouts, effort: float = 1.0) -> float:
    """The share of its usual rollouts that a search gets. It always has one round."""
    operations = rollout.operations(rollouts.problem) * SEARCH_ROLLOUTS
    scale = effort * float(np.clip(_MOST_OPERATIONS / operations, _LEAST_SCALE, 1))
    return max(scale * _affordable(rollouts), 1 / ROUNDS)


def _affordable(rollouts: CompiledRollouts) -> float:
    """Under 1 if exact rollouts have taken over, and are very slow."""
    return min(_BEARABLE_SLOWDOWN / rollouts.slowdown, 1)


def _is_by_chance(rollouts: CompiledRollouts, found: LowCost, rng: np.random.Generator) -> bool:
    """Whether few codewords carry the weight, and the best has neighbours no better than any."""
    problem, size = rollouts.problem, rollouts.problem.noise_bits
    with np.errstate(all="ignore"):
        if np.nansum(np.exp((found.least - found.costs) / problem.temperature)) >= _FEW:
            return False
    neighbours = rollouts(found.bits[0] ^ np.eye(size, dtype=bool)[:: size // BATCH + 1])
    good = np.sort(rollouts(problem.noise.random(BATCH, rng)))[_GOOD_RANK]
    is_rare = good > found.least + _RARE_GAP * problem.temperature
    return bool(is_rare and (neighbours < good).mean() < _LEADING_SHARE)
