"""The user's own functions, run on numbers along rollouts, against the problem made of them."""

from collections.abc import Sequence

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.capture.recording import FrontEnd, UserFunction, failure
from qmppi_compile.problem.data import ProblemData
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.problem.evaluation.floats import FloatAlgebra
from qmppi_compile.problem.model import Model

# About so many steps are compared, of at least so many rollouts, and at most that many.
_STEPS, _FEWEST_ROLLOUTS, _MOST_ROLLOUTS = 3000, 6, 400
# Two values agree to this share of their size, in float64 and in float32.
_TOLERANCES = (1e-9, 1e-4)
# Values that do not may still be those of arguments that differ by this share, as at a jump.
_NEARBY = (1e-12, 1e-6)
_NEIGHBOURS = 256


def sampled_steps(problem: ProblemData) -> tuple[np.ndarray, np.ndarray]:
    """States of shape (rollouts, N + 1, n) and their inputs, from random and extreme noise."""
    rng, noise = np.random.default_rng(0), problem.noise
    count = int(np.clip(_STEPS // problem.steps, _FEWEST_ROLLOUTS, _MOST_ROLLOUTS))
    bits = np.concatenate([noise.random(count - count // 3, rng), noise.extreme(count // 3, rng)])
    inputs, states = rollout.applied_inputs(problem, bits), [np.tile(problem.x0, (count, 1))]
    for k in range(problem.steps):
        states.append(rollout.advance(problem, states[-1], inputs[:, k], k))
    return np.stack(states, axis=1), inputs


def check(
    problem: ProblemData,
    function: UserFunction,
    front: FrontEnd,
    steps: tuple[np.ndarray, np.ndarray],
    has_float32: bool,
) -> None:
    """Compare one function at each step, from the problem's own state there.

    Raises:
        ProblemError: The two differ, or the function fails.
    """
    (states, inputs), count = steps, problem.steps
    if function.key == "terminal_cost":
        groups = [(count, [states[:, -1]])]
    else:
        is_next = function.key == "running_cost" and problem.cost_at == "next"
        states = states[:, 1:] if is_next else states[:, :-1]
        groups = [(k, [states[:, k], inputs[:, k]]) for k in range(count)]
        if not function.takes_step:
            groups = [(0, [each.reshape(-1, each.shape[2]) for each in (states, inputs)])]
    for k, args in groups:
        # A rollout that has overflowed, or left a domain, says nothing of later steps.
        args = [each[(np.abs(args[0]) < 1e30).all(axis=1)] for each in args]
        if not len(args[0]):
            continue
        theirs, ours = _theirs(function, front, k, args), _ours(problem, function, k, args)
        sizes = np.nan_to_num(np.abs(ours), posinf=0)
        slack = _TOLERANCES[has_float32] * (sizes + np.median(sizes, axis=0) + 1e-6)
        for row in np.flatnonzero(~_is_within(theirs, ours, ours, slack).all(axis=1)):
            own, rng = [each[row] for each in args], np.random.default_rng(0)
            near = []
            for x, every in zip(own, args):
                radius = _NEARBY[has_float32] * np.abs(every).max(axis=0).clip(1e-3, np.abs(x) + 1)
                near.append(x + radius * rng.uniform(-1, 1, (_NEIGHBOURS, len(x))))
            values = np.vstack([_ours(problem, function, k, near), ours[row]])
            low, high = np.fmin.reduce(values), np.fmax.reduce(values)
            is_nan = np.isnan(theirs[row]) & np.isnan(values).any(axis=0)
            if not (_is_within(theirs[row], low, high, slack[row]) | is_nan).all():
                raise _difference(function, front, k, own, theirs[row], ours[row], slack[row])


@np.errstate(all="ignore")
def _is_within(x: np.ndarray, low: np.ndarray, high: np.ndarray, slack: np.ndarray) -> np.ndarray:
    return ((low - slack <= x) & (x <= high + slack)) | (np.isnan(x) & np.isnan(low))


def _shown(values: np.ndarray) -> str:
    return f"[{', '.join(f'{value:.9g}' for value in values)}]"


def _place(function: UserFunction, k: int, args: Sequence[np.ndarray]) -> str:
    named = (f"{name} {_shown(values)}" for name, values in zip(("state", "input"), args))
    return f"at the {' and the '.join(named)}{f', in step {k}' if function.takes_step else ''}"


def _difference(
    function: UserFunction,
    front: FrontEnd,
    k: int,
    args: Sequence[np.ndarray],
    theirs: np.ndarray,
    ours: np.ndarray,
    slack: np.ndarray,
) -> ProblemError:
    alone = _theirs(function, front, k, [np.array([each, each]) for each in args])[0]
    cause = "It does something that cannot be recorded, such as reading a value as a plain number."
    if _is_within(alone, ours, ours, slack).all():
        cause = "Its result for a rollout depends on the others in a batch, or on earlier calls."
    return ProblemError(
        f"{function.label}: {_place(function, k, args)} it gives {_shown(theirs)}, but what was "
        f"recorded of it gives {_shown(ours)}. {cause}"
    )


def _theirs(
    function: UserFunction, front: FrontEnd, k: int, args: Sequence[np.ndarray]
) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return front.on_numbers(function.at(k), args).reshape(len(args[0]), function.size)
    except Exception as error:
        rows = len(args[0])
        if rows <= 2:
            raise failure(
                function, error, f" {_place(function, k, [x[-1] for x in args])}"
            ) from error
        # Halving finds a rollout at which it fails. Each half keeps two rows, as a batch should.
        for half in np.s_[: (rows + 1) // 2], np.s_[rows // 2 :]:
            _theirs(function, front, k, [each[half] for each in args])
        raise failure(function, error, f" on a batch of {rows}") from error


@np.errstate(all="ignore")
def _ours(
    problem: ProblemData, function: UserFunction, k: int, args: Sequence[np.ndarray]
) -> np.ndarray:
    if function.key == "dynamics":
        return rollout.advance(problem, args[0], args[1], k)
    model, columns = Model(problem, FloatAlgebra()), [list(each.T) for each in args]
    if function.key == "terminal_cost":
        cost = model.terminal_cost(columns[0])
    else:
        cost = model.running_cost(columns[0], columns[1], k) / problem.dt
    return np.broadcast_to(cost, len(args[0]))[:, None]
