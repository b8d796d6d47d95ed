"""New pickles. Those of the releases are in tests/released."""

import copy
import dataclasses
import importlib
import inspect
import pickle
import pkgutil
import subprocess
import sys
import typing

import pytest

import bloqs
import qmppi_compile as qmppi
from qmppi_compile.stored import kinds, migration
from qmppi_compile.stored.records import _defaults, is_record, rebuilt

WALK = {"state": ["x"], "inputs": ["u"], "x0": [0], "steps": 2, "temperature": 4, "input_std": 1}
WALK |= {"next": ["x + u"], "q": "(x - 1)**2", "phi": "sin(x)"}
FRESH = f"""
import io, pickle, sys
import qmppi_compile as qmppi

class Names(pickle.Unpickler):
    def find_class(self, module, name):
        if module.partition(".")[0] in ("qmppi_compile", "bloqs", "estimates"):
            print(module, name)
        return super().find_class(module, name)

def check(*values):
    Names(io.BytesIO(pickle.dumps(values))).load()

problem = qmppi.Problem(**{WALK!r})
check(problem)
oracles = qmppi.compile_problem(problem, proposal="fitted")
check(oracles, oracles.certificate, oracles.cost.controlled(), oracles.amplified(2).adjoint())
controller = qmppi.Controller(problem, epsilon=0.3, proposal="fitted", check_split=False, seed=0)
check(controller.run(1), controller)
check(qmppi.estimate_resources(oracles, horizons=False, break_even=False, schedules=1))
"""


@pytest.fixture(scope="module")
def oracles():
    return qmppi.compile_problem(qmppi.Problem(**WALK))


def test_new_pickles_name_one_function():
    """In a new process, where no earlier load has told pickle of a class."""
    done = subprocess.run([sys.executable, "-c", FRESH], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(done.stdout.splitlines()) == {"qmppi_compile.stored.records rebuilt"}


def test_every_kind_is_where_the_table_says():
    for kind, path in kinds.PATHS.items():
        found = kinds.resolved(kind)
        assert f"{found.__module__}:{found.__name__}" == path


def test_every_bloq_is_a_kind():
    found = set()
    for package in (bloqs, qmppi):
        for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not each.name.endswith("__main__"):
                members = inspect.getmembers(importlib.import_module(each.name), inspect.isclass)
                found |= {kind for _, kind in members if issubclass(kind, bloqs.CircuitBloq)}
    bases = {"CircuitBloq", "FixedPointBloq", "Weighted", "_Oracle"}
    assert {kind.__name__ for kind in found} - kinds.PATHS.keys() == bases


def classes_in(hint):
    if inspect.isclass(hint):
        yield hint
    for argument in hint if isinstance(hint, list) else typing.get_args(hint):
        yield from classes_in(argument)


def test_every_class_that_a_field_is_declared_to_hold_is_a_kind():
    held = {
        each
        for maker in filter(is_record, map(kinds.resolved, kinds.PATHS))
        for name, hint in typing.get_type_hints(maker).items()
        if name in (_defaults(maker) or ())
        for each in classes_in(hint)
        if each.__module__.partition(".")[0] in ("qmppi_compile", "bloqs", "estimates")
    }
    others = {each.__name__ for each in held - set(map(kinds.resolved, kinds.PATHS))}
    assert others == {"CircuitBloq", "Oracles", "Problem"}


def test_bloqs_in_one_pickle_still_share_their_rollout(oracles):
    cost, inverse, preparation = pickle.loads(
        pickle.dumps([oracles.cost, oracles.cost.adjoint(), oracles.preparation()])
    )
    assert inverse.adjoint() is cost and preparation.forward is cost.forward
    for z in range(4):
        assert cost.call_classically(z=z, cost=0) == oracles.cost.call_classically(z=z, cost=0)


def test_a_copy_is_shallow(oracles):
    assert copy.copy(oracles.cost).forward is oracles.cost.forward


def test_oracles_with_a_sampled_proposal_come_back_with_the_same_gates():
    problem = qmppi.Problem(**WALK | {"steps": 26})
    oracles = qmppi.compile_problem(problem, accuracy=0.1, proposal="fitted")
    again, codewords = pickle.loads(pickle.dumps(oracles)), range(0, 2**26, 2**20 + 1)
    assert (again.shift, again.certificate) == (oracles.shift, oracles.certificate)
    assert again.weights(codewords).tolist() == oracles.weights(codewords).tolist()


def test_oracles_take_the_least_width_that_fits():
    oracles = qmppi.compile_problem(qmppi.load_problem("guidance"), width=16)
    function, (version, kind, fields, calls) = oracles.__reduce__()
    fields["settings"] = dataclasses.replace(oracles.settings, width=2)
    with pytest.warns(UserWarning, match="pickled with width=2"):
        width = function(version, kind, fields, calls).width
    with pytest.raises(qmppi.CompileError, match="too small"):
        qmppi.compile_problem(oracles.problem, width=width - 1)


@dataclasses.dataclass(frozen=True)
class Verdict:
    """The kind of that name, after a move, a renamed field and a new one."""

    answer: str
    why: str
    notes: list = dataclasses.field(default_factory=list)


def test_a_move_takes_a_row_and_a_renamed_field_a_step(monkeypatch):
    importlib.import_module("qmppi_compile.reporting")
    stored = pickle.dumps(kinds.resolved("Verdict")("No", "too slow"))
    monkeypatch.setitem(kinds.PATHS, "Verdict", f"{__name__}:Verdict")
    with pytest.raises(qmppi.QmppiError, match="Verdict differs from today's in why, reason"):
        pickle.loads(stored)

    def step(kind, fields):
        return kind, {"answer": fields["answer"], "why": fields["reason"]}

    monkeypatch.setattr(migration, "_STEPS", [*migration._STEPS, step])
    assert pickle.loads(stored) == Verdict("No", "too slow", [])


def test_a_later_format_is_refused():
    with pytest.raises(qmppi.QmppiError, match=f"format {migration.VERSION + 1}.*Upgrade"):
        rebuilt(migration.VERSION + 1, "Problem", {"keywords": WALK})
    with pytest.raises(qmppi.QmppiError, match="holds a Novelty"):
        rebuilt(migration.VERSION, "Novelty", {})


def test_load_pickle_opens_a_new_pickle(oracles, tmp_path):
    path = tmp_path / "all.pickle"
    path.write_bytes(pickle.dumps({"problem": oracles.problem, "bloq": oracles.cost, "n": 3}))
    loaded = qmppi.load_pickle(path)
    assert (loaded["problem"], loaded["n"]) == (oracles.problem, 3)
    assert bloqs.census(loaded["bloq"]) == bloqs.census(oracles.cost)


@pytest.mark.parametrize(
    "content", [b"", b"steps = 3\n", b"cost,steps\n1,2\n", b"name = 'x'\n", pickle.dumps(WALK)[:-9]]
)
def test_load_pickle_refuses_what_is_no_whole_pickle(content, tmp_path):
    (tmp_path / "bad.pickle").write_bytes(content)
    with pytest.raises(qmppi.QmppiError, match="bad.pickle"):
        qmppi.load_pickle(tmp_path / "bad.pickle")


def test_load_pickle_names_a_missing_file(tmp_path):
    with pytest.raises(qmppi.QmppiError, match="cannot read .*absent"):
        qmppi.load_pickle(tmp_path / "absent")
    with pytest.raises(qmppi.QmppiError, match="takes a file's path, not bytes"):
        qmppi.load_pickle(pickle.dumps(1))
