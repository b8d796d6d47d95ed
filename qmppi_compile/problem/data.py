"""The numbers and formulas of a problem, in the forms that rollouts and the compiler read."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy

from qmppi_compile.problem.definition import Definition, Ranges
from qmppi_compile.problem.language.constants import frozen_array, to_float
from qmppi_compile.problem.listing import Listings
from qmppi_compile.problem.noise import Noise


class ProblemData:
    """The attributes of `Problem`, which describes them."""

    def _fill(self, exact: Definition, listings: Listings) -> None:
        self.exact, self.listings = exact, listings
        self.name, self.steps = exact.name, exact.steps
        self.cost_at, self.scheme = exact.cost_at, exact.scheme
        self.state_names = exact.state
        self.input_names = exact.inputs or _made_up_names(exact)
        self.input_count = len(self.input_names)

        self.noise = Noise(exact.steps, self.input_count, exact.noise_levels)
        self.noise_bits, self.noise_levels = self.noise.bits, self.noise.levels
        self.noise_values, self.noise_probabilities = self.noise.values, self.noise.probabilities

        self.x0 = _floats(exact.x0)
        self.dt = to_float(exact.dt)
        self.T = to_float(exact.final_time or exact.dt * exact.steps)
        self.temperature = to_float(exact.temperature)
        self.R = exact.R and frozen_array([_floats(row) for row in exact.R])
        self.matched_temperature = exact.matched and to_float(exact.matched)
        self.control_cost = to_float(exact.control_cost)
        stds = frozen_array([[_floats(row) for row in std] for std in exact.stds])
        self.std: np.ndarray = stds[0]
        self.std_by_step: np.ndarray = np.broadcast_to(stds, (exact.steps, *stds.shape[1:]))
        rows = np.array([_floats(row) for row in exact.nominal_rows])
        self.nominal = frozen_array(np.broadcast_to(rows, (exact.steps, self.input_count)))
        self.input_min = _floats(exact.input_min, -math.inf)
        self.input_max = _floats(exact.input_max, math.inf)

        self.state = tuple(map(sympy.Symbol, exact.state))
        self.inputs = tuple(map(sympy.Symbol, self.input_names))
        self.f, self.G, self.next = map(_matrix, (exact.f, exact.G, exact.next))
        self.q, self.phi, self.let = exact.q, exact.phi, exact.let
        self._is_filled = True

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The range that the user asserts for each of some states."""
        return _float_ranges(self.exact.bounds)

    @property
    def x0_bounds(self) -> dict[str, tuple[float, float]]:
        """The initial values, for each of some states, that one compilation must serve."""
        return _float_ranges(self.exact.x0_bounds)


def _matrix(entries: tuple[Any, ...] | None) -> Any:
    return entries and sympy.ImmutableMatrix(entries)


def _floats(values: Iterable[sympy.Expr | None], absent: float = math.nan) -> np.ndarray:
    return frozen_array([absent if value is None else to_float(value) for value in values])


def _float_ranges(ranges: Ranges) -> dict[str, tuple[float, float]]:
    return {name: (to_float(low), to_float(high)) for name, (low, high) in ranges.items()}


def _made_up_names(exact: Definition) -> tuple[str, ...]:
    stem = "u"
    while exact.names.intersection(names := tuple(f"{stem}{i}" for i in range(len(exact.std)))):
        stem += "_"
    return names
