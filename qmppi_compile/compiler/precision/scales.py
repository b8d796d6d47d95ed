"""Choosing each register's scale, so that constants fold into units and need no multiplying.

A unit is a scale times a power of two. A term is free to add if its own unit is its register's
times a power of two; otherwise it costs a row for each signed digit of the ratio. Registers that
are updated in place are one family, and share one choice. So do those of a group.

Steps repeat themselves. So the families that play one role in every step first get one scale, by
a search from many starts on a few steps. Then each family may depart from it.
"""

import math
import random
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from flint import fmpq

from qmppi_compile.compiler.ir.graph import (
    TEMPORARY_PRICE,
    ClipTerm,
    GuardTerm,
    Jump,
    Monomial,
    Node,
    Ordering,
    Product,
    Term,
)
from qmppi_compile.compiler.numbers.rationals import ONE, as_float, key_of, mantissa_of, shortened
from qmppi_compile.compiler.precision.runs import DENSE, Groups, roles
from qmppi_compile.compiler.precision.scale_search import (
    Link,
    ScaleSearch,
    row_lengths,
    signed_digits,
)
from qmppi_compile.compiler.tuning import Tuning

#: A node's scale as a factor times that of a free node, or of None if it is fixed.
Families: TypeAlias = Mapping[Node, tuple[Node | None, fmpq]]

# The steps that stand for all, as shares of the horizon.
_TYPICAL_STEPS = (0.4, 0.65, 0.9)
# More starts than this seldom find better scales, however few the links.
_MOST_STARTS = 24
# The bits of a term that has no tolerance.
_MOST_BITS = 48


class Scales(NamedTuple):
    """A scale for every node, and about how many rows each multiple then takes."""

    of_node: dict[Node, fmpq]
    rows: dict[Term, int]


def choose_scales(
    ordering: Ordering, groups: Groups, tuning: Tuning, tolerance: Callable[[Node, Term], float]
) -> Scales:
    """The tolerances need only be rough. They tell how long each term's rows are."""
    graph, families = ordering.graph, _families(ordering, groups)
    links: dict[Hashable, Link] = {}
    keys: dict[Term, Hashable] = {}
    typical: list[Link] = []
    stages = {int(share * graph.stages) for share in _TYPICAL_STEPS}
    for node in graph.nodes:
        group, updated = groups.get(node), ordering.in_place.get(node)
        for place, term in enumerate(node.terms):
            if isinstance(term, Monomial) and term is not updated:
                key: Hashable = term
                if group:
                    # One link stands for the like terms of a group, at the price of them all.
                    factors = (families[x][1] for x in (node, *term.operands))
                    key = group, place, group.variants[node], *map(key_of, factors)
                if key not in links:
                    links[key] = _link(node, term, families, tolerance(node, term))
                keys[term] = key
                typical += [links[key]] * (node.stage in stages)
    # A constant that changes from step to step cannot be matched by a scale that does not.
    weighted = [
        links[key]._replace(price=links[key].price * count)
        for key, count in Counter(keys.values()).items()
        if count > 1 or isinstance(key, Term)
    ]
    free = list(dict.fromkeys(family for family, _ in families.values() if family))
    role = roles(free)
    usual = _scales_of_roles(typical, role, tuning.scale_links)
    by_family = _by_family(weighted, free)
    search = ScaleSearch(by_family, {f: usual[role[f]] for f in free if role[f] in usual})
    search.descend(sorted(by_family, key=lambda family: -len(by_family[family])))
    of_node = {}
    for node, (family, factor) in families.items():
        scale = search.scales[family] if family else ONE
        of_node[node] = scale if factor is ONE else mantissa_of(factor * scale)
    rows = {}
    for key, link in links.items():
        if not link.is_product:
            lengths = row_lengths(signed_digits(link.exponent(search.logs)), link.bits)
            rows[key] = max(sum(length > 1 for length in lengths), 1)
    # Priced by their rows, a dense sum's multiples would move bits onto its operands. Those are all
    # held at once, so that costs qubits, and it saves next to no gates.
    terms = (term for node in graph.nodes if len(node.terms) < DENSE for term in node.terms)
    return Scales(of_node, {term: rows[keys[term]] for term in terms if keys.get(term) in rows})


def _scales_of_roles(
    links: Sequence[Link], role_of: Mapping[Hashable, Hashable], most_seen: int
) -> dict[Hashable, fmpq]:
    """The best scales found for these links, if all families of one role must have the same."""
    merged: dict[Hashable, Link] = {}
    for link in links:
        powers: Counter[Hashable] = Counter()
        for family, power in link.powers.items():
            powers[role_of[family]] += power
        key = key_of(link.factor), link.is_product, link.bits // 3, frozenset(powers.items())
        price = link.price + (merged[key].price if key in merged else 0)
        merged[key] = link._replace(powers={r: n for r, n in powers.items() if n}, price=price)
    by_role = _by_family(merged.values())
    order, shuffler = sorted(by_role, key=lambda role: -len(by_role[role])), random.Random(0)
    best: dict[Hashable, fmpq] = {}
    least = math.inf
    for _ in range(min(_MOST_STARTS, 1 + most_seen // (len(merged) + 1))):
        search = ScaleSearch(by_role, {})
        search.descend(order)
        cost = sum(link.cost(link.exponent(search.logs)) for link in merged.values())
        if cost < least - 1e-9:
            best, least = search.scales, cost
        if not cost:
            break
        for listed in (order, *by_role.values()):
            shuffler.shuffle(listed)
    return best


def _by_family(links: Iterable[Link], families: Iterable[Hashable] = ()) -> dict[Hashable, list]:
    found: dict[Hashable, list] = {family: [] for family in families}
    for link in links:
        for family in link.powers:
            found.setdefault(family, []).append(link)
    return found


def _families(ordering: Ordering, groups: Groups) -> Families:
    found: dict[Node, tuple[Node | None, fmpq]] = {}
    for node in ordering.graph.nodes:
        if node.exact and node.expr.lattice:
            found[node] = None, node.expr.lattice.step
        elif term := ordering.in_place.get(node):
            family, factor = found[term.operands[0]]
            found[node] = family, shortened(mantissa_of(factor * term.coefficient))
        elif isinstance(node.sole_term, ClipTerm | GuardTerm):
            found[node] = found[node.operands[0]]
        elif node.on_grid or isinstance(node.sole_term, Jump):
            found[node] = None, ONE
        else:
            found[node] = next(iter(groups[node].variants)) if node in groups else node, ONE
    return found


def _link(node: Node, term: Monomial, families: Families, tolerance: float) -> Link:
    factor = term.coefficient
    powers: Counter[Hashable] = Counter()
    for each, power in ((node, -1), *((operand, 1) for operand in term.operands)):
        family, own = families[each]
        factor *= own**power
        if family:
            powers[family] += power
    factor = mantissa_of(factor)
    # A factor with two values only gives the rows their signs.
    is_product = isinstance(term, Product) and min(x.expr.count for x in term.operands) > 2
    # A mere copy is short, and has room to keep its Ands.
    price = 1 if node.stored or len(node.terms) == 1 and not is_product else TEMPORARY_PRICE
    moving = {family: power for family, power in powers.items() if power}
    return Link(factor, math.log2(float(factor)), moving, is_product, _bits(term, tolerance), price)


def _bits(term: Monomial, tolerance: float) -> int:
    """About how many bits of the term matter."""
    size = as_float(abs(term.coefficient) * math.prod(x.expr.range.length for x in term.operands))
    return int(math.log2(min(size / tolerance + 2, 2.0**_MOST_BITS))) if tolerance else _MOST_BITS
