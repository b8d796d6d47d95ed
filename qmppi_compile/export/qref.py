"""QREF: an oracle's call tree, with gate counts on its leaves for Bartiq to add up.

QREF cannot refer to a routine twice, so calls that cost the same become one routine with a
repetition, and the tree stops at a depth. A leaf holds the counts of all that lies below it, so
every depth has the same totals. Only the root has ports.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from bloqs.amplification.power import Power
from bloqs.core.gates import Tally, total
from bloqs.core.recording import Call, RecordedBloq
from qmppi_compile.errors import TooLargeError
from qmppi_compile.export.layout import KEY, counts_of

#: Without a depth, the tree is the deepest with at most this many routines.
DEFAULT_ROUTINES = 2_000
#: A depth that is asked for may give at most this many.
MAX_ROUTINES = 500_000


class Routine(NamedTuple):
    """A routine's keys but its name, and the number of routines in it, itself included."""

    body: dict[str, Any]
    size: int


def call_tree(root: RecordedBloq, rotation_error: float, depth: int | None) -> tuple[Routine, int]:
    """The routine of a bloq, and its depth.

    Raises:
        TooLargeError: The depth that is asked for has too many routines.
    """
    parts_of = cache(_parts_of)

    def resources(tally: Tally) -> list[dict[str, Any]]:
        counts = counts_of(tally, rotation_error)
        return [{"name": key, "type": "additive", "value": value} for key, value in counts.items()]

    @cache
    def routine(bloq: RecordedBloq, depth: int) -> Routine:
        """Equal subtrees are one object, so a tree that is too large to write is quickly made."""
        peak = {"name": "qubits", "type": "qubits", "value": bloq.recording.wire_count}
        body = {"type": _label(bloq), "resources": [peak]}
        if depth == 0 or not parts_of(bloq)[0]:
            return Routine(body | {"resources": [peak, *resources(bloq.recording.forward)]}, 1)
        calls, own = parts_of(bloq)
        children, size, seen = [], 1, Counter[str]()
        for callee, times in calls:
            inner, label = routine(callee, depth - 1), _label(callee)
            seen[label] += 1
            # No label has two underscores in a row, so these names are all different.
            name = label if seen[label] == 1 else f"{label}__{seen[label]}"
            child = {"name": name, **inner.body}
            if times > 1:
                repetition = {"count": times, "sequence": {"type": "constant", "multiplier": 1}}
                child = {"name": name, "repetition": repetition, "children": [child]}
            children.append(child)
            size += inner.size + (times > 1)
        if own.gates:
            children.append({"name": "own__gates", "resources": resources(own)})
        return Routine({**body, "children": children}, size + bool(own.gates))

    if depth is None:
        depth = 0
        while routine(root, depth).size < routine(root, depth + 1).size <= DEFAULT_ROUTINES:
            depth += 1
    elif (size := routine(root, depth).size) > MAX_ROUTINES:
        raise TooLargeError(
            f"at depth {depth} this oracle has {size:,} routines, and a qref export may have "
            f"{MAX_ROUTINES:,}. Give a smaller depth, or none: the totals are the same."
        )
    return routine(root, depth), depth


def qref_text(tree: Routine, layout: Mapping[str, Any]) -> Iterator[str]:
    """The file. The root's ports are the registers, and its `meta` holds the layout."""
    root = {"meta": {KEY: layout}, "name": layout["oracle"], **tree.body}
    root["ports"] = [
        {"name": name, "direction": "through", "size": len(register["qubits"])}
        for name, register in layout["registers"].items()
    ]
    # With the ports, this is what Bartiq's qubit highwater is computed from.
    work = {"name": "local_ancillae", "type": "qubits", "value": layout["work"]["count"]}
    root["resources"] = [*root["resources"], work]
    yield json.dumps({"version": "v1", "program": root}, allow_nan=False) + "\n"


def _parts_of(bloq: RecordedBloq) -> tuple[list[tuple[RecordedBloq, int]], Tally]:
    """The bloqs that this one calls, with how often, and its gates outside those calls.

    Callees with the same label, counts and qubits are one part, shown by the first.
    """
    first: dict[tuple[str, Tally, int], RecordedBloq] = {}
    calls: Counter[tuple[str, Tally, int]] = Counter()
    for statement in bloq.recording.statements:
        if isinstance(statement, Call):
            callee, times = statement.bloq, 1
            if isinstance(callee, Power):
                callee, times = callee.body, callee.times
            key = _label(callee), callee.recording.forward, callee.recording.wire_count
            first.setdefault(key, callee)
            calls[key] += times
    own = total([(bloq.recording.forward, 1), *((key[1], -n) for key, n in calls.items())])
    return [(first[key], times) for key, times in calls.items() if key[1].gates], own


def _label(bloq: RecordedBloq) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", str(bloq).replace("†", " undone")).strip("_")
