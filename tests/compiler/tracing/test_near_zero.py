"""Quotients whose divisor comes nearer to zero than any sample does, against plain NumPy."""

import numpy as np
import pytest

from qmppi_compile import Problem, compile_problem

STEPS = 20
RNG = np.random.default_rng(0)
GAINS, TARGET = RNG.normal(size=STEPS) / 4, RNG.choice([-1, 1], STEPS)


@pytest.mark.parametrize(
    "term, right",
    [
        ("atan2(abs(y), y * z / 2000)", lambda y, z: np.arctan2(abs(y), y * z / 2000)),
        ("where(y != 0, abs(sin(y)) / abs(y), 1)", lambda y, z: np.sin(y) / y),
    ],
)
def test_rollouts_beside_the_origin_gain_no_weight(term, right):
    """Good rollouts are rare, so a few of the others that lost this term would outweigh them."""
    problem = Problem(
        state="y z", inputs="u", x0=[0, 0], steps=STEPS, temperature=1, input_std=1,
        arrays={"gain": GAINS, "target": TARGET}, q=0, phi=f"1.5 * z + 20 * {term}",
        next=["y + u * gain[k]", "z + (1 - u * target[k]) / 2"],
    )  # fmt: skip
    oracles, bits = compile_problem(problem), problem.noise.all()
    signs = 2 * bits.astype(np.int8) - 1
    y, z = signs @ GAINS, (signs != TARGET).sum(axis=1)
    nearest = np.argsort(abs(y))[:500]

    def weights(costs):
        return np.exp(-np.maximum(costs - oracles.shift, 0))

    true = weights(1.5 * z + 20 * right(y, z))
    errors = abs(weights(oracles.costs(bits[nearest])) - true[nearest])
    assert errors.sum() / true.sum() <= oracles.certificate.eta <= 0.01


def test_the_origin_itself_has_an_angle_of_zero():
    problem = Problem(
        state="x y", inputs="u", x0=[0, 0], steps=6, temperature=1, input_std=1,
        next=["0.9 * x + 0.3 * u", "0.7 * y - 0.2 * u"], q="atan2(max(y, 0), max(x, 0))",
    )  # fmt: skip
    oracles, bits = compile_problem(problem), problem.noise.all()
    x, y, right = np.zeros((3, len(bits)))
    for u in 2.0 * bits.T - 1:
        right += np.arctan2(np.maximum(y, 0), np.maximum(x, 0))
        x, y = 0.9 * x + 0.3 * u, 0.7 * y - 0.2 * u
    assert oracles.costs(bits) == pytest.approx(right, abs=oracles.certificate.cost_error)


def test_a_barrier_compiles_over_a_box_that_holds_its_pole():
    points = np.array([[x / 10, 0.1] for x in range(-4, 5)])
    problem = Problem(
        state="x y", inputs="u", x0=[0.137, 0.013], steps=1, temperature=1, input_std=1,
        next=["x + u", "y"], q="0.1 / min(norm(P - [x, y], axis=1))", arrays={"P": points},
        x0_bounds={"x": [-0.863, 0.237], "y": [-0.487, 0.513]},
    )  # fmt: skip
    oracles = compile_problem(problem)
    right = 0.1 / np.hypot(*(points - problem.x0).T).min()
    assert oracles.costs([0, 1]) == pytest.approx([right] * 2, abs=oracles.certificate.cost_error)


@pytest.mark.parametrize("settings", [{"width": 12}, {"width": 16}, {}])
@pytest.mark.parametrize(
    "phi, right",
    [
        ("0.2 / max(x, 0)", lambda x: np.where(x > 0, 0.2 / x, np.inf)),
        ("8 * (max(x, 0) >= 1e-7)", lambda x: 8.0 * (x >= 1e-7)),
        ("8 * (min(x, 0) > -1e-7)", lambda x: 8.0 * (x > -1e-7)),
    ],
)
def test_rollouts_that_sit_on_a_limit_keep_their_side_of_a_jump_beside_it(phi, right, settings):
    problem = Problem(
        state="x", inputs="u", x0=[1.9], x0_bounds={"x": [-1, 2]}, steps=3, temperature=5,
        input_std=1, next=["x + 0.37 * u"], q=0, phi=phi,
    )  # fmt: skip
    oracles = compile_problem(problem, **settings, warn=False).at([-0.123], warn=False)
    true = right(-0.123 + 0.37 * (2 * problem.noise.all().sum(axis=1) - 3))
    costs = np.where(oracles.guarded(range(8)), np.inf, oracles.costs(range(8)))
    assert np.array_equal(costs == np.inf, true == np.inf)
    if np.isfinite(true).all():
        assert costs == pytest.approx(true, abs=0.1)
