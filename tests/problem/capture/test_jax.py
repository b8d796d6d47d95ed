import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from qmppi_compile import ProblemError

RANDOM = np.random.default_rng(0)
GRID = jnp.arange(30.0).reshape(5, 6) % 7
POINTS = jnp.array(RANDOM.normal(size=(20, 2)))
LAYERS = [
    (jnp.array(RANDOM.normal(size=shape) / 2), jnp.array(RANDOM.normal(size=shape[0]) / 4))
    for shape in ((6, 5), (3, 6))
]


@jax.jit
def unicycle(x, u):
    x = x.at[2].set((x[2] + 0.4 * u[1] + jnp.pi) % (2 * jnp.pi) - jnp.pi)
    return x.at[:2].add(0.2 * (1 + u[0]) * jnp.array([jnp.cos(x[2]), jnp.sin(x[2])]))


def obstacles(x, u):
    distances = jax.vmap(lambda point: jnp.linalg.norm(x[:2] - point))(POINTS[:4])
    return jnp.sum(jnp.where(distances < 0.9, 1.0, 0.0)) + jnp.sum((x[:2] - 1) ** 2)


def arm(x, u):
    def substep(x, _):
        coupling = 0.3 * jnp.cos(x[0])
        mass = jnp.array([[2 + coupling, coupling], [coupling, 1]])
        return x + 0.05 * jnp.concatenate([x[1:2], jnp.linalg.solve(mass, u)]), None

    return lax.scan(substep, x, length=2)[0]


def on_map(x, u):
    i, j = jnp.clip((2 + 3 * x[:2]).astype(int), 0, 4)
    return GRID[i, j] + 0.1 * u @ u


def network(x, u):
    (w1, b1), (w2, b2) = LAYERS
    return x + 0.2 * (w2 @ jnp.tanh(w1 @ jnp.concatenate([x, u]) + b1) + b2)


def tracking(x, u, t):
    return jnp.sum((x[:2] - POINTS[t]) ** 2)


@pytest.mark.parametrize(
    "functions", [(unicycle, obstacles), (arm, on_map), (network, tracking, lambda x: x @ x)]
)
def test_models_agree_down_to_the_gates(functions, agrees):
    agrees("jax", *functions, gates=True)


def drift(x, u):
    return 0.9 * x + 0.3 * jnp.append(u, u[0] * u[1])


COSTS = [
    lambda x, u: jax.scipy.linalg.cho_solve((GRID[1:3, :2] + jnp.outer(u, u), True), x[:2])[0],
    lambda x, u: jnp.searchsorted(jnp.array([0, 0.5]), x[0]) + GRID[0, jnp.argmax(x)],
    lambda x, u: jnp.einsum("i,j,ij->", x, u, GRID[:3, :2]) + jnp.cross(x, jnp.arange(3.0))[0],
    lambda x, u: POINTS[jnp.argmin(((POINTS - x[:2]) ** 2).sum(1))] @ u,
    lambda x, u: lax.cond(x[0] > 0, jnp.sum, jnp.prod, x) + lax.select(u[0] > 0, x[0], x[1]),
    lambda x, u: lax.fori_loop(0, 3, lambda i, y: y + i * jnp.sin(x[i]), 0.0),
    lambda x, u: jax.grad(lambda y: jnp.sum(jnp.cos(y) * y[0]))(x) @ x,
    lambda x, u: sum(f(x).sum() for f in (jax.nn.relu, jax.nn.softplus, jax.nn.gelu, jax.nn.elu)),
    lambda x, u: jax.nn.softmax(x)[0] + jax.nn.sigmoid(x[1]) + jax.nn.logsumexp(x),
    lambda x, u: jnp.interp(x[0], jnp.arange(3.0), jnp.array([3.0, 1, 2])) + jnp.sort(x)[1],
    lambda x, u: x.at[jnp.array([0, 2])].mul(u).at[1].max(0.0) @ jnp.roll(x, 1) + jnp.pad(u, 1)[1],
    lambda x, u: jnp.round(x[0]) + x[1] // 0.3 + jnp.arctan2(x[0], x[2]) + jnp.cumsum(x)[1],
    lambda x, u: jnp.linalg.inv(jnp.diag(2 + jnp.sin(x)))[1, 1] + jnp.linalg.det(GRID[:2, :2] + u),
    lambda x, u: jnp.any(x > 1) * 2.0 + ((x[0] > 0) & ~(u[0] > 0)) + x.var() + jnp.tile(x, 2)[4],
    lambda x, u: jnp.stack(jnp.split(jnp.append(x, 1.0), 2)).T[0] @ jnp.flip(u) + jnp.abs(x).max(),
]


@pytest.mark.parametrize("cost", COSTS, ids=lambda cost: f"line{cost.__code__.co_firstlineno}")
def test_everyday_code(cost, agrees):
    agrees("jax", drift, cost, others=0)


KEY = jax.random.key(0)
REFUSED = [
    (lambda x, u: x[0] + jax.random.normal(KEY), "is random"),
    (lambda x, u: x[0] + jax.random.uniform(jax.random.PRNGKey(1)), "is random"),
    (lambda x, u: x[0] + np.random.rand(), "is random"),
    (lambda x, u: lax.lgamma(x[0]), "lgamma has no counterpart"),
    (lambda x, u: lax.while_loop(lambda y: y < 9, lambda y: y + u[0], x[0]), "without end"),
    (lambda x, u: x[0] if x[1] > 0 else x[2], "TracerBoolConversionError"),
]


@pytest.mark.parametrize(("cost", "cause"), REFUSED, ids=[each[1] for each in REFUSED])
def test_a_refusal_has_the_cause_and_the_line(cost, cause, capture):
    with pytest.raises(ProblemError, match=rf"running_cost.*test_jax.py, line \d+.*{cause}"):
        capture("jax", drift, cost)
