"""The tables of gate counts. Every circuit counted here is also run at the gates."""

import functools

import numpy as np
import sympy as sp

from bloqs import census
from bloqs.arithmetic.columns import AddColumns
from estimates.synthesis import t_count
from qmppi_compile import compile_function, compile_problem, load_problem, verify
from qmppi_compile.compiler.lowering import signed_rows
from qmppi_compile.compiler.numbers.rationals import ONE
from qmppi_compile.simulation.runner import run_gates, to_bits

EXAMPLES = (
    *("guidance", "swing", "pendulum", "hill", "slalom"),
    *("unicycle", "ring", "cartpole", "quadrotor"),
    *("navigate", "track", "learned", "edge"),
)


def hill_with_drag():
    return load_problem("hill").replace(next=["0.99 * x + u1 / 2", "0.99 * y - u2 / 2"])


def unicycle_moved():
    """Each constant is off its round value by 1 to 3%."""
    discs = "(x - 5.07)**2 + (y - 4.41)**2 <= 2.29 or (x - 2.03)**2 + (y - 0.981)**2 <= 1.023"
    return load_problem("unicycle").replace(
        x0=[0.013, -0.021, 0.8011],
        temperature=1.021,
        input_std=[1.017, 0.983],
        input_min=[0.011, -3.1],
        input_max=[2.043, 3.19],
        nominal=[1.223, 0.014],
        next=[
            "x + 0.1023 * v * cos(heading)",
            "y + 0.0981 * v * sin(heading)",
            "heading + 0.1017 * turn",
        ],
        q="10.21 * goal + 1.013e6 * hit",
        phi="0.987 * goal",
        let={"goal": "(x - 7.13)**2 + (y - 4.91)**2", "hit": f"where({discs}, 1, 0)"},
    )


OFF_LATTICE = {"hill with 1% drag": hill_with_drag, "unicycle, constants moved": unicycle_moved}


@functools.cache
def checked(name, **options):
    problem = OFF_LATTICE[name]() if name in OFF_LATTICE else load_problem(name)
    oracles = compile_problem(problem, **options)
    result = verify(oracles)
    assert result.passed, str(result)
    return oracles, result


def size(bloq):
    counts = census(bloq)
    return f"{counts.toffoli:,} ({counts.qubits:,})"


def query(oracles):
    """The Toffolis, qubits and T gates of one preparation."""
    counts = census(oracles.preparation())
    error = oracles.certificate.rotation_error
    t = int(t_count(counts.toffoli, counts.rotations, error, counts.t_gates))
    return counts.toffoli, counts.qubits, t


def examples():
    yield "Problem", "Toffolis", "Qubits", "T gates", "Grade", "Bound / worst seen"
    for name in (*EXAMPLES, *OFF_LATTICE):
        oracles, result = checked(name)
        slack = result.cost_error_bound / result.max_cost_error
        yield name, *query(oracles), oracles.certificate.grade, f"{slack:.1f}"


def other_settings():
    yield "Problem and setting", "Toffolis", "Qubits", "T gates"
    third = census(checked("cartpole")[0].preparation()).qubits // 3
    for name, options in (
        ("guidance", {"weight_encoding": "comparison"}),
        ("guidance", {"weight_encoding": "angle"}),
        ("cartpole", {"max_qubits": third}),
        ("learned", {"tuning": "quick"}),
        ("learned", {"tuning": "thorough"}),
    ):
        flags = "".join(f" --{key.replace('_', '-')} {value}" for key, value in options.items())
        yield f"`{name}{flags}`", *query(checked(name, **options)[0])


def gaussian(**options):
    x = sp.Symbol("x")
    made = compile_function(
        sp.exp(-(x**2)), x, domain=(-8, 8), error=429 * 2**-32, fraction_bits=32, **options
    )
    arguments = np.random.default_rng(0).integers(-(2**35), 2**35, 100_000)
    run = run_gates(made.bloq, {"x": to_bits(arguments % 2**36, 36)})
    half = 1 << made.total_bits - 1
    values = ((run.integers("total") + half) % (2 * half) - half) / 2**32
    assert np.abs(values - np.exp(-((arguments / 2**32) ** 2))).max() <= 1e-7
    assert not (run.dirty | run.signs).any()
    return made.bloq


