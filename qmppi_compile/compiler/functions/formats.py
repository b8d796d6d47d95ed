"""The search for the format in which a piecewise quadratic is cheapest.

Layouts, which are a degree, a block and shifts, are priced at a guessed precision. The best few are
then improved a bit at a time. None of this carries the proof: `Fitter` bounds each table's error.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from bloqs.arithmetic.quadratic import CutProduct, Field, Format, fields_of, plan
from bloqs.lookup.trees import Tree
from qmppi_compile.compiler.functions.coefficients import (
    Fitter,
    PieceTable,
    TooManyEntriesError,
    placed,
    shift_choices,
)
from qmppi_compile.compiler.functions.stretches import Stretch

# A function that needs more pieces is left to the general passes, which have higher degrees.
_MOST_ENTRIES = 1024
# The sets of shifts that a format may offer its pieces.
_SHIFTS = ((), (1,), (2,), (3,), (1, 2), (2, 3), (2, 4), (1, 2, 4), (2, 4, 8), (1, 2, 4, 8))
# The block has the size of a piece. This many sizes are tried, the largest first.
_BLOCKS_TRIED = 4
# The share of the error that a first guess leaves for the fit.
_FIT_SHARE = 0.4
# The work qubits that are tried, beyond the fewest that hold an entry.
_EXTRA_QUBITS = (0, 2, 4, 8, 16, 32, 64)
# A move is given up once it makes the table this many times longer.
_GROWTH = 1.4

#: The bits to add to parts of a format. A part is named by its kind, and its product if any.
Move: TypeAlias = dict[tuple[str, int], int]


class Design(NamedTuple):
    """A format with its table, its work qubits, and about its Toffolis."""

    form: Format
    table: PieceTable
    work: int
    toffolis: int


class FormatSearch:
    """Seeks the fewest Toffolis within `limit` qubits, or with none the least Toffolis × qubits.

    Args:
        allowed: The largest error, in units of the total.
        held: The qubits of the two registers.
    """

    def __init__(
        self, whole: Stretch, allowed: float, total_bits: int, held: int, limit: int | None
    ) -> None:
        self._whole, self._allowed, self._total_bits = whole, allowed, total_bits
        self._held, self._limit = held, limit
        self._designs: dict[Format, Design | None] = {}
        self._most_entries = _MOST_ENTRIES

    def best(self, layouts: int) -> Design | None:
        """The best design from so many guesses, or the smallest. None if the table is too large."""
        guesses = sorted(filter(None, map(self._design, self._guesses())), key=self._price)
        # A guess is too fine by more at a higher degree, so the best of each degree goes on too.
        by_degree = {len(each.form.products): each for each in reversed(guesses)}
        chosen = {each.form: each for each in (*guesses[:layouts], *by_degree.values())}
        leaders = [self._improved(each, trades=False) for each in chosen.values()]
        return self._improved(min(leaders, key=self._price), trades=True) if leaders else None

    def _price(self, design: Design) -> tuple[int, int]:
        qubits = self._held + design.work
        if self._limit is None:
            return 0, design.toffolis * qubits
        return max(qubits, self._limit), design.toffolis

    def _improved(self, design: Design, trades: bool) -> Design:
        """Try the moves in turn, repeating each while it gains, until none does."""
        cycle, place, failures = _moves(len(design.form.products), trades), 0, 0
        while failures < len(cycle):
            self._most_entries = min(int(_GROWTH * len(design.table.entries)) + 16, _MOST_ENTRIES)
            other = self._design(_moved(design.form, cycle[place]))
            if other and self._price(other) < self._price(design):
                design, failures = other, 0
            else:
                place, failures = (place + 1) % len(cycle), failures + 1
        return design

    def _design(self, form: Format) -> Design | None:
        if form not in self._designs:
            self._designs[form] = self._fitted(form) if self._is_sound(form) else None
        return self._designs[form]

    def _is_sound(self, form: Format) -> bool:
        """Whether every register has a bit, and every product a row."""
        has_square = len(form.products) == 1 or 0 < form.square_bits <= 2 * form.block_bits - 3
        return (
            has_square
            and sum(form.shifts) < form.block_bits
            and 0 <= form.constant_column < self._total_bits
            and all(each.bits > 0 and each.low <= each.top for each in form.products)
        )

    def _fitted(self, form: Format) -> Design | None:
        fitter = Fitter(form)
        if fitter.rounding >= self._allowed:
            return None
        try:
            table = fitter.table(self._whole, self._allowed, self._most_entries)
        except TooManyEntriesError:
            return None
        fields = fields_of(form, table.entries, self._total_bits)
        return min(self._sized(form, table, fields), key=self._price, default=None)

    def _sized(self, form: Format, table: PieceTable, fields: list[Field]) -> Iterator[Design]:
        """The design on the limit's qubits if it can be, and else on ever more while that pays."""
        stored, count = sum(len(field.stored) for field in fields), len(table.entries)
        least = stored + max(_fork_depth(table.tree) - 1, 0)
        if self._limit is not None:
            least = max(least, self._limit - self._held)
        shared = count + round(2 * math.sqrt(count)) + 2 * form.swaps
        last = None
        for work in (least + extra for extra in _EXTRA_QUBITS) if stored else ():
            if stages := plan(form, fields, self._total_bits, work):
                design = Design(form, table, work, shared + stages.toffolis)
                if last and self._price(design) > self._price(last):
                    return
                yield (last := design)
                if self._limit is not None:
                    return

    def _guesses(self) -> Iterator[Format]:
        for degree in (2, 1):
            pieces = self._pieces(degree, self._whole.bits)
            curved = [each for each in pieces if each.level.error > _FIT_SHARE * self._allowed]
            widths = sorted({each.bits for each in curved if each.bits}, reverse=True)
            for block_bits in widths[:_BLOCKS_TRIED]:
                within = self._pieces(degree, block_bits)
                for shifts in _SHIFTS if within else ():
                    if sum(shifts[-1:]) <= block_bits - widths[-1]:
                        yield from self._guessed(within, degree, block_bits, shifts)

    def _pieces(self, degree: int, block_bits: int) -> list[Stretch]:
        """Stretches that each fit within their share of the error; none if there are too many."""
        pieces: list[Stretch] = []
        pending = [self._whole]
        while pending and len(pieces) < _MOST_ENTRIES:
            stretch = pending.pop()
            model = stretch.model if stretch.bits <= block_bits else stretch.level
            error = model.error + (abs(model.bend) if degree == 1 else 0)
            if error <= _FIT_SHARE * self._allowed or not stretch.bits:
                pieces.append(stretch)
            else:
                pending += filter(None, stretch.halves)
        return [] if pending else pieces

    def _guessed(
        self, pieces: list[Stretch], degree: int, block_bits: int, shifts: tuple[int, ...]
    ) -> Iterator[Format]:
        """A format whose coefficients hold those of the pieces, and which is surely fine enough."""
        choices = shift_choices(block_bits, shifts)
        slope = curvature = self._allowed
        for stretch in pieces:
            model, centre, radius, _ = placed(stretch, block_bits, choices)
            if radius:
                own = 2 * model.bend / radius**2 if degree == 2 else 0.0
                slope = max(slope, abs(model.tilt / radius - 2 * own * centre))
                curvature = max(curvature, abs(own))
        tops = [math.ceil(math.log2(slope)) - 1, math.ceil(math.log2(curvature)) - 2][:degree]
        fine = math.floor(math.log2(self._allowed))
        low = fine - 5
        products = tuple(CutProduct(top, top - low, low) for top in tops)
        square_bits = min(tops[-1] - low + 2, 2 * block_bits - 3) if degree == 2 else 0
        yield Format(block_bits, shifts, max(fine - 2, 0), products, square_bits)


def _moves(degree: int, trades: bool) -> list[Move]:
    """Each range and each precision changed by a bit. Before those, any trades of one bit."""
    ranges = [("range", i) for i in range(degree)]
    products = [(kind, i) for i in range(degree) for kind in ("coefficient", "rows")]
    precisions = [("constant", 0), *products, *[("square", 0)] * (degree - 1)]
    pairs = itertools.permutations(precisions, 2) if trades else ()
    steps = [{part: bits} for bits in (-1, 1) for part in ranges + precisions]
    return [{gainer: 1, loser: -1} for gainer, loser in pairs] + steps


def _moved(form: Format, move: Move) -> Format:
    more, products = Counter(move), []
    for i, (top, bits, low) in enumerate(form.products):
        wider, finer = more["range", i], more["coefficient", i]
        products.append(CutProduct(top + wider, bits + wider + finer, low - more["rows", i]))
    column, square = (
        form.constant_column - more["constant", 0],
        form.square_bits + more["square", 0],
    )
    return form._replace(constant_column=column, products=tuple(products), square_bits=square)


def _fork_depth(tree: Tree) -> int:
    return len(tree) - 1 + max(map(_fork_depth, tree)) if isinstance(tree, tuple) else 0
