"""The attempts of a compilation, and the rules that decide which one comes next.

The passes never start again. Each attempt runs them straight through, and ends in an `Instance` or
a typed miss. `next_attempt` reads that history and asks for another attempt, with its reason:

    the last attempt                          the next one
    met a cost below the shift                has the same rollout, and a lower shift
    does not fit in max_qubits                has an encoding on fewer qubits, or failing that
                                              no limit, so that its error can be measured
    has proved ranges that are too loose      has ranges from samples, under guards
    met a rollout with no cost                has that rollout among its samples
    missed the accuracy                       has more samples and a tighter budget
    was measured to be needlessly accurate    has a looser budget
    ends a series in which nothing fitted     starts the series again, with narrow lookups
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qmppi_compile.compiler.certification.bounds import outside_bounds
from qmppi_compile.compiler.certification.shortfall import CORRECTABLE
from qmppi_compile.compiler.errors import LooseBoundsError, NoCostError, TooFewQubitsError
from qmppi_compile.compiler.instance import Compilation, Instance
from qmppi_compile.compiler.precision.budget import Budget, coarser, rollout_budget
from qmppi_compile.compiler.rollout import RolloutPlan
from qmppi_compile.compiler.search.findings import SearchFindings
from qmppi_compile.compiler.tracing.samples import Box, Samples
from qmppi_compile.compiler.weights.weighing import EncodingChoice, Weighing, on_fewer_qubits
from qmppi_compile.errors import CompileError

# Each correction narrows the band in which rounding can flip a jump by the next of these factors.
_NARROWING = (2.0**-3, 2.0**-11, 2.0**-26)
# Of each kind of codeword that an attempt got wrong, at most this many join the samples.
_MOST_NEW_SAMPLES = 256
# Under a proposal, this many draws from ω join the samples.
_TYPICAL_SAMPLES = 256
# A cost that beats the search by less than this share of λ is rounding.
_SAME_COST = 1e-6
# The share of its budget that a measured error is aimed at: on a sample, on every codeword, and
# after a miss.
_SAMPLED_AIM, _EXHAUSTIVE_AIM, _CORRECTED_AIM = 0.7, 0.9, 0.8
# A refinement widens the tolerances by a factor between these.
_LEAST_WIDENING, _MOST_WIDENING = 1.2, 16
# Every refinement is judged on the same sample, so many of them would come to fit its chance.
_MOST_REFINEMENTS = 2


@dataclass(frozen=True, eq=False)
class Attempt:
    """All that one run of the passes is given.

    Attributes:
        plan: For the rollout, which is reused while this stays the same.
        max_qubits: That of the settings, or None where the gates are built only to be measured.
        reason: Why it follows the last attempt, as a sentence.
    """

    plan: RolloutPlan
    findings: SearchFindings
    encoding: EncodingChoice
    max_qubits: int | None
    reason: str | None = None

    @classmethod
    def of(
        cls, plan: RolloutPlan, findings: SearchFindings, reason: str | None = None
    ) -> "Attempt":
        """With the encoding and the limit that the settings ask for."""
        settings = findings.settings
        encoding = EncodingChoice(settings.weight_encoding or "product")
        return cls(plan, findings, encoding, settings.max_qubits, reason)

    @property
    def is_limited_as_asked(self) -> bool:
        return self.max_qubits == self.findings.settings.max_qubits

    def __str__(self) -> str:
        parts = [
            "sampled ranges" if self.plan.too_loose else "proved ranges",
            "narrow lookups" * self.plan.budget.narrow,
            str(self.encoding),
            "no limit on qubits" * (not self.is_limited_as_asked),
        ]
        return ", ".join(filter(None, parts))


@dataclass(eq=False)
class AttemptResult:
    """How far an attempt came. It ends with an `instance` or a `miss`."""

    attempt: Attempt
    compilation: Compilation | None = None
    weighing: Weighing | None = None
    instance: Instance | None = None
    miss: CompileError | LooseBoundsError | None = None


def first_attempt(findings: SearchFindings, box: Box) -> Attempt:
    problem, settings, proposal = findings.problem, findings.settings, findings.proposal
    samples = Samples.of(problem, box, findings.low_cost.notable[0], settings.seed)
    if (undefined := findings.low_cost.undefined) is not None:
        # With these among the samples, the tracer names the expression that has no value.
        samples = samples.extended(undefined[:_MOST_NEW_SAMPLES], problem)
    if proposal and proposal.draws:
        rng = np.random.default_rng(settings.seed)
        samples = samples.extended(proposal.draws.even(_TYPICAL_SAMPLES, rng), problem)
    budget = rollout_budget(settings, problem, boxed=not box.is_point)
    return Attempt.of(RolloutPlan(box, samples, budget, settings.optimize), findings)


def next_attempt(history: Sequence[AttemptResult], may_recompile: bool) -> Attempt | None:
    """The only place that decides to start again. None ends the compilation.

    Args:
        may_recompile: If false, the rollout is kept, and only its weight and schedule may change.
    """
    last = history[-1]
    if attempt := _with_lower_shift(last) or _with_smaller_encoding(last):
        return attempt
    if not may_recompile:
        return None
    attempt = _after_run(history, last.instance) if last.instance else _after_miss(history)
    return attempt or _with_narrow_lookups(history)


def best(history: Sequence[AttemptResult]) -> AttemptResult:
    """The smallest that reaches the accuracy, or else the one that comes nearest.

    Raises:
        CompileError: No attempt gave circuits that can be used.
    """
    if usable := _usable(history):
        return min(usable, key=_rank)
    misses = [outcome.miss for outcome in history if isinstance(outcome.miss, CompileError)]
    if too_few := [miss for miss in misses if isinstance(miss, TooFewQubitsError)]:
        fewest = min(too_few, key=lambda miss: miss.least)
        advice = coarser(history[-1].attempt.findings.settings)
        raise TooFewQubitsError(fewest.allowed, fewest.least, advice)
    raise misses[-1]


def _usable(history: Sequence[AttemptResult]) -> list[AttemptResult]:
    """Those within the limit, under the lowest shift, that hide no rollout without a cost."""
    findings = history[-1].attempt.findings
    return [
        outcome
        for outcome in history
        if outcome.instance
        and outcome.attempt.findings is findings
        and outcome.attempt.is_limited_as_asked
        and not (outcome is not history[-1] and _hides_no_cost(outcome.instance))
    ]


def _rank(outcome: AttemptResult) -> tuple[bool, float]:
    """Misses go by the binary digits of η, so that the first and cheapest wins a near tie."""
    instance = outcome.instance
    assert instance is not None
    if instance.shortfall is None:
        return False, instance.fitted.census().toffoli
    return True, round(math.log2(instance.certificate.eta))


def _with_lower_shift(last: AttemptResult) -> Attempt | None:
    if last.instance is None:
        return None
    findings, evidence = last.attempt.findings, last.instance.evidence
    known = findings.low_cost.least - _SAME_COST * findings.problem.temperature
    if not (evidence.true + evidence.slack < known).any():
        return None
    findings = findings.including(evidence.sample.bits, evidence.true)
    reason = "The run of the gates met a cost below the least that was known."
    return Attempt.of(last.attempt.plan, findings, reason)


def _with_smaller_encoding(last: AttemptResult) -> Attempt | None:
    if not (isinstance(last.miss, TooFewQubitsError) and last.weighing):
        return None
    smaller = on_fewer_qubits(last.weighing)
    reason = f"It needs {last.miss.least} qubits."
    return smaller and replace(last.attempt, encoding=smaller, reason=reason)


def _after_miss(history: Sequence[AttemptResult]) -> Attempt | None:
    last = history[-1]
    plan, findings = last.attempt.plan, last.attempt.findings
    match last.miss:
        case LooseBoundsError() as miss:
            reason = f"Ranges are taken from samples, as {miss}."
            return Attempt.of(replace(plan, too_loose=str(miss)), findings, reason)
        case NoCostError() as miss if plan.corrections < len(_NARROWING):
            # With these among the samples, the tracer names the expression or guards it.
            samples = plan.samples.extended(miss.bits[:_MOST_NEW_SAMPLES], findings.problem)
            plan = replace(plan, samples=samples, corrections=plan.corrections + 1)
            return Attempt.of(plan, findings, "A rollout that the samples missed has no cost.")
        case TooFewQubitsError() as miss if _is_worth_refining(history, _MOST_WIDENING):
            reason = f"It needs {miss.least} qubits. A measurement may shorten its words."
            return replace(Attempt.of(plan, findings, reason), max_qubits=None)
    return None


def _after_run(history: Sequence[AttemptResult], instance: Instance) -> Attempt | None:
    plan, findings = history[-1].attempt.plan, history[-1].attempt.findings
    if reason := _fault(instance):
        # After a refinement that went too far, the attempt before it stands.
        if plan.refinements or plan.corrections == len(_NARROWING):
            return None
        missed = instance.evidence.sample.bits[_missed(instance)]
        samples = plan.samples.extended(missed, findings.problem)
        budget = _tightened(plan.budget, instance, _NARROWING[plan.corrections])
        plan = replace(plan, samples=samples, budget=budget, corrections=plan.corrections + 1)
        return Attempt.of(plan, findings, reason)
    spare = _spare_accuracy(instance)
    if not _is_worth_refining(history, spare):
        return None
    assert plan.budget.scatter is not None
    budget = replace(plan.budget, scatter=plan.budget.scatter * spare)
    reason = f"The gates were {spare:.2g} times as accurate as they need to be."
    plan = replace(plan, budget=budget, refinements=plan.refinements + 1)
    return Attempt.of(plan, findings, reason)


def _with_narrow_lookups(history: Sequence[AttemptResult]) -> Attempt | None:
    """From the first plan that did not fit, unless one that fits reaches the accuracy."""
    last = history[-1].attempt
    too_wide = [each for each in history if isinstance(each.miss, TooFewQubitsError)]
    if not too_wide or last.plan.budget.narrow or not last.findings.settings.optimize:
        return None
    if any(not _rank(outcome)[0] for outcome in _usable(history)):
        return None
    plan = too_wide[0].attempt.plan
    plan = replace(plan, budget=replace(plan.budget, narrow=True))
    reason = "Nothing fits in max_qubits, and a lookup for each table takes fewer."
    return Attempt.of(plan, last.findings, reason)


def _fault(instance: Instance) -> str | None:
    """What is wrong with these gates that more samples or a tighter budget may correct."""
    if _hides_no_cost(instance):
        return "A rollout that the samples missed leaves a function's domain."
    if instance.shortfall and instance.shortfall.cause in CORRECTABLE:
        return f"The {instance.shortfall.finding}"
    return None


def _missed(instance: Instance) -> np.ndarray:
    """The rows of the evidence that the samples did not prepare the compiler for."""
    evidence = instance.evidence
    vetoed = np.flatnonzero(evidence.guarded)
    # Rollouts with no cost come first, and then those with most weight.
    vetoed = vetoed[np.argsort(np.nan_to_num(evidence.true[vetoed], nan=-np.inf))]
    vetoed = vetoed[~outside_bounds(instance.problem, evidence.sample.bits[vetoed])]
    inexact = np.flatnonzero(evidence.errors > instance.compilation.cost_error)
    inexact = inexact[np.argsort(-evidence.errors[inexact])]
    kinds = (vetoed, inexact, np.flatnonzero(evidence.flipped))
    return np.concatenate([rows[:_MOST_NEW_SAMPLES] for rows in kinds])


def _hides_no_cost(instance: Instance) -> bool:
    """Whether a rollout within [bounds] leaves a function's domain, which no guard may hide."""
    evidence = instance.evidence
    undefined = evidence.sample.bits[evidence.guarded & np.isnan(evidence.true)]
    return not outside_bounds(instance.problem, undefined).all()


