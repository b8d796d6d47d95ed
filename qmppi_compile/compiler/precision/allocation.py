"""A tolerance for each term: in proportion to the price of its bits, and against its gain.

That share minimises Σ price · log(1 / tolerance), which is about the Toffolis, for a given
Σ gain · tolerance. Where the error is measured, it is the sum of squares that is given. No
tolerance carries the proof: lowering bounds the errors that it really makes.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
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
    is_tied,
    jump_density,
    proved_gains,
    sampled_gains,
    unvetoed_samples,
)
from qmppi_compile.compiler.precision.runs import Groups
from qmppi_compile.compiler.precision.scales import Scales, choose_scales
from qmppi_compile.compiler.precision.slopes import Curves, curves_over, no_margins, node_slopes

#: Proved gains this many times the sampled ones would cost more bits than a proof is worth.
LOOSE_GAINS = 2.0**26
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
        tied: The jumps on which rollouts may land exactly.
        scales: The unit of each register, but for a power of two.
        groups: The nodes that share their tolerances with others, and so can share their gates.
        unseen: Where gains are sampled under a width, the part of each node's `trim_error`s
            that no sample meets.
        looseness: How many times larger the proved gains are than those on the samples.
            It may be given as 1 if it is under `LOOSE_GAINS`.
    """

    ordering: Ordering
    budget: Budget
    tolerances: Mapping[Term, float]
    gains: Mapping[Node, float]
    curves: Curves
    spans: Mapping[Node, float]
    densities: Mapping[Node, float]
    tied: Set[Node]
    scales: Scales
    groups: Groups
    unseen: Mapping[Node, float]
    looseness: float


def whole_curves(graph: Graph, groups: Groups | None = None) -> dict[Term, Curve]:
    """Each function of the graph, untrimmed. Allocations that share these share their slopes.

    Like functions are one curve, with one set of fits, if they are in one group or have one range.
    """
    alike: dict[Hashable, list[FunctionTerm]] = {}
    for node in graph.nodes:
        for place, term in enumerate(node.terms):
            if isinstance(term, FunctionTerm):
                cases = [key_of(value) for x in term.operands[1:] for value in x.expr.points()]
                group, ends = (groups or {}).get(node), map(key_of, term.operands[0].expr.range)
                key = (group, place) if group else tuple(ends), term.formula.key, *cases
                alike.setdefault(key, []).append(term)
    curves: dict[Term, Curve] = {}
    for terms in alike.values():
        common = Curve.common([term.formula for term in terms]) if terms[1:] else None
        curves.update({term: common or Curve.of(term.formula) for term in terms})
    return curves


