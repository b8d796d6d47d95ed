"""`compile_function`, at the gates."""

import numpy as np
import pytest
import sympy as sp

from qmppi_compile import CompileError, compile_function
from qmppi_compile.simulation.runner import run_gates, to_bits

x = sp.Symbol("x")
# The precision of the two tasks of Gu et al., arXiv:2610.22367.
RECORD = {"error": 429 * 2.0**-32, "fraction_bits": 32}


def added(function, arguments):
    """What the gates add, as floats, to random totals and to those with the longest carries."""
    size = 1 << function.total_bits
    totals = np.random.default_rng(0).integers(0, size, len(arguments))
    totals[1::4], totals[2::4] = size - 1, 0
    inputs = {
        "x": to_bits(arguments % (1 << function.x_bits), function.x_bits),
        "total": to_bits(totals, function.total_bits),
    }
    run = run_gates(function.bloq, inputs)
    assert not run.dirty.any() and not run.signs.any()
    assert np.array_equal(run.registers["x"], inputs["x"])
    back = run_gates(function.bloq.adjoint(), run.registers)
    assert not back.dirty.any() and not back.signs.any()
    assert np.array_equal(back.registers["total"], inputs["total"])
    change = (run.integers("total") - totals + size // 2) % size - size // 2
    return change / 2**function.fraction_bits


def test_the_gaussian():
    function = compile_function(sp.exp(-(x**2)), x, domain=(-8, 8), total_bits=39, **RECORD)
    arguments = np.random.default_rng(1).integers(-(2**35), 2**35, 20000)
    arguments[:4] = -(2**35), -1, 0, 2**35 - 1
    errors = added(function, arguments) - np.exp(-((arguments / 2**32) ** 2))
    assert np.abs(errors).max() <= function.error <= RECORD["error"]
    assert function.toffoli * function.qubits <= 0.86 * 1583 * 139


def test_the_arcsine():
    expr, domain = sp.asin(sp.Rational(1, 2**17) / x), (2**-16, 2**-11)
    function = compile_function(expr, x, domain=domain, total_bits=33, **RECORD)
    arguments = np.r_[2**16 : 2**17, 2**17 : 2**21 : 37, 2**21 - 1]
    errors = added(function, arguments) - np.arcsin(2**15 / arguments)
    assert np.abs(errors).max() <= function.error <= RECORD["error"]
    assert function.toffoli * function.qubits <= 0.8 * 1348 * 115
    added(function, np.arange(-(2**21), 2**16, 101))  # Outside the domain it is still clean.


@pytest.mark.parametrize("limit", [66, 100])
def test_a_limit_is_kept(limit):
    function = compile_function(
        sp.log(x), x, domain=(0.25, 3), error=3e-4, fraction_bits=14, max_qubits=limit
    )
    arguments = np.arange(2**12, 3 * 2**14)
    errors = added(function, arguments) - np.log(arguments / 2**14)
    assert np.abs(errors).max() <= function.error <= 3e-4 and function.qubits <= limit


@pytest.mark.parametrize(
    ("expr", "low", "high"),
    [
        (sp.sin(x), -3, 40),
        (sp.sqrt(x), 0, 2),
        (sp.log(x), 0.25, 3),
        (-1 / x, 1, 9),
        (x**2 / 3 - 5, -2, 2),
        (sp.Abs(x - 0.3), -1, 1),
        (sp.Integer(2), 0, 1),
        (x, -1, 1),
    ],
    ids=str,
)
def test_every_argument(expr, low, high):
    function = compile_function(expr, x, domain=(low, high), error=1e-3, fraction_bits=12)
    arguments = np.arange(int(low * 4096), high * 4096)
    errors = added(function, arguments) - sp.lambdify(x, expr)(arguments / 4096)
    assert np.abs(errors).max() <= function.error + 1e-12 <= 1e-3


def test_more_plans_find_a_smaller_circuit():
    def size(tuning):
        options = {"domain": (-3, 40), "error": 1e-3, "fraction_bits": 12, "tuning": tuning}
        function = compile_function(sp.sin(x), x, **options)
        return function.toffoli * function.qubits

    assert size({"function_plans": 0}) == size("quick") > size("default")


def test_qualtran_sees_signed_registers():
    function = compile_function(sp.sin(x), x, domain=(-2, 2), error=0.01, fraction_bits=8)
    argument, total = function.bloq.call_classically(x=-256, total=-10)
    assert argument == -256 and total == pytest.approx(-10 - 256 * np.sin(1), abs=2.56)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain": (-1, 1)}, "needs x > 0"),
        ({"error": 1e-9}, "more fraction_bits"),
        ({"max_qubits": 10}, "smallest design takes"),
        ({"total_bits": 3}, "total_bits"),
        ({"tuning": "fast"}, "tuning must be"),
        ({"domain": 3}, "domain"),
    ],
)
def test_refusals(changes, message):
    keywords = {"domain": (1, 4), "error": 1e-2, "fraction_bits": 10} | changes
    with pytest.raises(CompileError, match=message):
        compile_function(sp.log(x), x, **keywords)
