"""Regenerate every figure: `python tests/benchmarks/run.py [SECTION ...]`.

Each section prints a table and writes it between its markers in the manual. Some are times,
so use an idle machine.
"""

import re
import subprocess
import sys
from pathlib import Path

import circuit_counts
import control_overhead
import edge
import gaussian
import hard_models
import kernels
import qdk_frontier
import races
import scaling
import side_figures
import tool_speed
import widths

HERE = Path(__file__).parent
PAGE = HERE.parents[1] / "docs" / "benchmarks.md"
TABLES = {
    "race": races.race,
    "classical": races.classical_sides,
    "kernels": kernels.table,
    "edge": edge.attempts,
    "qdk": qdk_frontier.against_qdk,
    "coverage": races.coverage,
    "examples": circuit_counts.examples,
    "settings": circuit_counts.other_settings,
    "widths": widths.table,
    "formulas": scaling.formulas,
    "prices": scaling.prices,
    "comparisons": circuit_counts.comparisons,
    "frontier": circuit_counts.frontier,
    "stalls": hard_models.table,
    "speed": tool_speed.ratios,
    "gaussian": gaussian.against_pytorch_mppi,
    "overhead": control_overhead.table,
    "overshoot": side_figures.overshoot,
    "clifford": side_figures.clifford_t,
}
OTHER_PAGES = {
    "gaussian": PAGE.with_name("pytorch-mppi.md"),
    "overshoot": PAGE.with_name("paper.md"),
    "clifford": PAGE.with_name("exporting.md"),
    "overhead": PAGE.with_name("qualtran.md"),
}
# These print the figures of its sections on estimators and closed-loop runs.
SCRIPTS = ("estimators", "control")


def main(sections):
    if unknown := set(sections) - {*TABLES, *SCRIPTS}:
        sys.exit(f"no section {min(unknown)}; there are {', '.join([*TABLES, *SCRIPTS])}")
    for name in sections or [*TABLES, *SCRIPTS]:
        if name in SCRIPTS:
            subprocess.run([sys.executable, HERE / f"{name}.py"], check=True)
            continue
        head, *rows = TABLES[name]()
        table = line(head) + "|---" * len(head) + "|\n" + "".join(map(line, rows))
        print(table, flush=True)
        page = OTHER_PAGES.get(name, PAGE)
        before, after = re.split(rf"(?s)<!-- {name} -->.*?<!-- end -->", page.read_text("utf-8"))
        page.write_text(f"{before}<!-- {name} -->\n{table}<!-- end -->{after}", "utf-8")


def line(row):
    cells = (f"{value:,}" if isinstance(value, int) else str(value) for value in row)
    return f"| {' | '.join(cells)} |\n"


if __name__ == "__main__":
    main(sys.argv[1:])
