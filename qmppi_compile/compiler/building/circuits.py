"""The paper's oracles as bloqs. Each computes the rollout, acts, and runs the rollout backwards.

Only the act needs a control, since the rest cancels without it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Literal

import attrs
from qualtran import QUInt, Register

from bloqs import Circuit, CircuitBloq, Wires, register
from bloqs.amplification.levels import turns_for
from bloqs.amplification.power import Power, repeat
from bloqs.amplification.reflection import FlipZero
from bloqs.amplification.weights import RotateByTable
from bloqs.arithmetic.adder import either
from bloqs.arithmetic.comparison import at_least
from bloqs.core.recording import Ports, RecordedBloq, Recording
from bloqs.interop.circuit_bloq import Inverse
from bloqs.interop.control import call_if, call_switched, conjunction, h_if, z_if
from bloqs.interop.parts import in_parts
from qmppi_compile.compiler.scheduling.forward import Forward
from qmppi_compile.compiler.weights.encodings import Encoding


def _codeword(forward: Forward) -> Register:
    return Register("z", QUInt(len(forward.program.inputs)))


class _Oracle(CircuitBloq):
    """Qualtran sees it as its rollouts or queries, and between them parts named `between`."""

    forward: Forward
    between: ClassVar[str]

    @cached_property
    def first_level(self) -> Recording:
        return in_parts(self, self.between)

    def is_main(self, callee: RecordedBloq) -> bool:
        block = callee.original if isinstance(callee, Inverse) else callee
        return block is self.forward or isinstance(block, Weighted | Power)


@attrs.frozen(cache_hash=True)
class CostOracle(_Oracle):
    """O_S: XOR the cost of the codeword `z` into `cost`. A vetoed rollout gives all ones."""

    forward: Forward
    between = "Copy"

    def registers(self) -> Sequence[Register | None]:
        return [
            _codeword(self.forward),
            Register("cost", QUInt(len(self.forward.program.result.bits))),
        ]

    def build(self, circuit: Circuit, z: Wires, cost: Wires) -> None:
        with circuit.undoable() as rollout:
            made = circuit.call(self.forward, z=z)
        circuit.copy(made["total"], cost)
        for veto in made.get("veto", ()):
            circuit.x(*made["total"])
            for bit, target in zip(made["total"], cost):
                circuit.toffoli(veto, bit, target)
            circuit.x(*made["total"])
        circuit.undo(rollout)

    def build_controlled(self, circuit: Circuit, control: int, wires: Ports) -> None:
        with circuit.undoable() as rollout:
            made = circuit.call(self.forward, z=wires["z"])
        for veto in made.get("veto", ()):
            # All ones, and then the complement of the total unless it is vetoed.
            circuit.complement(wires["cost"], control)
            circuit.x(veto, *made["total"])
        with conjunction(circuit, [control, *made.get("veto", ())]) as copying:
            for bit, target in zip(made["total"], wires["cost"]):
                circuit.toffoli(copying, bit, target)
        for veto in made.get("veto", ()):
            circuit.x(veto, *made["total"])
        circuit.undo(rollout)


@attrs.frozen(cache_hash=True)
class ThresholdOracle(_Oracle):
    """O_γ: flip the sign of each codeword whose cost register is below `level`."""

    forward: Forward
    level: int
    between = "Compare"

    def registers(self) -> Sequence[Register | None]:
        return [_codeword(self.forward)]

    def build_controlled(self, circuit: Circuit, control: int, wires: Ports) -> None:
        self.build(circuit, wires["z"], [control])

    def build(self, circuit: Circuit, z: Sequence[int], control: Sequence[int] = ()) -> None:
        with circuit.undoable() as rollout:
            made = circuit.call(self.forward, z=z)
            high = at_least(circuit, made["total"], self.level)
            if "veto" in made and self.level < 1 << len(made["total"]):
                high = either(circuit, high, made["veto"][0])
            circuit.x(high)
        z_if(circuit, control, high)
        circuit.undo(rollout)


@attrs.frozen(cache_hash=True)
class Weighted(_Oracle):
    """A bloq on the registers of the preparation A, or of A_i if `input_index` is i.

    Registers:
        z: The codeword.
        coins: Present if the encoding has coins. For A_i with L > 2 levels, one more comes last.
            It stands for the paper's bit z_{0,i}: it is 1 with chance level/(L − 1).
        success: 1 with probability g̃(z) after the preparation.
        control: Present if `has_control`.
    """

    forward: Forward
    encoding: Encoding
    input_index: int | None
    has_control: bool = attrs.field(default=False, kw_only=True)
    between = "Noise"

    def registers(self) -> Sequence[Register | None]:
        return [
            register("control", int(self.has_control)),
            _codeword(self.forward),
            register("coins", self.encoding.coins.bits + self.is_graded),
            register("success", 1),
        ]

    @property
    def is_graded(self) -> bool:
        return self.input_index is not None and self.encoding.levels > 2

    def query(self, action: "Action", controlled: bool = False) -> "Query":
        return Query(self.forward, self.encoding, self.input_index, action, has_control=controlled)

    def build_controlled(self, circuit: Circuit, control: int, wires: Ports) -> None:
        call_switched(circuit, control, attrs.evolve(self, has_control=True), "control", wires)

    def spread(
        self, circuit: Circuit, z: Wires, coins: Sequence[int], control: Sequence[int] = ()
    ) -> None:
        if tilt := self.encoding.tilt:
            call_if(circuit, control, tilt.spread, {"coins": z})
        else:
            h_if(circuit, control, z)
        if self.is_graded:
            turns, draw = self._grading(z)
            call_if(circuit, control, turns, {"angle": draw, "target": coins[-1:]})
        if size := self.encoding.coins.bits:
            call_if(circuit, control, self.encoding.coins, {"coins": coins[:size]})

    def _grading(self, z: Wires) -> tuple[RotateByTable, Wires]:
        """The rotation of A_i's last coin, and the draw that addresses it."""
        assert self.input_index is not None
        levels = self.encoding.levels
        turns = turns_for([level / (levels - 1) for level in range(levels)])
        end = len(z) - self.input_index * turns.bits
        return turns, z[end - turns.bits : end]

    def reflect(
        self, circuit: Circuit, z: Wires, coins: Sequence[int], zeros: Wires, control: Sequence[int]
    ) -> None:
        """Flip the sign of the spread state, where `zeros` are zero and `control` is set."""
        circuit.x(*control)
        if self.encoding.coins.bits:
            circuit.call(self.encoding.coins.adjoint(), coins=coins[: self.encoding.coins.bits])
        if self.is_graded:
            turns, draw = self._grading(z)
            circuit.call(turns.adjoint(), angle=draw, target=coins[-1:])
        if tilt := self.encoding.tilt:
            circuit.call(tilt.spread.adjoint(), coins=z)
        else:
            circuit.h(*z)
        wires = [*z, *coins, *zeros, *control]
        circuit.call(FlipZero(len(wires)), x=wires)
        self.spread(circuit, z, coins)
        circuit.x(*control)


