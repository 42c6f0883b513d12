"""Files that a release wrote must open in every later one. Add a folder for each format; never change one."""

import json
from pathlib import Path

import pytest
import xarray as xr

FOLDERS = sorted((Path(__file__).parent / "released").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_released_results_and_settings_still_serve(run, folder):
    for path in folder.glob("*.nc"):
        held = set(xr.load_dataset(path).data_vars)
        assert set(json.loads(run(f"info {path} --json").stdout)["variables"]) == held
    run(
        f"report {folder}/plume.nc {folder}/shifts.nc {folder}/pair.nc --config {folder}/site.toml -o report.html"
    )
    assert "The reservoir has changed" in Path("report.html").read_text()
    again = run.load(f"clm-shift {folder}/pair.nc --config {folder}/site.toml")
    xr.testing.assert_allclose(again.pulldown, xr.load_dataset(folder / "shifts.nc").pulldown, atol=0.3)
