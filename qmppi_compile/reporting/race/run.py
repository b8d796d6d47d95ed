"""Running the race. One classical method serves both sides, and the report's S* and a'."""

from dataclasses import dataclass

import numpy as np

from estimates.physical import Physical
from estimates.race import FairRace, Verdict
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.sampling.sampler import Sampler
from qmppi_compile.oracles import Oracles
from qmppi_compile.reporting.counting import Counted, count
from qmppi_compile.reporting.race.break_even import break_even, break_even_gate
from qmppi_compile.reporting.race.classical import Baseline
from qmppi_compile.reporting.race.quantum import Circuits, quantum_side
from qmppi_compile.reporting.race.task import Task
from qmppi_compile.reporting.race.verdict import decide

# The draws from ω that are kept, to draw trajectories and to check the oracles' shift.
_TYPICAL_DRAWS = 512


@dataclass(frozen=True, eq=False)
class Result:
    """A race and its verdict, with what it found on the way that the rest of a report needs.

    Attributes:
        physical: The quantum side on its hardware.
        method: The classical method, as the race left it.
        typical: Draws from ω, with equal weights.
    """

    verdict: Verdict
    race: FairRace
    physical: Physical
    counted: Counted
    method: Exact | Sampler
    typical: np.ndarray


def run_race(
    task: Task,
    oracles: Oracles,
    rng: np.random.Generator,
    *,
    effort: float,
    schedules: int | None,
    seeks_epsilon: bool,
) -> Result:
    """Both sides, the break-even and the verdict. The keywords are those of `estimate_resources`.

    Raises:
        QmppiError: A rollout has no cost, floats cannot tell the costs apart, or the sampler made
            no estimate.
    """
    method = best_method(task.problem, rng, effort=effort)
    # The fit comes first, so that it is charged for no more of the sampler's runs than it needs.
    circuits = Circuits.of(task, oracles, method, rng)

    baseline = Baseline.of(task, method)
    classical = baseline.side()

    counted = count(oracles, circuits.oracles, schedules)
    typical = rng.permutation(circuits.draws.even(_TYPICAL_DRAWS, rng))
    quantum, physical, update = quantum_side(task, circuits, counted.raced, rng)

    if seeks_epsilon and not classical.doubt and quantum.epsilon_left:
        fastest, overhead = physical.iterate or counted.raced[0], update.overhead(counted.raced[0])
        even, forecast = break_even(baseline, circuits, quantum, fastest, update, overhead)
    else:
        even, forecast = break_even_gate(classical, quantum), ()

    batches = tuple((spent * task.rollout_seconds, error) for spent, error in baseline.batches)
    race = FairRace(classical, quantum, even, forecast, batches)
    verdict = decide(task, race, physical, circuits.oracles)
    return Result(verdict, race, physical, counted, method, typical)
