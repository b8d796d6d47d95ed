"""Holding the sampler's runs to the weight that summing by cells finds.

Runs that all miss a route agree with each other. The cells get to it by another way, and their sum
is unbiased. It may be far too low, but is seldom far too high. So only an excess over the runs'
estimate is evidence. The weight on each side of each first draw is compared too, since a missed
route can be most of one side, and still be lost in the noise of the whole sum.
"""

import math

import numpy as np
from scipy.special import comb, logsumexp, stdtrit

from qmppi_compile.classical.cells import Cells, summed_by_cells
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts
from qmppi_compile.classical.graph import PathGraph
from qmppi_compile.classical.ranking import distinct_rows
from qmppi_compile.classical.sampling.base import BaseLaw
from qmppi_compile.classical.sampling.tally import RunTally, first_sides
from qmppi_compile.classical.sampling.tempering import Particles, log_weights_of

_SHARES = (0.1, 0.85)  # The least and the most of a base law that the cells' law takes.
_USELESS = 1e-4  # The cells' law is left out if it meets less than this share of the weight.
_MOST_PASSES = 6  # While the cells' sum is above the runs', it is made up to this many times.
_RISK = 1e-3  # The chance of a false alarm.


def importance_draws(
    rollouts: CompiledRollouts,
    law: PathGraph,
    pivot: float,
    runs: int,
    size: int,
    rng: np.random.Generator,
) -> Particles:
    """Independent draws from the law, with importance weights."""
    bits, problem = law.draw(runs * size, rng), rollouts.problem
    costs = rollouts(bits)
    logs = log_weights_of(costs, pivot, problem.temperature) + problem.noise.log_even_chance
    logs -= law.log_chances(bits) + math.log(size)
    return Particles(
        bits.reshape(runs, size, -1), costs.reshape(runs, size), logs.reshape(runs, size), pivot
    )


def cell_share(draws: Particles) -> float:
    """The share of a base law for the law of these draws: about their efficiency."""
    weights = np.exp(draws.log_weights - draws.log_weights.max())
    return float(np.clip(weights.mean() ** 2 / (weights**2).mean(), *_SHARES))


def _first_sides(cells: Cells) -> np.ndarray:
    """The lesser of two estimates, so that an excess needs both.

    The paths are unbiased, but over many steps they all descend from one first draw. The law sums
    over every first draw, but is biased where its cells are coarse.
    """
    noise = cells.stepper.problem.noise
    by_paths = noise.by_step(cells.paths)[:, 0].mean(axis=0)
    by_law = cells.law.first_shares @ noise.one_step.levels_of(noise.one_step.all())
    return np.fmin(*(first_sides(means, noise.levels) for means in (by_paths, by_law)))


class CrossCheck:
    """The cells of one problem, as a part of the sampler's law and as a test of its runs."""

    def __init__(
        self,
        rollouts: CompiledRollouts,
        cells: Cells,
        pivot: float,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._rollouts, self._cells, self._rng = rollouts, cells, rng
        self._temperature = rollouts.problem.temperature
        self._draws = importance_draws(rollouts, cells.law, pivot, 1, size, rng)
        self._paths, self._log_totals = [cells.paths], [cells.log_total]
        self._sides = [_first_sides(cells)]

    @property
    def paths(self) -> np.ndarray:
        """The distinct codewords that every pass drew by weight."""
        paths = np.concatenate(self._paths)
        return paths[distinct_rows(paths)]

    def starts(self, count: int) -> np.ndarray:
        """Codewords on every route to which the cells give weight."""
        sources = np.concatenate(self._paths), self._draws.each_run_alike(self._rng)
        return np.concatenate([self._rng.permutation(each)[: count // 2] for each in sources])

    def added_to(self, base: BaseLaw, tally: RunTally | None) -> BaseLaw:
        """The base with the cells' law in it, unless the runs have shown that to be of no use."""
        met = self._draws.log_total(self._temperature)
        if tally and met < tally.total.relative_to(0.0, self._temperature) + math.log(_USELESS):
            return base._replace(cells=None)
        return base._replace(cells=self._cells.law, cell_share=cell_share(self._draws))

    def is_undecided(self, tally: RunTally) -> bool:
        """Whether the cells' sum is above the runs', but has not been made often enough to tell."""
        is_above = logsumexp(self._excesses(tally), axis=0) > math.log(len(self._log_totals))
        return len(self._log_totals) < _MOST_PASSES and bool(is_above.any())

    def repeat(self, tally: RunTally) -> None:
        """Make the sum again."""
        cells, log_known = self._cells, tally.log_known - tally.pivot / self._temperature
        self._rollouts.charge(cells.rollouts)
        again = summed_by_cells(cells.stepper, cells.count, log_known, self._rng, cells)
        self._paths.append(again.paths)
        self._log_totals.append(again.log_total)
        self._sides.append(_first_sides(again))

    def doubt(self, tally: RunTally) -> str | None:
        """Why the runs cannot be believed beside the cells; None if they can."""
        if self.is_undecided(tally):
            return "its rollouts ran out before it had been checked against a sum by cells"
        if (count := len(excesses := self._excesses(tally))) < _MOST_PASSES:
            return None
        by_student = -stdtrit(count - 1, _RISK) * excesses.std(axis=0, ddof=1) / math.sqrt(count)
        # Markov's inequality needs no spread: k of the sums are rarely many times their mean.
        ranks = np.arange(count, 0, -1)[:, None]
        is_by_markov = (
            np.sort(excesses, axis=0) > np.log(comb(count, ranks) * count / _RISK) / ranks
        )
        if (excesses.mean(axis=0) > by_student).any() or is_by_markov.any():
            return "a sum by cells of the state space finds weight that it misses"
        return None

    def _excesses(self, tally: RunTally) -> np.ndarray:
        """The logarithm of each sum by cells over the most that the runs allow.

        A row is a pass. The columns are the whole weight, and then its `first_sides`.
        """
        sides = np.array(self._sides) / tally.most_first_sides
        with np.errstate(divide="ignore"):
            parts = np.log(np.column_stack([np.ones(len(sides)), sides]))
        most = tally.total.relative_to(0.0, self._temperature) + tally.total.margin
        return np.clip(np.array(self._log_totals)[:, None] + parts - most, -1e3, 1e3)
