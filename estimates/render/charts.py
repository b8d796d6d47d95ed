"""The page's charts, as inline SVG."""

import io
import math
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from estimates.counts import FrontierPoint
from estimates.crossover.comparison import Crossover, MapColumn
from estimates.crossover.inequality import Window
from estimates.findings import Curves
from estimates.magnitudes import magnitude, number

BLUE, PALE, ORANGE, INK = "#2563a8", "#b9d3ee", "#c2610c", "#1c2430"
# A window is cut off at this log10 ε, far below the axes, so that its corners stay finite.
_LOG_FINEST_DRAWN = -200.0
_STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "font.size": 10,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.usetex": False,
}


def _tick(value: float, position: float) -> str:
    return number(value)


def svg(name: str, draw: Callable[[Any], None], rows: int = 1, columns: int = 1) -> str:
    """Call `draw` on the axes, or on an array of them if there are several."""
    size = (4.8, 3.3) if columns == 1 else (9.6, 0.5 + 2.3 * rows)

    def drawn() -> Figure:
        figure = Figure(figsize=size, layout="constrained")
        draw(figure.subplots(rows, columns))
        return figure

    return inline(name, drawn)


def inline(name: str, drawn: Callable[[], Figure]) -> str:
    """The figure that `drawn` makes in the page's style, as SVG."""
    # The salt makes element ids repeatable, and distinct between the charts of one page.
    with matplotlib.rc_context({**_STYLE, "svg.hashsalt": name}):
        figure = drawn()
        buffer = io.StringIO()
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", metadata=metadata)
    text = buffer.getvalue()
    return text[text.index("<svg") :]


def legend_above(axes: Axes, handles: Sequence[Line2D | Patch]) -> None:
    axes.figure.legend(handles=handles, loc="outside upper center", ncols=2, columnspacing=1.2)


def log_axis(axes: Axes, which: str, values: ArrayLike) -> None:
    """Make axis "x" or "y" logarithmic, over these values and at least one decade."""
    low, high = np.log10([np.min(values), np.max(values)])
    margin = max(0.07 * (high - low), (1 - high + low) / 2)
    axes.set(
        **{f"{which}scale": "log", f"{which}lim": 10 ** np.array([low - margin, high + margin])}
    )
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high - low < 2 else (1,)))
    axis.set_major_formatter(_tick)
    axis.set_minor_formatter(NullFormatter())


def steps_chart(by_step: dict[str, int]) -> str:
    """A bar for each step, with labels on a few."""

    def draw(axes: Axes) -> None:
        labels = [label.removeprefix("step ").partition(" ")[0] for label in by_step]
        axes.bar(range(len(labels)), list(by_step.values()), color=BLUE, width=0.85)
        places = MaxNLocator(8, integer=True, steps=[1, 2, 5]).tick_values(0, len(labels))
        ticks = [int(place) for place in places if 0 <= place < len(labels)]
        axes.set_xticks(ticks, [labels[tick][:10] for tick in ticks])
        axes.set(xlabel="step", ylabel="Toffolis")
        axes.yaxis.set_major_formatter(_tick)
        axes.grid(axis="x", visible=False)

    return svg("steps", draw)


def frontier_chart(points: Sequence[FrontierPoint], qubits: int, toffoli: int) -> str:
    """The least Toffolis for each qubit budget, and the compiled circuit's place."""

    def draw(axes: Axes) -> None:
        ordered = sorted((point.qubits, point.toffoli) for point in points)
        (line,) = axes.step(*zip(*ordered), "o-", where="post", color=BLUE, label="schedules")
        (mark,) = axes.plot(qubits, toffoli, "*", color=ORANGE, ms=14, label="this circuit")
        axes.set(xlabel="qubits", ylabel="Toffolis")
        axes.set_ylim(0, 1.1 * max(1, toffoli, *(count for _, count in ordered)))
        if ordered[-1][0] > 10 * ordered[0][0]:
            log_axis(axes, "x", [ordered[0][0], ordered[-1][0], qubits])
        else:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_formatter(_tick)
        legend_above(axes, [line, mark])

    return svg("frontier", draw)


def widths_chart(curves: Curves, count: str) -> str:
    """`count`, which is "toffoli" or "qubits", against the word width."""

    def draw(axes: Axes) -> None:
        series = (
            (curves.widths, "o", INK, "compiled"),
            (curves.formula_widths, "-", BLUE, "its formula"),
            (curves.paper_widths, "--", ORANGE, "the paper's model"),
        )
        lines, values = [], []
        for points, style, colour, label in series:
            if points:
                counts = [max(getattr(point, count), 1) for point in points]
                widths = [point.width for point in points]
                lines += axes.plot(widths, counts, style, color=colour, ms=4, label=label)
                values += counts
        axes.set(xlabel="word width w", ylabel="Toffolis" if count == "toffoli" else "qubits")
        log_axis(axes, "y", values)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 8]))
        legend_above(axes, lines)

    return svg(f"widths {count}", draw)


def _region(columns: Sequence[Sequence[Window]], edges: Sequence[float]) -> Path:
    """A rectangle for each window, all in one path so that no seams show between them."""
    rectangles = []
    for windows, left, right in zip(columns, edges, edges[1:]):
        for window in windows:
            low, high = max(window.log10_smallest, _LOG_FINEST_DRAWN), window.log10_largest
            rectangles.append([(left, low), (right, low), (right, high), (left, high)])
    return Path.make_compound_path_from_polys(np.reshape(rectangles, (-1, 4, 2)))


def crossover_chart(columns: Sequence[MapColumn], crossover: Crossover, steps: int) -> str:
    """The region of horizon and ε in which each comparison holds."""

    def draw(axes: Axes) -> None:
        horizons = [column.steps for column in columns]
        middles = [math.sqrt(left * right) for left, right in zip(horizons, horizons[1:])]
        edges = [horizons[0], *middles, horizons[-1]]
        paper = _region([column.paper for column in columns], edges)
        real = _region([column.real_constants for column in columns], edges)
        regions = [
            axes.add_patch(PathPatch(paper, facecolor=PALE, lw=0, label="full form")),
            axes.add_patch(
                PathPatch(real, facecolor=BLUE, alpha=0.6, lw=0, label="real constants")
            ),
        ]
        log_epsilon = math.log10(crossover.epsilon)
        (mark,) = axes.plot(
            steps, log_epsilon, "*", color=ORANGE, mec="white", ms=16, label="this problem"
        )
        mark.set(zorder=4, clip_on=False)
        last = axes.axvline(
            crossover.horizons[-1].steps, color=INK, ls=":", zorder=3, label="extrapolated beyond"
        )
        log_axis(axes, "x", horizons)
        axes.set(xlabel="horizon N", ylabel="accuracy ε", xlim=(1, horizons[-1]))
        axes.set_ylim(min(-6, math.floor(log_epsilon) - 1), 0)
        axes.yaxis.set_major_locator(MaxNLocator(7, integer=True))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: magnitude(value)))
        legend_above(axes, [*regions, mark, last])

    return svg("crossover", draw)
