"""Why a certificate misses the accuracy that was asked for, and what would correct it."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qmppi_compile.compiler.certification.bounds import bounded_states
from qmppi_compile.compiler.certification.certificate import (
    CLAMPED,
    ENCODING,
    GUARDS,
    JUMPS,
    SYNTHESIS,
    Certificate,
)
from qmppi_compile.compiler.certification.evidence import Evidence
from qmppi_compile.compiler.ir.lowered import Compiled
from qmppi_compile.compiler.settings import DEFAULT_ACCURACY, Settings
from qmppi_compile.problem import Problem

Cause: TypeAlias = Literal["bounds", "guards", "jumps", "rounding", "encoding", "clamping"]
#: The causes that more samples or a tighter budget may correct.
CORRECTABLE = ("guards", "jumps", "rounding")

# Advice on [bounds] holds this many of the cheapest vetoed rollouts, with this share to spare.
_ADVISED_ROLLOUTS, _SPARE = 2**14, 0.1
_ALONE = (
    "Compile this start alone, without [x0_bounds] and nominal_bounds. In Python: "
    "compile_problem(oracles.problem.replace(x0_bounds=None))."
)


class Shortfall(NamedTuple):
    """A missed accuracy.

    Attributes:
        cause: The largest source of error. "bounds" are the user's, and "guards" the compiler's.
        finding: What was reached and why, as a sentence.
        advice: What to do, as a sentence.
    """

    cause: Cause
    finding: str
    advice: str

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}"


def shortfall(
    problem: Problem,
    settings: Settings,
    compiled: Compiled,
    certificate: Certificate,
    evidence: Evidence,
    *,
    boxed: bool,
    safe_shift: float,
) -> Shortfall | None:
    """None if `eta` is within the accuracy and `cost_error` within λ times it.

    A width asks for no accuracy. It falls short only if most of `eta` is weight that [bounds] or
    the shift lose, which no width recovers.
    """
    accuracy, reached = settings.accuracy, f"eta is {certificate.eta:.3g}"
    if accuracy is None:
        parts = {part: certificate.breakdown.get(part, 0.0) for part in (GUARDS, CLAMPED)}
        parts[GUARDS] *= bool(_needed_bounds(problem, evidence))
        largest = max(parts, key=parts.__getitem__)
        if parts[largest] <= max(DEFAULT_ACCURACY, certificate.eta / 2):
            return None
    elif certificate.eta > accuracy:
        parts = {part: certificate.breakdown.get(part, 0.0) for part in (JUMPS, GUARDS, ENCODING)}
        rest = certificate.eta - sum(parts.values()) - certificate.breakdown.get(SYNTHESIS, 0.0)
        # Rounding may use nearly all of the accuracy, so only what it takes past that counts.
        clamped = certificate.breakdown.get(CLAMPED, 0.0)
        parts["rounding"], parts[CLAMPED] = rest - clamped - accuracy, clamped - accuracy / 2
        parts[ENCODING] -= accuracy / 10
        largest = max(parts, key=parts.__getitem__) if max(parts.values()) > 0 else "rounding"
    elif certificate.cost_error > accuracy * problem.temperature:
        reached, largest = f"the cost error is {certificate.cost_error:.3g}", "rounding"
    else:
        return None

    cause: Cause
    ranges = _needed_bounds(problem, evidence) if largest == GUARDS else ""
    is_unseen = problem.bounds and not compiled.sampled and not certificate.guarded
    if largest == GUARDS and (ranges or is_unseen):
        cause = "bounds"
        why = f"rollouts with {certificate.guarded_weight:.2g} of the weight leave [bounds]"
        advice = f"Widen them{ranges and f' to {ranges}'}, or remove them."
    elif largest == GUARDS:
        cause = "guards"
        why = f"rollouts with {certificate.guarded_weight:.2g} of the weight leave a sampled range"
        advice = "Clip the states in their updates, so that their ranges can be proved."
    elif largest == JUMPS:
        cause = "jumps"
        why = f"rounding takes rollouts across a jump ({compiled.lowered.jump_names or 'a pole'})"
        advice = "Move the jump a little, so that rollouts do not land on it."
    elif largest == CLAMPED and math.isfinite(safe_shift):
        cause = "clamping"
        why = "rollouts that cost less than the shift may be too rare to find, as at a tiny reward"
        # Six digits, rounded down.
        advice = f"Use shift={safe_shift - 1e-5 * abs(safe_shift):.6g}, which no cost is below."
    elif largest == CLAMPED:
        cause = "clamping"
        why = f"up to {certificate.clamped_weight:.2g} of the weight clamps at 1"
        why += " under the proposal" if settings.proposal else ", where costs are below the shift"
        advice = 'Use shift="minimum".'
        if settings.shift == "minimum" and certificate.clamped_weight < DEFAULT_ACCURACY / 10:
            advice = "Draws cannot show that less does. Use no proposal, or a larger accuracy."
        elif settings.shift == "minimum":
            plain = "no proposal, " if settings.proposal else ""
            advice = f"The sampler missed weight. Use {plain}a higher temperature or fewer steps."
    elif largest == ENCODING:
        cause = "encoding"
        why = f"the {settings.weight_encoding} encoding does not resolve so small a desirability"
        advice = 'Use weight_encoding="product".'
    else:
        cause = "rounding"
        why = "rounding errors grow faster on some rollouts than on the samples"
        advice = "Shorten the horizon, or smooth what is steepest in the model."
    if boxed and cause in CORRECTABLE:
        advice = _ALONE
    if settings.max_qubits and cause in CORRECTABLE:
        advice = f"Raise max_qubits, as a more accurate circuit may not fit. If not: {advice}"
    missed = (
        f"accuracy={accuracy:g} was not reached"
        if accuracy
        else "error is one that no width corrects"
    )
    return Shortfall(cause, f"{missed}: {reached}, as {why}.", advice)


def _needed_bounds(problem: Problem, evidence: Evidence) -> str:
    """The [bounds] that would hold the vetoed rollouts, as TOML; empty if those that are set do."""
    rows = np.flatnonzero(evidence.vetoed & np.isfinite(evidence.true))
    rows = rows[np.argsort(evidence.true[rows])[:_ADVISED_ROLLOUTS]]
    ranges = []
    for name, values in bounded_states(problem, evidence.sample.bits[rows]).items():
        low, high = problem.bounds[name]
        finite = values[np.isfinite(values)]
        least, most = finite.min(initial=low), finite.max(initial=high)
        if least < low or most > high:
            spare = _SPARE * (np.ptp([*finite, *filter(math.isfinite, (low, high))]))
            places = 1 - math.floor(math.log10(spare))
            low = round(least - spare, places) if least < low else low
            high = round(most + spare, places) if most > high else high
            ranges.append(f"{name} = [{low:.15g}, {high:.15g}]")
    return ", ".join(ranges)
