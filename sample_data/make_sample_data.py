"""A modelled site. `python sample_data/make_sample_data.py` writes the sample, which is a `LayeredStore`.

The earth here is a layered dome with one soft sand. In the monitor, CO2 slows the sand near the crest, and
a little has leaked into a thin bed above. The monitor is also recorded differently: statics, gain,
phase and bandwidth. Nothing here uses tl4d, so the tests can use this earth as a known answer.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import segyio
from scipy import ndimage

BED_MS = 4.0
BIN_M = 20.0
FIRST_ILINE, FIRST_XLINE = 101, 301


@dataclass(frozen=True)
class Site:
    seed: int = 7
    shape: tuple[int, int] = (36, 40)
    samples: int = 501
    interval_ms: float = 2.0
    peak_hz: float = 32.0
    top_ms: float = 620.0  # at the crest
    sand_ms: float = 32.0
    slowing: float = 0.12  # of the sand's velocity, at the plume's centre
    lightening: float = 0.2  # the fall in density, over that in velocity
    leak: float = 0.12  # the same, in a pocket of the bed at leak_ms
    leak_ms: float = 320.0
    noise: float = 0.1  # over the signal, as RMS
    recording: float = 1.0  # scales every difference in how the monitor was recorded

    def _random(self, purpose):
        return np.random.default_rng([self.seed, purpose])

    def _smooth_map(self, purpose):
        field = ndimage.gaussian_filter(self._random(purpose).standard_normal((120, 120)), 7, mode="wrap")
        return (field / field.std())[np.ix_(*(np.arange(size) % 120 for size in self.shape))]

    def _distance(self, row, column):
        """From a point, with each side of the survey counted as 1."""
        rows, columns = np.meshgrid(*((np.arange(size) + 0.5) / size for size in self.shape), indexing="ij")
        return np.hypot((rows - row) * (self.shape[0] > 1), columns - column)

    @property
    def times(self):
        return self.interval_ms * np.arange(self.samples)

    @property
    def ilines(self):
        return FIRST_ILINE + np.arange(self.shape[0])

    @property
    def xlines(self):
        return FIRST_XLINE + np.arange(self.shape[1])

    @property
    def positions(self):
        rows, columns = np.indices(self.shape)
        turned = BIN_M * (columns + 1j * rows) * np.exp(1j * np.radians(15))
        return 452_000 + turned.real, 6_401_000 + turned.imag

    @property
    def well(self):
        return int(0.45 * self.shape[0]), int(0.42 * self.shape[1])

    @cached_property
    def relief(self):
        return 30 * self._distance(0.45, 0.42) ** 2 + self._smooth_map(1)

    @property
    def top(self):
        return self.top_ms + self.relief

    @property
    def bottom(self):
        return self.top + self.sand_ms

    @property
    def plume(self):
        """From 0 outside the plume to 1 at its centre."""
        return np.sqrt(np.maximum(1 - (self._distance(0.45, 0.42) / 0.27) ** 2, 0))

    @property
    def pocket(self):
        return self._distance(0.74, 0.8) < 0.1

    @property
    def pulldown(self):
        return self.sand_ms * (1 / (1 - self.slowing * self.plume) - 1)

    @cached_property
    def beds(self):
        """Each bed's top (ms, at the crest), Vp, Vs and density, and whether it is the sand."""
        tops = np.arange(0, self.times[-1] + 60, BED_MS)
        random = self._random(2)
        layering = ndimage.gaussian_filter1d(random.laplace(size=tops.size), 0.6)
        is_sand = (tops >= self.top_ms) & (tops < self.top_ms + self.sand_ms)
        is_seal = (tops >= self.top_ms - 24) & (tops < self.top_ms)
        vp = (1900 + 1.3 * tops) * np.exp(np.where(is_sand | is_seal, 0.008, 0.04) * layering - 0.1 * is_sand)
        density = np.where(is_sand, 2120, 310 * vp**0.25 * np.exp(0.006 * random.standard_normal(tops.size)))
        return tops, vp, np.where(is_sand, 0.55, 0.44) * vp, density, is_sand

    @property
    def log_impedance(self):
        """The baseline's, averaged over each sample."""
        tops, vp, _, density, _ = self.beds
        steps = np.linspace(-0.45, 0.45, 10) * self.interval_ms
        times = (np.maximum(self.times + step - self.relief[..., None], 0) for step in steps)
        return (
            sum(np.log(vp * density)[np.searchsorted(tops, part, "right") - 1] for part in times) / steps.size
        )

    @cached_property
    def _padded_samples(self):
        return self.samples + int(300 / self.interval_ms)

    @cached_property
    def _hertz(self):
        frequencies = np.fft.rfftfreq(self._padded_samples, self.interval_ms / 1000)
        return frequencies[frequencies < 3.6 * self.peak_hz]

    def _primaries(self, times_ms, impedance):
        """Reflectivity, summed in frequency so that its times are exact."""
        terms = np.diff(impedance) / (impedance[..., 1:] + impedance[..., :-1]) + 0j
        turn = np.exp(-2j * np.pi * self._hertz[1] * times_ms[..., 1:] / 1000)
        spectrum = np.empty((*terms.shape[:-1], self._hertz.size), complex)
        for k in range(self._hertz.size):
            spectrum[..., k] = terms.sum(axis=-1)
            terms *= turn
        return spectrum

    def _record(self, primaries, delay_ms, peak_hz, phase_deg):
        """Traces under a Ricker wavelet."""
        squared = (self._hertz / peak_hz) ** 2
        phase = np.radians(phase_deg) - 2 * np.pi * self._hertz * delay_ms[..., None] / 1000
        spectrum = primaries * squared * np.exp(1j * phase - squared)
        return np.fft.irfft(spectrum, self._padded_samples)[..., : self.samples]

    def _noise(self, purpose):
        frequencies = np.fft.rfftfreq(self.samples, self.interval_ms / 1000) / self.peak_hz
        spectrum = np.fft.rfft(self._random(purpose).standard_normal((*self.shape, self.samples)))
        noise = np.fft.irfft(
            spectrum * np.interp(frequencies, [0.1, 0.3, 2, 2.8], [0, 1, 1, 0]), self.samples
        )
        return self.noise * noise / noise.std()

    def _responses(self):
        """The earth's spectrum before, which every bin shares, and each bin's after."""
        tops, vp, _, density, is_sand = self.beds
        in_pocket = self.pocket[..., None] & (tops >= self.leak_ms) & (tops < self.leak_ms + 3 * BED_MS)
        slowing = self.slowing * self.plume[..., None] * is_sand + self.leak * in_pocket
        extra_ms = BED_MS * (1 / (1 - slowing) - 1)
        delayed = tops + np.cumsum(extra_ms, axis=-1) - extra_ms
        impedance = vp * density * (1 - slowing) * (1 - self.lightening * slowing)
        before, changed = self._primaries(tops, vp * density), slowing.any(axis=-1)
        after = np.tile(before, (*self.shape, 1))
        after[changed] = self._primaries(delayed[changed], impedance[changed])
        return before, after

    @cached_property
    def cubes(self):
        """The noise-free baseline, and the baseline and monitor as recorded."""
        (before, after), off = self._responses(), self.recording
        static = off * (2 + 1.5 * self._smooth_map(3) + 0.3 * self._random(4).standard_normal(self.shape))
        clean = self._record(before, self.relief, self.peak_hz, 0)
        early, late = (self._record(after, self.relief + static, self.peak_hz * (1 - off * loss), off * phase)
                       for loss, phase in ((0.03, -12), (0.08, -28)))  # fmt: skip
        lateness = np.linspace(0, 1, self.samples)
        gain = np.exp(off * (0.1 * self._smooth_map(5)[..., None] - 0.35 + 0.2 * lateness))
        monitor = gain * (((1 - lateness) * early + lateness * late) / clean.std() + self._noise(6))
        clean /= clean.std()
        return tuple((1000 * cube).astype(np.float32) for cube in (clean, clean + self._noise(7), monitor))

    def write(self, folder):
        """Write both surveys, the horizons, a well with its checkshots, and a permit."""
        folder = Path(folder)
        for name, cube in zip(("baseline", "monitor"), self.cubes[1:]):
            self._write_segy(folder / f"{name}.sgy", cube, name)
        numbers = [part.ravel() for part in np.meshgrid(self.ilines, self.xlines, indexing="ij")]
        for name, times in (("top", self.top), ("bottom", self.bottom)):
            table = np.column_stack([*numbers, times.ravel()])
            np.savetxt(folder / f"{name}.csv", table, "%d,%d,%.2f", header="iline,xline,twt_ms", comments="")
        self._write_well(folder)
        x, y = self.positions
        (folder / "injectors.csv").write_text(f"name,x,y\nMODELLED-1,{x[self.well]:.1f},{y[self.well]:.1f}\n")
        corners = [(0, 0), (0, -1), (-1, -1), (-1, 0)]
        np.savetxt(
            folder / "permit.csv", [(x[at], y[at]) for at in corners], "%.1f,%.1f", header="x,y", comments=""
        )

    def _write_segy(self, path, cube, name):
        spec = segyio.spec()
        spec.format, spec.sorting = 3, segyio.TraceSortingFormat.INLINE_SORTING  # 16 bits keep the file small
        spec.ilines, spec.xlines, spec.samples = self.ilines, self.xlines, self.times
        x, y = np.round(100 * np.array(self.positions)).astype(int)
        with segyio.create(str(path), spec) as file:
            file.text[0] = segyio.tools.create_text_header(
                {1: f"MODELLED {name.upper()} SURVEY, NOT FIELD DATA"}
            )
            for k, at in enumerate(np.ndindex(self.shape)):
                file.header[k] = {29: 1, 71: -100, 115: self.samples, 117: round(1000 * self.interval_ms), 181: x[at],
                                  185: y[at], 189: self.ilines[at[0]], 193: self.xlines[at[1]]}  # fmt: skip
                file.trace[k] = np.round(cube[at]).astype(np.int16)

    def _write_well(self, folder):
        tops_ms, vp, vs, density, is_sand = self.beds
        tops_m = np.concatenate([[0], np.cumsum(vp * BED_MS / 2000)[:-1]])
        depth = np.arange(100, tops_m[-1], 0.5)
        bed = np.searchsorted(tops_m, depth, "right") - 1
        x, y = (values[self.well] for values in self.positions)
        header = (
            "~Version\nVERS. 2.0 :\nWRAP. NO :\n~Well\n"
            f"STRT.M {depth[0]} :\nSTOP.M {depth[-1]} :\nSTEP.M 0.5 :\nNULL. -999.25 :\n"
            f"WELL. MODELLED-1 :\nXCOORD.M {x:.1f} :\nYCOORD.M {y:.1f} :\n"
            "~Curve\nDEPT.M :\nDT.US/F :\nDTS.US/F :\nRHOB.G/CM3 :\nPHIE.V/V :\n~ASCII"
        )
        curves = [304800 / vp, 304800 / vs, density / 1000, np.where(is_sand, 0.32, 0.1)]
        table = np.column_stack([depth, *(curve[bed] for curve in curves)])
        np.savetxt(folder / "well.las", table, "%.1f %.2f %.2f %.4f %.2f", header=header, comments="")
        top_m, base_m = tops_m[np.flatnonzero(is_sand)[[0, -1]] + [0, 1]]
        (folder / "tops.csv").write_text(f"formation,md_m\nTop sand,{top_m:.1f}\nBase sand,{base_m:.1f}\n")
        shots = np.column_stack([tops_m, tops_ms + self.relief[self.well]])[20::15]
        np.savetxt(folder / "checkshot.csv", shots, "%.1f,%.2f", header="depth_m,twt_ms", comments="")


if __name__ == "__main__":
    from layered_store import SAMPLE

    Site.write(SAMPLE, Path(__file__).parent)
    rows = (f"{year}-12-31,{SAMPLE.stored_t * (year - 2021) / 4:.0f}\n" for year in range(2021, 2026))
    Path(__file__).with_name("injected.csv").write_text("date,cumulative_t\n" + "".join(rows))
