"""Each form that a SEG-Y file takes gives the right values, or a refusal that names the cause."""

import json
from pathlib import Path

import numpy as np
import pytest
import segyio
from helpers import TYPES, grid_words, write_segy

CUBE = np.random.default_rng(0).integers(1, 120, (4, 5, 30)).astype(np.float32)
TRACES = CUBE.reshape(20, 30)
ILINES, XLINES = [10, 12, 14, 16], [-6, -3, 0, 3, 6]
GRID = grid_words(ILINES, XLINES)


def read(run, traces=CUBE, words=GRID, flags="", **form):
    write_segy("in.sgy", traces, words, **form)
    return run.load(f"convert in.sgy {flags}")


def chosen(order, words=GRID):
    return TRACES[order], {byte: values[order] for byte, values in words.items()}


def test_missing_traces_are_nan_in_their_own_bins(run):
    survey = read(run, *chosen(np.delete(np.arange(20), [0, 5, 6, 7, 8, 9, 13])))
    expected = CUBE.copy()
    expected[0, 0] = expected[1] = expected[2, 3] = np.nan
    np.testing.assert_array_equal(survey.data, expected)
    assert (survey.iline.values.tolist(), survey.xline.values.tolist()) == (ILINES, XLINES)


def test_dead_traces_are_nan_and_muted_samples_are_kept(run):
    traces, codes = TRACES.copy(), np.ones(20)
    traces[3], codes[7], traces[9, :12] = 0, 2, 0
    blanked = {byte: np.where(codes == 2, 0, values) for byte, values in GRID.items()}
    found = read(run, traces, blanked | {29: codes}).data.values.reshape(20, 30)
    traces[[3, 7]] = np.nan
    np.testing.assert_array_equal(found, traces)


@pytest.mark.parametrize("sorting", ["crossline", "descending", "serpentine"])
def test_any_sorting(run, sorting):
    index = np.arange(20).reshape(4, 5)
    serpentine = np.where(np.arange(4)[:, None] % 2, index[:, ::-1], index)
    order = {"crossline": index.T, "descending": index[::-1, ::-1], "serpentine": serpentine}[sorting].ravel()
    np.testing.assert_array_equal(read(run, *chosen(order)).data, CUBE)


@pytest.mark.parametrize(("iline", "xline"), [(5, 9), (9, 21), (221, 225)])
def test_line_numbers_elsewhere_are_named_and_then_read(run, iline, xline):
    words, flags = grid_words(ILINES, XLINES, iline, xline), f"--iline-byte {iline} --xline-byte {xline}"
    np.testing.assert_array_equal(read(run, words=words, flags=flags).data, CUBE)
    run.refuses("convert in.sgy -o out.nc", flags)
    assert json.loads(run("info in.sgy --json").stdout)["likely_line_bytes"] == [
        {"iline": iline, "xline": xline}
    ]


def test_2d_lines_by_cdp_by_position_and_by_order(run):
    line = read(run, words={21: np.arange(120, 100, -1)})
    assert line.xline.values.tolist() == list(range(101, 121)) and np.array_equal(line.data[0], TRACES[::-1])
    line = read(run, words={73: 1000 + 25 * np.arange(20), 77: 500})
    assert np.array_equal(line.data[0], TRACES) and line.cdp_x[0, -1] == 1475
    assert np.array_equal(read(run, words={}).data[0], TRACES) and "file order" in run.said
    run.refuses("clm-shift in.sgy in.sgy --volume -o out.nc", "--as-line")
    assert read(run, TRACES[:1], {}).data.shape == (1, 1, 30)


def test_two_traces_in_a_bin_and_prestack_data_are_refused(run):
    write_segy("in.sgy", *chosen(np.r_[0:20, 6]))
    run.refuses("convert in.sgy -o out.nc", "more than one trace", "12/-3")
    traces, words = chosen(np.repeat(np.arange(20), 2))
    write_segy("in.sgy", traces, words | {37: np.tile([100, 200], 20)})
    run.refuses("convert in.sgy -o out.nc", "prestack", "10/-6")


