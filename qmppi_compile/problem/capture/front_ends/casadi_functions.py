"""CasADi's `Function`s, and Python functions of its symbols, read from their instructions."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np

from qmppi_compile.problem.capture import scalars
from qmppi_compile.problem.capture.recording import FrontEnd
from qmppi_compile.problem.capture.scalars import ELEMENTWISE
from qmppi_compile.problem.capture.tape import TAPE, Value, lines_charged, refuse, refuse_operation

# What it costs to run a line, as a number of operations.
_LINE_WORK = 10
_NAMES = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name[:3] == "OP_"}
_OPERATIONS: dict[str, Callable[..., Value]] = ELEMENTWISE | {
    "assign": ELEMENTWISE["positive"],
    "constpow": ELEMENTWISE["pow"],
    "sq": ELEMENTWISE["square"],
    "inv": ELEMENTWISE["reciprocal"],
    "twice": lambda x: scalars.multiply(2, x),
    "if_else_zero": lambda test, x: scalars.where(test, x, 0.0),
    "remainder": lambda a, b: scalars.subtract(
        a, scalars.multiply(b, ELEMENTWISE["rint"](scalars.divide(a, b)))
    ),
    **{name: ELEMENTWISE[f"logical_{name}"] for name in ("and", "or", "not")},
}


def _column(result: Any) -> Any:
    return casadi.vertcat(*result) if isinstance(result, list | tuple) else result


def _replacement(node: Any) -> Any:
    """For a node of MX that may hide a linear solver, its equal one level nearer to SX."""
    deps = [node.dep(place) for place in range(node.n_dep())]
    if node.is_output() and deps[0].is_call() and deps[0].which_function().is_a("MXFunction"):
        args = [deps[0].dep(place) for place in range(deps[0].n_dep())]
        return deps[0].which_function().call(args, True, False)[node.which_output()]
    if node.op() not in (casadi.OP_SOLVE, casadi.OP_INVERSE):
        return None
    *right, matrix = symbols = [casadi.SX.sym("x", each.sparsity()) for each in deps]
    inverse = casadi.inv(matrix.T if node.info().get("tr") else matrix)
    return casadi.Function("solve", symbols, [inverse @ right[0] if right else inverse])(*deps)


def _expandable(expression: Any) -> Any:
    """An MX with none of its linear solvers, which cannot be expanded."""
    nodes, waiting, old, new = set(), [expression], [], []
    for node in waiting:
        if hash(node) in nodes:
            continue
        nodes.add(hash(node))
        TAPE.get().charge(1)
        if (replacement := _replacement(node)) is None:
            waiting += [node.dep(place) for place in range(node.n_dep())]
        else:
            old.append(node)
            new.append(replacement)
    return _expandable(casadi.graph_substitute(expression, old, new)) if old else expression


def _expanded(function: Callable[..., Any], sizes: Sequence[int]) -> Any:
    symbols = [casadi.SX.sym("x", size) for size in sizes]
    try:
        result = _column(function(*symbols))
    except RuntimeError:
        own = [casadi.MX.sym("x", size) for size in sizes]
        result = casadi.Function("recorded", own, [_expandable(_column(function(*own)))])(*symbols)
    return casadi.Function("recorded", symbols, [casadi.densify(result)])


class _CasadiFrontEnd(FrontEnd):
    def on_symbols(
        self, function: Callable[..., Any], args: Sequence[np.ndarray], start: Sequence[np.ndarray]
    ) -> np.ndarray:
        with lines_charged(_LINE_WORK):
            code = _expanded(function, [*map(len, args)])
        TAPE.get().charge(code.n_instructions())
        registers: dict[int, Value] = {}
        outputs = np.empty(code.numel_out(0), object)
        for line in range(code.n_instructions()):
            name, reads = _NAMES[code.instruction_id(line)], code.instruction_input(line)
            target = code.instruction_output(line)
            if name == "output":
                outputs[target[1]] = registers[reads[0]]
            elif name == "input":
                registers[target[0]] = args[reads[0]][reads[1]]
            elif name == "const":
                registers[target[0]] = code.instruction_constant(line)
            elif name == "call":
                refuse(
                    "it calls a Function that does not expand, such as an interpolant or a solver"
                )
            elif name in _OPERATIONS:
                registers[target[0]] = _OPERATIONS[name](*(registers[each] for each in reads))
            else:
                refuse_operation(f"CasADi's {name}")
        return outputs

    def on_numbers(self, function: Callable[..., Any], args: Sequence[np.ndarray]) -> np.ndarray:
        rows = (function(*map(casadi.DM, row)) for row in zip(*args))
        return np.array([casadi.DM(_column(each)).full() for each in rows])


front_end = _CasadiFrontEnd
