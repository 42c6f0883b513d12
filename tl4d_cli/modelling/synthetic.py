"""A synthetic pair, from the reservoir's elastic properties and a well."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array, median, percentile
from tl4d_cli.engine.blocks import Arrays, Block, run_blocks
from tl4d_cli.errors import Tl4dError, UsageError
from tl4d_cli.io.files import PathLike, Source, open_input
from tl4d_cli.io.formats import open_survey
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.io.pairs import HorizonSource, horizon_on_grid
from tl4d_cli.io.results import create_result
from tl4d_cli.io.segy.geometry import SegyOptions
from tl4d_cli.modelling.earth_model import Earth, Physics, Reservoir, bins_for
from tl4d_cli.modelling.wavelets import read_wavelet
from tl4d_cli.physics.reflectivity import Layers, Overburden, Recording, reflectivity
from tl4d_cli.survey.grid import Grid, check_size
from tl4d_cli.survey.provenance import Provenance
from tl4d_cli.survey.quantities import PAIR_QUANTITIES, Quantity
from tl4d_cli.wells.logs import LogOptions, read_well

log = logging.getLogger(__name__)

SURVEY_DIMS = ("iline", "xline", "samples")
TAIL_MS = 500.0  # of record beneath the deepest bottom
QUANTITIES = {
    **PAIR_QUANTITIES,
    "model_pulldown": Quantity("ms", "the model's own delay through the reservoir", signed=True),
}


def synth(
    source: Source,
    well_source: Source,
    output: PathLike,
    *,
    physics: Physics | None = None,
    wavelet: Source = "ricker:30",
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
    layers above and below follow the reservoir's structure, or `top` if that is given. Each trace is
    the wavelet times the layers' plane-wave response, by Kennett's (1983) recursion.
    """
    physics, dataset = physics or Physics(), NetcdfFile(source)
    if physics.converted and not physics.angle_deg:
        raise UsageError("There is no converted wave at normal incidence: give --angle.")
    if physics.converted and physics.stack:
        raise UsageError("--stack is for P-P waves: leave out --converted.")
    reservoir, well = Reservoir.read(dataset), read_well(well_source, log_options).completed()
    well.report()
    observed, origin = _grid_of(like, segy_options)
    grid, columns = bins_for(
        reservoir.grid, observed, bin_m, dataset.name + " and the --like survey" * bool(observed)
    )
    interval_ms = observed.interval_ms if observed else interval_ms
    earth = Earth(reservoir, columns, well, well_interval_m, physics, interval_ms)

    grid = replace(
        grid,
        samples=observed.samples if observed else np.array([0, 1e5]),
        dims=SURVEY_DIMS,
        angle_deg=physics.angle_deg if physics.stack else None,
    )
    top_ms, horizon_origin = _top_ms(earth, top, grid)
    if observed is None:
        count = int((length_ms or percentile(top_ms + earth.after_ms, 100) + TAIL_MS) / interval_ms) + 1
        check_size(dataset.name, 0, count)
        grid = replace(grid, samples=interval_ms * np.arange(count))
    if not grid.samples[0] < median(top_ms) < grid.samples[-1]:
        raise Tl4dError(
            f"The reservoir's top, at {median(top_ms):.0f} ms, is outside the record. Check --top, --like and --length."
        )
    samples, wavelet_origin = read_wavelet(wavelet, interval_ms, physics.angle_deg)
    job = _Shooting(earth, grid, top_ms, samples, noise, seed)

    origin += horizon_origin + dataset.provenance + well.provenance + wavelet_origin
    pulldown_ms = earth.after_ms - earth.before_ms
    with create_result(output, "pair", grid, QUANTITIES, origin) as result:
        run_blocks("Modelling", grid.shape, job, floats_per_bin=job.floats_per_bin, sink=result)
        result.write_all({"top": top_ms, "bottom": top_ms + earth.before_ms, "model_pulldown": pulldown_ms})
        result.set_attributes(aligned=0, same_wavelet=1)
    return {
        "grid": grid.describe(),
        "median_top_ms": median(top_ms),
        "largest_model_pulldown_ms": percentile(pulldown_ms, 100),
    }


