"""Acoustic impedance calibrated to wells, and its change between the surveys."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from tl4d_cli.arrays import Array, median, percentile, ratio
from tl4d_cli.engine import Arrays, Block, run_blocks
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import Grid, span
from tl4d_cli.io.files import PathLike
from tl4d_cli.io.pair import Pair
from tl4d_cli.io.results import Quantity, ResultWriter, create_result
from tl4d_cli.io.surveys import Survey
from tl4d_cli.kernels.tie import Band
from tl4d_cli.physics.impedance import DEFAULT_DENSITY_SHARE
from tl4d_cli.workflows.align import ALIGNING_FLOATS_PER_SAMPLE
from tl4d_cli.workflows.impedance_change import ChangeInverter
from tl4d_cli.workflows.signature import read_pilot
from tl4d_cli.workflows.well_model import WellModel, log_times
from tl4d_cli.workflows.well_tie import Tie, WellSpec, log_in_time, tie_well

log = logging.getLogger(__name__)

DYNAMIC_RANGE = 1e-3  # in power: frequencies this far under the peak are not trusted, however clean
WAVELET_PERIODS = 4
GAP_MS = 100.0  # a gap in the log matters within this time of the reservoir
BY_WELL = ("well",)
QUANTITIES = {
    "ai_baseline": Quantity("kg/m2/s", "acoustic impedance, baseline"),
    "ai_monitor": Quantity("kg/m2/s", "acoustic impedance, monitor"),
    "ai_change_pct": Quantity("%", "change in acoustic impedance", signed=True),
    "reservoir_ai_change_pct": Quantity("%", "mean change in impedance between the horizons", signed=True),
    "reliable": Quantity("1", "1 where a trusted pull-down sets the size of the change", dtype="i1"),
    "wavelet_time": Quantity("ms", "time in the wavelet", dims=("wavelet_time",), dtype="f8"),
    "wavelet": Quantity("1", "wavelet, for unit reflectivity", dims=("wavelet_time",)),
    "well": Quantity("1", "well name", dims=BY_WELL, dtype="str"),
    "well_iline": Quantity("1", "inline nearest the well", dims=BY_WELL, dtype="i4"),
    "well_xline": Quantity("1", "crossline nearest the well", dims=BY_WELL, dtype="i4"),
    "tie_correlation": Quantity("1", "correlation of the synthetic with the trace", dims=BY_WELL),
    "tie_chance": Quantity("1", "the same, for the trace reversed in time", dims=BY_WELL),
    "tie_shift": Quantity("ms", "bulk shift added to the log's times", dims=BY_WELL),
    "tie_phase": Quantity("degree", "phase of the wavelet", dims=BY_WELL),
    "tie_seismic": Quantity("1", "trace at the well, in the tie window", dims=("well", "samples")),
    "tie_synthetic": Quantity("1", "synthetic trace at the well", dims=("well", "samples")),
    "well_ai": Quantity("kg/m2/s", "acoustic impedance of the log", dims=("well", "samples")),
    "well_depth": Quantity("m", "measured depth in the well", dims=("well", "samples")),
}


def invert_ai(
    pair: Pair,
    wells: Sequence[WellSpec],
    output: PathLike,
    *,
    tie_survey: Survey | None = None,
    tie_window_ms: tuple[float, float] | None = None,
    max_bulk_shift_ms: float | None = None,
    density_share: float = DEFAULT_DENSITY_SHARE,
) -> dict[str, Any]:
    """Write impedance cubes. For one survey alone (`open_pair_or_survey`), only `ai_baseline`.

    The wells are tied to `tie_survey` if it is given, and otherwise to the baseline.
    """
    grid = pair.grid
    cube, name, top = (
        (tie_survey.cube, tie_survey.name, None) if tie_survey else (pair.baseline, pair.name, pair.top)
    )
    reservoir = None if pair.top is None else (median(pair.top), median(pair.horizons()[1]))
    ties = [tie_well(spec, cube, name, top, reservoir, tie_window_ms, max_bulk_shift_ms) for spec in wells]
    bins = [tie.bin if tie_survey is None else _nearest_bin(tie, grid) for tie in ties]
    for tie, at in zip(ties, bins):
        _check_log_reaches_reservoir(tie, pair, at)
    scale = 1.0 if tie_survey is None else _overburden_scale(pair, tie_survey, ties[0])

    band = Band.for_traces(
        grid.samples.size, ties[0].band.period * ties[0].grid.interval_ms / grid.interval_ms
    )
    responses = [scale * _on_band(tie.fit.response, tie, band, grid) for tie in ties]
    passband = np.mean([_on_band(_passband(tie), tie, band, grid) for tie in ties], axis=0)
    reference = np.mean(np.abs(responses), axis=0) * np.exp(1j * np.angle(np.sum(responses, axis=0)))
    logs = [
        log_in_time(tie.time_ms, np.log(tie.well.vp * tie.well.density), log_times(grid), grid.interval_ms)
        for tie in ties
    ]
    model = WellModel.build(
        grid, pair.top, pair.bottom, [_below_band(values, band, passband) for values in logs], bins
    )
    equalisers = (
        [ratio(reference, response).astype(np.complex64) for response in responses] if len(ties) > 1 else []
    )
    change = None if pair.is_one_survey else ChangeInverter(pair, band, reference, passband, density_share)
    job = _Inversion(pair, band, ratio(passband, reference).astype(np.complex64), equalisers, model, change)

    origin = sum((tie.well.provenance + tie.times.provenance for tie in ties), pair.provenance)
    with create_result(
        output, "impedance", grid, QUANTITIES, origin + tie_survey.provenance if tie_survey else origin
    ) as result:
        halo = change.aligner.traces_halo if change else (0, 0)
        floats = (ALIGNING_FLOATS_PER_SAMPLE + 8) * band.length
        maps = run_blocks("Inverting", grid.shape, job, floats_per_bin=floats, halo=halo, sink=result)
        if change:
            change.check_polarity(maps.pop("signs"))
            maps["reliable"] = change.reliable
        result.write_all(
            maps | (dict(zip(("top", "bottom"), pair.horizons())) if pair.top is not None else {})
        )
        _write_ties(result, grid, ties, bins, scale)
        reach = min(round(WAVELET_PERIODS * band.period), band.length // 2 - 1)
        lags = np.arange(-reach, reach + 1)
        wavelet = np.fft.irfft(ratio(reference * np.sqrt(passband), band.reflection), band.length)[lags]
        result.write_all(
            {
                "wavelet_time": lags * grid.interval_ms,
                "wavelet": wavelet * np.minimum(2 - 2 * abs(lags) / reach, 1),
            }
        )
        result.set_attributes(density_share=density_share)
    in_band = band.frequencies[passband >= passband.max() / 2][[0, -1]] * 1000 / grid.interval_ms
    summary = {
        **pair.summary,
        "seismic_band_hz": in_band.tolist(),
        "ties": [_tie_summary(tie) for tie in ties],
    }
    if tie_survey:
        summary["scale_from_tie_survey"] = scale
    if change:
        summary["largest_reservoir_fall_pct"] = percentile(maps["reservoir_ai_change_pct"], 0)
    return summary


@dataclass(frozen=True, eq=False)
class _Inversion:
    pair: Pair
    band: Band
    operator: Array
    equalisers: list[Array]  # from each well's wavelet to the one that the operator expects
    model: WellModel
    change: ChangeInverter | None

    def __call__(self, block: Block) -> Arrays:
        if self.change is None:
            baseline = self.pair.baseline.read(*block.target)
        else:
            baseline, monitor = self.change.aligner.aligned_traces(block)
        spectra = self._spectra(baseline, block)
        spectra *= self.operator
        impedance = 0 * baseline  # carries NaN along
        impedance += fft.irfft(spectra, self.band.length, overwrite_x=True)[..., : self.band.count]
        np.exp(self.model.add_to(impedance, block.target), out=impedance)
        if self.change is None:
            return {"ai_baseline": impedance}
        if not (monitor[..., 0].all() and baseline[..., 0].all()):  # a mute in one survey is no change
            muted = np.logical_and.accumulate((monitor == 0) | (baseline == 0), axis=2)
            monitor[muted & (monitor != baseline)] = np.nan
        difference = np.subtract(monitor, baseline, out=monitor)
        factor, mean, signs = self.change.invert(
            self._spectra(difference, block), np.isnan(difference), block
        )
        return {
            "ai_baseline": impedance,
            "ai_monitor": impedance * factor,
            "ai_change_pct": np.multiply(np.subtract(factor, 1, out=factor), 100, out=factor),
            "reservoir_ai_change_pct": 100 * np.expm1(mean),
            "signs": signs,
        }

    def _spectra(self, traces: Array, block: Block) -> Array:
        padded = np.zeros((*traces.shape[:2], self.band.length), np.float32)
        np.copyto(padded[..., : self.band.count], traces, where=traces == traces)
        spectra = fft.rfft(padded, overwrite_x=True)
        if self.equalisers:
            shares = (weights[block.target][..., None].astype(np.float32) for weights in self.model.weights)
            spectra *= sum(share * equaliser for share, equaliser in zip(shares, self.equalisers))
        return spectra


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


def _below_band(values: Array, band: Band, passband: Array) -> Array:
    """What the seismic data lack at low frequency. Detail above their band is not the well's to give."""
    mirrored = np.concatenate([values, values[::-1]])
    lacking = np.where(np.arange(passband.size) < passband.argmax(), 1 - passband, 0)
    response = np.interp(np.fft.rfftfreq(mirrored.size), band.frequencies, lacking)
    return np.fft.irfft(np.fft.rfft(mirrored) * response)[: values.size]


