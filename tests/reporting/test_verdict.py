import math
from dataclasses import replace

import pytest

from estimates.counts import Counts
from estimates.physical import Hardware, Physical
from estimates.race import BreakEven, CircuitRow, ClassicalSide, FairRace, QuantumSide, Rival
from qmppi_compile import load_problem
from qmppi_compile.reporting.race.task import Task
from qmppi_compile.reporting.race.verdict import decide

GUIDANCE = load_problem("guidance")


def verdict(rollouts, fit=1000, seconds=1.0, period=None, doubt=None, method="adaptive"):
    """A rollout is 100 operations, and the circuits are 1e7 T gates in all."""
    classical = ClassicalSide(
        method, rollouts, rollouts * 1e-7, 1, (0.0,), ((-1, 1),), 0.1, doubt=doubt
    )
    iterate = Counts(toffoli=5000, rotations=0, t=20_000, qubits=100)
    sizes = "fitted", 0.1, -1, 1000, 3, 2.5e6, math.log10(2.5e6), iterate, 0.01, False
    quantum = QuantumSide(*sizes, fit, fit * 1e-7, 0.3, seconds and seconds + fit * 1e-7, 0.08)
    circuits = (CircuitRow("Grover runs", 10, 1000, 500, 2_500_000, 0, 10**7, 100),)
    quantum = replace(quantum, circuits=circuits)
    best = Rival(method, rollouts, classical.seconds, False)
    race = FairRace(classical, quantum, BreakEven(None, None, None, desirability=2.6e-9), best=best)
    physical = Physical(Hardware(), period, qubits=40_000, seconds=seconds)
    return decide(Task(GUIDANCE, 0.1, 0.05, period, 100), race, physical, None)


def test_the_reason_gives_both_times_their_ratio_and_what_would_change_it():
    assert verdict(20_000, seconds=0.9999).reason.splitlines() == [
        "One update takes 1 s on a quantum computer, and 2 ms by adaptive sampling.",
        "The quantum computer is 500 times slower.",
        "It would win if under 1 rollout in 4e8 were any good.",
    ]
    assert verdict(10**12, seconds=0.9999).reason.splitlines()[1:] == [
        "The quantum computer is 100,000 times quicker.",
        "A classical machine that does 1e12 rollouts a second would match it.",
    ]
    assert "no exact method applied" in verdict(256, method="enumeration").reason


def test_the_fit_is_charged():
    free, charged = verdict(10**12), verdict(10**12, fit=2 * 10**12)
    assert (free.answer, charged.answer) == ("Yes", "No") and "2 times slower" in charged.reason
    assert verdict(90_000).answer == "No" and verdict(110_000).answer == "Not in practice"


def test_a_quicker_machine_helps_even_if_it_takes_more_operations():
    assert verdict(90_000, seconds=1e-3).answer == "Yes"


@pytest.mark.parametrize(
    ("seconds", "period", "answer"),
    [
        (1.0, 10.0, "Yes"),
        (20.0, 10.0, "Not in practice"),
        (20.0, None, "Yes"),
        (2e5, 1e9, "Not in practice"),  # The 1e14 classical operations take only 1e5 s.
        (None, 10.0, "Not in practice"),
    ],
)
def test_fewer_operations_help_only_if_they_are_also_in_time(seconds, period, answer):
    found = verdict(10**12, seconds=seconds, period=period)
    assert found.answer == answer and (period or "period" not in found.reason)


def test_a_sampler_that_has_not_settled_decides_nothing():
    found = verdict(10**12, doubt="two rounds disagree")
    assert found.answer == "Unclear" and "two rounds disagree" in found.reason
