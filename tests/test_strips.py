"""Work in strips gives what whole arrays give, in memory that does not grow with the survey."""

import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import SMALL
from helpers import write_cube
from layered_store import LayeredStore
from scipy import ndimage

from tl4d_cli import strips
from tl4d_cli.arrays import median, percentile
from tl4d_cli.detection.bodies import number_bodies
from tl4d_cli.errors import Tl4dError
from tl4d_cli.io.formats import read_picks
from tl4d_cli.io.tables import read_table
from tl4d_cli.survey.grid import Grid
from tl4d_cli.survey.horizons import Picks, place_horizon
from tl4d_cli.survey.provenance import Provenance

SITE = replace(SMALL, shape=(60, 14), leak=0.12, noise=0.4, slowing=0.3)


@pytest.fixture
def narrow(monkeypatch):
    """From this call on, a map of more than `bins` is large."""

    def use(bins=50):
        monkeypatch.setattr(strips, "STRIP_BINS", bins)
        monkeypatch.setattr(strips, "RANK_STEP", 4)

    return use


@pytest.mark.parametrize("seed", range(12))
def test_percentiles_are_exact_whatever_the_ties_gaps_and_order(narrow, seed):
    narrow()
    random = np.random.default_rng(seed)
    values = random.standard_normal((random.integers(20, 90), 7)).round(seed % 3 * 2)
    values = np.sort(values, axis=0) if seed % 2 else values
    values[random.random(values.shape) < seed / 13] = np.nan
    for rank in (0, 0.3, 16, 50, 99, 100):
        assert percentile(values, rank) == pytest.approx(np.nanpercentile(values, rank), abs=1e-12)
    assert np.isnan(median(values * np.nan))


@pytest.mark.parametrize("share", [0.0, 0.2, 0.42])
def test_bodies_are_joined_across_strips(narrow, share):
    random = np.random.default_rng(1)
    flagged, seeds = random.random((2, 60, 20)) < [[[share]], [[0.3]]]
    whole = number_bodies(flagged, seeds)
    narrow()
    np.testing.assert_array_equal(number_bodies(flagged, seeds), whole)
    assert ndimage.label(whole, np.ones((3, 3)))[1] == whole.max()


def test_a_long_table_keeps_its_line_numbers_and_its_errors(tmp_path, narrow, monkeypatch):
    narrow(5000)
    monkeypatch.setattr("tl4d_cli.io.table_layout.PIECE_LINES", 1000)
    lines = ["# a title", "iline,xline,twt", *(f"{k // 100},{k % 100},{k / 8}" for k in range(20_000))]
    lines[9000:9000] = [""]
    (path := tmp_path / "long.csv").write_bytes("\r\n".join([*lines, ""]).encode())
    table = read_table(path)
    np.testing.assert_array_equal(table.values[:, 2], np.arange(20_000) / 8)
    assert table.headings == ["iline", "xline", "twt"] and list(table.lines[[0, -1]]) == [3, len(lines)]
    lines[15_000] = "1,2,3..5"
    path.write_text("\n".join([*lines, ""]))
    with pytest.raises(Tl4dError, match="line 15001"):
        read_table(path)


def test_every_row_has_a_say_in_whether_columns_are_line_numbers(tmp_path, narrow):
    narrow(600)
    rows, columns = np.indices((20, 20)).reshape(2, -1)
    np.savetxt(tmp_path / "top.txt", np.c_[25 * rows, 12.5 * columns, 900 + rows])
    assert read_picks(tmp_path / "top.txt").numbers is None


def test_the_picks_beside_a_gap_fill_it_as_all_would(monkeypatch):
    """Half the survey is picked, and sparse picks go on far beyond it."""
    grid = Grid(np.arange(60), np.arange(60), np.arange(0, 2000, 4.0))
    numbers = np.r_[np.argwhere(np.ones((30, 60))), np.add(5 * np.argwhere(np.ones((6, 80))), (0, 60))]
    numbers = np.delete(numbers, np.r_[610:620], axis=0)
    picks = Picks("top", Provenance(), "table", 900.0 + numbers @ (2, 1), numbers, None)
    expected = place_horizon(picks, grid)
    assert expected[10, 15] == pytest.approx(935) and np.isnan(expected[32:]).all()
    monkeypatch.setattr("tl4d_cli.survey.horizons.MOST_TRIANGULATED", 100)
    np.testing.assert_allclose(place_horizon(picks, grid), expected)


