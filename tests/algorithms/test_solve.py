import gc
import json
import pickle
import weakref
from functools import cache

import numpy as np
import pytest

from qmppi_compile.algorithms.request import Request
from qmppi_compile.algorithms.solve import METHODS, AccuracyWarning, solve
from qmppi_compile.errors import QmppiError, TooLargeError
from qmppi_compile.oracles import Oracles, compile_problem
from qmppi_compile.problem import Problem, load_problem


@cache
def guidance(accuracy=1e-3):
    return compile_problem(load_problem("guidance"), accuracy=accuracy)


def exact(problem):
    return solve(problem, method="enumeration")


def covers(result, update):
    low, high = result.interval.T
    return bool(((low - 1e-12 <= update) & (update <= high + 1e-12)).all())


def correlated(inputs):
    """Limits that cut correlated inputs, so that the update is not linear in the b_i/a."""
    return Problem(
        state=["x"],
        x0=[0],
        f=[0],
        G=[np.resize([1, -0.5, 0.25, 0.5, 0.1], inputs).tolist()],
        q=0,
        phi="(x - 0.7)**2",
        steps=1,
        dt=1,
        temperature=0.5,
        sigma=(0.6 * np.eye(inputs) + np.linspace(0.11, 0.3, inputs)).tolist(),
        nominal=[0.2] * inputs,
        input_min=[-0.5] * inputs,
        input_max=[0.8] * inputs,
    )


def test_the_default_call():
    result = solve(guidance(1e-2), epsilon=0.05, delta=0.05, seed=0)
    assert covers(result, exact(guidance().problem).update)
    assert result.epsilon <= 0.05 + 1e-12
    assert (result.method, result.backend, result.shift_charged) == ("amplified", "model", False)
    assert 0 < result.queries < result.toffolis
    assert result == solve(guidance(1e-2), seed=0)


@pytest.mark.parametrize("method", METHODS)
def test_the_same_seed_gives_the_same_result(method):
    first, again, other = (solve(guidance(), method=method, seed=seed) for seed in (5, 5, 6))
    assert first == again == pickle.loads(pickle.dumps(first))
    # Ordinary MPPI is random, and sure of its interval only since that is the whole range.
    assert (first == other) == (first.delta == 0 and method != "mppi")
    assert json.loads(json.dumps(first.to_dict(), allow_nan=False))["method"] == method
    assert method in str(first)


def test_five_times_fewer_queries_than_the_paper():
    update = exact(guidance().problem).update
    runs = [solve(guidance(), max_queries=60_000, seed=seed) for seed in range(41)]
    assert max(run.queries for run in runs) <= 60_000
    assert np.median([np.abs(run.update - update).max() / 0.8 for run in runs]) < 5e-3


def test_epsilon_or_the_budget_ends_the_run_whichever_is_first():
    assert solve(guidance(), epsilon=0.05, max_queries=10**7, seed=0).queries < 30_000
    short = solve(guidance(), epsilon=0.05, max_queries=500, seed=0)
    assert short.queries <= 500
    assert short.epsilon > 0.05


@pytest.mark.parametrize("method", ["amplified", "gibbs"])
def test_a_budget_that_buys_no_success_says_so(method):
    result = solve(guidance(), method=method, pipeline="raw", max_queries=100, seed=0)
    np.testing.assert_allclose(result.interval, [[-0.8, 0.8]] * 2)
    assert "No run succeeded" in result.notes[0]


def test_gibbs_sampling_updates_the_whole_sequence():
    problem = guidance().problem
    result = solve(guidance(), method="gibbs", epsilon=0.02, seed=0)
    np.testing.assert_allclose(result.sequence, exact(problem).sequence, atol=0.03)
    np.testing.assert_array_equal(result.sequence[0], result.update)
    assert problem.costs(result.codewords[:2]) == pytest.approx(3.0579, abs=1e-4)
    assert len(result.counts) == len(result.codewords)


@pytest.mark.parametrize("method", METHODS[:5])
def test_limits_on_correlated_inputs(method):
    problem = correlated(2)
    result = solve(problem, method=method, epsilon=0.03, seed=0)
    assert result.method == method
    assert covers(result, exact(problem).update)
    assert result.epsilon <= 0.03 + 1e-12


@pytest.mark.parametrize(("inputs", "method"), [(5, "amplified"), (11, "gibbs")])
def test_too_many_cut_inputs_for_one_coin_are_sampled_instead(inputs, method):
    result = solve(correlated(inputs), epsilon=0.1, seed=0)
    assert result.method == method
    assert any("Gibbs" in note for note in result.notes) == (method == "gibbs")
    assert covers(result, exact(correlated(inputs)).update)


@pytest.mark.parametrize("spread", [[0, 0.8], [0, 0]])
def test_an_input_with_no_spread(spread):
    keywords = load_problem("guidance").replace(steps=2).to_dict()
    keywords.pop("sigma", None)
    oracles = compile_problem(Problem(**keywords | {"input_std": spread}), accuracy=4e-3)
    for method in METHODS:
        result = solve(oracles, method=method, delta=1e-3, seed=0)
        assert result.interval[0].tolist() == [0, 0]
        assert covers(result, exact(oracles.problem).update)


