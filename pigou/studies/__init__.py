"""Many solves: comparing solvers, comparing policies, and sweeps."""
