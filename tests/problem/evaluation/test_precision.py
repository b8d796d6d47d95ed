"""Rollouts that float64 and its worst-case bound cannot follow, against mpmath and NumPy."""

import itertools
from collections import Counter

import mpmath
import numpy as np
import pytest
import sympy
from flint import arb, fmpq

from qmppi_compile.classical.recursion import recurse
from qmppi_compile.errors import TooLargeError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import exact, rollout
from qmppi_compile.problem.evaluation.balls import BallAlgebra
from qmppi_compile.problem.evaluation.checked import CheckedAlgebra
from qmppi_compile.problem.language.primitives import OPERATIONS
from qmppi_compile.problem.model import Origin
from qmppi_compile.problem.precision import precise

COMMON = {"inputs": "u", "temperature": 1, "input_std": 1}


@pytest.fixture
def slow_work(monkeypatch):
    """Counts the exact operations, and the rollouts in balls."""
    counts, operate, start = Counter(), exact.operate, BallAlgebra.__init__

    def counted(*args):
        counts["exact"] += 1
        return operate(*args)

    def started(self, count):
        counts["balls"] += count
        start(self, count)

    monkeypatch.setattr(exact, "operate", counted)
    monkeypatch.setattr(BallAlgebra, "__init__", started)
    return counts


def drawn(problem, count):
    return problem.noise.random(count, np.random.default_rng(1))


def wrap(angle):
    return (angle + mpmath.pi) % (2 * mpmath.pi) - mpmath.pi


@pytest.mark.parametrize("steps", [12, 28, 300])
def test_a_chaotic_rotor_is_followed_without_exact_arithmetic(steps, slow_work):
    problem = Problem(
        state="t p", x0=[1, 0.5], steps=steps, let={"kicked": "p + 4 * sin(t) + 0.3 * u"},
        next=["wrap(t + kicked)", "wrap(kicked)"], q=0, phi="2e6 * (t - 2)**2", **COMMON,
    )  # fmt: skip
    bits, ends = drawn(problem, 12), []
    with mpmath.workprec(2000):
        for row in bits:
            t, p = mpmath.mpf(1), mpmath.mpf(0.5)
            for bit in row:
                p += 4 * mpmath.sin(t) + mpmath.mpf(3 if bit else -3) / 10
                t, p = wrap(t + p), wrap(p)
            ends.append((float(t), float(2e6 * (t - 2) ** 2)))
    angles, costs = zip(*ends)
    assert problem.costs(bits) == pytest.approx(costs, abs=1e-7, rel=1e-13)
    assert problem.trajectories(bits)[:, -1, 0] == pytest.approx(angles, abs=1e-8)
    assert slow_work["exact"] == 0


def test_ties_keep_their_side_under_chaos():
    problem = Problem(
        state="x y", x0=[0.3, 0], steps=400, next=["3.9 * x * (1 - x)", "y + 0.1 * u"],
        q="x * (y >= 0.3)", **COMMON,
    )  # fmt: skip
    bits, costs = drawn(problem, 4), []
    with mpmath.workprec(2000):
        for row in bits:
            x, tenths, cost = mpmath.mpf(3) / 10, 0, 0
            for bit in row:
                cost += x * (tenths >= 3)
                x, tenths = 39 * x * (1 - x) / 10, tenths + (1 if bit else -1)
            costs.append(float(cost))
    assert max(costs) > 1
    assert problem.costs(bits) == pytest.approx(costs, abs=1e-7)


def test_a_rollout_past_any_precision_is_refused_and_fewer_steps_mend_it():
    problem = Problem(state="x", x0=0.3, steps=40, next="sin(1e90 * x + u)", q="x", **COMMON)
    with pytest.raises(TooLargeError, match="8,192 bits cannot follow a rollout. Use fewer steps"):
        problem.costs([0])
    with mpmath.workprec(4000):
        states = itertools.accumulate(
            range(7), lambda x, _: mpmath.sin(10**90 * x - 1), initial=mpmath.mpf(3) / 10
        )
        right = float(sum(states))
    assert problem.replace(steps=8).costs([0]) == pytest.approx([right], abs=1e-7)


