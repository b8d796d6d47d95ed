"""Exact rationals. Transcendental values come from Arb's balls, and are rounded to 256 bits."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any

from flint import arb, fmpq, fmpq_mat, fmpz

from qmppi_compile.problem.precision import NEGLIGIBLE, precise

ZERO, HALF, ONE = fmpq(0), fmpq(1, 2), fmpq(1)
_HUGE_BITS = 1 << 14
#: Stands for infinity in a range. A value that may reach it is refused, never saturated.
HUGE = fmpq(2**_HUGE_BITS)
#: Stands for any smaller positive number. Nothing under `HUGE` can scale it up to matter.
TINY = 1 / HUGE**2
#: The most that a register holds, so that the float64 bounds on its error cannot overflow.
LARGEST = fmpq(2**400)
# Rationals with more bits than this are rounded, or a rollout would get slower at each step.
MAX_HEIGHT = 1200
# What is left of a sum of rounded numbers always has more bits than this.
_SHORT_HEIGHT = 64


def rational(value: Any) -> fmpq:
    """A float or an integer, exactly."""
    return value if isinstance(value, fmpq) else fmpq(*value.as_integer_ratio())


def as_float(value: fmpq) -> float:
    """The nearest float, which is infinite past float64."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def shown(value: fmpq) -> str:
    """Four digits, at any size."""
    if abs(value) >= HUGE:
        return "inf" if value > 0 else "-inf"
    if value == 0 or abs(exponent_of(value)) < 1000:
        return f"{float(value):.4g}"
    return str(arb(value).str(4, radius=False))


def added(x: fmpq, y: fmpq) -> fmpq:
    """x + y, or zero if only the rounding of irrational numbers keeps it from zero.

    So √2² − 2 is zero in any units. What is left of 1e70 + 1 − 1e70 is a short decimal, which
    rounding never leaves, and it stays.
    """
    total = x + y
    if total.height_bits() <= _SHORT_HEIGHT or abs(total) > abs(x) * NEGLIGIBLE:
        return total
    digits = total
    while digits.q % 5 == 0:
        digits *= 10
    return total if digits.height_bits() <= _SHORT_HEIGHT else ZERO


def key_of(value: fmpq) -> tuple[int, int]:
    """A stand-in that hashes quickly."""
    return int(value.p), int(value.q)


@lru_cache(maxsize=4096)
def power_of_two(exponent: int) -> fmpq:
    return fmpq(1 << exponent) if exponent >= 0 else fmpq(1, 1 << -exponent)


def exponent_of(value: fmpq) -> int:
    """floor(log2 |value|)."""
    guess = int(value.p.bit_length() - value.q.bit_length())
    return guess if abs(value) >= power_of_two(guess) else guess - 1


def is_huge(value: fmpq) -> bool:
    return bool(value.height_bits() > _HUGE_BITS and abs(value) >= HUGE)


def mantissa_of(value: fmpq) -> fmpq:
    """|value|, scaled by a power of two into [1, 2)."""
    return abs(value) / power_of_two(exponent_of(value))


def dyadic(value: fmpq) -> fmpq:
    """The value, or ± the power of two from which only the rounding of constants parts it."""
    power = power_of_two(exponent_of(value * 4 / 3)) * (1 if value > 0 else -1) if value else value
    return power if abs(value - power) <= abs(value) * NEGLIGIBLE else value


def floor(value: fmpq) -> int:
    return int(value.floor())


def ceil(value: fmpq) -> int:
    return int(value.ceil())


def nearest(value: fmpq) -> int:
    return floor(value + HALF)


def common_divisor(values: Iterable[fmpq]) -> fmpq:
    """The largest rational of which every value is a whole multiple."""
    return reduce(fmpq.gcd, values, ZERO)


def over_one_denominator(values: Sequence[fmpq]) -> tuple[list[fmpz], fmpz]:
    """Numerators and their denominator. If that would be too long, the values are rounded."""
    some = values[:: len(values) // 16 + 1]
    longest = max(value.height_bits() for value in some)
    if len(some) < len(values) and _fractions(some)[1].bit_length() > 2 * longest + _SHORT_HEIGHT:
        values = [middle(arb(value)) for value in values]
    return _fractions(values)


def _fractions(values: Sequence[fmpq]) -> tuple[list[fmpz], fmpz]:
    numerators, denominator = fmpq_mat(1, len(values), list(values)).numer_denom()
    return numerators.entries(), denominator


def simplest(low: int, high: int) -> int:
    """The integer in [low, high] with the most trailing zeros."""
    if low <= 0 <= high:
        return 0
    if high < 0:
        return -simplest(-high, -low)
    shift = ((low - 1) ^ high).bit_length() - 1
    return high >> shift << shift


def shortened(value: fmpq) -> fmpq:
    """The value, rounded if repeated products have made it long."""
    return value if value.height_bits() <= MAX_HEIGHT else middle(arb(value))


def middle(ball: arb) -> fmpq:
    """The centre of a ball, held between `TINY` and `HUGE` in size unless it is zero."""
    mantissa, exponent = ball.mid().man_exp()
    size = mantissa.bit_length() + exponent
    if not -2 * _HUGE_BITS < size <= _HUGE_BITS:
        return (TINY if size < 0 else HUGE) * (1 if mantissa > 0 else -1)
    return mantissa * power_of_two(int(exponent))


def blurred(value: fmpq) -> arb:
    """A ball that holds whatever irrational number the value may have been rounded from."""
    return arb(value) * _BLUR


def snapped(ball: arb) -> fmpq:
    """The centre of a ball, or the short number in it, so that cos(π) is −1 and sin(π) is 0."""
    value = middle(ball)
    short = fmpq(nearest(value * 2**32), 2**32)
    return short if ball.contains(arb(short)) else value


with precise():
    PI = middle(arb.pi())
    _BLUR = arb(1, arb(power_of_two(-230)))

_STEEP_BITS = 64
#: Numbers further than this factor from 1, or from each other, are too far apart to share a word.
STEEP = power_of_two(_STEEP_BITS)


def is_extreme(value: fmpq) -> bool:
    """Whether a number other than zero is more than a factor of `STEEP` from 1."""
    # The first test spares most numbers a division.
    return bool(value.height_bits() > _STEEP_BITS and not 1 / STEEP < abs(value) < STEEP)
