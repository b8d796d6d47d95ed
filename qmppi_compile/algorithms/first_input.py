"""The update Σ ω v_0 as a linear function of probabilities that a circuit can estimate.

v_0 = clip(nominal + std·ε_0) depends on the draws of the first step. Where it is linear in them, an
input has one event for each draw that moves it. With two levels the event is the draw's bit, and
its probability is the paper's b_i/a. With more, a coin decides it, whose chance is the draw's place
in its range.

If a limit bends it, the input has one event: a coin whose chance is the input's own place in its
range. Past 10 bits of draws under one coin every quantum method hands over to "gibbs", and past 20
the problem is refused.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmppi_compile.algorithms.estimators.intervals import Ratio
from qmppi_compile.algorithms.experiments import Event
from qmppi_compile.errors import TooLargeError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.noise import Noise

# A spread this small beside the input's own size is float64 rounding.
_NEGLIGIBLE = 1e-13
# The draws under one coin are listed in full, up to this many bits.
_MOST_JOINT_BITS = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """An update and a box around it."""

    update: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False)
class FirstInput:
    """update = constant + coefficients @ (the Gibbs probability of each event).

    Attributes:
        least, most: The range of each input over all codewords.
        scale: The standard deviation of each input over all codewords, in which ε is measured.
            In the paper's model it is σ/√dt.
    """

    events: tuple[Event, ...]
    constant: np.ndarray
    coefficients: np.ndarray
    least: np.ndarray
    most: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "FirstInput":
        expansions = [_expand(problem, index) for index in range(problem.input_count)]
        events = sorted(
            {event for each in expansions for event in each.terms},
            key=lambda event: (len(event.inputs), event.inputs, event.grades or ()),
        )
        coefficients = np.array(
            [[terms.get(event, 0.0) for event in events] for terms, *_ in expansions]
        )
        constant, least, most, scale = np.array([each[1:] for each in expansions]).T
        return cls(tuple(events), constant, coefficients, least, most, scale)

    def normalized(self, amounts: np.ndarray) -> float:
        """The largest of these amounts, one for each input, in units of that input's scale."""
        varies = self.scale > 0
        return float(np.max(amounts[varies] / self.scale[varies], initial=0.0))

    def error(self, estimate: Estimate) -> float:
        """The furthest that an end of the box lies from the update, normalised."""
        update = estimate.update
        return self.normalized(np.maximum(update - estimate.low, estimate.high - update))

    @property
    def ranges(self) -> np.ndarray:
        """How far apart each input's least and greatest values are."""
        return self.most - self.least

    @property
    def gain(self) -> float:
        """The normalised error when every probability is wrong by 1. It is 2 in the paper."""
        return self.normalized(np.abs(self.coefficients).sum(axis=1)) or 2.0

    @property
    def span(self) -> float:
        """The normalised range of the inputs. It too is 2 in the paper."""
        return self.normalized(self.ranges) or 2.0

    def from_ratios(self, ratios: Sequence[Ratio]) -> Estimate:
        value, low, high = np.array(ratios, dtype=float).reshape(-1, 3).T
        centre = self.constant + self.coefficients @ ((low + high) / 2)
        radius = np.abs(self.coefficients) @ ((high - low) / 2)
        return self.boxed(
            self.constant + self.coefficients @ value, centre - radius, centre + radius
        )

    def boxed(self, update: np.ndarray, low: np.ndarray, high: np.ndarray) -> Estimate:
        """The estimate, cut to the values that an average of inputs can take."""
        low, high = (np.clip(edge, self.least, self.most) for edge in (low, high))
        return Estimate(np.clip(update, low, high), low, high)

    def around(self, update: np.ndarray, radii: np.ndarray | float = 0.0) -> Estimate:
        """The estimate whose box reaches so far either way. With no radii it is exact."""
        return self.boxed(update, update - radii, update + radii)

    def allow_for(
        self, estimate: Estimate, eta: float, at_least: np.ndarray | float = 0.0
    ) -> Estimate:
        """Widen a box around the compiled weights' update so that it holds the exact update.

        u - ũ = E[(g - g̃)(v - ũ)] / a, and E|g̃ - g| <= ηa, so |u - ũ| <= η·max|v - ũ|.

        Args:
            at_least: Each input's box is widened by no less than this.
        """

        def bias(update: np.ndarray) -> np.ndarray:
            farthest = np.maximum(update - self.least, self.most - update)
            return np.maximum(min(eta, 1.0) * farthest, at_least)

        low, high = estimate.low, estimate.high
        return self.boxed(estimate.update, low - bias(low), high + bias(high))

    def within(self, estimate: Estimate, epsilon: float) -> Estimate:
        """Move the update, as little as will do, so that its whole box is within ε of it."""
        low, high = estimate.low, estimate.high
        radius = np.maximum(epsilon * self.scale, (high - low) / 2)
        return self.boxed(np.clip(estimate.update, high - radius, low + radius), low, high)


class _Expansion(NamedTuple):
    """One input: its weight on each event, and its entry in the other fields of `FirstInput`."""

    terms: dict[Event, float]
    constant: float
    least: float
    most: float
    scale: float


def _expand(problem: Problem, index: int) -> _Expansion:
    """Raises TooLargeError if a limit cuts a sum of more draws than a table of rotations takes."""
    noise, row, centre = problem.noise, problem.std[index], problem.nominal[0, index]
    support = np.flatnonzero(np.abs(row) > _NEGLIGIBLE * np.abs(row).max())
    limits = problem.input_min[index], problem.input_max[index]
    radius = float(np.abs(row).sum() * noise.values[-1])
    least, most = np.clip([centre - radius, centre + radius], *limits)
    if most - least <= _NEGLIGIBLE * max(abs(least), abs(most)):
        return _Expansion({}, least, least, most, 0.0)
    is_cut = (least, most) != (centre - radius, centre + radius)
    if is_cut and noise.is_even and len(support) == 1:
        # A limit only moves the two values, which leaves the input linear in its bit.
        centre, row, is_cut = (least + most) / 2, row * (most - least) / (2 * radius), False
    if not is_cut:
        grades = None if noise.is_even else tuple(np.linspace(0, 1, noise.levels).tolist())
        terms = {
            Event(tuple(noise.columns(0, i)), grades=grades): 2 * row[i] * noise.values[-1]
            for i in support.tolist()
        }
        lowest = centre + row.sum() * noise.values[0]
        return _Expansion(terms, lowest, least, most, float(np.linalg.norm(row)))
    draws = Noise(1, len(support), noise.levels)
    if draws.bits > _MOST_JOINT_BITS:
        raise TooLargeError(
            f"the limits of {problem.input_names[index]} cut a sum of {len(support)} correlated "
            f"draws of {noise.levels} levels, which is past {_MOST_JOINT_BITS} bits. Use fewer "
            "noise_levels, or wider limits."
        )
    values = np.clip(centre + noise.values[draws.levels_of(draws.all())] @ row[support], *limits)
    chances = draws.factors() / draws.size
    columns = tuple(column for i in support.tolist() for column in noise.columns(0, i))
    event = Event(columns, grades=tuple(((values - least) / (most - least)).clip(0, 1).tolist()))
    scale = float(np.sqrt(chances @ (values - chances @ values) ** 2))
    return _Expansion({event: most - least}, least, least, most, scale)
