import math
import re

import mpmath
import numba
import numpy as np
import pytest

from qmppi_compile import Problem, example_names, load_problem
from qmppi_compile.classical.compiled import cores, elementary, fusion, machine
from qmppi_compile.classical.compiled.assembler import assemble
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts, OutOfRolloutsError

EXPRESSIONS = [
    *("sin(x) + cos(x) * tan(x / 4) + atan(x)", "exp(x) + log(3 + x) + sqrt(3 + x) + tanh(x)"),
    *("asin(x / 3) + acos(x / 3) + atan2(x, 0.35)", "x**3 - (3 + x)**0.3 + 2**x + 1 / (3 + x)"),
    *("abs(x) + min(x, 0.2, u) + max(x, k) + clip(x, -0.1, 0.3)", "wrap(9 * x) + mod(x, 0.3)"),
    *("(x > 0.3) + 2 * (x >= 0.3) + 4 * (x == 0.1) + 8 * (x != 0.2)", "sign(x) + floor(10 * x)"),
    *("where(x > 0 and not u > 0 or k == 2, 1, x)", "grid(x, u)"),
]
GRID = {"values": [[1, 2], [3, 5], [8, 13]], "origin": [-0.1, -1], "spacing": [0.2, 2]}


def on_a_lattice(q):
    return Problem(
        state=["x"], inputs=["u"], x0=[0], steps=10, temperature=1, input_std=1,
        next=["x + 0.1 * u"], q=q, tables={"grid": GRID},
    )  # fmt: skip


@pytest.mark.parametrize("name", example_names())
def test_the_examples_cost_what_an_independent_rollout_gives(name, expected):
    problem, wanted = load_problem(name), expected[name]["costs"]
    rollouts = CompiledRollouts(problem)
    found = rollouts(problem.noise.rows([int(word, 2) for word in wanted]))
    assert rollouts.is_compiled and found == pytest.approx(list(wanted.values()), rel=1e-9)


@pytest.mark.parametrize("q", EXPRESSIONS)
def test_every_function_agrees_with_the_exact_rollout_on_ties_too(q):
    problem = on_a_lattice(q)
    rollouts, bits = CompiledRollouts(problem), problem.noise.all()
    assert rollouts.is_compiled
    assert rollouts(bits) == pytest.approx(problem.costs(bits), rel=1e-9, abs=1e-9)


def test_costs_that_floats_get_wrong_are_left_to_the_exact_rollout(caplog):
    problem = on_a_lattice("(1e18 + x) - 1e18 + log(1 + exp(5000 * x)) / 5000")
    rollouts, bits = CompiledRollouts(problem), problem.noise.all()
    assert not rollouts.confirm(bits) and rollouts.slowdown > 1
    assert "Exact rollouts take over" in caplog.text
    assert np.array_equal(rollouts(bits), problem.costs(bits))


def test_the_cores_do_not_change_a_cost(monkeypatch):
    problem = load_problem("unicycle")
    bits, results = problem.noise.random(3001, np.random.default_rng(0)), []
    for count in (1, 5):
        monkeypatch.setattr(cores, "core_count", lambda count=count: count)
        results.append(CompiledRollouts(problem)(bits))
    assert np.array_equal(*results)


def test_a_batch_past_the_limit_is_not_run():
    problem = on_a_lattice("x")
    rollouts = CompiledRollouts(problem, limit=1500)
    rollouts(problem.noise.all())
    with pytest.raises(OutOfRolloutsError):
        rollouts(problem.noise.all())
    assert rollouts.count == 1024


def fused_and_plain(problem, count=300):
    bits = problem.noise.random(count, np.random.default_rng(0))
    assembly, costs = assemble(problem), np.empty((2, count))
    levels = np.ascontiguousarray(problem.noise.levels_of(bits))
    fused = fusion.quickest(assembly, math.inf)
    assert len(fused.step) < len(assembly.step)
    for code, own in zip((fused, assembly), costs):
        machine.roll_out(0, count, code, levels, own)
    return costs


def test_the_generated_loop_changes_no_bit_of_any_function():
    fused, plain = fused_and_plain(on_a_lattice(" + ".join(EXPRESSIONS)))
    assert np.isfinite(plain).all() and np.array_equal(fused, plain)


def test_the_generated_loop_swaps_states_and_reads_them_past_a_call():
    problem = Problem(
        state="x y z", inputs="u", x0=[0.1, 0.2, 0.3], steps=9, temperature=1, input_std=1,
        noise_levels=8, next=["y", "x + u", "k"], q="atan(atan(x) * z) + y", phi="floor(y)",
    )  # fmt: skip
    fused, plain = fused_and_plain(problem)
    bits = problem.noise.random(300, np.random.default_rng(0))
    assert np.array_equal(fused, plain) and fused == pytest.approx(problem.costs(bits), rel=1e-12)


def test_the_generated_source_holds_nothing_of_the_users():
    def source(name, gain):
        problem = Problem(
            state=[name], inputs="u", x0=gain, steps=5, temperature=1, input_std=1,
            next=[f"{name} + u"], q=f"{gain} * sin({name})", name=name,
        )  # fmt: skip
        return "\n".join(fusion.Fusion(assemble(problem).step.tobytes(), 1).source)

    assert source("secret", 12345.5) == source("os", 0.25)
    assert not re.search("secret|12345", source("secret", 12345.5))


def test_a_short_job_waits_for_no_compiler():
    assembly = assemble(on_a_lattice("x**5 * cos(x * u) - x**7"))
    assert fusion.quickest(assembly, 1e6) is assembly
    assert len(fusion.quickest(assembly, 1e10).step) == 1


@pytest.mark.parametrize("fault", ["damaged", "unwritable"])
def test_a_bad_cache_costs_only_time(fault, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    problem = on_a_lattice("x * u + 3")
    fusion._fusion.cache_clear()
    fused_and_plain(problem)
    files = list(tmp_path.rglob("*.nb[ic]"))
    assert files
    for path in files:
        path.unlink()
        path.write_bytes(b"junk") if fault == "damaged" else path.mkdir()
    fusion._fusion.cache_clear()
    assert np.array_equal(*fused_and_plain(problem))


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "tanh", "log"])
def test_the_vectorised_functions_are_within_a_few_units_of_the_last_place(name):
    rng = np.random.default_rng(0)
    sizes = [*10 ** rng.uniform(-12, 8, 600), *rng.uniform(0, 8, 600), 709.7, 745.0, 5e-324]
    sizes += [*(np.arange(1, 200) * math.pi / 4), *(1 + 2.0 ** -np.arange(1, 53)), 1 - 2.0**-53]
    for x in [*sizes, *(-x for x in sizes if name != "log")]:
        with mpmath.workprec(200):
            right = float(getattr(mpmath, name)(mpmath.mpf(float(x))))
        found = getattr(elementary, name)(float(x))
        # Near a zero of the sine, what counts is that π is held to 105 bits.
        slack = 3 * math.ulp(right) + (name in ("sin", "cos")) * 2.0**-104 * abs(x)
        assert found == right or abs(found - right) <= slack, x


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "tanh", "log"])
def test_the_vectorised_functions_keep_infinity_and_nan(name):
    edges = [math.inf, -math.inf, math.nan, 0.0, -1.0]
    with np.errstate(all="ignore"):
        right = getattr(np, name)(edges)
    np.testing.assert_allclose(list(map(getattr(elementary, name), edges)), right, rtol=1e-15)
    assert abs(elementary.sin(1e300)) <= 1 and elementary.log(1.7e308) == pytest.approx(709.7268369)
