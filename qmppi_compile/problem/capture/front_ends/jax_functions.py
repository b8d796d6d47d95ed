"""JAX functions of one state and one input, read from their jaxpr."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from qmppi_compile.problem.capture import arrays, scalars
from qmppi_compile.problem.capture.arrays import is_symbolic, numbers, plain
from qmppi_compile.problem.capture.front_ends.jax_primitives import LIBRARY_CALLS, native, rule_for
from qmppi_compile.problem.capture.recording import FrontEnd
from qmppi_compile.problem.capture.tape import (
    TAPE,
    lines_charged,
    refuse,
    refuse_operation,
    refuse_randomness,
)

# What it costs to read an equation, and to trace a line, as numbers of operations.
_EQUATION_WORK, _LINE_WORK = 8, 50
# JAX itself works out constants that are larger than this.
_SMALL = 256


def _line(equation: Any) -> str | None:
    """The innermost that is neither JAX's nor ours."""
    for frame in getattr(equation.source_info.traceback, "frames", ()):
        if frame.function_name.endswith("_run_users_function"):
            break
        if (
            not frame.file_name.startswith((*jax.__path__, "<frozen"))
            and "contextlib" not in frame.file_name
        ):
            return f"{frame.file_name}, line {frame.line_num}"
    return None


def _evaluated(
    closed: Any, args: Sequence[np.ndarray], line: str | None = None
) -> list[np.ndarray]:
    """`line` is that of the call, which stands for JAX's own code inside it."""
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.invars, args))
    for variable, constant in zip(jaxpr.constvars, getattr(closed, "consts", ())):
        if jax.dtypes.issubdtype(variable.aval.dtype, jax.dtypes.prng_key):
            refuse_randomness("a key of jax.random", line)
        values[variable] = numbers(constant)

    def read(atom: Any) -> np.ndarray:
        is_literal = isinstance(atom, core.Literal)
        return numbers(np.asarray(atom.val, atom.aval.dtype)) if is_literal else values[atom]

    for equation in jaxpr.eqns:
        TAPE.get().charge(_EQUATION_WORK)
        results = _results(equation, [read(each) for each in equation.invars], line)
        for variable, result in zip(equation.outvars, results):
            result = plain(np.broadcast_to(result, variable.aval.shape))
            kind = float if variable.aval.dtype.kind == "f" else variable.aval.dtype
            values[variable] = result if result.dtype == object else result.astype(kind, copy=False)
    return [read(each) for each in jaxpr.outvars]


def _results(equation: Any, args: list[np.ndarray], line: str | None) -> Sequence[Any]:
    name, parameters = equation.primitive.name, equation.params
    if name.startswith(("random_", "threefry", "rng_")):
        refuse_randomness("jax.random", line or _line(equation))
    if name in _CONTROL:
        return _CONTROL[name](equation, args, line)
    if inner := parameters.get("jaxpr") or parameters.get("call_jaxpr"):
        source = getattr(inner, "jaxpr", inner).debug_info.func_filename or ""
        is_library = source.startswith(tuple(jax.__path__))
        if is_library and parameters.get("name") in LIBRARY_CALLS:
            return [LIBRARY_CALLS[parameters["name"]](*args)]
        return _evaluated(inner, args, line or _line(equation) if is_library else None)
    rule, varies = rule_for(equation), any(map(is_symbolic, args))
    if not equation.outvars:
        return []
    if rule and (varies or equation.outvars[0].aval.size <= _SMALL):
        return rule(*args) if equation.primitive.multiple_results else [rule(*args)]
    if varies or equation.effects:
        refuse_operation(f"JAX's {name}", line or _line(equation))
    return [numbers(each) for each in native(equation, args)]


def _cond(equation: Any, args: list[np.ndarray], line: str | None) -> list[np.ndarray]:
    index, *operands = args
    branches = equation.params["branches"]
    if not is_symbolic(index):
        return _evaluated(branches[int(index)], operands, line)
    results = _evaluated(branches[0], operands, line)
    # `lax.cond` makes its condition a number, and this is that condition again.
    for place, branch in enumerate(branches[1:], 1):
        test = arrays.each(_is_at_least, index, place)
        pairs = zip(_evaluated(branch, operands, line), results)
        results = [arrays.elementwise("where", test, *pair) for pair in pairs]
    return results


def _is_at_least(index: Any, place: int) -> Any:
    pair = scalars.parts(index, "mul")
    if place == 1 and pair and scalars.is_same(pair[0], 1) and scalars.is_condition(pair[1]):
        return pair[1]
    return scalars.less(place - 0.5, index)


def _scan(equation: Any, args: list[np.ndarray], line: str | None) -> list[np.ndarray]:
    given = equation.params
    fixed, count = given["num_consts"], given["num_carry"]
    carry, order = args[fixed : fixed + count], slice(None, None, -1 if given["reverse"] else 1)
    made = []
    for turn in range(given["length"])[order]:
        rows = [each[turn, ...] for each in args[fixed + count :]]
        results = _evaluated(given["jaxpr"], [*args[:fixed], *carry, *rows], line)
        TAPE.get().charge(_EQUATION_WORK)
        carry = results[:count]
        made.append(results[count:])
    return [*carry, *map(np.stack, zip(*made[order]))]


def _while(equation: Any, args: list[np.ndarray], line: str | None) -> list[np.ndarray]:
    given = equation.params
    first, second = given["cond_nconsts"], given["cond_nconsts"] + given["body_nconsts"]
    carry = args[second:]
    while True:
        TAPE.get().charge(_EQUATION_WORK)
        (goes_on,) = _evaluated(given["cond_jaxpr"], [*args[:first], *carry], line)
        if is_symbolic(goes_on):
            refuse(
                "a while_loop that depends on the state or the input may run without end. Give it "
                "a fixed length, with fori_loop or scan.",
                line or _line(equation),
            )
        if not goes_on:
            return carry
        carry = _evaluated(given["body_jaxpr"], [*args[first:second], *carry], line)


_CONTROL = {"cond": _cond, "scan": _scan, "while": _while}


def _as_array(function: Callable[..., Any]) -> Callable[..., Any]:
    """A new function each time, since JAX would not trace the same one again."""
    return lambda *args: jax.numpy.asarray(function(*args)) * 1.0


class _JaxFrontEnd(FrontEnd):
    def on_symbols(
        self, function: Callable[..., Any], args: Sequence[np.ndarray], start: Sequence[np.ndarray]
    ) -> np.ndarray:
        TAPE.get().has_float32 |= not jax.config.read("jax_enable_x64")
        with lines_charged(_LINE_WORK):
            jaxpr = jax.make_jaxpr(_as_array(function))(*start)
        return _evaluated(jaxpr, args)[0]

    def on_numbers(self, function: Callable[..., Any], args: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(jax.jit(jax.vmap(_as_array(function)))(*args), float)


front_end = _JaxFrontEnd
