"""The trace: a whole rollout as one graph of expressions, in stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from flint import fmpq

from qmppi_compile.compiler.ir.builder import Builder
from qmppi_compile.compiler.ir.expressions import Expr, history


class Stored(NamedTuple):
    """A value that stays in a register from one step to the next: `scale` · variable + `shift`."""

    variable: Expr
    name: str
    scale: fmpq
    shift: fmpq
    accumulator: bool = False


@dataclass(frozen=True)
class Trace:
    """The unrolled rollout.

    Attributes:
        stages: For each step k, and last for the terminal cost, the values that it stores: the cost
            so far, and x_{k+1}.
        total: S, which is a constant or the last accumulator plus one.
        checks: By stage, the guards that count even if nothing reads them.
        forbidden: By stage, values that are 1 if the cost is infinite, and else 0.
        ceiling: Some of those may also be 1 on rollouts whose cost is finite, but at least this.
    """

    builder: Builder
    stages: Sequence[Sequence[Stored]]
    total: Expr
    checks: Mapping[int, Sequence[Expr]] = field(default_factory=dict)
    forbidden: Mapping[int, Sequence[Expr]] = field(default_factory=dict)
    ceiling: float = math.inf


def needed_by(trace: Trace) -> list[Expr]:
    """The expressions that the result and its checks depend on, in the order they were made."""
    roots = chain([trace.total], *trace.checks.values(), *trace.forbidden.values())
    return history(roots, lambda expr: False)
