"""A `cirq.Sampler` for wide circuits whose state has few basis states at any one time."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

import cirq
import numpy as np

from bloqs.core.stream import gate_stream
from qmppi_compile import arguments
from qmppi_compile.errors import QmppiError
from qmppi_compile.problem.noise import as_ints
from qmppi_compile.simulation.sparse_nesting import RecordedGate
from qmppi_compile.simulation.sparse_state import SparseState

#: By default, a state may have this many basis states with an amplitude.
MAX_TERMS = 2**22
# What rounding leaves of a zero in a gate's matrix.
_ZERO = 1e-15
# What it leaves of a difference between equal entries.
_SAME = 1e-14
# An angle this small is dropped when a matrix is made into gates.
_ROUNDING = 1e-12
# A gate that is known only by its matrix takes about 4^n small ones.
_MOST_MATRIX_QUBITS = 6


class SparseSimulator(cirq.Sampler):
    """Runs a circuit gate by gate, keeping only the basis states with a nonzero amplitude.

    An oracle is nearly all classical gates, so its state has about one term a codeword however
    many qubits it uses. A circuit that measures only at its end is run once and then sampled. What
    follows an earlier measurement or a reset is run once for each repetition.

    Args:
        seed: Seeds the measurements.
        max_terms: A run raises TooLargeError once its state has more basis states than this.
    """

    def __init__(
        self, seed: int | np.random.Generator | None = None, max_terms: int = MAX_TERMS
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self._max_terms = max_terms

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        repetitions = arguments.whole("repetitions", repetitions, 0)
        if not program.has_measurements():
            raise QmppiError(
                "the circuit has no measurement to sample. Add one, or use amplitudes(circuit)."
            )
        # With no repetitions Cirq loses the shapes of the records, so one is run and dropped.
        results = _Driver(self._rng, self._max_terms).run_sweep(program, params, repetitions or 1)
        return [
            cirq.ResultDict(
                params=result.params,
                records={
                    k: bits[:repetitions].astype(np.int8) for k, bits in result.records.items()
                },
            )
            for result in results
        ]

    def amplitudes(
        self, circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid] | None = None
    ) -> dict[int, complex]:
        """The final state, up to a global phase, from basis state to amplitude.

        A basis state is read over `qubits`, most significant first, which must include every qubit
        of the circuit. By default they are in sorted order.
        """
        order = sorted(circuit.all_qubits()) if qubits is None else qubits
        run = _Run(order, self._rng, self._max_terms)
        for operation in circuit.all_operations():
            cirq.act_on(operation, run)
        values = as_ints(run._state.bits(range(len(order))))
        return dict(zip(values, run._state.amplitudes.tolist()))


class _Driver(cirq.SimulatorBase):
    """Cirq's own handling of parameters, repetitions and measurement keys, on a sparse state."""

    def __init__(self, rng: np.random.Generator, max_terms: int) -> None:
        super().__init__(seed=rng)
        self._max_terms = max_terms

    def _create_partial_simulation_state(
        self, initial_state: Any, qubits: Sequence[cirq.Qid], classical_data: Any
    ) -> "_Run":
        return _Run(qubits, self._prng, self._max_terms)

    def _create_step_result(self, sim_state: Any) -> cirq.StepResultBase:
        return cirq.StepResultBase(sim_state)

    def _create_simulator_trial_result(self, *args: Any, **keywords: Any) -> Any:
        return cirq.SimulationTrialResultBase(*args, **keywords)


class _Run(cirq.SimulationState[SparseState]):
    """Applies gates. Cirq applies measurements, resets, classical controls and subcircuits."""

    def __init__(self, qubits: Sequence[cirq.Qid], rng: Any, max_terms: int) -> None:
        if any(qubit.dimension != 2 for qubit in qubits):
            raise QmppiError("the sparse simulator takes qubits only, not qudits")
        super().__init__(state=SparseState(len(qubits), max_terms), prng=rng, qubits=qubits)

    def _act_on_fallback_(
        self, action: Any, qubits: Sequence[cirq.Qid], allow_decompose: bool = True
    ) -> bool:
        """Raises QmppiError for a noise channel, or a gate that has no small parts."""
        operation = action.on(*qubits) if isinstance(action, cirq.Gate) else action
        gate, axes = operation.gate, self.get_axes(qubits)
        if isinstance(gate, RecordedGate):
            wires = np.array(axes, np.int32)
            for chunk in gate_stream(gate.recording, unitary=True):
                self._state.apply_recorded(chunk._replace(wires=wires.take(chunk.wires)))
        elif apply := _method_for(gate):
            apply(self._state, axes)
        elif qubits:
            for part in _parts(operation):
                cirq.act_on(part, self)
        return True


def _method_for(gate: cirq.Gate | None) -> Callable[..., None] | None:
    try:
        return _classified(gate)
    except TypeError:  # The gate has no hash.
        return _classified.__wrapped__(gate)


@lru_cache(maxsize=1 << 12)
def _classified(gate: cirq.Gate | None) -> Callable[..., None] | None:
    """What applies a gate on its last qubit under at most two controls, but for a global phase."""
    size = 0 if gate is None else cirq.num_qubits(gate)
    unitary = cirq.unitary(gate, None) if 1 <= size <= 3 else None
    if unitary is None:
        return None
    unitary = np.where(np.abs(unitary) < _ZERO, 0, unitary)
    if size > 1 and unitary[0, 0]:
        unitary = unitary * (abs(unitary[0, 0]) / unitary[0, 0])
    if not np.allclose(unitary[:-2], np.eye(2**size)[:-2], rtol=0, atol=_SAME):
        return None
    matrix = np.array(unitary[-2:, -2:], np.complex128, order="C")
    if np.allclose(matrix, cirq.unitary(cirq.X), rtol=0, atol=_SAME):
        return SparseState.apply_x
    mixes = matrix[0, 1] or matrix[1, 0]
    return partial(SparseState.apply_matrix if mixes else SparseState.apply_diagonal, matrix=matrix)


def _parts(operation: cirq.Operation) -> Iterable[cirq.Operation]:
    parts = cirq.decompose_once(operation, None)
    qubits = operation.qubits
    if parts is None and len(qubits) <= _MOST_MATRIX_QUBITS and cirq.has_unitary(operation):
        return cirq.quantum_shannon_decomposition(list(qubits), cirq.unitary(operation), _ROUNDING)
    if parts is None or not all(set(part.qubits) <= set(qubits) for part in parts):
        raise QmppiError(
            f"the sparse simulator cannot run {operation}. It takes measurements, resets, "
            f"unitary gates on up to {_MOST_MATRIX_QUBITS} qubits, and gates that decompose into "
            "those with no extra qubits."
        )
    return parts
