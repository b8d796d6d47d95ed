"""The speed of the tools. Each time is that of a new process, from its start to its end."""

import subprocess
import sys
import tempfile
import time

import numpy as np

from bloqs import census
from qmppi_compile import compile_problem, load_problem
from qmppi_compile.simulation.runner import run_gates

#: With "quick", quadrotor is to take at most this many times as long as `import qualtran`,
MOST_IMPORTS = 4
#: and ten times the horizon at most this many times as long, without start-up and imports.
MOST_GROWTH = 12
#: A whole report is to take at most this many times as long as `import qualtran`.
MOST_FOR_A_REPORT = 6

COMPILE = """
import sys, time
from bloqs import census
from qmppi_compile import compile_problem, load_problem
problem = load_problem(sys.argv[1]).replace(steps=int(sys.argv[2]))
start = time.perf_counter()
oracles = compile_problem(problem, tuning=sys.argv[3])
census(oracles.preparation()), oracles.certificate
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**20
print(time.perf_counter() - start, peak)
"""
CAPTURE = """
import time, torch
from torch.nn import Linear, Sequential, Tanh
net = Sequential(Linear(3, 32), Tanh(), Linear(32, 32), Tanh(), Linear(32, 2))
start = time.perf_counter()
from qmppi_compile import Problem
Problem.from_functions(
    lambda x, u: x + net(torch.cat([x, u], 1)), lambda x, u: (x**2).sum(1),
    x0=[1, 0], steps=15, temperature=1, input_std=[1],
)
print(time.perf_counter() - start)
"""


def timed(action, repeats=1):
    """The seconds of the quickest run, and what it returned."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        runs.append((time.perf_counter() - start, result))
    return min(runs, key=lambda run: run[0])


def python(*arguments, repeats=1, limit=None):
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.check_output(command, text=True, timeout=limit), repeats)


def compiling(name, steps, tuning="default", **how):
    """A new process's seconds, those past its imports, and its peak gigabytes."""
    seconds, printed = python("-c", COMPILE, name, str(steps), tuning, **how)
    return seconds, *map(float, printed.split())


def ten_times_the_horizon(name, steps, seconds, short):
    """Its seconds and peak gigabytes. It is stopped once it is well past the target."""
    what, limit = "the row above, without start-up", seconds + (MOST_GROWTH + 2) * short
    try:
        seconds, long, peak = compiling(name, 10 * steps, "quick", limit=limit)
    except subprocess.TimeoutExpired:
        return f"Stopped at {limit:.0f} (past the target of {MOST_GROWTH}× {what})", ""
    return f"{seconds:.1f} {against(long / short, what, MOST_GROWTH)}", f"{peak:.2f}"


def against(ratio, what, most):
    return f"({ratio:.1f}× {what}{'' if ratio <= most else f', past the target of {most}'})"


def ratios():
    yield "Work", "Seconds", "Peak GB"
    imported, _ = python("-c", "import qualtran", repeats=3)
    yield "`import qualtran`", f"{imported:.1f}", ""
    seconds, _ = python("-m", "qmppi_compile", "estimate", "guidance", repeats=2)
    yield "`qmppi estimate guidance`", f"{seconds:.1f}", ""
    seconds = float(python("-c", CAPTURE, repeats=2)[1])
    ratio = against(seconds / imported, "`import qualtran`", 1)
    yield "Capture a 3-32-32-2 network, past `import torch`", f"{seconds:.1f} {ratio}", ""
    for name in "cartpole", "navigate":
        seconds, _ = python("-m", "qmppi_compile", "estimate", name)
        ratio = against(seconds / imported, "`import qualtran`", MOST_FOR_A_REPORT)
        yield f"`qmppi estimate {name}`", f"{seconds:.1f} {ratio}", ""
    for name, steps in (("cartpole", 100), ("learned", 10), ("quadrotor", 150)):
        seconds, _, peak = compiling(name, steps)
        yield f"Compile and count {name}", f"{seconds:.1f}", f"{peak:.2f}"

    for name, steps in (("quadrotor", 150), ("unicycle", 50)):
        seconds, short, peak = compiling(name, steps, "quick", repeats=3)
        ratio = against(seconds / imported, "`import qualtran`", MOST_IMPORTS)
        yield f'Compile and count {name}, with `"quick"`', f"{seconds:.1f} {ratio}", f"{peak:.2f}"
        yield (
            "The same at ten times the horizon",
            *ten_times_the_horizon(name, steps, seconds, short),
        )

    with tempfile.TemporaryDirectory() as folder:
        page = f"{folder}/page.html"
        seconds, _ = python("-m", "qmppi_compile", "estimate", "quadrotor", "--html", page)
    yield "`qmppi estimate quadrotor --html`", f"{seconds:.0f}", ""

    cost = compile_problem(load_problem("swing").replace(steps=6)).cost
    batch = {"z": np.random.default_rng(0).integers(0, 2, (1 << 21, 6), dtype=bool)}
    seconds, _ = timed(lambda: run_gates(cost, batch), 3)
    work = f"Run {census(cost).gates:,} gates on each of {len(batch['z']):,} codewords"
    yield work, f"{seconds:.2f}", ""
