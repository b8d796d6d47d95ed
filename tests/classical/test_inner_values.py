"""The values inside the model's functions."""

import gc
import weakref

import numpy as np

from qmppi_compile import load_problem
from qmppi_compile.classical.inner_values import evaluate
from qmppi_compile.problem.evaluation.floats import FloatAlgebra


def test_the_values_are_freed_with_their_last_use():
    problem = load_problem("pendulum")
    point = [np.ones(8)] * (len(problem.x0) + problem.input_count)
    gc.disable()
    try:
        held = weakref.ref(evaluate(problem, FloatAlgebra(), "q", point, 0)[1][-1])
        assert held() is None
    finally:
        gc.enable()
