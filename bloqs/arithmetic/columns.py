"""Sums of rows, added column by column with full adders. The gates are in `core.full_adders`."""

import itertools
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import attrs
import numpy as np

from bloqs.arithmetic.rows import AddRows, BitRow
from bloqs.core.recording import Packed, Recording
from bloqs.interop.circuit_bloq import GARBAGE


class Heap(NamedTuple):
    """The shape of a sum: its rows, smallest first, and the arguments of `full_adders.batches`."""

    rows: list[BitRow]
    spans: np.ndarray
    ends: np.ndarray
    constant: np.ndarray

    def batches(self, pool: int) -> np.ndarray:
        from bloqs.core import full_adders  # Importing numba takes a while.

        return full_adders.batches(self.spans, self.ends, self.constant, pool)

    def carries(self, pool: int = 1 << 40) -> int:
        """About the Toffolis, with this many work qubits. A few carries need no And."""
        return int(self.batches(pool)[:, 4].sum())

    @property
    def least_pool(self) -> int:
        """The work qubits that it takes to add one row at a time."""
        return int(self.batches(-1)[:, 4].max())


@lru_cache(maxsize=1 << 12)
def heap_of(listed: tuple[BitRow, ...], size: int, constant: int, fresh: bool) -> Heap:
    """Sums that differ only in their work qubits share it."""
    rows = [row for row in listed if row.column < size and row.source]
    rows.sort(key=lambda row: (row.column + len(row.source), len(row.source)))
    spans = np.array(
        [[row.column for row in rows], [len(row.source) for row in rows]], int
    ).T.copy()
    spans[:, 1] = np.minimum(spans[:, 1], size - spans[:, 0])
    ends = np.full(len(rows) + 1, size)
    if fresh:
        totals = itertools.accumulate((row.largest for row in rows), initial=0)
        ends = np.minimum(ends, [total.bit_length() for total in totals])
    return Heap(rows, spans, ends, np.array([constant >> place & 1 for place in range(size)]))


@attrs.frozen(cache_hash=True)
class AddColumns(AddRows):
    """As `AddRows`, for about one Toffoli for each bit of the rows.

    Rows are added in batches, as many at once as there are work qubits for their carries, and only
    once for each batch do carries run to the top of the target. The last batch's can be kept.

    Attributes:
        spare: Work qubits beyond those kept, and those that one row needs.
    """

    spare: int = 0

    @cached_property
    def heap(self) -> Heap:
        return heap_of(self.rows, self.target_bits, self.constant, self.fresh)

    def by_rows(self, **changes: Any) -> AddRows:
        """The same sum with ripple-carry adders."""
        fields = {each.name: getattr(self, each.name) for each in attrs.fields(AddRows)}
        return AddRows(**fields | changes)

    def record(self) -> Recording:
        from bloqs.core import full_adders

        heap, start, size = self.heap, self.operand_bits, self.target_bits
        plan = heap.batches(heap.least_pool + self.keep + self.spare)
        carries, kept = plan[:, 4], min(self.keep, int(plan[-1, 4]))
        # Rows often have one source, as do those of a product.
        places: dict[tuple[int, ...], int] = {}
        rows: list[int] = []
        listed = 0
        for row, (column, length) in zip(heap.rows, heap.spans.tolist()):
            if (place := places.setdefault(row.source, listed)) == listed:
                listed += len(row.source)
            rows += column, length, place, -1 if row.flip is None else row.flip, row.complement
        lone_bits = len(rows) + size * (len(plan) + 1)
        most_gates = full_adders.ADDER_GATES * int(carries.sum()) + 4 * lone_bits
        head = [start, size, self.fresh, kept, most_gates, len(plan), len(heap.rows)]
        sources = np.fromiter(itertools.chain.from_iterable(places), np.int32, listed)
        parts = head, heap.constant, plan.ravel(), rows, sources
        packed = np.concatenate(parts).astype(np.int32)
        statement = Packed(packed, full_adders.gate_counts(packed).tolist())

        operands = {"operands": list(range(start))} if start else {}
        outputs = operands | {"target": list(range(start, start + size))}
        inputs = operands if self.fresh else outputs
        if kept:
            outputs = outputs | {GARBAGE: list(range(start + size, start + size + kept))}
        wire_count = start + size + int(carries.max())
        return Recording.of([statement], wire_count, (inputs, outputs))
