"""Predicting surveys from a flow model."""

from typing import Annotated, Literal, Unpack

from tl4d_cli.api.arguments import (
    Angle,
    Celsius,
    File,
    Horizon,
    Input,
    Match,
    NotNegative,
    Porosity,
    Positive,
    Range,
    Several,
    Summary,
    Two,
    listed,
)
from tl4d_cli.api.calling import MEMORY, Machine, returns_dataset
from tl4d_cli.api.inputs import Curves, Segy, log_options, segy_options, settings_from, sources
from tl4d_cli.errors import UsageError


class Fluids(Machine, total=False):
    brie_exponent: Annotated[float, Range(1, 100)]
    frequency: Annotated[float, Range(0, 1e12)]
    attenuation: bool
    slow_waves: bool
    sweep: Two | None


class FluidsAndStates(Fluids, total=False):
    top_depth: float | None
    thickness: Positive | None
    porosity: Porosity | None
    pressure: Positive | None
    temperature: Celsius | None
    depth_offset: float
    gas: str | None
    co2_fraction: str | None
    oil: str | None
    solvent: str | None
    pressure_unit: Literal["mpa", "bar", "psi", "pa"] | None


class Waves(Segy, Curves, total=False):
    multiples: Annotated[int, Range(0, 100)] | None
    convolution: bool
    angle: Angle
    converted: bool
    stack: bool
    q: Annotated[float, Range(2)] | None


@returns_dataset
def fluid_sub(
    *states: Input,
    output: File = MEMORY,
    mixing: Literal["reuss", "voigt", "hill", "brie", "patchy", "biot"] = "reuss",
    follow_state: bool = False,
    average_layers: bool = False,
    date: Several[str] = (),
    frame_well: Input | None = None,
    frame_interval: Two | None = None,
    **options: Unpack[FluidsAndStates],
) -> Summary:
    """Turn one or two states of saturation into velocities and density, for the rock in `config`.

    elastic = tl4d.fluid_sub("2008.csv", "2010.csv", config="configs/cranfield.toml", mixing="hill")
    """
    if not states:
        raise UsageError("Give one or two states.")
    from tl4d_cli.modelling.fluid_substitution import Mixing, fluid_sub
    from tl4d_cli.modelling.state_columns import PROPERTIES, StateOptions

    defaults = {name: value for name in PROPERTIES if (value := options.get(name)) is not None}
    return fluid_sub(
        sources(states),
        options.get("config"),
        output,
        mixing=settings_from(Mixing, options, law=mixing),
        state_options=settings_from(StateOptions, options, defaults=defaults, dates=listed(date)),
        follow_state=follow_state,
        average_layers=average_layers,
        frame_well=sources(frame_well),
        frame_interval_m=frame_interval,
    )


@returns_dataset
def synth(
    source: Input,
    *,
    well: Several[Input],
    output: File = MEMORY,
    wavelet: Input = "ricker:30",
    noise: NotNegative = 0.0,
    seed: Annotated[int, Range(0)] = 0,
    interval: Annotated[float, Range(0.01, 16)] = 2.0,
    length: Positive | None = None,
    like: Input | None = None,
    bin: Positive | None = None,
    top: Horizon | None = None,
    well_interval: Two | None = None,
    **options: Unpack[Waves],
) -> Summary:
    """Model a baseline and a monitor survey from the result of `fluid_sub`. The result is a pair.

    predicted = tl4d.synth(elastic, well="site.las", like=pair)
    """
    if len(listed(well)) != 1:
        raise UsageError("synth takes one well. Average several with `tl4d logs` first.")
    from tl4d_cli.modelling.earth_model import Physics
    from tl4d_cli.modelling.synthetic import synth

    return synth(
        sources(source),
        listed(well)[0],
        output,
        physics=settings_from(Physics, options),
        wavelet=sources(wavelet),
        interval_ms=interval,
        length_ms=length,
        noise=noise,
        seed=seed,
        like=sources(like),
        bin_m=bin,
        top=sources(top),
        well_interval_m=well_interval,
        log_options=log_options(options),
        segy_options=segy_options(options),
    )


@returns_dataset
def compare(
    observed: Input,
    *predictions: Input,
    output: File | None = MEMORY,
    match: Match = "auto",
    **options: Unpack[Machine],
) -> Summary:
    """Compare observed maps with predicted ones, and rank the predictions.

    tl4d.compare(pair, predicted).pulldown_residual.plot()
    """
    if not predictions:
        raise UsageError("Give at least one prediction after the observed result.")
    from tl4d_cli.modelling.comparison import compare

    return compare(sources(observed), sources(predictions), output, match=match)
