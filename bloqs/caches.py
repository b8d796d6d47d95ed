"""The caches that grow with the size of a circuit. After a large one they can hold gigabytes."""

from bloqs.arithmetic.columns import heap_of
from bloqs.interop.circuit_bloq import shared_recording
from bloqs.lookup.outlines import joint, known_outline, node_over


def clear_caches() -> None:
    for cached in heap_of, shared_recording, joint, known_outline, node_over:
        cached.cache_clear()
