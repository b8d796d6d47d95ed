"""The data of the page's charts, which takes further compilations."""

from collections.abc import Callable
from functools import partial

import numpy as np

from estimates.counts import FrontierPoint, WidthPoint
from estimates.crossover.comparison import Crossover, crossover_map
from estimates.crossover.real_constants import RealConstants
from estimates.findings import Curves, StatePaths
from estimates.records import to_json
from qmppi_compile import progress
from qmppi_compile.errors import QmppiError
from qmppi_compile.oracles import Oracles
from qmppi_compile.oracles.formulas import SymbolicCounts
from qmppi_compile.oracles.symbolic import symbolic_counts
from qmppi_compile.problem import Problem
from qmppi_compile.reporting.sizes import query_size
from qmppi_compile.reporting.symbolic import as_compiled

# The page draws the trajectories of this many states, from the first.
_DRAWN_STATES = 6
# It draws this many trajectories by weight, and as many by the noise alone.
_DRAWN_PATHS = 40
# Unless they are asked for, formulas in w are made only for a query of up to this many Toffolis.
_MOST_TOFFOLIS = 100_000
# The paper's formulas are drawn up to this width.
_WIDEST_DRAWN = 64
# The Toffolis that may be scheduled for the qubit frontier.
_FRONTIER_WORK = 8_000_000
# However large or small a query, its frontier tries a number of schedules in this range.
_SCHEDULES = (4, 8)


@progress.task("Compiling other widths and schedules for the page")
def all_curves(
    oracles: Oracles,
    crossover: Crossover,
    real: RealConstants,
    typical: np.ndarray | None = None,
    symbolic: bool = False,
) -> Curves:
    """`typical` are draws from ω. With `symbolic`, the formulas in w are drawn at any size."""
    notes: list[str] = []
    size = max(query_size(oracles).toffoli, 1)
    frontier = tuple(
        FrontierPoint(int(point.qubits), int(point.toffoli), point.description)
        for point in oracles.frontier(int(np.clip(_FRONTIER_WORK // size, *_SCHEDULES)))
    )
    compiled = paper = None
    if symbolic or size <= _MOST_TOFFOLIS:
        compiled = _counts("the compiled circuit", partial(as_compiled, oracles), notes)
        paper = _counts("the paper's model", partial(symbolic_counts, oracles.problem), notes)
    else:
        notes.append("A circuit this large is compiled at other widths only with `--symbolic`.")
    if compiled and oracles.settings.max_qubits:
        notes.append("The counts against w take no account of max_qubits.")
    return Curves(
        crossover_map(crossover, real),
        frontier,
        widths=compiled.points if compiled else (),
        paper_widths=_values(paper, 4, _WIDEST_DRAWN),
        notes=tuple(notes),
        paths=() if typical is None else _paths(oracles.problem, typical),
        formula_widths=_values(compiled, 1),
    )


def _paths(problem: Problem, typical: np.ndarray) -> tuple[StatePaths, ...]:
    weighted = problem.trajectories(typical)
    unweighted = problem.trajectories(problem.noise.random(_DRAWN_PATHS, np.random.default_rng(0)))

    def rows(values: np.ndarray) -> tuple[tuple[float | None, ...], ...]:
        return tuple(map(tuple, to_json(values[:_DRAWN_PATHS])))

    return tuple(
        StatePaths(name, rows(own), rows(other), rows(own.mean(axis=0, keepdims=True))[0])
        for name, own, other in zip(
            problem.state_names[:_DRAWN_STATES],
            weighted.transpose(2, 0, 1),
            unweighted.transpose(2, 0, 1),
        )
    )


def _counts(
    subject: str, make: Callable[[], SymbolicCounts], notes: list[str]
) -> SymbolicCounts | None:
    try:
        return make()
    except QmppiError as error:
        notes.append(f"There is no formula in w for {subject}: {error}")
        return None


def _values(counts: SymbolicCounts | None, step: int, most: int = 0) -> tuple[WidthPoint, ...]:
    """The formulas over their range, or up to `most`."""
    if counts is None:
        return ()
    widths = range(counts.widths[0], (most or counts.widths[1]) + 1, step)
    values = map(counts.at, widths)
    return tuple(WidthPoint(w, int(at.toffoli), int(at.qubits)) for w, at in zip(widths, values))
