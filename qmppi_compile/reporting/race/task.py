"""What both sides of the race must do, and the rate that prices classical work."""

from dataclasses import dataclass
from functools import cached_property

from qmppi_compile.algorithms.first_input import FirstInput
from qmppi_compile.algorithms.request import BIAS_SHARE, MOST_BIAS, Request
from qmppi_compile.classical.compiled.assembler import assemble
from qmppi_compile.classical.compiled.rollouts import rollout_work
from qmppi_compile.problem import Problem

#: The estimator is run to no finer an ε than this. Its work is extrapolated from there.
FINEST_EPSILON = 1e-5
# Circuits whose η takes more than this share of ε give way to ones that are compiled for that ε.
_MOST_BIAS = 0.7


@dataclass(frozen=True)
class Task:
    """Estimate the update within ε standard deviations of each input, except with chance δ.

    Attributes:
        control_period: The seconds that a controller has for it, if they are known.
        rollout_operations: c_S, the arithmetic of one classical rollout.
        method: The quantum side's, which is one of `solve`.
        classical_rate: The user's own rollouts a second, if they gave them.
    """

    problem: Problem
    epsilon: float
    delta: float
    control_period: float | None
    rollout_operations: int
    method: str = "amplified"
    classical_rate: float | None = None

    @cached_property
    def request(self) -> Request:
        """The task as `solve` takes it, at no finer an ε than can be run."""
        epsilon = max(self.epsilon, FINEST_EPSILON)
        return Request.checked(
            self.problem, method=self.method, epsilon=epsilon, delta=self.delta, backend="sampled"
        )

    @property
    def first(self) -> FirstInput:
        return self.request.first

    @property
    def power(self) -> int:
        """The method's queries grow as ε to minus this power."""
        return 2 if self.request.estimator == "gibbs" else 1

    @cached_property
    def rollout_seconds(self) -> float:
        """The report's one classical rate: the user's, or that of our rollouts on one core."""
        if self.classical_rate:
            return 1 / self.classical_rate
        return rollout_work(assemble(self.problem)) * 1e-9

    def bias(self, eta: float) -> float:
        """The most that circuits with this η can move the update, in the units of ε."""
        return self.first.span * eta

    def accuracy_for(self, epsilon: float) -> float:
        """The η to compile with for this ε: a tenth of it, or less under Gaussian noise."""
        return min(BIAS_SHARE * epsilon / self.first.span, self.most_eta * epsilon / self.epsilon)

    @property
    def most_eta(self) -> float:
        """The largest η at which circuits race as they are."""
        if self.method == "theorem1":
            return self.request.most_eta * min(self.epsilon / FINEST_EPSILON, 1)
        return _MOST_BIAS * self.epsilon / self.first.span

    def epsilon_left(self, eta: float) -> float | None:
        """What η leaves of ε for the estimator. None if that is nothing, or Theorem 1 refuses."""
        is_usable = eta <= self.most_eta or (
            self.method != "theorem1" and self.bias(eta) <= MOST_BIAS * self.epsilon
        )
        return self.epsilon - self.bias(eta) if is_usable else None
