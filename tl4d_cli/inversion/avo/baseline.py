"""The baseline's P impedance, S impedance and density: the wells' low frequencies, and the stacks' band."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from tl4d_cli.arrays import Array, ratio
from tl4d_cli.inversion.background import WellModel, log_times
from tl4d_cli.inversion.wavelet import SurveyWavelet
from tl4d_cli.physics.impedance import avo_weights
from tl4d_cli.survey.pair import Pair
from tl4d_cli.wells.tie import Tie, log_in_time

MODEL_ERROR = 0.03  # of each stack's amplitude, that the others do not share
# No log shows every rock in the survey. These shares of AI's variation may be free of the wells' relations.
LEAST_FREEDOM = np.array([0.0, 0.3, 0.1])
LEAST_DENSITY_GAIN = (
    0.25  # of the variance that the wells' relation leaves, the share that the stacks must remove
)
TREND_PERIODS = 2.0


@dataclass(frozen=True, eq=False)
class Baseline:
    """Bayes's linear estimate at each frequency (Buland and Omre 2003): m = C G' (G C G' + N)^-1 d.

    C is the logs' covariance within the band, G each stack's wavelet times `avo_weights`, and N its noise.
    """

    operators: Array  # (property, stack, frequency)
    backgrounds: list[WellModel]  # of log AI, SI and density
    shear_scale: WellModel  # for G has one Vs/Vp, and the earth has a trend in it
    errors: Array  # of log AI, SI, density and Vs/Vp in the band: from the noise, or as the wells show them
    shear_gain: float  # of the variance in SI that AI does not explain, the share that the stacks remove
    solves_density: bool
    density_exponents: Array  # density is proportional to AI and SI to these powers, in the wells

    @classmethod
    def of(
        cls, pair: Pair, angles: Array, ties: list[list[Tie]], wavelets: list[SurveyWavelet]
    ) -> "Baseline":
        grid, band, times = pair.grid, wavelets[0].band, log_times(pair.grid)
        logs = np.array(
            [
                [
                    log_in_time(tie.time_ms, part, times, grid.interval_ms)
                    for part in tie.well.log_properties.T
                ]
                for tie in ties[0]
            ]
        )
        tied = np.array([np.interp(times, grid.samples, tie.window, 0, 0) > 0.5 for tie in ties[0]])
        shear_ratios = np.exp(2 * (logs[:, 1] - logs[:, 0]))
        usual = float(shear_ratios[tied].mean())
        trends = ndimage.gaussian_filter1d(shear_ratios, TREND_PERIODS * band.period, mode="nearest")
        passband = np.mean([wavelet.passband for wavelet in wavelets], axis=0)
        in_band = _in_band(logs, np.interp(np.fft.rfftfreq(2 * times.size), band.frequencies, passband))
        covariance = np.cov(in_band.transpose(1, 0, 2)[:, tied])
        covariance += np.diag(LEAST_FREEDOM**2 * covariance[0, 0])
        weights = np.array([avo_weights(angle, usual) for angle in angles])
        operators, left = _operators(weights, covariance, ties, wavelets, passband)
        traces = np.nan_to_num([[tie.trace for tie in own] for own in ties])
        at_wells = np.fft.irfft(np.einsum("psf,swf->wpf", operators, np.fft.rfft(traces, band.length)))
        at_wells = np.array(
            [[np.interp(times, grid.samples, part[: band.count]) for part in own] for own in at_wells]
        )
        at_wells[:, 1] *= usual / trends
        misfit = np.cov((at_wells - in_band).transpose(1, 0, 2)[:, tied])
        shared, bins = replace(wavelets[0], passband=passband), [tie.bin for tie in ties[0]]

        def spread(values: Iterable[Array]) -> WellModel:
            return WellModel.build(grid, pair.top, pair.bottom, list(values), bins)

        return cls(
            operators,
            [spread(map(shared.beneath_band, logs[:, k])) for k in range(3)],
            spread(usual / trends),
            np.maximum(_errors(left), _errors(misfit)),
            1 - _unexplained(left[:2, :2]) / _unexplained(covariance[:2, :2]),
            len(angles) > 2 and _unexplained(left) < (1 - LEAST_DENSITY_GAIN) * _unexplained(covariance),
            np.linalg.solve(covariance[:2, :2], covariance[:2, 2]),
        )

    def invert(self, spectra: Array, missing: Array, bins: tuple[slice, slice]) -> list[Array]:
        """AI, SI and perhaps density, from the stacks' spectra (stack, row, column, frequency)."""
        found = []
        for k in range(2 + self.solves_density):
            mixed = sum(spectrum * operator for spectrum, operator in zip(spectra, self.operators[k]))
            values = np.ascontiguousarray(fft.irfft(mixed, overwrite_x=True)[..., : missing.shape[2]])
            if k == 1:
                values *= self.shear_scale.add_to(np.zeros_like(values), bins)
            values[missing] = np.nan
            found.append(np.exp(self.backgrounds[k].add_to(values, bins), out=values))
        return found


def _unexplained(covariance: Array) -> float:
    """The variance of the last property, given the others."""
    return float(1 / np.linalg.inv(covariance)[-1, -1])


def _errors(covariance: Array) -> Array:
    of_ratio = covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]
    return np.sqrt(np.r_[np.diag(covariance), of_ratio])


def _in_band(logs: Array, passband: Array) -> Array:
    mirrored = np.concatenate([logs, logs[..., ::-1]], axis=2)
    return np.fft.irfft(np.fft.rfft(mirrored) * passband)[..., : logs.shape[2]]


def _operators(
    weights: Array, covariance: Array, ties: list[list[Tie]], wavelets: list[SurveyWavelet], passband: Array
) -> tuple[Array, Array]:
    """From the stacks' spectra to the properties', and the covariance that is left over the band."""
    frequencies = wavelets[0].band.frequencies
    signal, noise = (
        np.array(
            [
                np.mean(
                    [np.interp(frequencies, tie.band.frequencies, getattr(tie, name)) for tie in own], axis=0
                )
                for own in ties
            ]
        ).T
        for name in ("signal", "noise")
    )
    seen = weights @ covariance @ weights.T
    noisiness = np.minimum(ratio(noise, signal, np.inf), 1e6) + MODEL_ERROR**2
    gains = (
        covariance
        @ weights.T
        @ np.linalg.inv(seen + np.eye(len(seen)) * (np.diag(seen) * noisiness)[..., None])
    )
    resolved = gains @ weights @ covariance  # (frequency, property, property)
    responses = np.array([wavelet.response for wavelet in wavelets]).T
    # AI gets the passband that `invert_ai` would give it, so that the wells supply just what is lacking.
    scale = ratio(passband * covariance[0, 0], np.maximum(resolved[:, 0, 0], 0.02 * covariance[0, 0]))
    operators = ratio(scale[:, None, None] * gains, responses[:, None, :] + 0 * gains)
    power = passband**2 * ratio(signal[:, 0], abs(responses[:, 0]) ** 2)
    return operators.transpose(1, 2, 0).astype(np.complex64), covariance - np.average(resolved, 0, power)
