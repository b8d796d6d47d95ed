"""The values inside a rollout: from the traced graph in float64, and from the gates."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from flint import fmpq

from qmppi_compile.compiler.ir import operations as ops
from qmppi_compile.compiler.ir.expressions import Expr, history
from qmppi_compile.compiler.ir.lowered import Account
from qmppi_compile.compiler.ir.program import Instruction
from qmppi_compile.compiler.scheduling.forward import Forward
from qmppi_compile.simulation.runner import Probe

# Codewords at a time, which bounds the memory.
_BATCH = 8192


def traced_values(
    wanted: Sequence[Expr], bits: np.ndarray, parameters: Mapping[Hashable, fmpq]
) -> np.ndarray:
    """A row for each of these expressions, with its value for each codeword."""
    nodes = history(wanted, lambda expr: False)
    # A value is dropped after its last reader, so that a long rollout stays in the cache.
    last_readers = {source: node for node in nodes for source in node.sources}
    kept = set(wanted)

    def replayed(bits: np.ndarray) -> np.ndarray:
        values: dict[Expr, np.ndarray] = {}
        for expr in nodes:
            operation = expr.operation
            if expr.definition is not None:
                values[expr] = values[expr.definition]
            elif not isinstance(operation, ops.Variable):
                operands = (x.numeric(values[x.base]) for x in expr.operands)
                values[expr] = operation.numeric(*operands)
            elif operation.kind == "noise":
                own = bits[:, operation.index : operation.index + operation.bits]
                values[expr] = own @ 2.0 ** np.arange(operation.bits)[::-1]
            else:
                value = float(parameters[operation.index] / operation.unit)
                values[expr] = np.full(len(bits), value)
            for source in set(expr.sources) - kept:
                if last_readers[source] is expr:
                    del values[source]
        rows = [np.broadcast_to(values[expr], len(bits)) for expr in wanted]
        return np.array(rows, float).reshape(len(wanted), len(bits))

    with np.errstate(all="ignore"):
        return np.hstack([replayed(bits[i : i + _BATCH]) for i in range(0, len(bits), _BATCH)])


def register_probes(
    forward: Forward, ledger: Sequence[Account], wanted: Sequence[Account]
) -> list[Probe]:
    """For each of these registers, where and when the gates hold its complete value.

    One that the gates never compute, since rounding drops all its readers, has no wires.
    """
    times: dict[Instruction, int] = {}
    for time, (use, _) in enumerate(
        each for stage in forward.stages for each in stage.block.events
    ):
        times.setdefault(use.instruction, time)

    # A register may be updated in place later, or be a view of another's bits.
    written: dict[int, int] = {}
    due: dict[int, list[Account]] = {}
    nodes = {line.node for line in wanted}
    for line in ledger:
        own = [each for each in line.instructions if each in times]
        for instruction in own:
            written.update(dict.fromkeys(instruction.made_bits, times[instruction]))
        if own:
            written.update(dict.fromkeys(line.word.bits, max(map(times.__getitem__, own))))
        if line.node in nodes:
            due.setdefault(max(written.get(bit, 0) for bit in line.word.bits), []).append(line)

    probes = {}
    for time, (position, wires) in enumerate(forward.after_each_event()):
        for line in due.get(time, ()):
            is_made = all(bit in wires for bit in line.word.bits)
            probes[line.node] = Probe(position, [wires[bit] for bit in line.word.bits if is_made])
    return [probes[line.node] for line in wanted]
