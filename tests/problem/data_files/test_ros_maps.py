import pytest
from PIL import Image
from sympy import Rational

from qmppi_compile.problem.data_files.ros_maps import is_ros_map, read_ros_map

KEYS = {
    "image": "map.pgm",
    "resolution": "5e-2",
    "origin": "[-1.5, 2, -0.0]",
    "negate": "0",
    "occupied_thresh": "0.65",
    "free_thresh": "0.196",
}


@pytest.fixture
def map_file(write):
    def map_file(pixels="3 2 255  0 254 205  254 254 10", **changes):
        write("map.pgm", f"P2 {pixels}")
        keys = (KEYS | changes).items()
        return write("map.yaml", "".join(f"{key}: {text}\n" for key, text in keys if text))

    return map_file


def test_x_runs_right_and_y_up(map_file):
    grid = read_ros_map(map_file())
    values = grid["values"]
    assert values.tolist() == [[0, 1], [0, 0], [1, 1]]
    assert values.dtype == float and values.flags.c_contiguous
    assert grid["origin"] == [Rational("-1.475"), Rational("2.025")]
    assert grid["spacing"] == Rational("0.05") and grid["yaw"] == 0


@pytest.mark.parametrize(
    ("changes", "blocked"),
    [
        ({}, [1, 1, 1, 1, 0]),
        ({"negate": None, "free_thresh": None, "occupied_thresh": None}, [1, 1, 1, 1, 0]),
        ({"free_thresh": "0.25"}, [1, 1, 1, 0, 0]),
        ({"negate": "1"}, [0, 0, 1, 1, 1]),
        ({"negate": "True"}, [0, 0, 1, 1, 1]),
        ({"mode": "scale"}, [1, 1, 0.91, 0, 0]),
        (
            {"mode": "scale", "free_thresh": "0.0", "occupied_thresh": "1.0"},
            [1, 0.88, 0.61, 0.2, 0],
        ),
        ({"mode": "scale", "free_thresh": "0.5", "occupied_thresh": "0.5"}, [1, 1, 1, 0, 0]),
        ({"free_thresh": "0.0"}, [1, 1, 1, 1, 0]),
        ({"mode": "raw"}, [0, 0.3, 1, 1, 1]),
        ({"mode": "raw", "free_thresh": "0.5", "negate": "1"}, [0, 0.3, 1, 1, 1]),
    ],
)
def test_thresholds_and_modes(map_file, changes, blocked):
    path = map_file("5 1 255  0 30 100 205 255", **changes)
    assert read_ros_map(path)["values"][:, 0].tolist() == blocked


def test_a_level_on_a_threshold_is_past_it(map_file):
    path = map_file("4 1 255  204 203 103 102", free_thresh="0.2", occupied_thresh="0.6")
    assert read_ros_map(path, 0.5)["values"][:, 0].tolist() == [0, 0.5, 0.5, 1]


@pytest.mark.parametrize("yaw", ["-nan", "nan", ".NaN"])
def test_a_yaw_that_was_never_set(map_file, yaw):
    assert read_ros_map(map_file(origin=f"[0, 0, {yaw}]"))["yaw"] == 0


@pytest.mark.parametrize(("colour", "in_grey"), [((255, 182, 193), 1), ((255, 255, 0), 0)])
def test_a_colour_that_versions_of_ros_read_differently(
    tmp_path, map_file, refusal, colour, in_grey
):
    image = Image.new("RGB", (1, 1), colour)
    image.save(tmp_path / "map.png")
    assert "Save the map in grey" in refusal(map_file(image="map.png"), reader=read_ros_map)
    image.convert("L").save(tmp_path / "map.png")
    assert read_ros_map(map_file(image="map.png"))["values"].tolist() == [[in_grey]]


@pytest.mark.parametrize("mode", ["RGB", "P"])
def test_colours_that_they_read_alike(tmp_path, map_file, mode):
    image = Image.frombytes("RGB", (2, 1), bytes([255, 0, 0, 255, 255, 204]))
    image.convert(mode).save(tmp_path / "map.bmp")
    assert read_ros_map(map_file(image="map.bmp"))["values"].tolist() == [[1], [0]]


def test_white_is_the_maxval(map_file):
    assert read_ros_map(map_file("2 1 15  15 7"))["values"].tolist() == [[0], [1]]


@pytest.mark.parametrize(
    ("mode", "pixels", "options"),
    [
        ("RGBA", b"\xff" * 7 + b"\x80", {}),
        ("LA", b"\xff\xff\xff\x00", {}),
        ("L", b"\xff\xfe", {"transparency": 254}),
        ("RGB", b"\xff" * 5 + b"\xfe", {"transparency": (255, 255, 254)}),
    ],
)
def test_transparent_is_unknown(tmp_path, map_file, mode, pixels, options):
    Image.frombytes(mode, (2, 1), pixels).save(tmp_path / "map.png", **options)
    assert read_ros_map(map_file(image="map.png"))["values"].tolist() == [[0], [1]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"origin": "[0, 0, inf]"}, "origin's yaw must be a finite number"),
        ({"negate": "0\nnegate: 1"}, "has the key negate twice"),
        ({"MODE": "raw"}, "Did you mean 'mode'?"),
        ({"origin": "0"}, "origin must be [x, y, yaw]"),
        ({"origin": "[0, nan, 0]"}, "origin's y must be a finite number"),
        ({"resolution": None}, "has no resolution"),
        ({"resolution": "0"}, "above 0"),
        ({"free_thresh": "0.9"}, "free_thresh <= occupied_thresh"),
        ({"free_thresh": None, "free_tresh": "0.1"}, "Did you mean 'free_thresh'?"),
        ({"mode": "binary"}, "trinary, scale, raw"),
        ({"image": "lost.pgm"}, "lost.pgm: no such file"),
        ({"image": "map.yaml"}, "Save it as PGM or PNG"),
        ({"image": "[a]"}, "name of a file"),
        ({"image": "a: b"}, "line 1 is not valid YAML"),
        ({"image": "\1"}, "not valid YAML"),
        ({"image": "!!python/object/apply:os.getcwd []"}, "YAML tag"),
        ({"notes": "[" * 100}, "nested"),
        ({"notes": "x" * 70_000}, "past the limit"),
    ],
)
def test_refusals(map_file, refusal, changes, cause):
    assert cause in refusal(map_file(**changes), reader=read_ros_map)


def test_aliases_are_not_expanded(map_file, refusal):
    levels = {"a0": "&a0 {x: 1}"}
    for level in range(1, 60):
        levels[f"a{level}"] = f"&a{level} {{<<: [*a{level - 1}, *a{level - 1}]}}"
    assert read_ros_map(map_file(**levels))["spacing"] == Rational("0.05")
    assert len(refusal(map_file(**levels, mode="*a59"), reader=read_ros_map)) < 200


def test_a_map_is_known_by_its_suffix():
    assert is_ros_map("a/map.YAML") and is_ros_map("map.yml") and not is_ros_map("map.pgm")
