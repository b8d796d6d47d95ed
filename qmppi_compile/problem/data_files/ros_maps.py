"""The occupancy maps of ROS's map_server and nav2: a YAML file, and the image that it names."""

import difflib
import math
import os
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import sympy

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.images import Pixels, read_image
from qmppi_compile.problem.data_files.opening import check_bytes, decoded, opened, suffix_of
from qmppi_compile.problem.language.constants import HALF, from_decimal, to_float
from qmppi_compile.problem.messages import shown

_MOST_BYTES = 2**16
_MOST_DEPTH = 20
_REQUIRED = ("image", "resolution", "origin")
# What map_saver writes.
_DEFAULTS = {"negate": "0", "free_thresh": "0.196", "occupied_thresh": "0.65", "mode": "trinary"}
_CHOICES = {
    "mode": ("trinary", "scale", "raw"),
    "negate": ("0", "1", "false", "true", "no", "yes"),
}
# The shares of red, green and blue in nav2's grey (ITU-R BT.601).
_GREY_WEIGHTS = (0.299, 0.587, 0.114)
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map")
}


def is_ros_map(path: str | os.PathLike[str]) -> bool:
    """Whether the file is named as a map's YAML file is."""
    return suffix_of(path) in (".yaml", ".yml")


def read_ros_map(path: str | os.PathLike[str], missing: float | None = None) -> dict[str, Any]:
    """The keys of the table that a YAML file describes. Its image is found relative to that file.

    The values are the occupancy from 0 to 1, indexed [ix, iy], with x to the right and y up.

    Args:
        missing: The value of an unknown cell. By default it counts as occupied.

    Raises:
        ProblemError: Either file is missing, malformed or too large, or the versions of ROS give a
            coloured pixel different values.
    """
    with opened(path) as file:
        check_bytes(file, _MOST_BYTES, "a map's YAML file")
        with decoded(file.read(_MOST_BYTES)) as text:
            keys = _map_keys(_read_yaml(text))
            resolution = _number("resolution", keys["resolution"])
            if resolution <= 0:
                raise ProblemError(f"resolution must be above 0, not {resolution:g}")
            x, y, yaw = _pose(keys["origin"])
            negate = _choice(keys, "negate") in ("1", "true", "yes")
            unknown = 1 if missing is None else missing
            rule = _OccupancyRule(_choice(keys, "mode"), negate, *_thresholds(keys), unknown)
            with opened(_image_path(path, keys["image"])) as image_file:
                values = rule.of_image(read_image(image_file))
    spacing = from_decimal(repr(resolution))
    # YAML has no pi, so the float nearest to some quarter turns stands for them.
    turns = (quarters * sympy.pi / 2 for quarters in range(-4, 5))
    return {
        "values": np.ascontiguousarray(values[::-1].T),
        # The map's origin is the outer corner of its first cell, and a table's is the centre.
        "origin": [from_decimal(repr(start)) + spacing * HALF for start in (x, y)],
        "spacing": spacing,
        "yaw": next((turn for turn in turns if to_float(turn) == yaw), from_decimal(repr(yaw))),
        "outside": 1,
    }


class _OccupancyRule(NamedTuple):
    """How nav2's map server gives a pixel its occupancy, which is a whole percentage.

    In trinary mode a cell is 0 at or under free_thresh, 1 at or over occupied_thresh, and unknown
    between them or where transparent. So a free_thresh of 0.25 frees the usual grey of unknown
    cells, as in ROS. Scale mode grades a cell between the thresholds. Raw mode gives the level over
    100, and unknown above 100.
    """

    mode: str
    negate: bool
    free: float
    occupied: float
    unknown: float

    def of_image(self, image: Pixels) -> np.ndarray:
        channels, white = image.channels, image.white
        if white is None:
            raise ProblemError("has samples with no level for white. Save it as 8-bit grey.")
        values = self._of_levels(channels.mean(axis=2), white, image.absent)
        if (channels != channels[:, :, :1]).any():
            weighted = self._of_levels(np.rint(channels @ _GREY_WEIGHTS), white, image.absent)
            for row, column in np.argwhere(values != weighted)[:1]:
                raise ProblemError(
                    f"the pixel at [{row}, {column}] has the colour "
                    f"{tuple(channels[row, column].tolist())}, which is {values[row, column]:g} "
                    f"by the mean of its channels, as older versions of ROS take it, and "
                    f"{weighted[row, column]:g} by their weighted grey, as nav2 now does. Save the "
                    "map in grey."
                )
        return values

    def _of_levels(self, levels: np.ndarray, white: int, absent: np.ndarray) -> np.ndarray:
        if self.mode == "raw":  # Thresholds, negate and transparency do not apply.
            percent = np.rint(levels * (255 / white))
            return np.where(percent <= 100, percent / 100, self.unknown)
        darkness = (levels if self.negate else white - levels) / white
        between: Any = self.unknown
        if self.mode == "scale" and self.free < self.occupied:
            share = (darkness - self.free) / (self.occupied - self.free)
            between = np.floor(100 * share + 0.5) / 100
        cases = [absent, darkness <= self.free, darkness >= self.occupied]
        return np.select(cases, [self.unknown, 0.0, 1.0], between)


