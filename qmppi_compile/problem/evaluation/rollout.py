"""The problem's own rollout: the reference that the gates are checked against.

It runs in float64 with a bound on its rounding. A jump that the bound cannot settle is decided in
exact arithmetic, as the gates decide it. Only a rollout whose bound is too wide is redone:

    in long doubles       if it overflowed, or if rounding has only piled up over many steps
    with perturbed copies which measure how errors really grow, where the bound takes the worst case
    in balls              of rising precision, up to `MOST_BITS`

A function outside its domain gives NaN, and a cost past float64 gives infinity, without a warning.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy

from qmppi_compile.problem.data import ProblemData
from qmppi_compile.problem.evaluation.balls import BallAlgebra
from qmppi_compile.problem.evaluation.checked import CheckedAlgebra
from qmppi_compile.problem.evaluation.exact import (
    ExactAlgebra,
    OutOfWorkError,
    PrecisionError,
    Work,
)
from qmppi_compile.problem.evaluation.floats import FloatAlgebra, JumpAlgebra
from qmppi_compile.problem.evaluation.perturbed import OVERSTATEMENT, PerturbedAlgebra
from qmppi_compile.problem.language.constants import ZERO
from qmppi_compile.problem.model import Model, Origin
from qmppi_compile.problem.precision import MOST_BITS, precise

#: By default a cost is right to this share of the temperature,
TOLERANCE = 1e-7
#: and to this share of itself,
_RELATIVE_TOLERANCE = 2.0**-44
#: but a large constant in the costs may blur the cheapest by only this share of the temperature.
_OFFSET_TOLERANCE = 1e-4
# A state is right to this share of the largest in its rollout.
_STATE_TOLERANCE = 2.0**-30
# Codewords rolled out together: few enough for a step's values to stay in the cache.
_BATCH = 8192
# The same for exact numbers and balls, which take far more memory.
_EXACT_BATCH = 1024
# The precision that balls start at.
_FEWEST_BITS = 128
# In floats, ties may take this much exact work,
_LEAST_WORK = 20_000
# and this share of the rollouts' operations. Balls would take about as long as that.
_WORK_SHARE = 1 / 16
# Where the errors may be only overstated, so many of the worst rollouts are redone before all are.
_PROBES = 64
# Very long rollouts get fewer such probes, so that those take about this many operations,
_PROBED_OPERATIONS = 400_000
# but never fewer than this.
_FEWEST_PROBES = 4


def costs(problem: ProblemData, bits: np.ndarray, tolerance: float | None = None) -> np.ndarray:
    """S for each row of `bits`, to within its `allowance` before it is rounded to a float.

    Raises:
        PrecisionError: A rollout magnifies errors too much for `MOST_BITS`.
    """
    allowed = partial(allowance, problem, tolerance=tolerance)
    return _Refinement(problem, bits, allowed, with_states=False).run()[:, 0]


class _Refinement:
    """The cost of each codeword, or all its states, worked out until their errors are allowed."""

    def __init__(
        self,
        problem: ProblemData,
        bits: np.ndarray,
        allowed: Callable[[np.ndarray], np.ndarray],
        with_states: bool,
    ) -> None:
        self.problem, self.bits, self.allowed = problem, bits, allowed
        self.with_states = with_states
        shape = len(bits), problem.steps * len(problem.x0) if with_states else 1
        self.values, self.errors = np.full(shape, np.nan), np.full(shape, np.inf)
        self.drifted, self.overflowed = np.zeros((2, len(bits)), bool)

    def run(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            self._in_floats(np.arange(len(self.bits)), CheckedAlgebra)
            self.overflowed = ~np.isfinite(self.errors).all(axis=1) & ~self.drifted
            # Long doubles spare the rounding that piles up, but not that of functions or tables.
            gain = min(self.problem.steps, np.finfo(float).eps / np.finfo(np.longdouble).eps)
            excess = self._excess()
            is_helped = self.overflowed | (excess > 1) & (excess < gain)
            self._in_floats(np.flatnonzero(is_helped), CheckedAlgebra, np.longdouble)
            excess = self._excess()
            is_loose = (excess > 1) & (np.isfinite(excess) | self.drifted)
            self._in_floats(np.flatnonzero(is_loose), PerturbedAlgebra)
            self._probe()
            while len(rows := np.flatnonzero(self._excess() > 1)):
                self._in_balls(rows)
        return self.values

    def _excess(self) -> np.ndarray:
        """Each rollout's largest error, over what is allowed."""
        shares = self.errors / self.allowed(self.values)
        shares = np.nan_to_num(shares, nan=np.inf, posinf=np.inf)
        return np.where(self.errors == 0, 0, shares).max(axis=1)

    def _probe(self) -> None:
        """Accept the errors that may be only overstated, if the worst of them prove to be."""
        excess = self._excess()
        loose = np.flatnonzero((excess > 1) & (excess < OVERSTATEMENT))
        if not len(loose):
            return
        count = np.clip(_PROBED_OPERATIONS // operations(self.problem), _FEWEST_PROBES, _PROBES)
        probes = loose[np.argsort(-excess[loose])[:count]]
        found, allowed = self.values[probes], self.allowed(self.values)[probes]
        self._in_balls(probes)
        if (np.abs(self.values[probes] - found) <= allowed / 8).all():
            self.errors[loose] = 0

    def _in_floats(
        self, rows: np.ndarray, algebra: type[CheckedAlgebra], kind: type = np.float64
    ) -> None:
        for batch in _batches(rows):
            count = len(rows[batch])
            work = Work(_LEAST_WORK + _WORK_SHARE * count * operations(self.problem))
            self._roll_out(rows[batch], algebra(count, kind, work))
        # Floats may have left a domain, or met infinity, by rounding alone.
        self.errors[rows] = np.where(np.isnan(self.values[rows]), np.inf, self.errors[rows])

    def _in_balls(self, rows: np.ndarray) -> None:
        """Finish these rollouts. A batch starts at the precision that most of the last needed."""
        usual = _FEWEST_BITS
        # The first goes alone, so that it finds the precision, or that none is enough.
        for batch in (rows[:1], *(rows[1:][each] for each in _batches(rows[1:], _EXACT_BATCH))):
            pending, bits = batch, usual
            while len(pending) and bits <= MOST_BITS:
                usual = bits if 2 * len(pending) > len(batch) and bits < MOST_BITS else usual
                with precise(bits):
                    self._roll_out(pending, algebra := BallAlgebra(len(pending)))
                is_open = self._excess()[pending] > 1
                pending, sizes, bits = pending[is_open], algebra.sizes[is_open], 2 * bits
            if (np.isfinite(sizes) & ~self.overflowed[pending]).any():
                raise PrecisionError
            # Those that are left have overflowed, and then depend on their last digits.
            self.values[pending], self.errors[batch] = np.nan, 0

    def _roll_out(self, rows: np.ndarray, algebra: CheckedAlgebra | BallAlgebra) -> None:
        found: list[tuple[Any, Any]] = []

        def keep(state: list[Any], k: int) -> list[Any]:
            watched = algebra.watched(state, k)
            if algebra.drifted.all() and not is_last_resort:
                raise OutOfWorkError
            if self.with_states:
                found.extend(map(algebra.estimate, state))
            return watched

        # A state that the cost does not read may drift at any precision.
        is_last_resort = isinstance(algebra, BallAlgebra)
        try:
            total = _total_cost(self.problem, algebra, self.bits[rows], keep)
        except (OutOfWorkError, PrecisionError):
            self.drifted[rows] = True
            return
        values, errors = np.empty((2, len(rows), self.values.shape[1]))
        for target, columns in zip((values, errors), zip(*found or [algebra.estimate(total)])):
            _store(target, columns)
        values[algebra.lost], errors[algebra.lost] = np.nan, np.inf
        self.values[rows], self.errors[rows], self.drifted[rows] = values, errors, algebra.drifted


def allowance(
    problem: ProblemData, values: np.ndarray, tolerance: float | None = None
) -> np.ndarray:
    """How far each of these results of `costs` may be off."""
    tolerance = TOLERANCE * problem.temperature if tolerance is None else tolerance
    with np.errstate(all="ignore"):
        excess = values - values.min(initial=np.inf, where=np.isfinite(values))
        near_least = _OFFSET_TOLERANCE * problem.temperature + _RELATIVE_TOLERANCE * excess
        return tolerance + np.fmin(_RELATIVE_TOLERANCE * np.abs(values), near_least)


def exact_costs(problem: ProblemData, bits: np.ndarray, less: sympy.Expr = ZERO) -> np.ndarray:
    """S − `less` in exact arithmetic, rounded once. Raises as `costs` does."""
    result, algebra = np.empty(len(bits)), ExactAlgebra()
    for rows in _batches(bits, _EXACT_BATCH):
        count = len(bits[rows])
        terms = [_total_cost(problem, algebra, bits[rows]), algebra.constant(-less)]
        total = algebra.apply("add", terms, Origin("cost sum", None, 0))
        result[rows] = total.floats(np.arange(count), count)
    return result


def operations(problem: ProblemData) -> int:
    """About how many array operations one batch of float64 rollouts takes."""
    listings = problem.listings
    dynamics = listings.dynamics.operations + 2 * len(problem.x0)
    stages = 4 if problem.scheme == "rk4" else 1
    step = stages * dynamics + listings.running_cost.operations + 3 * problem.input_count
    return problem.steps * step


def jump_distances(problem: ProblemData, bits: np.ndarray) -> np.ndarray:
    """The least distance of any jump's argument from its jump, for each row of `bits`."""
    result = np.empty(len(bits))
    for rows in _batches(bits):
        count = len(bits[rows])
        # A state with [x0_bounds] is rounded as it is loaded, so its jumps at step 0 count too.
        start = [
            np.full(count, value) if name in problem.x0_bounds else value
            for name, value in zip(problem.state_names, problem.x0)
        ]
        algebra = JumpAlgebra(count)
        _total_cost(problem, algebra, bits[rows], start=start)
        result[rows] = algebra.distances
    return result


def trajectories(problem: ProblemData, bits: np.ndarray) -> np.ndarray:
    """The states, with shape (codewords, N + 1, n)."""

    def allowed(values: np.ndarray) -> np.ndarray:
        sizes = np.abs(values).max(axis=1, keepdims=True, initial=0, where=np.isfinite(values))
        return _STATE_TOLERANCE * sizes + np.finfo(float).tiny

    result = np.empty((len(bits), problem.steps + 1, len(problem.x0)))
    result[:, 0] = problem.x0
    for rows in _batches(bits):
        states = _Refinement(problem, bits[rows], allowed, with_states=True).run()
        result[rows, 1:] = states.reshape(-1, problem.steps, len(problem.x0))
    return result


def applied_inputs(problem: ProblemData, bits: np.ndarray, steps: int | None = None) -> np.ndarray:
    """The inputs after clipping, with shape (codewords, N, m), or for the first `steps` alone."""
    nominals = problem.nominal[:steps]
    result = np.empty((len(bits), len(nominals), problem.input_count))
    model, levels = Model(problem, FloatAlgebra()), problem.noise.by_step(bits)
    for k, nominal in enumerate(nominals):
        draws = problem.noise.values[levels[:, k].T]
        _store(result[:, k], model.inputs(list(draws), list(nominal), k))
    return result


def advance(problem: ProblemData, state: np.ndarray, inputs: np.ndarray, k: int) -> np.ndarray:
    """One step of the plant. The last axis of each array runs over states or inputs."""
    result = np.empty((*np.broadcast_shapes(state.shape[:-1], inputs.shape[:-1]), state.shape[-1]))
    columns = [list(np.moveaxis(array, -1, 0)) for array in (state, inputs)]
    with np.errstate(all="ignore"):
        _store(result, Model(problem, FloatAlgebra()).advance(columns[0], columns[1], k))
    return result


def _batches(bits: np.ndarray, size: int = _BATCH) -> list[slice]:
    return [slice(start, start + size) for start in range(0, len(bits), size)]


def _store(target: np.ndarray, columns: Sequence[Any]) -> None:
    for index, column in enumerate(columns):
        target[..., index] = column


def _total_cost(
    problem: ProblemData,
    algebra: FloatAlgebra | CheckedAlgebra | BallAlgebra | ExactAlgebra,
    bits: np.ndarray,
    keep: Callable[[list[Any], int], list[Any]] = lambda state, k: state,
    start: list[Any] | None = None,
) -> Any:
    """S in any algebra. `keep` sees each new state, as in `Model.step`."""
    model: Model[Any] = Model(problem, algebra)
    state = start or [algebra.constant(value) for value in problem.exact.x0]
    levels = np.ascontiguousarray(problem.noise.by_step(bits).transpose(1, 2, 0))
    origin, has_nominal = Origin("cost sum", None, 0), problem.nominal.any()
    total: Any = algebra.constant(ZERO)
    with np.errstate(all="ignore"):
        for k, row in enumerate(problem.exact.nominal):
            nominal = [algebra.constant(value) for value in row]
            draws = [algebra.draws(problem.noise.values, each) for each in levels[k]]
            inputs = model.inputs(draws, nominal, k)
            state, cost = model.step(state, inputs, nominal if has_nominal else None, k, keep)
            total = algebra.apply("add", [total, cost], origin)
        return algebra.apply("add", [total, model.terminal_cost(state)], origin)
