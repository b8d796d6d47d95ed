"""Counts and the crossover inequality as sympy expressions, and as the text that a report holds."""

from dataclasses import dataclass
from typing import Any

import sympy

from estimates.crossover.comparison import Crossover
from estimates.crossover.inequality import ProblemScale

EPSILON = sympy.Symbol("epsilon", positive=True)
RAW_DESIRABILITY = sympy.Symbol("a", positive=True)
NORMALIZED_DESIRABILITY = sympy.Symbol("a_prime", positive=True)


@dataclass(frozen=True)
class CompiledFormulas:
    """`preparation` as it is compiled, as text in w that `sympy.sympify` reads.

    Attributes:
        least_width: The least w at which the problem compiles.
        widths: The least and the greatest w at which the formulas hold.
        inequality: The full crossover, with this problem's numbers for everything but w.
        inequality_general: The same with `epsilon`, `a` and `a_prime` left as symbols.
        latex: Each formula as LaTeX, by name.
        note: What they rest on.
    """

    toffoli: str
    t: str
    qubits: str
    rotations: str
    eta: str
    least_width: int
    widths: tuple[int, int]
    inequality: str
    inequality_general: str
    latex: dict[str, str]
    note: str


@dataclass(frozen=True)
class Formulas:
    """The same for the paper's model. They are None if that does not have the problem's noise.

    Attributes:
        crossover, crossover_general: The two inequalities.
        note: How function tables grow with w, or why there are no formulas.
        compiled: None in a report that was saved without it.
    """

    toffoli: str | None
    t: str | None
    qubits: str | None
    rotations: str | None
    crossover: str | None
    crossover_general: str | None
    latex: dict[str, str]
    note: str
    compiled: CompiledFormulas | None = None


def crossover_inequality(
    query_cost: Any,
    rollout_cost: Any,
    inputs: int,
    steps: Any,
    *,
    raw_weights: bool = True,
    draw_bits: int = 1,
) -> sympy.Basic:
    """The full inequality in ε, a and a'. The two costs and the horizon may be symbolic.

    `raw_weights` is false for a problem with negative costs, which has only the normalised
    pipeline.
    """
    bits = inputs * draw_bits * steps
    size = sympy.Pow(2, bits, evaluate=False)
    queries = sympy.Pow(2, sympy.S(bits) / 2, evaluate=False) + inputs / (
        EPSILON * sympy.sqrt(NORMALIZED_DESIRABILITY)
    )
    if raw_weights:
        raw = inputs / (EPSILON * sympy.sqrt(RAW_DESIRABILITY))
        queries = sympy.Min(raw, queries, evaluate=False)
    rollouts = sympy.Min(size, 1 / (EPSILON**2 * NORMALIZED_DESIRABILITY), evaluate=False)
    left = sympy.Mul(1 / sympy.S(rollout_cost), query_cost, queries, evaluate=False)
    return sympy.Le(left, rollouts, evaluate=False)


def _power_of_ten(log10: float) -> sympy.Float:
    return sympy.Float(sympy.Float(10) ** sympy.Float(log10), 6)


def inequalities(
    query_cost: sympy.Expr, instance: ProblemScale, crossover: Crossover
) -> tuple[sympy.Basic, sympy.Basic]:
    """The full inequality at this C_S: with the problem's numbers, and in ε, a and a'."""
    factor = _power_of_ten(crossover.log10_queries) / crossover.rollout_cost
    left = sympy.Mul(factor, query_cost, evaluate=False)
    general = crossover_inequality(
        query_cost,
        crossover.rollout_cost,
        instance.inputs,
        instance.steps,
        raw_weights=instance.log10_raw is not None,
        draw_bits=instance.draw_bits,
    )
    return sympy.Le(left, _power_of_ten(crossover.log10_classical_cost), evaluate=False), general


def printed(**expressions: sympy.Basic) -> dict[str, Any]:
    """The fields of a record for these: each one's text, and `latex`."""
    names = {NORMALIZED_DESIRABILITY: "a'"}
    latex = {name: sympy.latex(each, symbol_names=names) for name, each in expressions.items()}
    texts = {name: sympy.sstr(each, full_prec=False) for name, each in expressions.items()}
    return texts | {"latex": latex}
