"""Formulas in the word width for the circuit that the compiler really builds.

An adder grows as w, a product as w², and a function, whose degree grows too, as w³. So each count
is a polynomial in w, of the least degree that fits compilations at some widths. Where the compiler
turns to another construction or schedule, a count jumps. That width is found by bisection, and each
side of it gets a polynomial of its own.
"""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy
from scipy.optimize import linprog

from bloqs import census
from estimates.counts import Counts, WidthPoint
from qmppi_compile import progress
from qmppi_compile.classical.proposal import Proposal
from qmppi_compile.compiler.pipeline import compile_instance
from qmppi_compile.compiler.settings import LEAST_WIDTH, MAX_WIDTH, Settings
from qmppi_compile.errors import CompileError, ContradictionError
from qmppi_compile.oracles.formulas import SymbolicCounts, W
from qmppi_compile.oracles.oracles import Oracles
from qmppi_compile.problem import Problem

# The formulas are made for these widths, or for higher ones if the problem needs them.
_WIDTHS = 16, 64
# The widths that are compiled first are this far apart.
_SPACING = 8
# Those halfway between them follow, if the first have no more Toffolis than this in all.
_HALFWAY_TOFFOLIS = 500_000
_MOST_DEGREE = 3
# One more degree must take this much off the largest relative error.
_WORTH_A_TERM = 0.01
# A range is split if no polynomial is this close to every count that was compiled in it.
_TOLERANCE = 0.06
# The significant digits of a coefficient.
_DIGITS = 4
# The bits of η that one more bit of width may gain. It is a half where a root meets zero.
_RATES = [sympy.Rational(twentieths, 20) for twentieths in range(24, 1, -1)]
# Past this η, the exponential of the cost's error is far from a line.
_LARGE_ETA = 0.5


class _Size(NamedTuple):
    """One compilation's preparation."""

    toffoli: int
    t: int
    qubits: int
    rotations: int
    eta: float


class _Piece(NamedTuple):
    """A polynomial up to the width `last`, and its largest relative error on compiled counts."""

    polynomial: sympy.Expr
    last: int
    error: float


class _Compilations:
    """Compiles each width when it is first asked for."""

    def __init__(self, problem: Problem, settings: Settings, proposal: Proposal | None) -> None:
        self._compile = partial(compile_instance, problem, proposal=proposal)
        self._settings = settings
        self.sizes: dict[int, _Size] = {}

    def at(self, width: int) -> _Size:
        if width not in self.sizes:
            oracles = Oracles(self._compile(replace(self._settings, width=width)))
            certificate = oracles.certificate
            counts = Counts.of(census(oracles.preparation()), certificate.rotation_error)
            figures = counts.toffoli, counts.t, counts.qubits, counts.rotations
            self.sizes[width] = _Size(*figures, certificate.eta)
        return self.sizes[width]

    def compiles(self, width: int) -> bool:
        try:
            self.at(width)
        except ContradictionError:
            raise
        except CompileError:
            return False
        return True

    def least_width(self) -> int:
        """Raises CompileError, with the widest word's refusal, if there is none."""
        low = LEAST_WIDTH
        for high in (*_WIDTHS, MAX_WIDTH):
            if self.compiles(high):
                break
            low = high + 1
        self.at(high)
        return bisect.bisect_left(range(high), True, low, key=self.compiles)

    def between(self, low: int, high: int) -> list[int]:
        return sorted(width for width in self.sizes if low <= width <= high)


