"""numba and NumPy on plain arrays. Times are in samples, and NaN means no data."""
