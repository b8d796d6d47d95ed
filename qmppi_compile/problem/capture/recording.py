"""Recording one function, down every branch and at every step."""

import functools
import inspect
import math
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.capture import merging
from qmppi_compile.problem.capture.arrays import objects
from qmppi_compile.problem.capture.scalars import is_same
from qmppi_compile.problem.capture.surroundings import Surroundings
from qmppi_compile.problem.capture.tape import TAPE, Scalar, Value, is_users, users_line

# What it costs to start one more run of a function, as a number of operations.
_RUN_WORK = 40


@dataclass(frozen=True)
class UserFunction:
    """One of the user's functions.

    Attributes:
        key: "dynamics", "running_cost" or "terminal_cost".
        original: As the user gave it. `call` may wrap it.
        size: How many numbers it must give.
        takes_step: Its last argument is the step, as an int.
    """

    key: str
    original: Any
    call: Callable[..., Any]
    size: int
    takes_step: bool = False

    @property
    def label(self) -> str:
        """Its key, with the file and the line at which it is defined."""
        function = self.original
        while isinstance(function, functools.partial):
            function = function.func
        for each in function, *(getattr(type(function), x, None) for x in ("forward", "__call__")):
            code = getattr(inspect.unwrap(each), "__code__", None)  # type: ignore[arg-type]
            if code and is_users(each.__module__):
                return f"{self.key} ({code.co_filename}, line {code.co_firstlineno})"
        return self.key

    def at(self, k: int) -> Callable[..., Any]:
        def _run_users_function(*args: Any) -> Any:
            return self.call(*args, k) if self.takes_step else self.call(*args)

        return _run_users_function


class FrontEnd:
    """How one framework's functions are run."""

    def stand_in(self, value: Any) -> Any:
        """What a function sees in place of one of its globals, while it is recorded."""
        return value

    def on_symbols(
        self, function: Callable[..., Any], args: Sequence[np.ndarray], start: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Its result for one rollout. `start` has numbers at which it has a value."""
        raise NotImplementedError

    def on_numbers(self, function: Callable[..., Any], args: Sequence[np.ndarray]) -> np.ndarray:
        """Its result for each row of the arguments."""
        raise NotImplementedError


def failure(function: UserFunction, error: Exception, where: str = "") -> ProblemError:
    """For an error that the function raised, with its own line."""
    line = users_line(reversed(list(traceback.walk_tb(error.__traceback__))))
    cause = " ".join(str(error).split())[:300]
    place = f"{function.key}: {line}" if line else function.label
    return ProblemError(f"{place}: {type(error).__name__}{where}: {cause}")


def recorded(
    function: UserFunction,
    front: FrontEnd,
    surroundings: Surroundings,
    variables: Sequence[Sequence[Scalar]],
    start: Sequence[np.ndarray],
    steps: int,
) -> list[Value]:
    """Its outputs, in terms of the variables and of k.

    Raises:
        ProblemError: It cannot be recorded, or keeps state between its calls.
    """
    tape = TAPE.get()

    def run(k: int, decisions: dict[Scalar, bool]) -> list[Value]:
        tape.decisions, tape.refusal = decisions, None
        try:
            tape.charge(_RUN_WORK)
            args = [np.array(each, object) for each in variables]
            outputs = objects(front.on_symbols(function.at(k), args, start)).ravel().tolist()
        except Exception as error:
            if not tape.refusal:
                raise failure(function, error) from error
        if tape.refusal:
            has_line = ", line " in str(tape.refusal)
            raise ProblemError(f"{function.key if has_line else function.label}: {tape.refusal}")
        if len(outputs) != function.size or not all(
            isinstance(x, Scalar | float | int) for x in outputs
        ):
            count = sum(isinstance(x, Scalar | float | int) for x in outputs)
            raise ProblemError(
                f"{function.label}: gives {count} numbers for a rollout, but must give "
                f"{function.size}"
            )
        return outputs

    def explored(k: int, given: dict[Scalar, bool]) -> list[Value]:
        """Over all runs that begin with these decisions."""
        outputs = run(k, taken := dict(given))
        tests = list(taken)
        for place in reversed(range(len(given), len(tests))):
            other = {test: taken[test] for test in tests[:place]} | {tests[place]: False}
            outputs = merging.either(tests[place], outputs, explored(k, other))
        return outputs

    def check_repeats() -> None:
        try:
            is_alike = all(map(_is_alike, first, run(0, {})))
        except ProblemError:
            if not surroundings.changes():
                raise
            is_alike = False
        if not is_alike:
            changes = surroundings.changes()
            raise ProblemError(
                f"{function.label}: gives another result when it is called again, so it has hidden "
                f"state{f', in {changes}' if changes else ' or is random'}. Make all that changes "
                "a part of the state."
            )

    first = run(0, {})
    check_repeats()
    results = [explored(k, {}) for k in range(steps if function.takes_step else 1)]
    check_repeats()
    return merging.by_step(results)


def _is_alike(a: Any, b: Any) -> bool:
    return is_same(a, b) or all(isinstance(x, float) and math.isnan(x) for x in (a, b))
