"""The loose gates between a circuit's main calls, gathered into named bloqs on whole registers."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import attrs
import numpy as np

from bloqs.core.gates import Gate
from bloqs.core.recording import Call, Fan, Ports, Recording, Statement
from bloqs.interop.circuit_bloq import CircuitBloq, Registers, register


@attrs.frozen(cache_hash=True)
class NamedPart(CircuitBloq):
    """The statements of `whole` from `start` to `stop`, on each of its registers that they touch.

    They must give back every work wire that they take.
    """

    name: str
    whole: CircuitBloq = attrs.field(repr=False)
    start: int
    stop: int

    @property
    def statements(self) -> Sequence[Statement]:
        return self.whole.recording.statements[self.start : self.stop]

    def ports(self) -> Ports:
        """Its registers, on the wires of `whole`. The calls before it may have made some."""
        known = dict(self.whole.recording.input_wires)
        for each in self.whole.recording.statements[: self.start]:
            if isinstance(each, Call) and self.whole.is_main(each.bloq):
                before, after = each.bloq.recording.input_wires, each.bloq.recording.output_wires
                known |= {x: each.wires[after[x]].tolist() for x in after if x not in before}
                known = {x: own for x, own in known.items() if x in after or x not in before}
        touched = set(_wires(self.statements))
        return {name: wires for name, wires in known.items() if not touched.isdisjoint(wires)}

    def wires(self) -> list[int]:
        """The wire of `whole` that each of its own is."""
        named = (wire for wires in self.ports().values() for wire in wires)
        return list(dict.fromkeys([*named, *_wires(self.statements)]))

    def registers(self) -> Registers:
        given = {each.name: each for each in self.whole.signature}
        return [given.get(x) or register(x, len(wires)) for x, wires in self.ports().items()]

    def record(self) -> Recording:
        own = {wire: place for place, wire in enumerate(self.wires())}
        ports = {name: [own[wire] for wire in wires] for name, wires in self.ports().items()}
        statements: list[Statement] = []
        for each in self.statements:
            if isinstance(each, Gate):
                statements.append(each._replace(a=own[each.a], b=own[each.b], c=own[each.c]))
            elif isinstance(each, Fan):
                targets = [own[wire] for wire in each.targets]
                statements.append(each._replace(a=own[each.a], targets=targets))
            elif isinstance(each, Call):
                wires = np.array([own[wire] for wire in each.wires.tolist()], np.intc)
                statements.append(Call(each.bloq, wires))
        return Recording.of(statements, len(own), (ports, ports))

    def __str__(self) -> str:
        return self.name


def in_parts(whole: CircuitBloq, name: str) -> Recording:
    """The same gates as calls alone: the main ones, and between them parts of this name."""
    recording, start = whole.recording, 0
    calls: list[Statement] = []
    for is_main, group in groupby(
        recording.statements, lambda each: isinstance(each, Call) and whole.is_main(each.bloq)
    ):
        run = list(group)
        part = NamedPart(name, whole, start, start := start + len(run))
        calls += run if is_main else [Call(part, np.array(part.wires(), np.intc))]
    ports = recording.input_wires, recording.output_wires
    return Recording(calls, recording.wire_count, ports, (recording.forward, recording.backward))


def _wires(statements: Sequence[Statement]) -> Iterator[int]:
    for each in statements:
        if isinstance(each, Gate):
            yield from (each.a, each.b, each.c)
        elif isinstance(each, Fan):
            yield from (each.a, *each.targets)
        else:
            assert isinstance(each, Call)
            yield from each.wires.tolist()
