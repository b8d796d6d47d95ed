"""The law of the noise, and how a codeword lays it out."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, reduce
from typing import TypeAlias

import numpy as np
from scipy.special import softmax

from qmppi_compile.errors import QmppiError, TooLargeError
from qmppi_compile.problem.language.constants import frozen_array
from qmppi_compile.problem.messages import shown

Codewords: TypeAlias = Iterable[int] | np.ndarray

#: For each number of levels, the gap between them in tenths of a standard deviation. Equal gaps
#: keep states on a lattice. These balance the length of the tails against the coarseness.
SPACING_TENTHS = {2: 20, 4: 15, 8: 9, 16: 6, 32: 4}
#: Up to this many noise bits, every codeword is rolled out, and run through the gates.
ENUMERATION_BITS = 16
_MOST_LISTED_BITS = 26


@dataclass(frozen=True)
class Noise:
    """An independent draw, with mean 0 and variance 1, for each input at each step.

    A draw takes one of `levels` equally spaced values, with the chances of a Gaussian. Two levels
    are −1 and +1. A codeword has `draw_bits` bits for each draw, which number its level from the
    lowest. Step 0 and input 0 are the most significant. In an array, a codeword is a row of bools
    with the most significant bit in column 0.
    """

    steps: int
    inputs: int
    levels: int = 2

    @property
    def draw_bits(self) -> int:
        return self.levels.bit_length() - 1

    @property
    def draw_count(self) -> int:
        return self.steps * self.inputs

    @property
    def bits(self) -> int:
        return self.draw_count * self.draw_bits

    @property
    def size(self) -> int:
        """The number of codewords, D."""
        return 2**self.bits

    @property
    def is_even(self) -> bool:
        """Whether every codeword has the same chance."""
        return self.levels == 2

    @property
    def values(self) -> np.ndarray:
        """The draw at each level. Each is a short decimal, which stands for itself."""
        return _law(self.levels)[0]

    @property
    def probabilities(self) -> np.ndarray:
        return _law(self.levels)[1]

    @property
    def chances(self) -> np.ndarray:
        """The law in the shape of a proposal, (steps, inputs, levels)."""
        return np.tile(self.probabilities, (self.steps, self.inputs, 1))

    @property
    def log_even_chance(self) -> float:
        """log(1/D)."""
        return -self.bits * math.log(2)

    @property
    def one_step(self) -> "Noise":
        return Noise(1, self.inputs, self.levels)

    def log_factors(self, rows: np.ndarray) -> np.ndarray:
        """The logarithm of each codeword's chance over 1/D.

        With these factors, a mean over all codewords alike becomes a mean under the law.
        """
        if self.is_even:
            return np.zeros(len(rows))
        return np.log(self.levels * self.probabilities).take(self.levels_of(rows)).sum(axis=1)

    def log_ratios(self, chances: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """log(p/p0) of each codeword, where the proposal p has these chances and p0 is this law."""
        logs = np.log(chances.reshape(self.draw_count, self.levels) / self.probabilities)
        return logs[np.arange(self.draw_count), self.levels_of(rows)].sum(axis=1)

    def factors(self) -> np.ndarray:
        """Every codeword's chance over 1/D, in rising order."""
        return reduce(np.kron, [self.levels * self.probabilities] * self.draw_count, np.ones(1))

    def columns(self, step: int, input: int) -> range:
        """Where a draw's bits are."""
        first = (step * self.inputs + input) * self.draw_bits
        return range(first, first + self.draw_bits)

    def levels_of(self, rows: np.ndarray) -> np.ndarray:
        """The level of each draw in rows of bits, as (codewords, draws). Do not write to it."""
        levels = rows[:, :: self.draw_bits].view(np.uint8)
        for place in range(1, self.draw_bits):
            levels = 2 * levels + rows[:, place :: self.draw_bits]
        return levels

    def by_step(self, rows: np.ndarray) -> np.ndarray:
        """The levels in the shape (codewords, steps, inputs)."""
        return self.levels_of(rows).reshape(len(rows), self.steps, self.inputs)

    def from_levels(self, levels: np.ndarray) -> np.ndarray:
        """The inverse of `levels_of` and of `by_step`."""
        rows = np.empty((len(levels), self.draw_count, self.draw_bits), bool)
        for place in range(self.draw_bits):
            rows[..., -1 - place] = levels.reshape(rows.shape[:2]) & (1 << place)
        return rows.reshape(len(levels), self.bits)

    def by_first_step(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A codeword for each first step, and the sum of a value over all that start alike."""
        rows = np.pad(self.one_step.all(), ((0, 0), (0, self.bits - self.one_step.bits)))
        return rows, values.reshape(len(rows), -1).sum(axis=1)

    def rows(self, codewords: Codewords) -> np.ndarray:
        """Integers of any size, or rows of bits, as rows of bits.

        Raises:
            QmppiError: A codeword is not a whole number from 0 to `size` − 1.
        """
        if isinstance(codewords, np.ndarray) and codewords.ndim == 2:
            return self._checked_rows(codewords)
        if isinstance(codewords, str | bytes) or not np.iterable(codewords):
            raise QmppiError(f"codewords must be a list of integers, not {shown(codewords)}")
        if isinstance(codewords, np.ndarray) and codewords.dtype.kind in "iu" and self.bits <= 64:
            for end in (codewords.min(initial=0), codewords.max(initial=0)):
                self._checked(end)
            size, packed = 8, codewords.astype(">u8").tobytes()
        else:
            size = -(-self.bits // 8)
            packed = b"".join(self._checked(word).to_bytes(size, "big") for word in codewords)
        octets = np.frombuffer(packed, np.uint8).reshape(-1, size)[:, -self.bits // 8 :]
        return np.ascontiguousarray(np.unpackbits(octets, axis=1)[:, -self.bits :]).view(bool)

    def all(self) -> np.ndarray:
        """Every codeword, in rising order.

        Raises:
            TooLargeError: There are more than 2^26.
        """
        if self.bits > _MOST_LISTED_BITS:
            raise TooLargeError(
                f"2^{self.bits} codewords are too many to list; the limit is 2^{_MOST_LISTED_BITS}"
            )
        return self.rows(np.arange(self.size))

    def places(self, rows: np.ndarray) -> np.ndarray:
        """Where each of these codewords is in `all`."""
        return rows @ (1 << np.arange(self.bits)[::-1])

    def random(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent codewords, drawn from the law."""
        if self.is_even:
            return rng.integers(0, 2, (count, self.bits), dtype=bool)
        return self.from_levels(
            rng.choice(self.levels, (count, self.draw_count), p=self.probabilities)
        )

    def extreme(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Codewords of the kinds that drive states furthest, which random ones almost never are.

        The constant sequences come first. The rest are, in turn, bang-bang, biased, persistent and
        periodic, each input on its own. Every draw is at its lowest or its highest level.
        """
        steps, inputs = self.steps, self.inputs
        time = np.arange(steps)[None, :, None]
        bits = np.empty((count, steps, inputs), bool)

        def uniform(kind: int, length: int = 1) -> np.ndarray:
            return rng.random((len(bits[kind::4]), length, inputs), dtype=np.float32)

        bits[0::4] = (time >= steps * uniform(0)) ^ (time >= 2 * steps * uniform(0))
        bits[1::4] = uniform(1, steps) < uniform(1) / 2
        switches = uniform(2, steps) < (2.0 * steps) ** -uniform(2)
        bits[2::4] = np.logical_xor.accumulate(switches, axis=1)
        bits[3::4] = (time / float(steps) ** uniform(3) + 2 * uniform(3)) % 2 < 1
        bits ^= rng.integers(0, 2, (count, 1, inputs), dtype=bool)

        corners = [0, 2**inputs - 1, *range(1, min(2**inputs - 1, count // 2))][:count]
        bits[: len(corners)] = Noise(1, inputs).rows(corners)[:, None, :]
        return self.from_levels(bits * np.uint8(self.levels - 1))

    def _checked(self, word: object) -> int:
        if not isinstance(word, int | numbers.Integral):
            raise QmppiError(f"a codeword must be an integer, not {shown(word)}")
        value = int(word)
        if value < 0 or value.bit_length() > self.bits:
            raise QmppiError(
                f"the codeword {shown(value)} is out of range: {self.bits} noise bits give "
                f"0 to 2^{self.bits} - 1"
            )
        return value

    def _checked_rows(self, rows: np.ndarray) -> np.ndarray:
        if rows.shape[1] != self.bits:
            raise QmppiError(f"rows of bits need {self.bits} columns, not {rows.shape[1]}")
        if rows.dtype != bool and not np.isin(rows, (0, 1)).all():
            raise QmppiError("rows of bits may hold only 0 and 1")
        return rows.astype(bool, copy=False)


@cache
def _law(levels: int) -> tuple[np.ndarray, np.ndarray]:
    """The values, and chances in proportion to exp(−c·value²), with the c that gives variance 1."""
    values = (2 * np.arange(levels) - levels + 1) * SPACING_TENTHS[levels] / 20
    low, high = 0.0, 1.0
    while low < (middle := (low + high) / 2) < high:
        is_wide = softmax(-middle * values**2) @ values**2 > 1
        low, high = (middle, high) if is_wide else (low, middle)
    return frozen_array(values), frozen_array(softmax(-low * values**2))


def as_ints(bits: np.ndarray) -> list[int]:
    """Each row of bits as a Python integer."""
    padding = -bits.shape[1] % 8
    return [int.from_bytes(row.tobytes(), "big") >> padding for row in np.packbits(bits, axis=1)]
