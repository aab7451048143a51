"""The path engine: assignment algorithms compiled with Numba."""
