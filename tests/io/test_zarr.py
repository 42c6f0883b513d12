"""A Zarr store holds what the NetCDF file would, and appears whole or not at all."""

import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from gathers import gather, write
from helpers import TL4D

import tl4d_cli as tl4d
from tl4d_cli.engine.blocks import plan_blocks
from tl4d_cli.io import zarr_stores

pytestmark = pytest.mark.filterwarnings("error::zarr.errors.ZarrUserWarning")


def assert_same(store, file):
    stored, expected = xr.open_zarr(store, chunks=None, decode_timedelta=False).load(), xr.load_dataset(file)
    xr.testing.assert_equal(stored, expected)
    assert stored.attrs.keys() == expected.attrs.keys()
    assert all(stored[name].attrs.keys() == item.attrs.keys() for name, item in expected.variables.items())
    assert all(stored[name].dtype == item.dtype for name, item in expected.items() if item.dtype.kind in "fi")


def test_the_chain_through_stores_equals_that_through_files(run, written, monkeypatch):
    monkeypatch.setattr(zarr_stores, "CHUNK_SAMPLES", 30 * 501)
    folder, surveys = written()
    write("a.sgy", gather())
    for name, line in {
        "pair": f"calibrate {surveys} --crs EPSG:23031",
        "shifts": "clm-shift pair.{0} --volume",
        "ai": f"invert-ai pair.{{0}} --well {folder}/well.las",
        "plume": f"plume pair.{{0}} --injectors {folder}/injectors.csv",
        "monitor": "convert pair.{0} --var monitor",
        "logs": f"logs {folder}/well.las",
        "gathers": "convert a.sgy",
        "picks": "first-breaks gathers.{0}",
    }.items():
        run(f"{line.format('nc')} -o {name}.nc")
        run(f"{line.format('zarr')} -o {name}.zarr")
        assert_same(f"{name}.zarr", f"{name}.nc")
    run("calibrate --memory 1 " + surveys + " --crs EPSG:23031 -o pair.zarr/")  # replaces it
    assert_same("pair.zarr", "pair.nc")
    run("report plume.zarr pair.zarr -o report.html")
    run.draws("plot shifts.zarr -o shifts.png")
    assert "time_shift" in run("info pair.zarr").stdout
    lazy = tl4d.amp_diff("pair.zarr", output="amplitudes.zarr")
    xr.testing.assert_equal(lazy, tl4d.amp_diff(xr.open_zarr("pair.zarr")))


def test_stores_that_are_foreign_damaged_or_in_the_way(run, written):
    cube = run.load(f"convert {written()[0]}/baseline.sgy")
    packing = {"data": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -32768}}
    cube.transpose("samples", ...).to_zarr("theirs.zarr", encoding=packing, consolidated=False)
    xr.testing.assert_equal(run.load("convert theirs.zarr", "again.nc"), cube)

    run("convert result.nc -o cube.zarr")
    run.refuses("convert cube.zarr -o cube.zarr", "also an input")
    run.refuses("plot result.nc -o picture.zarr", "picture.zarr")
    Path("notes.zarr").mkdir()
    Path("notes.zarr/thesis.txt").write_text("years of work")
    run.refuses("convert result.nc -o notes.zarr", "no Zarr store")
    os.truncate("cube.zarr/data/0.0.0", 100)
    run.refuses("convert cube.zarr -o out.nc", "cut short")
    os.remove("cube.zarr/data/0.0.0")
    run.refuses("convert cube.zarr -o out.nc", "chunks of data are missing")


def test_a_killed_run_leaves_the_old_store(run, written):
    run(f"convert {written()[0]}/baseline.sgy -o pair.zarr")
    with subprocess.Popen(
        f"exec {TL4D} calibrate {written()[1]} --memory 1 -q -o pair.zarr", shell=True
    ) as process:
        while process.poll() is None and not list(Path().glob(".tl4d-tmp-*/draft/cdp_y")):
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -signal.SIGKILL and list(xr.open_zarr("pair.zarr").data_vars) == ["data"]
    run(f"calibrate {written()[1]} -o pair.zarr")
    assert os.listdir() == ["pair.zarr"] and "monitor" in xr.open_zarr("pair.zarr")


def test_blocks_are_whole_chunks_and_cover_the_grid_once():
    random = np.random.default_rng(0)
    for _ in range(300):
        shape, halo, chunks = (
            tuple(random.integers(low, high, 2).tolist()) for low, high in ((1, 90), (0, 5), (1, 20))
        )
        covered = np.zeros(shape, int)
        for block in plan_blocks(shape, halo, int(random.integers(1, 3000)), chunks=chunks):
            covered[block.target] += 1
            assert all(part.start % size == 0 for part, size in zip(block.target, chunks))
        assert (covered == 1).all()
