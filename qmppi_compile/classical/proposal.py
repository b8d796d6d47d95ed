"""A product law to prepare the noise in, and how much weight a shift under it clamps.

Under a proposal p the circuits encode g = min(1, exp(−(E − shift)/λ)), where E = S + λ·log(p/p0)
and p0 is the noise's own law. Then p·g is in proportion to ω wherever g is below 1.

The largest weights are rare, so past 16 noise bits the shift lets some weight clamp. That share is
estimated from draws that the fit did not see.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit, logsumexp, softmax

from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.compiled.cores import one_blas_thread
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts
from qmppi_compile.classical.evolution import evolved
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.ranking import Ranked
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.classical.sampling.sampler import Fit, Plans, Sampler
from qmppi_compile.classical.sampling.tally import Margins
from qmppi_compile.classical.search import LowCost
from qmppi_compile.errors import CompileError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.messages import shown
from qmppi_compile.problem.noise import ENUMERATION_BITS, Noise

FITTED = "fitted"
Asked: TypeAlias = str | tuple[tuple[tuple[float, ...], ...], ...]

# The fit makes E_ω[(ω/p)^power] least. Power 0 gives ω's marginals, and higher ones heed the
# largest weights more. The power that gives the best a on other draws is kept.
_POWERS = (0.0, 0.5, 1.0, 2.0, 8.0)
_PRIOR_DRAWS = 1.0  # So many draws from p0 join the sample, which keeps chances off 0 and 1.
_PRIOR_IF_EXACT = 2e-4  # The share that p0 takes if the sample is the whole ensemble.
_DRAWS_IN_CLAMP = 30  # The sampler draws until so many would fall in the weight that may clamp.
_DRAWS = (2000, 24_000)  # The least and the most effective draws that it makes for that reason.
_MOST_DRAWS = 2**16  # It makes up to so many, if fewer could not even show that share.
_OVERFITTED = 4.0  # A fit has missed something if log a is this much lower on unseen draws.
_LEAST_CHANCE = 1e-20  # The amplitudes of a draw of many levels come from sums of float64 angles.
_FITTED_ROWS = 2**13  # The draws that a fit sees.
_KEPT_ROWS = 2**15  # The unseen draws that are kept.
_TYPICAL_ROWS = 256  # The draws of an exact method that join its cheapest codewords.
_REDONE = 16  # The least E comes from the problem's own rollout of so many of each kind.
_DEVIATIONS = 2  # An estimate of the clamped weight is raised by this many standard errors.
_UNSEEN_DRAWS = 3  # A sample misses weight that is worth so many draws with a chance of 5%.


@dataclass(frozen=True, eq=False)
class Proposal:
    """A product law, and what was learnt of ω on the way to it.

    Attributes:
        chances: The chance of each level of each draw, of shape (N, m, levels).
        draws: Draws from ω that the fit saw only if it had to. None if all codewords are listed.
        fit: What the sampler learnt, if one ran.
        least: The lowest E that is known.
        examined: No E below that was met among so many effective draws. Infinite if none exists.
        rollouts: The classical rollouts that all this took.
        margins: How closely those rollouts fixed the update. None if an exact method did.
        doubt: Why the sampler did not settle, if it did not.
    """

    asked: Asked
    chances: np.ndarray
    cheapest: LowCost
    draws: Draws | None
    fit: Fit | None
    least: float
    examined: float
    rollouts: int
    margins: Margins | None = None
    doubt: str | None = None

    def log_ratios(self, bits: np.ndarray) -> np.ndarray:
        """log(p/p0) for each row of bits."""
        return Noise(*self.chances.shape).log_ratios(self.chances, bits)

    def exponents(self, draws: Draws, temperature: float) -> np.ndarray:
        """E for each draw."""
        return draws.costs + temperature * self.log_ratios(draws.bits)

    def clamped(self, draws: Draws, shift: float, temperature: float) -> float:
        """The share of the weight that this shift clamps. An estimate errs on the high side."""
        if shift <= self.least and not draws.is_exact:
            return min(_UNSEEN_DRAWS / self.examined, 1.0)
        return _clamped(draws, (self.exponents(draws, temperature) - shift) / temperature)

    def shift(self, draws: Draws, allowed: float, temperature: float) -> float:
        """The highest shift that is seen to clamp at most the `allowed` share of the weight."""
        exponents = self.exponents(draws, temperature)
        least = float(exponents.min())
        height = _highest_shift(draws, (exponents - least) / temperature, allowed)
        if height is None:
            return least if draws.is_exact else min(least, self.least)
        return least + height * temperature

    def log_desirability(self, draws: Draws, shift: float, temperature: float) -> float:
        """log a, where a = E_p[g]."""
        heights = (self.exponents(draws, temperature) - shift) / temperature
        return log_desirability_at(draws, heights, shift, temperature)

    @cached_property
    def _identity(self) -> bytes:
        arrays = [self.chances, *([self.draws.costs] if self.draws else [])]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Proposal) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


def asked_and_found(problem: Problem, given: Any) -> tuple[Asked | None, Proposal | None]:
    """What a `proposal` argument asks for, and the proposal itself if it was found already."""
    if isinstance(given, Proposal):
        return given.asked, given
    return checked_proposal(problem, given), None


def checked_proposal(problem: Problem, given: Any) -> Asked | None:
    """None, "fitted", or the chances as nested tuples.

    Raises:
        CompileError: It is none of those, has the wrong shape, or is no law that covers the noise.
    """
    if given is None or (isinstance(given, str) and given.strip().lower() == FITTED):
        return given and FITTED
    shape = problem.noise.chances.shape
    try:
        chances = np.array(given)
        is_numeric = chances.dtype.kind in "iuf"
    except ValueError:
        is_numeric = False
    if not is_numeric:
        raise CompileError(
            f'proposal must be None, "fitted" or an array of probabilities of shape {shape}, not '
            f"{shown(given)}"
        )
    if chances.shape != shape:
        raise CompileError(
            f"proposal has shape {chances.shape}, but needs {shape}: a probability for each step, "
            f"each input and each of the noise's {problem.noise_levels} levels"
        )
    sums = chances.sum(axis=2)
    for wrong, cause in (
        (~((chances >= 0) & (chances <= 1)), "which is not a probability"),
        (
            chances < np.finfo(float).tiny,
            "a zero where the noise has weight. Rollouts with that draw would never be prepared, "
            "and the update would change. Give every level some probability",
        ),
        (
            (chances < _LEAST_CHANCE) & (problem.noise_levels > 2),
            f"but rotations prepare a level of many only down to {_LEAST_CHANCE:g}",
        ),
    ):
        for place in np.argwhere(wrong)[:1].tolist():
            raise CompileError(f"proposal{place} is {chances[tuple(place)]:g}, {cause}.")
    for place in np.argwhere(np.abs(sums - 1) > 1e-6)[:1].tolist():
        raise CompileError(f"proposal{place} must sum to 1, but sums to {sums[tuple(place)]:.9g}")
    return tuple(tuple(map(tuple, step)) for step in chances.astype(float).tolist())


def find_proposal(
    problem: Problem,
    asked: Asked,
    allowed: float,
    rng: np.random.Generator,
    start: Plans | None = None,
    effort: float = 1.0,
) -> Proposal:
    """Fit the proposal, or take the one given, and sample ω well enough to place a shift under it.

    Args:
        allowed: The share of the weight that a shift may clamp.
        start: The last control step's plans.
    """
    return proposal_from(best_method(problem, rng, effort=effort, start=start), asked, allowed, rng)


def proposal_from(
    method: Exact | Sampler, asked: Asked, allowed: float, rng: np.random.Generator
) -> Proposal:
    """`find_proposal`, from the result of `best_method`.

    Raises:
        CompileError: The sampler's rollouts ran out before it had drawn anything.
    """
    problem, fit, margins, doubt = method.problem, None, None, None
    rollouts = CompiledRollouts(problem)
    if isinstance(method, Exact):
        if problem.noise_bits <= ENUMERATION_BITS:
            return _listed(method, asked)
        known, unseen = method.draws(_FITTED_ROWS, rng), method.draws(_KEPT_ROWS, rng)
        drawn, spent = unseen, method.rollouts
        typical = known.bits[:_TYPICAL_ROWS]
        cheapest = LowCost.among(problem, np.vstack([method.cheapest, typical])).shown_by(method)
    else:
        one_draw = 1 / max(allowed, 1e-300)
        wanted = np.clip(_DRAWS_IN_CLAMP * one_draw, *_DRAWS)
        wanted = max(wanted, min(_UNSEEN_DRAWS * one_draw, _MOST_DRAWS))
        method.refine(lambda tally: tally.effective >= wanted)
        if method.tally is None:
            raise CompileError(
                f"no proposal can be fitted, as the sampler has not settled: {method.doubt}"
            )
        drawn, spent = method.tally.draws, method.rollouts.count
        fit, margins, doubt = method.fit(), method.tally.margins, method.doubt
        known, unseen = drawn.halves()
        known = known.thinned(_FITTED_ROWS, problem.noise, rng)
        unseen = unseen.thinned(_KEPT_ROWS, problem.noise, rng)
        rollouts.is_compiled = method.rollouts.is_compiled
        cheapest = LowCost.among(problem, fit.cheapest.bits)
    chances = _chances(problem, asked, known, unseen, allowed)

    def exponents(bits: np.ndarray, costs: np.ndarray | None = None) -> np.ndarray:
        costs = rollouts(bits) if costs is None else costs
        return costs + problem.temperature * problem.noise.log_ratios(chances, bits)

    if isinstance(method, Exact) and method.graph:
        one_step = problem.noise.one_step
        terms = [
            problem.temperature * one_step.log_ratios(step, one_step.all()) for step in chances
        ]
        found, examined = method.graph.cheapest_with(np.array(terms)), math.inf
    else:
        heaviest = Ranked.of(drawn.bits, exponents(drawn.bits, drawn.costs), len(cheapest.bits))
        seeds = np.concatenate([heaviest.bits, cheapest.bits])
        best = evolved(problem.noise, seeds, exponents, len(seeds), rng)
        found = np.concatenate([each.bits[:_REDONE] for each in (best, heaviest, cheapest)])
        examined = drawn.effective
    least, spent = float(np.nanmin(exponents(found, problem.costs(found)))), spent + rollouts.count
    return Proposal(asked, chances, cheapest, unseen, fit, least, examined, spent, margins, doubt)


def _listed(exact: Exact, asked: Asked) -> Proposal:
    problem, draws = exact.problem, Draws.exact(exact.problem, exact.summary)
    chances = _chances(problem, asked, draws, draws, 0.0)
    least = (
        draws.costs + problem.temperature * problem.noise.log_ratios(chances, draws.bits)
    ).min()
    return Proposal(
        asked, chances, LowCost.of(problem), None, None, least, math.inf, exact.rollouts
    )


@one_blas_thread
def _chances(
    problem: Problem, asked: Asked, known: Draws, unseen: Draws, allowed: float
) -> np.ndarray:
    """The chances that were given, or those fitted to `known` that give the best a on `unseen`."""
    if asked != FITTED:
        chances = np.array(asked)
        return chances / chances.sum(axis=2, keepdims=True)

    def merit(chances: np.ndarray, draws: Draws = unseen) -> float:
        heights = (draws.costs - draws.pivot) / problem.temperature
        heights += problem.noise.log_ratios(chances, draws.bits)
        least = heights.min()
        return least + (_highest_shift(draws, heights - least, allowed) or 0.0)

    def fitted_to(draws: Draws) -> np.ndarray:
        fits = (_fitted_chances(problem, draws, power) for power in _POWERS)
        return max(problem.noise.chances, *fits, key=merit)

    best = fitted_to(known)
    if merit(best, known) > merit(best) + _OVERFITTED:
        # The other draws hold a rare mode that these lack, so the fit must see them after all.
        return max(best, fitted_to(unseen), key=merit)
    return best


def _fitted_chances(problem: Problem, draws: Draws, power: float) -> np.ndarray:
    """The law p ∝ p0 · exp(Σ gain · feature) for each draw. The objective is convex in the gains.

    The features are a draw's value and, with many levels, its square. So p is a Gaussian of its
    own mean and width, but for a floor of p0 under every chance.
    """
    noise, values = problem.noise, problem.noise_values
    features = values[:, None] / 2 if noise.levels == 2 else np.c_[values, (values**2 - 1) / 2]
    prior = _PRIOR_IF_EXACT if draws.is_exact else _PRIOR_DRAWS / draws.effective
    rows = features[noise.levels_of(draws.bits)].reshape(len(draws.bits), -1)
    means, log_law = draws.shares @ rows / (1 + prior), np.log(noise.probabilities)
    scores = np.log(draws.shares) - power * (draws.costs - draws.pivot) / problem.temperature
    # In these units the objective bends about equally in every direction.
    if noise.levels == 2:
        units = 1 / np.sqrt(0.25 - means**2)
        start = logit(0.5 + means)
    else:
        units, start = np.ones(len(means)), np.zeros(len(means))

    def logs_of(gains: np.ndarray) -> np.ndarray:
        return log_law + gains.reshape(noise.draw_count, -1) @ features.T

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        gains = scaled * units
        logs = logs_of(gains)
        value = (1 + prior) * logsumexp(logs, axis=1).sum()
        slope = (1 + prior) * (softmax(logs, axis=1) @ features).ravel()
        if not power:
            return value - (1 + prior) * means @ gains, (slope - (1 + prior) * means) * units
        tilted = scores - power * (rows @ gains)
        return value + logsumexp(tilted) / power, (slope - softmax(tilted) @ rows) * units

    found = minimize(objective, start / units, jac=True, method="L-BFGS-B", options={"maxiter": 40})
    chances = softmax(logs_of(found.x * units), axis=1).reshape(noise.chances.shape)
    if noise.levels == 2:
        return chances
    floor = prior / noise.draw_count
    return (chances + floor * noise.probabilities) / (1 + floor)


def log_desirability_at(
    draws: Draws, heights: np.ndarray, shift: float, temperature: float
) -> float:
    """log a, where each draw's exponent is so many temperatures above the shift."""
    log_whole = draws.log_desirability + (shift - draws.pivot) / temperature
    return min(log_whole + float(logsumexp(np.minimum(heights, 0), b=draws.shares)), 0.0)


def _clamped(draws: Draws, heights: np.ndarray) -> float:
    """The share of the weight that is lost, given each draw's (E − shift)/λ."""
    losses = -np.expm1(np.minimum(heights, 0))
    mean = float(draws.shares @ losses)
    if draws.is_exact:
        return mean
    # The last term allows for weight so rare that no draw has met it.
    error = math.sqrt(float(draws.shares @ (losses - mean) ** 2) / draws.effective)
    return min(mean + _DEVIATIONS * error + _UNSEEN_DRAWS / draws.effective, 1.0)


def _highest_shift(draws: Draws, heights: np.ndarray, allowed: float) -> float | None:
    """In temperatures above the least of the heights, which is 0. None if even that will not do."""
    if not _clamped(draws, heights) < allowed:
        return None
    low, high = 0.0, float(heights.max()) + 1
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _clamped(draws, heights - middle) <= allowed else (low, middle)
        )
    return low
