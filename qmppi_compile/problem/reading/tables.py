"""Reading the section of one table or array: its values, written out or in a data file."""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits
from qmppi_compile.problem.axes import LabelledAxis
from qmppi_compile.problem.data_files import formats, packing, ros_maps
from qmppi_compile.problem.data_files.arrays import filled
from qmppi_compile.problem.data_files.options import CSV_KEYS, ReadOptions
from qmppi_compile.problem.language.constants import ONE, ZERO, from_ratio
from qmppi_compile.problem.language.scope import Scope
from qmppi_compile.problem.messages import counted, located, shown
from qmppi_compile.problem.reading.cells import read_cell, read_cells, written_cells
from qmppi_compile.problem.reading.values import (
    ValueReader,
    entries,
    is_list,
    plain,
    read_choice,
    read_keys,
    sized,
)
from qmppi_compile.problem.tables import Array, Table

#: The keys that say what the values are.
SOURCE_KEYS = ("values", "file", "key", "packed")
ARRAY_KEYS = (*SOURCE_KEYS, *CSV_KEYS, "missing", "file_options")
_GRID_KEYS = ("origin", "spacing", "axes", "yaw")
TABLE_KEYS = (*ARRAY_KEYS, *_GRID_KEYS, "outside", "interpolate")
_TABLE_VALUES = "A table holds numbers and +inf."


def section_for(contents: object) -> dict[str, Any]:
    """The section that gives these contents: values, a file's path, or a section itself."""
    if isinstance(contents, Mapping):
        return dict(contents)
    if isinstance(contents, Table):
        return section_of(contents)
    return {"file" if isinstance(contents, str | os.PathLike) else "values": contents}


def section_of(table: Table) -> dict[str, Any]:
    """Like `to_dict`, but the values are shared and not written out."""
    return {
        "values": table.contents,
        "origin": None if table.axes else table.exact_origin,
        "spacing": None if table.axes else table.exact_spacing,
        "axes": [axis.labels for axis in table.axes] or None,
        "yaw": table.yaw or None,
        "outside": table.outside,
        "interpolate": table.interpolate,
        "file_options": table.contents.file_options,
    }


def revised_section(section: object, contents: object) -> dict[str, Any]:
    """A section with other contents, and whichever other keys come with them.

    The contents are read as the old ones were: with the same `missing`, and from a CSV file with
    the same columns, header, decimal mark and labels. A grid stays unless they bring their own.
    """
    old, new = section_for(section), read_keys(section_for(contents), TABLE_KEYS)
    path = new["file"] if isinstance(new.get("file"), str | os.PathLike) else ""
    if new.keys() & set(SOURCE_KEYS):
        options = old.get("file_options") or getattr(old.get("values"), "file_options", None) or {}
        kept = options if formats.is_csv(path) else options.keys() & {"missing"}
        new = {key: options[key] for key in kept} | new
        old = {key: value for key, value in old.items() if key not in ARRAY_KEYS}
    elif unread := new.keys() & {*CSV_KEYS, "missing"}:
        raise ProblemError(f"{min(unread)} applies as data is read, so give the file or values too")
    if ros_maps.is_ros_map(path) or new.get("axes") is not None:
        old = {key: value for key, value in old.items() if key not in _GRID_KEYS}
    elif new.keys() & {"origin", "spacing"}:
        old.pop("axes", None)
    return old | new


def read_array(name: str, section: object, reader: ValueReader) -> Array:
    key = f"arrays.{name}"
    with located(key):
        fields = section_for(section)
        if "axes" in fields:
            raise ProblemError(f"only a table has axes. Make it [tables.{name}].")
        fields = read_keys(fields, ARRAY_KEYS)
    return _contents(key, _loaded(key, fields, key), reader)


def table_fields(name: str, section: object) -> dict[str, Any]:
    """The keys of one table's section, with `values` as an `Array`, or an array of objects."""
    with located(f"tables.{name}"):
        if not isinstance(section, Mapping | Table):
            raise ProblemError(f"must be a section with `values` or `file`, not {shown(section)}")
        fields = read_keys(section_for(section), TABLE_KEYS)
    return _loaded(f"tables.{name}", fields, f"tables.{name}.values")


