"""Rocks, fluids, impedances and reflectivity, in SI units. Angles are in radians."""