def allocate(
    ordering: Ordering,
    budget: Budget,
    curves: Curves,
    trim_tolerance: Callable[[FunctionTerm], float] | None = None,
    scales: Scales | None = None,
    groups: Groups | None = None,
) -> Allocation:
    """Share out the budget.

    Args:
        curves: From `whole_curves`.
        trim_tolerance: Stands for a function's own tolerance in deciding how much to trim.
        scales: Those of an earlier allocation, if they are to be kept.
        groups: Those that `curves` were made for.
    """
    graph, shares = ordering.graph, _Shares(ordering, budget, curves)
    groups = groups or {}
    trimmed: dict[Term, Curve] = {}
    last_trimmed: dict[Curve, Curve] = {}
    steep = {t for t, curve in curves.items() if not t.operands[0].exact and curve.singular_ends}

    def trim(node: Node, gain: float) -> Curves:
        """A trimmed function is less steep, so the gains of its operands wait for this."""
        for term in node.terms:
            if isinstance(term, FunctionTerm):
                own = shares.tolerance(node, term, gain, shares.even_level)
                allowed = _TRIM_SHARE * (trim_tolerance(term) if trim_tolerance else own)
                if term in steep and gain and not trim_tolerance:
                    most = shares.spans[node] * _COARSEST_SAMPLED
                    allowed = max(allowed, min(shares.for_trimming / len(steep) / gain, most))
                width = None if term.operands[0].exact else budget.width
                # A common curve keeps its trim, and so its fits, while that is small enough.
                curve = curves[term]
                known = last_trimmed.get(curve)
                if known is None or known.trim_error > allowed:
                    new = curve.trimmed(allowed, width)
                    known = known if known and known.domain == new.domain else new
                trimmed[term] = last_trimmed[curve] = known
        return trimmed

    def slopes(node: Node, gain: float) -> dict[Node, Enclosure]:
        return node_slopes(node, no_margins, curves_over(node, no_margins, trim(node, gain)))

    unseen: dict[Node, float] = {}
    looseness = 1.0
    if budget.sampled and budget.width:
        gains, unseen = _estimate(graph, trim, budget.width)
    elif budget.sampled:
        gains = sampled_gains(graph, {graph.result: 1.0}, trim)
    else:
        gains = proved_gains(graph, slopes)
        bound = _weighed(gains, shares.spans)
        # The result's own gain is 1 on the samples too, which often shows that these are not loose.
        least = _weighed({graph.result: 1.0} if graph.result else {}, shares.spans)
        if budget.scatter or (budget.error and bound > LOOSE_GAINS * least):
            seen = sampled_gains(graph, {graph.result: 1.0}, lambda node, gain: trimmed)
            looseness = bound / (_weighed(seen, shares.spans) or math.inf)
            if budget.scatter:
                gains = {node: max(seen[node], gains[node] / _MOST_DISCOUNT) for node in gains}
    if budget.error and _FINEST * _weighed(gains, shares.spans) > budget.error:
        if not budget.sampled:
            raise LooseBoundsError("a proved bound on the growth of errors is past any precision")
        _check_growth(graph, gains, trimmed, shares.spans, budget.error)
    trims = [(node, t) for node in graph.nodes for t in node.terms if t in steep]
    spent = sum(gains[node] * trimmed[term].trim_error for node, term in trims)
    scales = scales or choose_scales(
        ordering, groups, lambda node, t: shares.tolerance(node, t, gains[node], shares.even_level)
    )
    shares.set_prices(scales.rows)
    tolerances = shares.tolerances(gains, shares.level(gains, spent))
    for _, term in trims if budget.error else ():
        # Lowering takes the trim out of this again, up to half of it.
        tolerances[term] += min(trimmed[term].trim_error, tolerances[term])
    for group in dict.fromkeys(groups.values()):
        own_gains = [gains[node] for node in group.variants]
        for terms in zip(*(node.terms for node in group.variants)):
            common = shares.common([tolerances[term] for term in terms], own_gains)
            tolerances.update(dict.fromkeys(terms, common))
    tied = {
        node for node, term in graph.jumps if term.keeps_ties and (budget.boxed or is_tied(term))
    }
    return Allocation(
        ordering,
        budget,
        tolerances,
        gains,
        trimmed,
        shares.spans,
        shares.densities,
        tied,
        scales,
        groups,
        unseen,
        looseness,
    )


def _check_growth(
    graph: Graph,
    gains: Mapping[Node, float],
    curves: Curves,
    spans: Mapping[Node, float],
    error: float,
) -> None:
    """Raises ChaosError if the finest rounding passes `error` on most rollouts, as in chaos."""
    typical = sampled_gains(
        graph, {graph.result: 1.0}, lambda node, gain: curves, lambda node, sizes: np.median(sizes)
    )
    if _FINEST * _weighed(typical, spans) <= error:
        return
    allowed = error / len(gains) / _FINEST
    last = max(node.stage for node, gain in gains.items() if gain * spans[node] > allowed)
    raise ChaosError(
        f"the dynamics amplify a rounding error over {1 / _FINEST:.0e} times in this horizon, "
        f"as chaotic ones do, so no precision gives the costs. Use at most "
        f"{max((graph.stages - last) // 2, 1)} steps."
    )


def _weighed(gains: Mapping[Node, float], spans: Mapping[Node, float]) -> float:
    return sum(gain * spans[node] for node, gain in gains.items() if not node.exact)


