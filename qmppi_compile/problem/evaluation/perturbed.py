"""Floats whose errors are measured on perturbed copies, where a worst-case bound is far too wide.

A bound adds the sizes of errors that really cancel, so it multiplies at each layer of a network and
at each turn of an oscillator. Here each rollout also runs in a few copies, in which every inexact
operand is moved at random by far more than its rounding. How far the copies stray is the error.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qmppi_compile.problem.evaluation.checked import ROUNDING, Checked, CheckedAlgebra
from qmppi_compile.problem.evaluation.exact import Work
from qmppi_compile.problem.evaluation.floats import FloatAlgebra
from qmppi_compile.problem.matrices import Points, RationalMatrix
from qmppi_compile.problem.model import Origin

#: About how many times the copies stray further than real rounding does.
OVERSTATEMENT = 2**9
# All of them stray less than the real error with a chance of about OVERSTATEMENT ** -_COPIES.
_COPIES = 4
# The deviation of the relative change to an operand. That of its real rounding is about 2^-54.
_CHANGE = OVERSTATEMENT * 2.0**-54
# A copy that strays this many times past the bound has crossed a jump.
_CROSSED = 2**10
# It starts again, at about this multiple of the bound.
_RESTART = 8


class PerturbedAlgebra(CheckedAlgebra):
    """Values are `Checked`, and have `copies` unless those are all alike."""

    def __init__(self, count: int, kind: type = np.float64, work: Work | None = None) -> None:
        super().__init__(count, kind, work)
        self._floats, self._rng = FloatAlgebra(), np.random.default_rng(0)

    def apply(self, name: str, args: Sequence[Any], origin: Origin) -> Any:
        # Even an exact term is rounded inside a sum, and `wrap` adds π.
        is_sum, size = name in ("add", "wrap"), np.pi * (name == "wrap")
        moved = [
            self._moved(x, size) if is_sum or np.count_nonzero(x.error) else x.floats for x in args
        ]
        copies = self._floats.apply(name, moved, origin)
        return self._measured(super().apply(name, args, origin), copies)

    def matmul(self, matrix: RationalMatrix, args: Sequence[Any], origin: Origin) -> list[Any]:
        copies = self._floats.matmul(matrix, list(map(self._moved, args)), origin)
        return list(map(self._measured, super().matmul(matrix, args, origin), copies))

    def nearest(self, points: Points, args: Sequence[Any], as_place: bool, origin: Origin) -> Any:
        copies = self._floats.nearest(points, list(map(self._moved, args)), as_place, origin)
        return self._measured(super().nearest(points, args, as_place, origin), copies)

    def _moved(self, x: Checked, least_size: float = 0.0) -> np.ndarray:
        change = _CHANGE * (np.abs(x.floats) + least_size) + self._underflow * (x.error != 0)
        copies = x.floats if x.copies is None else x.copies
        return copies + change * self._rng.normal(size=(_COPIES, 1))

    def _measured(self, value: Checked, copies: Any) -> Checked:
        """The value with its copies, and with their spread for its error if that is the smaller."""
        if np.ndim(copies) < 2 or not np.count_nonzero(value.error):
            return value
        spread = np.abs(copies - value.floats).max(axis=0)
        error = np.fmin(value.error, spread + ROUNDING * np.abs(value.floats) + self._underflow)
        if (crossed := ~(spread <= _CROSSED * value.error)).any():
            fresh = value.floats + _RESTART * value.error * self._rng.normal(size=(_COPIES, 1))
            copies, error = np.where(crossed, fresh, copies), np.where(crossed, value.error, error)
        return Checked(value.floats, error, value.exact, copies)
