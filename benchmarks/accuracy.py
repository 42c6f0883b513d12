"""Score tl4d, with its defaults, on the modelled earths of sample_data/: `python benchmarks/accuracy.py`.

It prints the tables of docs/accuracy.md, with a column for each of three random earths.
"""

import contextlib
import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import tl4d_cli as tl4d

ROOT = Path(__file__).resolve().parent.parent
sys.path += [str(ROOT / "sample_data"), str(ROOT / "examples")]
import walkaway  # noqa: E402
from layered_store import LayeredStore  # noqa: E402
from make_sample_data import Site  # noqa: E402
from pressured_store import PressuredStore  # noqa: E402

SEEDS = (1, 2, 3)
HORIZONS, WELL = (
    {"top": "top.csv", "bottom": "bottom.csv"},
    {"well": "well.las", "checkshot": "checkshot.csv"},
)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def slope(found, true):
    return float(np.nansum(found * true) / np.sum(true**2))


def overlap(found, true):
    return float((found & true).sum() / (found | true).sum())


def pulldown_scores(site, pair):
    shifts, inside = tl4d.clm_shift(pair), site.plume > 0
    error = (shifts.pulldown.values - site.pulldown)[inside]
    return {
        "Largest true pull-down (ms)": site.pulldown.max(),
        "Pull-down in the plume, RMS error (ms)": rms(error),
        "Share of the plume within two `pulldown_error`": np.mean(
            abs(error) < 2 * shifts.pulldown_error.values[inside]
        ),
        "Share of the plume that is `reliable`": shifts.reliable.values[inside].mean(),
        "Outline: overlap with the truth, over their union": overlap(
            tl4d.plume(pair).plume.values == 1, inside
        ),
    }


def layered_store(seed):
    store = LayeredStore(seed, (48, 48), layers=5, sand_ms=200.0, samples=701)
    store.write(".")
    pair = tl4d.calibrate("baseline.sgy", "monitor.sgy", **HORIZONS)
    co2 = tl4d.invert_co2(pair, config="rock.toml", saturation=(0.8, 1.0), **WELL)
    true, inside = store.thickness_m.sum(axis=2), store.plume > 0
    error = (co2.total_thickness.values - true)[inside]
    return pulldown_scores(store, pair) | {
        "Layers found, of 5": co2.sizes["layer"],
        "Volume of rock that holds CO2, found over true": float(co2.total_thickness.sum() / true.sum()),
        "Total thickness, RMS error (m)": rms(error),
        "Share within two `total_thickness_error`": np.mean(
            abs(error) < 2 * co2.total_thickness_error.values[inside]
        ),
        "`mass_low` over the true mass": co2.mass_low.item() / store.stored_t,
        "`mass_high` over the true mass": co2.mass_high.item() / store.stored_t,
    }


def thin_sand(seed):
    site = Site(seed, (64, 64), peak_hz=30, sand_ms=24, slowing=0.1, leak=0)
    site.write(".")
    pair, slowing = tl4d.calibrate("baseline.sgy", "monitor.sgy", **HORIZONS), site.slowing * site.plume
    found = np.log1p(tl4d.invert_ai(pair, **WELL).reservoir_ai_change_pct.values / 100)
    true = np.log((1 - slowing) * (1 - site.lightening * slowing))
    return pulldown_scores(site, pair) | {
        "NRMS above the reservoir, before `calibrate` (%)": float(pair.nrms_before.median()),
        "The same, after it (%)": float(pair.nrms_after.median()),
        "Impedance change in the sand, found over true": slope(found, true),
        "Its RMS error in the plume (percentage points)": 100 * rms((found - true)[slowing > 0]),
    }


def pressured_store(seed):
    store = replace(PressuredStore(), seed=seed, shape=(40, 40))
    store.write(".")
    pairs = [tl4d.calibrate(f"baseline_{a}deg.sgy", f"monitor_{a}deg.sgy", **HORIZONS) for a in store.angles]
    avo = tl4d.invert_avo(*pairs, angle=list(store.angles), **WELL)
    found = [np.log1p(avo[f"reservoir_{name}_change_pct"].values / 100) for name in ("ai", "si")]
    maps, co2 = tl4d.separate(avo, config="rock.toml"), store.plume > 0
    error = maps.pressure_change.values - store.pressure_mpa
    return {
        "P impedance change, found over true": slope(found[0], store.changes[0]),
        "S impedance change, found over true": slope(found[1], store.changes[1]),
        "Pressure, RMS error outside the CO2 (MPa)": rms(error[~co2]),
        "The same, within the CO2 (MPa)": rms(error[co2]),
        "Share within two `pressure_change_error`": np.mean(
            abs(error) < 2 * maps.pressure_change_error.values
        ),
        "CO2: overlap with the truth, over their union": overlap(maps.co2_present.values == 1, co2),
    }


def fibre(well):
    walkaway.write_site(Path(), well)
    top, bottom = (depth + well.buried_m for depth in (walkaway.TOP_M, walkaway.BOTTOM_M))
    pair = tl4d.calibrate(
        "base.sgy", "mon.sgy", vsp=True, top=top, bottom=bottom, gauge_length=8, deviation="path.csv"
    )
    above = abs(walkaway.SHOTS_M + 30) <= 60  # the shots whose rays are steep, and cross the plume
    brine, co2 = (np.interp(298, walkaway.FINE_M, walkaway.layers(state)[0]) for state in (False, True))
    delays = tl4d.clm_shift(pair).reservoir_delay.values[above] - (7000 / co2 - 7000 / brine)
    stack = tl4d.vsp_stack(pair).squeeze("iline")
    top_ms = float(stack.top[0])
    change = np.sqrt(
        ((stack.monitor - stack.baseline).sel(samples=slice(top_ms - 7, top_ms + 15)) ** 2).mean("samples")
    )
    edge_m = float(stack.cdp_x[change > change.max() / 2].min()) - walkaway.WELL_XY[0]
    return {
        "Depth offset, of 3 m (m)": pair.depth_offset_m,
        "Reservoir's delay of 0.50 ms: worst error of the five steepest shots (ms)": abs(delays).max(),
        "Top of the reservoir, error (ms)": top_ms
        - walkaway.two_way_ms(walkaway.TOP_M)
        - 2 * well.buried_m / 2.2,
        "The plume's west edge, error (m)": abs(edge_m - walkaway.PLUME_M[0]),
    }


if __name__ == "__main__":
    logging.getLogger("tl4d_cli").setLevel(logging.ERROR)
    wells = (walkaway.VERTICAL, walkaway.DEVIATED)
    for score, cases in (
        (layered_store, SEEDS),
        (thin_sand, SEEDS),
        (pressured_store, SEEDS),
        (fibre, wells),
    ):
        if sys.argv[1:] and score.__name__ not in sys.argv:
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            columns = [score(case) for case in cases]
        print(f"\n{score.__name__}")
        for name in columns[0]:
            figures = (
                f"{found[name]:.{0 if abs(found[name]) > 10 or isinstance(found[name], int) else 2}f}"
                for found in columns
            )
            print("|", " | ".join([name, *figures]), "|", flush=True)
