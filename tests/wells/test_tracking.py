"""Horizons from formation tops."""

from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL
from helpers import events, rms, write_cube

from tl4d_cli.wells.tie import WellSpec
from tl4d_cli.wells.tops import read_tops


def test_tracked_horizons_serve_as_top_and_bottom(run, written):
    folder, surveys = written()
    start = f"track {folder}/baseline.sgy --well {folder}/well.las --tops {folder}/tops.csv"
    for name, formation in (
        ("top", "top_sand"),
        ("bottom", "'Base sand'"),
    ):  # with no checkshots: the tie finds the time
        horizon = run.load(f"{start} --formation {formation}", f"{name}.nc")
        error = horizon.twt - getattr(SMALL, name)
        assert rms(error) < 1 and abs(error[1:-1, 1:-1]).max() < 2 and horizon.reliable.all()
    shifts = run.load(f"clm-shift {surveys} --top top.nc --bottom bottom.nc")
    assert rms(shifts.pulldown - SMALL.pulldown) < 0.25 and "tops.csv" in shifts.inputs
    run.refuses(f"{start} --formation 'Top snad' -o x.nc", "Top sand")
    run.refuses(f"{start} --depth 9000 -o x.nc", "beyond the log")
    run.refuses(f"{start} -o x.nc", "--formation, --depth or --time")


def test_a_reflection_is_followed_round_a_fault_and_over_dead_traces(run):
    rows, columns = np.indices((20, 150))
    relief = 0.5 * columns + 8 * np.sin(rows / 6) + (columns > 40) * np.clip(2.0 * (rows - 5), 0, 20)
    samples, fine = 2.0 * np.arange(300), np.arange(-200, 700, 0.25)
    cube = np.interp(samples - relief[..., None], fine, events(fine))
    cube += 0.3 * cube.std() * np.random.default_rng(0).normal(size=cube.shape)
    cube[:, 62:67] = np.nan
    cube[:, 135:] = np.random.default_rng(1).normal(0, np.nanstd(cube), (20, 15, 300))  # no reflection
    write_cube("cube.nc", cube)
    found = run.load(f"track cube.nc --well-at 15,10 --time {300 + relief[14, 9]}")
    error, sound = found.twt.values - 300 - relief, found.reliable.values == 1
    assert sound[:, 70:130].mean() > 0.95 and not sound[:, 64].any() and sound[:, 140:].mean() < 0.1
    assert np.percentile(abs(error[:, :133][sound[:, :133]]), 97) < 2 and rms(error[:, 64]) < 4


@pytest.mark.parametrize(
    "text",
    [
        "Formation,MD (ft)\nTop of the Main Sand,2000\nBase,2500\n",
        "Top of the Main Sand;609,6\nBase;762\n",
        "well\tsurface\ttvdss_m\nOTHER-2\tBase\t5\nmodelled 1\tTop of the Main Sand\t-609.6\nmodelled 1\tBase\t-762\n",
        '"Top of the Main Sand" MODELLED-1 609.6 NPD 1\nBase MODELLED-1 762 NPD 1\nBase OTHER-2 900 NPD 1\n',
        'BEGIN HEADER\nX\nY\nMD\nSurface\nWell\nEND HEADER\n1 2 609.6 "Top of the Main Sand" "MODELLED-1"\n'
        '1 2 762 "Base" "MODELLED-1"\n',
    ],
)
def test_tops_as_they_are_exported(run, written, text):
    Path("tops.txt").write_text(text)
    tops = dict(read_tops("tops.txt", *WellSpec(written()[0] / "well.las").read()))
    assert tops == pytest.approx({"Top of the Main Sand": 609.6, "Base": 762})


def test_doubtful_tops_are_refused(run, written):
    start = f"track {written()[0]}/baseline.sgy --well {written()[0]}/well.las --tops tops.txt --formation A -o x.nc"
    for text, words in (
        ("formation,well,md\nA,OTHER-2,600\n", "only of OTHER-2"),
        ("A,600,500\nB,700,590\n", "which column"),
        ("A,X-1,600\nB,X-2,700\n", "formations and wells"),
        ("formation,md\nA,600\nA,700\n", "2 depths"),
        ("formation,md\nA,6oo\nB,700\nC,800\n", "line 2"),
    ):
        Path("tops.txt").write_text(text)
        run.refuses(start, words)
