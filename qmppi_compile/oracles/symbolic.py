"""`symbolic_counts`, and its formulas for the paper's model. `scaling` has the compiler's own.

The paper's model emits the same bloqs at every width. So a problem is lowered once, each bloq is
given a symbolic width, and their own formulas are added up.

Whatever varies with w is charged at its most expensive: the shift of an addition, the constant of a
comparison, the pieces, w + 1 coins and the finest rotation. If narrow words need guards and wide
ones do not, the larger count is taken.

A formula in N charges each step as the costliest that the problem is seen to have. The first steps
are cheaper, since their states are constants, and a clip or a wrap is built only once a range
reaches it. So the problem is also lowered at a long horizon, and from a wide box of states.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import attrs
import numpy as np
import sympy

from bloqs.arithmetic.comparison import AtLeast, Clamp
from bloqs.arithmetic.fixed_point import FixedAdd, FixedPointBloq
from bloqs.arithmetic.polynomial import PiecewisePolynomial
from bloqs.arithmetic.products import FixedConstantMultiply, FixedSquare
from bloqs.arithmetic.rows import AddRows
from bloqs.lookup.table import Lookup
from estimates.synthesis import T_PER_TOFFOLI, rotation_t_count
from qmppi_compile import arguments
from qmppi_compile.classical.proposal import asked_and_found
from qmppi_compile.classical.search import low_cost_codewords
from qmppi_compile.compiler.errors import LooseBoundsError, NarrowWidthError
from qmppi_compile.compiler.journal import Journal
from qmppi_compile.compiler.paper_model import functions
from qmppi_compile.compiler.paper_model.lowering import PaperLowered
from qmppi_compile.compiler.paper_model.words import Entry
from qmppi_compile.compiler.precision.budget import Budget, weight_allowance
from qmppi_compile.compiler.rollout import RolloutPlan, compile_rollout
from qmppi_compile.compiler.scheduling.profiles import profile_of
from qmppi_compile.compiler.settings import MAX_WIDTH, Settings
from qmppi_compile.compiler.tracing.samples import Box, Samples
from qmppi_compile.errors import CompileError, QmppiError
from qmppi_compile.oracles.formulas import SymbolicCounts, W, has_symbols
from qmppi_compile.oracles.scaling import compiled_counts
from qmppi_compile.problem import Problem
from qmppi_compile.problem.language.printer import quoted

#: The formulas are upper bounds from this width on.
LEAST_WIDTH = 16
# The stages of the shifter in a function's table, as a formula in w.
_SHIFT_STAGES = PiecewisePolynomial(W, 1, 2).shift_stages
# The problem is lowered at the first of these that holds its ranges.
_TRIED_WIDTHS = (LEAST_WIDTH, 24, 32, 48, 64, 96, MAX_WIDTH)
# The long horizon is the first of these that compiles. Each is prime, so that T / N is not round.
_LONG_HORIZONS = 61, 31, 17, 11, 7
# The wide box is the first of these multiples of the states' reach that compiles.
_BOX_SCALES = 1000, 30, 2


class _Cost(NamedTuple):
    """Toffolis to compute and uncompute, qubits that stay in use, and qubits used in passing."""

    toffoli: Any
    kept: Any
    scratch: Any


# The weight of a w-bit cost (`AcceptByDigits`): a subtraction of w + 1 bits, made and undone, and
# at most three Ands a digit.
_WEIGHT = _Cost(2 * (W - 1) + 3 * W + 1, 0, W + 5)
# Its coins: one for each digit, and one more.
_COINS = W + 1
_NOTE = (
    f"Each function is at most w + {functions.PIECES} polynomial pieces of degree "
    f"ceiling(w/{functions.BITS_PER_DEGREE}), with w-bit coefficients. So its table "
    "grows as w rows, and its evaluation as w^3 Toffolis. A user's table keeps its rows. "
    f"The counts are upper bounds for w from {LEAST_WIDTH} to {MAX_WIDTH}."
)
_Programs = tuple[PaperLowered, ...]


def symbolic_counts(
    problem: Problem,
    width: Any = None,
    steps: Any = None,
    *,
    optimize: bool = False,
    **settings: Any,
) -> SymbolicCounts:
    """The Toffolis, T gates, qubits and rotations of one preparation, as formulas in w.

    Args:
        width: A sympy expression, or a number within the result's `widths`. By default, `w`.
        steps: A number for another horizon. The paper's model also takes a sympy expression,
            unless one step differs from another.
        optimize: If true, for the circuit that `compile_problem(problem, width=w)` builds, which
            takes a compilation at each of ten or more widths. If false, upper bounds for the
            paper's model.
        settings: With `optimize`, any other keywords of `compile_problem`, but for `accuracy`.

    Raises:
        CompileError: An argument is out of range, or the problem compiles at no width.
    """
    arguments.instance("symbolic_counts", problem, Problem, CompileError)
    width = W if width is None else width
    if steps is not None and not has_symbols(steps):
        steps = int(steps) if isinstance(steps, sympy.Integer) else steps
        problem, steps = problem.replace(steps=steps), None
    if not optimize:
        if settings:
            raise CompileError(
                f"symbolic_counts takes {', '.join(settings)} only with optimize=True"
            )
        if not has_symbols(width):
            arguments.whole("width", width, LEAST_WIDTH, MAX_WIDTH, CompileError)
        return _paper_counts(problem, steps).at(width)
    if steps is not None:
        raise CompileError(
            "the compiled circuit has no formula in N, since its tables and formats are chosen for "
            "one horizon. Give steps a number, or leave out optimize=True for the paper's model."
        )
    if "accuracy" in settings:
        raise CompileError("formulas in w take no accuracy, since the width decides it")
    settings["proposal"], found = asked_and_found(problem, settings.get("proposal"))
    return compiled_counts(problem, Settings.named(settings, width=MAX_WIDTH), found).at(width)


def _paper_counts(problem: Problem, steps: Any) -> SymbolicCounts:
    if not problem.noise.is_even:
        raise CompileError(
            f"the paper's model has two-point noise, not noise_levels = {problem.noise_levels}. "
            "optimize=True gives formulas for the compiled circuit, under any noise."
        )
    programs, note = _programs(problem, False), _NOTE
    if steps is None:
        toffoli, kept, scratch = _costliest(_total(_stages(each)) for each in programs)
    else:
        long, boxed, reach = _programs_for_any_horizon(problem)
        staged = [*map(_stages, programs + long)]
        steady = [stage for each in (*staged, *map(_stages, boxed)) for stage in each[1:-1]]
        first, step = _costliest(each[0] for each in staged), _costliest(steady)
        last = _costliest(each[-1] for each in (*staged, *map(_stages, boxed)))
        ends = _total([first, last])
        toffoli, kept = (_tidy(a) + (steps - 1) * _tidy(b) for a, b in zip(ends[:2], step))
        scratch, programs = _largest([ends.scratch, step.scratch]), programs + long + boxed
        note += f" Each step is charged as the costliest of any, {reach}."
    noise_bits = problem.input_count * (problem.steps if steps is None else steps)
    toffoli += _WEIGHT.toffoli + max(len(each.program.veto) for each in programs)
    qubits = noise_bits + _COINS + 1 + kept + _largest([scratch, _WEIGHT.scratch])
    t = T_PER_TOFFOLI * toffoli + _COINS * _rotation_t_count(noise_bits)
    counts = _tidy(toffoli), _tidy(t), _tidy(qubits), _COINS
    return SymbolicCounts(*counts, note, (LEAST_WIDTH, MAX_WIDTH), noise_bits)


def _programs_for_any_horizon(problem: Problem) -> tuple[_Programs, _Programs, str]:
    """The programs at a long horizon and from a wide box, and how far they reach, in words."""
    if cause := problem.exact.varies_by_step:
        raise CompileError(
            f"there is no formula in N, since {cause}, so a later step may cost more than any that "
            "is known. Give steps a number, for a formula in w at that horizon."
        )
    # Every state has varied, and has reached the cost, within as many steps as there are states.
    full = 2 * len(problem.x0) + 2
    for steps in (max(n, full, problem.steps | 1) for n in _LONG_HORIZONS):
        try:
            long = _programs(longer := problem.replace(steps=steps), True)
            break
        except CompileError as error:
            refusal = error
    else:
        raise CompileError(
            f"a formula in N needs a horizon of {steps} steps, to show what a full step costs, and "
            f"there the problem does not compile: {refusal}"
        )
    paths = longer.trajectories(longer.noise.random(64, np.random.default_rng(0)))
    reaches = np.nan_to_num(np.abs(paths - problem.x0), nan=0, posinf=0).max(axis=(0, 1))
    for scale in _BOX_SCALES:
        box = {}
        for name, start, reach in zip(problem.state_names, problem.x0, scale * reaches):
            low, high = problem.bounds.get(name, (-np.inf, np.inf))
            box[quoted(name)] = [max(start - reach, low), min(start + reach, high)]
        with suppress(QmppiError):
            short = problem.replace(steps=len(box) + 3, dt=longer.exact.dt, x0_bounds=box)
            reach = f"over {steps} steps or from states that have gone {scale:,} times as far"
            return long, _programs(short, True), reach
    return long, (), f"over {steps} steps. Past those, the formulas may be too low"


@lru_cache(maxsize=4)
def _programs(problem: Problem, is_guarded: bool) -> _Programs:
    """The problem's program, and its guarded one if narrow words need that or it is asked for."""
    box = Box.of(problem, None)
    samples = Samples.of(problem, box, low_cost_codewords(problem, 0)[0], 0)

    def lowered(width: int, too_loose: str | None) -> PaperLowered:
        plan = RolloutPlan(box, samples, Budget(None, width), False, too_loose)
        compiled = compile_rollout(problem, plan, Journal())
        assert isinstance(compiled.lowered, PaperLowered)
        return compiled.lowered

    guarded: _Programs = ()
    for width in _TRIED_WIDTHS:
        try:
            if is_guarded and not guarded:
                guarded = (lowered(width, "a longer horizon may need guards"),)
            try:
                return (*guarded, lowered(width, None))
            except LooseBoundsError as reason:
                guarded = guarded or (lowered(width, str(reason)),)
        except NarrowWidthError:
            if width == MAX_WIDTH and not guarded:
                raise
    return guarded


