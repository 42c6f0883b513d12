"""Observed maps against predicted ones."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array, percentile, ratio
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.files import PathLike, Source
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.io.pairs import open_pair
from tl4d_cli.io.results import create_result
from tl4d_cli.modelling.earth_model import bins_for
from tl4d_cli.modelling.layer_states import simulated_thickness
from tl4d_cli.survey.grid import Grid
from tl4d_cli.survey.provenance import Provenance
from tl4d_cli.survey.quantities import Quantity
from tl4d_cli.survey.regrid import find_overlap

log = logging.getLogger(__name__)

COMPARED = {
    "pulldown": ("ms", "pull-down"),
    "amp_change_pct": ("%", "amplitude change"),
    "total_thickness": ("m", "thickness of CO2"),
    "pressure_change": ("MPa", "change in pressure"),
}
STATISTICS = {
    "correlation": "correlation",
    "slope": "observed over predicted, by least squares",
    "rms_misfit": "RMS of observed minus predicted",
    "misfit_sigmas": "RMS misfit in units of the stated error",
    "overlap": "shared over joint area of the anomalies",
}
# Of the observed map's large values. A thickness has no noise around it, so its outline lies near its very edge.
ANOMALY_SHARES = {"pulldown": 0.3, "amp_change_pct": 0.3, "total_thickness": 0.05, "pressure_change": 0.3}
MOST_LEFT_OUT = 0.2  # of an anomaly


@dataclass(frozen=True, eq=False)
class Maps:
    """`values` are NaN where unreliable."""

    name: str
    grid: Grid
    values: dict[str, Array]
    provenance: Provenance
    measure: str | None = None
    least_saturation: float | None = None  # of a result of `invert_co2`


def compare(
    observed: Source, predictions: Sequence[Source], output: PathLike | None, *, match: str = "auto"
) -> dict[str, Any]:
    """Rank predictions by their misfit, on the bins that are reliable in every file, and write residual maps.

    Each file is a result of `clm_shift` or `amp_diff`, or a pair, on which both are then measured.
    A result of `invert_co2` is compared with those of `fluid_sub`, by the thickness of CO2, and one of
    `separate` by the change in pressure.
    """
    seen = _read(observed)
    predicted = [_read(source, seen) for source in predictions]
    keys = [key for key in COMPARED if all(key in maps.values for maps in (seen, *predicted))]
    if not keys:
        raise Tl4dError("The files share no map to compare: give results of the same command, or pairs.")
    if lacking := [
        key for key in COMPARED if key not in keys and any(key in maps.values for maps in (seen, *predicted))
    ]:
        log.info(f"{lacking[0]} is left out, for not every file has it.")
    if "amp_change_pct" in keys and len(measures := {str(maps.measure) for maps in (seen, *predicted)}) > 1:
        raise Tl4dError(
            f"The amplitudes were picked differently ({', '.join(sorted(measures))}): use one --measure."
        )
    moved = [_on_grid(maps, seen, match) for maps in predicted]
    arrays: dict[str, Any] = {}
    quantities: dict[str, Quantity] = {}
    rows: list[dict[str, Any]] = [{"prediction": maps.name} for maps in predicted]
    scores, summary, doubts = np.zeros(len(predicted)), dict[str, Any](), []
    for key in keys:
        units, meaning = COMPARED[key]
        shared = np.isfinite(seen.values[key] + sum(values[key] for values in moved))
        if shared.sum() < 2:
            raise Tl4dError(f"{seen.name} and the predictions share {shared.sum()} reliable bins of {key}.")
        summary[f"{key}_bins"] = int(shared.sum())
        doubts += _left_out(key, shared, seen.values[key], [values[key] for values in moved])
        arrays[f"{key}_observed"], quantities[f"{key}_observed"] = (
            seen.values[key],
            Quantity(units, f"observed {meaning}", True),
        )
        for number, (values, row) in enumerate(zip(moved, rows)):
            errors = [part.get(f"{key}_error", np.nan * shared)[shared] for part in (seen.values, values)]
            row[key] = _statistics(
                seen.values[key][shared], values[key][shared], np.hypot(*errors), ANOMALY_SHARES[key]
            )
            scores[number] += ratio(
                row[key]["rms_misfit"], np.sqrt(np.mean(seen.values[key][shared] ** 2)) + 1e-9
            )
            suffix = f"_{number + 1}" if len(moved) > 1 else ""
            for role, part, label in (
                ("predicted", values[key], "predicted by"),
                ("residual", seen.values[key] - values[key], "observed minus"),
            ):
                arrays[f"{key}_{role}{suffix}"] = part
                quantities[f"{key}_{role}{suffix}"] = Quantity(units, f"{label} {row['prediction']}", True)
        for statistic, long_name in STATISTICS.items():
            arrays[f"{key}_{statistic}"] = [row[key][statistic] for row in rows]
            quantities[f"{key}_{statistic}"] = Quantity(
                units if statistic == "rms_misfit" else "1", long_name, dims=("prediction",)
            )
    for doubt in doubts:
        log.warning(doubt)
    summary |= {"doubtful_because": " ".join(doubts)} if doubts else {}
    ranks = 1 + np.argsort(np.argsort(scores, kind="stable"))
    if output is not None:
        arrays |= {"prediction": [maps.name for maps in predicted], "rank": ranks}
        quantities["prediction"] = Quantity("1", "file of the prediction", dims=("prediction",), dtype="str")
        quantities["rank"] = Quantity("1", "1 is the best fit", dims=("prediction",), dtype="i4")
        origin = sum((maps.provenance for maps in predicted), seen.provenance)
        with create_result(output, "comparison", seen.grid, quantities, origin) as result:
            result.write_all(arrays)
            result.set_attributes(doubtful_because=" ".join(doubts))
    ranking = [{"rank": int(ranks[k]), **rows[k]} for k in np.argsort(ranks)]
    return summary | {"best": ranking[0]["prediction"], "ranking": ranking}


def _left_out(key: str, shared: Array, observed: Array, predicted: list[Array]) -> list[str]:
    """A model can agree in every bin that is compared, and still miss the plume."""

    def share(values: Array) -> float:
        sizes = np.nan_to_num(abs(values))
        sizes *= sizes > ANOMALY_SHARES[key] * percentile(abs(values), 99)
        return float(ratio(sizes[~shared].sum(), sizes.sum()))

    cases = {
        "of the observed {} lies where a prediction has no reliable value": share(observed),
        "of a predicted {} lies where the observed one is unreliable or missing": max(
            map(share, (np.where(shared | np.isnan(observed), values, np.nan) for values in predicted))
        ),
    }
    return [
        f"{part:.0%} {text.format(COMPARED[key][1])}, and is not compared."
        for text, part in cases.items()
        if part > MOST_LEFT_OUT
    ]


def _read(source: Source, seen: Maps | None = None) -> Maps:
    dataset = NetcdfFile(source)
    if dataset.kind == "elastic" and seen and (seen.least_saturation or "pressure_change" in seen.values):
        return _simulated(dataset, seen)
    if doubts := dataset.attributes.get("doubtful_because"):
        log.warning(f"{dataset.name} is doubtful, and so is this comparison. {doubts}")
    if dataset.kind == "co2":
        return _inverted(dataset)
    if "baseline" in dataset.cubes:
        from tl4d_cli.timelapse.amplitudes import measure_amplitudes
        from tl4d_cli.timelapse.analysis import analyse_pair
        from tl4d_cli.timelapse.pulldown import measure_pulldown

        pair = open_pair(dataset.file)
        analysis = analyse_pair(pair, match_spectrum=not pair.same_wavelet, match_phase=not pair.same_wavelet)
        results, measure = [measure_pulldown(pair, analysis), measure_amplitudes(pair, analysis)], "trough"
    else:
        results, measure = (
            [{name: dataset.read_map(name) for name in dataset.maps}],
            dataset.attributes.get("measure", "trough"),
        )
    values = {
        name: np.where(maps.get("reliable", 1) == 1, part, np.nan)
        for maps in results
        for name, part in maps.items()
        if name.removesuffix("_error") in COMPARED
    }
    if not values:
        raise Tl4dError(
            f"{dataset.name} holds no pulldown or amp_change_pct: give the output of clm-shift or amp-diff, or a pair."
        )
    return Maps(dataset.name, dataset.grid, values, dataset.provenance, measure)


def _inverted(dataset: NetcdfFile) -> Maps:
    trusted = {
        "total_thickness": dataset.read_map("poor_fit") == 0,
        "pulldown": dataset.read_map("pulldown_reliable") == 1,
    }
    values = {
        name + part: np.where(bins, dataset.read_map(name + part), np.nan)
        for name, bins in trusted.items()
        for part in ("", "_error")
    }
    return Maps(
        dataset.name,
        dataset.grid,
        values,
        dataset.provenance,
        None,
        float(dataset.attributes["saturation_range"][0]),
    )


def _simulated(dataset: NetcdfFile, seen: Maps) -> Maps:
    """The simulator's cells may be of any size. Beyond its grid, it predicts nothing."""
    name, stored, wanted = (
        ("total_thickness", "saturation_co2", "a saturation of CO2")
        if seen.least_saturation
        else ("pressure_change", "pressure_change", "pressures that change")
    )
    if "thickness" not in dataset.cubes or not any(cube.startswith(stored) for cube in dataset.cubes):
        raise Tl4dError(f"{dataset.name} needs cells with positions, a thickness and {wanted}.")
    columns = bins_for(dataset.grid, seen.grid, None, f"{dataset.name} and the observed survey")[1]
    if seen.least_saturation:
        of_columns = simulated_thickness(dataset, seen.least_saturation)
    else:
        change, thickness = dataset.read(stored), dataset.read("thickness")
        of_columns = ratio(
            np.nansum(change * thickness, axis=2), np.nansum(0 * change + thickness, axis=2), np.nan
        )
    values = np.where(columns >= 0, of_columns.ravel()[columns], np.nan)
    return Maps(dataset.name, seen.grid, {name: values, f"{name}_error": 0 * values}, dataset.provenance)


