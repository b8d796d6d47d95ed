"""Checks on the arguments of public functions. Each error names the argument and its value."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from sys import float_info
from typing import Any

import numpy as np

from qmppi_compile.errors import QmppiError

# The least error, in standard deviations, that an estimate may be asked for.
SMALLEST_EPSILON = 1e-7
# The least chance of failure that it may be asked for.
SMALLEST_DELTA = 1e-30
# How an error names each kind of argument, and the call that makes one.
_MADE_BY = {
    "Problem": ("a Problem", "load_problem(name)"),
    "Oracles": ("oracles", "compile_problem(problem)"),
}


def choice(key: str, value: object, choices: Collection[str], error: type = QmppiError) -> str:
    """The one of `choices` that `value` names, in any letter case and with _ and - alike."""
    for each in choices if isinstance(value, str) else ():
        if str(value).strip().lower().replace("_", "-") == each.replace("_", "-"):
            return each
    raise error(f"{key} is {value!r}, but must be one of: {', '.join(choices)}")


def is_number(value: Any) -> bool:
    """Whether it is a real number that a finite float can hold."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return bool(is_real and abs(value) <= float_info.max)


def number(
    key: str, value: Any, low: float, high: float = math.inf, error: type = QmppiError
) -> float:
    """`value` as a finite float from `low` to `high`."""
    if not is_number(value) or not low <= value <= high:
        raise error(f"{key} is {value!r}, but must be a number {_span(low, high, 'g')}")
    return float(value)


def whole(key: str, value: Any, low: int, high: float = math.inf, error: type = QmppiError) -> int:
    """`value` as an integer from `low` to `high`."""
    is_whole = isinstance(value, Integral) or (is_number(value) and value == int(value))
    if isinstance(value, bool) or not is_whole or not low <= value <= high:
        raise error(f"{key} must be a whole number {_span(low, high, ',')}, not {value!r}")
    return int(value)


def _span(low: float, high: float, style: str) -> str:
    return (
        f"from {low:{style}} to {high:{style}}" if high < math.inf else f"of at least {low:{style}}"
    )


def instance(function: str, value: object, kind: type, error: type = QmppiError) -> None:
    """Refuse an argument that is not the `Problem` or the `Oracles` that the function takes."""
    if not isinstance(value, kind):
        what, maker = _MADE_BY[kind.__name__]
        raise error(f"{function} takes {what}, not {type(value).__name__}. Pass it {maker}.")


def failure_probability(delta: object) -> float:
    result = number("delta", delta, SMALLEST_DELTA, 1)
    if result == 1:
        raise QmppiError("delta is 1, but it is the chance of failure and must be below 1")
    return result


def budget(max_queries: int | float | None) -> int | None:
    if max_queries is None:
        return None
    number("max_queries", max_queries, 1)
    return int(max_queries)


def generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise QmppiError(f"seed is {seed!r}, but must be a whole number from 0, or None") from error
