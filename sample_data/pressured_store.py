"""Angle stacks over a sand with a cone of pressure, and CO2 at its top. Nothing here uses tl4d."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from make_sample_data import BED_MS, Site

POROSITY, DRY_GPA, SHEAR_GPA, EFFECTIVE_MPA, SATURATION = 0.27, 5.0, 4.2, 10.0, 0.6
GRAIN_GPA, GRAIN_DENSITY, BRINE_GPA, BRINE_DENSITY, CO2_GPA, CO2_DENSITY = (
    37.0,
    2650.0,
    2.4,
    1020.0,
    0.08,
    680.0,
)
ROCK = f"""[rock]
porosity = {POROSITY}
dry_bulk_modulus_gpa = {DRY_GPA}
dry_shear_modulus_gpa = {SHEAR_GPA}
minerals.quartz = {{ bulk_modulus_gpa = {GRAIN_GPA}, density = {GRAIN_DENSITY} }}
pressure_law = "hertz-mindlin"
effective_pressure_mpa = {EFFECTIVE_MPA}
[fluids]
brine = {{ bulk_modulus_gpa = {BRINE_GPA}, density = {BRINE_DENSITY} }}
co2 = {{ bulk_modulus_gpa = {CO2_GPA}, density = {CO2_DENSITY} }}
"""


def sand(saturation, rise_mpa):
    """Vp, Vs and density, by Gassmann's equation on a Hertz-Mindlin frame."""
    dry, shear = (modulus * np.cbrt(1 - rise_mpa / EFFECTIVE_MPA) for modulus in (DRY_GPA, SHEAR_GPA))
    pores = POROSITY * (saturation / CO2_GPA + (1 - saturation) / BRINE_GPA - 1 / GRAIN_GPA)
    biot = 1 - dry / GRAIN_GPA
    density = GRAIN_DENSITY + POROSITY * (
        BRINE_DENSITY - GRAIN_DENSITY + saturation * (CO2_DENSITY - BRINE_DENSITY)
    )
    moduli = dry + 4 * shear / 3 + biot**2 / (pores + biot / GRAIN_GPA), shear
    return np.array(np.broadcast_arrays(*(np.sqrt(1e9 * modulus / density) for modulus in moduli), density))


def zoeppritz(upper, lower, slowness):
    """The exact P-P coefficient (Aki and Richards 1980, equation 5.39), for rocks of (Vp, Vs, density)."""
    (p1, s1), (p2, s2) = (np.sqrt(1 / rock[:2] ** 2 - slowness**2) for rock in (upper, lower))
    d = 2 * (lower[2] * lower[1] ** 2 - upper[2] * upper[1] ** 2)
    a, b, c = lower[2] - upper[2] - d * slowness**2, lower[2] - d * slowness**2, upper[2] + d * slowness**2
    f, h = b * s1 + c * s2, a - d * p2 * s1
    above = (b * p1 - c * p2) * f - (a + d * p1 * s2) * h * slowness**2
    return above / ((b * p1 + c * p2) * f + (a - d * p1 * s2) * h * slowness**2)


@dataclass(frozen=True)
class PressuredStore(Site):
    shape: tuple[int, int] = (28, 30)
    angles: tuple[float, ...] = (8, 20, 32)
    angle: float = 0.0  # of this stack
    rise_mpa: float = 4.0  # at the well
    moveout_ms: float = 0.0  # left in a stack at 30 degrees, at the record's end

    @cached_property
    def beds(self):
        tops, vp, _, density, is_sand = Site(
            self.seed, samples=self.samples, top_ms=self.top_ms, sand_ms=self.sand_ms
        ).beds
        vs = 0.47 * vp * np.exp(0.025 * self._random(8).standard_normal(tops.size))
        rocks = np.where(is_sand, sand(0.0, 0.0)[:, None], [1.1 * vp, 1.1 * vs, density])
        return tops, *rocks, is_sand

    @property
    def pressure_mpa(self):
        return self.rise_mpa * np.clip(1.15 - self._distance(0.45, 0.42) / 0.5, 0, 1)

    @property
    def plume(self):
        return np.sqrt(np.maximum(1 - (self._distance(0.45, 0.42) / 0.2) ** 2, 0))

    def rocks(self, later):
        """(Vp, Vs or density; row; column; bed). CO2 fills whole beds, down to three quarters of the sand."""
        tops, *rocks, is_sand = self.beds
        rocks = np.tile(np.array(rocks)[:, None, None], (1, *self.shape, 1))
        if later:
            filled = tops[is_sand] - self.top_ms < 0.75 * self.sand_ms * self.plume[..., None]
            rocks[..., is_sand] = sand(SATURATION * filled, self.pressure_mpa[..., None])
        return rocks

    @property
    def changes(self):
        """The sand's mean change in log AI and log SI."""
        before, after = (self.rocks(later)[..., self.beds[-1]] for later in (False, True))
        return np.log(after[:2] * after[2] / (before[:2] * before[2])).mean(axis=-1)

    def _responses(self):
        tops, before, spectra = self.beds[0], self.rocks(False), []
        slowness = np.sin(np.radians(self.angle)) / (1.1 * (1900 + 1.3 * tops[1:]))
        late = self.moveout_ms * (self.angle / 30) ** 2 * tops / self.times[-1]
        for rocks in (before[:, :1, :1], self.rocks(True)):
            extra_ms = BED_MS * (before[0, 0, 0] / rocks[0] - 1)
            reflections = zoeppritz(rocks[..., :-1], rocks[..., 1:], slowness)
            impedance = np.cumprod(np.insert((1 + reflections) / (1 - reflections), 0, 1, axis=-1), axis=-1)
            spectra.append(self._primaries(tops + late + np.cumsum(extra_ms, axis=-1) - extra_ms, impedance))
        return spectra

    def _noise(self, purpose):
        return super()._noise(purpose + 10 * round(self.angle))

    def stack(self, angle):
        """Each has its own band, and its own scale."""
        return replace(self, angle=angle, peak_hz=self.peak_hz * (1 - 0.004 * angle))

    def write(self, folder):
        super().write(folder)
        Path(folder, "rock.toml").write_text(ROCK)
        for angle in self.angles:
            for name, cube in zip(("baseline", "monitor"), self.stack(angle).cubes[1:]):
                self._write_segy(Path(folder, f"{name}_{angle:g}deg.sgy"), cube * (1 + angle / 20), name)
