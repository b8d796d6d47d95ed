"""Signed fixed-point words of one width: the base of their bloqs, addition and comparison.

A word is a two's-complement integer on the wires. Its binary point is the caller's to track.
"""

import abc
from typing import Any, ClassVar

import attrs
import sympy
from qualtran import Bloq, QInt, Register, Side
from qualtran.bloqs.mcmt import And
from qualtran.resource_counting import CostKey, QubitCount
from qualtran.symbolics import SymbolicInt, is_symbolic

from bloqs.arithmetic.adder import Adder
from bloqs.core.recording import Circuit, Ports, Wires
from bloqs.interop.circuit_bloq import CircuitBloq, Registers, register

#: The formulas for the counts hold from this width on.
LEAST_WIDTH = 4


def plain_number(value: Any) -> SymbolicInt:
    """A sympy integer as an int. An expression with symbols stays as it is."""
    return value if isinstance(value, sympy.Expr) and value.free_symbols else int(value)


@attrs.frozen(cache_hash=True)
class FixedPointBloq(CircuitBloq):
    """Arithmetic on signed words, with closed-form counts.

    With a symbolic width there are no gates. The call graph then has an And for each Toffoli and
    an un-And for each Toffoli of the adjoint, and no Clifford gate.

    Attributes:
        width: The word width w: at least 4, or a sympy expression.
        biased: Words are unsigned, and stand for themselves less 2^(w−1). That is two's complement
            with the sign bit complemented, and the form in which the gates work.

    Raises:
        ValueError: The width is too small.
    """

    width: SymbolicInt = attrs.field(converter=plain_number)
    biased: bool = attrs.field(default=False, kw_only=True)

    common = True
    #: The registers that hold words.
    words: ClassVar[tuple[str, ...]]

    @width.validator
    def _check_width(self, _: object, width: SymbolicInt) -> None:
        if not is_symbolic(width) and width < LEAST_WIDTH:
            raise ValueError(f"a word needs at least {LEAST_WIDTH} bits, not {width}")

    @property
    @abc.abstractmethod
    def toffolis(self) -> SymbolicInt:
        """The Toffolis, Ands included."""

    @property
    @abc.abstractmethod
    def scratch(self) -> SymbolicInt:
        """The work qubits in use at the peak. All are zero again at the end."""

    @property
    def qubits(self) -> SymbolicInt:
        return sum(each.total_bits() for each in self.signature) + self.scratch

    @abc.abstractmethod
    def build_biased(self, circuit: Circuit, *args: Any, **wires: Any) -> Ports | None:
        """Write the gates for biased words."""

    def word(self, name: str, side: Side = Side.THRU, bits: Any = None) -> Register | None:
        bits = self.width if bits is None else bits
        return register(name, bits, side) if self.biased else Register(name, QInt(bits), side=side)

    def build(self, circuit: Circuit, **wires: Wires) -> Ports:
        signed = () if self.biased else self.words
        circuit.x(*(wires[name][-1] for name in signed if name in wires))
        ports = {**wires, **(self.build_biased(circuit, **wires) or {})}
        circuit.x(*(ports[name][-1] for name in signed))
        return ports

    def build_call_graph(self, ssa: Any) -> dict[Bloq, Any]:
        if self.is_symbolic:
            return {And(): self.toffolis, And(uncompute=True): self.toffolis}
        return super().build_call_graph(ssa)

    def my_static_costs(self, cost_key: CostKey) -> Any:
        if self.is_symbolic and isinstance(cost_key, QubitCount):
            return self.qubits
        return super().my_static_costs(cost_key)


@attrs.frozen(cache_hash=True)
class FixedAdd(FixedPointBloq):
    """Add floor(x · 2^shift) to `target`, or subtract it, modulo 2^w.

    A shift to the right extends the sign. The formulas for a symbolic w assume |shift| < w.
    It takes w − 1 − max(shift, 0) Toffolis and 3w − 1 − shift qubits in all.

    Registers:
        x: The addend.
        target: The running total.
    """

    shift: int = 0
    subtract: bool = False
    words = ("x", "target")

    @property
    def _places(self) -> tuple[int, int]:
        """How far the addend moves left, and how far right."""
        left, right = max(self.shift, 0), max(-self.shift, 0)
        if self.is_symbolic:
            return left, right
        return min(left, self.width), min(right, self.width - 1)

    @property
    def toffolis(self) -> SymbolicInt:
        carries = self.width - self._places[0] - 1
        return carries if self.is_symbolic else max(carries, 0)

    @property
    def scratch(self) -> SymbolicInt:
        return self.toffolis + self._places[1]

    def registers(self) -> Registers:
        return [self.word("x"), self.word("target")]

    def build_biased(self, circuit: Circuit, x: Wires, target: Wires) -> None:
        left, right = self._places
        span = target[left:]
        if not span:
            return
        with circuit.undoable() as framing:
            # The target's bias survives an addition modulo 2^w, but the addend's must go.
            circuit.x(x[-1])
            signs = circuit.allocate(right)
            circuit.complement(signs, x[-1])
            if self.subtract:  # t − x is the complement of (the complement of t) + x.
                circuit.complement(span)
        source = (x[right:] + signs)[: len(span)]
        circuit.call(Adder(len(span), len(span)), source=source, target=span)
        circuit.undo(framing)


@attrs.frozen(cache_hash=True)
class FixedCompare(FixedPointBloq):
    """Write x < y into the new qubit `result`. It is right even where x − y overflows.

    It takes w Toffolis and 3w + 2 qubits in all.
    """

    words = ("x", "y")

    @property
    def toffolis(self) -> SymbolicInt:
        return self.width

    @property
    def scratch(self) -> SymbolicInt:
        return self.width + 1

    def registers(self) -> Registers:
        return [self.word("x"), self.word("y"), register("result", 1, Side.RIGHT)]

    def build_biased(self, circuit: Circuit, x: Wires, y: Wires) -> Ports:
        result = circuit.allocate(1)
        with circuit.undoable() as difference:
            (carry,) = circuit.allocate(1)
            adder = Adder(self.width, self.width + 1, complement=True, keep=True)
            circuit.call(adder, source=x, target=[*y, carry])
        circuit.cnot(carry, result[0])
        circuit.undo(difference)
        return {"result": result}
