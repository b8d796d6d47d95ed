"""Any `cirq.Sampler` as a back end. It gets the estimator's own circuits, in Cirq's stock gates."""

from collections import Counter
from collections.abc import Iterable

import cirq
import numpy as np

from qmppi_compile.algorithms.backends.base import Backend
from qmppi_compile.algorithms.circuits import bloq_for, census_of
from qmppi_compile.algorithms.experiments import (
    Amplify,
    EstimatePhase,
    Evaluate,
    Experiment,
    ReadAngle,
    Search,
)
from qmppi_compile.errors import TooLargeError
from qmppi_compile.oracles import Oracles
from qmppi_compile.simulation.cirq_export import MAX_GATES, to_cirq

#: The shots of one circuit, whose outcomes are all held in memory.
MAX_SHOTS = 10**7
#: Cirq's simulators may hold two to this many amplitudes, which with their buffers take 2 GB.
MAX_STATE_BITS = 26
#: Gates times amplitudes, over all the circuits of one run: about a quarter of an hour.
MAX_WORK = 4e11
# A gate takes Cirq as long on a smaller state as on one of two to this many amplitudes.
_LEAST_STATE_BITS = 15
# The bits that a qubit adds to the index of each simulator's state. Other samplers know their own
# limits.
_BITS_A_QUBIT = {cirq.Simulator: 1, cirq.DensityMatrixSimulator: 2}
_WAY_OUT = "Leave out `backend`, and the circuits are emulated at any size."

Exported = tuple[cirq.Circuit, dict[str, list[cirq.Qid]]]


class SamplerBackend(Backend):
    """Exports each experiment's bloq to Cirq, adds measurements, and hands it to a sampler."""

    def __init__(
        self,
        oracles: Oracles,
        sampler: cirq.Sampler,
        rng: np.random.Generator,
        max_queries: int | None = None,
    ) -> None:
        super().__init__(oracles.problem.noise, rng, max_queries)
        self._oracles, self._sampler = oracles, sampler

    def _count(self, experiment: Amplify, shots: int) -> int:
        outcomes = self._run(experiment, shots, "z", "success", "damper")
        good = outcomes["success"] & outcomes.get("damper", 1)
        if experiment.event is not None and experiment.event.grades is None:
            good &= experiment.event.holds(outcomes["z"], self.noise)
        return int(good.sum())

    def _sample(self, iterations: int, shots: int) -> Counter[int]:
        outcomes = self._run(Amplify(iterations), shots, "z", "success")
        return Counter(outcomes["z"][outcomes["success"] == 1].tolist())

    def _phases(self, experiment: EstimatePhase | ReadAngle, shots: int) -> list[int]:
        return self._run(experiment, shots, "phase")["phase"].tolist()

    def _search(self, experiment: Search) -> int:
        return int(self._run(experiment, 1, "z")["z"][0])

    def _cost(self, codeword: int) -> float:
        bits = self._run(Evaluate(), 1, "cost", start=codeword)["cost"][0]
        return float(self._oracles.decode_cost(int(bits)))

    def _run(
        self, experiment: Experiment, shots: int, *names: str, start: int = 0
    ) -> dict[str, np.ndarray]:
        """Each named register that the circuit has, an integer a shot. `z` begins at `start`."""
        if shots > MAX_SHOTS:
            raise TooLargeError(
                f"a sampler is given up to {MAX_SHOTS:,} shots of a circuit, not {shots:,}. "
                + _WAY_OUT
            )
        circuit, qubits = self._exported(experiment)
        ones = [qubit for place, qubit in enumerate(qubits["z"][::-1]) if start >> place & 1]
        readout = [cirq.measure(qubits[name], key=name) for name in names if name in qubits]
        circuit = cirq.Circuit.from_moments(cirq.X.on_each(ones), *circuit, readout)
        result = self._sampler.run(circuit, repetitions=shots)
        return {name: _integers(result.measurements[name]) for name in names if name in qubits}

    def _exported(self, experiment: Experiment) -> Exported:
        """Raises TooLargeError if the sampler cannot run it."""
        check_fits(self._sampler, self._oracles, [experiment])
        return to_cirq(bloq_for(self._oracles, experiment))


def check_fits(sampler: cirq.Sampler, oracles: Oracles, experiments: Iterable[Experiment]) -> None:
    """Raises TooLargeError, with the qubits that are needed, unless it can run all of these."""
    sizes = [census_of(oracles, each) for each in experiments]
    qubits = max((size.qubits for size in sizes), default=0)
    check_qubits(sampler, qubits)
    bits = _bits_a_qubit(sampler)
    work = sum(size.gates << max(bits * size.qubits, _LEAST_STATE_BITS) for size in sizes)
    longest = max((size.gates for size in sizes), default=0)
    if longest > MAX_GATES or (bits and work > MAX_WORK):
        raise TooLargeError(
            f"the circuits need {qubits:,} qubits and up to {longest:.2g} gates, which is too much "
            f"to run gate by gate. A larger epsilon shortens them. {_WAY_OUT}"
        )


def check_qubits(sampler: cirq.Sampler, qubits: int) -> None:
    """Raises TooLargeError if it is a simulator whose state cannot hold so many."""
    if (bits := _bits_a_qubit(sampler)) * qubits > MAX_STATE_BITS:
        raise TooLargeError(
            f"the circuits need at least {qubits:,} qubits, and cirq.{type(sampler).__name__} can "
            f"hold {MAX_STATE_BITS // bits}. {_WAY_OUT}"
        )


def is_simulator(sampler: cirq.Sampler) -> bool:
    """Whether it is one of Cirq's own, whose limits are known."""
    return bool(_bits_a_qubit(sampler))


def _bits_a_qubit(sampler: cirq.Sampler) -> int:
    return next((bits for kind, bits in _BITS_A_QUBIT.items() if isinstance(sampler, kind)), 0)


def _integers(bits: np.ndarray) -> np.ndarray:
    """Each row of bits, most significant first, as an integer."""
    kind = np.int64 if bits.shape[1] < 63 else object
    return bits.astype(kind) @ np.array([1 << place for place in range(bits.shape[1])][::-1], kind)
