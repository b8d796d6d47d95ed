"""A small vector machine that runs one step's instructions on many rollouts at once.

It is compiled once, for every problem, so a short job waits for no compiler. Each register holds
one float64 for each of `LANES` rollouts, and each instruction is a loop over the lanes. On a long
job, `fusion` turns most of them into one loop.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bloqs.core.jit import jitted, unsigned
from qmppi_compile.classical.compiled.instructions import (
    BY_OPCODE,
    LANES,
    OPCODES,
    cached,
    from_source,
)

#: The register of the cost so far.
TOTAL = 0
_SIZE, _LOOKUP, _CALL = OPCODES["size"], OPCODES["lookup"], OPCODES["call"]
# These allocate nothing, and counting references to their arrays would take as long as a step.
_inner = partial(cached, _nrt=False)


def _printed_loops() -> list[str]:
    """One loop over the lanes for each instruction."""
    lines = ["def generated(opcode, registers, out, a, b, c, count):"]
    for opcode, instruction in enumerate(BY_OPCODE):
        if instruction.source:
            operands = list(zip("xyz", "abc"))[: instruction.arity]
            # Only if it sees that the two are one row does the compiler vectorise the loop.
            target = "c" if instruction.is_in_place else "out"
            lines += [
                f"    if opcode == {opcode}:",
                "        for i in range(count):",
                *(f"            {name} = registers[{place}, i]" for name, place in operands),
                f"            registers[{target}, i] = {instruction.source}",
                "        return",
            ]
    return lines


_elementwise = from_source(_printed_loops(), _nrt=False)


@intrinsic
def _call(typing: Any, address: Any, registers: Any, part: Any) -> Any:
    """Call the C function at this address, on the registers' data and the number of a part."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(registers)(context, builder, args[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type, args[2].type])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [data, args[2]])

    return types.void(address, registers, part), generate


class Assembly(NamedTuple):
    """A problem's model as instructions.

    Registers are numbered: the cost so far, the draws, the nominal inputs, k, and then the rest.

    Attributes:
        initial: The value of each register when a rollout begins.
        step, terminal: Rows of (opcode, target, a, b, c). Each adds its cost, and `step` then
            overwrites the states. No register is written twice.
        carried: The registers that outlast a step: the states, and the sizes that judge its ties.
        levels, spacing: The noise's number of values, and the tenths between them.
        tables: For each table its place in `cells`, its two sizes, and 1 if the cell before that
            place is its value off the grid.
    """

    initial: np.ndarray
    step: np.ndarray
    terminal: np.ndarray
    carried: np.ndarray
    nominal: np.ndarray
    levels: int
    spacing: int
    tables: np.ndarray
    cells: np.ndarray


@cached
def roll_out(
    start: int, stop: int, assembly: Assembly, levels: np.ndarray, costs: np.ndarray
) -> None:
    """Write S for these rows of `levels`, which has a column for each draw.

    It is quickest if the columns are contiguous.
    """
    registers = _registers(assembly.initial)
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        _fill(registers, TOTAL, 0.0)
        for place in assembly.carried:
            _fill(registers, place, assembly.initial[place])
        _steps(assembly, registers, levels, first, count)
        _finish(assembly, registers, count)
        for lane in range(count):
            costs[first + lane] = registers[TOTAL, lane]


