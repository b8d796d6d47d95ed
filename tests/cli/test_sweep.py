import csv
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from typer.testing import CliRunner

from qmppi_compile import Hardware, compile_problem, estimate_resources, load_problem
from qmppi_compile.cli.main import app
from qmppi_compile.reporting import sweeps


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """A private cache, and one thread in place of processes that take seconds to start."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(
        "qmppi_compile.reporting.sweeps.local_processes", lambda most: ThreadPoolExecutor(1)
    )
    return tmp_path / "cache" / "qmppi" / "sweeps"


def sweep(*arguments):
    return CliRunner().invoke(app, ["sweep", "guidance", *map(str, arguments)])


def test_json_and_csv_hold_the_same_rows_and_a_failure_is_kept(tmp_path):
    result = sweep("--steps", 2, "--width", "2,16:20:4", "--json", "--output", tmp_path / "out.csv")
    rows = json.loads(result.stdout)["rows"]
    assert result.exit_code == 0 and "1 of 3 points failed" in result.stderr
    assert [(row["width"], row["error"] is None) for row in rows] == [
        (2, False),
        (16, True),
        (20, True),
    ]
    with open(tmp_path / "out.csv", newline="", encoding="utf-8") as file:
        assert [row["t"] for row in csv.DictReader(file)] == [str(row["t"] or "") for row in rows]


def test_a_checkpoint_keeps_each_machine_apart(tmp_path):
    common = "--steps", 2, "--checkpoint", tmp_path
    usual, slow = (
        json.loads(sweep(*common, "--json", "--hardware", name).stdout)
        for name in ("default", "neutral-atoms")
    )
    (row,), (slow_row,) = usual["rows"], slow["rows"]
    assert slow["resumed"] == 0 and slow_row["seconds"] == pytest.approx(100 * row["seconds"])
    assert 0 < row["toffoli_depth"] <= row["toffoli"] and row["factories"] < slow_row["factories"]
    assert f"{row['toffoli']} {row['toffoli_depth']} " in " ".join(sweep(*common).stdout.split())


def test_it_exits_1_when_no_point_succeeds():
    result = sweep("--width", "1,2")
    assert result.exit_code == 1 and "width 2 failed" in result.stdout


def test_the_same_command_resumes_after_an_interrupt(cache, tmp_path, monkeypatch):
    @contextmanager
    def interrupting(description):
        def update(done, total):
            if done == 1:
                raise KeyboardInterrupt

        yield update

    arguments = ("--steps", "1,2", "--output", tmp_path / "out.json")
    with monkeypatch.context() as patch:
        patch.setattr("qmppi_compile.cli.sweep.task", interrupting)
        assert "to resume" in sweep(*arguments).stderr
    assert not (tmp_path / "out.json").exists()
    assert "Resumed: 1 of 2" in sweep(*arguments).stderr
    assert len(json.loads((tmp_path / "out.json").read_text())["rows"]) == 2
    assert not list(cache.iterdir())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "nothing to sweep"),
        (["--width", "16", "--accuracy", "0.1"], "exclude"),
        (["--width", "16", "--output", "out.xlsx"], ".csv, .json or .tex"),
        (["--width", "16", "--scheduler", " "], "empty"),
    ],
)
def test_bad_input_exits_2_with_its_cause(arguments, cause):
    result = sweep(*arguments)
    assert result.exit_code == 2 and cause in result.stderr


def test_an_unusable_cache_is_a_warning_and_an_unusable_checkpoint_an_error(tmp_path):
    (tmp_path / "cache").write_text("a file, and no folder")
    result = sweep("--steps", 1)
    assert result.exit_code == 0 and "will not resume" in result.stderr
    result = sweep("--steps", 1, "--checkpoint", tmp_path / "cache" / "points")
    assert result.exit_code == 2 and "cannot write into the folder" in result.stderr


def test_latex_has_a_row_for_each_point_even_a_failed_one(tmp_path):
    output = tmp_path / "widths.tex"
    arguments = ["guidance", "--width", "2,24", "--latex", "--output", str(output)]
    printed = CliRunner().invoke(app, ["sweep", *arguments, "--workers", "1"]).stdout
    assert printed == output.read_text() and printed.isascii()
    headings, failed, good = [line.split(" & ") for line in printed.splitlines() if " & " in line]
    assert len(headings) == len(failed) == len(good) and headings[:2] == ["width", "Toffoli"]
    assert failed[:2] == ["2", "failed"] and good[:2] == ["24", "281"]


def test_epsilon_and_machines_share_one_compilation_and_give_a_map(tmp_path, monkeypatch):
    compiled = []
    monkeypatch.setattr(
        sweeps, "compile_problem", lambda *x, **y: compiled.append(x) or compile_problem(*x, **y)
    )
    lists = "--epsilon", "0.2,0.05", "--cycle-seconds", "1e-6,1e-9,1e-14", "--classical-rate", 1
    result = sweep(*lists, "--schedules", 1, "--plot", tmp_path / "map.svg", "--json")
    rows = json.loads(result.stdout)["rows"]
    assert len(compiled) == 1 and "<svg" in (tmp_path / "map.svg").read_text()
    assert [(row["epsilon"], row["cycle_seconds"]) for row in rows] == [
        (epsilon, cycle) for epsilon in (0.2, 0.05) for cycle in (1e-6, 1e-9, 1e-14)
    ]
    for row in rows[1], rows[5]:
        race = estimate_resources(
            compile_problem(load_problem("guidance")),
            epsilon=row["epsilon"],
            hardware=Hardware(cycle_seconds=row["cycle_seconds"]),
            classical_rate=1,
            schedules=1,
        ).race
        assert (row["time_ratio"], row["queries"]) == (race.time_ratio, race.quantum.queries)
        assert row["update_toffolis"] == race.quantum.toffolis
    assert rows[0]["time_ratio"] > 1 > rows[2]["time_ratio"] and rows[2]["verdict"] == "Yes"


def test_noise_levels_and_presets_are_swept():
    lists = "--noise-levels", "2,4", "--hardware", "default,neutral-atoms"
    rows = json.loads(sweep("--steps", 2, *lists, "--schedules", 1, "--json").stdout)["rows"]
    assert [(row["noise_levels"], row["hardware"], row["cycle_seconds"]) for row in rows] == [
        (levels, *machine)
        for levels in (2, 4)
        for machine in (("default", 1e-6), ("neutral-atoms", 1e-3))
    ]
    assert rows[0]["toffoli"] == rows[1]["toffoli"] < rows[2]["toffoli"]
    assert rows[1]["time_ratio"] > 50 * rows[0]["time_ratio"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--epsilon 0.1,0", "epsilon is 0"),
        ("--epsilon nan", "--epsilon"),
        ("--cycle-seconds 1e-6,-1", "cycle_seconds must be"),
        ("--hardware default,warp", "no hardware 'warp'"),
        ("--hardware ,", "hardware is empty"),
        ("--epsilon 0.1 --classical-rate 0", "classical_rate is 0"),
        ("--epsilon 0.1 --classical-rate inf", "classical_rate is inf"),
        ("--epsilon 0.1,0.2 --steps 1,2 --width 16,24 --plot map.png", "one or two swept options"),
        ("--epsilon 0.1,0.2 --steps 1,2 --counts --plot map.png", "needs the race"),
        ("--epsilon 0.1,0.2 --plot map.doc", "suffix"),
        ("--epsilon 0.1,0.2 --plot missing/map.png", "no folder"),
    ],
)
def test_a_bad_list_or_plot_is_refused_before_any_point_runs(line, cause, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sweeps, "run_jobs", None)
    result = sweep(*line.split())
    assert result.exit_code == 2 and cause in " ".join(result.stderr.split())
