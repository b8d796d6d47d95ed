import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from typer.testing import CliRunner

from qmppi_compile import Problem, QmppiError, __version__, example_names, load_problem
from qmppi_compile.cli.main import app
from qmppi_compile.cli.options import CompilerOptions, SharedOptions
from qmppi_compile.cli.output import print_json
from qmppi_compile.compiler.settings import Settings

QMPPI = [sys.executable, "-m", "qmppi_compile"]


def qmppi(*args):
    return CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)


def test_version():
    assert qmppi("--version").stdout == f"qmppi {__version__}\n"


def test_help_lists_every_command_and_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *QMPPI[1:], "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"qualtran", "cirq", "numba", "sympy"}
    for command in ["estimate", "verify", "solve", "sweep", "control", "export", "reproduce"]:
        assert re.search(rf"^\W*{command}  ", qmppi("--help").stdout, re.MULTILINE)


def test_examples_are_listed():
    listed = json.loads(qmppi("examples", "--json").stdout)["examples"]
    assert [entry["name"] for entry in listed] == example_names()
    assert all(name in qmppi("examples").stdout for name in example_names())


def test_a_printed_example_loads_back(tmp_path):
    (tmp_path / "copy.toml").write_text(qmppi("examples", "cartpole").stdout)
    as_json = Problem(**json.loads(qmppi("examples", "cartpole", "--json").stdout))
    assert load_problem(tmp_path / "copy.toml") == as_json == load_problem("cartpole")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["examples", "hil"], "Did you mean 'hill'?"),
        (["estimate", "[/bold]:smile:.toml"], "[/bold]:smile:.toml: no such file"),
        (["estimate", "\x1b[2J"], r"\x1b[2J"),
        (["estimate", "guidance", "--steps", 0], "steps: must be a positive whole number"),
        (["estimate", "guidance", "--width", 24, "--accuracy", 0.1], "exclude each other"),
    ],
)
def test_bad_input_exits_2_with_one_message(args, message):
    result = qmppi(*args, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1


def test_shift():
    keywords = SharedOptions(shift="−1.5").compile_keywords()
    assert keywords == {"shift": -1.5, "seed": 0}
    for bad in ("lowest", "nan"):
        with pytest.raises(QmppiError, match="--shift must be"):
            SharedOptions(shift=bad).compile_keywords()


def test_every_setting_is_a_flag_of_every_command_that_compiles():
    settings = set(Settings.keywords())
    # Bounds on the nominal serve `Oracles.at`, which no command calls.
    assert {field.name for field in fields(CompilerOptions)} == settings - {"nominal_bounds"}
    for name in "estimate", "explain", "verify", "solve", "sweep", "control", "export -o a.qasm":
        result = qmppi(*name.split(), "guidance", "--steps", "2", "--tuning", "fast")
        assert result.exit_code == 2 and '"quick", "default", "thorough"' in result.stderr, name


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], {"tuning": "default", "optimize": True}),
        (["--tuning", "Quick", "--no-optimize"], {"tuning": "quick", "optimize": False}),
    ],
)
def test_flags_reach_the_compiler(flags, expected, monkeypatch):
    def compile_problem(problem, warn, **keywords):
        assert Settings(**keywords).to_dict().items() >= expected.items()
        raise QmppiError("reached")

    monkeypatch.setattr("qmppi_compile.oracles.compile_problem", compile_problem)
    assert "reached" in qmppi("explain", "guidance", *flags).stderr


def test_json_is_strict(capsys):
    print_json({"a": np.array([1.5, np.inf]), "b": (np.int64(2), float("nan"))})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None], "b": [2, None]}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_ctrl_c_leaves_no_traceback(tmp_path):
    os.mkfifo(tmp_path / "slow.toml")
    with (
        subprocess.Popen(
            [*QMPPI, "estimate", "slow.toml", "--html", "report.html"],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
        open(tmp_path / "slow.toml", "w"),
    ):
        # Opening the pipe returns once the command is reading from it.
        process.send_signal(signal.SIGINT)
        try:
            _, errors = process.communicate(timeout=10)
        except subprocess.TimeoutExpired:
            # Python notices a signal that comes just before a read only when the read is broken.
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors.strip()) == (130, b"")
    assert os.listdir(tmp_path) == ["slow.toml"]


@pytest.mark.parametrize(
    "body",
    [
        "type('Finaliser', (), {'__del__': lambda _: press()})()\n"
        "    for _ in range(3000): time.sleep(0.01)",
        "try: press()\n    except KeyboardInterrupt: raise ImportError('a half-loaded extension')",
    ],
)
def test_an_interrupt_that_a_library_swallows_still_ends_quietly(body):
    script = f"""
import signal, time
from qmppi_compile import __main__
from qmppi_compile.cli import main

def press():
    signal.raise_signal(signal.SIGINT)

def command():
    {body}

signal.signal(signal.SIGINT, signal.default_int_handler)
main.main = command
__main__.run()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (run.returncode, run.stderr) == (130, b"")
