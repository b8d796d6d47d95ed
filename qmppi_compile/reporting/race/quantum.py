"""The quantum side of the race: an estimator, on circuits with a fitted proposal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimates.counts import Iterate
from estimates.magnitudes import LOG10_E, as_float
from estimates.physical import Physical, physical_cost
from estimates.race import QuantumSide
from qmppi_compile.algorithms.estimators.adaptive import error_of
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.proposal import FITTED, Proposal, proposal_from
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.classical.sampling.sampler import Sampler
from qmppi_compile.compiler import pipeline
from qmppi_compile.compiler.precision.budget import clamp_allowance
from qmppi_compile.compiler.settings import LEAST_ACCURACY
from qmppi_compile.errors import CompileError, ContradictionError
from qmppi_compile.oracles import Oracles
from qmppi_compile.reporting.race.task import Task
from qmppi_compile.reporting.race.update import Update
from qmppi_compile.reporting.sizes import compiled


@dataclass(frozen=True)
class Circuits:
    """The oracles that race, and the classical work that they rest on.

    Attributes:
        fit: That work, which is charged. The paper's model uses none of its proposal.
        draws: Draws from ω, or all of it.
        recompiled: The user's oracles were too coarse, so these were compiled for the task's ε.
    """

    oracles: Oracles
    fit: Proposal
    draws: Draws
    recompiled: bool

    @classmethod
    def of(
        cls, task: Task, oracles: Oracles, method: Exact | Sampler, rng: np.random.Generator
    ) -> "Circuits":
        """The user's rollout under a proposal, or one compiled for ε if that would be too coarse.

        Every other setting is the user's. If their `max_qubits` has no room for it, their own
        oracles race as they are, and the verdict says if those are too coarse.
        """
        problem, given, fit = task.problem, oracles.settings, oracles.instance.proposal
        asked = given.proposal or FITTED
        settings = replace(given, shift="minimum", proposal=asked if given.optimize else None)
        # A new proposal adds to η the weight that its shift may clamp.
        added = 0.0 if fit else clamp_allowance(settings, problem.noise_bits)
        recompiled = oracles.certificate.eta + added > task.most_eta
        if recompiled:
            accuracy = max(task.accuracy_for(task.epsilon), LEAST_ACCURACY)
            settings = replace(settings, accuracy=accuracy, width=None)
        if recompiled or fit is None:
            # A fit for a coarser η has too few draws to let any weight clamp, and a would be tiny.
            fit = proposal_from(method, asked, clamp_allowance(settings, problem.noise_bits), rng)
        proposal = fit if given.optimize else None
        try:
            if recompiled:
                oracles = compiled(problem, settings, proposal)
            elif settings != given:
                oracles = Oracles(pipeline.moved(oracles.instance, problem, settings, proposal))
        except ContradictionError:
            raise
        except CompileError:
            fit, recompiled = oracles.instance.proposal or fit, False
        return cls(oracles, fit, fit.draws or Draws.exact(problem), recompiled)

    def log10_desirability(self, *, may_clamp: bool = True) -> float:
        """log10 of a, at the oracles' shift or at one under which no known weight clamps."""
        oracles, draws, temperature = self.oracles, self.draws, self.oracles.problem.temperature
        if oracles.instance.proposal is None:
            loss = (oracles.shift - draws.pivot) / temperature
            return min(draws.log_desirability + loss, 0.0) * LOG10_E
        shift = oracles.shift if may_clamp else min(oracles.shift, self.fit.least)
        return self.fit.log_desirability(draws, shift, temperature) * LOG10_E


def quantum_side(
    task: Task, circuits: Circuits, iterates: Sequence[Iterate], rng: np.random.Generator
) -> tuple[QuantumSide, Physical, Update]:
    """On the fastest machine for any of `iterates`, of which the first is the compiled one.

    If η leaves nothing of ε, no number of queries would do. The figures are then what these
    circuits would cost if they were just accurate enough.
    """
    fit, eta = circuits.fit, circuits.oracles.certificate.eta
    left, log_desirability = task.epsilon_left(eta), circuits.log10_desirability()
    assumed = task.most_eta if left is None else eta
    update = Update.of(task, circuits.oracles, circuits.draws, log_desirability, assumed, rng)
    total, overhead = update.total, update.overhead(iterates[0])
    log_queries, log_toffolis = update.log10(total.queries), update.log10(total.toffoli)
    physical = physical_cost(
        iterates, update.log10(total.passes), task.hardware, task.control_period, overhead
    )
    fit_seconds = fit.rollouts * task.rollout_seconds
    fit_epsilon = error_of(fit.margins, task.first, task.delta) if fit.margins else 0.0
    proposal = FITTED if fit.asked == FITTED else "given"
    side = QuantumSide(
        proposal=proposal if circuits.oracles.instance.proposal else None,
        desirability=as_float(log_desirability),
        log10_desirability=log_desirability,
        queries=as_float(log_queries),
        log10_queries=log_queries,
        toffolis=as_float(log_toffolis) if total.toffoli else 0.0,
        log10_toffolis=log_toffolis,
        iterate=(physical.iterate or iterates[0]).counts,
        eta=eta,
        recompiled=circuits.recompiled,
        fit_rollouts=fit.rollouts,
        fit_seconds=fit_seconds,
        fit_epsilon=None if fit.doubt else fit_epsilon,
        seconds=physical.seconds and physical.seconds + fit_seconds,
        epsilon_left=left,
        method=task.request.estimator,
        circuits=update.rows,
        log10_scale=update.log10_scale,
        compiled_iterate=iterates[0].counts,
    )
    return side, physical, update
