"""What has changed in stored objects, version by version.

When a stored field is renamed, dropped or given another meaning, or a kind is renamed, add a step
to `_STEPS`. A new field needs none if it has a default.
"""

from collections.abc import Callable
from typing import Any

from sympy import Symbol

from qmppi_compile.errors import QmppiError

Fields = dict[str, Any]

_CONTROLLED = ("Amplified", "GroverIterate", "MarkedIterate", "Preparation", "Query", "Round")
# Old name: new name, or None for a value that is worked out again when it is needed.
_RENAMED: dict[str, dict[str, str | None]] = {
    **{kind: {"controlled": "has_control"} for kind in _CONTROLLED},
    **{kind: {"lean": "few_qubits"} for kind in ("Adder", "AddRows", "Use")},
    "AcceptByDigits": {"toll": "start_coin", "frugality": "cleanup_level"},
    "Program": {"frugal": "paper_model"},
    "Array": dict.fromkeys(["_packed", "identity"]),
    "Table": dict.fromkeys(["contents", "origin", "spacing", "identity", "_identity"]),
    "SparseSimulator": {"_translator": None},
}


def _certificate(fields: Fields) -> Fields:
    """η left out clamped weight, and the grade did not ask whether a search had found S*."""
    if "arithmetic_grade" in fields:
        return fields
    fields = {"arithmetic_grade": fields["grade"], **fields}
    if any("lowest cost that a search found" in each for each in fields["assumptions"]):
        fields["grade"] = "sampled"
    clamped = fields.get("clamped_weight", 0.0)
    if clamped and "clamped weight" not in fields["breakdown"]:
        fields["breakdown"] = {**fields["breakdown"], "clamped weight": clamped}
        fields["eta"] += clamped
        fields["eta_sup"] = float("inf")
    return fields


def _coverage(fields: Fields) -> Fields:
    """Later compilations get the limits that the oracles were loaded with."""
    settings = fields["oracles"].settings
    limits = {"max_qubits": settings.max_qubits, "width": settings.width}
    return fields | {"_keywords": fields["_keywords"] | limits, "_first_fit": (None, None)}


_CONVERTED: dict[str, Callable[[Fields], Fields]] = {
    "Certificate": _certificate,
    "Coverage": _coverage,
    # The length of a codeword was not kept, so its bloq has a symbol for that.
    "SymbolicCounts": lambda fields: {"widths": (16, 128), "noise_bits": Symbol("n"), **fields},
    "Controller": lambda fields: (
        {"strict": True, "_precision": (None, None), **fields} | {"_plans": None}
    ),
}


def _from_unversioned(kind: str, fields: Fields) -> tuple[str, Fields]:
    """From commits 4677331 and bf9348a. A sampler's state is not kept, so its laws are refitted."""
    renamed = _RENAMED.get(kind, {})
    fields = {new: value for old, value in fields.items() if (new := renamed.get(old, old))}
    return kind, _CONVERTED.get(kind, dict)(fields)


#: Step n takes an object of version n to version n + 1.
_STEPS = [_from_unversioned]
VERSION = len(_STEPS)


def migrated(version: int, kind: str, fields: Fields) -> tuple[str, Fields]:
    """Today's kind and fields.

    Raises:
        QmppiError: The version is later than this one.
    """
    if version > VERSION:
        raise QmppiError(
            f"this pickle has format {version}, and this qmppi-compile reads formats up to "
            f"{VERSION}. Upgrade it to the release that wrote the pickle."
        )
    for step in _STEPS[version:]:
        kind, fields = step(kind, fields)
    return kind, fields
