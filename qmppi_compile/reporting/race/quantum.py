"""The quantum side of the race: an estimator, on the circuits that one plan gives."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from estimates.hardware import Hardware
from estimates.magnitudes import LOG10_E, as_float
from estimates.physical import Physical, physical_cost
from estimates.race import QuantumSide
from qmppi_compile.algorithms.estimators.adaptive import error_of
from qmppi_compile.classical.proposal import FITTED, Asked, Proposal, log_desirability_at
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.compiler import pipeline
from qmppi_compile.compiler.precision.budget import clamp_allowance
from qmppi_compile.compiler.settings import DEFAULT_ACCURACY, LEAST_ACCURACY, Settings
from qmppi_compile.errors import CompileError, ContradictionError
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem import Problem
from qmppi_compile.reporting.counting import Counted, count
from qmppi_compile.reporting.race.fits import FitPlan
from qmppi_compile.reporting.race.task import Task
from qmppi_compile.reporting.race.update import Update
from qmppi_compile.reporting.sizes import compiled

# Circuits that cannot reach ε rank as if they took this many times as long.
_TOO_COARSE = 10


def has_own_accuracy(settings: Settings) -> bool:
    return settings.has_accuracy or settings.accuracy not in (None, DEFAULT_ACCURACY)


def settings_for(task: Task, oracles: Oracles, proposal: Asked | None) -> Settings:
    """The user's, under this proposal. Unless they gave an accuracy, it is one that reaches ε."""
    given = oracles.settings
    settings = replace(given, shift="minimum", proposal=proposal if given.optimize else None)
    # A new proposal adds to η the weight that its shift may clamp.
    added = 0.0 if given.proposal else clamp_allowance(settings, task.problem.noise_bits)
    if has_own_accuracy(given) or oracles.certificate.eta + added <= task.most_eta:
        return settings
    accuracy = max(task.accuracy_for(task.epsilon), LEAST_ACCURACY)
    return replace(settings, accuracy=accuracy, width=None)


def log10_desirability(problem: Problem, draws: Draws, chances: Any, shift: float) -> float:
    """Of a at this shift, under a proposal with these chances or under none."""
    heights = (draws.costs - shift) / problem.temperature
    if chances is not None:
        heights += problem.noise.log_ratios(np.asarray(chances), draws.bits)
    return log_desirability_at(draws, heights, shift, problem.temperature) * LOG10_E


@dataclass(frozen=True, eq=False)
class Contender:
    """The circuits of one plan, and the update that they run.

    Attributes:
        full: The full fit, whose draws from ω measure every plan.
        recompiled: The user's oracles were too coarse, so these were compiled for the task's ε.
        unclamped: log10 of a, at a shift under which no known weight clamps.
    """

    task: Task
    plan: FitPlan
    oracles: Oracles
    full: Proposal
    recompiled: bool
    counted: Counted
    log10_desirability: float
    unclamped: float
    update: Update

    @classmethod
    def of(
        cls,
        task: Task,
        given: Oracles,
        plan: FitPlan,
        proposal: Proposal | None,
        full: Proposal,
        draws: Draws,
        schedules: int | None,
        rng: np.random.Generator,
    ) -> "Contender":
        """The user's rollout under the plan, or one compiled for ε if that would be too coarse.

        If their `max_qubits` has no room for it, their own oracles race as they are. If η leaves
        nothing of ε, the figures are what the circuits would cost if they were accurate enough.
        """
        problem, oracles = task.problem, given
        settings = replace(settings_for(task, given, plan.proposal), shift=plan.shift)
        recompiled = settings.accuracy != given.settings.accuracy
        try:
            if recompiled:
                oracles = compiled(problem, settings, proposal)
            elif settings != given.settings:
                oracles = Oracles(pipeline.moved(given.instance, problem, settings, proposal))
        except ContradictionError:
            raise
        except CompileError:
            proposal, recompiled = given.instance.proposal, False
            plan = FitPlan("full" if proposal else "none", full.rollouts, given.settings.proposal)
        chances = proposal.chances if proposal else None
        shifts = oracles.shift, min(oracles.shift, proposal.least if proposal else math.inf)
        log_a, unclamped = (log10_desirability(problem, draws, chances, each) for each in shifts)
        eta = oracles.certificate.eta
        assumed = eta if task.epsilon_left(eta) else task.most_eta
        update = Update.of(task, oracles, draws, log_a, assumed, rng)
        counted = count(given, oracles, schedules)
        return cls(task, plan, oracles, full, recompiled, counted, log_a, unclamped, update)

    def on(self, hardware: Hardware) -> "Priced":
        """On the fastest machine for any of its schedules."""
        task, update, iterates, full = self.task, self.update, self.counted.raced, self.full
        total, overhead = update.total, update.overhead(iterates[0])
        log_queries, log_toffolis = update.log10(total.queries), update.log10(total.toffoli)
        physical = physical_cost(
            iterates, update.log10(total.passes), hardware, task.control_period, overhead
        )
        fit_seconds, eta = self.plan.rollouts * task.rollout_seconds, self.oracles.certificate.eta
        fit_epsilon = error_of(full.margins, task.first, task.delta) if full.margins else 0.0
        is_given = self.plan.fit == "full" and self.plan.proposal != FITTED
        side = QuantumSide(
            proposal=("given" if is_given else FITTED) if self.plan.proposal else None,
            desirability=as_float(self.log10_desirability),
            log10_desirability=self.log10_desirability,
            queries=as_float(log_queries),
            log10_queries=log_queries,
            toffolis=as_float(log_toffolis) if total.toffoli else 0.0,
            log10_toffolis=log_toffolis,
            iterate=(physical.iterate or iterates[0]).counts,
            eta=eta,
            recompiled=self.recompiled,
            fit_rollouts=self.plan.rollouts,
            fit_seconds=fit_seconds,
            fit_epsilon=None if full.doubt else fit_epsilon,
            seconds=physical.seconds and physical.seconds + fit_seconds,
            epsilon_left=task.epsilon_left(eta),
            method=task.request.estimator,
            circuits=update.rows,
            log10_scale=update.log10_scale,
            compiled_iterate=iterates[0].counts,
            fit=self.plan.fit,
        )
        return Priced(self, side, physical)


class Priced(NamedTuple):
    """A contender on one kind of hardware."""

    contender: Contender
    side: QuantumSide
    physical: Physical

    @property
    def rank(self) -> float:
        """Its seconds. A far slower fit must not win only because this one has no certificate."""
        return (self.side.seconds or math.inf) * (1 if self.side.epsilon_left else _TOO_COARSE)
