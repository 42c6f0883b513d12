"""Time and score tl4d beside si4ti and PyLops: `python benchmarks/peers.py FOLDER [--timeshift PROGRAM]`.

Needs `pip install '.[peers]'`. si4ti's wheel has only its impedance: for time shifts, build its
`timeshift` program. Each peer's settings are chosen against the truth on a small survey of the same
earth. tl4d runs with its defaults.
"""

import argparse
import itertools
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import segyio
import xarray as xr
from scipy import signal
from timing import measure

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "sample_data"))
from make_sample_data import Site
from pressured_store import PressuredStore

SMALL = Site(shape=(40, 40), samples=751, peak_hz=30, top_ms=900, sand_ms=24, slowing=0.1, leak=0)
LARGE = replace(SMALL, shape=(128, 128))
SURVEYS = ["a.sgy", "b.sgy", "--top", "top.csv", "--bottom", "bottom.csv"]
INVERTER = [sys.executable, Path(__file__).resolve().with_name("peer_inversions.py")]
TIMESHIFT_SETTINGS = [
    ["-r", resolution, "-H", across, "-V", down, *correct]
    for resolution, across, down, correct in itertools.product(
        (0.01, 0.02, 0.05), (0.003, 0.01, 0.03, 0.1), (0.01, 0.1, 1, 3), ([], ["-c"])
    )
]
INVERSION_SETTINGS = {
    "PyLops, trace by trace": [{"explicit": True, "epsI": damping} for damping in (0.03, 0.1, 0.3, 1, 3)],
    "PyLops, smooth across traces": [
        {"epsR": smoothing, "damp": damping, "iter_lim": 40}
        for smoothing, damping in itertools.product((1, 3, 10), (0.1, 0.3))
    ],
    "si4ti": [
        {"damping_4D": damping, "latsmooth_4D": smoothing}
        for damping, smoothing in itertools.product((1e-5, 1e-4), (0.1, 0.25, 1, 4))
    ],
}
PRESTACK_SETTINGS = {
    "PyLops, trace by trace": [{"explicit": True, "epsI": damping} for damping in (0.001, 0.01, 0.1)],
    "PyLops, smooth across traces": [{"epsR": smoothing, "iter_lim": 100} for smoothing in (0.1, 1, 3)],
}


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def between(site, first_ms, last_ms):
    return (site.times >= first_ms[..., None]) & (site.times < last_ms[..., None])


def mean_over(cube, where):
    return np.where(where, cube, 0).sum(axis=2) / where.sum(axis=2)


def prepare(site, folder):
    """Write a survey with float samples, which si4ti needs, and what PyLops is given of the truth."""
    if not (folder / "known.npz").exists():
        folder.mkdir(parents=True, exist_ok=True)
        site.write(folder)
        for source, copy in (("baseline.sgy", "a.sgy"), ("monitor.sgy", "b.sgy")):
            measure(["tl4d", "convert", source, "-q", "-o", copy], folder)
        wavelet = ricker(site)
        unscaled = signal.fftconvolve(np.gradient(site.log_impedance, axis=2), wavelet[None, None], "same")
        scale = np.sum(unscaled * site.cubes[0]) / np.sum(unscaled**2)
        np.savez(
            folder / "known.npz", wavelet=wavelet, scale=scale, background=below(site, site.log_impedance, 6)
        )
    return folder


def ricker(site):
    squared = (np.pi * site.peak_hz * site.interval_ms * np.arange(-25, 26) / 1000) ** 2
    return (1 - 2 * squared) * np.exp(-squared)


def below(site, values, hertz):
    return signal.sosfiltfilt(signal.butter(4, hertz, fs=1000 / site.interval_ms, output="sos"), values)


def pulldown_error(site, shifts):
    """From the mean shift in 200 ms on each side of the reservoir."""
    upper = mean_over(shifts, between(site, site.top - 230, site.top - 30))
    lower = mean_over(shifts, between(site, site.bottom + 30, site.bottom + 230))
    return rms(lower - upper - site.pulldown)


