"""The race on every shipped problem, and how often the intervals miss at real sizes."""

import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from circuit_counts import EXAMPLES

from estimates.magnitudes import duration, number
from qmppi_compile import compile_problem, estimate_resources, load_problem, solve

sys.path.insert(0, str(Path(__file__).parents[1] / "classical"))
from walks import HARD

SEEDS = 40
# `amplified` fits and compiles anew for every so many seeds.
SEEDS_FOR_A_COMPILATION = 8


def time_of(seconds):
    return duration(np.log10(seconds))


def measured_seconds(problem):
    """The CPU time of the race's certified method, once its kernels are loaded."""
    # Exact results are cached by problem, so this one is not quite the race's.
    other = problem.replace(temperature=problem.temperature * 1.000001)
    began = time.process_time()
    solve(other, method="adaptive", seed=0)
    return time.process_time() - began


@cache
def report_of(name, seed):
    oracles = compile_problem(load_problem(name), seed=seed)
    report = estimate_resources(oracles, horizons=False, seed=seed)
    # Under Gaussian noise the default η is too coarse, and the race compiles more finely.
    doubts = [each for each in report.warnings if not each.startswith("With η")]
    assert report.verdict.answer == "No" and not doubts, report
    return replace(report, sources=None)


def rough(value):
    return number(float(f"{value:.2g}"))


def race():
    yield (
        *("Problem", "Best classical", "Its time", "Queries", "Toffolis", "Quantum time"),
        *("Physical qubits", "Ratio", "a", "Break-even a", "Spread"),
    )
    for name in EXAMPLES:
        report, races = report_of(name, 0), [report_of(name, seed).race for seed in range(3)]
        race, quantum = report.race, report.race.quantum
        figures = zip(*((each.time_ratio, each.break_even.desirability) for each in races))
        yield (
            *(name, race.best.method, time_of(race.best.seconds)),
            *(number(quantum.queries), number(quantum.toffolis), time_of(quantum.seconds)),
            *(number(report.physical.qubits), rough(race.time_ratio)),
            *(rough(quantum.desirability), rough(race.break_even.desirability)),
            " / ".join(f"{max(each) / min(each):.1f}" for each in figures),
        )


def classical_sides():
    yield "Problem", "Certified", "Rollouts", "Priced", "Measured", "Ordinary MPPI", "Its error"
    for name in EXAMPLES:
        race = report_of(name, 0).race
        certified, ordinary = race.classical, race.ordinary
        yield (
            *(name, certified.method, number(certified.rollouts), time_of(certified.seconds)),
            time_of(float(f"{measured_seconds(load_problem(name)):.2g}")),
            *(f"{ordinary.iterations} × {ordinary.samples:,}", f"{ordinary.epsilon:.3f}"),
        )


def coverage():
    """A term of 1e-7 moves each problem off its lattice, so that it is sampled and not summed.

    That moves its update by far less than ε, so the recursion on the lattice is the reference.
    """
    yield "Problem", "Method", "Misses", "Largest error", "Median work"
    for name, lattice, following in (
        ("hill", load_problem("hill"), ["x + u1 / 2 + 1e-7 * sin(y)", "y - u2 / 2"]),
        ("slalom", load_problem("slalom"), ["x + 0.1 * u + 1e-7 * sin(y)", "y + 0.1 * w"]),
        ("two equal modes", HARD["two equal modes"][0], ["x + u + 1e-7 * sin(x)"]),
    ):
        problem, exact = lattice.replace(next=following), solve(lattice, method="recursion").update
        for method in ("adaptive", "amplified"):
            runs, subject = [], problem
            for seed in range(SEEDS):
                if method == "amplified" and seed % SEEDS_FOR_A_COMPILATION == 0:
                    subject = compile_problem(problem, accuracy=5e-3, proposal="fitted", seed=seed)
                runs.append(solve(subject, method=method, seed=seed))
            assert all(run.settled and run.epsilon <= 0.05 + 1e-12 for run in runs)
            lows, highs = np.array([run.interval for run in runs]).transpose(2, 0, 1)
            misses = ((exact < lows - 1e-6) | (exact > highs + 1e-6)).any(axis=1).sum()
            error = max(np.abs(run.update - exact).max() for run in runs)
            work = number(np.median([run.queries for run in runs]))
            work += " rollouts" if method == "adaptive" else " queries"
            yield name, method, int(misses), f"{error:.3f}", work
