"""Formulations of the corridor equilibrium and its toll design."""
