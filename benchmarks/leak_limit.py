"""Check plume's leak limit by adding pockets of that mass: `python benchmarks/leak_limit.py [SITES]`."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "sample_data"))
from layered_store import LayeredStore

PLACES = [(8, 8, 240.0), (8, 31, 320.0), (31, 8, 400.0), (31, 31, 480.0), (19, 19, 540.0)]
PLUME = "plume baseline.sgy monitor.sgy --top top.csv --bottom bottom.csv --well well.las --checkshot checkshot.csv"


def search(site, folder):
    site.write(folder)
    command = [
        sys.executable,
        "-m",
        "tl4d_cli",
        *PLUME.split(),
        "--config",
        "rock.toml",
        "-q",
        "-o",
        "plume.nc",
    ]
    subprocess.run(command, cwd=folder, check=True)
    return xr.load_dataset(folder / "plume.nc")


def try_site(seed, folder):
    """Whether the site without leaks raised an alarm, and which pockets of its stated limit were found."""
    site = LayeredStore(seed=seed)
    clean = search(site, folder)
    limits = [np.interp(site.depth_m(place[2]), clean.leak_depth, clean.leak_limit) for place in PLACES]
    site = replace(site, leaks=tuple((*place, limit) for place, limit in zip(PLACES, limits)))
    flagged = search(site, folder).overburden_anomaly.values == 1
    alarm = clean.overburden_anomaly.any() or clean.underburden_anomaly.any()
    return bool(alarm), [flagged[site.pocket_m(*leak) > 0].any() for leak in site.leaks]


if __name__ == "__main__":
    sites = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    with tempfile.TemporaryDirectory() as name:
        alarms, found = zip(*(try_site(seed, Path(name)) for seed in range(sites)))
    print(f"{sum(alarms)} of {sites} sites without a leak raised an alarm")
    print(
        f"{np.sum(found)} of {np.size(found)} pockets of the stated limit were found: {np.sum(found, axis=0)} by depth"
    )
