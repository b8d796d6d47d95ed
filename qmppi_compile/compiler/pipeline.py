"""The driver: a loop over attempts, each of which runs the passes once and in order.

    search    the cheapest codewords, and a proposal  search/
    trace     one expression graph, with ranges       tracing/
    cover     registers and their terms               selection/
    order     which are updated in place              selection/
    allocate  a tolerance for each term               precision/
    lower     formats, instructions and the error     lowering/ or paper_model/
    weigh     the circuit from cost to weight         weights/
    schedule  the order of the gates, within qubits   scheduling/ and building/
    certify   the gates against the problem           certification/

The search runs before the loop. Trace to lower make the rollout, which an attempt reuses if its
plan is unchanged. `moved`, `shifted` and `examined` keep the rollout, and enter at weigh.
"""

import gc
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bloqs.caches import clear_caches
from qmppi_compile import progress
from qmppi_compile.classical.limits import check_enumerable
from qmppi_compile.classical.proposal import Proposal
from qmppi_compile.compiler.attempts import (
    Attempt,
    AttemptResult,
    best,
    first_attempt,
    next_attempt,
)
from qmppi_compile.compiler.building import fitting, readout
from qmppi_compile.compiler.certification import self_check
from qmppi_compile.compiler.errors import ChaosError, LooseBoundsError
from qmppi_compile.compiler.instance import Compilation, Instance
from qmppi_compile.compiler.ir.sample import Sample
from qmppi_compile.compiler.journal import Hook, Journal, logger
from qmppi_compile.compiler.precision.allocation import FINEST_BITS
from qmppi_compile.compiler.precision.budget import cost_bound, rollout_budget
from qmppi_compile.compiler.rollout import RolloutPlan, compile_rollout
from qmppi_compile.compiler.scheduling.profiles import variant
from qmppi_compile.compiler.search.findings import SearchFindings
from qmppi_compile.compiler.settings import Settings
from qmppi_compile.compiler.tracing.samples import Box, Samples
from qmppi_compile.compiler.weights.weighing import Weighing, WeightTask, weigh
from qmppi_compile.errors import CompileError, ContradictionError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation.growth import growth_bits
from qmppi_compile.problem.noise import ENUMERATION_BITS

# A compilation that leaves fewer new objects has them scanned as usual, so that a loop of small
# ones frees its cycles. Those of a larger one are scanned when the next begins.
_MANY_OBJECTS = 500_000
_scan_is_due = threading.Event()


def compile_instance(
    problem: Problem, settings: Settings, hook: Hook | None = None, proposal: Proposal | None = None
) -> Instance:
    """The best of the attempts, whether or not it reaches the accuracy.

    Args:
        hook: Called after each pass with its name and its result. The last call for a pass has the
            form that was kept.
        proposal: The one that the settings ask for, if it has been found already.
    """
    if not settings.optimize and not problem.noise.is_even:
        raise CompileError(
            f"the paper's model (optimize=False) has two-point noise, not noise_levels = "
            f"{problem.noise_levels}. Leave out one of the two."
        )
    journal, box = Journal(hook), Box.of(problem, settings.nominal_bounds)
    with _without_collection(), progress.task(f"Compiling {problem.name}"):
        _refuse_chaos(problem, settings, box)
        findings = _searched(problem, settings, proposal, journal)
        instance = _driven(first_attempt(findings, box), journal)
    seconds, grade = sum(journal.seconds.values()), instance.certificate.grade
    logger.info("compiled %s in %.2f s: %s", problem.name, seconds, grade)
    return instance


def moved(
    instance: Instance, problem: Problem, settings: Settings, proposal: Proposal | None = None
) -> Instance:
    """The same rollout with this problem's start loaded, weighed, run and certified there."""
    journal = instance.journal.continued()
    findings = _searched(problem, settings, proposal, journal)
    reason = "The rollout is moved to another start, or put under another proposal."
    return _driven(Attempt.of(instance.compilation.plan, findings, reason), journal, instance)


def shifted(instance: Instance, shift: float | str) -> Instance:
    """The same rollout, and the same evidence of it, under another shift."""
    findings = replace(instance.findings, settings=replace(instance.settings, shift=shift))
    attempt = Attempt.of(instance.compilation.plan, findings, "Another shift was asked for.")
    return _driven(attempt, instance.journal.continued(), instance)


def examined(instance: Instance) -> Instance:
    """The same rollout, with the least cost and the certificate that every codeword shows.

    Raises:
        TooLargeError: There are too many codewords to run.
    """
    shared, problem = instance.compilation, instance.problem
    if problem.noise_bits <= ENUMERATION_BITS or instance.totals is not None:
        return instance
    check_enumerable(problem.noise_bits)
    with progress.task("Running every codeword"):
        sample = Sample.whole(problem)
        totals = readout.run_rollout(instance.fitted.forward, sample.bits)
        instance = replace(instance, totals=totals)
        reference = shared.reference(problem, instance.fitted.forward)
        if shared.compiled.doubts:
            evidence, cost_error = self_check.check_costs(reference, sample, totals)
            instance = replace(instance, evidence=evidence, cost_error=cost_error)
        else:
            # Under a proof, only these codewords can be the cheapest.
            costs = readout.decoded(shared.compiled.lowered.program.result, totals.integers)
            near = costs <= costs.min() + 2 * instance.cost_error + 8 * math.ulp(costs.min())
            near_totals = readout.CostReadout(totals.integers[near], totals.vetoed[near])
            cheapest = Sample.of(problem, sample.bits[near])
            evidence, _ = self_check.check_costs(reference, cheapest, near_totals)
    findings = instance.findings.including(evidence.sample.bits, evidence.true)
    findings = replace(findings, low_cost=replace(findings.low_cost, exact=True))
    attempt = Attempt.of(shared.plan, findings, "The gates were run on every codeword.")
    return _driven(attempt, instance.journal.continued(), instance)


