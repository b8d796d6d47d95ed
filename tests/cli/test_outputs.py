"""No output replaces an input or another export, gives data away, or fails with a traceback."""

import json
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from qmppi_compile import (
    Controller,
    Problem,
    QmppiError,
    compile_problem,
    export_circuit,
    load_problem,
    read_layout,
    sweep,
)
from qmppi_compile.cli.main import app
from qmppi_compile.reporting import sweeps
from qmppi_compile.reporting.described import described

PLAIN = """state = ["x"]
inputs = ["u", "w"]
x0 = [0]
steps = 2
temperature = 1
input_std = 1
next = ["x + u + w / 2"]
"""
WITH_DATA = """q = "(x - plan[k])**2 + grid(x, 0)"
[arrays]
plan = {file = "plan.csv"}
[tables.grid]
file = "map.yaml"
"""


def qmppi(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    for name in "plan", "other":
        Path(f"{name}.csv").write_text("1\n2\n")
    for name in "map", "other":
        Image.fromarray(np.full((2, 2), 255, np.uint8)).save(f"{name}.png")
        Path(f"{name}.yaml").write_text(f"image: {name}.png\nresolution: 1\norigin: [0, 0, 0]")
    Path("p.toml").write_text(PLAIN + WITH_DATA)
    Path("soft.json").symlink_to("p.toml")
    Path("image.csv").symlink_to("other.png")
    os.link("plan.csv", "hard.json")
    Path("folder").mkdir()


@pytest.fixture
def no_points(monkeypatch):
    """Sweeps run in a thread, and compile nothing."""
    monkeypatch.setattr(sweeps, "run_points", lambda problem, points, settings: [points[0][0]])
    monkeypatch.setattr(sweeps, "local_processes", lambda most: ThreadPoolExecutor(1))


@pytest.mark.parametrize(
    "line",
    [
        "estimate p.toml --html p.toml",
        "estimate p.toml --html folder/../map.yaml",
        "estimate p.toml --set plan=other.csv --html other.csv",
        "estimate p.toml --set plan=other.csv --html plan.csv",
        "export p.toml -o soft.json",
        "export soft.json --format qasm -o p.toml",
        "export p.toml -o hard.json",
        "control p.toml --plot map.png",
        "sweep p.toml --steps 2 --output plan.csv",
        "sweep p.toml --set plan=plan.csv,other.csv --output other.csv",
        "sweep p.toml --set grid=other.yaml --output image.csv",
    ],
)
def test_an_input_is_refused_as_an_output_before_any_work(line, monkeypatch):
    for name in "qmppi_compile.oracles", "qmppi_compile.control.coverage":
        monkeypatch.setattr(f"{name}.compile_problem", None)
    monkeypatch.setattr(sweeps, "run_jobs", None)
    before, result = contents(), qmppi(line)
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert "read as input" in result.stderr and contents() == before


def test_python_calls_refuse_an_input_until_it_is_moved_away():
    problem, before = load_problem("p.toml").replace(temperature=2), contents()
    oracles, run = compile_problem(problem), Controller(problem, method="enumeration").run(1)
    for write in lambda: export_circuit(oracles, "hard.json"), lambda: run.plot("map.png"):
        with pytest.raises(QmppiError, match="read as input"):
            write()
    assert contents() == before
    Path("plan.csv").rename("old.csv")
    for _ in range(2):
        assert export_circuit(oracles, "plan.csv", format="qasm") == read_layout("plan.csv")


def test_different_exports_get_different_names_and_the_same_one_keeps_its_own():
    Path("b.toml").write_text(PLAIN + 'q = "x**2"')
    Path("folder/b.toml").write_text(PLAIN + 'q = "(-x)**2 + 1"')
    lines = ["b.toml --input 0", "b.toml --input 1", "b.toml --width 12", "folder/b.toml --input 0"]

    def export(line):
        return json.loads(qmppi(f"export {line} --format qasm --json").stdout)["output"]

    names = list(map(export, lines))
    assert names[0] == "b-preparation.qasm" and names[1].startswith("b-preparation-input1-")
    assert len(set(names)) == len(lines)
    os.chmod(names[0], 0o600)
    before = contents()
    assert [export(line) for line in lines[:2]] == names[:2] and contents() == before
    assert stat.S_IMODE(os.stat(names[0]).st_mode) == 0o600


def test_a_default_name_spares_a_file_of_the_users_and_is_given_up_on_failure(monkeypatch):
    Path("p-cost.qasm").write_text("my notes")
    assert "is kept" in qmppi("export p.toml --oracle cost --format qasm").stderr
    assert Path("p-cost.qasm").read_text() == "my notes"

    def full(path, pieces):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("qmppi_compile.export.writing.write_pieces", full)
    before, result = contents(), qmppi("export p.toml --format qasm")
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1) and contents() == before


