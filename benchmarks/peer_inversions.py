"""One peer's inversion of calibrated pairs, in a process of its own, for peers.py to time."""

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


def with_pylops_prestack(pairs, settings):
    """Log P and S impedance. It takes one wavelet, and is given the middle stack's, and each stack's true scale."""
    from pylops.avo.prestack import PrestackInversion

    known = np.load("known.npz")
    wavelet, background = (known[name].astype(np.float32) for name in ("wavelet", "background"))
    found = []
    for stacks in zip(*pairs):
        data = np.transpose(
            np.array(stacks) / known["scales"].astype(np.float32)[:, None, None, None], (3, 0, 1, 2)
        )
        start = np.transpose(background, (3, 0, 1, 2))
        model = PrestackInversion(
            data, known["angles"].astype(np.float32), wavelet, m0=start, linearization="akirich", **settings
        )
        found.append(np.transpose(model[:, :2] + model[:, 2:], (1, 2, 3, 0)))
    return found


def read_pair(name):
    with netCDF4.Dataset(name) as pair:
        return [pair[name][:].filled(0) for name in ("baseline", "monitor")]


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    pairs = [read_pair(name) for name in sys.argv[3:] or ["pair.nc"]]
    invert = with_pylops_prestack if pairs[1:] else {"PyLops": with_pylops, "si4ti": with_si4ti}[sys.argv[1]]
    surveys = pairs if pairs[1:] else pairs[0]
    np.save("inverted.npy", invert(surveys, json.loads(sys.argv[2])))
