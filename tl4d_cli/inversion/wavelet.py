"""The wavelet that serves a whole survey, from its wells' ties."""

from dataclasses import dataclass

import numpy as np

from tl4d_cli.arrays import Array, ratio
from tl4d_cli.kernels.wavelet_fit import Band
from tl4d_cli.survey.grid import Grid
from tl4d_cli.wells.tie import Tie

DYNAMIC_RANGE = 1e-3  # in power: frequencies this far under the peak are not trusted, however clean
WAVELET_PERIODS = 4  # that are written, on each side of time zero


@dataclass(frozen=True, eq=False)
class SurveyWavelet:
    """Spectra on `band`. A trace's is `response` times that of log impedance."""

    band: Band
    interval_ms: float
    response: Array  # the wells' mean
    passband: Array  # the share of each frequency that the seismic data supply
    equalisers: list[Array]  # from each well's wavelet to the mean one; none for a single well

    @classmethod
    def from_ties(
        cls, ties: list[Tie], scale: float, grid: Grid, band: Band | None = None
    ) -> "SurveyWavelet":
        period = ties[0].band.period * ties[0].grid.interval_ms / grid.interval_ms
        band = band or Band.for_traces(grid.samples.size, period)
        responses = [scale * _on_band(tie.fit.response, tie, band, grid) for tie in ties]
        passband = np.mean([_on_band(_passband(tie), tie, band, grid) for tie in ties], axis=0)
        mean = np.mean(np.abs(responses), axis=0) * np.exp(1j * np.angle(np.sum(responses, axis=0)))
        equalisers = [ratio(mean, response).astype(np.complex64) for response in responses if len(ties) > 1]
        return cls(band, grid.interval_ms, mean, passband, equalisers)

    @property
    def inverse(self) -> Array:
        """From a trace to its log impedance, within the passband."""
        return ratio(self.passband, self.response).astype(np.complex64)

    @property
    def band_hz(self) -> list[float]:
        inside = self.band.frequencies[self.passband >= self.passband.max() / 2]
        return [float(frequency * 1000 / self.interval_ms) for frequency in inside[[0, -1]]]

    def beneath_band(self, values: Array) -> Array:
        """What the seismic data lack at low frequency. Detail above their band is not the well's to give."""
        mirrored = np.concatenate([values, values[::-1]])
        lacking = np.where(np.arange(self.passband.size) < self.passband.argmax(), 1 - self.passband, 0)
        response = np.interp(np.fft.rfftfreq(mirrored.size), self.band.frequencies, lacking)
        return np.fft.irfft(np.fft.rfft(mirrored) * response)[: values.size]

    def spectrum(self, frequencies: Array) -> Array:
        """For unit reflectivity, at frequencies in cycles per sample."""
        return np.interp(frequencies, self.band.frequencies, ratio(self.response, self.band.reflection))

    def in_time(self) -> tuple[Array, Array]:
        spectrum = ratio(self.response * np.sqrt(self.passband), self.band.reflection)
        return tapered_wavelet(spectrum, self.band.length, self.band.period, self.interval_ms)


def tapered_wavelet(spectrum: Array, length: int, period: float, interval_ms: float) -> tuple[Array, Array]:
    """Times in ms, and the wavelet for unit reflectivity."""
    reach = min(round(WAVELET_PERIODS * period), length // 2 - 1)
    lags = np.arange(-reach, reach + 1)
    taper = np.minimum(2 - 2 * abs(lags) / reach, 1)
    return lags * interval_ms, np.fft.irfft(spectrum, length)[lags] * taper


def _passband(tie: Tie) -> Array:
    """The share of each frequency that the seismic data supply, by their signal and noise."""
    peak = tie.signal.max()
    share = np.maximum(
        ratio(tie.signal - 0.3 * DYNAMIC_RANGE * peak, tie.signal + tie.noise + DYNAMIC_RANGE * peak), 0
    )
    # Smoothed spectra overstate the signal near zero frequency, where no wavelet has any.
    return share / share.max() * (1 - np.exp(-((tie.band.frequencies * tie.band.period / 0.16) ** 4)))


def _on_band(values: Array, tie: Tie, band: Band, grid: Grid) -> Array:
    return np.interp(
        band.frequencies / grid.interval_ms, tie.band.frequencies / tie.grid.interval_ms, values, right=0
    )
