"""The two back ends against each other, and the counts against the circuits."""

from collections import Counter
from functools import cache

import cirq
import numpy as np
import pytest
from scipy.stats import chi2_contingency, kstest

from bloqs import census
from bloqs.amplification import reflection
from qmppi_compile.algorithms.backends.cirq_backend import CirqBackend
from qmppi_compile.algorithms.backends.select import open_backend, runnable_oracles
from qmppi_compile.algorithms.circuits import bloq_for, toffolis, toffolis_spent
from qmppi_compile.algorithms.estimators.amplified import estimate_amplified
from qmppi_compile.algorithms.experiments import (
    Amplify,
    EstimatePhase,
    Evaluate,
    Event,
    ReadAngle,
    Search,
)
from qmppi_compile.algorithms.kaiser import KaiserWindow
from qmppi_compile.algorithms.solve import solve
from qmppi_compile.errors import TooLargeError
from qmppi_compile.oracles import compile_problem
from qmppi_compile.problem import load_problem
from qmppi_compile.simulation.cirq_export import to_cirq
from qmppi_compile.simulation.sparse import SparseSimulator
from qmppi_compile.simulation.sparse_nesting import to_nested_cirq

SHOTS = 20_000
SECOND, EVEN = Event((1,)), Event((0, 1), 0)
AMPLIFIED = [
    Amplify(0),
    Amplify(5),
    Amplify(4, SECOND),
    Amplify(3, SECOND.complement(), inner=3),
    Amplify(4, EVEN),
    Amplify(7, damping=0.5),
]
WINDOWED = [
    ReadAngle(KaiserWindow(2)),
    ReadAngle(KaiserWindow(2), SECOND, inner=7),
    ReadAngle(KaiserWindow(22, 0, 2.0), SECOND, dither=0.5),
    ReadAngle(KaiserWindow(131, 40, 3.0), EVEN, inner=1000, dither=0.3),
]


@cache
def guidance():
    return compile_problem(load_problem("guidance"), width=24)


@cache
def coin_free():
    return runnable_oracles(guidance(), "cirq")[0]


@cache
def small(encoding):
    problem = load_problem("guidance").replace(steps=2, temperature=4)
    return compile_problem(problem, accuracy=0.1, weight_encoding=encoding)


def both(oracles):
    return [open_backend(oracles, name, np.random.default_rng(0)) for name in ("model", "cirq")]


def agreement(first, second):
    """The p-value that two tallies share one distribution. Rare outcomes are pooled."""
    total = first + second
    common = [key for key, count in total.items() if count >= 20]
    table = np.array([[tally[key] for key in common] for tally in (first, second)])
    rest = np.array([first.total(), second.total()]) - table.sum(axis=1)
    return chi2_contingency(np.column_stack([table, rest]) if rest.any() else table).pvalue


def counted(backend, experiment):
    hits = backend.count(experiment, SHOTS)
    return Counter(hit=hits, miss=SHOTS - hits)


@pytest.mark.parametrize("experiment", AMPLIFIED)
def test_counts_agree_on_guidance_at_24_bits(experiment):
    backends = both(coin_free())
    assert agreement(*(counted(backend, experiment) for backend in backends)) > 1e-3
    assert [backend.queries for backend in backends] == [SHOTS * experiment.queries] * 2


@pytest.mark.parametrize("encoding", ["product", "comparison"])
def test_counts_agree_with_coins(encoding):
    for experiment in Amplify(1), Amplify(1, EVEN, inner=1):
        assert agreement(*(counted(each, experiment) for each in both(small(encoding)))) > 1e-3


def test_a_wrong_iterate_is_noticed(monkeypatch):
    """The reflection here leaves out one qubit of z."""

    class Partial(reflection.FlipZero):
        def build(self, circuit, x):
            super().build(circuit, x[1:] if len(x) > 3 else x)

    monkeypatch.setattr(reflection, "FlipZero", Partial)
    oracles = compile_problem(small("angle").problem, accuracy=0.05, weight_encoding="angle")
    tallies = ([counted(each, Amplify(j, EVEN)) for each in both(oracles)] for j in (2, 3))
    assert min(agreement(*pair) for pair in tallies) < 1e-6


def test_sampled_codewords_agree():
    assert agreement(*(backend.sample(6, SHOTS) for backend in both(coin_free()))) > 1e-3