@cached
def advance(
    start: int,
    stop: int,
    assembly: Assembly,
    k: int,
    nodes: np.ndarray,
    parents: np.ndarray,
    branches: np.ndarray,
    children: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Take step k from column `parents[row]` of `nodes`, with the draws that `branches[row]` packs.

    `nodes` has a row for each carried register. The step's cost is added to `costs[row]`, with the
    terminal cost if it is the last step. Any other step writes a column of `children`.
    """
    (steps, inputs), registers = assembly.nominal.shape, _registers(assembly.initial)
    draw_bits = round(math.log2(assembly.levels))
    for i in range(inputs):
        _fill(registers, 1 + inputs + i, assembly.nominal[k, i])
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        for lane in range(count):
            registers[TOTAL, lane] = costs[unsigned(first + lane)]
        for i, place in enumerate(assembly.carried):
            for lane in range(count):
                registers[place, lane] = nodes[i, unsigned(parents[unsigned(first + lane)])]
        for i in range(inputs):
            shift = (inputs - 1 - i) * draw_bits
            for lane in range(count):
                level = (branches[unsigned(first + lane)] >> shift) & (assembly.levels - 1)
                registers[1 + i, lane] = _draw(level, assembly.levels, assembly.spacing)
        _fill(registers, 1 + 2 * inputs, k)
        _run(assembly.step, registers, count, assembly.tables, assembly.cells)
        if k == steps - 1:
            _finish(assembly, registers, count)
        else:
            for i, place in enumerate(assembly.carried):
                for lane in range(count):
                    children[i, unsigned(first + lane)] = registers[place, lane]
        for lane in range(count):
            costs[unsigned(first + lane)] = registers[TOTAL, lane]


@_inner
def _steps(
    assembly: Assembly, registers: np.ndarray, levels: np.ndarray, first: int, count: int
) -> None:
    steps, inputs = assembly.nominal.shape
    for k in range(steps):
        for i in range(inputs):
            for lane in range(count):
                level = levels[unsigned(first + lane), unsigned(k * inputs + i)]
                registers[1 + i, lane] = _draw(level, assembly.levels, assembly.spacing)
            _fill(registers, 1 + inputs + i, assembly.nominal[k, i])
        _fill(registers, 1 + 2 * inputs, k)
        _run(assembly.step, registers, count, assembly.tables, assembly.cells)


@_inner
def _finish(assembly: Assembly, registers: np.ndarray, count: int) -> None:
    """Add the terminal cost."""
    steps, inputs = assembly.nominal.shape
    _fill(registers, 1 + 2 * inputs, steps)
    for line in range(len(assembly.terminal)):
        if assembly.terminal[line, 0] == _SIZE:
            _fill(registers, assembly.terminal[line, 1], 0.0)
    _run(assembly.terminal, registers, count, assembly.tables, assembly.cells)


@_inner
def _run(
    code: np.ndarray, registers: np.ndarray, count: int, tables: np.ndarray, cells: np.ndarray
) -> None:
    for line in range(len(code)):
        opcode, out = code[line, 0], code[line, 1]
        a, b, c = code[line, 2], code[line, 3], code[line, 4]
        if opcode == _CALL:
            _call(a, registers, b)  # type: ignore[call-arg]
        elif opcode == _LOOKUP:
            _look_up(registers[out], registers[a], registers[b], tables[c], cells, count)
        else:
            _elementwise(opcode, registers, out, a, b, c, count)


@jitted
def _draw(level: int, levels: int, spacing: int) -> float:
    """`Noise.values`, which a vector works out more quickly than it looks them up."""
    return (2.0 * level - (levels - 1)) * spacing / 20


@jitted
def _registers(initial: np.ndarray) -> np.ndarray:
    """Aligned to a line of the cache, which a vector would otherwise straddle."""
    room = np.empty(len(initial) * LANES + 8)
    first = -(np.int64(room.ctypes.data) // 8) % 8
    registers = room[first : first + len(initial) * LANES].reshape(len(initial), LANES)
    for place in range(len(initial)):
        _fill(registers, place, initial[place])
    return registers


@_inner
def _fill(registers: np.ndarray, place: int, value: float) -> None:
    for lane in range(LANES):
        registers[place, lane] = value


@_inner
def _look_up(
    out: np.ndarray, a: np.ndarray, b: np.ndarray, table: np.ndarray, cells: np.ndarray, count: int
) -> None:
    place, rows, columns, has_outside = table[0], table[1], table[2], table[3]
    for i in range(count):
        row, column = min(max(a[i], 0.0), rows - 1.0), min(max(b[i], 0.0), columns - 1.0)
        if math.isnan(a[i]) or math.isnan(b[i]):
            out[i] = math.nan
        elif has_outside and (row != a[i] or column != b[i]):
            out[i] = cells[place - 1]
        else:
            out[i] = cells[place + int(row) * columns + int(column)]
