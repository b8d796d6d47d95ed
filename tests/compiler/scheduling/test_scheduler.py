import numpy as np
import pytest

from bloqs import census
from qmppi_compile.compiler.building.fitting import Fitted
from qmppi_compile.compiler.building.readout import run_rollout
from qmppi_compile.compiler.certification.replay import register_probes, traced_values
from qmppi_compile.compiler.inspection.validity import faults_of
from qmppi_compile.compiler.scheduling.forward import Forward
from qmppi_compile.compiler.scheduling.scheduler import Scheduler

# No step can be done in place, so the states pile up.
PILING = {"x0": [0.2], "steps": 24, "next": ["0.5 * sin(x) + 0.3 * u"], "q": "x**2"}


@pytest.fixture
def scheduled(forms):
    made = forms(**PILING)
    scheduler = Scheduler(made.lowered.program)

    def within(limit):
        schedule = scheduler.within(limit)
        forward = Forward.of(scheduler.program, schedule, {})
        assert list(faults_of(Fitted(forward, None, schedule.description, limit))) == []
        return schedule, forward

    return made.problem, scheduler, within


def test_every_schedule_computes_the_same_and_more_qubits_cost_fewer_toffolis(scheduled):
    problem, scheduler, within = scheduled
    rows = problem.noise.random(64, np.random.default_rng(0))
    limits = scheduler.least_limit, scheduler.usual_limit, scheduler.most_limit
    forwards = [within(limit)[1] for limit in limits]
    first, *others = (run_rollout(forward, rows).integers for forward in forwards)
    assert all(np.array_equal(first, other) for other in others) and len(set(first)) > 32
    assert all(census(forward).qubits <= limit for forward, limit in zip(forwards, limits))
    toffolis = [sum(count for *_, count in forward.toffolis()) for forward in forwards]
    assert toffolis[0] > toffolis[1] > toffolis[2]


def test_a_tight_limit_takes_checkpoints_and_a_loose_one_undoes_nothing(scheduled):
    _, scheduler, within = scheduled
    tight, loose = within(scheduler.least_limit)[0], within(scheduler.most_limit)[0]
    assert "checkpoint" in tight.description and any(block.swaps for block in tight.blocks)
    assert not any(undo for block in loose.blocks for _, undo in block.events)


@pytest.mark.parametrize("limit", ["least_limit", "default_limit", "most_limit"])
def test_probes_find_every_register_under_any_schedule(forms, limit):
    made = forms(**PILING)
    scheduler, ledger = Scheduler(made.lowered.program), made.lowered.ledger
    forward = Forward.of(scheduler.program, scheduler.within(getattr(scheduler, limit)), {})
    rows = made.problem.noise.random(64, np.random.default_rng(0))
    probed = run_rollout(forward, rows, register_probes(forward, ledger, ledger)).probed
    true = traced_values([line.node.expr for line in ledger[:-1]], rows, {})
    assert len(true) > PILING["steps"]
    for line, integers, values in zip(ledger, probed, true):
        held = float(line.word.offset) + float(line.word.unit) * integers
        assert np.abs(held - values).max() <= line.deviation + 1e-12
