"""Tests of the hard problems' reference. tests/benchmarks/hard.py holds the package to it."""

import tomllib
from dataclasses import replace

import hard_checks
import numpy as np
import pytest
from hard_problems import KINDS, generate_hard
from hard_reference import Axis, Model, Reference, Sway, Term

from qmppi_compile import Problem, compile_problem, solve

WALK = Axis("{x} + {u}", merges=True)
LEFT = (0, "{x} < 0")


def coupled(axis, steps, levels=2):
    terms = (
        Term(0.1, ((0, "({x} - 1)**2"),)),
        Term(3.0, ((1, "abs({x} - sin(k)) > 1.7"),)),
        Term(2.0, (LEFT, (1, "{x} > 0.3")), 1),
        Term(-4.0, (LEFT, (1, "max(0, 1 - ({x} - 1)**2 / 2)")), steps),
    )
    return Model((axis, axis), terms, steps, levels, 0.7)


SMALL = [
    coupled(Axis("{x} + {u} + 0.25", merges=True), 3),
    coupled(Axis("{x} + 0.3*{v} + 0.2*{u}", "{v} + {u} - sin({x})"), 4, levels=4),
    coupled(Sway.of(0.15, 0.3), 8),
]


def enumerated(model):
    draws = np.concatenate(list(hard_checks.every_codeword(model)))
    return draws, np.exp(model.log_chances(draws) - model.costs(draws) / model.temperature)


@pytest.mark.parametrize("model", SMALL)
def test_the_brackets_hold_the_sums_over_every_codeword(model):
    reference, (draws, weights) = Reference(model), enumerated(model)
    update = weights @ model.values[draws[:, 0]] / weights.sum()
    assert hard_checks.distance(np.column_stack([update, update]), reference) == 0
    assert np.ptp(reference.update, axis=1).max() < 1e-3
    least, most = reference.total
    assert 0.999 * most < least <= weights.sum() <= most


def test_draws_follow_the_weights():
    reference, (draws, weights) = Reference(SMALL[0]), enumerated(SMALL[0])
    chances = weights / weights.sum()
    assert reference.chances(draws) == pytest.approx(chances, rel=1e-6)
    drawn = reference.draw(40_000, np.random.default_rng(0)).reshape(40_000, -1)
    seen = np.bincount(drawn @ 2 ** np.arange(6)[::-1], minlength=64)
    assert np.all(np.abs(seen - 40_000 * chances) < 4 * np.sqrt(40_000 * chances) + 2)


def test_two_gates_have_their_known_update():
    terms = (
        Term(0.02, ((0, "({x} - 2)**2"),)),
        Term(0.02, ((1, "{x}**2"),)),
        Term(1000.0, ((0, "k > 2"), (0, "abs({x}) < 1.5"))),
        Term(1000.0, (LEFT, (1, "abs({x} - 6) > 0.5")), 9),
        Term(1000.0, (LEFT, (1, "abs({x} + 2) > 0.5")), 19),
        Term(-26.04, (LEFT,), 30),
    )
    update = Reference(Model((WALK, WALK), terms, 30)).update
    assert update == pytest.approx(np.array([[0.0299] * 2, [0.2378] * 2]), abs=1e-4)


@pytest.mark.parametrize("number", [2 * place + place % 2 for place in range(len(KINDS))])
def test_a_hard_problem_is_the_one_that_its_file_states(number):
    hard = generate_hard(0, number)
    problem, model = Problem(**tomllib.loads(str(hard))), hard.model
    assert problem.noise_bits == model.bits > 16
    draws = hard.reference.draw(20, np.random.default_rng(0))
    costs = problem.costs(hard_checks.bits_of(draws, model.levels))
    assert costs == pytest.approx(model.costs(draws), abs=1e-6)


@pytest.mark.parametrize("proposal", [None, "fitted"])
def test_the_true_eta_counts_clamped_weight(proposal, monkeypatch):
    model = replace(SMALL[0], temperature=1.0)
    reference, (draws, weights) = Reference(model), enumerated(model)
    problem = Problem(**model.keywords)
    oracles = compile_problem(problem, accuracy=1e-3, shift=0.5, proposal=proposal, warn=False)
    unclamped = np.exp(0.5 - model.costs(draws) - oracles.log_ratios(range(64)))
    clamped = weights @ np.maximum(1 - 1 / unclamped, 0) / weights.sum()
    assert clamped > 0.1
    rng = np.random.default_rng(0)
    exact, _ = hard_checks.true_eta(oracles, reference, rng)
    assert exact == pytest.approx(clamped, abs=0.01)
    monkeypatch.setattr(hard_checks, "ALL_CODEWORDS", 0)
    estimate, error = hard_checks.true_eta(oracles, reference, rng)
    assert abs(estimate - exact) < 4 * error < 0.02


def test_isolated_paths_that_only_the_cells_meet_get_their_weight():
    """Thirteen paths of one axis pass a thin gate. Runs that lack four of them all agree."""
    hard = generate_hard(0, 51)
    result = solve(Problem(**hard.model.keywords), method="adaptive", epsilon=0.1, seed=51)
    assert result.settled and hard_checks.distance(result.interval, hard.reference) == 0