def full_product(square):
    """Unsigned 24-bit factors read about their midpoints, with nothing truncated."""
    x, y = tuple(range(24)), tuple(range(24) if square else range(24, 48))
    parts, constant = signed_rows.product(x, y, ONE)
    rows, offset, _ = signed_rows.cut(parts, 0.0, None)
    low = min(row.column for row in rows)
    rows = tuple(row._replace(column=row.column - low) for row in rows)
    bloq = AddColumns(y[-1] + 1, sum(row.largest for row in rows).bit_length(), rows)
    operands = np.random.default_rng(0).integers(0, 2 << y[-1], 1000)
    totals = run_gates(bloq, {"operands": to_bits(operands, y[-1] + 1)}).integers("target")
    a, b = ((operands >> bits[0]) % 2**24 - (2**24 - 1) / 2 for bits in (x, y))
    assert np.array_equal(totals * 2.0**low + float(constant + offset), a * b)
    return size(bloq)


def comparisons():
    yield "Work", "Ours", "Theirs", "Source"
    default = checked("guidance", width=24)[0]
    general = checked("guidance", width=24, optimize=False)[0]
    as_modelled = checked("guidance", width=24, optimize=False, weight_encoding="angle")[0]
    paper = "86,304 (225)", "Das and Tanaka's model"
    yield "guidance at 24 bits: one query", size(default.preparation()), *paper
    yield "the same, by general arithmetic", size(as_modelled.preparation()), *paper
    yield "its cost, not uncomputed", size(default.forward), "149 (86)", "Built by hand in Q#"
    for theirs in (
        ("212,112 (1,042)", "Q# fixed-point library"),
        ("36,157 (4,041)", "Built by hand in Qrisp 0.9.10"),
    ):
        yield "that cost by general arithmetic", size(general.forward), *theirs
    yield "24-bit product, not uncomputed", full_product(False), "672 (145)", "PsiQDK 2.5"
    yield "24-bit square, not uncomputed", full_product(True), "574 (120)", "PsiQDK 2.5"

    # Gu et al.'s input has 39 qubits. Ours needs 36 of them, and the rest lie idle.
    # No circuit of ours fits in their 139.
    counts = census(gaussian(total_bits=39, max_qubits=140 - 3))
    work, ours = "exp(−x²), 39 bits into 39", f"{counts.toffoli:,} ({counts.qubits + 3})"
    yield work, ours, "1,583 (139)", "Gu et al."
    yield "the same", ours, "23,784 (362)", "Häner et al., as rebuilt by Gu et al."
    yield "asin(2^−17/x), 21 bits into 33", size(arcsine(115)), "1,348 (115)", "Gu et al."


def arcsine(limit):
    """An unsigned x with its top bit flipped is x − 2^−12 in two's complement."""
    y = sp.Symbol("y")
    made = compile_function(
        sp.asin(1 / (2**17 * y + 32)),
        y,
        domain=(2**-16 - 2**-12, 2**-12),
        error=429 * 2**-32,
        fraction_bits=32,
        total_bits=33,
        max_qubits=limit,
    )
    arguments = np.r_[2**16 : 2**21 : 19, 2**21 - 1]
    run = run_gates(made.bloq, {"x": to_bits(arguments ^ 2**20, 21)})
    assert np.abs(run.integers("total") / 2**32 - np.arcsin(2**15 / arguments)).max() <= 1e-7
    assert not (run.dirty | run.signs).any()
    return made.bloq


def frontier():
    points = checked("swing")[0].frontier()
    yield "Qubits", *(point.qubits for point in points)
    yield "Toffolis", *(point.toffoli for point in points)
