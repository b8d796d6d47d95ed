"""The one table of the language's operations and functions. `rows` describes its columns.

The reader, the float rollout, compiled rollouts and their bounds, and the compiler's ranges and
slopes all read their meanings here. `evaluation.exact` has its own, since it checks these.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.special
import sympy
from sympy import pi

from qmppi_compile.problem.language import enclosures, nodes
from qmppi_compile.problem.language.enclosures import rising
from qmppi_compile.problem.language.rows import (
    CALL_WORK,
    SERIES_WORK,
    Analytic,
    Compound,
    Defined,
    Primitive,
    PrimitiveTable,
)
from qmppi_compile.problem.language.terms import Quantity, call

# Within this of 0, sin(x) / x and its series to x**6 differ by under 2e-19.
_SINC_SERIES = sympy.Rational(1, 50)


def to_whole(value: Any) -> Any:
    """The distance to the nearest whole number."""
    return np.abs(value - np.round(value))


def lead_of_least(*args: Any) -> Any:
    """How far the least is below the next."""
    lowest = np.partition(np.broadcast_arrays(*args), 1, axis=0)
    return lowest[1] - lowest[0]


def _folded(pairwise: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: reduce(pairwise, args)


def _comparison(name: str, sign: str, tex: str, always: Any, ever: Any) -> Primitive:
    """`always` and `ever` say whether it holds on all, and on any, of two intervals."""
    return Primitive(
        name, symbolic=nodes.infix(name, sign, tex), source=f"x {sign} y", arity=2,
        numeric=lambda x, y: getattr(operator, name)(x, y).astype(float),
        interval=lambda x, y: (1.0 * always(x, y), 1.0 * ever(x, y)), is_operator=True,
        is_condition=True, jump_distance=lambda x, y: np.abs(x - y), ties=(lambda x, y: y,),
    )  # fmt: skip


_connective = partial(Compound, tests=None, is_operator=True, is_condition=True)


def _wrapped(angle: Any) -> Any:
    wrapped = np.mod(angle + np.pi, 2 * np.pi) - np.pi
    return np.where(wrapped >= np.pi, -np.pi, wrapped)


def _place_of_least(*args: Any) -> Any:
    values = np.array(np.broadcast_arrays(*args))
    return np.where(np.isnan(values).any(axis=0), np.nan, values.argmin(axis=0))


def _argmin(least: Quantity, *others: Quantity) -> Quantity:
    place: Any = 0
    for number, value in enumerate(others, 1):
        place, least = call("where", value < least, number, place), call("min", least, value)
    # The last term is 0, or NaN if any value is NaN.
    return place + 0 * least


def _asinh(x: Quantity, /) -> Quantity:
    """Each sign apart, since x + sqrt(x**2 + 1) cancels where x is negative."""
    parts = call("max", x, 0), call("max", -x, 0)
    above, below = (call("log", part + call("sqrt", part**2 + 1)) for part in parts)
    return above - below


def _sinc(x: Quantity, /) -> Quantity:
    """The quotient outside a small interval about 0, and the series inside it."""

    def series(x: Any) -> Any:
        return x**2 / -6 + x**4 / 120 + x**6 / -5040

    far = call("max", call("abs", x), _SINC_SERIES)
    near = call("clip", x, -_SINC_SERIES, _SINC_SERIES)
    return call("sin", far) / far + (series(near) - series(_SINC_SERIES))


def _elu(x: Quantity, /, alpha: Any = 1) -> Quantity:
    return call("max", x, 0) + alpha * (call("exp", call("min", x, 0)) - 1)


def _leaky_relu(x: Quantity, /, negative_slope: Any = 0.01) -> Quantity:
    return call("max", x, 0) + negative_slope * call("min", x, 0)


# fmt: off
TABLE = PrimitiveTable(
    # Arithmetic. A quotient is a product with pow(x, −1).
    Primitive(
        "add", symbolic=sympy.Add, numeric=_folded(operator.add), interval=enclosures.total,
        source="x + y", arity=None, is_operator=True,
    ),
    Primitive(
        "mul", symbolic=sympy.Mul, numeric=_folded(operator.mul), interval=enclosures.product,
        source="x * y", arity=None, is_operator=True,
    ),
    Primitive(
        "pow", symbolic=sympy.Pow, numeric=operator.pow, interval=enclosures.power,
        source="x**y", work=CALL_WORK, arity=2, is_operator=True,
    ),

    # Smooth functions.
    Analytic(
        "sin", symbolic=sympy.sin, numeric=np.sin, series=lambda x: x.sin(),
        source="elementary.sin(x)", work=SERIES_WORK, periodic=True, turning_points=(0.5, 1.5),
    ),
    Analytic(
        "cos", symbolic=sympy.cos, numeric=np.cos, series=lambda x: x.cos(),
        source="elementary.cos(x)", work=SERIES_WORK, periodic=True, turning_points=(0, 1),
    ),
    Analytic(
        "asin", symbolic=sympy.asin, numeric=np.arcsin, series=lambda x: x.asin(),
        source="np.arcsin(x)", domain=(-1, 1),
    ),
    Analytic(
        "acos", symbolic=sympy.acos, numeric=np.arccos, series=lambda x: x.acos(),
        source="np.arccos(x)", domain=(-1, 1),
    ),
    Analytic(
        "atan", symbolic=sympy.atan, numeric=np.arctan, series=lambda x: x.atan(),
        source="np.arctan(x)",
    ),
    Analytic(
        "tanh", symbolic=sympy.tanh, numeric=np.tanh, series=enclosures.tanh,
        source="elementary.tanh(x)", work=SERIES_WORK,
    ),
    Analytic(
        "exp", symbolic=sympy.exp, numeric=np.exp, series=lambda x: x.exp(),
        source="elementary.exp(x)", work=SERIES_WORK,
    ),
    Analytic(
        "log", symbolic=sympy.log, numeric=np.log, series=lambda x: x.log(),
        source="elementary.log(x)", work=SERIES_WORK, domain=(0, math.inf), closed=False,
    ),
    Analytic(
        "sqrt", symbolic=sympy.sqrt, numeric=np.sqrt, series=lambda x: x.sqrt(),
        source="np.sqrt(x)", work=0.3, domain=(0, math.inf),
    ),
    Analytic(
        "sinh", symbolic=sympy.sinh, numeric=np.sinh, series=enclosures.sinh, source="np.sinh(x)",
    ),
    Analytic(
        "cosh", symbolic=sympy.cosh, numeric=np.cosh, series=enclosures.cosh, source="np.cosh(x)",
        turning_points=(0,),
    ),
    Analytic(
        "erf", symbolic=sympy.erf, numeric=lambda x: scipy.special.erf(np.float64(x)),
        series=lambda x: x.erf(), source="math.erf(x)",
    ),
    Analytic(
        "sigmoid", symbolic=nodes.function("sigmoid", lambda x: 1 / (1 + sympy.exp(-x))),
        numeric=scipy.special.expit, series=enclosures.sigmoid,
        source="1 / (1 + elementary.exp(-x))", work=SERIES_WORK,
    ),
    Analytic(
        "softplus", symbolic=nodes.function("softplus", lambda x: sympy.log(1 + sympy.exp(x))),
        numeric=lambda x: np.logaddexp(0, x), series=enclosures.softplus,
        source="np.logaddexp(0.0, x)",
    ),

    # Kinks and poles.
    Primitive(
        "tan", symbolic=sympy.tan, numeric=np.tan, interval=enclosures.tangent,
        source="elementary.sin(x) / elementary.cos(x)", work=SERIES_WORK,
    ),
    Primitive(
        "abs", symbolic=sympy.Abs, numeric=np.abs, interval=enclosures.size, source="abs(x)",
    ),
    Primitive(
        "min", symbolic=nodes.named("min"), numeric=_folded(np.minimum),
        interval=rising(np.minimum), source="x if (x < y) | math.isnan(x) else y", arity=None,
    ),
    Primitive(
        "max", symbolic=nodes.named("max"), numeric=_folded(np.maximum),
        interval=rising(np.maximum), source="x if (x > y) | math.isnan(x) else y", arity=None,
    ),
    Compound(
        "clip", symbolic=nodes.clip, arity=3,
        numeric=lambda x, low, high: np.minimum(np.maximum(x, low), high),
        definition=lambda x, low, high: call("min", call("max", x, low), high),
    ),

    # Conditions, which are 0 or 1.
    _comparison("lt", "<", "<", lambda x, y: x[1] < y[0], lambda x, y: x[0] < y[1]),
    _comparison("le", "<=", r"\leq", lambda x, y: x[1] <= y[0], lambda x, y: x[0] <= y[1]),
    _comparison(
        "eq", "==", "=", lambda x, y: (x[1] <= y[0]) & (y[1] <= x[0]),
        lambda x, y: (x[0] <= y[1]) & (y[0] <= x[1]),
    ),
    _connective(
        "and", symbolic=nodes.infix("and", "and", r"\wedge"), numeric=_folded(np.minimum),
        definition=partial(call, "min"), arity=None,
    ),
    _connective(
        "or", symbolic=nodes.infix("or", "or", r"\vee"), numeric=_folded(np.maximum),
        definition=partial(call, "max"), arity=None,
    ),
    _connective(
        "not", symbolic=nodes.named("not"), numeric=lambda x: 1.0 - x, definition=lambda x: 1 - x,
    ),
    Primitive(
        "where", symbolic=nodes.where, numeric=np.where, interval=enclosures.choice,
        source="y if x != 0 else z", arity=3, tests=1,
    ),
    # A cost y, which is infinite where the condition x holds.
    Primitive(
        "forbid", symbolic=None, numeric=lambda x, y: np.where(x, np.inf, y),
        interval=lambda x, y: enclosures.choice(x, enclosures.between(np.inf, np.inf), y),
        source="math.inf if x != 0 else y", arity=2, tests=1, is_operator=True,
    ),

    # Jumps.
    Primitive(
        "sign", symbolic=sympy.sign, numeric=np.sign, interval=rising(np.sign),
        source="np.sign(x)", jump_distance=np.abs, ties=(lambda x: 0,),
    ),
    Primitive(
        "floor", symbolic=sympy.floor, numeric=np.floor, interval=rising(np.floor),
        source="np.floor(x)", jump_distance=to_whole, ties=(lambda x: call("round", x),),
    ),
    # The floor that picks a cell to interpolate in. At a knot, either cell gives the same result.
    Compound(
        "cell", symbolic=None, numeric=np.floor, definition=partial(call, "floor"),
        is_operator=True, jump_distance=to_whole,
    ),
    Primitive(
        "round", symbolic=nodes.named("round"), numeric=np.rint, interval=rising(np.rint),
        source="np.rint(x)", jump_distance=lambda x: to_whole(x + 0.5),
        ties=(lambda x: call("floor", x) + 0.5,),
    ),
    # Adding zero clears the sign of −0.0, which real numbers do not have.
    Primitive(
        "atan2", symbolic=sympy.atan2, numeric=lambda x, y: np.arctan2(x + 0.0, y + 0.0),
        interval=enclosures.angle, source="math.atan2(x + 0.0, y + 0.0)",
        work=CALL_WORK, arity=2, jump_distance=lambda x, y: np.hypot(x, np.maximum(y, 0)),
        ties=(lambda x, y: 0, lambda x, y: 0),
    ),
    Compound(
        "mod", symbolic=sympy.Mod, numeric=np.mod, arity=2,
        definition=lambda x, period: x - period * call("floor", x / period),
        jump_distance=lambda x, period: to_whole(x / period) * np.abs(period),
    ),
    Compound(
        "wrap", symbolic=nodes.wrap, numeric=_wrapped,
        definition=lambda x: x + -2 * pi * call("floor", x / (2 * pi) + 0.5),
        jump_distance=lambda x: np.pi - np.abs(_wrapped(x)),
    ),
    Compound(
        "argmin", symbolic=None, numeric=_place_of_least, definition=_argmin, arity=None,
        is_operator=True, jump_distance=lead_of_least,
    ),

    # A definition is continuous wherever its function is, since a jump costs a circuit accuracy.
    Defined("square", lambda x, /: x**2),
    Defined("ceil", lambda x, /: -call("floor", -x)),
    Defined("hypot", lambda x, y, /: call("sqrt", x**2 + y**2)),
    Defined("log1p", lambda x, /: call("log", x + 1)),
    Defined("expm1", lambda x, /: call("exp", x) - 1),
    Defined("deg2rad", lambda x, /: x * (pi / 180)),
    Defined("rad2deg", lambda x, /: x * (180 / pi)),
    Defined("asinh", _asinh),
    Defined("acosh", lambda x, /: call("log", x + call("sqrt", x - 1) * call("sqrt", x + 1))),
    Defined("atanh", lambda x, /: (call("log", 1 + x) - call("log", 1 - x)) / 2),
    Defined("relu", lambda x, /: call("max", x, 0)),
    Defined("silu", lambda x, /: x * call("sigmoid", x)),
    Defined("gelu", lambda x, /: x * (1 + call("erf", x / sympy.sqrt(2))) / 2),
    Defined("elu", _elu),
    Defined("leaky_relu", _leaky_relu),
    Defined("sympy.sinc", _sinc),
    Defined("sympy.sec", lambda x, /: 1 / call("cos", x)),
    Defined("sympy.csc", lambda x, /: 1 / call("sin", x)),
    Defined("sympy.cot", lambda x, /: call("cos", x) / call("sin", x)),
    Defined("sympy.sech", lambda x, /: 1 / call("cosh", x)),
    Defined("sympy.csch", lambda x, /: 1 / call("sinh", x)),
    Defined("sympy.coth", lambda x, /: 1 / call("tanh", x)),
    Defined("sympy.asec", lambda x, /: call("acos", 1 / x)),
    Defined("sympy.acsc", lambda x, /: call("asin", 1 / x)),
    Defined("sympy.acot", lambda x, /: call("where", x < 0, -pi / 2, pi / 2) - call("atan", x)),
    Defined("sympy.acoth", lambda x, /: call("atanh", 1 / x)),
    Defined("sympy.erfc", lambda x, /: 1 - call("erf", x)),
    Defined("sympy.frac", lambda x, /: call("mod", x, 1)),
    Defined("sympy.arg", lambda x, /: pi * (x < 0)),
    Defined("sympy.kroneckerdelta", lambda x, y, /: x == y),
)
# fmt: on

#: What a line of a listing can compute.
OPERATIONS = TABLE.operations
#: Those of them that are smooth.
SMOOTH = {name: row for name, row in OPERATIONS.items() if isinstance(row, Analytic)}
#: The operation that each sympy class stands for.
NAMES: dict[Any, str] = {row.symbolic: name for name, row in OPERATIONS.items() if row.symbolic}
#: The operations that can be called by name, with their numbers of arguments.
ARITY = {name: row.arity for name, row in OPERATIONS.items() if not row.is_operator}
#: The sympy classes whose value is 0 or 1.
CONDITIONS = tuple(row.symbolic for row in OPERATIONS.values() if row.is_condition)