def test_exact_costs_follow_chaos_with_more_bits_or_refuse():
    problem = Problem(
        state="x y", x0=[0.3, 0], steps=500, next=["3.9 * x * (1 - x)", "y + 0.1 * u"], q=0,
        phi="1e20 + x + y", **COMMON,
    )  # fmt: skip
    bits = drawn(problem, 2)
    with mpmath.workprec(3000):
        x = mpmath.mpf(3) / 10
        for _ in range(500):
            x = 39 * x * (1 - x) / 10
    right = float(x) + (2.0 * bits - 1).sum(axis=1) / 10
    assert rollout.exact_costs(problem, bits, sympy.Integer(10**20)) == pytest.approx(right, 1e-14)
    problem = Problem(state="x", x0=0.3, steps=40, next="sin(1e90 * x + u)", q="x", **COMMON)
    with pytest.raises(TooLargeError, match="8,192 bits cannot follow a rollout"):
        rollout.exact_costs(problem, drawn(problem, 1))


@pytest.mark.parametrize("gain", [10**3, 10**6, 10**40])
def test_a_large_state_does_not_hide_the_chaos_of_a_small_one(gain):
    problem = Problem(
        state="t far", x0=[1, 1e12], steps=30, next=[f"wrap({gain} * sin(t) + u)", "far"], q=0,
        phi="t", **COMMON,
    )  # fmt: skip
    bits, ends = drawn(problem, 3), []
    with mpmath.workprec(6000):
        for row in bits:
            t = mpmath.mpf(1)
            for bit in row:
                t = wrap(gain * mpmath.sin(t) + (1 if bit else -1))
            ends.append(float(t))
    assert problem.costs(bits) == pytest.approx(ends, abs=1e-7)


def test_the_recursion_does_not_merge_its_way_past_chaos():
    problem = Problem(
        state="x", x0=0.3, steps=60, next="sin(1000 * x)", q=0, phi="x", **COMMON
    )  # fmt: skip
    with pytest.raises(TooLargeError, match="magnifies rounding errors"):
        recurse(problem)
    with mpmath.workprec(1000):
        x = mpmath.mpf(3) / 10
        for _ in range(12):
            x = mpmath.sin(1000 * x)
    assert recurse(problem.replace(steps=12)).min_cost == pytest.approx(float(x), abs=1e-12)


@pytest.mark.parametrize("layers, steps", [(2, 30), (24, 2)])
def test_a_network_stays_in_floats(layers, steps, slow_work):
    rng = np.random.default_rng(0)
    first, inner, last = rng.normal(size=(8, 3)), rng.normal(size=(8, 8)), rng.normal(size=(2, 8))
    arrays = {"A": first.round(3), "B": np.linalg.qr(inner)[0].round(3), "C": last.round(3) / 8}
    hidden = "tanh(B @ " * layers + "tanh(A @ [t, w, u] / 4)" + ")" * layers
    problem = Problem(
        state="t w", x0=[3, 1], steps=steps, arrays=arrays, let={"d": f"C @ {hidden}"},
        next=["wrap(t + d[0])", "w + d[1]"], q=0, phi="t**2 + w**2", **COMMON,
    )  # fmt: skip
    bits = drawn(problem, 200)
    t, w = np.full(200, 3.0), np.ones(200)
    for u in 2.0 * bits.T - 1:
        h = np.tanh(arrays["A"] @ [t, w, u] / 4)
        for _ in range(layers):
            h = np.tanh(arrays["B"] @ h)
        d = arrays["C"] @ h
        t, w = (t + d[0] + np.pi) % (2 * np.pi) - np.pi, w + d[1]
    assert rollout.costs(problem, bits, 1e-9) == pytest.approx(t**2 + w**2, abs=1e-9)
    assert slow_work["balls"] == 0


