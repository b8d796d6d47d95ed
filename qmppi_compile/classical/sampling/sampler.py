"""The adaptive sampler: search, explore, fit a law, and then add runs until they are enough.

The search finds the narrow modes of ω, and tempering from the noise's own law finds the broad ones.
A sum of the weight by cells of the state space finds the routes that both miss. A law is fitted to
all of those, so that runs annealed from it weigh each mode rightly, whether or not a chain can
cross between them. The law is then fitted again to the runs, and to any weight found missing.

The sampler has *settled* if all of these hold:

- No few runs carry the weight, and two rounds agree on the total (`RunTally.doubt`).
- The cheapest known paths get their share. If a few hold much of the weight, a restart of the
  search finds them again.
- The last search for missed modes found little (`ModeSearch`).
- The cells find no more weight than the runs do (`CrossCheck`).
- Each needle has the weight that runs led into it measure, or is negligible (`NeedleCheck`).

Every cost here is an energy, as in `CompiledRollouts`, but for those of the tally's draws. Work is
bounded by counts and never by the clock, so a seed fixes the result.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qmppi_compile import progress
from qmppi_compile.classical.cells import TRANSITION_WORK, cells_of
from qmppi_compile.classical.compiled.cores import one_blas_thread
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts, OutOfRolloutsError
from qmppi_compile.classical.enumeration import check_resolved, checked
from qmppi_compile.classical.ranking import Ranked, by_rank, log_weight
from qmppi_compile.classical.sampling.base import BaseLaw, best_law
from qmppi_compile.classical.sampling.cross_check import CrossCheck
from qmppi_compile.classical.sampling.missed_modes import ModeSearch
from qmppi_compile.classical.sampling.mixture import Mixture
from qmppi_compile.classical.sampling.needle_check import NEEDLE_DOUBT, Missed, NeedleCheck
from qmppi_compile.classical.sampling.tally import Margins, RunTally, Total
from qmppi_compile.classical.sampling.tempering import (
    Annealing,
    Particles,
    Tempering,
    draw_operations,
)
from qmppi_compile.classical.search import cheaper_along, search
from qmppi_compile.problem import Problem
from qmppi_compile.problem.noise import Noise

_OPERATIONS = 4e10  # The budget at an effort of 1: about half a minute on two cores.
_LEAST_ROLLOUTS = 1e6  # The budget is at least this, however large the model.
_SLOW_ALLOWANCE = 6  # If exact rollouts must take over, they get this many times the operations.
_CELL_WORK = 6e8  # The work of one sum by cells, as `Stepper` counts it.
_CELL_SHARE = 0.05  # The most of the budget that it may take.
_FIT_SHARE = 0.6  # No fit is begun after this share of the budget.

_RUNS = 32  # The independent runs of one batch.
_PARTICLES = 128  # In each run.
_EXPLORING_RUNS = 16  # The runs from the noise's own law. With a start, a quarter as many.
_SEEDS = 1024  # The codewords that a first mixture is fitted to.
_BURN_IN = 8  # The sweeps that spread them over their modes. Those of the search get twice as many.
# From the quickest to the slowest.
_SCHEDULES = [Annealing(*each) for each in ((1, 4), (3, 3), (6, 4), (12, 6), (16, 16), (32, 24))]
_MULTIMODAL_SCHEDULE = 1  # No chain crosses between narrow modes, so there slower ones gain little.
_LOW_EFFICIENCY = 0.15  # With fewer effective draws than this to a particle, the schedule slows.
_HIGH_EFFICIENCY = 0.6  # With more, it quickens.
_IMPROVEMENT = 1.5  # The fit goes on while a round makes an effective draw this many times cheaper.
_DETERIORATION = 3.0  # It is taken up again if one becomes this many times more expensive.
_EXPENSIVE = 12  # With more rollouts than this to an effective draw, a feedback law is tried.
_DEFENSIVE_SHARE = 0.05  # The share of each mixture that is kept for all the modes ever found.
_MULTIMODAL_DEFENSIVE_SHARE = 0.25  # The same, once a mode has been missed.
_NEW_SHARE = 0.4  # The share of the law that goes to weight which it had lacked.
_MOST_MODES = 96  # The components that are kept for those modes. A next step starts from half.

# Runs cannot show weight that their law lacks. So once a search for modes has found some, they are
# trusted, however many they are, only as far as later searches support them.
_NEGLIGIBLE_MODES = 5e-4  # A find of less than this share of the weight does not count.
_DRAWS_FOR_A_SEARCH = 800  # Each search supports so many more draws.
_ALLOWED_DRAWS = 6  # An interval allows for missed weight that is worth this many of those draws.
_SEARCH_AFTER = 16  # The next search is made when the runs are worth this many times those draws.

_CONCENTRATED = 0.2  # The search is restarted if the known codewords hold this share of the weight.
_FOUND_AGAIN = 0.1  # A restart must find this share of their weight.
_DOMINANT = 0.5  # If they hold this share, it must find that on the same codewords.
_MOST_RESTARTS = 5  # The restarts that may fail to, over the whole fit.


class Plans(NamedTuple):
    """What one control step hands to the next: a mixture near ω, and whether it missed modes."""

    mixture: Mixture
    is_multimodal: bool

    def one_step_on(self, noise: Noise) -> "Plans":
        return self._replace(mixture=self.mixture.one_step_on(noise))


class Fit(NamedTuple):
    """All that a sampler has learnt, from which another can go on.

    Attributes:
        modes: A mixture that covers every mode that was found.
    """

    base: BaseLaw
    modes: Mixture
    plans: Plans
    schedule: int
    cheapest: Ranked
    total: Total
    trusted_draws: float


class Milestone(NamedTuple):
    """The rollouts spent when a batch of runs ended, and how close the estimate then was."""

    rollouts: int
    update: np.ndarray
    margins: Margins


def usual_rollouts(problem: Problem, effort: float) -> float:
    """What a sampler may spend unless it is told."""
    return max(effort * _affordable(problem), _LEAST_ROLLOUTS)


def _affordable(problem: Problem) -> float:
    return max(_OPERATIONS / draw_operations(problem), _LEAST_ROLLOUTS)


class Sampler:
    """Samples ω for one problem. Making it runs the fit.

    Args:
        effort: Scales the rollouts that it may spend, and below 1 the size of its runs.
        most_rollouts: A limit in place of that.
        start: The last control step's plans, or a finished fit of this very problem.

    Attributes:
        tally: The runs from the fitted law. None if the rollouts ran out before the first.
        fit_rollouts: The rollouts that were spent on all but those runs.
        history: A milestone for each batch of the tally after which the sampler stood settled.

    Raises:
        QmppiError: A rollout has no cost, or floats cannot tell the costs apart.
    """

    tally: RunTally | None
    fit_rollouts: int
    _schedule: int
    _modes: Mixture
    _base: BaseLaw
    _trusted: float
    _first_price: float
    _has_sought_modes: bool

    @one_blas_thread
    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        *,
        effort: float = 1.0,
        most_rollouts: float | None = None,
        start: Plans | Fit | None = None,
    ) -> None:
        self.problem, self._rng = problem, rng
        limit = most_rollouts or usual_rollouts(problem, effort)
        self.rollouts = rollouts = CompiledRollouts(problem, limit, with_law=True, is_strict=True)
        scale = min(limit / _LEAST_ROLLOUTS, effort, 1.0)
        self._size = max(round(_PARTICLES * math.sqrt(scale)), 16)
        self._batch, self._seeds = _RUNS * self._size, _SEEDS * self._size // _PARTICLES
        cell_limit = _CELL_SHARE * limit * problem.steps * TRANSITION_WORK
        self._cell_work = min(effort * _CELL_WORK, cell_limit)
        self._begin(start)
        if not rollouts.confirm(self._relied_on()):
            slow = _SLOW_ALLOWANCE * effort * _affordable(problem) / rollouts.slowdown
            rollouts.limit = min(limit, rollouts.count + slow)
            self._begin(start)

    @property
    def cheapest(self) -> Ranked | None:
        """The codewords of least energy met. None if the rollouts ran out during the search."""
        return self._tempering.cheapest if self._tempering else None

    @property
    def doubt(self) -> str | None:
        """Why the sampler has not settled; None if it has."""
        if self.tally is None or self._earlier is None:
            return "its rollouts ran out during the fit"
        if self._missed_needle:
            return NEEDLE_DOUBT
        if self._failed_restarts == _MOST_RESTARTS:
            return "its weight is on a few codewords that were met by chance, so there may be more"
        if not self._has_sought_modes:
            return "its rollouts ran out before it had looked for all of the weight"
        doubt = self.tally.doubt(self._earlier)
        return self._cells.doubt(self.tally) if self._cells and not doubt else doubt

    def fit(self) -> Fit:
        """What has been learnt so far. There must be a `tally`."""
        assert self.tally is not None and self.cheapest is not None
        plans = Plans(self._base.mixture.heaviest(_MOST_MODES // 2), self._has_missed_modes)
        # The cells are too large to be stored with a proposal, and are quickly summed again.
        base, total = self._base._replace(cells=None), self.tally.total
        return Fit(base, self._modes, plans, self._schedule, self.cheapest, total, self._trusted)

    @one_blas_thread
    def refine(self, is_enough: Callable[[RunTally], bool], *, seek_modes: bool = False) -> None:
        """Add runs until the sampler has settled and they are enough, or its rollouts are spent.

        Args:
            seek_modes: Also search for missed modes whenever that is what limits the interval.
        """
        with suppress(OutOfRolloutsError), progress.task("sampling"):
            while (tally := self.tally) and (self.doubt or not is_enough(tally)):
                if self._is_hopeless:
                    break
                self._improve(tally, seek_modes)
        if self.tally and not self.history:
            self._note(self.tally)

    def _improve(self, tally: RunTally, seek_modes: bool) -> None:
        """Do what is most needed."""
        is_untrusted = seek_modes and tally.effective > _SEARCH_AFTER * self._trusted
        needs_fit = self.doubt or self._price > _DETERIORATION * self._first_price
        if not self._has_sought_modes or is_untrusted:
            self._seek_modes()
        elif self._cells and self._cells.is_undecided(tally):
            spent = self.rollouts.count
            self._cells.repeat(tally)
            if len(self._mode_search(tally).missed_among(self._cells.paths)[0]):
                self._has_sought_modes = False
            self.fit_rollouts += self.rollouts.count - spent
            self._note(tally)
        elif needs_fit and not self._is_late:
            if self._cells and self._cells.doubt(tally):
                self._modes = self._modes.blended(self._about(self._cells.starts(self._seeds)), 0.5)
            # A rare heavy run has shown what the law lacks.
            self._schedule = min(self._schedule + 1, self._slowest_schedule(tally))
            tally = self._rounds(self._refitted(tally.draws.even(2 * self._batch, self._rng)))
            self._has_sought_modes &= tally.known_share < _CONCENTRATED
        else:
            self._add_runs(tally, self._base)
            self._note(tally)

    def _begin(self, start: Plans | Fit | None) -> None:
        self.tally, self._schedule = None, 0
        self.history: list[Milestone] = []
        self._earlier: Total | None = None
        self._has_sought_modes, self._trusted = isinstance(start, Fit), math.inf
        self._has_missed_modes, self._failed_restarts = False, 0
        self._tempering: Tempering | None = None
        self._cells: CrossCheck | None = None
        self._needles = NeedleCheck(self.rollouts, self._rng)
        self._missed_needle: Missed | None = None
        with suppress(OutOfRolloutsError), progress.task("fitting a sampler"):
            if isinstance(start, Fit):
                self._prepare(start.cheapest)
                self._modes, self._schedule = start.modes, start.schedule
                self._trusted = start.trusted_draws
                self._round(start.base)
                self._earlier = start.total
            else:
                self._trusted = 0.0 if start and start.is_multimodal else math.inf
                self._modes = self._explored(start.mixture if start else None)
                self._rounds(BaseLaw(self._modes))
                self._seek_modes()

    def _explored(self, start: Mixture | None) -> Mixture:
        """A first mixture, which covers every mode that is known."""
        noise, rng = self.problem.noise, self._rng
        cheapest, routes = search(self.rollouts, rng)
        tempering = self._prepare(cheapest)
        seeds = [by_rank(rows, self._seeds // 2, rng) for rows in (tempering.cheapest.bits, routes)]
        modes = self._about(np.concatenate(seeds), 2 * _BURN_IN)
        runs = _EXPLORING_RUNS if start is None else _EXPLORING_RUNS // 4
        broad = tempering.annealed(None, runs, self._size, _SCHEDULES[0]).each_run_alike(rng)
        modes = modes.blended(best_law(noise, broad, rng, _LOW_EFFICIENCY).mixture, 0.5)
        if self._cells:
            modes = modes.blended(self._about(self._cells.starts(self._seeds)), 1 / 3)
        return modes if start is None else modes.blended(start, 0.5)

    def _prepare(self, cheapest: Ranked) -> Tempering:
        """Sum the weight by cells, and make ready to anneal."""
        problem, rollouts, rng = self.problem, self.rollouts, self._rng
        # The search's codewords stand if the rollouts run out below.
        self._tempering = Tempering(problem, rollouts, cheapest, rng)
        cells = cells_of(rollouts, self._cell_work, log_weight(problem, cheapest.costs), rng)
        if cells and (better := cheaper_along(cells, rollouts, cheapest.least, rng)):
            cheapest = cheapest.merged(*better)
        check_resolved(problem, checked(cheapest.costs[:1])[0])
        self._tempering = Tempering(problem, rollouts, cheapest, rng)
        if cells:
            self._cells = CrossCheck(rollouts, cells, cheapest.least, self._batch, rng)
        return self._tempering

    def _about(self, starts: np.ndarray, sweeps: int = _BURN_IN) -> Mixture:
        """A mixture on the modes in which these codewords lie."""
        assert self._tempering is not None
        spread = self._tempering.burned_in(self._rng.permutation(starts), sweeps)
        return best_law(self.problem.noise, spread, self._rng).mixture

    def _seek_modes(self) -> None:
        """Fit again for each find, until one is small enough for the interval to allow for it."""
        while (tally := self.tally) and not self._is_hopeless:
            if (starts := self._restarted(tally)) is not None:
                self._rounds(self._including(self._about(starts)))
                continue
            spent, trusted = self.rollouts.count, self._trusted if self._is_multimodal else 0.0
            paths = self._cells.paths if self._cells else None
            found = self._mode_search(tally).find(self._is_multimodal, paths)
            self.fit_rollouts += self.rollouts.count - spent
            share = max(found.share if found else 0.0, 1e-300)
            self._has_missed_modes |= share > _NEGLIGIBLE_MODES
            allowed = _ALLOWED_DRAWS / share
            if found is None or allowed > max(trusted, _DRAWS_FOR_A_SEARCH):
                if self._is_multimodal or self._has_missed_modes:
                    tally.trusted = self._trusted = min(trusted + _DRAWS_FOR_A_SEARCH, allowed)
                self._has_sought_modes = True
                return self._note(tally)
            self._trusted = min(trusted, allowed) / 2
            self._schedule = min(self._schedule, _MULTIMODAL_SCHEDULE)
            self._rounds(self._including(found.mixture))

    def _mode_search(self, tally: RunTally) -> ModeSearch:
        return ModeSearch(self.rollouts, self._base, tally.draws, self._batch, self._rng)

    def _including(self, mixture: Mixture) -> BaseLaw:
        """The law with some weight that it lacked."""
        self._modes, self._has_sought_modes = self._modes.blended(mixture, _NEW_SHARE), False
        return self._base._replace(mixture=self._base.mixture.blended(mixture, _NEW_SHARE))

    def _restarted(self, tally: RunTally) -> np.ndarray | None:
        """Starts about any weight that a new search finds, and that the runs leave no room for.

        Where the cost is as good as random, all runs end on the best codewords that happened to be
        met, and agree. A search from scratch then finds others, or nothing as good. It cannot be
        expected to find a needle that the runs had to be led to.
        """
        if tally.known_share < _CONCENTRATED or self._needles.refits:
            return None
        rollouts, rng = self.rollouts, self._rng
        room = max(1 - tally.known_share, 0) + tally.total.margin
        while self._failed_restarts < _MOST_RESTARTS:
            spent, found = rollouts.count, search(rollouts, rng)[0]
            if tally.shares_of(found)[0] < _FOUND_AGAIN * tally.known_share:
                log_known = log_weight(self.problem, found.costs)
                cells = cells_of(rollouts, self._cell_work, log_known, rng)
                found = (cells and cheaper_along(cells, rollouts, found.least, rng)) or found
            self.fit_rollouts += rollouts.count - spent
            whole, new = tally.shares_of(found)
            again = whole - new * (tally.known_share > _DOMINANT)
            if new <= room and again >= _FOUND_AGAIN * tally.known_share:
                break
            self._failed_restarts += 1
            if new > room:
                assert self._tempering is not None
                self._tempering.cheapest = self._tempering.cheapest.merged(*found)
                return by_rank(found.bits, _SEEDS // 2, rng)
        return None

    def _rounds(self, base: BaseLaw) -> RunTally:
        """Anneal from the law, and fit the next to the outcome, while that helps."""
        last_price = math.inf
        while True:
            tally, particles = self._round(base)
            if self._missed_needle and self._missed_needle.starts is not None:
                base = self._including(self._about(self._missed_needle.starts))
                self._schedule = min(self._schedule + 1, len(_SCHEDULES) - 1)
                continue
            efficiency = tally.effective / self._batch
            is_too_quick = efficiency < _LOW_EFFICIENCY or bool(tally.doubt())
            is_too_quick &= self._schedule < self._slowest_schedule(tally)
            can_improve = is_too_quick or self._price * _IMPROVEMENT < last_price
            is_done = not (tally.doubt(self._earlier) or can_improve)
            if self._earlier and (is_done or self._is_late or self._is_hopeless):
                if efficiency > _HIGH_EFFICIENCY:
                    self._schedule = max(self._schedule - 1, 0)
                self._note(tally)
                return tally
            if tally.doubt():
                sample = particles.each_run_alike(self._rng)
            else:
                sample = tally.draws.even(self._batch, self._rng)
            base, last_price = self._refitted(sample), self._price
            # A first feedback law may be all that was lacking.
            if is_too_quick and (base.feedback is None or self._base.feedback is not None):
                self._schedule += 1

    def _round(self, base: BaseLaw) -> tuple[RunTally, Particles]:
        """Begin a new tally, with one batch from this law."""
        assert self._tempering is not None
        base = self._cells.added_to(base, self.tally) if self._cells else base
        tally = RunTally(self.problem, self._tempering.cheapest, self._trusted)
        before = self.rollouts.count
        particles = self._add_runs(tally, base)
        spent = self.rollouts.count - before
        self._earlier = self.tally.total if self.tally else None
        self.tally, self._base, self.history = tally, base, []
        # The doubt stands if the rollouts run out during the check.
        self._missed_needle = Missed()
        self.fit_rollouts = before
        self._first_price = self._price
        self._missed_needle = self._needles.missed(tally.draws)
        self.fit_rollouts = self.rollouts.count - spent
        return tally, particles

    def _add_runs(self, tally: RunTally, base: BaseLaw) -> Particles:
        assert self._tempering is not None
        particles = self._tempering.annealed(base, _RUNS, self._size, _SCHEDULES[self._schedule])
        tally.add(particles, self._rng)
        return particles

    def _refitted(self, sample: np.ndarray) -> BaseLaw:
        assert self.tally is not None
        efficiency = min(max(self.tally.effective / len(sample), _LOW_EFFICIENCY), 1.0)
        with_feedback = self._price > _EXPENSIVE or self._base.feedback is not None
        share = _DEFENSIVE_SHARE
        if self._is_multimodal:
            self._modes = self._modes.reweighted(sample).heaviest(_MOST_MODES)
            share = _MULTIMODAL_DEFENSIVE_SHARE
        law = best_law(self.problem.noise, sample, self._rng, efficiency, with_feedback)
        return law._replace(mixture=law.mixture.blended(self._modes, share))

    def _slowest_schedule(self, tally: RunTally) -> int:
        is_futile = self._is_multimodal and not tally.doubt()
        return _MULTIMODAL_SCHEDULE if is_futile else len(_SCHEDULES) - 1

    def _note(self, tally: RunTally) -> None:
        if not self.doubt:
            self.history.append(Milestone(self.rollouts.count, tally.update, tally.margins))

    @property
    def _price(self) -> float:
        """The rollouts that an effective draw has taken."""
        assert self.tally is not None
        return (self.rollouts.count - self.fit_rollouts) / self.tally.effective

    @property
    def _is_multimodal(self) -> bool:
        """Whether a search has found modes that the runs had missed, here or a step before."""
        return self._trusted < math.inf

    @property
    def _is_hopeless(self) -> bool:
        """Whether there is a doubt that more runs cannot remove."""
        is_unmeasured = self._missed_needle is not None and self._missed_needle.starts is None
        return is_unmeasured or self._failed_restarts == _MOST_RESTARTS

    @property
    def _is_late(self) -> bool:
        return self.rollouts.count > _FIT_SHARE * self.rollouts.limit

    def _relied_on(self) -> np.ndarray:
        """Codewords on whose costs the fit rests."""
        if self.cheapest is None:
            return self.problem.noise.random(2, self._rng)
        typical = [self.tally.draws.even(len(self.cheapest.bits), self._rng)] if self.tally else []
        return np.concatenate([self.cheapest.bits, *typical])
