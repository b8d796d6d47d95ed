"""The unsigned building blocks, at the leaf gates, against Python integers."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qualtran.resource_counting import QECGatesCost, QubitCount, get_cost_value
from qualtran.testing import assert_valid_bloq_decomposition

from bloqs import census
from bloqs.amplification.reflection import FlipZero
from bloqs.arithmetic.adder import Adder, ConstantAdder
from bloqs.arithmetic.columns import AddColumns
from bloqs.arithmetic.comparison import AtLeast, Clamp
from bloqs.arithmetic.rows import AddRows, BitRow, placed
from bloqs.arithmetic.shifter import RotateLeft
from bloqs.core.gates import Op
from bloqs.core.stream import gate_stream
from bloqs.lookup.table import Lookup
from qmppi_compile.simulation.runner import run_gates, to_bits


def value_at(tree, address, bits):
    while isinstance(tree, tuple):
        bits -= 1
        tree = tree[-(address >> bits & 1)]
    return tree


def check(bloq, expected, cases=None):
    """Run every input forward, compare with `expected`, and run the result back."""
    sizes = {name: len(wires) for name, wires in bloq.recording.input_wires.items()}
    cases = cases or list(itertools.product(*(range(1 << size) for size in sizes.values())))
    inputs = {n: to_bits(column, size) for (n, size), column in zip(sizes.items(), zip(*cases))}
    run = run_gates(bloq, inputs)
    assert not run.dirty.any() and not run.signs.any()
    outputs = {name: run.integers(name).tolist() for name in run.registers}
    for place, case in enumerate(cases):
        values = dict(zip(sizes, case))
        for name, value in (values | expected(**values)).items():
            assert outputs[name][place] == value, (values, name)
    back = run_gates(bloq.adjoint(), run.registers, seed=1)
    assert not back.dirty.any() and not back.signs.any()
    for name, bits in inputs.items():
        assert np.array_equal(back.registers[name], bits)


@pytest.mark.parametrize("style", [{}, {"keep": True}, {"few_qubits": True}])
@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 3), (2, 2), (3, 3), (3, 4), (4, 4), (3, 6)])
def test_adder(m, n, style):
    check(Adder(m, n, **style), lambda source, target: {"target": (source + target) % 2**n})
    check(
        Adder(m, n, complement=True, switched=True, **style),
        lambda source, flip, target: {
            "target": (target + (source if flip else 2**m - 1 - source)) % 2**n
        },
    )


def test_adder_costs():
    assert census(Adder(8, 12)).toffoli == census(Adder(8, 12).adjoint()).toffoli == 11
    assert census(Adder(8, 12)).qubits == 8 + 12 + 11
    assert census(Adder(8, 12, keep=True).adjoint()).toffoli == 0
    assert census(Adder(8, 8, few_qubits=True)).qubits == 17


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(60, 130), st.integers(0, 2**130), st.integers(0, 2**130), st.booleans())
def test_wide_adder(bits, a, b, few_qubits):
    a, b = a % 2**bits, b % 2**bits
    check(
        Adder(bits, bits, few_qubits=few_qubits),
        lambda **_: {"target": (a + b) % 2**bits},
        [(a, b)],
    )


@pytest.mark.parametrize("keep", [False, True])
def test_constants(keep):
    for k in range(-1, 18):
        check(ConstantAdder(4, k, keep), lambda target, k=k: {"target": (target + k) % 16})
        check(AtLeast(4, k, keep), lambda x, k=k: {"result": int(x >= k)})
    for low, high in [(0, 9), (3, 15), (5, 5), (4, 11)]:
        clamp = Clamp(4, low, high, 4, base=low, keep=keep)
        check(clamp, lambda x, a=low, b=high: {"result": min(max(x, a), b) - a})


@pytest.mark.parametrize("keep", [0, 4, 100])
@pytest.mark.parametrize("fresh", [False, True])
def test_rows(fresh, keep):
    rows = (
        BitRow((0, 1, 2), 0),
        BitRow((1, 2), 2, True),
        BitRow((0, 1), 1, flip=3),
        BitRow((2, 3, 0), 4),
    )

    def expected(operands, target=0):
        for row in rows:
            flipped = row.complement ^ (row.flip is not None and operands >> row.flip & 1)
            for place, bit in enumerate(row.source):
                target += (operands >> bit & 1 ^ flipped) << place + row.column
        return {"target": (target + 11) % 64}

    check(AddRows(4, 6, rows, 11, fresh, keep), expected)
    carries = [end - row.column - 1 for row, end in placed(rows, 6, fresh) if end is not None]
    assert census(AddRows(4, 6, rows, 0, fresh)).toffoli == sum(carries)


@pytest.mark.parametrize("seed", range(120))
def test_columns(seed):
    """Few operand bits, so that the two bits of a full adder often share their wires."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(rng.integers(0, 9)):
        order = rng.permutation(4).tolist()
        flip = order.pop() if rng.random() < 0.5 else None
        source = tuple(order[: rng.integers(1, 5)])
        rows.append(BitRow(source, int(rng.integers(0, 5)), bool(rng.integers(2)), flip))
    size, constant = int(rng.integers(1, 8)), int(rng.choice([0, -1, 1, 22, 64, -37]))
    keep, spare = (int(rng.choice([0, 0, 1, 3, 7, 100])) for _ in range(2))

    def expected(operands, target=0):
        for row in rows:
            flipped = row.complement ^ (row.flip is not None and operands >> row.flip & 1)
            for place, bit in enumerate(row.source):
                target += (operands >> bit & 1 ^ flipped) << place + row.column
        return {"target": (target + constant) % 2**size}

    bloq = AddColumns(4, size, tuple(rows), constant, bool(seed % 2), keep, spare=spare)
    check(bloq, expected)
    counts = census(bloq)
    assert counts.qubits <= 4 + size + bloq.heap.least_pool + keep + spare
    assert counts.toffoli == sum((c.ops == Op.AND).sum() for c in gate_stream(bloq.recording))
    assert keep < 100 or census(bloq.adjoint()).toffoli == 0


