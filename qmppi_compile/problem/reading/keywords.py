"""Checking the keywords of a problem, and bringing them to one exact form."""

import dataclasses
import math
from collections.abc import Mapping, Set
from copy import deepcopy
from typing import Any

import sympy

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits
from qmppi_compile.problem.definition import AS_WRITTEN, Definition, Ranges
from qmppi_compile.problem.language.build import build
from qmppi_compile.problem.language.constants import (
    ONE,
    Matrix,
    Vector,
    compare,
    fold,
    from_ratio,
    to_float,
)
from qmppi_compile.problem.language.from_sympy import SHARED_NAME
from qmppi_compile.problem.language.primitives import OPERATIONS
from qmppi_compile.problem.language.printer import quoted, to_json
from qmppi_compile.problem.language.scope import Scope
from qmppi_compile.problem.messages import counted, shown, suggestion
from qmppi_compile.problem.reading import tables
from qmppi_compile.problem.reading.as_written import dependent_numbers, resolved
from qmppi_compile.problem.reading.formulas import FormulaReader
from qmppi_compile.problem.reading.inputs import (
    chosen_steps,
    matched_temperature,
    per_step_spread,
    read_levels,
    read_limits,
    read_matrix,
    read_nominal,
    read_spreads,
)
from qmppi_compile.problem.reading.values import (
    ValueReader,
    entries,
    is_list,
    leaves,
    plain,
    read_choice,
    read_keys,
    read_names,
    read_section,
    sized,
)
from qmppi_compile.problem.tables import Array

KEYS = (
    *("name", "state", "inputs", "x0", "steps", "dt", "temperature", "sigma", "input_std"),
    *("input_min", "input_max", "nominal", "control_cost", "f", "G", "scheme", "next"),
    *("q", "phi", "cost_at", "let", "bounds", "x0_bounds", "tables", "period"),
    *("noise_levels", "arrays", "T", "R"),
)
# These may be the name of a constant vector, in place of a list.
_LISTS = ("x0", "nominal", "sigma", "input_std", "input_min", "input_max", "R")
# The paper's symbols, and what MPPI libraries call the same things.
_HINTS = {
    **dict.fromkeys(["λ", "lambda", "lambda_"], "Did you mean 'temperature'?"),
    **dict.fromkeys(["n", "horizon", "timesteps"], "Did you mean 'steps'?"),
    **dict.fromkeys(["φ", "terminal_cost"], "Did you mean 'phi'?"),
    **dict.fromkeys(["cost", "running_cost"], "Did you mean 'q'?"),
    "σ": "Did you mean 'sigma'?",
    "levels": "Did you mean 'noise_levels'?",
    "u_min": "Did you mean 'input_min'?",
    "u_max": "Did you mean 'input_max'?",
    "dynamics": "Give 'next', or 'f' and 'G'.",
    "noise_sigma": "That is a covariance: give its square root as 'input_std'.",
}
REQUIRED = {
    "state": "the names of the states",
    "x0": "the initial state",
    "steps": "the number of steps",
    "temperature": "the temperature λ, or the input's cost R",
    "q": "the running cost, which may be 0",
}


