"""CO2 layer by layer: the job of `invert-co2`."""
