"""An estimate of the ensemble, in which paths that share a cell of the state space are merged.

A cell carries the summed weight of its paths, and the state of one of them, drawn by weight. So the
total is an unbiased estimate of a, and is exact while no cell holds two different states. Half of
the cells cover all the states that are reached, however light, since a route that starts badly may
pay later. The others go where the weight is.

Cells are runs of a Z-order curve through the box around the states.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qmppi_compile.classical.compiled.rollouts import CompiledRollouts
from qmppi_compile.classical.compiled.steps import Stepper
from qmppi_compile.classical.graph import Layer, PathGraph, traced
from qmppi_compile.classical.sampling.draws import resampled

#: The work, as `Stepper` counts it, of placing one transition in its cell and weighing it.
TRANSITION_WORK = 400
_LEAST_CELLS = 4  # With fewer at each step, an estimate tells nothing.
_NEGLIGIBLE = 25.0  # A path gets no cell if its weight must end under exp(−this) of the total.
_DEFENSIVE_SHARE = 0.1  # The chance that a draw ignores the cells at some step, in case they err.
_AXIS_BITS = 16  # The most bits to which one coordinate is resolved.
_KEY_BITS = 62  # The most for all of them together.
_PATHS = 2048  # The whole paths that are drawn by weight.
_CHEAPEST = 64  # The cheapest whole paths that are kept.


class _Grid(NamedTuple):
    """The cells of one step: a box, and the key at which each cell but the first begins."""

    low: np.ndarray
    size: np.ndarray
    starts: np.ndarray

    def keys(self, states: np.ndarray) -> np.ndarray:
        """The place of each column on the curve."""
        axes = np.flatnonzero(self.size)[:_KEY_BITS]
        spread, keys = _spread_bits(max(len(axes), 1)), np.zeros(states.shape[1], np.int64)
        for place, axis in enumerate(axes):
            index = (states[axis] - self.low[axis]) * (len(spread) / self.size[axis])
            keys |= spread[np.fmin(np.fmax(index, 0), len(spread) - 1).astype(np.intp)] << place
        return keys

    def cells(self, states: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, self.keys(states), side="right")


@dataclass(frozen=True, eq=False)
class Cells:
    """One pass through the steps.

    Attributes:
        law: A law near ω, under which every codeword has a chance.
        log_total: The estimate of log E[exp(−S/λ)].
        paths: Codewords along which the cells' own states lie, drawn by their summed weights.
        notable: The cheapest such codewords, and some whose cost is NaN in floats, if any is.
        rollouts: The work done, as a number of rollouts with as many steps.
        count: The most cells at one step.
    """

    stepper: Stepper
    law: PathGraph
    log_total: float
    paths: np.ndarray
    notable: np.ndarray
    rollouts: int
    count: int
    grids: list[_Grid]


def cells_of(
    rollouts: CompiledRollouts, work: float, log_known: float, rng: np.random.Generator
) -> Cells | None:
    """A rough pass, and a finer one that it guides. None if this work buys too few cells."""
    if not (stepper := Stepper.of(rollouts.problem)):
        return None
    each = stepper.problem.steps * stepper.branches * (stepper.step_work + TRANSITION_WORK)
    if (count := int(work / each / 4)) < _LEAST_CELLS:
        return None
    guide = summed_by_cells(stepper, count, log_known, rng)
    cells = summed_by_cells(stepper, 3 * count, log_known, rng, guide)
    notable = np.concatenate([cells.notable, guide.notable])
    rollouts.charge(spent := cells.rollouts + guide.rollouts)
    return replace(cells, notable=notable, rollouts=spent)


def summed_by_cells(
    stepper: Stepper,
    count: int,
    log_known: float,
    rng: np.random.Generator,
    guide: Cells | None = None,
) -> Cells:
    """A pass with at most `count` cells at each step.

    Args:
        log_known: A lower bound on log E[exp(−S/λ)].
        guide: An earlier pass, which tells where weight will be, and not only where it is so far.
    """
    problem, relevant = stepper.problem, stepper.problem.listings.relevant_states()
    nodes, kept, log_weights, spent = stepper.start, np.zeros(1, np.int64), np.zeros(1), np.zeros(1)
    layers, grids = [], []
    history: list[np.ndarray] = []
    undefined: list[np.ndarray] = []
    codewords = partial(traced, problem.noise, history)
    with np.errstate(all="ignore"):
        for k in range(problem.steps):
            history.append(kept)
            nodes, costs = stepper.advance(k, nodes, kept)
            if not costs.min() > -math.inf:
                places = np.flatnonzero(~(costs > -math.inf))
                undefined = undefined or [codewords(places[:: len(places) // _CHEAPEST + 1])]
                costs[places] = math.inf
            logs = np.add.outer(stepper.log_chances, log_weights).ravel()
            logs -= costs / problem.temperature
            totals = np.tile(spent, stepper.branches) + costs
            targets = np.zeros(len(costs), np.int32)
            if k < problem.steps - 1:
                states = nodes[relevant]
                floor = log_known - _NEGLIGIBLE + stepper.least_to_go[k + 1] / problem.temperature
                futures = None
                if guide:
                    futures = guide.law.log_futures[k + 1][guide.grids[k].cells(states)]
                grid, kept, log_weights = _merged(states, logs, floor, futures, count, targets, rng)
                grids.append(grid)
                spent = totals[kept]
            layers.append(
                Layer(*(each.reshape(stepper.branches, -1).T.copy() for each in (costs, targets)))
            )
        law = PathGraph(
            problem.noise, problem.temperature, layers, _DEFENSIVE_SHARE / problem.steps
        )
        weights = np.nan_to_num(np.exp(logs - logs.max()), nan=1.0)
    return Cells(
        stepper,
        law,
        float(law.log_futures[0][0]),
        codewords(resampled(weights, _PATHS, rng)),
        np.concatenate([codewords(np.argsort(totals)[:_CHEAPEST]), *undefined]),
        stepper.rollouts(law.transitions),
        count,
        grids,
    )


def _merged(
    states: np.ndarray,
    log_weights: np.ndarray,
    floor: float,
    log_futures: np.ndarray | None,
    count: int,
    targets: np.ndarray,
    rng: np.random.Generator,
) -> tuple[_Grid, np.ndarray, np.ndarray]:
    """At most `count` cells, the path that stands for each, and the logarithm of its sum.

    Each path's cell is written to `targets`. Paths at or under `floor` do not shape the cells.
    """
    is_live = log_weights > np.fmax(floor, -math.inf)
    is_live[log_weights.argmax()] = True
    live = np.flatnonzero(is_live)
    finite = np.nan_to_num(states[:, live], posinf=0, neginf=0)
    low, size = finite.min(axis=1), np.ptp(finite, axis=1)
    # A random margin keeps the same two states from being merged in every pass.
    low -= size * rng.random(len(size)) / 2
    grid = _Grid(low, 1.5 * size * (size > 1e-12 * np.abs(low)), live)
    keys = grid.keys(states[:, live])
    order = np.argsort(keys)
    live, keys = live[order], keys[order]
    logs = log_weights[live].clip(-1e300)

    # Two neighbours on the curve share a smaller box the smaller this is.
    gaps = keys[1:] ^ keys[:-1]
    cuts = np.flatnonzero(gaps)
    if len(cuts) >= count:
        # Square roots share the cells between the heavy places and the light.
        parts = [logs] if log_futures is None else [logs, (logs + log_futures[live]).clip(-1e300)]
        roots = (np.exp((each - each.max()) / 2) for each in parts)
        shares = np.cumsum(sum(each / each.sum() for each in roots))[cuts] / len(parts)
        is_by_weight = np.diff(np.floor(shares * (count // 2)), prepend=0) > 0
        gaps = np.where(is_by_weight, 2**_KEY_BITS, gaps[cuts])
        cuts = np.sort(cuts[np.argpartition(gaps, 1 - count)[1 - count :]])
    starts = np.append(0, cuts + 1)
    grid, sizes = grid._replace(starts=keys[starts[1:]]), np.diff(starts, append=len(live))
    targets[live] = np.repeat(np.arange(len(starts)), sizes)
    targets[~is_live] = grid.cells(states[:, ~is_live])

    tops = np.maximum.reduceat(logs, starts)
    weights = np.exp(logs - np.repeat(tops, sizes))
    sums, cumulative = np.add.reduceat(weights, starts), np.cumsum(weights)
    ends = starts + sizes - 1
    chosen = np.searchsorted(cumulative, cumulative[ends] - sums * rng.random(len(sums)))
    return grid, live[chosen.clip(starts, ends)], tops + np.log(sums)


@cache
def _spread_bits(axes: int) -> np.ndarray:
    """For each index along one axis, its bits moved apart to leave room for the other axes'."""
    bits = min(_AXIS_BITS, _KEY_BITS // axes)
    index = np.arange(2**bits)
    return np.bitwise_or.reduce([(index >> bit & 1) << bit * axes for bit in range(bits)])
