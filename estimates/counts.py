"""Logical costs of circuits, and how they divide and vary."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from estimates.synthesis import T_PER_TOFFOLI, t_count


@dataclass(frozen=True)
class Counts:
    """One circuit's cost.

    Attributes:
        toffoli: And, Toffoli and CSwap count 1 each, and a measured un-And 0.
        rotations: Single-qubit rotations that need synthesis.
        t: Four a Toffoli, the bare T gates, and the synthesis of the rotations.
        qubits: The peak, work qubits included.
        toffoli_depth: The most Toffolis that wait for each other. None if it was not found.
    """

    toffoli: int
    rotations: int
    t: int
    qubits: int
    toffoli_depth: int | None = None

    @classmethod
    def of(cls, census: Any, rotation_error: float, toffoli_depth: int | None = None) -> "Counts":
        """The cost of a `bloqs.Census`, if each rotation may err by `rotation_error`."""
        t = t_count(census.toffoli, census.rotations, rotation_error, census.t_gates)
        return cls(
            int(census.toffoli), int(census.rotations), int(t), int(census.qubits), toffoli_depth
        )


@dataclass(frozen=True)
class Iterate:
    """What an estimator repeats, under one of the compiler's schedules.

    Attributes:
        t_gates: The bare ones.
        reaction_depth: The most Toffolis, T gates and measurements that wait for each other.
        rotation_depth: The most rotations that do.
    """

    counts: Counts
    t_gates: int
    reaction_depth: int
    rotation_depth: int
    schedule: str = ""

    @property
    def t_per_rotation(self) -> int:
        """As `counts.t` has it."""
        counts = self.counts
        synthesis = counts.t - T_PER_TOFFOLI * counts.toffoli - self.t_gates
        return synthesis // max(counts.rotations, 1)

    def scaled(self, factor: float) -> "Iterate":
        """A forecast for a circuit of the same shape and another size."""
        counts = self.counts
        sizes = counts.toffoli, counts.rotations, counts.qubits, self.t_gates, self.reaction_depth
        toffoli, rotations, qubits, t_gates, depth = (math.ceil(factor * each) for each in sizes)
        t = T_PER_TOFFOLI * toffoli + t_gates + rotations * self.t_per_rotation
        return Iterate(Counts(toffoli, rotations, t, qubits), t_gates, depth, self.rotation_depth)


class Overhead(NamedTuple):
    """What whole circuits have beyond their iterates: phase registers, reflections and coins.

    The gates are means over the passes, and are negative where a pass does less than an iterate.
    """

    toffoli: float = 0.0
    rotations: float = 0.0
    t_gates: float = 0.0
    qubits: int = 0


@dataclass(frozen=True)
class Breakdown:
    """The Toffolis of one `preparation` query, divided in five ways that each add up to them.

    The last three are empty in a report that was saved without them.

    Attributes:
        by_expression: Under what the user wrote, the largest first.
        by_role: "dynamics", "running_cost", "terminal_cost", "shared" for work that two of those
            read, "weight", and any "control_cost" and "guards".
        by_operation: "additions", "products", "functions", "tables" and "comparisons".
        by_direction: "uncompute" is the rollout run backwards, and "forward" all the rest.
    """

    by_expression: dict[str, int]
    by_step: dict[str, int]
    by_role: dict[str, int] = field(default_factory=dict)
    by_operation: dict[str, int] = field(default_factory=dict)
    by_direction: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class DiagramBlock:
    """`kind` is "rollout", "undo" or "other"."""

    name: str
    kind: str
    toffoli: int
    registers: tuple[str, ...]


@dataclass(frozen=True)
class Diagram:
    """An oracle as blocks in the order in which they run. `registers` has each one's qubits."""

    problem: str
    oracle: str
    registers: dict[str, int]
    blocks: tuple[DiagramBlock, ...]


@dataclass(frozen=True)
class FrontierPoint:
    """A schedule of `preparation` that no other beats in both qubits and Toffolis."""

    qubits: int
    toffoli: int
    description: str


@dataclass(frozen=True)
class WidthPoint:
    """`preparation` at word width w."""

    width: int
    toffoli: int
    qubits: int