def _refuse_chaos(problem: Problem, settings: Settings, box: Box) -> None:
    """Let the passes refuse a horizon that no precision can follow, before the search crawls on it.

    They do not refuse chaos on a lattice, which they follow exactly.
    """
    if growth_bits(problem) <= FINEST_BITS:
        return
    drawn = problem.noise.random(1, np.random.default_rng(settings.seed))
    budget = rollout_budget(replace(settings, accuracy=1, width=None), problem)
    plan = RolloutPlan(box, Samples.of(problem, box, drawn, settings.seed), budget, True, "chaos")
    try:
        compile_rollout(problem, plan, Journal())
    except ChaosError:
        raise
    except (CompileError, LooseBoundsError):
        # Any other refusal may come of these samples, and the attempts will judge it.
        return


def _searched(
    problem: Problem, settings: Settings, proposal: Proposal | None, journal: Journal
) -> SearchFindings:
    with journal.timing("search"):
        findings = SearchFindings.of(problem, settings, proposal)
    journal.kept(search=findings.low_cost)
    return findings


def _driven(first: Attempt, journal: Journal, kept: Instance | None = None) -> Instance:
    """Make attempts until none is left to make.

    Args:
        kept: An instance whose rollout every attempt must use.
    """
    history: list[AttemptResult] = []
    attempt: Attempt | None = first
    while attempt:
        journal.begin(str(attempt), attempt.reason)
        history.append(_run(attempt, history, kept, journal))
        attempt = next_attempt(history, may_recompile=kept is None)
    chosen = best(history)
    journal.keep(history.index(chosen) - len(history))
    assert chosen.instance is not None
    return chosen.instance


def _run(
    attempt: Attempt, history: list[AttemptResult], kept: Instance | None, journal: Journal
) -> AttemptResult:
    """The passes, straight through. What was made from the same plan before is reused."""
    plan, findings, outcome = attempt.plan, attempt.findings, AttemptResult(attempt)
    problem, settings = findings.problem, findings.settings
    shared, earlier = kept.compilation if kept else None, kept
    for each in history:
        if each.attempt.plan is plan:
            shared, earlier = each.compilation, each.instance or earlier
    try:
        if shared is None:
            compiled = compile_rollout(problem, plan, journal)
            bound = cost_bound(compiled, settings, problem)
            shared = Compilation(problem, settings, findings.proposal, plan, compiled, bound)
        outcome.compilation, cost = shared, shared.compiled.lowered.program.result
        task = WeightTask(problem, settings, findings.shift, cost, shared.cost_error)
        outcome.weighing = weighing = journal.run("weigh", weigh, task, attempt.encoding)
        with progress.task("building the gates"):
            fitted = journal.run("schedule", _scheduled, attempt, shared, weighing, earlier)
        with progress.task("running the gates"):
            parts = findings, shared, weighing, fitted, earlier, journal
            outcome.instance = journal.run("certify", _certified, *parts)
    except ContradictionError:
        raise
    except (CompileError, LooseBoundsError) as miss:
        outcome.miss = miss
    return outcome


def _scheduled(
    attempt: Attempt, shared: Compilation, weighing: Weighing, earlier: Instance | None
) -> fitting.Fitted:
    """The earlier schedule is kept, with this start loaded, if it still fits."""
    values = shared.box.values(attempt.findings.problem)
    reused = earlier.fitted if earlier else None
    if earlier and earlier.problem is not attempt.findings.problem:
        reused = earlier.fitted._replace(forward=earlier.fitted.forward.bound(values))
    program = shared.compiled.lowered.program
    return fitting.fit(program, weighing.encoding, values, attempt.max_qubits, reused)


def _certified(
    findings: SearchFindings,
    shared: Compilation,
    weighing: Weighing,
    fitted: fitting.Fitted,
    earlier: Instance | None,
    journal: Journal,
) -> Instance:
    """Run the gates of the weight, and those of the rollout unless they have been run already."""
    self_check.check_weighing(fitted.encoding, weighing)
    if earlier and earlier.fitted.forward is fitted.forward:
        evidence, cost_error, totals = earlier.evidence, earlier.cost_error, earlier.totals
    else:
        if earlier and earlier.problem is findings.problem:
            sample, totals = earlier.evidence.sample, earlier.totals
        else:
            sample = findings.measurement if shared.compiled.doubts else findings.spot_check
            totals = None
        reference = shared.reference(findings.problem, fitted.forward)
        run = reference.run(sample)
        evidence, cost_error = self_check.check_costs(reference, sample, run)
        totals = run if sample.exhaustive else totals
    return Instance(shared, findings, weighing, fitted, evidence, cost_error, totals, journal)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes millions of lasting objects, and scanning them for cycles frees nothing."""
    enabled = gc.isenabled()
    if enabled and _scan_is_due.is_set():
        _scan_is_due.clear()
        variant.cache_clear()
        clear_caches()
        gc.collect()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS and not gc.get_freeze_count():
            # This moves them to the oldest generation without a scan.
            gc.freeze()
            gc.unfreeze()
            _scan_is_due.set()
        if enabled:
            gc.enable()
