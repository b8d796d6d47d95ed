"""Reversible building blocks with real gates. This package knows nothing of control problems."""

import os

# Qualtran depends on qdk, which sends telemetry from the moment that it is imported.
os.environ.setdefault("QDK_PYTHON_TELEMETRY", "none")

from bloqs.core.gates import Census
from bloqs.core.recording import Circuit, Wires
from bloqs.interop.circuit_bloq import CircuitBloq, both_ways, register
from bloqs.interop.foreign import census, recording_of, toffoli_depth

__all__ = [
    "Census",
    "Circuit",
    "CircuitBloq",
    "Wires",
    "both_ways",
    "census",
    "recording_of",
    "register",
    "toffoli_depth",
]