def _stages(program: PaperLowered) -> list[_Cost]:
    stages: list[list[_Cost]] = [[] for _ in program.program.stages]
    for entry in program.entries:
        stages[entry.stage].append(_cost(entry))
    return [*map(_total, stages)]


def _total(costs: Sequence[_Cost]) -> _Cost:
    toffoli, kept = (sympy.Add(*(cost[i] for cost in costs)) for i in (0, 1))
    return _Cost(toffoli, kept, _largest([0, *(cost.scratch for cost in costs)]))


def _costliest(costs: Iterable[_Cost]) -> _Cost:
    return _Cost(*map(_largest, zip(*costs)))


def _cost(entry: Entry) -> _Cost:
    """One instruction at width w, with the costliest shift and constant that it may get."""
    bloq, size = entry.instruction.bloq, entry.instruction.size
    if isinstance(bloq, FixedAdd):
        # The most that an addend's sign is extended by is w − 1 qubits.
        cost = _formulas(FixedAdd(W))
        return cost._replace(scratch=cost.scratch + W - 1)
    if isinstance(bloq, PiecewisePolynomial):
        pieces = functions.most_pieces(W)
        return _formulas(PiecewisePolynomial(W, functions.degree_for(W), pieces))
    if isinstance(bloq, FixedConstantMultiply):
        narrow = bloq.operand_width if bloq.operand_width != bloq.width else None
        return _formulas(FixedConstantMultiply(W, 0, narrow))
    if isinstance(bloq, FixedSquare):
        return _formulas(FixedSquare(W, shift=1))
    if isinstance(bloq, FixedPointBloq):
        return _formulas(attrs.evolve(bloq, width=W))
    if entry.on_words and isinstance(bloq, AtLeast):
        return _Cost(2 * (W - 1), 1, W)
    if entry.on_words and isinstance(bloq, Clamp):
        # Two comparisons made and undone, an And a bit, and for a floor a constant to subtract.
        return _Cost(8 * (W - 1) + W + 2 * (W - 2), W, W + 2)
    if entry.on_words and isinstance(bloq, AddRows):
        return _Cost(0, W, 0)
    forward = bloq.recording.forward.toffoli
    ports = sum(map(len, bloq.recording.output_wires.values()))
    scratch = max(bloq.recording.wire_count - ports, profile_of(bloq).scratch)
    if isinstance(bloq, Lookup):
        return _Cost(2 * forward, W if entry.on_words else size, scratch)
    return _Cost(forward + bloq.recording.backward.toffoli, size, scratch)


