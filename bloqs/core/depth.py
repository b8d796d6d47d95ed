"""The longest chain of costly gates in a recording.

A gate follows the earlier gates on its wires, and a repair follows the measurement that it reads.
Nothing is commuted, and a work wire that is reused orders its users. The gates pass by a chunk at a
time, so the memory needed is that of the wires.
"""

from collections.abc import Sequence

import numpy as np

from bloqs.core.gates import Op, Tally, tally_of
from bloqs.core.recording import Recording
from bloqs.core.stream import GateArrays, gate_stream

#: What counts towards a depth, as the length of each kind of gate.
TOFFOLIS = Tally(toffoli=1)
ROTATIONS = Tally(rotations=1)
#: The gates that end in a measurement, whose outcome decides what comes next.
REACTIONS = Tally(toffoli=1, t_gates=1, measurements=1)

#: A circuit with more gates is refused, since its depth would take several minutes to find.
MOST_GATES = 20_000_000_000


def depths(wanted: Sequence[tuple[Recording, Tally]]) -> list[int]:
    """The depth of each recording, with its gates as long as the tally beside it says.

    A recording that is listed several times is read once.

    Raises:
        ValueError: A recording has over `MOST_GATES` gates.
    """
    found: dict[tuple[Recording, Tally], int] = {}
    for recording in dict.fromkeys(recording for recording, _ in wanted):
        pairs = [pair for pair in wanted if pair[0] is recording]
        found.update(zip(pairs, _depths(recording, [lengths for _, lengths in pairs])))
    return [found[pair] for pair in wanted]


def _depths(recording: Recording, lengths: Sequence[Tally]) -> list[int]:
    from bloqs.core.timeline import advance  # Importing numba takes a while.

    if recording.forward.gates > MOST_GATES:
        raise ValueError(
            f"a depth is found gate by gate, for up to {MOST_GATES:,}, and this circuit has "
            f"{recording.forward.gates:,}. Take the depth of the part that it repeats."
        )
    # `_with_phases_sorted` leaves only T gates as `PHASE`.
    delays = np.inner([tally_of(op, 0.25) for op in Op], lengths)
    free, known = (np.zeros((size, len(lengths)), np.int64) for size in (recording.wire_count, 0))
    for chunk in gate_stream(recording):
        bits = int(chunk.values[chunk.ops == Op.MEASURE.value].max(initial=-1)) + 1
        if bits > len(known):
            known = np.pad(known, [(0, bits - len(known)), (0, 0)])
        advance(_with_phases_sorted(chunk), chunk.wires, chunk.values, delays, free, known)
    return free.max(axis=0, initial=0).tolist()


def _with_phases_sorted(chunk: GateArrays) -> np.ndarray:
    """The ops, in which a power of Z that is no T gate stands as the Clifford Z or a rotation."""
    ops = chunk.ops.copy()
    for place in np.flatnonzero(ops == Op.PHASE.value):
        tally = tally_of(Op.PHASE, chunk.values[place])
        if not tally.t_gates:
            ops[place] = Op.RY if tally.rotations else Op.Z
    return ops
