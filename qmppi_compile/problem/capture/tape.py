"""The recording of a function: a graph of scalars, in which equal ones are the same object."""

import math
import sys
import traceback
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import Any, NoReturn, TypeAlias, final

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits

#: Code in these packages is not the user's.
LIBRARIES = frozenset(
    ("qmppi_compile", "numpy", "scipy", "torch", "jax", "jaxlib", "casadi", "sympy")
) | {"pytorch_mppi", "arm_pytorch_utilities", *sys.stdlib_module_names}


@final
@dataclass(eq=False, repr=False, slots=True)
class Scalar:
    """A value that depends on the state or the input.

    Attributes:
        operation: A row of the table of primitives, or one of these, with its `operand`:
            "variable" with its name; "trunc", "argmax", "sum" and "det";
            "unknown" with the reason why no result may depend on it; "interp" with two arrays;
            "lookup" and "matmul" with the number of an array; "solve" and "inv";
            "item" with a place in one of the last three; "pick", of its last argument among the
            others; and "masked", a value that exists only where its second argument holds.
        low, high, is_whole: What is plain to see of its values.
        is_finite: No infinite constant goes into it.
    """

    operation: str
    args: tuple["Value", ...]
    operand: Any
    low: float = -math.inf
    high: float = math.inf
    is_whole: bool = False
    is_finite: bool = True


Value: TypeAlias = Scalar | float


class Tape:
    """The scalars and the constant arrays of one problem's functions.

    Attributes:
        decisions: The conditions that the present run has branched on, in order.
        refusal: The first of this run. A library, or the function itself, may swallow the error.
        has_float32: Some of the function's own arithmetic is no finer than that.
    """

    def __init__(self) -> None:
        self.scalars: dict[Hashable, Scalar] = {}
        self.arrays: list[np.ndarray] = []
        self.decisions: dict[Scalar, bool] = {}
        self.refusal: ProblemError | None = None
        self.has_float32 = False
        self._work, self._numbers = 0, dict[Hashable, int]()

    def number_of(self, array: np.ndarray) -> int:
        array = np.ascontiguousarray(array, float)
        number = self._numbers.setdefault((array.shape, array.tobytes()), len(self.arrays))
        if number == len(self.arrays):
            self.arrays.append(array.copy())
        return number

    def charge(self, operations: int) -> None:
        self._work += operations
        if self._work > limits.RECORDED_OPERATIONS:
            refuse(
                f"takes over {limits.RECORDED_OPERATIONS:,} operations to record, over all its "
                "branches and steps. If it has many `if`s, write them with `where`."
            )


#: The one that is being recorded on.
TAPE: ContextVar[Tape] = ContextVar("tape")


@contextmanager
def new_tape() -> Iterator[Tape]:
    token = TAPE.set(Tape())
    try:
        yield TAPE.get()
    finally:
        TAPE.reset(token)


@contextmanager
def lines_charged(work: int) -> Iterator[None]:
    """Charge each line of the user's that runs, where a framework would trace a loop for ever."""

    def on_line(*_: Any) -> Any:
        TAPE.get().charge(work)
        return on_line

    def on_call(frame: FrameType, *_: Any) -> Any:
        is_installed = "-packages" in frame.f_code.co_filename
        return on_line if not is_installed and is_users(frame.f_globals.get("__name__")) else None

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(previous)


def is_users(module: object) -> bool:
    """Whether the module of this name is the user's own, or some package of models."""
    return str(module).partition(".")[0] not in LIBRARIES


def users_line(frames: Iterable[tuple[FrameType, int]]) -> str | None:
    """The file and the line of the innermost frame that is the user's, inside their function."""
    found = None
    for frame, line in frames:
        if frame.f_code.co_name == "_run_users_function":
            return found
        if not found and is_users(frame.f_globals.get("__name__")):
            found = f"{frame.f_code.co_filename}, line {line}"
    return None


def refuse(cause: str, line: str | None = None) -> NoReturn:
    """Raise `ProblemError`, with the line of the user's that is being run."""
    line = line or users_line(traceback.walk_stack(sys._getframe()))
    error, tape = ProblemError(f"{line}: {cause}" if line else cause), TAPE.get()
    tape.refusal = tape.refusal or error
    raise error


def refuse_operation(name: str, line: str | None = None) -> NoReturn:
    refuse(f"{name} has no counterpart in a circuit. Write it with other operations.", line)


def refuse_randomness(name: str, line: str | None = None) -> NoReturn:
    refuse(
        f"{name} is random, but a model must give the same result for the same arguments. The "
        "only noise is that on the inputs.",
        line,
    )
