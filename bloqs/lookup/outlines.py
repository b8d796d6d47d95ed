"""Trees without their values. A table's subtrees have few outlines, so plans are quick to price."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from bloqs.lookup.trees import Tree


@dataclass(frozen=True, eq=False, slots=True)
class Outline:
    """`forks` counts the nodes that read a bit, and `height` is as in `bloqs.lookup.trees`."""

    children: tuple["Outline", ...]
    forks: int
    height: int

    def cuts(self) -> Iterator[tuple[int, int, int]]:
        """Each depth from 1, the subtrees below it, and their forks if walked side by side."""
        parts = Counter([self])
        for depth in range(1, self.height + 1):
            below: Counter[Outline] = Counter()
            for part, count in parts.items():
                for child in part.children or (part,):
                    below[child] += count
            parts = below
            yield depth, parts.total(), joint(frozenset(parts)).forks


_LEAF = Outline((), 0, 0)


def outline_of(tree: Tree) -> Outline:
    return node_over(*map(outline_of, tree)) if isinstance(tree, tuple) else _LEAF


#: Hashing a tree is far quicker than walking it.
known_outline = lru_cache(maxsize=1 << 12)(outline_of)


@lru_cache(maxsize=1 << 16)
def node_over(*children: Outline) -> Outline:
    forks = len(children) - 1 + sum(child.forks for child in children)
    return Outline(children, forks, 1 + max(child.height for child in children))


@lru_cache(maxsize=1 << 14)
def joint(outlines: frozenset[Outline]) -> Outline:
    """The outline that forks wherever one of these does."""
    inner = [outline for outline in outlines if outline.children]
    if len(inner) < 2:
        return inner[0] if inner else _LEAF
    sides = (0, -1) if any(len(outline.children) == 2 for outline in inner) else (0,)
    return node_over(*(joint(frozenset(each.children[side] for each in inner)) for side in sides))
