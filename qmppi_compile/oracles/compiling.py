"""`compile_problem`."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from qmppi_compile import arguments
from qmppi_compile.classical.proposal import Proposal, asked_and_found
from qmppi_compile.compiler.pipeline import compile_instance
from qmppi_compile.compiler.settings import Settings
from qmppi_compile.compiler.tuning import Tuning
from qmppi_compile.errors import CompileError
from qmppi_compile.oracles.oracles import Oracles, handed_over, restored
from qmppi_compile.problem import Problem

# Oracles pickled by commit 4677331 look for `restored` here.
__all__ = ["compile_problem", "restored"]


def compile_problem(
    problem: Problem,
    *,
    accuracy: float | None = None,
    width: int | None = None,
    shift: float | str = "minimum",
    max_qubits: int | None = None,
    optimize: bool = True,
    weight_encoding: str | None = None,
    nominal_bounds: Sequence[tuple[float, float]] | None = None,
    proposal: str | ArrayLike | Proposal | None = None,
    tuning: str | Tuning = "default",
    seed: int = 0,
    warn: bool = True,
) -> Oracles:
    """Compile a problem to the paper's oracles.

    Args:
        accuracy: η, the mean error of the weights over their mean; 1e-2 unless `width` is given.
        width: The word width w: no value gets more bits. The certificate tells the η achieved.
        shift: A number, or "minimum" for S* by enumeration or else the lowest cost found.
        max_qubits: Take the cheapest schedule in which each preparation has at most this many.
        optimize: If false, the paper's model: w-bit words and general arithmetic throughout.
        weight_encoding: "product" (the default, and the cheapest), "comparison" or "angle".
        nominal_bounds: A (low, high) for each input. Any nominal sequence within them can then be
            loaded by `Oracles.at`, as can any state within the problem's [x0_bounds].
        proposal: The law that the noise is prepared in. None is its own, as in the paper. "fitted"
            is a product law fitted to the weight, which raises a. An array of probabilities of
            shape (N, m, levels) is taken as it is. The update is the same under each.
        tuning: How much compile time to spend on a smaller circuit: "quick", "default",
            "thorough" or a `Tuning`.
        seed: For the search and for sampled evidence.
        warn: Give an `AccuracyWarning` if the accuracy is not reached. `shortfall` says so anyway.

    Raises:
        CompileError: A setting is invalid, a function can leave its domain, the width is too small
            for a range, or no schedule fits in `max_qubits`.
    """
    arguments.instance("compile_problem", problem, Problem, CompileError)
    asked, found = asked_and_found(problem, proposal)
    settings = Settings(
        accuracy=accuracy,
        width=width,
        shift=shift,
        max_qubits=max_qubits,
        optimize=optimize,
        weight_encoding=weight_encoding,
        nominal_bounds=nominal_bounds if nominal_bounds is None else tuple(nominal_bounds),
        seed=seed,
        proposal=asked,
        tuning=Tuning.of(tuning),
        has_accuracy=accuracy is not None,
    )
    return handed_over(compile_instance(problem, settings, proposal=found), warn)
