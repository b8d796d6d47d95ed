"""Paths merged into a layered graph, and the weights that follow from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bloqs.core.jit import jitted
from qmppi_compile.classical.sampling.mixture import level_at
from qmppi_compile.problem.noise import Noise


class Layer(NamedTuple):
    """One step. Each array has a row for each node, and a column for each branch of the noise.

    The last layer's costs include the terminal cost, and its targets are all 0.
    """

    costs: np.ndarray
    targets: np.ndarray


class PathGraph:
    """The law in which a codeword weighs p0·exp(−cost/λ), with the costs along its path.

    Where each node is one state, that law is ω.

    Args:
        defence: The chance that a step is drawn from the noise's own law instead.

    Attributes:
        min_cost: The least cost of a path.
        log_desirability: log E[exp(−(cost − min_cost)/λ)].
        log_futures: For each layer and node, log E[exp(−cost to go/λ)].
        first_shares: The weight's share on each branch of step 0, whatever the `defence`.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, noise: Noise, temperature: float, layers: list[Layer], defence: float = 0.0
    ) -> None:
        self._noise, self._layers = noise, layers
        self._chances: list[np.ndarray] = []
        self._best: list[np.ndarray] = []
        self.log_futures: list[np.ndarray] = []
        prior = noise.one_step.factors() / noise.one_step.size
        # For each node, the least cost to go, and log E[exp(−(cost to go − least)/λ)].
        least, log_sums = np.zeros(1), np.zeros(1)
        for layer in reversed(layers):
            totals = layer.costs + least[layer.targets]
            # A NaN counts as the least, and so gets to the first node.
            best = totals.argmin(axis=1, keepdims=True)
            lowest = np.take_along_axis(totals, best, axis=1)
            excess = np.where(totals == lowest, 0.0, totals - lowest)
            logs = log_sums[layer.targets] - excess / temperature
            top = logs.max(axis=1)
            weights = prior * np.exp(logs - top[:, None])
            sums = weights.sum(axis=1)
            least, log_sums = lowest[:, 0], top + np.log(sums)
            self._chances.insert(0, weights * ((1 - defence) / sums)[:, None] + defence * prior)
            self._best.insert(0, best[:, 0].astype(np.int32))
            self.log_futures.insert(0, log_sums - least / temperature)
        self.min_cost, self.log_desirability = float(least[0]), float(log_sums[0])
        self.first_shares: np.ndarray = weights[0] / sums[0]

    @property
    def transitions(self) -> int:
        return sum(layer.costs.size for layer in self._layers)

    def flows(self) -> np.ndarray:
        """The chance of each branch at each step."""
        shares: np.ndarray = np.ones(1)
        flows = []
        for layer, chances in zip(self._layers, self._chances):
            parts = shares[:, None] * chances
            flows.append(parts.sum(axis=0))
            shares = np.bincount(layer.targets.ravel(), parts.ravel())
        return np.array(flows)

    @np.errstate(divide="ignore")
    def log_collision(self) -> float:
        """The logarithm of the sum of every path's squared chance."""
        logs = np.zeros(1)
        for layer, chances in zip(reversed(self._layers), reversed(self._chances)):
            logs = np.logaddexp.reduce(2 * np.log(chances) + logs[layer.targets], axis=1)
        return float(logs[0])

    def cheapest(self) -> np.ndarray:
        """A codeword of the least cost, as one row of bits."""
        node, branches = 0, []
        for layer, best in zip(self._layers, self._best):
            branches.append(best[node])
            node = layer.targets[node, best[node]]
        return rows_of(self._noise, np.array([branches]))

    def cheapest_with(self, terms: np.ndarray) -> np.ndarray:
        """`cheapest`, if branch b at step k cost `terms[k, b]` more."""
        layers = [each._replace(costs=each.costs + own) for each, own in zip(self._layers, terms)]
        return PathGraph(self._noise, 1.0, layers).cheapest()

    def paths(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Independent draws as rows of bits, with the costs along their paths."""
        nodes, costs = np.zeros(count, np.int64), np.zeros(count)
        branches = np.empty((len(self._layers), count), np.int32)
        for layer, chances, chosen in zip(self._layers, self._chances, branches):
            _draw_step(*layer, chances, rng.random(count), nodes, chosen, costs)
        return rows_of(self._noise, branches.T), costs

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.paths(count, rng)[0]

    def log_chances(self, bits: np.ndarray) -> np.ndarray:
        """`defence` must be above zero."""
        nodes, (logs, taken) = np.zeros(len(bits), np.int64), np.zeros((2, len(bits)))
        steps = np.ascontiguousarray(bits).reshape(-1, self._noise.steps, self._noise.one_step.bits)
        for k, (layer, chances) in enumerate(zip(self._layers, self._chances)):
            _follow_step(layer.targets, chances, steps, k, nodes, taken)
            logs += np.log(taken)
        return logs


def rows_of(noise: Noise, branches: np.ndarray) -> np.ndarray:
    """Rows of bits, from an array with each codeword's branch at each step."""
    bits = np.empty((*branches.shape, noise.one_step.bits), bool)
    for place in range(noise.one_step.bits):
        bits[..., -1 - place] = branches & (1 << place)
    return bits.reshape(len(branches), noise.bits)


def traced(noise: Noise, history: Sequence[np.ndarray], places: np.ndarray) -> np.ndarray:
    """The codewords of these children of the latest step. Steps not yet taken get branch 0.

    Args:
        history: For each step so far, the `parents` that `Stepper.advance` was given.
    """
    branches = np.zeros((noise.steps, len(places)), np.int32)
    for k, parents in reversed(list(enumerate(history))):
        branches[k], places = np.divmod(places, len(parents))
        places = parents[places]
    return rows_of(noise, branches.T)


@jitted
def _draw_step(
    costs: np.ndarray,
    targets: np.ndarray,
    chances: np.ndarray,
    marks: np.ndarray,
    nodes: np.ndarray,
    branches: np.ndarray,
    totals: np.ndarray,
) -> None:
    for row in range(len(nodes)):
        node = nodes[row]
        branch = branches[row] = level_at(chances[node], marks[row])
        totals[row] += costs[node, branch]
        nodes[row] = targets[node, branch]


@jitted
def _follow_step(
    targets: np.ndarray,
    chances: np.ndarray,
    steps: np.ndarray,
    k: int,
    nodes: np.ndarray,
    taken: np.ndarray,
) -> None:
    for row in range(len(nodes)):
        branch = 0
        for place in range(steps.shape[2]):
            branch = 2 * branch + steps[row, k, place]
        taken[row], nodes[row] = chances[nodes[row], branch], targets[nodes[row], branch]
