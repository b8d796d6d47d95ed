import numpy as np
import pytest

from qmppi_compile import Problem, QmppiError, example_names, files, load_problem
from qmppi_compile.problem import saving


def with_data(seed=0, **keys):
    weights = np.random.default_rng(seed).normal(size=(40, 2))
    return Problem(
        state=["x", "θ"], inputs=["u", "v"], x0=[0.1, 1 / 3], steps=3, temperature=1,
        input_std=[1, 2], input_max=[1, None], next=["x + u", "θ + v"],
        arrays={"W": weights, "small": [1, 0.1]}, tables={"h": {"values": [0, np.inf, 2.5]}},
        q="sum(tanh(W @ [x, θ])) + h(x) + small[1]", **keys,
    )  # fmt: skip


@pytest.mark.parametrize("name", example_names())
def test_every_example_loads_equal(name, tmp_path):
    problem = load_problem(name)
    problem.save(tmp_path / "other.toml")
    assert load_problem(tmp_path / "other.toml") == problem


@pytest.mark.parametrize("keys", [{}, {"name": "a \"b\"\\ ''' # ü"}])
def test_data_and_awkward_text_load_equal_after_a_move(keys, tmp_path):
    (tmp_path / "a").mkdir()
    with_data(**keys).save(str(tmp_path / "a" / "my model.v2.toml"))
    (tmp_path / "a").rename(tmp_path / "b")
    assert load_problem(tmp_path / "b" / "my model.v2.toml") == with_data(**keys)


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "model.toml"
    with_data(0).save(path)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}

    def full_disk(path, text):
        with files.atomic_path(path) as temporary:
            temporary.write_text(text[:10])
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(saving, "write_text", full_disk)
    with pytest.raises(QmppiError, match="No space left"):
        with_data(1).save(path)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_saving_again_keeps_the_data_of_a_copy(tmp_path):
    with_data(0).save(tmp_path / "model.toml")
    (tmp_path / "copy.toml").write_bytes((tmp_path / "model.toml").read_bytes())
    with_data(1).save(tmp_path / "model.toml")
    assert load_problem(tmp_path / "copy.toml") == with_data(0)
    assert load_problem(tmp_path / "model.toml") == with_data(1)


def test_paths_that_cannot_be_written(tmp_path):
    for path in tmp_path, tmp_path / "missing" / "model.toml", "", 3:
        with pytest.raises(QmppiError):
            with_data().save(path)
    assert not [*tmp_path.iterdir()]