def test_no_result_depends_on_the_strips(run, written, narrow):
    folder, surveys = written(SITE)
    picks = np.loadtxt(folder / "top.csv", delimiter=",", skiprows=1)
    np.savetxt("holed.csv", np.delete(picks, np.r_[100:135, 500], 0), delimiter=",", header="iline,xline,twt")
    monitor = SITE.cubes[2].copy()
    monitor[:20, :5] += 3 * replace(SITE, seed=1).cubes[1][:20, :5]  # a poor edge, across several strips
    write_cube("a.nc", SITE.cubes[1])
    write_cube("b.nc", monitor)
    lines = {
        "pair.nc": f"calibrate {surveys}",
        "shifts.nc": "clm-shift a.nc b.nc --top 618 --bottom 662 --smooth 3",
        "amplitudes.nc": f"amp-diff {surveys} --top holed.csv --match positions",
        "plume.nc": "plume pair.nc",
        "ai.nc": f"invert-ai pair.nc --well {folder}/well.las --checkshot {folder}/checkshot.csv",
    }
    whole = {name: run.load(f"{line} --summary {name}.json", name) for name, line in lines.items()}
    assert 0 < whole["shifts.nc"].reliable.mean() < 1
    narrow()
    for name, line in lines.items():
        run(f"{line} -o strips.zarr --summary strips.json")
        xr.testing.assert_allclose(xr.open_zarr("strips.zarr").load(), whole[name], rtol=1e-6)
        expected, found = (
            json.loads(Path(f"{stem}.json").read_text()) | {"notes": []} for stem in (name, "strips")
        )
        assert found == expected


def test_nor_do_the_layers_or_a_series(run, written, narrow):
    folder, surveys = written(LayeredStore(shape=(12, 10)))
    run(f"calibrate {surveys} -o a.nc")
    run(f"calibrate {surveys} --no-gain -o b.nc")
    site = f"--well {folder}/well.las --checkshot {folder}/checkshot.csv --config {folder}/rock.toml"
    lines = f"invert-co2 a.nc {site}", "series a.nc b.nc"
    whole = [run.load(line) for line in lines]
    assert whole[0].sizes["layer"] > 1
    narrow(30)
    for line, expected in zip(lines, whole):
        xr.testing.assert_allclose(run.load(line), expected, rtol=1e-5)


@pytest.mark.parametrize("command", ["clm-shift", "plume"])
def test_memory_does_not_grow_with_the_survey(run, narrow, monkeypatch, command):
    """Whole maps take 400 bytes a bin. tracemalloc sees NumPy's arrays, but not those in scratch files."""
    narrow(2000)
    monkeypatch.setattr("tl4d_cli.detection.changes.PART_BINS", 4000)
    monkeypatch.setattr("tl4d_cli.detection.changes.PART_HALO", 0)
    monkeypatch.setattr("tl4d_cli.engine.pilot.MOST_RUNS", 2)
    site, peaks = replace(SMALL, shape=(20, 40), samples=181, top_ms=200), []
    line = f"{command} a.nc b.nc --top 200 --bottom 240 --threads 1 --memory 60 -o result.nc"
    for copies in (1, 5, 20):
        for name, cube in zip(("a.nc", "b.nc"), site.cubes[1:]):
            write_cube(name, np.tile(cube, (copies, 1, 1)))
        if copies > 1:  # the first run imports and compiles
            tracemalloc.start()
        run(line)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / (15 * 800) < 40


def test_a_full_scratch_folder_is_named(narrow, monkeypatch, tmp_path):
    narrow()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(Tl4dError, match="Set TMPDIR"):
        strips.new_map((10, 10))