def proper_keys(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords under their proper spelling, and with their numbers as they were written."""
    if AS_WRITTEN in keywords:
        keywords = resolved(keywords)
    return read_keys(keywords, KEYS, _HINTS)


def read_definition(
    keywords: Mapping[str, Any], earlier_steps: int = 0, kept: Set[str] = frozenset()
) -> Definition:
    """Check a problem's keywords. A keyword of None counts as absent.

    Args:
        earlier_steps: The steps of the problem that this one revises.
        kept: The keys that come from it. Those with an entry for each step follow other steps,
            and [x0_bounds] is widened to hold a new x0.

    Raises:
        ProblemError: The message starts with the key at fault.
    """
    given = {key: value for key, value in proper_keys(keywords).items() if value is not None}
    _check_presence(given)
    state = read_names("state", given["state"], limits.STATES)
    named = "inputs" in given and plain(given["inputs"]) != []
    inputs = read_names("inputs", given["inputs"], limits.INPUTS) if named else ()
    let = _read_let(given.get("let"))
    arrays, grids = _read_data(given)
    _check_distinct(
        {"state": state, "inputs": inputs, "let": let, "arrays": arrays, "tables": grids}
    )

    axes = {name: len(fields["values"].shape) for name, fields in grids.items()}
    reader = ValueReader(Scope([*state, *inputs], axes, [*let, *arrays]), arrays)
    pairs = given.get("let", ())
    let_symbols = [*pairs] if isinstance(pairs, Mapping) else [pair[0] for pair in pairs]
    for symbol in leaves([given["state"], given.get("inputs"), let_symbols]):
        reader.sympy.declare(symbol)
    formulas = FormulaReader(reader, let, given)
    steps = read_steps(given["steps"], reader)
    final_time = reader.positive("T", given["T"]) if "T" in given else None
    dt = reader.positive("dt", given.get("dt", 1))
    if final_time is not None:
        dt = fold("mul", [final_time, from_ratio(1, steps)])
    f, gain, following = _read_dynamics(given, len(state), inputs, formulas)
    count = len(gain[0]) if gain else len(inputs)
    if steps < earlier_steps or (steps > earlier_steps > 0 and final_time is not None):
        # At a fixed final time, each step takes the entry that was in force at its middle.
        middles = [(2 * k + 1) * earlier_steps // (2 * steps) for k in range(steps)]
        chosen = [*range(steps)] if final_time is None else middles
        for key in given.keys() & kept & {"nominal", "sigma", "input_std"}:
            given[key] = chosen_steps(key, given[key], chosen, earlier_steps, count, reader)
    as_given = dict(given)
    given |= {key: reader.listed(key, given[key]) for key in _LISTS if key in given}
    spread_key = "sigma" if "sigma" in given else "input_std"
    spreads = read_spreads(spread_key, given[spread_key], steps, count, reader)
    sigmas = spreads if spread_key == "sigma" else None
    stds = tuple(per_step_spread(sigma, dt) for sigma in sigmas) if sigmas else spreads
    input_cost = read_matrix("R", given["R"], count, reader) if "R" in given else None
    matched = input_cost and matched_temperature(input_cost, spreads, ONE if sigmas else dt)
    input_min, input_max = read_limits(given, count, reader)
    phi = given.get("phi")
    if phi is not None:
        phi = formulas.read("phi", phi, inputs, "no input follows the last step")

    definition = Definition(
        name=_read_label(given.get("name", "problem")),
        state=state,
        inputs=inputs,
        x0=read_x0(given["x0"], len(state), reader),
        steps=steps,
        dt=dt,
        temperature=reader.positive("temperature", given.get("temperature", matched)),
        sigmas=sigmas,
        stds=stds,
        input_min=input_min,
        input_max=input_max,
        nominal_rows=read_nominal(given.get("nominal", 0), steps, count, reader),
        control_cost=reader.number("control_cost", given.get("control_cost", 1)),
        f=f,
        G=gain,
        scheme=read_choice("scheme", given.get("scheme", "euler"), ["euler", "rk4"]),
        next=following,
        q=formulas.read("q", given["q"]),
        phi=phi,
        cost_at=read_choice("cost_at", given.get("cost_at", "current"), ["current", "next"]),
        let=formulas.let,
        bounds=_read_ranges("bounds", given.get("bounds"), state, reader),
        x0_bounds=_read_ranges("x0_bounds", given.get("x0_bounds"), state, reader),
        tables={name: tables.read_table(name, fields, reader) for name, fields in grids.items()},
        formulas=formulas.formulas,
        period=reader.positive("period", given["period"]) if "period" in given else None,
        noise_levels=read_levels(given.get("noise_levels", 2), reader),
        arrays=arrays,
        final_time=final_time,
        R=input_cost,
        matched=matched,
        is_temperature_given="temperature" in given,
    )
    if following and definition.scheme != "euler":
        raise ProblemError("scheme: applies to f and G, but this problem has next. Remove it.")
    reader.check_matrices()
    dependent = dependent_numbers(as_given, grids, reader, definition.names)
    definition = dataclasses.replace(definition, dependent=dependent)
    if "x0_bounds" in kept and "x0" not in kept:
        definition = widened(definition)
    check_ranges(definition)
    return definition


def _read_let(value: object) -> dict[str, Any]:
    """The names that sympy's shared values were given do not count towards the limit."""
    let = read_section("let", value, limits.OPERATIONS)
    if (count := sum(not SHARED_NAME.fullmatch(name) for name in let)) > limits.LET_NAMES:
        raise ProblemError(f"let: has {count:,} names; the limit is {limits.LET_NAMES:,}")
    return let


def _read_data(given: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, dict[str, Any]]]:
    """The arrays, and each table's fields. Reading stops as soon as they are too many cells."""
    arrays, grids, cells, plain_numbers = {}, {}, 0, ValueReader(Scope([], {}))
    for key, limit in (("arrays", limits.ARRAYS), ("tables", limits.TABLES)):
        for name, section in read_section(key, given.get(key), limit).items():
            if key == "arrays":
                arrays[name] = tables.read_array(name, section, plain_numbers)
                cells += arrays[name].values.size
            else:
                grids[name] = tables.table_fields(name, section)
                cells += math.prod(grids[name]["values"].shape)
            if cells > limits.ALL_CELLS:
                raise ProblemError(
                    f"{key}: {cells:,} cells are past the limit of {limits.ALL_CELLS:,}"
                )
    return arrays, grids


