"""A recorder of gates on numbered wires: the one place from which all else about a bloq derives."""

import abc
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import accumulate, chain, compress
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from qualtran import Bloq

from bloqs.core.gates import UNDONE_BY, Gate, Kind, Op, Tally, tally_of, total

Wires: TypeAlias = list[int]
Ports: TypeAlias = Mapping[str, Sequence[int]]


class RecordedBloq(Bloq):
    """What a recording can call: a bloq that has a recording, as has its adjoint."""

    @property
    @abc.abstractmethod
    def recording(self) -> "Recording": ...

    @abc.abstractmethod
    def adjoint(self) -> "RecordedBloq": ...


class Call(NamedTuple):
    """A use of another bloq. `wires[i]` stands for wire i of its recording."""

    bloq: RecordedBloq
    wires: np.ndarray

    def inverse(self) -> "Call":
        return Call(self.bloq.adjoint(), self.wires)


class Fan(NamedTuple):
    """One gate for each set bit j of `mask`: CNOT from `a` to `targets[j]`, or CZ_IF on bit j.

    A table is mostly such gates, and counting it need not spell them out.
    """

    op: Op
    a: int
    targets: Sequence[int]
    mask: int

    def inverse(self) -> "Fan":
        return self


class Packed(NamedTuple):
    """The gates of a sum by columns, which are written from `packed` whenever they are read.

    Attributes:
        counts: How many gates of each `Op` that gives.
        undone: They run backwards.
    """

    packed: np.ndarray
    counts: list[int]
    undone: bool = False

    def inverse(self) -> "Packed":
        return self._replace(undone=not self.undone)

    def gates(self) -> Iterator[Gate]:
        from bloqs.core.full_adders import sum_gates

        gates = [Gate(Op(op), a, b, c) for op, a, b, c in sum_gates(self.packed).tolist()]
        return (gate.inverse() for gate in reversed(gates)) if self.undone else iter(gates)


Statement: TypeAlias = Gate | Call | Fan | Packed


class Recording:
    """The statements of one bloq on `wire_count` wires, each zero unless it is an input.

    Attributes:
        input_wires, output_wires: The wires of each register, least significant first.
        forward, backward: The gate counts of the bloq and of its adjoint.
        unitary: The same action without `MEASURE` among the recording's own statements.
        mirrors: The recording whose statements these are, inverted and in reverse, if any.
    """

    def __init__(
        self,
        statements: Iterable[Statement],
        wire_count: int,
        ports: tuple[Ports, Ports],
        tallies: tuple[Tally, Tally],
    ) -> None:
        self._statements = statements
        self.wire_count = wire_count
        self.input_wires, self.output_wires = ports
        self.forward, self.backward = tallies
        self.unitary = self
        self.mirrors: Recording | None = None

    @classmethod
    def of(cls, statements: list[Statement], wire_count: int, ports: tuple[Ports, Ports]) -> Self:
        return cls(statements, wire_count, ports, _tallies(statements))

    @cached_property
    def statements(self) -> list[Statement]:
        return list(self._statements)

    @cached_property
    def mirror(self) -> "Recording":
        """The adjoint, on the same wires. Its statements are made only when they are read."""

        def undone() -> Iterator[Statement]:
            yield from (each.inverse() for each in reversed(self.statements))

        ports, tallies = (self.output_wires, self.input_wires), (self.backward, self.forward)
        mirror = Recording(undone(), self.wire_count, ports, tallies)
        mirror.mirror = mirror.mirrors = self
        return mirror

    def pair_with(self, adjoint: "Recording") -> None:
        """Take a cheaper circuit, which may measure, as the adjoint. Its ports must be numbered
        as the mirror image's are, so that a call to either can be reversed into the other."""
        self.wire_count = adjoint.wire_count = max(self.wire_count, adjoint.wire_count)
        adjoint.unitary = self.mirror
        self.backward, adjoint.backward = adjoint.forward, self.forward
        self.mirror, adjoint.mirror = adjoint, self

    @property
    def qubit_numbers(self) -> np.ndarray:
        """The qubit of each wire in an export: registers first, each most significant first."""
        ports = [*self.input_wires.values(), *self.output_wires.values()]
        named = [wire for wires in ports for wire in reversed(wires)]
        return np.argsort(list(dict.fromkeys([*named, *range(self.wire_count)])))

    @cached_property
    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """Where a caller's wires go. A call lists its input wires, and then those that it borrows.

        Returns:
            The place in that list of each of these wires, and the places that are spare afterwards.
        """
        given, kept = (
            np.fromiter(chain.from_iterable(ports.values()), np.intp)
            for ports in (self.input_wires, self.output_wires)
        )
        is_borrowed, is_returned = np.ones((2, self.wire_count), bool)
        is_borrowed[given] = is_returned[kept] = False
        order = np.concatenate([given, is_borrowed.nonzero()[0]])
        return order.argsort(), is_returned[order].nonzero()[0][::-1]


