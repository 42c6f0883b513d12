"""Fluids, Gassmann and Biot against reference values, bounds and other libraries."""

from pathlib import Path

import numpy as np
import pytest

from tl4d_cli.io.rock_config import read_rock_config
from tl4d_cli.physics import biot, fluids, rocks
from tl4d_cli.physics.biot import BiotRock, inverse_q, phase_velocity

CONFIGS = Path(__file__).parents[2] / "configs"
SET_A, SET_B = (read_rock_config(CONFIGS / name) for name in ("cranfield.toml", "cranfield_fitted.toml"))
FOUR = ["brine", "oil", "co2", "methane"]
MIXTURE = np.array([[0.55, 0.25, 0.15, 0.05]])
IS_GAS = np.array([False, False, True, True])
PRESSURE, TEMPERATURE = np.array([32e6]), np.array([125.0])


def properties(config=SET_A, names=FOUR, pressure=PRESSURE, follow=False):
    return config.fluid_states(names, pressure, TEMPERATURE, follow)


def vp(saturations, law, config=SET_A, state=None):
    return rocks.saturated_rock(
        config.frame, np.atleast_2d(saturations), state or properties(config), law, IS_GAS
    )[0]


def drop(oil, co2, law, config=SET_A):
    return float(np.diff(vp([[1 - oil - co2, oil, co2, 0], [1 - oil, oil, 0, 0]], law, config))[0])


def biot_rock(saturations=MIXTURE, capillarity=1.0, names=FOUR):
    permeability, slope = SET_A.flow_curves(names, saturations)
    return BiotRock(
        SET_A.frame, SET_A.pores, saturations, properties(names=names), permeability, capillarity * slope
    )


def digits(text):
    """Equal to the digits shown."""
    mantissa, _, exponent = text.partition("e")
    return pytest.approx(
        float(text), abs=0.51 * 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2])), rel=0
    )


def test_the_tabulated_fluids_follow_from_their_equations():
    state = properties(follow=True)
    assert list(state.modulus[0]) == [digits(text) for text in ("3.005e9", "0.575e9", "0.1003e9", "0.0615e9")]
    assert list(state.density[0]) == [digits(text) for text in ("1048", "674", "594", "149.5")]
    assert list(state.viscosity[0]) == pytest.approx([3.6e-4, 5e-4, 4.8e-5, 2.1e-5], rel=0.03)
    oil = properties(SET_B, ["oil"], follow=True)
    assert (oil.modulus[0, 0], oil.density[0, 0]) == pytest.approx((0.725e9, 714), rel=2e-3)
    assert fluids.pure_fluid("CO2", PRESSURE, np.array([13.0])).modulus[0] == digits("0.60e9")
    fractions = np.array([0.6, 0.17]) / 0.77
    assert (rocks.hill(fractions, np.array([37, 25])), fractions @ [2650, 2550]) == (
        digits("33.9"),
        digits("2628"),
    )


def test_batzle_wang_and_gassmann_agree_with_bruges():
    peer = pytest.importorskip("bruges").rockphysics
    pressure, temperature = np.random.default_rng(0).uniform([5e6, 10], [80e6, 140], (30, 2)).T
    ours = fluids.brine(pressure, temperature, 0.1)
    np.testing.assert_allclose(
        ours.density, 1000 * peer.fluids.rho_brine(temperature, pressure, 0.1), rtol=1e-12
    )
    np.testing.assert_allclose(
        np.sqrt(ours.modulus / ours.density), peer.fluids.v_brine(temperature, pressure, 0.1), rtol=1e-12
    )
    wet, gassy = (SET_A.frame.p_modulus(modulus) - 4 * 9.65e9 / 3 for modulus in (3e9, 1e8))
    assert peer.avseth_gassmann(wet, 3e9, 1e8, 33.9e9, 0.23) == pytest.approx(gassy, rel=1e-12)
    assert rocks.dry_modulus(wet, 33.9e9, 3e9, 0.23) == pytest.approx(13.6e9, rel=1e-12)


def test_tabulated_co2_is_accurate_around_its_critical_point():
    from CoolProp.CoolProp import PropsSI

    pressure, temperature = np.random.default_rng(0).uniform([6e6, 25], [11e6, 45], (20_000, 2)).T
    state, near = (
        fluids.pure_fluid("CO2", pressure, temperature),
        np.argsort(np.hypot((pressure - 7.38e6) / 2e5, temperature - 31)),
    )
    chosen = np.r_[near[:200], near[::100]]
    density, speed = PropsSI(["D", "A"], "P", pressure[chosen], "T", temperature[chosen] + 273.15, "CO2").T
    np.testing.assert_allclose(
        [state.density[chosen], state.modulus[chosen]], [density, density * speed**2], rtol=3e-3
    )


