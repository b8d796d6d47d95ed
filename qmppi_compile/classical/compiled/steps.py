"""One step at a time on the machine, for the methods in which paths share their first steps."""

import math
from functools import cached_property, lru_cache

import numpy as np

from qmppi_compile.classical.compiled.assembler import assemble
from qmppi_compile.classical.compiled.bounds import least_costs_to_go
from qmppi_compile.classical.compiled.cores import over_cores
from qmppi_compile.classical.compiled.fusion import quickest
from qmppi_compile.classical.compiled.instructions import LOOP_WORK, work_of
from qmppi_compile.classical.compiled.machine import Assembly, advance
from qmppi_compile.classical.compiled.rollouts import machine_costs
from qmppi_compile.problem import Problem

# Every branch of a step is listed.
_MOST_BRANCH_BITS = 20
# The work of moving one carried value in and out.
_CARRY_WORK = 2.0


class Stepper:
    """Takes nodes one step on. A branch is one step's bits, as a number.

    A node is a column of values: the states, and then the sizes by which the machine judges ties.
    Work is counted in units of about a nanosecond of one core.

    Attributes:
        start: The one node before step 0.
        log_chances: Of each branch.
        step_work, terminal_work: For one branch from one node.
    """

    def __init__(self, problem: Problem, assembly: Assembly) -> None:
        self.problem, self.assembly = problem, assembly
        self.start = assembly.initial[assembly.carried, None]
        noise = problem.noise.one_step
        self.branches, self.log_chances = noise.size, np.log(noise.factors() / noise.size)
        self.step_work = _work(assembly.step) + _CARRY_WORK * len(self.start)
        self.terminal_work = _work(assembly.terminal)

    @staticmethod
    @lru_cache(maxsize=2)
    def of(problem: Problem) -> "Stepper | None":
        """None if a step has too many branches."""
        if problem.noise.one_step.bits > _MOST_BRANCH_BITS:
            return None
        return Stepper(problem, assemble(problem))

    @cached_property
    def least_to_go(self) -> np.ndarray:
        """A lower bound on all that steps k and later cost, for k = 0 to N."""
        return least_costs_to_go(self.problem)

    def advance(
        self, k: int, nodes: np.ndarray, parents: np.ndarray, costs: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The children of these columns of `nodes`, and their costs, a branch at a time.

        Child b·len(parents) + j takes branch b from `parents[j]`. The last step includes the
        terminal cost, and leaves no states.

        Args:
            costs: What each of `nodes` has cost so far.
        """
        count = len(parents) * self.branches
        totals = np.zeros(count) if costs is None else np.tile(costs[parents], self.branches)
        children = np.empty((len(nodes), count if k < self.problem.steps - 1 else 0))
        rows = np.tile(parents, self.branches), np.repeat(np.arange(self.branches), len(parents))
        arrays = np.ascontiguousarray(nodes), *rows, children, totals
        over_cores(advance, count, quickest(self.assembly, count), k, *arrays, work=self.step_work)
        return children, totals

    def costs(self, bits: np.ndarray) -> np.ndarray:
        """S for whole codewords, in the same floats."""
        return machine_costs(self.assembly, self.problem.noise.levels_of(bits))

    def rollouts(self, steps: float) -> int:
        """So many single steps, as a number of whole rollouts."""
        return math.ceil(steps / self.problem.steps)


def _work(code: np.ndarray) -> float:
    return work_of(code) + LOOP_WORK * len(code)
