"""A mixture of product laws on codewords, and its fit to a sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bloqs.core.jit import jitted
from qmppi_compile.classical.compiled import elementary
from qmppi_compile.classical.compiled.cores import over_cores
from qmppi_compile.problem.noise import Noise

_ROUNDS = 8  # Of expectation-maximisation.
_PRIOR_DRAWS = 0.5  # Each component is given so many of each value, which keeps it off 0 and 1.
_LEAST_FLIPS = 0.75  # The mean distance in bits of a component's draws from its likeliest codeword.
_LEAST_VARIANCE = 0.1  # Of a draw of many levels, counted in levels.
_LEAST_LOG_CHANCE = -60.0  # Of any one of those levels.


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component c has chance `shares[c]`, and puts draw j at level l with `chances[c, j, l]`."""

    shares: np.ndarray
    chances: np.ndarray

    @classmethod
    def of_noise(cls, noise: Noise) -> "Mixture":
        return cls(np.ones(1), noise.chances.reshape(1, -1, noise.levels))

    @cached_property
    def layout(self) -> Noise:
        """Codewords of as many draws and levels."""
        return Noise(self.chances.shape[1], 1, self.chances.shape[2])

    @cached_property
    def logs(self) -> np.ndarray:
        """log `chances`, with the component last."""
        return np.ascontiguousarray(np.log(self.chances).transpose(1, 2, 0))

    def scores(self, bits: np.ndarray) -> np.ndarray:
        """The log-chance of each codeword together with each component."""
        scores = np.tile(np.log(self.shares), (len(bits), 1))
        levels = np.require(self.layout.levels_of(bits), np.uint8, ["C", "W"])
        over_cores(_add_logs, len(bits), self.logs, levels, scores)
        return scores

    def posterior(self, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each codeword's log-chance, and the chance that it came from each component."""
        parts, logs = self.scores(bits), np.empty(len(bits))
        over_cores(_normalize, len(bits), parts, logs, work=2 * len(self.shares))
        return logs, parts

    def log_chances(self, bits: np.ndarray) -> np.ndarray:
        return self.posterior(bits)[0]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        components = rng.choice(len(self.shares), count, p=self.shares)
        marks = rng.random((count, self.chances.shape[1]))
        levels = np.empty(marks.shape, np.uint8)
        over_cores(_draw, count, self.chances, components, marks, levels)
        return self.layout.from_levels(levels)

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """With this share of its draws taken from the other."""
        shares = np.concatenate([(1 - share) * self.shares, share * other.shares])
        return Mixture(shares, np.concatenate([self.chances, other.chances]))

    def reweighted(self, bits: np.ndarray) -> "Mixture":
        """With each share taken most of the way to the component's part in these rows."""
        parts = self.posterior(bits)[1].mean(axis=0)
        return Mixture(0.8 * parts + 0.2 * self.shares, self.chances)

    def heaviest(self, count: int) -> "Mixture":
        """At most this many of the components."""
        kept = np.argsort(-self.shares, kind="stable")[:count]
        return Mixture(self.shares[kept] / self.shares[kept].sum(), self.chances[kept])

    def one_step_on(self, noise: Noise) -> "Mixture":
        """The law of the same plans a step later: step 0 is dropped, and the last is p0."""
        added = np.tile(noise.probabilities, (len(self.shares), noise.inputs, 1))
        return Mixture(self.shares, np.hstack([self.chances[:, noise.inputs :], added]))


def bell_chances(levels: int, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Gaussian chances on a new last axis, from means and variances that are counted in levels."""
    widths = 2 * np.maximum(variances, _LEAST_VARIANCE)[..., None]
    logs = -((np.arange(levels) - means[..., None]) ** 2) / widths
    return softmax(np.maximum(logs - logs.max(axis=-1, keepdims=True), _LEAST_LOG_CHANCE), axis=-1)


def fitted_mixture(
    noise: Noise, bits: np.ndarray, size: int, rng: np.random.Generator, efficiency: float = 1.0
) -> Mixture:
    """At most `size` components, by expectation-maximisation from well-spread rows.

    A draw of many levels is fitted by its mean and variance alone, which few rows can fix.

    Args:
        efficiency: The share of an independent draw that each row counts as.
    """
    rows = noise.levels_of(bits).astype(np.float32)
    floor, prior = min(_LEAST_FLIPS / bits.shape[1], 0.02), 2 * _PRIOR_DRAWS / efficiency
    belongs = _nearest_of_spread_rows(rows, size, rng)

    def moment(power: int) -> np.ndarray:
        own = noise.probabilities @ np.arange(noise.levels) ** power
        return (belongs.T @ rows**power + prior * own) / (counts[:, None] + prior)

    for remaining in reversed(range(_ROUNDS if size > 1 else 1)):
        belongs = belongs[:, belongs.sum(axis=0) > 0.5]
        counts = belongs.sum(axis=0, dtype=float)
        means = moment(1)
        if noise.levels == 2:
            chances = np.stack([1 - means, means], axis=2).clip(floor, 1 - floor)
        else:
            chances = bell_chances(noise.levels, means, moment(2) - means**2)
        mixture = Mixture(counts / counts.sum(), chances)
        if remaining:
            belongs = mixture.posterior(bits)[1].astype(np.float32)
    return mixture


def _nearest_of_spread_rows(rows: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """A 1 for each row under its nearest centre. Centres are chosen as in k-means++."""
    squares = (rows**2).sum(axis=1)
    nearest, owners = np.full(len(rows), 2.0 * squares.max() + 1, float), np.zeros(len(rows), int)
    for centre in range(size):
        if not nearest.any():
            break
        chosen = rng.choice(len(rows), p=nearest**2 / (nearest**2).sum())
        distances = squares + squares[chosen] - 2 * (rows @ rows[chosen])
        owners[distances < nearest] = centre
        nearest = np.minimum(nearest, distances)
    return np.eye(size, dtype=np.float32)[owners]


@jitted
def level_at(chances: np.ndarray, mark: float) -> int:
    """The level that a uniform mark picks, counting from the highest."""
    for level in range(len(chances) - 1, 0, -1):
        mark -= chances[level]
        if mark < 0:
            return level
    return 0


@jitted
def _draw(
    start: int,
    stop: int,
    chances: np.ndarray,
    components: np.ndarray,
    marks: np.ndarray,
    levels: np.ndarray,
) -> None:
    for row in range(start, stop):
        for j in range(levels.shape[1]):
            levels[row, j] = level_at(chances[components[row], j], marks[row, j])


@jitted
def _add_logs(
    start: int, stop: int, logs: np.ndarray, levels: np.ndarray, scores: np.ndarray
) -> None:
    for row in range(start, stop):
        own = scores[row]
        for j in range(levels.shape[1]):
            terms = logs[j, levels[row, j]]
            for c in range(len(own)):
                own[c] += terms[c]


@jitted
def _normalize(start: int, stop: int, scores: np.ndarray, logs: np.ndarray) -> None:
    """Each row's softmax in its place, with a floor that keeps clear of slow subnormals."""
    for row in range(start, stop):
        own, top = scores[row], -np.inf
        for c in range(len(own)):
            top = max(top, own[c])
        for c in range(len(own)):
            own[c] = elementary.exp(max(own[c] - top, -30.0))
        total = own.sum()
        own /= total
        logs[row] = top + np.log(total)