class Circuit:
    """Records gates, and hands out work wires so that their number is the true peak."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.statements: list[Statement] = []
        self.wire_count = 0
        # A stack of the wires that were given back. A call moves hundreds at once.
        self._spare = array("i")
        self.input_wires = {name: self._take(size).tolist() for name, size in sizes.items()}

    @property
    def live(self) -> Wires:
        """The wires in use."""
        in_use = np.ones(self.wire_count, bool)
        in_use[np.array(self._spare, np.intp)] = False
        return in_use.nonzero()[0].tolist()

    def _take(self, count: int) -> "array[int]":
        """Wires that are zero: first those given back, the latest first, and then new ones."""
        left = max(len(self._spare) - count, 0)
        wires = self._spare[left:][::-1]
        del self._spare[left:]
        if missing := count - len(wires):
            wires.fromlist(list(range(self.wire_count, self.wire_count + missing)))
            self.wire_count += missing
        return wires

    def allocate(self, count: int) -> Wires:
        """New wires, all zero."""
        wires = self._take(count).tolist()
        self.statements += [Gate(Op.ALLOCATE, wire, wire, wire) for wire in wires]
        return wires

    def free(self, wires: Sequence[int]) -> None:
        """Give back wires that are zero again."""
        self.statements += [Gate(Op.FREE, wire, wire, wire) for wire in wires]
        self._spare.extend(reversed(wires))

    def x(self, *wires: int) -> None:
        self.statements += [Gate(Op.X, wire, wire, wire) for wire in wires]

    def h(self, *wires: int) -> None:
        self.statements += [Gate(Op.H, wire, wire, wire) for wire in wires]

    def z(self, wire: int) -> None:
        self.statements.append(Gate(Op.Z, wire, wire, wire))

    def ry(self, wire: int, angle: float) -> None:
        self.statements.append(Gate(Op.RY, wire, wire, wire, angle))

    def phase(self, wire: int, exponent: float) -> None:
        """Z to the power `exponent`."""
        self.statements.append(Gate(Op.PHASE, wire, wire, wire, exponent))

    def cnot(self, control: int, target: int) -> None:
        self.statements.append(Gate(Op.CNOT, control, target, control))

    def cz(self, a: int, b: int) -> None:
        self.statements.append(Gate(Op.CZ, a, b, a))

    def toffoli(self, a: int, b: int, target: int) -> None:
        self.statements.append(Gate(Op.TOFFOLI, a, b, target))

    def ccz(self, a: int, b: int, c: int) -> None:
        self.statements.append(Gate(Op.CCZ, a, b, c))

    def and_(self, a: int, b: int) -> int:
        """A new wire that holds a AND b."""
        target = self._spare.pop() if self._spare else self._take(1)[0]
        self.statements.append(Gate(Op.AND, a, b, target))
        return target

    def and_chain(self, wires: Sequence[int]) -> Wires:
        """Entry k holds the AND of the wires up to k. All but the first are new wires."""
        return list(accumulate(wires, self.and_))

    def unand(self, a: int, b: int, target: int) -> None:
        """Clear and give back a wire that holds a AND b, for no Toffoli."""
        self.statements.append(Gate(Op.UNAND, a, b, target))
        self._spare.append(target)

    def copy(self, sources: Sequence[int], targets: Sequence[int]) -> None:
        """XOR each source into its target, as far as both go."""
        self.statements += [Gate(Op.CNOT, a, b, a) for a, b in zip(sources, targets)]

    def swap(self, a: int, b: int, control: int | None = None) -> None:
        self.cnot(a, b)
        if control is None:
            self.cnot(b, a)
        else:
            self.toffoli(control, b, a)
        self.cnot(a, b)

    def complement(self, wires: Sequence[int], control: int | None = None) -> None:
        """Flip all the wires, if `control` is set."""
        self.xor_constant(wires, -1, control)

    def xor_constant(self, wires: Sequence[int], value: int, control: int | None = None) -> None:
        """XOR a constant into the wires, if `control` is set."""
        value &= (1 << len(wires)) - 1
        if control is None:
            self.x(*(wire for j, wire in enumerate(wires) if value >> j & 1))
        elif value:
            self.statements.append(Fan(Op.CNOT, control, wires, value))

    def measure(self, wires: Sequence[int], first: int = 0) -> None:
        """Measure wire j in the X basis into classical bit `first` + j, and give it back."""
        numbered = enumerate(wires, first)
        self.statements += [Gate(Op.MEASURE, wire, wire, wire, j) for j, wire in numbered]
        self._spare.extend(reversed(wires))

    def cz_if(self, a: int, b: int, mask: int) -> None:
        """CZ (Z if a is b) when the classical bits in `mask` have odd parity."""
        if mask:
            self.statements.append(Fan(Op.CZ_IF, a, (b,), mask))

    def call(self, bloq: RecordedBloq, **registers: Sequence[int]) -> dict[str, Wires]:
        """Apply a bloq, and return the wires of the registers that it creates."""
        recording = bloq.recording
        places, returned = recording.layout
        listed: Wires = []
        for name, inner in recording.input_wires.items():
            wires = registers.get(name, ())
            if len(wires) != len(inner):
                kind = type(bloq).__name__
                raise ValueError(f"{kind}: {name} has {len(inner)} qubits, not {len(wires)}")
            listed += wires
        if len(set(listed)) < len(listed):
            raise ValueError(f"{type(bloq).__name__} was given one qubit twice")
        borrowed = self._take(len(places) - len(listed))
        everything = np.frombuffer(array("i", listed) + borrowed, np.intc)
        self._spare.frombytes(everything[returned].tobytes())
        mapping = everything[places]
        self.statements.append(Call(bloq, mapping))
        return {
            name: mapping[inner].tolist()
            for name, inner in recording.output_wires.items()
            if name not in recording.input_wires
        }

    @contextmanager
    def undoable(self) -> Iterator["Undoable"]:
        """Collect the statements of a `with` body, so that `undo` can run them backwards."""
        start = len(self.statements)
        body = Undoable([], self.live, [])
        yield body
        body.statements.extend(self.statements[start:])
        body.after.extend(self.live)

    def undo(self, body: "Undoable") -> None:
        """Run statements backwards. Wires allocated since then must have been given back."""
        if self.live != body.after:
            raise ValueError("statements can be undone only with the wires that they left in use")
        self.statements += [each.inverse() for each in reversed(body.statements)]
        unused = set(range(self.wire_count)).difference(body.before)
        self._spare = array("i", sorted(unused, reverse=True))

    def finish(self, outputs: Ports) -> Recording:
        """The recording, given the registers that hold every wire still in use."""
        if sorted(wire for wires in outputs.values() for wire in wires) != self.live:
            raise ValueError("the output registers must hold exactly the wires still in use")
        return Recording.of(self.statements, self.wire_count, (self.input_wires, outputs))


class Undoable(NamedTuple):
    """Recorded statements, with the wires in use before and after them."""

    statements: list[Statement]
    before: Wires
    after: Wires


def contents(statements: Sequence[Statement]) -> tuple[Counter[Kind], Counter[Recording]]:
    """How often the statements apply each kind of gate themselves, and how often each callee."""
    kinds = Counter([(each.op, each.value) for each in statements if type(each) is Gate])
    callees: Counter[Recording] = Counter()
    for each in statements:
        if type(each) is Fan:
            kinds[each.op, 0.0] += each.mask.bit_count()
        elif type(each) is Call:
            callees[each.bloq.recording] += 1
        elif type(each) is Packed:
            for op, times in compress(zip(Op, each.counts), each.counts):
                kinds[UNDONE_BY.get(op, op) if each.undone else op, 0.0] += times
    return kinds, callees


def _tallies(statements: Sequence[Statement]) -> tuple[Tally, Tally]:
    """The counts of the statements, and of their adjoint."""
    kinds, callees = contents(statements)
    forward = [(callee.forward, times) for callee, times in callees.items()]
    backward = [(callee.backward, times) for callee, times in callees.items()]
    for (op, value), times in kinds.items():
        forward.append((tally_of(op, value), times))
        backward.append((tally_of(UNDONE_BY.get(op, op), value), times))
    return total(forward), total(backward)
