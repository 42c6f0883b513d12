"""Observed maps against predicted ones."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tl4d_cli.arrays import Array, percentile, ratio
from tl4d_cli.errors import Tl4dError
from tl4d_cli.grid import Grid
from tl4d_cli.io.files import PathLike, Source
from tl4d_cli.io.netcdf import NetcdfFile, Provenance
from tl4d_cli.io.pair import open_pair
from tl4d_cli.io.regrid import find_overlap
from tl4d_cli.io.results import Quantity, create_result

log = logging.getLogger(__name__)

COMPARED = {"pulldown": ("ms", "pull-down"), "amp_change_pct": ("%", "amplitude change")}
STATISTICS = {
    "correlation": "correlation",
    "slope": "observed over predicted, by least squares",
    "rms_misfit": "RMS of observed minus predicted",
    "misfit_sigmas": "RMS misfit in units of the stated error",
    "overlap": "shared over joint area of the anomalies",
}
ANOMALY_SHARE = 0.3  # of the observed map's large values


@dataclass(frozen=True, eq=False)
class Maps:
    """`values` are NaN where unreliable."""

    name: str
    grid: Grid
    values: dict[str, Array]
    provenance: Provenance
    measure: str | None = None


def compare(
    observed: Source, predictions: Sequence[Source], output: PathLike | None, *, match: str = "auto"
) -> dict[str, Any]:
    """Rank predictions by their misfit, on the bins that are reliable in every file, and write residual maps.

    Each file is a result of `clm_shift` or `amp_diff`, or a pair, on which both are then measured.
    """
    seen, predicted = _read(observed), [_read(source) for source in predictions]
    keys = [key for key in COMPARED if all(key in maps.values for maps in (seen, *predicted))]
    if not keys:
        raise Tl4dError(
            "The files share neither pulldown nor amp_change_pct: give results of the same command, or pairs."
        )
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
    scores, summary = np.zeros(len(predicted)), {}
    for key in keys:
        units, meaning = COMPARED[key]
        shared = np.isfinite(seen.values[key] + sum(values[key] for values in moved))
        if shared.sum() < 2:
            raise Tl4dError(f"{seen.name} and the predictions share {shared.sum()} reliable bins of {key}.")
        summary[f"{key}_bins"] = int(shared.sum())
        arrays[f"{key}_observed"], quantities[f"{key}_observed"] = (
            seen.values[key],
            Quantity(units, f"observed {meaning}", True),
        )
        for number, (values, row) in enumerate(zip(moved, rows)):
            errors = [part.get(f"{key}_error", np.nan * shared)[shared] for part in (seen.values, values)]
            row[key] = _statistics(seen.values[key][shared], values[key][shared], np.hypot(*errors))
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
    ranks = 1 + np.argsort(np.argsort(scores, kind="stable"))
    if output is not None:
        arrays |= {"prediction": [maps.name for maps in predicted], "rank": ranks}
        quantities["prediction"] = Quantity("1", "file of the prediction", dims=("prediction",), dtype="str")
        quantities["rank"] = Quantity("1", "1 is the best fit", dims=("prediction",), dtype="i4")
        origin = sum((maps.provenance for maps in predicted), seen.provenance)
        with create_result(output, "comparison", seen.grid, quantities, origin) as result:
            result.write_all(arrays)
    ranking = [{"rank": int(ranks[k]), **rows[k]} for k in np.argsort(ranks)]
    return summary | {"best": ranking[0]["prediction"], "ranking": ranking}


def _read(source: Source) -> Maps:
    dataset = NetcdfFile(source)
    if "baseline" in dataset.cubes:
        from tl4d_cli.workflows.amplitude_change import measure_amplitudes
        from tl4d_cli.workflows.pulldown import measure_pulldown
        from tl4d_cli.workflows.signature import measure_signature

        pair = open_pair(dataset.file)
        signature = measure_signature(
            pair, match_spectrum=not pair.same_wavelet, match_phase=not pair.same_wavelet
        )
        results, measure = [measure_pulldown(pair, signature), measure_amplitudes(pair, signature)], "trough"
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


def _statistics(observed: Array, predicted: Array, errors: Array) -> dict[str, float]:
    threshold = ANOMALY_SHARE * percentile(abs(observed), 99)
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
