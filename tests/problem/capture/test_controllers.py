import copy

import pytest
import pytorch_mppi
import torch

from qmppi_compile import Problem, ProblemError, solve

STATE = [0.4, -0.2]


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def dynamics(x, u, t=0):
    return torch.stack([x[:, 0] + 0.3 * u[:, 0], 0.9 * x[:, 1] + 0.3 * u[:, 1] + 0.1 * t], 1)


def cost(x, u, t=0):
    return (x[:, 0] - 1 + 0.2 * t) ** 2 + 2 * torch.sin(x[:, 1]) ** 2 + 0.05 * u[:, 0] ** 2


def controller(kind=pytorch_mppi.MPPI, cost=cost, **options):
    given = {"noise_sigma": tensor([[0.5, 0], [0, 0.8]]), "horizon": 4, "lambda_": 0.8}
    given["U_init"] = tensor([[0.9, -0.9], [0.3, 0.2], [-0.2, 1.4], [0.8, 0]])
    return kind(dynamics, cost, 2, num_samples=400_000, **given | options)


OPTIONS = {
    "u_scale": 2.0,
    "u_init": tensor([0.6, -0.5]),
    "u_min": tensor([-0.4, -0.6]),
    "u_max": tensor([0.7, 0.9]),
    "noise_sigma": tensor([[0.5, 0.35], [0.35, 0.8]]),
    "terminal_state_cost": lambda states, actions: 2 * (states[..., -1, :] ** 2).sum(-1),
    "step_dependent_dynamics": True,
}
MEAN = {"noise_mu": tensor([0.4, -0.3])}


@pytest.mark.parametrize(
    "options",
    [{}, OPTIONS, MEAN, OPTIONS | MEAN, {"noise_abs_cost": True, "u_max": tensor(0.8)}],
    ids=["plain", "all", "mean", "all and mean", "abs cost"],
)
def test_the_update_is_the_controllers(options):
    mppi = controller(**options)
    before, generator = copy.copy(vars(mppi)), torch.get_rng_state()
    sequence = mppi.U.clone()
    problem = Problem.from_pytorch_mppi(mppi, STATE)
    assert vars(mppi).keys() == before.keys() and torch.equal(mppi.U, sequence)
    assert all(value is before[key] for key, value in vars(mppi).items())
    assert torch.equal(generator, torch.get_rng_state())
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        right = mppi.command(STATE).numpy()
    ours = solve(problem, method="adaptive", epsilon=0.02, seed=0).update
    assert ours == pytest.approx(right, abs=0.03)


def writing(x, u):
    x[:, 0] -= 1
    return x[:, 0] ** 2


class Own(pytorch_mppi.MPPI):
    def _compute_weighting(self, cost_total):
        return cost_total


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rollout_samples": 3}, "rollout_samples"),
        ({"u_per_command": 2}, "u_per_command"),
        ({"sample_null_action": True}, "sample_null_action"),
        ({"kind": pytorch_mppi.SMPPI}, "SMPPI"),
        ({"kind": pytorch_mppi.KMPPI, "num_support_pts": 2}, "KMPPI"),
        ({"kind": Own}, "overrides _compute_weighting"),
        ({"cost": writing}, "writes to an argument"),
        ({"terminal_state_cost": lambda x, u: x.sum((-1, -2))}, "only the last state"),
        ({"terminal_state_cost": lambda x, u: u[..., -1, 0]}, "only the last state"),
    ],
)
def test_what_cannot_be_matched_is_refused_by_name(options, cause):
    with pytest.raises(ProblemError, match=cause):
        Problem.from_pytorch_mppi(controller(**options), STATE)


def test_bad_arguments():
    with pytest.raises(ProblemError, match="state: must be one state of 2 numbers"):
        Problem.from_pytorch_mppi(controller(), [1, 2, 3])
    with pytest.raises(ProblemError, match="steps: comes from the controller"):
        Problem.from_pytorch_mppi(controller(), STATE, steps=9)
    with pytest.raises(ProblemError, match="takes an MPPI"):
        Problem.from_pytorch_mppi(dynamics, STATE)
