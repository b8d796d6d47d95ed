"""Lowering tables and functions: a lookup, and for a function Horner's rule on what it returns."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from operator import add, sub
from typing import NamedTuple

from flint import fmpq

from bloqs.arithmetic.shifter import RotateLeft
from bloqs.lookup import trees
from qmppi_compile.compiler.approximation.curves import Curve
from qmppi_compile.compiler.approximation.pieces import FittedPiece, Pieces, columns_of
from qmppi_compile.compiler.approximation.plans import MOST_PIECES, plans
from qmppi_compile.compiler.errors import TooManyPiecesError
from qmppi_compile.compiler.ir.graph import TableTerm, Term
from qmppi_compile.compiler.ir.program import Bits, Word
from qmppi_compile.compiler.lowering.layout import Alignment
from qmppi_compile.compiler.lowering.sum_parts import Entries, Target
from qmppi_compile.compiler.lowering.summation import Summation
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import ONE, ZERO, key_of, power_of_two, rational

# Shares of a function's tolerance. The last product takes what these leave.
_FIT_SHARE = 0.45
_CONSTANT_SHARE = 0.06
_HORNER_SHARE = 0.2
# Horner's registers are finer than the function's tolerance by about this many bits.
_HORNER_GUARD_BITS = 4
# A fit with more pieces than this starts again with twice the degree, up to that.
_MANY_PIECES, _HIGHEST_DEGREE = MOST_PIECES // 8, 24


class Style(NamedTuple):
    """A way to lower functions.

    Attributes:
        choice: Which degree and depth to take, counting from the one estimated cheapest.
        sharers: How many functions of the argument share the lookup.
        entries: Its share of the budget of table entries.
    """

    choice: int = 0
    sharers: int = 1
    entries: float = math.inf


def address_of(words: Sequence[Word]) -> Bits:
    """The words' bits, the first word most significant."""
    return tuple(bit for word in reversed(words) for bit in word.bits)


def format_of(word: Word) -> Hashable:
    """All of a word but which bits it is on."""
    return len(word.bits), key_of(word.unit), key_of(word.offset), word.low, word.high


def tree_over(
    words: Sequence[Word],
    leaf: Callable[[tuple[int, ...]], trees.Tree],
    chosen: tuple[int, ...] = (),
) -> trees.Tree:
    """The tree over every combination of the words' integers."""
    if not words:
        return leaf(chosen)
    word = words[0]
    below = [tree_over(words[1:], leaf, (*chosen, i)) for i in range(word.low, word.high + 1)]
    return trees.tree_of([None] * word.low + below, len(word.bits))


def table_entries(term: TableTerm, words: Sequence[Word], tolerance: float) -> Entries:
    """The exact values of a formula of exact words."""
    codes, values = term.formula.tabulate(
        *([word.value(i) for i in range(word.low, word.high + 1)] for word in words)
    )
    last = words[-1]

    def row(chosen: tuple[int, ...]) -> trees.Tree:
        listed = codes[tuple(i - word.low for i, word in zip(chosen, words))].tolist()
        return trees.tree_of([None] * last.low + listed, len(last.bits))

    return Entries(address_of(words), tree_over(words[:-1], row), values, tolerance, term)


