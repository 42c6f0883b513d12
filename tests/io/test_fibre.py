"""Interrogators' files, and tables of shots."""

import json
import pickle
from pathlib import Path

import dascore
import numpy as np
import pytest
from helpers import ricker
from nptdms import ChannelObject, RootObject, TdmsWriter

import tl4d_cli as tl4d

START, DISTANCES = np.datetime64("2026-03-01T12:00:00", "ns"), np.arange(-20.0, 200, 2)
SHOTS_MS = (100.0, 850.4, 1500.0)


def recorded(times_ms):
    return sum(
        (k + 1) * ricker(times_ms - at - 30 - DISTANCES[:, None] / 2.5, 40) for k, at in enumerate(SHOTS_MS)
    )


def write_record(name, first_ms, count=1000, distances=DISTANCES, units="m", **attributes):
    times_ms = first_ms + np.arange(count)
    patch = dascore.Patch(
        recorded(times_ms).T.astype(np.float32),
        {"time": START + times_ms.astype("timedelta64[ms]"), "distance": distances},
        ("time", "distance"),
        {"data_type": "strain_rate", "gauge_length": 6.0} | attributes,
    )
    patch.set_units(distance=units).io.write(name, "dasdae")


def test_every_public_file_gives_one_gather(run, field):
    found = {path.name[:12]: run.load(f"convert {path}") for path in sorted((field / "fibre").glob("*.*"))}
    assert "not from the 167 m" in run.said
    prodml, tdms = found["iDAS005_hdf5"], found["iDAS005_tdms"]
    assert prodml["data"].shape == (1, 1152, 1000) and np.array_equal(prodml["data"], tdms["data"])
    assert abs(prodml.depth.values - tdms.depth.values).max() < 0.5 and prodml.depth[0] == pytest.approx(
        -120, abs=1
    )
    assert [item.gauge_length_m for item in found.values()] == [10, 10, 10]
    assert [item.sensor for item in found.values()] == ["fibre", "strain-rate", "strain-rate"]
    for path in (field / "fibre").glob("iDAS*"):
        Path(f"short{path.suffix}").write_bytes(path.read_bytes()[:1_000_000])
        run.refuses(f"convert short{path.suffix} -o x.nc", f"short{path.suffix}")


def test_a_table_cuts_shots_from_continuous_records(run):
    write_record("one.h5", 0)
    write_record("two.h5", 1000)
    table = "time,x_m,y_m,depth_m,elevation_m\n2026-03-01T12:00:00.1Z,510,900,5,100\n"
    table += "2026-03-01T13:00:00.8504+01:00,560,900,5,102\n2026-03-01 12:00:01.5,510.5,900,5,100\n"
    Path("shots.csv").write_text(table)
    flags = "--record-length 300 --well-position 500,900 --wellhead-distance 10 --last-depth 150"
    gathers = run.load(f"convert shots.csv {flags}")
    assert gathers.depth.values[[0, -1]].tolist() == [0, 150] and gathers.source_depth.values.tolist() == [
        5,
        3,
    ]
    assert (gathers.sensor, gathers.gauge_length_m) == ("strain-rate", 6) and "two.h5" in gathers.inputs
    pulse = ricker(np.arange(300.0) - 30 - (gathers.depth.values[:, None] + 10) / 2.5, 40)
    np.testing.assert_allclose(
        gathers["data"], [2 * pulse, 2 * pulse], atol=0.005
    )  # the first and third are stacked
    assert json.loads(run(f"info shots.csv {flags} --json").stdout)["offset_m"] == [10.25, 60]
    run(f"calibrate shots.csv shots.csv {flags} --top 100 --bottom 110 -o pair.nc")

    run.refuses("convert shots.csv --well-position 500,900 -o x.nc", "--record-length")
    for old, new, words in (
        ("12:00:01.5", "12:00:05", "line 4"),
        ("2026-03-01T12:00:00.1Z", "01/03/2026 12:00:00", "line 2"),
        (",5,102", ",,102", "line 3"),
        ("510,900", "510,9oo", "line 2"),
        ("560,900", '"1,560",900', "thousands"),
    ):
        Path("shots.csv").write_text(table.replace(old, new))
        run.refuses(f"convert shots.csv {flags} -o x.nc", words)


def test_a_file_for_each_shot_and_files_that_do_not_belong(run):
    write_record("a.h5", 100, 300, DISTANCES / 0.3048, "ft")
    write_record("b.h5", 1500, 300, DISTANCES / 0.3048, "ft")
    write_record("other.h5", 0, 300, gauge_length=4.0)
    write_record("heat.h5", 0, 300, data_type="temperature")
    Path("shots.csv").write_text("File;Offset (ft)\nb.h5;200\na.h5;100\n")
    gathers = tl4d.convert("shots.csv")
    assert gathers.offset.values == pytest.approx([30.48, 60.96]) and gathers.depth[-1] == pytest.approx(198)
    np.testing.assert_allclose(gathers["data"][1], 3 * gathers["data"][0], atol=1e-5)
    for name, words in (("other.h5", "gauge length"), ("lost.h5", "line 3")):
        Path("shots.csv").write_text(f"file,offset\na.h5,10\n{name},20\n")
        run.refuses("convert shots.csv -o x.nc", words)
    run.refuses("convert heat.h5 -o x.nc", "temperature")
    run.refuses("plume a.h5 b.h5 --top 1 --bottom 2 -o x.nc", "VSP gathers")


def test_tdms_of_several_segments(run):
    header = {
        "SamplingFrequency[Hz]": 1000.0,
        "SpatialResolution[m]": 2.0,
        "StartPosition[m]": 170.0,
        "Start Distance (m)": -20.0,
        "MeasureLength[m]": 2 * DISTANCES.size,
        "Fibre Length Multiplier": 1.0,
        "GPSTimeStamp": START.astype("datetime64[us]"),
    }
    traces = recorded(np.arange(400.0)).astype(np.float32)
    with TdmsWriter("a.tdms", version=4713) as writer:
        for part in np.split(traces, 2, axis=1):
            channels = [ChannelObject("Measurement", str(k), trace) for k, trace in enumerate(part)]
            writer.write_segment([RootObject(header), *channels])
    gather = run.load("convert a.tdms")
    assert np.array_equal(gather["data"][0], traces) and gather.depth.values == pytest.approx(DISTANCES)


def test_a_pickle_is_never_loaded(run):
    class Marker:
        def __reduce__(self):
            return Path("loaded").touch, ()

    for name in ("a.das", "a.h5", "a.pkl"):
        Path(name).write_bytes(pickle.dumps(["dascore.core.spool", Marker()]))
        run.refuses(f"convert {name} -o x.nc", name)
