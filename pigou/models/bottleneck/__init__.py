"""Formulations of the bottleneck equilibrium and its step tolls."""
