"""The work of the exact methods on a problem that may be far too large to run them on."""

import math

import numpy as np

from qmppi_compile.problem import Problem

_PATHS = 256  # The rollouts of each kind, extreme and random, in which a lattice is sought.
_SAME_VALUE = 2.0**-30  # Values of a state that agree to this share of its range are one.
_OFF_LATTICE = 1e-3  # A value is on a lattice if it is within this share of a spacing.


def exact_rollouts(problem: Problem) -> tuple[str, int]:
    """The quicker exact method, and its steps as a number of whole rollouts.

    Enumeration shares prefixes and prunes nothing. The recursion meets at most the product of the
    numbers of values that each state takes.
    """
    noise, rng, branches = problem.noise, np.random.default_rng(0), problem.noise.one_step.size
    bits = np.concatenate([noise.extreme(_PATHS, rng), noise.random(_PATHS, rng)])
    paths = problem.trajectories(bits)[:, 1:-1, problem.listings.relevant_states()]
    states, steps = 1, branches
    for values in paths.transpose(1, 2, 0):
        counts = [_value_count(each) for each in values]
        states = min(states * branches, math.prod(counts)) if all(counts) else states * branches
        steps += states * branches
    method = "recursion" if states * branches < noise.size else "enumeration"
    return method, -(-steps // problem.steps)


def _value_count(values: np.ndarray) -> int:
    """The points of the lattice that these values lie on, or 0 if they lie on none."""
    if not np.isfinite(span := values.max() - values.min()):
        return 0
    heights = np.sort(values - values.min())
    gaps = np.diff(heights)
    if not len(gaps := gaps[gaps > _SAME_VALUE * span]):
        return 1
    spacings = round(span / gaps.min())
    places = heights * (spacings / span)
    return spacings + 1 if np.abs(places - np.rint(places)).max() < _OFF_LATTICE else 0
