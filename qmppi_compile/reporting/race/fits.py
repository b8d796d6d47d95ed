"""The classical work that the quantum side may do first, for a proposal and a shift.

Each is charged its rollouts. The draws that measure its a and its η are not charged, just as those
that measure ordinary MPPI's error are not.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from qmppi_compile.classical.compiled.rollouts import CompiledRollouts
from qmppi_compile.classical.compiled.steps import Stepper
from qmppi_compile.classical.mppi import rounds
from qmppi_compile.classical.proposal import Asked, Proposal, checked_proposal
from qmppi_compile.classical.search import search
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem import Problem

FITS = ("none", "short", "full")
# The searches that are tried for a shift, as shares of the compiler's own.
_EFFORTS = (0.02, 0.15, 1.0)
# A search has found the shift if it comes within this many temperatures of it.
_NEAR = 0.05
# A short fit's rounds have this many rollouts for each that may clamp, and are at most so many.
_SAMPLES_IN_CLAMP, _MOST_ROUNDS = 4, 12
# It stops once this share of a round's rollouts are effective.
_EFFICIENT = 0.25
# Its shift leaves room for weights this many times the largest that it met.
_HEADROOM = 2


class FitPlan(NamedTuple):
    """One of `FITS`, with the `proposal` and the `shift` that it compiles with."""

    fit: str
    rollouts: int
    proposal: Asked | None
    shift: float | str = "minimum"


def without_fit(oracles: Oracles, least: float, full: Proposal) -> Iterator[FitPlan]:
    """The noise's own law, with a shift that is given or bounded for nothing, or is searched for.

    Args:
        least: The lowest cost that is known.
    """
    problem = oracles.problem
    if not isinstance(shift := oracles.settings.shift, str) and not oracles.instance.proposal:
        yield FitPlan("none", 0, None, shift)
    elif (stepper := Stepper.of(problem)) and math.isfinite(stepper.least_to_go[0]):
        yield FitPlan("none", 0, None, min(float(stepper.least_to_go[0]), least))
    spent = full.rollouts
    for effort in _EFFORTS if problem.noise_bits > math.log2(spent) else ():
        rollouts = CompiledRollouts(problem)
        found = search(rollouts, np.random.default_rng(0), effort=effort)[0]
        if found.least <= least + _NEAR * problem.temperature or rollouts.count > spent:
            spent = min(spent, rollouts.count)
            break
    yield FitPlan("none", spent, None)


def short_fit(problem: Problem, full: Proposal, allowed: float) -> Iterator[FitPlan]:
    """The law of a few rounds of ordinary MPPI, if its shift is seen to clamp what is `allowed`."""
    if not full.draws or allowed * full.rollouts <= _SAMPLES_IN_CLAMP:
        return
    rollouts, samples = CompiledRollouts(problem), math.ceil(_SAMPLES_IN_CLAMP / allowed)
    for last in islice(rounds(rollouts, 1, samples, np.random.default_rng(0)), _MOST_ROUNDS):
        if last.effective[0] > _EFFICIENT * samples or rollouts.count > full.rollouts:
            break
    short, heaviest = replace(full, chances=last.chances[0], least=-math.inf), last.heaviest(0)
    log_ratio = float(short.log_ratios(heaviest)[0]) - math.log(_HEADROOM)
    shift = float(problem.costs(heaviest)[0]) + problem.temperature * log_ratio
    if math.isfinite(shift) and short.clamped(full.draws, shift, problem.temperature) <= allowed:
        yield FitPlan("short", rollouts.count, checked_proposal(problem, short.chances), shift)
