"""A quantum state as a list of basis states, with one amplitude each.

`planes[q]` holds qubit q of every basis state, 64 to a word, so a classical gate costs one
operation a word. Only a gate that mixes basis states needs them whole.
"""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import cirq
import numpy as np

from bloqs.core.gates import Gate, Op
from bloqs.core.stream import GateArrays
from qmppi_compile.errors import TooLargeError
from qmppi_compile.simulation.cirq_export import stock_gate
from qmppi_compile.simulation.kernel import run_blocks
from qmppi_compile.simulation.planes import from_planes, to_planes
from qmppi_compile.simulation.sparse_kernels import mix


class SparseState(cirq.QuantumStateRepresentation):
    """It starts as all zeros. A gate acts on the last of its `axes`, and the others control it."""

    def __init__(self, qubits: int, max_terms: int) -> None:
        self.planes = np.zeros((qubits, 1), np.uint64)
        self.amplitudes = np.ones(1, np.complex128)
        self._max_terms = max_terms

    def copy(self, deep_copy_buffers: bool = True) -> "SparseState":
        return copy.deepcopy(self)

    def bits(self, axes: Sequence[int]) -> np.ndarray:
        """These qubits in each basis state, as a bool array (terms, qubits)."""
        return from_planes(self.planes[list(axes)], len(self.amplitudes))

    def sample(self, axes: Sequence[int], repetitions: int = 1, seed: Any = None) -> np.ndarray:
        """Outcomes by the Born rule. Cirq passes the simulator's generator as `seed`."""
        chances = np.abs(self.amplitudes) ** 2
        return self.bits(axes)[seed.choice(len(chances), repetitions, p=chances / chances.sum())]

    def measure(self, axes: Sequence[int], seed: Any = None) -> list[int]:
        outcome = self.sample(axes, 1, seed)[0]
        kept = (self.bits(axes) == outcome).all(axis=1)
        self.planes = to_planes(self.bits(range(len(self.planes)))[kept])
        self.amplitudes = self.amplitudes[kept] / np.linalg.norm(self.amplitudes[kept])
        return outcome.astype(int).tolist()

    def apply_x(self, axes: Sequence[int]) -> None:
        self.planes[axes[-1]] ^= self._enabled(axes)

    def apply_diagonal(self, axes: Sequence[int], matrix: np.ndarray) -> None:
        bits = self.bits(axes)
        factors = np.where(bits[:, -1], matrix[1, 1], matrix[0, 0])
        self.amplitudes *= np.where(bits[:, :-1].all(axis=1), factors, 1)

    def apply_matrix(self, axes: Sequence[int], matrix: np.ndarray) -> None:
        """Raises TooLargeError if that leaves too many basis states."""
        enabled = self._enabled(axes)
        self.planes, self.amplitudes = mix(self.planes, self.amplitudes, axes[-1], enabled, matrix)
        if len(self.amplitudes) > self._max_terms:
            raise TooLargeError(
                f"the state has more than {self._max_terms:,} basis states, the sparse "
                'simulator\'s limit. Use fewer steps or weight_encoding="angle".'
            )

    def apply_recorded(self, gates: GateArrays) -> None:
        """Unitary gates whose wires are axes. The gate runner takes the classical ones."""
        # The runner would clear the target of an UNAND, whatever it holds.
        gates = gates._replace(ops=np.where(gates.ops == Op.UNAND, np.uint8(Op.TOFFOLI), gates.ops))
        start = 0
        for place in np.flatnonzero(gates.ops >= Op.H).tolist():
            self._apply_classical(gates.part(start, place))
            op, start = int(gates.ops[place]), place + 1
            apply = self.apply_diagonal if op == Op.PHASE else self.apply_matrix
            apply([int(gates.wires[place, 0])], _matrix_of(op, gates.values[place]))
        self._apply_classical(gates.part(start, len(gates.ops)))

    def _apply_classical(self, gates: GateArrays) -> None:
        flags = np.zeros((1, 3, self.planes.shape[1]), np.uint64)
        run_blocks(*gates, self.planes[None], flags[:, :0], flags)
        if np.count_nonzero(signs := flags[:, 0]):
            self.amplitudes[from_planes(signs, len(self.amplitudes))[:, 0]] *= -1

    def _enabled(self, axes: Sequence[int]) -> np.ndarray:
        """The plane of the basis states in which every control is set."""
        return np.bitwise_and.reduce(self.planes.take(axes, axis=0)[:-1])


@lru_cache(maxsize=1 << 12)
def _matrix_of(op: int, value: float) -> np.ndarray:
    return cirq.unitary(stock_gate(Gate(Op(op), 0, 0, 0, value))).astype(np.complex128)
