"""A tolerance for each term: in proportion to the price of its bits, and against its gain.

That share minimises Σ price · log(1 / tolerance), which is about the Toffolis, for a given
Σ gain · tolerance. Where the error is measured, it is the sum of squares that is given. No
tolerance carries the proof: lowering bounds the errors that it really makes.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from qmppi_compile.compiler.approximation.curves import Curve
from qmppi_compile.compiler.errors import ChaosError, LooseBoundsError
from qmppi_compile.compiler.ir.enclosures import Enclosure
from qmppi_compile.compiler.ir.graph import (
    TEMPORARY_PRICE,
    ComparisonTerm,
    FunctionTerm,
    Graph,
    GuardTerm,
    Node,
    Ordering,
    Term,
)
from qmppi_compile.compiler.numbers.rationals import key_of
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.precision.gains import (
    flip_gains,
    jump_density,
    proved_gains,
    sampled_gains,
    unvetoed_samples,
)
from qmppi_compile.compiler.precision.runs import Groups
from qmppi_compile.compiler.precision.scales import Scales, choose_scales
from qmppi_compile.compiler.precision.slopes import Curves, curves_over, no_margins, node_slopes

# Proved gains this many times the sampled ones would cost more bits than a proof is worth.
_LOOSE_GAINS = 2.0**26
# The share of a function's tolerance that goes to trimming an end of infinite slope.
_TRIM_SHARE = 0.3
# A wider trim lowers the gain of everything before it, so all together may take this of the budget.
_ALL_TRIMS_SHARE = 0.4
#: No tolerance is more bits than this under its register's range: constants have only 256.
FINEST_BITS = 140
_FINEST = 2.0**-FINEST_BITS
# Nor is one coarser than this share of that range, with proved gains and with sampled ones.
_COARSEST, _COARSEST_SAMPLED = 1 / 64, 1 / 1024
# Proved ranges widen with the proved error, so a gain is not taken to be further below its bound.
_MOST_DISCOUNT = 32
# Under this share of its operand's range, a guard can be tripped by the coarsest tolerances.
_NARROW_GUARD = 1 / 32


@dataclass(frozen=True)
class Allocation:
    """What each term may do.

    Attributes:
        tolerances: The error that each term may add to its node. For a comparison, how far its
            threshold may move.
        gains: How much an error in each node moves the result, with operands in their exact ranges.
        curves: The function of each function term, with its singular ends trimmed.
        spans: The length of each node's range, or of the widest value that its register will hold.
        densities: For each node that is a jump, as `jump_density`.
        scales: The unit of each register, but for a power of two.
        groups: The nodes that share their tolerances with others, and so can share their gates.
        unseen: Where gains are sampled under a width, the part of each node's `trim_error`s
            that no sample meets.
    """

    ordering: Ordering
    budget: Budget
    tolerances: Mapping[Term, float]
    gains: Mapping[Node, float]
    curves: Curves
    spans: Mapping[Node, float]
    densities: Mapping[Node, float]
    scales: Scales
    groups: Groups
    unseen: Mapping[Node, float]


def whole_curves(graph: Graph, groups: Groups) -> dict[Term, Curve]:
    """Each function of the graph, untrimmed. Allocations that share these share their slopes.

    Like functions are one curve, with one set of fits, if they are in one group or have one range.
    """
    alike: dict[Hashable, list[FunctionTerm]] = {}
    for node in graph.nodes:
        for place, term in enumerate(node.terms):
            if isinstance(term, FunctionTerm):
                cases = [key_of(value) for x in term.operands[1:] for value in x.expr.points()]
                group, ends = groups.get(node), map(key_of, term.operands[0].expr.range)
                key = (group, place) if group else tuple(ends), term.formula.key, *cases
                alike.setdefault(key, []).append(term)
    curves: dict[Term, Curve] = {}
    for terms in alike.values():
        common = Curve.common([term.formula for term in terms]) if terms[1:] else None
        curves.update({term: common or Curve.of(term.formula) for term in terms})
    return curves


class Allocator:
    """Shares out a budget, for one error after another. The first decides the scales for all.

    Tolerances are set at a `level`: the result's error, or variance, for each unit of a price.

    Args:
        curves: From `whole_curves`.
        groups: Those whose nodes are to share their tolerances.
        trim_tolerance: Stands for a function's own tolerance in deciding how much to trim.
    """

    def __init__(
        self,
        ordering: Ordering,
        budget: Budget,
        curves: Curves,
        groups: Groups,
        trim_tolerance: Callable[[FunctionTerm], float] | None = None,
    ) -> None:
        self._ordering, self._budget, self._whole, self._groups = ordering, budget, curves, groups
        self._graph, self._trim_tolerance = (graph := ordering.graph), trim_tolerance
        self._spans = _spans(ordering)
        self._densities = {node: jump_density(term) for node, term in graph.jumps}
        self._terms = [(node, term) for node in graph.nodes for term in node.terms]
        self._rounded = [
            (node, term)
            for node, term in self._terms
            if term.bit_price and not node.exact and term is not ordering.in_place.get(node)
        ]
        self._steep = {t for t in curves if not t.operands[0].exact and curves[t].singular_ends}
        # The share of rollouts near a jump is shared out as the error is.
        self._flip_gains = flip_gains(graph, self._densities, curves)
        self._guard_caps = _guard_caps(graph, curves, self._spans) if budget.sampled else {}
        self._scales: Scales | None = None

    def allocate(self, error: float | None, can_sample: bool = False) -> Allocation:
        """The tolerances for this error, in place of the budget's own.

        Raises:
            LooseBoundsError: Proved gains are past any precision, or too loose if `can_sample`.
            ChaosError: Sampled gains are past any precision.
        """
        budget = self._budget = replace(self._budget, error=error)
        # Shares of the budget are counted in this unit, and add up at this power.
        self._unit = (error or 0.0) * (budget.scatter or 1)
        self._power = 2 if budget.scatter else 1
        self._curves: dict[Term, Curve] = {}
        self._last_trimmed: dict[Curve, Curve] = {}
        self._unseen: dict[Node, float] = {}
        self._set_prices({})
        gains = self._sampled_gains() if budget.sampled else self._proved_gains(can_sample)
        self._scales = self._scales or choose_scales(
            self._ordering,
            self._groups,
            budget.tuning,
            lambda node, term: self._tolerance(node, term, gains[node], self._even_level),
        )
        self._set_prices(self._scales.rows)
        return Allocation(
            self._ordering,
            budget,
            self._tolerances(gains),
            gains,
            self._curves,
            self._spans,
            self._densities,
            self._scales,
            self._groups,
            self._unseen,
        )

    def _proved_gains(self, can_sample: bool) -> dict[Node, float]:
        def slopes(node: Node, gain: float) -> dict[Node, Enclosure]:
            self._trim(node, gain)
            return node_slopes(node, no_margins, curves_over(node, no_margins, self._curves))

        graph, budget, gains = self._graph, self._budget, proved_gains(self._graph, slopes)
        bound, looseness = self._weighed(gains), 1.0
        # The result's own gain is 1 on the samples too, which often shows that these are not loose.
        least = self._weighed({graph.result: 1.0} if graph.result else {})
        if budget.scatter or (budget.error and bound > _LOOSE_GAINS * least):
            seen = sampled_gains(graph, self._curves)
            looseness = bound / (self._weighed(seen) or math.inf)
            if budget.scatter:
                gains = {node: max(seen[node], gains[node] / _MOST_DISCOUNT) for node in gains}
        if self._is_past_precision(gains):
            raise LooseBoundsError("a proved bound on the growth of errors is past any precision")
        if can_sample and looseness > _LOOSE_GAINS:
            raise LooseBoundsError(
                f"the proved growth of errors is {looseness:.2g} times that on the samples"
            )
        return gains

    def _sampled_gains(self) -> dict[Node, float]:
        """Under a width no measurement will tighten the ledger, so it leaves out what it can.

        Vetoed rollouts have no cost, so they do not count. A trim moves only the rollouts at a
        singular point, and counts with the gains of those.
        """
        graph, width = self._graph, self._budget.width
        kept = unvetoed_samples(graph) if width else None

        def largest(node: Node, sizes: np.ndarray) -> float:
            sizes = sizes if kept is None else sizes * kept
            self._trim(node, gain := float(sizes.max()))
            for term in node.terms if gain and width else ():
                if (curve := self._curves.get(term)) and curve.trim_error:
                    errors = curve.trim_errors(*(x.expr.samples for x in term.operands))
                    seen = float(np.max(sizes * errors)) / gain
                    self._unseen[node] = self._unseen.get(node, 0.0) + curve.trim_error - seen
            return gain

        gains = sampled_gains(graph, self._curves, largest, width=width)
        if self._is_past_precision(gains) and self._is_past_precision(
            sampled_gains(graph, self._curves, lambda node, sizes: np.median(sizes))
        ):
            allowed = (self._budget.error or 0.0) / len(gains) / _FINEST
            last = max(node.stage for node in gains if gains[node] * self._spans[node] > allowed)
            raise ChaosError(
                f"the dynamics amplify a rounding error over {1 / _FINEST:.0e} times in this "
                "horizon, as chaotic ones do, so no precision gives the costs. Use at most "
                f"{max((graph.stages - last) // 2, 1)} steps."
            )
        return gains

    def _weighed(self, gains: Mapping[Node, float]) -> float:
        return sum(gain * self._spans[node] for node, gain in gains.items() if not node.exact)

    def _is_past_precision(self, gains: Mapping[Node, float]) -> bool:
        return _FINEST * self._weighed(gains) > (self._budget.error or math.inf)

    def _trim(self, node: Node, gain: float) -> None:
        """A trimmed function is less steep, so the gains of its operands wait for this."""
        for term in node.terms:
            if isinstance(term, FunctionTerm):
                allowed = _TRIM_SHARE * self._tolerance(node, term, gain, self._even_level)
                if self._trim_tolerance:
                    allowed = _TRIM_SHARE * self._trim_tolerance(term)
                elif term in self._steep and gain:
                    share = _ALL_TRIMS_SHARE * self._unit / len(self._steep) / gain
                    allowed = max(allowed, min(share, self._spans[node] * _COARSEST_SAMPLED))
                width = None if term.operands[0].exact else self._budget.width
                # A common curve keeps its trim, and so its fits, while that is small enough.
                known = self._last_trimmed.get(curve := self._whole[term])
                if known is None or known.trim_error > allowed:
                    new = curve.trimmed(allowed, width)
                    known = known if known and known.domain == new.domain else new
                self._curves[term] = self._last_trimmed[curve] = known

    def _set_prices(self, rows: Mapping[Term, int]) -> None:
        """Price these multiples by their rows, and other terms by their kind."""
        self._prices = {
            term: (rows[term] + 1 if term in rows else max(term.bit_price, 1))
            * (1 if node.stored else TEMPORARY_PRICE)
            for node, term in self._terms
        }
        self._even_level = 1 / (sum(self._prices[term] for _, term in self._rounded) or 1)
        near_jumps = (term for node, term in self._rounded if self._flip_gains.get(node))
        flip_price = sum(self._prices[term] for term in near_jumps) + len(self._densities)
        self._flip_level = self._budget.flips / (flip_price or 1)

    def _tolerances(self, gains: Mapping[Node, float]) -> dict[Term, float]:
        trims = [(n, t, self._curves[t].trim_error) for n, t in self._terms if t in self._steep]
        level = self._level(gains, sum(gains[node] * trim for node, _, trim in trims))
        found = {
            term: self._tolerance(node, term, gains[node], level) for node, term in self._terms
        }
        for _, term, trim in trims if self._budget.error else ():
            # Lowering takes the trim out of this again, up to half of it.
            found[term] += min(trim, found[term])
        for group in dict.fromkeys(self._groups.values()):
            own_gains = [gains[node] for node in group.variants]
            for terms in zip(*(node.terms for node in group.variants)):
                common = self._common([found[term] for term in terms], own_gains)
                found.update(dict.fromkeys(terms, common))
        return found

    def _tolerance(self, node: Node, term: Term, gain: float, level: float) -> float:
        span, width = self._spans[node], self._budget.width
        if node in self._densities and isinstance(term, ComparisonTerm):
            return self._flip_level / self._densities[node]
        if node.exact:
            return 0.0
        if width is not None:
            return math.ldexp(span, -width) * (4 if isinstance(term, FunctionTerm) else 0.5)
        share = self._unit * (level * self._prices[term]) ** (1 / self._power)
        share = share / self._effect(term, gain) if gain else math.inf
        return max(min(share, self._cap(node, term)), span * _FINEST)

    def _common(self, tolerances: Sequence[float], gains: Sequence[float]) -> float:
        """One tolerance that spends no more than these do, and stays near those that are capped."""
        least, most_gain, power = min(tolerances), max(gains) or 1, self._power
        if not least:
            return 0.0
        harmonic = least / fmean((least / each) ** power for each in tolerances) ** (1 / power)
        weights = [(gain / most_gain) ** power for gain in gains]
        spent = sum(w * min(t / harmonic, 1e9) ** power for w, t in zip(weights, tolerances))
        return harmonic * min(spent / sum(weights), 1) ** (1 / power) if spent else harmonic

    def _effect(self, term: Term, gain: float) -> float:
        """What the term adds to the result's error, or deviation, for each unit of tolerance."""
        return gain * term.scatter if self._budget.scatter else gain

    def _cap(self, node: Node, term: Term) -> float:
        cap = self._spans[node] * (_COARSEST_SAMPLED if self._budget.sampled else _COARSEST)
        cap = min(cap, self._guard_caps.get(node, cap))
        if flip_gain := self._flip_gains.get(node):
            return min(cap, self._flip_level * self._prices[term] / flip_gain)
        return cap

    def _level(self, gains: Mapping[Node, float], spent: float) -> float:
        """The level that spends what is left. What capped terms cannot use goes to the others."""
        if not self._unit:
            return 0.0

        def most(node: Node, term: Term) -> float:
            share = self._cap(node, term) * self._effect(term, gains[node]) / self._unit
            return min(share, 2) ** self._power

        # Each term's price, after the level at which it reaches its cap.
        prices = self._prices
        terms = sorted((most(node, t) / prices[t], prices[t]) for node, t in self._rounded)
        error, price = max(1 - spent / self._unit, 0.5), sum(own for _, own in terms)
        for capped_at, own in terms:
            if capped_at * price >= error:
                return error / price
            error, price = error - capped_at * own, price - own
        return math.inf


