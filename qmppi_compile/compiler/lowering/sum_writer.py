"""The instructions for a planned sum, into a new register or onto one in use."""

from bloqs.arithmetic.rows import BitRow
from bloqs.lookup import trees
from qmppi_compile.compiler.ir.graph import Term
from qmppi_compile.compiler.ir.program import Bits, Instruction, Share
from qmppi_compile.compiler.lowering.emitter import Emitter
from qmppi_compile.compiler.lowering.sum_parts import Entries
from qmppi_compile.compiler.lowering.sum_planner import SumPlan

#: The rows of each term.
Groups = list[tuple[Term, list[BitRow]]]


def write_sum(emitter: Emitter, plan: SumPlan, label: str) -> Bits:
    """Emit the sum, and return the bits that hold it."""
    target = plan.target
    groups = [
        (source, [row._replace(column=row.column - plan.column) for row in rows])
        for source, rows in plan.rows
        if rows
    ]
    if emitter.few_qubits and len(plan.tables) == 1 and groups and not target.stored:
        # The rows are added onto the looked-up value, in its own register.
        entries, column, integers = plan.tables[0]
        start = [((n << column - plan.column) + plan.integer) % (1 << plan.bits) for n in integers]
        bits = _look_up(emitter, entries, start, plan.bits)
        _add(emitter, groups, 0, bits, entries.source.label)
        return bits
    for entries, column, integers in plan.tables:
        bits = _look_up(emitter, entries, integers, max(max(integers).bit_length(), 1))
        groups.append((entries.source, [BitRow(bits, column - plan.column)]))
    if target.into:
        return _update(emitter, plan, target.into[0].bits, groups, label)

    rows = [row for _, listed in groups for row in listed]
    is_copy = len(rows) == 1 and rows[0] == BitRow(rows[0].source, 0) and not plan.integer
    if is_copy and len(rows[0].source) == plan.bits and not target.stored:
        return rows[0].source
    label = max(groups, key=lambda group: len(group[1]))[0].label if groups else label
    instruction = _add(emitter, groups, plan.integer, plan.bits, label)
    if target.stored:
        emitter.store(instruction, target.accumulator)
    return instruction.makes["target"]


def _add(
    emitter: Emitter, groups: Groups, constant: int, target: int | Bits, label: str
) -> Instruction:
    """One addition of several terms' rows. Each bit of a row takes about one Toffoli."""
    made = emitter.add_rows([row for _, rows in groups for row in rows], constant, target, label)
    top = target if isinstance(target, int) else len(target)
    sizes = (sum(max(min(len(x.source), top - x.column), 1) for x in rows) for _, rows in groups)
    shares = (Share(emitter.node, term.label, size) for (term, _), size in zip(groups, sizes))
    made.shares = tuple(shares) or made.shares
    return made


def _look_up(emitter: Emitter, entries: Entries, integers: list[int], size: int) -> Bits:
    tree = trees.relabelled(entries.tree, integers)
    return emitter.lookup(entries.address, tree, size, entries.source.label, entries.family)


def _update(emitter: Emitter, plan: SumPlan, bits: Bits, groups: Groups, label: str) -> Bits:
    """Add to a stored register, which first grows if it must."""
    accumulator = plan.target.accumulator
    if plan.bits > len(bits):
        growth = emitter.add_rows([], 0, plan.bits - len(bits), label)
        below, new = plan.old_column - plan.column, growth.makes["target"]
        emitter.store(growth, accumulator, updates=(*new, *bits))
        bits = (*new[:below], *bits, *new[below:])
    # Work that rests on its own temporaries is added by itself, so that they are short-lived.
    alone = {each for each, rows in groups if _is_product_of_temporary(emitter, rows)}
    alone.update(each.source for each, _, _ in plan.tables if emitter.is_temporary(each.address))
    others = [group for group in groups if group[0] not in alone]
    batches: dict[Term, Groups] = {}
    for source, rows in groups:
        # The others make one batch, which is named for the one with most rows.
        batch = source if source in alone else max(others, key=lambda group: len(group[1]))[0]
        batches.setdefault(batch, []).append((source, rows))
    if plan.integer and not batches:
        batches[Term((), label)] = []
    for place, (source, members) in enumerate(batches.items(), 1):
        constant = plan.integer if place == len(batches) else 0
        emitter.store(_add(emitter, members, constant, bits, source.label), accumulator, bits)
    return bits


def _is_product_of_temporary(emitter: Emitter, rows: list[BitRow]) -> bool:
    flips = tuple(row.flip for row in rows if row.flip is not None)
    factors = max((row.source for row in rows), key=len) + flips
    return len(flips) > 1 and emitter.is_temporary(factors)
