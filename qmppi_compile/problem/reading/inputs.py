"""What drives the inputs: their spread, their cost, their limits and their nominal values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.definition import Limits
from qmppi_compile.problem.language.constants import ONE, ZERO, Matrix, compare, fold, to_float
from qmppi_compile.problem.messages import counted, located
from qmppi_compile.problem.noise import SPACING_TENTHS
from qmppi_compile.problem.reading.values import (
    ValueReader,
    entries,
    is_list,
    plain,
    read_keys,
    sized,
)

# Temperatures that differ by this share are one, as when R and sigma are typed to six digits.
_MATCHED = 1e-5


def read_spreads(
    key: str, value: object, steps: int, count: int, reader: ValueReader
) -> tuple[Matrix, ...]:
    """`sigma` or `input_std`: a matrix for each step, or a single one if all steps have the same.

    A list that could be one matrix is one. `{by_step = [...]}` is always an entry for each step.
    """
    if isinstance(value, Mapping):
        with located(key):
            value = read_keys(value, ["by_step"]).get("by_step")
        key = f"{key}.by_step"
        items = plain(reader.listed(key, value))
        if not isinstance(items, list) or len(items) != steps:
            raise ProblemError(f"{key}: needs an entry for each of the {counted(steps, 'step')}")
    elif not _is_by_step(items := plain(value), steps, count):
        if is_list(value) and len(entries(value)) != count and len(items) != 1:
            raise ProblemError(
                f"{key}: has {counted(len(items), 'entry')}, but needs {count}, one for each "
                f"input, or a row of them for each step ({steps}). If a comma is a decimal comma, "
                "write a point."
            )
        return (read_matrix(key, value, count, reader),)
    spreads = tuple(read_matrix(f"{key}[{k}]", row, count, reader) for k, row in enumerate(items))
    return spreads[:1] if len(set(spreads)) == 1 else spreads


def _is_by_step(items: Any, steps: int, count: int) -> bool:
    if not isinstance(items, list) or len(items) != steps or steps == 1:
        return False
    if steps == count:
        return is_list(items[0]) and any(map(is_list, plain(items[0])))
    return count == 1 or any(map(is_list, items))


def read_matrix(key: str, value: object, count: int, reader: ValueReader) -> Matrix:
    """A square matrix, from a number, a diagonal or a matrix."""
    items = sized(key, value, count, "input", repeat=True)
    if any(map(is_list, items)):
        return tuple(
            reader.numbers(f"{key}[{i}]", sized(f"{key}[{i}]", row, count, "input"))
            for i, row in enumerate(items)
        )
    diagonal = (
        reader.numbers(key, items) if is_list(value) else (reader.number(key, value),) * count
    )
    for entry in diagonal:
        if to_float(entry) < 0:
            raise ProblemError(f"{key}: must not be negative, but is {to_float(entry):g}")
    return tuple(tuple(diagonal[i] if i == j else ZERO for j in range(count)) for i in range(count))


def per_step_spread(sigma: Matrix, dt: sympy.Expr) -> Matrix:
    """std = sigma / sqrt(dt)."""
    with located("sigma"):
        scale = fold("pow", [fold("sqrt", [dt]), -ONE])
        return tuple(tuple(fold("mul", [entry, scale]) for entry in row) for row in sigma)


def matched_temperature(cost: Matrix, spreads: tuple[Matrix, ...], dt: sympy.Expr) -> sympy.Expr:
    """The λ at which σσᵀ = λR⁻¹, or σᵀRσ = λI. Each spread times the root of `dt` is a σ."""
    roots = np.array([[[*map(to_float, row)] for row in each] for each in spreads])
    with np.errstate(all="ignore"):
        products = roots.transpose(0, 2, 1) @ [[*map(to_float, row)] for row in cost] @ roots
        scaled, wanted = products / products[0, 0, 0], np.eye(len(cost))
        is_matched = products[0, 0, 0] > 0 and (np.abs(scaled - wanted) <= _MATCHED).all()
    if not is_matched:
        found = np.diagonal(products, 0, 1, 2) * to_float(dt)
        cause = "is not diagonal"
        if not 0 < found.min() >= found.max() * (1 - _MATCHED):
            cause = f"has {found.min():.6g} on its diagonal"
            cause += f", and also {found.max():.6g}" if found.max() > found.min() else ""
        raise ProblemError(
            f"R: matches no temperature. σᵀRσ must be λ times the identity, with λ > 0, but it "
            f"{cause}. Make R a multiple of the inverse of σσᵀ, or give temperature in its place."
        )
    column = [row[0] for row in spreads[0]]
    terms = [[dt, a, entry, b] for a, row in zip(column, cost) for b, entry in zip(column, row)]
    return fold("add", [ZERO, *(fold("mul", term) for term in terms if ZERO not in term)])


def chosen_steps(
    key: str, value: Any, chosen: list[int], earlier: int, count: int, reader: ValueReader
) -> Any:
    """A nominal or a spread that was given for `earlier` steps, for the chosen ones of them."""

    def picked(rows: Any) -> Any:
        if not isinstance(rows, str):
            return [rows[k] for k in chosen]
        if chosen == [*range(len(chosen))]:
            return f"{rows}[:{len(chosen)}]"
        return f"[{', '.join(f'{rows}[{k}]' for k in chosen)}]"

    if key != "nominal":
        if isinstance(value, Mapping):
            (value,) = value.values()
        elif not _is_by_step(reader.listed(key, value), earlier, count):
            return value
        return {"by_step": picked(f"({value})" if isinstance(value, str) else value)}
    items: Any = reader.listed(key, value)
    rows = entries(items)
    if len(rows) != earlier or (len(rows) == count and not any(map(is_list, rows))):
        return value
    if isinstance(value, str):
        return picked(f"({value}){'[0]' if len(items) == 1 else ''}")
    return picked(rows)


def read_levels(value: object, reader: ValueReader) -> int:
    levels = reader.number("noise_levels", value)
    if not levels.is_Integer or levels.p not in SPACING_TENTHS:
        choices = ", ".join(map(str, SPACING_TENTHS))
        raise ProblemError(f"noise_levels: must be one of {choices}, not {to_float(levels):g}")
    return levels.p


def read_limits(given: Mapping[str, Any], count: int, reader: ValueReader) -> tuple[Limits, Limits]:
    """`input_min` and `input_max`, with None where an input has no limit on that side."""

    def side(key: str, unlimited: sympy.Expr) -> Limits:
        ends = (
            unlimited if item is None else reader.number(f"{key}[{index}]", item, unlimited)
            for index, item in enumerate(sized(key, given.get(key), count, "input", repeat=True))
        )
        return tuple(None if end == unlimited else end for end in ends)

    lows, highs = side("input_min", -sympy.oo), side("input_max", sympy.oo)
    for index, (low, high) in enumerate(zip(lows, highs)):
        if low is not None and high is not None and compare(low, high) > 0:
            raise ProblemError(
                f"input_min[{index}]: {to_float(low):g} is above input_max[{index}], "
                f"{to_float(high):g}, so the limits are crossed"
            )
    return lows, highs


def read_nominal(value: object, steps: int, count: int, reader: ValueReader) -> Matrix:
    """One row for each step, or a single row if all steps have the same."""
    items = entries(value) if is_list(value) else [plain(value)] * count
    if len(items) == count and not any(map(is_list, items)):
        return (reader.numbers("nominal", items),)
    if len(items) != steps or not (count == 1 or any(map(is_list, items))):
        raise ProblemError(
            f"nominal: has {counted(len(items), 'entry')}, but needs one number for each input "
            f"({count}), or one row of them for each step ({steps})"
        )
    rows = tuple(
        reader.numbers(f"nominal[{k}]", sized(f"nominal[{k}]", row, count, "input"))
        for k, row in enumerate(items)
    )
    return rows[:1] if len(set(rows)) == 1 else rows
