"""The size of a compiled query at another precision: by compiling it, or by one model of growth."""

import math
from dataclasses import dataclass, replace

from bloqs import Census, census
from estimates.magnitudes import number
from qmppi_compile.classical.proposal import Proposal
from qmppi_compile.compiler.pipeline import compile_instance
from qmppi_compile.compiler.settings import DEFAULT_ACCURACY, LEAST_ACCURACY, Settings
from qmppi_compile.errors import AccuracyError
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem import Problem

# The model is fitted at the horizon at which a query has about this many Toffolis.
_FITTED_TOFFOLIS = 15_000
# The first steps cost less than the rest, since few noise bits have entered their states.
_LEAST_STEPS = 3
# The finer of the model's two compilations has at most this η, so that the growth shows.
_COARSEST_FINE = 1e-4


def compiled(problem: Problem, settings: Settings, proposal: Proposal | None) -> Oracles:
    """Every compilation that a report makes, under a proposal that has been found already."""
    settings = replace(settings, proposal=proposal.asked if proposal else None)
    return Oracles(compile_instance(problem, settings, proposal=proposal))


def query_size(oracles: Oracles) -> Census:
    return census(oracles.preparation())


@dataclass(frozen=True)
class Growth:
    """How a query grows as η falls. Products dominate, so the root of its size is linear in bits.

    Attributes:
        accuracy: The η of the oracles that sizes are relative to.
        slope: The rise in that root for each factor of e in η, over the root at the default η.
            It is zero for a query that does not grow.
        note: What the slope was fitted to.
    """

    accuracy: float = DEFAULT_ACCURACY
    slope: float = 0.0
    note: str = "That is so even if finer circuits cost no more than these."

    @classmethod
    def fitted(cls, oracles: Oracles, accuracy: float) -> "Growth":
        """From compilations at the default η and at this one, of fewer steps if a query is large.

        Raises:
            QmppiError: Either fails, or misses its accuracy.
        """
        problem, fine = oracles.problem, min(max(accuracy, LEAST_ACCURACY), _COARSEST_FINE)
        steps = problem.steps * _FITTED_TOFFOLIS // max(query_size(oracles).toffoli, 1)
        steps = min(max(steps, _LEAST_STEPS), problem.steps)
        shorter = problem.replace(steps=steps, dt=problem.exact.dt)

        def toffolis(eta: float) -> int:
            # A shift and a proposal belong to one horizon.
            settings = replace(oracles.settings, accuracy=eta, width=None, shift="minimum")
            other = compiled(shorter, settings, None)
            if other.shortfall:
                raise AccuracyError(f"the {other.shortfall}")
            return max(query_size(other).toffoli, 1)

        rise = math.sqrt(toffolis(fine) / toffolis(DEFAULT_ACCURACY)) - 1
        note = f"The price of finer circuits is scaled from one compiled at η = {number(fine)}"
        note += f", for {shorter.steps} steps." if shorter.steps < problem.steps else "."
        slope = max(rise, 0) / math.log(DEFAULT_ACCURACY / fine)
        own = oracles.settings.accuracy or max(oracles.certificate.eta, LEAST_ACCURACY)
        return cls(own, slope, note)

    def factor(self, accuracy: float) -> float:
        """The size of a query at this η, over that of the oracles."""
        return (self._root(accuracy) / self._root(self.accuracy)) ** 2

    def _root(self, accuracy: float) -> float:
        return 1 + self.slope * max(math.log(DEFAULT_ACCURACY / accuracy), 0)
