import math
import random
from math import cos, sin

import numpy as np
import pytest
import scipy.special

from bloqs import census
from qmppi_compile import Problem, ProblemError, compile_problem

GRID = np.arange(30.0).reshape(5, 6) % 7
A = np.array([[1, 0.1, 0], [0, 0.9, 0.2], [0.1, 0, 0.8]])
B = np.array([[0.5, 0], [0, 0.25], [0.1, -0.3]])
POINTS = np.random.default_rng(0).normal(size=(20, 2))


def linear(x, u):
    return A @ x + B @ u


def squares(x, u):
    return x @ x


def bicycle(state, control):
    x, y, heading = state
    speed, steer = 1 + control[0], np.clip(control[1], -0.5, 0.5)
    heading = (heading + 0.4 * speed * math.tan(steer) + np.pi) % (2 * np.pi) - np.pi
    return np.array([x + 0.2 * speed * cos(heading), y + 0.2 * speed * sin(heading), heading])


def obstacles(state, control):
    cost = float(np.sum((state[:2] - [1, 0]) ** 2))
    for centre, radius in ((0.6, -0.4), 0.15), ((0.4, -0.1), 0.2):
        distance = np.linalg.norm(state[:2] - np.array(centre))
        if distance < radius:
            return 5.0
        if distance < 2 * radius:
            cost += 2 * radius - distance
    return cost


def bouncing(x, u):
    new = np.zeros(3)
    new[1] = x[1] + 0.3 * (u[0] - 1)
    new[0] = x[0] + 0.3 * new[1]
    if new[0] < 0 and new[1] < 0:
        new[0], new[1] = -new[0], -0.8 * new[1]
    new[2] = max(min(x[2] + u[1], 1.0), -1.0)
    return new


def tracking(x, u, t):
    return (x[0] - 0.3 * t) ** 2 + 0.9**t * abs(x[2]) + (t == 2) * x[1] ** 2


class Arm:
    def __init__(self):
        self.dt, self.damping = 0.1, np.diag([0.1, 0.2])

    def step(self, x, u):
        coupling = 0.3 * np.cos(x[0])
        mass = np.array([[2 + coupling, coupling], [coupling, 1]])
        rates = x[1:] + self.dt * np.linalg.solve(mass, u - self.damping @ x[1:])
        return np.concatenate([[x[0] + self.dt * rates[0]], rates])

    def cost(self, x, u):
        i, j = (int(np.clip(2 + 3 * each, 0, 4)) for each in x[:2])
        return GRID[i, j] + 0.1 * u.dot(u)


@pytest.mark.parametrize(
    "functions",
    [
        (bicycle, obstacles),
        (bouncing, tracking, lambda x: 2 * x[0] ** 2),
        (Arm().step, Arm().cost),
    ],
)
def test_models_agree_down_to_the_gates(functions, agrees):
    agrees("numpy", *functions, gates=True, others=3)


def masked(x, u):
    y = x.copy()
    y[y < 0] *= -2
    y[y > 1] = 1
    y[:2] += u
    return y.sum() + x[x > 0].sum()


def many_ifs(x, u):
    cost = 0
    for point in POINTS[:7]:
        if (x[0] - point[0]) ** 2 + (x[1] - point[1]) ** 2 < 1:
            cost += 10
    return cost


def nearest(x, u):
    distances = [(x[0] - a) ** 2 + (x[1] - b) ** 2 for a, b in POINTS]
    return POINTS[distances.index(min(distances))] @ u


