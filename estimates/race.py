"""The records of the race: the best classical method against the quantum one, on one update."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

from estimates.counts import Counts
from estimates.magnitudes import log_sum


@dataclass(frozen=True)
class ClassicalSide:
    """The classical method that certifies its error, and its work to reach ε.

    Attributes:
        method: "enumeration" or "recursion", which are exact, or "adaptive".
        rollouts: For the recursion, its steps counted as whole rollouts.
        seconds: Those rollouts at the report's classical rate, which is that of `cores` cores.
        interval: A (low, high) for each input.
        epsilon: The error that was reached, in standard deviations of the inputs.
        extrapolated: The work is a forecast: the sampler's, scaled up to ε, or that of an exact
            method which would take less. The update is then the sampler's, as far as it ran.
        doubt: Why the sampler did not settle, if it did not. The interval is then the whole range.
    """

    method: str
    rollouts: int
    seconds: float
    cores: int
    update: tuple[float, ...]
    interval: tuple[tuple[float, ...], ...]
    epsilon: float
    extrapolated: bool = False
    doubt: str | None = None


@dataclass(frozen=True)
class Ordinary:
    """`solve(method="mppi")` with the `samples` and `iterations` that suit the problem.

    Attributes:
        epsilon: The error that its runs were measured to keep within, but for a share δ of them.
    """

    rollouts: int
    seconds: float
    epsilon: float
    samples: int
    iterations: int


@dataclass(frozen=True)
class Rival:
    """The quickest classical method that reaches ε.

    Attributes:
        method: That of the `ClassicalSide`, "mppi" or "plain sampling".
        extrapolated: Its work is a forecast.
    """

    method: str
    rollouts: int
    seconds: float
    extrapolated: bool


@dataclass(frozen=True)
class CircuitRow:
    """The circuits of one kind in an update. Every count but `qubits` is over all their shots.

    Attributes:
        passes: How often they compute the rollout and uncompute it, which is most of their cost.
        qubits: The most of any, the phase register included.
    """

    name: str
    shots: int
    queries: int
    passes: int
    toffoli: int
    rotations: int
    t: int
    qubits: int

    @classmethod
    def total(cls, name: str, rows: Sequence["CircuitRow"]) -> "CircuitRow":
        *columns, qubits = zip(*(astuple(row)[1:] for row in rows))
        shots, queries, passes, toffoli, rotations, t = map(sum, columns)
        return cls(name, shots, queries, passes, toffoli, rotations, t, max(qubits))


@dataclass(frozen=True)
class QuantumSide:
    """A quantum method of `solve`, after a classical fit. A figure that no float holds is None.

    Attributes:
        proposal: "fitted", "given", or None for the noise's own law.
        desirability: a, under that proposal.
        queries, toffolis: The totals of `circuits`, times the scale.
        log10_toffolis: It counts at least one Toffoli.
        iterate: What one iterate, which is two queries and one pass, adds to a circuit, under the
            schedule of the fastest machine. `compiled_iterate` is under that of `circuits`.
        eta: The error of those circuits' weights. What it leaves of ε decides the queries.
        recompiled: The report's oracles were too coarse for ε, so finer ones were raced.
        fit: The classical work that it does first: "none" but for a shift, "short" or "full".
        fit_epsilon: The error of the update that a full fit's rollouts give. None if unsettled.
        seconds: The fit at the report's classical rate, and then the circuits on the fastest
            machine.
        epsilon_left: What η leaves of ε for the estimator. None if it leaves nothing, and in a
            report that was saved without it.
        circuits: Those of a run of the estimator that costs about the mean of its runs.
        log10_scale: Zero, unless a or ε is too small for such a run. It is then made at larger
            ones, and every circuit must be deeper by this factor.
    """

    proposal: str | None
    desirability: float | None
    log10_desirability: float
    queries: float | None
    log10_queries: float
    toffolis: float | None
    log10_toffolis: float
    iterate: Counts
    eta: float
    recompiled: bool
    fit_rollouts: int
    fit_seconds: float
    fit_epsilon: float | None
    seconds: float | None
    epsilon_left: float | None = None
    method: str = "amplified"
    circuits: tuple[CircuitRow, ...] = ()
    log10_scale: float = 0.0
    compiled_iterate: Counts | None = None
    fit: str = "full"


@dataclass(frozen=True)
class CostPoint:
    """The logarithms of the seconds that each side is forecast to take, to reach one ε."""

    log10_epsilon: float
    log10_classical_seconds: float
    log10_quantum_seconds: float | None


@dataclass(frozen=True)
class BreakEven:
    """What would have to change for the quantum side to be as quick.

    Attributes:
        epsilon: The largest ε at which it is, on the report's hardware. None if there is none,
            or if it would mean nothing.
        desirability: The a under which it would be, if no exact method applied.
        seconds: What either side takes there.
        accuracy, query_toffolis: The η that this ε needs, and one query at that η.
        toffoli_seconds: The time of a logical Toffoli at which, at the report's ε, the circuits
            alone take as long as the classical side.
        toffoli_seconds_with_fit: The same with the fit's time on top. None if the fit alone takes
            longer than the classical side.
        note: How the finer circuits were priced, or why there is no `epsilon`.
    """

    epsilon: float | None
    toffoli_seconds: float | None
    toffoli_seconds_with_fit: float | None
    seconds: float | None = None
    accuracy: float | None = None
    query_toffolis: int | None = None
    note: str | None = None
    desirability: float | None = None


@dataclass(frozen=True)
class FairRace:
    """Both sides at the report's ε and δ.

    Attributes:
        forecast: Both sides at other ε. Empty if the break-even ε was not sought.
        measured: The sampler's (seconds, error) after each batch that it ran.
        time_ratio: The quantum side's seconds over those of `best`.
        ordinary: None if the sampler did not settle, so that its error could not be measured.
        saturated: For each input, whether nearly all the weight is on one of its values.
    """

    classical: ClassicalSide
    quantum: QuantumSide
    break_even: BreakEven
    forecast: tuple[CostPoint, ...] = ()
    measured: tuple[tuple[float, ...], ...] = ()
    time_ratio: float | None = None
    ordinary: Ordinary | None = None
    saturated: tuple[bool, ...] = ()
    best: Rival | None = None

    def log10_operations(self, rollout_operations: int) -> tuple[float, float]:
        """Those of the quantum side, its T gates and its fit's arithmetic, and of the classical."""
        quantum, rollouts = self.quantum, (self.best or self.classical).rollouts
        gates = math.log10(max(sum(row.t for row in quantum.circuits), 1)) + quantum.log10_scale
        fit = math.log10(max(quantum.fit_rollouts * rollout_operations, 1))
        return log_sum(gates, fit), math.log10(rollouts * rollout_operations)


@dataclass(frozen=True)
class Verdict:
    """Whether a quantum computer would help: "No", "Not in practice", "Yes" or "Unclear"."""

    answer: str
    reason: str
