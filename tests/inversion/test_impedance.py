"""invert-ai on a known earth and at field wells, and the oblique impedances."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL
from helpers import rms, slope, write_cube
from scipy import signal

from tl4d_cli.physics import impedance

SITE = replace(SMALL, shape=(20, 20), leak=0.12)
INNER = (SITE.times > 220) & (SITE.times < 880)


def band(values, low, high):
    kind = ([low, high], "band") if low else (high, "low")
    return signal.sosfiltfilt(signal.butter(6, *kind, fs=500, output="sos"), values)[..., INNER]


@pytest.fixture
def wells(written):
    return "--well {0}/well.las --checkshot {0}/checkshot.csv".format(written(SITE)[0])


@pytest.fixture
def inverted(run, written, wells):
    run(f"calibrate {written(SITE)[1]} -o pair.nc")
    return run.load(f"invert-ai pair.nc {wells}", "ai.nc")


def test_below_the_band_it_is_the_wells_impedance_along_the_horizons(inverted):
    found = np.log(inverted.ai_baseline.values)
    assert rms(band(found - SITE.log_impedance, 0, 4)) < 0.004


def test_in_the_band_it_has_the_wells_spectrum(inverted):
    found, true = np.log(inverted.ai_baseline.values), SITE.log_impedance
    for low, high in ((12, 22), (22, 36), (36, 55)):
        assert rms(band(found, low, high)) == pytest.approx(rms(band(true, low, high)), rel=0.12)


def test_its_pattern_is_the_seismic_datas_not_the_wells(run, wells):
    other = replace(SITE, seed=8)
    cube = SITE.cubes[1].copy()
    cube[:, 15:] = other.cubes[1][:, 15:]
    write_cube("survey.nc", cube, 2.0, 0.0, SITE.ilines, SITE.xlines, SITE.positions)
    result = run.load(f"invert-ai survey.nc {wells}")
    found = band(np.log(result.ai_baseline.values[:, 15:]), 12, 55).ravel()
    seismic, well = (band(site.log_impedance[:, 15:], 12, 55).ravel() for site in (other, SITE))
    assert np.corrcoef(found, seismic)[0, 1] > 0.95 and np.corrcoef(found, well)[0, 1] < 0.5
    assert "ai_monitor" not in result


def test_the_sands_change_is_recovered_and_a_leak_shows(inverted):
    slowing = SITE.slowing * SITE.plume
    true = 100 * ((1 - slowing) * (1 - SITE.lightening * slowing) - 1)
    assert slope(inverted.reservoir_ai_change_pct, true) == pytest.approx(1, abs=0.12)
    change = inverted.ai_change_pct.values
    after_top = SITE.times - SITE.relief[..., None] - SITE.leak_ms
    assert change[SITE.pocket[..., None] & (after_top > 0) & (after_top < 12)].mean() < -5
    assert rms(change[..., (SITE.times > 400) & (SITE.times < 580)]) < 1
    np.testing.assert_allclose(inverted.ai_monitor / inverted.ai_baseline, 1 + change / 100, rtol=1e-5)


@pytest.mark.parametrize("lightening", [0.0, 0.8])
def test_the_change_is_right_for_the_density_share_that_is_given(run, written, lightening):
    site = replace(SITE, lightening=lightening, leak=0)
    folder, surveys = written(site)
    line, slowing = f"invert-ai {surveys} --well {folder}/well.las", site.slowing * site.plume
    true = 100 * ((1 - slowing) * (1 - lightening * slowing) - 1)
    told, untold = (
        slope(run.load(f"{line} {flags}").reservoir_ai_change_pct, true)
        for flags in (f"--density-share {lightening / (1 + lightening)}", "")
    )
    assert told == pytest.approx(1, abs=0.12) and (untold - told) * (0.25 - lightening) > 0


@pytest.mark.parametrize(
    ("degrees", "delay", "checkshots"), [(0, 0, True), (70, 14, True), (180, -10, False)]
)
def test_the_tie_finds_shift_phase_and_polarity(run, wells, degrees, delay, checkshots):
    trace = np.real(signal.hilbert(SITE.cubes[1][SITE.well]) * np.exp(1j * np.radians(degrees)))
    write_cube("trace.nc", 1e-4 * trace[None, None], start_ms=delay)
    result = run.load(f"invert-ai trace.nc {wells if checkshots else wells.split(' --check')[0]}")
    assert result.tie_correlation > 0.97 > 0.6 > result.tie_chance
    assert abs((result.tie_phase - degrees + 180) % 360 - 180) < 8 and ("reversed" in run.said) == (
        degrees == 180
    )
    assert rms(band(np.log(result.ai_baseline.values) - SITE.log_impedance[SITE.well], 0, 55)) < 0.012
    run.draws("plot result.nc -o tie.png")


def test_wells_are_weighted_by_distance(run, written, wells):
    folder = written(SITE)[0]
    Path("heavy.las").write_text((folder / "well.las").read_text().replace("MODELLED-1", "HEAVY"))
    head, _, rows = Path("heavy.las").read_text().partition("~ASCII")
    table = np.loadtxt(rows.splitlines()) * [1, 1, 1, 1.1, 1]
    np.savetxt("heavy.las", table, header=head + "~ASCII", comments="")
    survey = f"{folder}/baseline.sgy --top {folder}/top.csv --bottom {folder}/bottom.csv"
    one = run.load(f"invert-ai {survey} {wells}").ai_baseline
    second = f"--well heavy.las --checkshot {folder}/checkshot.csv --well-at 110,305 --well-at 110,315"
    ratio = (run.load(f"invert-ai {survey} {wells} {second}").ai_baseline / one)[..., INNER].mean("samples")
    assert ratio.sel(iline=110, xline=[305, 310, 315]).values == pytest.approx([1, 1.049, 1.1], abs=0.003)


def test_a_tie_survey_carries_the_wavelet_and_is_scaled_on_the_overburden(run, wells):
    write_cube("line.nc", 50 * SITE.cubes[1][SITE.well[0]][None], ilines=[7])
    write_cube("survey.nc", SITE.cubes[1][8:11])
    result = run.load(
        f"invert-ai survey.nc --top 622 --bottom 654 {wells} --tie-survey line.nc --well-at 7,{SITE.well[1] + 1}"
    )
    assert slope(
        band(np.log(result.ai_baseline.values), 12, 55), band(SITE.log_impedance[8:11], 12, 55)
    ) == pytest.approx(1, abs=0.1)


def test_wells_that_cannot_serve_are_refused(run, written, wells):
    folder, surveys = written(SITE)
    text = (folder / "well.las").read_text()
    Path("far.las").write_text(text.replace("XCOORD.M 45", "XCOORD.M 46"))
    Path("short.las").write_text(text[: text.index("\n550.0 ")])
    run.refuses(f"invert-ai {surveys} --well far.las -o out.nc", "lies outside", "--tie-survey")
    run.refuses(f"invert-ai {surveys} --well short.las -o out.nc", "misses the reservoir")
    run.refuses(f"invert-ai {surveys} {wells} --well-at 1,1 -o out.nc", "not a bin")
    write_cube("other.nc", replace(SITE, seed=9).cubes[1][:1, :1])
    assert "tie is poor" in run(f"invert-ai other.nc {wells} -o out.nc").stderr


def test_the_matrix_uses_the_monitors_own_vs_vp(run, inverted, wells):
    at = {"iline": 110, "xline": 309, "samples": 636}
    matrix = run.load(f"ei-matrix ai.nc {wells} --angle 30 --also nei --also ri").sel(at)
    assert float(matrix.z_xz_x_baseline / matrix.z_zz_z_baseline) == pytest.approx(0.55**2, rel=0.02)
    assert matrix.z_zz_x_change_pct < 2 * matrix.z_zz_z_change_pct < 0 < matrix.z_xz_x_change_pct
    assert matrix.nei_change_pct < 0 and matrix.ri_change_pct < 0
    alike = run.load("ei-matrix ai.nc --vs-vp 0.5 --keep-vs-vp --angle 0 --angle 30").sel(at)
    changes = [float(alike[name]) for name in alike if "change" in name]
    assert changes == pytest.approx([float(inverted.ai_change_pct.sel(at))] * 8, rel=1e-3)
    write_cube("ratio.nc", np.full(SITE.cubes[0].shape, 0.5, np.float32), 2.0, 0.0, SITE.ilines, SITE.xlines)
    assert (
        run.load("ei-matrix ai.nc --vs-vp ratio.nc --angle 30").sel(at).z_zz_x_baseline
        == alike.z_zz_x_baseline_30deg
    )
    run.refuses("ei-matrix ai.nc --vs-vp 2 --angle 30 -o out.nc", "not Vp/Vs")


def test_ray_impedance_is_missing_past_the_critical_angle_and_says_so(run, written, inverted, wells):
    rays = run.load(f"ei-matrix ai.nc {wells} --angle 20 --angle 75 --also ri")
    before, after = (
        rays[f"ri_{state}_75deg"].isnull() & inverted[f"ai_{state}"].notnull()
        for state in ("baseline", "monitor")
    )
    missing = int((before | after).sum())
    assert f"missing at {missing:,} samples, where a ray of 75" in run.said and "of 20" not in run.said
    logs = run.load(f"logs {written(SITE)[0]}/well.las --angle 75")
    too_fast = logs.vp * np.sin(np.radians(75)) >= logs.vp.mean()
    assert (logs.ri.isnull() == too_fast).all() and f"missing at {int(too_fast.sum()):,} depths" in run.said


def test_reference_values():
    layer, angle = (3500.0, 2050.0, 2250.0), np.radians(30)
    found = impedance.oblique_impedances(*layer, angle, impedance.Reference(3900, 2100, 2500, 0.25))
    assert [found["ei"], found["nei"]] == pytest.approx([383428.170, 7893273.13], rel=2e-9)
    assert impedance.ray_impedance(*layer, 0.5 / 3500, 0.25) == pytest.approx(6181681.63, rel=1e-9)
    p_wave = [6819950.05, 1235892.86, 1350803.57, 2339660.42]
    assert list(impedance.p_wave_matrix(3500 * 2250, (2050 / 3500) ** 2, angle).values()) == pytest.approx(
        p_wave, abs=0.01
    )
    for speed, expected in ((3500, p_wave), (2050, [11643817.17, 2110060.98, 2306250.00, 3994542.17])):
        assert impedance.wave_matrix(*layer, 0.5 / speed, np.cos(angle) / speed).ravel() == pytest.approx(
            expected, abs=0.01
        )


def test_elastic_impedance_agrees_with_bruges():
    bruges = pytest.importorskip("bruges")
    vp, vs, density = np.random.default_rng(0).uniform([2500, 1000, 2000], [4000, 1800, 2600], (20, 3)).T
    theirs = bruges.rockphysics.elastic_impedance(vp, vs, density, 25, k=0.22)
    np.testing.assert_allclose(
        impedance.elastic_impedance(vp, vs, density, np.radians(25), 0.22), theirs, rtol=1e-12
    )


def test_field_wells_tie_better_than_chance(run, field):
    at = field / "poseidon" / "Boreas1"
    boreas = f"{at}_seismic_alongwell_0_0.sgy --well {at}Decim.las --checkshot {at}_vel.txt --deviation {at}_dev.txt"
    tie = run.load(f"invert-ai {boreas} --tie-window 2700,3150")
    assert tie.tie_correlation > max(0.7, tie.tie_chance + 0.1)
    at = field / "f3"
    tie = run.load(
        f"invert-ai {at}/f3_inline362.sgy --well {at}/F02-1_logs.las --checkshot {at}/F02-1_TD.txt --well-at 362,336"
    )
    assert "tie is poor" in run.said


def test_the_sleipner_plume_is_a_fall_in_impedance(run, field):
    at = field / "sleipner"
    run(f"calibrate {at}/sleipner_1994.sgy {at}/sleipner_2001.sgy --top 850 --bottom 1100 -o pair.nc")
    tie = f"--well {at}/15_9-13.las --tie-survey {at}/sleipner_2001_well_line.sgy --well-at 1773,1099"
    result = run.load(f"invert-ai pair.nc {tie} --tie-window 750,1150").squeeze()
    assert "DT-CKS" in run.said and result.tie_correlation > max(0.7, result.tie_chance + 0.1)
    change = result.reservoir_ai_change_pct
    assert (
        change.sel(xline=slice(1090, 1180)).mean() < -3
        and abs(change.sel(xline=slice(1215, None)).mean()) < 0.5
    )


@pytest.mark.parametrize("seed", range(6))
def test_heavy_noise_does_not_ring(run, written, seed):
    site = replace(SMALL, seed=seed, shape=(9, 9), noise=0.6)
    folder = written(site)[0]
    result = run.load(
        f"invert-ai {folder}/baseline.sgy --well {folder}/well.las --checkshot {folder}/checkshot.csv"
    )
    assert abs(np.log(result.ai_baseline.values) - site.log_impedance)[..., INNER].max() < 0.3


def test_a_reversed_polarity_is_mended_in_the_monitor_and_reported_in_a_tie_survey(
    run, written, wells, inverted
):
    folder, surveys = written(SITE)
    for name, cube in (("baseline.nc", SITE.cubes[1]), ("monitor.nc", SITE.cubes[2])):
        write_cube(name, -cube, 2.0, 0.0, SITE.ilines, SITE.xlines, SITE.positions)
    result = run.load(f"invert-ai {surveys.replace(f'{folder}/monitor.sgy', 'monitor.nc')} {wells}")
    assert rms(result.reservoir_ai_change_pct - inverted.reservoir_ai_change_pct) < 0.5
    assert "disagree" not in run.said and result.reliable.all()
    run.load(f"invert-ai pair.nc {wells} --tie-survey baseline.nc")
    assert "disagree on the sign" in run.said