def test_a_vast_empty_grid_is_refused(run):
    numbers = np.random.default_rng(0).integers(0, 2**31 - 1, (2, 20))
    write_segy("in.sgy", CUBE, {189: numbers[0], 193: numbers[1]} | grid_words(ILINES, XLINES, 9, 21))
    run.refuses("convert in.sgy -o out.nc", "hold no line numbers", "--iline-byte 9 --xline-byte 21")
    write_segy("in.sgy", CUBE, {189: numbers[0] // 8, 193: numbers[1] // 8})
    run.refuses("convert in.sgy -o out.nc", "too large or too empty")


def test_traces_past_the_limit_are_refused(run):
    write_segy("in.sgy", np.ones(1_000_001), code=8, binary={3501: ("B", 2), 3269: ("i", 1_000_001)})
    run.refuses("convert in.sgy -o out.nc", "over the limit")


@pytest.mark.parametrize(("unit", "metres"), [(1, 1.0), (2, 0.3048)])
def test_coordinate_scalars_vary_by_trace(run, unit, metres):
    scalars, factors = np.tile([-100, 0, 10, 1], 5), np.tile([100, 1, 0.1, 1], 5)
    x, y = 6_400_000 + 10 * np.arange(20.0), 500_000 + 20 * np.arange(20.0)
    x[0] += 0.07
    survey = read(
        run, words=GRID | {71: scalars, 181: x * factors, 185: y * factors}, binary={3255: ("h", unit)}
    )
    np.testing.assert_allclose(
        np.reshape([survey.cdp_x, survey.cdp_y], (2, 20)), metres * np.array([x, y]), atol=1e-6, rtol=0
    )


@pytest.mark.parametrize("code", [1, 7, 15, *TYPES])
@pytest.mark.parametrize("order", "<>")
def test_every_format_in_both_byte_orders(run, code, order):
    cube = CUBE if code in (10, 11, 12, 15, 16) else CUBE - 60
    data = read(run, cube, code=code, order=order).data
    assert data.dtype == np.float32 and np.array_equal(data, cube)


def test_the_byte_order_marker(run):
    assert np.array_equal(read(run, order="<", binary={3297: ("i", 0x01020304)}).data, CUBE)


def test_ibm_floats_agree_with_segyio_and_may_be_unnormalised(run):
    values = np.random.default_rng(1).standard_normal(CUBE.shape) * 10.0 ** np.arange(-15, 15)
    found = read(run, values, code=1).data
    assert "IEEE" not in run.said
    with segyio.open("in.sgy") as file:
        np.testing.assert_array_equal(found, segyio.tools.cube(file))
    assert (read(run, np.full(CUBE.shape, 0x42010000), code=10, binary={3225: ("h", 1)}).data == 1).all()


def test_ieee_labelled_ibm_gets_a_warning_and_an_option(run):
    values = np.random.default_rng(1).standard_normal(CUBE.shape).astype(np.float32)
    read(run, values, binary={3225: ("h", 1)})
    assert "--sample-format ieee" in run.said
    assert np.array_equal(run.load("convert in.sgy --sample-format ieee").data, values)


@pytest.mark.parametrize(
    ("in_file", "in_trace", "ms"), [(0, 2000, 2), (500, 0, 0.5), (40000, 40000, 40), (65534, 4000, 4)]
)
def test_the_valid_sample_interval(run, in_file, in_trace, ms):
    assert read(run, words=GRID | {117: in_trace}, interval=in_file).samples[1] == ms


def test_intervals_in_conflict_absent_or_extended(run):
    assert read(run, interval=31, binary={3501: ("B", 2), 3273: ("d", 31.25)}).samples[16] == 0.5
    write_segy("in.sgy", CUBE, GRID | {117: 4000})
    run.refuses("convert in.sgy -o out.nc", "2 ms", "4 ms", "--sample-interval")
    assert run.load("convert in.sgy --sample-interval 4").samples[1] == 4
    write_segy("in.sgy", CUBE, GRID, interval=0)
    run.refuses("convert in.sgy -o out.nc", "--sample-interval")


def test_delays_may_be_negative_scaled_and_vary(run):
    scaled = GRID | {109: -1005, 215: -10}
    assert read(run, words=scaled, binary={3501: ("B", 1)}).samples[0] == -100.5
    assert read(run, words=scaled).samples[0] == -1005  # revision 0 has no such scalar
    delays = np.tile([0, 4, 1, -2], 5)
    survey = read(run, np.sin((delays[:, None] + 2 * np.arange(30)) / 5), GRID | {109: delays})
    assert survey.samples.values.tolist() == list(range(-2, 64, 2))
    middle = survey.data.sel(samples=slice(14, 46))
    np.testing.assert_allclose(middle, np.broadcast_to(np.sin(middle.samples / 5), middle.shape), atol=2e-3)
    assert np.isnan(survey.data[0, 1, :3]).all() and np.isfinite(survey.data[0, 1, 3:]).all()


@pytest.mark.parametrize(
    "form",
    [
        {"binary": {3505: ("h", 2)}, "between": b"x" * 6400},
        {"binary": {3505: ("h", -1)}, "between": b"x" * 3200 + b"((SEG: EndText))".ljust(3200)},
        {"binary": {3505: ("h", 3)}},  # promised, and not there
        {"binary": {3501: ("B", 2), 3507: ("h", 2)}, "extra": 2},
        {"binary": {3501: ("B", 2), 3507: ("i", 1)}, "extra": 1},
        {"binary": {3501: ("B", 2), 3221: ("H", 0), 3269: ("i", 30)}},
        {"binary": {3269: ("i", 808464432), 3507: ("h", 12336), 3529: ("i", 1)}},  # rubbish in revision 0
        {"binary": {3221: ("H", 77)}},
        {"words": GRID | {115: 462}},
    ],
)
def test_header_words_count_only_where_they_fit_the_size(run, form):
    assert np.array_equal(read(run, **form).data, CUBE)


def test_traces_of_over_32767_samples(run):
    traces = np.arange(1.0, 120_001).reshape(2, -1)
    assert np.array_equal(read(run, traces, {21: [1, 2]}).data[0], traces)


@pytest.mark.parametrize("codec", ["ascii", "cp037"])
def test_info_reads_the_text_header_and_counts(run, codec):
    traces = TRACES.copy()
    traces[3], traces[5, :2] = 0, (np.nan, np.inf)
    write_segy("in.sgy", traces, GRID, order="<", text="C 1 Survey of 1994 \x1b".ljust(3200).encode(codec))
    facts = json.loads(run("info in.sgy --json").stdout)
    assert facts["text_header"] == "C 1 Survey of 1994" and facts["byte_order"] == "little-endian"
    assert (facts["live_traces"], facts["dead_traces"], facts["samples_without_data"]) == (19, 1, 2)
    assert facts["amplitude_range"] == [1, 119] and facts["iline"] == {
        "first": 10,
        "last": 16,
        "step": 2,
        "count": 4,
    }
    assert "C 1 Survey of 1994" in run("info in.sgy").stdout


def test_samples_that_are_not_finite_are_no_data_and_counted(run):
    cube = CUBE.copy()
    cube[1, 1, 4:7] = np.nan, np.inf, -np.inf
    assert np.isnan(read(run, cube, flags="--summary s.json").data).sum() == 3
    assert json.loads(Path("s.json").read_text())["samples_without_data"] == 3


def test_cut_short_empty_and_not_segy_are_told_apart(run):
    write_segy("in.sgy", CUBE, GRID)
    whole = Path("in.sgy").read_bytes()
    for raw, *words in [
        (whole[:-10], "cut short", "10,790", "10,800"),
        (whole[:2000], "cut short", "2000"),
        (b"", "empty"),
        (b"%PDF" + b"letter " * 2000, "not SEG-Y"),
    ]:
        Path("in.sgy").write_bytes(raw)
        run.refuses("convert in.sgy -o out.nc", "in.sgy", *words)
