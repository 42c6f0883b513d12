"""Time the VSP route on 100 shots x 1,000 channels x 2,000 samples a vintage: `python benchmarks/vsp.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
from timing import measure, read_seconds

TRACE = np.dtype(
    {"names": ["depth", "x", "samples"], "formats": [">i4", ">i4", (">f4", 2000)], "offsets": [40, 72, 240]}
)


def write_gathers(path, static_ms):
    """Straight rays in a uniform earth, with six reflectors."""
    random, depths, hertz = (
        np.random.default_rng(int(static_ms)),
        np.arange(20, 1020),
        np.fft.rfftfreq(2000, 0.001)[:300],
    )
    header = np.zeros(1800, ">i2")
    header[[1608, 1610, 1612]] = 1000, 2000, 5
    with path.open("wb") as file:
        header.tofile(file)
        for offset in range(-495, 500, 10):
            spectrum = 0
            for reflector, r in (
                (0, 1),
                (300, 0.05),
                (450, -0.06),
                (620, 0.05),
                (800, -0.1),
                (950, 0.07),
                (1200, 0.1),
            ):
                path_m = np.hypot(offset, 2 * reflector - depths if reflector else depths)[:, None]
                seen = (depths < reflector if reflector else depths > 0)[:, None]
                spectrum = spectrum + seen * r / path_m * np.exp(
                    -2j * np.pi * hertz * (path_m / 2500 + static_ms / 1000)
                )
            traces = np.zeros(depths.size, TRACE)
            signal = np.fft.irfft(spectrum * (hertz / 50) ** 2 * np.exp(-((hertz / 50) ** 2)), 2000)
            traces["depth"], traces["x"] = -depths, offset
            traces["samples"] = np.gradient(signal, axis=0) + 1e-8 * random.standard_normal(signal.shape)
            traces.tofile(file)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, static_ms in (("base.sgy", 0), ("mon.sgy", 2)):
        if not (folder / name).exists():
            write_gathers(folder / name, static_ms)
    for line in (
        "calibrate --vsp base.sgy mon.sgy --top 795 --bottom 805 --sensor strain-rate --gauge-length 2 -o pair.nc",
        "clm-shift pair.nc -o delays.nc",
        "amp-diff pair.nc -o amplitudes.nc",
        "vsp-stack pair.nc -o stack.nc",
    ):
        seconds, mib = measure(["tl4d", *line.split(), "-q"], folder)
        reads = seconds / read_seconds(["base.sgy", "mon.sgy"], folder)
        print(f"{line.split()[0]}: {seconds:.1f} s, {reads:.1f} reads, {mib:.0f} MiB", flush=True)