def _tightened(budget: Budget, instance: Instance, narrowing: float) -> Budget:
    if budget.error is None:
        return budget
    aimed, found = instance.compilation.cost_error, instance.cost_error
    tighter = max(aimed / found, 1e-3) if found > aimed else 1.0
    if budget.scatter and instance.compilation.compiled.measured and tighter < 1:
        budget = replace(budget, scatter=budget.scatter * tighter * _CORRECTED_AIM)
        # Flips that keep within their share of η need no narrower band.
        if instance.certificate.jump_weight < budget.flips:
            return budget
    elif budget.error:
        budget = replace(budget, error=budget.error * tighter)
    return replace(budget, flips=budget.flips * narrowing)


def _is_worth_refining(history: Sequence[AttemptResult], widening: float) -> bool:
    """Whether tolerances that are so many times wider repay compiling the last rollout again.

    Nothing here depends on a schedule, so a limit on qubits meets the same rollouts as no limit.
    """
    last = history[-1]
    plan, findings = last.attempt.plan, last.attempt.findings
    if not (last.compilation and last.compilation.compiled.measured):
        return False
    if widening < _LEAST_WIDENING or plan.refinements == _MOST_REFINEMENTS:
        return False
    for earlier in history:
        is_alike = earlier.attempt.plan.budget.narrow == plan.budget.narrow
        is_current = is_alike and earlier.attempt.findings is findings
        if is_current and earlier.instance and earlier.instance.shortfall:
            return False
    saved_bits = math.log2(widening)
    return last.compilation.work <= saved_bits * plan.budget.tuning.refinement_bits


def _spare_accuracy(instance: Instance) -> float:
    """By what factor the measured error of the cost is under its aim."""
    allowed, evidence = instance.compilation.plan.budget.error, instance.evidence
    if not allowed:
        return 1.0
    aim = _EXHAUSTIVE_AIM if evidence.sample.exhaustive else _SAMPLED_AIM
    # Beside a huge cost, an error can hide in that of the problem's own rollout.
    hidden = float(evidence.slack[evidence.ordinary].max(initial=0))
    return aim * allowed / max(evidence.claim, hidden, allowed / _MOST_WIDENING)
