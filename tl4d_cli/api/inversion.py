"""Impedances, and layers of CO2."""

from typing import Literal, Unpack

from tl4d_cli.api.arguments import (
    Angle,
    Celsius,
    Date,
    File,
    Input,
    NotNegative,
    Porosity,
    Positive,
    Several,
    Share,
    Summary,
    Two,
    listed,
)
from tl4d_cli.api.calling import MEMORY, returns_dataset
from tl4d_cli.api.inputs import StacksAndWells, Wells, open_stacks, sources, tie_survey_of, wells_of
from tl4d_cli.errors import UsageError


@returns_dataset
def invert_ai(
    *surveys: Input,
    output: File = MEMORY,
    max_bulk_shift: NotNegative | None = None,
    density_share: Share = 0.2,
    **options: Unpack[StacksAndWells],
) -> Summary:
    """Invert a pair, two surveys or one for acoustic impedance and its change, calibrated to wells.

    impedance = tl4d.invert_ai(pair, well="well.las", checkshot="checkshot.csv")
    """
    if not (wells := wells_of(options)):
        raise UsageError("A well is needed: give --well with a LAS file.")
    from tl4d_cli.inversion.acoustic_impedance import invert_ai

    return invert_ai(
        open_stacks(surveys, options, or_survey=True),
        wells,
        output,
        tie_survey=tie_survey_of(options),
        tie_window_ms=options.get("tie_window"),
        max_bulk_shift_ms=max_bulk_shift,
        density_share=density_share,
    )


@returns_dataset
def invert_avo(
    *pairs: Input,
    angle: Several[Angle] = (),
    output: File = MEMORY,
    tie_window: Two | None = None,
    max_bulk_shift: NotNegative | None = None,
    density_share: Share = 0.2,
    **options: Unpack[Wells],
) -> Summary:
    """Invert a pair for each angle stack for P and S impedance and their change, calibrated to wells.

    avo = tl4d.invert_avo(near, mid, far, angle=[8, 20, 32], well="well.las")
    """
    if not (wells := wells_of(options)):
        raise UsageError("A well is needed: give --well with a LAS file.")
    from tl4d_cli.inversion.avo.elastic import invert_avo

    return invert_avo(
        [open_stacks([pair], {}) for pair in pairs],
        listed(angle),
        wells,
        output,
        tie_window_ms=tie_window,
        max_bulk_shift_ms=max_bulk_shift,
        density_share=density_share,
    )


@returns_dataset
def invert_co2(
    *surveys: Input,
    output: File = MEMORY,
    saturation: Two = (0.2, 0.9),
    injected: float | File | None = None,
    survey_date: Date | None = None,
    boundary: File | None = None,
    volume: bool = False,
    porosity: Porosity | None = None,
    pressure: Positive | None = None,
    temperature: Celsius | None = None,
    bin_size: Positive | None = None,
    max_shift: Positive | None = None,
    **options: Unpack[StacksAndWells],
) -> Summary:
    """Fit thin layers of CO2, and give their thickness and mass. It needs a `well`, and a `config` with a rock.

    co2 = tl4d.invert_co2(pair, well="well.las", config="rock.toml", saturation=(0.7, 0.9), injected=1.6e6)
    """
    if not (wells := wells_of(options)):
        raise UsageError("A well is needed: give --well with a LAS file.")
    from tl4d_cli.inversion.layers.co2 import invert_co2
    from tl4d_cli.inversion.sand import Sand
    from tl4d_cli.io.rock_config import read_rock_config

    rock = read_rock_config(options.get("config"))
    sand = Sand.of_rock(rock, saturation, porosity, pressure, temperature)
    return invert_co2(
        open_stacks(surveys, {**options, "survey_date": survey_date}).also_from(rock.provenance),
        wells,
        sand,
        output,
        tie_survey=tie_survey_of(options),
        tie_window_ms=options.get("tie_window"),
        injected=injected,
        boundary=boundary,
        bin_size_m=bin_size,
        max_shift_ms=max_shift,
        volume=volume,
    )


@returns_dataset
def ei_matrix(
    source: Input,
    *,
    angle: Several[Angle],
    output: File = MEMORY,
    vs_vp: float | Input | None = None,
    also: Several[Literal["ei", "nei", "ri"]] = (),
    density_share: Share | None = None,
    keep_vs_vp: bool = False,
    **options: Unpack[Wells],
) -> Summary:
    """Compute the impedance matrix for a P wave at angles in degrees, from `invert_ai` or `invert_avo`.

    tl4d.ei_matrix(impedance, well="well.las", angle=30)
    """
    from tl4d_cli.inversion.impedance_matrix import ei_matrix

    return ei_matrix(
        sources(source),
        output,
        angles_deg=listed(angle),
        wells=wells_of(options),
        vs_vp=sources(vs_vp),
        extras=listed(also),
        density_share=density_share,
        keep_vs_vp=keep_vs_vp,
    )
