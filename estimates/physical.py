"""The surface-code cost of one control update, as a frontier of physical qubits against seconds.

The factories, the data block of 1.5 tiles a qubit and the logical error rate, 0.1·(100p)^((d+1)/2),
are Qualtran's. A run takes as long as its factories need to supply it, or as its chain of reactions
if that is longer. The data gets the least distance that keeps to the rest of the failure budget.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qualtran.resource_counting import GateCounts
from qualtran.surface_code import LogicalErrorModel, MultiFactory, SimpleDataBlock

from estimates.counts import Iterate, Overhead
from estimates.factories import SCHEME, best_factory
from estimates.hardware import Hardware
from estimates.magnitudes import as_float
from estimates.synthesis import cheapest_synthesis

# Qualtran's models work in floats, which the error of a gate must not underflow.
_LOG_MOST_GATES = 250
# The share of the failure budget that the synthesis of rotations may spend.
_ROTATION_SHARE = 0.1
# The share that the factories may spend.
_FACTORY_SHARE = 0.45
# Work space in which to use a factory's states. With their routing these are nine tiles, as in
# Gidney's layout (arXiv:2505.15917) of six factories of 12 tiles in a region of 126.
_WORK_QUBITS = 6
# Each point has at least this many times the factories of the one before.
_FACTORY_GROWTH = 1.4


@dataclass(frozen=True)
class MachinePoint:
    """One size of machine, and the time that it takes.

    Attributes:
        limit: What sets the time: "factories", "reaction", or "cliffords" if an iterate is so
            small that it takes only one logical step.
        logical_qubits: Those of its widest circuit.
        toffoli, schedule: Those of the iterate that it runs.
    """

    qubits: int
    seconds: float
    factories: int
    code_distance: int
    failure_probability: float
    limit: str
    logical_qubits: int
    toffoli: int
    schedule: str


@dataclass(frozen=True)
class Physical:
    """One control update on `hardware`, at the fastest point. Figures are None past 1e250 gates.

    Attributes:
        code_distance: That of the data qubits.
        factory_distances: Those of each round of distillation, first to last.
        failure_probability: The model's chance of a fault, at most the budget.
        control_period: The seconds that a controller has for one update, if they are known.
        magic_states: How they are made, which is by distillation if cultivation is too coarse.
        rotation_protocol, t_per_rotation: None if there are no rotations.
        iterate: The one that the fastest point runs.
        schedules: How many of the compiler's schedules were priced.
        frontier: The points that no other beats on both counts, from the smallest to the fastest.
        toffolis, reactions: Those of the whole update at the fastest point, and its longest chain
            of steps that each wait for a measurement.
    """

    hardware: Hardware
    control_period: float | None
    qubits: int | None = None
    seconds: float | None = None
    code_distance: int | None = None
    factory_distances: tuple[int, ...] = ()
    failure_probability: float | None = None
    factories: int | None = None
    magic_states: str | None = None
    rotation_protocol: str | None = None
    t_per_rotation: int | None = None
    iterate: Iterate | None = None
    schedules: int = 1
    frontier: tuple[MachinePoint, ...] = ()
    toffolis: float | None = None
    reactions: float | None = None


class _Run:
    """One iterate, repeated with an overhead: the states that it needs, and their factory."""

    def __init__(
        self, iterate: Iterate, repeats: int, hardware: Hardware, overhead: Overhead | None
    ) -> None:
        self.iterate, self._repeats, self._hardware = iterate, repeats, hardware
        counts, budget, extra = iterate.counts, hardware.failure_budget, overhead or Overhead()
        self._qubits = counts.qubits + extra.qubits

        def in_all(each: int, more: float) -> int:
            return max(repeats * each + round(repeats * more), 0)

        self.rotations = in_all(counts.rotations, extra.rotations)
        # η does not cover the rotations of a phase register, so their errors must fit the budget.
        unitary_t = math.inf if extra.qubits else iterate.t_per_rotation or math.inf
        self.synthesis = cheapest_synthesis(self.rotations, unitary_t, _ROTATION_SHARE * budget)
        t_gates = in_all(iterate.t_gates, extra.t_gates) + self.rotations * self.synthesis.t
        self.toffolis = in_all(counts.toffoli, extra.toffoli)
        self._gates = GateCounts(toffoli=self.toffolis, t=t_gates)
        self._errors = LogicalErrorModel(physical_error=hardware.physical_error, qec_scheme=SCHEME)
        self.factory = best_factory(
            hardware.magic_states, self._gates, self._errors, _FACTORY_SHARE * budget
        )
        self._spent = self.synthesis.failure + self.factory.factory_error(self._gates, self._errors)
        # The overhead's gates are taken to wait for each other.
        self.reactions = in_all(iterate.reaction_depth, max(extra.toffoli, 0))
        self.reactions += self.synthesis.t * in_all(iterate.rotation_depth, max(extra.rotations, 0))
        self._reaction_cycles = self.reactions * hardware.reaction_cycles
        self._supply_cycles = self.factory.n_cycles(self._gates, self._errors)

    def points(self) -> list[MachinePoint]:
        """From one factory to as many as keep up with the reactions."""
        if not self._supply_cycles:
            return [self._point(0)]
        most = math.ceil(self._supply_cycles / max(self._reaction_cycles, self._repeats))
        counts = [1]
        while counts[-1] < most:
            counts.append(min(math.ceil(_FACTORY_GROWTH * counts[-1]), most))
        return [self._point(count) for count in counts]

    def _point(self, count: int) -> MachinePoint:
        """With this many factories, at the least distance that keeps to the budget."""
        hardware, counts, errors = self._hardware, self.iterate.counts, self._errors
        factories = MultiFactory(self.factory, count)
        limits = {
            "reaction": self._reaction_cycles,
            "factories": factories.n_cycles(self._gates, errors) if count else 0,
        }
        qubits, spare = self._qubits + _WORK_QUBITS * count, hardware.failure_budget - self._spent
        # The time can grow with the distance, so the distance is raised until it is enough.
        distance = 3
        while True:
            block, limits["cliffords"] = SimpleDataBlock(distance), self._repeats * distance
            cycles = max(limits.values())
            if (data_error := block.data_error(qubits, cycles, errors)) <= spare:
                break
            each_tile = spare / (block.n_tiles(qubits) * cycles)
            enough = SCHEME.code_distance_from_budget(hardware.physical_error, each_tile)
            distance = max(enough, distance + 2)
        return MachinePoint(
            qubits=block.n_physical_qubits(qubits) + factories.n_physical_qubits(),
            seconds=cycles * hardware.cycle_seconds,
            factories=count,
            code_distance=distance,
            failure_probability=self._spent + data_error,
            limit=max(limits, key=limits.__getitem__),
            logical_qubits=self._qubits,
            toffoli=counts.toffoli,
            schedule=self.iterate.schedule,
        )


def physical_cost(
    iterates: Sequence[Iterate],
    log10_repeats: float,
    hardware: Hardware,
    control_period: float | None,
    overhead: Overhead | None = None,
) -> Physical:
    """The cost of 10^log10_repeats passes in turn, each any one of these iterates and overhead."""
    in_range = [
        each
        for each in iterates
        if log10_repeats + math.log10(max(each.counts.t, 1)) <= _LOG_MOST_GATES
    ]
    if not in_range:
        return Physical(hardware, control_period, schedules=len(iterates))
    repeats = max(math.ceil(as_float(log10_repeats) or 0), 1)
    runs = [_Run(each, repeats, hardware, overhead) for each in in_range]
    found = [(point, run) for run in runs for point in run.points()]
    frontier: list[MachinePoint] = []
    for point, run in sorted(found, key=lambda pair: (pair[0].qubits, pair[0].seconds)):
        if not frontier or point.seconds < frontier[-1].seconds:
            frontier.append(point)
            fastest = run
    last = frontier[-1]
    return Physical(
        hardware,
        control_period,
        qubits=last.qubits,
        seconds=last.seconds,
        code_distance=last.code_distance,
        factory_distances=fastest.factory.distances if last.factories else (),
        failure_probability=last.failure_probability,
        factories=last.factories,
        magic_states=fastest.factory.kind if last.factories else None,
        rotation_protocol=fastest.synthesis.protocol,
        t_per_rotation=fastest.synthesis.t if fastest.synthesis.protocol else None,
        iterate=fastest.iterate,
        schedules=len(iterates),
        frontier=tuple(frontier),
        toffolis=float(fastest.toffolis),
        reactions=float(fastest.reactions),
    )