@pytest.mark.parametrize("event", [None, SECOND, EVEN])
def test_phase_estimation_agrees(event):
    oracles = coin_free() if event == SECOND else small("angle")
    tallies = (Counter(each.phases(EstimatePhase(4, event), 4000)) for each in both(oracles))
    assert agreement(*tallies) > 1e-3


@pytest.mark.parametrize(
    "experiment",
    [
        ReadAngle(KaiserWindow(6, 0, 2.0), dither=0.3),
        ReadAngle(KaiserWindow(3, 2, 2.0), EVEN, 1, dither=0.8),
    ],
)
def test_windowed_readings_agree(experiment):
    backends = both(small("angle"))
    assert (
        agreement(
            *(Counter(map(experiment.reading, each.phases(experiment, 4000))) for each in backends)
        )
        > 1e-3
    )
    assert [backend.queries for backend in backends] == [4000 * experiment.queries] * 2


def test_dithers_are_uniform():
    for backend in both(small("angle")):
        assert kstest([backend.dither() for _ in range(100)], "uniform").pvalue > 1e-3


def test_only_the_model_is_asked_for_a_phase_register():
    for backend, expected in zip(both(small("angle")), (True, False)):
        estimate_amplified(backend, [SECOND], 0.15, 0.1)
        assert any(isinstance(each, ReadAngle) for each in backend.runs) == expected


def test_search_and_costs_agree():
    oracles = small("angle")
    costs = oracles.costs(range(16))
    experiment = Search(float(np.sort(costs)[2]), 1)
    model, gates = both(oracles)
    assert [gates.cost(word) for word in range(16)] == [model.cost(word) for word in range(16)]
    tallies = (
        Counter(costs[each.search(experiment)] < experiment.gamma for _ in range(shots))
        for each, shots in ((model, 5000), (gates, 60))
    )
    assert agreement(*tallies) > 1e-3


@pytest.mark.parametrize("keywords", [{"max_queries": 400}, {"epsilon": 0.1}])
def test_solve_runs_gate_by_gate_on_default_oracles(keywords):
    result = solve(guidance(), backend="cirq", seed=0, **keywords)
    low, high = result.interval.T
    assert (low <= [0.79998, 0]).all() and (high >= [0.79998, 0]).all()
    assert result.backend == "cirq"
    assert result.epsilon <= keywords.get("epsilon", 0.9) + 1e-12
    assert result.queries <= keywords.get("max_queries", 20_000)
    assert ("angle encoding" in "".join(result.notes)) == (guidance().weight_encoding != "angle")


def test_the_nested_export_is_the_flat_circuit():
    bloq = bloq_for(small("angle"), EstimatePhase(2, EVEN))
    states = []
    nested, names = to_nested_cirq(bloq)
    stock = cirq.Circuit(
        cirq.decompose(nested, keep=lambda op: cirq.has_unitary(op) and len(op.qubits) <= 3)
    )
    for circuit, registers in to_cirq(bloq), (nested, names), (stock, names):
        named = [*registers["phase"], *registers["z"], *registers["success"]]
        work = sorted(circuit.all_qubits() - set(named))
        states.append(SparseSimulator().amplitudes(circuit, work + named))
    assert max(states[1]) < 2**7
    assert states[1] == pytest.approx(states[0], abs=1e-9)
    assert states[2] == pytest.approx(states[0], abs=1e-9)


def test_any_cirq_sampler_serves():
    backend = CirqBackend(small("angle"), cirq.ZerosSampler(), np.random.default_rng(0))
    assert backend.count(Amplify(0), 10) == 0


def test_a_circuit_too_deep_to_simulate_is_refused_at_once():
    with pytest.raises(TooLargeError, match="model"):
        both(coin_free())[1].count(Amplify(10**9), 1)
    with pytest.raises(TooLargeError, match="deep"):
        both(coin_free().with_shift(0))[1].count(Amplify(0), 1)


@pytest.mark.parametrize(
    "experiment",
    [
        *AMPLIFIED,
        EstimatePhase(6, SECOND),
        EstimatePhase(5, EVEN),
        Search(5.0, 9),
        Evaluate(),
        *WINDOWED,
    ],
)
def test_toffolis_spent_are_those_of_the_circuits(experiment):
    expected = census(bloq_for(guidance(), experiment)).toffoli
    assert toffolis(guidance(), experiment) == expected
    assert toffolis_spent(guidance(), {experiment: 7}) == 7 * expected