Action = Literal["mark", "sign", "nothing"]


@attrs.frozen(cache_hash=True)
class Query(Weighted):
    """One computation and uncomputation of the weight, with an action between them.

    "mark" writes the weight to `success`. "sign" is mark, Z on `success`, and mark undone: two
    queries, whose inner uncomputation and computation cancel.
    """

    action: Action = "mark"
    between = "Weight"

    def build(
        self,
        circuit: Circuit,
        z: Wires,
        success: Wires,
        coins: Sequence[int] = (),
        control: Sequence[int] = (),
    ) -> None:
        rotation, tilt = self.encoding.rotation, self.encoding.tilt
        with circuit.undoable() as weighing:
            made = circuit.call(self.forward, z=z)
            total = tilt.apply(circuit, made["total"], z) if tilt else made["total"]
            mark = self.encoding.weigh(circuit, total, coins[: self.encoding.coins.bits])
            gates = made.get("veto", [])
            circuit.x(*gates)
            if self.input_index is not None:
                gates.append(coins[-1] if self.is_graded else z[-1 - self.input_index])
            gates += mark if rotation is None else []
            gates += control if self.action == "mark" else []
            gate = circuit.and_chain(gates)[-1:]
        if self.action != "nothing" and rotation is not None:
            with circuit.undoable() as turn:
                gated = attrs.evolve(rotation, gated=bool(gate))
                circuit.call(gated, angle=mark, gate=gate, target=success)
            if self.action == "sign":
                z_if(circuit, control, success[0])
                circuit.undo(turn)
        elif self.action == "mark":
            circuit.cnot(gate[0], success[0])
        elif self.action == "sign":
            z_if(circuit, control, gate[0])
        circuit.undo(weighing)


