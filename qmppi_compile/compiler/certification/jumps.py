"""Where rollouts pass the jumps, in the problem and in the gates."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from flint import fmpq

from bloqs.arithmetic.comparison import AtLeast
from qmppi_compile.compiler.building.readout import run_rollout
from qmppi_compile.compiler.certification.replay import register_probes, traced_values
from qmppi_compile.compiler.ir.graph import ComparisonTerm, Jump
from qmppi_compile.compiler.ir.lowered import Account, Compiled
from qmppi_compile.compiler.ir.program import Word
from qmppi_compile.compiler.numbers.rationals import nearest
from qmppi_compile.compiler.scheduling.forward import Forward
from qmppi_compile.simulation.runner import Probe

#: Within this share of its range, float64 cannot tell a value from a tie.
TIE = 1e-12


class Passages(NamedTuple):
    """A row for each jump, and a column for each codeword.

    Attributes:
        arguments: The jump's argument in the problem.
        distances: How far that is from the jump; 0 for a tie.
        errors: How far rounding moves it against the jump, which may itself have been moved.
        near: It is within the bound on that error.
        crossed: The gates put it on the other side.
    """

    arguments: np.ndarray
    distances: np.ndarray
    errors: np.ndarray
    near: np.ndarray
    crossed: np.ndarray


def jump_probes(compiled: Compiled, forward: Forward) -> list[Probe]:
    """Where a run of the gates reads the argument of each jump."""
    ledger = compiled.lowered.ledger
    lines = {line.node: line for line in ledger}
    operands = [lines[jump.operands[0]] for jump, _ in compiled.lowered.jumps]
    return register_probes(forward, ledger, operands) if operands else []


def passages(
    compiled: Compiled,
    forward: Forward,
    bits: np.ndarray,
    parameters: Mapping[Hashable, fmpq],
    probed: np.ndarray | None = None,
) -> Passages:
    """For a rollout that has jumps.

    Args:
        probed: What a run with the `jump_probes` read for these codewords. If None, one is made.
    """
    ledger, jumps = compiled.lowered.ledger, compiled.lowered.jumps
    lines = {line.node: line for line in ledger}
    owners = {term: lines[node] for node, term in compiled.graph.jumps}
    operands = [lines[jump.operands[0]] for jump, _ in jumps]
    true = traced_values([x.node.expr for x in operands], bits, parameters)
    if probed is None:
        probed = run_rollout(forward, bits, jump_probes(compiled, forward)).probed
    rows = []
    for (jump, margin), operand, x, integers in zip(jumps, operands, true, probed):
        tie = TIE * float(operand.node.expr.range.magnitude)
        held = float(operand.word.offset) + float(operand.word.unit) * integers
        held -= _displacement(jump, owners[jump], operand.word)
        # A jump that the gates never compute is not moved.
        held = np.where(np.isnan(integers), x, held)
        if isinstance(jump, ComparisonTerm):
            threshold = float(jump.threshold)
            crossed = (held > threshold) != (x > threshold + (tie if jump.strict else -tie))
        else:
            crossed = np.floor(held) != np.floor(x + tie)
        distances = jump.distances(x)
        # An argument that its register holds exactly has no error, wherever the jump is put.
        errors, near = np.minimum(np.abs(held - x), margin), distances <= margin + tie
        rows.append((x, np.where(distances > tie, distances, 0), errors, near, crossed))
    return Passages(*map(np.array, zip(*rows)))


def _displacement(jump: Jump, line: Account, argument: Word) -> float:
    """How far above its true place the gates have the jump: midway between two of their values."""
    if not isinstance(jump, ComparisonTerm):
        return float(argument.offset - nearest(argument.offset) - argument.unit / 2)
    test = line.instructions[-1].bloq
    assert isinstance(test, AtLeast)
    return float(argument.value(test.constant) - argument.unit / 2 - jump.threshold)
