"""The law that runs are drawn from, and choosing the one that fits a sample best."""

import math
from typing import NamedTuple

import numpy as np

from qmppi_compile.classical.graph import PathGraph
from qmppi_compile.classical.sampling.feedback import Feedback, fitted_feedback
from qmppi_compile.classical.sampling.mixture import Mixture, fitted_mixture
from qmppi_compile.problem.noise import Noise

_MIXTURE_SIZES = (1, 4, 16, 48)
_LEAST_GAIN = 0.1  # A larger mixture must raise the log-chance of an unseen codeword by this much.
_LEAST_FEEDBACK_GAIN = 0.4  # A feedback law is slower to work out, so it must gain more.
_MIXTURE_SHARE = 0.15  # The share of the draws that the mixture keeps beside a feedback law.


class BaseLaw(NamedTuple):
    """A mixture, which also guides the moves, and a feedback law if one fits better.

    Attributes:
        cells: The law that summing by cells gave. It takes `cell_share` of the draws from the rest.
    """

    mixture: Mixture
    feedback: Feedback | None = None
    cells: PathGraph | None = None
    cell_share: float = 0.0

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        bits = self.mixture.draw(count, rng)
        for law, share in self._others():
            rows = rng.random(count) < share
            bits[rows] = law.draw(int(rows.sum()), rng)
        return bits

    def log_chances(self, bits: np.ndarray, in_mixture: np.ndarray | None = None) -> np.ndarray:
        """`in_mixture` is the mixture's own `log_chances`, if they are known."""
        logs = self.mixture.log_chances(bits) if in_mixture is None else in_mixture
        for law, share in self._others():
            logs = np.logaddexp(logs + math.log1p(-share), law.log_chances(bits) + math.log(share))
        return logs

    def _others(self) -> list[tuple[Feedback | PathGraph, float]]:
        laws = (self.feedback, 1 - _MIXTURE_SHARE), (self.cells, self.cell_share)
        return [(law, share) for law, share in laws if law is not None]


def best_law(
    noise: Noise,
    bits: np.ndarray,
    rng: np.random.Generator,
    efficiency: float = 1.0,
    with_feedback: bool = False,
) -> BaseLaw:
    """The mixture of the size that best predicts the last rows from the others.

    It comes with a feedback law if that is asked for and predicts them better. Rows that descend
    from one another should stand together, so that the test is a fair one.
    """
    known, unseen = np.split(bits, [3 * len(bits) // 4])
    best, score = 1, -math.inf
    for size in _MIXTURE_SIZES:
        trial = fitted_mixture(noise, known, size, rng, efficiency).log_chances(unseen).mean()
        if trial < score + _LEAST_GAIN:
            break
        best, score = size, trial
    mixture = fitted_mixture(noise, bits, best, rng, efficiency)
    if with_feedback:
        feedback = fitted_feedback(noise, known, efficiency)
        if feedback.log_chances(unseen).mean() > score + _LEAST_FEEDBACK_GAIN:
            return BaseLaw(mixture, feedback)
    return BaseLaw(mixture)
