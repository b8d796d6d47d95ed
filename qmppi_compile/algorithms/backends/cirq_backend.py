"""The `cirq` back end: circuits that are too wide for a state vector, on `SparseSimulator`."""

import math

import numpy as np

from bloqs import census
from qmppi_compile.algorithms.backends.sampler import Exported, SamplerBackend
from qmppi_compile.algorithms.circuits import bloq_for
from qmppi_compile.algorithms.experiments import (
    Amplify,
    EstimatePhase,
    Experiment,
    ReadAngle,
    Search,
)
from qmppi_compile.errors import TooLargeError
from qmppi_compile.oracles import Oracles
from qmppi_compile.simulation.sparse_nesting import to_nested_cirq

#: Gates times basis states, over all the circuits of one run: a few minutes of simulation.
MAX_WORK = 1e13
# A Hadamard or a rotation takes about as long to simulate as this many classical gates.
_MIXING_GATES = 10**4
# A gate takes as long on a smaller state as on one of this many terms.
_LEAST_TERMS = 256
# The circuits of a whole run are together at least this many times 1/√a, or √D, deep.
_LEAST_TURNS = 6
# The shots of each circuit, by which a budget is divided to forecast the depth.
_TYPICAL_SHOTS = 30
_WAY_OUT = 'Use backend="model", a smaller max_queries or a larger epsilon, or `qmppi estimate`.'


class CirqBackend(SamplerBackend):
    """Its circuits share their large parts, in a form that only `SparseSimulator` runs quickly."""

    # Each qubit of a phase register doubles the sparse state.
    affords_phase_register = False
    _work = 0.0

    def _exported(self, experiment: Experiment) -> Exported:
        self._admit(experiment)
        return to_nested_cirq(bloq_for(self._oracles, experiment))

    def _admit(self, experiment: Experiment) -> None:
        oracles = self._oracles
        query, spread, turn = oracles.cost, 0, 0.0
        if isinstance(experiment, Search):
            spread, turn = self.noise.bits, 2 ** (self.noise.bits / 2)
        elif isinstance(experiment, Amplify | EstimatePhase | ReadAngle):
            query, turn = oracles.preparation(), 1 / math.sqrt(_most_desirability(oracles))
            spread = query.signature.n_qubits() + getattr(experiment, "bits", 0)
        counts = census(query)
        gates = counts.gates + _MIXING_GATES * (counts.rotations + spread)
        work = gates * max(2**spread, _LEAST_TERMS)
        self._work += experiment.queries * work
        # Circuits deepen slowly, so a run that is bound to pass the limit is stopped at its start.
        foreseen = min(_LEAST_TURNS * turn, (self.max_queries or math.inf) / _TYPICAL_SHOTS)
        if max(self._work, foreseen * work) > MAX_WORK:
            raise TooLargeError(
                f"circuits {max(experiment.queries, foreseen):.3g} queries deep, on 2^{spread} "
                f"basis states, are too much to simulate gate by gate. {_WAY_OUT}"
            )


def _most_desirability(oracles: Oracles) -> float:
    """About a, or more, from the paths that the compiler found. It only decides a refusal."""
    problem = oracles.problem
    if oracles.encoding.tilt:
        return max(1e-300, math.exp(oracles.instance.weighing.shift.log_known))
    weights = np.exp(-np.maximum(oracles.low_cost[1] - oracles.shift, 0) / problem.temperature)
    return max(1e-300, weights[-1] + (weights - weights[-1]).sum() / problem.noise.size)
