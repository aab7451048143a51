"""Formulations of network equilibrium, and the blocks that they are built from."""
