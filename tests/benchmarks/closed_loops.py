"""Each shipped example in closed loop, to the end, as `qmppi control NAME` runs it.

Run `python tests/benchmarks/closed_loops.py FOLDER [NAME ...]`. Every step is saved in FOLDER, so
the same command takes up a run that was stopped. It exits 1 if a controller refuses a step.
"""

import pickle
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from qmppi_compile import Controller, QmppiError, RecompileWarning, SplitWarning, load_problem
from qmppi_compile.control.plant import next_state
from qmppi_compile.files import atomic_path

# From the quickest to the slowest.
NAMES = (
    "guidance", "swing", "pendulum", "hill", "slalom", "ring", "track", "unicycle", "learned",
    "cartpole", "edge", "navigate", "quadrotor",
)  # fmt: skip
DURATION = 50


def closed_loop(name, path):
    """The states, the steps and the CPU seconds so far, and the refusal that ended them, if any."""
    began = time.process_time()
    if path.exists():
        controller, states, steps, seconds = pickle.loads(path.read_bytes())
        began = time.process_time() - seconds
    else:
        controller = Controller(load_problem(name), seed=0)
        states, steps = [controller.problem.x0], []
    while len(steps) < DURATION:
        try:
            action = controller.command(states[-1])
        except QmppiError as error:
            return states, steps, time.process_time() - began, error
        states.append(next_state(controller.problem, states[-1], action))
        steps.append(controller.last)
        seconds = time.process_time() - began
        with atomic_path(path) as temporary:
            Path(temporary).write_bytes(pickle.dumps((controller, states, steps, seconds)))
        print(f"{name}: step {len(steps)}, {seconds:.0f} s", file=sys.stderr, flush=True)
    return states, steps, seconds, None


def main(folder, *names):
    warnings.simplefilter("ignore", SplitWarning)
    warnings.simplefilter("ignore", RecompileWarning)
    Path(folder).mkdir(exist_ok=True)
    print(
        "| Example | Steps | CPU seconds a step | Median queries | Outcome |\n" + "|---" * 5 + "|"
    )
    has_failed = False
    for name in names or NAMES:
        states, steps, seconds, error = closed_loop(name, Path(folder) / f"{name}.pickle")
        outcome = error or f"ends at ({', '.join(f'{value:.3g}' for value in states[-1])})"
        queries = np.median([step.queries for step in steps] or [0])
        each = seconds / max(len(steps), 1)
        print(f"| {name} | {len(steps)} | {each:.2g} | {queries:.2g} | {outcome} |", flush=True)
        has_failed |= error is not None
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
