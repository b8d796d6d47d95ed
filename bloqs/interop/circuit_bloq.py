"""The base of every bloq here: gates written once, and Qualtran's protocols derived from them."""

import abc
import cmath
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, TypeAlias

import attrs
import qualtran
from qualtran import (
    AddControlledT,
    Bloq,
    BloqBuilder,
    CtrlSpec,
    DecomposeTypeError,
    QBit,
    QUInt,
    Register,
    Side,
    Signature,
)
from qualtran.bloqs.basic_gates import GlobalPhase
from qualtran.resource_counting import CostKey, GeneralizerT, QubitCount
from qualtran.symbolics import is_symbolic

from bloqs.core.recording import Call, Circuit, Ports, RecordedBloq, Recording, Wires
from bloqs.interop import classical, decomposition
from bloqs.interop.control import call_if, write_controlled

GARBAGE = "garbage"
Registers: TypeAlias = Iterable[Register | None]


def register(name: str, bits: Any, side: Side = Side.THRU) -> Register | None:
    """An unsigned register, or None for one of no bits."""
    if bits == 0:
        return None
    return Register(name, QBit() if bits == 1 else QUInt(bits), side=side)


class CircuitBloq(RecordedBloq):
    """A bloq whose gates are written in `build`.

    Subclasses are frozen attrs classes that define `registers` and `build`. The decomposition,
    call graph, qubit count, classical action, adjoint and control all follow from the recorded
    gates.
    """

    #: Whether equal instances are made again and again, and should share one recording.
    common: ClassVar[bool] = False

    @abc.abstractmethod
    def registers(self) -> Registers:
        """The registers. Entries that are None are left out."""

    def build(self, circuit: Circuit, *args: Any, **wires: Any) -> Ports | None:
        """Write the gates.

        Each input register arrives as a list of wires, least significant first. `build` allocates
        and returns the RIGHT registers, and frees the LEFT ones.
        """
        raise NotImplementedError(f"{self} must define build or record")

    def build_controlled(self, circuit: Circuit, control: int, wires: Ports) -> Ports | None:
        """Write gates that apply this bloq, with its phase, if `control` is set.

        A bloq that computes, acts and uncomputes should override this, and control only the act.
        """
        return write_controlled(circuit, control, self, wires)

    @property
    def own_phase(self) -> float:
        """The bloq is exp(iπ·own_phase) times its statements. That is free until controlled."""
        return 0.0

    @cached_property
    def global_phase(self) -> float:
        """The sum of `own_phase` over this bloq and all that it calls, modulo 2."""
        callees: Any = (each.bloq for each in self.recording.statements if isinstance(each, Call))
        return (self.own_phase + sum(callee.global_phase for callee in callees)) % 2

    @property
    def leaves_garbage(self) -> bool:
        """Whether work wires may stay in use, as a RIGHT register `garbage` for the adjoint.

        By default they may if the bloq has a field `keep`, and it is set.
        """
        return bool(getattr(self, "keep", False))

    @property
    def is_symbolic(self) -> bool:
        return any(each is not None and is_symbolic(each.bitsize) for each in self.registers())

    @cached_property
    def signature(self) -> Signature:
        registers = list(self.registers())
        if self.leaves_garbage:
            size = len(self.recording.output_wires.get(GARBAGE, ()))
            registers.append(register(GARBAGE, size, Side.RIGHT))
        return Signature([each for each in registers if each is not None])

    @cached_property
    def recording(self) -> Recording:
        return shared_recording(self) if self.common else self.record()

    def record(self) -> Recording:
        """Run `build` on a new circuit."""
        if self.is_symbolic:
            raise DecomposeTypeError(f"{self} has a symbolic width, so it has no gates")
        registers = [each for each in self.registers() if each is not None]
        circuit = Circuit({r.name: r.total_bits() for r in registers if r.side & Side.LEFT})
        made = {**circuit.input_wires, **(self.build(circuit, **circuit.input_wires) or {})}
        outputs = {r.name: made[r.name] for r in registers if r.side & Side.RIGHT}
        if self.leaves_garbage:
            named = {wire for wires in outputs.values() for wire in wires}
            if garbage := [wire for wire in circuit.live if wire not in named]:
                outputs[GARBAGE] = garbage
        return circuit.finish(outputs)

    @cached_property
    def first_level(self) -> Recording:
        """What Qualtran sees of the gates. A large bloq may gather them into named parts."""
        return self.recording

    @property
    def parts(self) -> list["CircuitBloq"]:
        """The bloqs that its first level calls, in order."""
        calls: Any = (each.bloq for each in self.first_level.statements if isinstance(each, Call))
        return list(calls)

    def is_main(self, callee: RecordedBloq) -> bool:
        """Whether a call to this stays on the first level, and is in no part."""
        return True

    def call_graph(self, generalizer: Any = None, *args: Any, **keywords: Any) -> Any:
        return super().call_graph(generalizer and both_ways(generalizer), *args, **keywords)

    def bloq_counts(self, generalizer: Any = None) -> Any:
        return super().bloq_counts(generalizer and both_ways(generalizer))

    def adjoint(self) -> "CircuitBloq":
        return self._inverse

    @cached_property
    def _inverse(self) -> "CircuitBloq":
        return Inverse(self)

    def get_ctrl_system(self, ctrl_spec: CtrlSpec) -> tuple[Bloq, AddControlledT]:
        if self.is_symbolic or ctrl_spec.is_symbolic() or ctrl_spec.num_cbits:
            return super().get_ctrl_system(ctrl_spec)
        bloq = self._singly_controlled if ctrl_spec == CtrlSpec() else self._under(ctrl_spec)
        names = [each.name for each in bloq.signature][: ctrl_spec.num_ctrl_reg]

        def add(bb: BloqBuilder, ctrl_soqs: Sequence[Any], in_soqs: dict[str, Any]) -> Any:
            made = bb.add_t(bloq, **dict(zip(names, ctrl_soqs)), **in_soqs)
            return made[: len(names)], made[len(names) :]

        return bloq, add

    def _under(self, ctrl_spec: CtrlSpec) -> "CircuitBloq":
        return Controlled(self, ctrl_spec)

    @cached_property
    def _singly_controlled(self) -> "CircuitBloq":
        return self._under(CtrlSpec())

    def build_composite_bloq(self, bb: BloqBuilder, **soqs: Any) -> dict[str, Any]:
        for bloq in self._phase_bloqs():
            bb.add(bloq)
        return decomposition.replay(self.first_level, self.signature, bb, soqs)

    def build_call_graph(self, ssa: Any) -> dict[Bloq, Any]:
        return dict(Counter(decomposition.callees(self.first_level)) + Counter(self._phase_bloqs()))

    def _phase_bloqs(self) -> list[Bloq]:
        return [GlobalPhase(exponent=self.own_phase)] if self.own_phase % 2 else []

    def my_static_costs(self, cost_key: CostKey) -> Any:
        return self.recording.wire_count if isinstance(cost_key, QubitCount) else NotImplemented

    def on_classical_vals(self, **values: Any) -> dict[str, Any]:
        return classical.run(self.recording, self.signature, values)[0]

    def basis_state_phase(self, **values: Any) -> complex | None:
        sign = None
        if self.recording.forward.signs:
            sign = classical.run(self.recording, self.signature, values)[1]
        if self.global_phase:
            return (sign or 1) * cmath.exp(1j * cmath.pi * self.global_phase)
        return sign

    def __str__(self) -> str:
        return type(self).__name__


