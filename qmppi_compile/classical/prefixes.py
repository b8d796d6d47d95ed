"""Enumeration in which codewords that begin alike share those steps, pruned by a bound.

The tree of prefixes is walked depth first on the machine, a batch of nodes at a time. A prefix is
dropped where a lower bound on the cost to go shows that it holds no weight and no cheaper codeword.
The machine works in floats, so the problem's own rollout then redoes the cheapest codewords, and
measures the error on draws from the rest.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from qmppi_compile import progress
from qmppi_compile.classical.compiled.rollouts import probes_near
from qmppi_compile.classical.compiled.steps import Stepper
from qmppi_compile.classical.enumeration import check_resolved, checked
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.graph import traced
from qmppi_compile.classical.limits import WorkLimit
from qmppi_compile.classical.ranking import is_among
from qmppi_compile.errors import TooLargeError

_BATCH = 2**15  # The children that are made together: few enough to stay in the cache.
_STACK_VALUES = 2**26  # The floats that the stack may hold.
_NODE_WORK = 25  # The work, as `Stepper` counts it, that the walk adds to each node.
# A forecast follows one prefix of each length for this much of its budget, within these limits.
# With few it is mostly too low, and the walk then wastes the whole budget.
_WORK_FOR_A_PREFIX = 4e6
_FOLLOWED = (256, 2**14)
# A prefix is dropped if its weight is under exp(−this) of one codeword's. 2^32 such weigh 1e-10.
_NEGLIGIBLE = 45.0
_ROUNDING = 1e-9  # Costs that differ by this share of the temperature differ by rounding.
_FIRST_REDONE = 128  # The cheapest codewords that the problem's own rollout redoes.
_MOST_REDONE = 2**14  # While floats are seen to be off, it redoes up to so many.
_DRAWS = 2**15  # The draws from ω that are kept.
_REDONE_DRAWS = 256  # Those of them that are redone.
_WRONG = 0.01  # The machine is wrong if a cost that was not redone is off by this share of λ,
_WRONG_BY_HEIGHT = 0.5  # and by this share of its height above the least.
_LEAST_ERROR = 1e-6  # An error of ω under this is within that of the problem's own rollout.


class MachineError(Exception):
    """The machine's floats are too far from the problem's own rollout."""


@dataclass(eq=False)
class _Batch:
    """Prefixes of one length, laid out as `Stepper.advance` gives them.

    Attributes:
        parents: The places, in the batch before, of the prefixes that these extend.
        waiting: The places of those that are still to be extended.
        sums: The weight that has been found under each, over the greatest of one codeword.
    """

    parents: np.ndarray
    nodes: np.ndarray
    costs: np.ndarray
    log_chances: np.ndarray
    waiting: np.ndarray = field(init=False)
    sums: np.ndarray = field(init=False)


def _work(stepper: Stepper, k: int, children: float) -> float:
    is_last = k == stepper.problem.steps - 1
    return children * (stepper.step_work + is_last * stepper.terminal_work + _NODE_WORK)


class Enumeration:
    """One walk of the tree.

    Args:
        known: Cheap codewords, which let pruning begin at once.
        with_weights: If false, it seeks S* alone, and prunes far more.
    """

    def __init__(self, stepper: Stepper, known: np.ndarray, with_weights: bool = True) -> None:
        self._stepper, self._problem = stepper, (problem := stepper.problem)
        self._margin = _NEGLIGIBLE if with_weights else -math.inf
        self._rng, self._known = np.random.default_rng(0), known
        costs = np.nan_to_num(stepper.costs(known), nan=math.inf, posinf=math.inf, neginf=math.inf)
        self._least = float(costs.min())
        #: The greatest log(p0·exp(−S/λ)) of one codeword.
        self._top = float(self._log_chances(known, costs).max())
        self._stack: list[_Batch] = []
        self._flows = np.zeros((problem.steps, stepper.branches))
        self._total, self._steps, self._kept = 0.0, 0, 0
        self._cheapest, self._costliest_kept = [(known[:0], costs[:0])], math.inf
        self._draws = np.zeros((_DRAWS * with_weights, problem.noise_bits), bool)
        self._draw_costs = np.zeros(len(self._draws))

    def forecast(self, budget: WorkLimit) -> float:
        """The walk's work, by Knuth's estimate from random prefixes; infinite past the budget."""
        batch, work, steps, multiple = self._root(), 0.0, 0.0, 1.0
        followed = int(np.clip(budget.work / _WORK_FOR_A_PREFIX, *_FOLLOWED))
        for k in range(self._problem.steps):
            parents = self._worth_extending(batch, k)
            children = multiple * len(parents) * self._stepper.branches
            work, steps = work + _work(self._stepper, k, children), steps + children
            if not budget.allows(work, steps):
                return math.inf
            if len(parents) > (most := max(followed // self._stepper.branches, 2)):
                multiple *= len(parents) / most
                parents = self._rng.choice(parents, most, replace=False)
            batch = self._children(batch, k, parents)
        return work

    def cheapest(self, budget: WorkLimit) -> np.ndarray:
        """Rows of bits, of which the first costs S*.

        Raises:
            TooLargeError: The walk passed the budget.
            MachineError: Floats are not good enough for this problem.
            UndefinedCostError: A rollout has no cost.
        """
        self._walk(budget)
        bits = np.concatenate([self._listed()[0][:_FIRST_REDONE], self._known])
        costs, rough = checked(self._problem.costs(bits), bits), self._stepper.costs(bits)
        if self._differ(costs, rough):
            raise MachineError
        self._probe(bits, float(costs.min()))
        return bits[np.argsort(costs, kind="stable")]

    def cheapest_met(self, budget: WorkLimit) -> np.ndarray:
        """The cheapest codewords in as much of the walk as is in budget, by the machine's floats.

        Raises:
            UndefinedCostError: A rollout has no cost.
        """
        with suppress(TooLargeError, MachineError):
            self._walk(budget)
        return np.concatenate([self._listed()[0][:_FIRST_REDONE], self._known])

    def exact(self, budget: WorkLimit) -> Exact:
        """The whole ensemble. Raises as `cheapest` does."""
        problem = self._problem
        self._walk(budget)
        bits, rough, costs, lost = self._redone()
        least = float(costs.min())
        check_resolved(problem, least)
        self._probe(bits, least)
        before, after = (self._log_chances(bits, each) - self._top for each in (rough, costs))
        if not abs(after.max() - before.max()) < _NEGLIGIBLE / 2:
            raise MachineError
        weights, changes = np.exp(after), np.exp(after) - np.exp(before)
        for flows, own in zip(self._flows, np.hsplit(bits, problem.steps)):
            flows += np.bincount(problem.noise.one_step.places(own), changes, len(flows))
        total = self._total + changes.sum()

        draws, draw_costs, error = self._draws, self._draw_costs, 0.0
        if weights.sum() > (1 - _LEAST_ERROR) * total:
            rows = self._rng.choice(len(bits), _DRAWS, p=weights / weights.sum())
            draws, draw_costs = bits[rows], costs[rows]
        else:
            errors = problem.costs(draws[:_REDONE_DRAWS]) - draw_costs[:_REDONE_DRAWS]
            if not (error := np.abs(errors).max() / problem.temperature) <= _WRONG:
                raise MachineError
        error += math.ulp(least) * problem.steps / problem.temperature

        def paths(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            rows = rng.permutation(len(draws))[:count]
            return draws[rows], draw_costs[rows]

        return Exact(
            problem,
            "enumeration",
            least,
            min(self._top + math.log(total) + least / problem.temperature, 0.0),
            self._flows.clip(0) / total,
            bits[np.argsort(costs, kind="stable")[:_FIRST_REDONE]],
            paths,
            self._stepper.rollouts(self._steps),
            float(error) if error > _LEAST_ERROR else 0.0,
            lost,
            tuple(np.sort(weights / total)[::-1].tolist()) if lost else (),
        )

    def _walk(self, budget: WorkLimit) -> None:
        stepper, stack, work = self._stepper, self._stack, 0.0
        room = _STACK_VALUES // self._problem.steps // (len(stepper.start) + 4)
        width = max(min(_BATCH, room) // stepper.branches, 1)
        self._push(self._root())
        with progress.task("enumerating"):
            while len(stack) > 1 or len(stack[0].waiting):
                batch, k = stack[-1], len(stack) - 1
                if not len(batch.waiting):
                    sums = stack.pop().sums.reshape(stepper.branches, -1)
                    self._flows[k - 1] += sums.sum(axis=1)
                    stack[-1].sums[batch.parents] = sums.sum(axis=0)
                    continue
                parents, batch.waiting = batch.waiting[:width], batch.waiting[width:]
                self._steps += len(parents) * stepper.branches
                work += _work(stepper, k, len(parents) * stepper.branches)
                if not budget.allows(work, self._steps):
                    raise TooLargeError("too few prefixes can be pruned")
                self._push(self._children(batch, k, parents))

    def _root(self) -> _Batch:
        return _Batch(np.zeros(0, np.int64), self._stepper.start, np.zeros(1), np.zeros(1))

    def _children(self, batch: _Batch, k: int, parents: np.ndarray) -> _Batch:
        nodes, costs = self._stepper.advance(k, batch.nodes, parents, batch.costs)
        chances = np.add.outer(self._stepper.log_chances, batch.log_chances[parents])
        return _Batch(parents, nodes, costs, chances.ravel())

    def _push(self, batch: _Batch) -> None:
        k = len(self._stack)
        self._stack.append(batch)
        if not (least := batch.costs.min()) > -math.inf:
            bits = self._bits(np.flatnonzero(~(batch.costs > -math.inf))[:_REDONE_DRAWS])
            checked(self._problem.costs(bits), bits, may_be_infinite=True)
            raise MachineError
        batch.waiting, batch.sums = self._worth_extending(batch, k), np.zeros(len(batch.costs))
        if k == self._problem.steps:
            leaves, batch.waiting = batch.waiting, batch.waiting[:0]
            self._least = min(self._least, float(least))
            if least < self._costliest_kept:
                self._keep_cheapest(batch.costs)
            if len(leaves) and len(self._draws):
                self._weigh(batch, leaves)

    def _worth_extending(self, batch: _Batch, k: int) -> np.ndarray:
        to_go, temperature = self._stepper.least_to_go[k], self._problem.temperature
        if to_go == -math.inf:
            return np.arange(len(batch.costs))
        with np.errstate(all="ignore"):
            is_kept = batch.costs < self._least - to_go - _ROUNDING * temperature
            floor = self._top - self._margin + to_go / temperature
            is_kept |= batch.log_chances - batch.costs / temperature > floor
        return np.flatnonzero(is_kept)

    def _keep_cheapest(self, costs: np.ndarray) -> None:
        leaves = np.flatnonzero(costs < self._costliest_kept)
        self._cheapest.append((self._bits(leaves), costs[leaves]))
        self._kept += len(leaves)
        if self._kept > 2 * _MOST_REDONE:
            self._cheapest, self._kept = [self._listed()], _MOST_REDONE
            self._costliest_kept = self._cheapest[0][1][-1]

    def _listed(self) -> tuple[np.ndarray, np.ndarray]:
        """The cheapest codewords met, with the machine's costs, lowest first."""
        bits, costs = map(np.concatenate, zip(*self._cheapest))
        order = np.argsort(costs, kind="stable")[:_MOST_REDONE]
        return bits[order], costs[order]

    def _weigh(self, batch: _Batch, leaves: np.ndarray) -> None:
        """Add these codewords' weights, and let each kept draw be one of them with their share."""
        logs = batch.log_chances[leaves] - batch.costs[leaves] / self._problem.temperature
        if (top := float(logs.max())) > self._top:
            scale, self._top = math.exp(self._top - top), top
            self._total *= scale
            for sums in (self._flows, *(each.sums for each in self._stack)):
                sums *= scale
        batch.sums[leaves] = weights = np.exp(logs - self._top)
        if not (added := float(weights.sum())):
            return
        self._total += added
        if count := self._rng.binomial(_DRAWS, added / self._total):
            slots = self._rng.choice(_DRAWS, count, replace=False)
            chosen = leaves[self._rng.choice(len(leaves), count, p=weights / added)]
            self._draws[slots], self._draw_costs[slots] = self._bits(chosen), batch.costs[chosen]

    def _bits(self, places: np.ndarray) -> np.ndarray:
        """The codewords of these places in the last batch."""
        return traced(self._problem.noise, [each.parents for each in self._stack[1:]], places)

    def _log_chances(self, bits: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """log(p0·exp(−S/λ))."""
        noise = self._problem.noise
        with np.errstate(over="ignore"):
            return (
                noise.log_factors(bits) + noise.log_even_chance - costs / self._problem.temperature
            )

    def _redone(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Some of the cheapest, their costs by the machine and by the problem, and `Exact.lost`.

        Rounding is as likely to carry a cheap codeword out of the list as an expensive one into its
        first quarter, and the second can be counted.
        """
        (bits, rough), costs, count = self._listed(), np.zeros(0), _FIRST_REDONE
        if not len(bits):
            checked(self._problem.costs(self._known), self._known)
            raise MachineError
        while True:
            more = bits[len(costs) : count]
            costs = checked(np.append(costs, self._problem.costs(more)), bits[:count])
            end = rough[len(costs) - 1] + self._problem.temperature
            lost = float((costs[: len(costs) // 4 + 1] > end).mean())
            is_sure = not self._differ(costs, rough[:count]) or (count > _FIRST_REDONE and not lost)
            if is_sure or count >= len(bits):
                return bits[:count], rough[:count], costs, lost
            count *= 8 if count == _FIRST_REDONE else 2

    def _differ(self, costs: np.ndarray, rough: np.ndarray) -> bool:
        atol = _LEAST_ERROR * self._problem.temperature
        return not np.allclose(costs - costs.min(), rough - costs.min(), _LEAST_ERROR, atol)

    def _probe(self, redone: np.ndarray, least: float) -> None:
        """Raises MachineError if some other codeword is far cheaper than the machine made it."""
        problem = self._problem
        probes = probes_near(problem.noise, redone[:_FIRST_REDONE])
        probes = probes[~is_among(probes, redone)]
        if not len(probes):
            return
        right = checked(problem.costs(probes), probes, may_be_infinite=True) - least
        found = self._stepper.costs(probes) - least
        if (right < (1 - _WRONG_BY_HEIGHT) * found - _WRONG * problem.temperature).any():
            raise MachineError
