"""Vintages on different grids, surveys in any legal form, and damaged files."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import SMALL
from helpers import events, grid_words, write_cube, write_segy

HORIZONS = "--top 480 --bottom 520"
TIMES = 2.0 * np.arange(500)


def dipping(times, x, y, pulldown=0.0):
    """Dipping beds, so that a trace paired with the wrong one shows a false shift."""
    local = times - (0.02 * x + 0.01 * y)[..., None]
    return events(local, lambda arrivals: pulldown * (arrivals > 500))


def bins(shape, size=25.0, origin=0j, degrees=0.0):
    rows, columns = np.indices(shape)
    points = origin + size * (columns + 1j * rows) * np.exp(1j * np.radians(degrees))
    return points.real + 100, points.imag + 100


@pytest.mark.parametrize(("interval", "start"), [(2.0, 101.0), (4.0, 60.0), (1.0, -20.0), (3.0, 50.5)])
def test_other_extents_and_sampling_do_not_bias_a_shift(run, interval, start):
    x, y = bins((6, 7))
    write_cube("a.nc", dipping(TIMES, x, y))
    monitor = dipping(np.arange(start, 900, interval), x, y, 2.0)[1:, 2:]
    write_cube("b.nc", monitor, interval, start, np.arange(2, 7), np.arange(3, 8))
    maps = run.load(f"clm-shift a.nc b.nc {HORIZONS}")
    assert maps.pulldown.shape == (5, 5) and "overlap on iline 2 to 6, xline 3 to 7" in run.said
    np.testing.assert_allclose(maps.pulldown, 2, atol=0.02)
    np.testing.assert_allclose(maps.shift_above, 0, atol=0.02)


@pytest.mark.parametrize(
    ("grid", "first_number"),
    [
        ({"origin": 50 + 25j}, 1),
        ({"origin": -12 - 9j}, 1),
        ({"size": 18.0, "degrees": 25.0, "origin": 30 - 40j}, 900),
    ],
)
def test_other_numbering_or_bins_are_matched_by_position(run, grid, first_number):
    positions, numbers = bins((12, 12), **grid), first_number + np.arange(12)
    write_cube("a.nc", dipping(TIMES, *bins((8, 8))), positions=bins((8, 8)))
    write_cube("b.nc", dipping(TIMES, *positions, 2.0), ilines=numbers, xlines=numbers, positions=positions)
    maps = run.load(f"clm-shift a.nc b.nc {HORIZONS} --memory 1")
    assert "by position" in run.said and ("warning" in run.said) == (first_number == 1)
    assert (
        maps.pulldown.count() > 30
        and abs(maps.shift_above).max() < 0.04
        and abs(maps.pulldown - 2).max() < 0.03
    )


def test_equal_numbers_far_apart_are_not_paired_unless_asked(run):
    cube = dipping(TIMES, *bins((3, 3)))
    write_cube("a.nc", cube, positions=bins((3, 3)))
    write_cube("b.nc", cube, positions=bins((3, 3), origin=9000))
    run.refuses(f"clm-shift a.nc b.nc {HORIZONS} -o out.nc", "9,000 m apart", "--match numbers")
    assert abs(run.load(f"clm-shift a.nc b.nc {HORIZONS} --match numbers").pulldown).max() < 1e-3


def test_lines_with_only_positions_may_run_opposite_ways(run):
    x = 25.0 * np.arange(20) + 100
    for name, along, pulldown in (("a.sgy", x, 0), ("b.sgy", x[:3:-1], 2)):
        write_segy(name, dipping(TIMES, along, 0 * along, pulldown), {73: along, 77: 700})
    maps = run.load(f"clm-shift a.sgy b.sgy {HORIZONS}")
    assert maps.xline.values.tolist() == list(range(5, 21)) and abs(maps.shift_above).max() < 0.02


def test_a_survey_that_is_mostly_empty(run):
    cube = np.full((60, 70, 500), np.nan, np.float32)
    for name, pulldown in (("a.nc", 0), ("b.nc", 2)):
        cube[1:3, 66:69] = dipping(TIMES, np.zeros(1), np.zeros(1), pulldown)
        write_cube(name, cube)
    maps = run.load(f"clm-shift a.nc b.nc {HORIZONS}")
    assert maps.pulldown.count() == 6 and abs(maps.pulldown - 2).max() < 0.02


def save_in_random_form(name, cube, holes, random):
    """Returns the options that the form needs."""
    order = random.permutation(holes.size)
    traces, codes = np.round(cube).reshape(holes.size, -1), np.ones(holes.size)
    hole_form = random.choice(["missing", "dead", "zero"])
    if hole_form == "missing":
        order = order[~holes.ravel()[order]]
    codes[holes.ravel()] = 2 if hole_form == "dead" else 1
    traces[holes.ravel()] *= hole_form != "zero"
    iline, xline = [(189, 193), (9, 21), (221, 225), (5, 9)][random.integers(4)]
    scalars = random.choice([-100, -10], holes.size)
    x, y = (values.ravel() * -scalars for values in SMALL.positions)
    words = grid_words(SMALL.ilines, SMALL.xlines, iline, xline) | {29: codes, 71: scalars, 181: x, 185: y}
    lead = int(random.integers(0, 5))
    delay = [{109: -2 * lead}, {109: -20 * lead, 215: -10}][random.integers(2)]
    traces = np.pad(traces, [(0, 0), (lead if name == "monitor" else 0, 0)])
    words = {byte: values[order] for byte, values in words.items()} | (delay if name == "monitor" else {})
    form = {
        "code": random.choice([1, 2, 3, 5, 6]),
        "order": random.choice(["<", ">"]),
        "binary": {3501: ("B", 1)},
    }
    write_segy(f"{name}.sgy", traces[order], words, **form)
    return f"--{name}-iline-byte {iline} --{name}-xline-byte {xline}"


@pytest.mark.parametrize("seed", range(6))
def test_any_legal_form_gives_the_same_maps(run, seed):
    random = np.random.default_rng(seed)
    holes = random.random((2, *SMALL.shape)) < 0.15
    flags = "--top 625 --bottom 660"
    for name, cube, gaps in zip(("baseline", "monitor"), SMALL.cubes[1:], holes):
        write_cube(
            f"{name}.nc",
            np.where(gaps[..., None], np.nan, np.round(cube)),
            2.0,
            0.0,
            SMALL.ilines,
            SMALL.xlines,
        )
        flags += " " + save_in_random_form(name, cube, gaps, random)
    for command in ("clm-shift", "amp-diff"):
        clean, messy = (run.load(f"{command} baseline.{end} monitor.{end} {flags}") for end in ("nc", "sgy"))
        xr.testing.assert_equal(clean, messy.drop_vars(["cdp_x", "cdp_y"]))


@pytest.mark.parametrize("seed", range(8))
def test_damaged_files_give_a_result_or_a_clear_error(run, seed):
    random = np.random.default_rng(seed)
    x, y = bins((3, 4))
    write_segy(
        "good.sgy",
        dipping(4.0 * np.arange(120), x, y),
        grid_words([1, 2, 3], [1, 2, 3, 4]) | {181: x, 185: y},
        interval=4000,
    )
    rows = [f"{i + 1},{k + 1},{x[i, k]},{y[i, k]},{240 + i}" for i, k in np.ndindex(3, 4)]
    table = "\n".join(["iline,xline,x,y,twt"] * (seed % 2) + rows).encode()
    survey = Path("good.sgy").read_bytes()
    words = [3217, 3221, 3225, 3255, 3269, 3273, 3297, 3501, 3505, 3507, 3513, 3521, 3529]
    words += [
        3600 + 720 * trace + byte
        for trace in (0, 1, 11)
        for byte in (21, 29, 71, 109, 115, 117, 181, 189, 193, 215)
    ]
    run(
        "clm-shift good.sgy good.sgy --top 240 --bottom 260 -o out.nc"
    )  # compiles, which would count as memory
    tracemalloc.start()
    for _ in range(12):
        damaged, picks = bytearray(survey), bytearray(table)
        for byte in random.choice(words, random.integers(1, 4)):
            damaged[byte - 1 + random.integers(2)] = random.choice(
                [0, 1, 2, 127, 128, 255, random.integers(256)]
            )
        for at in random.integers(len(picks), size=random.integers(1, 4)):
            picks[at] = random.choice(list(b'0999e-.,; \n"#\0\xff'))
        for name, raw in (("bad.sgy", damaged), ("bad.csv", picks)):
            Path(name).write_bytes(raw[: random.integers(len(raw))] if random.random() < 0.2 else raw)
        for line in (
            "info bad.sgy",
            "info bad.csv",
            "clm-shift good.sgy bad.sgy --top 240 --bottom 260 -o out.nc",
            "clm-shift good.sgy good.sgy --top bad.csv --bottom 260 -o out.nc",
        ):
            done = run.attempt(line)
            assert done.exit_code == 0 or "error: " in done.stderr
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
