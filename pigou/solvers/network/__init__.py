"""Solving the Pyomo models of network problems."""
