"""Opening a back end: one of ours by name, or the user's `cirq.Sampler`."""

from collections.abc import Callable
from typing import TypeAlias

import cirq
import numpy as np

from qmppi_compile import arguments
from qmppi_compile.algorithms.backends.base import Backend
from qmppi_compile.algorithms.backends.cirq_backend import CirqBackend
from qmppi_compile.algorithms.backends.memo import once_for
from qmppi_compile.algorithms.backends.model import ModelBackend, law_of
from qmppi_compile.algorithms.backends.sampled import Emulation
from qmppi_compile.algorithms.backends.sampler import SamplerBackend, check_fits, is_simulator
from qmppi_compile.classical.limits import check_enumerable
from qmppi_compile.errors import QmppiError
from qmppi_compile.oracles import Oracles, compile_problem
from qmppi_compile.simulation.sparse import SparseSimulator

BACKENDS = ("model", "cirq", "sampled")
# Coins are simulated as they are while the state has at most 2^14 terms.
_MOST_SPREAD = 14


BackendChoice: TypeAlias = str | cirq.Sampler


def checked_backend(given: object) -> BackendChoice:
    """One of `BACKENDS`, or a sampler."""
    if isinstance(given, cirq.Sampler):
        return given
    if isinstance(given, type) and issubclass(given, cirq.Sampler):
        raise QmppiError(f"backend is the class {given.__name__}. Call it: {given.__name__}().")
    try:
        return arguments.choice("backend", given, BACKENDS)
    except QmppiError as error:
        raise QmppiError(f"{error}, or in Python a cirq.Sampler") from None


def name_of(choice: BackendChoice) -> str:
    """As a result gives it."""
    return choice if isinstance(choice, str) else "sampler"


def check_runnable(
    oracles: Oracles,
    choice: BackendChoice,
    max_queries: int | None,
    algorithm: Callable[[Backend], object],
) -> None:
    """Refuse before any circuit runs, if a rehearsal shows them to be too large for a simulator."""
    if not isinstance(choice, str) and is_simulator(choice):
        rehearsal = ModelBackend(law_of(oracles), np.random.default_rng(0), max_queries)
        algorithm(rehearsal)
        check_fits(choice, oracles, rehearsal.runs)


def open_backend(
    oracles: Oracles,
    name: BackendChoice,
    rng: np.random.Generator,
    max_queries: int | None = None,
    emulation: Emulation | None = None,
) -> Backend:
    """A back end that has spent no queries, with its own stream of random numbers.

    Args:
        emulation: What "sampled" runs on.
    """
    own = np.random.default_rng(rng.integers(2**63))
    if not isinstance(name, str):
        return SamplerBackend(oracles, name, own, max_queries)
    if name == "sampled":
        assert emulation is not None
        return ModelBackend(emulation.law, own, max_queries)
    check_enumerable(oracles.problem.noise_bits)
    if name == "model":
        return ModelBackend(law_of(oracles), own, max_queries)
    return CirqBackend(oracles, SparseSimulator(own), own, max_queries)


def runnable_oracles(oracles: Oracles, name: BackendChoice) -> tuple[Oracles, tuple[str, ...]]:
    """The oracles to run on this back end, and a note if they are not the ones given.

    Each coin doubles the sparse state, so past a few the `cirq` back end runs the same problem,
    at the same settings and shift, compiled with the angle encoding, which has none.
    """
    if name != "cirq":
        return oracles, ()
    spread = oracles.preparation().signature.n_qubits()
    coins = spread - oracles.problem.noise_bits - 1
    if not coins or spread <= _MOST_SPREAD:
        return oracles, ()
    note = (
        f"The {oracles.weight_encoding} encoding's {coins} coins are too many to simulate, so the "
        "circuits that ran, and their counts and eta, are those of the angle encoding."
    )
    return once_for(oracles, "angle", _with_angle_encoding), (note,)


def _with_angle_encoding(oracles: Oracles) -> Oracles:
    # Oracles at other states of one box share a compilation, and so do their stand-ins.
    shared = oracles.compilation
    keywords = shared.settings.to_dict()
    keywords.update(weight_encoding="angle", max_qubits=None, proposal=shared.proposal, warn=False)
    angle = once_for(shared, "angle", lambda _: compile_problem(shared.problem, **keywords))
    problem, shift, proposal = oracles.problem, oracles.settings.shift, oracles.instance.proposal
    if problem is shared.problem and (shift, proposal) == (angle.settings.shift, shared.proposal):
        return angle
    return angle.at(problem.x0, problem.nominal, shift, proposal=proposal, warn=False)
