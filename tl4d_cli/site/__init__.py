"""A folder in which `make` processes each new survey."""
