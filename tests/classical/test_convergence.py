"""Assumption 2 against closed forms, and the ensemble's figures against plain sums."""

import json
import math

import numpy as np
import pytest

from qmppi_compile import Problem, QmppiError, estimate_ensemble, weak_error
from qmppi_compile.classical.extrapolation import NoLimitError, extrapolated

HORIZONS = [8, 16, 32, 64]


def integrator(c=1.0, sigma=0.8, start=1.0, final=1.0, **keys):
    model = {"state": "x", "x0": start, "f": 0, "G": 1, "q": f"{c} * x**2", "steps": 4}
    return Problem(**model | {"T": final, "sigma": sigma, "R": 1.5} | keys)


def psi(c=1.0, sigma=0.8, start=1.0, final=1.0):
    rate = math.sqrt(2 * c / 1.5)
    exponent = rate * start**2 * math.tanh(rate * final) / (2 * sigma**2)
    return math.exp(-exponent) / math.sqrt(math.cosh(rate * final))


@pytest.mark.parametrize(
    "model", [{}, {"c": 4, "start": 0}, {"sigma": 0.5, "start": 1.3}, {"final": 2, "start": 0.2}]
)
def test_the_interval_holds_the_closed_form(model):
    found, true = weak_error(integrator(**model), steps=HORIZONS), psi(**model)
    low, high = found.interval
    assert low <= true <= high < 1.02 * low
    assert 0.8 <= found.order <= 1.2
    errors = np.abs(np.array(found.desirabilities) - true) * HORIZONS / found.final_time
    assert errors.max() <= 1.02 * found.constant <= 1.2 * errors.max()
    tolerance = errors[-1] * found.final_time / 100
    steps = found.steps_for(tolerance)
    assert 100 <= steps <= 120
    a = 10 ** estimate_ensemble(integrator(**model, steps=steps)).log10_desirability
    assert abs(a - true) <= tolerance
    assert found.steps_for(tolerance / found.desirability, relative=True) == steps
    assert json.loads(json.dumps(found.to_dict()))["steps"] == HORIZONS


def test_off_a_lattice_it_samples_to_the_precision_given(tmp_path):
    # dx = −x dt + σ dw ends Gaussian, and then E[exp(−x²/λ)] has a closed form.
    problem = integrator(f="-x", q=0, phi="x**2", dt=0.25, T=None, name="$_^")
    found = weak_error(problem, steps=[8, 16, 40], precision=2e-3)
    spread = 1 + 2 * 0.64 * (1 - math.exp(-2)) / 2 / 0.96
    true = math.exp(-math.exp(-2) / 0.96 / spread) / math.sqrt(spread)
    assert 0 < found.precisions[-1] <= 2e-3
    assert found.interval[0] <= true <= found.interval[1] < 1.03 * true
    assert found.plot(tmp_path / "a.svg").get_figwidth() <= 3.5
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_a_psi_too_small_for_a_float_has_its_logarithm():
    found = weak_error(integrator(phi=9600), steps=HORIZONS)
    low, high = found.log10_interval
    assert found.desirability is None
    assert low <= math.log10(psi()) - 1e4 / math.log(10) <= high < low + 0.01


@pytest.mark.parametrize("keys", [{"q": "x**2 + u**2"}, {"q": 0, "phi": "3 * (x < 0.5)"}])
def test_an_a_that_does_not_converge_gets_no_psi(keys, tmp_path):
    found = weak_error(integrator(inputs="u", **keys), steps=HORIZONS)
    assert found.desirability is found.interval is found.order is None
    assert "does not converge" in str(found)
    found.plot(tmp_path / "a.png")
    with pytest.raises(QmppiError, match="does not converge"):
        found.steps_for(0.1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"f": None, "G": None, "next": "x + u", "inputs": "u"}, "`next`"),
        ({"sigma": None, "input_std": 1}, "input_std"),
        ({"q": "k * x**2"}, "step index"),
        ({"input_max": 9}, "input limits"),
        ({"nominal": 1}, "no control"),
    ],
)
def test_a_problem_that_is_no_diffusion_is_refused(keys, cause):
    with pytest.raises(QmppiError, match=cause):
        weak_error(integrator(**keys), steps=HORIZONS)


@pytest.mark.parametrize("steps", [8, [8, 16], [8, 8, 16], [8, 9, 10], range(1, 10**9), [0, 1, 2]])
def test_horizons_that_cannot_show_an_order_are_refused(steps):
    with pytest.raises(QmppiError, match="steps"):
        weak_error(integrator(), steps=steps)


@pytest.mark.parametrize("order", [0.5, 1, 2])
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_extrapolation_covers_sequences_of_a_known_limit(order, noise):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(100):
        h = 1 / np.array([8, 12, 16, 30, 64][rng.integers(2) :])
        values = h**order * (1 + rng.uniform(-1, 1) * h) + rng.normal(0, noise / 2, len(h))
        limit = extrapolated(h, values, np.full(len(h), noise + 1e-12))
        misses += abs(limit.value) > limit.radius
        assert noise or abs(limit.order - order) < 0.2
    assert misses <= (5 if noise else 0)
    with pytest.raises(NoLimitError):
        extrapolated(h, np.log(h), np.full(len(h), noise + 1e-12))


def test_a_precision_is_reached_or_refused():
    problem = integrator(f="-x", steps=40)
    found = estimate_ensemble(problem, precision=2e-3)
    low, high = found.log10_interval
    assert found.method == "smc"
    assert 10 ** ((high - low) / 2) <= 1.002
    rng, x, total = np.random.default_rng(0), np.ones(10**6), 0
    for _ in range(40):
        total = total + x**2 / 40
        x = x - x / 40 + 0.8 * rng.choice([-1, 1], len(x)) / math.sqrt(40)
    weights = np.exp(-total / 0.96)
    assert 10**found.log10_desirability == pytest.approx(weights.mean(), rel=3e-3)
    size = 2**40 * weights.mean() ** 2 / (weights**2).mean()
    assert found.effective_sample_size == pytest.approx(size, rel=0.03)
    with pytest.raises(QmppiError, match="takes about .* rollouts"):
        estimate_ensemble(problem, precision=1e-7)


def test_the_recursions_effective_sample_size_is_exact():
    problem = integrator(steps=50)
    whole, halved = map(estimate_ensemble, (problem, problem.replace(temperature=0.48)))
    size = 2**50 * 10 ** (2 * whole.log10_desirability - halved.log10_desirability)
    assert whole.method == "recursion"
    assert whole.effective_sample_size == pytest.approx(size, rel=1e-9)
