"""Kennett's (1974, 1983) recursion for the reflection response of a stack of layers."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import indices, inline, kernel

ALL_MULTIPLES = -1
Matrix = tuple[complex, complex, complex, complex]


@inline
def _times(a: Matrix, b: Matrix) -> Matrix:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@inline
def _block(matrix: Array, row: int, column: int) -> Matrix:
    return matrix[row, column], matrix[row, column + 1], matrix[row + 1, column], matrix[row + 1, column + 1]


@inline
def _step_one_wave(interface: Array, delayed: complex, order: int) -> complex:
    bounce = interface[1, 1] * delayed
    reverberation = 1 + 0j
    if order == ALL_MULTIPLES:
        reverberation = (1 - bounce).conjugate() * (1 / ((1 - bounce.real) ** 2 + bounce.imag**2))
    for _ in range(order):
        reverberation = 1 + bounce * reverberation
    return interface[0, 0] + interface[0, 1] * interface[1, 0] * delayed * reverberation


@inline
def _step_two_waves(interface: Array, delayed: Matrix, order: int) -> Matrix:
    bounce = _times(_block(interface, 2, 2), delayed)
    reverberation: Matrix = (1 + 0j, 0j, 0j, 1 + 0j)
    if order == ALL_MULTIPLES:
        scale = 1 / ((1 - bounce[0]) * (1 - bounce[3]) - bounce[1] * bounce[2])
        reverberation = (
            scale * (1 - bounce[3]),
            scale * bounce[1],
            scale * bounce[2],
            scale * (1 - bounce[0]),
        )
    for _ in range(order):
        more = _times(bounce, reverberation)
        reverberation = (1 + more[0], more[1], more[2], 1 + more[3])
    up = _times(_times(_block(interface, 0, 2), delayed), _times(reverberation, _block(interface, 2, 0)))
    return interface[0, 0] + up[0], interface[0, 1] + up[1], interface[1, 0] + up[2], interface[1, 1] + up[3]


@inline
def _step_up(interfaces: Array, phases: Array, response: Array, order: int) -> None:
    last = interfaces.shape[0] - 1
    if phases.shape[0] == 1:
        for k in range(response.shape[0]):
            delayed = response[k, 0, 0] * phases[0, k] * phases[0, k]
            response[k, 0, 0] = _step_one_wave(interfaces[min(k, last)], delayed, order)
        return
    for k in range(response.shape[0]):
        below, p, s = response[k], phases[0, k], phases[1, k]
        both = below[0, 0] * p * p, below[0, 1] * p * s, below[1, 0] * p * s, below[1, 1] * s * s
        below[0, 0], below[0, 1], below[1, 0], below[1, 1] = _step_two_waves(
            interfaces[min(k, last)], both, order
        )


@kernel
def climb(interfaces: Array, delays: Array, omegas: Array, response: Array, order: int) -> None:
    """Carry `response` (trace, frequency, wave, wave) up through layers, each with the interface on its top.

    `interfaces` (trace, layer, frequency, 2 waves, 2 waves) is [[rd, tu], [td, ru]], and `delays`
    (trace, layer, frequency, wave) is one-way vertical time. Their trace and frequency axes may have
    length 1. `omegas` are evenly spaced. R <- rd + tu F (I - ru F)^-1 td, where F is R delayed.
    """
    traces, count, waves, _ = response.shape
    phases = np.empty((waves, count), np.complex128)
    spacing = omegas[min(1, count - 1)] - omegas[0]
    for trace, upward in indices(traces, interfaces.shape[1]):
        source, layer = min(trace, interfaces.shape[0] - 1), interfaces.shape[1] - 1 - upward
        for wave in range(waves):
            if delays.shape[2] > 1:
                for k in range(count):
                    phases[wave, k] = np.exp(-1j * omegas[k] * delays[source, layer, k, wave])
                continue
            delay = delays[source, layer, 0, wave]
            phase, turn = np.exp(-1j * omegas[0] * delay), np.exp(-1j * spacing * delay)
            for k in range(count):
                phases[wave, k], phase = phase, phase * turn
        _step_up(interfaces[source, layer], phases, response[trace], order)
