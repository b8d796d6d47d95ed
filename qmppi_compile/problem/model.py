"""The model, written once over any algebra: float64 arrays, or the compiler's graph.

v_k     = clip(nominal_k + std · ε_k, input_min, input_max)
x_{k+1} = x_k + dt · (f(x_k) + G(x_k) v_k), or with f(x_k, v_k) alone, or RK4, or next(x_k, v_k, k)
S       = phi(x_N) + Σ dt · q(x_k, v_k, k) + control_cost · λ · Σ nominal_kᵀ Cov⁻¹ (v_k − nominal_k)
"""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import sympy

from qmppi_compile.problem.data import ProblemData
from qmppi_compile.problem.language.constants import ONE, ZERO, Matrix, to_float
from qmppi_compile.problem.listing import Listing
from qmppi_compile.problem.matrices import Points, RationalMatrix
from qmppi_compile.problem.tables import Table

T = TypeVar("T")


class Origin(NamedTuple):
    """Where a value comes from.

    Attributes:
        key: "q", "phi", "f[1]", "G[0][1]", "next[0]", "let.mass", "input", "cost sum" or
            "control_cost". The scheme's own arithmetic for a state has that state's key in f.
        expression: The user's subexpression, or None for the model's own arithmetic.
        step: The step k, which is N for the terminal cost.
    """

    key: str
    expression: sympy.Basic | None
    step: int


class Algebra(Protocol[T]):
    """The operations that a model needs on its values."""

    def constant(self, value: sympy.Expr) -> T:
        """An exact real constant: a Rational, pi, sqrt(10) and the like."""

    def apply(self, name: str, args: Sequence[T], origin: Origin) -> T:
        """An operation, by its name in `language.primitives.OPERATIONS`.

        add, mul, min, max, `and` and `or` take two or more arguments. Division is pow(x, −1) and a
        square root is pow(x, 1/2). A condition is always 0 or 1.
        """

    def lookup(self, table: Table, args: Sequence[T], origin: Origin) -> T:
        """A table at its nearest cell."""

    def matmul(self, matrix: RationalMatrix, args: Sequence[T], origin: Origin) -> list[T]:
        """A constant matrix times a vector."""

    def nearest(self, points: Points, args: Sequence[T], as_place: bool, origin: Origin) -> T:
        """The least squared distance to the points, or the place of the first that is so near."""


