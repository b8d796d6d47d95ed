"""A compiled problem: its oracles, and what their gates give."""

import math
import numbers
import os
import warnings
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from qualtran import Bloq

from bloqs import CircuitBloq, census
from estimates.counts import Breakdown, Diagram
from qmppi_compile import arguments
from qmppi_compile.classical.proposal import Proposal, asked_and_found, find_proposal
from qmppi_compile.compiler import pipeline
from qmppi_compile.compiler.building import circuits, fitting, readout
from qmppi_compile.compiler.certification.certificate import Certificate
from qmppi_compile.compiler.certification.shortfall import Shortfall
from qmppi_compile.compiler.errors import NarrowWidthError, TooFewQubitsError
from qmppi_compile.compiler.instance import Instance
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import rational
from qmppi_compile.compiler.precision.budget import clamp_allowance
from qmppi_compile.compiler.scheduling.forward import Forward
from qmppi_compile.compiler.settings import MAX_WIDTH, Settings, checked_shift
from qmppi_compile.compiler.tracing.operation_count import classical_operations
from qmppi_compile.compiler.weights.encodings import Encoding
from qmppi_compile.errors import AccuracyWarning, CompileError, QmppiError
from qmppi_compile.files import save_figure
from qmppi_compile.oracles.breakdown import breakdown_of
from qmppi_compile.oracles.diagram import diagram_of
from qmppi_compile.oracles.explanation import Explanation
from qmppi_compile.problem import Problem
from qmppi_compile.problem.noise import Codewords
from qmppi_compile.stored.records import rebuilt, record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


#: The oracles that a report counts, and that can be drawn.
COUNTED = ("cost", "threshold", "preparation", "grover_iterate")


class Oracles:
    """The circuits of one problem. Make them with `compile_problem`.

    Attributes:
        shift: The constant in g = exp(−(S − shift)/λ). The circuits clamp a weight at 1.
            Under a proposal p, S + λ·log(p/p0) stands in place of S.
        shift_source: "enumeration", "search" or "sampling" if it was worked out; else "given".
        weight_encoding: "product", "comparison" or "angle".
        schedule: How the circuit trades qubits for Toffolis, in words.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.compilation = instance, instance.compilation
        self.problem, self.settings = instance.problem, instance.settings
        self.shift, self.shift_source = instance.weighing.shift[:2]
        self.low_cost = instance.low_cost.bits, instance.low_cost.costs
        self.weight_encoding = self.encoding.name
        self.schedule = instance.fitted.description
        self._bloqs: dict[CircuitBloq, CircuitBloq] = {}

    @property
    def forward(self) -> Forward:
        """The forward half of every oracle: it computes the cost and keeps its garbage."""
        return self.instance.fitted.forward

    @property
    def encoding(self) -> Encoding:
        return self.instance.fitted.encoding

    @property
    def proposal(self) -> np.ndarray:
        """The chance with which each level of each draw is prepared, of shape (N, m, levels)."""
        return (self.instance.proposal or self.problem.noise).chances.copy()

    @property
    def width(self) -> int | None:
        """The word width w; None if each value has its own."""
        return self.compilation.compiled.width

    @property
    def cost(self) -> CircuitBloq:
        """O_S, with registers `z` and `cost`."""
        return self._once(circuits.CostOracle(self.forward))

    def threshold(self, gamma: float) -> CircuitBloq:
        """O_γ, with register `z`: the sign −1 where the decoded cost is below `gamma`."""
        if not isinstance(gamma, numbers.Real) or math.isnan(gamma):
            raise QmppiError(f"gamma must be a number, not {gamma!r}")
        low, high = 0, 1 << len(self.forward.program.result.bits)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.decode_cost(middle) < gamma else (low, middle)
        return circuits.ThresholdOracle(self.forward, low)

    def preparation(self, i: int | None = None) -> Bloq:
        """A, or A_i for input i from 0, with registers `z`, `success` and perhaps `coins`."""
        return self._once(circuits.Preparation(*self._parts(i)))

    def grover_iterate(self, i: int | None = None, controlled: bool = False) -> Bloq:
        """The iterate that follows `preparation(i)`: two queries, with eigenvalues exp(±2iθ).

        `controlled` adds a qubit `control`. Those are the gates of Qualtran's `.controlled()`,
        which names the qubit `ctrl`.
        """
        return self._once(circuits.GroverIterate(*self._parts(i), has_control=controlled))

    def amplified(self, iterates: int, i: int | None = None) -> Bloq:
        """The preparation and then that many iterates, in their cheapest form."""
        return circuits.Amplified(*self._parts(i), arguments.whole("iterates", iterates, 0))

    def decode_cost(self, bits: Any) -> float:
        """S from the `cost` register: an unsigned integer, or its bits, most significant first."""
        word = self.forward.program.result
        if not isinstance(bits, numbers.Integral):
            if np.shape(bits) != (len(word.bits),) or not set(bits) <= {0, 1}:
                raise QmppiError(
                    f"the cost register is an integer or {len(word.bits)} bits, not {bits!r}"
                )
            bits = int("".join(str(int(bit)) for bit in bits), 2)
        if not 0 <= int(bits) < 1 << len(word.bits):
            raise QmppiError(f"{bits} does not fit the cost register of {len(word.bits)} bits")
        return float(readout.decoded(word, np.array([int(bits)], dtype=object))[0])

    def costs(self, codewords: Codewords) -> np.ndarray:
        """S̃, from running the gates. A rollout that trips a guard has the highest cost."""
        return readout.decoded(self.forward.program.result, self._run(codewords).integers)

    def weights(self, codewords: Codewords) -> np.ndarray:
        """g̃, a proposal's ratio included, from the gates. A rollout that trips a guard has 0."""
        bits, size = self.problem.noise.rows(codewords), len(self.forward.program.result.bits)
        weighed = readout.exponents(self.encoding, size, self._run(bits), bits)
        return readout.weights_of(self.encoding, *weighed)

    def log_ratios(self, codewords: Codewords) -> np.ndarray:
        """log(p/p0): each codeword's chance in the preparation, over its chance in the noise."""
        bits, proposal = self.problem.noise.rows(codewords), self.instance.proposal
        return proposal.log_ratios(bits) if proposal else np.zeros(len(bits))

    def guarded(self, codewords: Codewords) -> np.ndarray:
        """Whether each rollout trips a guard or has an infinite cost, from running the gates."""
        return self._run(codewords).vetoed

    @cached_property
    def certificate(self) -> Certificate:
        """What is claimed of these oracles, at their own start and shift."""
        return self.instance.certificate

    @property
    def shortfall(self) -> Shortfall | None:
        """Why the accuracy that was asked for is not reached, with advice; None if it is."""
        return self.instance.shortfall

    def examined(self) -> "Oracles":
        """These oracles after a run on every codeword, which settles S* and the certificate.

        Raises:
            TooLargeError: There are more than 2^22 codewords.
        """
        return self._examined or self

    @cached_property
    def _examined(self) -> "Oracles | None":
        instance = pipeline.examined(self.instance)
        return None if instance is self.instance else Oracles(instance)

    @cached_property
    def classical_operations(self) -> int:
        """c_S: the operations of one classical rollout, counted on the same graph."""
        return classical_operations(self.compilation.compiled.trace)

    def named(self, oracle: str) -> CircuitBloq:
        """One of `COUNTED`. The threshold is at γ = shift + λ."""
        oracle = arguments.choice("oracle", oracle, COUNTED)
        if oracle == "threshold":
            return self.threshold(self.shift + self.problem.temperature)
        return self.cost if oracle == "cost" else getattr(self, oracle)()

    def breakdown(self) -> Breakdown:
        """The Toffolis of one preparation: by expression, step, role, operation and direction."""
        graph, total = self.compilation.compiled.graph, census(self.preparation()).toffoli
        return breakdown_of(self.problem, graph, self.forward, total)

    def diagram(self, oracle: str = "preparation") -> Diagram:
        """The registers and the blocks that `draw` shows."""
        name = arguments.choice("oracle", oracle, COUNTED)
        return diagram_of(self.problem.name, name, self.named(name), self.forward)

    def draw(
        self, path: str | os.PathLike[str] | None = None, *, oracle: str = "preparation"
    ) -> "Figure":
        """A block diagram at the width of a journal's column, saved if a path is given."""
        from estimates.render.figures import DPI, diagram_figure

        figure = diagram_figure(self.diagram(oracle))
        if path is not None:
            save_figure(figure, path, DPI)
        return figure

    def explain(self) -> Explanation:
        """Every register's range, bits, error and Toffolis, and the time of each pass, as text."""
        return Explanation.of(self.instance)

    def frontier(self, points: int = 8) -> list[fitting.Point]:
        """Toffolis against qubits for one preparation, from the fewest qubits to the cheapest."""
        instance = self.instance
        parameters = self.compilation.box.values(self.problem)
        return fitting.frontier(instance.fitted, instance.weighing.encoding, parameters, points)

    def with_shift(self, shift: float | str, *, warn: bool = True) -> "Oracles":
        """The same rollout with another classical shift."""
        return handed_over(pipeline.shifted(self.instance, checked_shift(shift)), warn)

    def covers(self, state: ArrayLike, nominal: ArrayLike | None = None) -> bool:
        """Whether this compilation serves that initial state and nominal sequence."""
        return self._outside(self._moved(state, nominal)) is None

    def at(
        self,
        state: ArrayLike,
        nominal: ArrayLike | None = None,
        shift: float | str = "minimum",
        *,
        proposal: str | ArrayLike | Proposal | None = None,
        warn: bool = True,
    ) -> "Oracles":
        """The same circuits with another initial state and nominal loaded as classical constants.

        Their gates are run there, and the certificate is for that start.

        Args:
            proposal: In place of their own. A fitted one is fitted again at the new start.

        Raises:
            CompileError: They are outside the box that was compiled for.
        """
        problem, shift = self._moved(state, nominal), checked_shift(shift)
        if reason := self._outside(problem):
            raise CompileError(f"{reason}. Compile again with wider [x0_bounds] or nominal_bounds.")
        asked, found = asked_and_found(problem, proposal)
        settings = replace(self.settings, shift=shift, proposal=asked or self.settings.proposal)
        return handed_over(pipeline.moved(self.instance, problem, settings, found), warn)

    def _run(self, codewords: Codewords) -> readout.CostReadout:
        bits = self.problem.noise.rows(codewords)
        if (totals := self.instance.totals) is None:
            return readout.run_rollout(self.forward, bits)
        # The gates have been run on every codeword already.
        rows = self.problem.noise.places(bits)
        return readout.CostReadout(totals.integers[rows], totals.vetoed[rows])

    def _once(self, bloq: CircuitBloq) -> CircuitBloq:
        return self._bloqs.setdefault(bloq, bloq)

    def _parts(self, i: int | None) -> tuple[Forward, Encoding, int | None]:
        if i is not None:
            i = arguments.whole("the input i", i, 0, self.problem.input_count - 1)
        return self.forward, self.encoding, i

    def _moved(self, state: ArrayLike, nominal: ArrayLike | None) -> Problem:
        changes = {"x0": state} | ({} if nominal is None else {"nominal": nominal})
        return self.problem.replace(**changes)

    def _outside(self, problem: Problem) -> str | None:
        original, box = self.compilation.problem, self.compilation.box
        named = [
            *zip(problem.state_names, box.state, problem.x0[:, None], original.x0[:, None]),
            *zip(problem.input_names, box.nominal, problem.nominal.T, original.nominal.T),
        ]
        for name, bounds, values, fixed in named:
            if bounds is None and not np.array_equal(values, fixed):
                return f"{name} was compiled as a constant"
            if bounds is not None and not float(
                bounds.low
            ) <= values.min() <= values.max() <= float(bounds.high):
                seen = Interval.around(map(rational, values.tolist()))
                return f"{name} is in {seen}, outside the compiled range {bounds}"
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        """Compilation is deterministic, so a pickle holds only what to compile, and its fits."""
        shared = self.compilation
        fields = {
            "original": shared.problem,
            "settings": shared.settings,
            "problem": self.problem,
            "shift": self.settings.shift,
            "examined": self.instance.totals is not None,
            "proposals": (shared.proposal, self.instance.proposal),
        }
        return record("Oracles", fields)

    def __repr__(self) -> str:
        counts = census(self.preparation())
        return (
            f"<Oracles of {self.problem.name!r}: {counts.toffoli:,} Toffolis and {counts.qubits:,} "
            f"qubits a query, eta {self.certificate.eta:.3g} ({self.certificate.grade})>"
        )


def handed_over(instance: Instance, warn: bool) -> Oracles:
    """The result of a public function, whose caller is warned if the accuracy was not reached."""
    if warn and instance.shortfall:
        warnings.warn(str(instance.shortfall), AccuracyWarning, stacklevel=3)
    return Oracles(instance)


_compiled_once = lru_cache(maxsize=2)(pipeline.compile_instance)


def recompiled(
    original: Problem,
    settings: Settings,
    problem: Problem,
    shift: float | str,
    examined: bool,
    proposals: tuple[Proposal | None, Proposal | None],
) -> Oracles:
    """Unpickle. A worker that gets the same oracles many times compiles them once.

    The compiler that wrote the pickle may have fitted a `max_qubits` or a `width` that this one
    cannot. The least that fits is then taken, with a warning.
    """
    (first, proposal), stored = proposals, settings
    while True:
        try:
            instance = _compiled_once(original, settings, None, first)
            if problem != original or proposal != first:
                own = replace(settings, shift=shift, proposal=proposal.asked if proposal else None)
                instance = pipeline.moved(instance, problem, own, proposal)
            elif shift != settings.shift:
                instance = pipeline.shifted(instance, shift)
            oracles = Oracles(pipeline.examined(instance) if examined else instance)
            break
        except TooFewQubitsError as refusal:
            settings = replace(settings, max_qubits=max(refusal.least, refusal.allowed + 1))
        except NarrowWidthError:
            if settings.width is None or settings.width == MAX_WIDTH:
                raise
            settings = replace(settings, width=settings.width + 1)
    for key in ("max_qubits", "width"):
        if (old := getattr(stored, key)) != (new := getattr(settings, key)):
            warnings.warn(
                f"the oracles of {problem.name!r} were pickled with {key}={old}, which is too "
                f"small for this release's circuits. They are loaded with {key}={new}.",
                stacklevel=2,
            )
    return oracles


def restored(
    original: Problem,
    settings: Settings,
    problem: Problem,
    shift: float | str,
    examined: bool = False,
    proposals: tuple[Any, Any] = (None, None),
) -> Oracles:
    """What the pickles of commits 4677331 and bf9348a call.

    Of a proposal they keep the law alone. The draws that place its shift are made again, since
    that release's sampler could miss weight.
    """
    # Plain `pickle` fills today's class with the old fields, and migrates nothing.
    settings = rebuilt(0, "Settings", vars(settings))

    def with_new_draws(old: Any, start: Problem) -> Proposal | None:
        if old is None:
            return None
        law = tuple(tuple(map(tuple, step)) for step in old.chances.tolist())
        allowed = clamp_allowance(settings, start.noise_bits)
        found = find_proposal(start, law, allowed, np.random.default_rng(settings.seed))
        return replace(found, asked=old.asked)

    first = with_new_draws(proposals[0], original)
    last = first if proposals[1] is proposals[0] else with_new_draws(proposals[1], problem)
    return recompiled(original, settings, problem, shift, examined, (first, last))