def _read_yaml(text: str) -> object:
    """Lists, mappings and text, and nothing else.

    PyYAML's base loader builds no objects, and shares an alias where the safe loader's merge keys
    would copy it. It also leaves numbers as text, so YAML 1.1's rules for them play no part.
    """
    import yaml

    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _MOST_DEPTH:
                raise ProblemError(f"is nested more than {_MOST_DEPTH} deep")
            if (tag := getattr(event, "tag", None)) and tag not in _PLAIN_TAGS:
                raise ProblemError(f"has the YAML tag {shown(tag)}. Only plain values are read.")
        if isinstance(root := yaml.compose(text, yaml.BaseLoader), yaml.MappingNode):
            # PyYAML would take the last value, and ROS the first.
            names = Counter(key.value for key, _ in root.value if isinstance(key.value, str))
            for name in (name for name in (*_REQUIRED, *_DEFAULTS) if names[name] > 1):
                raise ProblemError(f"has the key {name} twice")
        return yaml.load(text, yaml.BaseLoader)
    except ProblemError:
        raise
    except yaml.MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1} " if error.problem_mark else ""
        raise ProblemError(f"{place}is not valid YAML: {str(error.problem)[:200]}") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise ProblemError("is not valid YAML: it has a character that is not text") from None


def _map_keys(document: object) -> dict[str, Any]:
    needs = "A ROS map needs image, resolution and origin."
    if not isinstance(document, dict):
        raise ProblemError(f"has no keys. {needs}")
    # Tools add keys of their own, so one is refused only if it seems meant for a missing one.
    strangers = {key.lower(): key for key in document if key not in (*_REQUIRED, *_DEFAULTS)}
    for key in (*_REQUIRED, *_DEFAULTS):
        if key in document:
            continue
        if near := difflib.get_close_matches(key, strangers, n=1, cutoff=0.75):
            raise ProblemError(f"has the key {shown(strangers[near[0]])}. Did you mean {key!r}?")
        if key in _REQUIRED:
            raise ProblemError(f"has no {key}. {needs}")
    return _DEFAULTS | document


def _number(name: str, text: Any) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except (TypeError, ValueError):
        pass
    raise ProblemError(f"{name} must be a finite number, not {shown(text)}")


def _choice(keys: dict[str, Any], name: str) -> str:
    text = keys[name]
    if not isinstance(text, str) or text.lower() not in _CHOICES[name]:
        raise ProblemError(f"{name} must be one of {', '.join(_CHOICES[name])}, not {shown(text)}")
    return text.lower()


def _pose(origin: object) -> tuple[float, float, float]:
    if not isinstance(origin, list) or len(origin) not in (2, 3):
        raise ProblemError(f"origin must be [x, y, yaw], not {shown(origin)}")
    x, y, yaw = (*origin, "0")[:3]
    # map_saver writes this for a grid whose orientation was never set.
    if isinstance(yaw, str) and yaw.lower().lstrip("+-.") == "nan":
        yaw = "0"
    return _number("origin's x", x), _number("origin's y", y), _number("origin's yaw", yaw)


def _thresholds(keys: dict[str, Any]) -> tuple[float, float]:
    free, occupied = (_number(name, keys[name]) for name in ("free_thresh", "occupied_thresh"))
    if not 0 <= free <= occupied <= 1:
        raise ProblemError(
            f"needs 0 <= free_thresh <= occupied_thresh <= 1, not {free:g} and {occupied:g}"
        )
    return free, occupied


def _image_path(yaml_path: str | os.PathLike[str], image: object) -> str:
    if not isinstance(image, str) or not image:
        raise ProblemError(f"image must be the name of a file, not {shown(image)}")
    if image.startswith("~/"):
        return image
    return os.path.join(os.path.dirname(yaml_path), image)