def test_columns_carry_to_the_top_once_for_each_batch():
    rows = tuple(BitRow(tuple(range(8 * i, 8 * i + 8)), 0) for i in range(16))
    by_rows = census(AddRows(128, 40, rows, fresh=False)).toffoli
    costs = [census(AddColumns(128, 40, rows, 0, False, spare=n)).toffoli for n in (0, 50, 200)]
    assert by_rows == costs[0] == 16 * 39 and costs[1] < 300 and costs[2] <= 128 + 32


@pytest.mark.parametrize("spare", [12, 20, 30, 45, 80])
def test_a_table_in_parts_stays_within_its_spare_qubits(spare):
    values = np.random.default_rng(0).integers(0, 2**11, 200).tolist()
    plain, parted = (Lookup.of(values, 11, each) for each in (0, spare))
    check(parted, lambda address: {"value": values[address]}, [(i,) for i in range(200)])
    assert census(parted).qubits <= 8 + 11 + 9 + spare
    assert census(parted).toffoli <= census(plain).toffoli / (1.9 if spare >= 45 else 1)


@pytest.mark.parametrize(
    ("size", "bits", "spare"), [(2, 3, 0), (7, 4, 0), (50, 9, 0), (700, 2, 64)]
)
def test_lookup(size, bits, spare):
    draw = random.Random(size)
    values = [draw.randrange(1 << bits) for _ in range(size)]
    bloq = Lookup.of(values, bits, spare)
    assert [value_at(bloq.tree, i, bloq.address_bits) for i in range(size)] == values
    check(bloq, lambda address: {"value": value_at(bloq.tree, address, bloq.address_bits)})


def test_lookup_costs():
    values = list(range(256))
    assert census(Lookup.of(values, 8)).toffoli == 254
    assert census(Lookup.of(values, 8, spare=16).adjoint()).toffoli == 28
    assert census(Lookup.of(values, 8, spare=64)).toffoli < 120
    assert census(Lookup.of([0] * 192 + [1] * 64, 1)).toffoli == 1
    with pytest.raises(ValueError, match="256 does not fit"):
        Lookup.of([256], 8)


def test_flip_zero():
    for bits in range(1, 6):
        run = run_gates(FlipZero(bits), {"x": to_bits(range(1 << bits), bits)})
        assert run.signs.tolist() == [True] + [False] * (2**bits - 1)


TABLE = Lookup.of([5, 1, 7, 2, 0, 3, 6, 4, 1, 1, 2, 7, 5, 0, 3, 6], 3)
SAMPLES = [Adder(3, 4, switched=True), Adder(3, 4, keep=True), Clamp(4, 3, 9, 4), TABLE]


@pytest.mark.parametrize("bloq", SAMPLES + [bloq.adjoint() for bloq in SAMPLES], ids=str)
def test_qualtran_agrees_on_counts(bloq):
    assert_valid_bloq_decomposition(bloq)
    for counted in (bloq, bloq.decompose_bloq().flatten()):
        cost = get_cost_value(counted, QECGatesCost())
        assert cost.and_bloq + cost.toffoli == census(bloq).toffoli
        assert cost.measurement == census(bloq).measurements
    assert get_cost_value(bloq, QubitCount()) == census(bloq).qubits
    assert bloq.adjoint().adjoint() == bloq


def test_qualtran_simulates_the_decompositions():
    adder = Adder(3, 4)
    assert adder.call_classically(source=5, target=14) == (5, 3)
    assert adder.decompose_bloq().flatten().call_classically(source=5, target=14) == (5, 3)
    assert adder.adjoint().call_classically(source=5, target=3) == (5, 14)
    unlookup = TABLE.adjoint().decompose_bloq()
    for address in range(16):
        values = {"address": address, "value": TABLE.call_classically(address=address)[1]}
        assert unlookup.call_classically(**values) == (address,)
    with pytest.raises(ValueError, match="not zero"):
        TABLE.adjoint().call_classically(address=0, value=4)


@pytest.mark.parametrize("parts", [2, 3, 4, 5, 7])
def test_two_parts_of_a_table_take_one_toffoli_a_bit(parts):
    values = np.random.default_rng(parts).integers(0, 2**12, 32 * parts).tolist()
    bloq = Lookup.of(values, 12, spare=48)
    check(bloq, lambda address: {"value": values[address]}, [(i,) for i in range(len(values))])
    assert census(bloq).toffoli <= 30 + parts // 2 * 12 + parts - 2


@pytest.mark.parametrize(("bits", "amount_bits"), [(1, 1), (2, 2), (4, 2), (5, 3), (6, 3), (45, 6)])
def test_rotate_left(bits, amount_bits):
    def rotated(x, amount):
        text, places = f"{x:0{bits}b}", amount % bits
        return {"result": int(text[places:] + text[:places], 2)}

    cases = [(random.Random(n).getrandbits(bits), n) for n in range(64)] if bits > 6 else None
    check(RotateLeft(bits, amount_bits), rotated, cases)
    assert census(RotateLeft(bits, amount_bits)).toffoli <= (bits - 1) * amount_bits