class Model(Generic[T]):
    """One step of a rollout, and its parts."""

    def __init__(self, problem: ProblemData, algebra: Algebra[T]) -> None:
        self._exact = problem.exact
        self._listings = problem.listings
        self._algebra = algebra
        dt = self._exact.dt
        self._half_step, self._third_step, self._sixth_step = dt / 2, dt / 3, dt / 6

    def inputs(self, draws: Sequence[T], nominal: Sequence[T], k: int) -> list[T]:
        """v_k, from the noise ε_k."""
        origin, exact, algebra = Origin("input", None, k), self._exact, self._algebra
        inputs, std = [], self.matrix_at(exact.stds, k)
        for centre, row, low, high in zip(nominal, std, exact.input_min, exact.input_max):
            value = self._combine([(ONE, centre), *zip(row, draws)], origin)
            ends = [algebra.constant(end) for end in (low, high) if end is not None]
            if ends:
                name = "clip" if len(ends) == 2 else "min" if low is None else "max"
                value = algebra.apply(name, [value, *ends], origin)
            inputs.append(value)
        return inputs

    def step(
        self,
        state: Sequence[T],
        inputs: Sequence[T],
        nominal: Sequence[T] | None,
        k: int,
        keep: Callable[[list[T], int], list[T]] = lambda state, k: state,
    ) -> tuple[list[T], T]:
        """x_{k+1}, and all that step k costs.

        Args:
            nominal: None if it is zero, which saves the importance-sampling term.
            keep: Applied to x_{k+1} before anything reads it.
        """
        terms = [] if nominal is None else [self.control_cost(inputs, nominal, k)]
        if self._exact.cost_at == "current":
            terms.append(self.running_cost(state, inputs, k))
        following = keep(self.advance(state, inputs, k), k)
        if self._exact.cost_at == "next":
            terms.append(self.running_cost(following, inputs, k))
        return following, self._sum(terms, Origin("cost sum", None, k))

    def advance(self, state: Sequence[T], inputs: Sequence[T], k: int) -> list[T]:
        """x_{k+1}. RK4 holds both the input and k over the step."""
        if self._exact.next is not None:
            return list(self._run(self._listings.dynamics, state, inputs, k).values())
        origins, dt = [Origin(f"f[{i}]", None, k) for i in range(len(state))], self._exact.dt

        def moved(*terms: tuple[sympy.Expr, list[T | None]]) -> list[T]:
            return [
                self._combine([(ONE, x), *((span, slope[i]) for span, slope in terms)], origins[i])
                for i, x in enumerate(state)
            ]

        first = self._slope(state, inputs, k)
        if self._exact.scheme == "euler":
            return moved((dt, first))
        second = self._slope(moved((self._half_step, first)), inputs, k)
        third = self._slope(moved((self._half_step, second)), inputs, k)
        fourth = self._slope(moved((dt, third)), inputs, k)
        end, middle = self._sixth_step, self._third_step
        return moved((end, first), (middle, second), (middle, third), (end, fourth))

    def running_cost(self, state: Sequence[T], inputs: Sequence[T], k: int) -> T:
        """dt · q. The caller passes x_k or x_{k+1}, as `cost_at` says."""
        rate = self._run(self._listings.running_cost, state, inputs, k)["q"]
        return self._combine([(self._exact.dt, rate)], Origin("q", None, k))

    def control_cost(self, inputs: Sequence[T], nominal: Sequence[T], k: int) -> T:
        """The importance-sampling term of step k.

        Where the covariance is singular, or so but for rounding, its inverse is the pseudo-inverse.
        """
        origin, terms = Origin("control_cost", None, k), []
        weights = self.matrix_at(self._listings.control_weights, k)
        for value, centre, row in zip(inputs, nominal, weights):
            if any(weight is not ZERO for weight in row):
                gain = self._combine(list(zip(row, nominal)), origin)
                change = self._combine([(ONE, value), (-ONE, centre)], origin)
                terms.append((ONE, self._algebra.apply("mul", [gain, change], origin)))
        return self._combine(terms, origin)

    def terminal_cost(self, state: Sequence[T]) -> T:
        """phi, in which k is N."""
        return self._run(self._listings.terminal_cost, state, [], self._exact.steps)["phi"]

    def step_number(self, k: int) -> T:
        """The value of the name k."""
        return self._algebra.constant(sympy.Integer(k))

    def matrix_at(self, matrices: Sequence[Matrix], k: int) -> Sequence[Sequence[sympy.Expr | T]]:
        """Step k's, out of one for each step or a single one for all."""
        return matrices[k % len(matrices)]

    def _slope(self, state: Sequence[T], inputs: Sequence[T], k: int) -> list[T | None]:
        """f + G v, with None where it is zero by construction."""
        values = self._run(self._listings.dynamics, state, inputs, k)
        slope: list[T | None] = []
        for i in range(len(state)):
            terms = [values[f"f[{i}]"]] if f"f[{i}]" in values else []
            for j, value in enumerate(inputs):
                if (key := f"G[{i}][{j}]") in values:
                    origin = Origin(key, None, k)
                    terms.append(self._algebra.apply("mul", [values[key], value], origin))
            slope.append(self._sum(terms, Origin(f"f[{i}]", None, k)) if terms else None)
        return slope

    def _combine(self, terms: Sequence[tuple[sympy.Expr | T, T | None]], origin: Origin) -> T:
        """Σ coefficient · value."""
        algebra, scaled = self._algebra, []
        for scale, value in terms:
            if scale is ONE and value is not None:
                scaled.append(value)
            elif scale is not ZERO and value is not None:
                factor = algebra.constant(scale) if isinstance(scale, sympy.Expr) else scale
                scaled.append(algebra.apply("mul", [factor, value], origin))
        return self._sum(scaled, origin) if scaled else algebra.constant(ZERO)

    def _sum(self, terms: Sequence[T], origin: Origin) -> T:
        return terms[0] if len(terms) == 1 else self._algebra.apply("add", terms, origin)

    def _run(
        self, listing: Listing, state: Sequence[T], inputs: Sequence[T], k: int
    ) -> dict[str, T]:
        algebra = self._algebra
        variables = dict(zip(self._exact.state, state)) | dict(zip(self._exact.inputs, inputs))
        values: list[Any] = []
        value: Any
        for operation, operand, places, key, expression in listing.lines:
            if operation == "constant":
                value = algebra.constant(operand)
            elif operation == "variable":
                value = self.step_number(k) if operand == "k" else variables[operand]
            elif operation == "item":
                value = values[places[0]][operand]
            else:
                args, origin = [values[place] for place in places], Origin(key, expression, k)
                if operation == "lookup":
                    value = algebra.lookup(operand, args, origin)
                elif operation == "matmul":
                    value = algebra.matmul(operand, args, origin)
                elif isinstance(operand, Points):
                    value = algebra.nearest(operand, args, operation == "nearest place", origin)
                else:
                    value = algebra.apply(operation, args, origin)
            values.append(value)
        return {key: values[place] for key, place in listing.results.items()}


class AnyStep(Model[T]):
    """The model with k as a value of the algebra, so that one pass serves every step."""

    def __init__(self, problem: ProblemData, algebra: Algebra[T], k: T) -> None:
        super().__init__(problem, algebra)
        self._k = k

    def step_number(self, k: int) -> T:
        return self._k

    def matrix_at(self, matrices: Sequence[Matrix], k: int) -> list[list[Any]]:
        def entry(values: Sequence[sympy.Expr]) -> Any:
            if len(set(values)) == 1:
                return values[0]
            table = Table.indexed("by step", np.array([to_float(value) for value in values]))
            return self._algebra.lookup(table, [self._k], Origin("input", None, k))

        return [[entry(values) for values in zip(*rows)] for rows in zip(*matrices)]
