"""Looking for modes of ω to which a fitted law gives too little chance.

A path that must graze an obstacle has many narrow modes of nearly one depth. Runs from a law that
lacks some agree closely with each other, and are wrong. Such modes mostly differ in the order of
one input's draws over some steps. So the search shuffles such stretches in draws from ω, and tests
each cheap codeword that it makes against the law. It starts from any that the cells' paths show.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from qmppi_compile.classical.compiled.rollouts import CompiledRollouts
from qmppi_compile.classical.ranking import distinct_rows
from qmppi_compile.classical.sampling.base import BaseLaw
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.classical.sampling.mixture import Mixture
from qmppi_compile.problem.noise import Noise

_FIRST_BATCHES = 34  # A search ends after so many batches if they find nothing.
_BATCHES = 110  # Otherwise it makes this many.
_LENGTHS = (8, 24)  # The shortest and the longest stretch that is shuffled, in steps.
_GOLDEN = (math.sqrt(5) - 1) / 2  # Steps of this size around a circle cover it most evenly.
_CHEAP = 3.0  # A codeword is cheap if it is within so many temperatures of nine draws in ten.
_MISSED = 2.5  # It is missed if its log(ω/b) is this much above that of 99 draws in a hundred.
_STIFF = 3.0  # A draw is stiff if changing it costs this many temperatures.
_PROBES = 8  # The draws from ω on which that is measured.
_KEPT = 1024  # The missed codewords that are kept.
_MOST_COMPONENTS = 40  # Of the mixture that is put on them.
_COVERED = 5.0  # A component covers codewords whose log-chance is within this of its centre's.
_LEAST_FLIPS = 0.3  # On average, a component's draw has at least this many stiff draws changed.


class Modes(NamedTuple):
    """A law on the missed modes, and an estimate of their weight over that of the draws."""

    mixture: Mixture
    share: float


class ModeSearch:
    """Holds a law to draws from ω, in batches of `size`."""

    def __init__(
        self,
        rollouts: CompiledRollouts,
        base: BaseLaw,
        draws: Draws,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._rollouts, self._base, self._draws, self._rng = rollouts, base, draws, rng
        self._typical, self._noise = draws.even(size, rng), rollouts.problem.noise
        own = self._log_weights(rollouts(self._typical))
        self._floor = np.quantile(own, 0.1) - _CHEAP
        self._limit = np.quantile(own - base.log_chances(self._typical), 0.99) + _MISSED

    def missed_among(self, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those that are cheap and that the law misses, with their costs."""
        costs = self._rollouts(bits)
        rows = self._missed(bits, costs, self._floor)
        return bits[rows], costs[rows]

    def find(self, is_thorough: bool, candidates: np.ndarray | None = None) -> Modes | None:
        """None if it meets nothing that the law misses, by shuffling or among the candidates."""
        found, found_costs, rng = self._typical[:0], np.empty(0), self._rng
        # Codewords that agree on the draws which are expensive to change are in one mode.
        probes = self._typical[:: len(self._typical) // _PROBES + 1]
        heights = np.sort(np.abs(self._heights(probes)), axis=2)[..., 1]
        stiff = np.repeat(np.median(heights, axis=0) > _STIFF, self._noise.draw_bits)
        if not self._noise.is_even:
            # Between neighbouring levels few draws are stiff, but a mode has its own signs.
            stiff[:: self._noise.draw_bits] = True
        offset = rng.random()
        for batch in range(_BATCHES):
            if batch == _FIRST_BATCHES and not (len(found) or is_thorough):
                break
            parents = self._typical.copy()
            if len(found):
                # What was found leads on to more.
                parents[::3] = found[(len(found) * rng.random(len(parents[::3])) ** 2).astype(int)]
            bits = _shuffled(self._noise, parents, (offset + batch * _GOLDEN) % 1, rng)
            if batch == 0 and candidates is not None:
                bits = np.concatenate([candidates, bits])
            bits, costs = self.missed_among(bits)
            bits, costs = np.concatenate([found, bits]), np.append(found_costs, costs)
            order = np.argsort(costs, kind="stable")
            rows = order[np.sort(distinct_rows(bits[order] & stiff))][:_KEPT]
            found, found_costs = bits[rows], costs[rows]
        if not len(found):
            return None
        mixture = self._around(found, found_costs)
        return Modes(mixture, self._share(mixture))

    def _heights(self, bits: np.ndarray) -> np.ndarray:
        """For each row, draw and level, the fall in log ω when that draw alone takes that level."""
        noise = self._noise
        levels = noise.levels_of(bits)
        rows, draws, others = np.nonzero(levels[..., None] != np.arange(noise.levels))
        changed = levels[rows]
        changed[np.arange(len(rows)), draws] = others
        falls = -self._log_weights(self._rollouts(noise.from_levels(changed)))
        falls += self._log_weights(self._rollouts(bits))[rows]
        heights = np.zeros((*levels.shape, noise.levels))
        heights[rows, draws, others] = np.nan_to_num(falls, nan=np.inf)
        return heights

    def _around(self, found: np.ndarray, costs: np.ndarray) -> Mixture:
        """A component for each of the cheapest, with each draw as loose as it is there."""
        parts: list[tuple[np.ndarray, np.ndarray]] = []
        covered = np.zeros(len(found), bool)
        while not covered.all() and len(parts) < _MOST_COMPONENTS:
            row = int(covered.argmin())
            own = softmax(-self._heights(found[row : row + 1]), axis=2)
            own = own.clip(_LEAST_FLIPS / own[0, :, 1:].size)
            part = Mixture(np.ones(1), own / own.sum(axis=2, keepdims=True))
            chances = part.log_chances(found)
            covered |= chances > chances[row] - _COVERED
            parts.append((self._log_weights(costs[row]) - chances[row], part.chances[0]))
        log_weights, tables = map(np.array, zip(*parts))
        # These weights are rough, so the light modes get more than their part.
        return Mixture(softmax(log_weights / 2), tables)

    def _share(self, mixture: Mixture) -> float:
        """The weight of the missed codewords, by importance sampling from the mixture."""
        bits = mixture.draw(2 * len(self._typical), self._rng)
        costs = self._rollouts(bits)
        rows = self._missed(bits, costs, -math.inf)
        ratios = self._log_weights(costs[rows]) - mixture.log_chances(bits[rows])
        return math.exp(min(logsumexp(np.append(ratios, -math.inf)) - math.log(len(bits)), 0.0))

    def _log_weights(self, costs: np.ndarray) -> np.ndarray:
        """log ω, by the total that the draws have."""
        with np.errstate(over="ignore"):
            heights = (costs - self._draws.pivot) / self._rollouts.problem.temperature
        return self._noise.log_even_chance - heights - self._draws.log_desirability

    def _missed(self, bits: np.ndarray, costs: np.ndarray, floor: float) -> np.ndarray:
        rows = np.flatnonzero(self._log_weights(costs) > floor)
        excess = self._log_weights(costs[rows]) - self._base.log_chances(bits[rows])
        return rows[excess > self._limit]


def _shuffled(
    noise: Noise, parents: np.ndarray, place: float, rng: np.random.Generator
) -> np.ndarray:
    """Those that change when a stretch of one input is shuffled. In a quarter, a draw flips too.

    Args:
        place: From 0 to 1, along each input's steps in turn.
    """
    length = int(rng.integers(*_LENGTHS, endpoint=True))
    input, middle = divmod(int(place * noise.draw_count), noise.steps)
    levels = noise.by_step(parents).copy()
    stretch = levels[:, max(middle - length // 2, 0) : middle + length // 2, input]
    before = stretch.copy()
    stretch[::4, 0] ^= noise.levels - 1
    stretch[:] = rng.permuted(stretch, axis=1)
    return noise.from_levels(levels[(stretch != before).any(axis=1)])
