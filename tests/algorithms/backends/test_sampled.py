import numpy as np
import pytest

from qmppi_compile import (
    AccuracyWarning,
    Controller,
    TooLargeError,
    compile_problem,
    find_minimum,
    load_problem,
    solve,
)
from qmppi_compile.algorithms.backends.model import law_of
from qmppi_compile.algorithms.backends.sampled import Emulation
from qmppi_compile.classical import choice
from qmppi_compile.classical.sampling import sampler
from qmppi_compile.classical.sampling.tally import RunTally

from ...classical.walks import HARD, exact, walk, without_exact_methods  # noqa: F401

sampled = pytest.mark.usefixtures("without_exact_methods")

LONG, (UPDATE, _) = walk(70, "(x - 40)**2 / 8"), exact(70, lambda x: (x - 40) ** 2 / 8)


@pytest.fixture(scope="module")
def fitted():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "solve_exactly", lambda *_: None)
        return compile_problem(LONG, proposal="fitted", accuracy=2e-3)


def holds(result, update):
    return np.all((result.interval[:, 0] <= update) & (update <= result.interval[:, 1]))


@pytest.mark.parametrize("proposal", [None, "fitted"])
def test_its_law_is_that_of_every_codeword_even_for_coarse_gates(proposal):
    oracles = compile_problem(load_problem("swing"), accuracy=0.5, proposal=proposal)
    emulation = Emulation.of(oracles, 0.02, 0.02, 0.05, np.random.default_rng(0))
    assert emulation.law.weights.mean() == pytest.approx(law_of(oracles).weights.mean(), rel=0.03)
    assert 1e-3 < emulation.eta <= oracles.certificate.eta


def test_a_codeword_that_was_drawn_many_times_keeps_all_of_its_weight():
    result = solve(walk(2, "x"), method="gibbs", backend="sampled", epsilon=0.03, seed=0)
    assert holds(result, exact(2, lambda x: x)[0])
    assert solve(walk(1, "x"), backend="sampled", seed=0).update == pytest.approx(-0.76, abs=0.05)


@sampled
def test_a_large_problem_is_fitted_and_emulated_by_itself():
    problem, update, _ = HARD["two equal modes"]
    result = solve(problem, seed=0)
    assert result.backend == "sampled" and result.epsilon <= 0.05 + 1e-12 and holds(result, update)
    assert result.fit_rollouts > 0 and result.emulation_rollouts > 0
    assert "emulated from classical samples" in str(result)


@pytest.mark.parametrize("method", ["amplified", "gibbs", "mlae", "theorem1"])
def test_every_method_runs_past_64_bits(fitted, method):
    result = solve(fitted, method=method, epsilon=0.1, seed=0)
    assert result.epsilon <= 0.1 + 1e-12 and holds(result, UPDATE) and result.toffolis > 0
    if method == "gibbs":
        assert LONG.trajectories(result.codewords)[:, -1].mean() == pytest.approx(
            70 * UPDATE, abs=1
        )


def test_the_proposal_saves_queries_and_the_update_stays(fitted):
    plain, tilted = solve(compile_problem(LONG), seed=0), solve(fitted, seed=0)
    assert plain.queries > 50 * tilted.queries and holds(plain, UPDATE) and plain.fit_rollouts == 0


@sampled
def test_its_own_error_stays_in_the_interval_whatever_the_queries(fitted):
    result = solve(fitted, max_queries=1e12, seed=0)
    assert 0.01 < result.epsilon < 0.03 and holds(result, UPDATE)


@sampled
def test_an_unsettled_sampler_gives_the_whole_range(fitted, monkeypatch):
    monkeypatch.setattr(RunTally, "doubt", lambda *_: "it is made to doubt")
    monkeypatch.setattr(sampler, "_OPERATIONS", 0)
    monkeypatch.setattr(sampler, "_LEAST_ROLLOUTS", 1e5)
    with pytest.warns(AccuracyWarning, match="made to doubt"):
        result = solve(fitted, seed=0)
    assert not result.settled and result.interval.tolist() == [[-1, 1]]


def test_what_needs_every_codeword_is_refused(fitted):
    for call, cause in [
        (lambda: solve(LONG, backend="model"), "sampled"),
        (lambda: solve(LONG, pipeline="normalized"), "minimum finding"),
        (lambda: find_minimum(fitted, backend="sampled"), "minimum finding"),
        (lambda: Controller(LONG, method="minimum"), "minimum finding"),
    ]:
        with pytest.raises(TooLargeError, match=cause):
            call()


@pytest.mark.parametrize(
    "keywords",
    [{}, {"method": "adaptive"}, {"specialize": False}, {"warm_start": True, "method": "gibbs"}],
    ids=str,
)
@sampled
def test_a_controller_keeps_within_epsilon_and_starts_from_its_last_fit(keywords, monkeypatch):
    starts, begin = [], sampler.Sampler._explored
    monkeypatch.setattr(
        sampler.Sampler, "_explored", lambda self, start: starts.append(start) or begin(self, start)
    )
    problem = walk(24, "(x - 12)**2 / 8")
    run = Controller(problem, epsilon=0.1, seed=0, **keywords).run(2)
    assert [start is None for start in starts] == [True, False]
    for state, step in list(zip(run.states, run.steps))[: 1 if run.warm_start else 2]:
        update, _ = exact(24, lambda x, start=state[0]: (start + x - 12) ** 2 / 8)
        assert abs(step.input[0] - update) <= 0.1 and step.rollouts > 1e4 and not step.shortfall
    assert (run.backend == "sampled") == ("emulated" in str(run)) == (min(run.toffolis) > 0)
