"""The plain answer to "would a quantum computer help?", and what it takes for granted."""

import math

from estimates.hardware import PRESETS, Hardware
from estimates.magnitudes import magnitude, number, time_text
from estimates.physical import Physical
from estimates.race import FairRace, QuantumSide, Verdict
from qmppi_compile.compiler.settings import LEAST_ACCURACY
from qmppi_compile.oracles import Oracles
from qmppi_compile.reporting.race.classical import EXACT_METHODS
from qmppi_compile.reporting.race.quantum import has_own_accuracy
from qmppi_compile.reporting.race.task import Task

_METHODS = {"adaptive": "adaptive sampling", "mppi": "ordinary MPPI", "recursion": "a recursion"}
_ASSUMPTIONS = (
    "Classical work is counted in rollouts, on both sides, and priced at one rate. That leaves out "
    "the bookkeeping of the sampler and the exact methods, which in this package takes longer than "
    "their rollouts.",
    "Ordinary MPPI is tuned with hindsight, and so is the quantum side's choice of fit. Neither is "
    "charged for that, nor for measuring its error.",
    "The race charges the quantum side for fitting its proposal and shift, and not for compiling. "
    "Its circuits are those of one simulated run of the estimator, on this problem's a and first "
    "inputs, which costs about the mean of 64 such runs.",
    "The break-even ε takes a shift at the least cost known under the proposal to clamp no weight. "
    "Draws alone cannot certify that for an η below about 1e-4.",
    "The break-even a is for a problem with circuits of this size that no exact method solves, and "
    "in which every good rollout weighs the same. Sampling then takes z²/(ε²a) rollouts.",
    "Operation counts set one T gate against one classical arithmetic operation. A T gate takes "
    "far longer, which only the physical cost reflects.",
    "The paper's inequality sets a uniform preparation against plain Monte Carlo, and drops "
    "constants and logarithms. The comparison with real constants sets the default estimator's "
    "queries, with S* known, against the rollouts that the variance of Monte Carlo's estimate asks "
    "for.",
    "In those two, the cost ratio is held at its compiled value at other accuracies and horizons. "
    "S* and log a' are linear in N between the horizons at which they were found, and beyond the "
    "last. dt does not change with N.",
    "The T counts take 3·log2(1/e) + 4 T gates for a rotation within error e. The physical cost "
    "takes the mixed fallback protocol of Kliuchnikov et al. (arXiv:2203.10064) where that is "
    "cheaper, as Beverland et al. (arXiv:2211.07629) price it. Both are formulas.",
    "The physical cost runs one circuit at a time on Qualtran's surface-code model, and the race "
    "takes its fastest point. There, factories work ahead of need, and Clifford gates take space "
    "but no time. Both flatter the quantum side.",
)


def assumptions(hardware: Hardware) -> tuple[str, ...]:
    """Those of every report, and the source of its hardware if that is a preset."""
    name = hardware.preset_name
    source = [f"The hardware {name!r} is {PRESETS[name].source}."] if name else []
    return (*_ASSUMPTIONS, *source)


def decide(task: Task, race: FairRace, physical: Physical, oracles: Oracles) -> Verdict:
    """Yes needs less time, and no more than any control period.

    The reason has a line each for the two times, their ratio, and what would change the answer.

    Args:
        oracles: Those that raced.
    """
    classical, quantum, best, period = race.classical, race.quantum, race.best, task.control_period
    assert best is not None
    if classical.doubt:
        return Verdict(
            "Unclear",
            f"The classical sampler did not settle in {classical.rollouts:,} rollouts:\n"
            f"{classical.doubt}.\nBoth sides rest on it. More effort may settle it.",
        )
    method = _METHODS.get(best.method, best.method)
    on_classical = f"{time_text(best.seconds)} by {method}"
    is_past_circuits = task.accuracy_for(task.epsilon) < LEAST_ACCURACY
    if quantum.epsilon_left is None and is_past_circuits and best.method in EXACT_METHODS:
        return Verdict(
            "No",
            f"One update takes {on_classical}, which is exact.\nNo circuit reaches so fine an ε.\n"
            "The quantum figures below take one to exist.",
        )
    if quantum.epsilon_left is None:
        return Verdict("Unclear", _too_coarse(task, quantum, oracles))

    seconds = quantum.seconds or math.inf
    if seconds < best.seconds and seconds <= (period or math.inf):
        answer = "Yes"
        rate = (best.rollouts - quantum.fit_rollouts) / (physical.seconds or seconds)
        change = f"A classical machine that does {number(rate)} rollouts a second would match it."
    elif seconds < best.seconds:
        answer = "Not in practice"
        change = f"It would help if the control period, {time_text(period or 0)}, were that long."
    else:
        quantum_operations, classical_operations = race.log10_operations(task.rollout_operations)
        answer = "Not in practice" if quantum_operations < classical_operations else "No"
        change = _to_win(race)
    if quantum.seconds is None:
        times = f"One update takes {on_classical}."
        ratio = "The quantum side's time is past the range of the hardware model."
    else:
        times = f"One update takes {time_text(seconds)} on a quantum computer, and {on_classical}."
        log_ratio = math.log10(seconds) - math.log10(best.seconds)
        compared = "slower" if log_ratio >= 0 else "quicker"
        ratio = f"The quantum computer is {magnitude(abs(log_ratio))} times {compared}."
    return Verdict(answer, f"{times}\n{ratio}\n{change}")


def _to_win(race: FairRace) -> str:
    assert race.best is not None
    even = race.break_even
    if even.desirability is None:
        return "It would take a far coarser ε."
    rare = magnitude(math.log10(float(f"{1 / even.desirability:.1g}")))
    is_exact = race.best.method in EXACT_METHODS
    if even.desirability >= 10**race.quantum.log10_desirability:
        return "It would win if the classical side could only sample, and had the same fit."
    needs = f"under 1 rollout in {rare} were any good"
    return f"It would win if {needs}{', and no exact method applied' if is_exact else ''}."


def _too_coarse(task: Task, quantum: QuantumSide, oracles: Oracles) -> str:
    if oracles.shortfall:
        advice = f"Their {oracles.shortfall}"
    elif quantum.fit_epsilon is None:
        advice = "More effort may settle the sampler that placed their shift."
    elif has_own_accuracy(oracles.settings) and not quantum.recompiled:
        advice = "Leave out the accuracy, and the race compiles as finely as it needs."
    elif oracles.settings.max_qubits:
        advice = "Raise max_qubits, or give a larger epsilon."
    else:
        advice = "Give a larger epsilon."
    return (
        f"No circuits were found that give ε = {number(task.epsilon)}: the best have "
        f"η = {number(quantum.eta)}.\nThat alone can move the update by "
        f"{number(task.bias(quantum.eta))}. The figures below take it to be small "
        f"enough.\n{advice}"
    )