@lru_cache(maxsize=256)
def _formulas(bloq: FixedPointBloq) -> _Cost:
    given = sum(each.total_bits() for each in bloq.signature.lefts())
    kept = sympy.S(bloq.qubits - bloq.scratch - given)
    kept = kept.xreplace({_SHIFT_STAGES: _SHIFT_STAGES.subs(W, MAX_WIDTH)})
    return _Cost(smoothed(2 * bloq.toffolis), sympy.expand(kept), bloq.scratch)


def smoothed(toffolis: Any) -> sympy.Expr:
    """A fixed-point bloq's Toffolis, rounded up to a formula with no floor, which reads better.

    A count of rows or windows may be fractional, as the cost rises with it; that covers the bits
    left over as well. A shifter of L stages costs Lw − 2^L + 1, which is under w·log2(w).
    """
    formula = sympy.S(toffolis).xreplace(
        {2**_SHIFT_STAGES: sympy.S.One, _SHIFT_STAGES: sympy.log(W, 2)}
    )
    formula = formula.replace(sympy.Mod, lambda *_: sympy.S.Zero)
    return sympy.expand(formula.replace(sympy.floor, lambda value: value))


def _rotation_t_count(noise_bits: Any) -> Any:
    """T gates for one rotation, at the finest precision that any certificate asks for.

    That is a share of √a ≥ 2^(−noise_bits / 2), divided among the coins.
    """
    share = weight_allowance(Settings(width=MAX_WIDTH), 0.0, "product").synthesis
    halving = rotation_t_count(0.25) - rotation_t_count(0.5)
    at_full_weight = rotation_t_count(share / (6 * _COINS.subs(W, MAX_WIDTH + 1).p))
    return at_full_weight + halving * sympy.S(noise_bits + 1) / 2