COSTS = [
    nearest,
    lambda x, u: np.average(x, weights=[1, 2, 4]) + np.linalg.multi_dot([x, A, B, u]),
    lambda x, u: np.digitize(x[0], [0, 0.5]) + np.searchsorted([0, 1], x) @ np.pad(u, (1, 0)),
    masked,
    many_ifs,
    lambda x, u: 3,
    lambda x, u: np.einsum("i,ij,j->", x, A, x) + np.trace(np.outer(x, x)),
    lambda x, u: np.min(np.linalg.norm(POINTS - x[:2], axis=1)),
    lambda x, u: POINTS[np.argmin(((POINTS - x[:2]) ** 2).sum(1))] @ u,
    lambda x, u: np.where(x > 0, x**2, -x).mean() + np.any(x > 1) + np.all(u > 0),
    lambda x, u: np.interp(x[0], [-1, 0, 2], [3, 1, 2]) + np.polyval([1, 2, 3], x[1]),
    lambda x, u: math.hypot(x[0], x[1]) + math.atan2(x[1], x[0]) + math.exp(-abs(x[2])),
    lambda x, u: np.cross(x, [1, 2, 3]) @ np.roll(x, 1) + np.cumsum(x)[1] + np.diff(x).prod(),
    lambda x, u: x[0] // 0.3 + np.fmod(x[1], 0.37) + int(3 * x[1]) + round(x[2]) + np.ceil(x[0]),
    lambda x, u: x[0] if x[1] > 0 or not u[0] > 0 else sum(each**2 for each in x),
    lambda x, u: np.linalg.det(np.eye(2) + np.outer(u, x[:2])) + np.sort(x)[1] + x.std(),
    lambda x, u: np.hstack([x, u]).reshape(5, 1).T.max() + np.vstack([x, x]).flatten()[4],
    lambda x, u: np.logaddexp(x[0], x[1]) + np.sign(x[2]) + np.deg2rad(x[0]) + np.sinc(x[1]),
    lambda x, u: np.maximum(0, 1 - np.abs(x)).sum() + (x > 0).sum() + (x < 0).astype(float)[0],
    lambda x, u: np.array([np.asarray(x, dtype=float)[0] * np.atleast_2d(u)[0, 1]]),
    lambda x, u: np.linalg.inv(np.diag(2 + np.sin(x)))[1, 1] + np.zeros_like(x).size,
    lambda x, u: scipy.special.expit(x[0]) + scipy.special.erf(x[1]),
    lambda x, u: np.r_[x, 1.0] @ np.r_[u, 2, 3] + np.c_[x, x][1, 1],
    lambda x, u: GRID[min(max(int(x[0] + 2), 0), 4)][max(0, min(5, math.floor(x[1] + 2)))],
    lambda x, u: min(np.linalg.norm(x[:2] - each) for each in POINTS),
]


@pytest.mark.parametrize("cost", COSTS, ids=lambda cost: f"line{cost.__code__.co_firstlineno}")
def test_everyday_code(cost, agrees):
    agrees("numpy", linear, cost)


def test_a_branch_that_no_rollout_takes_is_kept(capture):
    problem = capture("numpy", linear, lambda x, u: 7.0 if x[0] > 1000 else 0.0, steps=1)
    assert problem.costs([0]) == 0 and problem.replace(x0=[1001, 0, 0]).costs([0]) == 7


def test_shared_values_stay_shared(agrees):
    def doubling(x, u):
        y = x[0]
        for _ in range(200):
            y = 0.5 * (np.sin(y) + np.cos(y))
        return y

    assert len(str(agrees("numpy", linear, doubling).to_dict())) < 30_000


class Counting:
    def __init__(self):
        self.calls, self.state = 0, np.zeros(3)

    def counted(self, x, u):
        self.calls += 1
        return x[0] * self.calls

    def integrating(self, x, u):
        self.state += x
        return self.state[0]


def endless(x, u):
    y = x[0]
    while y < 100:
        y = y + u[0]
    return y


def forking(x, u):
    y = x[0]
    for _ in range(40):
        y = np.sin(3 * y) if y > 0 else np.cos(5 * y) * y
    return y


def huge(x, u):
    y = x[0]
    while True:
        y = np.sin(y) + x[1]


def swallowing(x, u):
    try:
        return np.linalg.eigvalsh(np.diag(x))[0]
    except Exception:
        return 0


