"""The bit-sliced gate runner: a classical reversible circuit on many inputs at once."""

import math
import os
from collections import deque
from collections.abc import Container, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qualtran import Bloq

from bloqs import recording_of
from bloqs.core.gates import Op
from bloqs.core.recording import Recording
from bloqs.core.stream import GateArrays, gate_stream
from qmppi_compile.simulation.planes import WORD_BITS, from_planes, to_planes

# Below this many gate·words, starting threads costs more than it saves.
_THREADED_WORK = 1 << 21
# The words of a cache line. The gates run a third faster if each wire takes whole lines.
_LINE_WORDS = 8
# Wider registers are read as Python ints.
_INT64_BITS = 62


class Probe(NamedTuple):
    """Wires, least significant first, to be read after the first `position` steps of the stream."""

    position: int
    wires: Sequence[int]


@dataclass(frozen=True)
class GateResults:
    """What the gates did to each input.

    Attributes:
        registers: For each output register, bits of shape (inputs, size), most significant first.
        signs: True where the state picked up a factor of −1, under random measurement outcomes.
        dirty: True where a work qubit was not what it should be when it was cleared or freed.
        probed: A row for each probe, with the unsigned integer that it read, as a float; NaN
            if it has no wires.
    """

    registers: dict[str, np.ndarray]
    signs: np.ndarray
    dirty: np.ndarray
    probed: np.ndarray

    def integers(self, name: str) -> np.ndarray:
        """A register as unsigned integers: int64, or Python ints if it has over 62 bits."""
        bits = self.registers[name]
        total = np.zeros(len(bits), dtype=np.int64 if bits.shape[1] <= _INT64_BITS else object)
        for column in bits.T:
            total = 2 * total + column.astype(np.int64).astype(total.dtype)
        return total


def to_bits(values: object, size: int) -> np.ndarray:
    """Integers of any size as bits of shape (count, size), most significant first."""
    numbers = np.asarray(values, dtype=np.int64 if size <= _INT64_BITS else object).reshape(-1, 1)
    return (numbers >> np.arange(size - 1, -1, -1).astype(numbers.dtype) & 1).astype(bool)


def run_gates(
    bloq: Bloq | Recording,
    inputs: Mapping[str, np.ndarray],
    *,
    seed: int = 0,
    threads: int | None = None,
    read: Container[str] | None = None,
    probes: Sequence[Probe] = (),
) -> GateResults:
    """Run a bloq's measurement-based gates on a batch of basis states.

    Args:
        bloq: A bloq without H gates or rotations.
        inputs: Bits of shape (count, size), most significant first. Other registers start at zero.
        seed: For the outcomes of measurements.
        threads: By default, one for each core.
        read: The registers to return; by default, all.
        probes: What to read on the way.

    Raises:
        ValueError: The bloq has a gate that leaves the computational basis.
    """
    from qmppi_compile.simulation.kernel import BLOCK_WORDS, run_blocks

    recording = bloq if isinstance(bloq, Recording) else recording_of(bloq)
    count = len(next(iter(inputs.values())))
    needed = max(1, math.ceil(count / WORD_BITS))
    workers = threads or os.cpu_count() or 1
    if needed * recording.forward.gates < _THREADED_WORK:
        workers = 1
    lines = math.ceil(needed / _LINE_WORDS)
    workers = min(workers, lines)
    blocks = workers * math.ceil(needed / (workers * BLOCK_WORDS))
    words = needed if lines == 1 else math.ceil(lines / blocks) * _LINE_WORDS
    state = _aligned_zeros((blocks, recording.wire_count, words))
    for name, bits in inputs.items():
        wires = list(recording.input_wires[name])[::-1]
        state[:, wires] = to_planes(bits, blocks * words).reshape(-1, blocks, words).swapaxes(0, 1)
    # The rows are `signs`, `dirty` and the random generators, as `run_blocks` describes.
    flags = np.zeros((blocks, 3, words), dtype=np.uint64)
    flags[:, 2] = np.random.default_rng(seed).integers(1, 2**64, (blocks, words), dtype=np.uint64)
    outcomes = np.zeros((blocks, 0, words), dtype=np.uint64)
    shares = [slice(i * blocks // workers, (i + 1) * blocks // workers) for i in range(workers)]
    probed = np.full((len(probes), count), np.nan)
    with ThreadPoolExecutor(workers) as pool:
        # The threads run one chunk of gates while the next is flattened.
        running: list = []
        for gates, probe in _cut_at(probes, recording):
            if gates.ops.max(initial=0) >= Op.H:
                raise ValueError(f"the gate runner cannot apply {Op(gates.ops.max()).name}")
            _finish(running)
            more = int(gates.values.max(initial=0)) + 1 - outcomes.shape[1]
            if more > 0:
                outcomes = np.pad(outcomes, ((0, 0), (0, more), (0, 0)))
            running = [
                pool.submit(run_blocks, *gates, state[share], outcomes[share], flags[share])
                for share in shares
            ]
            if probe is not None and len(probes[probe].wires):
                _finish(running)
                held = _unblocked(state[:, probes[probe].wires], count)
                probed[probe] = held @ 2.0 ** np.arange(held.shape[1])
        _finish(running)
    named = [wire for wires in recording.output_wires.values() for wire in wires]
    flags[:, 1] |= np.bitwise_or.reduce(np.delete(state, named, axis=1), axis=1)
    signs, dirty = _unblocked(flags[:, :2], count).T
    registers = {
        name: _unblocked(state[:, list(wires)[::-1]], count)
        for name, wires in recording.output_wires.items()
        if read is None or name in read
    }
    return GateResults(registers, signs, dirty, probed)


def _finish(jobs: Sequence[Future]) -> None:
    for job in jobs:
        job.result()


def _cut_at(
    probes: Sequence[Probe], recording: Recording
) -> Iterator[tuple[GateArrays, int | None]]:
    """The gates in chunks, each with the number of the probe that follows it, if one does."""
    waiting = deque(sorted((probe.position, number) for number, probe in enumerate(probes)))
    done = 0
    for gates in gate_stream(recording):
        start = 0
        while waiting and waiting[0][0] <= done + len(gates.ops):
            position, number = waiting.popleft()
            yield gates.part(start, position - done), number
            start = position - done
        yield gates.part(start, len(gates.ops)), None
        done += len(gates.ops)
    if waiting:
        raise ValueError(f"a probe follows step {waiting[0][0]}, and there are only {done}")


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Words that start at a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + _LINE_WORDS, np.uint64)
    start = -memory.ctypes.data // memory.itemsize % _LINE_WORDS
    return memory[start : start + size].reshape(shape)


def _unblocked(state: np.ndarray, count: int) -> np.ndarray:
    """The bits of a state of shape (blocks, wires, words), as (count, wires)."""
    return from_planes(state.transpose(1, 0, 2).reshape(state.shape[1], -1), count)
