"""The machine's instructions, from the table of primitives, and how their source is compiled."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bloqs.core.jit import jitted
from qmppi_compile.classical.compiled import elementary
from qmppi_compile.problem.language.primitives import OPERATIONS
from qmppi_compile.problem.language.rows import CALL_WORK, INSTRUCTION_WORK, Primitive

#: The rollouts that run together: few enough for a step's registers to stay in the cache.
LANES = 128
#: The nanoseconds that an instruction takes more in a loop of its own than in a generated one.
LOOP_WORK = 0.15


class LaneLoop(NamedTuple):
    """The columns of a `Primitive` that the machine reads. With no source, it has its own loop.

    Attributes:
        is_in_place: Register c is its target too.
    """

    arity: int
    source: str | None
    work: float = INSTRUCTION_WORK
    is_in_place: bool = False

    @property
    def is_vectorised(self) -> bool:
        return self.source is not None and self.work < CALL_WORK


#: What an instruction (opcode, target, a, b, c) writes to its target.
INSTRUCTIONS = {
    **{
        name: LaneLoop(x.arity or 2, x.source, x.work)
        for name, x in OPERATIONS.items()
        if isinstance(x, Primitive)
    },
    "reciprocal": LaneLoop(1, "1 / x", work=0.2),
    "muladd": LaneLoop(3, "x * y + z"),
    "square_off": LaneLoop(3, "(x - y) * (x - y) + z"),
    "copy": LaneLoop(1, "x"),
    "accumulate": LaneLoop(3, "x + z", is_in_place=True),
    # The largest that a and b have been in this rollout.
    "size": LaneLoop(
        3, "max(z, abs(x) + abs(y) if abs(x) + abs(y) < math.inf else 0.0)", is_in_place=True
    ),
    # b if a is within rounding of it, by the size in c, and else a.
    "snap": LaneLoop(3, "y if abs(x - y) <= 2.0**-44 * z else x"),
    # Table c, at the whole-number cells a and b.
    "lookup": LaneLoop(2, None, work=2.0),
    # Part b of the generated function at address a, which writes its own targets.
    "call": LaneLoop(0, None),
}
OPCODES = {name: opcode for opcode, name in enumerate(INSTRUCTIONS)}
BY_OPCODE = list(INSTRUCTIONS.values())
_VERSION = repr(INSTRUCTIONS).encode() + Path(elementary.__file__).read_bytes()


def cached(function: Callable[..., Any], source: str = "", **options: Any) -> Any:
    """`jitted`. numba's cache watches one file alone, so the name there hashes all the rest."""
    function.__qualname__ += hashlib.sha256(_VERSION + source.encode()).hexdigest()[:24]
    return jitted(function, **options)


def from_source(lines: list[str], called: Any = (), **options: Any) -> Any:
    """The function `generated`, compiled. Only this table and numbers may make up its lines."""
    source = "\n".join(lines)
    names: dict[str, Any] = {"__name__": __name__, "math": math, "np": np, "elementary": elementary}
    names.update(called)
    exec(compile(source, __file__, "exec"), names)
    return cached(names["generated"], source, **options)


def work_of(code: np.ndarray) -> float:
    """About the nanoseconds that these instructions take a rollout, in a generated loop."""
    return sum(BY_OPCODE[opcode].work for opcode in code[:, 0].tolist())