def read_table(name: str, fields: Mapping[str, Any], reader: ValueReader) -> Table:
    """The table for what `table_fields` returned."""
    key = f"tables.{name}"
    contents = _contents(f"{key}.values", fields, reader)
    shape = contents.shape

    def per_axis(field: str, default: int, read: Callable[[str, Any], Any]) -> tuple[Any, ...]:
        place, given = f"{key}.{field}", fields.get(field, default)
        return tuple(read(place, x) for x in sized(place, given, len(shape), "axis", repeat=True))

    origin, spacing = per_axis("origin", 0, reader.number), per_axis("spacing", 1, reader.positive)
    axes = _read_axes(f"{key}.axes", fields["axes"], shape, reader) if "axes" in fields else ()
    if axes:
        written = {"origin": origin, "spacing": spacing}
        origin, spacing = zip(*map(_regular_axis, axes))
        for field, own in (("origin", origin), ("spacing", spacing)):
            if field in fields and not (all(x.is_even for x in axes) and written[field] == own):
                raise ProblemError(f"{key}.{field}: disagrees with the axes. Leave it out.")
    yaw = reader.number(f"{key}.yaw", fields.get("yaw", 0))
    if yaw != 0 and (axes or len(shape) != 2):
        raise ProblemError(f"{key}.yaw: turns only a table of two axes, with origin and spacing")
    outside = fields.get("outside")
    table = Table(
        name,
        contents.values,
        origin,
        spacing,
        None if outside is None else read_cell(f"{key}.outside", outside, reader),
        read_choice(
            f"{key}.interpolate", fields.get("interpolate", "nearest"), ["nearest", "linear"]
        ),
        contents.is_packed,
        axes,
        yaw,
    )
    for place in np.argwhere(table.values == -math.inf)[:1]:
        raise ProblemError(f"{key}: the value at {place.tolist()} is -inf. {_TABLE_VALUES}")
    if table.outside == -math.inf:
        raise ProblemError(f"{key}.outside: is -inf. {_TABLE_VALUES}")
    # Its digest and its packed form take seconds at the largest size.
    vars(table)["contents"] = contents
    return table


def _read_axes(
    key: str, given: object, shape: tuple[int, ...], reader: ValueReader
) -> tuple[LabelledAxis, ...]:
    lists = list(given) if isinstance(given, list | tuple) else plain(given)
    if len(shape) == 1 and isinstance(lists, list) and lists and not is_list(lists[0]):
        lists = [given]
    if not isinstance(lists, list) or len(lists) != len(shape):
        raise ProblemError(
            f'{key}: must be "labels", or {counted(len(shape), "list")} of coordinates, one for '
            f"each axis, not {shown(given)}"
        )
    axes = []
    for index, (written, size) in enumerate(zip(lists, shape)):
        place = f"{key}[{index}]"
        with located(place):
            cells = written_cells(written)
            if cells.shape != (size,) or size < 2:
                raise ProblemError(
                    f"has {counted(cells.size, 'coordinate')} for {counted(size, 'cell')}. An axis "
                    "needs one for each, and at least two."
                )
        labels = read_cells(place, cells, reader)
        with np.errstate(invalid="ignore"):
            signs = np.sign(np.diff(labels)) * np.isfinite(np.diff(labels))
        for at in np.flatnonzero((signs != signs[0]) | (signs == 0))[:1]:
            raise ProblemError(
                f"{place}: coordinates must be finite, and rise or fall throughout, but "
                f"{labels[at + 1]:g} follows {labels[at]:g}"
            )
        axes.append(LabelledAxis(tuple((labels + 0.0).tolist())))
    return tuple(axes)


def _regular_axis(axis: LabelledAxis) -> tuple[sympy.Expr, sympy.Expr]:
    """The origin and the spacing."""
    if not axis.is_even:
        return ZERO, ONE
    start, gap = axis.centres[0], axis.gaps[0]
    return from_ratio(*start.as_integer_ratio()), from_ratio(*gap.as_integer_ratio())


def _loaded(key: str, fields: dict[str, Any], values_key: str) -> dict[str, Any]:
    """The fields with `values` from whichever source was given, and any labels as `axes`."""
    fields = {name: value for name, value in fields.items() if value is not None}
    sources = [source for source in ("values", "file", "packed") if source in fields]
    if len(sources) > 1:
        raise ProblemError(f"{key}: has both {sources[0]} and {sources[1]}. Give one of them.")
    if "key" in fields and "file" not in fields:
        raise ProblemError(f"{key}.key: names an array in a file, but there is no `file`")
    path, given = fields.get("file", ""), fields.get("values")
    if not isinstance(path, str | os.PathLike) or not isinstance(fields.get("key", ""), str):
        raise ProblemError(f"{key}.file: must be a path, with text as its key, not {shown(path)}")
    for name in CSV_KEYS:
        if name in fields and not formats.is_csv(path):
            raise ProblemError(f"{key}.{name}: applies only to a .csv, .tsv or .txt file")
    options = _read_options(key, fields)
    fields["file_options"] = _file_options(key, fields, options)

    if ros_maps.is_ros_map(path):
        with located(f"{key}.file"):
            return _map_fields(fields, options, key.startswith("tables.")) | fields
    if isinstance(given, Array) and not options.axes:
        return fields
    place = f"{key}.{sources[0]}" if sources and "values" not in fields else values_key
    with located(place):
        if "file" in fields:
            cells = formats.read_array(path, fields.get("key"), options)
        elif "packed" in fields:
            cells = packing.unpacked(fields["packed"])
        elif options.axes and hasattr(type(given), "iloc"):
            raise ProblemError(
                "has labels of its own. Give them as axes=[frame.index, frame.columns]."
            )
        else:
            cells = filled(
                written_cells(given.values if isinstance(given, Array) else given), options
            )
        if options.axes:
            cells, fields["axes"] = _without_labels(cells)
        if cells.dtype == object:
            return fields | {"values": cells}
        is_packed = "values" not in fields or cells.size > limits.WRITTEN_CELLS
        return fields | {"values": _data(cells, is_packed)}