def _guard_caps(graph: Graph, curves: Curves, spans: Mapping[Node, float]) -> dict[Node, float]:
    """Tolerances under which rounding trips no guard, even if the result hardly depends on it.

    Only a guard that is narrow beside its operand's range needs them, as where terms cancel.
    """
    seeds = {
        node.operands[0]: 1 / spans[node]
        for node in graph.nodes
        if isinstance(term := node.sole_term, GuardTerm) and not term.tight
        if spans[node] < _NARROW_GUARD * spans[node.operands[0]]
    }
    gains = sampled_gains(graph, curves, seeds=seeds) if seeds else {}
    count = sum(len(node.terms) for node, gain in gains.items() if gain)
    return {node: 1 / (8 * math.sqrt(count) * gain) for node, gain in gains.items() if gain}


def _spans(ordering: Ordering) -> dict[Node, float]:
    nodes = ordering.graph.nodes
    spans = {node: node.span or 1.0 for node in nodes}
    for node in reversed(nodes):
        if updated := ordering.in_place.get(node):
            (source,) = updated.operands
            spans[source] = max(spans[source], spans[node] / float(updated.coefficient))
        elif isinstance(node.sole_term, GuardTerm):
            spans[node.operands[0]] = max(spans[node.operands[0]], spans[node])
    return spans
