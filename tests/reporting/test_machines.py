"""The physical cost of real circuits."""

import json
import re
import sys
from pathlib import Path

import pytest

from bloqs import census, toffoli_depth
from qmppi_compile import (
    Hardware,
    Problem,
    QmppiError,
    compile_problem,
    estimate_resources,
    load_problem,
    load_report,
    verify,
)
from qmppi_compile.errors import ContradictionError
from qmppi_compile.reporting import counting

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from qdk_frontier import compared

QUICK = {"horizons": False, "break_even": False}


@pytest.mark.parametrize("name", ["guidance", "swing", "pendulum"])
def test_the_frontier_is_within_a_factor_of_three_of_qdks(name):
    report = estimate_resources(compile_problem(load_problem(name)), schedules=1, **QUICK)
    theirs, as_quick, least = compared(report.physical, report.race.quantum.queries / 2)
    assert 2 / 3 < as_quick.seconds / theirs.seconds < 3 / 2
    assert 1 / 3 < least.volume / theirs.volume <= as_quick.volume / theirs.volume < 3


def test_each_oracle_has_its_own_depth(guidance_oracles, guidance_report):
    oracles, counts = guidance_oracles, guidance_report.to_dict()["oracles"]
    assert counts["cost"]["toffoli_depth"] == toffoli_depth(oracles.cost)
    assert counts["grover_iterate"]["toffoli_depth"] == toffoli_depth(oracles.grover_iterate())
    depth, toffoli = toffoli_depth(oracles.preparation()), census(oracles.preparation()).toffoli
    assert re.search(rf"preparation +{toffoli:,} +{depth:,} ", str(guidance_report))


def test_the_iterate_is_what_a_longer_estimate_adds(guidance_oracles, guidance_report):
    one, two = guidance_oracles.amplified(1), guidance_oracles.amplified(2)
    iterate = guidance_report.estimator_iterate
    assert iterate.toffoli == census(two).toffoli - census(one).toffoli
    assert iterate.rotations == census(two).rotations - census(one).rotations
    assert iterate.qubits == census(two).qubits
    added = toffoli_depth(two) - toffoli_depth(one)
    assert added <= iterate.toffoli_depth < 1.1 * added


def test_the_race_takes_the_fastest_point_and_names_its_size(guidance_oracles, guidance_report):
    physical, quantum = guidance_report.physical, guidance_report.race.quantum
    fastest = min(physical.frontier, key=lambda point: point.seconds)
    assert quantum.seconds == pytest.approx(fastest.seconds + quantum.fit_seconds)
    assert (quantum.iterate.toffoli, physical.qubits) == (fastest.toffoli, fastest.qubits)
    assert fastest.seconds > quantum.queries / 2 * quantum.iterate.toffoli_depth * 10e-6
    text = " ".join(str(guidance_report).split())
    assert f"{fastest.qubits:,} physical qubits" in text and "mixed fallback" in text
    compiled = estimate_resources(guidance_oracles, schedules=1, **QUICK)
    assert fastest.seconds < compiled.physical.seconds
    assert physical.frontier[0].qubits < compiled.physical.frontier[0].qubits
    assert "only the compiled one" in str(compiled)


def test_the_fastest_schedule_can_be_compiled_and_its_gates_are_right(guidance_report):
    fastest = guidance_report.race.quantum.iterate
    oracles = compile_problem(
        load_problem("guidance"), width=24, proposal="fitted", max_qubits=2 * fastest.qubits
    )
    assert census(oracles.amplified(2)).toffoli - census(oracles.amplified(1)).toffoli == (
        fastest.toffoli
    )
    assert verify(oracles).passed


def test_no_schedule_passes_max_qubits(guidance_report):
    most = guidance_report.race.quantum.iterate.qubits - 10
    oracles = compile_problem(load_problem("guidance"), width=24, max_qubits=most)
    report = estimate_resources(oracles, **QUICK)
    physical, quantum = report.physical, report.race.quantum
    register = max(row.qubits for row in quantum.circuits) - quantum.compiled_iterate.qubits
    assert physical.schedules > 1 and 0 < register < 15
    assert max(point.logical_qubits for point in physical.frontier) - register <= most


def test_a_preset_is_named_with_its_source_and_charted_after_reloading(guidance_oracles):
    report = estimate_resources(guidance_oracles, hardware="cultivation", schedules=1, **QUICK)
    assert report.physical.hardware == Hardware.preset("cultivation")
    page = load_report(json.loads(json.dumps(report.to_dict()))).to_html()
    assert 'id="chart-machines"' in page and "arXiv:2409.17595" in page
    assert all(f"<td>{point.qubits:,}</td>" in page for point in report.physical.frontier)


def test_a_problem_with_no_toffolis_gets_no_factory():
    flat = Problem(
        state=["x"], inputs=["u"], x0=[0], steps=1, temperature=1, input_std=1,
        next=["x + u"], q=0, phi=0,
    )  # fmt: skip
    # A phase register's counter would take some.
    report = estimate_resources(compile_problem(flat), method="gibbs", horizons=False)
    assert report.oracles["preparation"].toffoli_depth == 0 == report.race.quantum.toffolis
    assert report.physical.factories == 0 and report.race.break_even.toffoli_seconds is None
    assert "rollout: 0 Toffolis" in " ".join(str(report).split()) and report.physical.seconds > 0


@pytest.mark.parametrize("keywords", [{"hardware": "abacus"}, {"schedules": 0}, {"schedules": 2.5}])
def test_a_bad_machine_is_refused(guidance_oracles, keywords):
    with pytest.raises(QmppiError, match=next(iter(keywords))):
        estimate_resources(guidance_oracles, **keywords)


def test_a_schedule_that_gives_other_costs_is_not_priced(guidance_oracles, monkeypatch):
    other = compile_problem(load_problem("guidance").replace(x0=[0.3, 0.1])).instance.fitted
    monkeypatch.setattr(counting.fitting, "schedules", lambda default, *_: [default, other])
    with pytest.raises(ContradictionError, match="gives other costs"):
        counting.count(guidance_oracles, guidance_oracles, 2)