@lru_cache(maxsize=1 << 14)
def shared_recording(bloq: CircuitBloq) -> Recording:
    return bloq.record()


@attrs.frozen(cache_hash=True)
class Inverse(CircuitBloq):
    """The adjoint of a bloq: its gates backwards, with Ands and lookups undone by measurement."""

    original: CircuitBloq

    def registers(self) -> Registers:
        return self.original.signature.adjoint()

    def record(self) -> Recording:
        return self.original.recording.mirror

    @cached_property
    def first_level(self) -> Recording:
        return self.original.first_level.mirror

    @property
    def subbloq(self) -> CircuitBloq:
        """`original`, under the name that Qualtran's own adjoints give it."""
        return self.original

    def adjoint(self) -> CircuitBloq:
        return self.original

    @property
    def own_phase(self) -> float:
        return -self.original.own_phase

    @cached_property
    def global_phase(self) -> float:
        return -self.original.global_phase % 2

    def _under(self, ctrl_spec: CtrlSpec) -> CircuitBloq:
        return self.original.controlled(ctrl_spec).adjoint()

    def build_call_graph(self, ssa: Any) -> dict[Bloq, Any]:
        if self.original.is_symbolic:
            return {bloq.adjoint(): n for bloq, n in self.original.build_call_graph(ssa).items()}
        return super().build_call_graph(ssa)

    def my_static_costs(self, cost_key: CostKey) -> Any:
        if isinstance(cost_key, QubitCount):
            return self.original.my_static_costs(cost_key)
        return NotImplemented

    def __str__(self) -> str:
        return f"{self.original}†"


