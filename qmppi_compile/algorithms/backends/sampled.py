"""The `sampled` back end: the rotation law, fed by the gates on classical draws from ω.

It emulates a quantum computer on an ensemble of any size. Its answer is no better than the draws,
so their error joins the interval. But the gates' own effect on those draws is seen, and needs no
bound. So the draws' error takes the part of ε that a real computer must leave to η, and the
estimator spends a real one's queries, or a few more.
"""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qmppi_compile.algorithms.backends.model import RotationLaw
from qmppi_compile.algorithms.estimators.adaptive import classical_update, estimate_of, sharpen
from qmppi_compile.algorithms.first_input import FirstInput
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.classical.sampling.sampler import Sampler
from qmppi_compile.errors import QmppiError, TooLargeError
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem.noise import Noise, as_ints

# The draws that the gates are run on. Thinning to these keeps each first step's share.
_GATE_RUNS = 4096
# They are thinned from this many of an exact method's, so that rare first steps are among them.
_EXACT_DRAWS = 2**15
NO_SEARCH = (
    "the sampled back end cannot emulate minimum finding, which needs the cost of every codeword. "
    'Use another method, with pipeline="compiled".'
)


class SampledLaw(RotationLaw):
    """A law on some codewords, given the chance that a run succeeds on those each stands for."""

    def __init__(self, noise: Noise, bits: np.ndarray, chances: np.ndarray) -> None:
        self._bits, places = np.unique(bits, axis=0, return_inverse=True)
        weights = np.bincount(places.ravel(), chances) * len(self._bits)
        super().__init__(noise, lambda: weights, _no_costs)

    def codewords(self, places: np.ndarray) -> list[int]:
        return as_ints(self._bits[places])

    def by_first_step(self) -> tuple[np.ndarray, np.ndarray]:
        return self._bits, self.weights


def _no_costs() -> NoReturn:
    raise TooLargeError(NO_SEARCH)


@dataclass(frozen=True, eq=False)
class Emulation:
    """A law, and how far its update may be from the exact one.

    Attributes:
        radii: For each input. Its whole range, if there is a `doubt` of the sampler.
        risk: The chance that they are too small.
        eta: The mean error of the gates' weights on the draws, over their mean.
        rollouts: Those of the classical method.
    """

    law: SampledLaw
    radii: np.ndarray
    risk: float
    eta: float
    rollouts: int
    doubt: str | None

    @classmethod
    def of(
        cls,
        oracles: Oracles,
        epsilon: float,
        aim: float,
        delta: float,
        rng: np.random.Generator,
        effort: float = 1.0,
    ) -> "Emulation":
        """From new draws that fix the update within ε, or within `aim` if they can be afforded.

        A proposal's sampler is taken up again.
        """
        problem, proposal = oracles.problem, oracles.instance.proposal
        first = FirstInput.of(problem)
        method, box, rollouts, doubt = classical_update(
            problem, epsilon, delta, rng, effort=effort, start=proposal.fit if proposal else None
        )
        if isinstance(method, Sampler) and not doubt:
            sharpen(method, first, aim, delta)
            box = estimate_of(method, first, delta)
            rollouts, doubt = method.rollouts.count, method.doubt
        draws = _draws_of(method, rng).thinned(_GATE_RUNS, problem.noise, rng)
        chances, eta = _chances(oracles, draws)
        shares = chances / chances.sum() if chances.any() else draws.shares
        update = shares @ problem.first_inputs(draws.bits)
        radii = first.ranges if doubt else np.maximum(update - box.low, box.high - update)
        risk = delta if isinstance(method, Sampler) or method.lost else 0.0
        return cls(
            SampledLaw(problem.noise, draws.bits, chances), radii, risk, eta, rollouts, doubt
        )


def _draws_of(method: Exact | Sampler, rng: np.random.Generator) -> Draws:
    if isinstance(method, Exact):
        return method.draws(_EXACT_DRAWS, rng)
    if method.tally is None:
        raise QmppiError(f"nothing can be emulated, as the sampler has not settled: {method.doubt}")
    return method.tally.draws


def _chances(oracles: Oracles, draws: Draws) -> tuple[np.ndarray, float]:
    """The chance p·g̃ of a success on each draw's codewords, and the mean error of the weights."""
    problem = oracles.problem
    exponents = draws.costs + problem.temperature * oracles.log_ratios(draws.bits)
    with np.errstate(divide="ignore", over="ignore"):
        # The logarithms of g̃/g, where g is never clamped, and of the mean of that g.
        errors = np.log(oracles.weights(draws.bits))
        errors += (exponents - oracles.shift) / problem.temperature
        whole = draws.log_desirability + (oracles.shift - draws.pivot) / problem.temperature
        chances = draws.shares * np.exp(errors + whole)
        eta = float(draws.shares @ np.abs(np.expm1(errors)))
    return chances, eta
