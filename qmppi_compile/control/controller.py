"""The receding-horizon controller."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmppi_compile import arguments
from qmppi_compile.algorithms.backends.select import BackendChoice, name_of
from qmppi_compile.algorithms.first_input import FirstInput
from qmppi_compile.algorithms.request import METHODS, Request, is_large
from qmppi_compile.classical.sampling.sampler import Plans
from qmppi_compile.control.boxes import StateBox
from qmppi_compile.control.coverage import Coverage, RecompileWarning
from qmppi_compile.control.planning import MINIMUM, Planner, Step
from qmppi_compile.control.plant import next_state, running_costs
from qmppi_compile.control.run import Run
from qmppi_compile.control.selection import Selection
from qmppi_compile.control.shortfalls import Requirement
from qmppi_compile.control.split import SplitWarning
from qmppi_compile.errors import AccuracyError, AccuracyWarning, QmppiError
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem import Problem
from qmppi_compile.problem.messages import shown

Plant = Callable[[np.ndarray, np.ndarray], ArrayLike]
Values = Callable[[int, np.ndarray], Mapping[str, Any] | None]
#: The most steps that a run may have.
MAX_DURATION = 1_000_000
# The settings of a compilation that the controller decides at each step.
_OWN_SETTINGS = ("shift", "nominal_bounds")
_LENIENT_ADVICE = "To apply the best attempt all the same, use strict=False (--no-strict)."


class Controller:
    """MPPI in closed loop. It compiles for a box of states when it is made.

    The box is the problem's [x0_bounds]. A state that has none gets a range from how far the
    inputs can move it. Leaving the box compiles a wider one, with a `RecompileWarning`.

    Args:
        method: Any method of `solve`, or "minimum", which applies the first input of the cheapest
            path that quantum minimum finding returns.
        warm_start: If false, every step perturbs the problem's own nominal: zero, in the paper. If
            true, it perturbs the last updated sequence, shifted by one step.
        specialize: True compiles each step for its own state and nominal, and no box. False keeps
            to the box, even at a state where that cannot give `epsilon`. None takes the box where
            it compiles and gives `epsilon`, and specialises the other steps.
            For an ensemble that is large, as in `solve`, it takes only the problem's [x0_bounds].
        strict: A step that misses `epsilon` is tried again: on circuits for its own state, without
            [bounds], or with four times the sampling. If it still misses, True raises
            `AccuracyError`, and False applies the best attempt with an `AccuracyWarning`.
            "theorem1" refuses coarse circuits either way. A miss that comes of a `max_queries`,
            `width` or `accuracy` that was given is no error, unless weight is guarded or clamped.
        check_split: Give a `SplitWarning` when the update averages distant minimisers.
        epsilon, delta, max_queries, backend, pipeline, tol, samples, iterations: For each step, as
            in `solve` and `find_minimum`.
        seed: The same seed and the same states give the same inputs.
        settings: Any keywords of `compile_problem` but `shift` and `nominal_bounds`, such as
            `tuning`, with the defaults of `solve`. A fitted proposal is fitted at every step,
            starting from the last step's.

    Attributes:
        problem: The problem, with the latest `values`.
        nominal: The sequence that the next `command` will perturb, of shape (N, m).
        last: The latest command's `Step`, with its interval, queries and Toffolis.

    Raises:
        QmppiError: An argument is invalid, or the problem cannot be compiled or simulated.
    """

    nominal: np.ndarray
    last: Step | None
    # The accuracy and the width that the user gave.
    _precision: tuple[float | None, int | None]
    # The law that the last step fitted to ω, moved on by a step.
    _plans: Plans | None

    def __init__(
        self,
        problem: Problem,
        *,
        method: str = "amplified",
        warm_start: bool = False,
        specialize: bool | None = None,
        strict: bool = True,
        check_split: bool = True,
        epsilon: float | None = None,
        delta: float = 0.05,
        max_queries: float | None = None,
        backend: BackendChoice | None = None,
        pipeline: str = "compiled",
        tol: float = 0.0,
        samples: int | None = None,
        iterations: int | None = None,
        seed: int | np.random.Generator | None = None,
        **settings: Any,
    ) -> None:
        arguments.instance("Controller", problem, Problem)
        if specialize is not None and not isinstance(specialize, bool | np.bool_):
            raise QmppiError(f"specialize must be True, False or None, not {specialize!r}")
        if not isinstance(strict, bool | np.bool_):
            raise QmppiError(f"strict must be True or False, not {strict!r}")
        for name in _OWN_SETTINGS:
            if name in settings:
                raise QmppiError(f"a Controller takes no {name}, since it sets that at each step")
        self.problem, self.strict, self._seed = problem, bool(strict), seed
        self._precision = settings.get("accuracy"), settings.get("width")
        method = arguments.choice("method", method, (*METHODS, MINIMUM))
        if method == MINIMUM and epsilon is not None:
            raise QmppiError("minimum finding takes tol, a cost, and not epsilon")
        request = Request.checked(
            problem,
            method="amplified" if method == MINIMUM else method,
            searches=method == MINIMUM,
            epsilon=epsilon,
            delta=delta,
            max_queries=max_queries,
            backend=backend,
            pipeline=pipeline,
            tol=tol,
            samples=samples,
            iterations=iterations,
        )
        self._planner = Planner(method, request, bool(warm_start), bool(check_split))
        self.reset()
        keywords = request.compile_keywords(**settings)
        self._coverage = None
        if self._planner.is_quantum:
            choice = None if specialize is None else bool(specialize)
            if choice is None and is_large(problem) and not problem.x0_bounds:
                # So large an ensemble is not run whole to show that a guessed box is right.
                choice = True
            self._coverage = Coverage(problem, self._planner.warm_start, keywords, choice)

    @property
    def oracles(self) -> Oracles | None:
        """The box's oracles, or with no box the latest state's; None for a classical method."""
        return self._coverage.oracles if self._coverage else None

    @property
    def box(self) -> StateBox | None:
        """The ranges compiled for, if any: `states` and `nominal`, each a dict by name."""
        return self._coverage.box if self._coverage else None

    @property
    def compilations(self) -> int:
        """How many times the problem has been compiled, for a box or for one state."""
        return self._coverage.compilations if self._coverage else 0

    def reset(self) -> None:
        """Start a new trial from the problem's nominal and the seed. The compilation is kept.

        So are the `values`. For independent trials, give a NumPy `Generator` as the seed.
        """
        self.nominal, self.last = self.problem.nominal.copy(), None
        self._rng = arguments.generator(self._seed)
        self._commands, self._plans = 0, None
        self._told_of_accuracy = False

    def command(self, state: ArrayLike, values: Mapping[str, Any] | None = None) -> np.ndarray:
        """The input to apply at this measured state, of shape (m,).

        Each float stands for its shortest decimal, so 0.3 is on a jump at 0.3, and
        0.30000000000000004 is past it.

        Args:
            values: As for `Problem.with_values`, for this step and later ones. Circuits hold them
                as constants, so after a change each step is compiled for its own state, or with
                `specialize=False` the box is compiled again.

        Raises:
            AccuracyError: The controller is strict, and the step cannot reach its ε.
            QmppiError: The state is malformed or outside the problem's [bounds], or a value is.
                After either error, the controller is as it was.
        """
        return self._step(self._checked(state), values).input.copy()

    def run(
        self,
        duration: int,
        state: ArrayLike | None = None,
        *,
        plant: Plant | None = None,
        values: Values | None = None,
        compare: bool = True,
        progress: Callable[[int, int], None] | None = None,
    ) -> Run:
        """Reset, and close the loop for `duration` steps from `state`, by default x0.

        Args:
            plant: The true system, as a function from state and input to the next state. It is
                called once a step. By default it is the problem's own model, worked out exactly
                and rounded once.
            values: Called with the step's number and the state. Its result is `command`'s `values`.
            compare: Also drive the problem's own model by exact classical MPPI, with the same
                values at each step, unless the ensemble is large. That run is the result's `exact`.
            progress: Called with the steps done and the steps in all.
        """
        duration = checked_duration(duration)
        start = self._checked(self.problem.x0 if state is None else state)
        planner = self._planner
        self.reset()
        own, exact = _Trial(self, start, plant), None
        if compare and not is_large(self.problem) and planner.method != "enumeration":
            reference = Controller(
                self.problem, method="enumeration", warm_start=planner.warm_start, check_split=False
            )
            # The user's plant and values may keep state, as a robot does, so each is called once.
            exact = _Trial(reference, start, None)
        for done in range(duration):
            given = values(done, own.states[-1].copy()) if values else None
            own.advance(self._step(own.states[-1], given))
            try:
                if exact:
                    exact.advance(reference._step(exact.states[-1], given))
            except QmppiError as error:
                warnings.warn(f"exact MPPI could not finish its run: {error}", stacklevel=2)
                exact = None
            if progress:
                progress(done + 1, duration)
        return own.record(exact.record(None) if exact else None)

    def _step(self, state: np.ndarray, values: Mapping[str, Any] | None) -> Step:
        if not isinstance(values, Mapping | None) or not all(
            isinstance(x, str) for x in values or ()
        ):
            raise QmppiError(f"values must map names to values, not {shown(values)}")
        before = self.problem, self._coverage, self.nominal
        try:
            self._adopt(self.problem.with_values(**values or {}), state)
            return self._planned(state)
        except BaseException:
            self.problem, self._coverage, self.nominal = before
            raise

    def _adopt(self, problem: Problem, state: np.ndarray) -> None:
        old, self.problem = self.problem, problem
        if problem is old or problem == old:
            return
        if problem.noise != old.noise:
            raise QmppiError(
                "values may not change the number of steps or of noise levels in the loop"
            )
        if not self._planner.warm_start:
            self.nominal = problem.nominal.copy()
        if self._coverage:
            self._coverage = self._coverage.revalued(problem.replace(x0=state))

    def _planned(self, state: np.ndarray) -> Step:
        nominal = {"nominal": self.nominal} if self._planner.warm_start else {}
        here = self.problem.replace(x0=state, **nominal)
        request = replace(self._planner.request, problem=here, first=FirstInput.of(here))
        planner, coverage = replace(self._planner, request=request), self._coverage
        requirement = Requirement(
            request,
            planner.method == MINIMUM,
            *self._precision,
            coverage.specialize if coverage else None,
        )
        selection = Selection(planner, coverage, requirement, self._plans, self._rng)
        result = selection.decide()
        step, shortfall, plans = result.step, result.shortfall, result.plans
        assert step is not None
        if selection.notice:
            self._warn(selection.notice, RecompileWarning)
        if shortfall and shortfall.is_error and self.strict:
            raise AccuracyError(f"step {self._commands}: {shortfall} {_LENIENT_ADVICE}", step)
        # The user's own coarse rounding is the same at every step, and is told of once.
        if shortfall and not (shortfall.is_routine and self._told_of_accuracy):
            self._warn(str(shortfall), AccuracyWarning)
            self._told_of_accuracy |= shortfall.is_routine
        # A split lasts some steps, and one warning does for them all.
        if step.split and not (self.last and self.last.split):
            self._warn(str(step.split), SplitWarning)
        if planner.warm_start:
            self.nominal = np.vstack([step.sequence[1:], self.problem.nominal[-1]])
        self.last, self._plans = step, plans.one_step_on(here.noise) if plans else None
        self._commands += 1
        return step

    def _warn(self, message: str, category: type[Warning]) -> None:
        """Warn at the line that called `command` or `run`."""
        warnings.warn(f"step {self._commands}: {message}", category, stacklevel=5)

    def _checked(self, state: ArrayLike, what: str = "the state") -> np.ndarray:
        names = self.problem.state_names
        try:
            values = np.atleast_1d(np.squeeze(np.array(state, dtype=float)))
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise QmppiError(
                f"{what} must be {len(names)} finite numbers ({', '.join(names)}), not {state!r}"
            )
        return values

    def __repr__(self) -> str:
        box = f", compiled for {self.box or 'each state'}" if self._coverage else ""
        return f"<Controller of {self.problem.name!r}: {self._planner.method}{box}>"


class _Trial:
    """A closed loop under way. With no plant, it runs on the controller's own model."""

    def __init__(self, controller: Controller, start: np.ndarray, plant: Plant | None) -> None:
        self._controller, self._plant = controller, plant
        self.states = [start]
        self._steps: list[Step] = []
        self._costs: list[np.ndarray] = []

    def advance(self, step: Step) -> None:
        """Apply the step's input."""
        problem = self._controller.problem
        plant = self._plant or partial(next_state, problem)
        following = plant(self.states[-1].copy(), step.input.copy())
        what = f"the plant's state after step {len(self._steps)}"
        self.states.append(self._controller._checked(following, what))
        self._steps.append(step)
        self._costs.append(running_costs(problem, np.array(self.states[-2:]), step.input[None]))

    def record(self, exact: Run | None) -> Run:
        controller = self._controller
        planner, coverage = controller._planner, controller._coverage
        return Run(
            problem=controller.problem,
            method=planner.method,
            backend=name_of(planner.request.backend) if planner.is_quantum else "classical",
            warm_start=planner.warm_start,
            states=np.array(self.states),
            inputs=np.array([step.input for step in self._steps]),
            costs=np.concatenate(self._costs),
            steps=tuple(self._steps),
            oracles=controller.oracles,
            box=controller.box,
            exact=exact,
            specialize=coverage.specialize if coverage else None,
            own_plant=self._plant is not None,
        )


def checked_duration(duration: int) -> int:
    """Raises QmppiError unless this is a number of steps that a run may have."""
    return arguments.whole("duration", duration, 1, MAX_DURATION)
