"""The run on the lowest versions that pyproject.toml declares.

lowest.py constraints    Print the pip constraints that select those versions.
lowest.py check          Fail unless this Python finds exactly those versions.
lowest.py tests          Print the tests that use the dependencies.
"""

import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Whole compilations, whose gates are pinned: any change in a numerical library shows in them.
_GATES = "released/test_gate_hashes.py"
# For each requirement, the files or folders under tests/ that make the most use of it.
TESTS = {
    "attrs": ["bloqs/interop", "stored"],
    "bartiq": ["export/test_qref.py"],
    "casadi": ["problem/capture/test_casadi.py"],
    "charset-normalizer": ["problem/data_files"],
    "cirq-core": ["bloqs/interop", "export", "simulation"],
    "dask": ["reporting/test_jobs.py"],
    "grimp": ["package/test_imports.py"],
    "hypothesis": ["compiler/ir", "estimates"],
    "jax": ["problem/capture/test_jax.py"],
    "jinja2": ["reporting/test_saved.py"],
    "lazy-loader": ["cli"],
    "loky": ["reporting/test_jobs.py"],
    "markdown-it-py": ["docs/test_links.py"],
    "markupsafe": ["reporting/test_saved.py"],
    "matplotlib": ["cli", "reporting/test_saved.py"],
    "mpmath": ["export", "problem/evaluation"],
    "nbformat": ["docs/test_links.py"],
    "networkx": ["compiler/selection", _GATES],
    "llvmlite": ["classical/test_compiled_rollouts.py"],
    "pytorch-mppi": ["classical/test_mppi.py"],
    "numba": ["bloqs/test_jit.py", "classical/test_compiled_rollouts.py", "simulation"],
    "numpy": ["algorithms/test_solve.py", "problem/data_files", "problem/language", _GATES],
    "pandas": ["problem/data_files", "problem/test_tables.py"],
    "pillow": ["problem/data_files"],
    "platformdirs": ["cli"],
    "pydantic": ["estimates", "reporting/test_saved.py"],
    "pylatexenc": ["estimates"],
    "pytest": ["package/test_lowest.py"],
    "pytest-xdist": ["package/test_lowest.py"],
    "python-flint": ["compiler/approximation", "problem/evaluation", _GATES],
    "pyyaml": ["problem/data_files"],
    "pyzx": ["export/test_qasm.py"],
    "qiskit": ["export"],
    "qref": ["export/test_qref.py"],
    "qualtran": ["bloqs/interop"],
    "rich": ["cli", "package/test_progress.py"],
    "scipy": [
        "algorithms/estimators",
        "classical/test_hidden_weight.py",
        "problem/data_files",
        "problem/test_tables.py",
        _GATES,
    ],
    "sympy": ["estimates", "oracles/test_symbolic.py", "problem/language"],
    "threadpoolctl": ["classical/test_compiled_rollouts.py"],
    "tomli-w": ["problem/test_saving.py"],
    "torch": ["problem/language"],
    "typer": ["cli"],
}


def lowest_versions() -> dict[str, str]:
    """The lowest version of each requirement of the package and of its tests."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    versions = {}
    for requirement in project["dependencies"] + project["optional-dependencies"]["test"]:
        found = re.match(r"([\w-]+)(?:\[.*\])?[>=]=(\d+(?:\.\d+)*)", requirement)
        if found is None:
            sys.exit(f"pyproject.toml: {requirement} declares no lowest version")
        versions[found[1]] = found[2]
    return versions


def selected_files() -> list[str]:
    """The test files of all rows. Every requirement must have a row, and every path a test."""
    if unmatched := lowest_versions().keys() ^ {name for name in TESTS if TESTS[name]}:
        sys.exit(f"pyproject.toml and TESTS in .ci/lowest.py differ in {sorted(unmatched)}")
    files = set()
    for name, paths in TESTS.items():
        for path in (ROOT / "tests" / each for each in paths):
            found = [path] if path.is_file() else list(path.rglob("test_*.py"))
            if not found:
                sys.exit(f".ci/lowest.py: {name} is to be tested by {path}, which has no tests")
            files.update(file.relative_to(ROOT).as_posix() for file in found)
    return sorted(files)


def check_installed() -> None:
    for name, version in lowest_versions().items():
        installed = metadata.version(name)
        if not re.fullmatch(rf"{re.escape(version)}(\.0)*(\+.*)?", installed):
            sys.exit(f"{name} is at {installed}, and not at its lowest version, {version}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["constraints"]:
            print(*map("==".join, lowest_versions().items()), sep="\n")
        case ["check"]:
            check_installed()
        case ["tests"]:
            print(*selected_files(), sep="\n")
        case _:
            sys.exit(__doc__)
