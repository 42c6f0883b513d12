"""What pictures show, and the checks of a calibration."""

import hashlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL
from helpers import rms

import tl4d_cli as tl4d
from tl4d_cli.io import checksums
from tl4d_cli.io.netcdf import NetcdfFile
from tl4d_cli.timelapse.checks import overburden_spectra


def texts(figure):
    return [item.get_text() for item in figure.findobj(lambda item: hasattr(item, "get_text"))]


def test_a_picture_frames_the_change_in_words_and_metres(run, written):
    folder, surveys = written()
    pair = run.load(f"calibrate {surveys}", "pair.nc")
    figure = tl4d.plot(
        "pair.nc", well=folder / "well.las", checkshot=folder / "checkshot.csv", tops=folder / "tops.csv"
    )
    last, first = figure.axes[0].get_ylim()
    assert 400 < first < SMALL.top.min() and SMALL.bottom.max() < last < 850
    words = texts(figure)
    assert {"Top sand", "MODELLED-1", "Easting (m)", "Distance along the line (m)"} <= set(words)
    assert not [text for text in words if "_" in text or ".nc" in text]
    (top,) = (item for item in figure.axes[0].texts if item.get_text() == "Top sand")
    assert top.xy == pytest.approx((SMALL.xlines[SMALL.well[1]], SMALL.top[SMALL.well]), abs=2)

    (mesh,) = tl4d.plot(pair, var="baseline", iline=103, time_window=(200, 300), clip=90).axes[0].collections
    assert mesh.get_clim()[1] == pytest.approx(
        np.quantile(abs(pair.baseline.sel(iline=103, samples=slice(200, 300))), 0.9), rel=0.01
    )
    (mesh,) = tl4d.plot(pair, var="difference", time_slice=630.4).axes[0].collections
    np.testing.assert_array_equal(mesh.get_array(), (pair.monitor - pair.baseline).sel(samples=630))
    for flags, word in (
        ("--time-slice 5000", "outside"),
        ("--time-window 9,5", "earlier"),
        (f"--tops {folder}/tops.csv", "--well"),
    ):
        run.refuses(f"plot pair.nc {flags} -o x.png", word)

    hertz, powers, phases = overburden_spectra(NetcdfFile("pair.nc"))
    band = (hertz > 15) & (hertz < 45)
    assert abs(phases["before"][band]).mean() > 25 and abs(phases["after"][band]).max() < 4
    np.testing.assert_allclose(powers["after"][band], powers["baseline"][band], rtol=0.15)
    run.draws("plot pair.nc --checks -o checks.png")


def test_the_rms_difference_is_that_between_the_horizons(run, written):
    pair = run.load(f"calibrate {written()[1]}", "pair.nc")
    within = (pair.monitor - pair.baseline).where(
        (pair.samples >= pair.top - 8) & (pair.samples <= pair.bottom + 8)
    )
    share = run.load("amp-diff pair.nc").rms_difference / np.sqrt((within**2).mean("samples"))
    assert rms(share - 1) < 0.05  # the margin, a quarter of a period, is only about 8 ms


def test_the_report_gives_what_was_read_and_not_what_is_there_now(run, text_only, written, monkeypatch):
    shutil.copytree(written()[0], "data")
    monkeypatch.setattr(checksums, "MOST_HASHED_BYTES", 100_000)  # so that the surveys count as large
    sums = {
        name: hashlib.sha256(Path("data", name).read_bytes()).hexdigest()
        for name in ("baseline.sgy", "monitor.sgy", "top.csv")
    }
    rock = (
        "[rock]\nporosity = 0.317\ndry_bulk_modulus_gpa = 2\ndry_shear_modulus_gpa = "
        "1\nminerals.quartz = { bulk_modulus_gpa = 37, density = 2650 }"
    )
    Path("site.toml").write_text(
        f'top = "data/top.csv"\nbottom = 690\npressure = 9\ntemperature = 35\ncrs = "EPSG:23031"\n{rock}'
    )
    run("plume data/baseline.sgy data/monitor.sgy --config site.toml --survey-date 2026-05 -o plume.nc")
    for name in ("site.toml", "data/top.csv"):
        Path(name).write_text("changed")
    os.utime("data/monitor.sgy", (0, 0))
    run("report plume.nc --site-name 'A & B' --baseline-date 2019 -o report.html")
    page = Path("report.html").read_text()
    assert sums["baseline.sgy"] in page and sums["top.csv"] in page
    assert sums["monitor.sgy"] not in page and "moved or changed" in page
    for text in (
        "porosity 0.317; dry bulk modulus 2 GPa",
        "bulk modulus 37 GPa; density 2650 kg/m³",
        "--bottom 690",
        "A &amp; B",
        "baseline.sgy (date: 2019)",
        "monitor.sgy (date: 2026-05)",
        "ED50 / UTM zone 31N",
    ):
        assert text in page