def _on_grid(maps: Maps, seen: Maps, match: str) -> dict[str, Array]:
    """Each observed bin takes the nearest predicted one."""
    overlap = find_overlap(seen.grid, maps.grid, f"{seen.name} and {maps.name}", match)
    inside = np.isfinite(overlap.other_rows)
    index = tuple(
        np.round(np.nan_to_num(part)).astype(int) for part in (overlap.other_rows, overlap.other_columns)
    )
    moved = {}
    for name, values in maps.values.items():
        moved[name] = np.full(seen.grid.shape, np.nan)
        moved[name][np.ix_(overlap.rows, overlap.columns)] = np.where(inside, values[index], np.nan)
    return moved


def _statistics(observed: Array, predicted: Array, errors: Array, share: float) -> dict[str, float]:
    threshold = share * percentile(abs(observed), 99)
    signs = [np.sign(values) * (abs(values) > threshold) for values in (observed, predicted)]
    covariance = np.cov(observed, predicted)
    return {
        "correlation": float(ratio(covariance[0, 1], np.sqrt(covariance[0, 0] * covariance[1, 1]), np.nan)),
        "slope": float(ratio(observed @ predicted, predicted @ predicted, np.nan)),
        "rms_misfit": float(np.sqrt(np.mean((observed - predicted) ** 2))),
        "misfit_sigmas": float(np.sqrt(np.mean(ratio(observed - predicted, errors) ** 2))),
        "overlap": float(
            ratio(np.sum(signs[0] * signs[1] > 0), np.sum((signs[0] != 0) | (signs[1] != 0)), np.nan)
        ),
    }
