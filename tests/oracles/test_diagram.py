"""The picture of an oracle, and what Qualtran sees of its first level."""

import json

import pytest
from qualtran.bloqs.bookkeeping import Join, Split
from qualtran.drawing import get_musical_score_data
from qualtran.resource_counting import QECGatesCost, get_cost_value
from typer.testing import CliRunner

from bloqs import both_ways, census
from bloqs.arithmetic.products import FixedMultiply
from qmppi_compile import QmppiError, compile_problem, load_problem
from qmppi_compile.cli.main import app

NAMES = {
    "preparation": ["noise", "4 steps", "final state", "weight", "uncompute"],
    "cost": ["4 steps", "final state", "copy", "uncompute"],
    "threshold": ["4 steps", "final state", "compare", "uncompute"],
}


@pytest.fixture(
    scope="module",
    params=[
        {"width": 64},
        {"weight_encoding": "angle"},
        {"proposal": "fitted"},
        {"optimize": False},
    ],
    ids=str,
)
def oracles(request):
    problem = load_problem("swing").replace(steps=4, name="$\\_{", bounds={"omega": [-0.9, 0.9]})
    return compile_problem(problem, **request.param)


@pytest.mark.parametrize("name", [*NAMES, "grover_iterate"])
def test_blocks_and_registers_add_up_to_the_gates(oracles, name):
    diagram, counts = oracles.diagram(name), census(oracles.named(name))
    assert sum(block.toffoli for block in diagram.blocks) == counts.toffoli
    assert sum(diagram.registers.values()) == counts.qubits
    names = [block.name for block in diagram.blocks]
    assert names == NAMES[name] if name in NAMES else {"reflect", "weight"} < set(names)


@pytest.mark.parametrize("name", [*NAMES, "grover_iterate"])
def test_the_first_level_has_whole_registers_and_named_blocks(oracles, name):
    for bloq in oracles.named(name), oracles.named(name).adjoint():
        level = bloq.decompose_bloq()
        blocks = [each.bloq for each in level.bloq_instances]
        assert len(blocks) <= 5
        assert not any(isinstance(each, Split | Join) for each in blocks)
        assert get_musical_score_data(level).max_y < 10
    assert census(level).toffoli == census(bloq).toffoli


def test_the_figure_shows_them(oracles, tmp_path):
    figure = oracles.draw(tmp_path / "query.pdf")
    texts = {text.get_text() for text in figure.axes[0].texts}
    undone = oracles.breakdown().by_direction["uncompute"]
    assert {*NAMES["preparation"], "z (4)", "success (1)", f"{undone:,}"} <= texts
    assert (tmp_path / "query.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(QmppiError, match="one of: cost"):
        oracles.draw(oracle="rollout")


def test_a_generalizer_sees_a_block_and_its_adjoint_alike():
    problem = load_problem("swing").replace(steps=3)
    cost = compile_problem(problem, width=12, optimize=False).cost

    def without_products(bloq):
        return None if isinstance(bloq, FixedMultiply) else bloq

    def is_product(bloq):
        return isinstance(getattr(bloq, "subbloq", bloq), FixedMultiply)

    products = cost.call_graph(keep=is_product)[1]
    products = {bloq: count for bloq, count in products.items() if is_product(bloq)}
    assert len(products) >= 2
    assert not any(map(is_product, cost.call_graph(without_products)[0]))
    gates = get_cost_value(cost, QECGatesCost(), generalizer=both_ways(without_products))
    removed = sum(census(bloq).toffoli * count for bloq, count in products.items())
    assert gates.toffoli + gates.and_bloq == census(cost).toffoli - removed


def test_the_command(tmp_path):
    def draw(output, *more):
        return CliRunner().invoke(app, ["draw", "guidance", "--output", str(output), *more])

    result = draw(tmp_path / "a.svg", "--oracle", "grover-iterate", "--json")
    assert json.loads(result.stdout)["oracle"] == "grover_iterate"
    assert "<svg" in (tmp_path / "a.svg").read_text()
    for refused in draw(tmp_path / "a.txt"), draw(tmp_path / "b.png", "--oracle", "x"):
        assert refused.exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["a.svg"]