@pytest.mark.parametrize(
    ("config", "law", "drops", "before"),
    [
        (SET_A, "reuss", "129.45 41.93 24.11", "3665.91"),
        (SET_A, "voigt", "6.31 7.17 7.84", None),
        (SET_B, "reuss", "276.08 124.63 83.06", "3074.74"),
        (SET_B, "voigt", "16.84 19.52 21.71", None),
    ],
)
def test_the_drop_for_five_per_cent_co2(config, law, drops, before):
    assert [drop(oil, 0.05, law, config) for oil in (0.01, 0.3, 0.5)] == list(map(digits, drops.split()))
    assert before is None or vp([0.99, 0.01, 0, 0], law, config)[0] == digits(before)


def test_other_stated_drops():
    assert [drop(0.25, 0.4, law) - drop(0.25, 0.05, law) for law in ("reuss", "voigt")] == [
        digits("32"),
        digits("55"),
    ]
    assert [drop(0.01, 0.36, "voigt"), drop(0.01, 0.14, "voigt", SET_B)] == pytest.approx([50, 50], abs=2)
    at = [
        vp([0.94, 0.01, 0.05, 0], "reuss", state=properties(pressure=np.array([mpa * 1e6]), follow=True))[0]
        for mpa in (28, 32, 37)
    ]
    assert list(np.diff(at)) == [digits("17"), digits("19")]


def test_every_law_lies_between_the_bounds_and_meets_them_for_one_fluid():
    saturations = np.vstack([np.random.default_rng(0).dirichlet(np.ones(4), 200), np.eye(4)])
    low, high = vp(saturations, "reuss"), vp(saturations, "voigt")
    for law in ("hill", "patchy", "brie"):
        found = vp(saturations, law)
        assert law == "brie" or ((found >= low - 1e-9) & (found <= high + 1e-9)).all()
        np.testing.assert_allclose(found[-4:], low[-4:])
    brie = rocks.brie(np.array([0.8, 0, 0.2, 0]), properties().modulus[0], IS_GAS, 3)
    assert brie == pytest.approx((3.005e9 - 0.1003e9) * 0.8**3 + 0.1003e9)


def test_biot_with_brine_alone():
    rock = biot_rock(np.ones((1, 1)), names=["brine"])
    assert [phase_velocity(rock.fast_waves(0)[0])[0], vp([1, 0, 0, 0], "reuss")[0]] == [
        digits("3674.024001")
    ] * 2
    assert list(phase_velocity(rock.p_waves(1e5))[0]) == [digits("3688.139729"), digits("802.495695")]
    assert list(phase_velocity(rock.p_waves(30))[0]) == [digits("3674.024010"), digits("32.192381")]
    fast, shear = rock.fast_waves(1e5)
    assert (phase_velocity(shear)[0], inverse_q(fast)[0]) == (digits("2093.018312"), digits("3.502572e-3"))


def test_one_fluid_biot_agrees_with_rockphypy_as_far_as_their_drag_models_do():
    frequencies, rock = np.logspace(-1, 9, 41), biot_rock(np.ones((1, 1)), names=["brine"])
    theirs = pytest.importorskip("rockphypy").Fluid.Biot(
        13.6e9,
        9.65e9,
        33.9e9,
        3.005e9,
        2628,
        1048,
        3.6e-4,
        0.23,
        1e-13,
        np.sqrt(8 * 2.7e-13 / 0.23),
        2.7,
        frequencies,
    )
    ours = np.array([[*rock.p_waves(hertz)[0], rock.fast_waves(hertz)[1][0]] for hertz in frequencies]).T
    for found, expected, tolerance in zip(phase_velocity(ours), theirs, (2.4e-4, 0.029, 7.7e-4)):
        np.testing.assert_allclose(found, expected, rtol=tolerance)


def test_four_fluid_moduli():
    rock = biot_rock()
    assert list(rock.capillary_slope[0]) == [0, digits("10964.049"), digits("17067.698"), digits("13770.607")]
    found = (
        rock.fluid_modulus[0, 0],
        rock.p_modulus[0] - 4 * 9.65e9 / 3,
        rock.coupling[0, 0],
        *rock.stiffness[0, 1, 1:3],
    )
    assert list(found) == list(
        map(digits, ["341727722", "1.412430133e10", "8.755594471e8", "1.462149381e9", "1.462142221e9"])
    )
    assert (vp(MIXTURE, "reuss")[0], vp(MIXTURE, "voigt")[0]) == (
        digits("3489.125779"),
        digits("3621.144928"),
    )


