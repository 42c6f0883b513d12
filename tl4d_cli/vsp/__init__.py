"""Gathers from receivers in a well: first breaks, calibration and stacking."""
