"""The counts and depths of a report's circuits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bloqs import CircuitBloq, census, recording_of
from bloqs.core.depth import REACTIONS, ROTATIONS, TOFFOLIS, depths
from bloqs.core.gates import Tally
from bloqs.core.recording import Recording
from estimates.counts import Counts, Iterate
from qmppi_compile import arguments
from qmppi_compile.compiler.building import circuits, fitting
from qmppi_compile.compiler.building.readout import run_rollout
from qmppi_compile.errors import ContradictionError
from qmppi_compile.oracles import Oracles
from qmppi_compile.oracles.oracles import COUNTED

# The most that a user may ask for.
_MOST_SCHEDULES = 64
# Each schedule's gates are run on this many codewords, and must give the certified costs.
_CHECKED_CODEWORDS = 64
# Each schedule is recorded anew, so the number that a report takes unless told depends on the most
# Toffolis in a query. The second is the widest, which is much the shallowest.
_USUAL_SCHEDULES = {200_000: 4, 2_000_000: 2}


class Counted(NamedTuple):
    """Every circuit that a report counts.

    Attributes:
        oracles, iterate: The user's oracles by name, and the estimator's iterate on them.
        raced: The iterate that races, as compiled and then under other schedules.
    """

    oracles: dict[str, Counts]
    iterate: Counts
    raced: list[Iterate]


def checked_schedules(count: int | None) -> int | None:
    return None if count is None else arguments.whole("schedules", count, 1, _MOST_SCHEDULES)


def count(oracles: Oracles, raced: Oracles, schedules: int | None) -> Counted:
    """Count the user's oracles, and the iterate of those that race under this many schedules.

    Raises:
        ContradictionError: A schedule's gates do not give the certified costs.
    """
    named = {name: oracles.named(name) for name in COUNTED}
    bloqs, compiled = list(named.values()), raced.instance.fitted
    if raced is not oracles:
        bloqs.append(_round(oracles.instance.fitted))
    found = depths(_chains(compiled) + [(recording_of(bloq), TOFFOLIS) for bloq in bloqs])
    iterates = [_iterate(compiled, raced, *found[:3])]
    for other in _other_schedules(raced, schedules):
        iterates.append(_iterate(other, raced, *depths(_chains(other))))
    error = oracles.certificate.rotation_error
    counts = [Counts.of(census(bloq), error, depth) for bloq, depth in zip(bloqs, found[3:])]
    iterate = iterates[0].counts if raced is oracles else counts[-1]
    return Counted(dict(zip(named, counts)), iterate, iterates)


def _other_schedules(oracles: Oracles, count: int | None) -> Iterator[fitting.Fitted]:
    """Up to `count` − 1 beside the compiled one, within `max_qubits`, each checked at its gates."""
    compiled, most_qubits = oracles.instance.fitted, oracles.settings.max_qubits
    if count is None:
        size = compiled.census().toffoli
        count = next((usual for most, usual in _USUAL_SCHEDULES.items() if size <= most), 1)
    if count == 1:
        return
    parameters = oracles.compilation.box.values(oracles.problem)
    bits = oracles.problem.noise.random(_CHECKED_CODEWORDS, np.random.default_rng(0))
    wanted = run_rollout(compiled.forward, bits)
    for other in fitting.schedules(compiled, oracles.instance.weighing.encoding, parameters, count):
        if other is compiled or (most_qubits and other.census(0).qubits > most_qubits):
            continue
        if not all(map(np.array_equal, run_rollout(other.forward, bits), wanted)):
            raise ContradictionError(f'the schedule "{other.description}" gives other costs')
        yield other


def _round(fitted: fitting.Fitted) -> CircuitBloq:
    """What one more iterate adds to `Oracles.amplified`."""
    return circuits.Round(fitted.forward, fitted.encoding, None)


def _chains(fitted: fitting.Fitted) -> list[tuple[Recording, Tally]]:
    """The three depths that decide an iterate's time on hardware, as `depths` is asked for them."""
    recording = recording_of(_round(fitted))
    return [(recording, lengths) for lengths in (TOFFOLIS, REACTIONS, ROTATIONS)]


def _iterate(
    fitted: fitting.Fitted, oracles: Oracles, toffolis: int, reactions: int, rotations: int
) -> Iterate:
    tally = census(_round(fitted))
    counts = Counts.of(tally, oracles.certificate.rotation_error, toffolis)
    return Iterate(counts, tally.t_gates, reactions, rotations, fitted.description)
