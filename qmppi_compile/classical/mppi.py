"""Ordinary MPPI: rounds of rollouts, each drawn about the weighted mean of the one before.

A round's law is the noise's own, tilted to that mean, and its weights are divided by the tilt. So
every round estimates the same update, as MPPI's control cost makes it do. Where a few rollouts have
all the weight, the next mean is that of the best tenth, as in the cross-entropy method.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property, lru_cache, partial

import numpy as np
from scipy.special import softmax

from bloqs.core.jit import jitted, unsigned
from qmppi_compile.classical.compiled.cores import over_cores
from qmppi_compile.classical.compiled.fusion import quickest
from qmppi_compile.classical.compiled.machine import Assembly, roll_out
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts, rollout_work
from qmppi_compile.classical.enumeration import check_resolved, weighted_inputs
from qmppi_compile.problem import Problem
from qmppi_compile.problem.noise import Noise

#: The most rollouts in one round. Each takes a few floats of memory.
MOST_SAMPLES = 2**26
_ELITE = 10  # One rollout in so many has the greatest weight, when the next mean is taken.
_FEWEST_DRAWS = 16  # A mean stays 1/draws of a level from either end, and at least 1/this.
_TOP = 2.0**62  # Chances and weights are whole numbers under this, so that their sums are exact.
# The levels that are drawn at once, which stay in the cache, and the fewest rollouts among them.
_LEVELS_AT_ONCE, _FEWEST_ROWS = 2**17, 128


class MppiRound:
    """One round of each of some independent runs.

    Args:
        tilts: For each run and draw, a level's chance is the noise's times exp(tilt·level).

    Raises:
        QmppiError: A rollout has no cost, or floats cannot tell the costs apart.
    """

    def __init__(
        self, rollouts: CompiledRollouts, tilts: np.ndarray, samples: int, rng: np.random.Generator
    ) -> None:
        self._problem = problem = rollouts.problem
        chances = _chances(problem.noise.one_step, tilts)
        #: Each run's law, in the shape of a proposal.
        self.chances = chances.reshape(-1, *problem.noise.chances.shape)
        tails = chances[..., :0:-1].cumsum(axis=2)[..., ::-1]
        self._limits = np.ascontiguousarray(tails * _TOP, np.int64)
        self._keys = rng.integers(2**63, size=(len(tilts), samples), dtype=np.int64)
        costs, logs = np.empty((2, *self._keys.shape))
        rollouts.charge(costs.size)
        assembly = quickest(rollouts.assembly, costs.size * problem.steps)
        arrays = assembly, self._keys, self._limits, tilts, costs, logs
        over_cores(_draw_and_roll_out, costs.size, *arrays, work=rollout_work(rollouts.assembly))
        for run, own in enumerate(costs):
            if not own.min() > -math.inf:
                rollouts.settle(own, partial(self._bits, run))
        least = costs.min(axis=1, keepdims=True)
        #: Whether each run met a rollout of finite cost. If not, its rollouts weigh alike.
        self.is_feasible = np.isfinite(least[:, 0])
        check_resolved(problem, float(np.abs(least).min(initial=0, where=np.isfinite(least))))
        with np.errstate(all="ignore"):
            self._logs = np.where(costs == least, 0, (least - costs) / problem.temperature) - logs

    def sequences(self, steps: int) -> np.ndarray:
        """Each run's weighted mean of the inputs, of shape (runs, steps, m)."""
        problem, noise = self._problem, self._problem.noise
        if _is_mixed(problem):
            return np.array([self._sequence(run)[:steps] for run in range(len(self._logs))])
        tails = self._tails(self._weights, steps * noise.inputs)
        shares = -np.diff(tails, prepend=1, append=0).reshape(-1, steps, noise.inputs, noise.levels)
        return np.einsum("rkil,lki->rki", shares, _inputs_by_level(problem)[:, :steps])

    @property
    def effective(self) -> np.ndarray:
        """Each run's effective sample size."""
        return self._weights.sum(axis=1) ** 2 / np.square(self._weights).sum(axis=1)

    def heaviest(self, run: int) -> np.ndarray:
        """The rollout of most weight, as one row of bits."""
        return self._bits(run, self._logs[run].argmax(keepdims=True))

    def next_tilts(self) -> np.ndarray:
        noise, rank = self._problem.noise, (self._logs.shape[1] - 1) // _ELITE + 1
        finite = np.where(self._logs > -math.inf, self._logs, math.inf).min(axis=1)
        ceiling = np.maximum(np.partition(self._logs, -rank)[:, -rank], finite)[:, None]
        weights = np.exp(np.minimum(self._logs - ceiling, 0))
        means = self._tails(weights, noise.draw_count).sum(axis=2)
        margin = 1 / max(noise.draw_count, _FEWEST_DRAWS)
        return np.interp(means.clip(margin, noise.levels - 1 - margin), *_means(noise.one_step))

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.exp(self._logs - self._logs.max(axis=1, keepdims=True))

    def _tails(self, weights: np.ndarray, draws: int) -> np.ndarray:
        """The share of each run's weight in which each of the first draws is above each level."""
        whole = (weights * (_TOP / weights.sum(axis=1, keepdims=True))).astype(np.int64)
        sums = np.empty((len(whole), draws, self._limits.shape[2]), np.int64)
        over_cores(_weigh, len(whole), self._keys, self._limits, whole, sums, work=whole.shape[1])
        return sums / whole.sum(axis=1)[:, None, None]

    def _sequence(self, run: int) -> np.ndarray:
        rows, weights = np.flatnonzero(self._weights[run] > 1 / _TOP), self._weights[run]
        parts = np.array_split(rows, len(rows) * self._problem.noise_bits // _LEVELS_AT_ONCE + 1)
        sums = (weighted_inputs(self._problem, self._bits(run, x), weights[x]) for x in parts)
        return sum(sums) / weights[rows].sum()

    def _bits(self, run: int, rows: np.ndarray) -> np.ndarray:
        levels = np.empty((self._limits.shape[1], len(rows)), np.uint8)
        _draw(self._keys[run, rows], self._limits[run], levels)
        return self._problem.noise.from_levels(levels.T)


def rounds(
    rollouts: CompiledRollouts, runs: int, samples: int, rng: np.random.Generator
) -> Iterator[MppiRound]:
    """Without end. The first is drawn from the noise's own law."""
    tilts = np.zeros((runs, rollouts.problem.noise.draw_count))
    while True:
        yield (last := MppiRound(rollouts, tilts, samples, rng))
        tilts = last.next_tilts()


def _chances(noise: Noise, tilts: np.ndarray) -> np.ndarray:
    return softmax(np.log(noise.probabilities) + tilts[..., None] * np.arange(noise.levels), -1)


@cache
def _means(noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Mean levels, and the tilts that give them."""
    tilts = np.linspace(-16, 16, 4097)
    return _chances(noise, tilts) @ np.arange(noise.levels), tilts


def _is_mixed(problem: Problem) -> bool:
    """Whether an input has more than its own draw."""
    pairs = [(i, j) for i in range(problem.input_count) for j in range(problem.input_count)]
    return any(std[i][j] != 0 for std in problem.exact.stds for i, j in pairs if i != j)


@lru_cache(maxsize=1)
def _inputs_by_level(problem: Problem) -> np.ndarray:
    levels = np.arange(problem.noise_levels, dtype=np.uint8).repeat(problem.noise.draw_count)
    return problem.applied_inputs(
        problem.noise.from_levels(levels.reshape(problem.noise_levels, -1))
    )


@jitted
def _mark(key: int, draw: int) -> np.int64:
    """A uniform number under `_TOP`, by Steele, Lea and Flood's SplitMix64.

    A rollout is its key, so its draws are made again where they would otherwise be kept.
    """
    bits = unsigned(key) + unsigned(draw) * unsigned(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return np.int64(bits >> unsigned(2))


@jitted
def _draw(keys: np.ndarray, limits: np.ndarray, levels: np.ndarray) -> None:
    """Fill a column of `levels` for each key. A draw is above a level if its mark is under that."""
    marks = np.empty(len(keys), np.int64)
    for draw in range(len(limits)):
        limit = limits[draw, 0]
        for row in range(len(keys)):
            marks[row] = _mark(keys[row], draw)
            levels[draw, row] = marks[row] < limit
        for level in range(1, limits.shape[1]):
            limit = limits[draw, level]
            for row in range(len(keys)):
                levels[draw, row] += marks[row] < limit


def _draw_and_roll_out(
    start: int,
    stop: int,
    assembly: Assembly,
    keys: np.ndarray,
    limits: np.ndarray,
    tilts: np.ndarray,
    costs: np.ndarray,
    logs: np.ndarray,
) -> None:
    """For these rollouts of all the runs, S and the logarithm of the tilt but for a constant."""
    samples, draws = keys.shape[1], tilts.shape[1]
    most = max(_LEVELS_AT_ONCE // draws // _FEWEST_ROWS, 1) * _FEWEST_ROWS
    while start < stop:
        run, first = divmod(start, samples)
        count = min(most, stop - start, samples - first)
        rows, levels = np.s_[run, first : first + count], np.empty((draws, count), np.uint8)
        _draw(keys[rows], limits[run], levels)
        roll_out(0, count, assembly, levels.T, costs[rows])
        _tilt(tilts[run], levels, logs[rows])
        start += count


@jitted
def _tilt(tilts: np.ndarray, levels: np.ndarray, logs: np.ndarray) -> None:
    logs[:] = 0.0
    for draw, tilt in enumerate(tilts):
        for row in range(len(logs) if tilt else 0):
            logs[row] += tilt * levels[draw, row]


@jitted
def _weigh(
    start: int, stop: int, keys: np.ndarray, limits: np.ndarray, whole: np.ndarray, sums: np.ndarray
) -> None:
    for run in range(start, stop):
        rows = np.flatnonzero(whole[run])
        own_keys, weights = keys[run][rows], whole[run][rows]
        for draw in range(sums.shape[1]):
            for level in range(sums.shape[2]):
                limit, total = limits[run, draw, level], 0
                for row in range(len(rows)):
                    total += weights[row] * (_mark(own_keys[row], draw) < limit)
                sums[run, draw, level] = total
