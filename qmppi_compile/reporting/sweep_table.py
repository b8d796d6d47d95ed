"""The result of a sweep, as a table, CSV, JSON and a plot."""

import math
import os
from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Group
from rich.table import Table

from estimates.hardware import Hardware
from estimates.magnitudes import magnitude, number, time_text, whole
from estimates.records import document
from estimates.render.tables import csv_text, latex_table
from estimates.render.terminal import literal, plain_text
from qmppi_compile.errors import QmppiError
from qmppi_compile.files import save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The fields of a row that a sweep can vary.
AXES = (
    *("values", "noise_levels", "steps", "temperature", "width", "accuracy"),
    *("epsilon", "hardware", "cycle_seconds"),
)
_HEADINGS = ("Toffoli", "Depth", "T", "Qubits", "η", "a'", "C_S/c_S", "Update", "Ratio", "Helps?")
# With no race, the ensemble's figures take the place of the last four.
_COUNTS_HEADINGS = (*_HEADINGS[:-4], "a", "ESS", "u", "Gap", "TV", "Bound")


@dataclass(frozen=True)
class SweepRow:
    """One point. The counts are those of `preparation`. A failed point has only `error`.

    Attributes:
        values: The values that were set, as text: "gain=2; goal=[1, 0]". A file is named as
            typed, but absolute paths lose the folder that they share.
    """

    problem: str
    steps: int
    temperature: float
    width: int | None
    accuracy: float | None
    toffoli: int | None = None
    rotations: int | None = None
    t: int | None = None
    qubits: int | None = None
    grade: str | None = None
    eta: float | None = None
    ensemble_method: str | None = None
    min_cost: float | None = None
    log10_normalized_desirability: float | None = None
    cost_ratio: float | None = None
    holds: bool | None = None
    holds_with_real_constants: bool | None = None
    physical_qubits: int | None = None
    seconds: float | None = None
    verdict: str | None = None
    error: str | None = None
    values: str | None = None
    toffoli_depth: int | None = None
    factories: int | None = None
    dt: float | None = None
    update: tuple[float, ...] | None = None
    log10_desirability: float | None = None
    effective_sample_size: float | None = None
    gap: float | None = None
    total_variation: float | None = None
    concentration_bound: float | None = None
    noise_levels: int | None = None
    epsilon: float | None = None
    hardware: str | None = None
    cycle_seconds: float | None = None
    queries: float | None = None
    update_toffolis: float | None = None
    classical_seconds: float | None = None
    time_ratio: float | None = None


