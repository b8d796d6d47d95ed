"""The map of advantage: the quantum side's time over the classical side's, and where that is 1."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from estimates.findings import Findings
from estimates.magnitudes import duration, magnitude
from estimates.render.charts import BLUE, INK, ORANGE, svg

_COLOURS = LinearSegmentedColormap.from_list("advantage", [BLUE, "white", ORANGE])
_RATIO = "quantum time / classical time"
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# The page's map covers at least these, as logarithms: ε, and the seconds of a cycle.
_EPSILONS, _CYCLES = (-8.0, -1.0), (-12.0, -3.0)
# A sweep's axis has at most this many labels, and its cells have figures if they all have one.
_MOST_LABELS = 9
_BACKING = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "boxstyle": "round,pad=0.2"}
_POWERS = FuncFormatter(lambda value, _: magnitude(value))

Axis = tuple[str, Sequence[str]]
"""The name of a swept option, and its values as text."""


def _draw_map(axes: Axes, x: Any, y: Any, logs: np.ndarray, shading: Any) -> None:
    """`logs` has a row for each y, and NaN where there is no ratio."""
    known = np.ma.masked_invalid(logs)
    norm = CenteredNorm(0, max(float(np.abs(known).filled(0).max()), 1))
    mesh = axes.pcolormesh(x, y, known, cmap=_COLOURS, norm=norm, shading=shading, rasterized=True)
    ticks = MaxNLocator(7, integer=True)
    axes.figure.colorbar(mesh, ax=axes, label=_RATIO, format=_POWERS, ticks=ticks)
    if (logs < 0).any() and (logs > 0).any():
        axes.contour(x, y, known, [0], colors=INK, linewidths=1.8)
    axes.grid(visible=False)


def report_map(report: Findings) -> str:
    """The report's own circuits and fit, at other ε and other cycle times."""
    race, physical = report.race, report.physical
    assert race is not None and physical is not None
    here = math.log10(report.crossover.epsilon), math.log10(physical.hardware.cycle_seconds)
    low, high = min(_EPSILONS[0], here[0] - 1), max(_EPSILONS[1], here[0] + 0.5)
    points = [each for each in reversed(race.forecast) if low <= each.log10_epsilon <= high]
    epsilons = np.array([each.log10_epsilon for each in points])
    cycles = np.linspace(min(_CYCLES[0], here[1] - 1), max(_CYCLES[1], here[1] + 1), 40)
    quantum = 10 ** np.array([each.log10_quantum_seconds for each in points], float)
    fit = race.quantum.fit_seconds
    seconds = fit + (quantum - fit).clip(quantum * 1e-15) * 10 ** (cycles[:, None] - here[1])
    logs = np.log10(seconds) - [each.log10_classical_seconds for each in points]

    def draw(axes: Axes) -> None:
        _draw_map(axes, epsilons, cycles, logs, "gouraud")
        axes.plot(*here, "*", color=INK, ms=13)
        axes.annotate("this report", here, (-9, 6), textcoords="offset points", ha="right")
        axes.set(xlabel="error ε", ylabel="one cycle of error correction")
        axes.xaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=_POWERS)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 3]))
        axes.yaxis.set_major_formatter(lambda value, _: duration(value))

    return svg("advantage", draw)


def sweep_figure(title: str, swept: Sequence[Axis], logs: np.ndarray, is_ratio: bool) -> Figure:
    """A curve for one swept option, or a map for two. `logs` has an axis for each.

    Args:
        is_ratio: They are of the time ratio, or else of a query's Toffolis.
    """
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.add_subplot()
    axes.set_title(title, **_PLAIN)
    places = [np.arange(len(labels)) for _, labels in swept]
    for axis, (name, labels), own in zip((axes.xaxis, axes.yaxis), swept, places):
        stride = math.ceil(len(labels) / _MOST_LABELS)
        axis.set_ticks(own[::stride], labels[::stride], **_PLAIN)
        axis.set_label_text(name, **_PLAIN)
    if sum(map(len, swept[0][1][:_MOST_LABELS])) > 55:
        axes.tick_params("x", labelrotation=30)
    if len(swept) == 2:
        _draw_map(axes, places[0], places[1], logs.T, "nearest")
        for (x, y), value in np.ndenumerate(logs) if max(logs.shape) <= _MOST_LABELS else ():
            text = "" if np.isnan(value) else magnitude(math.log10(float(f"{10**value:.1g}")))
            axes.text(x, y, text, ha="center", va="center", fontsize=8, color=INK, bbox=_BACKING)
        return figure
    axes.semilogy(places[0], 10**logs, "o-", color=BLUE)
    axes.set_ylabel(_RATIO if is_ratio else "Toffolis of one query")
    if is_ratio:
        axes.axhline(1, color=INK, lw=1.2)
    return figure
