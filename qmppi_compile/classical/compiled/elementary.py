"""Elementary functions with no branch and no call, so that a loop over them is vectorised.

Each reduces its argument and sums a Taylor series, to within a few units of the last place.
"""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from bloqs.core.jit import jitted

_inlined = partial(jitted, forceinline=True)


def _parts(digits: str) -> tuple[float, ...]:
    """Three floats with this sum. The first two stay exact times a whole number under 2^27."""
    rest, parts = Fraction(digits), []
    for bits in 26, 26, 53:
        fraction, exponent = math.frexp(rest)
        parts.append(math.ldexp(round(fraction * 2**bits), exponent - bits))
        rest -= Fraction(parts[-1])
    return tuple(parts)


_HALF_PI = _parts("1.570796326794896619231321691639751442098584699687")
_LOG_2 = _parts("0.693147180559945309417232121458176568075500134360")
# The series after their first terms, each from its highest power.
_SINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(15, 2, -2))
_COSINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(16, 1, -2))
_EXPM1 = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_ATANH = tuple(1 / n for n in range(21, 2, -2))
# The last bits of this float plus a whole number are that number's.
_WHOLE = 1.5 * 2.0**52
# What makes the bits of √½ those of 1.
_TO_ONE = int(np.float64(1).view(np.int64) - np.sqrt(0.5).view(np.int64))


@_inlined
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for place in range(1, len(coefficients)):
        total = total * x + coefficients[place]
    return total


@_inlined
def _reduced(x: float, count: float, parts: tuple[float, ...]) -> float:
    return x - count * parts[0] - count * parts[1] - count * parts[2]


@_inlined
def _within(x: float, low: float, high: float) -> float:
    """It keeps NaN."""
    x = low if x < low else x
    return high if x > high else x


@_inlined
def _sine(x: float, quarters: int) -> float:
    """sin(x + quarters·π/2). Past 2e8 it is that of a number within rounding of x."""
    turns = np.rint(x * (2 / math.pi))
    rest = _within(_reduced(x, turns, _HALF_PI), -1.0, 1.0)
    square, quarter = rest * rest, np.float64(turns + _WHOLE).view(np.int64) + quarters
    sine = rest + rest * square * _horner(_SINE, square)
    cosine = 1 + square * _horner(_COSINE, square)
    value = cosine if quarter & 1 else sine
    return -value if quarter & 2 else value


@_inlined
def _power_of_two(exponent: float) -> float:
    bits = np.float64(exponent + (_WHOLE + 1023)).view(np.int64) << 52
    return np.int64(bits).view(np.float64)


@_inlined
def _exponential(x: float) -> tuple[float, float]:
    """n and f, where exp(x) is 2^n·(1 + f)."""
    count = np.rint(x * (1 / math.log(2)))
    rest = _reduced(x, count, _LOG_2)
    return count, rest + rest * rest * _horner(_EXPM1, rest)


@_inlined
def sin(x: float) -> float:
    return _sine(x, 0)


@_inlined
def cos(x: float) -> float:
    return _sine(x, 1)


@_inlined
def exp(x: float) -> float:
    count, fraction = _exponential(_within(x, -750.0, 750.0))
    # In two halves, so that it overflows and underflows as it should.
    half = np.rint(count / 2)
    return (1 + fraction) * _power_of_two(half) * _power_of_two(count - half)


@_inlined
def tanh(x: float) -> float:
    count, fraction = _exponential(2 * _within(abs(x), 0.0, 20.0))
    less_one = _power_of_two(count) * fraction + (_power_of_two(count) - 1)
    return math.copysign(less_one / (less_one + 2), x)


@_inlined
def log(x: float) -> float:
    """From x = 2^n·m, with m from √½ to √2, and log(m) = 2·atanh((m − 1)/(m + 1))."""
    is_tiny = x < 2.0**-1000
    bits = np.float64(x * 2.0**100 if is_tiny else x).view(np.int64)
    exponent = ((bits + _TO_ONE) >> 52) - 1023
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    value = 2 * (ratio + ratio * ratio * ratio * _horner(_ATANH, ratio * ratio))
    value += (exponent - 100 * is_tiny) * math.log(2)
    value = value if x < math.inf else x
    return value if x > 0 else -math.inf if x == 0 else math.nan
