"""The plain answer to "would a quantum computer help?", and what it takes for granted."""

import math

from estimates.hardware import PRESETS
from estimates.magnitudes import duration, log_sum, magnitude, number
from estimates.physical import Physical
from estimates.race import OPERATION_SECONDS, ClassicalSide, FairRace, QuantumSide, Verdict
from qmppi_compile.oracles import Oracles
from qmppi_compile.reporting.race.task import Task

_ASSUMPTIONS = (
    "Classical work is counted, and not timed. Each operation of a rollout is assumed to take "
    f"{duration(math.log10(OPERATION_SECONDS))}, on both sides.",
    "The race charges the quantum side for fitting its proposal and shift, and not for compiling. "
    "Its circuits are those of one simulated run of the estimator, on this problem's a and first "
    "inputs, which costs about the mean of 64 such runs.",
    "The break-even ε takes a shift at the least cost known under the proposal to clamp no weight. "
    "Draws alone cannot certify that for an η below about 1e-4.",
    "A practical MPPI controller settles for a few thousand rollouts and no guarantee, and a GPU "
    "rolls out far faster than that rate. Both favour the classical side further.",
    "Operation counts set one T gate against one classical arithmetic operation. A T gate takes "
    "far longer, which only the physical cost reflects.",
    "The paper's inequality sets a uniform preparation against plain Monte Carlo, and drops "
    "constants and logarithms. The comparison with real constants sets the default estimator's "
    "queries against the z²/(ε²a') rollouts of the central limit theorem, with S* known.",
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


def assumptions(task: Task) -> tuple[str, ...]:
    """Those of every report, and the source of its hardware if that is a preset."""
    name = task.hardware.preset_name
    source = [f"The hardware {name!r} is {PRESETS[name].source}."] if name else []
    return (*_ASSUMPTIONS, *source)


def decide(task: Task, race: FairRace, physical: Physical, oracles: Oracles) -> Verdict:
    """Yes needs fewer operations, less time, and no more than any control period.

    Args:
        oracles: Those that raced.
    """
    classical, quantum, period = race.classical, race.quantum, task.control_period
    if classical.doubt:
        return Verdict(
            "Unclear",
            f"The classical sampler did not settle in {classical.rollouts:,} rollouts: "
            f"{classical.doubt}. The quantum side's proposal and shift rest on the same sampler. "
            "More effort may settle it.",
        )
    if quantum.epsilon_left is None:
        return Verdict("Unclear", _too_coarse(task, quantum, oracles))

    # The quantum side's operations are its T gates, and the arithmetic of its fit's rollouts.
    log_classical = math.log10(classical.rollouts * task.rollout_operations)
    log_gates = math.log10(max(sum(row.t for row in quantum.circuits), 1)) + quantum.log10_scale
    log_quantum = log_sum(math.log10(quantum.fit_rollouts * task.rollout_operations), log_gates)
    has_fewer = log_quantum < log_classical
    reason = (
        f"{_times(task, classical, quantum, physical)} It needs "
        f"{magnitude(abs(log_quantum - log_classical))} times {'fewer' if has_fewer else 'more'} "
        f"operations: {magnitude(log_quantum)} against {magnitude(log_classical)}."
    )
    if not has_fewer:
        return Verdict("No", reason)
    if period is not None:
        reason += f" The control period is {duration(math.log10(period))}."
    seconds = quantum.seconds or math.inf
    helps = seconds < classical.seconds and seconds <= (period or math.inf)
    return Verdict("Yes" if helps else "Not in practice", reason)


def _times(task: Task, classical: ClassicalSide, quantum: QuantumSide, physical: Physical) -> str:
    log_classical = math.log10(classical.seconds)
    against = f"against {duration(log_classical)} {_method(task, classical)}"
    if quantum.seconds is None:
        return f"The quantum side's time is past the range of the hardware model, {against}."
    log_quantum = math.log10(quantum.seconds)
    ratio = f"{magnitude(abs(log_quantum - log_classical))} times"
    compared = f"takes {ratio} longer" if log_quantum >= log_classical else f"is {ratio} quicker"
    return (
        f"For one control update the quantum side {compared}: {duration(log_quantum)} on "
        f"{number(physical.qubits)} physical qubits, {against}."
    )


def _method(task: Task, side: ClassicalSide) -> str:
    if side.method == "enumeration" and side.rollouts == task.problem.noise.size:
        return f"to enumerate all {number(side.rollouts)} trajectories"
    return "by classical sampling" if side.method == "adaptive" else f"by a classical {side.method}"


def _too_coarse(task: Task, quantum: QuantumSide, oracles: Oracles) -> str:
    if oracles.shortfall:
        advice = f"Their {oracles.shortfall}"
    elif quantum.fit_epsilon is None:
        advice = "More effort may settle the sampler that placed their shift."
    elif oracles.settings.max_qubits:
        advice = "Raise max_qubits, or give a larger epsilon."
    else:
        advice = "Give a larger epsilon."
    return (
        f"No circuits were found that give ε = {number(task.epsilon)}: the best have "
        f"η = {number(quantum.eta)}, which alone can move the update by "
        f"{number(task.bias(quantum.eta))}. The quantum side's figures are what they would cost if "
        f"they were accurate enough. {advice}"
    )