def test_searching_for_the_shift_is_charged_and_pays():
    raw = solve(guidance(), pipeline="raw", seed=0)
    normalized = solve(guidance(), pipeline="normalized", tol=0.1, seed=0)
    assert (raw.shift, raw.shift_charged, raw.search_queries) == (0, False, 0)
    assert normalized.shift_charged
    assert 3.0578 - 0.1 <= normalized.shift <= 3.0579
    assert 16 < normalized.search_queries < normalized.queries < raw.queries / 1000
    assert covers(raw, exact(guidance().problem).update)
    assert covers(normalized, exact(guidance().problem).update)
    with pytest.raises(QmppiError, match="during the search"):
        solve(guidance(), pipeline="normalized", max_queries=20, seed=0)


def test_theorem_1_names_the_accuracy_that_would_do():
    epsilon = 10 * guidance().certificate.eta
    accuracy = Request.checked(guidance().problem, method="theorem1", epsilon=epsilon).accuracy
    assert epsilon / 12.5 < accuracy <= epsilon / 11
    with pytest.raises(QmppiError, match=f"accuracy={accuracy:g}"):
        solve(guidance(), method="theorem1", epsilon=epsilon)
    assert solve(guidance(accuracy), method="theorem1", epsilon=epsilon).eta <= accuracy


def test_coarse_oracles_widen_the_interval_and_warn():
    oracles = guidance(0.2)
    with pytest.warns(AccuracyWarning, match="accuracy=1e-05"):
        result = solve(oracles, epsilon=1e-4, seed=0)
    assert result.epsilon >= oracles.certificate.eta
    assert covers(result, exact(oracles.problem).update)


def test_a_shift_above_the_least_cost_is_allowed_for():
    oracles = guidance().with_shift(8, warn=False)
    with pytest.warns(AccuracyWarning, match="clamp"):
        result = solve(oracles, seed=0)
    update = exact(oracles.problem).update
    assert abs(result.update - update).max() > 0.05
    assert covers(result, update)


def test_the_gates_run_once_and_the_oracles_are_not_kept(monkeypatch):
    oracles, batches = compile_problem(load_problem("guidance").replace(steps=2)), []
    weights = Oracles.weights
    monkeypatch.setattr(
        Oracles, "weights", lambda self, words: batches.append(len(words)) or weights(self, words)
    )
    for seed in range(3):
        solve(oracles, seed=seed, pipeline="normalized" if seed == 2 else "compiled")
        assert batches[: seed + 1] == [16] * (1 + seed // 2)
    reference = weakref.ref(oracles)
    del oracles
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize("backend", ["model", "cirq"])
def test_a_large_ensemble_is_refused(backend):
    with pytest.raises(TooLargeError, match=r"2\^40 codewords.*qmppi estimate"):
        solve(load_problem("hill"), backend=backend)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "qae"}, "one of: amplified"),
        ({"backend": "hardware"}, "model, cirq"),
        ({"pipeline": "fast"}, "pipeline"),
        ({"epsilon": 0}, "epsilon is 0"),
        ({"epsilon": float("nan")}, "epsilon is nan"),
        ({"epsilon": "small"}, "epsilon is 'small'"),
        ({"delta": 1}, "delta is 1"),
        ({"max_queries": 0}, "max_queries is 0"),
        ({"kappa": 4}, "kappa is 4"),
        ({"tol": -1}, "tol is -1"),
        ({"seed": -1}, "seed is -1"),
        ({"method": "theorem1", "max_queries": 10**6}, "no partial answer"),
        ({"method": "theorem1", "backend": "cirq"}, "model back end"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(QmppiError, match=message):
        solve(guidance(), **keywords)


def test_a_problem_is_compiled_with_the_settings_that_are_given():
    problem = guidance().problem
    for settings in {"width": 20}, {"accuracy": 1e-3, "optimize": False, "tuning": "quick"}:
        compiled = compile_problem(problem, **settings)
        assert solve(problem, seed=0, **settings) == solve(compiled, seed=0)
    with pytest.raises(QmppiError, match="tuning only with a Problem"):
        solve(guidance(), tuning="quick")
    with pytest.raises(QmppiError, match="no option 'tunning'.*tuning"):
        solve(problem, tunning="quick")
    with pytest.raises(QmppiError, match="tuning must be"):
        solve(problem, method="enumeration", tuning="fast")


def test_few_codewords_with_long_rollouts_are_sampled_unless_a_search_needs_them_all():
    def backend(problem, **keywords):
        return Request.checked(problem, method="amplified", epsilon=None, **keywords).backend

    network, light = load_problem("learned"), load_problem("pendulum").replace(steps=20)
    assert network.noise_bits == light.noise_bits
    assert (backend(network), backend(light)) == ("sampled", "model")
    assert backend(network, pipeline="normalized") == backend(network, searches=True) == "model"
    assert backend(network, backend="model") == backend(network.replace(steps=4)) == "model"


def test_a_name_is_not_oracles():
    with pytest.raises(QmppiError, match="compile_problem"):
        solve("guidance")
