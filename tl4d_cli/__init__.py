"""Time-lapse seismic monitoring of stored CO2. See `tl4d_cli.workflows` for the Python interface."""

__version__ = "0.1.0"