@pytest.mark.parametrize("kind", [np.float64, np.longdouble])
@pytest.mark.parametrize("scheme", ["euler", "rk4"])
def test_the_bound_on_a_damped_state_holds_and_does_not_grow(scheme, kind):
    problem = Problem(
        state="x v", x0=[0.3, 0.1], steps=300, dt=0.1, scheme=scheme, f=["v - 0.7 * x", "-4 * v"],
        G=[[0], [4]], q="x**2 + sin(v)", phi="x", **COMMON,
    )  # fmt: skip
    bits = drawn(problem, 4)
    algebra = CheckedAlgebra(len(bits), kind)
    found = rollout._total_cost(problem, algebra, bits, algebra.watched)
    with precise():
        right = rollout._total_cost(problem, BallAlgebra(len(bits)), bits).balls
        for value, error, ball in zip(found.floats, found.error, right):
            assert abs(ball - fmpq(*value.as_integer_ratio())) < float(error) < 1e-11


def test_the_nearest_of_many_points_with_a_start_on_one_and_ties(slow_work):
    points = np.array(list(itertools.product(range(-9, 10), repeat=2))) * 2
    keywords = {"state": "x y", "x0": [0, 0], "steps": 6, "next": ["x + 0.1 * u", "y + 0.1"]}
    problem = Problem(
        **keywords, arrays={"P": points / 10}, q="min(norm(P - [x, y], axis=1))",
        phi="argmin(norm(P - [x + 0.1, y + 0.1], axis=1))", **COMMON,
    )  # fmt: skip
    bits, costs = problem.noise.all(), []
    for row in bits:
        path = np.array([[0, *np.cumsum(2 * row.astype(int) - 1)], range(7)]).T
        path[-1] += 1
        squares = ((path[:, None] - points) ** 2).sum(axis=2)
        costs.append(np.sqrt(squares[:-1].min(axis=1)).sum() / 10 + squares[-1].argmin())
    assert problem.costs(bits) == pytest.approx(costs, abs=1e-7)
    assert slow_work["balls"] == 0
    with precise():
        in_balls = rollout._total_cost(problem, BallAlgebra(len(bits)), bits).balls
    assert list(map(float, in_balls)) == pytest.approx(costs, abs=1e-12)


@pytest.mark.parametrize("name", OPERATIONS)
def test_balls_agree_with_exact_arithmetic_at_ties_poles_and_infinities(name):
    meaning, origin = OPERATIONS[name], Origin("q", None, 0)
    values = [-2, -0.3, 0, 0.1, 0.3, 0.5, 1, 2.5]
    rows = np.array(list(itertools.product(range(len(values) + 3), repeat=meaning.arity or 2)))
    with precise():
        algebra = BallAlgebra(len(rows))
        zero, minus = algebra.constant(sympy.S(0)), algebra.constant(sympy.S(-1))
        unreal = [("pow", [zero, minus]), ("log", [zero]), ("sqrt", [minus])]
        args = []
        for place, levels in enumerate(rows.T):
            value = algebra.draws(np.array([*values, 0, 0, 0]), levels)
            for level, recipe in enumerate(unreal, len(values)):
                test = algebra.draws(np.array([0.0, 1.0]), (levels == level) * 1)
                value = algebra.apply(
                    "where", [test, algebra.apply(*recipe, origin), value], origin
                )
            if name in ("and", "or", "not") or (name in ("where", "forbid") and not place):
                value = algebra.apply("lt", [zero, value], origin)
            args.append(value)
        result = algebra.apply(name, args, origin)
        right = [float(arb(x)) for x in result.exact.numbers(np.arange(len(rows)), len(rows))]
    assert list(map(float, result.balls)) == pytest.approx(right, abs=1e-30, nan_ok=True)
