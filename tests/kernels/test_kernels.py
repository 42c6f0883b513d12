"""Kernels against closed forms and against SciPy."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import events, ricker
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core.sigutils import normalize_signature
from scipy import ndimage

from tl4d_cli.engine.blocks import plan_blocks
from tl4d_cli.kernels import ahead, amplitudes
from tl4d_cli.kernels.cycle_search import best_paths, correlation_panels
from tl4d_cli.kernels.filters import convolve
from tl4d_cli.kernels.interpolation import compose_shifts, warp
from tl4d_cli.kernels.smoothing import smooth_keeping_edges, solve_smooth
from tl4d_cli.kernels.spectra import dominant_period

TIMES = 2.0 * np.arange(500)
quick = settings(deadline=None, derandomize=True, max_examples=40)


def cube(trace):
    return np.array(trace, np.float32)[None, None]


@quick
@given(st.floats(-20, 20))
def test_warp_undoes_a_delay(delay_ms):
    moved = warp(cube(events(TIMES, delay_ms)), cube(np.full(500, delay_ms / 2)))[0, 0]
    np.testing.assert_allclose(moved[30:-30], events(TIMES)[30:-30], atol=0.01)


def test_warp_leaves_gaps_as_gaps_and_does_not_spread_them():
    trace = cube(events(TIMES))
    trace[..., 100:103] = np.nan
    moved = warp(trace, cube(np.full(500, 2.2)))[0, 0]
    assert np.flatnonzero(np.isnan(moved)).tolist() == [98, 99, 100, 498, 499]


def test_composed_shifts_equal_two_warps():
    first, second, trace = cube(np.linspace(0, 9, 500)), cube(np.linspace(4, -3, 500)), cube(events(TIMES))
    once, twice = warp(trace, compose_shifts(first, second)), warp(warp(trace, first), second)
    np.testing.assert_allclose(once[..., 30:-30], twice[..., 30:-30], atol=0.02)


@quick
@given(st.integers(0, 60), st.integers(1, 300))
def test_convolve_agrees_with_scipy(reach, count):
    random = np.random.default_rng(reach)
    trace, taps = cube(random.standard_normal(count)), random.standard_normal(2 * reach + 1)
    np.testing.assert_allclose(
        convolve(trace, taps), ndimage.convolve1d(trace, taps, mode="constant"), atol=1e-4
    )


def test_solve_smooth_agrees_with_the_dense_normal_equations():
    random = np.random.default_rng(0)
    values, weights, penalties = random.random((3, 30))
    weights[10:15] = 0
    difference = np.diff(np.eye(30), axis=0)
    inverse = np.linalg.inv(np.diag(weights) + difference.T @ np.diag(penalties[:-1]) @ difference)
    out, variance = np.empty((2, 30))
    solve_smooth(values, weights, penalties, out, variance)
    np.testing.assert_allclose([out, variance], [inverse @ (weights * values), np.diag(inverse)], rtol=1e-8)


def test_smoothing_lowers_noise_and_keeps_a_step_and_a_slope():
    rows, columns = np.indices((40, 40))
    true = (0.05 * rows + 2.0 * (columns > 20))[..., None]
    noisy = true + 0.1 * np.random.default_rng(0).standard_normal(true.shape)
    smoothed, variance = smooth_keeping_edges(noisy, np.full(true.shape, 0.01), (2, 2))
    assert np.std(smoothed - true) < 0.04 and abs(smoothed - true).max() < 0.3
    assert np.std(smoothed - true) == pytest.approx(np.sqrt(variance.mean()), rel=0.5)


@pytest.mark.parametrize("peak_hz", [12, 30, 70])
def test_dominant_period_of_ricker_data(peak_hz):
    traces = np.array([[events(TIMES, seed=seed, peak_hz=peak_hz) for seed in range(20)]])
    assert 2 * dominant_period(traces + 5) == pytest.approx(1000 / peak_hz, rel=0.1)


def test_picks_fall_between_samples():
    trace, at = cube(-3 * ricker(TIMES - 400.9)), np.array([[199.0]])
    assert amplitudes.pick_amplitudes(trace, at, 5.0, amplitudes.TROUGH) == pytest.approx(-3, rel=2e-3)
    assert amplitudes.pick_amplitudes(trace, at, 10.0, amplitudes.PEAK) == pytest.approx(
        6 * np.exp(-1.5), rel=3e-3
    )
    assert amplitudes.pick_amplitudes(trace, at + 0.25, 5.0, amplitudes.VALUE) == pytest.approx(
        -3 * ricker(2.4), rel=3e-3
    )
    sine = cube(2 * np.sin(2 * np.pi * TIMES / 40))
    assert amplitudes.pick_amplitudes(sine, at, 50.0, amplitudes.RMS) == pytest.approx(np.sqrt(2), rel=0.01)


def test_nrms_and_predictability_have_their_known_limits():
    trace = cube(events(TIMES))
    for other, nrms in ((trace, 0), (-trace, 200), (trace / 2, 200 / 3)):
        assert amplitudes.repeatability(trace, other, 15)[:2, 0, 0] == pytest.approx([nrms, 100], abs=1e-3)
    first, second = np.random.default_rng(0).standard_normal((2, 1, 1, 20000)).astype(np.float32)
    assert amplitudes.repeatability(first, second, 15)[:2, 0, 0] == pytest.approx(
        [100 * np.sqrt(2), 0], abs=1.5
    )


@quick
@given(
    st.tuples(st.integers(1, 60), st.integers(1, 60)),
    st.tuples(st.integers(0, 5), st.integers(0, 5)),
    st.integers(0, 900),
)
def test_blocks_cover_every_bin_once_with_their_halo(shape, halo, most_bins):
    covered, index = np.zeros(shape), np.arange(np.prod(shape)).reshape(shape)
    for block in plan_blocks(shape, halo, most_bins):
        covered[block.target] += 1
        assert np.array_equal(index[block.bins][block.core], index[block.target])
        for inner, outer, reach, size in zip(block.target, block.bins, halo, shape):
            assert (outer.start, outer.stop) == (max(inner.start - reach, 0), min(inner.stop + reach, size))
    assert (covered == 1).all()


@quick
@given(st.integers(1, 3), st.integers(9, 40), st.integers(1, 40), st.integers(1, 3), st.integers(-30, 30))
def test_correlation_panels_agree_with_the_definition(windows, length, reach, stride, start):
    first, second = np.random.default_rng(length).standard_normal((2, 900)).astype(np.float32)
    at = np.array([[300 + start]])
    panels = correlation_panels(cube(first), cube(second), at, 0 * at + 5, windows, length, reach, stride)
    for window in range(windows):
        samples = 300 + start + stride * (window * length + np.arange(length))
        fixed, moving = first[samples], second[samples + 5 + stride * np.arange(-reach, reach + 1)[:, None]]
        expected = moving @ fixed / np.linalg.norm(fixed) / np.linalg.norm(moving, axis=1)
        np.testing.assert_allclose(panels[0, 0, window], expected, rtol=0.1, atol=1e-5)


@pytest.mark.parametrize("lags", [3, 15, 17, 35])
def test_the_best_path_beats_every_other(lags):
    panels = np.random.default_rng(lags).random((1, 1, 3, lags), np.float32)
    a, b, c = np.indices((lags,) * 3)
    scores = panels[0, 0, 0, a] + panels[0, 0, 1, b] + panels[0, 0, 2, c]
    scores -= 0.005 * abs(a - lags // 2) + 0.05 * abs(b - a) + 0.2 * abs(c - b - 1)
    path = best_paths(panels, 0.05, np.array([[2]]), np.array([[1]]), 0.2)[0, 0] + lags // 2
    assert tuple(path) == np.unravel_index(scores.argmax(), scores.shape)


def test_the_list_of_usual_kernels_is_current():
    """If not, run `make usual-kernels`."""
    script = Path(__file__).parents[2] / "benchmarks" / "usual_kernels.py"
    called = subprocess.check_output([sys.executable, script], text=True).splitlines()
    # A kernel that only other kernels call shows here when it is compiled, and not once they are cached.
    assert set(ahead.LISTING.read_text().splitlines()) <= set(called)
    assert all(normalize_signature(arguments)[0] for _, arguments in ahead.usual_kernels())