def two_faced(x, u):
    return x[0] if type(x) is np.ndarray else x[1]


RNG = np.random.default_rng(0)
REFUSED = [
    (lambda x, u: x[0] + np.random.randn(), "random.randn is random"),
    (lambda x, u: x[0] + 1e-30 * RNG.normal(), "RNG.normal is random"),
    (lambda x, u: x[0] * random.random(), "random.random is random"),
    (lambda x, u: np.linalg.svd(np.diag(x))[1][0], "linalg.svd has no counterpart"),
    (lambda x, u: scipy.special.j0(x[0]), "j0 has no counterpart"),
    (lambda x, u: x, "gives 3 numbers"),
    (lambda x, u: None, "gives 0 numbers"),
    (lambda x, u: x[7], "IndexError"),
    (lambda x, u: x[x > 0].mean(), "picked by a mask"),
    (Counting().counted, "hidden state, in `calls`"),
    (Counting().integrating, "hidden state, in `state`"),
    (endless, "branches without end"),
    (forking, "operations to record"),
    (huge, "operations to record"),
    (swallowing, "eigvalsh has no counterpart"),
    (two_faced, r"state \[0.31, -0.57, 0.83\].* gives \[0.31\].* gives \[-0.57\]"),
]


@pytest.mark.parametrize(("cost", "cause"), REFUSED, ids=[each[1] for each in REFUSED])
def test_a_refusal_has_the_cause_and_the_line(cost, cause, capture):
    with pytest.raises(ProblemError, match=rf"running_cost.*test_numpy.py, line \d+.*{cause}"):
        capture("numpy", linear, cost)
    assert np.array([1.0]).__class__ is np.ndarray is type(A) and cos is math.cos


def test_the_models_own_state_is_put_back(capture):
    model = Counting()
    for cost in model.counted, model.integrating:
        with pytest.raises(ProblemError):
            capture("numpy", linear, cost)
    assert model.calls == 0 and type(model.state) is np.ndarray and not model.state.any()


def test_a_function_may_print_to_a_file(agrees, tmp_path):
    with open(tmp_path / "log", "w") as log:
        agrees("numpy", linear, lambda x, u: print(f"{x[0]:.2f}", file=log) or x[0])


def test_bad_arguments(capture):
    for functions, keys, cause in [
        ((linear, "x0**2"), {}, "running_cost: must be a function"),
        ((linear, squares), {"q": "x0"}, "q: comes from the functions"),
        ((linear, squares), {"steps": 0}, "steps"),
        ((lambda x, u: x[:2], squares), {}, "gives 2 numbers for a rollout, but must give 3"),
    ]:
        with pytest.raises(ProblemError, match=cause):
            capture("numpy", *functions, **keys)
    with pytest.raises(ProblemError, match="must be one of: torch, jax"):
        capture("keras", linear, squares)
    with pytest.raises(ProblemError, match='Give framework="numpy"'):
        capture(None, linear, squares)


def test_the_circuit_is_as_small_as_that_of_text(capture):
    def pendulum(x, u):
        speed = np.clip(x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u[0]), -8, 8)
        return np.array([x[0] + 0.05 * speed, speed])

    def cost(x, u):
        return ((x[0] + np.pi) % (2 * np.pi) - np.pi) ** 2 + 0.1 * x[1] ** 2

    keys = {"x0": [3, 1], "steps": 20, "temperature": 1, "input_std": [1.5]}
    captured = capture("numpy", pendulum, cost, **keys)
    text = Problem(
        state=["a", "w"], inputs=["u"], let={"v": "clip(w + 0.05 * (15 * sin(a) + 3 * u), -8, 8)"},
        next=["a + 0.05 * v", "v"], q="wrap(a)**2 + 0.1 * w**2", **keys,
    )  # fmt: skip
    ours, theirs = (census(compile_problem(x).preparation()).toffoli for x in (captured, text))
    assert ours <= 1.1 * theirs
