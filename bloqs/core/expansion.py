"""The inner loop that spells a packed sum out as flat gates."""

import numpy as np

from bloqs.core.full_adders import sum_gates
from bloqs.core.gates import UNDONE_BY, Op
from bloqs.core.jit import jitted, unsigned

_UNDONE_BY = np.array([UNDONE_BY.get(op, op) for op in Op], np.uint8)


@jitted
def expand(packed: np.ndarray, undone: bool, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ops and the wires of a `Packed`'s gates, with `names[i]` in place of its wire i."""
    gates = sum_gates(packed)
    ops, wires = np.empty(len(gates), np.uint8), np.empty((len(gates), 3), np.int32)
    for place in range(len(gates)):
        i = unsigned(len(gates) - 1 - place if undone else place)
        ops[place] = _UNDONE_BY[unsigned(gates[i, 0])] if undone else gates[i, 0]
        for k in range(3):
            wires[place, k] = names[unsigned(gates[i, k + 1])]
    return ops, wires
