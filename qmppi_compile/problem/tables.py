"""A problem's data: lookup tables, such as an occupancy grid, and constant arrays."""

import copy
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy.ndimage import map_coordinates

from qmppi_compile.problem.axes import LabelledAxis
from qmppi_compile.problem.data_files.packing import packed
from qmppi_compile.problem.language.constants import ONE, ZERO, Vector, to_float
from qmppi_compile.problem.language.printer import to_json


@dataclass(frozen=True, eq=False)
class Array:
    """A constant vector or matrix. Each float stands for its shortest decimal.

    Attributes:
        is_packed: It is saved in the compact form of a data file's contents, and not as lists.
        file_options: The keys, such as `columns`, that it was read with. `with_values` reads other
            contents with them too. They are no part of its identity.
    """

    values: np.ndarray
    is_packed: bool = False
    file_options: Mapping[str, Any] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def to_dict(self) -> dict[str, Any]:
        section: dict[str, Any] = (
            {"packed": self._packed} if self.is_packed else {"values": self.values.tolist()}
        )
        if self.file_options:
            section["file_options"] = copy.deepcopy(self.file_options)
        return section

    @cached_property
    def _packed(self) -> str:
        return packed(self.values)

    @cached_property
    def identity(self) -> tuple[object, ...]:
        # Adding zero clears the sign of −0.0.
        return self.shape, hashlib.sha256(np.ascontiguousarray(self.values + 0.0).data).hexdigest()


@dataclass(frozen=True, eq=False)
class Table:
    """Values on a grid, read at the nearest cell: floor((x − origin) / spacing + 1/2).

    A table with `axes` or a `yaw` is read by moving its arguments onto the `regular` one, so no
    rollout or circuit meets either.

    Attributes:
        name: What expressions call it.
        values: One axis for each argument, so that NAME(x, y) is values[cell of x, cell of y].
        exact_origin: The centre of the first cell on each axis; `origin` has it as floats.
        exact_spacing: The size of a cell on each axis; `spacing` has it as floats.
        outside: The value off the grid, or None to take the nearest edge cell.
        interpolate: "nearest", or "linear" between the centres of cells. A linear grid ends at
            the outer centres, and is inf wherever an infinite cell has a share.
        is_packed: As for an `Array`.
        axes: The coordinates of the cells, if they were listed. Where they are evenly spaced, the
            origin is the least of them. Where not, origin and spacing are those of an index.
        yaw: The angle by which a grid of two axes is turned anticlockwise about its `corner`.
    """

    name: str
    values: np.ndarray
    exact_origin: Vector
    exact_spacing: Vector
    outside: float | None
    interpolate: str = "nearest"
    is_packed: bool = False
    axes: tuple[LabelledAxis, ...] = ()
    yaw: sympy.Expr = ZERO

    @classmethod
    def indexed(cls, name: str, values: np.ndarray, first: Vector | None = None) -> "Table":
        """The table whose arguments are indices, counted from `first` or else from 0."""
        return cls(name, values, first or (ZERO,) * values.ndim, (ONE,) * values.ndim, None)

    @cached_property
    def contents(self) -> Array:
        return Array(self.values, self.is_packed)

    @cached_property
    def origin(self) -> tuple[float, ...]:
        return tuple(map(to_float, self.exact_origin))

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple(map(to_float, self.exact_spacing))

    @cached_property
    def corner(self) -> Vector:
        """The outer corner of the first cell."""
        return tuple(start - size / 2 for start, size in zip(self.exact_origin, self.exact_spacing))

    @cached_property
    def regular(self) -> "Table":
        """The table of the same origin and spacing that is not turned, and whose axes all rise."""
        if not self.axes and self.yaw == 0:
            return self
        falling = [i for i, axis in enumerate(self.axes) if axis.is_falling]
        values = np.ascontiguousarray(np.flip(self.values, tuple(falling)))
        return replace(self, values=values, axes=(), yaw=ZERO)

    def positions(self, args: Sequence[Any]) -> list[Any]:
        """Each argument in cells, so that its floor is the cell's index."""
        return [(x - start) / size + 0.5 for x, start, size in zip(args, self.origin, self.spacing)]

    def at_cells(self, cells: Sequence[Any]) -> Any:
        """The values at whole-number indices, which may lie off the grid or be NaN."""
        nearest = [
            np.clip(np.nan_to_num(cell), 0, count - 1).astype(np.intp)
            for cell, count in zip(cells, self.values.shape)
        ]
        found = self.values[tuple(nearest)]
        if self.outside is not None:
            for cell, index in zip(cells, nearest):
                found = np.where(cell == index, found, self.outside)
        for cell in cells:
            found = np.where(np.isnan(cell), np.nan, found)
        return found

    def __call__(self, *args: Any) -> Any:
        """The table at float64 arguments."""
        if self.regular is not self:
            return self.regular(*self._on_regular_grid(list(args)))
        positions = self.positions(args)
        if self.interpolate == "nearest":
            return self.at_cells([np.floor(position) for position in positions])
        places = np.broadcast_arrays(*(position - 0.5 for position in positions))
        held = [np.clip(place, 0, size - 1) for place, size in zip(places, self.values.shape)]

        def blended(values: np.ndarray) -> np.ndarray:
            found = map_coordinates(values, [x.ravel() for x in held], order=1, mode="nearest")
            return found.reshape(places[0].shape)

        is_infinite = np.isinf(self.values)
        found = blended(np.where(is_infinite, 0, self.values))
        found = np.where(blended(is_infinite * 1.0) > 0, np.inf, found)
        if self.outside is not None:
            found = np.where(np.equal(places, held).all(axis=0), found, self.outside)
        return np.where(np.isnan(places).any(axis=0), np.nan, found)

    def _on_regular_grid(self, args: list[Any]) -> list[Any]:
        if self.yaw != 0:
            left, bottom = map(to_float, self.corner)
            x, y, angle = args[0] - left, args[1] - bottom, to_float(self.yaw)
            cos, sin = math.cos(angle), math.sin(angle)
            return [left + cos * x + sin * y, bottom - sin * x + cos * y]
        is_linear = self.interpolate == "linear"
        return [x if axis.is_even else axis.index(x, is_linear) for x, axis in zip(args, self.axes)]

    def to_dict(self) -> dict[str, Any]:
        """The table's section of a problem file."""
        section = self.contents.to_dict()
        if self.axes:
            section["axes"] = [list(axis.labels) for axis in self.axes]
        else:
            section["origin"] = [to_json(value) for value in self.exact_origin]
            section["spacing"] = [to_json(value) for value in self.exact_spacing]
        if self.yaw != 0:
            section["yaw"] = to_json(self.yaw)
        if self.outside is not None:
            section["outside"] = self.outside if np.isfinite(self.outside) else "inf"
        if self.interpolate != "nearest":
            section["interpolate"] = self.interpolate
        return section

    @cached_property
    def identity(self) -> tuple[object, ...]:
        grid = self.contents.identity, self.exact_origin, self.exact_spacing
        # A pickled table holds its identity, so that of a regular grid has nothing more.
        placing = (self.axes, self.yaw) if self.axes or self.yaw != 0 else ()
        return (self.name, self.outside, self.interpolate, *grid, *placing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)
