"""Ordinary models that are hard on the compiler: chaos, a network, a deep formula, many points.

`python tests/benchmarks/hard_models.py [NAME ...]` fails if one passes its limit of time or memory.
"""

import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np

from bloqs import census
from qmppi_compile import Problem, compile_problem

# Over the CPU time of `import qualtran`, and in gigabytes.
MOST_TIME, MOST_MEMORY = 20, 2
HERE = str(Path(__file__).parent)
COMMON = {"inputs": "u", "temperature": 1, "input_std": 1}


def drift_car():
    """A single-track car with saturating tyres, under RK4 and Gaussian noise."""
    let = {
        "m": 18.8, "a": 0.28, "b": 0.28, "J": "9.4*a**2 + 9.4*b**2", "Mf": "0.8 * 9.4 * 9.81",
        "af": "delta - atan2(v*sin(beta) + a*r, v*cos(beta))",
        "ar": "-atan2(v*sin(beta) - b*r, v*cos(beta))",
        "Mr": "sqrt(max(Mf**2 - Fx**2, 100))",
        "Fyf": "Mf * tanh(af / atan(Mf / 370.36))",
        "Fyr": "Mr * tanh(ar / atan(Mr / 1134.05))",
    }  # fmt: skip
    return Problem(
        state="v beta r delta Fx", inputs="d_delta d_Fx", x0=[3, 0, 0, 0, 10], steps=20, dt=0.02,
        scheme="rk4", temperature=0.1, input_std=[1, 100], noise_levels=16,
        input_min=[-9.4, -600], input_max=[9.4, 600], let=let,
        f=["(-Fyf*sin(delta - beta) + Fx*cos(beta) + Fyr*sin(beta)) / m",
           "(Fyf*cos(delta - beta) - Fx*sin(beta) + Fyr*cos(beta)) / (m*v) - r",
           "(a*Fyf*cos(delta) - b*Fyr) / J", "d_delta", "d_Fx"],
        q="(v - 3)**2 + 20*(beta + 0.2)**2 + 5*(r - 1.5)**2",
    )  # fmt: skip


def logistic():
    step = "clip(3.7*x*(1 - x) + 0.02*u, 0, 1)"
    return Problem(state="x", x0=0.3, steps=20, next=step, q="(x - 0.74)**2", **COMMON)


def many_waypoints():
    """The distance to the nearest of 10,000 points on a closed track."""
    angles = np.linspace(0, 2 * np.pi, 10_000, endpoint=False)
    points = np.stack([5 * np.cos(angles), 3 * np.sin(angles)], axis=1).round(6)
    return Problem(
        state="x y th", x0=[5, 0, 1.57], steps=10, arrays={"P": points},
        next=["x + 0.1*cos(th)", "y + 0.1*sin(th)", "th + 0.2*u"],
        q="min(norm(P - [x, y], axis=1))", **COMMON,
    )  # fmt: skip


def network_pendulum():
    """A 3-32-32-2 network, with random hidden layers and the last fitted to a pendulum's step."""
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(32, 3)) * [0.5, 0.1, 0.1], rng.normal(size=(32, 32)) / 4
    early, late = rng.normal(size=(2, 32)) / 2
    seen = rng.uniform(-1, 1, (4000, 3)) * [np.pi, 8, 2]
    push = 0.05 * (15 * np.sin(seen[:, 0]) + 3 * seen[:, 2])
    hidden = np.tanh(np.tanh(seen @ first.T + early) @ second.T + late)
    changes = np.stack([0.05 * (seen[:, 1] + push), push], axis=1)
    last = np.linalg.solve(hidden.T @ hidden + np.eye(32), hidden.T @ changes).T
    arrays = {"W1": first, "b1": early, "W2": second, "b2": late, "W3": last}
    return Problem(
        state="theta omega", x0=["pi", 1], steps=30, noise_levels=16, input_min=-2, input_max=2,
        arrays={name: array.round(7) for name, array in arrays.items()}, cost_at="next",
        let={"d": "W3 @ tanh(W2 @ tanh(W1 @ [theta, omega, u] + b1) + b2)"},
        next=["wrap(theta + d[0])", "omega + d[1]"], q="wrap(theta)**2 + 0.1*omega**2", **COMMON,
    )  # fmt: skip


def rotor():
    """The chaotic standard map, with a needle of a target."""
    return Problem(
        state="t p", x0=[1, 0.5], steps=28, let={"kicked": "p + 4*sin(t) + u"},
        next=["wrap(t + kicked)", "wrap(kicked)"], q=0, phi="2e6 * ((t - 2)**2 + (p + 1)**2)",
        **COMMON | {"input_std": 0.3},
    )  # fmt: skip


MODELS = {f.__name__: f for f in (drift_car, logistic, many_waypoints, network_pendulum, rotor)}


def counted(name):
    oracles = compile_problem(MODELS[name]())
    toffolis = census(oracles.preparation()).toffoli
    # Unlike `getrusage`, this leaves out the memory of the process that started this one.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    assert oracles.shortfall is None, oracles.shortfall
    return toffolis, peak


def in_a_new_process(code):
    """Its CPU seconds, with start-up and imports, and what it prints."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    code = f"import sys; sys.path.insert(0, {HERE!r}); {code}"
    output = subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE).stdout
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, output


def table(names=MODELS):
    yield "Model", "Toffolis", "CPU seconds (times `import qualtran`)", "GB", "Within the limits"
    for name in names:
        imported, _ = in_a_new_process("import qualtran")
        code = f"import json, hard_models; print(json.dumps(hard_models.counted({name!r})))"
        seconds, output = in_a_new_process(code)
        toffolis, peak = json.loads(output)
        verdict = "yes" if seconds <= MOST_TIME * imported and peak < MOST_MEMORY else "no"
        yield name, toffolis, f"{seconds:.0f} ({seconds / imported:.1f}×)", f"{peak:.2f}", verdict


if __name__ == "__main__":
    verdicts = []
    for row in table(sys.argv[1:] or MODELS):
        print(*row, sep=" | ", flush=True)
        verdicts.append(row[-1])
    sys.exit("no" in verdicts)