def reader_for(definition: Definition) -> ValueReader:
    """A reader that knows a problem's names, but not their values."""
    axes = {name: table.values.ndim for name, table in definition.tables.items()}
    values = definition.names - {*definition.state, *definition.inputs, *axes}
    return ValueReader(Scope([*definition.state, *definition.inputs], axes, sorted(values)))


def widened(definition: Definition) -> Definition:
    """With [x0_bounds] wide enough to hold x0. An end that was written with names keeps them."""
    start, box = dict(zip(definition.state, definition.x0)), {}
    section = deepcopy(definition.dependent.get(("x0_bounds",)))
    for name, ends in definition.x0_bounds.items():
        box[name] = (fold("min", [ends[0], start[name]]), fold("max", [ends[1], start[name]]))
        for side, word in enumerate(("min", "max")):
            if box[name][side] != ends[side] and section:
                written = section[quoted(name)] = entries(section[quoted(name)])
                end = reader_for(definition).expression("x0_bounds", written[side])
                # An end that has been widened before drops the number that it was widened to.
                parts = end.args if end.func is OPERATIONS[word].symbolic else [end]
                named = [part for part in parts if not part.is_number]
                end = build(word, *named, start[name])
                written[side] = to_json(end, definition.names)
    dependent = definition.dependent | ({("x0_bounds",): section} if section else {})
    return dataclasses.replace(definition, x0_bounds=box, dependent=dependent)


def read_x0(value: object, count: int, reader: ValueReader) -> Vector:
    return reader.numbers("x0", sized("x0", value, count, "state"))


def check_ranges(definition: Definition) -> None:
    """The initial state must lie in [x0_bounds] and in [bounds]."""
    for name, start in zip(definition.state, definition.x0):
        for key, ranges in (("bounds", definition.bounds), ("x0_bounds", definition.x0_bounds)):
            low, high = map(to_float, ranges.get(name, (start, start)))
            if not low <= to_float(start) <= high:
                raise ProblemError(
                    f"{key}.{name}: [{low:g}, {high:g}] leaves out x0, where {name} = "
                    f"{to_float(start):g}. Widen it, or move x0."
                )


def _check_presence(given: Mapping[str, Any]) -> None:
    for key, meaning in REQUIRED.items():
        if key not in given and not (key == "temperature" and "R" in given):
            raise ProblemError(f"{key}: is missing. Give {meaning}.{_misplaced(key, given)}")
    if "T" in given and "dt" in given:
        raise ProblemError("T: both T and dt are given. Use one of them: dt is T / steps.")
    if "next" in given:
        for key in ("f", "G"):
            if key in given:
                raise ProblemError(
                    f"next: both {key} and next are given. Use either f and G, or next."
                )
    else:
        for key in ("f", "dt"):
            if key not in given and not (key == "dt" and "T" in given):
                raise ProblemError(
                    f"{key}: is missing. Give f and dt or T, or else next.{_misplaced(key, given)}"
                )
    if "sigma" in given and "input_std" in given:
        raise ProblemError("sigma: both sigma and input_std are given. Use one of them.")
    if "sigma" not in given and "input_std" not in given:
        raise ProblemError("sigma: is missing. Give sigma or input_std.")


