"""A step's instructions as one vectorised loop of generated numba source, for long jobs.

The source holds the table's expressions and the numbers of registers, and nothing of the user's:
no name, and no constant. So one cached function serves a model at any start and any values. It does
the same arithmetic in the same order as the machine's own loops, so it changes no result.
"""

import itertools
import math
from collections import Counter
from functools import cache, cached_property, lru_cache
from typing import Any

import numba
import numpy as np

from qmppi_compile.classical.compiled.instructions import (
    BY_OPCODE,
    LANES,
    LOOP_WORK,
    OPCODES,
    from_source,
)
from qmppi_compile.classical.compiled.machine import Assembly

# The nanoseconds that numba takes to compile a function, by powers of its number of instructions.
_COMPILING = np.polynomial.Polynomial([3e8, 2e6, 3e3])
# A method that will be called often waits this long for it.
_QUICK = 1.5e9
# A longer step stays on the machine's own loops.
_MOST_INSTRUCTIONS = 3000
_AS_C_FUNCTION = {"signature": "void(CPointer(float64), int64)", "no_cfunc_wrapper": False}


def quickest(assembly: Assembly, steps: float) -> Assembly:
    """The assembly to run for so many more steps: fused, once the time saved repays compiling."""
    if len(assembly.step) > _MOST_INSTRUCTIONS or vars(numba.config)["DISABLE_JIT"]:
        return assembly
    fusion = _fusion(assembly.step.tobytes(), assembly.nominal.shape[1])
    fusion.unpaid -= steps * len(assembly.step) * LOOP_WORK
    return assembly if fusion.unpaid > 0 else assembly._replace(step=fusion.code)


def expect_many(assembly: Assembly) -> None:
    """Fuse a step that is quick to compile at once, for a method that a controller calls often."""
    if _COMPILING(len(assembly.step)) <= _QUICK:
        quickest(assembly, math.inf)


class Fusion:
    """One step. A lookup or a call of the maths library stays apart, and parts the loop."""

    def __init__(self, step: bytes, inputs: int) -> None:
        self._rows = np.frombuffer(step, np.int64).reshape(-1, 5).tolist()
        self._varying = {*range(1 + inputs), *(row[1] for row in self._rows)}
        self.unpaid = float(_COMPILING(len(self._rows)))

    @cached_property
    def parts(self) -> dict[int, list[list[int]]]:
        """The instructions, each in the first part that it can join. Even parts are vectorised."""
        places, last_reads = dict[int, int](), dict[int, int]()
        for row in self._rows:
            first = max(last_reads.get(row[1], 0), *(places.get(n, 0) for n in _operands(row)))
            places[row[1]] = place = first + (first + 1 - BY_OPCODE[row[0]].is_vectorised) % 2
            last_reads |= {n: max(last_reads.get(n, 0), place) for n in _operands(row)}
        ordered = sorted(self._rows, key=lambda row: places[row[1]])
        return {p: list(rows) for p, rows in itertools.groupby(ordered, lambda row: places[row[1]])}

    @property
    def source(self) -> list[str]:
        lines = ["def generated(r, part):"]
        for part, rows in self.parts.items():
            if part % 2 == 0:
                lines += [f"    if part == {part}:", *(" " * 8 + x for x in self._loop(part, rows))]
        return lines

    def _loop(self, part: int, rows: list[list[int]]) -> list[str]:
        """Load what comes from elsewhere, work out each row, and store what is read elsewhere."""
        constants = sorted({n for row in rows for n in _operands(row)} - self._varying)
        names, reads = {n: f"c{part}_{n}" for n in constants}, Counter[int]()
        lines = [f"{names[n]} = r[{n * LANES}]" for n in constants] + [f"for i in range({LANES}):"]
        for row in rows:
            reads.update(n for n in _operands(row) if n in names)
            args = ", ".join(names.get(n, f"r[{n * LANES} + i]") for n in _operands(row))
            names[row[1]] = f"v{row[1]}"
            lines.append(f"    v{row[1]} = f{row[0]}({args})")
        everywhere = Counter(n for row in self._rows for n in _operands(row))
        stored = [n for _, n, *_ in rows if not 0 < reads[n] == everywhere[n]]
        return lines + [f"    r[{n * LANES} + i] = v{n}" for n in stored]

    @cached_property
    def code(self) -> np.ndarray:
        called = {f"f{row[0]}": _inlined(row[0]) for row in self._rows}
        self._function = from_source(self.source, called, **_AS_C_FUNCTION)
        wrapper = numba.types.CompileResultWAP(*self._function.overloads.values())
        address = wrapper.__wrapper_address__()
        code: list[list[int]] = []
        for part, rows in self.parts.items():
            code += rows if part % 2 else [[OPCODES["call"], 0, address, part, 0]]
        return np.array(code, np.int64)


_fusion = lru_cache(maxsize=32)(Fusion)


def _operands(row: list[int]) -> list[int]:
    return row[2 : 2 + BY_OPCODE[row[0]].arity]


@cache
def _inlined(opcode: int) -> Any:
    """One instruction as a function. Its branches would make numba very slow on a long loop."""
    operation = BY_OPCODE[opcode]
    head = f"def generated({', '.join('xyz'[: operation.arity])}):"
    return from_source([head, f"    return np.float64({operation.source})"], forceinline=True)
