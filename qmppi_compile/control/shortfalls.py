"""Whether a step is as accurate as was asked, and if not, why.

Circuits will do if η leaves room for ε, which is 0.05 for a budget alone and for minimum finding,
and is within any accuracy that was given. For minimum finding, each path that the search can end
on must also be truly within its tolerance.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from qmppi_compile.algorithms.backends.model import law_of
from qmppi_compile.algorithms.request import Request
from qmppi_compile.control.coverage import SPECIALIZE_ADVICE
from qmppi_compile.control.planning import Step
from qmppi_compile.oracles import Oracles

Cause = Literal["circuits", "sampling", "choice"]

# Costs that differ by this share of their size differ only by float64 rounding.
_FLOAT_NOISE = 1e-11
# An interval that is built to be ε wide may pass that by this share, in float64.
_WIDTH_ROUNDING = 1e-6
_UNSETTLED = "the sampler has not settled, so the input may be far from the exact update."
_UNSETTLED_ADVICE = "Plan over fewer steps, or at a higher temperature."
_WRONG_MINIMUM = "a flipped jump or a guard changes which path is the cheapest at this state."


class StepShortfall(NamedTuple):
    """How a step is less accurate than was asked.

    Attributes:
        cause: "circuits" if others might do better, "sampling" if more effort might, and "choice"
            if the circuits are just as coarse as the user asked.
        is_error: It misses ε, and no budget, width or accuracy of the user's is why.
        is_routine: It comes of the rounding that the user chose, so every step has it.
    """

    finding: str
    advice: str
    cause: Cause
    is_error: bool
    is_routine: bool = False

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}"


@dataclass(frozen=True)
class Requirement:
    """What one step must achieve.

    Attributes:
        request: At this step's state and nominal.
        searches: The method is minimum finding.
        accuracy, width, specialize: What the user gave, if anything.
    """

    request: Request
    searches: bool
    accuracy: float | None
    width: int | None
    specialize: bool | None

    @property
    def most_eta(self) -> float:
        """The largest η that gives ε, and the accuracy if one was asked for."""
        return min(self.request.most_eta, self.accuracy or math.inf)

    def of_classical(self, step: Step) -> StepShortfall | None:
        """How a step by a classical method falls short, if it does."""
        finding = self._estimate_finding(step)
        if finding is None:
            return None
        if self.request.max_queries:
            return StepShortfall(finding, "Raise max_queries.", "sampling", is_error=False)
        advice = "Give a larger epsilon." if step.settled else _UNSETTLED_ADVICE
        return StepShortfall(finding, advice, "sampling", is_error=True)

    def of_quantum(self, oracles: Oracles, eta: float, step: Step | None) -> StepShortfall | None:
        """How these circuits fall short, or the step that they gave, if they have been run."""
        if step and not step.settled:
            return StepShortfall(_UNSETTLED, _UNSETTLED_ADVICE, "sampling", is_error=True)
        too_wide = self._estimate_finding(step) if step else None
        finding = self._circuit_finding(oracles, eta) or too_wide
        if not finding:
            return None
        is_chosen = self._is_chosen(oracles, eta)
        is_wrong = bool(too_wide) or finding == _WRONG_MINIMUM
        is_error = not is_chosen and (is_wrong or not self._gives_epsilon(oracles, eta))
        is_routine = not is_error and self._is_chosen_rounding(oracles, eta)
        cause: Cause = "circuits"
        if is_routine and eta <= (self.accuracy or 0.0):
            cause = "choice"
        elif too_wide and eta <= min(self.request.accuracy, self.most_eta):
            cause = "sampling"
        advice = self._advice(oracles, eta, step, is_chosen)
        return StepShortfall(finding, advice, cause, is_error, is_routine)

    def _estimate_finding(self, step: Step) -> str | None:
        """Why the estimate itself does not show the input to be within ε."""
        request = self.request
        if not step.settled:
            return _UNSETTLED
        # A budget may end a run before ε, and these two methods aim at none.
        is_aimless = request.method in ("low-temperature", "mppi")
        if request.epsilon is None or request.max_queries or is_aimless:
            return None
        if step.epsilon is None or step.epsilon <= request.epsilon * (1 + _WIDTH_ROUNDING):
            return None
        return (
            f"the input is known only to within {step.epsilon:.3g}, and epsilon is "
            f"{request.epsilon:g}."
        )

    def _circuit_finding(self, oracles: Oracles, eta: float) -> str | None:
        """Why the circuits will not do."""
        certificate = oracles.certificate
        if not eta <= self.most_eta:
            source = "the weights as the estimator ran them"
            if certificate.breakdown and certificate.eta >= eta / 2:
                source = max(certificate.breakdown, key=certificate.breakdown.__getitem__)
            return (
                f"eta is {eta:.3g} at this state, mostly from {source}. The accuracy asked for "
                f"needs at most {self.most_eta:.3g}, so the input may be off by more."
            )
        return _WRONG_MINIMUM if self.searches and not self._finds_minimum(oracles) else None

    def _gives_epsilon(self, oracles: Oracles, eta: float) -> bool:
        """Whether the circuits are good enough for ε, even if they miss a finer accuracy."""
        if not self.searches:
            return eta <= self.request.most_eta
        # The search uses costs and no weights.
        allowed = max(self.request.most_eta * oracles.problem.temperature, self.request.tol / 2)
        return oracles.certificate.cost_error <= allowed and self._finds_minimum(oracles)

    def _finds_minimum(self, oracles: Oracles) -> bool:
        """Whether each path that the search may end on is truly within tolerance of the cheapest.

        One wrong path is enough to mislead the search, however little of the weight it holds.
        """
        oracles = oracles.examined()
        costs, rounding = law_of(oracles).costs, 2 * oracles.certificate.cost_error
        tolerance = max(self.request.tol, rounding)
        ends = np.flatnonzero(costs <= costs.min() + (tolerance - rounding))
        least = oracles.instance.low_cost.least
        excess = oracles.problem.costs(ends).max() - least
        return bool(excess <= tolerance + _FLOAT_NOISE * abs(least))

    def _is_chosen(self, oracles: Oracles, eta: float) -> bool:
        """Whether the user's own width or accuracy is too coarse for ε, and is why it is missed."""
        if self.width:
            return _lost_weight(oracles) <= max(self.request.most_eta, eta / 2)
        if not self.accuracy or self.accuracy <= self.request.accuracy:
            return False
        is_coarse = self.accuracy > self.request.most_eta
        return eta <= self.accuracy or (is_coarse and self._is_chosen_rounding(oracles, eta))

    def _is_chosen_rounding(self, oracles: Oracles, eta: float) -> bool:
        """Whether η is too large, mostly by rounding at the user's own width or accuracy."""
        others = oracles.certificate.jump_weight + _lost_weight(oracles)
        return bool(self.width or self.accuracy) and eta > self.most_eta and others < eta / 2

    def _advice(self, oracles: Oracles, eta: float, step: Step | None, is_chosen: bool) -> str:
        if is_chosen and (self.width or eta <= (self.accuracy or 0.0)):
            option = "width" if self.width else "accuracy"
            return f"Leave out {option}, and the controller compiles as finely as it needs."
        if self.specialize is False:
            return SPECIALIZE_ADVICE
        if step and step.notes:
            return " ".join(step.notes)
        if oracles.shortfall:
            return oracles.shortfall.advice
        return 'Give a smaller accuracy, or use the classical method="adaptive".'


def _lost_weight(oracles: Oracles) -> float:
    """The part of η that no rounding causes."""
    return oracles.certificate.guarded_weight + oracles.certificate.clamped_weight
