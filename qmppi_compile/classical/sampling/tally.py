"""What independent runs say of ω, how closely, and whether they can be believed."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax, stdtrit

from qmppi_compile.classical.ranking import Ranked, is_among, log_weight
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.classical.sampling.tempering import Particles
from qmppi_compile.problem import Problem

_LEAST_RUNS = 16  # Runs are believed only if, weighted by their totals, they count as so many.
_LEAST_RUN_SHARE = 0.3  # They must also count as this share of their number.
_DEVIATIONS = 4.0  # Two estimates of one thing disagree if they are so many standard errors apart,
_SLACK = 0.005  # and this share of the weight more.
_RISK_SHARE = 0.5  # Runs have heavier tails than Student's law, so it is asked for this share of δ.
_MOST_DRAWS = 2**16  # The draws are thinned to this many when they pass twice as many.


class Runs(NamedTuple):
    """For each run: the log of its total weight, and its means under its own weights.

    Attributes:
        levels, level_squares: Of each draw's level, and of its square.
        squares: The sum of its squared shares.
        known: Its share on the cheapest codewords known.
    """

    log_totals: np.ndarray
    levels: np.ndarray
    level_squares: np.ndarray
    updates: np.ndarray
    squares: np.ndarray
    known: np.ndarray


class Total(NamedTuple):
    """An estimate of log E[exp(−(S − pivot)/λ)], and its standard error."""

    log: float
    error: float
    pivot: float

    @property
    def margin(self) -> float:
        """How far above this another estimate may be, and still agree."""
        return _DEVIATIONS * self.error + _SLACK

    def relative_to(self, pivot: float, temperature: float) -> float:
        return self.log + (pivot - self.pivot) / temperature


class Margins(NamedTuple):
    """The standard error of each input's estimate, and the runs and the draws that it is worth.

    Attributes:
        trusted: Weight that no run met is as rare as if this many draws had missed it.
    """

    errors: np.ndarray
    runs: float
    draws: float
    trusted: float

    def radii(self, delta: float, ranges: np.ndarray) -> np.ndarray:
        """How far each input may be off, given the range of its values.

        The interval is Student's, from the jackknife over runs, plus an allowance for weight too
        rare to have been drawn.
        """
        return np.add(*self._terms(delta, ranges))

    def growth(self, delta: float, ranges: np.ndarray, radii: np.ndarray) -> float:
        """How many times as many runs would bring every input within these radii."""
        varies = radii > 0
        spread, unseen = (term[varies] / radii[varies] for term in self._terms(delta, ranges))
        # With g times the runs, the first term falls by √g and the second by g.
        roots = spread / 2 + np.hypot(spread / 2, np.sqrt(unseen))
        return float(roots.max(initial=0.0)) ** 2

    def _terms(self, delta: float, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        risk = _RISK_SHARE * delta / (2 * len(self.errors))
        deviations = -stdtrit(max(self.runs - 1, 1), risk)
        return deviations * self.errors, -math.log(risk) / self.trusted * ranges


def first_sides(means: np.ndarray, levels: int) -> np.ndarray:
    """From the mean level of each first draw: its share of the highest level, and of the lowest."""
    high = means / (levels - 1)
    return np.hstack([high, 1 - high]).clip(0)


class RunTally:
    """Gathers batches of runs that were all annealed from one base.

    Attributes:
        pivot: The cost that weights are taken relative to: the least that was known.
        log_known: The part of the total that the known codewords give, and so a bound on it.
        trusted: A limit on the margins' own, where the weight lies in modes that are hard to find.
    """

    def __init__(self, problem: Problem, known: Ranked, trusted: float = math.inf) -> None:
        self._problem, self.pivot, self.trusted = problem, known.least, trusted
        self._known = known.bits[np.isfinite(known.costs)]
        self.log_known = log_weight(problem, known.costs - self.pivot)
        self._runs: Runs | None = None
        self._draws: Draws | None = None

    def add(self, particles: Particles, rng: np.random.Generator) -> None:
        problem, (count, size) = self._problem, particles.costs.shape
        bits, shares = particles.bits.reshape(count * size, -1), softmax(particles.log_weights, 1)

        def means(values: np.ndarray) -> np.ndarray:
            return np.einsum("rp,rpv->rv", shares, values.reshape(count, size, -1))

        levels = problem.noise.levels_of(bits)
        runs = Runs(
            logsumexp(particles.log_weights, axis=1)
            + (self.pivot - particles.pivot) / problem.temperature,
            means(levels),
            means(levels.astype(np.uint16) ** 2),
            means(problem.first_inputs(bits)),
            (shares**2).sum(axis=1),
            means(is_among(bits, self._known))[:, 0],
        )
        if self._runs is not None:
            runs = Runs(*map(np.concatenate, zip(self._runs, runs)))
        self._runs = runs
        costs = particles.costs.ravel() + problem.temperature * problem.noise.log_factors(bits)
        parts = (self._shares[-count:, None] * shares).ravel()
        if (old := self._draws) is not None:
            bits, costs = np.concatenate([old.bits, bits]), np.concatenate([old.costs, costs])
            parts = np.concatenate([old.shares * self._shares[:-count].sum(), parts])
        kept = parts > 0
        self._draws = Draws(bits[kept], costs[kept], parts[kept], self.pivot, 0.0, math.inf)
        if len(self._draws.shares) > 2 * _MOST_DRAWS:
            self._draws = self._draws.thinned(_MOST_DRAWS, problem.noise, rng)

    @property
    def runs(self) -> Runs:
        assert self._runs is not None
        return self._runs

    @property
    def draws(self) -> Draws:
        assert self._draws is not None
        effective = min(self.effective, self._draws.effective)
        return replace(self._draws, log_desirability=self.total.log, effective=effective)

    @property
    def total(self) -> Total:
        count = len(self._shares)
        error = math.sqrt(max(1 / self.equal_runs - 1 / count, 0.0))
        return Total(float(logsumexp(self.runs.log_totals)) - math.log(count), error, self.pivot)

    @property
    def update(self) -> np.ndarray:
        return self._shares @ self.runs.updates

    @property
    def effective(self) -> float:
        """How many independent draws would fix the levels' means as well as these runs do."""
        means, squares = self._shares @ self.runs.levels, self._shares @ self.runs.level_squares
        spread = (squares - means**2).sum()
        error = (self._errors(self.runs.levels) ** 2).sum()
        by_weights = 1 / float(self._shares**2 @ self.runs.squares)
        return spread / error if error * by_weights > spread > 0 else by_weights

    @property
    def margins(self) -> Margins:
        errors, draws = self._errors(self.runs.updates), self.effective
        return Margins(errors, self.equal_runs, draws, min(draws, self.trusted))

    @property
    def most_first_sides(self) -> np.ndarray:
        """The largest `first_sides` that agree with these runs."""
        noise = self._problem.noise
        sides = first_sides(self.runs.levels[:, : noise.inputs], noise.levels)
        return self._shares @ sides + _DEVIATIONS * self._errors(sides) + _SLACK

    @property
    def known_share(self) -> float:
        """The part of the estimated total that the known codewords give."""
        return math.exp(min(self.log_known - self.total.log, 1))

    def shares_of(self, found: Ranked) -> tuple[float, float]:
        """These codewords' weight over the estimated total: of all, and of those not yet known."""
        heights = (self.pivot - found.costs) / self._problem.temperature - self.total.log
        shares = np.exp(np.minimum(heights + self._problem.noise.log_even_chance, 1))
        is_new = ~is_among(found.bits, self._known)
        return float(np.nansum(shares)), float(np.nansum(shares[is_new]))

    def doubt(self, earlier: Total | None = None) -> str | None:
        """Why these runs cannot be believed, alone or beside others from another base."""
        if self.equal_runs < max(_LEAST_RUNS, _LEAST_RUN_SHARE * len(self._shares)):
            return "a few of its runs carry nearly all of the weight"
        total, wanted = self.total, self.known_share
        found, error = self._shares @ self.runs.known, self._errors(self.runs.known[:, None])[0]
        error += wanted * total.error + 1 / self.effective
        if wanted - found > _DEVIATIONS * error + _SLACK:
            return "it misses codewords that are known to carry weight"
        if earlier is not None:
            gap = total.log - earlier.relative_to(self.pivot, self._problem.temperature)
            if abs(gap) > _DEVIATIONS * math.hypot(total.error, earlier.error) + _SLACK:
                return "two rounds disagree on the total weight"
        return None

    @property
    def _shares(self) -> np.ndarray:
        return softmax(self.runs.log_totals)

    @property
    def equal_runs(self) -> float:
        """How many runs of equal weight these are worth."""
        return 1 / float((self._shares**2).sum())

    def _errors(self, means: np.ndarray) -> np.ndarray:
        """The standard error of each column's weighted mean, by the jackknife over runs."""
        shares = self._shares
        pulls = (shares / np.maximum(1 - shares, 1e-12))[:, None] * (means - shares @ means)
        return np.linalg.norm(pulls, axis=0)
