"""Straight rays in a uniform earth: a slanting well, buried sources, shots over an area, and mixed sensors."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from gathers import DEPTHS, gather, write
from helpers import ricker, rms, write_segy

SPEED, TIMES, REFLECTOR_M, R = 2.5, np.arange(500.0), 420.0, 0.1
ALONG = np.arange(60.0, 400, 3)
RADIUS_M = 400 / np.radians(40)  # the well is an arc, and heads north-east
HEADING = np.exp(0.25j * np.pi)
ASIDE, DOWN = RADIUS_M * (1 - np.cos(ALONG / RADIUS_M)) * HEADING, RADIUS_M * np.sin(ALONG / RADIUS_M)
PATH = "md_m,inclination,azimuth\n" + "".join(f"{md},{md / 10},45\n" for md in range(0, 430, 10))


def strain_rate(source, buried_m, reflectivity=lambda point: R):
    """A pulse's strain along the fibre goes as the squared cosine, whichever way the pulse travels."""
    traces, tilt = 0, ALONG / RADIUS_M
    for depth_m, is_reflected in ((buried_m, False), (2 * REFLECTOR_M - buried_m, True)):
        aside, down = ASIDE - source, DOWN - depth_m
        length = np.hypot(abs(aside), down)
        cosine = ((aside / HEADING).real * np.sin(tilt) + down * np.cos(tilt)) / length
        point = source + aside * (REFLECTOR_M - depth_m) / down
        strength = cosine**2 / length * (reflectivity(point) if is_reflected else 1)
        late = TIMES - length[:, None] / SPEED
        traces = traces + strength[:, None] * (ricker(late + 0.01, 50) - ricker(late - 0.01, 50))
    return traces


def write_shots(name, sources, buried_m, depths, reflectivity=lambda point: R, **words):
    traces = np.array([strain_rate(source, buried_m, reflectivity) for source in sources])
    sources, words = (
        np.repeat(sources, ALONG.size) + 5000,
        {int(key[1:]): value for key, value in words.items()},
    )
    words = {41: -100 * np.tile(depths, len(traces)), 69: -100, 49: 100 * buried_m, 81: 5000} | words
    write_segy(
        name, traces, words | {73: sources.real, 77: sources.imag}, interval=1000, text=b"C 1 STRAIN RATE"
    )


@pytest.mark.parametrize("placed_by", ["path", "vertical depths", "measured depths", "channels"])
def test_checkshots_are_vertical_times_from_the_wellhead(run, placed_by):
    Path("path.csv").write_text(PATH)
    positions = (
        {} if placed_by == "path" else {"b81": np.round(5000 + ASIDE.real), "b85": np.round(ASIDE.imag)}
    )
    depths = DOWN if placed_by == "vertical depths" else ALONG
    write_shots("a.sgy", [20 + 10j], 25, depths, b13=np.arange(ALONG.size), **positions)
    flags = {"path": "--deviation path.csv", "channels": "--channel-spacing 3 --first-depth 60"}.get(
        placed_by, ""
    )
    table = run.load(f"first-breaks a.sgy {flags}")
    assert rms(table.tvd_m - np.interp(table.md_m, ALONG, DOWN)) < 0.7 and table.tvd_m.size > 100
    assert rms(table.owt_ms - table.tvd_m / SPEED) < 0.5
    gathers = run.load(f"convert a.sgy {flags}", "a.nc")
    assert gathers.source_depth == 25 and abs(gathers.receiver_y - ASIDE.imag).max() < 1
    xr.testing.assert_allclose(run.load("first-breaks a.nc"), table)
    run("convert a.nc -o again.sgy")
    assert (
        abs(run.load("convert again.sgy").vertical_depth.values - gathers.vertical_depth.values).max() < 0.01
    )
    if placed_by == "vertical depths":
        run.refuses("first-breaks a.sgy --deviation path.csv -o x.csv", "leave out --deviation")


def test_a_source_on_a_hill_is_further_away(run):
    Path("path.csv").write_text(PATH)
    write_shots("a.sgy", [0j, 60 + 0j], 0, ALONG, b45=np.repeat([10_000, 13_000], ALONG.size), b49=300)
    assert run.load("convert a.sgy --deviation path.csv").source_depth.values.tolist() == [3, -27]


def test_shots_over_an_area_give_a_cube_with_the_change_in_its_place(run):
    Path("path.csv").write_text(PATH)
    sources = np.add.outer(np.arange(-180, 181, 60), 1j * np.arange(-180, 181, 60)).ravel()
    write_shots("a.sgy", sources, 15, ALONG)
    write_shots("b.sgy", sources, 15, ALONG, lambda point: R * (1 - 0.5 * (point.real > 30)))
    site = "--vsp a.sgy b.sgy --deviation path.csv --top 410 --bottom 430 --bin 15"
    stack = run.load(f"vsp-stack {site}", "stack.nc")
    at = stack.sel(samples=2 * REFLECTOR_M / SPEED)
    sound, east = at.fold > 10, at.cdp_x - 5000
    assert min(at.baseline.shape) > 10 and sound.sum() > 50
    peaks = stack.baseline.sel(samples=slice(320, 350)).fillna(0).idxmax("samples")
    assert abs(peaks.where(sound) - 2 * REFLECTOR_M / SPEED).median() <= 1
    assert float(at.baseline.where(sound).median()) == pytest.approx(R, rel=0.25)
    share = (at.monitor / at.baseline).where(sound)
    assert [share.where(east < 10).median(), share.where(east > 50).median()] == pytest.approx(
        [1, 0.5], abs=0.07
    )
    change = run.load("amp-diff stack.nc").rms_difference.where(sound)
    assert change.where(east > 50).median() > 5 * change.where(east < 10).median()
    run.draws("plot stack.nc -o stack.png")
    run.refuses(f"vsp-stack {site} --bin 0.01 -o x.nc", "--bin")


@pytest.mark.parametrize("fibre", ["a.sgy", "b.sgy"])
def test_geophones_pair_with_a_fibre(run, fibre):
    channels, levels = np.arange(90.3, 510, 1.02), DEPTHS[::3]
    for name, delay in (("a.sgy", 0), ("b.sgy", 0.8)):
        if name == fibre:
            traces = 1e4 * (gather(channels - 5, delay) - gather(channels + 5, delay))
            write_segy(
                name,
                traces,
                {41: np.round(-100 * channels), 69: -100, 73: 5},
                interval=1000,
                text=b"STRAIN RATE",
            )
        else:
            write(name, gather(levels, delay), levels)
    pair = run.load("calibrate --vsp a.sgy b.sgy --top 398 --bottom 410 --gauge-length 10", "pair.nc")
    assert pair.depth.values == pytest.approx(levels) and "taken as geophone" in run.said
    assert float(pair.nrms_after.sel(depth=slice(0, 390)).median()) < 10
    assert float(run.load("clm-shift pair.nc").reservoir_delay[0]) == pytest.approx(0.8, abs=0.06)
    stack = run.load("vsp-stack pair.nc").squeeze().sel(samples=slice(160, 260))
    assert float(xr.corr(stack.baseline, stack.monitor)) > 0.9
