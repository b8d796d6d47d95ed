"""Formulas in w for the compiled circuit, at widths that they were not made from."""

import sys
from pathlib import Path

import pytest
import sympy
from qualtran.resource_counting import QECGatesCost, QubitCount, get_cost_value

from bloqs import census
from qmppi_compile import (
    CompileError,
    Problem,
    compile_problem,
    estimate_resources,
    load_problem,
    load_report,
    symbolic_counts,
    symbolic_crossover,
)
from qmppi_compile.oracles import scaling

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
import widths

w = sympy.Symbol("w")
GUIDANCE = load_problem("guidance")
PROBLEMS = {
    "guidance": GUIDANCE,
    "eight levels": GUIDANCE.replace(noise_levels=8),
    "pendulum": load_problem("pendulum").replace(steps=5),
    **{f"generated {seed}": Problem(**widths.generated(seed) | {"steps": 4}) for seed in (6, 12)},
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_formulas_hold_at_other_widths(name):
    counts = symbolic_counts(PROBLEMS[name], optimize=True)
    others = sorted(set(range(counts.widths[0], 65)) - {point.width for point in counts.points})
    assert counts.widths[1] == 64 and len(others) >= 6
    for width in others[:: len(others) // 6]:
        oracles = compile_problem(PROBLEMS[name], width=width)
        real, given = estimate_resources(oracles, race=False), counts.at(width)
        for count in "toffoli", "t", "qubits":
            built = getattr(real.oracles["preparation"], count)
            assert int(getattr(given, count)) == pytest.approx(built, rel=0.15), (width, count)
        assert 1 / 3 < given.eta / oracles.certificate.eta < 30


def test_a_jump_is_found_to_the_bit():
    class Stepped(scaling._Compilations):
        def at(self, width):
            toffoli = 3 * width**2 + 100 * width + (4000 if width > 37 else 0)
            return self.sizes.setdefault(width, scaling._Size(toffoli, 0, 0, 0, 0))

    compilations = Stepped(None, None, None)
    for width in range(16, 65, 8):
        compilations.at(width)
    formula = scaling._joined(scaling._pieces(compilations, "toffoli", 16, 64))
    assert len(compilations.sizes) == 10
    for width in range(16, 65):
        assert formula.subs(w, width) == pytest.approx(compilations.at(width).toffoli, rel=0.03)


@pytest.mark.parametrize("scale, is_wide", [(1, False), (1e6, True)])
def test_the_least_width_is_the_first_that_compiles(scale, is_wide):
    problem = PROBLEMS["pendulum"].replace(steps=3, q=0, phi=f"{200 * scale} * theta**2")
    counts = symbolic_counts(problem, optimize=True)
    least = counts.least_width
    assert counts.widths[0] == max(least, 16) and (least > 16) == is_wide
    compile_problem(problem, width=least, warn=False)
    with pytest.raises(CompileError, match="too small"):
        compile_problem(problem, width=least - 1)
    with pytest.raises(CompileError, match=f"at least {least} bits.* from {max(least, 16)} to 64"):
        symbolic_counts(problem, width=least - 1, optimize=True)


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"width": 12}, "from 16 to 64"),
        ({"width": 65}, "from 16 to 64"),
        ({"width": 20.5}, "whole number from 16 to 64"),
        ({"steps": sympy.Symbol("N")}, "no formula in N"),
        ({"accuracy": 0.1}, "no accuracy"),
        ({"tunning": "quick"}, "no option 'tunning'"),
    ],
)
def test_what_the_formulas_do_not_cover_is_refused(keywords, message):
    with pytest.raises(CompileError, match=message):
        symbolic_counts(GUIDANCE, optimize=True, **keywords)


@pytest.mark.parametrize("optimize", [True, False])
def test_qualtran_costs_the_bloq_at_a_symbolic_width(optimize):
    bits = sympy.Symbol("b")
    bloq = symbolic_counts(GUIDANCE, bits, optimize=optimize).bloq
    built = census(compile_problem(GUIDANCE, width=27, optimize=optimize).preparation())
    toffoli, qubits = (
        get_cost_value(bloq, QECGatesCost()).toffoli,
        get_cost_value(bloq, QubitCount()),
    )
    assert toffoli.free_symbols == qubits.free_symbols == {bits}
    most = 1.15 if optimize else 2
    assert 0.85 < toffoli.subs(bits, 27) / built.toffoli < most
    assert 0.85 < qubits.subs(bits, 27) / built.qubits < most


@pytest.mark.parametrize("changes", [{"steps": 9}, {"noise_levels": 8}])
def test_the_symbolic_and_the_numeric_crossover_agree(changes):
    oracles, seen = compile_problem(GUIDANCE.replace(**changes), width=27), set()
    inequality = symbolic_crossover(oracles, optimize=True)
    for epsilon in 1, 0.3, 0.05, 1e-2, 1e-4, 1e-6:
        report = estimate_resources(oracles, epsilon=epsilon, race=False, symbolic=True)
        normalized, numeric = report.ensemble.normalized_desirability, report.crossover
        raw = normalized * sympy.exp(-report.ensemble.min_cost / oracles.problem.temperature)
        values = {"w": 27, "epsilon": epsilon, "a": raw, "a_prime": normalized}
        left, right = (
            float(side.xreplace({x: sympy.S(values[x.name]) for x in side.free_symbols}))
            for side in inequality.args
        )
        assert left == pytest.approx(numeric.quantum_cost, rel=0.15)
        assert right == pytest.approx(numeric.classical_cost)
        printed = sympy.sympify(report.symbolic.compiled.inequality)
        assert (left <= right) == numeric.holds == bool(printed.subs(w, 27))
        seen.add(numeric.holds)
    assert seen == {True, False}


def test_a_report_under_gaussian_noise_and_a_proposal_has_the_compiled_formulas():
    problem = GUIDANCE.replace(steps=2, noise_levels=8)
    oracles = compile_problem(problem, width=22, proposal="fitted")
    report = load_report(estimate_resources(oracles, race=False, symbolic=True).to_dict())
    compiled = report.symbolic.compiled
    toffoli = sympy.sympify(compiled.toffoli).subs(w, 22)
    assert toffoli == pytest.approx(report.oracles["preparation"].toffoli, rel=0.15)
    assert report.symbolic.toffoli is None and "two-point noise" in report.symbolic.note
    text = str(report)
    assert text.index("One compiled query at word width w, from 16 to 64") < text.index("paper's m")
