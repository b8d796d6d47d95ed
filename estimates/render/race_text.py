"""The race in words. The headline has the two times and their ratio, so they are not repeated."""

import math

from estimates.findings import Findings
from estimates.magnitudes import duration, magnitude, number, tally, time_text
from estimates.race import FairRace, QuantumSide
from estimates.render.sections import LabelledLines, counted, rate_text, vector

_FITS = {"none": "no fit", "short": "a short fit", "full": "a full fit"}


def race_lines(race: FairRace, report: Findings) -> LabelledLines:
    yield from _classical_lines(race, report)
    quantum, even = race.quantum, race.break_even
    work = _FITS[quantum.fit]
    if quantum.fit_rollouts:
        purpose = " for the shift" if quantum.fit == "none" else ""
        work += f": {number(quantum.fit_rollouts)} rollouts{purpose}, in "
        work += time_text(quantum.fit_seconds)
    yield "quantum fit", work
    yield "its circuits", _circuits(quantum)
    if not quantum.circuits:
        toffolis = "no" if quantum.toffolis == 0 else magnitude(quantum.log10_toffolis)
        yield "quantum", f"{tally(quantum.log10_queries)} queries and {toffolis} Toffolis"
    iterate = quantum.compiled_iterate or quantum.iterate
    yield (
        "an iterate",
        f"two queries and one pass through the rollout: {counted(iterate.toffoli, 'Toffoli')} and "
        f"{counted(iterate.rotations, 'rotation')}, or {iterate.t:,} T gates, on "
        f"{iterate.qubits:,} logical qubits",
    )
    if race.best:
        ours, theirs = map(magnitude, race.log10_operations(report.crossover.rollout_cost))
        yield "operations", f"{ours} on the quantum side, against {theirs} on the classical"
    if race.forecast or even.note:
        yield "break-even ε", f"{_even_epsilon(race)} {even.note}"
    if even.desirability and report.verdict and report.verdict.answer == "Yes":
        yield "break-even a", f"About {number(float(f'{even.desirability:.1g}'))}."
    if even.toffoli_seconds is not None:
        yield "break-even gate", _even_toffoli(race, even.toffoli_seconds)


def _classical_lines(race: FairRace, report: Findings) -> LabelledLines:
    classical, ordinary, best = race.classical, race.ordinary, race.best

    def work(rollouts: int, seconds: float) -> str:
        is_in_headline = best and seconds == best.seconds and race.quantum.epsilon_left
        return f"{number(rollouts)} rollouts{'' if is_in_headline else f' in {time_text(seconds)}'}"

    forecast = ", by a forecast" if classical.extrapolated else ""
    yield (
        "certified",
        f"{classical.method}: {work(classical.rollouts, classical.seconds)}{forecast}",
    )
    closeness = f"within ε = {classical.epsilon:.2g}" if classical.epsilon else "exact"
    update = f"{vector(classical.update)}, {'not settled' if classical.doubt else closeness}"
    if names := [x for x, y in zip(report.problem.get("inputs", ()), race.saturated) if y]:
        update += f"; saturated in {', '.join(names)}"
    yield "update", update
    if ordinary:
        rounds = f"{counted(ordinary.iterations, 'round')} of {ordinary.samples:,}"
        yield (
            "ordinary MPPI",
            f"{work(ordinary.rollouts, ordinary.seconds)}, as {rounds}; its measured error is "
            f"{round(ordinary.epsilon, 6):.2g}",
        )
    if best and best.extrapolated and best.method != classical.method:
        yield "quickest", f"{best.method}: {number(best.rollouts)} rollouts, by a forecast"
    yield "classical rate", rate_text(report)


def _circuits(side: QuantumSide) -> str:
    law = f"a {side.proposal} proposal" if side.proposal else "no proposal"
    text = f"a = {magnitude(side.log10_desirability)} with {law}; η = {number(side.eta)}"
    if side.recompiled:
        text += ", compiled for this ε"
    if side.epsilon_left is not None:
        text += f"; the queries are for the ε = {number(side.epsilon_left)} that is left"
    return text


def _even_epsilon(race: FairRace) -> str:
    even = race.break_even
    if even.epsilon is None or even.seconds is None:
        return "None."
    return (
        f"About {number(float(f'{even.epsilon:.1g}'))}, where either side takes "
        f"{time_text(even.seconds)}, and a query {number(even.query_toffolis)} Toffolis."
    )


def _even_toffoli(race: FairRace, seconds: float) -> str:
    quantum, with_fit = race.quantum, race.break_even.toffoli_seconds_with_fit
    text = f"The circuits alone would match the classical time at {time_text(seconds)} a Toffoli"
    if quantum.seconds is not None and quantum.seconds > quantum.fit_seconds:
        today = math.log10(quantum.seconds - quantum.fit_seconds) - quantum.log10_toffolis
        text += f", against {duration(today)} here"
    if with_fit is None:
        return f"{text}. This fit alone takes as long as the classical side."
    return (
        f"{text}. With the fit it is {time_text(with_fit)}." if quantum.fit_seconds else f"{text}."
    )
