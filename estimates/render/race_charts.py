"""The charts of the race: each side's error against its time, the machines, the trajectories."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from estimates.findings import StatePaths
from estimates.magnitudes import magnitude, time_unit
from estimates.physical import MachinePoint
from estimates.race import FairRace
from estimates.render.charts import BLUE, INK, ORANGE, legend_above, log_axis, svg

_GREY = "#b4bac4"
# With more schedules than this, the legend names only the narrowest and the widest.
_MOST_LABELS = 5
# The decades of ε that are shown below the break-even.
_PAST_BREAK_EVEN = 2
# The decades that are shown in all, if there is no break-even.
_WITHOUT_BREAK_EVEN = 6


def race_chart(race: FairRace, epsilon: float) -> str:
    """Both axes hold logarithms, since a time may be past the range of a float."""
    even = race.break_even
    finest = math.log10(even.epsilon) - _PAST_BREAK_EVEN if even.epsilon else -_WITHOUT_BREAK_EVEN
    finest = max(min(finest, math.log10(epsilon) - 1), race.forecast[-1].log10_epsilon)
    points = [point for point in race.forecast if point.log10_epsilon >= finest - 0.5]
    errors = [point.log10_epsilon for point in points]

    def draw(axes: Axes) -> None:
        classical_times = [point.log10_classical_seconds for point in points]
        quantum_times = np.array([point.log10_quantum_seconds for point in points], float)
        label = "classical, forecast"
        lines = axes.plot(classical_times, errors, color=BLUE, label=label)
        lines += axes.plot(quantum_times, errors, color=ORANGE, label="quantum, forecast")
        if measured := [pair for pair in race.measured if pair[1] > 0]:
            times, reached = np.log10(measured).T
            lines += axes.plot(times, reached, "o", color=BLUE, ms=4, label="adaptive, as run")
        if even.epsilon and even.seconds:
            place = math.log10(even.seconds), math.log10(even.epsilon)
            lines += axes.plot(*place, "*", color=INK, ms=12, label="break-even")
        lines.append(axes.axhline(math.log10(epsilon), color=INK, ls=":", lw=1, label="ε asked"))
        axes.set(xlabel="seconds", ylabel="error ε", ylim=(finest, 0))
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator(7, integer=True))
            axis.set_major_formatter(FuncFormatter(lambda value, _: magnitude(value)))
        legend_above(axes, lines)

    return svg("race", draw)


def machines_chart(points: Sequence[MachinePoint]) -> str:
    """The frontier, with a colour for each schedule."""
    sizes, times = np.array([(point.qubits, point.seconds) for point in points], float).T
    unit, seconds = time_unit(np.log10(times).mean())
    times /= seconds
    logical = np.array([point.logical_qubits for point in points])
    schedules = np.unique(logical)
    colours = colormaps["viridis"](np.linspace(0.15, 0.8, len(schedules)))

    def draw(axes: Axes) -> None:
        axes.step(sizes, times, where="post", color=_GREY, lw=1)
        lines = []
        for qubits, colour in zip(schedules, colours):
            own, label = logical == qubits, f"{qubits:,} logical qubits"
            lines += axes.plot(sizes[own], times[own], "o", color=colour, ms=5, label=label)
        lines = lines if len(lines) <= _MOST_LABELS else [lines[0], lines[-1]]
        lines += axes.plot(
            sizes[-1], times[-1], "*", color=ORANGE, ms=16, zorder=1.9, label="fastest"
        )
        axes.set(xlabel="physical qubits", ylabel=f"one update, in {unit}")
        log_axis(axes, "x", sizes)
        log_axis(axes, "y", times)
        legend_above(axes, lines)

    return svg("machines", draw)


def paths_chart(states: Sequence[StatePaths]) -> str:
    """A panel for each state, against the step."""
    columns = 2 if len(states) in (1, 2, 4) else 3

    def draw(grid: np.ndarray) -> None:
        panels = grid.ravel()
        for axes, state in zip(panels, states):
            axes.plot(np.array(state.unweighted, float).T, color=_GREY, lw=0.6, alpha=0.7)
            axes.plot(np.array(state.weighted, float).T, color=BLUE, lw=0.8, alpha=0.35)
            axes.plot(np.array(state.mean, float), color=ORANGE, lw=2)
            axes.set(xlabel="step", ylabel=state.name)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5]))
        for axes in panels[len(states) :]:
            axes.set_visible(False)
        labels = {_GREY: "by the noise alone", BLUE: "by weight", ORANGE: "weighted mean"}
        handles = [Line2D([], [], color=colour, label=label) for colour, label in labels.items()]
        panels[0].figure.legend(handles=handles, loc="outside upper center", ncols=3)

    return svg("paths", draw, math.ceil(len(states) / columns), columns)
