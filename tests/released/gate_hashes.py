"""A hash of the gates of each shipped example, which shows that moving code changed no circuit.

    python tests/released/gate_hashes.py                  # check the short cases, as the tests do
    python tests/released/gate_hashes.py --full           # also the examples at their full horizon
    python tests/released/gate_hashes.py --full --write   # pin them again, after a wanted change

A hash covers the gates, their wires and how they are grouped into calls. It covers no name of a
module, class, register or label.
"""

import argparse
import hashlib
import json
import sys
from functools import partial
from pathlib import Path

import sympy

from bloqs import census, recording_of
from qmppi_compile import compile_function, compile_problem, load_problem

PINS = Path(__file__).with_name("gate_hashes.json")
#: The last digits of an angle depend on the platform's maths library.
ANGLE_DIGITS = 10


def digest(recording, known):
    """The hash of a recording. Each callee is hashed once, and its hash kept in `known`."""
    if recording in known:
        return known[recording]
    ports = [
        sorted(map(list, side.values())) for side in (recording.input_wires, recording.output_wires)
    ]
    state = hashlib.sha256(repr((recording.wire_count, ports)).encode())
    for step in recording.statements:
        if hasattr(step, "bloq"):
            state.update(b"call" + digest(step.bloq.recording, known))
            state.update(step.wires.astype("<i4").tobytes())
        elif hasattr(step, "packed"):
            state.update(f"sum {step.undone} {step.counts};".encode() + step.packed.tobytes())
        elif hasattr(step, "mask"):
            state.update(f"fan {step.op:d} {step.a} {list(step.targets)} {step.mask:x};".encode())
        else:
            value = f"{step.value:.{ANGLE_DIGITS}g}" if step.value else ""
            state.update(f"gate {step.op:d} {step.a} {step.b} {step.c} {value};".encode())
    known[recording] = state.digest()
    return known[recording]


def pin_of(bloqs):
    """One hash of all the bloqs, and the counts of the first, which tell a reader what changed."""
    known = {}
    digests = b"".join(digest(recording_of(bloq), known) for bloq in bloqs)
    counts = census(bloqs[0])
    short = hashlib.sha256(digests).hexdigest()[:16]
    return f"{short} {counts.toffoli} Toffolis {counts.qubits} qubits"


def example(name, changes=None, **settings):
    oracles = compile_problem(load_problem(name).replace(**changes or {}), **settings)
    return [
        oracles.preparation(),
        oracles.preparation(0),
        oracles.cost,
        oracles.threshold(oracles.shift + oracles.problem.temperature),
        oracles.grover_iterate(controlled=True),
        oracles.amplified(2),
    ]


def bell_function():
    x = sympy.Symbol("x")
    bell = compile_function(sympy.exp(-(x**2)), x, domain=(-4, 4), error=1e-3, fraction_bits=12)
    return [bell.bloq]


BOX = {"steps": 3, "x0_bounds": {"theta": [-1, 1]}}
SHORT = {
    "guidance": partial(example, "guidance"),
    "guidance, w=24": partial(example, "guidance", width=24),
    "guidance, the paper's model": partial(example, "guidance", width=24, optimize=False),
    "guidance, product": partial(example, "guidance", weight_encoding="product"),
    "guidance, comparison": partial(example, "guidance", weight_encoding="comparison"),
    "guidance, angle": partial(example, "guidance", weight_encoding="angle"),
    "guidance, raw weights": partial(example, "guidance", shift=0),
    "swing": partial(example, "swing"),
    "swing, 4 steps, w=24": partial(example, "swing", {"steps": 4}, width=24),
    "swing, 3 steps, the paper's model": partial(
        example, "swing", {"steps": 3}, width=16, optimize=False
    ),
    "swing, 3 steps, a box": partial(example, "swing", BOX, nominal_bounds=[(-1, 1)]),
    "swing, 8 steps, 210 qubits": partial(example, "swing", {"steps": 8}, max_qubits=210),
    "pendulum, 6 steps": partial(example, "pendulum", {"steps": 6}),
    "hill, 10 steps": partial(example, "hill", {"steps": 10}),
    "unicycle, 4 steps": partial(example, "unicycle", {"steps": 4}),
    "ring, 10 steps": partial(example, "ring", {"steps": 10}),
    "cartpole, 8 steps": partial(example, "cartpole", {"steps": 8}),
    "quadrotor, 7 steps": partial(example, "quadrotor", {"steps": 7}),
    "navigate, 5 steps": partial(example, "navigate", {"steps": 5}),
    "one function": bell_function,
}
FULL = {
    name: partial(example, name)
    for name in ("pendulum", "hill", "slalom", "unicycle", "ring", "cartpole", "quadrotor")
    + ("navigate", "track", "learned", "edge")
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help="only these cases")
    parser.add_argument("--full", action="store_true", help="add the full horizons, for minutes")
    parser.add_argument("--write", action="store_true", help="rewrite the pins of the cases run")
    arguments = parser.parse_args()
    cases = SHORT | FULL
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"no case {sorted(unknown)}; there are {list(cases)}")
    pins = json.loads(PINS.read_text())
    found = {}
    for name in arguments.cases or (cases if arguments.full else SHORT):
        found[name] = pin_of(cases[name]())
        change = "" if found[name] == pins.get(name) else f", CHANGED from {pins.get(name)}"
        print(f"{name}: {found[name]}{change}", flush=True)
    if arguments.write:
        kept = {name: pin for name in cases if (pin := found.get(name, pins.get(name)))}
        PINS.write_text(json.dumps(kept, indent=2) + "\n")
    elif any(pin != pins.get(name) for name, pin in found.items()):
        sys.exit(1)


if __name__ == "__main__":
    main()
