"""Finding the CO2."""

from typing import Annotated, Literal, TypeAlias, Unpack

from tl4d_cli.api.arguments import (
    Celsius,
    Date,
    File,
    Input,
    NotNegative,
    Porosity,
    Positive,
    Range,
    Several,
    Summary,
    Two,
    listed,
)
from tl4d_cli.api.calling import MEMORY, Machine, first_given, returns_dataset
from tl4d_cli.api.inputs import StacksAndWells, open_stacks, sources, tie_survey_of, wells_of
from tl4d_cli.errors import UsageError
from tl4d_cli.io.settings import read_toml

Chance: TypeAlias = Annotated[float, Range(1e-12, 0.5)]
USUAL_SATURATIONS = (0.05, 0.9)


@returns_dataset
def plume(
    *surveys: Input,
    output: File = MEMORY,
    false_alarm: Chance = 1e-4,
    survey_false_alarm: Chance = 0.01,
    injectors: File | None = None,
    boundary: File | None = None,
    outlines: Several[File] = (),
    bodies: File | None = None,
    lonlat: bool = False,
    vintage: str | None = None,
    survey_date: Date | None = None,
    saturation: Two | None = None,
    porosity: Porosity | None = None,
    pressure: Positive | None = None,
    temperature: Celsius | None = None,
    leak_radius: Positive = 100.0,
    surface_temperature: Annotated[float, Range(-10, 50)] | None = None,
    geothermal_gradient: Annotated[float, Range(5, 100)] | None = None,
    bin_size: Positive | None = None,
    max_shift: Positive | None = None,
    **options: Unpack[StacksAndWells],
) -> Summary:
    """Outline the plume, flag leaks, and map the detection limit.

    A `config` with a [rock] table adds a range for the mass. With a `well` too, the leak limit is in tonnes.

        tl4d.plume(pair, well="well.las", config="rock.toml").leak_limit.plot()
    """
    from tl4d_cli.detection.leak_mass import LeakModel
    from tl4d_cli.detection.plume import plume
    from tl4d_cli.inversion.delay_mass import MassModel
    from tl4d_cli.io.rock_config import read_rock_config
    from tl4d_cli.survey.provenance import Provenance

    config, wells, mass_model, leak_model = options.get("config"), wells_of(options), None, None
    of_rock = Provenance()
    conditions = {"porosity": porosity, "pressure": pressure, "temperature": temperature}
    if config and "rock" in read_toml(config):
        rock, saturations = read_rock_config(config), saturation or USUAL_SATURATIONS
        mass_model, of_rock = (
            MassModel.of_rock(rock, saturations, porosity, pressure, temperature),
            rock.provenance,
        )
        if wells:
            earth, tie = (
                (surface_temperature, geothermal_gradient),
                (tie_survey_of(options), options.get("tie_window")),
            )
            leak_model = LeakModel(rock, wells, saturations, porosity, *earth, *tie)
    elif first_given({"saturation": saturation, "well": wells or None, **conditions}):
        raise UsageError("The mass needs a rock: give --config with a [rock] table.")
    for_leaks = {"surface_temperature": surface_temperature, "geothermal_gradient": geothermal_gradient}
    if not leak_model and first_given(
        for_leaks | {name: options.get(name) for name in ("tie_survey", "tie_window")}
    ):
        raise UsageError("The leak limit in tonnes needs --well, and --config with a [rock] table.")
    return plume(
        open_stacks(surveys, {**options, "survey_date": survey_date}).also_from(of_rock),
        output,
        false_alarm=false_alarm,
        survey_false_alarm=survey_false_alarm,
        max_shift_ms=max_shift,
        mass_model=mass_model,
        injectors=injectors,
        boundary=boundary,
        outlines=listed(outlines),
        bodies_table=bodies,
        lonlat=lonlat,
        vintage=vintage,
        leak_model=leak_model,
        leak_radius_m=leak_radius,
        bin_size_m=bin_size,
    )


@returns_dataset
def series(
    *results: Input,
    output: File = MEMORY,
    survey_date: Several[Date] = (),
    injected: float | File | None = None,
    injectors: File | None = None,
    false_alarm: Chance = 1e-4,
    survey_false_alarm: Chance = 0.01,
    bin_size: Positive | None = None,
    max_shift: Positive | None = None,
    **options: Unpack[Machine],
) -> Summary:
    """Solve several vintages together, and follow the plume's growth.

    `results` are pairs that share a baseline, oldest first, and any results of `invert_co2` on them.

        tl4d.series("2022.nc", "2024.nc", "2026.nc").arrival.plot()
    """
    from tl4d_cli.detection.series import series

    return series(
        sources(results),
        output,
        dates=listed(survey_date),
        injected=injected,
        injectors=injectors,
        false_alarm=false_alarm,
        survey_false_alarm=survey_false_alarm,
        bin_size_m=bin_size,
        max_shift_ms=max_shift,
    )


@returns_dataset
def separate(
    source: Input,
    *,
    output: File = MEMORY,
    saturation: Two = (0.2, 0.9),
    mixing: Literal["reuss", "voigt", "hill", "brie", "patchy"] = "reuss",
    net_to_gross: Porosity = 1.0,
    porosity: Porosity | None = None,
    pressure: Positive | None = None,
    temperature: Celsius | None = None,
    front: NotNegative = 0.0,
    boundary: File | None = None,
    outlines: Several[File] = (),
    lonlat: bool = False,
    crs: str | None = None,
    **options: Unpack[Machine],
) -> Summary:
    """Tell pressure from CO2 in the result of `invert_avo`. The `config` needs a rock with a pressure law.

    tl4d.separate(avo, config="rock.toml").pressure_change.plot()
    """
    from tl4d_cli.detection.pressure_front import separate
    from tl4d_cli.io.rock_config import read_rock_config

    return separate(
        sources(source),
        read_rock_config(options.get("config")),
        output,
        saturation=saturation,
        mixing=mixing,
        net_to_gross=net_to_gross,
        porosity=porosity,
        pressure_mpa=pressure,
        temperature_c=temperature,
        front_mpa=front,
        boundary=boundary,
        outlines=listed(outlines),
        crs=crs,
        lonlat=lonlat,
    )
