"""Numbers too large or too small for a float, held as base-10 logarithms, and their text."""

import math

LOG10_2 = math.log10(2)
LOG10_E = math.log10(math.e)
# A normal float holds every power of ten up to this one, and its reciprocal.
_FLOAT_DECADES = 307
YEAR = 365.25 * 86400
_TIME_UNITS = (
    ("years", YEAR),
    ("days", 86400),
    ("hours", 3600),
    ("minutes", 60),
    ("s", 1),
    ("ms", 1e-3),
    ("µs", 1e-6),
    ("ns", 1e-9),
)


def log_sum(left: float, right: float) -> float:
    """log10(10^left + 10^right), without forming either power."""
    return max(left, right) + math.log10(1 + 10 ** -abs(left - right))


def as_float(log10: float) -> float | None:
    """10^log10 to the twelve digits that the logarithm preserves, or None if no float holds it."""
    return float(f"{10**log10:.12g}") if abs(log10) <= _FLOAT_DECADES else None


def magnitude(log10: float) -> str:
    """10^log10 as short text: 0.0141, 46,400 or 4.1e180. Whole numbers under 1e6 are exact."""
    if -3 <= log10 < 6:
        value = 10**log10
        if abs(value - round(value)) > 1e-6:
            value = float(f"{value:.3g}")
        return f"{value:,.0f}" if value >= 100 else f"{value:g}"
    exponent = math.floor(log10)
    mantissa = round(10 ** (log10 - exponent), 1)
    if mantissa >= 10:
        mantissa, exponent = 1, exponent + 1
    return f"{mantissa:g}e{exponent}"


def tally(log10: float) -> str:
    """As `magnitude`, for a count that a formula gave, which is shown with no fraction."""
    return f"{10**log10:.0f}" if log10 < 2 else magnitude(log10)


def number(value: float | None) -> str:
    """A float in the style of `magnitude`. None and infinity read "unbounded"."""
    if value is None or math.isinf(value):
        return "unbounded"
    if value == 0:
        return "0"
    return ("-" if value < 0 else "") + magnitude(math.log10(abs(value)))


def whole(count: int | None) -> str:
    """A count in full, or a dash for one that an older report does not hold."""
    return "-" if count is None else f"{count:,}"


def time_unit(log10_seconds: float) -> tuple[str, float]:
    """The name and the seconds of the largest unit that a time fills."""
    return next(
        (entry for entry in _TIME_UNITS if log10_seconds >= math.log10(entry[1])), _TIME_UNITS[-1]
    )


def time_text(seconds: float) -> str:
    return duration(math.log10(seconds))


def duration(log10_seconds: float) -> str:
    """A time in the largest unit that it fills."""
    unit, seconds = time_unit(log10_seconds)
    amount = magnitude(log10_seconds - math.log10(seconds))
    return f"{amount} {unit.removesuffix('s') if amount == '1' and len(unit) > 2 else unit}"