def _top_ms(earth: Earth, top: HorizonSource | None, grid: Grid) -> tuple[Array, Provenance]:
    """From the horizon if there is one, and otherwise from the cells' depths at the well's mean velocity."""
    if top is None:
        return earth.overburden_ms * earth.top_m / earth.upper_m, Provenance()
    top_ms, origin = horizon_on_grid(top, grid)
    top_ms = top_ms + 0 * earth.before_ms
    if not 0.5 < median(top_ms) / earth.overburden_ms < 2:
        log.warning(
            f"--top is near {median(top_ms):.4g} ms, but the well reaches that depth at {earth.overburden_ms:.0f} ms."
        )
    return top_ms, origin


def _grid_of(like: Source | None, options: SegyOptions | None) -> tuple[Grid | None, Provenance]:
    if like is None:
        return None, Provenance()
    file = open_input(like)
    grid = NetcdfFile(file).grid if file.is_netcdf else open_survey(file, options).cube.grid
    if grid.is_vsp:
        raise UsageError("--like takes a stacked survey, not VSP gathers.")
    if grid.samples.size < 2:
        raise Tl4dError(f"{file.name} has no time axis: --like needs a survey or a result made from one.")
    return grid, Provenance(paths=(file.path,))


class _Shooting:
    """The layers above and below are the same for every trace, so their responses are computed once."""

    def __init__(
        self, earth: Earth, grid: Grid, top_ms: Array, wavelet: Array, noise: float, seed: int
    ) -> None:
        physics, count, interval_ms = earth.physics, grid.samples.size, earth.interval_ms
        self.earth, self.physics, self.seed = earth, physics, seed
        self.columns = np.where(np.isnan(top_ms), -1, earth.columns)
        self.delays_s = (top_ms - earth.overburden_ms - grid.samples[0]) / 1000  # the structure, as a shift
        early = int(max(-percentile(self.delays_s, 0), 0) * 1000 / interval_ms)
        self.recording = Recording(wavelet, interval_ms / 1000, count, 2 * (count + early))
        self.light = physics.illumination(self.recording, earth.slowness)

        above = earth.above
        below = earth.below(max(grid.samples[-1] - percentile(top_ms + earth.before_ms, 0), 0))
        self.roof, self.floor, self.floor_m = above[0][:, -1], below[0][:, 0], below[1][0]
        # A copy of the first layer stands for the half-space above the datum.
        upper = self._layers(np.c_[above[0][:, 0], above[0]][:, None], np.r_[0, above[1]][None])
        self.overburden = Overburden(upper, self.light)
        self.beneath = reflectivity(self._layers(below[0][:, None], below[1][None]), self.light)
        first = tuple(np.argwhere(self.columns >= 0)[:1].T)
        self.noise_rms = noise * float(np.std(self._traces(self.columns[first], self.delays_s[first])[0]))

    @property
    def floats_per_bin(self) -> float:
        frequencies, entries = self.light.omegas.size, self.light.waves**2
        interfaces = (2 * self.earth.reservoir.tops.shape[1] + 2) * (
            frequencies if np.isfinite(self.physics.q) else 1
        )
        return 8 * self.recording.length + (24 * frequencies + 100 * interfaces) * entries

    def _layers(self, rock: Array, thickness: Array) -> Layers:
        return Layers(rock[0], rock[1], rock[2], thickness, self.physics.q, self.physics.q)

    def _traces(self, columns: Array, delays_s: Array) -> list[Array]:
        traces, structure = [], np.exp(-1j * self.light.omegas * delays_s[:, None])
        for rock, thickness in self.earth.reservoir_layers(columns):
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
