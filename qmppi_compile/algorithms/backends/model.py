"""The `model` back end: the exact rotation law, fed by the compiled gates."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from qmppi_compile.algorithms.backends.base import Backend
from qmppi_compile.algorithms.backends.memo import once_for
from qmppi_compile.algorithms.experiments import Amplify, EstimatePhase, Event, ReadAngle, Search
from qmppi_compile.algorithms.kaiser import KaiserWindow
from qmppi_compile.classical.limits import check_enumerable, over_all_codewords
from qmppi_compile.errors import QmppiError
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem.noise import Noise

# Below this, a is too near the end of float64 for its angle to be resolved.
_LEAST_DESIRABILITY = 1e-301
NO_SUCCESS = "no run ever succeeds: every encoded weight is 0, or their mean is under 1e-300."


class NoSuccessError(QmppiError):
    """The weights are too small for any circuit to draw a path."""


class RotationLaw:
    """What the gates give on every codeword, and the probabilities that follow from it.

    Args:
        noise: The law and the layout of the codewords.
        weights: Returns the encoded weight of each codeword, in order, times the chance that it is
            prepared, over 1/D. So their mean is a. Called at most once.
        costs: The same for costs.
    """

    def __init__(
        self, noise: Noise, weights: Callable[[], np.ndarray], costs: Callable[[], np.ndarray]
    ) -> None:
        self.noise = noise
        self._weights, self._costs = weights, costs
        self._shares: dict[Event, float] = {}

    @cached_property
    def weights(self) -> np.ndarray:
        return self._weights()

    @cached_property
    def costs(self) -> np.ndarray:
        return self._costs()

    @cached_property
    def cumulative(self) -> np.ndarray:
        return np.cumsum(self.weights)

    @cached_property
    def ranking(self) -> tuple[np.ndarray, np.ndarray]:
        """The codewords in order of rising cost, and their costs."""
        order = np.argsort(self.costs, kind="stable")
        return order, self.costs[order]

    def codewords(self, places: np.ndarray) -> list[int]:
        """The codewords at these places among the weights."""
        return places.tolist()

    def by_first_step(self) -> tuple[np.ndarray, np.ndarray]:
        """Codewords that stand for every first step, and the weight of each."""
        return self.noise.by_first_step(self.weights)

    @cached_property
    def _theta(self) -> float:
        desirability = float(self.weights.mean())
        if not desirability >= _LEAST_DESIRABILITY:
            raise NoSuccessError(
                f'{NO_SUCCESS} Compile with shift="minimum", or a shift nearer the lowest cost, or '
                'with proposal="fitted".'
            )
        return math.asin(math.sqrt(min(1.0, desirability)))

    def angle(self, event: Event | None, inner: int = 0, damping: float = 1.0) -> float:
        """The angle whose sine is the amplitude of the good outcomes, before any outer iterate."""
        amplitude = abs(math.sin((2 * inner + 1) * self._theta)) * damping
        if event is not None and amplitude > 0:
            if event not in self._shares:
                firsts, sums = self.by_first_step()
                inside = sums * event.holds(firsts, self.noise)
                self._shares[event] = min(1.0, inside.sum() / sums.sum())
            amplitude *= math.sqrt(self._shares[event])
        return math.asin(amplitude)

    def probability(self, experiment: Amplify) -> float:
        angle = self.angle(experiment.event, experiment.inner, experiment.damping)
        return math.sin((2 * experiment.iterations + 1) * angle) ** 2


def law_of(oracles: Oracles) -> RotationLaw:
    """The law of these oracles. Their gates run once, however many times this is called."""
    noise = oracles.problem.noise
    check_enumerable(noise.bits)
    return once_for(
        oracles,
        "law",
        lambda proxy: RotationLaw(
            noise,
            lambda: over_all_codewords(partial(_tilted_weights, proxy), noise.bits),
            lambda: over_all_codewords(proxy.costs, noise.bits),
        ),
    )


def _tilted_weights(oracles: Oracles, codewords: np.ndarray) -> np.ndarray:
    bits = oracles.problem.noise.rows(codewords)
    return oracles.weights(bits) * np.exp(
        oracles.log_ratios(bits) + oracles.problem.noise.log_factors(bits)
    )


class ModelBackend(Backend):
    """Draws outcomes from the law sin²((2j + 1)θ), which amplitude amplification obeys exactly."""

    def __init__(
        self, law: RotationLaw, rng: np.random.Generator, max_queries: int | None = None
    ) -> None:
        super().__init__(law.noise, rng, max_queries)
        self.__law = law

    def _count(self, experiment: Amplify, shots: int) -> int:
        return int(self._rng.binomial(shots, self.__law.probability(experiment)))

    def _sample(self, iterations: int, shots: int) -> Counter[int]:
        successes, law = self._count(Amplify(iterations), shots), self.__law
        if successes > len(law.weights) // 8:
            counts = self._rng.multinomial(successes, law.weights / law.weights.sum())
            drawn = np.flatnonzero(counts)
            return Counter(dict(zip(law.codewords(drawn), counts[drawn].tolist())))
        points = self._rng.random(successes) * law.cumulative[-1]
        return Counter(law.codewords(np.searchsorted(law.cumulative, points, side="right")))

    def _phases(self, experiment: EstimatePhase | ReadAngle, shots: int) -> list[int]:
        inner = experiment.inner if isinstance(experiment, ReadAngle) else 0
        turns = self.__law.angle(experiment.event, inner) / math.pi
        # The prepared state is an equal mix of the eigenvectors for +φ and -φ.
        signs = np.where(self._rng.random(shots) < 0.5, 1, -1).tolist()
        return [self.__read(sign * turns, experiment) for sign in signs]

    def __read(self, turns: float, experiment: EstimatePhase | ReadAngle) -> int:
        """One outcome, drawn as an offset from the peak so that floats serve at any length.

        The cells alone decide the offset's low bits. Each fine qubit then gives one more bit.
        Plain phase estimation is a window of one cell.
        """
        window, dither = KaiserWindow(1, experiment.bits), 0.0
        if isinstance(experiment, ReadAngle):
            window, dither = experiment.window, experiment.dither
        peak, fraction = divmod(math.ldexp(turns, window.bits) - dither, 1)
        size = 1 << window.cell_bits
        waves = np.exp(2j * math.pi * fraction / size * np.arange(window.cells))
        chances = np.abs(np.fft.fft(window.amplitudes * waves, size)) ** 2
        offset = int(self._rng.choice(size, p=chances / chances.sum()))
        for known in range(window.cell_bits, window.bits):
            residue = math.ldexp(fraction - offset, -known - 1)
            if self._rng.random() < math.sin(math.pi * residue) ** 2:
                offset += 1 << known
        return (int(peak) + offset) % (1 << window.bits)

    def _search(self, experiment: Search) -> int:
        order, costs = self.__law.ranking
        marked = int(np.searchsorted(costs, experiment.gamma, side="left"))
        theta = math.asin(math.sqrt(marked / len(order)))
        found = self._rng.random() < math.sin((2 * experiment.iterations + 1) * theta) ** 2
        if found or marked == len(order):
            return int(order[self._rng.integers(marked)])
        return int(order[self._rng.integers(marked, len(order))])

    def _cost(self, codeword: int) -> float:
        return float(self.__law.costs[codeword])
