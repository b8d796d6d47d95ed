"""A rollout after lowering: its program, and the account of that program's error."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qmppi_compile.compiler.ir.enclosures import Enclosure
from qmppi_compile.compiler.ir.graph import Graph, Jump, Node
from qmppi_compile.compiler.ir.program import Instruction, Program, Word
from qmppi_compile.compiler.ir.trace import Trace

#: The proof needs this. Sums of float64 bounds are scaled by it, which covers their own rounding.
OUTWARD = 1 + 1e-9


class Account(NamedTuple):
    """One register's line in the ledger.

    Attributes:
        error: Its local error: against its terms' exact value on its operands' words.
        approximation: The part of that which polynomial pieces make. The rest is rounding.
        slopes: Holds its derivative by each inexact operand, wherever rounding can take them.
        gain: A bound on the derivative of the result by this register.
        deviation: A bound on how far it is from its exact value, counted from the last guards.
        instructions: Those that compute it.
    """

    node: Node
    word: Word
    error: float
    approximation: float
    slopes: Mapping[Node, Enclosure]
    gain: float
    deviation: float
    instructions: Sequence[Instruction]


@dataclass(frozen=True)
class Lowered:
    """A program with its error bound, which is Σ gain · error over the ledger.

    Attributes:
        ledger: Every register, in the order in which they were lowered.
        jumps: Each jump that rounding can flip, with a bound on the error of its argument.
        proved_for: The result's node, if the gains are proved from the slopes and not sampled.
    """

    program: Program
    ledger: Sequence[Account]
    jumps: Sequence[tuple[Jump, float]]
    proved_for: Node | None

    @cached_property
    def errors(self) -> dict[str, float]:
        """The bound on the result's error, split by where it comes from."""
        errors: dict[str, float] = defaultdict(float)
        for line in self.ledger:
            place = line.node.name.split(":")[0].removesuffix(" and more")
            parts = {
                "approximation": line.approximation,
                "rounding": line.error - line.approximation,
            }
            for kind, error in parts.items():
                if error > 0 and line.gain:
                    errors[f"{kind} in {place}"] += line.gain * error
        return dict(errors)

    @property
    def error(self) -> float:
        return sum(self.errors.values()) * OUTWARD

    def missing(self, aim: float) -> str:
        """The end of a sentence which says that the error cannot be brought to the aim."""
        worst = max(self.errors, key=self.errors.__getitem__)
        return f"under {aim:.3g}: it stays at {self.error:.3g}, most of it from {worst}"

    @property
    def jump_names(self) -> str:
        """The first few jumps, as the user wrote them."""
        return _first_few(jump.label for jump, _ in self.jumps)


@dataclass(frozen=True)
class Compiled:
    """A rollout, lowered.

    Attributes:
        too_loose: Why proved bounds were given up, if they were.
        width: The word width, if every value has at most that many bits.
    """

    trace: Trace
    graph: Graph
    lowered: Lowered
    too_loose: str | None
    width: int | None

    @property
    def measured(self) -> bool:
        """Whether a run of the gates sets the bound on the error, closer than the ledger's."""
        return self.lowered.program.measured

    @property
    def sampled(self) -> bool:
        """Whether ranges and gains come from samples, so that the error bound is an estimate."""
        return self.too_loose is not None

    @property
    def doubts(self) -> list[str]:
        """Why static bounds do not settle the error of every codeword. Empty if they do."""
        doubts = []
        if self.sampled:
            doubts.append(f"Ranges and gains come from samples, as {self.too_loose}.")
        if guards := self.graph.guards:
            names = _first_few(term.label for term in guards)
            doubts.append(f"A rollout may leave a range that is guarded, not proved ({names}).")
        if self.lowered.jumps:
            doubts.append(f"Rounding can flip a jump ({self.lowered.jump_names}).")
        return doubts


def _first_few(labels: Iterable[str]) -> str:
    return ", ".join(list(dict.fromkeys(labels))[:3])
