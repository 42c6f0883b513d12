"""A thick sand in which CO2 ponds in thin layers that ring, with faint leaks above. Nothing here uses tl4d."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from CoolProp.CoolProp import PropsSI
from make_sample_data import BED_MS, BIN_M, Site
from scipy import ndimage

POROSITY, DRY_GPA, SHEAR_GPA, SATURATION = 0.34, 2.2, 1.1, 0.9
GRAIN_GPA, GRAIN_DENSITY, BRINE_GPA, BRINE_DENSITY = 37.0, 2650.0, 2.4, 1020.0
SURFACE_C, GRADIENT_C_PER_KM = 8.0, 33.0
ROCK = f"""surface-temperature = {SURFACE_C}
geothermal-gradient = {GRADIENT_C_PER_KM}
pressure = 8
temperature = 33
[rock]
porosity = {POROSITY}
dry_bulk_modulus_gpa = {DRY_GPA}
dry_shear_modulus_gpa = {SHEAR_GPA}
minerals.quartz = {{ bulk_modulus_gpa = {GRAIN_GPA}, density = {GRAIN_DENSITY} }}
[fluids.brine]
bulk_modulus_gpa = {BRINE_GPA}
density = {BRINE_DENSITY}
"""


def sand(depth_m, saturation):
    """Vp, density and the CO2's own density, by Gassmann's equation."""
    state = "P", 1e5 + 1e4 * depth_m, "T", 273.15 + SURFACE_C + GRADIENT_C_PER_KM * depth_m / 1000, "CO2"
    co2_density, co2_gpa = PropsSI("D", *state), PropsSI("D", *state) * PropsSI("A", *state) ** 2 / 1e9
    pores = POROSITY * (saturation / co2_gpa + (1 - saturation) / BRINE_GPA - 1 / GRAIN_GPA)
    biot = 1 - DRY_GPA / GRAIN_GPA
    modulus = DRY_GPA + 4 * SHEAR_GPA / 3 + biot**2 / (pores + biot / GRAIN_GPA)
    density = GRAIN_DENSITY + POROSITY * (
        BRINE_DENSITY - GRAIN_DENSITY + saturation * (co2_density - BRINE_DENSITY)
    )
    return np.sqrt(1e9 * modulus / density), density, co2_density


@dataclass(frozen=True)
class LayeredStore(Site):
    shape: tuple[int, int] = (40, 40)
    samples: int = 651
    top_ms: float = 660.0
    sand_ms: float = 152.0
    noise: float = 0.2
    layers: int = 4
    layer_m: float = 7.0  # the thickest
    leaks: tuple[tuple[int, int, float, float], ...] = ()  # row, column, time at the crest in ms, and tonnes
    leak_radius_m: float = 100.0

    @property
    def _padded_samples(self):
        return 3 * self.samples  # or late multiples would wrap round into the overburden

    def depth_m(self, time_ms):
        tops, vp = self.beds[:2]
        return float(np.sum(vp[tops < time_ms]) * BED_MS / 2000)

    @property
    def layer_ms(self):
        return self.top_ms + BED_MS * (self.sand_ms / BED_MS / self.layers * np.arange(self.layers)).round()

    @property
    def thickness_m(self):
        """(row, column, layer). Deeper layers are thinner and narrower."""
        shares = 1 - 0.4 * np.arange(self.layers) / self.layers
        distance = self._distance(0.45, 0.42)[..., None] / (0.3 * shares)
        return self.layer_m * shares * np.sqrt(np.maximum(1 - distance**2, 0))

    @property
    def plume(self):
        return self.thickness_m[..., 0] / max(self.layer_m, 1e-9)

    def tonnes_per_m(self, time_ms):
        """Of CO2, in one bin."""
        return BIN_M**2 * POROSITY * SATURATION * sand(self.depth_m(time_ms), SATURATION)[2] / 1000

    @property
    def stored_t(self):
        return float(self.thickness_m.sum(axis=(0, 1)) @ [self.tonnes_per_m(time) for time in self.layer_ms])

    def pocket_m(self, row, column, time_ms, tonnes):
        rows, columns = np.indices(self.shape)
        lens = np.sqrt(
            np.maximum(1 - (BIN_M * np.hypot(rows - row, columns - column) / self.leak_radius_m) ** 2, 0)
        )
        return lens * tonnes / (lens.sum() * self.tonnes_per_m(time_ms))

    def _crossing(self, time_ms, thickness_m):
        """A CO2 layer's impedance over brine's, and its two-way time with brine and with CO2."""
        (wet_vp, wet_density, _), (vp, density, _) = (
            sand(self.depth_m(time_ms), share) for share in (0, SATURATION)
        )
        return vp * density / (wet_vp * wet_density), 2000 * thickness_m / wet_vp, 2000 * thickness_m / vp

    @property
    def pulldown(self):
        crossings = map(self._crossing, self.layer_ms, np.moveaxis(self.thickness_m, 2, 0))
        return sum(after - before for _, before, after in crossings)

    def _spectra(self, co2_m):
        """With every multiple, by adding beds from the bottom up. `co2_m` has maps of thickness by time."""
        tops, vp, _, density, _ = self.beds
        impedance, below = vp * density, np.zeros(self._hertz.size, complex)

        def delayed(spectrum, time_ms):
            return spectrum * np.exp(-2j * np.pi * self._hertz * np.asarray(time_ms)[..., None] / 1000)

        def beneath(upper, lower, spectrum):
            reflection = (lower - upper) / (lower + upper)
            return (reflection + spectrum) / (1 + reflection * spectrum)

        for k in range(tops.size - 1, 0, -1):
            below, own = delayed(below, BED_MS), impedance[k]
            if tops[k] in co2_m:  # the layer takes the place of brine sand at the bed's top
                factor, before_ms, after_ms = self._crossing(tops[k], co2_m[tops[k]])
                below = delayed(beneath(factor * own, own, delayed(below, -before_ms)), after_ms)
                own = factor * own
            below = beneath(impedance[k - 1], own, below)
        return delayed(below, BED_MS)

    def _responses(self):
        co2_m = dict(zip(self.layer_ms, np.moveaxis(self.thickness_m, 2, 0)))
        for row, column, time_ms, tonnes in self.leaks:
            co2_m[time_ms] = co2_m.get(time_ms, 0) + self.pocket_m(row, column, time_ms, tonnes)
        return self._spectra({}), self._spectra(co2_m)

    def _noise(self, purpose):
        """Neighbouring traces share some of it."""
        noise = ndimage.gaussian_filter(super()._noise(purpose), (0.6, 0.6, 0), mode="wrap")
        return self.noise * noise / noise.std()

    def write(self, folder):
        super().write(folder)
        Path(folder, "rock.toml").write_text(ROCK)


SAMPLE = LayeredStore(
    shape=(36, 40),
    samples=551,
    top_ms=700.0,
    sand_ms=108.0,
    noise=0.1,
    layers=3,
    leaks=((26, 31, 320.0, 400.0),),
)
