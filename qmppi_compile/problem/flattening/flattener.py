"""Walking an expression, and writing the lines that compute it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import sympy

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.flattening import infinities, lookups, vectors
from qmppi_compile.problem.flattening.calls import CALLS, JOINS
from qmppi_compile.problem.flattening.code import Code
from qmppi_compile.problem.language import nodes
from qmppi_compile.problem.language.build import written_out
from qmppi_compile.problem.language.primitives import NAMES, TABLE
from qmppi_compile.problem.language.printer import to_text
from qmppi_compile.problem.messages import located, shown
from qmppi_compile.problem.tables import Array, Table


class Flattener:
    """Gives each expression its value, as in `vectors`.

    Args:
        tables: None while they have not been read. A lookup then only takes a line.
    """

    def __init__(self, arrays: Mapping[str, Array], tables: Mapping[str, Table] | None) -> None:
        self.code, self._tables = Code(), tables
        self._values = {sympy.Symbol(name): array.values for name, array in arrays.items()}

    def define(self, symbol: sympy.Symbol, expression: sympy.Expr) -> None:
        """Give a [let] name its value."""
        self._values[symbol] = self.value(expression, f"let.{symbol.name}")

    def value(self, expression: sympy.Expr, key: str) -> np.ndarray:
        self.code.key = key
        with located(key):
            return self._value(expression)

    def number(self, expression: sympy.Expr, key: str) -> int:
        """The place of an expression that must be one number."""
        value = self.value(expression, key)
        if value.size > 1:
            advice = " Take its sum or its norm." if key in ("q", "phi") else ""
            raise ProblemError(f"{key}: is {vectors.described(value)}, not one number.{advice}")
        return vectors.places_of(self.code, value).item()

    def _value(self, node: sympy.Expr) -> np.ndarray:
        if node not in self._values:
            self._values[node] = self._flattened(node)
        return self._values[node]

    def _flattened(self, node: sympy.Expr) -> np.ndarray:
        code = self.code
        if node.is_Symbol:
            return np.array(code.write("variable", node.name))
        if node.is_number:
            return np.array(code.constant(node))
        if node == nodes.INFINITY:
            return np.array(infinities.infinity(code))
        if node.is_Mul and node.args[0] == 0:
            return self._broadcast(np.array(code.constant(0)), node.args[1:])
        if isinstance(node, nodes.where | nodes.IfElse):
            return self._chosen(node)
        if isinstance(node, nodes.VectorCall):
            return self._call(node)
        if isinstance(node, nodes.Subscript):
            first, *rest = node.args
            value, indices = self._value(first), [self._index(each) for each in rest]
            code.expression = node
            label = first.name if first.is_Symbol else shown(to_text(first))
            return vectors.subscripted(code, value, indices, label)
        args = [self._value(arg) for arg in node.args]
        code.expression = node
        if isinstance(node, nodes.Stack):
            return vectors.stacked(code, args)
        if isinstance(node, nodes.Vectorial):
            return args[0].T if isinstance(node, nodes.Transposed) else vectors.product(code, *args)
        if (name := nodes.table_name(node)) is None:
            return vectors.applied(code, NAMES[node.func], args)
        if self._tables is None:
            return vectors.elementwise(code, lambda *x: code.write("lookup", name, x), args)
        table = self._tables[name]
        return vectors.elementwise(code, lambda *x: lookups.table_value(code, table, x), args)

    def _chosen(self, node: sympy.Expr) -> np.ndarray:
        test = self._value(node.args[0])
        if test.ndim or (fixed := vectors.constants(self.code, test)) is None:
            args = [self._value(arg) for arg in node.args]
            self.code.expression = node
            return vectors.applied(self.code, "where", args)
        taken, other = node.args[1:] if fixed.item() != 0 else node.args[:0:-1]
        return self._broadcast(self._value(taken), [other] if isinstance(node, nodes.where) else [])

    def _broadcast(self, value: np.ndarray, unused: Sequence[sympy.Expr]) -> np.ndarray:
        """The value in the shape that it has beside unused operands, which may have no value."""
        shape = value.shape
        for node in unused:
            with suppress(ProblemError, ValueError):
                shape = np.broadcast_shapes(shape, self._value(node).shape)
        self.code.check_room(math.prod(shape))
        return np.broadcast_to(value, shape)

    def _call(self, node: sympy.Expr) -> np.ndarray:
        if node.word in TABLE.functions:
            return self._value(written_out(node.word, *node.args))
        first, *rest = node.args
        rest += [nodes.NOTHING for _ in node.keywords[len(rest) :]]
        value: np.ndarray | list[np.ndarray]
        if node.word in JOINS and isinstance(first, nodes.Stack):
            value = [self._value(item) for item in first.args]
        elif node.word in JOINS:
            value = [np.asarray(row) for row in np.atleast_1d(self._value(first))]
        else:
            value = self._value(first)
        args = [None if arg == nodes.NOTHING else self._value(arg) for arg in rest]
        self.code.expression = node
        with located(node.word):
            return CALLS[node.word](self.code, value, *args)

    def _index(self, node: sympy.Expr) -> vectors.Index:
        if isinstance(node, nodes.Span):
            parts = (None if x == nodes.NOTHING else self._whole(x, "a slice") for x in node.args)
            return slice(*parts)
        if node == nodes.NOTHING:
            return None
        value = self._value(node)
        if value.ndim:
            raise ProblemError(f"an index is one number or a slice, not {vectors.described(value)}")
        return (
            value if vectors.constants(self.code, value) is None else self._whole(node, "an index")
        )

    def _whole(self, node: sympy.Expr, use: str) -> int:
        found = vectors.constants(self.code, self._value(node))
        if found is None or found.ndim or not found.item().is_Integer:
            raise ProblemError(f"{use} needs a fixed whole number here, not {shown(to_text(node))}")
        return int(found.item())
