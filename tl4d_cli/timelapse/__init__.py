"""Comparing two stacked surveys: calibration, time shifts and amplitudes."""
