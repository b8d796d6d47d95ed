"""The kinds of row in the table of `primitives`. A row that lacks a meaning cannot be made.

Primitive   has every meaning written out
Analytic      is a primitive whose interval follows from its turning points
Compound    is compiled as the formula that defines it, but stays one line of a listing
Defined     is replaced by the formula that defines it, so nothing past the reader sees it
"""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qmppi_compile.problem.language import enclosures, nodes
from qmppi_compile.problem.language.enclosures import Interval
from qmppi_compile.problem.language.terms import evaluated

#: The nanoseconds that a compiled rollout takes for one vectorised instruction.
INSTRUCTION_WORK = 0.025
#: The nanoseconds that it takes for a function of `elementary`, which is vectorised too.
SERIES_WORK = 0.3
#: The nanoseconds that it takes to call the maths library.
CALL_WORK = 8.0
# The largest float.
_FAR = np.finfo(float).max


@dataclass(frozen=True)
class OperationRow:
    """What a line of a listing can compute.

    Attributes:
        symbolic: Its sympy class. None if only flattening makes it.
        numeric: Its value on NumPy arrays.
        arity: Its number of arguments; None for two or more.
        tests: How many of its first arguments are conditions; None for all.
        is_operator: It is written as an operator, and cannot be called by name.
        is_condition: Its value is 0 or 1.
        jump_distance: If it jumps, how far its arguments are from doing so, on NumPy arrays.
    """

    name: str
    _: KW_ONLY
    symbolic: Any
    numeric: Callable[..., Any]
    arity: int | None = 1
    tests: int | None = 0
    is_operator: bool = False
    is_condition: bool = False
    jump_distance: Callable[..., Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Primitive(OperationRow):
    """An operation that compiled rollouts run. With no `arity`, they take two arguments at a time.

    Attributes:
        interval: Holds its values, given an interval for each argument. It may ignore NaN.
        source: A Python expression of the floats x, y and z, for numba. It may use np, math and
            `classical.compiled.elementary`.
        work: About the nanoseconds that the source takes. Under `CALL_WORK`, it is vectorised.
        ties: For each of its first arguments, a formula for the nearest value at which it jumps.
            Compiled rollouts take an argument within rounding of that value to be on it.
    """

    interval: Callable[..., Interval]
    source: str
    work: float = INSTRUCTION_WORK
    ties: tuple[Callable[..., Any], ...] = ()

    def __post_init__(self) -> None:
        compile(self.source, f"the source of {self.name}", "eval")
        if bool(self.ties) != bool(self.jump_distance):
            raise TypeError(f"{self.name} jumps, so it needs both jump_distance and ties")


@dataclass(frozen=True, kw_only=True)
class Analytic(Primitive):
    """A function of one real variable that is analytic inside its domain.

    Attributes:
        series: Its value on a ball of python-flint, and on a power series of balls. The compiler's
            slopes, polynomial pieces and their error bounds all come from it.
        domain: The least and the greatest argument.
        closed: Whether it has a value at the finite ends of its domain. Only `log` has none:
            define any other function with a pole in terms of a logarithm or a quotient.
        periodic: Whether the period is 2π.
        turning_points: Exactly where the slope changes sign; in multiples of π, within one period,
            if the function is periodic.
    """

    series: Callable[[Any], Any]
    domain: tuple[float, float] = (-math.inf, math.inf)
    closed: bool = True
    periodic: bool = False
    turning_points: tuple[float, ...] = ()
    work: float = CALL_WORK
    interval: Callable[..., Interval] = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.closed and self.name != "log":
            raise TypeError(f"{self.name} has a pole: define it by a logarithm or a quotient")
        object.__setattr__(self, "interval", self._interval)

    def _interval(self, x: Interval) -> Interval:
        # A periodic function has no value at an infinite end, and any finite one serves.
        ends = (np.maximum(x[0], -_FAR), np.minimum(x[1], _FAR)) if self.periodic else x
        values = list(map(self.numeric, ends))
        for turn in self.turning_points:
            if self.periodic:
                is_met, value = enclosures.meets(x, turn, 2), self.numeric(turn * math.pi)
            else:
                is_met, value = (x[0] < turn) & (turn < x[1]), self.numeric(float(turn))
            values.append(np.where(is_met, value, values[0]))
        is_inside = (self.domain[0] <= x[0]) & (x[1] <= self.domain[1])
        return enclosures.select(is_inside, enclosures.hull(values))


@dataclass(frozen=True, kw_only=True)
class Compound(OperationRow):
    """An operation that constants and compiled rollouts work out by its `definition`.

    It stays whole for the circuit, which has a cheaper form of it, and for the reference rollout.
    """

    definition: Callable[..., Any]


@dataclass(frozen=True)
class Defined:
    """A function that is written in terms of other rows.

    Attributes:
        name: With "sympy." before it, the function is sympy's alone.
        definition: A formula in `terms.Quantity`. Its signature is the function's.
    """

    name: str
    definition: Callable[..., Any]

    @cached_property
    def arity(self) -> int:
        """The most arguments that it takes."""
        return len(inspect.signature(self.definition).parameters)


class PrimitiveTable:
    """The rows by name. A definition may use only the rows above it.

    Attributes:
        operations, functions: The rows that are each kind: `OperationRow` and `Defined`.
        nodes: The sympy class of each function that uses an argument more than once. A call of it
            stays one node until it is flattened, since a nest of them is exponential as a tree.
    """

    def __init__(self, *rows: OperationRow | Defined) -> None:
        self.operations: dict[str, OperationRow] = {}
        self.functions: dict[str, Defined] = {}
        self.nodes: dict[str, Any] = {}
        for row in rows:
            if row.name in self.operations | self.functions:
                raise TypeError(f"there are two rows for {row.name}")
            if isinstance(row, Defined):
                uses = self._uses(row, [(place,) for place in range(row.arity)])
                if len(set(uses)) < len(uses):
                    self.nodes[row.name] = nodes.vector_call(row.name, ("",) * (row.arity - 1))
                self.functions[row.name] = row
                continue
            if isinstance(row, Compound):
                self._uses(row, [()] * (row.arity or 2))
            self.operations[row.name] = row

    def _uses(self, row: Compound | Defined, args: list[tuple[int, ...]]) -> tuple[int, ...]:
        """Each use that a definition makes of an argument. On the way, it checks every call."""
        known: Mapping[str, Any] = {**self.operations, **self.functions}

        def apply(name: str, *operands: tuple[int, ...]) -> tuple[int, ...]:
            if name not in known:
                raise TypeError(f"{row.name} is defined by {name}, which is no row above it")
            if name in self.operations and known[name].arity not in (None, len(operands)):
                raise TypeError(f"{row.name} gives {name} the wrong number of arguments")
            return sum(operands, ())

        return evaluated(row.definition, args, apply, lambda value: ())


def require(rows: Iterable[str], meanings: Collection[str], place: str) -> None:
    """Called at import by each module that keeps meanings of its own for these rows."""
    if missing := [name for name in rows if name not in meanings]:
        raise ImportError(f"{place} has no meaning for {', '.join(missing)}")
