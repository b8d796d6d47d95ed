"""The problem that a controller of pytorch_mppi solves at its next `command`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.capture.functions import P, captured, front_end
from qmppi_compile.problem.capture.recording import UserFunction
from qmppi_compile.problem.data_files.arrays import as_numpy, shortest_decimals
from qmppi_compile.problem.reading.keywords import proper_keys

# Its noise is Gaussian, and this is the nearest to that.
_LEVELS = 32
_ONLY_LAST = (
    "terminal_state_cost: may read only the last state, states[..., -1, :]. Move the terms of "
    "earlier states and of the actions to running_cost."
)
# The attribute, the option and its only value that has a counterpart, and why.
_FIXED = (
    ("M", "rollout_samples", 1, "the dynamics must be deterministic"),
    ("u_per_command", "u_per_command", 1, "an update is one input"),
    ("sample_null_action", "sample_null_action", False, "every rollout is drawn at random"),
    ("specific_action_sampler", "specific_action_sampler", None, "rollouts are drawn at random"),
)


def from_pytorch_mppi(
    make: Callable[..., P], controller: Any, state: Any, keys: dict[str, Any]
) -> P:
    """`Problem.from_pytorch_mppi`."""
    front_end("torch")
    _check_options(controller)
    size, count, steps = controller.nx, controller.nu, controller.T
    x0, covariance = _floats(state), _floats(controller.noise_sigma).reshape(count, count)
    if x0.size != size:
        raise ProblemError(
            f"state: must be one state of {size} numbers, but has the shape {x0.shape}"
        )
    if not np.allclose(covariance @ _floats(controller.noise_sigma_inv), np.eye(count), atol=1e-3):
        raise ProblemError(
            "noise_sigma: was changed after the controller was made. Make a new one."
        )
    # It shifts its sequence before it samples.
    last = np.broadcast_to(_floats(controller.u_init).ravel(), count)
    sequence = np.vstack([_floats(controller.U).reshape(steps, count)[1:], last])
    mean, is_diagonal = _floats(controller.noise_mu), not np.triu(covariance, 1).any()
    has_own_cost = bool(mean.any() or controller.noise_abs_cost)
    own = {
        "state": [f"x{i}" for i in range(size)],
        "inputs": [f"u{i}" for i in range(count)],
        "x0": x0.ravel(),
        "steps": steps,
        "temperature": _floats(controller.lambda_).item(),
        "input_std": [f"sqrt({each!r})" for each in covariance.diagonal().tolist()]
        if is_diagonal
        else np.linalg.cholesky(covariance),
        "noise_levels": _LEVELS,
        "nominal": sequence + mean,
        "input_min": np.broadcast_to(_floats(controller.u_min).ravel(), count),
        "input_max": np.broadcast_to(_floats(controller.u_max).ravel(), count),
        "control_cost": int(not has_own_cost),
        "cost_at": "next",
    }
    keys = proper_keys(keys)
    allowed = ("name", "state", "inputs", "noise_levels", "period", "bounds", "x0_bounds")
    for key in sorted(keys.keys() - set(allowed)):
        raise ProblemError(f"{key}: comes from the controller. You may give {', '.join(allowed)}.")
    return captured(make, _functions(controller, sequence, has_own_cost), "torch", own | keys)


def _floats(value: Any) -> np.ndarray:
    return np.array(shortest_decimals(as_numpy(value)), float)


def _check_options(controller: Any) -> None:
    kinds = type(controller).__mro__
    base = next((each for each in kinds if each.__module__.startswith("pytorch_mppi")), None)
    if base is None:
        raise ProblemError(
            f"from_pytorch_mppi takes an MPPI of pytorch_mppi, not {kinds[0].__name__}"
        )
    if base.__name__ != "MPPI":
        raise ProblemError(f"{base.__name__} samples otherwise than MPPI, and has no counterpart")
    for kind in kinds[: kinds.index(base)]:
        for name in sorted(vars(kind).keys() & vars(base).keys()):
            if not name.startswith("__"):
                raise ProblemError(f"{kind.__name__} overrides {name}, so its update is not MPPI's")
    for attribute, option, value, reason in _FIXED:
        if getattr(controller, attribute) != value:
            raise ProblemError(f"{option}: must be {value}, since {reason}")


def _functions(controller: Any, sequence: np.ndarray, has_own_cost: bool) -> list[UserFunction]:
    """Its functions as its rollouts call them.

    Args:
        has_own_cost: Its action cost is not our control cost, so it joins the running cost.
    """
    import torch

    from qmppi_compile.problem.capture.front_ends.torch_functions import unknown

    def as_called(function: Any, kept: slice) -> Callable[..., Any]:
        def call(state: Any, action: Any, k: int = 0) -> Any:
            args = state.clone(), controller.u_scale * action
            versions = [each._version for each in args[kept]]
            result = function(*args, k) if controller.step_dependency else function(*args)
            if versions != [each._version for each in args[kept]]:
                raise ValueError(
                    "it writes to an argument that the rollout goes on to use. Clone it."
                )
            return result

        return call

    running = as_called(controller.running_cost, slice(None))

    def with_action_cost(state: Any, action: Any, k: int = 0) -> Any:
        nominal = torch.tensor(sequence[k], dtype=action.dtype)
        noise = (action - nominal).abs() if controller.noise_abs_cost else action - nominal
        gains = controller.lambda_ * controller.noise_sigma_inv.to(action.dtype) @ nominal
        return running(state, action, k).reshape(-1) + noise @ gains

    def terminal(state: Any) -> Any:
        """It gets every state and input, of which it may read the last state alone."""
        shape = 1, len(state), controller.T
        states = unknown(state.new_ones((*shape, controller.nx)), _ONLY_LAST)
        actions = unknown(state.new_ones((*shape, controller.nu)), _ONLY_LAST)
        states[0, :, -1] = state
        return controller.terminal_state_cost(states, actions)

    takes_step, dynamics = bool(controller.step_dependency), as_called(controller.F, slice(1, 2))
    cost = with_action_cost if has_own_cost else running
    functions = [
        UserFunction("dynamics", controller.F, dynamics, controller.nx, takes_step),
        UserFunction("running_cost", controller.running_cost, cost, 1, takes_step or has_own_cost),
    ]
    if controller.terminal_state_cost is not None:
        functions.append(UserFunction("terminal_cost", controller.terminal_state_cost, terminal, 1))
    return functions
