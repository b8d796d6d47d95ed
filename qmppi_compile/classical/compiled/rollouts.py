"""The rollouts that the search and the sampler spend: quick, counted, and checked."""

import logging
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from qmppi_compile.classical.compiled.assembler import assemble
from qmppi_compile.classical.compiled.cores import over_cores
from qmppi_compile.classical.compiled.fusion import quickest
from qmppi_compile.classical.compiled.instructions import work_of
from qmppi_compile.classical.compiled.machine import Assembly, roll_out
from qmppi_compile.classical.enumeration import UndefinedCostError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.problem.evaluation.growth import growth_bits
from qmppi_compile.problem.noise import Noise

# Neither a search nor a sampler is misled by costs that are off by this share of the temperature,
_TOLERANCE = 1e-4
# or by this share of their height above the cheapest.
_RELATIVE_TOLERANCE = 1e-9
# A cost has no weight if it is above the cheapest by this many temperatures, and one more for each
# noise bit.
_NO_WEIGHT = 50
# Such a cost may be off by this share of the rest of its height.
_WEIGHTLESS_TOLERANCE = 0.5
# The problem's own rollout is this many times slower than the machine,
_SLOWER = 8
# and this many where it must go past floats,
_SLOWER_PAST_FLOATS = 200
# for every so many bits by which chaos amplifies an error.
_BITS_PAST_FLOATS = 128
# This many temperatures above the cheapest, a cost has no weight under any law.
_POLE = 1e6
# Codewords of each kind on which the machine is held to the problem's own rollout.
_PROBES = 128
# The nanoseconds for a rollout's weight, and for each of its draws.
_ROLLOUT_WORK, _DRAW_WORK = 10.0, 0.3

logger = logging.getLogger("qmppi_compile.rollouts")


class OutOfRolloutsError(Exception):
    """The next batch would pass the limit."""


class CompiledRollouts:
    """Gives S for rows of bits.

    The machine works in plain floats, and takes values within rounding of a jump to be on it. Where
    it proves wrong, the problem's own slower rollout takes over, and a warning is logged.

    Args:
        with_law: Give the energy S − λ·log(p0·D) in place of S, where p0 is the codeword's chance.
            Then ω is in proportion to exp(−energy/λ). With two levels the two are the same.
        is_strict: Raise UndefinedCostError at a rollout that has no cost, in place of giving NaN.

    Attributes:
        count: The rollouts spent so far.
        limit: The most that may be spent.
        slowdown: How many times slower rollouts have become, if the machine has proved wrong.
        undefined: Some rollouts that have no cost, if any were met.
    """

    def __init__(
        self,
        problem: Problem,
        limit: float = math.inf,
        with_law: bool = False,
        is_strict: bool = False,
    ) -> None:
        self._is_strict, self.slowdown = is_strict, 1.0
        self.undefined: np.ndarray | None = None
        self.with_law = with_law and not problem.noise.is_even
        self.problem, self.limit, self.count = problem, limit, 0
        self.assembly, self.is_compiled = assemble(problem), True

    def __call__(self, bits: np.ndarray) -> np.ndarray:
        self.charge(len(bits))
        costs = self._on_machine(bits) if self.is_compiled else self.problem.costs(bits)
        self.settle(costs, bits.__getitem__)
        if self.with_law:
            costs -= self.problem.temperature * self.problem.noise.log_factors(bits)
        return costs

    def settle(self, costs: np.ndarray, bits_of: Callable[[np.ndarray], np.ndarray]) -> None:
        """Let the problem's own rollout redo those of the machine's costs that are undefined."""
        # Floats also give NaN at the very edge of a domain, and after an overflow.
        doubtful = np.flatnonzero(~(costs > -math.inf))
        for rows in np.split(doubtful, [_PROBES]):
            if len(rows) and self.undefined is None:
                costs[rows] = self.problem.costs(bits_of(rows))
                if len(rows := rows[~(costs[rows] > -math.inf)][:_PROBES]):
                    if self._is_strict:
                        raise UndefinedCostError(bits_of(rows))
                    self.undefined = bits_of(rows)

    def _on_machine(self, bits: np.ndarray) -> np.ndarray:
        return machine_costs(self.assembly, self.problem.noise.levels_of(bits))

    def charge(self, count: int) -> None:
        """Raises OutOfRolloutsError if that many more would pass the limit."""
        if self.count + count > self.limit:
            raise OutOfRolloutsError
        self.count += count

    def confirm(self, bits: np.ndarray) -> bool:
        """Whether costs near these codewords were right. If not, the machine is used no more."""
        if not self.is_compiled:
            return True
        problem, probes = self.problem, probes_near(self.problem.noise, bits)
        right = rollout.costs(problem, probes, _TOLERANCE * problem.temperature / 8)
        found = self._on_machine(probes)
        with np.errstate(all="ignore"):
            height = np.minimum(right, found) - np.fmin.reduce(right)
            errors = np.where(found == right, 0, np.abs(found - right))
            errors[np.isnan(found) & np.isnan(right)] = 0
            is_off = ~(errors <= _TOLERANCE * problem.temperature + _RELATIVE_TOLERANCE * height)
            is_off &= errors != 0
            spare = height - (_NO_WEIGHT + problem.noise_bits) * problem.temperature
            # On a pole floats give a huge cost for an infinite one.
            is_weightless = (errors <= _WEIGHTLESS_TOLERANCE * spare) | (
                height > _POLE * problem.temperature
            )
        if (is_off & ~is_weightless).any():
            self.is_compiled = False
            precisions = max(growth_bits(problem) / _BITS_PAST_FLOATS, 1)
            self.slowdown = _SLOWER + _SLOWER_PAST_FLOATS * precisions * float(is_off.mean())
            _tell_of_fallback(problem)
        return self.is_compiled


@lru_cache(maxsize=1)
def _tell_of_fallback(problem: Problem) -> None:
    """Once, however many methods find it for the problem."""
    logger.warning(
        "Compiled rollouts get some costs of this problem wrong, as floats do after an overflow, "
        "a large cancellation or chaotic motion. Exact rollouts take over, and are at least "
        f"{_SLOWER} times slower."
    )


def machine_costs(assembly: Assembly, levels: np.ndarray) -> np.ndarray:
    """S for rows of levels, on every core."""
    costs, rows = np.empty(len(levels)), np.require(levels, np.uint8, ["C", "W"])
    code = quickest(assembly, len(levels) * len(assembly.nominal))
    over_cores(roll_out, len(levels), code, rows, costs, work=rollout_work(assembly))
    return costs


def rollout_work(assembly: Assembly) -> float:
    """About the nanoseconds that one core takes for a rollout of a long job, with its draws."""
    steps, inputs = assembly.nominal.shape
    step = work_of(assembly.step) + _DRAW_WORK * inputs
    return _ROLLOUT_WORK + steps * step + work_of(assembly.terminal)


def probes_near(noise: Noise, bits: np.ndarray) -> np.ndarray:
    """Codewords on which to hold the machine to the problem's own rollout.

    Neighbours and others are among them, since a cost that is wrongly high is never kept.
    """
    rng, chosen = np.random.default_rng(0), bits[:: len(bits) // _PROBES + 1]
    neighbours = chosen ^ (rng.random(chosen.shape) < 2 / noise.bits)
    others = noise.random(_PROBES // 2, rng), noise.extreme(_PROBES // 2, rng)
    return np.concatenate([chosen, neighbours, *others])
