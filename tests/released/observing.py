"""What a user can see of an object, as JSON.

The release wrote these observations into `data/`, and the tests make them again.
"""

import dataclasses
import json
import math

import attrs
import numpy as np

from bloqs import census
from qmppi_compile import SparseSimulator, to_cirq

#: Members that the released manual calls internal.
INTERNAL = {
    "Oracles": {"forward", "encoding", "compare", "compilation", "low_cost"},
    "Problem": {"exact"},
    "Report": {"sources"},
}
#: Bloqs with no rotation that may still make a superposition.
SPREADING = {"GroverSearch", "SearchIterate", "InverseFourier", "Power", "PrepareWindow"}
PACKAGES = ("qmppi_compile", "bloqs", "estimates")


def field_names(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    if attrs.has(kind):
        return [field.name for field in attrs.fields(kind)]
    return list(getattr(kind, "_fields", ()))


def is_ours(value):
    return type(value).__module__.partition(".")[0] in PACKAGES


def stored_values(value):
    """The numbers and text that an object holds in public attributes, to any depth."""
    if isinstance(value, np.ndarray | np.generic):
        return stored_values(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, BaseException):
        return str(value)
    kind = type(value).__name__
    if kind == "Problem":
        return value.to_dict()
    if kind == "Oracles":
        return {"problem": value.problem.to_dict(), "settings": stored_values(value.settings)}
    if hasattr(value, "signature"):
        return [each.name for each in value.signature]
    if is_ours(value):
        names = field_names(type(value)) or vars(value)
        public = [n for n in names if n[0] != "_" and n not in INTERNAL.get(kind, ())]
        return {name: stored_values(getattr(value, name)) for name in public}
    if isinstance(value, dict):
        return {str(key): stored_values(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [stored_values(each) for each in value]
    return str(value)


def action_of(bloq):
    """The counts of a bloq, and what it does.

    A classical bloq is run on three inputs. Any other is run from zero, and gives the mean of each
    of its qubits.
    """
    counts = census(bloq)
    action = {"toffoli": counts.toffoli, "qubits": counts.qubits}
    if (
        not counts.rotations
        and "success" not in [each.name for each in bloq.signature]
        and (type(bloq).__name__ not in SPREADING)
    ):
        action["outputs"] = []
        for seed in (0, 1, 2):
            given = {
                each.name: (5 * seed + seed * place) % 2 ** max(each.bitsize - 1, 1)
                for place, each in enumerate(bloq.signature.lefts())
            }
            outputs = [int(each) for each in bloq.on_classical_vals(**given).values()]
            action["outputs"].append([*outputs, bloq.basis_state_phase(**given) or 1])
        return action
    circuit, qubits = to_cirq(bloq)
    order = sorted(circuit.all_qubits().union(*qubits.values()))
    state = SparseSimulator(seed=0).amplitudes(circuit, order[::-1])

    def mean(qubit):
        place = order.index(qubit)
        return float(sum(abs(size) ** 2 for basis, size in state.items() if basis >> place & 1))

    action["means"] = {name: list(map(mean, register)) for name, register in qubits.items()}
    return action


def observed(value):
    """All that must survive a pickle."""
    seen = {"values": stored_values(value)}
    if hasattr(value, "signature"):
        seen["action"] = action_of(value)
    elif hasattr(value, "bloq") and type(value).__name__ != "SymbolicCounts":
        seen["action"] = action_of(value.bloq)
    elif hasattr(value, "to_dict") and type(value).__name__ != "Run":
        seen["json"] = value.to_dict()
    if type(value).__name__ == "Problem":
        seen["costs"] = stored_values(value.costs([0, 1, 2, 3]))
    elif type(value).__name__ == "Oracles" and hasattr(value, "proposal"):
        seen["proposal"] = stored_values(value.proposal)
    return json.loads(json.dumps(seen))


def differences(released, now, path=""):
    """Where `now` lacks or changes a part of `released`. It may hold more keys."""
    if isinstance(released, dict) and isinstance(now, dict):
        for key, value in released.items():
            if key in now:
                yield from differences(value, now[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is missing"
    elif isinstance(released, list) and isinstance(now, list) and len(released) == len(now):
        for place, pair in enumerate(zip(released, now)):
            yield from differences(*pair, f"{path}[{place}]")
    elif isinstance(released, float) and isinstance(now, float):
        if not np.isclose(released, now, rtol=1e-9, atol=1e-12):
            yield f"{path} was {released}, and is {now}"
    elif released != now:
        yield f"{path} was {released!r}, and is {now!r}"
