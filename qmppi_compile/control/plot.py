"""A closed-loop run as a figure, beside exact classical MPPI."""

import math
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qmppi_compile.control.run import Run
from qmppi_compile.errors import QmppiError
from qmppi_compile.files import atomic_path

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_OURS: dict[str, Any] = {"color": "#0072b2", "linewidth": 1.6}
_EXACT: dict[str, Any] = {"color": "#333333", "linewidth": 1.1, "linestyle": "--"}
_SHADINGS: dict[str, dict[str, Any]] = {
    "splits": {"label": "weight split", "color": "#d55e00", "alpha": 0.18},
    "specialized": {"label": "compiled for its own state", "color": "#009e73", "alpha": 0.15},
    "shortfalls": {"label": "accuracy missed", "color": "#cc0000", "ymax": 0.04},
}


def run_figure(
    run: Run, spent: dict[str, list[int]], path: str | os.PathLike[str] | None
) -> Figure:
    """A panel for each state and input, the cost, and each count in `spent`. Saved to any path."""
    steps, title = len(run.steps), run.problem.name
    shaded = {"splits": run.splits, "specialized": run.specialized, "shortfalls": run.shortfalls}
    if len(run.specialized) == steps:
        title += ", each step compiled for its own state"
        del shaded["specialized"]
    spending = {f"{name} per step": counts for name, counts in spent.items()}
    panels, exact = _series(run) | spending, _series(run.exact) if run.exact else {}
    columns = 3 if len(panels) in (3, 5, 6, 9) else 4
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(3.3 * columns, 2.2 * rows + 0.7), layout="constrained")
    for place, (heading, values) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, place, xlabel="step", xlim=(0, steps))
        axes.set_title(heading, fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.spines[["top", "right"]].set_visible(False)
        for kind, marked in shaded.items():
            for step in marked:
                axes.axvspan(step, step + 1, linewidth=0, **_SHADINGS[kind])
        draw: Any = axes.plot if len(values) > steps else partial(axes.stairs, baseline=None)
        draw(np.array(values, dtype=float), label=run.method, **_OURS)
        if heading in exact:
            draw(exact[heading], label="exact classical MPPI", **_EXACT)
        if heading in spending:
            axes.set_ylim(bottom=0)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    entries = dict(zip(labels, handles))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(title, parse_math=False)
    if path is not None:
        image_format = plot_format(path)
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=image_format, dpi=110)
    return figure


def _series(run: Run) -> dict[str, Any]:
    headings = [f"state {name}" for name in run.problem.state_names]
    headings += [f"input {name}" for name in run.problem.input_names]
    return dict(zip(headings, [*run.states.T, *run.inputs.T])) | {"running cost": run.costs}


def plot_format(path: str | os.PathLike[str]) -> str:
    """The image format that a file's suffix names.

    Raises:
        QmppiError: It names none.
    """
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise QmppiError(f"cannot plot to {path}: its suffix must be one of {', '.join(FORMATS)}")
    return suffix