@attrs.frozen(cache_hash=True)
class Preparation(Weighted):
    """A or A_i: from zeros, each codeword z at its chance, and `success` with chance g̃(z)."""

    def build(self, circuit: Circuit, **wires: Wires) -> None:
        self.spread(circuit, wires["z"], wires.get("coins", ()), wires.get("control", ()))
        circuit.call(self.query("mark", self.has_control), **wires)


@attrs.frozen(cache_hash=True)
class GroverIterate(Weighted):
    """Q = A (2|0⟩⟨0| − 1) A† Z_success, on the states that A and Q reach. Two queries.

    With coins it costs one computation and uncomputation. Let S flip the sign of the accepted
    (z, coins), and D reflect about their spread state. In the X basis of `success`, the state is
    |+⟩ψ + |−⟩Sψ, and must become |+⟩DSψ + |−⟩SDSψ. So one S serves both halves:

        success ─H──●───────○──H─
        z, coins ───D───S───D────

    The gates reflect the other way, which gives −Q. That sign takes a gate only under a control.
    """

    between = "Reflect"

    @property
    def own_phase(self) -> float:
        return 0.0 if self.has_control else 1.0

    def build(
        self,
        circuit: Circuit,
        z: Wires,
        success: Wires,
        coins: Sequence[int] = (),
        control: Sequence[int] = (),
    ) -> None:
        wires = {"z": z, "coins": coins, "success": success}
        if self.encoding.rotation is not None:
            z_if(circuit, control, success[0])
            circuit.call(self.query("mark").adjoint(), **wires)
            self.reflect(circuit, z, coins, success, control)
            circuit.call(self.query("mark"), **wires)
        else:
            circuit.h(*success)
            circuit.x(*success)
            self.reflect(circuit, z, coins, success, control)
            circuit.x(*success)
            circuit.call(self.query("sign", self.has_control), **wires, control=control)
            self.reflect(circuit, z, coins, success, control)
            circuit.h(*success)
        for wire in control:
            circuit.z(wire)


@attrs.frozen(cache_hash=True)
class Round(Weighted):
    """A† Q A but for the spreading and a sign: the iterate as seen before `success` is marked."""

    between = "Reflect"

    def build(self, circuit: Circuit, **wires: Wires) -> None:
        control = wires.get("control", [])
        zeros = [] if self.encoding.rotation is None else wires["success"]
        circuit.call(self.query("sign", self.has_control), **wires)
        self.reflect(circuit, wires["z"], wires.get("coins", ()), zeros, control)


@attrs.frozen(cache_hash=True)
class Amplified(Weighted):
    """On zeros, the preparation and then j iterates: 2j + 1 queries.

    It marks `success` last, and so needs one computation and one reflection an iterate.
    """

    iterates: int = 0

    @property
    def own_phase(self) -> float:
        """The gates of each iterate give −Q."""
        return 0.0 if self.has_control else self.iterates % 2

    def build(self, circuit: Circuit, **wires: Wires) -> None:
        step = Round(self.forward, self.encoding, self.input_index, has_control=self.has_control)
        self.spread(circuit, wires["z"], wires.get("coins", ()), wires.get("control", ()))
        repeat(circuit, step, self.iterates, wires)
        circuit.call(self.query("mark", self.has_control), **wires)
        if self.has_control and self.iterates % 2:
            circuit.z(*wires["control"])