def _estimate(
    graph: Graph, trim: Callable[[Node, float], Curves], width: int
) -> tuple[dict[Node, float], dict[Node, float]]:
    """Sampled gains, and `Allocation.unseen`, for a ledger that no measurement will tighten.

    Vetoed rollouts have no cost, so they do not count. A trim moves only the rollouts at a singular
    point, and counts with the gains of those.
    """
    kept, unseen = unvetoed_samples(graph), dict[Node, float]()

    def largest(node: Node, sizes: np.ndarray) -> float:
        sizes = sizes * kept
        gain = float(np.max(sizes))
        curves = trim(node, gain)
        for term in node.terms if gain else ():
            if term in curves and curves[term].trim_error:
                errors = curves[term].trim_errors(*(x.expr.samples for x in term.operands))
                seen = float(np.max(sizes * errors)) / gain
                unseen[node] = unseen.get(node, 0.0) + curves[term].trim_error - seen
        return gain

    return sampled_gains(graph, {graph.result: 1.0}, trim, largest, width), unseen


class _Shares:
    """Tolerances at a `level`: the result's error, or variance, for each unit of a term's price."""

    def __init__(self, ordering: Ordering, budget: Budget, curves: Curves) -> None:
        graph = self._graph = ordering.graph
        self._budget = budget
        self.spans = _spans(ordering)
        self.densities = {node: jump_density(term) for node, term in graph.jumps}
        self._rounded = [
            (node, term)
            for node in graph.nodes
            for term in node.terms
            if term.bit_price and not node.exact and term is not ordering.in_place.get(node)
        ]
        # Shares of the budget are counted in this unit, and add up at this power.
        self._unit = (budget.error or 0.0) * (budget.scatter or 1)
        self._power = 2 if budget.scatter else 1
        self.for_trimming = _ALL_TRIMS_SHARE * self._unit

        # The share of rollouts near a jump is shared out as the error is.
        self._flip_gains = flip_gains(graph, self.densities, curves)
        self._guard_caps = _guard_caps(graph, curves, self.spans) if budget.sampled else {}
        self.set_prices({})

    def set_prices(self, rows: Mapping[Term, int]) -> None:
        """Price these multiples by their rows, and other terms by their kind."""
        self._prices = {
            term: (rows[term] + 1 if term in rows else max(term.bit_price, 1))
            * (1 if node.stored else TEMPORARY_PRICE)
            for node in self._graph.nodes
            for term in node.terms
        }
        self.even_level = 1 / (sum(self._prices[term] for _, term in self._rounded) or 1)
        near_jumps = (term for node, term in self._rounded if self._flip_gains.get(node))
        flip_price = sum(self._prices[term] for term in near_jumps) + len(self.densities)
        self._flip_level = self._budget.flips / (flip_price or 1)

    def tolerances(self, gains: Mapping[Node, float], level: float) -> dict[Term, float]:
        return {
            term: self.tolerance(node, term, gains[node], level)
            for node in self._graph.nodes
            for term in node.terms
        }

    def tolerance(self, node: Node, term: Term, gain: float, level: float) -> float:
        span, width = self.spans[node], self._budget.width
        if node in self.densities and isinstance(term, ComparisonTerm):
            return self._flip_level / self.densities[node]
        if node.exact:
            return 0.0
        if width is not None:
            return math.ldexp(span, -width) * (4 if isinstance(term, FunctionTerm) else 0.5)
        share = self._unit * (level * self._prices[term]) ** (1 / self._power)
        share = share / self._effect(term, gain) if gain else math.inf
        return max(min(share, self._cap(node, term)), span * _FINEST)

    def common(self, tolerances: Sequence[float], gains: Sequence[float]) -> float:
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
        cap = self.spans[node] * (_COARSEST_SAMPLED if self._budget.sampled else _COARSEST)
        cap = min(cap, self._guard_caps.get(node, cap))
        if flip_gain := self._flip_gains.get(node):
            return min(cap, self._flip_level * self._prices[term] / flip_gain)
        return cap

    def level(self, gains: Mapping[Node, float], spent: float) -> float:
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
    gains = sampled_gains(graph, seeds, lambda node, gain: curves) if seeds else {}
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
