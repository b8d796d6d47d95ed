"""Functions in the paper's model: a bounded number of pieces, and a degree that grows with w."""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import sympy
from flint import arb, arb_mat, arb_poly, fmpq

from bloqs.arithmetic.polynomial import Piece, PiecewisePolynomial
from qmppi_compile.compiler.approximation.curves import Curve
from qmppi_compile.compiler.ir.program import Word
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import ONE, ZERO, middle, nearest, rational
from qmppi_compile.compiler.paper_model.words import Part, Words
from qmppi_compile.problem.precision import precise

#: A polynomial has one degree for each so many bits of the word.
BITS_PER_DEGREE = 5
#: A function may have this many pieces, and one more for each bit of the word.
PIECES = 32
# A piece's next derivative is enclosed in this many parts, since wide balls overstate it.
_PARTS = 4


def degree_for(width: Any) -> Any:
    return sympy.ceiling(sympy.S(width) / BITS_PER_DEGREE)


def most_pieces(width: Any) -> Any:
    """Toward a pole or a steep rise, a function needs one more piece for each octave."""
    return PIECES + width


class _Fit(NamedTuple):
    """A polynomial in t on the register's integers from `start`. The least `rank` is the worst."""

    rank: fmpq
    start: int
    size: int
    coefficients: Sequence[fmpq]
    error: fmpq


def evaluate(words: Words, curve: Curve, x: Word, label: str) -> tuple[Part, fmpq]:
    """Emit a function of a word. For a partial function, the word must be inside its domain.

    Returns:
        Its value, and how much of the value's error the pieces make.
    """
    width, degree = words.width, int(degree_for(words.width))
    fits = _Fitter(curve, x, degree).fit(most_pieces(width))
    blank = PiecewisePolynomial(width, degree, len(fits))
    # Rounding the coefficients costs at most ½ + ¼ + ... of a unit.
    ulps = rational(blank.error) + 1
    largest = max(_largest_partial(fit.coefficients) for fit in fits)
    unit = words.unit_for(Interval(-largest, largest), lambda unit: unit * ulps, label)
    pieces = [
        Piece(fit.start - words.bias, fit.size, tuple(nearest(c / unit) for c in fit.coefficients))
        for fit in fits
    ]
    bloq = PiecewisePolynomial(width, degree, pieces, biased=True)
    sizes = {each.name: each.total_bits() for each in bloq.signature if each.name != "x"}
    made = words.emitter.emit(bloq, label, {"x": x.bits}, **sizes)
    approximation = max(fit.error for fit in fits)
    bounds = Interval(-largest, largest).widened(unit * ulps)
    word = words.word(made.makes["result"], unit, bounds)
    return Part(ONE, word, approximation + unit * ulps, label), approximation


def _largest_partial(coefficients: Sequence[fmpq]) -> fmpq:
    """A bound on every partial sum of Horner's rule, for |t| ≤ ½."""
    partial = largest = ZERO
    for coefficient in reversed(coefficients):
        partial = partial / 2 + abs(coefficient)
        largest = max(largest, partial)
    return largest


class _Fitter:
    """Halves the worst piece until its error is below a word's rounding, or no pieces are left."""

    def __init__(self, curve: Curve, x: Word, degree: int) -> None:
        if curve.formula.is_partial:
            # The word is already held inside the domain, so the series need no kink at its ends.
            curve = replace(curve, clamped=False)
        self.curve, self.x, self.degree = curve, x, degree
        self.size = curve.values(x.range, ()).magnitude
        self.rounding = fmpq(len(x.bits), 1 << len(x.bits))

    def fit(self, most: int) -> list[_Fit]:
        pending = [self._piece(0, 1 << len(self.x.bits))]
        done: list[_Fit] = []
        while pending and len(pending) + len(done) < most:
            if -pending[0].rank <= self.size * self.rounding / 4:
                break
            worst = heapq.heappop(pending)
            if worst.size == 2:
                done.append(worst)
                continue
            for start in (worst.start, worst.start + worst.size // 2):
                heapq.heappush(pending, self._piece(start, worst.size // 2))
        return pending + done

    def _piece(self, start: int, size: int) -> _Fit:
        x = self.x
        first, last = max(start, x.low), min(start + size - 1, x.high)
        size = max(1 << (first ^ last).bit_length(), 2)
        start = first // size * size
        span = Interval(x.value(first), x.value(last))
        values = self.curve.values(span, ())
        options = [([(values.low + values.high) / 2], values.length / 2)]
        if first < last and (found := self._interpolated(first, last, start, size)):
            options.append(found)
        fits = []
        for coefficients, error in options:
            # Coefficients far above the function's own size would coarsen the word.
            excess = max(_largest_partial(coefficients) - 2 * self.size, ZERO) * self.rounding
            padded = [*coefficients, *[ZERO] * (self.degree + 1 - len(coefficients))]
            fits.append(_Fit(-error - excess, start, size, padded, error))
        return max(fits)

    def _interpolated(
        self, first: int, last: int, start: int, size: int
    ) -> tuple[list[fmpq], fmpq] | None:
        """The polynomial through Chebyshev's nodes, and Lagrange's bound on its error."""
        span, degree = Interval(self.x.value(first), self.x.value(last)), self.degree
        radius = span.length / 2
        ends = [span.low + span.length * i / _PARTS for i in range(_PARTS + 1)]
        highest = ZERO
        for part in itertools.pairwise(ends):
            if (wide := self.curve.taylor(Interval(*part).ball(), radius, degree + 2, ())) is None:
                return None
            highest = max(highest, middle(wide[-1].abs_upper()))
        nodes, solver = _chebyshev_nodes(degree)
        centre, values = arb(span.low + radius), []
        for node in nodes:
            if (value := self.curve.taylor(centre + node * radius, radius, 1, ())) is None:
                return None
            values.append(value)
        from_t = [fmpq(2 * start + size - first - last, last - first), fmpq(2 * size, last - first)]
        balls = arb_poly((solver * arb_mat(values)).entries())(arb_poly(from_t)).coeffs()
        error = sum((ball.rad() for ball in balls), arb(highest) / 2**degree)
        return [middle(ball) for ball in balls], middle(error.upper())


@cache
def _chebyshev_nodes(degree: int) -> tuple[list[arb], arb_mat]:
    """The nodes in (−1, 1), and the matrix that takes values there to coefficients."""
    with precise():
        nodes = [arb.cos_pi_fmpq(fmpq(2 * i + 1, 2 * degree + 2)) for i in range(degree + 1)]
        powers = [
            [math.prod([node] * n, start=arb(1)) for n in range(degree + 1)] for node in nodes
        ]
        return nodes, arb_mat(powers).inv()
