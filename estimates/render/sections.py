"""A report's findings in words, shared by the terminal and the page."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple

from estimates.crossover.comparison import Comparison, Crossover
from estimates.crossover.formulas import CompiledFormulas, Formulas
from estimates.crossover.horizon import LONGEST_HORIZON
from estimates.findings import Findings, Subject
from estimates.magnitudes import LOG10_2, duration, magnitude, number, time_text, whole
from estimates.physical import MachinePoint, Physical
from estimates.race import CircuitRow, QuantumSide

LabelledLines = Iterator[tuple[str, str]]

# A second figure is shown only if it is under this share of the first.
_NOTABLY_LESS = 0.9
# A count under this is shown in full, so that a column can be added up.
_IN_FULL = 10**12
# Temperatures that differ by this share are the same, as they are if typed to six digits.
_SAME_TEMPERATURE = 1e-5
_LIMITS = {
    "factories": "the factories",
    "reaction": "the reaction time",
    "cliffords": "one logical step an iterate",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def heading(report: Findings) -> str:
    name = report.subject.name
    return f"Would a quantum computer help with {name}?" if report.verdict else f"Counts for {name}"


def summary(report: Findings) -> str:
    """The problem's size and the settings, in one line."""
    subject, settings = report.subject, report.settings
    levels = (report.problem or {}).get("noise_levels", 2)
    bits = subject.steps * subject.inputs * (levels - 1).bit_length()
    parts = [
        counted(subject.steps, "step"),
        counted(subject.inputs, "input"),
        f"D = {2**bits:,}" if bits <= 20 else f"D = 2^{bits} = {magnitude(bits * LOG10_2)}",
        f"width {settings['width']}"
        if settings.get("width")
        else f"accuracy {number(settings.get('accuracy'))}",
        f"{subject.weight_encoding} weights",
    ]
    if settings.get("max_qubits"):
        parts.append(f"at most {settings['max_qubits']:,} qubits")
    if settings.get("proposal"):
        parts.append("with a proposal")
    if settings.get("optimize") is False:
        parts.append("not optimised")
    return ", ".join(parts)


def vector(values: Iterable[float]) -> str:
    return f"({', '.join(f'{round(value, 12):z.4g}' for value in values)})"


def rate_text(report: Findings) -> str:
    sources = {"given": ", as given", "compiled": ", for compiled rollouts on one core"}
    rate = number(float(f"{1 / report.timing.rollout_seconds:.3g}"))
    return f"{rate} rollouts a second{sources.get(report.timing.source or '', '')}"


def race_title(report: Findings) -> str:
    return f"The race {_targets(report)}"


def _targets(report: Findings) -> str:
    return f"at ε = {number(report.crossover.epsilon)}, δ = {number(report.crossover.delta)}"


def circuits_title(report: Findings) -> str:
    assert report.race is not None
    return f"The circuits of one update by {report.race.quantum.method} {_targets(report)}"


def circuit_rows(side: QuantumSide) -> Iterator[tuple[str, ...]]:
    """The table of an update's circuits, headings first. Counts are over all shots."""
    yield "Circuits", "Shots", "Queries", "Passes", "Toffoli", "Rotations", "T", "Qubits"
    total = CircuitRow.total("total", side.circuits)
    for row in (*side.circuits, total):
        yield row.name, *(whole(n) if n < _IN_FULL else number(n) for n in astuple(row)[1:])
    if side.log10_scale:
        logs = (math.log10(max(count, 1)) + side.log10_scale for count in astuple(total)[2:-1])
        yield f"× {magnitude(side.log10_scale)} for this a and ε", "", *map(magnitude, logs), ""


def formula_sets(report: Findings) -> Iterator[tuple[str, CompiledFormulas | Formulas]]:
    """Each set of formulas in w under its title, those of the compiled circuit first."""
    if report.symbolic and (compiled := report.symbolic.compiled):
        low, high = compiled.widths
        yield f"One compiled query at word width w, from {low} to {high}", compiled
    if report.symbolic:
        yield "One query of the paper's model at word width w", report.symbolic


def formula_lines(formulas: CompiledFormulas | Formulas) -> Iterator[tuple[str, str, str]]:
    """Each formula's label, text and LaTeX."""
    for name, latex in formulas.latex.items():
        label = "general" if name.endswith("_general") else name
        yield label, getattr(formulas, name, ""), latex


def certificate_lines(report: Findings) -> LabelledLines:
    certificate = report.certificate
    yield "grade", f"{certificate['grade']}: {certificate['evidence']}"
    yield (
        "error",
        f"η = {number(certificate.get('eta'))} in the mean weight, "
        f"{number(certificate.get('eta_sup'))} in the worst; "
        f"{number(certificate.get('cost_error'))} in the cost",
    )
    for assumption in certificate["assumptions"]:
        yield "assumes", assumption


