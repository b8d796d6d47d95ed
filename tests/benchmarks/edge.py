"""Every classical method that is not exact, tried on `edge` with as much work as enumeration."""

import numpy as np

from estimates.magnitudes import number
from qmppi_compile import load_problem, solve
from qmppi_compile.classical.sampling.sampler import Sampler

RUNS = 12


def attempts():
    yield "Method", "Rollouts", "Outcome"
    problem = load_problem("edge")
    exact = solve(problem, method="enumeration")
    yield "`enumeration`", number(exact.queries), "exact"
    for iterations in 1, 8:
        sizes = {"samples": exact.queries // iterations, "iterations": iterations}
        runs = [solve(problem, method="mppi", **sizes, seed=seed) for seed in range(RUNS)]
        errors = [(run.update[0] - exact.update[0]) / problem.std[0, 0] for run in runs]
        outcome = f"a root-mean-square error of {np.sqrt(np.mean(np.square(errors))):.2f}"
        yield f"`mppi`, `iterations={iterations}`", number(runs[0].queries), outcome
    sampler = Sampler(problem, np.random.default_rng(0), most_rollouts=4 * exact.queries)
    sampler.refine(lambda tally: tally.effective > 1500)
    yield "The sampler", number(sampler.rollouts.count), sampler.doubt or "settled"
    guess = abs(exact.update[0]) / problem.std[0, 0]
    yield "Guessing 0", 0, f"an error of {guess:.2f}"
