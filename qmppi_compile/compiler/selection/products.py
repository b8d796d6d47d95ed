"""The products of one stage: about which values they are formed, and which are formed just once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from flint import fmpq

from qmppi_compile.compiler.ir.builder import Builder
from qmppi_compile.compiler.ir.expressions import Expr, Operand
from qmppi_compile.compiler.ir.graph import TEMPORARY_PRICE, Linear, Node, Product, Term
from qmppi_compile.compiler.numbers.rationals import ONE, ZERO, added, key_of, mantissa_of
from qmppi_compile.compiler.selection.ordering import storage_of

# An origin further than this many times its node's range from that range would only add bits.
_FURTHEST_ORIGIN = 16

#: Makes a node of the current stage, from its value and its terms.
NewNode = Callable[[Expr, Sequence[Term]], Node]


def product_of(
    nodes: tuple[Node, Node], x: Operand, y: Operand, scale: fmpq, label: str
) -> Product:
    """scale · x · y as it was written. The nodes hold the bases of x and y."""
    origins = -x.shift / x.scale, -y.shift / y.scale
    return Product(nodes, label, scale * x.scale * y.scale, origins)


def gather(nodes: Sequence[Node], optimize: bool) -> None:
    """Give each factor one origin, and each pair of factors one term in a node.

    (x − 7)² about any other origin leaves a multiple of x, which costs a third as much as the
    square. So a factor takes the origin that most of its products were written about.
    """
    origins = _usual_origins(nodes) if optimize else {}
    for node in nodes:
        if any(isinstance(term, Product) for term in node.terms):
            _move_products(node, origins)


def share(nodes: Sequence[Node], builder: Builder, new: NewNode) -> None:
    """Give one register to products that several sums use in the same proportion.

    With a = 2xy + 4uv and b = 3xy + 6uv, it makes c = xy + 2uv, and then a = 2c and b = 3c.
    `uses` has each product's term in every sum, and `alike` gathers the products whose
    coefficients in those sums have the same ratios.
    """
    uses: dict[tuple, dict[Node, Product]] = {}
    for node in nodes:
        for term in node.terms:
            if isinstance(term, Product):
                uses.setdefault(_factors_key(term), {})[node] = term
    alike: dict[tuple, list[dict[Node, Product]]] = {}
    for users in uses.values():
        first = next(iter(users.values())).coefficient
        if len(users) > 1:
            key = tuple((node, key_of(term.coefficient / first)) for node, term in users.items())
            alike.setdefault(key, []).append(users)
    for shared in alike.values():
        model = [next(iter(users.values())) for users in shared]
        terms = [replace(t, coefficient=t.coefficient / model[0].coefficient) for t in model]
        expr = builder.sum((t.coefficient, _value(builder, t)) for t in terms)
        common = new(expr, terms)
        common.exact = False
        for node, term in shared[0].items():
            node.terms = [t for t in node.terms if all(t is not each[node] for each in shared)]
            node.terms.append(Linear((common,), term.label, term.coefficient))


def _value(b: Builder, term: Product) -> Expr:
    return b.product(b.shifted(x.expr, 1, -at) for x, at in zip(term.operands, term.origins))


def rescale(nodes: Sequence[Node], new: NewNode) -> None:
    """Have products read a decaying state through a copy, whose scale is free.

    Such a state is updated in place, so its unit drifts from step to step. One constant
    multiplication in the copy then saves one after each product, and lets those go straight
    into their sums.
    """
    copies: dict[Node, Node] = {}

    def copied(node: Node) -> Node:
        if node not in copies:
            copies[node] = new(node.expr, [Linear((node,), node.expr.label, ONE)])
        return copies[node]

    for node in [*nodes]:
        for term in node.terms if node.stored else ():
            if isinstance(term, Product) and not term.is_short:
                term.operands = tuple(copied(x) if _decays(x) else x for x in term.operands)


def _usual_origins(nodes: Sequence[Node]) -> dict[Node, fmpq]:
    """For each factor of a long product, the origin that saves the most expensive multiples.

    Of equal ones the most central wins, since it keeps the factor short.
    """
    # An origin is listed by its key, since a rational is slow to hash.
    votes: dict[Node, dict[tuple[int, int], float]] = defaultdict(lambda: defaultdict(float))
    for node in nodes:
        for term in node.terms:
            if isinstance(term, Product) and not term.is_short:
                for factor, origin in dict(zip(term.operands, term.origins)).items():
                    votes[factor][key_of(origin)] += 1 if node.stored else TEMPORARY_PRICE

    def best(factor: Node) -> fmpq:
        values, own = factor.expr.range, votes[factor]
        near, middle = values.widened(values.length * _FURTHEST_ORIGIN), sum(values, ZERO) / 2
        origins = (x for x in (fmpq(*key) for key in own) if near.low <= x <= near.high)
        return max(origins, key=lambda x: (own[key_of(x)], -abs(x - middle)), default=ZERO)

    return {factor: best(factor) for factor in votes}


def _move_products(node: Node, origins: dict[Node, fmpq]) -> None:
    """Rewrite the node's products about these origins, and those of short ones about zero."""
    products: dict[tuple, Product] = {}
    multiples = {term.operands[0]: term for term in node.terms if isinstance(term, Linear)}

    def add_multiple(x: Node, coefficient: fmpq, label: str) -> None:
        term = multiples.setdefault(x, Linear((x,), label, ZERO))
        term.coefficient = added(term.coefficient, coefficient)

    for term in node.terms:
        if not isinstance(term, Product):
            continue
        (x, y), (old_x, old_y), size = term.operands, term.origins, term.coefficient
        new_x, new_y = (ZERO if term.is_short else origins.get(each, ZERO) for each in (x, y))
        moved = Product((x, y), term.label, ZERO, (new_x, new_y))
        products.setdefault(_factors_key(moved), moved).coefficient += size
        add_multiple(x, size * (new_y - old_y), term.label)
        add_multiple(y, size * (new_x - old_x), term.label)
        node.constant += size * (old_x * old_y - new_x * new_y)
    others = [term for term in node.terms if not isinstance(term, Linear | Product)]
    node.terms = others + [t for t in (*products.values(), *multiples.values()) if t.coefficient]


def _factors_key(term: Product) -> tuple:
    return tuple(sorted((x.number, key_of(at)) for x, at in zip(term.operands, term.origins)))


def _decays(node: Node) -> bool:
    """Whether it is a state that takes a multiple of its last value, by no power of two."""
    node = storage_of(node)
    if node.exact or not node.holds:
        return False
    for term in node.terms:
        last = storage_of(term.operands[0]).holds if isinstance(term, Linear) else None
        if isinstance(term, Linear) and last and last.name == node.holds.name:
            return bool(term.coefficient > 0 and mantissa_of(term.coefficient) != 1)
    return False