def _continuous_lines(subject: Subject) -> LabelledLines:
    """How the ensemble stands to a diffusion. A report may have been saved without this."""
    if subject.dt is None:
        return
    dt, final = f"dt = {number(subject.dt)}", f"T = {number(subject.dt * subject.steps)}"
    if subject.held == "T":
        yield "held fixed", f"{final}, so more steps are shorter than {dt}"
    else:
        yield "held fixed", f"{dt}, so more steps end later than {final}"
    matched, standing = subject.matched_temperature, "the matched point of R"
    if matched is None:
        standing = "with no R to match; it is the matched point of R = λ(σσᵀ)⁻¹"
    elif not math.isclose(matched, subject.temperature, rel_tol=_SAME_TEMPERATURE):
        standing = f"off the matched point of R, which is {matched:.6g}"
    yield "temperature", f"λ = {subject.temperature:.6g}, {standing}"


def ensemble_lines(report: Findings) -> LabelledLines:
    ensemble = report.ensemble
    yield from _continuous_lines(report.subject)
    yield "method", ensemble.evidence
    cost = f"{ensemble.min_cost:.6g}"
    if ensemble.minimizers is not None:
        cost += f", reached by {counted(ensemble.minimizers, 'codeword')}"
    if ensemble.gap is not None:
        cost += f"; gap {number(ensemble.gap)}"
    yield "S*", cost + (" (estimate)" if ensemble.method == "smc" else "")
    desirability = magnitude(ensemble.log10_normalized_desirability)
    if ensemble.log10_interval is not None:
        low, high = map(magnitude, ensemble.log10_interval)
        label = "estimate; 95% interval" if ensemble.settled else "rough estimate; bracket"
        desirability += f" ({label} {low} to {high})"
    yield "a'", desirability
    if ensemble.log10_desirability is not None:
        yield "a", magnitude(ensemble.log10_desirability)
    if ensemble.update is not None:
        yield "exact update", vector(ensemble.update)
    problem = report.problem or {}
    if problem.get("control_cost") and _has_nonzero(problem.get("nominal", 0)):
        yield (
            "control cost",
            "S has a term that draws the inputs from the nominal towards 0, and can be negative. "
            "If the nominal is an operating point, set control_cost = 0.",
        )


def _has_nonzero(value: object) -> bool:
    return any(map(_has_nonzero, value)) if isinstance(value, list | tuple) else value != 0


def _solutions(comparison: Comparison, crossover: Crossover) -> str:
    windows = " and ".join(map(str, comparison.windows))
    text = f"At this horizon it holds {f'for {windows}' if windows else 'at no ε'}."
    if not crossover.horizons:
        return text
    first, held = comparison.first_horizon, "T" if crossover.horizons[0].holds_time else "dt"
    text += f" At this ε and {held} it"
    if first is None:
        return f"{text} holds at no horizon up to {LONGEST_HORIZON:,} steps."
    if first > crossover.horizons[-1].steps:
        return f"{text} begins at about {first:,} steps (extrapolated)."
    return f"{text} begins at about {counted(first, 'step')}."


def _sides(comparison: Comparison) -> str:
    return (
        f"{'Holds' if comparison.holds else 'Fails'}: "
        f"{magnitude(comparison.log10_queries)} queries × {number(comparison.cost_ratio)} = "
        f"{magnitude(comparison.log10_quantum_cost)} {'≤' if comparison.holds else '>'} "
        f"{magnitude(comparison.log10_classical_cost)} rollouts ({comparison.classical_method})."
    )


def crossover_title(report: Findings) -> str:
    return f"The paper's crossover, against plain Monte Carlo, {_targets(report)}"


def crossover_lines(report: Findings) -> LabelledLines:
    crossover = report.crossover
    reduced, real = crossover.reduced, crossover.real_constants
    if report.race is not None:
        yield (
            "compares",
            "Operations and not time, with no proposal. It does not decide the verdict.",
        )
    yield (
        "C_S/c_S",
        f"{crossover.query_cost:,} T / {counted(crossover.rollout_cost, 'operation')} = "
        f"{number(crossover.cost_ratio)}",
    )
    yield "full form", f"{_sides(crossover)} {_solutions(crossover, crossover)}"
    standing = "applies here."
    if not reduced.applies:
        standing = f"does not apply here. {'. '.join(reduced.objections)}."
    threshold = magnitude(reduced.log10_threshold)
    accuracies = f"ε ≤ {threshold}" if reduced.log10_threshold < 0 else "any ε"
    yield "reduced form", f"Asks for {accuracies}, {'and' if reduced.applies else 'but'} {standing}"
    yield "real constants", f"{_sides(real)} {_solutions(real, crossover)}"
    if real.classical_method == "sampling":
        bound = magnitude(crossover.log10_guaranteed_rollouts)
        yield "sample bound", f"Proposition 1's worst-case guarantee asks for {bound} rollouts."


