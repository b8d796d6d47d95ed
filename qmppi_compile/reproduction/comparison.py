"""Every number in the paper's numerical section, beside ours."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from bloqs import census
from estimates.counts import Counts
from estimates.crossover.inequality import ProblemScale, reduced_threshold, windows
from qmppi_compile.oracles import Oracles
from qmppi_compile.reproduction.curves import fitted_exponent
from qmppi_compile.reproduction.measurements import TARGET_ERROR, Measurements, compiled_paths

# The paper's MLAE queries for the target error.
_PAPER_MLAE_QUERIES = 2.99e5
# Its rollouts for the same error.
_PAPER_ROLLOUTS = 1.1e6
# Its C_S/c_S.
_PAPER_COST_RATIO = 2.9e3


class ComparedRow(NamedTuple):
    """One quantity. The verdict is "agrees", "differs", "quoted" or "added".

    A quoted figure is one that the paper gives with no method. An added one is not in the paper.
    """

    quantity: str
    paper: str
    ours: str
    verdict: str
    note: str = ""


def compare(measured: Measurements) -> dict[str, list[ComparedRow]]:
    """The table, by section."""
    return {
        "Exact ensemble": list(_ensemble(measured)),
        "Minimum finding": list(_search(measured)),
        "Finite-temperature estimation": list(_estimation(measured)),
        "Resources for one query, w = 24": list(_resources(measured)),
        "Crossover": list(_crossover(measured)),
    }


def checked(
    quantity: str, paper: str, ours: float | Sequence[float], slack: float = 0.0, note: str = ""
) -> ComparedRow:
    """A row that agrees if ours rounds to the paper's digits, give or take a fraction `slack`."""
    values = [ours] if isinstance(ours, int | float) else list(ours)
    stated = [Decimal(text) for text in paper.split(", ")]
    half_units = [0.5 * 10.0 ** int(each.as_tuple().exponent) for each in stated]
    agrees = all(
        abs(value - float(each)) <= max(half_unit, slack * abs(float(each)))
        for value, each, half_unit in zip(values, stated, half_units, strict=True)
    )
    digits = max(3, 1 + max(len(each.as_tuple().digits) for each in stated))
    shown = ", ".join(_number(value, digits) for value in values)
    if slack:
        note = f"{note} Compared to within {slack:.0%}.".lstrip()
    return ComparedRow(quantity, paper, shown, "agrees" if agrees else "differs", note)


def _claim(quantity: str, paper: str, ours: str, note: str = "") -> ComparedRow:
    return ComparedRow(quantity, paper, ours, "agrees" if paper == ours else "differs", note)


def _number(value: float, digits: int = 3) -> str:
    if isinstance(value, int) and value < 10**7:
        return f"{value:,}"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def _ensemble(measured: Measurements) -> Iterator[ComparedRow]:
    problem, paths = measured.oracles.problem, compiled_paths(measured.oracles)
    firsts = np.sign(problem.applied_inputs(paths.minimizers)[:, 0]).astype(int).tolist()
    signs = " and ".join(f"({x:+d}, {y:+d})" for x, y in sorted(firsts, reverse=True))
    raw = paths.weights.mean() * math.exp(-measured.oracles.shift / problem.temperature)
    yield checked("Noise bits n_q", "8", problem.noise_bits)
    yield checked("Paths D", "256", problem.noise.size)
    yield checked("Matched temperature σ²", "0.16", float(problem.std[0, 0] ** 2 * problem.dt))
    yield checked("Lowest cost S*", "3.058", paths.min_cost)
    yield checked("Gap Δ", "0.035", paths.gap)
    yield _claim("First noise of the minimisers", "(+1, +1) and (+1, -1)", signs)
    yield checked("Update as λ → 0", "0.800, 0.000", paths.limit[0].tolist())
    yield checked("Update at λ = 0.16", "0.800, 0.000", (paths.update.round(9) + 0.0).tolist())
    yield checked("b_1/a", "0.99999", paths.ratios[0])
    yield checked("b_2/a", "0.500", paths.ratios[1])
    yield checked("Raw desirability a", "7.1e-11", raw)
    yield checked("Normalised desirability a'", "0.0141", measured.budgets[0].desirability)
    weights = paths.weights
    yield checked("Effective sample size", "3.95", weights.sum() ** 2 / (weights**2).sum())
    sweep = measured.concentration
    holds = all(p.distance <= p.bound and p.update_distance <= 2 * p.bound for p in sweep)
    yield _claim(
        "Lemma 2 over a temperature sweep",
        "holds",
        "holds" if holds else "fails",
        f"{len(sweep)} temperatures, on float64 costs.",
    )


def _search(measured: Measurements) -> Iterator[ComparedRow]:
    searches = measured.searches
    # Three standard errors of the difference from the paper's own mean of 2,000 runs.
    slack = 3 * math.sqrt(1 / searches.runs + 1 / 2000)
    yield checked(
        "Threshold-oracle calls",
        "11.8",
        searches.calls,
        slack,
        f"Mean of {searches.runs:,} runs, counted until a minimiser is first held.",
    )
    yield checked(
        "Cost evaluations", "17.5", searches.evaluations, slack, "The same, after the first."
    )
    yield ComparedRow(
        "Calls until the search can stop",
        "",
        _number(searches.calls_to_stop),
        "added",
        "A real run cannot tell that it holds a minimiser. With δ = 0.05, "
        f"{searches.success:.0%} of runs ended on one.",
    )