def add_function(
    total: Summation,
    curve: Curve,
    words: Sequence[Word],
    tolerance: float,
    source: Term,
    style: Style,
    is_clipped: bool = False,
) -> float:
    """Add a function of `words[0]` to a sum, and return the error of its polynomial pieces.

    The word's high bits look up a piece's coefficients, and its low bits are the variable t in
    (−1, 1). Horner's rule makes a register for each partial value, but for the last: that product
    and the constant coefficient go straight into `total`. Since |t| < 1, the errors just add.

    Under a width, those registers cannot hold the coefficients of a tiny piece. The lookup then
    also gives a shift, by which the low bits are rotated so that t spans that piece alone.

    Args:
        is_clipped: The word is a clip's, which holds a limit as its first or its last integer.
    """
    x, *selectors = words
    if curve.arguments:
        # The word may allow for other steps too, in which this function is not applied to it.
        words = [x := x.within(curve.arguments), *selectors]
    tolerance = max(tolerance - curve.trim_error, tolerance / 2)
    saturations, moved = curve.saturations(x) if is_clipped and total.max_bits else ({}, 0.0)
    key = tolerance, style, total.max_bits, *saturations, *map(format_of, words)
    if key not in curve.fits:
        tree, depth, pieces = _fitted(curve, words, tolerance, style, total.max_bits, saturations)
        curve.fits[key] = tree, depth, pieces, _partial_ranges(pieces)
    tree, depth, pieces, ranges = curve.fits[key]
    columns, misfit = columns_of(pieces), max(piece.error for piece in pieces)
    address, low = address_of([*selectors, x]), x.bits[: len(x.bits) - depth]
    if size := max(piece.shift for piece in pieces).bit_length():
        shifts = trees.relabelled(tree, [piece.shift for piece in pieces])
        amount = total.emitter.lookup(address, shifts, size, source.label, "functions")
        reads = {"x": low, "amount": amount}
        made = total.emitter.emit(RotateLeft(len(low), size), source.label, reads, result=len(low))
        low = made.makes["result"]
    unit = power_of_two(1 - len(low))
    local = Word(low, unit, unit / 2 - 1, 0, (1 << len(low)) - 1)

    def entries(power: int, allowed: float) -> Entries:
        if total.emitter.few_qubits and not power:
            # With a lookup of its own, the constant term is not held during the products.
            return Entries(address, tree, columns[0], allowed, Term((), source.label))
        return Entries(address, tree, columns[power], allowed, source, "functions")

    spent, partial = misfit, None
    for power in reversed(range(1, len(columns))):
        share = tolerance * _HORNER_SHARE / (len(columns) - 1)
        stage = total.inner(source.label)
        stage.add_entries(entries(power, share * 0.3))
        if partial is not None:
            stage.add_product(ONE, partial, local, share, source)
        partial = stage.finish(ranges[power].widened(spent), Target(Alignment.CENTRED))
        spent += stage.error
    left = max(tolerance - spent, tolerance / 8)
    rounding = left if partial is None else tolerance * _CONSTANT_SHARE
    total.add_entries(entries(0, rounding))
    if partial is not None:
        total.add_product(ONE, partial, local, left - rounding, source)
    total.error += spent + curve.trim_error + moved
    return misfit + curve.trim_error + moved


def _fitted(
    curve: Curve,
    words: Sequence[Word],
    tolerance: float,
    style: Style,
    width: int | None,
    saturations: Mapping[int, fmpq],
) -> tuple[trees.Tree, int, list[FittedPiece]]:
    """The tree that numbers a function's pieces, the depth of its blocks, and the pieces."""
    x, *selectors = words
    allowed = tolerance * _FIT_SHARE
    options = plans(curve, x, allowed, style.sharers, width is not None, style.entries)
    plan = options[min(style.choice, len(options) - 1)]
    while True:
        # The plan comes from a few points, and can miss a near pole that lies between them.
        is_last = plan.degree >= _HIGHEST_DEGREE
        allowed = tolerance * (_FIT_SHARE if plan.degree else 0.7)
        most = MOST_PIECES if is_last else max(_MANY_PIECES, len(curve.cases) << plan.depth + 1)
        fit = Pieces(
            curve, x, plan, allowed, width is not None, min(most, MOST_PIECES), saturations
        )
        try:
            tree = _tree_of_cases(fit, selectors)
            break
        except TooManyPiecesError:
            if is_last:
                raise
            degree = min(2 * plan.degree + 1, _HIGHEST_DEGREE)
            plan = plan._replace(degree=degree, depth=plan.depth // 2)
    if width is None:
        return tree, plan.depth, fit.fitted
    scaled = [piece.scaled or piece for piece in fit.fitted]
    room = rational(tolerance) * power_of_two(width - _HORNER_GUARD_BITS)
    fits = _horner_span(fit.fitted) <= max(room, 2 * _horner_span(scaled))
    return tree, plan.depth, fit.fitted if fits else scaled


def _tree_of_cases(fit: Pieces, selectors: Sequence[Word]) -> trees.Tree:
    return tree_over(selectors, lambda at: fit.tree([w.value(i) for w, i in zip(selectors, at)]))


def _horner_span(pieces: Sequence[FittedPiece]) -> fmpq:
    """The most that a register of Horner's rule must span."""
    ranges = _partial_ranges(pieces)
    return 2 * ranges[1].magnitude if ranges[1:] else ZERO


def _partial_ranges(pieces: Sequence[FittedPiece]) -> list[Interval]:
    """For each power, the range of Horner's partial value that ends with it, for |t| ≤ 1."""
    ranges, swings = [], [ZERO] * len(pieces)
    for column in reversed(columns_of(pieces)):
        ranges.append(Interval(min(map(sub, column, swings)), max(map(add, column, swings))))
        swings = list(map(add, swings, map(abs, column)))
    return ranges[::-1]