@pytest.mark.parametrize(
    ("hertz", "expected"),
    [
        (30, "3489.126084 8.13733e-6 2086.272773 10.35692 0.0384591 0.0200966 0.0119013"),
        (1e5, "3508.778038 9.43447e-3 2100.168839 312.6880 1.050850 0.794476 0.568713"),
    ],
)
def test_four_fluid_waves(hertz, expected):
    fast, shear = biot_rock().fast_waves(hertz)
    found = (
        phase_velocity(fast)[0],
        inverse_q(fast)[0],
        phase_velocity(shear)[0],
        *phase_velocity(biot_rock().p_waves(hertz))[0, 1:],
    )
    assert list(found) == list(map(digits, expected.split()))


def test_capillarity_sets_the_number_of_slow_waves_and_stiffens():
    waves = phase_velocity(biot_rock(capillarity=0).p_waves(30))[0]
    assert list(waves[:2]) == [digits("3489.125786"), digits("10.35691")] and np.isnan(waves[2:]).all()
    assert phase_velocity(biot_rock(capillarity=1e6).fast_waves(30)[0])[0] == digits("3558.960866")


def test_random_saturations_keep_the_bounds_and_both_solvers_agree():
    random = np.random.default_rng(1)
    saturations = random.dirichlet(np.ones(4), 300) * (random.random((300, 4)) > 0.25) + [1e-9, 0, 0, 0]
    saturations /= saturations.sum(axis=1, keepdims=True)
    low, high = vp(saturations, "reuss"), vp(saturations, "voigt")
    for hertz, tolerance in ((1e-3, 1e-14), (30, 2e-7)):
        np.testing.assert_allclose(
            phase_velocity(biot_rock(saturations, 0).fast_waves(hertz)[0]), low, rtol=tolerance
        )
    rock = biot_rock(saturations, 10.0 ** random.uniform(0, 8, (300, 1)))
    found = phase_velocity(rock.fast_waves(1e-3)[0])
    assert ((found > low - 1e-8) & (found < high + 1e-8)).all()
    for hertz in (30, 1e5, 1e9):
        np.testing.assert_allclose(rock.fast_waves(hertz)[0], rock.p_waves(hertz)[:, 0], rtol=1e-12)


def test_splitting_a_fluid_in_two_changes_nothing(monkeypatch):
    whole, index, shares = biot_rock(), [0, 1, 2, 2, 3], np.array([1, 1, 0.3, 0.7, 1])
    curves = whole.relative_permeability[:, index] * shares, whole.capillary_slope[:, index] / shares
    split = BiotRock(
        SET_A.frame,
        SET_A.pores,
        MIXTURE[:, index] * shares,
        properties(names=[FOUR[k] for k in index]),
        *curves,
    )
    expected = whole.fast_waves(1e5)[0]
    monkeypatch.setattr(biot, "MOST_PASSES", 1)  # so that the eigenvalue solver takes over
    np.testing.assert_allclose(split.fast_waves(1e5)[0], expected, rtol=1e-12)


def test_co2_lowers_z_zz_x_most_and_raises_z_xz():
    from tl4d_cli.physics.impedance import p_wave_matrix

    def changes(config, co2):
        speed, shear, density = rocks.saturated_rock(
            config.frame, np.array([[1, 0, 0, 0], [1 - co2, 0, co2, 0]]), properties(config), "reuss", IS_GAS
        )
        return [
            100 * (after / before - 1)
            for before, after in p_wave_matrix(speed * density, (shear / speed) ** 2, np.pi / 6).values()
        ]

    assert changes(SET_A, 0.3) == list(map(digits, ("-6.77", "-28.25", "5.78", "5.78")))
    assert changes(SET_B, 0.05)[::3] == [digits("-9.47"), digits("10.20")]


def test_oil_without_gas_follows_the_dead_oil_equations():
    """At the surface, Batzle and Wang's equation 20b gives 15450 / sqrt(77.1 + API) - 3.7 T."""
    for api in (20, 35, 50):
        oil = fluids.oil(np.array([0.0]), np.array([15.6]), api, 0.6, 0)
        assert np.sqrt(oil.modulus / oil.density) == pytest.approx(
            15450 / np.sqrt(77.1 + api) - 3.7 * 15.6, rel=2e-3
        )
        assert oil.density == pytest.approx(141_500 / (api + 131.5), rel=0.01)


def test_a_fluid_of_unknown_viscosity_serves_all_laws_but_biots(run):
    Path("rock.toml").write_text(
        (CONFIGS / "aquifer.toml").read_text() + '[fluids.so2]\nequation = "SulfurDioxide"\n'
    )
    Path("states.csv").write_text("brine,so2\n1,0\n0.9,0.1\n")
    speeds = run.load("fluid-sub states.csv --config rock.toml").vp.values
    assert speeds[1] < speeds[0]
    run.refuses("fluid-sub states.csv --config rock.toml --mixing biot -o out.nc", "viscosity_pa_s", "so2")
