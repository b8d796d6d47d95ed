"""What `solve` and `find_minimum` return."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qualtran import Bloq

from estimates.records import to_json


class _Result:
    """Equality by value and a JSON form, for dataclasses that hold arrays."""

    def to_dict(self) -> dict[str, Any]:
        """Every field but `circuits` as strict JSON data. A bound that is infinite becomes None."""
        return to_json(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()


@dataclass(frozen=True, eq=False)
class Solution(_Result):
    """An estimate of the MPPI update Σ ω v_0.

    Attributes:
        update: The input to apply, of shape (m,).
        interval: A row (low, high) for each input. With probability at least 1 - `delta` all the
            rows hold the exact update. They allow for the oracles' arithmetic error `eta`.
        epsilon: The furthest that an end of the interval lies from the update, in standard
            deviations of that input (σ/√dt in the paper).
        queries: Oracle queries, those of the search for the shift included. For a classical
            method, rollouts.
        circuits: Every circuit that was run, as (bloq, shots). Each starts from zeros, but for O_S
            in a search. They are not in `to_dict`.
        toffolis: The Toffolis in all those shots.
        backend: "model", "cirq", "sampled", "sampler" for a `cirq.Sampler`, or "classical" for a
            method that runs no circuit.
        shift_source: Where the shift in the weights came from.
        shift_charged: Whether `queries` includes finding it. `search_queries` is that part.
        sequence: The whole updated input sequence, of shape (N, m), if the method gives it.
        codewords: The distinct codewords that the method drew from ω, commonest first, or for
            "low-temperature" the minimisers. `counts` says how often each was drawn.
        notes: Anything that was done otherwise than asked, or that the interval assumes.
        settled: False if the result rests on a sampler that has not settled. The interval is then
            each input's whole range.
        fit_rollouts: The classical rollouts that fitted the oracles' proposal and placed its shift.
        emulation_rollouts: Those with which the "sampled" back end stood in for a quantum computer.
    """

    update: np.ndarray
    interval: np.ndarray
    epsilon: float
    delta: float
    queries: int
    toffolis: int
    method: str
    backend: str
    input_names: tuple[str, ...]
    eta: float = 0.0
    shift: float | None = None
    shift_source: str | None = None
    shift_charged: bool = False
    search_queries: int = 0
    sequence: np.ndarray | None = None
    codewords: tuple[int, ...] = ()
    counts: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    settled: bool = True
    fit_rollouts: int = 0
    emulation_rollouts: int = 0
    circuits: tuple[tuple[Bloq, int], ...] = field(default=(), compare=False, repr=False)

    def __str__(self) -> str:
        # What cancels in exact arithmetic is shown as 0.
        shown = np.column_stack([self.update, self.interval])
        shown[np.abs(shown) < 1e-14 * np.abs(shown).max()] = 0
        lines = [
            f"{name} = {value:.6g} in [{low:.6g}, {high:.6g}]"
            for name, (value, low, high) in zip(self.input_names, shown)
        ]
        certainty = f"with probability {1 - self.delta:.6g}" if self.delta else "for certain"
        lines.append(f"The normalised error is at most {self.epsilon:.3g}, {certainty}.")
        queries, toffolis = format_count(self.queries), format_count(self.toffolis)
        if self.backend == "classical":
            lines.append(f"{self.method} took {queries} classical rollouts.")
        else:
            lines.append(
                f"{self.method} took {queries} queries and {toffolis} Toffolis on the "
                f"{self.backend} back end, at eta = {self.eta:.2g}."
            )
        if self.fit_rollouts:
            lines.append(f"The proposal took {format_count(self.fit_rollouts)} classical rollouts.")
        if self.shift is not None:
            charge = f"{self.search_queries:,} queries" if self.shift_charged else "not charged"
            lines.append(f"The shift is {self.shift:.6g} ({self.shift_source}, {charge}).")
        return "\n".join([*lines, *self.notes])


@dataclass(frozen=True, eq=False)
class Minimum(_Result):
    """A codeword of nearly the lowest cost.

    Attributes:
        cost: Its cost as O_S computes it.
        tolerance: If `settled`, its exact cost is within this of S* with probability 1 - `delta`.
            That is `tol`, or twice the oracles' cost error if that is larger, plus whatever a
            flipped jump or a guard hides from the search.
        settled: False when `max_queries` ended the search before its stopping rule did.
        lower_bound: A number no greater than S*, on the same condition.
        update: Its first input, of shape (m,). `sequence` holds them all, (N, m).
        queries: `threshold_calls` to O_γ plus `evaluations` of O_S.
        circuits, toffolis: As in `Solution`. O_S starts from the codeword that it evaluates.
        noise_bits: The length of a codeword, for printing it.
    """

    codeword: int
    cost: float
    tolerance: float
    delta: float
    settled: bool
    lower_bound: float
    update: np.ndarray
    sequence: np.ndarray
    queries: int
    threshold_calls: int
    evaluations: int
    toffolis: int
    backend: str
    noise_bits: int = field(default=0, compare=False)
    circuits: tuple[tuple[Bloq, int], ...] = field(default=(), compare=False, repr=False)

    def conservative_shift(self, floor: float = -math.inf) -> float:
        """The paper's max(0, Ŝ - tol), with `floor` for the 0, since costs may be negative."""
        return max(floor, self.lower_bound)

    def __str__(self) -> str:
        claim = (
            f"within {self.tolerance:.3g} of the lowest with probability {1 - self.delta:.6g}"
            if self.settled
            else "the lowest seen before the budget ran out"
        )
        bits = self.noise_bits or self.sequence.size
        return (
            f"Codeword {self.codeword:0{bits}b} costs {self.cost:.6g}, {claim}.\n"
            f"The search took {format_count(self.queries)} queries and "
            f"{format_count(self.toffolis)} Toffolis on the {self.backend} back end."
        )


def format_count(number: int) -> str:
    """In full below a billion, and to three digits from there."""
    return f"{number:,}" if number < 10**9 else f"{number:.3g}"
