import pytest

from qmppi_compile import compile_problem, estimate_resources, load_problem

PROBLEM = load_problem("swing").replace(steps=2)


def charted_and_counted(**settings):
    oracles = compile_problem(PROBLEM, width=16, **settings)
    report = estimate_resources(oracles, horizons=False, break_even=False, schedules=1)
    curves, query = report.with_curves().curves, report.oracles["preparation"]
    (point,) = [point for point in curves.widths if point.width == 16]
    assert (point.toffoli, point.qubits) == (query.toffoli, query.qubits)
    return curves


@pytest.mark.parametrize(
    "settings", [{"nominal_bounds": [(-1, 1)]}, {"proposal": "fitted", "shift": 0}]
)
def test_the_chart_against_width_passes_through_the_reports_own_circuit(settings):
    curves = charted_and_counted(**settings)
    formula = {point.width: point for point in curves.formula_widths}
    assert list(formula) == list(range(16, 65)) and not curves.notes
    for point in curves.widths:
        assert formula[point.width].toffoli == pytest.approx(point.toffoli, rel=0.07)


def test_a_limit_on_qubits_is_said_to_be_left_out(guidance_oracles):
    oracles = compile_problem(guidance_oracles.problem, width=24, max_qubits=100)
    report = estimate_resources(oracles, race=False, symbolic=True).with_curves()
    assert max(point.qubits for point in report.curves.widths) > 100
    assert "no account of max_qubits" in report.curves.notes[-1]
    assert "no account of max_qubits" in report.symbolic.compiled.note


@pytest.mark.parametrize("symbolic", [False, True])
def test_a_large_query_is_compiled_at_other_widths_only_if_asked(
    guidance_oracles, monkeypatch, symbolic
):
    monkeypatch.setattr("qmppi_compile.reporting.curves._MOST_TOFFOLIS", 10)
    report = estimate_resources(guidance_oracles, race=False, symbolic=symbolic)
    curves = report.with_curves().curves
    assert bool(curves.widths) == bool(curves.paper_widths) == symbolic != bool(curves.notes)
