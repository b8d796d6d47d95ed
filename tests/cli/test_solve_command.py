import json

import pytest
from typer.testing import CliRunner

from qmppi_compile.algorithms.request import METHODS
from qmppi_compile.cli.main import app


def qmppi(line):
    return CliRunner().invoke(app, line.split())


@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_guidance(method):
    sizes = "--samples 50000 --iterations 2" * (method == "mppi")
    result = json.loads(qmppi(f"solve guidance --method {method} {sizes} --json").stdout)
    assert result["method"] == method
    assert result["update"] == pytest.approx([0.8, 0], abs=0.04)


def test_the_text_names_the_back_end_and_the_charge():
    text = qmppi("solve guidance --steps 2 --backend cirq --pipeline normalized").stdout
    assert "cirq back end" in text
    assert "quantum search" in text


def test_a_classical_method_says_that_it_ignores_compiler_options():
    assert "no effect" in qmppi("solve guidance --method enumeration --width 8").stderr
    assert qmppi("solve guidance --method enumeration --seed 3").stderr == ""


def test_an_encoding_may_have_any_letter_case():
    assert qmppi("solve guidance --steps 2 --weight-encoding Product").exit_code == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve quadrotor --backend model", "qmppi estimate"),
        ("solve guidance --method fast", "amplified"),
        ("solve guidance --method enumeration --shift abc", "--shift must be"),
        ("solve guidance --epsilon 2", "epsilon is 2"),
        ("solve guidance --method theorem1 --accuracy 0.3", "accuracy=0.0045"),
    ],
)
def test_refusals_exit_2_with_one_message(line, message):
    result = qmppi(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