@dataclass(frozen=True)
class SweepResult:
    """A row for each point, in the order asked.

    Attributes:
        resumed: How many rows came from a checkpoint.
    """

    rows: tuple[SweepRow, ...]
    problem: dict[str, Any]
    settings: dict[str, Any]
    versions: dict[str, str]
    resumed: int

    @property
    def failures(self) -> tuple[SweepRow, ...]:
        return tuple(row for row in self.rows if row.error is not None)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON."""
        return document(self)

    def to_csv(self) -> str:
        """CSV. Text that a spreadsheet would read as a formula gets a leading apostrophe."""
        cells = (
            [str([*x]) if isinstance(x, tuple) else x for x in astuple(row)] for row in self.rows
        )
        return csv_text([[field.name for field in fields(SweepRow)], *cells])

    def to_latex(self) -> str:
        """The printed table, for a paper."""
        caption = " ".join([f"{self._title}.", *self._notes()])
        return latex_table(caption, self._lines())

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """`time_ratio` against one swept option, or its map over two. Saved if a path is given.

        A point that failed or is unclear is left blank. With no race, a query's Toffolis are drawn.

        Raises:
            QmppiError: More options were swept, or the file cannot be written.
        """
        from estimates.render.advantage import sweep_figure

        check_plottable(len(self._axes), self._has_race)
        values = [list(dict.fromkeys(getattr(row, x) for row in self.rows)) for x in self._axes]
        values = [own if isinstance(own[0], str) else sorted(own) for own in values]
        logs = np.full([len(own) for own in values], np.nan)
        for row in self.rows:
            figure = row.time_ratio if self._has_race else row.toffoli
            if figure and row.verdict != "Unclear":
                place = tuple(own.index(getattr(row, x)) for x, own in zip(self._axes, values))
                logs[place] = math.log10(figure)
        labels = [[literal(_text(value)).plain[:40] for value in own] for own in values]
        title = literal(self.rows[0].problem).plain
        drawn = sweep_figure(title, list(zip(self._axes, labels)), logs, self._has_race)
        if path is not None:
            save_figure(drawn, path)
        return drawn

    def __rich__(self) -> Group:
        table, (headings, *lines) = Table(box=None, pad_edge=False), self._lines()
        for heading in headings:
            table.add_column(heading, justify="right", overflow="fold")
        for line in lines:
            table.add_row(*map(literal, line))
        failures = []
        for row in self.failures:
            where = ", ".join(f"{axis} {value}" for axis, value in self._place(row).items())
            failures.append(literal(f"{where} failed: {row.error}", "yellow"))
        return Group(literal(self._title, "bold"), table, *failures, *map(literal, self._notes()))

    @property
    def _title(self) -> str:
        return f"{self.rows[0].problem}: one preparation query"

    @cached_property
    def _axes(self) -> list[str]:
        axes = [axis for axis in AXES if len({getattr(row, axis) for row in self.rows}) > 1]
        # A machine brings its own cycle.
        if len({(x.hardware, x.cycle_seconds) for x in self.rows}) == len(
            {x.hardware for x in self.rows}
        ):
            axes = [axis for axis in axes if axis != "cycle_seconds"]
        return axes or ["steps"]

    def _place(self, row: SweepRow) -> dict[str, str]:
        return {axis: _text(getattr(row, axis)) for axis in self._axes}

    def _lines(self) -> list[list[str]]:
        """The headings, and then each row."""
        headings = _HEADINGS if self._has_race else _COUNTS_HEADINGS
        lines = [[*self._axes, *headings]]
        for row in self.rows:
            cells = _figures(row, self._has_race)
            lines.append([*self._place(row).values(), *cells, *[""] * (len(headings) - len(cells))])
        return lines

    @property
    def _has_race(self) -> bool:
        return bool(self.settings.get("race", True))

    def _notes(self) -> Iterator[str]:
        if len({row.steps for row in self.rows}) > 1 and "T" in self.problem:
            yield "The final time T is held, so more steps are shorter."
        elif len({row.steps for row in self.rows}) > 1:
            yield "dt is held, so more steps end later. Give T in its place to hold the final time."
        if not self._has_race:
            yield (
                "ESS is the effective sample size, and u the update. TV is the weights' distance "
                "from their limit at zero temperature, and Bound is Lemma 2's on it."
            )
        if any(row.factories is not None for row in self.rows):
            name = Hardware(**self.settings["hardware"]).preset_name or "custom"
            where = "" if {"hardware", "cycle_seconds"} & {*self._axes} else f", on {name} hardware"
            yield (
                f"Update is the circuits' least time{where}. Ratio is the quantum side's time over "
                "the classical side's."
            )
        if any(row.ensemble_method == "smc" for row in self.rows):
            yield "~ marks an estimate."

    def __str__(self) -> str:
        return plain_text(self.__rich__(), width=120)


def check_plottable(axes: int, has_race: bool) -> None:
    """Raises QmppiError unless a sweep of so many options can be drawn."""
    if axes > 2:
        raise QmppiError(f"a plot takes one or two swept options, not {axes}. Sweep fewer.")
    if axes == 2 and not has_race:
        raise QmppiError("a map is of the time ratio, so it needs the race. Leave out --counts.")


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, int | float) else str(value)


def _figures(row: SweepRow, has_race: bool) -> list[str]:
    if row.log10_normalized_desirability is None:
        return ["failed"]
    mark = "~" if row.ensemble_method == "smc" else ""
    cells = [
        *map(whole, (row.toffoli, row.toffoli_depth, row.t, row.qubits)),
        number(row.eta),
        mark + magnitude(row.log10_normalized_desirability),
    ]
    if has_race:
        seconds = time_text(row.seconds) if row.seconds else "-"
        ratio = number(row.time_ratio) if row.time_ratio else "-"
        return [*cells, number(row.cost_ratio), seconds, ratio, str(row.verdict)]
    assert row.log10_desirability is not None
    size = row.effective_sample_size
    listed = row.gap, row.total_variation, row.concentration_bound
    return [
        *cells,
        mark + magnitude(row.log10_desirability),
        "-" if size is None else mark + number(size),
        "-" if row.update is None else mark + ", ".join(f"{round(x, 12):z.3g}" for x in row.update),
        *("-" if value is None else number(value) for value in listed),
    ]
