"""One peer's inversion of pair.nc, in a process of its own, for peers.py to time."""

import json
import sys
import warnings

import netCDF4
import numpy as np


def with_pylops(cubes, settings):
    """It is given the true wavelet, and the true impedance below 6 Hz at every bin."""
    from pylops.avo.poststack import PoststackInversion

    known = np.load("known.npz")
    wavelet, background = (known[name].astype(np.float32) for name in ("wavelet", "background"))
    inverted = (
        PoststackInversion((cube / float(known["scale"])).T, wavelet, m0=background.T, **settings)[0].T
        for cube in cubes
    )
    return list(inverted)


def with_si4ti(cubes, settings):
    """Relative impedance of both vintages in one inversion, with its own statistical wavelet."""
    import si4ti
    import xtgeo

    shape = dict(zip(("ncol", "nrow", "nlay"), cubes[0].shape))
    inputs = [xtgeo.Cube(**shape, xinc=20, yinc=20, zinc=2, values=cube) for cube in cubes]
    return [cube.values for cube in si4ti.compute_impedance(inputs, **settings)[0]]


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    with netCDF4.Dataset("pair.nc") as pair:
        surveys = [pair[name][:].filled(0) for name in ("baseline", "monitor")]
    invert = {"PyLops": with_pylops, "si4ti": with_si4ti}[sys.argv[1]]
    np.save("inverted.npy", invert(surveys, json.loads(sys.argv[2])))
