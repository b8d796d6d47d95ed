"""From the parsed model to the machine's instructions. No text of the user's is ever run."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import sympy

from qmppi_compile.classical.compiled.instructions import OPCODES
from qmppi_compile.classical.compiled.machine import TOTAL, Assembly
from qmppi_compile.problem import Problem
from qmppi_compile.problem.language.constants import to_float
from qmppi_compile.problem.language.primitives import OPERATIONS
from qmppi_compile.problem.language.rows import Compound
from qmppi_compile.problem.language.terms import evaluated
from qmppi_compile.problem.matrices import Points, RationalMatrix
from qmppi_compile.problem.model import AnyStep, Origin
from qmppi_compile.problem.noise import SPACING_TENTHS
from qmppi_compile.problem.tables import Table

# A whole power up to this is multiplied out.
_MOST_FACTORS = 16


@lru_cache(maxsize=2)
def assemble(problem: Problem) -> Assembly:
    """One step and the terminal cost, as instructions."""
    assembler = _Assembler()
    draws, nominal = ([assembler.register() for _ in problem.input_names] for _ in range(2))
    model = AnyStep(problem, assembler, assembler.register())
    state = [assembler.register(value) for value in problem.x0]
    inputs = model.inputs(draws, nominal, 0)
    following, cost = model.step(state, inputs, nominal if problem.nominal.any() else None, 0)
    # A new state may be an old one, which the machine would overwrite before it is read.
    following = [assembler.copied(each) if each in state else each for each in following]
    step = assembler.finished(cost, zip(state, following))
    terminal = assembler.finished(model.terminal_cost(state))
    return Assembly(
        np.array(assembler.initial),
        step,
        terminal,
        np.append(state, step[step[:, 0] == OPCODES["size"], 1]),
        np.array(problem.nominal, order="C"),
        problem.noise_levels,
        SPACING_TENTHS[problem.noise_levels],
        np.array(assembler.tables, np.int64).reshape(-1, 4),
        np.concatenate([np.zeros(0), *assembler.cells]),
    )


class _Assembler:
    """An algebra whose values are registers."""

    def __init__(self) -> None:
        self.initial = [0.0]
        self.tables: list[tuple[int, int, int, int]] = []
        self.cells: list[np.ndarray] = []
        self._code: list[tuple[int, ...]] = []
        self._constants: dict[float, int] = {}
        self._table_numbers: dict[Table, int] = {}

    def register(self, initial: float = 0.0) -> int:
        self.initial.append(float(initial))
        return len(self.initial) - 1

    def copied(self, source: int) -> int:
        return self._emit("copy", source)

    def finished(self, cost: int, moves: Iterable[tuple[int, int]] = ()) -> np.ndarray:
        """The instructions so far, and then those that add the cost and copy (to, from)."""
        self._code.append((OPCODES["accumulate"], TOTAL, cost, cost, TOTAL))
        self._code += [(OPCODES["copy"], target, source, 0, 0) for target, source in moves]
        code, self._code = self._code, []
        return np.array(code, np.int64)

    def constant(self, value: sympy.Expr) -> int:
        return self._number(to_float(value))

    def apply(self, name: str, args: Sequence[int], origin: Origin) -> int:
        return self._applied(name, *args)

    def _applied(self, name: str, *args: int) -> int:
        row: Any = OPERATIONS[name]
        if isinstance(row, Compound):
            return evaluated(row.definition, args, self._applied, self.constant)
        if name == "pow":
            return self._power(*args)
        jumps = [evaluated(tie, args, self._plain, self.constant) for tie in row.ties]
        snapped = [self._snapped(x, at) for x, at in zip(args, jumps)]
        return self._plain(name, *snapped, *args[len(snapped) :])

    def _snapped(self, x: int, at: int) -> int:
        self._code.append((OPCODES["size"], size := self.register(), x, at, size))
        return self._emit("snap", x, at, size)

    def _plain(self, name: str, *args: int) -> int:
        """A primitive, with no allowance for ties."""
        emit = partial(self._emit, name)
        return emit(*args) if OPERATIONS[name].arity else reduce(emit, args)

    def lookup(self, table: Table, args: Sequence[int], origin: Origin) -> int:
        if table not in self._table_numbers:
            self._table_numbers[table] = len(self.tables)
            self.cells.append(np.array([table.outside or 0.0]))
            rows, columns = table.values.reshape(len(table.values), -1).shape
            place = sum(map(len, self.cells))
            self.tables.append((place, rows, columns, table.outside is not None))
            self.cells.append(table.values.ravel())
        cells = [
            self._applied("floor", self._affine(x, 1 / spacing, 0.5 - start / spacing))
            for x, start, spacing in zip(args, table.origin, table.spacing)
        ]
        if len(cells) == 3:
            cells[1:] = [self._joined(cells[1:], table)]
        row, column, *_ = *cells, self._number(0)
        return self._emit("lookup", row, column, self._table_numbers[table])

    def _joined(self, cells: Sequence[int], table: Table) -> int:
        """The last two cells as one column, which is off the grid if the table tells that apart."""
        zero, sizes = self._number(0), table.values.shape[1:]
        held = [
            self._applied("clip", cell, zero, self._number(size - 1))
            for cell, size in zip(cells, sizes)
        ]
        column = self._emit("muladd", held[0], self._number(sizes[1]), held[1])
        for cell, inside in zip(cells, held) if table.outside is not None else ():
            is_inside = self._emit("eq", cell, inside)
            column = self._emit("where", is_inside, column, self._number(-1))
        return column

    def matmul(self, matrix: RationalMatrix, args: Sequence[int], origin: Origin) -> list[int]:
        results = []
        for row in matrix.floats.tolist():
            total = self._number(0)
            for weight, x in zip(row, args):
                total = self._emit("muladd", x, self._number(weight), total)
            results.append(total)
        return results

    def nearest(self, points: Points, args: Sequence[int], as_place: bool, origin: Origin) -> int:
        roots = np.sqrt([float(weight) for weight in points.weights])
        scaled = [self._emit("mul", x, self._number(root)) for x, root in zip(args, roots)]
        distances = []
        for row in (points.coordinates.floats * roots).tolist():
            total = self._number(0)
            for x, centre in zip(scaled, row):
                total = self._emit("square_off", x, self._number(centre), total)
            distances.append(total)
        return self.apply("argmin" if as_place else "min", distances, origin)

    def _emit(self, name: str, a: int, b: int = 0, c: int = 0) -> int:
        self._code.append((OPCODES[name], target := self.register(), a, b, c))
        return target

    def _number(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = self.register(value)
        return self._constants[value]

    def _affine(self, x: int, scale: float, shift: float) -> int:
        scaled = self._emit("mul", x, self._number(scale))
        return self._emit("add", scaled, self._number(shift))

    def _power(self, base: int, exponent: int) -> int:
        value = self.initial[exponent]
        if self._constants.get(value) != exponent:
            return self._emit("pow", base, exponent)
        if abs(value) == 0.5:
            result = self._emit("sqrt", base)
        elif value.is_integer() and 0 < abs(value) <= _MOST_FACTORS:
            result = base
            for digit in f"{int(abs(value)):b}"[1:]:
                result = self._emit("mul", result, result)
                result = self._emit("mul", result, base) if digit == "1" else result
        else:
            return self._emit("pow", base, exponent)
        return result if value > 0 else self._emit("reciprocal", result)
