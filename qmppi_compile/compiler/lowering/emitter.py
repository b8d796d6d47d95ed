"""Writing a program: numbering bits, and recording which instruction last wrote each."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from bloqs import CircuitBloq
from bloqs.arithmetic.columns import AddColumns
from bloqs.arithmetic.rows import AddRows, BitRow
from bloqs.lookup import trees
from bloqs.lookup.outlines import known_outline
from bloqs.lookup.table import Lookup
from qmppi_compile.compiler.ir.program import Bits, Instruction, Share


@dataclass
class Emitter:
    """Writes a program.

    Attributes:
        few_qubits: Write sums and functions on fewer qubits, for more Toffolis.
        stages: As in `Program`.
        emitted: Every instruction so far, stored or temporary.
        calls: Each call of `emit`, `store` and `lookup` so far, for `repeat`.
        node: The number of the node that is being lowered.
    """

    shares_lookups: bool = True
    few_qubits: bool = False
    adder: type[AddRows] = AddColumns
    stages: list[list[Instruction]] = field(default_factory=list)
    emitted: list[Instruction] = field(default_factory=list)
    calls: list[tuple[Any, ...]] = field(default_factory=list)
    node: int = -1
    _writers: dict[int, Instruction] = field(default_factory=dict)
    _lookups: dict[Hashable, tuple[Instruction, Bits]] = field(default_factory=dict)
    _tables: dict[Hashable, Lookup] = field(default_factory=dict)
    _count: int = 0

    def new_bits(self, count: int) -> Bits:
        self._count += count
        return tuple(range(self._count - count, self._count))

    def writer(self, bits: Bits) -> Instruction:
        return self._writers[bits[-1]]

    def writers(self, bits: Iterable[int]) -> list[Instruction]:
        return [each for each in dict.fromkeys(map(self._writers.get, bits)) if each is not None]

    def is_temporary(self, bits: Bits) -> bool:
        return any(each.register is None for each in self.writers(bits))

    def emit(
        self, bloq: CircuitBloq, label: str, reads: Mapping[str, Bits], **sizes: int
    ) -> Instruction:
        """A temporary that makes new registers of the given sizes."""
        makes = {name: self.new_bits(size) for name, size in sizes.items()}
        needs = self.writers(chain.from_iterable(reads.values()))
        instruction = Instruction(bloq, reads, makes, label, needs)
        instruction.shares = (Share(self.node, label),)
        self.emitted.append(instruction)
        self.calls.append(("emit", instruction))
        self._writers.update(dict.fromkeys(chain.from_iterable(makes.values()), instruction))
        return instruction

    def store(self, instruction: Instruction, accumulator: bool, updates: Bits = ()) -> None:
        """Keep an instruction's result. If it `updates` a register, it becomes part of that one."""
        own = updates or next(iter(instruction.makes.values()))
        before = self.writers(own[-1:]) if updates else []
        instruction.register = before[0].register if before else own[0]
        instruction.accumulator = accumulator
        self._writers.update(dict.fromkeys(updates, instruction))
        self.stages[-1].append(instruction)
        self.calls.append(("store", accumulator, updates))

    def repeat(self, calls: Iterable[tuple[Any, ...]], new_bits: dict[int, int]) -> None:
        """Make these calls again on other bits. Each `store` must follow its own `emit`.

        Args:
            new_bits: What stands for each bit that they read. The bits that they make are added.
        """

        def renamed(old: Bits) -> Bits:
            return tuple(map(new_bits.__getitem__, old))

        for call in calls:
            match call:
                case "emit", old:
                    reads = {name: renamed(bits) for name, bits in old.reads.items()}
                    sizes = {name: len(bits) for name, bits in old.makes.items()}
                    made = self.emit(old.bloq, old.label, reads, **sizes)
                    made.shares = tuple(Share(self.node, *each[1:]) for each in old.shares)
                    new_bits.update(zip(old.made_bits, made.made_bits))
                case "store", accumulator, updates:
                    self.store(made, accumulator, renamed(updates))
                case "lookup", value, address, *table:
                    new_bits.update(zip(value, self.lookup(renamed(address), *table)))

    def distinct(self, bits: Bits, label: str) -> Bits:
        """The same values on distinct bits. Two operands can be views of one register."""
        found: list[int] = []
        for bit in bits:
            found.append(self._copy(bit, label) if bit in found else bit)
        return tuple(found)

    def _copy(self, bit: int, label: str) -> int:
        return self.add_rows([BitRow((bit,), 0)], 0, 1, label).makes["target"][0]

    def add_rows(
        self, rows: Sequence[BitRow], constant: int, target: int | Bits, label: str
    ) -> Instruction:
        """Rows of numbered bits, into a new register of `target` bits or into those bits."""
        rows = [
            row._replace(flip=self._copy(row.flip, label)) if row.flip in row.source else row
            for row in rows
        ]
        sources = {row.source for row in rows}
        flips = {row.flip for row in rows if row.flip is not None}
        used = sorted(flips.union(*sources))
        place = {bit: index for index, bit in enumerate(used)}
        placed = {source: tuple(map(place.__getitem__, source)) for source in sources}
        local = tuple(
            BitRow(placed[source], column, complement, place.get(flip))  # type: ignore[arg-type]
            for source, column, complement, flip in rows
        )
        reads = {"operands": tuple(used)}
        if isinstance(target, int):
            return self.emit(
                self.adder(len(used), target, local, constant), label, reads, target=target
            )
        bloq = self.adder(len(used), len(target), local, constant, fresh=False)
        instruction = self.emit(bloq, label, reads | {"target": target})
        if self.is_temporary(target):
            self._writers.update(dict.fromkeys(target, instruction))
        return instruction

    def lookup(
        self, address: Bits, tree: trees.Tree, size: int, label: str, family: Hashable
    ) -> Bits:
        """Look up `size` bits. Tables of one family on one address share a lookup.

        So do they if one of them also reads input bits, above that address.
        """
        first_call, asked, common = len(self.calls), address, address
        while common and common[-1] not in self._writers:
            common = common[:-1]
        key = (family, common or address, len(self.stages), *self.writers(address))
        shared, known = self._lookups.get(key, (None, ())) if self.shares_lookups else (None, ())
        bloq = self._table(tree, size)
        if shared is not None and all(a == b for a, b in zip(address, known)):
            assert isinstance(shared.bloq, Lookup)
            bloq = self._joined(shared.bloq, len(known), bloq, len(address))
            address = max(address, known, key=len)
        else:
            shared = None
        reads = {"address": self.distinct(address[len(address) - bloq.address_bits :], label)}
        made = self.emit(bloq, label, reads, value=size)
        made.shares = (Share(self.node, label, size),)
        self._lookups[key] = shared or made, address
        if shared is not None:
            self.emitted.pop()
            shared.bloq, shared.shares = bloq, shared.shares + made.shares
            shared.reads, shared.needs = reads, made.needs
            shared.makes = {"value": shared.makes["value"] + made.makes["value"]}
            self._writers.update(dict.fromkeys(made.makes["value"], shared))
        # Whether it joins another lookup is decided anew each time, so its own calls are not kept.
        self.calls[first_call:] = [
            ("lookup", made.makes["value"], asked, tree, size, label, family)
        ]
        return made.makes["value"]

    def _table(self, tree: trees.Tree, size: int) -> Lookup:
        """One bloq for all equal tables, so that what is worked out of it is kept."""
        if (tree, size) not in self._tables:
            self._tables[tree, size] = Lookup(known_outline(tree).height, size, tree)
        return self._tables[tree, size]

    def _joined(self, low: Lookup, low_bits: int, high: Lookup, high_bits: int) -> Lookup:
        """Two tables side by side. Each has an address of so many bits, with the same low ones."""
        if (key := (low, low_bits, high, high_bits)) not in self._tables:
            most = max(low_bits, high_bits)
            parts = trees.under(low.tree, most - low_bits), trees.under(high.tree, most - high_bits)
            tree = trees.side_by_side(parts, low.value_bits)
            self._tables[key] = self._table(tree, low.value_bits + high.value_bits)
        return self._tables[key]
