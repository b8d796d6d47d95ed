"""Figures for a paper, at the width of a journal's column."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from estimates.counts import Diagram
from estimates.render.charts import BLUE, INK, ORANGE, PALE
from estimates.render.terminal import literal

#: In inches, and in dots an inch.
COLUMN, DPI = 3.4, 300
_POINTS = 7
_TEXT: dict[str, Any] = {"fontsize": _POINTS, "color": INK, "parse_math": False, "usetex": False}
_FILLS = {"rollout": PALE, "undo": "#e4edf8", "other": "#f8e3cf"}
# A longer name would run off the column.
_LONGEST_NAME = 28
# In the diagram's units, where a block with its gap is 1 wide and wires are 1 apart.
_LABELS, _BLOCK, _OVERHANG = 1.15, 0.56, 0.36


def _short(name: str) -> str:
    name = literal(name).plain
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def diagram_figure(diagram: Diagram) -> Figure:
    """Registers as wires from left to right, and blocks across them with their Toffolis below."""
    rows, count = {name: -row for row, name in enumerate(diagram.registers)}, len(diagram.blocks)
    width = COLUMN * max(count / 6, 1)
    figure = Figure(figsize=(width, 0.8 + 0.3 * len(rows)), layout="constrained")
    axes = figure.add_subplot(xlim=(-_LABELS, count), ylim=(-len(rows) - 0.1, 0.5))
    axes.set_axis_off()
    total = sum(block.toffoli for block in diagram.blocks)
    axes.set_title(f"{_short(diagram.problem)}: {diagram.oracle}, {total:,} Toffolis", **_TEXT)
    for name, qubits in diagram.registers.items():
        axes.plot([0, count], [rows[name]] * 2, color=INK, linewidth=0.6 if qubits == 1 else 1.3)
        axes.text(-0.08, rows[name], f"{name} ({qubits:,})", ha="right", va="center", **_TEXT)
    bottom = 0.15 - len(rows)
    axes.text(-0.08, bottom, "Toffolis", ha="right", va="center", **_TEXT)
    for place, block in enumerate(diagram.blocks):
        touched = [rows[name] for name in block.registers]
        low, high, middle = min(touched) - _OVERHANG, max(touched) + _OVERHANG, place + 0.5
        is_tall = max(touched) > min(touched)
        turn, across, fill = 90 * is_tall, _BLOCK if is_tall else 0.9, _FILLS[block.kind]
        corner = middle - across / 2, low
        axes.add_patch(Rectangle(corner, across, high - low, fc=fill, ec=INK, lw=0.6, zorder=3))
        axes.text(
            middle,
            (low + high) / 2,
            block.name,
            ha="center",
            va="center",
            rotation=turn,
            zorder=4,
            **_TEXT,
        )
        figures = f"{block.toffoli:,}" if block.toffoli < 10**6 else f"{block.toffoli / 1e6:.3g}M"
        axes.text(middle, bottom, figures, ha="center", va="center", **_TEXT)
    return figure


def convergence_figure(
    title: str,
    steps: Sequence[int],
    dts: Sequence[float],
    log10s: Sequence[float],
    precisions: Sequence[float],
    limit: Sequence[Any] | None,
) -> Figure:
    """a against dt. `limit` has the logarithms of ψ and of its interval's ends."""
    figure = Figure(figsize=(COLUMN, 2.3), layout="constrained")
    axes = figure.add_subplot(xlim=(0, 1.2 * max(dts)))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=_POINTS)
    axes.ticklabel_format(useOffset=False)
    axes.set_title(literal(title).plain, wrap=True, **_TEXT)
    axes.set_xlabel("dt", **_TEXT)
    logs = np.array([*log10s, *(limit or ())])
    values, errors, label = logs, np.log10(1 + np.array(precisions)), "log10 a"
    if np.ptp(logs) < 1:
        exponent = math.floor(logs.max()) if abs(logs.max()) > 2 else 0
        values, label = 10 ** (logs - exponent), f"a / 1e{exponent}" if exponent else "a"
        errors = values[: len(dts)] * precisions
    axes.set_ylabel(label, **_TEXT)
    axes.errorbar(dts, values[: len(dts)], errors, fmt="o-", color=BLUE, markersize=3, lw=0.8)
    for count, dt, value in list(zip(steps, dts, values))[:: math.ceil(len(dts) / 5)]:
        above = 3 if values[0] < values[len(dts) - 1] else -8
        offset: dict[str, Any] = {"xytext": (3, above), "textcoords": "offset points"}
        axes.annotate(f"{count}" if dt < dts[0] else f"N = {count}", (dt, value), **offset, **_TEXT)
    if limit:
        axes.axhline(values[-3], color=ORANGE, linewidth=0.8, label="ψ, with its interval")
        axes.axhspan(*values[-2:], color=ORANGE, alpha=0.2, linewidth=0)
        axes.legend(fontsize=_POINTS, frameon=False)
    axes.margins(y=0.12)
    return figure