def _largest(formulas: Iterable[Any]) -> sympy.Expr:
    """The maximum, less the formulas that another is at least as large as at every width."""
    distinct = list(dict.fromkeys(map(sympy.S, formulas)))
    if len(distinct) == 1 or any(each.free_symbols - {W} for each in distinct):
        return sympy.Max(*distinct, evaluate=False) if distinct[1:] else distinct[0]
    kept: list[tuple[sympy.Expr, np.ndarray]] = []
    tabulated = [(each, np.fromiter(_values(each), float)) for each in distinct]
    for formula, values in sorted(tabulated, key=lambda pair: -pair[1].sum()):
        if not any((others >= values).all() for _, others in kept):
            kept.append((formula, values))
    return sympy.Max(*(formula for formula, _ in kept), evaluate=False) if kept[1:] else kept[0][0]


@lru_cache(maxsize=256)
def _values(formula: sympy.Expr) -> tuple[float, ...]:
    return tuple(map(sympy.lambdify(W, formula, "math"), range(LEAST_WIDTH, MAX_WIDTH + 1)))


def _tidy(formula: sympy.Expr) -> sympy.Expr:
    if formula.free_symbols - {W} or formula.has(sympy.Max):
        return formula
    return sympy.collect(sympy.expand(formula), sorted(formula.atoms(sympy.ceiling), key=str))
