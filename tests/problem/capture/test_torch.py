import inspect
import math
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from bloqs import census
from qmppi_compile import Problem, ProblemError, compile_problem

GRID = torch.arange(30.0).reshape(5, 6).double() % 7
POINTS = torch.tensor(np.random.default_rng(0).normal(size=(20, 2)))
Q = torch.tensor([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0.3]]).double()


def pendulum(state, action):
    """With NumPy's functions on tensors."""
    angle, speed = state[:, 0].view(-1, 1), state[:, 1].view(-1, 1)
    speed = speed + (-15 * np.sin(angle + np.pi) + 3 * torch.clamp(action, -0.5, 0.5)) * 0.05
    speed = np.clip(speed, -8, 8)
    return torch.cat((angle + 0.05 * speed, speed), dim=1)


def upright(state, action):
    angle = (state[:, 0] + math.pi) % (2 * math.pi) - math.pi
    return angle**2 + 0.1 * state[:, 1] ** 2 + 0.001 * action[:, 0] ** 2


def unicycle(x, u):
    new = x.clone()
    new[:, 2] += 0.4 * u[:, 1]
    new[:, 0] += 0.2 * (1 + u[:, 0]) * torch.cos(new[:, 2])
    new[:, 1].add_(0.2 * (1 + u[:, 0]) * new[:, 2].sin())
    return new


def on_map(x, u):
    cells = (2 + 3 * x[:, :2]).long().clamp(0, 4)
    cost = GRID[cells[:, 0], cells[:, 1]] + torch.einsum("ki,ij,kj->k", x, Q, x)
    cost[x[:, 1] > -0.3] += 2
    cost[x[:, 0] > 0.7] = 5
    return cost


class Learned(nn.Module):
    def __init__(self, activation=nn.Tanh, width=6):
        super().__init__()
        with torch.random.fork_rng([]):
            torch.manual_seed(0)
            self.net = nn.Sequential(nn.Linear(5, width), activation(), nn.Linear(width, 3))

    def forward(self, x, u):
        return x + 0.5 * self.net(torch.cat([x, u], -1))


def tracking(x, u, t):
    return (x[:, :2] - POINTS[t].to(x)).pow(2).sum(-1)


@pytest.mark.parametrize(
    ("functions", "keys"),
    [
        ((pendulum, upright), {"x0": [3.1, 1], "inputs": 1}),
        ((unicycle, on_map, lambda x: x.norm(dim=1)), {}),
        ((Learned(), tracking), {"dtype": "float32"}),
    ],
)
def test_models_agree_down_to_the_gates(functions, keys, agrees, capture):
    problem = agrees("torch", *functions, gates=True, **keys)
    keys.pop("dtype", None)
    assert problem == capture(None, *functions, **keys)


def arm(x, u):
    mass = torch.zeros(len(x), 2, 2, dtype=x.dtype)
    mass[:, 0, 0], mass[:, 1, 1] = 2 + torch.cos(x[:, 0]), 1
    mass[:, 0, 1] = mass[:, 1, 0] = 0.3 * torch.sin(x[:, 1])
    solved = torch.linalg.solve(mass, u.unsqueeze(-1)).squeeze(-1)
    return (solved + torch.bmm(torch.inverse(mass), u[..., None])[..., 0]).sum(1) + mass.det()


def through_numpy(x, u):
    cells = x.detach().cpu().numpy()
    return torch.from_numpy(np.hypot(cells[:, 0], cells[:, 1])) + torch.tensor(np.cos(cells[:, 2]))


def looping(x, u):
    cost = torch.zeros(x.shape[0], dtype=x.dtype)
    for i in range(x.shape[0]):
        cost[i] = 1 if x[i, 0] > 0.4 else x[i, 1] ** 2
    return cost


def under_a_mask(x, u):
    cost, near = torch.zeros_like(x[:, 0]), x.norm(dim=1) < 1.1
    cost[near] = (x[near] ** 2).sum(dim=1) + u[near, 0]
    return cost


def at_indices(x, u):
    cost, (rows,) = x.sum(1), torch.where(x[:, 0] > 0.5)
    cost[rows] += 3 * u[rows, 0]
    cost[torch.where(x[:, 1] > -0.5)] = 2
    return cost


@torch.inference_mode()
def inferring(x, u):
    return x.T.reshape(-1)[: len(x)] + (3 * x).to(torch.long).flatten(1).contiguous().sum(1)


def bilinear(x, u):
    places = x[None, :, None, :2] / 2
    return functional.grid_sample(GRID[None, None], places, align_corners=True)[0, 0, :, 0]