@lru_cache(maxsize=2)
@progress.task("Compiling at several widths")
def compiled_counts(
    problem: Problem, settings: Settings, proposal: Proposal | None = None
) -> SymbolicCounts:
    """Formulas for the preparation under these settings, whose own width is not read.

    Raises:
        CompileError: The problem compiles at no width, or not at one of the formulas' range.
    """
    compilations = _Compilations(problem, settings, proposal)
    least = compilations.least_width()
    low = max(least, _WIDTHS[0])
    high = min(max(_WIDTHS[1], low + 2 * _SPACING), MAX_WIDTH)
    first = [compilations.at(width) for width in (*range(low, high, _SPACING), high)]
    if sum(size.toffoli for size in first) <= _HALFWAY_TOFFOLIS:
        for width in range(low + _SPACING // 2, high, _SPACING):
            compilations.at(width)

    # The widths that one count's jump has compiled are held against the other counts too.
    known = 0
    while known < (known := len(compilations.sizes)):
        fits = {name: _pieces(compilations, name, low, high) for name in _Size._fields[:-1]}

    widths = compilations.between(low, high)
    sizes = [compilations.at(width) for width in widths]
    worst = max(piece.error for name in ("toffoli", "qubits") for piece in fits[name])
    note = (
        f"The formulas hold for w from {low} to {high}, and the problem compiles from {least} bits "
        f"on. They were fitted to the gates at {len(widths)} widths, whose Toffolis and qubits "
        f"they give within {worst:.1%}. η is at least the certificate's at each of those."
    )
    toffoli, t, qubits, rotations = map(_joined, fits.values())
    return SymbolicCounts(
        toffoli,
        t,
        qubits,
        rotations,
        note,
        widths=(low, high),
        noise_bits=problem.noise_bits,
        eta=_eta(widths, np.array([size.eta for size in sizes])),
        least_width=least,
        points=tuple(WidthPoint(w, size.toffoli, size.qubits) for w, size in zip(widths, sizes)),
    )


def _pieces(compilations: _Compilations, name: str, low: int, high: int) -> list[_Piece]:
    """Polynomials that cover these widths, split wherever the count jumps."""

    def count(width: int) -> int:
        return int(getattr(compilations.at(width), name))

    widths = compilations.between(low, high)
    counts = np.array([count(width) for width in widths], float)
    whole = _polynomial(widths, counts)
    # A few rotations more or less are no jump, and the T gates show any that matter.
    if whole.error <= _TOLERANCE or name == "rotations" or len(widths) <= 2:
        return [whole]
    trend = sympy.lambdify(W, whole.polynomial, "math")
    last = _before_jump(widths, lambda width: (count(width) - trend(width)) / max(trend(width), 1))
    return _pieces(compilations, name, low, last) + _pieces(compilations, name, last + 1, high)


def _before_jump(widths: Sequence[int], residual: Callable[[int], float]) -> int:
    """The width after which the residual changes most, by bisection between the compiled ones."""

    def change(ends: tuple[int, int]) -> float:
        return abs(residual(ends[1]) - residual(ends[0]))

    low, high = max(zip(widths, widths[1:]), key=change)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = max((low, middle), (middle, high), key=change)
    return low


def _polynomial(widths: Sequence[int], counts: np.ndarray) -> _Piece:
    """That of the least degree which is about as close as any.

    Past a line, two counts are kept to spare, so that a fit which is close is evidence.
    """
    most = min(_MOST_DEGREE, max(len(widths) - 3, 1), len(widths) - 1)
    scales, fits = np.maximum(counts, 1), []
    for degree in range(most + 1):
        powers = np.vander(np.array(widths, float), degree + 1, increasing=True)
        rounded = [float(f"{each:.{_DIGITS}g}") for each in _minimax(powers, counts, scales)]
        error = float((np.abs(powers @ rounded - counts) / scales).max())
        terms = (_number(each) * W**power for power, each in enumerate(rounded))
        fits.append(_Piece(sympy.Add(*terms), widths[-1], error))
    return next(fit for fit in fits if fit.error <= fits[-1].error + _WORTH_A_TERM)


def _minimax(powers: np.ndarray, counts: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The coefficients whose largest error, over its scale, is least: a linear programme.

    Products and functions cost something, so those of w² and w³ are not negative.
    """
    units = np.abs(powers / scales[:, None]).max(axis=0)
    rows, targets = powers / scales[:, None] / units, counts / scales
    slack = -np.ones((len(counts), 1))
    found = linprog(
        np.append(np.zeros(len(units)), 1),
        np.block([[rows, slack], [-rows, slack]]),
        np.append(targets, -targets),
        bounds=[(0 if power > 1 else None, None) for power in range(len(units))] + [(0, None)],
    )
    # What the solver leaves of a zero is its own rounding.
    return np.where(np.abs(found.x[:-1]) < 1e-6, 0, found.x[:-1]) / units


def _joined(pieces: Sequence[_Piece]) -> sympy.Expr:
    *earlier, last = pieces
    cases = [(piece.polynomial, piece.last >= W) for piece in earlier]
    return sympy.Piecewise(*cases, (last.polynomial, True))


def _eta(widths: Sequence[int], etas: np.ndarray) -> sympy.Expr:
    """A·2^(−r·w) + B, the closest that is nowhere under these. B is the floor that floats set.

    The first term is the cost's error over λ. If it is ever large, its exponential stands instead,
    up to the largest η that was seen.
    """
    is_large, floor = etas.max() > _LARGE_ETA, 1.5 * etas.min()
    errors = np.log1p((etas - floor).clip(0)) if is_large else (etas - floor).clip(0)
    # No weight is above 1, so a useless η stops growing, and says nothing of the rate.
    counted = etas <= max(_LARGE_ETA, etas.min())

    def envelope(rate: sympy.Rational) -> tuple[float, float]:
        """How far it passes the errors at most, and its A."""
        shape = 2.0 ** (-float(rate) * np.array(widths))
        size = float((errors / shape).max())
        return float(((size * shape + floor) / (errors + floor))[counted].max()), size

    rate = min(_RATES, key=envelope)
    error = _rounded_up(envelope(rate)[1]) * 2 ** (-rate * W)
    if not is_large:
        return error + _rounded_up(floor)
    grown = sympy.Add(sympy.exp(error), -1, _rounded_up(floor), evaluate=False)
    return sympy.Min(_rounded_up(etas.max()), grown, evaluate=False)


def _rounded_up(value: float) -> sympy.Expr:
    return _number(float(f"{1.005 * value:.3g}"))


def _number(value: float) -> sympy.Expr:
    """As short as it can be printed."""
    is_whole = value.is_integer() and abs(value) < 1e6
    return sympy.Integer(int(value)) if is_whole else sympy.Float(repr(value))
