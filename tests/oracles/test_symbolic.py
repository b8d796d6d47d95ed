"""The formulas in w, against the gates of the paper's model."""

import pytest
import sympy

from bloqs import census
from bloqs.arithmetic.polynomial import PiecewisePolynomial
from bloqs.arithmetic.products import FixedConstantMultiply, FixedSquare
from estimates.synthesis import t_count
from qmppi_compile.errors import CompileError
from qmppi_compile.oracles import compile_problem
from qmppi_compile.oracles.symbolic import smoothed, symbolic_counts
from qmppi_compile.problem import Problem, load_problem

W, N = sympy.symbols("w N")
NAMES = ("toffoli", "t", "qubits", "rotations")


def ratios(counts, problem, width):
    """Each formula, read back from its text, over the count of the real circuit."""
    oracles = compile_problem(problem, width=width, optimize=False, warn=False)
    real = census(oracles.preparation())
    t = t_count(real.toffoli, real.rotations, oracles.certificate.rotation_error, real.t_gates)
    found = {}
    for name, count in zip(NAMES, (real.toffoli, t, real.qubits, real.rotations)):
        formula = sympy.sympify(str(getattr(counts, name)), {"N": N})
        value = formula.subs({W: width, N: problem.steps})
        found[name] = float(value) / max(count, 1)
    return found


@pytest.mark.parametrize(
    ("name", "widths"),
    [("guidance", (16, 21, 32, 64)), ("swing", (16, 33)), ("pendulum", (16, 26))],
)
def test_the_examples_are_bounded_within_a_fifth(name, widths):
    problem = load_problem(name)
    counts = symbolic_counts(problem)
    assert all(getattr(counts, each).free_symbols == {W} for each in NAMES)
    for width in widths:
        found = ratios(counts, problem, width)
        assert found.pop("rotations") >= 1
        assert all(1 <= ratio <= 1.2 for ratio in found.values()), (width, found)


@pytest.mark.parametrize(
    "changes",
    [
        {"q": "x"},
        {"q": "sqrt(abs(x)) + log(x + 3) + 1 / (2 + x)"},
        {"q": "where(x > 0.1 or u > 0, floor(4 * x)**2, mod(x, 0.7)) + clip(x, -0.2, 0.3)"},
        {"q": "x**2", "bounds": {"x": [-0.5, 0.6]}},
        {"q": "x**2", "x0_bounds": {"x": [-1, 1]}},
        {"q": "1e5 * x**2", "temperature": 1e5},
        {"q": "x**2", "next": ["sin(3 * x) + u"], "steps": 10},
        {
            "q": "pit(x)",
            "tables": {
                "pit": {"values": [i**0.5 for i in range(40)], "origin": -1, "spacing": 0.05}
            },
        },
    ],
    ids=lambda changes: " ".join(map(str, changes.values()))[:40],
)
def test_other_problems_are_bounded(changes):
    keywords = {"state": ["x"], "inputs": ["u"], "x0": [0.13], "steps": 3, "temperature": 1}
    problem = Problem(**keywords | {"input_std": [0.3], "next": ["0.9 * x + u"]} | changes)
    counts = symbolic_counts(problem)
    for width in (20, 41) if problem.temperature > 1 else (16, 41):
        assert min(ratios(counts, problem, width).values()) >= 1, width


@pytest.mark.parametrize(
    "make",
    [
        lambda w: FixedSquare(w, shift=1),
        lambda w: FixedConstantMultiply(w, 0),
        lambda w: PiecewisePolynomial(w, 4, 32),
    ],
)
def test_smoothing_rounds_up_at_every_width(make):
    formula = sympy.lambdify(W, smoothed(make(W).toffolis), "math")
    for width in range(16, 129):
        assert 1 - 1e-12 <= formula(width) / make(width).toffolis < 1.06


def test_a_symbolic_horizon():
    problem = load_problem("guidance")
    counts = symbolic_counts(problem, steps=N)
    assert counts.toffoli.free_symbols == counts.qubits.free_symbols == {W, N}
    assert "costliest" in counts.note
    for steps in (2, 4, 7):
        found = ratios(counts, problem.replace(steps=steps), 24)
        # Every step is charged for the guards that only a long horizon needs.
        assert all(1 <= found[name] <= 1.5 for name in NAMES[:3]), (steps, found)


def test_numbers_and_other_symbols():
    problem, bits = load_problem("guidance"), sympy.Symbol("bits", positive=True, integer=True)
    counts = symbolic_counts(problem)
    assert "ceiling(w/5)" in counts.note
    assert symbolic_counts(problem, width=24).toffoli == sympy.ceiling(counts.toffoli.subs(W, 24))
    assert symbolic_counts(problem, width=bits).t.subs(bits, 32) == counts.t.subs(W, 32)
    assert symbolic_counts(problem, steps=2) == symbolic_counts(problem.replace(steps=2))
    for width in (8, 129, 20.5, "w"):
        with pytest.raises(CompileError, match="from 16 to 128"):
            symbolic_counts(problem, width=width)
