import math

import pytest
import sympy

from estimates.crossover import inequality
from estimates.crossover.comparison import evaluate_crossover
from estimates.crossover.formulas import crossover_inequality, inequalities, printed
from estimates.crossover.inequality import ProblemScale
from estimates.crossover.real_constants import RealConstants

w = sympy.Symbol("w")


def texts(instance):
    real = RealConstants(*[lambda a, epsilon: 1 / epsilon] * 3, 0.0)
    costs = {"query_cost": 1, "rollout_cost": 3}
    crossover = evaluate_crossover(instance, real, **costs, epsilon=0.01, delta=0.05)
    own, general = inequalities(4 * w**2, instance, crossover)
    return printed(own=own, general=general)


@pytest.mark.parametrize(
    "instance",
    [ProblemScale(15, 2, 0.5, -3), ProblemScale(13, 2, -1.0, -3.5), ProblemScale(5, 2, 0.5, -3, 3)],
)
def test_both_inequalities_read_back_and_turn_where_the_numbers_do(instance):
    text = texts(instance)
    particular = sympy.sympify(text["own"])
    assert particular.free_symbols == {w}
    values = {"epsilon": 0.01, "a_prime": 10**instance.log10_normalized}
    general = sympy.sympify(text["general"]).subs({**values, "a": 10 ** (instance.log10_raw or 0)})
    expected = [inequality.holds(instance, math.log10(4 * at**2 / 3), -2) for at in range(1, 60)]
    assert True in expected and False in expected
    for form in (particular, general):
        assert [bool(form.subs(w, at)) for at in range(1, 60)] == expected


def test_huge_sides_are_still_numbers():
    relation = sympy.sympify(texts(ProblemScale(2000, 2, 6000.0, -900))["own"])
    assert relation.subs(w, 64) == sympy.true


def test_the_horizon_may_be_a_symbol():
    steps = sympy.Symbol("N", positive=True, integer=True)
    relation = crossover_inequality(steps * w**2, 30 * steps, 2, steps)
    assert {str(symbol) for symbol in relation.free_symbols} == {
        "N",
        "w",
        "a",
        "a_prime",
        "epsilon",
    }