def test_only_what_the_model_reads_is_described():
    problem = Problem(
        name="pay", state=["x"], inputs=["u"], x0=[0], steps=2, temperature=1, input_std=1,
        next=["x + u"], q="far + `a b`[k] + used(x) + 1e5", cost_at="next",
        let={"near": "plan[k]", "far": "near * 2", "spare": 3, "total": "sum(pay)",
             "twice": "2 * total", "looked": "linear(x)"},
        arrays={"plan": [1, 2], "`a b`": [3, 4], "pay": [91234.5], "e5": [91234.5]},
        tables={"used": {"values": [1, 2], "interpolate": "linear"},
                "linear": {"values": [91234.5]}},
    )  # fmt: skip
    keywords = described(problem)
    assert "91234" not in json.dumps(keywords) and list(keywords["tables"]) == ["used"]
    assert list(keywords["let"]) == ["near", "far", "spare"]
    assert np.array_equal(Problem(**keywords).costs(range(4)), problem.costs(range(4)))


@pytest.mark.parametrize("name", ["navigate", "learned", "track"])
def test_a_problem_that_reads_all_its_data_is_described_whole(name):
    assert Problem(**described(load_problem(name))) == load_problem(name)


def test_no_form_of_a_report_holds_unread_data(no_points, monkeypatch):
    monkeypatch.setattr("qmppi_compile.reporting.curves._MOST_TOFFOLIS", 0)
    Path("pay.csv").write_text("17,91234.5\n18,87654.25\n")
    Path("m.toml").write_text(PLAIN + 'q = "x**2"\n[arrays]\nsalaries = {file = "pay.csv"}')
    texts = [qmppi("estimate m.toml --json --html m.html").stdout, Path("m.html").read_text()]
    texts.append(qmppi("sweep m.toml --steps 2 --json").stdout)
    for text in texts:
        assert "x**2" in text or "<svg" in text
        assert not any(secret in text for secret in ("91234", "salaries", "packed", os.getcwd()))


def test_a_sweep_names_its_files_with_no_absolute_path(no_points, tmp_path):
    Path("folder/plan.csv").write_text("3\n4\n")
    typed = f"./other.csv,{tmp_path}/plan.csv,{tmp_path}/folder/plan.csv"
    rows = json.loads(qmppi(f"sweep p.toml --set plan={typed} --json").stdout)["rows"]
    names = "./other.csv", "plan.csv", "folder/plan.csv"
    assert [row["values"] for row in rows] == [f"plan={name}" for name in names]
    (row,) = sweep(load_problem("p.toml"), values={"plan": [{"file": tmp_path / "other.csv"}]}).rows
    assert "other.csv" in row.values and tmp_path.name not in row.values


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("option", ["--version", "--help"])
@pytest.mark.parametrize("fault", ["No space", "Broken pipe", "closed"])
def test_a_bad_standard_output_gives_one_line(fault, option):
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "w") as full, open(writer, "w") as pipe:
        run = subprocess.run(
            [sys.executable, "-m", "qmppi_compile", option],
            stdout=full if fault == "No space" else pipe,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=(lambda: os.close(1)) if fault == "closed" else None,
        )
    assert run.returncode == (1 if fault == "Broken pipe" else 2)
    assert run.stderr.count("\n") == 1 and fault in run.stderr
