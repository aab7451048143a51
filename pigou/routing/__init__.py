"""Path searches that certificates and solvers share, and the Numba decorators."""
