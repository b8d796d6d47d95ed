"""Find a codeword of the lowest cost."""

import numpy as np

from qmppi_compile import arguments
from qmppi_compile.algorithms.backends.sampled import NO_SEARCH
from qmppi_compile.algorithms.backends.sampler import check_fits
from qmppi_compile.algorithms.backends.select import (
    BackendChoice,
    check_runnable,
    checked_backend,
    name_of,
    open_backend,
)
from qmppi_compile.algorithms.circuits import circuits_run, toffolis_spent
from qmppi_compile.algorithms.estimators.durr_hoyer import Held, descend
from qmppi_compile.algorithms.experiments import Evaluate, Search
from qmppi_compile.algorithms.results import Minimum
from qmppi_compile.errors import TooLargeError
from qmppi_compile.oracles import Oracles


def find_minimum(
    oracles: Oracles,
    *,
    tol: float = 0.0,
    delta: float = 0.05,
    max_queries: int | None = None,
    backend: BackendChoice = "model",
    seed: int | np.random.Generator | None = None,
) -> Minimum:
    """Dürr-Høyer search on O_γ for a codeword with S <= S* + `tol`, with probability 1 - `delta`.

    The oracles' cost error is taken out of `tol`. If `tol` is too small for that, the result is a
    minimiser of the compiled costs, and its `tolerance` says how far from S* that may be.

    Args:
        backend: "model", "cirq" or any `cirq.Sampler`, as in `solve`.

    Raises:
        QmppiError: An argument is invalid.
        TooLargeError: The ensemble, or a circuit, is too large to simulate.
    """
    arguments.instance("find_minimum", oracles, Oracles)
    tol, delta = arguments.number("tol", tol, 0), arguments.failure_probability(delta)
    choice, rng = checked_backend(backend), arguments.generator(seed)
    budget = arguments.budget(max_queries)
    if choice == "sampled":
        raise TooLargeError(NO_SEARCH)
    if not isinstance(choice, str):
        check_fits(choice, oracles, [Evaluate(), Search(oracles.shift, 1)])
    if oracles.certificate.arithmetic_grade != "proved":
        oracles = oracles.examined()
    cost_error = float(oracles.certificate.cost_error)
    step = max(0.0, tol - 2 * cost_error)
    check_runnable(
        oracles, choice, budget, lambda on: list(descend(on, step, delta, np.random.default_rng(0)))
    )
    device = open_backend(oracles, choice, rng, budget)
    *_, held = descend(device, step, delta, rng)
    sequence = oracles.problem.applied_inputs([held.codeword])[0]
    hidden, understated = _misjudged(oracles, held)
    evaluations = device.runs[Evaluate()]
    return Minimum(
        codeword=held.codeword,
        cost=held.cost,
        tolerance=max(tol, 2 * cost_error) + hidden + understated,
        delta=delta,
        settled=held.settled,
        lower_bound=held.cost - step - cost_error - hidden,
        update=sequence[0],
        sequence=sequence,
        queries=device.queries,
        threshold_calls=device.queries - evaluations,
        evaluations=evaluations,
        toffolis=toffolis_spent(oracles, device.runs),
        backend=name_of(choice),
        noise_bits=oracles.problem.noise_bits,
        circuits=circuits_run(oracles, device.runs),
    )


def _misjudged(oracles: Oracles, held: Held) -> tuple[float, float]:
    """What flipped jumps and guards add to the search's error, past the certified cost error.

    Returns:
        How far S* is below every compiled cost, and how far the found codeword's cost is above
        its compiled one.
    """
    evidence, cost_error = oracles.instance.evidence, oracles.certificate.cost_error
    if oracles.certificate.arithmetic_grade == "proved" or evidence.ordinary.all():
        return 0.0, 0.0
    hidden = evidence.compiled.min() - cost_error - oracles.instance.low_cost.least
    understated = np.nan_to_num(evidence.true[held.codeword], nan=np.inf) - held.cost - cost_error
    return max(float(hidden), 0.0), max(float(understated), 0.0)
