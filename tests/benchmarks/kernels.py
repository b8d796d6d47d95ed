"""`solve(method="mppi")` against MPPI kernels that are written for one problem each.

A kernel keeps 128 rollouts in lanes, has the steps in its outer loop, inlines polynomials for sine
and cosine, and may reorder its arithmetic. It is handed its draws, and shares no code with the
package.
"""

import math
import time

import numba
import numpy as np

from qmppi_compile import load_problem, solve
from qmppi_compile.classical.compiled.assembler import assemble
from qmppi_compile.classical.compiled.rollouts import rollout_work

LANES = 128
SAMPLES = 2**19
kernel = numba.njit(fastmath=True, error_model="numpy")


@numba.njit(fastmath=True, inline="always")
def sincos(x):
    turns = np.rint(x * (1 / math.pi))
    r = x - turns * math.pi
    z, sign = r * r, 1 - 2 * abs(turns - 2 * np.rint(turns / 2))
    s = 1 - z * (1 / 210) * (1 - z * (1 / 272) * (1 - z * (1 / 342)))
    s = 1 - z * (1 / 72) * (1 - z * (1 / 110) * (1 - z * (1 / 156) * s))
    s = 1 - z * (1 / 6) * (1 - z * (1 / 20) * (1 - z * (1 / 42) * s))
    c = 1 - z * (1 / 182) * (1 - z * (1 / 240) * (1 - z * (1 / 306)))
    c = 1 - z * (1 / 56) * (1 - z * (1 / 90) * (1 - z * (1 / 132) * c))
    c = 1 - z * (1 / 2) * (1 - z * (1 / 12) * (1 - z * (1 / 30) * c))
    return sign * r * s, sign * c


@kernel
def cartpole(draws, costs):
    for block in range(len(draws)):
        x, v, theta, omega = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
        total = np.zeros(LANES)
        for k in range(100):
            for i in range(LANES):
                force, (s, c), w = 5.0 * draws[block, k, 0, i], sincos(theta[i]), omega[i]
                total[i] += 0.01 * (
                    50 * (x[i] - 20) ** 2 + 10 * v[i] ** 2 + 200 * (theta[i] - math.pi) ** 2 + w * w
                )
                rate = 0.02 / (1 + s * s)
                x[i] += 0.02 * v[i]
                v[i] += rate * (force + s * (w * w + 9.81 * c))
                theta[i] += 0.02 * w
                omega[i] = w - rate * (force * c + w * w * c * s + 19.62 * s)
        costs[block] = total


@kernel
def unicycle(draws, costs):
    for block in range(len(draws)):
        x, y, heading = np.zeros(LANES), np.zeros(LANES), np.full(LANES, math.pi / 4)
        total = np.zeros(LANES)
        for k in range(50):
            for i in range(LANES):
                v, (s, c) = min(max(1.2 + draws[block, k, 0, i], 0.0), 2.0), sincos(heading[i])
                px, py = x[i] + 0.1 * v * c, y[i] + 0.1 * v * s
                x[i], y[i] = px, py
                heading[i] += 0.1 * draws[block, k, 1, i]
                hit = ((px - 5) ** 2 + (py - 4.5) ** 2 <= 2.25) | (
                    (px - 2) ** 2 + (py - 1) ** 2 <= 1
                )
                total[i] += 10 * ((px - 7) ** 2 + (py - 5) ** 2) + 1e6 * hit + 1.2 * (v - 1.2)
        costs[block] = total + (x - 7) ** 2 + (y - 5) ** 2


@kernel
def ring(draws, costs):
    for block in range(len(draws)):
        x, y, vx, vy = np.full(LANES, 2.0), np.zeros(LANES), np.zeros(LANES), np.ones(LANES)
        total = np.zeros(LANES)
        for k in range(50):
            for i in range(LANES):
                r2, speed = x[i] ** 2 + y[i] ** 2, math.sqrt(vx[i] ** 2 + vy[i] ** 2)
                off = (r2 < 1.875**2) | (r2 > 2.125**2)
                spin = x[i] * vy[i] - y[i] * vx[i]
                total[i] += 0.02 * (1000 * off + abs(speed - 2) + abs(spin - 4))
                x[i] += 0.02 * vx[i]
                y[i] += 0.02 * vy[i]
                vx[i] += 0.02 * draws[block, k, 0, i]
                vy[i] += 0.02 * draws[block, k, 1, i]
        costs[block] = total


def cpu_seconds(work):
    times = []
    for _ in range(4):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def row(written):
    problem = load_problem(written.__name__)
    shape = SAMPLES // LANES, problem.steps, problem.input_count, LANES
    draws = 2 * np.random.default_rng(0).integers(2, size=shape, dtype=np.int8) - 1
    costs = np.empty((len(draws), LANES))
    theirs = cpu_seconds(lambda: written(draws, costs))
    bits = draws[0].reshape(-1, LANES).T > 0
    np.testing.assert_allclose(costs[0], problem.costs(bits), rtol=1e-9)
    ours = cpu_seconds(lambda: solve(problem, method="mppi", samples=SAMPLES, seed=0))
    each = [seconds / SAMPLES * 1e9 for seconds in (theirs, ours)]
    priced = rollout_work(assemble(problem))
    return (
        problem.name,
        *(f"{ns:.0f} ns" for ns in each),
        f"{ours / theirs:.1f}",
        f"{priced:.0f} ns",
    )


def table():
    head = "Problem", "Its own kernel", '`method="mppi"`', "Ratio", "Priced in a report"
    return [head, *map(row, (cartpole, unicycle, ring))]
