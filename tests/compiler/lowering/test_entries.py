import math
from fractions import Fraction

import pytest
from flint import fmpq

from qmppi_compile.compiler.ir.graph import Term
from qmppi_compile.compiler.lowering.sum_parts import Entries
from qmppi_compile.problem.precision import precise

TABLES = {
    "ties": [Fraction(i, 8) for i in range(-9, 9)],
    "decimals": [Fraction(i**3, 1000) for i in range(-20, 30)],
    "extremes": [Fraction(1, 10**300), Fraction(10**40), Fraction(-3, 7)],
    "no common denominator": [Fraction(i, 10**9 + i) for i in range(3000)],
}


def exact(value):
    return Fraction(int(value.p), int(value.q))


@pytest.mark.parametrize("step", [Fraction(1, 4), Fraction(3, 10**7)])
@pytest.mark.parametrize("name", TABLES)
def test_entries_round_to_the_nearest_step(name, step):
    values, shift = TABLES[name], Fraction(-3, 4)
    entries = Entries((), 0, [fmpq(*x.as_integer_ratio()) for x in values], 0.0, Term((), name))
    with precise():
        integers, misses = entries.rounded(fmpq(*step.as_integer_ratio()), fmpq(-3, 4))
    assert integers == [math.floor((x + shift) / step + Fraction(1, 2)) for x in values]
    right = [x + shift - step * n for x, n in zip(values, integers)]
    wanted = min(right), max(right), min(values), max(values)
    blur = 2**-250 if name == "no common denominator" else 0
    assert all(abs(exact(a) - b) <= blur for a, b in zip((*misses, *entries.bounds), wanted))
    assert entries.fractions[1].bit_length() < 1100
