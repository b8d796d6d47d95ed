"""How much the dynamics amplify a small error over the horizon, as chaotic ones do."""

import numpy as np

from qmppi_compile.problem.data import ProblemData
from qmppi_compile.problem.evaluation import rollout

# The pairs of neighbouring rollouts that are followed.
_PAIRS = 5
# The distance between the two of a pair, as a share of the state's size.
_SEPARATION = 1e-8


def growth_bits(problem: ProblemData) -> float:
    """The bits by which an error in the state grows on a typical rollout, from its worst step on.

    This is Benettin's method for a Lyapunov exponent: a neighbour of each rollout is brought back
    to the same distance after every step. It is an estimate, and only decides how work is spent.
    """
    rng = np.random.default_rng(0)
    inputs = rollout.applied_inputs(problem, problem.noise.random(_PAIRS, rng))
    states, bits = np.tile(problem.x0, (_PAIRS, 1)), np.zeros(_PAIRS)
    offsets = rng.normal(size=states.shape)
    with np.errstate(all="ignore"):
        for k in range(problem.steps):
            distances = _SEPARATION * (1 + np.linalg.norm(states, axis=1))
            offsets *= (distances / np.linalg.norm(offsets, axis=1))[:, None]
            both = rollout.advance(problem, np.stack([states, states + offsets]), inputs[:, k], k)
            states, offsets = both[0], both[1] - both[0]
            growth = np.log2(np.linalg.norm(offsets, axis=1) / distances)
            # A clip or an overflow ends an error, and a new one starts.
            is_lost = ~np.isfinite(growth)
            bits = np.where(is_lost, 0, np.maximum(bits + growth, 0))
            offsets[is_lost] = 1
    return float(np.median(bits))