def _nearest_bin(tie: Tie, grid: Grid) -> tuple[int, int]:
    """The bin nearest a well that was tied on another survey."""
    other, at = tie.grid, tie.bin
    if grid.x is not None and grid.y is not None and other.x is not None and other.y is not None:
        row, column = np.unravel_index(
            np.hypot(grid.x - other.x[at], grid.y - other.y[at]).argmin(), grid.shape
        )
        return int(row), int(column)
    return int(abs(grid.rows - other.rows[at[0]]).argmin()), int(
        abs(grid.columns - other.columns[at[1]]).argmin()
    )


def _check_log_reaches_reservoir(tie: Tie, pair: Pair, at: tuple[int, int]) -> None:
    if pair.top is None:
        return
    top, bottom = (np.nan_to_num(times[at], nan=median(times)) for times in pair.horizons())
    logged = tie.time_ms[np.isfinite(tie.well.vp)]
    reservoir = f"the reservoir lies at {top:.0f} to {bottom:.0f} ms"
    extents = f"{tie.well.file_name}: the log covers {span(np.round(logged))} ms, and {reservoir}."
    if not ((logged >= top - 1) & (logged <= bottom + 1)).any():
        raise Tl4dError(f"{extents} It misses the reservoir: give a well that reaches it.")
    near = (logged > top - GAP_MS) & (logged < bottom + GAP_MS)
    gaps = np.diff(logged)[near[1:] | near[:-1]]
    if gaps.max(initial=0) > GAP_MS / 10:
        log.warning(
            f"{tie.well.file_name}: the log has a gap of {gaps.max():.0f} ms at the reservoir, which weakens the tie."
        )
    if logged[0] > top or logged[-1] < bottom:
        log.warning(f"{extents} Beyond the log, its end value is used.")