def _misplaced(key: str, given: Mapping[str, Any]) -> str:
    for name in key, {"dt": "T", "temperature": "R"}.get(key):
        for section in ("let", "arrays", "bounds", "x0_bounds"):
            if isinstance(given.get(section), Mapping) and name in given[section]:
                subject = "It" if name == key else name
                return f" {subject} stands under [{section}]: move it above the first section."
    return ""


def _check_distinct(groups: Mapping[str, Any]) -> None:
    seen: dict[str, str] = {}
    for key, names in groups.items():
        for name in names:
            if name in seen:
                also = "" if seen[name] == key else f", here and in {seen[name]}"
                raise ProblemError(f"{key}: the name {name!r} is used twice{also}")
            seen[name] = key


def _read_label(value: object) -> str:
    if not isinstance(value, str) or len(value) > 1000:
        raise ProblemError(f"name: must be text of at most 1,000 characters, not {shown(value)}")
    return value


def read_steps(value: object, reader: ValueReader) -> int:
    steps = reader.number("steps", value)
    if not steps.is_Integer or steps.p < 1:
        raise ProblemError(f"steps: must be a positive whole number, not {to_float(steps):g}")
    if steps.p > limits.STEPS:
        raise ProblemError(f"steps: {to_float(steps):g} is past the limit of {limits.STEPS:,}")
    return steps.p


def _read_dynamics(
    given: Mapping[str, Any], states: int, inputs: tuple[str, ...], formulas: FormulaReader
) -> tuple[Vector | None, Matrix | None, Vector | None]:
    """f, G and next."""

    def vector(key: str, items: list[Any], barred: tuple[str, ...]) -> Vector:
        why = "with G the input enters only as G times the input. Write all of the ODE in f."
        return tuple(formulas.read(f"{key}[{i}]", x, barred, why) for i, x in enumerate(items))

    given = {
        key: formulas.entries(key, given[key], 1 + (key == "G"))
        for key in ("f", "G", "next")
        if key in given
    }
    if "next" in given:
        if not inputs:
            raise ProblemError("inputs: is missing. With next, name the inputs that it uses.")
        return None, None, vector("next", sized("next", given["next"], states, "state"), ())

    if "G" not in given:
        if not inputs:
            raise ProblemError("G: is missing. Give G, or name the inputs that f uses in `inputs`.")
        f = vector("f", sized("f", given["f"], states, "state"), ())
        if not any(formulas.formulas[f"f[{i}]"].uses.intersection(inputs) for i in range(states)):
            raise ProblemError(
                "G: is missing, and f uses no input. Give G, or use the inputs in f."
            )
        return f, None, None

    f = vector("f", sized("f", given["f"], states, "state"), inputs)
    one_row = states == 1 and not any(map(is_list, entries(given["G"])))
    rows = [entries(given["G"])] if one_row else sized("G", given["G"], states, "state")
    count = len(inputs) or len(entries(rows[0]))
    if not 1 <= count <= limits.INPUTS:
        raise ProblemError(f"G: has {counted(count, 'column')}; it needs 1 to {limits.INPUTS}")
    gain = tuple(
        vector(f"G[{i}]", sized(f"G[{i}]", row, count, "input"), inputs)
        for i, row in enumerate(rows)
    )
    return f, gain, None


def _read_ranges(key: str, value: object, state: tuple[str, ...], reader: ValueReader) -> Ranges:
    ranges = {}
    for name, pair in read_section(key, value, limits.STATES).items():
        if name not in state:
            raise ProblemError(
                f"{key}: {name!r} is not a state. {suggestion(name, state, 'states')}"
            )
        place = f"{key}.{name}"
        ends = zip(sized(place, pair, 2, "end of [low, high]"), (-sympy.oo, sympy.oo))
        low, high = (
            reader.number(f"{place}[{i}]", item, end if key == "bounds" else None)
            for i, (item, end) in enumerate(ends)
        )
        if low.is_finite is not False and high.is_finite is not False and compare(low, high) > 0:
            raise ProblemError(
                f"{place}: the limits are crossed: {to_float(low):g} is above {to_float(high):g}"
            )
        ranges[name] = (low, high)
    return ranges
