"""Kennett's recursion against reference values, a closed form, Zoeppritz and a propagator matrix."""

import numpy as np
import pytest
from helpers import ricker as ricker_at
from scipy.linalg import expm

from tl4d_cli.physics.reflectivity import Illumination, Layers, Overburden, Recording, reflectivity
from tl4d_cli.physics.wavelets import ormsby, ricker

MEDIA = np.array([(3900, 2100, 2500, 0), (3500, 2050, 2250, 20), (4200, 2400, 2550, 0)], float)
OMEGA = np.array([2 * np.pi * 30])


def layers(media, *quality):
    return Layers(*np.transpose(media)[:, None], *quality)


def random_media(seed, count=12):
    return np.random.default_rng(seed).uniform([2500, 1200, 2000, 5], [4000, 1700, 2600, 30], (count, 4))


@pytest.mark.parametrize(
    ("order", "lossy", "expected"),
    [
        (0, False, (-0.189467057 - 0.125866999j, -0.137927337 - 0.108050301j, 0.166326030 + 0.046481290j)),
        (1, False, (-0.190428958 - 0.123616520j, -0.139272239 - 0.106531958j, 0.166044020 + 0.045172186j)),
        (-1, False, (-0.190390327 - 0.123624068j, -0.139239238 - 0.106526017j, 0.166027117 + 0.045182616j)),
        (-1, True, (-0.193402171 - 0.106918190j, -0.141220430 - 0.098959330j, 0.162822536 + 0.024201182j)),
    ],
)
def test_reference_values(order, lossy, expected):
    stack = layers(MEDIA, *([np.array([np.inf, q, np.inf]) for q in (30, 20)] if lossy else []))
    normal, oblique = (reflectivity(stack, Illumination(OMEGA, p, order))[0, 0] for p in (0, 0.5 / 3900))
    assert [normal[0, 0], oblique[0, 0], oblique[1, 0]] == pytest.approx(expected, abs=8e-10)


def test_one_interface_agrees_with_zoeppritz():
    found = reflectivity(layers(MEDIA[:2]), Illumination(OMEGA, 0.5 / 3900))[0, 0]
    np.testing.assert_allclose(found, [[-0.099801993, 0.034830440], [0.058166707, 0.043370543]], atol=6e-10)
    steep = reflectivity(layers(MEDIA[1:]), Illumination(OMEGA, np.sin(np.radians(70)) / 3500))[0, 0, 0, 0]
    assert steep == pytest.approx(-0.602351467 + 0.737229231j, abs=8e-10)
    peer = pytest.importorskip("bruges").reflection
    for degrees in (5, 30, 55, 80):
        ours = reflectivity(layers(MEDIA[1:]), Illumination(OMEGA, np.sin(np.radians(degrees)) / 3500))[
            0, 0, :, 0
        ]
        theirs = [
            np.squeeze(peer.zoeppritz_element(*MEDIA[1, :3], *MEDIA[2, :3], degrees, name))
            for name in ("PdPu", "PdSu")
        ]
        np.testing.assert_allclose(ours, theirs, atol=1e-13)


def test_one_layer_has_a_closed_form():
    omegas, impedance = np.linspace(0, 900, 50), MEDIA[:, 0] * MEDIA[:, 2]
    upper, lower = np.diff(impedance) / (impedance[1:] + impedance[:-1])
    echo = lower * np.exp(-2j * omegas * 20 / 3500)
    np.testing.assert_allclose(
        reflectivity(layers(MEDIA), Illumination(omegas)).ravel(),
        (upper + echo) / (1 + upper * echo),
        atol=1e-14,
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_stacks_match_a_propagator_matrix(seed):
    media = random_media(seed)
    p = np.sin(np.radians(15 * (seed + 1))) / media[0, 0]

    def system(vp, vs, density, _):
        """d/dz of (u_z, u_x, and tractions over -i w) is -i w times this, from the equations of motion."""
        shear, stiff, unit = density * vs**2, density * vp**2, 1e7
        lame = stiff - 2 * shear
        return np.array([
            [0, -p * lame / stiff, unit / stiff, 0], [-p, 0, 0, unit / shear],
            [density / unit, 0, 0, -p], [0, (density - p**2 * (stiff - lame**2 / stiff)) / unit, -p * lame / stiff, 0],
        ])  # fmt: skip

    def waves(medium):
        """Down-going then up-going, each P then S, with unit vertical motion."""
        vertical, vectors = np.linalg.eig(system(*medium))
        order = np.lexsort([(vertical**2).real.round(14), vertical.real - vertical.imag < 0])
        return (vectors / vectors[0])[:, order]

    state = waves(media[-1])[:, :2]
    for medium in media[-2:0:-1]:
        state = expm(1j * OMEGA[0] * medium[3] * system(*medium)) @ state
    amplitudes = np.linalg.solve(waves(media[0]), state)
    expected = -(amplitudes[2:] @ np.linalg.inv(amplitudes[:2]))[0, 0]
    assert reflectivity(layers(media), Illumination(OMEGA, p))[0, 0, 0, 0] == pytest.approx(
        expected, abs=1e-11
    )


@pytest.mark.parametrize("order", [-1, 0, 2])
@pytest.mark.parametrize(("slowness", "quality"), [(0, np.inf), (1e-4, np.inf), (0, 40.0), (1e-4, 40.0)])
def test_a_shared_overburden_equals_the_whole_stack(order, slowness, quality):
    media, light = random_media(0), Illumination(np.linspace(0, 500, 9) - 2j, slowness, order)
    upper, lower, whole = (layers(part, quality, quality) for part in (media[:7], media[6:], media))
    np.testing.assert_allclose(
        Overburden(upper, light).over(reflectivity(lower, light)), reflectivity(whole, light), atol=1e-13
    )


def test_late_multiples_do_not_wrap_around():
    recording = Recording(ricker(30, 0.002), 0.002, 256)
    stack = layers([(1500, 1, 1000, 0), (4500, 1, 2600, 200), (1500, 1, 1000, 0)])
    response = reflectivity(stack, Illumination(recording.omegas)).ravel() * np.exp(-0.06j * recording.omegas)
    r, times = 10.2 / 13.2, 2.0 * np.arange(256) - 60
    exact = r * ricker_at(times) - sum(
        (1 - r**2) * r ** (2 * k - 1) * ricker_at(times - k * 400 / 4.5) for k in range(1, 9)
    )
    assert abs(recording.traces(response) - exact).max() < 5e-9


def test_ormsby_is_a_trapezoid():
    spectrum = abs(np.fft.rfft(ormsby((5, 15, 50, 70), 0.002), 500))
    np.testing.assert_allclose(spectrum[[2, 10, 30, 60, 80]] / spectrum[30], [0, 0.5, 1, 0.5, 0], atol=0.02)
