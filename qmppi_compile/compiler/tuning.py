"""How much effort a compilation spends on a smaller circuit."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from qmppi_compile import arguments
from qmppi_compile.errors import CompileError


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Every setting that trades compile time against the size of the circuit.

    Each is a count of work, never a time, so the gates do not depend on the machine or its load.
    The certificate holds under any of them. `Tuning()` is "default", and `Tuning.of` gives the
    others by name.

    Attributes:
        refinement_bits: Where the gates are measured to be more accurate than they need be, the
            rollout is compiled again with shorter words. To take one bit off each word, that is
            done if it has up to this many register bits and table entries; for two, twice as many.
        search_rollouts: About how many rollouts the search for the cheapest codewords may take.
            Weight that a worse shift clamps is counted in η.
        lowered_terms: How many terms of sums may be lowered, with a function counted as 20. In a
            rollout with more, runs of steps share their number formats and fits, and are lowered
            once. One with far fewer is lowered again, until it uses most of its error budget.
        table_entries: About how many entries the tables of exact values may have over all steps,
            and those of functions' coefficients too. Arithmetic does the rest.
        range_digits: The decimal digits to which the range of each state is kept, rounded outward.
        proved_weights: How many products with a network's weights, over all steps, may have the
            longer words that a proof needs. With more, the error is measured instead.
        scale_links: About how many terms the search for the registers' scales may see, over all
            its restarts. A constant factor that the scales absorb takes no gates.
        function_plans: How many degrees and sizes of pieces `compile_function` works out in full,
            of those that are cheapest by estimate.

    Raises:
        CompileError: A value is not a whole number of at least 0.
    """

    refinement_bits: int = 25_000
    search_rollouts: int = 26_624
    lowered_terms: int = 30_000
    table_entries: int = 600_000
    range_digits: int = 70
    proved_weights: int = 4_096
    scale_links: int = 3_000
    function_plans: int = 6

    def __post_init__(self) -> None:
        for field in fields(self):
            value = arguments.whole(field.name, getattr(self, field.name), 0, error=CompileError)
            object.__setattr__(self, field.name, value)

    @classmethod
    def of(cls, given: "str | Tuning | Mapping[str, int]") -> "Tuning":
        """From "quick", "default", "thorough" or the values of some fields."""
        if isinstance(given, cls):
            return given
        if isinstance(given, str) and given in PRESETS:
            return PRESETS[given]
        if isinstance(given, Mapping) and set(given) <= {field.name for field in fields(cls)}:
            return cls(**given)
        names = ", ".join(f'"{name}"' for name in PRESETS)
        raise CompileError(f"tuning must be {names} or a Tuning, not {given!r}")

    def to_json(self) -> str | dict[str, Any]:
        """Its name if it has one, and else its fields. `Tuning.of` reads either."""
        return next((name for name, each in PRESETS.items() if each == self), asdict(self))


PRESETS = {
    "quick": Tuning(
        refinement_bits=0,
        search_rollouts=2_048,
        lowered_terms=1_000,
        table_entries=60_000,
        range_digits=6,
        function_plans=1,
    ),
    "default": Tuning(),
    "thorough": Tuning(refinement_bits=1_000_000, lowered_terms=300_000, function_plans=12),
}
