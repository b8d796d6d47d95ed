import base64
import io
import zlib

import numpy as np
import pytest

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files import packing
from qmppi_compile.problem.data_files.packing import packed, unpacked


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([[0, 1], [255, 2]], "u1"),
        ([-1, 5], "i1"),
        ([65535], "u2"),
        ([-0.0, 1], "f2"),
        ([[[np.inf, 0.5]]], "f2"),
        ([-(2**24) - 1], "i4"),
        ([2.0**100], "f4"),
        ([0.1, 1e300, 5e-324], "f8"),
    ],
)
def test_the_narrowest_exact_type_is_used(values, dtype):
    values = np.array(values, float)
    text = packed(values)
    assert unpacked(text).tobytes() == values.tobytes() and unpacked(text).shape == values.shape
    assert np.load(io.BytesIO(zlib.decompress(base64.b64decode(text)))).dtype == dtype


def test_equal_arrays_give_equal_short_text():
    values = np.tri(300, 200)
    assert packed(values) == packed(np.asfortranarray(values, bool))
    assert len(packed(values)) < values.size / 20


def as_text(array):
    np.save(file := io.BytesIO(), array)
    return base64.b64encode(zlib.compress(file.getvalue())).decode()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_text(np.array([np.nan])), "NaN"),
        (as_text(np.array([{}])), "pickle"),
        (as_text(np.ones(3))[:-4], "truncated"),
        ("not base64 é", "damaged"),
        ("", "truncated"),
        (None, "must be text"),
    ],
    ids=["nan", "objects", "short", "stray", "empty", "none"],
)
def test_refusals(text, cause):
    with pytest.raises(ProblemError, match=f"^packed data: .*{cause}"):
        unpacked(text)


def test_decompression_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(packing, "_MOST_BYTES", 1000)
    with pytest.raises(ProblemError, match="past the limit"):
        unpacked(as_text(np.zeros(1000)))