def _read_options(key: str, fields: Mapping[str, Any]) -> ReadOptions:
    columns, header, decimal, missing = map(fields.get, (*CSV_KEYS, "missing"))
    if columns is not None:
        columns = entries(columns)
        if not columns or not all(
            isinstance(x, str | numbers.Integral) and not isinstance(x, bool) for x in columns
        ):
            raise ProblemError(
                f"{key}.columns: must be a list of names, or of positions from 0, not "
                f"{shown(fields['columns'])}"
            )
        columns = [x.strip() if isinstance(x, str) else int(x) for x in columns]
    if not isinstance(header, bool | None):
        raise ProblemError(f"{key}.header: must be true or false, not {shown(header)}")
    if decimal is not None:
        decimal = read_choice(f"{key}.decimal", decimal, [".", ","])
    if missing is not None:
        try:
            missing = read_cell(f"{key}.missing", missing, ValueReader(Scope([], {})))
        except ProblemError:
            raise ProblemError(
                f"{key}.missing: must be a number or inf, with no [let] name, not {shown(missing)}"
            ) from None
    axes = fields.get("axes")
    labels = read_choice(f"{key}.axes", axes, ["labels"]) if isinstance(axes, str) else None
    return ReadOptions(columns, header, decimal, missing, labels)


def _file_options(key: str, fields: Mapping[str, Any], options: ReadOptions) -> dict[str, Any]:
    """The keys that the contents are read with, or once were, as strict JSON."""
    earlier = fields.get("file_options", {})
    if not isinstance(earlier, Mapping) or earlier.keys() - set(ReadOptions._fields):
        raise ProblemError(f"{key}.file_options: is written by to_dict, not as {shown(earlier)}")
    given = {name: x for name, x in options._asdict().items() if x is not None}
    every = _read_options(f"{key}.file_options", {**earlier, **given})._asdict()
    infinite = (math.inf, -math.inf)
    return {name: str(x) if x in infinite else x for name, x in every.items() if x is not None}


def _without_labels(cells: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    if cells.ndim != 2 or cells.shape[1] < 2 or len(cells) < 2:
        raise ProblemError(
            f'has the shape {cells.shape}, but axes = "labels" needs rows that each start with '
            "their coordinate"
        )
    if cells.shape[1] == 2:
        return cells[:, 1].copy(), [cells[:, 0]]
    return cells[1:, 1:].copy(), [cells[1:, 0], cells[0, 1:]]


def _map_fields(fields: Mapping[str, Any], options: ReadOptions, is_table: bool) -> dict[str, Any]:
    if not is_table:
        raise ProblemError(
            f"{fields['file']} is a ROS map, which is read as a table: [tables.NAME]"
        )
    for name in ("key", "axes"):
        if name in fields:
            raise ProblemError(f"{fields['file']} is a ROS map, which takes no {name}")
    grid = ros_maps.read_ros_map(fields["file"], options.missing)
    return grid | {"values": _data(grid["values"], is_packed=True)}


def _data(values: np.ndarray, is_packed: bool) -> Array:
    values.flags.writeable = False
    if not ((np.abs(values) <= limits.MAGNITUDE) | np.isinf(values)).all():
        raise ProblemError(f"holds a number past the limit of {limits.MAGNITUDE:g}")
    return Array(values, is_packed or bool(np.isinf(values).any()))


def _contents(key: str, fields: Mapping[str, Any], reader: ValueReader) -> Array:
    values, options = fields["values"], fields["file_options"]
    if not isinstance(values, Array):
        values = _data(read_cells(key, values, reader), is_packed=False)
    is_new = options and options != values.file_options
    return dataclasses.replace(values, file_options=options) if is_new else values