def both_ways(generalizer: GeneralizerT | Sequence[GeneralizerT]) -> list[GeneralizerT]:
    """Qualtran generalizers that do to the adjoint of a block what these do to the block."""

    def generalize(one: GeneralizerT, bloq: Bloq) -> Bloq | None:
        if not isinstance(bloq, Inverse) or (general := one(bloq.original)) == bloq.original:
            return one(bloq)
        return None if general is None else general.adjoint()

    given = generalizer if isinstance(generalizer, Sequence) else [generalizer]
    return [partial(generalize, one) for one in given]


@attrs.frozen(cache_hash=True)
class Controlled(CircuitBloq):
    """A bloq that acts only if its control registers hold the values in `ctrl_spec`.

    The registers are named as Qualtran names them. Each control qubit after the first takes an And.
    """

    subbloq: CircuitBloq
    ctrl_spec: CtrlSpec

    @cached_property
    def _stock(self) -> qualtran.Controlled:
        """Qualtran's own wrapper. It cannot control an And, but it names and draws the controls."""
        return qualtran.Controlled(self.subbloq, self.ctrl_spec)

    def registers(self) -> Registers:
        return self._stock.signature

    def build(self, circuit: Circuit, **wires: Wires) -> Ports | None:
        if self.ctrl_spec != CtrlSpec():
            return self._call(circuit, [], wires)
        (control,) = wires.pop(self._stock.ctrl_reg_names[0])
        return self.subbloq.build_controlled(circuit, control, wires)

    def build_controlled(self, circuit: Circuit, control: int, wires: Ports) -> Ports:
        return self._call(circuit, [control], wires)

    def _call(self, circuit: Circuit, more_controls: Wires, wires: Ports) -> Ports:
        names = self._stock.ctrl_reg_names
        controls = [wire for name in names for wire in reversed(wires[name])]
        wanted = [
            bit
            for dtype, values in zip(self.ctrl_spec.qdtypes, self.ctrl_spec.cvs)
            for value in values.flat
            for bit in dtype.to_bits(int(value))
        ]
        negated = [wire for wire, bit in zip(controls, wanted) if not bit]
        targets = {name: own for name, own in wires.items() if name not in names}
        circuit.x(*negated)
        made = call_if(circuit, more_controls + controls, self.subbloq, targets)
        circuit.x(*negated)
        return made

    def wire_symbol(self, reg: Register | None, idx: tuple[int, ...] = ()) -> Any:
        return self._stock.wire_symbol(reg, idx)

    def __str__(self) -> str:
        return str(self._stock)
