"""Kaiser windows against independent sums, and the schedule that is built on them."""

import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal.windows import dpss
from scipy.stats import binom, binomtest

from qmppi_compile.algorithms.budgets import quantum_queries
from qmppi_compile.algorithms.estimators.amplified import estimate_amplified
from qmppi_compile.algorithms.estimators.terms import SampledEvent
from qmppi_compile.algorithms.estimators.windowed_angle import WindowedAngle
from qmppi_compile.algorithms.experiments import Event
from qmppi_compile.algorithms.kaiser import MOST_CELLS, KaiserWindow, median_rule
from qmppi_compile.problem.noise import Noise


def tail_by_sums(amplitudes, radius):
    """The integral of the error's density, term by term in its Fourier series."""
    lags = np.arange(1 - len(amplitudes), len(amplitudes))
    correlation = np.correlate(amplitudes, amplitudes, "full")
    return 1 - 2 * radius / math.pi * correlation @ np.sinc(2 * radius * lags / math.pi)


def estimate(backend, ratios, width, delta):
    """Whether any interval missed. Each must be narrow, and there must be samples."""
    events = [Event((index,)) for index in range(len(ratios))]
    estimates, samples = estimate_amplified(backend, events, width, delta)
    assert all(each.low <= each.value <= each.high <= each.low + width for each in estimates)
    assert samples.total() >= 8
    return any(not each.low <= true <= each.high for each, true in zip(estimates, ratios))


@pytest.mark.parametrize("points", [2, 10, 256, 258, 5000])
@pytest.mark.parametrize("lobe", [1.6, 2.6, 6.0])
def test_the_tail_is_that_of_the_fourier_series(points, lobe):
    window = KaiserWindow.within(points, lobe)
    size = 2**window.fine_bits
    amplitudes = np.repeat(window.amplitudes, size) / math.sqrt(size)
    for radius in lobe / window.points, 30 / window.points:
        expected = tail_by_sums(amplitudes, min(radius, math.pi / 2))
        assert window.tail(radius) == pytest.approx(expected, abs=1e-13)


def test_the_window_is_nearly_the_best_there_is():
    best = tail_by_sums(dpss(200, 2.56 / math.pi, norm=2, Kmax=1)[0], 2.56 / 200)
    assert best <= KaiserWindow.within(200, 2.56).tail(2.56 / 200) < 1.01 * best
    assert best == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize("points", [2, 3, 255, 257, 259, 512, 514, 10**6 + 1, 1e160])
def test_a_window_is_even_and_just_within_its_points(points):
    window = KaiserWindow.within(points, 3.0)
    assert window.points % 2 == 0 and window.cells <= MOST_CELLS
    assert points * (1 - 2 / MOST_CELLS) - 1 <= window.points <= points


@pytest.mark.parametrize("delta", [0.9, 0.05, 2e-4, 1e-4, 1e-9, 1e-30, 1e-40])
def test_a_median_errs_no_more_often_than_asked(delta):
    runs, risk, lobe = median_rule(delta)
    assert runs % 2 and binom.sf(runs // 2, runs, risk) <= delta * (1 + 1e-9)
    for points in 2, 12, 300, 1e150:
        window = KaiserWindow.within(points, lobe)
        radius = window.radius(risk, lobe)
        assert window.tail(radius) <= risk
        assert radius * window.points <= 1.03 * lobe


@pytest.mark.parametrize(("desirability", "points"), [(0.4, 60), (0.4, 1e9), (1e-300, 1e152)])
def test_the_models_readings_have_the_windows_tail(backend_with, desirability, points):
    angle, window = (
        WindowedAngle(backend_with(desirability, [0.5], 0)),
        KaiserWindow.within(points, 2.6),
    )
    errors = np.array([angle.read(window) for _ in range(2000)]) - math.asin(desirability**0.5)
    for radius in np.array([0.5, 1.5, 2.6, 8]) / float(window.points):
        assert binomtest(int((abs(errors) > radius).sum()), 2000, window.tail(radius)).pvalue > 1e-3


@pytest.mark.parametrize("desirability", [1, 0.75, 0.4, 0.0141])
@pytest.mark.parametrize(
    ("ratios", "width"), [([0], 0.1), ([0.5], 0.05), ([0.02, 1], 1e-3), ([0.3, 0.5], 0.4)]
)
def test_intervals_cover_at_the_corners(backend_with, desirability, ratios, width):
    misses = sum(
        estimate(backend_with(desirability, ratios, seed), ratios, width, 0.2)
        for seed in range(150)
    )
    assert misses <= 0.2 * 150


@pytest.mark.parametrize("desirability", [1, 0.3, 1e-300])
@pytest.mark.parametrize("width", [0.5, 1e-7])
def test_the_least_epsilon_delta_and_desirability(backend_with, desirability, width):
    ratios = [0, 0.37, 1]
    for seed in range(3):
        assert not estimate(backend_with(desirability, ratios, seed), ratios, width, 1e-30)


@pytest.mark.parametrize("desirability", [0.9, 0.4, 0.1, 1e-10])
@pytest.mark.parametrize("ratios", [[0.5], [0.5] * 4, [0.999], [0, 1]])
def test_windows_take_under_half_the_queries_of_grover_runs(backend_with, desirability, ratios):
    spent = Counter()
    for windows in True, False:
        for seed in range(12):
            backend = backend_with(desirability, ratios, seed, windows=windows)
            estimate(backend, ratios, 0.01, 0.05)
            spent[windows] += backend.queries
    assert spent[True] < 0.5 * spent[False]


@pytest.mark.parametrize("desirability", [1, 0.5, 0.0141, 1e-300])
def test_the_query_formula_falls_as_epsilon_grows(desirability):
    queries = [quantum_queries(desirability, each, 0.05, 2) for each in np.logspace(-9, 0, 200)]
    steps = np.diff(np.log(queries))
    assert steps.max() < 0 and steps.min() > -0.25


def test_samples_may_be_codewords_of_any_length():
    class Top:
        grades = None

        def holds(self, codewords, noise):
            return np.array([codeword >> 299 == 1 for codeword in codewords])

    sampled = SampledEvent(
        Top(), Counter({2**299 + 1: 3, 2**298: 7}), SimpleNamespace(noise=Noise(1, 1)), 0.1
    )
    assert (sampled.hits, sampled.samples, sampled.flipped) == (3, 10, False)


def test_a_reading_that_contradicts_what_is_known_settles_nothing(backend_with):
    """The true angle is 0.1, and the bracket has missed it. Neither side may be dropped."""
    angle = WindowedAngle(backend_with(math.sin(0.1) ** 2, (0.5,), 0), low=0.5, high=0.6)
    angle.narrow(0.02, 1e-3)
    assert angle.low < 0.1 and angle.high == 0.6
    angle.narrow(0.02, 1e-3)
    assert angle.low < 0.1 < angle.high < 0.125
