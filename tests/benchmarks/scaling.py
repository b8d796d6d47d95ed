"""The formulas in w against the gates, and a report's update against what `solve` spends."""

import random
import sys

import numpy as np
import widths
from circuit_counts import EXAMPLES

from bloqs import census
from qmppi_compile import (
    CompileError,
    Problem,
    compile_problem,
    estimate_resources,
    load_problem,
    solve,
    symbolic_counts,
)

GENERATED = 17
SEEDS = 20


def errors(problem, count):
    """The formulas, and their largest errors at `count` widths that they were not made from."""
    counts = symbolic_counts(problem, optimize=True)
    others = sorted(set(range(counts.widths[0], 65)) - {point.width for point in counts.points})
    rng, found = random.Random(problem.name), []
    for part in np.array_split(others, min(count, len(others))):
        width = int(rng.choice(part))
        built = census(compile_problem(problem, width=width, warn=False).preparation())
        given = counts.at(width)
        found.append([int(given.toffoli) / built.toffoli, int(given.qubits) / built.qubits])
    return counts, np.abs(np.array(found) - 1).max(axis=0)


def formulas(names=EXAMPLES):
    yield "Problem", "Least width", "Widths fitted", "Toffolis", "Qubits"
    for name in names:
        try:
            counts, worst = errors(load_problem(name), 3)
        except CompileError as error:
            yield name, f"none: {error}", "", "", ""
        else:
            yield name, counts.least_width, len(counts.points), *(f"{x:.1%}" for x in worst)
    for levels in 2, 8:
        changes = {"noise_levels": levels} | ({"steps": 4} if levels > 2 else {})
        problems = (Problem(**widths.generated(100 + s) | changes) for s in range(GENERATED))
        worst = np.max([errors(problem, 6)[1] for problem in problems], axis=0)
        yield f"{GENERATED} generated, {levels} levels", "", "", *(f"{x:.1%}" for x in worst)


def prices():
    """At `accuracy=5e-3`, under a fitted proposal."""
    yield "Problem", "Back end", "Report", "Mean of `solve`", "Ratio"
    for name in "guidance", "swing", "pendulum", "hill", "slalom", "ring":
        oracles = compile_problem(load_problem(name), accuracy=5e-3, proposal="fitted")
        priced = estimate_resources(oracles, horizons=False, break_even=False, schedules=1)
        runs = [solve(oracles, seed=seed) for seed in range(SEEDS)]
        toffolis, spent = priced.race.quantum.toffolis, np.mean([run.toffolis for run in runs])
        yield name, runs[0].backend, round(toffolis), round(spent), f"{toffolis / spent:.2f}"


if __name__ == "__main__":
    for row in formulas(sys.argv[1:]):
        print(*row, sep=" | ", flush=True)
