"""Where the CO2 is, and whether any has leaked."""