def _overburden_scale(pair: Pair, other: Survey, tie: Tie) -> float:
    """The baseline's amplitude over the tie survey's, in the half of the overburden above the top."""
    last = (
        median(pair.top) - tie.band.period * tie.grid.interval_ms
        if pair.top is not None
        else tie.grid.samples[tie.window][-1]
    )
    first = max(last / 2, pair.grid.samples[0], other.cube.grid.samples[0])
    levels = []
    for cube, name in ((pair.baseline, pair.name), (other.cube, other.name)):
        traces = read_pilot(cube.grid, [cube], name)[1][0][
            ..., (cube.grid.samples >= first) & (cube.grid.samples <= last)
        ]
        levels.append(median(abs(traces[traces != 0])))
    if not np.isfinite(levels).all():
        raise Tl4dError(f"{pair.name} and {other.name} share no overburden on which to match their scales.")
    return levels[0] / levels[1]


def _tie_summary(tie: Tie) -> dict[str, Any]:
    return {
        "well": tie.well.name,
        "correlation": tie.fit.correlation,
        "by_chance": tie.chance,
        "bulk_shift_ms": tie.fit.shift * tie.grid.interval_ms,
        "phase_deg": float(np.degrees(tie.fit.phase)),
        "polarity": "normal" if abs(tie.fit.phase) <= np.pi / 2 else "reversed",
        "window_ms": tie.grid.samples[tie.window][[0, -1]].tolist(),
    }


def _write_ties(
    result: ResultWriter, grid: Grid, ties: list[Tie], bins: list[tuple[int, int]], scale: float
) -> None:
    def traces(tie: Tie, values: Array) -> Array:
        return np.interp(
            grid.samples, tie.grid.samples, np.where(tie.window, scale * values, np.nan), np.nan, np.nan
        )

    rows = []
    for tie, at in zip(ties, bins):
        facts, impedance = _tie_summary(tie), tie.well.vp * tie.well.density
        logged = 0 * np.interp(grid.samples, tie.time_ms, impedance, np.nan, np.nan)
        rows.append(
            {
                "well": tie.well.name,
                "well_iline": grid.rows[at[0]],
                "well_xline": grid.columns[at[1]],
                "tie_correlation": facts["correlation"],
                "tie_chance": facts["by_chance"],
                "tie_shift": facts["bulk_shift_ms"],
                "tie_phase": facts["phase_deg"],
                "tie_seismic": traces(tie, tie.trace),
                "tie_synthetic": traces(tie, tie.fit.synthetic),
                "well_ai": logged
                + np.exp(log_in_time(tie.time_ms, np.log(impedance), grid.samples, grid.interval_ms)),
                "well_depth": np.interp(grid.samples, tie.time_ms, tie.well.depth, np.nan, np.nan),
            }
        )
    result.write_all({name: [row[name] for row in rows] for name in rows[0]})