def run_timeshift(program, settings, site, folder):
    cost = measure([program, *settings, "-o", "shift.sgy", "--", "a.sgy", "b.sgy"], folder)
    with segyio.open(folder / "shift.sgy") as file:
        return pulldown_error(site, segyio.tools.cube(file)), cost


def compare_shifts(root, program, recording):
    small, large = (replace(site, recording=recording) for site in (SMALL, LARGE))
    folder = prepare(large, root / f"large-{recording}")
    print("Pull-down,", "with recording differences" if recording else "noise only")
    for name, flags in (("tl4d clm-shift", []), ("tl4d clm-shift --volume", ["--volume"])):
        command = ["tl4d", "clm-shift", *SURVEYS, *flags, "-q", "-o", "shifts.nc"]
        cost = min(measure(command, folder) for _ in range(2))
        found = xr.load_dataset(folder / "shifts.nc")
        error = (
            pulldown_error(large, found.time_shift.values) if flags else rms(found.pulldown - large.pulldown)
        )
        show(name, cost, error_ms=error)
    if program:
        trial = prepare(small, root / f"small-{recording}")
        best = min(TIMESHIFT_SETTINGS, key=lambda settings: run_timeshift(program, settings, small, trial)[0])
        error, cost = run_timeshift(program, best, large, folder)
        show(f"si4ti timeshift {' '.join(map(str, best))}", cost, error_ms=error)


def impedance_scores(site, baseline, change, is_relative=False):
    """Of log impedance. A relative one is given the true scale and low frequencies."""
    inner = (site.times > 250) & (site.times < site.times[-1] - 150)
    true, slowing = site.log_impedance, site.slowing * site.plume
    if is_relative:
        background = below(site, true, 6)
        scale = np.sum((baseline * (true - background))[..., inner]) / np.sum(baseline[..., inner] ** 2)
        baseline, change = background + scale * baseline, scale * change
    true_change, sand = np.log((1 - slowing) * (1 - 0.2 * slowing)), between(site, site.top, site.bottom)
    return {
        "baseline_error_pct": 100 * rms(below(site, baseline - true, 2 * site.peak_hz)[..., inner]),
        "sand_change_found": np.sum(mean_over(change, sand) * true_change) / np.sum(true_change**2),
        "sand_error_pct": 100 * rms((mean_over(change, sand) - true_change)[site.plume > 0]),
        "change_error_pct": 100 * rms((change - sand * true_change[..., None])[..., inner]),
    }


def run_inversion(name, settings, site, folder):
    cost = measure([*INVERTER, name.split(",")[0], json.dumps(settings)], folder)
    baseline, monitor = np.load(folder / "inverted.npy")
    return impedance_scores(site, baseline, monitor - baseline, name == "si4ti"), cost


def compare_inversions(root):
    """Neither peer's inversion aligns surveys, so all are given the pair that tl4d calibrated."""
    trial, folder = prepare(SMALL, root / "small-1.0"), prepare(LARGE, root / "large-1.0")
    for place in (trial, folder):
        measure(["tl4d", "calibrate", *SURVEYS, "-q", "-o", "pair.nc"], place)
    print("Impedance")
    command = [
        "tl4d",
        "invert-ai",
        "pair.nc",
        "--well",
        "well.las",
        "--checkshot",
        "checkshot.csv",
        "-q",
        "-o",
        "ai.nc",
    ]
    cost = min(measure(command, folder) for _ in range(2))
    found = np.log(xr.load_dataset(folder / "ai.nc")[["ai_baseline", "ai_monitor"]].to_array().values)
    show("tl4d invert-ai", cost, **impedance_scores(LARGE, found[0], found[1] - found[0]))
    for name, choices in INVERSION_SETTINGS.items():
        best = min(
            choices, key=lambda settings: run_inversion(name, settings, SMALL, trial)[0]["change_error_pct"]
        )
        scores, cost = run_inversion(name, best, LARGE, folder)
        show(f"{name} {best}", cost, **scores)


