"""The flat gates of a recording, as integer arrays. A large one is never held whole."""

from collections.abc import Iterable, Iterator
from itertools import chain, compress, count
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bloqs.core.gates import UNDONE_BY, Gate, Op
from bloqs.core.recording import Call, Fan, Packed, Recording, Statement

#: Few enough to stay in the processor's cache, and enough to outweigh a call from Python.
CHUNK_GATES = 1 << 16


class GateArrays(NamedTuple):
    """Gates in order: `ops` (n,) of `Op`, `wires` (n, 3) and `values` (n,), as in `Gate`."""

    ops: np.ndarray
    wires: np.ndarray
    values: np.ndarray

    def part(self, start: int, end: int) -> "GateArrays":
        return GateArrays(self.ops[start:end], self.wires[start:end], self.values[start:end])

    def each(self) -> Iterator[Gate]:
        ops = list(Op)
        for op, wires, value in zip(self.ops.tolist(), self.wires.tolist(), self.values.tolist()):
            yield Gate(ops[op], wires[0], wires[1], wires[2], value)


class Body(NamedTuple):
    """A recording's own gates, and each call or packed sum with the number of them before it.

    Attributes:
        sizes: How many of the gates each of the other statements has.
    """

    gates: GateArrays
    nested: list[tuple[int, Call | Packed]]
    sizes: np.ndarray


_BODIES: WeakKeyDictionary[Recording, Body] = WeakKeyDictionary()
_UNDONE = np.array([UNDONE_BY.get(op, op) for op in Op], np.uint8)


def gate_stream(recording: Recording, unitary: bool = False) -> Iterator[GateArrays]:
    """All the gates of a recording, in chunks of about `CHUNK_GATES`.

    Args:
        recording: From `bloqs.recording_of(bloq)`; it also tells the wires of each register.
        unitary: Undo each lookup by its mirror image, so that no `MEASURE` or `CZ_IF` appears.
            `UNAND` stays, and may be read as a Toffoli.
    """
    held: list[GateArrays] = []
    size = 0
    for piece in _pieces(recording, np.arange(recording.wire_count, dtype=np.int32), unitary):
        held.append(piece)
        size += len(piece.ops)
        if chunks := size // CHUNK_GATES:
            columns = (np.array_split(np.concatenate(column), chunks) for column in zip(*held))
            yield from map(GateArrays, *columns)
            held, size = [], 0
    if size:
        yield GateArrays(*map(np.concatenate, zip(*held)))


def _pieces(recording: Recording, names: np.ndarray, unitary: bool) -> Iterator[GateArrays]:
    """The gates in pieces of any size, with `names[i]` in place of the recording's wire i."""
    recording = recording.unitary if unitary else recording
    (ops, wires, values), nested, _ = _body(recording)
    own, done = GateArrays(ops, names.take(wires), values), 0
    for place, each in nested:
        if done < place:
            yield own.part(done, place)
            done = place
        if isinstance(each, Call):
            yield from _pieces(each.bloq.recording, names.take(each.wires), unitary)
        else:
            from bloqs.core.expansion import expand  # Importing numba takes a while.

            sum_ops, sum_wires = expand(each.packed, each.undone, names)
            yield GateArrays(sum_ops, sum_wires, np.zeros(len(sum_ops)))
    if done < len(ops):
        yield own.part(done, len(ops))


def _body(recording: Recording) -> Body:
    """That of a mirror image comes from the original's arrays, and not gate by gate."""
    if (body := _BODIES.get(recording)) is not None:
        return body
    if recording.mirrors is None:
        body = body_of(recording.statements)
    else:
        (ops, wires, values), nested, sizes = _body(recording.mirrors)
        if (ops == Op.MEASURE.value).any():
            raise ValueError("a measurement has no mirror image; take the adjoint of its bloq")
        # A fan keeps its own order.
        order = np.argsort(-np.arange(len(sizes)).repeat(sizes), kind="stable")
        values = np.where(ops == Op.CZ_IF.value, values, 0 - values)
        gates = GateArrays(_UNDONE[ops[order]], wires[order], values[order])
        calls = [(len(ops) - place, each.inverse()) for place, each in reversed(nested)]
        body = Body(gates, calls, sizes[::-1])
    _BODIES[recording] = body
    return body


def body_of(statements: Iterable[Statement]) -> Body:
    """Fans are spelled out. Packed sums are not, since they are most of a circuit's gates."""
    rows: list[tuple] = []
    nested: list[tuple[int, Call | Packed]] = []
    # A fan is one row, repeated. Its gates differ where that has NaN, by the entries of `varying`.
    repeats, varying, size = list[int](), list[int](), 0
    for each in statements:
        if isinstance(each, Gate):
            rows.append(each)
            repeats.append(1)
        elif isinstance(each, Fan):
            is_set = f"{each.mask:b}"[::-1].encode().replace(b"0", b"\0")
            if each.op == Op.CNOT:
                rows.append((Op.CNOT, each.a, np.nan, each.a, 0))
                varying += compress(each.targets, is_set)
            else:
                rows.append((Op.CZ_IF, each.a, each.targets[0], each.a, np.nan))
                varying += compress(count(), is_set)
            repeats.append(each.mask.bit_count())
        else:
            nested.append((size, each))
            continue
        size += repeats[-1]
    table = np.fromiter(chain.from_iterable(rows), float).reshape(-1, 5).repeat(repeats, axis=0)
    table[np.isnan(table)] = varying
    ops, wires = table[:, 0].astype(np.uint8), table[:, 1:4].astype(np.int32)
    return Body(GateArrays(ops, wires, table[:, 4].copy()), nested, np.array(repeats, np.int32))
