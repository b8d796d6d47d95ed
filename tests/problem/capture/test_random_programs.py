"""Random programs in each framework agree with their recordings, or are refused."""

import importlib
import random

import numpy as np
import pytest

from qmppi_compile import ProblemError
from qmppi_compile.problem import limits

COMMON = [
    *("{a} + {b}", "{a} - {c} * {b}", "m.tanh({a} * {b})", "{a} / (1 + {b} ** 2)", "m.sin({a})"),
    *("m.exp(-({a} ** 2))", "m.sqrt(1 + {a} * {a})", "m.log(2 + m.cos({a}))", "m.floor({a} + {c})"),
    *(
        "m.sign({a} - {c})",
        "m.atan2({a}, 2 + {b} ** 2)",
        "m.fmod({a}, 1.3717)",
        "({a} > {c}) * {b}",
    ),
]
ARRAYS = [
    *("m.where({a} < {b}, {a}, {b})", "m.where({a} > {c}, {c}, m.clip({a}, -0.3, None))"),
    *("m.where({a} <= 0, -{a}, {a})", "m.where({a} >= {c}, {b}, -{a})", "m.clip({a}, -0.4, {c})"),
    *("{a} % -1.3717", "({a} + 3.141592653589793) % 6.283185307179586 - 3.141592653589793"),
    *(
        "m.maximum({a}, m.trunc(3.1 * {b}))",
        "m.round(2.3 * {a})",
        "abs({a}) ** 1.5",
        "{a} // 0.731",
    ),
    "m.where(({a} > {c}) | ~({b} > -0.217), {a}, {c})",
]
STATEMENTS = {
    "numpy": [
        "if {a} > {c}:\n        {b} = {b} + {c}",
        "if {a} < {c} and {b} > 0.113:\n        return {a}",
        "if {a} > {c}:\n        {a} = m.sin({b})\n    elif {b} > {c}:\n        {a} = {c} * {a}",
        "if {a} > {c}:\n        {a} = {c}\n    if {a} < -0.3:\n        {a} = -0.3",
        "w = m.array([{a}, {b}]); w[w > {c}] *= 2; {a} = w[int({b} > {c})] + max(w[0], {c})",
    ],
    "torch": [
        "{a} = {a}.clone(); {a}[{b} > {c}] = {c}",
        "{a} = {a}.clone(); {a}[{b} < {c}] += {b}[{b} < {c}]",
        "w = m.stack([{a}, {b}], 1); view = w[:, 0]; w *= {c}; {a} = view + w.amin(1)",
    ],
    "jax": [
        "{a} = m.array([{a}, {b}]).at[1].add({a})[({b} > {c}).astype(int)]",
        "{a} = jax.lax.cond({b} > {c}, m.cos, m.negative, {a})",
    ],
    "casadi": [
        "{a} = m.if_else({b} > {c}, {a}, m.fabs({b}))",
        "{a} = m.fmin(m.fmax({a}, {c}), {b})",
        "{a} = m.if_else(m.logic_and({a} < {b}, {b} < {c}), {c}, {a}) + m.if_else({a} < 0, 0, {b})",
    ],
}


def program(framework, rng):
    forms = COMMON + ARRAYS * (framework != "casadi")
    forms = [f"{{a}} = {each}" for each in forms] + 3 * STATEMENTS[framework]
    at = ":, " * (framework == "torch")
    lines = [f"p, q, r, s = x[{at}0], x[{at}1], x[{at}2], u[{at}0]"]
    for _ in range(12):
        a, b = rng.sample("pqrs", 2)
        lines.append(rng.choice(forms).format(a=a, b=b, c=f"({rng.uniform(-0.2, 1):.4f})"))
    return "\n    ".join(["def cost(x, u):", *lines, "return p + 2 * q - r + 0.5 * s"])


@pytest.mark.parametrize("framework", STATEMENTS)
def test_none_is_silently_different(framework, agrees):
    scope = {"m": importlib.import_module({"jax": "jax.numpy"}.get(framework, framework))}
    scope |= {"jax": importlib.import_module("jax")} if framework == "jax" else {}
    first = "u[:, :1]" if framework == "torch" else "u[0]"
    exec(f"def dynamics(x, u): return 0.8 * x + 0.37 * m.sin(3 * x + {first})", scope)
    count, refused = 8 if framework == "jax" else 25, []
    for seed in range(count):
        exec(source := program(framework, random.Random(seed)), scope)
        print(source)
        try:
            agrees(framework, scope["dynamics"], scope["cost"], inputs=1, others=2)
        except ProblemError as error:
            refused.append((seed, str(error)))
    assert len(refused) <= count // 8, refused


TIES = [
    *("m.round(a)", "m.floor(a)", "m.ceil(a)", "m.trunc(a)", "m.sign(a)", "a % 1.5", "a % -1.5"),
    *("m.fmod(a, 1.5)", "a // 1.5", "(a < 1) * 1.0", "(a >= 1) * 1.0", "(a == 0.5) * 1.0"),
    *("m.where(a <= 0, 1.0, a)", "m.argmin(m.stack([a, 0 * a, -a]), 0) * 1.0"),
    *("m.argmax(m.stack([0 * a, a, a]), 0) * 1.0", "table[whole(m.clip(a + 2, 0, 4))]"),
    *("table[whole(m.clip(m.round(a + 2), 0, 4))]", "table[whole(a)]"),
]


@pytest.mark.parametrize("framework", ["numpy", "torch", "jax"])
def test_ties_fall_as_they_do_in_the_framework(framework, capture):
    """The replay lets either side of a jump pass, so this is checked on exact halves."""
    m = importlib.import_module({"jax": "jax.numpy"}.get(framework, framework))
    whole = m.Tensor.long if framework == "torch" else lambda a: a.astype(int)
    scope = {"m": m, "whole": whole, "table": m.asarray([3.0, 1, 4, 9, 5])}
    halves = np.arange(-5, 6) / 2
    for form in TIES:
        exec(f"def cost(x, u):\n    a = x[..., 0]\n    return {form}", scope)
        problem = capture(framework, lambda x, u: x, scope["cost"], x0=[0], inputs=1, steps=1)
        right = scope["cost"](m.asarray(halves[:, None]), None).tolist()
        assert [problem.replace(x0=[x]).costs([0])[0] for x in halves] == right, form


@pytest.mark.parametrize("framework", STATEMENTS)
def test_a_program_without_end_is_refused(framework, capture, monkeypatch):
    def endless(x, u):
        while True:
            x = x * 0.5

    monkeypatch.setattr(limits, "RECORDED_OPERATIONS", 20_000)
    with pytest.raises(ProblemError, match=r"programs.py, line \d+: takes over 20,000 operations"):
        capture(framework, endless, endless)
