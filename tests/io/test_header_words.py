"""Each SEG-Y word that changes the meaning is honoured, or a warning names it."""

import struct
from pathlib import Path

import numpy as np
import pytest
from gathers import DEPTHS, gather, write
from helpers import grid_words, write_segy

CUBE = np.random.default_rng(0).integers(1, 120, (3, 4, 30)).astype(np.float32)
GRID = grid_words([10, 11, 12], [5, 6, 7, 8])


def read(run, words=(), flags="", **form):
    write_segy("in.sgy", CUBE, GRID | dict(words), **form)
    return run.load(f"convert in.sgy {flags}")


def test_dummy_and_auxiliary_traces_hold_no_data(run):
    survey = read(run, {29: [1, 3, 1, 6, *[1] * 8]})
    assert np.isnan(survey.data).all("samples").values.ravel().nonzero()[0].tolist() == [1, 3]
    assert "byte 29" in run.said


def test_the_weighting_factor_scales_whole_numbers(run):
    powers = np.arange(12) % 3
    np.testing.assert_array_equal(
        read(run, {169: powers << 16}, code=3).data, CUBE / 2 ** powers.reshape(3, 4, 1)
    )


def test_reversed_polarity_is_named_and_depth_is_refused(run):
    read(run, binary={3257: ("h", 2)})
    assert "3257" in run.said
    write_segy("in.sgy", CUBE, GRID | {29: 25})
    run.refuses("convert in.sgy -o out.nc", "in depth")


def test_line_numbers_of_16_bits(run):
    for words, flags in (
        ({189: GRID[189] << 16, 193: GRID[193] << 16}, ""),
        ({189: (GRID[189] << 16) + GRID[193], 193: 0}, "--iline-byte 189 --xline-byte 191"),
    ):
        survey = read(run, words, flags)
        assert (survey.iline.values.tolist(), survey.xline.values.tolist()) == ([10, 11, 12], [5, 6, 7, 8])


def test_positions_that_are_floats(run):
    x, y = 452_000 + 12.5 * GRID[193], 6_401_000 + 12.5 * GRID[189]
    survey = read(run, {181: x.astype("f4").view("i4"), 185: y.astype("f4").view("i4")})
    np.testing.assert_allclose([survey.cdp_x.values.ravel(), survey.cdp_y.values.ravel()], [x, y], atol=0.5)


def test_seismic_unix(run):
    write_segy(
        "in.sgy", CUBE, {21: np.arange(1, 13), 189: struct.unpack("i", struct.pack("f", 12.5))[0]}, order="<"
    )
    Path("in.su").write_bytes(Path("in.sgy").read_bytes()[3600:])
    np.testing.assert_array_equal(run.load("convert in.su").data.squeeze(), CUBE.reshape(12, 30))


@pytest.mark.parametrize("codes", [(12, 13, 14), (15, 16, 17), (1, 4, 9)])
def test_other_components_are_not_stacked_as_repeats(run, codes):
    traces = np.vstack([gather(), 1 + gather(), -gather()])
    write("in.sgy", traces, np.tile(DEPTHS, 3), {29: np.repeat(codes, DEPTHS.size)})
    np.testing.assert_allclose(run.load("convert --vsp in.sgy").data[0], gather(), atol=1e-8)


def test_a_zero_offset_survey_at_the_origin_is_one_shot(run):
    write("in.sgy", gather(), words={73: 0, 37: DEPTHS, 49: 1200})
    assert run.load("convert --vsp in.sgy").offset.values.tolist() == [0]
    assert run.load("convert in.sgy").source_depth == 12
