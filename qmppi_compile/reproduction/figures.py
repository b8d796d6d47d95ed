"""The paper's two-panel figure, and the temperature sweep that it describes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from qmppi_compile.reproduction.measurements import TARGET_ERROR, Measurements

# The first budgets are too small for a power law, so the guide lines leave them out.
_EARLY_POINTS = 4
_METHODS = {
    "monte-carlo": ("Monte Carlo", "#555555", "s"),
    "mlae": ("MLAE (the paper)", "#d55e00", "^"),
    "gibbs": ("Gibbs sampling", "#009e73", "D"),
    "amplified": ("Amplified (default)", "#0072b2", "o"),
}


def scaling_figure(measured: Measurements) -> Figure:
    figure = Figure(figsize=(10.5, 4.3), layout="constrained")
    errors, budgets = figure.subplots(1, 2)
    grid = np.array([point.desirability for point in measured.budgets])
    needs = {name: [point.needs[name] for point in measured.budgets] for name in _METHODS}
    for name, (label, color, marker) in _METHODS.items():
        curve, style = measured.curves[name], {"color": color, "marker": marker, "markersize": 4}
        errors.loglog(curve.budgets, curve.errors, label=label, **style)
        budgets.loglog(grid, needs[name], **style)
    for name, rate, label in ("monte-carlo", -0.5, "$n^{-1/2}$"), ("mlae", -1, "$Q^{-1}$"):
        curve = measured.curves[name]
        settled = np.array([curve.budgets, curve.errors])[:, _EARLY_POINTS:]
        _guide(errors, settled[0], settled[1], rate, label, name)
    for name, rate, label in ("monte-carlo", -1, "$(a')^{-1}$"), ("mlae", -0.5, "$(a')^{-1/2}$"):
        _guide(budgets, grid, np.array(needs[name]), rate, label, name)
    errors.axhline(TARGET_ERROR, color="#999999", linewidth=0.8, linestyle=":")
    errors.set(
        title=f"(a) Median error at $a'$ = {grid[0]:.4f}",
        xlabel="rollouts $n$ or queries $Q$",
        ylabel=r"normalised error $\varepsilon_u$",
    )
    budgets.set(
        title=f"(b) Budget for a median error of {TARGET_ERROR:g}",
        xlabel="normalised desirability $a'$",
        ylabel="rollouts or queries",
        xlim=(0.01, 1),
    )
    return _finished(figure)


def temperature_figure(measured: Measurements) -> Figure:
    figure = Figure(figsize=(6.5, 4.3), layout="constrained")
    axes = figure.subplots()
    temperature, distance, bound, update = np.array(measured.concentration).T
    axes.loglog(temperature, bound, "--", color="#555555", label="Lemma 2's bound")
    axes.loglog(temperature, distance, color="#0072b2", label="total variation from the limit")
    axes.loglog(
        temperature, update / 2, color="#d55e00", label="update from its limit, over its range"
    )
    matched = measured.oracles.problem.temperature
    axes.axvline(matched, color="#999999", linewidth=0.8, linestyle=":", label="matched point")
    axes.set(
        title="Concentration on the minimisers",
        xlabel=r"temperature $\lambda$",
        ylabel="distance",
        ylim=(distance.min() / 3, bound.max() * 3),
    )
    return _finished(figure)


def _guide(axes: Axes, x: np.ndarray, y: np.ndarray, rate: float, label: str, name: str) -> None:
    """A dashed line of the predicted slope, through the middle of the points."""
    height = np.exp(np.nanmean(np.log(y) - rate * np.log(x)))
    axes.loglog(x, height * x**rate, "--", color=_METHODS[name][1], linewidth=0.9, label=label)


def _finished(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.legend(frameon=False, fontsize=9)
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(color="#eeeeee")
        axes.spines[["top", "right"]].set_visible(False)
    return figure
