"""Calibrating VSP gathers, shot by shot, on the direct arrival above the reservoir."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from tl4d_cli.arrays import Array, median, ratio
from tl4d_cli.engine import Arrays
from tl4d_cli.io.files import PathLike
from tl4d_cli.io.pair import Pair
from tl4d_cli.io.results import Quantity, create_result
from tl4d_cli.kernels.alignment import Scales
from tl4d_cli.kernels.amplitudes import repeatability
from tl4d_cli.kernels.matching import fit_line
from tl4d_cli.kernels.wavefields import Separation, windows
from tl4d_cli.workflows import calibrate
from tl4d_cli.workflows.shots import (
    DEPTH_QUANTITIES,
    FIRST_BREAK,
    Sensor,
    Shot,
    ShotJob,
    ShotReader,
    apparent_slowness,
)
from tl4d_cli.workflows.windows import measure_shift

log = logging.getLogger(__name__)

OFFSET_SHOTS, OFFSET_GROUPS = 3, 6
SIGNIFICANT_SIGMAS, LEAST_OFFSET_M = 3.0, 0.1
QUANTITIES = {
    **calibrate.QUANTITIES,
    **DEPTH_QUANTITIES,
    "nrms_before": Quantity("%", "NRMS of the direct arrival, before calibration"),
    "nrms_after": Quantity("%", "NRMS of the direct arrival, after calibration"),
    "first_break": FIRST_BREAK,
}


def calibrate_vsp(
    pair: Pair,
    output: PathLike,
    *,
    sensor: Sensor | None = None,
    depth_offset_m: float | None = None,
    shift: bool = True,
    gain: bool = True,
    spectrum: bool = True,
    phase: bool = True,
) -> dict[str, Any]:
    """Write a VSP pair in particle velocity, with each shot's static, gain and wavelet matched.

    The delay and amplitude change below the reservoir are kept. `depth_offset_m` is how much deeper the
    monitor's receivers are than their labels say; None estimates it.
    """
    reader = ShotReader(pair, sensor)
    above, summary = reader.sides()[0], dict(pair.summary)
    if depth_offset_m is None:
        estimate, error = _depth_offset(reader, above)
        summary |= {"depth_offset_found_m": estimate, "depth_offset_error_m": error}
        depth_offset_m = estimate if abs(estimate) > max(SIGNIFICANT_SIGMAS * error, LEAST_OFFSET_M) else 0.0
        if np.isnan(estimate):
            log.warning(
                "No up-going events above the top show the depth offset. Give --depth-offset if there may be one."
            )
    job = _Calibration(reader, above, depth_offset_m, (shift, gain, spectrum, phase))
    with create_result(output, "pair", reader.converted_grid, QUANTITIES, pair.provenance) as result:
        maps = reader.run("Calibrating shots", job, result)
        result.write_all({name: maps[name] for name in maps if name in QUANTITIES})
        result.write_all({name: depths[:, 0] for name, depths in zip(DEPTH_QUANTITIES, pair.horizons())})
        result.set_attributes(aligned=0, same_wavelet=int(phase), depth_offset_m=float(depth_offset_m))
    if unmatched := int(np.isnan(maps["static"][:, 0]).sum()):
        log.warning(
            f"{unmatched} shots have no direct arrival above the reservoir in both vintages, and get no monitor."
        )
    return summary | {
        "depth_offset_removed_m": depth_offset_m,
        "bad_or_unpaired_traces": int(np.isnan(maps["nrms_before"]).sum()),
        "median_static_ms": median(maps["static"]),
        "median_nrms_before_pct": median(maps["nrms_before"][:, above]),
        "median_nrms_after_pct": median(maps["nrms_after"][:, above]),
    }


def _matched(
    reader: ShotReader, shot: Shot, above: Array, steps: tuple[bool, ...] = (True,) * 4
) -> tuple[Shot, float]:
    """The shot, filtered so that both vintages have one mean direct arrival above the reservoir; and the static."""
    period, count, fit = reader.period, shot.baseline.shape[1], reader.delays(shot)
    used = above & shot.measured & (fit["correlation"] > 0.5)
    if not used.any():
        return replace(shot, monitor=np.full_like(shot.monitor, np.nan)), np.nan
    static, reach, length = (
        median(fit["delay"][used]),
        round(2.5 * period),
        fft.next_fast_len(count + round(12 * period), real=True),
    )
    arrivals = [
        np.nan_to_num(windows(gather[used], shot.picks[used] + delay - reach, 2 * reach + 1))
        for gather, delay in ((shot.baseline, 0), (shot.monitor, static))
    ]
    weights = 1 / np.sqrt((arrivals[0].astype(float) ** 2).sum(axis=1))
    taper = np.minimum(2 * np.hanning(2 * reach + 1), 1)
    # Averaging channels first leaves little noise, so the ratio does not shrink the monitor.
    wanted, found = (fft.rfft(taper * (weights @ part), length) for part in arrivals)
    power, frequencies = abs(found) ** 2, np.fft.rfftfreq(length)
    level, floor = np.sqrt(np.sum(abs(wanted) ** 2) / power.sum()), 1e-3 * power.max()
    response = (wanted * found.conj() / level + floor) / (power + floor)
    slope = float(fit_line(np.angle(response), frequencies, abs(wanted * found))[1])
    static += slope / (2 * np.pi)
    shift, gain, spectrum, phase = steps
    # What the monitor did not record cannot be restored. Left in the baseline, it would pass for a change.
    faint = 1e-4 * abs(wanted).max() ** 2
    shared = np.minimum((abs(level * response * found * wanted) + faint) / (abs(wanted) ** 2 + faint), 1)
    turn = phase * (np.angle(response) - slope * frequencies) + shift * 2 * np.pi * frequencies * static
    response = level**gain * abs(response) ** spectrum * np.exp(1j * turn)

    def filtered(gather: Array, factors: Array, delay: float) -> Array:
        spectra = fft.rfft(np.nan_to_num(gather), length) * factors.astype(np.complex64)
        return fft.irfft(spectra, length)[:, :count] + 0 * windows(gather, np.full(len(gather), delay), count)

    if spectrum and np.average(shared, weights=abs(wanted)) < 0.995:
        shot = replace(shot, baseline=filtered(shot.baseline, shared, 0))
    return replace(shot, monitor=filtered(shot.monitor, response, shift * static)), shift * static


def _depth_offset(reader: ShotReader, above: Array) -> tuple[float, float]:
    """How much deeper the monitor's receivers are than labelled, in m, and its standard error.

    A receiver that is deeper hears the direct wave later and every reflection earlier. A static delays
    both alike. Only reflections from above the top are used, for those from below it have changed.
    """
    depths, period, estimates, variances = reader.pair.grid.columns, reader.period, [], []
    offsets = reader.pair.grid.offsets_m[reader.by_offset]
    for number in reader.by_offset[offsets <= offsets[0] + 0.15 * depths[above][-1]][:OFFSET_SHOTS]:
        shot = _matched(reader, reader.read(number), above)[0]
        delays, slowness = reader.delays(shot)["delay"], apparent_slowness(shot.picks, depths)
        if np.isnan(delays[above]).all():
            continue
        waves = [
            Separation(shot.baseline, shot.picks, period),
            Separation(shot.monitor, shot.picks + np.nan_to_num(delays), period),
        ]
        top = (
            np.interp(reader.pair.horizons()[0][0, 0], depths, shot.picks)
            + max(reader.pair.horizons()[0][0, 0] - depths[-1], 0) * slowness[-1]
        )
        two_way = np.arange(max(int(2 * top - period), 1))
        usable = above & np.isfinite(delays) & (2 * shot.picks + 2.5 * period < two_way[-1])
        for group in np.array_split(np.flatnonzero(usable), OFFSET_GROUPS):
            panels = np.array(
                [windows(part.up[group], part.lead - 2 * shot.picks[group], two_way.size) for part in waves]
            )
            live = np.isfinite(panels).all(axis=0) & (two_way > 2 * shot.picks[group, None] + period)
            before, after = (
                ratio(np.where(live, panel, 0).sum(axis=0), live.sum(axis=0), np.nan).astype(np.float32)[
                    None, None
                ]
                for panel in panels
            )
            fit = measure_shift(
                before,
                after,
                np.zeros((1, 1), np.int64),
                two_way.size,
                Scales(period, period, (0, 0), period / 4),
            )
            if fit["correlation"][0, 0] > 0.6 and (lever := 2 * slowness[group].mean()) > 0:
                estimates.append(-fit["shift"][0, 0] / lever)
                variances.append(fit["variance"][0, 0] / lever**2 + 1e-6)
    if len(estimates) < 3:
        return np.nan, np.nan
    spread = 1.48 * median(abs(np.array(estimates) - median(estimates)))
    return median(estimates), float(
        np.sqrt((spread**2 + median(variances)) / min(len(estimates), OFFSET_GROUPS))
    )


@dataclass(frozen=True, eq=False)
class _Calibration(ShotJob):
    reader: ShotReader
    above: Array
    depth_offset_m: float
    steps: tuple[bool, ...]

    def of_shot(self, number: int) -> Arrays:
        reader, pair = self.reader, self.reader.pair
        shot = reader.read(number)
        moved = replace(shot, monitor=self._at_true_depths(shot)) if self.depth_offset_m else shot
        matched, static = _matched(reader, moved, self.above, self.steps)
        monitor, static_ms = matched.monitor, static * pair.grid.interval_ms
        earlier = (
            0 if pair.time_shift is None else pair.time_shift.read(slice(number, number + 1), slice(None))[0]
        )
        arrivals = [
            windows(gather, shot.picks - 1.5 * reader.period, round(3 * reader.period))[None]
            for gather in (shot.baseline, shot.monitor, matched.baseline, monitor)
        ]
        return {
            "baseline": matched.baseline,
            "monitor": monitor,
            "time_shift": np.full(monitor.shape, static_ms, np.float32) + earlier,
            "first_break": reader.times_ms(shot),
            "static": np.full(len(monitor), static_ms),
            "nrms_before": repeatability(arrivals[0], arrivals[1], 0)[0, 0],
            "nrms_after": repeatability(arrivals[2], arrivals[3], 0)[0, 0],
        }

    def _at_true_depths(self, shot: Shot) -> Array:
        """Interpolate between channels along the first breaks, which suits coarse levels too."""
        depths, count = self.reader.pair.grid.columns, shot.monitor.shape[1]
        position = np.interp(depths - self.depth_offset_m, depths, np.arange(depths.size), np.nan, np.nan)
        moved = 0 * position[:, None].astype(np.float32)
        position = np.nan_to_num(position)
        lower = np.minimum(position.astype(int), depths.size - 2)
        arrival = np.interp(position, np.arange(depths.size), shot.picks)
        for source, weight in ((lower, lower + 1 - position), (lower + 1, position - lower)):
            moved = moved + weight[:, None].astype(np.float32) * windows(
                shot.monitor[source], shot.picks[source] - arrival, count
            )
        return moved