COSTS = [
    torch.compile(lambda x, u: (x**2).sum(1), backend="eager"),
    inferring,
    bilinear,
    at_indices,
    arm,
    through_numpy,
    looping,
    under_a_mask,
    lambda x, u: torch.cdist(x[:, :2], POINTS).min(dim=1).values,
    lambda x, u: (POINTS[(x[:, None, :2] - POINTS).norm(dim=-1).argmin(1)] * u).sum(1),
    lambda x, u: ((x @ Q) * x).sum(1) + (x.unsqueeze(1) @ Q @ x.unsqueeze(2)).squeeze(),
    lambda x, u: torch.where(x > 0, x, 0.0).mean(1) + (x > 1).any(1).float() + 3 * (u[:, 0] > 0),
    lambda x, u: torch.stack(x.unbind(1)[::-1], 1).cumsum(1).amax(1) + torch.roll(x, 1, 1)[:, 0],
    lambda x, u: torch.atan2(*x.T[:2]) + torch.fmod(x[:, 2], 0.371) + x[:, 0] // 0.3 + x.std(1),
    lambda x, u: (functional.softplus(x) + functional.gelu(x) + functional.silu(x)).sum(1),
    lambda x, u: (functional.elu(x) + functional.leaky_relu(x) + x.softmax(1) * x.relu()).sum(1),
    lambda x, u: functional.layer_norm(x, (3,))[:, 0] + functional.normalize(x)[:, 1],
    lambda x, u: functional.huber_loss(x, 0 * x, reduction="none").sum(1) + x.logsumexp(1),
    lambda x, u: torch.linalg.cross(x, x.flip(1))[:, 0] + x.masked_fill(x < 0, 2).prod(1),
    lambda x, u: x.gather(1, x.argmax(1, keepdim=True))[:, 0] + torch.max(x[:, 0], u[:, 0]),
    lambda x, u: x.chunk(3, 1)[1].repeat(1, 2).sum(1) + torch.diag_embed(x).sum((1, 2)),
    lambda x, u: torch.vmap(lambda row: row @ row)(x) + x[:, [2, 0]].abs().sqrt().sum(1),
    lambda x, u: np.cos(x[:, 0]) * u[:, 0] + np.abs(x).sum(1) + np.arctan2(x[:, 0], x[:, 1]),
    lambda x, u: x.sort(1).values[:, 1] + x.topk(2, 1).values[:, 1] + torch.lerp(*x.T),
    lambda x, u: ((x[:, 0] > 0) & ~(x[:, 1] > 0) | (u[:, 0] < 0)).to(x.dtype) + x.round()[:, 0],
    lambda x, u: torch.zeros(len(x)),
]


@pytest.mark.parametrize(
    "cost", COSTS, ids=lambda cost: f"line{inspect.unwrap(cost).__code__.co_firstlineno}"
)
def test_everyday_code(cost, agrees):
    agrees("torch", unicycle, cost)


def test_functions_that_never_name_torch_are_recognised(capture):
    functions = (lambda x, u: x + u[:, :1]), (lambda x, u: x.pow(2).sum(dim=1))
    assert capture(None, *functions) == capture("torch", *functions)


def test_a_module_with_normalisation_and_dropout(agrees, capture):
    model = Learned(lambda: nn.Sequential(nn.BatchNorm1d(6), nn.ReLU(), nn.Dropout(0.5)))
    with pytest.raises(ProblemError, match="dynamics"):
        capture("torch", model, tracking)
    assert not model.net[1][0].running_mean.any()
    agrees("torch", model.eval(), tracking, dtype="float32")


class Remembering:
    last = 0

    def __call__(self, x, u):
        change, self.last = u[:, 0] - self.last, u[:, 0]
        return change**2


REFUSED = [
    (lambda x, u: x[:, 0] + 1e-30 * torch.randn(len(x)), "randn is random"),
    (lambda x, u: x[:, 0] + torch.rand_like(x)[:, 0], "rand_like is random"),
    (lambda x, u: torch.lgamma(x[:, 0]), "lgamma has no counterpart"),
    (lambda x, u: x[:, 0] - x[:, 0].mean(), "depends on the others in a batch"),
    (lambda x, u: x[:, 0] * torch.arange(len(x)), "place in the batch"),
    (lambda x, u: x.sum(), "not a row for each"),
    (lambda x, u: x[:, 0] * math.sin(x[0, 0]), "needed as a plain number"),
    (Remembering(), "hidden state, in `last`"),
]


@pytest.mark.parametrize(("cost", "cause"), REFUSED, ids=[each[1] for each in REFUSED])
def test_a_refusal_has_the_cause_and_the_line(cost, cause, capture):
    generator = torch.get_rng_state()
    with pytest.raises(ProblemError, match=rf"running_cost.*test_torch.py, line \d+.*{cause}"):
        capture("torch", unicycle, cost)
    assert torch.equal(generator, torch.get_rng_state())


def test_a_networks_circuit_is_as_small_as_that_of_text(capture):
    model, keys = Learned(), {"steps": 8, "temperature": 2, "input_std": [0.7, 0.7]}
    captured = capture("torch", model, lambda x, u: (x**2).sum(1), **keys)
    text = Problem(
        state=["a", "b", "c"], inputs=["u", "v"], x0=captured.x0, q="a**2 + b**2 + c**2",
        arrays=dict(zip(("W1", "b1", "W2", "b2"), model.parameters())),
        next="[a, b, c] + 0.5 * (W2 @ tanh(W1 @ [a, b, c, u, v] + b1) + b2)", **keys,
    )  # fmt: skip
    ours, theirs = (census(compile_problem(x).preparation()).toffoli for x in (captured, text))
    assert ours <= 1.1 * theirs


def test_a_saved_model_loads_with_no_framework(capture, tmp_path):
    problem = capture("torch", Learned(), tracking)
    problem.save(tmp_path / "model.toml")
    script = """if True:
        import sys
        sys.modules.update(torch=None, jax=None, casadi=None)
        import qmppi_compile as qm
        print(qm.load_problem(sys.argv[1]).costs([5])[0])
        qm.Problem.from_functions(max, max, x0=[0], steps=1, temperature=1, input_std=1,
                                  framework="jax")
    """
    command = [sys.executable, "-c", script, tmp_path / "model.toml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert float(result.stdout) == problem.costs([5])[0]
    assert 'pip install ".[jax]"' in result.stderr
