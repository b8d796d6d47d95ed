"""`compile_function`: one function of one variable, on its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from flint import fmpq
from qualtran import Bloq

from bloqs import census
from qmppi_compile import arguments
from qmppi_compile.compiler.functions.accumulating import AddFunction, FunctionTask, designs
from qmppi_compile.compiler.functions.standalone import standalone
from qmppi_compile.compiler.functions.stretches import sole_curve
from qmppi_compile.compiler.ir.expressions import Expr
from qmppi_compile.compiler.ir.program import Word
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import as_float, ceil, power_of_two
from qmppi_compile.compiler.settings import MAX_WIDTH
from qmppi_compile.compiler.tracing.rules import Language, exact_value
from qmppi_compile.compiler.tuning import Tuning
from qmppi_compile.errors import CompileError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.model import Model
from qmppi_compile.problem.precision import precise


@dataclass(frozen=True)
class CompiledFunction:
    """A function as a bloq, with registers `x` and `total` in two's complement.

    Attributes:
        bloq: Adds f(x) to `total`, modulo its size, for x in the domain. For any other x it adds
            something else, and is still reversible and clean.
        error: A proved bound on the error of what is added, away from the function's jumps.
    """

    bloq: Bloq
    fraction_bits: int
    x_bits: int
    total_bits: int
    error: float
    toffoli: int
    qubits: int


def compile_function(
    expr: Any,
    symbol: sympy.Symbol,
    *,
    domain: tuple[Any, Any],
    error: float,
    fraction_bits: int,
    total_bits: int | None = None,
    max_qubits: int | None = None,
    tuning: str | Tuning = "default",
) -> CompiledFunction:
    """Compile total += f(x), trying several degrees and layouts and keeping the cheapest.

    Args:
        expr: f, as sympy or as text in the language of problem files.
        domain: x lies in [low, high).
        error: The largest absolute error allowed. It must be at least one unit of `total`.
        fraction_bits: Of both registers.
        total_bits: The size of `total`; by default the least that holds every f(x).
        max_qubits: A limit on all qubits, the two registers included. The fewest Toffolis within
            it are sought, and by default the least product of Toffolis and qubits.
        tuning: How many designs to try, as for `compile_problem`.

    Raises:
        CompileError: An argument is invalid, f leaves its own domain, or nothing fits.
    """
    places = arguments.whole("fraction_bits", fraction_bits, 0, MAX_WIDTH, CompileError)
    unit = power_of_two(-places)
    if not arguments.is_number(error) or error < float(unit):
        raise CompileError(
            f"error must be a number of at least 2^-{places}, the unit of total, not {error!r}. "
            "Give more fraction_bits."
        )
    limit, plans = None, Tuning.of(tuning).function_plans
    if max_qubits is not None:
        limit = arguments.whole("max_qubits", max_qubits, 1, error=CompileError)
    function, first, last = _read(expr, symbol, domain, unit)
    x_bits = _signed_bits(first, last)
    half = 1 << x_bits - 1
    argument = Word(tuple(range(x_bits)), unit, -half * unit, first + half, last + half)
    with precise(), np.errstate(all="ignore"):
        values, slope = _survey(argument, function)
        needed = _signed_bits(*(ceil(end / unit) for end in values.widened(error).widened(unit)))
        size = needed if total_bits is None else total_bits
        size = arguments.whole("total_bits", size, needed, error=CompileError)
        form, extra = argument, 0.0
        # An even function reads only the size of x. A complement is a negation less one unit.
        if first < 0 < last and slope * float(unit) < error / 4 and _is_even(expr, symbol):
            form = Word(argument.bits[:-1], unit, unit / 2, 0, max(last, -first - 1))
            extra = slope * float(unit) / 2
        task, found = FunctionTask(form, function, error - extra, x_bits, size, plans), []
        for stage, own in designs(task, limit):
            counts = census(bloq := AddFunction(x_bits, size, form is not argument, stage))
            sizes = counts.toffoli, counts.qubits
            found.append(CompiledFunction(bloq, places, x_bits, size, own + extra, *sizes))

    fitting = [each for each in found if limit is None or each.qubits <= limit]
    if not fitting:
        least = min(each.qubits for each in found)
        raise CompileError(f"max_qubits={limit} is too few: the smallest design takes {least}")
    return min(
        fitting, key=lambda each: (each.toffoli * (1 if limit else each.qubits), each.qubits)
    )


def _read(
    expr: Any, symbol: sympy.Symbol, domain: Any, unit: fmpq
) -> tuple[Callable[[Language, Expr], Expr], int, int]:
    """The function, and the first and last integer of its domain, by way of the problem reader."""
    if not np.iterable(domain) or len(ends := list(domain)) != 2:
        raise CompileError(f"domain must be (low, high), not {domain!r}")
    problem = Problem(
        state=[symbol], x0=ends[:1], bounds={str(symbol): ends}, f=[0], G=[[0]], q=0, phi=expr,
        steps=1, dt=1, temperature=1, input_std=1,
    )  # fmt: skip
    low, high = (
        ceil(exact_value(end) / unit) for end in problem.exact.bounds[problem.state_names[0]]
    )
    if high - low < 2 or _signed_bits(low, high - 1) > 2 * MAX_WIDTH:
        raise CompileError(
            f"the domain {domain!r} must hold from 2 to 2^{2 * MAX_WIDTH} values of x"
        )
    return lambda language, x: Model(problem, language).terminal_cost([x]), low, high - 1


def _signed_bits(low: int, high: int) -> int:
    return max(max(-low - 1, high, 1).bit_length() + 1, 2)


def _survey(argument: Word, function: Callable[[Language, Expr], Expr]) -> tuple[Interval, float]:
    """The function's range, and a bound on its slope if it is one smooth formula."""
    _, result = standalone(argument, function, "f")
    if whole := sole_curve(result):
        curve = whole.over(argument.range.widened(argument.unit))
        if curve.slope is not None and not curve.clamped:
            return result.expr.range, as_float(curve.slope.magnitude)
    return result.expr.range, math.inf


def _is_even(expr: Any, symbol: sympy.Symbol) -> bool:
    return isinstance(expr, sympy.Expr) and expr.xreplace({symbol: -symbol}) == expr
