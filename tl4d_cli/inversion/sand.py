"""The reservoir's rock with brine and with CO2, for each saturation and mixing that the user allows."""

from dataclasses import dataclass, replace

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.errors import UsageError
from tl4d_cli.io.rock_config import RockConfig
from tl4d_cli.physics.fluids import FluidState
from tl4d_cli.physics.rocks import Frame, saturated_rock

LEAST_SLOWING = 1.002  # in a very stiff rock, the lighter fluid can even raise the velocity
# What the temperature and pressure in a plume are seldom known better than, and a given density's doubt.
DOUBT_C, DOUBT_OF_PRESSURE, DOUBT_OF_DENSITY = 2.0, 0.05, 0.05


@dataclass(frozen=True)
class Filling:
    """CO2 in the pores. Its rock's slowness lies `patchy_share` of the way from fine mixing's to patchy mixing's."""

    saturation: float
    patchy_share: float
    slowing: float  # the velocity with brine over that with CO2
    lightening: float  # the density with brine over that with CO2

    @property
    def reflection(self) -> float:
        """From brine into CO2."""
        return (1 - self.slowing * self.lightening) / (1 + self.slowing * self.lightening)

    def slowed_by(self, slowing: float) -> "Filling":
        return replace(self, slowing=slowing)


@dataclass(frozen=True, eq=False)
class Sand:
    frame: Frame
    fluids: FluidState  # brine and CO2
    saturations: tuple[float, float]
    co2_densities: tuple[float, float]  # the least and the most
    pressure_mpa: float = np.nan  # at which they were worked out, if they were

    @classmethod
    def of_rock(
        cls,
        rock: RockConfig,
        saturations: tuple[float, float],
        porosity: float | None = None,
        pressure_mpa: float | None = None,
        temperature_c: float | None = None,
    ) -> "Sand":
        frame = replace(rock.frame, porosity=porosity or rock.frame.porosity)
        if not (frame.is_possible and frame.shear_modulus > 0):
            raise UsageError(
                f"{rock.name}: the mass needs a possible [rock] with porosity and both dry moduli."
            )
        if not 0 < saturations[0] <= saturations[1] <= 1:
            raise UsageError("--saturation needs two rising fractions, above 0 and at most 1.")
        pressure, temperature = np.array([[pressure_mpa], [temperature_c]], float)
        fluids = rock.fluid_states(["brine", "co2"], 1e6 * pressure, temperature)
        sides = np.array([-1.0, 1.0])
        if rock.fluids["co2"].is_fixed:
            densities = fluids.density[0, 1] * (1 + DOUBT_OF_DENSITY * sides)
        else:  # the two doubts are independent
            conditions = (
                1e6 * pressure * (1 + DOUBT_OF_PRESSURE * np.r_[sides, 0, 0]),
                temperature - DOUBT_C * np.r_[0, 0, sides],
            )
            changes = np.log(
                rock.fluid_states(["co2"], *conditions).density.reshape(2, 2) / fluids.density[0, 1]
            )
            densities = fluids.density[0, 1] * np.exp(sides * np.hypot(*changes))
        used_mpa = np.nan if rock.fluids["co2"].is_fixed else float(pressure[0])
        return cls(frame, fluids, saturations, (float(densities[0]), float(densities[1])), used_mpa)

    @property
    def co2_density(self) -> float:
        return float(self.fluids.density[0, 1])

    @property
    def brine_vp(self) -> float:
        return float(self.elastic(np.zeros(1), "reuss")[0][0])

    def elastic(self, saturations: Array, law: str) -> tuple[Array, Array, Array]:
        return saturated_rock(
            self.frame, np.c_[1 - saturations, saturations], self.fluids, law, np.array([False, True])
        )

    def filling(self, saturation: float, patchy_share: float) -> Filling:
        (fine, _, density), (patchy, _, _) = (
            self.elastic(np.array([0, saturation]), law) for law in ("reuss", "patchy")
        )
        slowing = fine[0] * ((1 - patchy_share) / fine[1] + patchy_share / patchy[1])
        return Filling(
            float(saturation),
            float(patchy_share),
            max(float(slowing), LEAST_SLOWING),
            float(density[0] / density[1]),
        )
