"""The paper's Assumption 2, measured: how a approaches ψ as dt falls at a fixed final time."""

import itertools
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from estimates.magnitudes import LOG10_E, as_float, number
from estimates.records import document
from qmppi_compile import arguments
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.ensemble import checked_effort, checked_precision, ensemble_of, refined
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.extrapolation import (
    NEAR_FIRST,
    NoLimitError,
    extrapolated,
    three_finest,
)
from qmppi_compile.classical.sampling.sampler import Sampler
from qmppi_compile.errors import QmppiError
from qmppi_compile.files import save_figure
from qmppi_compile.problem import Problem, limits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_HORIZONS = 100
# Unless a precision is given, a is sampled to this share of its last change, within these limits.
_SHARE_OF_CHANGE = 0.05
_COARSEST, _FINEST = 3e-3, 3e-4
# The rounding of an exact method's log a, beside 1 and beside itself.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class WeakError:
    """The raw desirability a at several horizons, and its limit ψ.

    Attributes:
        desirabilities: a for each of `steps`. Like every plain figure here, one that no float holds
            is None, and has its logarithm beside it.
        precisions: The relative half-width of each one's 95% interval; 0 if it is exact.
        desirability: ψ. It is None, as is all that follows, if a does not converge.
        interval: For ψ. It allows for sampling, and for an estimate of what extrapolation misses.
        order: The observed order in dt. None if a changes too little to tell.
        constant: C_λ, the least for which |a − ψ| ≤ C_λ·dt from the first of `steps` on. None if
            the order is below 1.
        slope: The limit of |a/ψ − 1|/dt, where there is a `constant`.
        note: The finding in words.
    """

    problem: str
    final_time: float
    steps: tuple[int, ...]
    desirabilities: tuple[float | None, ...]
    log10_desirabilities: tuple[float, ...]
    precisions: tuple[float, ...]
    note: str
    desirability: float | None = None
    log10_desirability: float | None = None
    interval: tuple[float | None, ...] | None = None
    log10_interval: tuple[float, ...] | None = None
    order: float | None = None
    constant: float | None = None
    slope: float | None = None

    def steps_for(self, tolerance: float, *, relative: bool = False) -> int:
        """The least N, from the first of `steps` on, at which |a − ψ| is within the tolerance.

        Args:
            relative: The tolerance is a share of ψ.

        Raises:
            QmppiError: There is no ψ, or the tolerance is not a positive number.
        """
        tolerance = arguments.number("tolerance", tolerance, 1e-300, 1e300)
        if self.log10_desirability is None:
            raise QmppiError(f"no horizon is enough: {self.note}")
        allowed = math.log10(tolerance) - (0 if relative else self.log10_desirability)
        order, steps = (self.order or 1) if self.slope is None else 1, np.array(self.steps, float)
        excess = np.subtract(self.log10_desirabilities, self.log10_desirability) / LOG10_E
        scales = np.abs(np.expm1(excess.clip(max=600))) * steps**order
        # From each horizon on, the error is at most the largest later scale over N^order.
        scales = np.maximum.accumulate(scales[::-1])[::-1].clip((self.slope or 0) * self.final_time)
        exponents = (np.log10(scales.clip(1e-300)) - allowed) / order
        if exponents.min() > 18:
            raise QmppiError(f"a tolerance of {tolerance:g} takes more than 1e18 steps")
        return math.ceil(np.maximum(10 ** exponents.clip(max=19), steps).min())

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """a against dt, with ψ and its interval, at the width of a journal's column."""
        from estimates.render.figures import DPI, convergence_figure

        dts = [self.final_time / steps for steps in self.steps]
        limit = (self.log10_desirability, *self.log10_interval) if self.log10_interval else None
        title = f"{self.problem}, T = {number(self.final_time)}"
        title += f": order {self.order:.2f}" if self.order else "" if limit else ": no limit"
        figure = convergence_figure(
            title, self.steps, dts, self.log10_desirabilities, self.precisions, limit
        )
        if path is not None:
            save_figure(figure, path, DPI)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON."""
        return document(self)

    def __str__(self) -> str:
        lines = [f"{self.problem} at the fixed final time T = {number(self.final_time)}"]
        for steps, log10, share in zip(self.steps, self.log10_desirabilities, self.precisions):
            closeness = f"± {share:.2%}" if share else "exact"
            lines.append(f"  N = {steps:<6}a = {_digits(log10)} {closeness}")
        return "\n".join([*lines, self.note])


def weak_error(
    problem: Problem,
    *,
    steps: Iterable[int],
    precision: float | None = None,
    effort: float = 1.0,
    seed: int | None = 0,
) -> WeakError:
    """Refine the step at the problem's final time, and extrapolate a to its limit ψ.

    Args:
        steps: Three horizons or more. The longest should be at least four times another.
        precision: The relative half-width of each a that is sampled. By default, what the
            differences between horizons need.
        effort: As for `estimate_ensemble`.

    Raises:
        QmppiError: The problem is no diffusion, an argument is out of range, or the precision is
            out of reach.
    """
    arguments.instance("weak_error", problem, Problem)
    horizons, precision = _checked_horizons(steps), checked_precision(precision)
    effort, rng, exact = checked_effort(effort), arguments.generator(seed), problem.exact
    _check_diffusion(problem)
    final_time, dts = exact.final_time or exact.dt * exact.steps, 1 / np.array(horizons)
    methods = [
        best_method(problem.replace(T=final_time, steps=n), rng, effort=effort) for n in horizons
    ]
    logs, margins = _measured(methods, precision or _COARSEST, is_required=precision is not None)
    if precision is None:
        needed = _SHARE_OF_CHANGE * abs(np.diff(logs[three_finest(dts)])[-1])
        logs, margins = _measured(methods, max(needed, _FINEST), is_required=False)
    log10s = (logs * LOG10_E).tolist()
    measured = (
        *(problem.name, problem.T, horizons),
        *(tuple(map(as_float, log10s)), tuple(log10s), tuple(np.expm1(margins).tolist())),
    )
    try:
        limit = extrapolated(dts, logs, margins + _ROUNDING * (1 + np.abs(logs)))
    except NoLimitError as error:
        note = (
            f"a does not converge over these horizons, so there is no ψ: {error}. Try longer ones. "
            "A cost that uses the input, or dynamics that are not affine in it, may have no limit."
        )
        return WeakError(*measured, note)

    log10, ends = limit.value * LOG10_E, (limit.value + np.array([-1, 1]) * limit.radius) * LOG10_E
    note = f"ψ = {_digits(log10)}, from {_digits(ends[0])} to {_digits(ends[1])}. "
    share = constant = slope = None
    if limit.order is None or limit.order >= 1 - NEAR_FIRST:
        errors = np.abs(np.expm1(np.minimum(logs - limit.value, 600))) / dts
        slope = abs(limit.slope) / problem.T
        share = max(float(errors.max()) / problem.T, slope)
        constant = as_float(log10 + math.log10(share)) if share else 0.0
    if limit.order is None:
        note += "a changes too little to show an order, so the first is assumed."
    elif share is None:
        note += f"The order is only {limit.order:.2f} over these horizons, so there is no C_λ."
    else:
        note += f"The order is {limit.order:.2f}, and C_λ = {number(share)} ψ."
    interval = tuple(map(as_float, ends.tolist())), tuple(ends.tolist())
    return WeakError(
        *measured, note, as_float(log10), log10, *interval, limit.order, constant, slope
    )


def _measured(
    methods: list[Exact | Sampler], precision: float, is_required: bool
) -> tuple[np.ndarray, np.ndarray]:
    """log a at each horizon, and the half-width of its interval."""
    logs, margins = [], []
    for method in methods:
        with suppress(*() if is_required else (QmppiError,)):
            refined(method, precision)
        if isinstance(method, Sampler) and method.doubt:
            raise QmppiError(
                f"a is not known at {method.problem.steps} steps, as the sampler did not settle: "
                f"{method.doubt}. Raise effort, or take shorter horizons."
            )
        found = ensemble_of(method, None)
        middle, ends = found.log10_normalized_desirability, found.log10_interval or ()
        logs.append(found.log10_desirability)
        margin = max((abs(end - middle) for end in ends), default=0.0) / LOG10_E
        margins.append(method.lost if isinstance(method, Exact) else margin)
    return np.array(logs) / LOG10_E, np.array(margins)


def _checked_horizons(steps: Iterable[int]) -> tuple[int, ...]:
    given = list(itertools.islice(steps, _MOST_HORIZONS + 1)) if np.iterable(steps) else [steps]
    horizons = sorted({arguments.whole("steps", each, 1, limits.STEPS) for each in given})
    if len(horizons) < 3 or len(given) > _MOST_HORIZONS or horizons[-1] < 2 * horizons[0]:
        raise QmppiError(
            f"steps needs from 3 to {_MOST_HORIZONS} different horizons, the longest at least "
            "twice the shortest, such as [8, 16, 32, 64]"
        )
    return tuple(horizons)


def _check_diffusion(problem: Problem) -> None:
    """Refuse a problem that another step would make another problem."""
    exact, has_limits = problem.exact, np.isfinite([problem.input_min, problem.input_max]).any()
    causes = [
        (exact.next, "`next` is a step of one length. Give f, which a shorter step can follow"),
        (not exact.sigmas, "a fixed input_std is less noise at each shorter step. Give sigma"),
        (exact.varies_by_step, f"{exact.varies_by_step}. Make the time a state, with f = 1"),
        (has_limits, "input limits clip all of the noise as it grows as 1/√dt. Remove them"),
        (
            problem.control_cost and problem.nominal.any(),
            "ψ is of the dynamics with no control. Set nominal = 0, or control_cost = 0",
        ),
    ]
    for is_so, cause in causes:
        if is_so:
            raise QmppiError(f"this problem has no ψ to converge to: {cause}.")


def _digits(log10: float) -> str:
    exponent = math.floor(log10)
    return f"{10**log10:.5g}" if abs(log10) < 300 else f"{10 ** (log10 - exponent):.4f}e{exponent}"
