"""Writing an oracle to a file, and reading its layout back."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from bloqs import CircuitBloq
from bloqs.core.gates import MINUS_ONE
from qmppi_compile import arguments
from qmppi_compile.errors import AccuracyError, QmppiError
from qmppi_compile.export import qasm
from qmppi_compile.export.cirq_json import cirq_json_text
from qmppi_compile.export.clifford_t import CliffordT, WithSpare, has_toffolis
from qmppi_compile.export.layout import KEY, describe, in_clifford_t
from qmppi_compile.export.options import ExportOptions, format_of
from qmppi_compile.export.qref import call_tree, qref_text
from qmppi_compile.export.size import check_size, classical_bits, gate_kinds, operations_in
from qmppi_compile.files import atomic_path, check_writable
from qmppi_compile.oracles import Oracles
from qmppi_compile.progress import task
from qmppi_compile.simulation.cirq_export import rewritten_circuit

# The layout is within this many lines of the start of a file.
_HEADER_LINES = 20
_LAYOUT_START = re.compile(rf'{qasm.MARK}|\{{.{{0,60}}?"{KEY}": ')


def export_circuit(
    oracles: Oracles,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    oracle: str = "preparation",
    input: int | None = None,
    gamma: float | None = None,
    iterates: int | None = None,
    unitary: bool = True,
    depth: int | None = None,
    gate_set: str = "native",
) -> dict[str, Any]:
    """Write one oracle with its register layout and number formats, all or nothing.

    Args:
        format: "cirq-json", "qasm" or "qref". By default the suffix decides: .json, .qasm or
            .qref.json.
        oracle: "cost", "threshold", "preparation", "grover_iterate" or "amplified".
        input: The i of A_i, for the last three.
        gamma: The level of "threshold"; by default the shift plus λ.
        iterates: For "amplified"; 1 by default.
        unitary: As in `to_cirq`. QREF always counts the measurement-based circuit.
        depth: The levels of a QREF call tree; by default as many as stay quick to compile.
        gate_set: "native" keeps Toffolis and rotations. "clifford+t" writes them out, each rotation
            within the certificate's `rotation_error`. Rotations need the extra `synthesis`.

    Returns:
        The layout, as `read_layout` gives it.

    Raises:
        AccuracyError: The oracles have a `shortfall`.
        TooLargeError: The export is past its format's size. Nothing has been written.
        QmppiError: An argument is invalid, a rotation cannot be synthesised, or the file cannot
            be written, or is one that a problem was read from.
    """
    arguments.instance("export_circuit", oracles, Oracles)
    format = format or format_of(path)
    wanted = ExportOptions(format, oracle, input, gamma, iterates, unitary, depth, gate_set)
    check_writable(path)
    layout, pieces = rendered(oracles, wanted)
    write_pieces(path, pieces)
    return layout


def rendered(oracles: Oracles, wanted: ExportOptions) -> tuple[dict[str, Any], Iterator[str]]:
    """The layout, and the text in pieces. The size is checked now, and the text made as read."""
    if oracles.shortfall:
        raise AccuracyError(f"cannot export these oracles. Their {oracles.shortfall}")
    bloq, chosen = wanted.select(oracles)
    if wanted.format == "qref":
        tree, depth = call_tree(bloq, oracles.certificate.rotation_error, wanted.depth)
        layout = describe(oracles, bloq.recording, wanted, chosen)
        layout |= {"depth": depth, "routines": tree.size}
        return layout, qref_text(tree, layout)
    return _flat(oracles, bloq, wanted, chosen)


def _flat(
    oracles: Oracles, bloq: CircuitBloq, wanted: ExportOptions, chosen: Mapping[str, Any]
) -> tuple[dict[str, Any], Iterator[str]]:
    unitary, spelled = wanted.unitary, None
    kinds = gate_kinds(bloq.recording, unitary)
    if wanted.gate_set == "clifford+t":
        spare, limit = None, oracles.settings.max_qubits or math.inf
        if not unitary and has_toffolis(kinds) and bloq.recording.wire_count < limit:
            bloq = WithSpare(bloq)
            spare = bloq.spare
        spelled = CliffordT(kinds, oracles.certificate.rotation_error, unitary, spare)
        kinds = spelled.kinds
    layout = describe(oracles, bloq.recording, wanted, chosen)
    layout = in_clifford_t(layout, spelled) if spelled else layout
    layout["operations"] = operations_in(kinds, unitary)
    check_size(layout["operations"], wanted.format, wanted.gate_set)
    if wanted.format == "qasm":
        sign = MINUS_ONE if bloq.global_phase == 1 else ()
        _count_paulis(layout, len(sign))
        bits = classical_bits(kinds)
        return layout, qasm.qasm_text(bloq.recording, layout, unitary, bits, spelled, sign)
    with task("Arranging the gates in moments"):
        circuit, _ = rewritten_circuit(bloq, unitary, spelled.rewritten if spelled else None)
    _count_paulis(layout, sum(map(len, circuit)) - layout["operations"])
    return layout, cirq_json_text(circuit, layout)


def _count_paulis(layout: dict[str, Any], paulis: int) -> None:
    """Those that a file has and the bloq lacks: for its sign, or so that Cirq lists idle qubits.

    The gates of `grover_iterate` give −Q, so its file ends with X, Z, X, Z on one qubit. Those four
    are in the layout's operations, and not in the report's counts.
    """
    layout["operations"] += paulis
    if "synthesis" in layout:
        layout["counts"]["cliffords"] += paulis
    check_size(layout["operations"], layout["format"], layout["gate_set"])


def write_pieces(path: str | os.PathLike[str], pieces: Iterator[str]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="ascii", newline="") as file:
        file.writelines(pieces)


def read_layout(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The layout in an exported file of any format. A flat circuit's gates are not read.

    Raises:
        QmppiError: The file cannot be read, or holds no layout.
    """
    try:
        with open(path, encoding="utf-8") as file:
            for line in islice(file, _HEADER_LINES):
                if start := _LAYOUT_START.match(line):
                    return dict(json.JSONDecoder().raw_decode(line, start.end())[0])
    except OSError as error:
        raise QmppiError(f"cannot read {path}: {error.strerror or error}") from error
    except (TypeError, ValueError) as error:
        raise QmppiError(f"{path} has no readable layout: {error}") from error
    raise QmppiError(f"{path} has no layout, so it is not a file as qmppi exported it")
