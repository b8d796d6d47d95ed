"""The counts of one preparation as formulas in the word width w, and a bloq that has them."""

from dataclasses import dataclass, replace
from typing import Any

import attrs
import sympy
from qualtran import Bloq, QAny, QBit, Register, Signature
from qualtran.bloqs.basic_gates import Ry, Toffoli
from qualtran.resource_counting import BloqCountDictT, CostKey, QubitCount, SympySymbolAllocator

from estimates.counts import WidthPoint
from qmppi_compile import arguments
from qmppi_compile.errors import CompileError

W = sympy.Symbol("w")


@attrs.frozen
class CountedPreparation(Bloq):
    """A preparation that has counts and no gates, so that Qualtran can cost it at a symbolic w.

    Its coins are counted among its work qubits.
    """

    noise_bits: Any
    toffoli: Any
    rotations: Any
    qubits: Any

    @property
    def signature(self) -> Signature:
        return Signature([Register("z", QAny(self.noise_bits)), Register("success", QBit())])

    def build_call_graph(self, ssa: SympySymbolAllocator) -> BloqCountDictT:
        return {Toffoli(): self.toffoli, Ry(sympy.Symbol("theta")): self.rotations}

    def my_static_costs(self, cost_key: CostKey[Any]) -> Any:
        return self.qubits if isinstance(cost_key, QubitCount) else NotImplemented


@dataclass(frozen=True)
class SymbolicCounts:
    """One preparation: as it is compiled, or from above in the paper's model.

    Attributes:
        note: What the formulas rest on, and where they hold.
        widths: The least and the greatest w at which they hold.
        eta: The certificate's η. Like the next two, it is not given for the paper's model.
        least_width: The least w at which the problem compiles.
        points: The compilations that the formulas were made from.
    """

    toffoli: sympy.Expr
    t: sympy.Expr
    qubits: sympy.Expr
    rotations: sympy.Expr
    note: str
    widths: tuple[int, int]
    noise_bits: Any
    eta: sympy.Expr | None = None
    least_width: int | None = None
    points: tuple[WidthPoint, ...] = ()

    @property
    def bloq(self) -> Bloq:
        return CountedPreparation(self.noise_bits, self.toffoli, self.rotations, self.qubits)

    def at(self, width: Any) -> "SymbolicCounts":
        """With a number or a sympy expression in place of w.

        Raises:
            CompileError: The number is outside `widths`.
        """
        if not has_symbols(width):
            width = self._checked(width)
        counts = {}
        for name in "toffoli", "t", "qubits", "rotations":
            count = getattr(self, name).xreplace({W: sympy.S(width)})
            counts[name] = count if count.free_symbols else sympy.ceiling(count)
        eta = None if self.eta is None else self.eta.xreplace({W: sympy.S(width)})
        return replace(self, **counts, eta=eta if eta is None or eta.free_symbols else eta.evalf(3))

    def _checked(self, width: Any) -> int:
        low, high = self.widths
        if self.least_width is None or not arguments.is_number(width) or width != int(width):
            return arguments.whole("width", width, low, high, CompileError)
        holds = f"The formulas hold for widths from {low} to {high}."
        if width < self.least_width:
            raise CompileError(
                f"width {width} is too small: this problem needs at least {self.least_width} bits. "
                + holds
            )
        if not low <= width <= high:
            raise CompileError(
                f"width {width} is outside the formulas' range. {holds} For another, up to 128, "
                "count the gates of compile_problem(problem, width=...)."
            )
        return int(width)


def has_symbols(value: Any) -> bool:
    return isinstance(value, sympy.Expr) and bool(value.free_symbols)
