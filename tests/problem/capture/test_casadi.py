import casadi as ca
import numpy as np
import pytest

from qmppi_compile import ProblemError


def function(body, kind=ca.SX, sizes=(3, 2)):
    symbols = [kind.sym(f"v{place}", size) for place, size in enumerate(sizes)]
    return ca.Function("model", symbols, [body(*symbols)])


def unicycle(x, u):
    return ca.vertcat((1 + u[0]) * ca.cos(x[2]), (1 + u[0]) * ca.sin(x[2]), u[1])


def runge_kutta(x, u, h=0.2):
    k1 = unicycle(x, u)
    k2 = unicycle(x + h / 2 * k1, u)
    k3 = unicycle(x + h / 2 * k2, u)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + unicycle(x + h * k3, u))


def arm(x, u):
    coupling = 0.3 * ca.cos(x[0])
    rates = x[1:] + 0.1 * ca.solve(ca.blockcat([[2 + coupling, coupling], [coupling, 1]]), u)
    return ca.vertcat(x[0] + 0.1 * rates[0], rates)


def friction(x, u):
    drag = ca.if_else(ca.fabs(x[1]) < 0.2, x[1], 0.3 * ca.sign(x[1]))
    return x + 0.2 * ca.vertcat(x[1], u[0] - drag, ca.fmin(ca.fmax(u[1], -0.5), 0.5))


def quadratic(x, u):
    return ca.mtimes([x.T, ca.DM(np.diag([1, 2, 0.5])), x]) + 0.1 * ca.sumsqr(u)


def keep_out(x, u):
    return ca.if_else(ca.norm_2(x[:2] - ca.DM([0.6, -0.4])) < 0.2, 3, 0) + ca.dot(x, x)


MODELS = [
    (function(runge_kutta, ca.MX), function(keep_out, ca.MX)),
    (function(arm), function(quadratic), function(ca.sumsqr, sizes=[3])),
    (function(friction), function(lambda x, u, k: (x[0] - 0.1 * k) ** 2, sizes=(3, 2, 1))),
]


@pytest.mark.parametrize("functions", MODELS)
def test_models_agree_down_to_the_gates(functions, agrees, capture):
    assert agrees("casadi", *functions, gates=True) == capture(None, *functions)


COSTS = [
    lambda x, u: ca.fmod(x[0], 0.37) + ca.remainder(x[1], 0.41) + ca.floor(x[2]) + ca.ceil(x[0]),
    lambda x, u: ca.atan2(x[0], x[1]) + ca.hypot(x[0], u[0]) + ca.erf(x[2]) + ca.log1p(x[0] ** 2),
    lambda x, u: ca.logic_and(x[0] > 0, ca.logic_not(x[1] >= 0)) + ca.logic_or(u[0] < 0, x[2] != 0),
    lambda x, u: ca.mmax(x) + ca.norm_1(x) + ca.cross(x, ca.DM([1, 2, 3]))[0] + 1 / (2 + x[0] ** 2),
    lambda x, u: ca.copysign(x[0], x[1]) + 2 ** x[2] + (1 + x[0] ** 2) ** 1.5 + ca.tanh(2 * u[1]),
]


@pytest.mark.parametrize("cost", COSTS, ids=lambda cost: f"line{cost.__code__.co_firstlineno}")
def test_everyday_code(cost, agrees):
    agrees("casadi", friction, cost)


def test_a_linear_solve_in_mx(agrees):
    def cost(x, u):
        skew = ca.blockcat([[2, ca.sin(x[0])], [0.3, 1]])
        return ca.solve(skew.T, ca.solve(skew, u))[0] + ca.inv(skew)[0, 1]

    inner = function(arm, ca.MX)
    agrees("casadi", function(lambda x, u: inner(inner(x, u), u), ca.MX), function(cost, ca.MX))


def test_refusals(capture):
    table = ca.interpolant("table", "bspline", [[0, 1, 2, 3, 4]], [1, 0, 2, 1, 3])
    with pytest.raises(ProblemError, match="running_cost.*does not expand"):
        capture("casadi", friction, function(lambda x, u: table(x[0]), ca.MX))
    with pytest.raises(ProblemError, match="test_casadi.py, line.*erfinv has no counterpart"):
        capture("casadi", friction, lambda x, u: ca.erfinv(x[0]))
