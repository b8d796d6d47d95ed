"""The keys T and R."""

import pickle

import numpy as np
import pytest
import sympy

from qmppi_compile import Problem, ProblemError, load_problem

BASE = {
    "state": "x y",
    "x0": [1, 0],
    "f": [0, 0],
    "G": [[1, 0], [0, 1]],
    "q": "x**2 + y",
    "steps": 4,
}
MATCHED = BASE | {"T": 1, "sigma": 0.4, "R": 1}


def test_other_steps_keep_the_final_time():
    problem = Problem(**MATCHED)
    assert (problem.dt, problem.T, problem.exact.temperature) == (0.25, 1, sympy.Rational(4, 25))
    finer = problem.replace(steps=7)
    assert (finer.exact.dt, finer.T) == (sympy.Rational(1, 7), 1)
    plain = Problem(**BASE | {"steps": 7}, dt="1/7", sigma=0.4, temperature=0.16)
    np.testing.assert_array_equal(finer.costs(range(99)), plain.costs(range(99)))
    assert plain.replace(steps=14).T == 2


def test_giving_one_of_t_and_dt_drops_the_other():
    held = Problem(**MATCHED).replace(dt=0.5)
    assert held.replace(steps=8).T == 4
    assert held.replace(T=3).replace(steps=6).dt == 0.5
    with pytest.raises(ProblemError, match="both T and dt"):
        Problem(**MATCHED, dt=0.25)


def test_they_survive_storage_and_stay_names_under_let(tmp_path):
    path = tmp_path / "p.toml"
    path.write_text(
        'state = ["x"]\nx0 = [1]\nf = [0]\nG = [1]\nq = "R * x**2"\nsteps = 4\nsigma = 0.5\n'
        'T = "T"\nR = "R"\n[let]\nT = 2\nR = 3\n'
    )
    problem = load_problem(path)
    assert Problem(**problem.to_dict()) == problem == pickle.loads(pickle.dumps(problem))
    changed = problem.with_values(T=4, R=8).replace(steps=8)
    assert (changed.dt, changed.temperature) == (0.5, 2)


@pytest.mark.parametrize(
    ("keys", "temperature"),
    [
        ({"sigma": [0.5, 2], "R": [8, 0.5]}, 2),
        ({"sigma": [0.3, 0.5], "R": [1 / 0.09, 4]}, 1),
        ({"sigma": [[1, 0], [1, 1]], "R": [[6, -3], [-3, 3]]}, 3),
        ({"sigma": [1e-8, 1e8], "R": [1e16, 1e-16]}, 1),
        ({"sigma": None, "input_std": 2, "R": 3}, 3),
    ],
)
def test_the_temperature_is_the_matched_one(keys, temperature):
    problem = Problem(**MATCHED | keys)
    assert problem.temperature == pytest.approx(temperature, rel=1e-12)
    covariance = problem.std @ problem.std.T * problem.dt
    np.testing.assert_allclose(covariance, temperature * np.linalg.inv(problem.R), rtol=1e-9)


def test_the_temperature_follows_until_it_is_given():
    problem = Problem(**MATCHED).replace(sigma=2)
    assert problem.temperature == 4
    given = problem.replace(temperature=1).replace(R=2)
    assert (given.temperature, given.matched_temperature) == (1, 8)
    assert given.replace(temperature=None).temperature == 8


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"R": [1, 2]}, "0.16 on its diagonal, and also 0.32"),
        ({"R": [[1, 0.5], [0.5, 1]]}, "is not diagonal"),
        ({"R": 0}, "has 0 on its diagonal"),
        ({"R": [[-1, 0], [0, -1]]}, "has -0.16 on its diagonal"),
        ({"sigma": [1, 0]}, "has 0 on its diagonal"),
        ({"sigma": {"by_step": [1, 1, 1, 2]}}, "and also 4"),
    ],
)
def test_an_r_that_matches_no_temperature_is_refused(keys, cause):
    with pytest.raises(ProblemError, match=f"R: matches no temperature.*{cause}"):
        Problem(**MATCHED | keys)


@pytest.mark.parametrize("nominal", [[[0, 0], [1, 0], [2, 0], [3, 0]], "plan"])
def test_a_nominal_for_each_step_is_sampled_in_time(nominal):
    arrays = {"plan": [[0, 0], [1, 0], [2, 0], [3, 0]]}
    problem = Problem(**MATCHED, nominal=nominal, arrays=arrays)
    assert problem.replace(steps=8).nominal[:, 0].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert problem.replace(steps=2).nominal[:, 0].tolist() == [1, 3]
