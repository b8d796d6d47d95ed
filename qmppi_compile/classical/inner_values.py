"""The model's three functions, run so that each value inside them can be read or replaced.

A *part* is "q", "phi" or "next". It takes a *point*, which is the states and then the inputs. A
*node* is the number of an operation within one run of a part, and is the same in every algebra.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
import sympy

from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation.floats import FloatAlgebra
from qmppi_compile.problem.model import AnyStep, Model, Origin


class Override(NamedTuple):
    """In the lanes `where`, later operations read `value` in place of this node's own."""

    node: int
    where: Any
    value: Any


class _Recorder:
    """An algebra that keeps the nodes' values in another."""

    def __init__(self, algebra: Any, override: Override | None) -> None:
        self.constant, self.matmul = algebra.constant, algebra.matmul
        self.values: list[Any] = []
        # A bound method would make a cycle, and the values would outlive their use.
        self.apply, self.lookup, self.nearest = (
            partial(_recorded, self.values, override, each)
            for each in (algebra.apply, algebra.lookup, algebra.nearest)
        )


def _recorded(
    values: list[Any], override: Override | None, operation: Callable[..., Any], *arguments: Any
) -> Any:
    values.append(value := operation(*arguments))
    if override and override.node == len(values) - 1:
        return np.where(override.where, override.value, value)
    return value


def evaluate(
    problem: Problem,
    algebra: Any,
    part: str,
    point: Sequence[Any],
    k: Any,
    override: Override | None = None,
) -> tuple[list[Any], list[Any]]:
    """The part's results, and the value of each node. `k` is a value of the algebra."""
    recorder: Any = _Recorder(algebra, override)
    model, size = AnyStep(problem, recorder, k), len(problem.x0)
    state, inputs = point[:size], point[size:]
    if part == "next":
        return model.advance(state, inputs, 0), recorder.values
    cost = model.running_cost(state, inputs, 0) if part == "q" else model.terminal_cost(state)
    return [cost], recorder.values


def roll_out(
    problem: Problem, bits: np.ndarray, run: Callable[[str, list[Any], int], list[Any]]
) -> np.ndarray:
    """S in plain floats, where `run(part, point, k)` gives the results of each part."""
    model, noise = Model(problem, FloatAlgebra()), problem.noise
    state, total = [np.full(len(bits), x) for x in problem.x0], np.zeros(len(bits))
    for k, levels in enumerate(noise.by_step(bits).transpose(1, 2, 0)):
        nominal = list(problem.nominal[k])
        inputs = model.inputs(list(noise.values[levels]), nominal, k)
        following = run("next", state + inputs, k)
        total += run("q", (following if problem.cost_at == "next" else state) + inputs, k)[0]
        total += model.control_cost(inputs, nominal, k)
        state = following
    return total + run("phi", state + inputs, problem.steps)[0]


class _Dependence:
    """An algebra whose values have a bit for each coordinate of the point that they read."""

    def __init__(self) -> None:
        self.is_linear: list[bool] = []

    def constant(self, value: sympy.Expr) -> int:
        return 0

    def apply(self, name: Any, args: Sequence[int], *_: Any) -> int:
        self.is_linear.append(name == "add" or (name == "mul" and sum(map(bool, args)) < 2))
        return reduce(or_, args)

    lookup = nearest = apply

    def matmul(self, matrix: Any, args: Sequence[int], origin: Origin) -> list[int]:
        return [reduce(or_, args)] * len(matrix.floats)


def nonlinear_nodes(problem: Problem, part: str) -> dict[int, np.ndarray]:
    """The nodes that are neither constants, sums nor multiples, with the coordinates each reads."""
    algebra, bits = _Dependence(), [1 << i for i in range(len(problem.x0) + problem.input_count)]
    return {
        node: np.array([bool(reads & bit) for bit in bits])
        for node, reads in enumerate(evaluate(problem, algebra, part, bits, 0)[1])
        if reads and not algebra.is_linear[node]
    }
