"""Time the commands on a Cranfield-size pair of 2 x 337 MB: `python benchmarks/speed.py FOLDER [--times 10]`.

The survey is a modelled one, mirrored to 222 x 243 traces of 1501 samples, or to `--times` as many traces.
Other options, such as `--threads 1`, go to each command.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import measure, read_seconds

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "sample_data"))
from make_sample_data import BIN_M, Site

TILE = Site(shape=(74, 81), samples=1501, peak_hz=30, top_ms=1800, sand_ms=24, slowing=0.1, leak=0)
SHORT_TILE = replace(TILE, samples=181, top_ms=200)
SURVEYS = "baseline.sgy monitor.sgy --top top.csv --bottom bottom.csv"
WELL = "--well well.las --checkshot checkshot.csv"
LINES = {
    "clm-shift": f"clm-shift {SURVEYS} -o out.nc",
    "amp-diff": f"amp-diff {SURVEYS} -o out.nc",
    "clm-shift --volume": f"clm-shift {SURVEYS} --volume -o out.nc",
    "calibrate": f"calibrate {SURVEYS} -o pair.nc",
    "invert-ai": f"invert-ai pair.nc {WELL} -o out.nc",
    "plume": "plume pair.nc -o out.nc",
}


def as_ibm(values):
    """Most field data are in IBM's floats: a sign, a power of 16, and a fraction of 24 bits."""
    power = (np.frexp(values)[1] + 3) // 4
    fraction = np.ldexp(abs(values), 24 - 4 * power).astype(np.uint32)
    return np.uint32(values < 0) << 31 | np.uint32(power + 64) << 24 | fraction


def write_survey(folder, times, tile=TILE):
    trace = np.dtype(
        {
            "names": ["x", "y", "iline", "xline", "samples"],
            "formats": [">i4"] * 4 + [(">u4", tile.samples)],
            "offsets": [180, 184, 188, 192, 240],
        }
    )
    folder.mkdir(parents=True, exist_ok=True)
    tile.write(folder)
    sizes = (round(3 * size * np.sqrt(times)) for size in tile.shape)
    rows, columns = (np.pad(np.arange(n), (0, size - n), "symmetric") for n, size in zip(tile.shape, sizes))
    ilines, xlines = tile.ilines[0] + np.arange(rows.size), tile.xlines[0] + np.arange(columns.size)
    header = np.zeros(1800, ">i2")
    header[[1608, 1610, 1612]] = 2000, tile.samples, 1
    for name, cube in zip(("baseline", "monitor"), map(as_ibm, tile.cubes[1:])):
        with (folder / f"{name}.sgy").open("wb") as file:
            header.tofile(file)
            for k, row in enumerate(rows):
                turned = BIN_M * (np.arange(columns.size) + 1j * k) * np.exp(1j * np.radians(15))
                line = np.zeros(columns.size, trace)
                line["x"], line["y"] = np.round([452_000 + turned.real, 6_401_000 + turned.imag])
                line["iline"], line["xline"], line["samples"] = ilines[k], xlines, cube[row, columns]
                line.tofile(file)
    for name, horizon in (("top", tile.top), ("bottom", tile.bottom)):
        table = np.dstack([*np.meshgrid(ilines, xlines, indexing="ij"), horizon[np.ix_(rows, columns)]])
        np.savetxt(
            folder / f"{name}.csv",
            table.reshape(-1, 3),
            "%d,%d,%.2f",
            header="iline,xline,twt_ms",
            comments="",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps the survey between runs")
    parser.add_argument("--times", type=float, default=1)
    parser.add_argument(
        "--short", action="store_true", help="traces of 181 samples, so that maps matter most"
    )
    parser.add_argument("--runs", type=int, default=3, help="the quickest counts")
    arguments, options = parser.parse_known_args()
    folder = arguments.folder / f"times-{arguments.times:g}{'-short' * arguments.short}"
    if not (folder / "pair.nc").exists():
        write_survey(folder, arguments.times, SHORT_TILE if arguments.short else TILE)
    read = read_seconds(["baseline.sgy", "monitor.sgy"], folder)
    print(f"One read: {read:.2f} s")
    for name, line in LINES.items():
        seconds, mib = min(
            measure(["tl4d", *line.split(), *options, "-q"], folder) for _ in range(arguments.runs)
        )
        print(f"{name}: {seconds:.2f} s, {seconds / read:.1f} reads, {mib:.0f} MiB", flush=True)
