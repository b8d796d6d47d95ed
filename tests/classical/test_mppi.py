"""Ordinary MPPI, against exact updates and against pytorch_mppi."""

import numpy as np
import pytest

from qmppi_compile import Controller, Problem, QmppiError, load_problem, solve
from qmppi_compile.classical.compiled import cores

WALK = Problem(
    state="x y", inputs="u v", x0=[0, 0], steps=4, temperature=1, input_std=[1, 2],
    next=["x + u / 2", "y + v / 4"], q="(x - 1)**2 + (y + x)**2 / 2", phi="abs(y)",
)  # fmt: skip


@pytest.mark.parametrize("iterations", [1, 3])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"noise_levels": 4, "nominal": [0.3, -1], "input_max": [0.5, 9]},
        {"noise_levels": 32, "steps": 2},
        {"noise_levels": 4, "input_std": [[1, 0], [1.5, 1]], "input_min": [-9, -1]},
        {"phi": "where(x < 0, inf, abs(y))"},
    ],
)
def test_every_round_tends_to_the_exact_sequence(changes, iterations):
    problem = WALK.replace(**changes)
    found = solve(problem, method="mppi", samples=200_000, iterations=iterations, seed=0)
    exact = solve(problem, method="enumeration")
    assert found.sequence == pytest.approx(exact.sequence, abs=0.03)
    assert np.array_equal(found.update, found.sequence[0]) and found.queries == 200_000 * iterations
    assert (found.interval[:, 0] <= exact.update).all() and (
        exact.update <= found.interval[:, 1]
    ).all()


def test_its_update_is_that_of_pytorch_mppi():
    import torch
    from pytorch_mppi import MPPI

    def dynamics(state, action):
        return state + action * torch.tensor([1 / 2, 1 / 4])

    def cost(state, action):
        return (state[:, 0] - 1) ** 2 + state.sum(dim=1) ** 2 / 2

    torch.manual_seed(0)
    nominal, variances = [0.3, -1.0], torch.tensor([1.0, 4.0], dtype=torch.float64)
    start = torch.tensor(nominal, dtype=torch.float64)
    theirs = MPPI(
        dynamics, cost, 2, variances.diag(), num_samples=400_000, horizon=4, lambda_=1,
        U_init=start.repeat(4, 1), u_init=start,
    )  # fmt: skip
    wanted = theirs.command(torch.zeros(2, dtype=torch.float64)).numpy()
    problem = WALK.replace(noise_levels=32, nominal=nominal, phi=0, cost_at="next")
    ours = solve(problem, method="mppi", samples=400_000, seed=0).update
    assert ours == pytest.approx(wanted, abs=0.03) and np.abs(wanted - nominal).max() > 0.3


def test_rounds_find_what_as_many_rollouts_at_once_do_not():
    problem = load_problem("hill")

    def misses(**sizes):
        runs = (solve(problem, method="mppi", **sizes, seed=seed).update for seed in range(30))
        return sum(np.abs(update + 1).max() > 0.05 for update in runs)

    assert misses(samples=256, iterations=8) <= 1 and misses(samples=2048) >= 5


def test_a_seed_fixes_it_on_any_number_of_cores(monkeypatch):
    results = []
    for count in (1, 5):
        monkeypatch.setattr(cores, "core_count", lambda count=count: count)
        results.append(solve(WALK, method="mppi", samples=100_001, iterations=2, seed=1))
    assert (
        results[0]
        == results[1]
        != solve(WALK, method="mppi", samples=100_001, iterations=2, seed=2)
    )


def test_it_spends_a_budget_and_drives_a_controller():
    assert solve(WALK, method="mppi", max_queries=1000, iterations=3).queries == 999
    controller = Controller(
        WALK, method="mppi", samples=2000, iterations=2, warm_start=True, seed=0
    )
    run = controller.run(6, compare=False)
    assert controller.last.rollouts == 4000 and abs(run.states[-1][0] - 1) < 0.3


@pytest.mark.parametrize(
    ("problem", "keywords", "cause"),
    [
        (WALK, {"samples": 0}, "samples must be a whole number"),
        (WALK, {"samples": 10**12}, "samples must be a whole number"),
        (WALK, {"iterations": 1.5}, "iterations must be a whole number"),
        (WALK, {"samples": 10, "iterations": 3, "max_queries": 29}, "more than max_queries"),
        (WALK, {"samples": 10, "method": "adaptive"}, 'for the method "mppi"'),
        (WALK.replace(phi="sqrt(x + 1.5)"), {}, "no finite cost"),
        (WALK.replace(steps=40, phi="where(x < 19, inf, 0)"), {}, "none of the 4,096 rollouts"),
    ],
)
def test_refusals(problem, keywords, cause):
    with pytest.raises(QmppiError, match=cause):
        solve(problem, **{"method": "mppi", "seed": 0} | keywords)
