"""When each temporary is made and undone, and what the qubits to spare are spent on.

A kept And saves one Toffoli when it is undone by measurement. Spare qubits go first to garbage that
lives for a moment, since it saves in both halves of a query, and then to garbage that stays.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np

from bloqs.arithmetic.columns import AddColumns
from bloqs.arithmetic.rows import AddRows, BitRow
from bloqs.lookup.table import Lookup
from qmppi_compile.compiler.ir.program import Instruction, Program
from qmppi_compile.compiler.ir.schedule import Block, Schedule, Use
from qmppi_compile.compiler.scheduling.checkpoints import Checkpoints, temporaries
from qmppi_compile.compiler.scheduling.profiles import profile_of

# By default a circuit takes this share more qubits than the smallest schedule with no checkpoints.
_EXTRA_SHARE = 0.22
# The share where measured errors have shortened the words, so that there are fewer qubits to start.
_MEASURED_EXTRA_SHARE = 0.36
# The extra qubits are kept within this range.
_EXTRA_QUBITS = 60, 1000
# A circuit that fits in a state-vector simulator of this many qubits takes no extra ones.
_SIMULABLE_QUBITS = 32
# No temporary is worth its qubits for more stages than this.
_STAYING_STAGES = 16
# Adders with few qubits take about this many times the Toffolis of the usual ones.
_FEW_QUBITS_PENALTY = 1.8
# A lookup with no more entries than this gains nothing from spare qubits.
_LEAST_ENTRIES = 8
# Checkpoints are tried that leave each of these numbers of qubits free for kept Ands.
_CHECKPOINT_ROOMS = 0, 50, 100, 200, 400, 800, 1600

#: The temporaries that are not undone, each with the stage that makes it.
Staying: TypeAlias = frozenset[tuple[int, Instruction]]
_NOTHING: Staying = frozenset()


class Scheduler:
    """The schedules of one program.

    Args:
        reserved: Qubits in use throughout, besides the program's inputs.
        tail: Work qubits needed after the last stage.
        clean: Leave no garbage at the end, because no mirror image follows.
    """

    def __init__(
        self, program: Program, reserved: int = 0, tail: int = 0, clean: bool = False
    ) -> None:
        self.program, self._base, self._tail = program, len(program.inputs) + reserved, tail
        self._clean = clean
        # Like steps have equal bloqs, which are profiled once.
        bloq_profile = cache(profile_of)
        self.profile = cache(lambda instruction: bloq_profile(instruction.bloq))
        self._temporaries = cache(temporaries)
        #: The temporaries of each stage.
        self._made_in = [
            list(dict.fromkeys(each for user in users for each in self._temporaries(user)))
            for users in program.stages
        ]
        blocks = self._blocks([], _NOTHING)
        cuts = np.cumsum([len(block.events) for block in blocks])[:-1]
        usage = self._usage([event for block in blocks for event in block.events])
        self._usual_peaks, self._least_peaks = (
            [int(part.max(initial=0)) for part in np.split(each, cuts)] for each in usage
        )

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return Checkpoints(self.program)

    @property
    def usual_limit(self) -> int:
        """The fewest qubits that need neither checkpoints nor adders with few qubits."""
        return max(self._usual_peaks)

    @property
    def default_limit(self) -> int:
        usual, few_qubits = self.usual_limit, max(self._least_peaks)
        if self.program.paper_model or usual <= _SIMULABLE_QUBITS:
            return usual
        share = _MEASURED_EXTRA_SHARE if self.program.measured else _EXTRA_SHARE
        return max(usual, few_qubits + int(np.clip(share * few_qubits, *_EXTRA_QUBITS)))

    @cached_property
    def least_limit(self) -> int:
        return self._checkpoints.least(self._least_peaks)

    @cached_property
    def most_limit(self) -> int:
        """Past this, more qubits save nothing."""
        return self.usual_limit + sum(self._retention)

    def within(self, limit: int) -> Schedule:
        """The cheapest schedule estimated to fit, or the smallest one if none is."""
        clean = self.usual_limit
        limit = max(limit, self.least_limit) if limit < clean else limit
        options = []
        if limit >= clean:
            added = np.cumsum(self._retention[::-1])
            fits = int(np.searchsorted(added, limit - self._usual_peaks[-1], side="right"))
            choices = [_NOTHING]
            if not self._clean:
                choices += [self._last_stages(count) for count in (max(fits - 1, 0), fits)]
                choices += [self._worth_staying(count, limit) for count in (0, fits)]
            options = [self._filled([], x, limit) for x in sorted(dict.fromkeys(choices), key=len)]
        if limit < self.default_limit:
            # More checkpoints than are needed leave room for kept Ands, which can pay for them.
            tried: list[list[int]] = [[]] if limit >= clean else []
            for room in _CHECKPOINT_ROOMS:
                ends = self._checkpoints.segments(self._least_peaks, limit - room)
                if ends is not None and ends not in tried:
                    tried.append(ends)
                    options.append(self._filled(ends, _NOTHING, limit))
        return min((each for each in options if each), key=lambda each: each.toffolis)

    def _last_stages(self, count: int) -> Staying:
        stages = range(len(self.program.stages))
        return frozenset(
            (s, each) for s in stages[len(stages) - count :] for each in self._made_in[s]
        )

    def _worth_staying(self, whole: int, limit: int) -> Staying:
        """The temporaries of the last `whole` stages, and earlier ones that cost most per qubit.

        One that stays is not undone, but each later stage loses its qubits for keeping Ands.
        """
        count = len(self.program.stages)
        worth = {
            (stage, each): self.profile(each).undo / each.size / (count - stage - 0.5)
            for stage in range(max(count - whole - _STAYING_STAGES, 0), count - whole)
            for each in self._made_in[stage]
            if each.size
        }
        room = limit - self.usual_limit - sum(self._retention[count - whole :])
        staying = set(self._last_stages(whole))
        for stage, each in sorted(worth, key=lambda pair: -worth[pair]):
            if worth[stage, each] > 1 and each.size <= room:
                staying.add((stage, each))
                room -= each.size
        return frozenset(staying)

    def _events(
        self, stored: Sequence[Instruction], undo: bool, stay: Collection[Instruction] = ()
    ) -> Iterator[tuple[Use, bool]]:
        last = {each: i for i, user in enumerate(stored) for each in self._temporaries(user)}
        live: dict[Instruction, Use] = {}
        for i, user in enumerate(stored):
            for each in self._temporaries(user):
                if each not in live:
                    live[each] = Use(each)
                    yield live[each], False
            yield Use(user), undo
            for each in [each for each in reversed(live) if last[each] == i and each not in stay]:
                yield live.pop(each), True

    def _blocks(self, ends: Sequence[int], staying: Staying) -> list[Block]:
        stages, blocks, start = self.program.stages, [], 0
        for stage, stored in enumerate(stages):
            label = f"step {stage}" if stage < len(stages) - 1 else "final state"
            stay = {each for each in self._made_in[stage] if (stage, each) in staying}
            blocks.append(Block(label, list(self._events(stored, False, stay))))
            if stage + 1 in ends:
                blocks += self._checkpoint(start, stage + 1)
                start = stage + 1
        return blocks

    def _checkpoint(self, start: int, end: int) -> list[Block]:
        """Copy the live registers, rewind the stages [start, end), and go on from the copies."""
        bits = self._checkpoints.copied(start, end)
        # Copies get negative numbers, which no other bit has.
        copies = tuple(-1 - bit - ((end - 1) << 32) for bit in bits)
        bloq = AddRows(len(bits), len(bits), (BitRow(tuple(range(len(bits))), 0),))
        copy = Instruction(bloq, {"operands": bits}, {"target": copies}, "checkpoints", (), -1)
        blocks = [Block("checkpoints", [(Use(copy), False)] if bits else [])]
        for stage in reversed(range(start, end)):
            events = self._events(self._checkpoints.undone(stage), undo=True)
            blocks.append(Block("checkpoints", list(events)))
        blocks[-1].swaps = list(zip(bits, copies))
        return blocks

    def _usage(self, events: Sequence[tuple[Use, bool]]) -> tuple[np.ndarray, np.ndarray]:
        """The qubits in use during each event, and last after them all.

        Returns:
            Those with the usual adders, and those with the adders that take fewest.
        """
        sizes = np.array([use.instruction.size * (-1 if undo else 1) for use, undo in events] + [0])
        held = self._base + np.cumsum(sizes) - np.minimum(sizes, 0)
        profiles = [self.profile(use.instruction) for use, _ in events]
        return (
            held + np.array([*(each.scratch for each in profiles), self._tail]),
            held + np.array([*(each.least_scratch for each in profiles), self._tail]),
        )

    @cached_property
    def _retention(self) -> list[int]:
        """The qubits that each stage adds if it undoes nothing and keeps every And."""
        found = []
        for stored, made in zip(self.program.stages, self._made_in):
            garbage = sum(self.profile(each).garbage for each in (*stored, *made))
            found.append(garbage + sum(each.size for each in made))
        return found

    def _filled(self, ends: Sequence[int], staying: Staying, limit: int) -> Schedule | None:
        """A schedule, with the qubits that it leaves under `limit` spent on saving Toffolis.

        `room` is the number of spare qubits at each event. Where it would be negative, the adders
        with few qubits are used. Then it is handed out: first to uses that are undone, the
        shortest-lived first, and then to those that stay, the latest first.

        Args:
            ends: Where checkpoints end their segments.
            staying: None is returned if these do not fit.
        """
        blocks = self._blocks(ends, staying)
        events = [event for block in blocks for event in block.events]
        room, most_room = (limit - each for each in self._usage(events))
        if staying and room.min() < 0:
            return None
        times: dict[Use, list[int]] = {}
        for time, (use, _) in enumerate(events):
            times.setdefault(use, []).append(time)
        for time in np.flatnonzero(room < np.minimum(most_room, 0)).tolist():
            events[time][0].few_qubits = True

        # What a checkpoint will rewind, or a clean circuit leave, must make no garbage.
        rewinds = [time for time, (use, undo) in enumerate(events) if undo and len(times[use]) == 1]
        settled = len(events) if self._clean else max(rewinds, default=-1)
        undone = [use for use in times if len(times[use]) == 2]
        undone.sort(key=lambda use: times[use][1] - times[use][0])
        lasting = [
            use for use in reversed(times) if len(times[use]) == 1 and times[use][0] > settled
        ]
        sums = [use for use in times if isinstance(use.instruction.bloq, AddColumns)]
        for use in sums:
            if len(times[use]) == 1:
                self._lend(use, times[use], room, self.profile(use.instruction).useful_spare)
        for use in undone:
            life = room[times[use][0] : times[use][1] + 1]
            if self.profile(use.instruction).garbage:
                life -= self._keep_ands(use, int(life.min()))
        for use in undone:
            self._lend_to_lookup(use, times[use], room)
        self._keep_to_the_end([(use, times[use][0]) for use in lasting], room)
        for use in lasting:
            self._lend_to_lookup(use, times[use], room)

        for use in sums:
            profile = self.profile(use.instruction)
            self._lend(
                use, times[use], room, profile.garbage - profile.scratch - use.keep - use.spare
            )

        toffolis = 0.0
        for use, _ in events:
            profile = self.profile(use.instruction)
            penalty = _FEW_QUBITS_PENALTY if use.few_qubits else 1
            toffolis += (profile.toffolis + profile.undo) * penalty - use.keep
        description = _described(times, len(ends), bool(staying), bool(undone))
        return Schedule(blocks, description, toffolis)

    def _keep_ands(self, use: Use, free: int) -> int:
        """Keep as many of its Ands as fit in `free` qubits, and return their number."""
        profile = self.profile(use.instruction)
        if free >= profile.garbage or (free > 0 and not profile.whole_garbage):
            use.keep = min(profile.garbage, free)
        return use.keep

    def _keep_to_the_end(self, uses: Sequence[tuple[Use, int]], room: np.ndarray) -> None:
        """Keep Ands of uses that are never undone. They come with their times, the latest first."""
        kept = np.zeros_like(room)
        # `free` is the least room from `later` on, counting the Ands that are kept so far.
        free, later = int(room[-1]), len(room)
        for use, time in uses:
            free, later = min(free, int(room[time:later].min())), time
            if free <= 0:
                break
            kept[time] = self._keep_ands(use, free)
            free -= use.keep
        room -= kept.cumsum()

    def _lend_to_lookup(self, use: Use, times: list[int], room: np.ndarray) -> None:
        """A lookup of L entries of b bits gains from up to about 2√(Lb) borrowed qubits."""
        bloq, entries = use.instruction.bloq, self.profile(use.instruction).toffolis
        if isinstance(bloq, Lookup) and entries > _LEAST_ENTRIES:
            useful = int(2 * entries**0.5 * bloq.value_bits**0.5)
            self._lend(use, times, room, useful)

    def _lend(self, use: Use, times: list[int], room: np.ndarray, wanted: int) -> None:
        """More work qubits, for the moments at which it runs."""
        lent = min(wanted, room.item(times[0]), room.item(times[-1]))
        if lent > 0:
            use.spare += lent
            for time in times:
                room[time] -= lent


def _described(uses: Collection[Use], checkpoints: int, some_stay: bool, some_go: bool) -> str:
    parts = [{0: "states kept", 1: "1 checkpoint"}.get(checkpoints, f"{checkpoints} checkpoints")]
    if some_stay:
        parts.append("late temporaries kept" if some_go else "nothing undone early")
    if kept := sum(use.keep for use in uses):
        parts.append(f"{kept:,} Ands kept")
    if any(use.few_qubits for use in uses):
        parts.append("low-qubit adders")
    return ", ".join(parts)
