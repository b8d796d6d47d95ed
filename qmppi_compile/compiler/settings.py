"""The options of a compilation, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from estimates.records import to_json
from qmppi_compile import arguments
from qmppi_compile.compiler.tuning import Tuning
from qmppi_compile.errors import CompileError

DEFAULT_ACCURACY = 1e-2
ENCODINGS = ("product", "comparison", "angle")
LEAST_ACCURACY = 1e-12
LEAST_WIDTH = 2
MAX_WIDTH = 128


@dataclass(frozen=True)
class Settings:
    """The keywords of `compile_problem`. Just one of `accuracy` and `width` is set.

    Attributes:
        has_accuracy: No keyword: the user gave `accuracy`, so a race keeps it even at its default.

    Raises:
        CompileError: A value is out of range, or of the wrong kind.
    """

    accuracy: float | None = None
    width: int | None = None
    shift: float | str = "minimum"
    max_qubits: int | None = None
    optimize: bool = True
    weight_encoding: str | None = None
    nominal_bounds: tuple[tuple[float, float], ...] | None = None
    seed: int = 0
    proposal: str | tuple[tuple[tuple[float, ...], ...], ...] | None = None
    tuning: Tuning = Tuning()
    has_accuracy: bool = field(default=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.accuracy is not None and self.width is not None:
            raise CompileError("give accuracy or width, not both: each decides the other")
        accuracy = DEFAULT_ACCURACY if self.accuracy is None else self.accuracy
        accuracy = arguments.number("accuracy", accuracy, LEAST_ACCURACY, 1, CompileError)
        if self.weight_encoding not in (None, *ENCODINGS):
            raise CompileError(
                f"weight_encoding must be one of {ENCODINGS}, not {self.weight_encoding!r}"
            )
        if self.proposal is not None and not self.optimize:
            raise CompileError(
                "the paper's model (optimize=False) has no proposal. Leave out one of the two."
            )
        checked = {
            "accuracy": accuracy if self.width is None else None,
            "width": _whole("width", self.width, LEAST_WIDTH, MAX_WIDTH),
            "max_qubits": _whole("max_qubits", self.max_qubits, 1),
            "seed": _whole("seed", self.seed, 0) or 0,
            "shift": checked_shift(self.shift),
            "optimize": bool(self.optimize),
            "nominal_bounds": _ranges(self.nominal_bounds),
            "tuning": Tuning.of(self.tuning),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def keywords(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.compare]

    @classmethod
    def named(cls, given: Mapping[str, Any], **fixed: Any) -> "Settings":
        """From a user's keywords, with these others.

        Raises:
            CompileError: One is no setting, or its value is invalid.
        """
        names = [name for name in cls.keywords() if name not in fixed]
        for name in given:
            if name not in names:
                raise CompileError(
                    f"there is no option {name!r}. Those of the compiler are: {', '.join(names)}"
                )
        return cls(**given, **fixed)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, which `compile_problem` takes as keywords."""
        return to_json(self) | {"tuning": self.tuning.to_json()}


def checked_shift(shift: Any) -> float | str:
    if isinstance(shift, str) and shift == "minimum":
        return shift
    if not arguments.is_number(shift):
        raise CompileError(f'shift must be a finite number or "minimum", not {shift!r}')
    return float(shift)


def _whole(name: str, value: Any, least: int, most: float = math.inf) -> int | None:
    return None if value is None else arguments.whole(name, value, least, most, CompileError)


def _ranges(given: Any) -> tuple[tuple[float, float], ...] | None:
    if given is None:
        return None
    try:
        ranges = tuple((float(low), float(high)) for low, high in given)
    except (TypeError, ValueError):
        ranges = ()
    if not ranges or not all(math.isfinite(high - low) and low <= high for low, high in ranges):
        raise CompileError(
            f"nominal_bounds must be a finite (low, high) for each input, not {given!r}"
        )
    return ranges
