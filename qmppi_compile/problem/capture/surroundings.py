"""What a function reaches beside its arguments: its globals, its closure and their attributes.

While it is recorded, some of those are swapped for stand-ins, such as a `math.sin` that takes
symbols. Afterwards all of them are put back, with whatever the function itself changed.
"""

import builtins
import dis
import functools
import inspect
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from qmppi_compile.problem.capture.tape import is_users, refuse_randomness

_ABSENT: Any = object()
# The entries of a longer list are not followed, and no more objects than this in all.
_LONGEST_LIST, _MOST_OBJECTS = 1000, 100_000
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class Random:
    """Stands in for a source of random numbers."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> "Random":
        return Random(f"{self._name}.{name}")

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        refuse_randomness(self._name)


class ModuleStandIn:
    """A module whose attributes pass through a function."""

    def __init__(self, module: ModuleType, stand_in: Callable[[Any], Any]) -> None:
        self.__module, self.__stand_in = module, stand_in

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__module, name)
        vars(self)[name] = _swapped(name, value, self.__stand_in)
        return vars(self)[name]


def _swapped(name: str, value: Any, stand_in: Callable[[Any], Any]) -> Any:
    if value is random or value is np.random:
        return Random(value.__name__)
    is_method = inspect.isroutine(value) and isinstance(getattr(value, "__self__", 0), _GENERATORS)
    if is_method or isinstance(value, _GENERATORS) or value is np.random.default_rng:
        return Random(name)
    return ModuleStandIn(value, stand_in) if value is np else stand_in(value)


class _Slot(NamedTuple):
    """A place that holds a value: an entry of a dict or a list, a cell, or a class's attribute."""

    name: str
    holder: Any
    key: Any

    def get(self) -> Any:
        with suppress(LookupError, ValueError):
            if self.key is _ABSENT:
                return self.holder.cell_contents
            return (vars(self.holder) if isinstance(self.holder, type) else self.holder)[self.key]
        return _ABSENT

    def put(self, value: Any) -> None:
        if self.get() is value:
            return
        if self.key is _ABSENT:
            self.holder.cell_contents = value
        elif isinstance(self.holder, type):
            setattr(self.holder, self.key, value)
        elif value is _ABSENT:
            del self.holder[self.key]
        else:
            self.holder[self.key] = value


