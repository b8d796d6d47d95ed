"""The bloq of each experiment, and what it costs."""

from collections.abc import Mapping
from dataclasses import replace

from bloqs import Census, CircuitBloq, census
from bloqs.amplification.grover_search import GroverSearch
from bloqs.amplification.marked import AmplifyMarked, Damped, Graded, MarkedIterate
from bloqs.amplification.phase_estimation import PhaseEstimation
from bloqs.amplification.windowed import PrepareWindow, WindowedEstimation
from qmppi_compile.algorithms.backends.memo import once_for
from qmppi_compile.algorithms.experiments import (
    Amplify,
    EstimatePhase,
    Evaluate,
    Event,
    Experiment,
    ReadAngle,
    Search,
)
from qmppi_compile.algorithms.kaiser import KaiserWindow
from qmppi_compile.oracles import Oracles


def bloq_for(oracles: Oracles, experiment: Experiment) -> CircuitBloq:
    """The circuit that an experiment stands for. It starts from all zeros, `Evaluate` apart."""
    if isinstance(experiment, Evaluate):
        return oracles.cost
    if isinstance(experiment, Search):
        gamma = experiment.gamma
        oracle = once_for(oracles, ("threshold", gamma), lambda _: oracles.threshold(gamma))
        return GroverSearch(oracle, experiment.iterations)
    event = experiment.event
    index = _own_input(event)
    own = event is None or index is not None
    if isinstance(experiment, EstimatePhase):
        if own:
            iterate = oracles.grover_iterate(index, controlled=True)
            return PhaseEstimation(oracles.preparation(index), iterate, experiment.bits)
        plain = _iterate(oracles.preparation(), event)
        marked = MarkedIterate(plain.preparation, plain.places, plain.parity, True)
        return PhaseEstimation(marked.preparation, marked, experiment.bits)
    if isinstance(experiment, ReadAngle):
        window = experiment.window
        return WindowedEstimation(
            _iterate(oracles.amplified(experiment.inner), event),
            PrepareWindow(tuple(window.amplitudes.tolist()), window.fine_bits),
            experiment.dither,
        )
    if own and experiment.inner == 0 and experiment.damping == 1:
        return oracles.amplified(experiment.iterations, index)
    marked = _iterate(oracles.amplified(experiment.inner), event, experiment.damping)
    return AmplifyMarked(marked, experiment.iterations)


def _iterate(preparation: CircuitBloq, event: Event | None, damping: float = 1.0) -> MarkedIterate:
    """The iterate whose good outcomes are the preparation's successes within the event."""
    if event is not None and event.grades is not None:
        chances = tuple(damping**2 * grade for grade in event.grades)
        return MarkedIterate(Graded(preparation, event.inputs, chances))
    if damping != 1:
        preparation = Damped(preparation, damping)
    return MarkedIterate(preparation, *((event.inputs, event.parity) if event else ()))


def circuits_run(
    oracles: Oracles, runs: Mapping[Experiment, int]
) -> tuple[tuple[CircuitBloq, int], ...]:
    """The circuit of each of these experiments, with its shots."""
    return tuple((bloq_for(oracles, each), shots) for each, shots in runs.items() if shots)


def toffolis_spent(oracles: Oracles, runs: Mapping[Experiment, int]) -> int:
    """The Toffolis in all the shots of these experiments."""
    return sum(shots * toffolis(oracles, experiment) for experiment, shots in runs.items())


def toffolis(oracles: Oracles, experiment: Experiment) -> int:
    """The Toffolis in one shot, even with a phase register too long for a circuit to be built."""
    if isinstance(experiment, ReadAngle):
        window, inner = experiment.window, experiment.inner
        preparation = toffolis(oracles, Amplify(inner))
        shortest = ReadAngle(KaiserWindow(2), experiment.event, inner)
        iterate = census_of(oracles, shortest).toffoli - preparation
        # At each reflection, the counter takes a Toffoli for every bit after its first.
        return preparation + window.points // 2 * iterate + window.points * (window.bits - 1)
    if isinstance(experiment, EstimatePhase):
        once, thrice = (census_of(oracles, replace(experiment, bits=n)).toffoli for n in (1, 2))
        return once + (2**experiment.bits - 2) * (thrice - once) // 2
    return census_of(oracles, experiment).toffoli


def census_of(oracles: Oracles, experiment: Experiment) -> Census:
    """The counts of one shot.

    Every iterate after the first adds the same gates, so a deep circuit is counted from two shallow
    ones. That serves at 1e150 iterates.
    """
    for key in "iterations", "inner":
        if (repeats := getattr(experiment, key, 0)) > 2:
            once, twice = (census_of(oracles, replace(experiment, **{key: n})) for n in (1, 2))  # type: ignore[arg-type]
            return Census(*(a + (repeats - 1) * (b - a) for a, b in zip(once, twice)))
    return once_for(oracles, experiment, lambda _: census(bloq_for(oracles, experiment)))


def passes(experiment: Amplify | EstimatePhase | ReadAngle) -> int:
    """How often one shot computes the rollout and uncomputes it.

    An iterate of A or A_i does that once for its two queries. An iterate of any other preparation
    runs it backwards and forwards.
    """
    inner, event = getattr(experiment, "inner", 0), experiment.event
    preparations = experiment.queries // (2 * inner + 1)
    is_own = event is None or _own_input(event) is not None
    is_plain = not isinstance(experiment, ReadAngle) and getattr(experiment, "damping", 1) == 1
    if is_own and is_plain and not inner:
        return (preparations + 1) // 2
    return preparations * (inner + 1)


def _own_input(event: Event | None) -> int | None:
    """The i for which the oracles' own A_i encodes this event, if there is one."""
    return event.inputs[0] if event and len(event.inputs) == 1 and event.parity else None
