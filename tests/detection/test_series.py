"""Several vintages of one modelled site."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import SMALL
from helpers import rms

import tl4d_cli as tl4d
from tl4d_cli.detection.histories import anomaly_histories
from tl4d_cli.survey.grid import Grid
from tl4d_cli.timelapse.vintages import Link, solve_links

# The plume grows and then fades. A leak comes and stays.
SITES = {
    2021: replace(SMALL, slowing=0.0),
    2023: replace(SMALL, leak=0.12),
    2025: replace(SMALL, slowing=0.06, leak=0.12),
}


@pytest.fixture
def pairs(run, written):
    for number, (year, site) in enumerate(SITES.items()):
        folder = written(site)[0]
        monitor = tl4d.open_survey(folder / "monitor.sgy")
        monitor = monitor + 60 * np.random.default_rng(number).standard_normal(monitor.shape).astype("f4")
        horizons = {name: folder / f"{name}.csv" for name in ("top", "bottom")}
        monitor = monitor.isel(xline=slice(1, None)) if number == 0 else monitor
        tl4d.calibrate(folder / "baseline.sgy", monitor, **horizons, survey_date=year, output=f"v{number}.nc")
    return "v0.nc v1.nc v2.nc"


def test_a_plume_that_comes_and_fades_and_a_leak_that_stays(run, written, pairs):
    result = run.load(f"series v1.nc v0.nc v2.nc --injectors {written()[0]}/injectors.csv")
    assert "order of their dates" in run.said and result.vintage.values.tolist() == ["2021", "2023", "2025"]
    assert rms(result.pulldown.values - [site.pulldown for site in SITES.values()]) < 0.15
    assert np.isnan(result.pulldown[0, :, 0]).all() and np.isfinite(result.pulldown[1]).all()
    inside = SMALL.plume > 0.3
    assert (result.arrival.values[inside] == 1).all() and result.plume_area[0] == 0
    assert result.plume_area[1] == pytest.approx(400 * (SMALL.plume > 0).sum(), rel=0.25)
    assert result.front_distance[1] == pytest.approx(0.27 * 18 * 20, abs=25)
    assert result.anomaly_trend.values.tolist() == ["persistent"] and (
        result.anomaly_bins[0] > 0
    ).values.tolist() == [False, True, True]
    np.testing.assert_allclose(result.nrms, result.nrms.T, rtol=1e-5)
    assert result.nrms[0, 1] == pytest.approx(float(xr.load_dataset("v0.nc").nrms_after.median()), rel=0.1)
    run.draws("plot result.nc -o series.png")
    assert (
        "Above the reservoir, 1 anomaly is persistent."
        in tl4d.report("result.nc", output="report.html")["alerts"]
    )


def test_masses_join_their_vintages_by_date(run, written, pairs):
    folder, rock = written()[0], Path(__file__).parents[2] / "configs" / "aquifer.toml"
    mass = run.load(
        f"invert-co2 v2.nc --well {folder}/well.las --checkshot {folder}/checkshot.csv --config {rock}",
        "co2.nc",
    ).mass
    Path("injected.csv").write_text("year,total_t\n2020,0\n2030,1000\n")
    result = run.load(f"series co2.nc {pairs} --injected injected.csv")
    np.testing.assert_allclose([result.mass, result.injected], [[np.nan, np.nan, mass], [50, 250, 450]])
    run.draws("plot result.nc -o series.png")


def test_pairs_that_make_no_series_are_refused(run, written, pairs):
    run(f"calibrate {written(replace(SMALL, seed=3))[1]} -o other.nc")
    run.refuses("series v0.nc other.nc -o out.nc", "different baselines")
    run.refuses("series v0.nc -o out.nc", "two or more")
    run.refuses(f"series {pairs} --survey-date 2020 -o out.nc", "once for each")
    run.refuses("series v0.nc v1.nc --survey-date 2020 --survey-date 1/2/21 -o out.nc", "2026-06-30")


@pytest.mark.parametrize("skipped", range(3))
@pytest.mark.parametrize("was_reliable", [False, True])
def test_the_steps_mend_a_skipped_cycle(skipped, was_reliable):
    true = np.array([0, 8.0, 20, 14])

    def link(earlier, later, wrong=False):
        error, reliable = (0.5, True) if was_reliable or not wrong else (14.0, False)
        return Link(
            earlier,
            later,
            *(
                np.full((1, 1), value)
                for value in (true[later] - true[earlier] - 28 * wrong, error, reliable)
            ),
        )

    links = [link(0, survey + 1, survey == skipped) for survey in range(3)] + [
        link(1, 2),
        link(1, 3),
        link(2, 3),
    ]
    solved = solve_links(links, 3, 28.0)
    np.testing.assert_allclose([maps["pulldown"].item() for maps in solved], true[1:])
    assert [maps["mended"].item() for maps in solved] == [survey == skipped for survey in range(3)]


def test_anomalies_are_ranked_by_their_history():
    sizes = {"vanished": (3, 0, 0), "new": (0, 0, 3), "growing": (0, 2, 5), "persistent": (3, 0, 3)}
    vintages = []
    for number in range(3):
        flagged = np.array(
            [np.arange(9) < size[number] * (row % 3 == 0) for size in sizes.values() for row in range(3)]
        )
        fields = {
            "anomaly": flagged,
            "time": 400.0 * flagged,
            "significance": 7.0 * flagged,
            "tested_pct": np.full(flagged.shape, 100),
            "tested_from": np.zeros(flagged.shape),
        }
        vintages.append({f"overburden_{name}": values for name, values in fields.items()})
    found = anomaly_histories(Grid(np.arange(12), np.arange(9), np.empty(0)), vintages, 30.0)
    assert [facts["trend"] for facts in found] == ["growing", "persistent", "new", "vanished"]
    assert all(tuple(facts["bins"]) == sizes[facts["trend"]] for facts in found)
