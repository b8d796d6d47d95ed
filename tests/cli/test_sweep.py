import csv
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from typer.testing import CliRunner

from qmppi_compile.cli.main import app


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
