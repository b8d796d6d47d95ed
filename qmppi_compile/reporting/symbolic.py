"""The counts and the crossover inequality for any word width."""

from typing import Any

import sympy

from estimates.crossover.comparison import Crossover
from estimates.crossover.formulas import (
    CompiledFormulas,
    Formulas,
    crossover_inequality,
    inequalities,
    printed,
)
from estimates.crossover.inequality import ProblemScale
from qmppi_compile import arguments
from qmppi_compile.errors import QmppiError
from qmppi_compile.oracles import Oracles
from qmppi_compile.oracles.formulas import SymbolicCounts
from qmppi_compile.oracles.symbolic import symbolic_counts

_COUNTS = ("toffoli", "t", "qubits", "rotations")


def symbolic_crossover(
    oracles: Oracles, *, width: Any = None, steps: Any = None, optimize: bool = False
) -> sympy.Basic:
    """The paper's full inequality in `w`, `epsilon`, `a` and `a_prime`.

    C_S is the T count of one preparation. c_S is that of `oracles`, in proportion to the horizon.

    Args:
        width: A number or a symbol in place of `w`.
        steps: A number for the horizon, or for the paper's model a symbol.
        optimize: If true, the circuit that is compiled under the settings of `oracles`. If false,
            the paper's model.
    """
    arguments.instance("symbolic_crossover", oracles, Oracles)
    problem = oracles.problem
    counts = (as_compiled if optimize else in_papers_model)(oracles, width, steps)
    horizon = problem.steps if steps is None else steps
    rollout_cost = sympy.Rational(max(oracles.classical_operations, 1), problem.steps) * horizon
    return crossover_inequality(
        counts.t,
        rollout_cost,
        problem.input_count,
        horizon,
        raw_weights=oracles.instance.low_cost.least >= 0,
        draw_bits=problem.noise.draw_bits,
    )


def as_compiled(oracles: Oracles, width: Any = None, steps: Any = None) -> SymbolicCounts:
    """Under their settings, but for a limit on qubits, which belongs to one width."""
    settings = oracles.settings.to_dict()
    for name in "accuracy", "width", "optimize", "max_qubits":
        del settings[name]
    if steps is None or steps == oracles.problem.steps:
        steps, settings["proposal"] = None, oracles.instance.proposal
    return symbolic_counts(oracles.problem, width, steps, optimize=True, **settings)


def in_papers_model(oracles: Oracles, width: Any = None, steps: Any = None) -> SymbolicCounts:
    """Raises QmppiError if that model has no such noise, or if the oracles have a proposal."""
    if oracles.settings.proposal is not None:
        raise QmppiError(
            "the paper's model has no proposal. Compile without one, or give optimize=True for the "
            "compiled circuit."
        )
    return symbolic_counts(oracles.problem, width, steps)


def _left_out(oracles: Oracles, *names: str) -> str:
    """A sentence to add to a note, if the oracles have settings that its formulas do not follow."""
    given = [name for name in names if getattr(oracles.settings, name) is not None]
    return f" They take no account of {' or '.join(given)}." if given else ""


def printed_formulas(oracles: Oracles, instance: ProblemScale, crossover: Crossover) -> Formulas:
    """The counts and the inequality, of both kinds, as a report holds them."""

    def texts(counts: SymbolicCounts, inequality: str, *names: str) -> dict[str, Any]:
        own, general = inequalities(counts.t, instance, crossover)
        named = {name: getattr(counts, name) for name in names}
        return printed(**named, **{inequality: own, f"{inequality}_general": general})

    counts = as_compiled(oracles)
    assert counts.least_width is not None
    compiled = CompiledFormulas(
        **texts(counts, "inequality", *_COUNTS, "eta"),
        least_width=counts.least_width,
        widths=counts.widths,
        note=counts.note + _left_out(oracles, "max_qubits"),
    )
    if not oracles.problem.noise.is_even:
        note = "It has two-point noise alone, so it has no formulas for this problem."
        return Formulas(None, None, None, None, None, None, {}, note, compiled)
    counts = symbolic_counts(oracles.problem)
    left_out = _left_out(oracles, "nominal_bounds", "max_qubits", "weight_encoding", "proposal")
    paper = texts(counts, "crossover", *_COUNTS)
    return Formulas(**paper, note=counts.note + left_out, compiled=compiled)
