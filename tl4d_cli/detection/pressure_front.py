"""Maps of pressure and of CO2 from angle stacks, and the outline of each."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from tl4d_cli.arrays import Array, median
from tl4d_cli.detection.bodies import Permit, number_bodies
from tl4d_cli.engine.blocks import Arrays
from tl4d_cli.inversion.pressure import RockResponse, separate_maps
from tl4d_cli.inversion.sand import Sand
from tl4d_cli.io.crs import with_crs
from tl4d_cli.io.files import PathLike, Source
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.io.outlines import check_outlines, map_positions, warn_if_unplaced, write_outlines
from tl4d_cli.io.results import create_result
from tl4d_cli.io.rock_config import RockConfig
from tl4d_cli.survey.grid import borders_on_unseen
from tl4d_cli.survey.quantities import Quantity

log = logging.getLogger(__name__)


FRONT_SIGMAS, SEED_SIGMAS, LEAST_BINS = 2.0, 3.5, 6
CERTAIN = 0.99
MOST_MISFIT_SIGMAS = 3.5
MOST_POOR_SHARE = 1 / 3  # of the changed bins
MOST_IMPEDANCE_RATIO = 1.2  # between the config's rock and the inverted reservoir
QUANTITIES = {
    "pressure_change": Quantity("MPa", "change in pore pressure", signed=True),
    "pressure_change_error": Quantity("MPa", "standard error of the change in pressure"),
    "pressure_front": Quantity("1", "1 inside the pressure front", dtype="i1"),
    "co2_present": Quantity("1", "1 where there is CO2", dtype="i1"),
    "co2_probability": Quantity("1", "probability of CO2"),
    "co2_share": Quantity("1", "share of the reservoir's thickness that holds CO2"),
    "co2_share_error": Quantity("1", "standard error of that share"),
    "error_correlation": Quantity(
        "1", "correlation of the errors in pressure and in CO2's share", signed=True
    ),
    "misfit_sigmas": Quantity("1", "distance from any change that the rock can have, in standard errors"),
    "reliable": Quantity(
        "1", "1 where the pull-down is reliable and the rock explains the change", dtype="i1"
    ),
    "reservoir_ai_change_pct": Quantity("%", "mean change in P impedance", signed=True),
    "reservoir_si_change_pct": Quantity("%", "mean change in S impedance", signed=True),
    "model_pressure": Quantity("MPa", "change in pore pressure", dims=("model_pressure",), dtype="f8"),
    **{
        f"model_{name}_change_pct": Quantity(
            "%",
            f"the rock's change in {name.upper()}, without CO2 and full of it",
            dims=("filling", "model_pressure"),
        )
        for name in ("ai", "si")
    },
    **{
        f"boundary_{axis}": Quantity(
            "1", f"{axis.upper()} of the boundary's corners", dims=("corner",), dtype="f8"
        )
        for axis in "xy"
    },
}


def separate(
    source: Source,
    rock: RockConfig,
    output: PathLike,
    *,
    saturation: tuple[float, float] = (0.2, 0.9),
    mixing: str = "reuss",
    net_to_gross: float = 1.0,
    porosity: float | None = None,
    pressure_mpa: float | None = None,
    temperature_c: float | None = None,
    front_mpa: float = 0.0,
    boundary: Source | None = None,
    outlines: Sequence[PathLike] = (),
    crs: str | None = None,
    lonlat: bool = False,
) -> dict[str, Any]:
    """Write the change in pressure and the presence of CO2, from the result of `invert_avo`.

    The front encloses the bins whose rise is significant, and at least `front_mpa`.
    """
    dataset = NetcdfFile(source)
    dataset.require("reservoir_si_change_pct", made_by="invert-avo")
    grid = with_crs(dataset.grid, crs)
    for name in outlines:
        check_outlines(name, grid, lonlat)
    permit = Permit.read(grid, None, boundary)
    sand = Sand.of_rock(rock, saturation, porosity, pressure_mpa, temperature_c)
    response = RockResponse.of(rock, sand, pressure_mpa, temperature_c, mixing, net_to_gross)
    changes, errors = (
        np.stack([dataset.read_map(f"reservoir_{name}_change_pct{part}") for name in ("ai", "si")], -1)
        for part in ("", "_error")
    )
    maps = separate_maps(
        response,
        np.log1p(changes / 100),
        errors / (100 + changes),
        dataset.read_map("reservoir_error_correlation"),
        (
            -np.log1p(-dataset.read_map("reservoir_ai_fall_pct") / 100),
            dataset.read_map("ai_change_pct_error") / 100,
        ),
    )
    rise, error = maps["pressure_change"], maps["pressure_change_error"]
    bodies = {
        "pressure": _bodies((rise > FRONT_SIGMAS * error) & (rise >= front_mpa), rise > SEED_SIGMAS * error),
        "co2": _bodies(maps["co2_probability"] > 0.5, maps["co2_probability"] > CERTAIN),
    }
    front, co2 = (numbers > 0 for numbers in bodies.values())
    reliable = (dataset.read_map("reliable") == 1) & (maps["misfit_sigmas"] < MOST_MISFIT_SIGMAS)
    area = float(np.prod(grid.bin_size_m()))
    facts: dict[str, Any] = {
        "front_area_m2": front.sum() * area,
        "typical_rise_mpa": median(rise[front]),
        "smallest_detectable_rise_mpa": FRONT_SIGMAS
        * median(error[~(front | co2)] if not (front | co2).all() else error),
        "front_reaches_the_edge": int(borders_on_unseen(front, np.isfinite(rise))),
        "unreliable_bins": int((np.isfinite(rise) & ~reliable).sum()),
    }
    doubts = _doubts(dataset, response, maps, front | co2, reliable, facts)
    if permit.boundary is not None and front.any():
        at = map_positions(grid)[front]
        facts["front_outside_boundary_pct"] = 100 * float(
            1 - shapely.intersects_xy(permit.boundary, at.real, at.imag).mean()
        )
    assumed = (
        f"The sand is {net_to_gross:.0%} of the reservoir, and has one pressure from top to bottom. CO2 fills "
        f"{saturation[0]:.0%} to {saturation[1]:.0%} of its pores, mixed by the law {mixing}. The errors do "
        f"not cover the "
        "rock's sensitivity to pressure, to which the change is in inverse proportion."
    )
    log.info(assumed)
    origin = dataset.provenance + rock.provenance + permit.provenance
    with create_result(output, "pressure", grid, QUANTITIES, origin) as result:
        result.write_all(
            maps
            | {
                "pressure_front": front,
                "co2_present": co2,
                "reliable": reliable,
                "model_pressure": response.pressures_mpa,
            }
        )
        for k, name in enumerate(("ai", "si")):
            modelled = response.of_pressure[:, k] + np.outer(
                [0, 1], response.of_co2[len(response.of_co2) // 2, :, k]
            )
            result.write_all(
                {
                    f"reservoir_{name}_change_pct": changes[..., k],
                    f"model_{name}_change_pct": 100 * np.expm1(modelled),
                }
            )
        if permit.boundary is not None:
            result.write_all(dict(zip(("boundary_x", "boundary_y"), permit.corners.T)))
        result.set_attributes(**facts, assumptions=assumed, doubtful_because=" ".join(doubts))
        masks = [
            (kind, numbers == k) for kind, numbers in bodies.items() for k in range(1, numbers.max() + 1)
        ]
        shapes = [
            ({"body": k, "kind": kind, "area_m2": mask.sum() * area, "doubtful": bool(doubts)}, mask)
            for k, (kind, mask) in enumerate(masks, 1)
        ]
        for name in outlines:
            write_outlines(name, grid, shapes, lonlat, origin.paths)
    for name in outlines:
        warn_if_unplaced(name, grid)
    facts["front_reaches_the_edge"] = bool(facts["front_reaches_the_edge"])
    counts = {"bins_inside_the_front": int(front.sum()), "bins_with_co2": int(co2.sum())}
    return counts | facts | ({"is_doubtful": True} if doubts else {})


def _bodies(flagged: Array, seeds: Array) -> Array:
    """Holes of a bin or two are noise, as are patches of a few."""
    numbers = number_bodies(flagged, seeds, LEAST_BINS)
    holes, count = ndimage.label(ndimage.binary_fill_holes(numbers > 0) & (numbers == 0))
    small = (np.bincount(holes.ravel(), minlength=count + 1) < LEAST_BINS)[holes] & (holes > 0)
    return np.where(small, ndimage.maximum_filter(numbers, 5), numbers)


def _doubts(
    dataset: NetcdfFile,
    response: RockResponse,
    maps: Arrays,
    changed: Array,
    reliable: Array,
    facts: dict[str, Any],
) -> list[str]:
    doubts = []
    if facts["typical_rise_mpa"] < facts["smallest_detectable_rise_mpa"]:
        doubts.append(
            "The typical rise is less than would show elsewhere in the survey. "
            "If the rock is more sensitive to pressure than stated, some of the CO2 is pressure."
        )
    if changed.any() and (poor := np.mean(~reliable[changed])) > MOST_POOR_SHARE:
        doubts.append(
            f"In {poor:.0%} of the changed bins, the pull-down is unreliable or the rock cannot give the change."
        )
    step = np.ptp(response.pressures_mpa) / 20
    at_limit = (maps["pressure_change"] > response.pressures_mpa[-1] - step) | (
        maps["pressure_change"] < response.pressures_mpa[0] + step
    )
    if changed.any() and np.mean(at_limit[changed]) > MOST_POOR_SHARE:
        doubts.append(
            "The pressure reaches the end of the pressure law's range, so the rock may be more sensitive than stated."
        )
    inverted = median(dataset.read_map("reservoir_ai"))
    if response.net_to_gross == 1 and abs(np.log(inverted / response.impedance)) > np.log(
        MOST_IMPEDANCE_RATIO
    ):
        doubts.append(
            f"The config's rock has {response.impedance / inverted:.2f} times the reservoir's impedance. "
            "Check the rock, and --net-to-gross."
        )
    for doubt in doubts:
        log.warning(doubt)
    if earlier := str(dataset.attributes["doubtful_because"]):
        log.warning(f"{dataset.name} is doubtful, and so is this result. {earlier}")
    return [earlier] * bool(earlier) + doubts