class Surroundings:
    """Those of some functions, as they were when this was made.

    Attributes:
        values: All that they reach.
    """

    def __init__(self, functions: Iterable[Any]) -> None:
        self._slots: dict[tuple[int, Any], tuple[_Slot, Any]] = {}
        self._contents: list[tuple[str, Any, Any]] = []
        self._codes: list[CodeType] = []
        self._installed: dict[tuple[int, Any], Any] = {}
        seen, waiting = dict[int, Any](), [("", each) for each in functions]
        for name, value in waiting:
            if id(value) not in seen and len(seen) < _MOST_OBJECTS:
                seen[id(value)] = value
                waiting += self._parts(name, value)
        self.values = list(seen.values())

    def install(self, stand_in: Callable[[Any], Any]) -> None:
        """Swap each value for `stand_in(value)`, and each random generator for a refusal."""
        made: dict[int, Any] = {}
        for key, (slot, value) in self._slots.items():
            shown = vars(builtins).get(slot.key, value) if value is _ABSENT else value
            if id(shown) not in made:
                made[id(shown)] = _swapped(slot.name, shown, stand_in)
                self._note(slot.name, getattr(made[id(shown)], "__dict__", {}).get("cells"))
            if made[id(shown)] is not shown:
                slot.put(made[id(shown)])
                self._installed[key] = made[id(shown)]

    def restore(self) -> None:
        for _, value, saved in self._contents:
            if not _is_changed(value, saved):
                continue
            if isinstance(value, np.ndarray):
                value[...] = saved
            elif isinstance(value, list):
                value[:] = saved
            elif isinstance(value, dict | set):
                value.clear()
                value.update(saved)
            else:
                value.detach().copy_(saved)
        for slot, value in self._slots.values():
            slot.put(value)
        self._installed.clear()

    def changes(self) -> str:
        """What the functions have changed since, with a line that names the first of those."""
        names = []
        for name, value, saved in self._contents:
            if _is_changed(value, saved):
                keys = value.keys() - saved.keys() if isinstance(value, dict) else ()
                names += sorted(key for key in keys if isinstance(key, str)) or [name]
        for key, (slot, value) in self._slots.items():
            if slot.get() is not self._installed.get(key, value):
                names.insert(0, slot.name)
        if not (names := [name for name in dict.fromkeys(names) if name]):
            return ""
        uses = [
            (not each.opname.startswith("STORE"), f" ({code.co_filename}, line {line})")
            for code in self._codes
            for each in dis.get_instructions(code)
            if each.argval == names[0] and each.positions and (line := each.positions.lineno)
        ]
        return f"`{names[0]}`{min(uses, key=lambda use: use[0])[1] if uses else ''}" + "".join(
            f", `{name}`" for name in names[1:4]
        )

    def _note(self, name: str, value: Any) -> None:
        if isinstance(value, np.ndarray | list | dict | set):
            self._contents.append((name, value, value.copy()))
        elif (torch := sys.modules.get("torch")) and torch.is_tensor(value):
            self._contents.append((name, value, value.detach().clone()))

    def _held(self, holder: Any, keys: Iterable[Any], name: str = "") -> list[tuple[str, Any]]:
        slots = [_Slot(key if isinstance(key, str) else name, holder, key) for key in keys]
        self._slots |= {(id(holder), slot.key): (slot, slot.get()) for slot in slots}
        return [(slot.name, slot.get()) for slot in slots]

    def _parts(self, name: str, value: Any) -> list[tuple[str, Any]]:
        """Note the value's contents and its slots, and give what it leads to."""
        self._note(name, value)
        if isinstance(value, list | dict) and len(value) <= _LONGEST_LIST:
            return self._held(
                value, [*value] if isinstance(value, dict) else range(len(value)), name
            )
        if isinstance(value, tuple):
            return [(name, each) for each in value[:_LONGEST_LIST]]
        if isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__")):
            return self._of_function(value)
        if isinstance(value, type):
            keys = [key for key in vars(value) if key == "__call__" or not key.startswith("__")]
            own = self._held(value, keys) if is_users(value.__module__) else []
            return own + [(name, each) for each in value.__bases__]
        if isinstance(value, functools.partial):
            return [(name, each) for each in (value.func, value.args, value.keywords)]
        if isinstance(value, ModuleType):
            return []
        if inspect.ismethod(value) or isinstance(value, staticmethod | classmethod):
            return [(name, value.__func__), (name, getattr(value, "__self__", None))]
        if isinstance(value, property):
            return [(name, value.fget)]
        own = inspect.getattr_static(value, "__dict__", None) and vars(value)
        is_model = isinstance(value, SimpleNamespace) or is_users(type(value).__module__)
        if isinstance(own, dict) and (is_model or "_modules" in own):
            return [(name, own), (name, type(value))]
        return (
            [(name, own["__wrapped__"])] if isinstance(own, dict) and "__wrapped__" in own else []
        )

    def _of_function(self, function: FunctionType) -> list[tuple[str, Any]]:
        self._codes += (codes := list(_codes_in(function.__code__)))
        names = sorted({name for code in codes for name in code.co_names})
        scope: Mapping[str, Any] = function.__globals__
        found = self._held(scope, [x for x in names if x in scope or x in vars(builtins)])
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            if (slot := _Slot(name, cell, _ABSENT)).get() is not _ABSENT:
                self._slots[id(cell), None] = slot, slot.get()
                found.append((name, slot.get()))
        for _, module in found:
            if isinstance(module, ModuleType) and is_users(module.__name__):
                own = vars(module)
                found += self._held(
                    own, [x for x in names if x in own and (id(own), x) not in self._slots]
                )
        return [*found, ("", function.__defaults__), ("", vars(function))]


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _codes_in(each)


def _is_changed(value: Any, saved: Any) -> bool:
    """The entries of a dict or a list are slots, so there only their number counts."""
    if isinstance(value, np.ndarray):
        return bool(value.tobytes() != saved.tobytes())
    if isinstance(value, list | dict | set):
        return len(value) != len(saved)
    return value.shape == saved.shape and not ((value == saved) | (saved != saved)).all()
