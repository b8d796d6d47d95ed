import codecs
import re

import numpy as np
import pytest

from qmppi_compile import ProblemError, load_problem
from qmppi_compile.problem import limits

CLEAN = """\
# A café's swing, pushed at 90°.
state = ["θ", "w"]
inputs = ["u"]
x0 = [-0.5, 0]
steps = 4
dt = 0.25
temperature = 2
input_std = [1]
input_min = [-1]
input_max = [2]
f = ["w", "-sin(θ)"]
G = [[0], [1]]
q = "λ * θ**2 + abs(w - pi)"

[let]
"λ" = 0.5
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mine.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_problem(path)

    return load


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def with_cost(text):
    return edited("λ * θ**2 + abs(w - pi)", text)


ORDINARY = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bare greek key": edited('"λ" =', "λ ="),
    "unicode minus": CLEAN.replace("-", "−"),
    "no-break space": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "curly quotes": edited('["u"]', "[“u”]"),
    "bare points": edited("dt = 0.25\ntemperature = 2", "dt = .25\ntemperature = 2."),
    "spellings": with_cost("λ * θ^2 + Abs(w - math.pi)"),
    "quoted numbers": edited("steps = 4\ndt = 0.25", 'steps = "4"\ndt = "1/4"'),
    "a number from let": edited("dt = 0.25", 'dt = "λ / 2"'),
    "4.0 steps": edited("steps = 4", "steps = 4.0"),
    "letter case": CLEAN.replace("steps", "Steps").replace("G =", "g =").replace("let]", "LET]"),
    "bare values": re.sub(r"(input\w+) = \[(.*)\]", r"\1 = \2", CLEAN),
    "flat G": edited("[[0], [1]]", "[0, 1]"),
    "defaults": 'Scheme = "Euler"\nnominal = 0\n' + CLEAN,
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_files_equal_the_clean_one(form, load):
    assert load(ORDINARY[form]) == load(CLEAN)


@pytest.mark.parametrize("name", ["S", "N", "E", "I", "gamma", "beta", "lambda", "e", "x₁", "θ̇"])
def test_states_may_have_names_that_python_or_sympy_keeps(name, load):
    problem = load(re.sub(r"\bw\b", name, CLEAN))
    assert (problem.name, problem.state_names) == ("mine", ("θ", name))
    assert problem.costs(range(16)).tolist() == load(CLEAN).costs(range(16)).tolist()


def chain(start, step, length):
    lines = (f'a{i + 1} = "{step.format(f"a{i}")}"\n' for i in range(length))
    return with_cost(f"a{length}") + f'a0 = "{start}"\n' + "".join(lines)


WRONG = {
    "unknown key 'temprature'. Did you mean 'temperature'": edited("temperature", "temprature"),
    "unknown key 'horizon'. Did you mean 'steps'": edited("steps", "horizon"),
    "steps: is given twice": "STEPS = 3\n" + CLEAN,
    "dt: line 7, .* used twice": "dt = 3\n" + CLEAN,
    "q: unknown name 'W'. Did you mean 'w'": with_cost("W"),
    "dt: line 6, .*decimal comma. Write 0.25": edited("0.25", "0,25"),
    "dt: 0,25 looks like a decimal comma": edited("0.25", '"0,25"'),
    "x0: has 3 entries, but needs 2.*decimal comma": edited("-0.5", "-0,5"),
    "x0: line 4, .*in quotes": edited("-0.5", "pi / 2"),
    r"q: .* write 2\*w": with_cost("2w"),
    "x0: needs a list.*not values by name": edited("[-0.5, 0]", "{a = -0.5, w = 0}"),
    "f: has 1 entry, but needs 2": edited('["w", "-sin(θ)"]', '["w"]'),
    r"G\[1\]: has 2 entries, but needs 1": edited("[[0], [1]]", "[[0], [1, 2]]"),
    "input_std: has 2 entries": edited("std = [1]", "std = [1, 1]"),
    "input_std: must not be negative": edited("std = [1]", "std = [-1]"),
    "nominal: has 3 entries": "nominal = [1, 2, 3]\n" + CLEAN,
    r"x0\[0\]: nan is not a finite": edited("-0.5", "nan"),
    r"x0\[0\]: must be a constant, but depends on w": edited("-0.5", '"w"'),
    "temperature: is not a finite": edited("ture = 2", "ture = inf"),
    r"input_min\[0\]: is not a finite": edited("[-1]", "[inf]"),
    "temperature: must be positive, not 0": edited("ture = 2", "ture = 0"),
    "dt: must be positive, not -1": edited("0.25", "-1"),
    "steps: must be a positive whole number, not 4.5": edited("steps = 4", "steps = 4.5"),
    "steps: must be one number or expression, not True": edited("steps = 4", "steps = true"),
    r"input_min\[0\]: 3 is above .* crossed": edited("[-1]", "[3]"),
    "let.a: .* cycle a -> b -> a": CLEAN + 'a = "b"\nb = "a + 1"',
    "q: division by zero": with_cost("w / (λ - 0.5)"),
    "let: the name 'w' is used twice, here and in state": CLEAN + "w = 1",
    "let: the name 'k' is reserved: it is the step index": CLEAN + "k = 1",
    "state: '2w' is not a name": edited('"w"]', '"2w"]'),
    "next: both f and next": 'next = ["θ", "w"]\n' + CLEAN,
    "sigma: both sigma and input_std": "sigma = 1\n" + CLEAN,
    r"steps: is missing.* under \[let\]": edited("steps = 4", "") + "steps = 4",
    r"let.phi: is never used.* above": CLEAN + 'phi = "w**2"',
    r"f\[1\]: uses the input u": edited("-sin(θ)", "u"),
    "phi: uses the input u": 'phi = "a"\n' + CLEAN + 'a = "u"',
    "scheme: must be 'euler' or 'rk4'": 'scheme = "rk45"\n' + CLEAN,
    "bounds: 'W' is not a state. Did you mean 'w'": CLEAN + "[bounds]\nW = [0, 1]",
    "bounds.w: the limits are crossed": CLEAN + "[bounds]\nw = [1, -1]",
    "x0_bounds.w: .* leaves out x0": CLEAN + "[x0_bounds]\nw = [1, 2]",
    "tables.T.values: rows must have one length": CLEAN + "[tables.T]\nvalues = [[1, 2], [3]]",
    r"tables.T.values: the value at \[1\] is NaN": CLEAN + "[tables.T]\nvalues = [1, nan]",
    "tables.T.spacing: must be positive": CLEAN + "[tables.T]\nvalues = [1]\nspacing = 0",
    "tables.T: unknown key 'orign'": CLEAN + "[tables.T]\nvalues = [1]\norign = 0",
    "q: the table T takes 1 argument, not 2": with_cost("T(θ, w)") + "[tables.T]\nvalues = [1]",
    "the file is empty": "# nothing\n",
    "is not a text file": b"PK\x03\x04\x00\x00" + bytes(range(256)),
}
PAST_LIMITS = {
    "q: the exponent": with_cost("9**9**9"),
    "q: the expression is nested more than 100": with_cost("(" * 10_000 + "w" + ")" * 10_000),
    "q: .* nested": with_cost("-" * 10_000 + "w"),
    "q: .* nested more": with_cost("w" + " % 3" * 10_000),
    "q: .* nested more than": with_cost("sin(" * 101 + "w" + ")" * 101),
    "brackets are nested": edited("[-0.5, 0]", "[" * 10_000 + "]" * 10_000),
    r"let.a\d+: with every .* limit": chain("w", "{0} + {0}", 60),
    r"let.a\d+: with every": chain("w", "{0} * {0}", 60),
    r"let.a\d+: a constant is too large": chain("2", "{0} * {0}", 60),
    r"steps: 1e\+09 is past the limit of 10,000": edited("steps = 4", "steps = 1e9"),
    "a number has more than": edited("steps = 4", "steps = " + "9" * 5000),
    "q: the expression has .* characters": with_cost("w + " * 60_000 + "w"),
    "q: .* 100,000 operations": with_cost("0 < (" * 30 + "w" + ") < 1" * 30),
    "let: has 5,002 names": chain("w", "{0}", 5000),
    "a key has more than 20 dotted parts": "a." * 100_000 + "a = 1",
    "has more keys and sections": "".join(f"[a{i}.b]\n" for i in range(20_001)),
    "has more values": CLEAN + "[tables.T]\nvalues = [" + "0," * 1_300_000 + "]",
    "state: a value too long": edited('"w"]', "0x" + "f" * 9000 + "]"),
    "the file is larger than the limit": CLEAN + "#" * limits.FILE_BYTES,
}


@pytest.mark.parametrize("message", WRONG | PAST_LIMITS)
def test_a_refusal_names_the_file_the_key_and_the_cause(message, load):
    with pytest.raises(ProblemError, match=f"mine.toml: {message}") as refusal:
        load((WRONG | PAST_LIMITS)[message])
    assert len(str(refusal.value)) < 500


def test_problems_at_the_limits_work(load):
    deep = load(with_cost("abs(" * 100 + "θ" + ")" * 100))
    assert deep.replace(steps=1).costs([0]).tolist() == [0.125]
    long = load(chain("w", "{0} + 1", 2000))
    assert long.replace(steps=1).costs([0]).tolist() == [500]


def test_too_many_table_cells(load):
    rows = np.zeros((4097, 4096), np.int8)
    with pytest.raises(ProblemError, match=r"16,781,312 .*past the limit"):
        load(CLEAN).replace(tables={"T": {"values": rows}})


def test_let_names_may_come_in_any_order(load):
    problem = load(with_cost("a") + 'a = "2 * b"\nb = "θ + λ + 1"')
    assert problem.replace(steps=1).costs([0]).tolist() == [0.5]


def test_a_let_name_that_is_also_a_key_is_fine_once_used(load):
    problem = load(edited("-0.5", '"phi"') + "phi = 0.25")
    assert problem.replace(steps=1).x0.tolist() == [0.25, 0]


def test_a_file_cannot_run_code(load, tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(ProblemError):
        load(with_cost(f"open('{marker.as_posix()}', 'w')"))
    assert not marker.exists()


def test_paths_that_are_not_problems(tmp_path):
    with pytest.raises(ProblemError, match="pendulm: no such file.* Did you mean 'pendulum'"):
        load_problem("pendulm")
    with pytest.raises(ProblemError, match="no such file.* The examples are cartpole, edge, guid"):
        load_problem(tmp_path / "missing.toml")
    with pytest.raises(ProblemError, match="cannot be read"):
        load_problem(tmp_path)
