"""The parts of an error message: where it happened, the bad value, and the nearest good name."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from qmppi_compile.errors import ProblemError

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 70
_BRIEF.maxlevel = 2
# The share of their letters that a slip and its name must have in common.
_NEAR = 0.75
# The most names that a message lists.
_LISTED = 50


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a key or a file name before the message of any `ProblemError` from the block."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{place}: {error}") from None


@contextmanager
def refusing(message: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn these errors from the block into a `ProblemError`. One of our own keeps its message."""
    try:
        yield
    except ProblemError:
        raise
    except errors:
        raise ProblemError(message) from None


def shown(value: object) -> str:
    """A repr that fits on a line."""
    try:
        return _BRIEF.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a value too long to show"


def counted(count: int, noun: str) -> str:
    """For example "1 state" or "3 entries"."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def suggestion(name: str, known: Iterable[str], plural: str, may_guess: bool = True) -> str:
    """A sentence that gives the known name of which `name` is a slip, or else lists them all."""
    names, typed = list(known), name[:100].casefold()
    folded = {candidate.casefold(): candidate for candidate in reversed(names)}
    nearest = difflib.get_close_matches(typed, folded, n=1, cutoff=_NEAR)
    nearest = nearest or [
        each for each in folded if len(each) > 2 and sorted(each) == sorted(typed)
    ]
    if nearest and may_guess:
        return f"Did you mean {folded[nearest[0]]!r}?"
    if not names:
        return f"No {plural} are defined."
    return (
        f"The {plural} are {', '.join(names[:_LISTED])}{', ...' if len(names) > _LISTED else '.'}"
    )