def count_rows(report: Findings) -> Iterator[tuple[str, ...]]:
    """The table of oracles, headings first."""
    yield "Oracle", "Toffoli", "Depth", "Rotations", "T", "Qubits"
    for name, counts in report.oracles.items():
        figures = counts.toffoli, counts.toffoli_depth, counts.rotations, counts.t, counts.qubits
        yield name, *map(whole, figures)


def split_rows(report: Findings) -> Iterator[tuple[str, ...]]:
    """The paper's Table I: one query by role, operation and direction, headings first."""
    parts, total = report.breakdown, report.oracles["preparation"].toffoli
    yield "One query", "Part", "Toffoli", "Share"
    for split in "role", "operation", "direction":
        for place, (name, count) in enumerate(getattr(parts, f"by_{split}").items()):
            heading = "" if place else f"by {split}"
            yield heading, name.replace("_", " "), whole(count), f"{count / max(total, 1):.0%}"
    yield "total", "", whole(total), "100%"


def physical_lines(report: Findings) -> LabelledLines:
    assert report.physical is not None
    physical, period = report.physical, report.physical.control_period
    if physical.frontier:
        yield from _frontier_lines(physical)
    elif physical.seconds is None:
        yield "circuits", "more than 1e250 gates, which is past the range of the model"
    else:
        yield (
            "circuits",
            f"{time_text(physical.seconds)} on {physical.qubits:,} physical qubits, "
            f"code distance {physical.code_distance}",
        )
    if report.race is None:
        timing = report.timing
        yield "plain sampling", duration(timing.log10_classical_seconds)
        yield "classical rate", rate_text(report)
    yield "control period", "unknown" if period is None else time_text(period)
    yield "hardware", _machine(physical)


def _frontier_lines(physical: Physical) -> LabelledLines:
    points = physical.frontier
    yield "fastest", f"{_point(points[-1])}; limited by {_LIMITS[points[-1].limit]}"
    if physical.reactions is not None:
        yield (
            "its work",
            f"{number(physical.toffolis)} Toffolis under its schedule, of "
            f"{points[-1].toffoli:,} an iterate, and a chain of {number(physical.reactions)} "
            "reactions",
        )
    volumes = [point.qubits * point.seconds for point in points]
    if min(volumes) < _NOTABLY_LESS * min(volumes[0], volumes[-1]):
        yield "least volume", _point(points[volumes.index(min(volumes))])
    if len(points) > 1:
        yield "smallest", _point(points[0])
    if physical.schedules == 1:
        yield "schedule", "only the compiled one was priced; --schedules asks for more"
    else:
        yield "schedule", f"the fastest of {physical.schedules}: {points[-1].schedule}"
    if physical.magic_states:
        yield "magic states", _factory(physical)
    if physical.rotation_protocol:
        protocol = physical.rotation_protocol
        yield "rotations", f"{physical.t_per_rotation} T gates each, by the {protocol} protocol"


def _point(point: MachinePoint) -> str:
    factories = "1 factory" if point.factories == 1 else f"{point.factories:,} factories"
    return (
        f"{time_text(point.seconds)} on {point.qubits:,} physical qubits: {point.logical_qubits:,} "
        f"logical at distance {point.code_distance}, and {factories}"
    )


def _factory(physical: Physical) -> str:
    *earlier, last = map(str, physical.factory_distances)
    distances = f"distances {', '.join(earlier)} and {last}" if earlier else f"distance {last}"
    text = f"{physical.magic_states} at {distances}"
    if physical.magic_states != physical.hardware.magic_states:
        text += ", since cultivated states err too often for so many gates"
    return text


def _machine(physical: Physical) -> str:
    hardware = physical.hardware
    parts = [
        f"physical error {number(hardware.physical_error)}",
        f"{time_text(hardware.cycle_seconds)} a cycle",
        f"failure budget {number(hardware.failure_budget)}",
    ]
    # A report with no frontier may come from a model that had no reaction time.
    if not physical.frontier:
        return ", ".join(parts)
    parts.insert(2, f"{time_text(hardware.reaction_cycles * hardware.cycle_seconds)} a reaction")
    return f"{hardware.preset_name or 'custom'}: {', '.join(parts)}"


def frontier_rows(physical: Physical) -> Iterator[tuple[str, ...]]:
    """The table of the frontier, headings first."""
    yield (
        "Time",
        "Physical qubits",
        "Factories",
        "Distance",
        "Logical qubits",
        "Toffolis an iterate",
    )
    for point in physical.frontier:
        figures = point.factories, point.code_distance, point.logical_qubits, point.toffoli
        yield time_text(point.seconds), *map(whole, (point.qubits, *figures))
