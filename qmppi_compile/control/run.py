"""The record of a closed-loop run."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bloqs import census
from estimates.records import to_json
from qmppi_compile.algorithms.results import format_count
from qmppi_compile.control.boxes import StateBox
from qmppi_compile.control.planning import Step
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The rows of the printed table. A longer run shows every few steps.
_MOST_ROWS = 25
# The notes of single steps that are shown.
_MOST_NOTES = 5
# The steps that a sentence lists by number.
_MOST_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `Controller.run` did over T steps.

    Attributes:
        states: Of shape (T + 1, n). `inputs` is (T, m).
        costs: The running cost dt · q of each step.
        steps: Each command's `Step`.
        oracles, box: The box at the end and its compilation. With no box, `oracles` are the last
            state's. Both are None for a classical method.
        exact: The run of exact classical MPPI from the same start, on the problem's own model, if
            it was made.
        specialize: The controller's setting.
        own_plant: Whether this run was on a plant that the user gave.
    """

    problem: Problem
    method: str
    backend: str
    warm_start: bool
    states: np.ndarray
    inputs: np.ndarray
    costs: np.ndarray
    steps: tuple[Step, ...]
    oracles: Oracles | None
    box: StateBox | None
    exact: "Run | None"
    specialize: bool | None = None
    own_plant: bool = False

    @property
    def queries(self) -> list[int]:
        """The oracle queries of each step."""
        return [step.queries for step in self.steps]

    @property
    def toffolis(self) -> list[int]:
        """The Toffolis of each step, over all its shots."""
        return [step.toffolis for step in self.steps]

    @property
    def splits(self) -> list[int]:
        """The steps at which the weight was split between distant minimisers."""
        return [k for k, step in enumerate(self.steps) if step.split]

    @property
    def recompilations(self) -> list[int]:
        """The steps that left the compiled box."""
        return [k for k, step in enumerate(self.steps) if step.recompiled]

    @property
    def specialized(self) -> list[int]:
        """The steps that ran circuits compiled for their own state."""
        return [k for k, step in enumerate(self.steps) if step.specialized]

    @property
    def shortfalls(self) -> list[int]:
        """The steps that were less accurate than was asked."""
        return [k for k, step in enumerate(self.steps) if step.shortfall]

    @property
    def notes(self) -> list[str]:
        """What the counts leave out, and what any step did otherwise than asked."""
        # Notes with figures differ at every step, so the first few stand for them all.
        noted = (note for step in self.steps if not step.shortfall for note in step.notes)
        notes = list(dict.fromkeys(noted))[:_MOST_NOTES]
        if missed := self.shortfalls:
            notes.append(
                f"The accuracy was missed at {_steps(missed)}. "
                f"At step {missed[0]}, {self.steps[missed[0]].shortfall}"
            )
        if self.exact and self.own_plant:
            notes.append("Exact MPPI ran on the problem's own model, and not on the plant.")
        if self.oracles and self.oracles.instance.proposal:
            notes.append("Each step's rollouts fitted its proposal and placed its shift.")
        elif any(step.shift_charged is False for step in self.steps):
            notes.append(
                "Each step's shift was found classically and is not charged. "
                'The "normalized" pipeline finds it by quantum search and charges it.'
            )
        return notes

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """States, inputs, cost and spending beside exact MPPI. Saved too, if given a path."""
        from qmppi_compile.control.plot import run_figure
        from qmppi_compile.files import save_figure

        title, specialized = self.problem.name, self.specialized
        if len(specialized) == len(self.steps):
            title, specialized = f"{title}, each step compiled for its own state", []
        figure = run_figure(
            title,
            self.method,
            self._series(),
            self.exact._series() if self.exact else {},
            {f"{name} per step": counts for name, counts in self._spending().items()},
            splits=self.splits,
            specialized=specialized,
            shortfalls=self.shortfalls,
        )
        if path is not None:
            save_figure(figure, path)
        return figure

    def _series(self) -> dict[str, np.ndarray]:
        headings = [f"state {name}" for name in self.problem.state_names]
        headings += [f"input {name}" for name in self.problem.input_names]
        return dict(zip(headings, [*self.states.T, *self.inputs.T])) | {"running cost": self.costs}

    def _spending(self) -> dict[str, list[int]]:
        rollouts = [step.rollouts for step in self.steps]
        if self.oracles:
            fits = {"rollouts": rollouts} if self.oracles.instance.proposal else {}
            return {"queries": self.queries, "Toffolis": self.toffolis, **fits}
        return {"rollouts": rollouts}

    def to_dict(self) -> dict[str, Any]:
        """The run as strict JSON data. Lists run over steps."""
        fields = {
            "problem": self.problem.name,
            "method": self.method,
            "backend": self.backend,
            "warm_start": self.warm_start,
            "specialize": self.specialize,
            "duration": len(self.steps),
            "state_names": self.problem.state_names,
            "input_names": self.problem.input_names,
            **self._trajectory(),
            "queries": self.queries,
            "toffolis": self.toffolis,
            "rollouts": [step.rollouts for step in self.steps],
            "eta": [step.eta for step in self.steps],
            "epsilons": [step.epsilon for step in self.steps],
            "grades": [step.grade for step in self.steps],
            "preparation_toffolis": [step.preparation_toffolis for step in self.steps],
            "qubits": [step.qubits for step in self.steps],
            "total_queries": sum(self.queries),
            "total_toffolis": sum(self.toffolis),
            "splits": self.splits,
            "recompilations": self.recompilations,
            "specialized": self.specialized,
            "shortfalls": self.shortfalls,
            "box": self.box,
            "certificate": self.oracles and self.oracles.certificate.to_dict(),
            "exact": self.exact and self.exact._trajectory(),
            "notes": self.notes,
        }
        return to_json(fields)

    def _trajectory(self) -> dict[str, Any]:
        arrays = {"states": self.states, "inputs": self.inputs, "costs": self.costs}
        return arrays | {"total_cost": self.costs.sum()}

    def __repr__(self) -> str:
        return f"<Run of {self.problem.name!r}: {len(self.steps)} steps of {self.method}>"

    def __str__(self) -> str:
        nominal = "warm start" if self.warm_start else "fixed nominal"
        title = (
            f"{self.problem.name}: {len(self.steps)} steps of {self.method} "
            f"({self.backend} back end, {nominal})"
        )
        return "\n".join([title, "", *self._table(), "", *self._summary(), *self.notes])

    def _table(self) -> list[str]:
        spent = self._spending()
        rows = [["step", *self.problem.state_names, *self.problem.input_names, "cost", *spent]]
        for k in range(0, len(self.steps), math.ceil(len(self.steps) / _MOST_ROWS)):
            values = [*self.states[k], *self.inputs[k], self.costs[k]]
            counts = [format_count(series[k]) for series in spent.values()]
            rows.append([str(k), *(f"{value:.4g}" for value in values), *counts])
        rows.append([str(len(self.steps)), *(f"{value:.4g}" for value in self.states[-1])])
        widths = [max(len(row[i]) for row in rows if i < len(row)) for i in range(len(rows[0]))]
        return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in rows]

    def _summary(self) -> list[str]:
        lines = [f"Total running cost: {self.costs.sum():.6g}."]
        if self.exact:
            end = ", ".join(f"{value:.4g}" for value in self.exact.states[-1])
            lines[0] += f" Exact classical MPPI: {self.exact.costs.sum():.6g}, ending at ({end})."
        if self.oracles:
            for name, counts in self._spending().items():
                mean, most = format_count(sum(counts) // len(counts)), format_count(max(counts))
                lines.append(
                    f"{name.capitalize()} per step: mean {mean}, most {most}; "
                    f"{format_count(sum(counts))} in all."
                )
            lines += [*self._box_summary(self.oracles), *self._specialized_summary()]
        if self.recompilations:
            lines.append(f"Recompiled at {_steps(self.recompilations)}.")
        if self.splits:
            lines.append(f"The weight split between distant minimisers at {_steps(self.splits)}.")
        return lines

    def _box_summary(self, oracles: Oracles) -> list[str]:
        steps = [step for step in self.steps if not step.specialized]
        if not steps:
            return []
        query = census(oracles.preparation())
        where = "every step that used it" if self.specialized else "every step"
        return [
            f"Compiled for {self.box}.",
            f"One preparation is {query.toffoli:,} Toffolis on {query.qubits:,} qubits, with "
            f"eta <= {_worst_eta(steps):.2g} at {where} "
            f"({_grades(steps) or oracles.certificate.grade}).",
        ]

    def _specialized_summary(self) -> list[str]:
        steps = [step for step in self.steps if step.specialized]
        if not steps:
            return []
        where = "every step" if len(steps) == len(self.steps) else _steps(self.specialized)
        lines = [
            f"Compiled for the state itself at {where}. One preparation there is at most "
            f"{max(step.preparation_toffolis or 0 for step in steps):,} Toffolis on "
            f"{max(step.qubits or 0 for step in steps):,} qubits, with "
            f"eta <= {_worst_eta(steps):.2g} ({_grades(steps)})."
        ]
        if why := steps[0].why_specialized:
            lines.append(f"A box would not do at step {self.specialized[0]}: {why}")
        return lines


def _worst_eta(steps: list[Step]) -> float:
    return max(step.eta or 0.0 for step in steps)


def _grades(steps: list[Step]) -> str:
    return " or ".join(sorted({step.grade for step in steps if step.grade}))


def _steps(steps: list[int]) -> str:
    noun = "step" if len(steps) == 1 else "steps"
    more = f" and {len(steps) - _MOST_LISTED} more" if len(steps) > _MOST_LISTED else ""
    return f"{noun} {', '.join(map(str, steps[:_MOST_LISTED]))}{more}"
