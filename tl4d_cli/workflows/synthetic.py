"""A synthetic pair, from the reservoir's elastic properties and a well."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array, median, percentile
from tl4d_cli.engine import Arrays, Block, run_blocks
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.grid import Grid, check_size
from tl4d_cli.io.files import PathLike, Source, open_input
from tl4d_cli.io.horizons import HorizonSource, horizon_on_grid
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.pair import PAIR_QUANTITIES
from tl4d_cli.io.results import Quantity, create_result
from tl4d_cli.io.segy_geometry import SegyOptions
from tl4d_cli.io.surveys import open_survey
from tl4d_cli.io.wavelets import read_wavelet
from tl4d_cli.io.wells import LogOptions, Well, read_well
from tl4d_cli.kernels.kennett import ALL_MULTIPLES
from tl4d_cli.physics.reflectivity import Illumination, Layers, Overburden, Recording, reflectivity
from tl4d_cli.workflows.earth_model import LAYER_S, Reservoir, bins_for, layers_from_well

log = logging.getLogger(__name__)

TAIL_MS = 500.0  # of record beneath the deepest bottom
QUANTITIES = {
    **PAIR_QUANTITIES,
    "model_pulldown": Quantity("ms", "the model's own delay through the reservoir", signed=True),
}


@dataclass(frozen=True)
class Physics:
    """What the waves do. `multiples` is an order, or None for all."""

    multiples: int | None = None
    convolution: bool = False  # primaries with no transmission loss
    angle_deg: float = 0.0  # of the P wave just above the reservoir
    converted: bool = False  # record P-S in place of P-P
    q: float = np.inf


def synth(
    source: Source,
    well_source: Source,
    output: PathLike,
    *,
    physics: Physics | None = None,
    wavelet: str = "ricker:30",
    interval_ms: float = 2.0,
    length_ms: float | None = None,
    noise: float = 0.0,
    seed: int = 0,
    like: Source | None = None,
    bin_m: float | None = None,
    top: HorizonSource | None = None,
    well_interval_m: Sequence[float] | None = None,
    log_options: LogOptions | None = None,
    segy_options: SegyOptions | None = None,
) -> dict[str, Any]:
    """Write an unaligned pair with its horizons.

    The cells replace the well's log over `well_interval_m`, by default their own median depths. The
    layers above and below follow the reservoir's structure, or `top` if that is given.
    """
    physics, dataset = physics or Physics(), NetcdfFile(source)
    if physics.converted and not physics.angle_deg:
        raise UsageError("There is no converted wave at normal incidence: give --angle.")
    reservoir, well = Reservoir.read(dataset), read_well(well_source, log_options).completed()
    well.report()
    observed, origin = _grid_of(like, segy_options)
    if observed and observed.is_vsp:
        raise UsageError("--like takes a stacked survey, not VSP gathers.")
    grid, columns = bins_for(
        reservoir.grid, observed, bin_m, dataset.name + (" and the --like survey" if like else "")
    )
    depths = [np.where(columns >= 0, values[columns], np.nan) for values in reservoir.extent]
    columns = np.where(np.isnan(depths[0]), -1, columns)
    upper_m, lower_m = well_interval_m or (median(depths[0]), median(depths[1]))
    if not 0 < upper_m <= lower_m < 20_000:
        raise UsageError(
            f"The reservoir cannot lie from {upper_m:g} to {lower_m:g} m. Check the depths, and --well-interval."
        )
    interval_ms = observed.interval_ms if observed else interval_ms
    layer_s = min(LAYER_S, interval_ms / 2000)
    above, filler = (
        layers_from_well(well, 0, upper_m, layer_s),
        layers_from_well(well, upper_m, lower_m + 1, np.inf)[0][:, 0],
    )
    slowness = np.sin(np.radians(physics.angle_deg)) / above[0][0, -1]

    def time_ms(rock: Array, thickness: Array) -> Array:
        if slowness * rock[0].max() >= 1:
            raise Tl4dError(
                f"--angle {physics.angle_deg:g} is beyond the critical angle of a layer of {rock[0].max():.0f} m/s."
            )
        vertical = np.sqrt(1 / rock[:2] ** 2 - slowness**2)
        return 1000 * (thickness * (vertical[0] + vertical[int(physics.converted)])).sum(axis=-1)

    overburden_ms = float(time_ms(*above))
    every = np.arange(len(reservoir.tops))
    before_ms, after_ms = (
        np.where(columns >= 0, time_ms(*reservoir.stack(every, later, filler))[columns], np.nan)
        for later in (False, True)
    )
    grid = replace(
        grid, samples=observed.samples if observed else np.array([0, 1e5]), dims=("iline", "xline", "samples")
    )
    top_ms = overburden_ms * depths[0] / upper_m
    if top is not None:
        top_ms, horizon_origin = horizon_on_grid(top, grid)
        top_ms, origin = top_ms + 0 * before_ms, origin + horizon_origin
        if not 0.5 < median(top_ms) / overburden_ms < 2:
            log.warning(
                f"--top is near {median(top_ms):.4g} ms, but the well reaches that depth at {overburden_ms:.0f} ms."
            )
    if observed is None:
        count = int((length_ms or percentile(top_ms + after_ms, 100) + TAIL_MS) / interval_ms) + 1
        check_size(dataset.name, 0, count)
        grid = replace(grid, samples=interval_ms * np.arange(count))
    if not grid.samples[0] < median(top_ms) < grid.samples[-1]:
        raise Tl4dError(
            f"The reservoir's top, at {median(top_ms):.0f} ms, is outside the record. Check --top, --like and --length."
        )
    tail_s = max(grid.samples[-1] - percentile(top_ms + before_ms, 0), 0) / 1000 + 0.15
    below = layers_from_well(well, lower_m, lower_m + tail_s * np.nanmax(well.vp) / 2, layer_s)
    below = below[0][:, : int(tail_s / layer_s) + 1], below[1][: int(tail_s / layer_s) + 1]
    time_ms(*below)
    _report_extension(well, upper_m, lower_m)

    samples, wavelet_origin = read_wavelet(wavelet, interval_ms)
    delays_s = (top_ms - overburden_ms - grid.samples[0]) / 1000
    lead = int(max(-percentile(delays_s, 0), 0) * 1000 / interval_ms)
    recording = Recording(samples, interval_ms / 1000, grid.samples.size, 2 * (grid.samples.size + lead))
    order = 0 if physics.convolution else ALL_MULTIPLES if physics.multiples is None else physics.multiples
    peak = max(recording.omegas[abs(recording.spectrum).argmax()].real, 1.0)
    light = Illumination(recording.omegas, slowness, order, not physics.convolution, peak)
    job = _Shooting(
        reservoir,
        np.where(np.isnan(top_ms), -1, columns),
        delays_s,
        filler,
        above,
        below,
        light,
        recording,
        physics,
        noise,
        seed,
    )
    origin += dataset.provenance + well.provenance + wavelet_origin
    with create_result(output, "pair", grid, QUANTITIES, origin) as result:
        interfaces = (
            (2 * reservoir.tops.shape[1] + 2)
            * light.waves**2
            * (light.omegas.size if np.isfinite(physics.q) else 1)
        )
        floats = 8 * recording.length + 24 * light.omegas.size * light.waves**2 + 100 * interfaces
        run_blocks("Modelling", grid.shape, job, floats_per_bin=floats, sink=result)
        result.write_all(
            {"top": top_ms, "bottom": top_ms + before_ms, "model_pulldown": after_ms - before_ms}
        )
        result.set_attributes(aligned=0, same_wavelet=1)
    return {
        "grid": grid.describe(),
        "median_top_ms": median(top_ms),
        "largest_model_pulldown_ms": percentile(after_ms - before_ms, 100),
    }


def _grid_of(like: Source | None, options: SegyOptions | None) -> tuple[Grid | None, Provenance]:
    if like is None:
        return None, Provenance()
    file = open_input(like)
    grid = NetcdfFile(file).grid if file.is_netcdf else open_survey(file, options).cube.grid
    if grid.samples.size < 2:
        raise Tl4dError(f"{file.name} has no time axis: --like needs a survey or a result made from one.")
    return grid, Provenance(paths=(file.path,))


def _report_extension(well: Well, upper_m: float, lower_m: float) -> None:
    first, last = well.depth[np.isfinite(well.vp)][[0, -1]] - well.elevation_m
    if first > max(upper_m - 300, 0) or last < lower_m + 300:
        log.warning(
            f"{well.file_name} covers {first:.0f} to {last:.0f} m, and the reservoir lies at "
            f"{upper_m:.0f} to {lower_m:.0f} m. Beyond its ends the log is mirrored, so reflections there are invented."
        )


class _Shooting:
    """The layers above and below are the same for every trace, so their responses are computed once."""

    def __init__(
        self,
        reservoir: Reservoir,
        columns: Array,
        delays_s: Array,
        filler: Array,
        above: tuple[Array, Array],
        below: tuple[Array, Array],
        light: Illumination,
        recording: Recording,
        physics: Physics,
        noise: float,
        seed: int,
    ) -> None:
        self.reservoir, self.columns, self.delays_s, self.filler = reservoir, columns, delays_s, filler
        self.light, self.recording, self.physics, self.seed = light, recording, physics, seed
        self.roof, self.floor, self.floor_m = above[0][:, -1], below[0][:, 0], below[1][0]
        # A copy of the first layer stands for the half-space above the datum.
        self.overburden = Overburden(
            self._layers(np.c_[above[0][:, 0], above[0]][:, None], np.r_[0, above[1]][None]), light
        )
        self.beneath = reflectivity(self._layers(below[0][:, None], below[1][None]), light)
        first = np.argwhere(columns >= 0)[:1]
        self.noise_rms = noise * float(
            np.std(self._traces(columns[tuple(first.T)], delays_s[tuple(first.T)])[0])
        )

    def _layers(self, rock: Array, thickness: Array) -> Layers:
        return Layers(rock[0], rock[1], rock[2], thickness, self.physics.q, self.physics.q)

    def _traces(self, columns: Array, delays_s: Array) -> list[Array]:
        traces, structure = [], np.exp(-1j * self.light.omegas * delays_s[:, None])
        for later in (False, True):
            rock, thickness = self.reservoir.stack(columns, later, self.filler)
            roof, floor = (
                np.broadcast_to(part[:, None, None], (3, len(columns), 1)) for part in (self.roof, self.floor)
            )
            thickness = np.pad(thickness, [(0, 0), (1, 1)], constant_values=self.floor_m)
            response = reflectivity(
                self._layers(np.concatenate([roof, rock, floor], axis=2), thickness), self.light, self.beneath
            )
            traces.append(
                self.recording.traces(
                    self.overburden.over(response)[..., int(self.physics.converted), 0] * structure
                )
            )
        return traces

    def __call__(self, block: Block) -> Arrays:
        columns, recording = self.columns[block.bins], self.recording
        live = columns >= 0
        cubes = np.full((2, *columns.shape, recording.count), np.nan, np.float32)
        if live.any():
            cubes[0, live], cubes[1, live] = self._traces(columns[live], self.delays_s[block.bins][live])
        if self.noise_rms:
            shape = np.sqrt(abs(recording.spectrum))  # somewhat broader than the signal
            shape *= self.noise_rms / np.sqrt(2 * np.sum(shape**2) / recording.length)
            for row, column in np.argwhere(live):  # a stream for each bin, so that blocks do not matter
                random = np.random.default_rng(
                    [self.seed, block.rows.start + row, block.columns.start + column]
                )
                white = np.fft.rfft(random.standard_normal((2, recording.length)))[:, : shape.size]
                cubes[:, row, column] += np.fft.irfft(white * shape, recording.length)[:, : recording.count]
        return {"baseline": cubes[0], "monitor": cubes[1]}
