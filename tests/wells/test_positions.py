"""A well's elevation and path."""

from pathlib import Path

import numpy as np
import pytest
from logs import PLAIN, las

from tl4d_cli.io.tables import read_table
from tl4d_cli.wells.logs import read_well
from tl4d_cli.wells.path import well_path


@pytest.mark.parametrize(
    ("header", "metres", "word"),
    [
        ("APD.M 8 :\nEPD.M 210 :", 218, "APD + EPD"),
        ("APD.M 8 :\nEGL.M 210 :\nPDAT. GL :", 218, "APD + EGL"),
        ("EKB.M 31 :\nEDF.M 30 :\nLMF. DF :", 30, "EDF"),
        ("EKB.M -999.25 :\nEDF.FT 100 :", 30.48, "EDF"),
        ("EKB.M 31 :\nLMF. MSL :", 0, "MSL"),
    ],
)
def test_the_elevation_is_that_of_the_logs_own_zero(run, header, metres, word):
    Path("well.las").write_text(las(PLAIN, header))
    well = read_well("well.las")
    assert well.elevation_m == pytest.approx(metres) and word in well.taken["elevation"]


def test_volves_path_from_its_angles_is_petrels(field):
    name = field / "paths" / "well_f12_deviation.asc"
    measured, x, y, _, vertical = np.loadtxt(name, skiprows=17, usecols=range(5), unpack=True)
    down, offset = well_path(read_table(name), measured)
    assert np.hypot(down - vertical, abs(offset - (x - x[0]) - 1j * (y - y[0]))).max() < 0.3


def test_sleipners_injector_from_its_positions(field):
    name = field / "paths" / "15_9-A-16.csv"
    measured, x, y, height = np.loadtxt(name, skiprows=2, delimiter=",", usecols=range(4), unpack=True)
    down, offset = well_path(read_table(name), measured)
    assert np.hypot(down - (78 - height), abs(offset - (x - x[0]) - 1j * (y - y[0]))).max() < 0.05
