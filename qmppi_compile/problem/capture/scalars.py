"""Operations on recorded scalars and plain numbers.

Code spells a clamp or a wrap in many ways. The common ones are brought to the operation itself,
which a circuit has a cheaper and more accurate form of.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from qmppi_compile.problem import limits
from qmppi_compile.problem.capture.tape import TAPE, Scalar, Value, refuse
from qmppi_compile.problem.language.constants import to_float
from qmppi_compile.problem.language.primitives import OPERATIONS, TABLE
from qmppi_compile.problem.language.terms import evaluated

_CONDITIONS = {name for name, row in OPERATIONS.items() if row.is_condition}
_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "trunc": np.trunc,
    "sum": lambda *args: math.fsum(args) if np.isfinite(args).all() else sum(args),
    "argmax": lambda *args: np.argmax(args),
}
MASK_ADVICE = "Values picked by a mask can only be summed, or written back under that mask."


def is_a(value: Value, operation: str) -> bool:
    return type(value) is Scalar and value.operation == operation


def is_condition(value: Value) -> bool:
    return value.operation in _CONDITIONS if type(value) is Scalar else isinstance(value, bool)


def is_same(a: Value, b: Value) -> bool:
    return a is b or (type(a) is not Scalar and type(b) is not Scalar and a == b)


def ends(value: Value) -> tuple[float, float]:
    return (value.low, value.high) if type(value) is Scalar else (value, value)


def parts(value: Value, operation: str) -> Any:
    """Its arguments if it is that operation, and otherwise none."""
    return value.args if type(value) is Scalar and value.operation == operation else ()


def made(operation: str, args: Sequence[Value], operand: Any = None) -> Scalar:
    """The scalar as it stands. An operation on masked values is itself masked."""
    args = tuple(each if type(each) is Scalar else float(each) for each in args)
    masks = {each.args[1] for each in args if type(each) is Scalar and each.operation == "masked"}
    if len(masks) > 1:
        refuse(MASK_ADVICE)
    if masks and operation != "masked":
        inner = [each.args[0] if is_a(each, "masked") else each for each in args]  # type: ignore[union-attr]
        return made("masked", [made(operation, inner, operand), *masks])
    scalars, key = TAPE.get().scalars, (operation, operand, args)
    if (found := scalars.get(key)) is None:
        found = scalars[key] = Scalar(operation, args, operand, *_plain_facts(operation, args))
        found.is_finite = all(x.is_finite if type(x) is Scalar else abs(x) < math.inf for x in args)
    return found


def _plain_facts(operation: str, args: Sequence[Any]) -> tuple[float, float, bool]:
    """Two ends, and whether it is whole. They need only settle the arithmetic of indices."""
    if operation in _CONDITIONS:
        return 0, 1, True
    if operation in ("argmin", "argmax"):
        return 0, len(args) - 1, True
    low, high = -math.inf, math.inf
    if operation not in ("add", "mul", "min", "max", "where", "abs", "mod", "floor", "round"):
        return low, high, operation in ("trunc", "sign")
    args = args[operation == "where" :]
    lows, highs = zip(*map(ends, args))
    is_whole = all(x.is_whole if type(x) is Scalar else x.is_integer() for x in args)
    if operation in ("add", "min", "max"):
        pick: Any = {"add": sum, "min": min, "max": max}[operation]
        low, high = pick(lows), pick(highs)
    elif operation == "where":
        low, high = min(lows), max(highs)
    elif operation == "abs" or (operation in ("mul", "mod") and lows[1] > 0):
        low = 0 if operation != "mul" or lows[0] >= 0 else low
    elif operation in ("floor", "round"):
        low, high, is_whole = np.floor(lows[0]), np.ceil(highs[0]), True
    return (low, high, is_whole) if low <= high else (-math.inf, math.inf, is_whole)


def apply(name: str, *args: Value) -> Value:
    """A row of the table of primitives. On plain numbers it is worked out."""
    if Scalar in map(type, args):
        return made(name, args)
    if name in TABLE.functions:
        return evaluated(TABLE.functions[name].definition, args, apply, to_float)
    with np.errstate(all="ignore"):
        value = (_ON_NUMBERS.get(name) or OPERATIONS[name].numeric)(*np.array(args, float))
    return bool(value) if name in _CONDITIONS else float(value)


def add(a: Value, b: Value) -> Value:
    inner, period = parts(a, "mod") or (0, 0)
    terms = parts(inner, "add")
    if _is_near(b, -math.pi) and _is_near(period, math.tau) and terms:
        for angle, offset in terms, terms[::-1]:
            if _is_near(offset, math.pi):
                return apply("wrap", angle)
    # CasADi's if_else.
    if (first := parts(a, "where")) and (second := parts(b, "where")):
        is_either = is_same(first[0], second[0])
        if is_either and is_same(first[2], 0) and is_same(second[1], 0):
            return where(first[0], first[1], second[2])
    return apply("add", a, b)


def _is_near(value: Value, number: float) -> bool:
    return type(value) is not Scalar and math.isclose(value, number, rel_tol=1e-15)


def multiply(a: Value, b: Value) -> Value:
    return apply("mul", a, b)


def negative(a: Value) -> Value:
    return multiply(-1, a)


def subtract(a: Value, b: Value) -> Value:
    return add(a, negative(b))


def divide(a: Value, b: Value) -> Value:
    if type(a) is Scalar or type(b) is Scalar:
        return multiply(a, apply("pow", b, -1))
    with np.errstate(all="ignore"):
        return float(np.divide(a, b))


def truth(a: Value) -> Value:
    if type(a) is not Scalar:
        return bool(a)
    if masked := parts(a, "masked"):
        return made("masked", [truth(masked[0]), masked[1]])
    return a if is_condition(a) else logical_not(apply("eq", a, 0))


def logical_not(a: Value) -> Value:
    a = truth(a)
    return a.args[0] if type(a) is Scalar and a.operation == "not" else apply("not", a)


def _connective(name: str, a: Value, b: Value) -> Value:
    a, b = truth(a), truth(b)
    for fixed, other in (a, b), (b, a):
        if type(fixed) is not Scalar:
            return other if fixed == (name == "and") else fixed
    return a if a is b else apply(name, a, b)


logical_and, logical_or = partial(_connective, "and"), partial(_connective, "or")


def _against_infinity(a: Value, b: Value) -> tuple[Value, Value]:
    """Beside an infinite number, a finite scalar compares as 0 does."""
    if not any(type(x) is not Scalar and math.isinf(x) for x in (a, b)):
        return a, b
    a, b = (0.0 if type(x) is Scalar and x.is_finite else x for x in (a, b))
    return a, b


def less(a: Value, b: Value) -> Value:
    a, b = _against_infinity(a, b)
    (a_low, a_high), (b_low, b_high) = ends(a), ends(b)
    if a_high < b_low or a_low >= b_high:
        return bool(a_high < b_low)
    return apply("lt", a, b)


def less_equal(a: Value, b: Value) -> Value:
    a, b = _against_infinity(a, b)
    (a_low, a_high), (b_low, b_high) = ends(a), ends(b)
    if a_high <= b_low or a_low > b_high:
        return bool(a_high <= b_low)
    return apply("le", a, b)


def equal(a: Value, b: Value) -> Value:
    a, b = _against_infinity(a, b)
    return True if a is b and type(a) is Scalar else apply("eq", a, b)


def minimum(a: Value, b: Value) -> Value:
    return a if ends(a)[1] <= ends(b)[0] else b if ends(b)[1] <= ends(a)[0] else apply("min", a, b)


def maximum(a: Value, b: Value) -> Value:
    if ends(a)[0] >= ends(b)[1] or ends(b)[0] >= ends(a)[1]:
        return a if ends(a)[0] >= ends(b)[1] else b
    for x, floor in (a, b), (b, a):
        if ends(floor)[0] >= 0 and (x_floored := _floored(x)) is not x:
            return apply("max", x_floored, floor)
    return apply("max", a, b)


def _floored(x: Value) -> Value:
    """With `floor` for `trunc`, which is the same wherever the result is not negative."""
    if inner := parts(x, "trunc"):
        return apply("floor", *inner)
    if (pair := parts(x, "min")) and any(is_a(each, "trunc") for each in pair):
        return apply("min", *map(_floored, pair))
    return x


def clip(x: Value, low: Value | None = None, high: Value | None = None) -> Value:
    x = x if low is None else maximum(x, low)
    return x if high is None else minimum(x, high)


def where(test: Value, a: Value, b: Value) -> Value:
    test = truth(test)
    if type(test) is not Scalar or is_same(a, b):
        return a if type(test) is Scalar or test else b
    if test.operation == "not":
        return where(test.args[0], b, a)
    if test.operation in ("lt", "le") and (found := _as_kink(*test.args, a, b)) is not None:  # type: ignore[call-arg]
        return found
    if is_condition(a) and is_condition(b):
        return logical_or(logical_and(test, a), logical_and(logical_not(test), b))
    return made("where", [test, a, b])


def _as_kink(left: Value, right: Value, a: Value, b: Value) -> Value | None:
    """`a` if left < right and else `b`, if that is a minimum, a maximum, a clamp or a size."""
    if is_same(left, a) and is_same(right, b):
        return minimum(a, b)
    if is_same(left, b) and is_same(right, a):
        return maximum(a, b)
    for x, limit, own, other in (right, left, a, b), (left, right, b, a):
        # `own` is taken where x is above the limit.
        if isinstance(limit, Scalar):
            continue
        if limit == 0 and own is x and is_same(other, negative(x)):
            return apply("abs", x)
        if is_same(own, limit) and _holds(other, "max", x) and ends(other)[0] <= limit:
            return minimum(other, limit)
        if is_same(other, limit) and _holds(own, "min", x) and ends(own)[1] >= limit:
            return maximum(own, limit)
    return None


def _holds(value: Value, operation: str, x: Value) -> bool:
    """Whether it is that operation on x, which has no ends of its own, and a number."""
    pair = parts(value, operation)
    is_free = ends(x) == (-math.inf, math.inf)
    return is_free and [each for each in pair if type(each) is Scalar] == [x] and len(pair) == 2


def _rounding(name: str, x: Value) -> Value:
    if type(x) is Scalar and x.is_whole:
        return x
    return apply("floor" if name == "trunc" and ends(x)[0] >= 0 else name, x)


floor, trunc = partial(_rounding, "floor"), partial(_rounding, "trunc")


def fmod(a: Value, b: Value) -> Value:
    """With the sign of a, as in C."""
    if ends(a)[0] >= 0:
        return apply("mod", a, apply("abs", b))
    return multiply(apply("sign", a), apply("mod", apply("abs", a), apply("abs", b)))


def as_number(x: Value) -> Value:
    """A condition as a number, which no longer acts as a mask."""
    return multiply(1, x) if is_condition((parts(x, "masked") or [x])[0]) else x


def dot_term(a: Value, b: Value) -> Value:
    """A product in a matrix product, where the zeros of a sparse matrix leave no trace."""
    return 0.0 if is_same(a, 0) or is_same(b, 0) else multiply(a, b)


def _unmasked(values: Sequence[Value], neutral: float) -> list[Value]:
    return [where(x.args[1], x.args[0], neutral) if is_a(x, "masked") else x for x in values]  # type: ignore[union-attr]


def total(values: Sequence[Value]) -> Value:
    values = _unmasked(values, 0)
    return apply("sum", *values) if len(values) > 1 else as_number(values[0]) if values else 0.0


def _is_last_candidate(test: Scalar, decisions: dict[Scalar, bool]) -> bool:
    """Whether it asks if an extreme is the one entry left, as `d.index(min(d))` comes to."""
    pair = parts(test, "eq")
    for entry, extreme in (pair, pair[::-1]) if pair else ():
        others = {*parts(extreme, "min"), *parts(extreme, "max")}
        if entry in others:
            tests = [(equal(x, extreme), equal(extreme, x)) for x in others - {entry}]
            return all(any((x, False) in decisions.items() for x in each) for each in tests)
    return False


def decided(test: Value) -> bool:
    """The side of a branch that this run takes. A new one is first taken to hold."""
    test = truth(test)
    if type(test) is not Scalar:
        return bool(test)
    if test.operation == "not":
        return not decided(test.args[0])
    if test.operation == "masked":
        refuse(MASK_ADVICE)
    decisions = TAPE.get().decisions
    if _is_last_candidate(test, decisions):
        return True
    if test not in decisions and len(decisions) >= limits.DECISIONS:
        refuse(
            f"branches without end: one run decides over {limits.DECISIONS} conditions on the "
            "state or the input. Give a loop a fixed length, and wrap an angle with %."
        )
    return decisions.setdefault(test, True)


def _finite_test(name: str, on_numbers: Callable[[float], bool]) -> Callable[[Value], bool]:
    def test(x: Value) -> bool:
        if type(x) is Scalar and not x.is_finite and name != "isnan":
            refuse(f"{name} cannot be asked of a value that may be infinite. Test its condition.")
        # A cost that is NaN is refused, so a recorded value is taken to be a number.
        return on_numbers(0.0 if type(x) is Scalar else x)

    return test


def _nan_to_num(x: Value, *_: Any) -> Value:
    ELEMENTWISE["isinf"](x)
    return x if isinstance(x, Scalar) else float(np.nan_to_num(x))


_SAME_NAME = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh"),
    *("atanh", "exp", "expm1", "log", "log1p", "sqrt", "erf", "sigmoid", "softplus", "silu"),
    *("gelu", "abs", "sign", "atan2", "hypot", "mod", "pow"),
)
#: Functions of scalars, by the names that NumPy, `math`, torch and JAX give them.
ELEMENTWISE: dict[str, Callable[..., Value]] = {
    **{name: partial(apply, name) for name in _SAME_NAME},
    **{name: _finite_test(name, getattr(math, name)) for name in ("isnan", "isinf", "isfinite")},
    **{
        function.__name__: function
        for function in (add, subtract, multiply, divide, negative, minimum, maximum, clip, where)
        + (less, less_equal, equal, logical_not, fmod)
    },
    "logical_and": logical_and,
    "logical_or": logical_or,
    "logical_xor": lambda a, b: logical_not(equal(truth(a), truth(b))),
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: less_equal(b, a),
    "not_equal": lambda a, b: logical_not(equal(a, b)),
    "positive": lambda x: x,
    "floor": floor,
    "trunc": trunc,
    "rint": partial(_rounding, "round"),
    "ceil": lambda x: negative(floor(negative(x))),
    "floor_divide": lambda a, b: floor(divide(a, b)),
    "square": lambda x: apply("pow", x, 2),
    "reciprocal": lambda x: apply("pow", x, -1),
    "rsqrt": lambda x: apply("pow", x, -0.5),
    "cbrt": lambda x: multiply(apply("sign", x), apply("pow", apply("abs", x), 1 / 3)),
    "exp2": lambda x: apply("exp", multiply(math.log(2), x)),
    "log2": lambda x: divide(apply("log", x), math.log(2)),
    "log10": lambda x: divide(apply("log", x), math.log(10)),
    "logaddexp": lambda a, b: add(b, apply("softplus", subtract(a, b))),
    "erfc": lambda x: subtract(1, apply("erf", x)),
    "relu": lambda x: maximum(x, 0),
    "sinc": lambda x: apply("sympy.sinc", multiply(math.pi, x)),
    "deg2rad": lambda x: multiply(math.pi / 180, x),
    "rad2deg": lambda x: multiply(180 / math.pi, x),
    "copysign": lambda a, b: multiply(where(less(b, 0), -1, 1), apply("abs", a)),
    "heaviside": lambda x, tie: where(less(0, x), 1, where(less(x, 0), 0, tie)),
    "nan_to_num": _nan_to_num,
}
_OTHER_NAMES = {
    "pow": "power float_power integer_pow", "mod": "remainder", "abs": "absolute fabs",
    "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "asinh": "arcsinh",
    "acosh": "arccosh", "atanh": "arctanh", "sigmoid": "expit logistic", "sign": "sgn",
    "subtract": "sub", "multiply": "mul", "divide": "div true_divide", "negative": "neg",
    "minimum": "fmin", "maximum": "fmax", "clip": "clamp", "less": "lt lt_to",
    "less_equal": "le le_to",
    "greater": "gt", "greater_equal": "ge", "equal": "eq", "not_equal": "ne", "trunc": "fix",
    "deg2rad": "radians", "rad2deg": "degrees", "isfinite": "is_finite", "add": "add_any",
    "positive": "conjugate clone copy stop_gradient",
}  # fmt: skip
ELEMENTWISE |= {new: ELEMENTWISE[old] for old, news in _OTHER_NAMES.items() for new in news.split()}


def _on_conditions(name: str) -> Callable[..., Value]:
    def logic(*args: Value) -> Value:
        if not all(is_condition((parts(each, "masked") or [each])[0]) for each in args):
            refuse("an operation on the bits of whole numbers has no counterpart. Use % and //.")
        return ELEMENTWISE[f"logical_{name}"](*args)

    return logic


ELEMENTWISE |= {f"bitwise_{name}": _on_conditions(name) for name in ("and", "or", "xor", "not")}
ELEMENTWISE["invert"] = ELEMENTWISE["bitwise_not"]


def _extreme(name: str, values: Sequence[Value]) -> Value:
    if len(values) <= 2:
        return reduce(minimum if name == "min" else maximum, values)
    return apply(name, *values)


def _place(name: str, values: Sequence[Value]) -> Value:
    return apply(name, *values) if len(values) > 1 else 0.0


#: Functions of a list of scalars.
REDUCTIONS: dict[str, Callable[[Sequence[Value]], Value]] = {
    "sum": total,
    "prod": lambda values: reduce(multiply, [1.0, *values]),
    "mean": lambda values: divide(apply("sum", 0, *values), len(values)),
    "min": partial(_extreme, "min"),
    "max": partial(_extreme, "max"),
    "argmin": partial(_place, "argmin"),
    "argmax": partial(_place, "argmax"),
    "any": lambda values: reduce(logical_or, [False, *_unmasked(values, False)]),
    "all": lambda values: reduce(logical_and, [True, *_unmasked(values, True)]),
}
REDUCTIONS |= {"amin": REDUCTIONS["min"], "amax": REDUCTIONS["max"]}
