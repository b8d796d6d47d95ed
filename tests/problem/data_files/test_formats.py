import io
import json
import os
import pickle
import random

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from PIL import Image

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.formats import read_array

GRID = np.arange(12, dtype=np.uint8).reshape(3, 4)
SAVERS = {
    "npy": np.save,
    "npz": np.savez_compressed,
    "csv": lambda file, values: np.savetxt(file, values, "%d", ","),
    "pgm": lambda file, values: Image.fromarray(values).save(file, "PPM"),
    "png": lambda file, values: Image.fromarray(values).save(file, "PNG"),
}


def saved(suffix):
    file = io.BytesIO()
    SAVERS[suffix](file, GRID)
    return file.getvalue()


@pytest.mark.parametrize("suffix", SAVERS)
def test_every_format_gives_the_same_array(write, suffix):
    values = read_array(write(f"grid.{suffix.upper()}", saved(suffix)))
    assert values.dtype == np.float64 and values.flags.c_contiguous
    assert values.tolist() == GRID.tolist()


@pytest.mark.parametrize("suffix", SAVERS)
def test_content_must_match_the_suffix(write, refusal, suffix):
    for other in SAVERS.keys() - {suffix}:
        cause = refusal(write(f"grid.{suffix}", saved(other)))
        assert cause.startswith("is not a" if other == "csv" else f"ends in .{suffix}, but is a")
    assert "a pickle" in refusal(write(f"grid.{suffix}", pickle.dumps(GRID)))


@pytest.mark.parametrize("suffix", ["npy", "npz", "pgm", "png"])
def test_a_truncated_file_is_refused(write, refusal, suffix):
    data = saved(suffix)
    for length in range(1, len(data) - 4):
        cause = refusal(write(f"a.{suffix}", data[:length]))
        assert "truncated" in cause or "damaged" in cause


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning")
@pytest.mark.parametrize("suffix", SAVERS)
def test_damage_raises_nothing_else_and_never_passes_a_checksum(write, suffix):
    generator, refused = random.Random(0), 0
    for _ in range(300):
        data = bytearray(saved(suffix))
        data[generator.randrange(len(data))] = generator.randrange(256)
        try:
            values = read_array(write(f"grid.{suffix}", data))
        except ProblemError:
            refused += 1
        else:
            assert suffix not in ("npz", "png") or values.tolist() == GRID.tolist()
    assert refused > 100


def test_what_is_not_a_data_file(tmp_path, write, refusal, cells):
    (tmp_path / "folder.csv").mkdir()
    assert refusal(tmp_path / "folder.csv") == "is a folder, not a file"
    assert refusal(tmp_path / "missing.csv") == "no such file"
    assert refusal(write("empty.npy", "")) == "is empty"
    assert ".npy, .npz, .csv" in refusal(write("grid.xls", "1"))
    assert "only an .npz" in refusal(write("grid.csv", "1"), "w")
    for path in ("a\0.csv", 3):
        with pytest.raises(ProblemError):
            cells(file=path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path, refusal):
    os.mkfifo(tmp_path / "pipe.csv")
    assert refusal(tmp_path / "pipe.csv") == "is not a regular file"


def test_the_home_folder_is_expanded(tmp_path, write, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    write("row.csv", "1,2")
    assert read_array("~/row.csv").tolist() == [1, 2]


def test_matlab_variables(tmp_path, refusal):
    variables = {"W": [[1.0, 2], [3, 4]], "row": np.float32([0.1, 2]), "column": [[5], [6]]}
    variables |= {"S": scipy.sparse.csc_matrix([[0, 7], [8.0, 0]]), "on": [[True, False]]}
    variables |= {"z": [1j], "note": "text", "model": {"A": 1}}
    scipy.io.savemat(path := tmp_path / "a.mat", variables, do_compression=True)
    read = [read_array(path, key).tolist() for key in ("W", "row", "column", "S", "on")]
    assert read == [[[1, 2], [3, 4]], [0.1, 2], [5, 6], [[0, 7], [8, 0]], [1, 0]]
    assert "Give one as the key: 'W', 'row'" in refusal(path)
    assert "complex" in refusal(path, "z") and "class char" in refusal(path, "note")
    assert "save -struct" in refusal(path, "model")
    scipy.io.savemat(path, {"W": variables["W"]}, format="4")
    assert read_array(path).tolist() == variables["W"]


def test_matlab_files_that_are_refused(tmp_path, write, refusal):
    scipy.io.savemat(path := tmp_path / "a.mat", {"W": GRID})
    assert "truncated" in refusal(write("b.mat", path.read_bytes()[:-12]))
    unknown_type = bytearray(path.read_bytes())
    unknown_type[176] = 77
    assert "damaged" in refusal(write("b.mat", unknown_type))
    hdf5 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400)
    assert "save -v7" in refusal(write("b.mat", hdf5))
    scipy.io.savemat(path, {"S": scipy.sparse.eye(5000)})
    assert "past the limit" in refusal(path)


def test_json(write, cells):
    assert cells(file=write("a.json", json.dumps(GRID.tolist()).encode("utf-16"))) == GRID.tolist()
    path = write("a.json", '{"name": "x", "w": [0.1, true, null, NaN, Infinity]}')
    assert cells(file=path, key="w", missing=5) == [0.1, 1, 5, 5, np.inf]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a": [1], "b": [2]}', "Give one as the key: 'a', 'b'"),
        ('{"a": [1], "a": [2]}', "the name 'a' twice"),
        ("[[1, 2], [3]]", "ragged"),
        ("[[1], 2]", "holds [1] where a number must be"),
        ('[{"x": 1}]', "lists of numbers"),
        ('["1"]', "holds '1'"),
        ("[null]", "missing ="),
        ("[1e999]", "past the limit"),
        ("[9007199254740993]", "No float64 equals it"),
        ("[]", "is empty"),
        ("3", "a single number"),
        ("[1,\n2,]", "line 2 is not valid JSON"),
        pytest.param("[" * 10**5, "nested too deep", id="deep"),
    ],
)
def test_json_that_is_refused(write, refusal, text, cause):
    assert cause in refusal(write("a.json", text))
