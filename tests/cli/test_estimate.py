import csv
import io
import json

import pytest
from typer.testing import CliRunner

from estimates.hardware import PRESETS
from qmppi_compile import load_problem, load_report
from qmppi_compile.cli.main import app


def estimate(*arguments):
    return CliRunner().invoke(app, ["estimate", *map(str, arguments)])


def test_json_has_every_promised_field():
    result = estimate("guidance", "--width", 24, "--json", "--epsilon", 0.1, "--period", 2)
    data = json.loads(result.stdout, parse_constant=pytest.fail)
    assert data["schema"] == 1 and "symbolic" not in data
    assert list(data["oracles"]) == ["cost", "threshold", "preparation", "grover_iterate"]
    for counts in data["oracles"].values():
        assert all(type(counts[key]) is int for key in ("toffoli", "rotations", "t", "qubits"))
    positive = {
        "certificate": ["eta", "eta_sup", "cost_error"],
        "ensemble": ["min_cost", "normalized_desirability"],
        "crossover": ["cost_ratio", "quantum_cost", "classical_cost"],
        "physical": ["qubits", "seconds", "code_distance"],
    }
    assert all(data[part][key] > 0 for part, keys in positive.items() for key in keys)
    assert data["certificate"]["grade"] == "proved" and data["ensemble"]["method"] == "enumeration"
    assert data["crossover"]["holds"] is False
    assert (data["crossover"]["epsilon"], data["physical"]["control_period"]) == (0.1, 2)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--hardware", "neutral-atoms"], (1e-3, 1e-3, 1)),
        # A typed value changes the preset, even if it is the default's.
        (["--hardware", "low-error", "--physical-error", 1e-3], (1e-3, 1e-6, 10)),
        (["--reaction-cycles", 2, "--hardware", "low-error"], (1e-4, 1e-6, 2)),
    ],
)
def test_only_what_is_typed_changes_a_preset(arguments, expected):
    result = estimate("guidance", "--steps", 1, "--schedules", 1, "--json", *arguments)
    physical = json.loads(result.stdout)["physical"]
    keys = "physical_error", "cycle_seconds", "reaction_cycles"
    assert tuple(map(physical["hardware"].get, keys)) == expected
    assert all({"qubits", "seconds", "factories"} <= set(point) for point in physical["frontier"])


def test_the_help_names_every_preset():
    shown = estimate("--help").stdout
    assert [name for name in PRESETS if name not in shown] == []


def test_text_leads_with_the_verdict_and_the_page_is_written(tmp_path):
    page = tmp_path / "report.html"
    result = estimate("guidance", "--steps", 2, "--symbolic", "--html", page)
    assert result.exit_code == 0
    assert result.stdout.startswith("Would a quantum computer help with guidance? No.")
    assert "w**2" in result.stdout and "w^{2}" in result.stdout
    assert page.read_text(encoding="utf-8").startswith("<!DOCTYPE html>")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--epsilon", "0"], "epsilon"),
        (["--physical-error", "0.5"], "physical_error"),
        (["--hardware", "abacus"], "cultivation"),
        (["--schedules", "0"], "schedules"),
        (["--desirability", "2"], "desirability"),
        (["--html", "no/such/folder/report.html"], "no folder"),
    ],
)
def test_bad_input_exits_2_with_its_cause(arguments, cause):
    result = estimate("guidance", "--steps", 1, "--json", *arguments)
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr


def test_the_counts_alone_run_no_race(monkeypatch, tmp_path):
    monkeypatch.setattr("qmppi_compile.reporting.resources.Race", None)
    page, saved = tmp_path / "page.html", tmp_path / "counts.json"
    saved.write_text(estimate("guidance", "--counts", "--json", "--html", page).stdout)
    data = json.loads(saved.read_text())
    assert "race" not in data and data["verdict"] is None is data["physical"]
    assert data["oracles"]["preparation"]["toffoli"] and data["ensemble"]["min_cost"]
    text = estimate("guidance", "--counts").stdout
    assert text == f"{load_report(saved)}\n" and text.startswith("Counts for guidance")
    assert "Counts for guidance" in page.read_text("utf-8")


def test_the_tables_hold_the_reports_figures_and_keep_a_name_as_text(tmp_path):
    path = load_problem("guidance").replace(name="=a_b & 5%").to_dict()
    lines = [f"{key} = {json.dumps(value)}" for key, value in path.items() if key != "let"]
    lines += ["[let]", *(f"{k} = {json.dumps(v)}" for k, v in path.get("let", {}).items())]
    (path := tmp_path / "named.toml").write_text("\n".join(lines))
    data = json.loads(estimate(path, "--method", "mlae", "--json").stdout)
    quantum = data["race"]["quantum"]
    rows = list(csv.DictReader(io.StringIO(estimate(path, "--method", "mlae", "--csv").stdout)))
    cells = {(row["table"], row["name"]): int(row["toffoli"]) for row in rows}
    assert {row["problem"] for row in rows} == {"'=a_b & 5%"} and quantum["method"] == "mlae"
    assert cells["update", "total"] == quantum["toffolis"]
    for table in "expression", "step":
        parts = [count for (kind, _), count in cells.items() if kind == table]
        assert sum(parts) == cells["oracle", "preparation"]
    latex = estimate(path, "--method", "mlae", "--latex", "--symbolic").stdout
    assert latex.isascii() and latex.count(r"\begin{tabular}") == 6 and r"=a\_b \& 5\%" in latex
    assert f"& {quantum['toffolis']:,.0f} &" in latex and r"grover\_iterate" in latex


@pytest.mark.parametrize(
    "options, message",
    [(["--csv", "--latex"], "exclude each other"), (["--method", "adaptive"], "one of: amplified")],
)
def test_a_bad_choice_is_refused_before_compiling(options, message, monkeypatch):
    monkeypatch.setattr("qmppi_compile.oracles.compile_problem", None)
    result = estimate("guidance", *options)
    assert result.exit_code == 2 and message in result.stderr
