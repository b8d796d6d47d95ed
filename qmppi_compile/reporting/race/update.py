"""The circuits of one update, from running the estimator on the problem's a and first inputs."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np

from estimates.counts import Counts, Iterate, Overhead
from estimates.race import CircuitRow
from qmppi_compile.algorithms.backends.model import ModelBackend
from qmppi_compile.algorithms.backends.sampled import SampledLaw
from qmppi_compile.algorithms.circuits import census_of, passes, toffolis_spent
from qmppi_compile.algorithms.experiments import Amplify, EstimatePhase, Experiment, ReadAngle
from qmppi_compile.algorithms.methods import QUANTUM
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.oracles import Oracles
from qmppi_compile.reporting.race.task import FINEST_EPSILON, Task

# The runs whose mean is taken. One differs from it by about a quarter.
_RUNS = 64
# The draws from ω that stand for the first inputs.
_DRAWS = 256
# Runs are made at no smaller an a than ten to this. Their depth grows as 1/√a from there.
_LOG_LEAST_DESIRABILITY = -12.0


@dataclass(frozen=True)
class Update:
    """One run, which costs about the mean of all.

    Attributes:
        t_gates: The bare ones among the rows' T gates.
        log10_scale: As in `QuantumSide`.
    """

    rows: tuple[CircuitRow, ...]
    t_gates: int
    log10_scale: float

    @classmethod
    def of(
        cls,
        task: Task,
        oracles: Oracles,
        draws: Draws,
        log10_desirability: float,
        eta: float,
        rng: np.random.Generator,
        count: int = _RUNS,
    ) -> "Update":
        """What `solve` would run on these oracles, if they had this η."""
        coarser = max(FINEST_EPSILON / task.epsilon, 1.0)
        request = replace(task.request, eta=coarser * eta)
        log_run = max(log10_desirability, _LOG_LEAST_DESIRABILITY)
        log_scale = task.power * math.log10(coarser) + (log_run - log10_desirability) / 2
        draws = draws.thinned(_DRAWS, task.problem.noise, rng)
        law = SampledLaw(task.problem.noise, draws.bits, draws.shares * 10**log_run)

        def run() -> Counter[Experiment]:
            backend = ModelBackend(law, rng)
            if request.first.events or request.estimator == "gibbs":
                QUANTUM[request.estimator](request, backend)
            # Where the noise cannot move the input, one query stands for none.
            return +backend.runs or Counter([Amplify(0)])

        runs = [run() for _ in range(count)]
        spent = np.array([float(toffolis_spent(oracles, each)) for each in runs])
        typical = runs[int(np.abs(spent - spent.mean()).argmin())]
        t_gates = sum(shots * census_of(oracles, each).t_gates for each, shots in typical.items())
        return cls(_rows(oracles, typical), t_gates, log_scale)

    @property
    def total(self) -> CircuitRow:
        return CircuitRow.total("total", self.rows)

    def log10(self, count: int) -> float:
        """Of one of the total's counts, at the true a and ε."""
        return math.log10(max(count, 1)) + self.log10_scale

    def overhead(self, iterate: Iterate) -> Overhead:
        """Beyond one such iterate for each pass."""
        total, counts = self.total, iterate.counts
        return Overhead(
            total.toffoli / total.passes - counts.toffoli,
            total.rotations / total.passes - counts.rotations,
            self.t_gates / total.passes - iterate.t_gates,
            max(total.qubits - counts.qubits, 0),
        )


def _rows(oracles: Oracles, runs: Counter[Experiment]) -> tuple[CircuitRow, ...]:
    """A row for each kind of circuit, in the order that they were first run."""
    kinds: dict[str, list[CircuitRow]] = defaultdict(list)
    for experiment, shots in runs.items():
        assert isinstance(experiment, Amplify | EstimatePhase | ReadAngle)
        counts = Counts.of(census_of(oracles, experiment), oracles.certificate.rotation_error)
        each = experiment.queries, passes(experiment), counts.toffoli, counts.rotations, counts.t
        queries, made, toffoli, rotations, t = (shots * count for count in each)
        name = _name(experiment)
        kinds[name].append(
            CircuitRow(name, shots, queries, made, toffoli, rotations, t, counts.qubits)
        )
    return tuple(CircuitRow.total(name, rows) for name, rows in kinds.items())


def _name(experiment: Amplify | EstimatePhase | ReadAngle) -> str:
    target = "a" if experiment.event is None else "inputs"
    if isinstance(experiment, Amplify):
        return f"Grover runs for {target}" if experiment.event else "Grover runs"
    return f"{experiment.bits}-bit phase for {target}"
