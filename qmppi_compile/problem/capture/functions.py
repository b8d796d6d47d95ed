"""A problem from its dynamics and its costs as Python functions."""

import importlib
import inspect
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, TypeVar

from qmppi_compile import arguments
from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.capture import replay
from qmppi_compile.problem.capture.recording import FrontEnd, UserFunction, recorded
from qmppi_compile.problem.capture.scalars import made
from qmppi_compile.problem.capture.surroundings import Surroundings
from qmppi_compile.problem.capture.tape import Value, new_tape
from qmppi_compile.problem.capture.text import Transcript
from qmppi_compile.problem.data import ProblemData
from qmppi_compile.problem.language.printer import quoted
from qmppi_compile.problem.messages import shown
from qmppi_compile.problem.reading.keywords import proper_keys
from qmppi_compile.problem.reading.values import entries, is_list

FRAMEWORKS = ("torch", "jax", "casadi", "numpy")
# A third parameter that has a default is the step only under one of these names.
_STEP_NAMES = ("t", "k", "step")
_MADE_UP = re.compile(r"(array|table|let_shared)_\d+")

P = TypeVar("P", bound=ProblemData)


def from_functions(
    make: Callable[..., P], functions: Sequence[Any], framework: str | None, keys: dict[str, Any]
) -> P:
    """`Problem.from_functions`, for the dynamics, the running cost and the terminal cost."""
    keys = {key: value for key, value in proper_keys(keys).items() if value is not None}
    for key in sorted(keys.keys() & {"f", "G", "next", "q", "phi", "scheme"}):
        raise ProblemError(f"{key}: comes from the functions, so it cannot be given too")
    dynamics, size = functions[0], len(entries(keys.get("x0")))
    inputs = dynamics.numel_in(1) if _is_casadi(dynamics) and dynamics.n_in() > 1 else None
    keys.setdefault("state", [f"x{i}" for i in range(size)])
    keys.setdefault("inputs", [f"u{i}" for i in range(inputs or _input_count(keys))])
    given = []
    for key, function in zip(("dynamics", "running_cost", "terminal_cost"), functions):
        if function is None and key == "terminal_cost":
            continue
        if not callable(function):
            raise ProblemError(f"{key}: must be a function, not {shown(function)}")
        takes_step = key != "terminal_cost" and _takes_step(function)
        given.append(
            UserFunction(key, function, function, size if key == "dynamics" else 1, takes_step)
        )
    return captured(make, given, framework, keys)


def captured(
    make: Callable[..., P],
    functions: list[UserFunction],
    framework: str | None,
    keys: dict[str, Any],
) -> P:
    """Record the functions, make the problem, and replay them against it.

    Raises:
        ProblemError: A key is at fault, a function cannot be recorded, or its replay differs.
    """
    outline = make(**keys, next=[0] * functions[0].size, q=0)
    for name in filter(_MADE_UP.fullmatch, sorted(outline.exact.names)):
        raise ProblemError(f"the name {name} is needed for the recorded functions. Use another.")
    surroundings = Surroundings(each.original for each in functions)
    start = [outline.x0, outline.nominal[0].clip(outline.input_min, outline.input_max)]
    names = outline.state_names, outline.input_names

    def outputs(function: UserFunction, front: FrontEnd, steps: int = outline.steps) -> list[Value]:
        count = 1 if function.key == "terminal_cost" else 2
        variables = [[made("variable", [], quoted(name)) for name in each] for each in names]
        with _kept(surroundings):
            surroundings.install(front.stand_in)
            return recorded(function, front, surroundings, variables[:count], start[:count], steps)

    def fits(framework: str) -> bool:
        with new_tape(), suppress(ProblemError):
            return all(outputs(each, front_end(framework), 1) for each in functions)
        return False

    framework = framework or _recognised(functions, surroundings, fits)
    fronts = [front_end(framework) for _ in functions]
    with new_tape() as tape:
        transcript = Transcript(tape, [*chain.from_iterable(map(outputs, functions, fronts))])
    texts, size = transcript.texts, functions[0].size
    sections = {key: {**keys.get(key, {}), **own} for key, own in transcript.keywords.items()}
    problem = make(**keys | sections, next=texts[:size], **dict(zip(("q", "phi"), texts[size:])))
    steps = replay.sampled_steps(problem)
    with _kept(surroundings):
        try:
            for function, front in zip(functions, fronts):
                replay.check(problem, function, front, steps, tape.has_float32)
        except ProblemError as error:
            changes = surroundings.changes()
            hint = f" The functions keep hidden state, in {changes}." if changes else ""
            raise ProblemError(f"{error}{hint}") from error.__cause__
    return problem


@contextmanager
def _kept(surroundings: Surroundings) -> Iterator[None]:
    try:
        yield
    finally:
        surroundings.restore()


def front_end(framework: str) -> FrontEnd:
    """Raises ProblemError if it is unknown, or not installed."""
    name = arguments.choice("framework", framework, FRAMEWORKS, ProblemError)
    try:
        importlib.import_module(name)
    except ImportError as error:
        raise ProblemError(
            f'{name} is not installed. In a clone of qmppi-compile, run: pip install ".[{name}]"'
        ) from error
    module = importlib.import_module(f"{__package__}.front_ends.{name}_functions")
    front: FrontEnd = module.front_end()
    return front


def _is_casadi(function: Any) -> bool:
    return type(function).__module__.startswith("casadi")


def _input_count(keys: dict[str, Any]) -> int:
    """From whichever key has an entry for each input. A list as long as the horizon may not."""
    counts = []
    for key in "input_std", "sigma", "input_min", "input_max", "R", "nominal":
        if is_list(value := keys.get(key)):
            rows = entries(value)
            counts.append(len(entries(rows[0])) if rows and is_list(rows[0]) else len(rows))
    return next((count for count in counts if count != keys.get("steps")), [*counts, 1][0]) or 1


def _takes_step(function: Any) -> bool:
    if _is_casadi(function):
        return bool(function.n_in() == 3)
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(getattr(function, "forward", function)).parameters.values()
        for third in [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD][2:3]:
            return third.default is third.empty or third.name in _STEP_NAMES and not third.default
    return False


def _recognised(
    functions: list[UserFunction], surroundings: Surroundings, fits: Callable[[str], bool]
) -> str:
    """CasADi by its type. Torch if they reach it and no other, or run on nothing else."""
    if any(_is_casadi(each.original) for each in functions):
        return "casadi"
    modules = (
        getattr(each, "__name__" if inspect.ismodule(each) else "__module__", "")
        for each in (*filter(callable, surroundings.values), *map(_kind, surroundings.values))
    )
    reached = {str(name).partition(".")[0] for name in modules} & {"torch", "jax", "casadi"}
    if reached == {"torch"}:
        return "torch"
    if not reached and "torch" in sys.modules and fits("torch") and not fits("numpy"):
        return "torch"
    raise ProblemError(
        'framework: cannot be told from these functions. Give framework="numpy", "jax", "casadi" '
        'or "torch". Those for torch take a batch of states, and the others one state.'
    )


def _kind(value: Any) -> Any:
    return value if inspect.ismodule(value) else type(value)
