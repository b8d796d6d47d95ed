"""What a report needs to know of a problem's trajectories: S* and a'."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ensemble:
    """The least cost and the normalised desirability of the D = 2^(N·m) codewords.

    Attributes:
        method: "enumeration" or "recursion", which are exact, "smc", an estimate, or "given".
        min_cost: S*. From "smc" it is the lowest cost found, so S* is at most this.
        normalized_desirability: a', the mean of exp(−(S − min_cost)/λ). None if no float holds it.
        log10_interval: A 95% interval for log10 a', from "smc".
        settled: False if the sampler ran out of work before its runs agreed. The interval is then
            a wide bracket, and a' is more likely too low than too high.
        rollouts: The rollouts that finding all this took.
        evidence: How it was found, in words.
        update: The control update, from an exact method. `gap` and `minimizers` are there only if
            every codeword was listed.
        gap: The distance from S* to the next cost, if there is another.
        log10_desirability: The paper's raw a, the mean of exp(−S/λ). Its interval is that of a',
            moved with it.
        effective_sample_size: 1/Σω². Exact if every codeword was listed, or from "recursion";
            else from draws. None if no float holds it.
        sampled_update: The control update, from "smc" once it has settled.
        total_variation: The distance from ω to its limit at λ = 0. Like `concentration_bound`,
            Lemma 2's bound on it, it is there only if every codeword was listed.
    """

    method: str
    min_cost: float
    normalized_desirability: float | None
    log10_normalized_desirability: float
    log10_interval: tuple[float, ...] | None
    settled: bool
    rollouts: int
    evidence: str
    update: tuple[float, ...] | None = None
    gap: float | None = None
    minimizers: int | None = None
    log10_desirability: float | None = None
    effective_sample_size: float | None = None
    sampled_update: tuple[float, ...] | None = None
    total_variation: float | None = None
    concentration_bound: float | None = None
