"""A lowered rollout at one start and shift: what the whole pipeline makes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bloqs.lookup.table import Lookup
from qmppi_compile.classical.proposal import Proposal
from qmppi_compile.classical.search import LowCost
from qmppi_compile.compiler.building import fitting, readout
from qmppi_compile.compiler.certification.certificate import Certificate, certify
from qmppi_compile.compiler.certification.evidence import Evidence, Reference
from qmppi_compile.compiler.certification.shortfall import Shortfall, shortfall
from qmppi_compile.compiler.ir.lowered import Compiled
from qmppi_compile.compiler.ir.sample import Sample
from qmppi_compile.compiler.ir.shift import Clamping
from qmppi_compile.compiler.journal import Journal
from qmppi_compile.compiler.numbers.rationals import as_float
from qmppi_compile.compiler.rollout import RolloutPlan
from qmppi_compile.compiler.scheduling.forward import Forward
from qmppi_compile.compiler.search.clamping import clamping
from qmppi_compile.compiler.search.findings import SearchFindings
from qmppi_compile.compiler.settings import Settings
from qmppi_compile.compiler.tracing.samples import Box
from qmppi_compile.compiler.weights.weighing import Weighing
from qmppi_compile.problem import Problem


@dataclass(frozen=True, eq=False)
class Compilation:
    """What all the oracles of one `compile_problem` call share, wherever in the box they start.

    Attributes:
        proposal: The one at the problem's own start, if any.
        cost_error: The bound on the cost register's error that the lowering gives.
    """

    problem: Problem
    settings: Settings
    proposal: Proposal | None
    plan: RolloutPlan
    compiled: Compiled
    cost_error: float

    @property
    def box(self) -> Box:
        return self.plan.box

    @cached_property
    def work(self) -> int:
        """Its register bits and table entries, each of which takes about as long to compile."""
        ledger = self.compiled.lowered.ledger
        bloqs = (each.bloq for line in ledger for each in line.instructions)
        entries = sum(bloq.outline.forks for bloq in bloqs if isinstance(bloq, Lookup))
        return entries + sum(len(line.word.bits) for line in ledger)

    def reference(
        self, problem: Problem, forward: Forward, cost_error: float | None = None
    ) -> Reference:
        """What the gates are compared with at this problem's start."""
        bound = self.cost_error if cost_error is None else cost_error
        values = self.box.values(problem)
        return Reference(problem, self.compiled, forward, values, bound, self.settings.accuracy)


@dataclass(frozen=True, eq=False)
class Instance:
    """The circuits of a compilation at one start and shift, and what their gates did there.

    Attributes:
        cost_error: The compilation's, or more if it was an estimate and the gates passed it.
        totals: What the rollout gives on every codeword in order, if all were run.
    """

    compilation: Compilation
    findings: SearchFindings
    weighing: Weighing
    fitted: fitting.Fitted
    evidence: Evidence
    cost_error: float
    totals: readout.CostReadout | None
    journal: Journal

    @property
    def problem(self) -> Problem:
        """The compiled problem, moved to this start."""
        return self.findings.problem

    @property
    def settings(self) -> Settings:
        """The compilation's, with the shift and the proposal that were asked for here."""
        return self.findings.settings

    @property
    def low_cost(self) -> LowCost:
        return self.findings.low_cost

    @property
    def proposal(self) -> Proposal | None:
        return self.findings.proposal

    @cached_property
    def clamping(self) -> Clamping:
        compiled = self.compilation.compiled
        is_proved = not (compiled.sampled or compiled.graph.guards)
        bound = as_float(compiled.trace.total.range.low) if is_proved else -math.inf
        return clamping(self.findings, bound, lambda: self._weighed)

    @cached_property
    def _weighed(self) -> tuple[Sample, np.ndarray]:
        """A sample that finds the weight, with its costs. The spot check of a proof does not."""
        if self.evidence.sample.effective:
            return self.evidence.sample, self.evidence.true
        sample = self.findings.measurement if self.totals is None else Sample.whole(self.problem)
        return sample, self.problem.costs(sample.bits) if sample.costs is None else sample.costs

    @cached_property
    def certificate(self) -> Certificate:
        compiled = self.compilation.compiled
        return certify(compiled, self.cost_error, self.evidence, self.weighing, self.clamping)

    @cached_property
    def shortfall(self) -> Shortfall | None:
        """How the accuracy that was asked for is missed; None if it is reached."""
        shared = self.compilation
        return shortfall(
            self.problem,
            self.settings,
            shared.compiled,
            self.certificate,
            self.evidence,
            boxed=not shared.box.is_point,
            safe_shift=self.clamping.safe_shift,
        )
