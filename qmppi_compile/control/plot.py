"""A closed-loop run as a figure, beside exact classical MPPI."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

_OURS: dict[str, Any] = {"color": "#0072b2", "linewidth": 1.6}
_EXACT: dict[str, Any] = {"color": "#333333", "linewidth": 1.1, "linestyle": "--"}
_SHADINGS: dict[str, dict[str, Any]] = {
    "splits": {"label": "weight split", "color": "#d55e00", "alpha": 0.18},
    "specialized": {"label": "compiled for its own state", "color": "#009e73", "alpha": 0.15},
    "shortfalls": {"label": "accuracy missed", "color": "#cc0000", "ymax": 0.04},
}

Series = Mapping[str, Any]


def run_figure(
    title: str, method: str, ours: Series, exact: Series, spending: Series, **shaded: Sequence[int]
) -> Figure:
    """A panel for each series of `ours` and then of `spending`, under its key as a heading.

    A series has a value for each step, drawn as stairs, or one more than that, drawn as a line.

    Args:
        exact: The series of `ours` under exact classical MPPI, or none of them.
        shaded: The steps to shade in every panel, by their key in `_SHADINGS`.
    """
    panels = {**ours, **spending}
    steps = min(map(len, panels.values()))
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
        draw(np.array(values, dtype=float), label=method, **_OURS)
        if heading in exact:
            draw(exact[heading], label="exact classical MPPI", **_EXACT)
        if heading in spending:
            axes.set_ylim(bottom=0)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    entries = dict(zip(labels, handles))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure
