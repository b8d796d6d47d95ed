"""Running the race. One classical method serves both sides, and the report's S* and a'."""

import math
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimates.hardware import Hardware
from estimates.magnitudes import as_float
from estimates.physical import Physical
from estimates.race import FairRace, Verdict
from qmppi_compile.classical.proposal import FITTED, proposal_from
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.compiler.precision.budget import clamp_allowance
from qmppi_compile.errors import QmppiError
from qmppi_compile.oracles import Oracles
from qmppi_compile.reporting.counting import Counted
from qmppi_compile.reporting.plain_sampling import log10_variance
from qmppi_compile.reporting.race.break_even import break_even, log10_work
from qmppi_compile.reporting.race.classical import Baseline, certified
from qmppi_compile.reporting.race.fits import FitPlan, short_fit, without_fit
from qmppi_compile.reporting.race.ordinary import tuned
from qmppi_compile.reporting.race.quantum import Contender, Priced, log10_desirability, settings_for
from qmppi_compile.reporting.race.rivals import Rivals
from qmppi_compile.reporting.race.task import Task
from qmppi_compile.reporting.race.verdict import decide
from qmppi_compile.reporting.sizes import query_size

# The draws from ω that are kept, to draw trajectories and to check the oracles' shift.
_TYPICAL_DRAWS = 512
# An input is saturated if one of its values has this share of the weight.
_SATURATED = 0.98
# Another fit is built if it is forecast to take under this many times the quickest so far.
_PROMISING = 1.2


@dataclass(frozen=True, eq=False)
class Result:
    """A race and its verdict, with the quantum side's counts and its cost on the hardware."""

    verdict: Verdict
    race: FairRace
    physical: Physical
    counted: Counted


class Race:
    """All that does not depend on the hardware. The keywords are those of `estimate_resources`.

    Attributes:
        method: The certified classical method, as the race left it.
        typical: Draws from ω, with equal weights.

    Raises:
        QmppiError: A rollout has no cost, floats cannot tell the costs apart, or the sampler made
            no estimate.
    """

    def __init__(
        self,
        task: Task,
        oracles: Oracles,
        rng: np.random.Generator,
        *,
        effort: float,
        schedules: int | None,
        fit: str | None,
    ) -> None:
        self._task, self._oracles, self._schedules = task, oracles, schedules
        self._contenders: dict[FitPlan, Contender] = {}
        given, problem = oracles.settings, task.problem
        self._only = "full" if given.proposal else fit if given.optimize else "none"
        self.method, self._quickest = certified(problem, rng, effort)
        # The fit comes first, so that it is charged only for the sampler's runs that it needs.
        settings = settings_for(task, oracles, given.proposal or FITTED)
        self._allowed = clamp_allowance(settings, problem.noise_bits)
        found = oracles.instance.proposal
        if not found or settings.accuracy != given.accuracy:
            # A fit for a coarser η has too few draws to let any weight clamp, and a would be tiny.
            found = proposal_from(self._quickest, given.proposal or FITTED, self._allowed, rng)
        self._full, self._draws = found, found.draws or Draws.exact(problem)
        self.typical = rng.permutation(self._draws.even(_TYPICAL_DRAWS, rng))
        baseline = Baseline.of(task, self._quickest, self.method)
        ordinary = None if baseline.doubt else tuned(baseline, self.typical)
        self.rivals = Rivals(baseline, ordinary, log10_variance(self.method, effort))
        self._rng = rng

    def on(self, hardware: Hardware, *, seeks_epsilon: bool) -> Result:
        """Both sides, the break-even and the verdict."""
        task, baseline = self._task, self.rivals.baseline
        priced, best = self._quickest_side(hardware), self.rivals.quickest(task.epsilon)
        even, forecast = break_even(self.rivals, priced, all(self._saturated), seeks_epsilon)
        seconds, rate = priced.side.seconds, task.rollout_seconds
        race = FairRace(
            baseline.side(),
            priced.side,
            even,
            forecast,
            tuple((spent * rate, error) for spent, error in baseline.batches),
            seconds and as_float(math.log10(seconds) - math.log10(best.seconds)),
            self.rivals.ordinary,
            self._saturated,
            best,
        )
        verdict = decide(task, race, priced.physical, priced.contender.oracles)
        return Result(verdict, race, priced.physical, priced.contender.counted)

    def _quickest_side(self, hardware: Hardware) -> Priced:
        """Of the plans that are allowed. Each is forecast from the first before it is built."""
        if self._only == "full" or (not self._only and self.rivals.baseline.doubt):
            return self._fitted(hardware)
        if not self._only:
            best = first = self._fitted(hardware)
            plans = [*self._short]
            # The least that no fit could take. Finding what its shift costs takes a search.
            if self._forecast(FitPlan("none", 0, None), first) < _PROMISING * first.rank:
                plans += self._unfitted
        elif plans := self._short if self._only == "short" else self._unfitted:
            best = first = self._contender(plans[-1]).on(hardware)
        else:
            raise QmppiError('no short fit places a shift that is accurate enough. Use fit="full".')
        forecasts = {plan: self._forecast(plan, first) for plan in plans}
        for plan in sorted(plans, key=forecasts.__getitem__):
            if forecasts[plan] < _PROMISING * best.rank:
                best = min(best, self._contender(plan).on(hardware), key=lambda each: each.rank)
        return best

    def _fitted(self, hardware: Hardware) -> Priced:
        """The full fit. If its certificate finds too much weight clamped, a lower shift may pay."""
        plans = [plan := FitPlan("full", self._full.rollouts, self._full.asked)]
        oracles = self._contender(plan).oracles
        if oracles.shortfall and oracles.shortfall.cause == "clamping" and not self._full.doubt:
            plans.append(plan._replace(shift=oracles.shift - oracles.problem.temperature))
        return min(
            (self._contender(each).on(hardware) for each in plans), key=lambda each: each.rank
        )

    def _forecast(self, plan: FitPlan, known: Priced) -> float:
        """A plan's seconds, from those of circuits that differ in a and in the size of a query."""
        task, baseline, side = self._task, self.rivals.baseline, known.side
        shift = self._least if isinstance(plan.shift, str) else plan.shift
        log_a = log10_desirability(task.problem, self._draws, plan.proposal, shift)
        epsilon = side.epsilon_left or task.epsilon
        log_ratio = log10_work(baseline, log_a, epsilon)
        log_ratio -= log10_work(baseline, side.log10_desirability, epsilon)
        if not plan.proposal and not side.recompiled:
            sizes = [
                max(query_size(x).toffoli, 1) for x in (self._oracles, known.contender.oracles)
            ]
            log_ratio += math.log10(sizes[0] / sizes[1])
        circuits = (known.physical.seconds or math.inf) * 10 ** min(log_ratio, 200)
        return plan.rollouts * task.rollout_seconds + circuits

    def _contender(self, plan: FitPlan) -> Contender:
        """Each takes the same random numbers, whichever others have been built."""
        if plan not in self._contenders:
            rng, proposal = deepcopy(self._rng), self._full if plan.proposal else None
            if plan.proposal and plan.fit == "short":
                proposal = proposal_from(self._quickest, plan.proposal, 1.0, rng)
                proposal = replace(proposal, draws=self._full.draws)
            parts = plan, proposal, self._full, self._draws, self._schedules
            self._contenders[plan] = Contender.of(self._task, self._oracles, *parts, rng)
        return self._contenders[plan]

    @property
    def _least(self) -> float:
        return min(self._oracles.instance.low_cost.least, self._full.cheapest.least)

    @cached_property
    def _short(self) -> list[FitPlan]:
        return list(short_fit(self._task.problem, self._full, self._allowed))

    @cached_property
    def _unfitted(self) -> list[FitPlan]:
        return list(without_fit(self._oracles, self._least, self._full))

    @cached_property
    def _saturated(self) -> tuple[bool, ...]:
        inputs = self._task.problem.first_inputs(self._draws.bits).T
        places = (np.unique(each, return_inverse=True)[1] for each in inputs)
        return tuple(bool(np.bincount(x, self._draws.shares).max() >= _SATURATED) for x in places)
