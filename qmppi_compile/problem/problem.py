"""An MPPI control problem."""

import json
import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data import ProblemData
from qmppi_compile.problem.definition import Definition, model_keywords, to_keywords
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.problem.language.constants import to_float
from qmppi_compile.problem.listing import Listings
from qmppi_compile.problem.messages import shown
from qmppi_compile.problem.noise import Codewords
from qmppi_compile.problem.reading import revision
from qmppi_compile.problem.reading.keywords import proper_keys, read_definition
from qmppi_compile.problem.tables import Table
from qmppi_compile.stored.records import record


class Problem(ProblemData):
    """Dynamics, costs and noise over a horizon. Immutable, and equal by value.

    The keywords are the keys of a problem file (docs/problem-files.md). Expressions may be sympy or
    text, and vectors may be lists, NumPy arrays or sympy matrices.

    Attributes:
        exact: Every number as an exact sympy constant, so that 0.1 is 1/10.
        T: The final time, whether it or dt was given.
        temperature: λ.
        R: The m×m cost of the input. Like `matched_temperature`, None unless it was given.
        std: The m×m matrix that turns draws into the perturbation at step 0, sigma / sqrt(dt).
        std_by_step: That matrix for each step.
        nominal: One row of inputs for each step.
        input_min: With −inf where an input has no limit; `input_max` likewise.
        noise: The law of the noise, and the layout of a codeword.
        noise_values, noise_probabilities: The value and the chance of each of a draw's
            `noise_levels` levels, the lowest first.
        noise_bits: The length of a codeword, N·m·log2(`noise_levels`).
        q: The running cost as unevaluated sympy, for typesetting. So are `state`, `inputs`, `f`,
            `G`, `next`, `phi` and `let`; each is None where the problem has none.

    Raises:
        ProblemError: A keyword is unknown, missing or malformed. The message starts with its key.
    """

    def __init__(self, /, **keywords: Any) -> None:
        definition = read_definition(keywords)
        self._fill(definition, Listings(definition))

    @classmethod
    def from_functions(
        cls,
        dynamics: Callable[..., Any],
        running_cost: Callable[..., Any],
        terminal_cost: Callable[..., Any] | None = None,
        *,
        x0: ArrayLike,
        framework: str | None = None,
        **keys: Any,
    ) -> "Problem":
        """From Python functions of (state, input), which are recorded and then checked by replay.

        Args:
            dynamics: Gives the next state. It and `running_cost` may take the step, as an int.
            terminal_cost: A function of the last state.
            framework: "torch", whose functions take a batch, or "jax", "casadi" or "numpy". None
                recognises CasADi's `Function`s, and functions that are written for torch.
            keys: The other keywords of `Problem`. The states and the inputs need no names.

        Raises:
            ProblemError: A function is random, keeps state, has an operation with no counterpart,
                or differs from its recording. The message has its file and line.
        """
        from qmppi_compile.problem.capture.functions import from_functions

        functions = dynamics, running_cost, terminal_cost
        return from_functions(cls, functions, framework, keys | {"x0": x0})

    @classmethod
    def from_pytorch_mppi(cls, controller: Any, state: ArrayLike, **keys: Any) -> "Problem":
        """The problem whose update `controller.command(state)` tends to with many samples.

        The controller is left as it is. `keys` may give `noise_levels`, names and bounds.

        Raises:
            ProblemError: As `from_functions` does, or an option has no counterpart.
        """
        from qmppi_compile.problem.capture.controllers import from_pytorch_mppi

        return from_pytorch_mppi(cls, controller, state, keys)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a problem file that loads equal. Any arrays and tables go in an .npz beside it.

        Raises:
            QmppiError: It cannot be written, and nothing has changed.
        """
        from qmppi_compile.problem.saving import save

        save(self, path)

    @property
    def tables(self) -> dict[str, Table]:
        """The lookup tables by name."""
        return dict(self.exact.tables)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The constant arrays by name."""
        return {name: array.values for name, array in self.exact.arrays.items()}

    @property
    def period(self) -> float | None:
        """The control period in seconds: `period`, or else dt. A `next` with dt = 1 has none."""
        if self.exact.period is not None:
            return to_float(self.exact.period)
        return None if self.exact.next and self.exact.dt == 1 else self.dt

    def replace(self, /, **keywords: Any) -> "Problem":
        """A copy with some keywords changed. None returns a keyword to its default.

        Every number that was written in terms of [let] names or arrays follows them. Fewer `steps`
        cut a per-step nominal or spread short; with `T`, other `steps` sample it in time. A new
        `x0` widens `x0_bounds` to hold it.
        """
        changes = proper_keys(keywords)
        if (definition := revision.moved(self.exact, changes)) is not None:
            return _problem(definition, self.listings)
        return _problem(revision.replaced(self.exact, changes))

    def with_values(self, /, **values: Any) -> "Problem":
        """A copy with other [let] constants, arrays or table contents.

        Every number that was written in terms of them follows. A table keeps its grid, unless it
        is given a whole section or a ROS map. An array or a table may be given a file's path.

        Raises:
            ProblemError: A name is none of those, or its value does not fit.
        """
        return _problem(revision.with_values(self.exact, values)) if values else self

    def to_dict(self) -> dict[str, Any]:
        """The keywords as strict JSON. `Problem(**problem.to_dict())` equals `problem`.

        Each key holds its present value. Those that were written in terms of names are also listed
        under `as_written`, and go on following the names unless their value is edited.
        """
        return to_keywords(self.exact)

    def costs(self, codewords: Codewords) -> np.ndarray:
        """S for each codeword, with ties decided exactly. NaN outside a function's domain."""
        return rollout.costs(self, self.noise.rows(codewords))

    def trajectories(self, codewords: Codewords) -> np.ndarray:
        """The states x_0 to x_N, with shape (codewords, N + 1, n)."""
        return rollout.trajectories(self, self.noise.rows(codewords))

    def applied_inputs(self, codewords: Codewords) -> np.ndarray:
        """The inputs v_k after clipping, with shape (codewords, N, m)."""
        return rollout.applied_inputs(self, self.noise.rows(codewords))

    def first_inputs(self, codewords: Codewords) -> np.ndarray:
        """The input v_0 after clipping, with shape (codewords, m)."""
        return rollout.applied_inputs(self, self.noise.rows(codewords), steps=1)[:, 0]

    def jump_distances(self, codewords: Codewords) -> np.ndarray:
        """For each codeword, the least distance of any jump's argument from its jump, or inf."""
        return rollout.jump_distances(self, self.noise.rows(codewords))

    def advance(self, state: ArrayLike, input: ArrayLike, k: int = 0) -> np.ndarray:
        """The plant: the state one step later. The input is applied as given, with no clipping."""
        return rollout.advance(
            self,
            _vector("state", state, len(self.x0)),
            _vector("input", input, self.input_count),
            k,
        )

    @cached_property
    def _identity(self) -> str:
        data: dict[str, Any] = {**self.exact.arrays, **self.exact.tables}
        digests = {name: repr(each.identity) for name, each in data.items()}
        return json.dumps([model_keywords(self.exact), digests], sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickling a sympy tree would evaluate it, so a problem travels as its keywords.
        return record("Problem", {"keywords": self.to_dict()})

    def __setattr__(self, name: str, value: object) -> None:
        if "_is_filled" in vars(self):
            raise AttributeError(f"a Problem is immutable. Use problem.replace({name}=...).")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Problem is immutable. Use problem.replace({name}=None).")

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: state ({', '.join(self.state_names)}), "
            f"inputs ({', '.join(self.input_names)}), steps={self.steps}>"
        )


def _problem(definition: Definition, listings: Listings | None = None) -> Problem:
    problem = object.__new__(Problem)
    problem._fill(definition, listings or Listings(definition))
    return problem


def _from_keywords(keywords: dict[str, Any]) -> Problem:
    return Problem(**keywords)


def _vector(key: str, value: ArrayLike, count: int) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        raise ProblemError(f"{key}: must be numbers, not {shown(value)}") from None
    if array.shape[-1] != count:
        raise ProblemError(f"{key}: has {array.shape[-1]} entries, but needs {count}")
    return array
