"""The reference for a captured problem: its own functions, rolled out by a plain loop."""

import inspect
import itertools

import numpy as np
import pytest

from qmppi_compile import Problem, compile_problem, verify

STEPS, STD, TEMPERATURE = 3, 0.7, 2.0


def on_rows(framework, function, dtype, *args, k=None):
    """The function's result for each row of the arguments."""
    if framework == "casadi" and not inspect.isfunction(function):
        step = [k] * (function.n_in() == 3)
    else:
        step = [k] * (len(inspect.signature(getattr(function, "forward", function)).parameters) > 2)
    if framework == "torch":
        import torch

        tensors = [torch.tensor(each, dtype=getattr(torch, dtype)) for each in args]
        return function(*tensors, *step).detach().double().numpy().reshape(len(args[0]), -1)
    if framework == "jax":
        import jax

        rows = jax.jit(jax.vmap(lambda *own: function(*own, *step)))(*args)
        return np.asarray(rows, float).reshape(len(args[0]), -1)
    kind = pytest.importorskip("casadi").DM if framework == "casadi" else np.array
    return np.array([np.ravel(np.array(function(*map(kind, x), *step), float)) for x in zip(*args)])


def own_costs(framework, functions, x0, bits, dtype):
    dynamics, running, *terminal = functions
    inputs = STD * (2.0 * bits - 1).reshape(len(bits), STEPS, -1)
    states, costs = np.tile(np.array(x0, float), (len(bits), 1)), 0
    for k in range(STEPS):
        costs += on_rows(framework, running, dtype, states, inputs[:, k], k=k)
        states = on_rows(framework, dynamics, dtype, states, inputs[:, k], k=k)
    return (costs + sum(on_rows(framework, each, dtype, states) for each in terminal)).ravel()


@pytest.fixture(scope="session")
def capture():
    def captured(framework, *functions, x0=(0.31, -0.57, 0.83), inputs=2, **keys):
        keys = {"steps": STEPS, "temperature": TEMPERATURE, "input_std": [STD] * inputs} | keys
        return Problem.from_functions(*functions, x0=x0, framework=framework, **keys)

    return captured


@pytest.fixture(scope="session")
def agrees(capture):
    def check(framework, *functions, dtype="float64", gates=False, others=1, **keys):
        """On every rollout, also from `others` first states that the replay has not seen."""
        problem = capture(framework, *functions, **keys)
        bits = np.array([*itertools.product((0, 1), repeat=STEPS * len(problem.input_names))])
        tolerance = 2e-4 if framework == "jax" or dtype == "float32" else 1e-7
        moves = np.random.default_rng(1).normal(size=(others, len(problem.x0)))
        for x0 in *(problem.x0 + moves), problem.x0:
            right = own_costs(framework, functions, x0, bits, dtype)
            ours = problem.replace(x0=x0).costs(bits)
            assert ours == pytest.approx(right, rel=tolerance, abs=tolerance)
        if gates:
            oracles = compile_problem(problem, accuracy=0.01, tuning="quick")
            assert verify(oracles).passed
            weights = np.exp((right.min() - right) / TEMPERATURE)
            built = oracles.weights(bits)
            assert np.abs(built / built.sum() - weights / weights.sum()).sum() < 0.02
        return problem

    return check