def prepare_stacks(store, folder):
    """Calibrate each angle stack, and write what PyLops is given of the truth. Returns the pairs' names."""
    pairs = [f"{angle}.nc" for angle in store.angles]
    if not (folder / "known.npz").exists():
        folder.mkdir(parents=True, exist_ok=True)
        store.write(folder)
        for angle, pair in zip(store.angles, pairs):
            surveys = [f"{name}_{angle}deg.sgy" for name in ("baseline", "monitor")]
            measure(["tl4d", "calibrate", *surveys, *SURVEYS[2:], "-q", "-o", pair], folder)
        tops, *rocks, _ = store.beds
        beds = np.searchsorted(tops, np.maximum(store.times - store.relief[..., None], 0), "right") - 1
        logs, wavelet = np.log(rocks)[:, beds], ricker(store.stack(store.angles[1]))
        scales = []
        for angle in store.angles:
            squared, shear = np.sin(np.radians(angle)) ** 2, np.exp(2 * (logs[1] - logs[0]))
            weights = [0.5 / (1 - squared) + 0 * shear, -4 * shear * squared, 0.5 - 2 * shear * squared]
            unscaled = signal.fftconvolve(
                (weights * np.gradient(logs, axis=3)).sum(axis=0), wavelet[None, None], "same"
            )
            scales.append(
                (1 + angle / 20) * np.sum(unscaled * store.stack(angle).cubes[0]) / np.sum(unscaled**2)
            )
        np.savez(
            folder / "known.npz",
            wavelet=wavelet,
            scales=scales,
            angles=store.angles,
            background=below(store, logs, 6),
        )
    return pairs


def elastic_scores(store, changes):
    """Of the changes in log P and S impedance."""
    sand, scores = between(store, store.top, store.bottom), {}
    for name, change, true in zip("ps", changes, store.changes):
        scores[f"{name}_found"] = np.sum(mean_over(change, sand) * true) / np.sum(true**2)
        scores[f"{name}_sand_error_pct"] = 100 * rms(mean_over(change, sand) - true)
        scores[f"{name}_elsewhere_pct"] = 100 * rms(change[~sand & (store.times > 250) & (store.times < 850)])
    return scores


def run_prestack(settings, store, folder):
    cost = measure([*INVERTER, "PyLops", json.dumps(settings), *prepare_stacks(store, folder)], folder)
    baseline, monitor = np.load(folder / "inverted.npy")
    return elastic_scores(store, monitor - baseline), cost


def compare_prestack(root):
    small, large = PressuredStore(shape=(16, 18)), PressuredStore(shape=(64, 64))
    trial, folder = root / "small-stacks", root / "large-stacks"
    stacks = [
        word
        for pair, angle in zip(prepare_stacks(large, folder), large.angles)
        for word in (pair, "--angle", angle)
    ]
    command = [
        "tl4d",
        "invert-avo",
        *stacks,
        "--well",
        "well.las",
        "--checkshot",
        "checkshot.csv",
        "-q",
        "-o",
        "avo.nc",
    ]
    cost = min(measure(command, folder) for _ in range(2))
    found = xr.load_dataset(folder / "avo.nc")
    print("P and S impedance")
    show(
        "tl4d invert-avo",
        cost,
        **elastic_scores(large, [np.log1p(found[f"{k}i_change_pct"].values / 100) for k in "as"]),
    )

    def sand_error(settings):
        scores = run_prestack(settings, small, trial)[0]
        return np.hypot(scores["p_sand_error_pct"], scores["s_sand_error_pct"])

    for name, choices in PRESTACK_SETTINGS.items():
        best = min(choices, key=sand_error)
        scores, cost = run_prestack(best, large, folder)
        show(f"{name} {best}", cost, **scores)


def show(name, cost, **scores):
    figures = ", ".join(f"{key} {value:.3f}" for key, value in scores.items())
    print(f"  {name}: {cost[0]:.1f} s, {cost[1]:.0f} MiB, {figures}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps the surveys between runs")
    parser.add_argument("--timeshift", type=lambda name: Path(name).resolve(), help="si4ti's program")
    arguments = parser.parse_args()
    for recording in (0.0, 1.0):
        compare_shifts(arguments.folder, arguments.timeshift, recording)
    compare_inversions(arguments.folder)
    compare_prestack(arguments.folder)
