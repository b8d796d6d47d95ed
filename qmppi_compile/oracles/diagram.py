"""An oracle as a row of named blocks, read off its own decomposition."""

from collections.abc import Iterator

from bloqs import CircuitBloq, census
from bloqs.interop.parts import NamedPart
from estimates.counts import Diagram, DiagramBlock
from qmppi_compile.compiler.scheduling.forward import Forward

# The qubits that are no register of the oracle: the rollout's total, and all the rest.
_TOTAL, _WORK = "cost sum", "work"


def diagram_of(problem: str, name: str, oracle: CircuitBloq, forward: Forward) -> Diagram:
    sizes = {each.name: each.total_bits() for each in oracle.signature}
    sizes |= {_TOTAL: len(forward.program.result.bits)}
    sizes[_WORK] = census(oracle).qubits - sum(sizes.values())
    # In these orders, a block spans hardly any register that it does not act on.
    order = (
        [_WORK, _TOTAL, "z", "coins", "success"]
        if "success" in sizes
        else ["z", _WORK, _TOTAL, "cost"]
    )
    registers = {key: sizes[key] for key in order if sizes.get(key)}
    blocks = tuple(_blocks(oracle, forward, tuple(registers)))
    return Diagram(problem, name, registers, blocks)


def _blocks(bloq: CircuitBloq, forward: Forward, known: tuple[str, ...]) -> Iterator[DiagramBlock]:
    rollout = tuple(name for name in known if name in ("z", _TOTAL, _WORK))
    for part in bloq.parts:
        if isinstance(part, NamedPart) or isinstance(getattr(part, "subbloq", None), NamedPart):
            names = {_TOTAL if each.name == "total" else each.name for each in part.signature}
            touched = tuple(name for name in known if name in names) or known
            yield DiagramBlock(str(part).lower(), "other", census(part).toffoli, touched)
        elif part == forward:
            last = [each for each in forward.stages if each.block.label == "final state"]
            final = sum(each.recording.forward.toffoli for each in last)
            steps = len(forward.program.stages) - 1
            name = f"{steps} step{'s' * (steps != 1)}"
            yield DiagramBlock(name, "rollout", forward.recording.forward.toffoli - final, rollout)
            yield DiagramBlock("final state", "rollout", final, rollout)
        elif part == forward.adjoint():
            yield DiagramBlock("uncompute", "undo", forward.recording.backward.toffoli, rollout)
        else:
            yield from _blocks(part, forward, known)
