"""Time fluid-sub and synth at field size, and bruges on the same Gassmann cells: `python benchmarks/prediction.py`."""

import sys
import tempfile
import timeit
from pathlib import Path

import bruges
import numpy as np
import xarray as xr
from timing import report

from tl4d_cli.physics.rocks import Frame

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "examples"))
import cranfield


def write_inputs(folder):
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.ones(4), (100, 100, 100))
    names = ("brine", "oil", "co2", "methane")
    xr.Dataset(
        {name: (("iline", "xline", "layer"), shares[..., k]) for k, name in enumerate(names)}
    ).to_netcdf(folder / "cells.nc")
    iline, xline, layer = np.indices((222, 243, 5)) + 1
    cells = {"iline": iline, "xline": xline, "layer": layer, "top_depth": 3150 + iline / 10, "thickness": 5}
    for name, co2 in (("a.csv", 0), ("b.csv", 0.4 * random.random(iline.shape))):
        cranfield.write_table(folder / name, **cells, brine=1 - co2, co2=co2)
    cranfield.write_well(folder / "well.las")


def time_gassmann():
    fluid, frame = (
        np.random.default_rng(0).uniform(1e8, 3e9, 10**6),
        Frame(0.23, 13.6e9, 9.65e9, 33.9e9, 2628),
    )
    for name, call in (
        ("tl4d", lambda: frame.p_modulus(fluid)),
        ("bruges", lambda: bruges.rockphysics.fluidsub.smith_gassmann(13.6e9, 33.9e9, fluid, 0.23)),
    ):
        print(f"Gassmann alone, a million cells, {name}: {1000 * min(timeit.repeat(call, number=1)):.1f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        substitute = ["tl4d", "fluid-sub", "-q", "--config", cranfield.CONFIG, "-o", "elastic.nc"]
        report("a million four-fluid Biot cells", [*substitute, "cells.nc", "--mixing", "biot"], folder)
        report("222 x 243 x 5 cells from two tables", [*substitute, "a.csv", "b.csv"], folder)
        shoot = ["tl4d", "synth", "-q", "elastic.nc", "--well", "well.las", "--length", 3000, "-o", "pair.nc"]
        report("their pair, 1501 samples, all multiples", shoot, folder)
    time_gassmann()