def _estimation(measured: Measurements) -> Iterator[ComparedRow]:
    curves, needs = measured.curves, measured.budgets[0].needs
    classical, mlae = curves["monte-carlo"], curves["mlae"]
    # A median of n absolute errors has a relative standard error of about 1.2/√n.
    noise = 2.5 / math.sqrt(measured.runs)
    nearest = min(mlae.budgets, key=lambda budget: abs(budget - _PAPER_MLAE_QUERIES))
    yield checked(
        "Error at which MLAE overtakes sampling",
        "5e-2",
        mlae.overtakes(classical),
        2 * noise,
        "Lines of the paper's own rates through its own operating point meet at "
        f"{TARGET_ERROR * _PAPER_ROLLOUTS / _PAPER_MLAE_QUERIES:.2g}.",
    )
    yield checked(
        "MLAE queries at the operating point",
        "2.99e5",
        nearest,
        0.01,
        "The paper gives no schedule. Ours is powers 0, 1, 2, 4, ..., 256 with 32 shots.",
    )
    yield checked("MLAE error there", "5e-3", mlae.error_at(nearest), noise, "Median over runs.")
    yield checked("Rollouts for an error of 5e-3", "1.1e6", needs["monte-carlo"], noise)
    yield checked("Exponent of error in rollouts", "-0.50", classical.slope(0.2), noise / 5)
    yield checked("Exponent of error in MLAE queries", "-1.0", mlae.slope(0.2), noise / 5)
    grid = [point.desirability for point in measured.budgets]
    exponents = {
        name: fitted_exponent(grid, [point.needs[name] for point in measured.budgets])
        for name in needs
    }
    for name, quantity, paper in (
        ("monte-carlo", "Exponent of rollouts in a'", "-0.95"),
        ("mlae", "Exponent of MLAE queries in a'", "-0.71"),
    ):
        needed, half = [point.needs[name] for point in measured.budgets], len(grid) // 2
        lower = fitted_exponent(grid[: half + 1], needed[: half + 1])
        upper = fitted_exponent(grid[half:], needed[half:])
        note = (
            f"The paper gives no grid. Ours is {grid[0]:.3f} to {grid[-1]:.2f}, and its lower and "
            f"upper halves give {lower:.2f} and {upper:.2f}."
        )
        yield checked(quantity, paper, exponents[name], noise / 5, note)
    for name in "amplified", "gibbs":
        yield ComparedRow(
            f"Queries for an error of {TARGET_ERROR:g}, {name}",
            "",
            _number(needs[name]),
            "added",
            f"MLAE takes {needs['mlae'] / needs[name]:.1f} times as many. The exponent in a' is "
            f"{exponents[name]:.2f}.",
        )
    yield ComparedRow(
        "Queries for Theorem 1 at ε = δ = 0.05",
        "",
        _number(measured.theorem1_queries),
        "added",
        "One run, with the constants of the proof.",
    )


def _query(oracles: Oracles) -> tuple[float, ...]:
    """The Toffolis forward and in all, T gates, qubits, classical operations and C_S/c_S."""
    query = Counts.of(census(oracles.preparation()), oracles.certificate.rotation_error)
    forward, operations = census(oracles.forward).toffoli, oracles.classical_operations
    return forward, query.toffoli, query.t, query.qubits, operations, query.t / operations


def _resources(measured: Measurements) -> Iterator[ComparedRow]:
    quoted = {
        "Toffolis, forward": "43,152",
        "Toffolis, with uncomputation": "86,304",
        "T gates": "3.5e5",
        "Logical qubits": "225",
        "Operations in a classical rollout": "120",
        "C_S/c_S": "2.9e3",
    }
    plain, best = _query(measured.plain), _query(measured.oracles)
    for (quantity, paper), ours, optimized in zip(quoted.items(), plain, best):
        note = f"Ours is with optimize=False. Optimised, it is {_number(optimized)}."
        if quantity == "Logical qubits":
            note += " Ours keep their work qubits, to uncompute them by measurement."
        yield ComparedRow(quantity, paper, _number(ours), "quoted", note)


def _crossover(measured: Measurements) -> Iterator[ComparedRow]:
    problem, desirability = measured.oracles.problem, measured.budgets[0].desirability
    height = compiled_paths(measured.oracles).min_cost / problem.temperature
    instance = ProblemScale(problem.steps, problem.input_count, height, math.log10(desirability))
    quoted = math.log10(_PAPER_COST_RATIO)
    compiled = math.log10(_query(measured.oracles)[-1])
    threshold = 10 ** reduced_threshold(instance, quoted)
    note = "From the quoted C_S/c_S."
    yield checked("Threshold ε of the reduced form", "1.5e-3", threshold, note=note)
    yield checked("1/(ε²a') there", "3e7", 1 / threshold**2 / desirability, note=note)
    search = _PAPER_COST_RATIO * math.sqrt(problem.noise.size)
    yield checked("(C_S/c_S)·√D", "4.6e4", search, note=note)

    def where(log_ratio: float) -> str:
        return "; ".join(map(str, windows(instance, log_ratio))) or "no ε"

    yield _claim("The full condition holds at", "no ε", where(quoted), note)
    ours = _number(10 ** reduced_threshold(instance, compiled))
    note = f"The full condition then holds at {where(compiled)}."
    yield ComparedRow("Threshold ε with our optimised circuit", "", ours, "added", note)
